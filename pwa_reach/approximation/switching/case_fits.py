"""Meeting a goal for a function that jumps, by fitting each of its cases together with that case's borders."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from pwa_reach.approximation.demands.point_values import exact_ranges, exact_values
from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.result import ContinuousFit
from pwa_reach.approximation.switching.jump_bound import jump_bound
from pwa_reach.approximation.switching.switching_fit import FittedCase, SwitchingFit
from pwa_reach.approximation.switching.territories import Territory, territories
from pwa_reach.arithmetic.intervals import Array, Interval, inflate
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.switches.jumps import Stretch, closures, floats_within
from pwa_reach.limits import check_breakpoints

Fitter = Callable[[Ranges, Goal], ContinuousFit]

_BORDER_SHARES = (1e-4, 0.05)  # of a border's range: its tolerance is otherwise the same share as the function's
_RESOLVED = 1e-9  # of a value's size: a tolerance that its rounding leaves room for
_FIRST_SHARE = 0.01  # of the function's range: the first tolerance tried for a number of breakpoints
_TRIALS = 8
_FALLING = 0.8  # of the last count: if a far larger tolerance saves less, the count has hit its floor
_SPENT = 0.97  # of the breakpoints: another trial would gain little


def fit_cases(expression: Expression, box: Interval, goal: Goal, fit: Fitter) -> SwitchingFit:
    goal = goal.sized(expression, box)
    if isinstance(goal.node_tol, Mapping) or isinstance(goal.d3, Mapping):
        raise InputError("each case of a function that jumps has its own nodes. Give node_tol or d3 as one number.")
    cases = territories(expression, box)
    size, total = len(expression.outputs), goal.breakpoints
    _check_through(cases, goal.through, size)
    fits = list(_fits(cases, goal, fit)) if total is None else _within_total(cases, goal, total, fit)
    # A point may take a case if its band meets the borders' stretches. The band holds the true value too.
    doubts = [inflate(2 * (own.pwa_map.error_bound + own.pwa_map.drift)[size:], 8) for own in fits]
    return SwitchingFit.of(list(map(_fitted, cases, fits)), jump_bound(cases, doubts, box), expression.scalar_output)


def _fits(cases: Sequence[Territory], goal: Goal, fit: Fitter) -> Iterator[ContinuousFit]:
    share = np.clip((goal.tol / _spans(cases, len(goal.tol)) + goal.rtol).min(), *_BORDER_SHARES)
    total = 0
    for case in cases:
        borders = case.ranges.outputs[len(goal.tol) :]
        none = np.zeros(len(case.borders), dtype=int)
        own = replace(
            goal,
            tol=np.append(goal.tol, _scale(borders, share) if goal.has_tolerance else none),
            rtol=np.append(goal.rtol, none),
            side=np.append(goal.side, none),
            through=goal.through[_may_take(case, goal.through)],
        )
        result = fit(case.ranges, own)
        check_breakpoints(total := total + result.n_breakpoints)
        yield result


def _within_total(cases: Sequence[Territory], goal: Goal, total: int, fit: Fitter) -> list[ContinuousFit]:
    """The least common tolerance that is found to need no more. The count goes with its inverse square root."""
    tolerance, best = _FIRST_SHARE * float(_spans(cases, len(goal.tol)).max()), None
    too_small, enough, count = 0.0, np.inf, 0
    for _ in range(_TRIALS):
        fits, before, count = [], count, 0
        for own in _fits(cases, replace(goal, tol=np.full(len(goal.tol), tolerance), breakpoints=None), fit):
            fits.append(own)
            if (count := count + own.n_breakpoints) > total:
                count = count * len(cases) // len(fits)
                break
        if count > total:
            too_small = tolerance
            if best is None and 0 < before <= count / _FALLING:
                break
        else:
            best, enough = fits, tolerance
            if count >= _SPENT * total or all(op.is_kinked for c in cases for op in c.ranges.expression.operations):
                break
        tolerance *= (max(count, 1) / max((1 + _SPENT) / 2 * total, 1)) ** 2 * (1 if best else 2)
        if not too_small < tolerance < enough:
            tolerance = float(np.sqrt(too_small * enough))
    if best is None:
        raise LimitError(
            f"no fit of the function's {len(cases)} cases and their borders was found with {total} breakpoints. "
            f"Use about {count}, or give tol=."
        )
    return best


def _spans(cases: Sequence[Territory], size: int) -> Array:
    return _scale(Interval.join([case.ranges.outputs[None, :size] for case in cases]).hull_along(0), 1.0)


def _scale(values: Interval, share: float) -> Array:
    return np.asarray(np.maximum(share * values.width, np.maximum(_RESOLVED * values.magnitude, UNSCALABLE)))


def _fitted(case: Territory, fit: ContinuousFit) -> FittedCase:
    return FittedCase(case.where, fit, floats_within(case.sides), closures(case.borders), floats_within(case.borders))


def _may_take(case: Territory, points: Array) -> Array:
    """Which of the points are not proved to miss the case, by the exact values of its borders."""
    possible = floats_within(case.sides).meet(case.ranges.box).holds(points)
    outputs = case.ranges.expression.outputs
    for row in np.flatnonzero(possible) if case.borders else ():
        exact = exact_ranges(case.ranges, Interval(points[row]))
        spans = (Stretch(*exact.of(form)) for form in outputs[-len(case.borders) :])
        possible[row] = not any(span.meet(border).is_empty for span, border in zip(spans, case.borders))
    return np.asarray(possible)


def _check_through(cases: Sequence[Territory], points: Array, size: int) -> None:
    """The fit is exact for one of the cases that a point may take. So they must all agree there, but for rounding."""
    for point, takers in zip(points, np.transpose([_may_take(case, points) for case in cases])):
        found = [exact_values(case.ranges, Interval(point))[None, :size] for case in compress(cases, takers)]
        values = Interval.join(found)
        if (values.lo.max(axis=0) > values.hi.min(axis=0)).any():
            raise LimitError(
                f"through has {point.tolist()}, which is too near a jump to tell its side. Leave that point out."
            )
