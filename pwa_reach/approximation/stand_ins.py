"""Approximating a function that has no formula, through a formula that is proved to lie near it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwa_reach.approximation.result import Approximation, per_output
from pwa_reach.arithmetic.intervals import Array, Interval, frozen, up
from pwa_reach.errors import LimitError
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges

_SAMPLED_SHARE, _PROVED_SHARE = 0.1, 0.2  # of the error, for the gap to the formula: as sampled, and as proved
_MOST_PROVED_SHARE = 0.7  # with a wider gap, the next formula is tried
_MOST_PROOFS = 2
_ROUNDING = 1e-9  # of a tolerance, left unused
_EXACT = 1e-5  # of the values' range: a gap that is not worth closing


@dataclass(frozen=True)
class StandIn:
    """``gap(tolerance)`` proves a range on ``box`` for the function less ``expression``, that narrow if it can."""

    expression: Expression
    box: Interval
    sampled_gap: Array
    gap: Callable[[Array], Interval]


class Implicit:
    """What `approximate` needs of a flow, which lives in a higher layer."""

    def stand_ins(self, domain: Any) -> Iterator[StandIn]:
        """Ever closer and larger ones."""
        raise NotImplementedError


def through_stand_in(
    f: Implicit, domain: Any, tolerance: Array | None, fit: Callable[[Ranges, Array | None], Approximation]
) -> Approximation:
    """``fit`` meets the tolerance that it is given, or else the user's other goal."""
    best, proofs = None, _MOST_PROOFS
    for stand_in in f.stand_ins(domain):
        if tolerance is None:
            try:
                result = fit(Ranges(stand_in.expression, stand_in.box), None)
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
        elif tolerance.size not in (1, len(stand_in.sampled_gap)) or tolerance.ndim > 1:
            return fit(Ranges(stand_in.expression, stand_in.box), tolerance)  # which explains
        elif (stand_in.sampled_gap <= _SAMPLED_SHARE * tolerance).all():
            gap = stand_in.gap(_PROVED_SHARE * tolerance).magnitude
            if (gap <= _MOST_PROVED_SHARE * tolerance).all():
                left = (tolerance - gap) * (1 - _ROUNDING)
                return _widened(fit(Ranges(stand_in.expression, stand_in.box), left), gap)
            if (proofs := proofs - 1) == 0:
                break
    if best is None:
        raise LimitError("the flow cannot be proved to within tol. Use a larger tol, or a smaller dt or domain.")
    _, result, stand_in, error = best
    return _widened(result, stand_in.gap(np.maximum(_PROVED_SHARE * error, 2 * stand_in.sampled_gap)).magnitude)


def _widened(result: Approximation, gap: Array) -> Approximation:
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
