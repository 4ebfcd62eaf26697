"""A verdict's requirements and witness, drawn over its sets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.plotting.panels import Panel, Style
from pwa_reach.plotting.run_panels import witness_panel

_GRID = 241  # points along each axis
_MARGIN = 0.15  # of the sets' extent, on each side
_ZOOMS = (0.0, 0.5, 1.0, 2.0, 4.0)  # further margins, tried in turn until the requirement's edge is in view
_NUDGE = 1e-4  # of a set's width, to see which coordinates a requirement turns on
_GOAL_WIDTH = 0.04  # of the time axis; one step of a long run is too thin to see
_COLOURS = {"stay": "tab:orange", "avoid": "tab:red", "goal": "tab:green"}


def telling_dims(verdict: Verdict) -> list[int]:
    """The one or two coordinates that the requirement at issue turns on most."""
    entry, state = _at_issue(verdict), _reference(verdict)
    read = np.array([index for index in entry.coordinates if index < len(state)] or [0])
    if len(read) > 2:
        nudges = _NUDGE * np.diag(np.subtract(*_extent(verdict)))[read]
        changes = np.abs(entry.excess_at(state + nudges) - entry.excess_at(state[None]))
        read = np.sort(read[np.argsort(-np.nan_to_num(changes), kind="stable")[:2]])
    return list(map(int, read))


def verdict_panel(sets: Panel, verdict: Verdict, chosen: Array, against_time: bool) -> Panel:
    state, (lower, upper) = _reference(verdict), _extent(verdict)
    views = [[index] for index in chosen] if against_time else [list(chosen)]
    span = np.where(upper > lower, upper - lower, 1.0)
    for zoom in (*_ZOOMS, 0.0):
        view = lower - (_MARGIN + zoom) * span, upper + (_MARGIN + zoom) * span
        excesses = [_excess_over(_at_issue(verdict), state, dims, view)[1] for dims in views]
        if any((excess > 0).any() and (excess < 0).any() for excess in excesses):
            break

    def draw(ax: Any, style: Style) -> None:
        sets.draw(ax, replace(style, label=style.label or "reachable"))
        for entry in verdict.requirements:
            for turn, dims in enumerate(views):
                shown = {*dims, entry.clock} if against_time else set(dims)
                label = entry.name + (" (a slice)" if set(entry.coordinates) - shown else "")
                axes, excess = _excess_over(entry, state, dims, view)
                if against_time:
                    times, excess = _against_time(
                        entry, verdict, partial(_excess_over, state=state, dims=dims, view=view)
                    )
                    axes = [times, *axes]
                _draw_requirement(ax, axes, excess, entry.name, None if turn else label, len(views) == 1)
        if verdict.trajectory is not None:
            witness = witness_panel(verdict, chosen, against_time, sets.names)
            witness.draw(ax, replace(style, color="0.1", label="witness"))

    when = f"step {verdict.step}" if verdict.time in (None, verdict.step) else f"time {verdict.time:.4g}"
    where = "" if verdict else f" at {when} ({verdict.requirement})"
    rows = [verdict_panel(row, verdict, chosen[[index]], against_time) for index, row in enumerate(sets.rows)]
    return Panel(draw, sets.names, verdict.status + where, [*rows[:1], *(replace(row, title="") for row in rows[1:])])


def _against_time(
    entry: Requirement, verdict: Verdict, over: Callable[[Requirement], tuple[list[Array], Array]]
) -> tuple[Array, Array]:
    """Times across its window, and a column of the excess for each."""
    (first, last), run = map(float, entry.window or (entry.steps[0], entry.steps[-1])), verdict.run
    assert isinstance(run, Run)
    margin = 0.5 if run.between is None else 0.0
    ends = first - margin, last + max(margin, _GOAL_WIDTH * last * (first == last))
    if entry.clock not in entry.coordinates:
        return run.dt * np.array(ends), np.column_stack([over(entry)[1]] * 2)
    steps = np.linspace(*ends, _GRID)
    clocks = (steps.round() if run.between is None else steps).clip(first, last)
    columns = [over(replace(entry, hidden=np.append(entry.hidden[:-1], clock)))[1] for clock in clocks]
    return run.dt * steps, np.column_stack(columns)


def _draw_requirement(ax: Any, axes: list[Array], excess: Array, name: str, label: str | None, shaded: bool) -> None:
    """What must be kept out of is shaded. A goal is shaded itself, as the way there may lie anywhere."""
    colour, depth = _COLOURS[name], np.ma.masked_invalid(-excess if name == "goal" else excess)
    if shaded and (depth > 0).any():
        ax.contourf(*axes, depth, [0, np.inf], colors=[colour], alpha=0.15, zorder=0.5)
    if (depth > 0).any() and (depth < 0).any():
        ax.contour(*axes, depth, [0], colors=[colour], linestyles="--", linewidths=1.2, zorder=2.5)
    ax.plot([], [], "--", color=colour, label=label)


def _excess_over(
    entry: Requirement, state: Array, dims: list[int], view: tuple[Array, Array]
) -> tuple[list[Array], Array]:
    """A grid over ``dims``, and the excess on it with the other coordinates at ``state``."""
    axes = [np.linspace(view[0][index], view[1][index], _GRID) for index in dims]
    grid = np.stack(np.meshgrid(*axes), -1)
    excess = np.zeros(grid.shape[:-1])
    for row, line in zip(np.atleast_2d(excess), grid.reshape(-1, _GRID, len(dims))):  # by rows, to bound the memory
        points = np.tile(state, (_GRID, 1))
        points[:, dims] = line
        row[:] = entry.excess_at(points)
    return axes, excess


def _at_issue(verdict: Verdict) -> Requirement:
    return next((entry for entry in verdict.requirements if entry.name == verdict.requirement), verdict.requirements[0])


def _reference(verdict: Verdict) -> Array:
    """The state that slices go through: the witness's last, or the middle of the last set's box."""
    assert verdict.run is not None
    ends = verdict.run[-1].bounding_box() if verdict.trajectory is None else verdict.trajectory[-1:]
    return np.asarray(np.mean(ends, axis=0))


def _extent(verdict: Verdict) -> tuple[Array, Array]:
    assert verdict.run is not None
    points = np.vstack([*(end for states in verdict.run for end in states.bounding_box()), _reference(verdict)])
    return points.min(axis=0), points.max(axis=0)
