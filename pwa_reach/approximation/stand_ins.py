"""Approximating a function that has no formula, through a formula that is proved to lie near it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.approximation.demands.margins import with_constant_margins
from pwa_reach.approximation.demands.meeting import with_relative_bound
from pwa_reach.approximation.demands.point_values import values_at
from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.result import ContinuousFit, per_output
from pwa_reach.arithmetic.intervals import Array, Interval, frozen, up
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges

_SAMPLED_SHARE, _PROVED_SHARE = 0.1, 0.2  # of the error, for the gap to the formula: as sampled, and as proved
_MOST_PROVED_SHARE = 0.7  # with a wider gap, the next formula is tried
_MOST_PROOFS = 2
_ROUNDING, _SIDED_ROUNDING = 1e-9, 1e-4  # of a tolerance, left unused: as it is, and where an offset is moved
_EXACT = 1e-5  # of the values' range: a gap that is not worth closing
_AT_REST = 1e-12  # of the domain's size: a formula this near the flow at a point is exact there, but for rounding


@dataclass(frozen=True)
class StandIn:
    """``gap(tolerance)`` proves a range on ``box`` for the function less ``expression``, that narrow if it can."""

    expression: Expression
    box: Interval
    sampled_gap: Array
    gap: Callable[[Array], Interval]


class Implicit:
    """What `approximate` needs of a flow, which lives in a higher layer."""

    def with_states(self, states: Any) -> Implicit:
        """Told how many coordinates of the domain are its state, unless that is None."""
        raise NotImplementedError

    def stand_ins(self, domain: Any) -> Iterator[StandIn]:
        """Ever closer and larger ones."""
        raise NotImplementedError


def through_stand_in(
    f: Implicit, domain: Any, goal: Goal, fit: Callable[[Ranges, Goal], ContinuousFit]
) -> ContinuousFit:
    best, proofs = None, _MOST_PROOFS
    for stand_in, sized in _usable(f, domain, goal):
        ranges = partial(Ranges, stand_in.expression, stand_in.box)
        if not goal.has_tolerance:
            try:
                result = fit(ranges(), sized)
            except ValueError:
                if best is None:
                    raise
                break
            error = result.pwa_map.error_bound + _EXACT * result.pwa_map.range.width
            close = (stand_in.sampled_gap <= _SAMPLED_SHARE * error).all()
            if best is None or (error + stand_in.sampled_gap).max() < best[0]:
                best = (error + stand_in.sampled_gap).max(), result, stand_in, error
            if close:
                break
            continue
        # The gap counts again in a one-sided fit's margin, and in the size of the function that rtol is taken of.
        uses = 1 + np.abs(sized.side) + sized.rtol
        tolerance = sized.tol / uses
        if (stand_in.sampled_gap <= _SAMPLED_SHARE * tolerance).all():
            gap = stand_in.gap(_PROVED_SHARE * tolerance).magnitude
            if (gap <= _MOST_PROVED_SHARE * tolerance).all():
                left = (tolerance - gap) * uses * (1 - np.where(sized.side, _SIDED_ROUNDING, _ROUNDING))
                room = sized.tol - left - gap * (1 + sized.rtol)
                return with_relative_bound(_moved(fit(ranges(), replace(sized, tol=left)), gap, room), sized)
            if (proofs := proofs - 1) == 0:
                break
    if best is None:
        raise LimitError("the flow cannot be proved to within tol. Use a larger tol, or a smaller dt or domain.")
    _, result, stand_in, error = best
    return _moved(result, stand_in.gap(np.maximum(_PROVED_SHARE * error, 2 * stand_in.sampled_gap)).magnitude, np.inf)


def _usable(f: Implicit, domain: Any, goal: Goal) -> Iterator[tuple[StandIn, Goal]]:
    """The stand-ins that are exact at the points of ``through``, each with the goal sized for it."""
    ends, found = None, False
    for stand_in in f.stand_ins(domain):
        if stand_in.expression.first_jump is not None:
            raise InputError(
                "a flow whose controller jumps cannot be approximated in one call. Approximate the controller, "
                "and flow(rate, dt, hold=True) over the states and inputs, each on its own."
            )
        sized = goal.sized(stand_in.expression, stand_in.box)
        if sized.has_tolerance and not sized.tol.all():
            raise InputError("with a flow, rtol needs a tol= too, to cover the gap to the formula that is fitted.")
        if len(sized.through):
            if sized.side.any():
                raise InputError("with a flow, side and through cannot be proved together. Leave one of them out.")
            close = np.full(len(sized.tol), _AT_REST * max(stand_in.box.magnitude.max(), UNSCALABLE))
            if ends is None:
                ends = Interval.join([_value_at(f, domain, point, close)[None] for point in sized.through])
            if not (
                (values_at(Ranges(stand_in.expression, stand_in.box), sized.through) - ends).magnitude <= close
            ).all():
                continue
        found = True
        yield stand_in, sized
    if not found:
        raise LimitError(
            "with a flow, through can only be met where a formula gives the step exactly, as at an equilibrium. "
            "Leave the other points out."
        )


def _value_at(f: Implicit, domain: Any, point: Array, accuracy: Array) -> Interval:
    pairs = [(value, value) for value in point.tolist()]
    stand_in = next(f.stand_ins(dict(zip(domain, pairs)) if isinstance(domain, Mapping) else pairs))
    return values_at(Ranges(stand_in.expression, stand_in.box), point[None])[0] + stand_in.gap(accuracy)


def _moved(result: ContinuousFit, gap: Array, room: Array | float) -> ContinuousFit:
    """From the formula to the flow. A one-sided fit moves on by the gap, which may cost ``room``."""
    if result.pwa_map.sides is not None:
        result = with_constant_margins(result, gap, room)
    return _widened(result, gap)


def _widened(result: ContinuousFit, gap: Array) -> ContinuousFit:
    """Every bound and band, with the gap added."""
    pwa_map, scalar = result.pwa_map, result.scalar_output
    outputs = tuple(replace(row, slack=float(up(row.slack + extra))) for row, extra in zip(pwa_map.outputs, gap))
    by_derivative = result.derivative_bound
    return replace(
        result,
        pwa_map=replace(pwa_map, outputs=outputs, error_bound=frozen(up(pwa_map.error_bound + gap))),
        slope_bound=per_output(up(result.slope_bound + gap), scalar),
        derivative_bound=None if by_derivative is None else per_output(up(by_derivative + gap), scalar),
    )
