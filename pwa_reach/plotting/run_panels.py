"""Sets step by step, in the plane or against time, and trajectories on top of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.errors import InputError
from pwa_reach.plotting.panels import Panel, Style, balance
from pwa_reach.plotting.region_panels import Region
from pwa_reach.sets.public import Set

_MOST_ROWS = 12  # states that each get a panel
_MOST_MARKED_STEPS = 60  # more markers would hide the lines


def steps_panel(planar: Sequence[Set], names: Sequence[str], dt: float | None = None) -> Panel:
    """With ``dt``, each set lasts that long."""
    regions = [Region.of(states.representation.cells, len(planar)) for states in planar]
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
        balance(ax)
        if style.color is None and len(regions) > 1:
            ends = (-0.5, len(regions) - 0.5) if dt is None else (0.0, dt * len(regions))
            scale = ScalarMappable(Normalize(*ends), ListedColormap(colours))
            ticks, label = MaxNLocator(integer=dt is None, steps=[1, 2, 5, 10]), "step" if dt is None else "time"
            # An inset takes no room from the axes, so it suits any layout.
            inch = ax.figure.dpi / (ax.get_position().width * ax.figure.bbox.width)
            ax.figure.colorbar(scale, cax=ax.inset_axes((1 + 0.1 * inch, 0, 0.14 * inch, 1)), label=label, ticks=ticks)

    return Panel(draw, names)


def time_panel(sets: Sequence[Set], dims: Array, names: Sequence[str], dt: float | None = None) -> Panel:
    """With ``dt``, each set lasts that long."""
    axes = np.eye(sets[0].dim)[dims]
    supports = np.array([states.representation.supports(np.vstack([-axes, axes])) for states in sets])
    boxes = supports.reshape(len(sets), 2, -1) * [[-1], [1]]
    lower, upper = np.where(np.isfinite(boxes), boxes, np.nan).transpose(1, 2, 0)  # an empty set leaves a gap
    times = np.arange(len(sets)) * 1.0
    if dt is not None:
        lower, upper, times = lower.repeat(2, 1), upper.repeat(2, 1), dt * np.column_stack([times, times + 1]).ravel()
    panel = _bands_panel(times, lower, upper, names, dt)
    if not 1 < len(names) <= _MOST_ROWS:
        return panel
    return replace(panel, rows=[_bands_panel(times, lower[[i]], upper[[i]], [n], dt) for i, n in enumerate(names)])


def _bands_panel(times: Array, lower: Array, upper: Array, names: Sequence[str], dt: float | None) -> Panel:
    def draw(ax: Any, style: Style) -> None:
        for below, above, name in zip(lower, upper, names):
            colour, label = style.colour_on(ax), style.label if len(names) == 1 else style.label_of(name)
            ax.fill_between(times, below, above, color=colour, alpha=0.3 / len(names) ** 0.5, linewidth=0, label=label)
            marker = "." if dt is None and len(times) <= _MOST_MARKED_STEPS else ""
            ax.plot(times, below, times, above, color=colour, linewidth=1, marker=marker, markersize=3)
        ax.locator_params(axis="x", integer=dt is None)

    return Panel(draw, ("step" if dt is None else "time", names[0] if len(names) == 1 else "state"))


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


def witness_panel(verdict: Verdict, dims: Array, against_time: bool, names: Sequence[str]) -> Panel:
    assert verdict.trajectory is not None
    paths, times = verdict.trajectory[None][..., dims], verdict.times if against_time else None
    axis = "step" if verdict.time == verdict.step or verdict.time is None else "time"

    def draw(ax: Any, style: Style) -> None:
        _draw_trajectories(ax, paths, times, "tab:red" if style.color is None else style.color, style.label)

    return Panel(draw, (axis, names[0] if len(names) == 1 else "state") if against_time else names)


def with_trajectories(panel: Panel, paths: Array, times: Array | None) -> Panel:
    def draw(ax: Any, style: Style) -> None:
        panel.draw(ax, style)
        _draw_trajectories(ax, paths, times, "0.1", None)

    rows = [with_trajectories(row, paths[..., [index]], times) for index, row in enumerate(panel.rows)]
    return replace(panel, draw=draw, rows=rows)


def _draw_trajectories(ax: Any, paths: Array, times: Array | None, colour: Any, label: str | None) -> None:
    """Against ``times`` if there are any, and else in the plane."""
    runs, length, _ = paths.shape
    if times is not None:
        values = paths.transpose(0, 2, 1).reshape(-1, length)
        paths = np.stack(np.broadcast_arrays(times, values), axis=2)
        ax.locator_params(axis="x", integer=bool((times == np.arange(length)).all()))
    # One line with gaps draws much faster than a line for each run.
    x, y = np.pad(paths, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2).T
    weight = {"linewidth": 1.0, "markersize": 4} if runs == 1 else {"linewidth": 0.4, "markersize": 2, "alpha": 0.6}
    marker = "." if length <= _MOST_MARKED_STEPS else ""
    ax.plot(x, y, color=colour, label=label, marker=marker, zorder=3, **weight)
