"""How far apart two cases can be at a point where a fit cannot tell which of them is taken."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.approximation.switching.territories import Territory
from pwa_reach.arithmetic.intervals import Array, Interval, up
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.subdivision import bisect_widest
from pwa_reach.expressions.switches.jumps import closures

_HALVINGS = 30
_WORK = 3000  # enclosures of one case on a batch of boxes
_MOST_BOXES = 512
_CLOSE = 0.97  # of the largest gap: a box below that is not worth halving yet


def jump_bound(cases: Sequence[Territory], doubts: Sequence[Array], box: Interval) -> Array:
    """Proves a bound on each output's gap between any two cases that both come near being taken at one point.

    A case comes near where its inputs are within their sides, and each border within its ``doubts`` of its stretch.
    """
    size, rivals = len(cases[0].ranges.expression.outputs) - len(cases[0].borders), _rivals(cases)
    if not rivals.any():
        return np.zeros(size)
    involved = np.flatnonzero(rivals.any(axis=1))
    rivals = rivals[np.ix_(involved, involved)]
    parts = [_NearCase(cases[index], doubts[index], size) for index in involved.tolist()]
    settled, boxes = np.zeros(size), box[:, None]
    for _ in range(max(min(_HALVINGS, _WORK // len(parts)), 1)):
        values = Interval.join([part.values(boxes)[None] for part in parts])
        gaps = np.max([values.hi[index] - values.lo[others].min(axis=0) for index, others in enumerate(rivals)], axis=0)
        gaps = np.where(gaps > 0, up(gaps), 0.0)
        bound = np.maximum(settled, gaps.max(axis=1))
        shares = (gaps / (bound[:, None] + NONZERO)).max(axis=0)
        order = np.argsort(-np.nan_to_num(shares, nan=1.0))
        halved, rest = np.split(order, [min(_MOST_BOXES, int(np.count_nonzero(shares)))])
        settled = np.maximum(settled, gaps[:, rest].max(axis=1, initial=0.0))
        if (settled >= _CLOSE * bound).all():
            break
        boxes = bisect_widest(boxes[:, halved], box)
    return np.asarray(bound)


def _rivals(cases: Sequence[Territory]) -> Array:
    """The pairs that no comparison of an input tells apart."""
    boxes = Interval.join([case.ranges.box[None] for case in cases])
    rivals = np.array([~boxes.meet(case.ranges.box).empty.any(axis=1) for case in cases])
    for first, second in np.argwhere(rivals):
        pairs = zip(cases[first].sides, cases[second].sides)
        rivals[first, second] = first != second and not any(ours.meet(theirs).is_empty for ours, theirs in pairs)
    return rivals


class _NearCase:
    def __init__(self, case: Territory, doubts: Array, size: int) -> None:
        ranges, self.size = case.ranges, size
        self.circuit, self.box = Circuit(ranges.expression, ranges.domains), ranges.box[:, None]
        self.whole = ranges.outputs[:, None]
        self.allowed = closures(case.borders).widen(doubts)[:, None]

    def values(self, boxes: Interval) -> Interval:
        """``(outputs, boxes)``; from +inf to -inf where the case does not come near."""
        shape, boxes = (self.size, boxes.lo.shape[1]), boxes.meet(self.box)
        result, met = Interval(np.full(shape, np.inf), np.full(shape, -np.inf)), ~boxes.empty.any(axis=0)
        if met.any():
            found = self.circuit.enclose(boxes[:, met])[0].meet(self.whole)
            near = ~found[self.size :].meet(self.allowed).empty.any(axis=0)
            result[:, np.flatnonzero(met)[near]] = found[: self.size, near]
        return result
