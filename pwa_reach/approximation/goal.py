"""What `approximate` is asked for, checked and in one form."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_choice, as_count, as_finite, as_points, as_positive
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.operations import Expression
from pwa_reach.limits import MAX_BREAKPOINTS
from pwa_reach.unary.search.staircase import PAPER_METHODS

METHODS = ("best", *PAPER_METHODS)
SIDES = {"above": 1, "below": -1}
MOST_THROUGH = 1000  # each point is evaluated in exact arithmetic


@dataclass(frozen=True)
class Goal:
    """The error is to be within ``tol + rtol * |f|``; both are 0 where ``breakpoints`` or ``node_tol`` is the goal.

    ``side`` is 1 for above, -1 for below and 0 for either. After `sized`, these three have one entry per output,
    and ``through`` has a row for each point.
    """

    tol: Array
    rtol: Array = field(default_factory=lambda: np.zeros(()))
    side: Array = field(default_factory=lambda: np.zeros((), int))
    through: Any = ()
    breakpoints: int | None = None
    node_tol: Any = None
    method: str = "best"
    breakpoint_tol: Any = None
    d3: Any = None

    @property
    def has_tolerance(self) -> bool:
        return self.breakpoints is None and self.node_tol is None

    def sized(self, expression: Expression, box: Interval) -> Goal:
        count = len(expression.outputs)
        for name, given in (("tol", self.tol), ("rtol", self.rtol), ("side", self.side)):
            if given.ndim > 1 or given.size not in (1, count):
                one = "word" if name == "side" else "number"
                raise InputError(
                    f"{name} must be one {one}, or one for each of the {count} output(s); got {given.size}."
                )
        tol, rtol, side = (np.broadcast_to(given, count) for given in (self.tol, self.rtol, self.side))
        if self.has_tolerance and not (tol + rtol > 0).all():
            raise InputError("each output needs a positive tol or rtol, such as 0.01.")
        return replace(self, tol=tol, rtol=rtol, side=side, through=_points(self.through, expression.names, box))


def read_goal(
    *,
    tol: Any,
    rtol: Any,
    side: Any,
    through: Any,
    breakpoints: Any,
    node_tol: Any,
    method: str,
    breakpoint_tol: Any,
    d3: Any,
) -> Goal:
    """Every check that needs no knowledge of the function."""
    as_choice(method, "method", METHODS)
    if sum(goal is not None for goal in (rtol if tol is None else tol, breakpoints, node_tol)) != 1:
        relative = "" if rtol is None else " rtol= goes with tol=, or in its place."
        raise InputError(f"give exactly one of tol=, breakpoints= and node_tol=, such as tol=0.01.{relative}")
    owners = {"breakpoint_tol": "bisection", "d3": "algebraic", "rtol": "best", "side": "best", "through": "best"}
    for (name, owner), value in zip(owners.items(), (breakpoint_tol, d3, rtol, side, through)):
        if value is not None and method != owner:
            raise InputError(f'{name} applies to method="{owner}" only. Choose that method, or leave {name} out.')
    absolute = as_positive(tol, "tol") if tol is not None and rtol is None else _not_negative(tol, "tol")
    relative_part = _not_negative(rtol, "rtol")
    if (relative_part >= 1).any():
        raise InputError(f"rtol is a share below 1, such as 0.01 for 1%; got {reprlib.repr(rtol)}.")
    total = None if breakpoints is None else as_count(breakpoints, "breakpoints", 0, MAX_BREAKPOINTS)
    points = () if through is None else through
    return Goal(absolute, relative_part, _signs(side), points, total, node_tol, method, breakpoint_tol, d3)


def _not_negative(value: Any, name: str) -> Array:
    array = as_finite(0.0 if value is None else value, name)
    if (array < 0).any():
        raise InputError(f"{name} must be positive and finite, such as 0.01; got {reprlib.repr(value)}.")
    return array


def _signs(side: Any) -> Array:
    words = side if isinstance(side, list | tuple) else [side]
    return np.array([0 if word is None else SIDES[as_choice(word, "side", tuple(SIDES))] for word in words], int)


def _points(through: Any, names: tuple[str, ...], box: Interval) -> Array:
    """One point or several, each as numbers or by the inputs' names. A lone 0 is the origin."""
    listed = [through] if isinstance(through, Mapping) else through
    if isinstance(listed, list | tuple):
        listed = [_by_name(point, names) if isinstance(point, Mapping) else point for point in listed]
    numbers = as_finite(listed, "through")
    if numbers.size <= 1 and not numbers.any():
        numbers = np.zeros((numbers.size, len(names)))
    points = np.unique(as_points(numbers, len(names), "through")[0] + 0.0, axis=0)
    if len(points) > MOST_THROUGH:
        raise LimitError(f"through has {len(points):,} points, over the limit of {MOST_THROUGH:,}. Give fewer.")
    for row, column in np.argwhere((points < box.lo) | (points > box.hi)):
        raise InputError(
            f"through has {names[column]} = {points[row, column].item()!r}, outside the domain "
            f"[{box.lo[column].item()!r}, {box.hi[column].item()!r}]. Leave that point out, or widen the domain."
        )
    return points


def _by_name(point: Mapping[Any, Any], names: tuple[str, ...]) -> list[Any]:
    values = {str(name): value for name, value in point.items()}
    if set(values) != set(names):
        raise InputError(f"a point of through must name each of {', '.join(names[:20])}; got {reprlib.repr(point)}.")
    return [values[name] for name in names]
