"""The proved error band of each piece of a fit: a global bound, which no narrow spike escapes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.unary.chords import subdivide
from pwa_reach.unary.curve import Curve, Pieces
from pwa_reach.unary.partition import Partition

_MOST_ROUNDS = 40  # enough to close in on a cusp, as a round cuts a cell into as many as eight
_DETAIL = 0.08  # of a piece's error: finer cells barely lower a composition's bound
_MOST_WORK = 600_000  # cells times operations
_NEARLY_EXACT = 1e-3  # of the largest error: a piece that is nearly exact need not be known more closely


@dataclass(frozen=True)
class Fit:
    """Pieces, with curve minus pieces enclosed on cells that never straddle a knot."""

    curve: Curve
    pieces: Pieces
    edges: Array
    residuals: Interval
    derivatives: Interval  # of the curve, on the same cells
    at_edges: Array  # the residual is near the polyline through these values,
    bulges: Interval  # and differs from it by this much on each cell

    @property
    def bands(self) -> Interval:
        starts = np.searchsorted(self.edges, self.pieces.knots[:-1])
        return Interval(np.minimum.reduceat(self.residuals.lo, starts), np.maximum.reduceat(self.residuals.hi, starts))

    @property
    def error(self) -> float:
        return float(self.residuals.magnitude.max())


def prove(curve: Curve, pieces: Pieces, accuracy: float = 2e-3, detailed: bool = True, detail: float = _DETAIL) -> Fit:
    """Enclose curve minus pieces on the whole domain, to within ``accuracy`` of an error that each piece attains.

    ``detailed`` cells also show where in a piece the error lies, which a composition's proof needs,
    to within ``detail`` of the piece's error.
    """
    knots = pieces.knots
    if (knots[0], knots[-1]) != (curve.lo, curve.hi) or not (np.diff(knots) > 0).all():
        raise curve.unresolvable()  # the search is not trusted to have covered the domain
    parts = 1 if curve.is_exact else 2 if not detailed else int(np.clip(20_000 / (len(knots) * curve.cost), 6, 16))
    partition = Partition(curve, subdivide(knots, np.full(len(knots) - 1, parts)))
    # A mere Lipschitz constant needs very many cells. Elsewhere that many would only be chasing rounding.
    worthwhile = _MOST_WORK if curve.node.function.assumptions else 5000 + 300 * len(knots)
    most_cells = max(min(_MOST_WORK // curve.cost, worthwhile), 2 * len(partition))
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        edges = partition.edges
        piece = np.searchsorted(knots, edges[:-1], "right") - 1
        left, right = pieces.enclose(edges[:-1], piece), pieces.enclose(edges[1:], piece)
        residuals = partition.residuals(left, right, pieces.slopes[piece])
        seen = np.maximum(abs(partition.points[:-1] - left).lo, abs(partition.points[1:] - right).lo)
        attained = np.maximum.reduceat(seen, np.searchsorted(edges, knots[:-1]))
        allowed = np.maximum(attained * accuracy, attained.max() * min(accuracy, _NEARLY_EXACT))[piece]
        allowed += 4 * (partition.noise + left.width + right.width)
        loose = residuals.magnitude > attained[piece] + allowed
        at_edges = (partition.points - Interval.join([left, right[-1:]])).mid
        start, end = Interval(at_edges[:-1]), Interval(at_edges[1:])
        bulges = residuals - start.hull(end)
        if detailed:
            tilt = (end - start) / (Interval(edges[1:]) - edges[:-1])
            bulges = bulges.meet(partition.residuals(left + start, right + end, pieces.slopes[piece] + tilt))
            loose |= bulges.width > detail * attained[piece] + allowed
        factor = min(8 if loose.sum() < 64 else 3, 1 + (most_cells - len(partition)) // max(loose.sum(), 1))
        if curve.is_exact or not rounds_left or factor < 2 or not partition.refine(np.where(loose, factor, 1)):
            break
    if not residuals.finite.all():
        raise curve.too_large()
    return Fit(curve, pieces, edges, residuals, partition.jets[1], at_edges, bulges)
