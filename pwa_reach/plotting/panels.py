"""What all pictures share. Geometry is computed before any axes exist, so a refusal leaves nothing half drawn."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

_LONGEST_NAME = 48  # a longer label runs off its panel
_ALIKE = 2.5  # spans within this factor probably have one unit
_LONGEST_LEGEND = 12  # more entries would cover the picture


@dataclass(frozen=True)
class Style:
    color: Any = None
    label: str | None = None

    def colour_on(self, ax: Any) -> Any:
        """The chosen colour, or the next in the axes' own cycle."""
        if self.color is not None:
            return self.color
        (line,) = ax.plot([], [])
        line.remove()
        return line.get_color()

    def label_of(self, name: str) -> str:
        """The legend's entry for one of several parts."""
        return name if self.label is None else f"{self.label} {name}"


@dataclass(frozen=True)
class Panel:
    """One axes' worth of a picture. ``names`` label the axes in order; three of them ask for 3-D axes.

    ``rows`` show the same on an axes each, where there is room for that.
    """

    draw: Callable[[Any, Style], None]
    names: Sequence[str]
    title: str = ""
    rows: Sequence[Panel] = ()

    @property
    def projection(self) -> str | None:
        return "3d" if len(self.names) == 3 else None

    def draw_on(self, ax: Any, style: Style) -> None:
        entries = len(ax.get_legend_handles_labels()[1])
        self.draw(ax, style)
        # Names come from users: a $ or a \ in one is not TeX.
        plain = {"parse_math": False, "usetex": False}
        for axis, name in zip("xyz", self.names):
            if not getattr(ax, f"get_{axis}label")():
                getattr(ax, f"set_{axis}label")(_shortened(name), **plain)
        if self.title and not ax.get_title():
            ax.set_title(_shortened(self.title), fontsize="medium", **plain)
        if entries < len(ax.get_legend_handles_labels()[1]) <= _LONGEST_LEGEND:
            ax.legend(fontsize="small")


def balance(ax: Any) -> None:
    """Equal axes, if the spans are alike and the axes are neither shared nor shaped by their owner."""
    spans = sorted(ax.dataLim.size)
    alone = all(len(shared.get_siblings(ax)) == 1 for shared in (ax.get_shared_x_axes(), ax.get_shared_y_axes()))
    untouched = ax.get_aspect() == "auto" and ax.get_xscale() == ax.get_yscale() == "linear"
    if alone and untouched and 0 < spans[1] <= _ALIKE * spans[0]:
        ax.set_aspect("equal")


def note(ax: Any, text: str) -> None:
    write = getattr(ax, "text2D", ax.text)
    write(0.02, 0.98, text, transform=ax.transAxes, va="top", fontsize="small", color="0.35")


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."
