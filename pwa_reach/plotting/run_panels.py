"""Sets step by step, in the plane or against time, and trajectories on top of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError
from pwa_reach.plotting.panels import Panel, Style
from pwa_reach.plotting.region_panels import Region
from pwa_reach.sets.public import Set

_MOST_MARKED_STEPS = 60  # more markers would hide the lines


def steps_panel(planar: Sequence[Set], names: Sequence[str]) -> Panel:
    regions = [Region.of(states.representation.cells) for states in planar]
    # Small sets go over large ones, so that neither a growing nor a shrinking run hides its steps.
    layers = 1 + np.argsort(np.argsort([-region.extent for region in regions], kind="stable")) / (2 * len(regions))

    def draw(ax: Any, style: Style) -> None:
        from matplotlib import colormaps
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import ListedColormap, Normalize
        from matplotlib.ticker import MaxNLocator

        # The palest yellows of viridis are lost on white.
        colours = colormaps["viridis"](np.linspace(0, 0.92, len(regions)))
        for step, (region, colour, layer) in enumerate(zip(regions, colours, layers)):
            region.draw(ax, colour if style.color is None else style.color, None if step else style.label, layer)
        if style.color is None and len(regions) > 1:
            scale = ScalarMappable(Normalize(-0.5, len(regions) - 0.5), ListedColormap(colours))
            ticks = MaxNLocator(integer=True, steps=[1, 2, 5, 10])
            # An inset takes no room from the axes, so it suits any layout.
            inch = ax.figure.dpi / ax.bbox.width
            ax.figure.colorbar(scale, cax=ax.inset_axes((1 + 0.1 * inch, 0, 0.14 * inch, 1)), label="step", ticks=ticks)

    return Panel(draw, names)


def time_panel(sets: Sequence[Set], dims: Array, names: Sequence[str]) -> Panel:
    boxes = np.array([states.project(dims).bounding_box() for states in sets])
    lower, upper = np.where(np.isfinite(boxes), boxes, np.nan).transpose(1, 2, 0)  # an empty set leaves a gap
    steps = np.arange(len(sets))

    def draw(ax: Any, style: Style) -> None:
        for below, above, name in zip(lower, upper, names):
            colour, label = style.colour_on(ax), style.label if len(names) == 1 else style.label_of(name)
            ax.fill_between(steps, below, above, color=colour, alpha=0.3 / len(names) ** 0.5, linewidth=0, label=label)
            marker = "." if len(steps) <= _MOST_MARKED_STEPS else ""
            ax.plot(steps, below, steps, above, color=colour, linewidth=1, marker=marker, markersize=3)
        ax.locator_params(axis="x", integer=True)

    return Panel(draw, ("step", names[0] if len(names) == 1 else "state"))


def read_trajectories(value: Any, dim: int) -> Array:
    """As ``(runs, steps + 1, dim)``. NaN may pad the shorter ones."""
    paths = as_floats(value, "trajectories", "an array of states")
    given = paths.shape
    if dim == 1 and (paths.ndim == 1 or (paths.ndim == 2 and given[1] != 1)):
        paths = paths[..., None]
    if paths.ndim not in (2, 3) or paths.shape[-1] != dim or not paths.size:
        raise InputError(
            f"trajectories must have shape (steps + 1, {dim}) or (runs, steps + 1, {dim}); got {given}. "
            "Put the coordinates last."
        )
    return paths.reshape(-1, *paths.shape[-2:])


def witness_panel(paths: Array, against_time: bool, names: Sequence[str]) -> Panel:
    def draw(ax: Any, style: Style) -> None:
        _draw_trajectories(ax, paths, against_time, "tab:red" if style.color is None else style.color, style.label)

    return Panel(draw, ("step", names[0] if len(names) == 1 else "state") if against_time else names)


def with_trajectories(panel: Panel, paths: Array, against_time: bool) -> Panel:
    def draw(ax: Any, style: Style) -> None:
        panel.draw(ax, style)
        _draw_trajectories(ax, paths, against_time, "0.1", None)

    return replace(panel, draw=draw)


def _draw_trajectories(ax: Any, paths: Array, against_time: bool, colour: Any, label: str | None) -> None:
    runs, length, _ = paths.shape
    if against_time:
        values = paths.transpose(0, 2, 1).reshape(-1, length)
        paths = np.stack(np.broadcast_arrays(np.arange(length), values), axis=2)
        ax.locator_params(axis="x", integer=True)
    # One line with gaps draws much faster than a line for each run.
    x, y = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    weight = {"linewidth": 1.0, "markersize": 4} if runs == 1 else {"linewidth": 0.4, "markersize": 2, "alpha": 0.6}
    marker = "." if length <= _MOST_MARKED_STEPS else ""
    ax.plot(x, y, color=colour, label=label, marker=marker, zorder=3, **weight)
