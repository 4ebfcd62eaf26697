"""Proves that a fit keeps within ``tol + rtol * |f|`` of its curve, and on one side of it if that is asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, rounding
from pwa_reach.unary.chords import subdivide
from pwa_reach.unary.curve import Curve, Pieces
from pwa_reach.unary.partition import Partition

_MOST_ROUNDS = 60  # enough to close in on a cusp
_MOST_WORK = 600_000  # cells times operations, on top of a share for each piece
_EVALUATION = 8  # the operations in evaluating a piece, with its slope, and some to spare


@dataclass(frozen=True)
class Allowance:
    """``side`` is 1 for a fit above the curve, -1 for one below, and 0 for either."""

    tol: float
    rtol: float
    side: int

    def at(self, values: Array) -> Array:
        return np.asarray(self.tol + self.rtol * np.abs(values))


def unproved_places(curve: Curve, pieces: Pieces, allowance: Allowance, zeros: Array, silent: Array) -> Array:
    """Points near which the allowance is not proved; none if it holds on the whole domain.

    It holds for the exact polyline, and for its value in floats from the nearer breakpoint, underflow aside.
    The caller has proved the curve to be 0 at ``zeros``, and on the whole of each piece that ``silent`` marks.
    """
    knots, values = pieces.knots, pieces.values
    if (knots[0], knots[-1]) != (curve.lo, curve.hi) or not (np.diff(knots) > 0).all():
        raise curve.unresolvable()  # the search is not trusted to have covered the domain
    middles = 0.5 * knots[:-1] + 0.5 * knots[1:]
    halves = np.union1d(knots, middles)
    partition = Partition(curve, subdivide(halves, np.full(len(halves) - 1, 2)))
    shared_zeros = knots[np.isin(knots, zeros) & (values == 0)]
    settled = silent & (values[:-1] == 0) & (values[1:] == 0)
    most_cells = _MOST_WORK // curve.cost + 16 * len(knots)
    for _ in range(_MOST_ROUNDS):
        cells = partition.cells
        piece = np.searchsorted(knots, cells.lo, "right") - 1
        nearer, slope = piece + (cells.lo >= middles[piece]), pieces.slopes[piece]
        left, right = ((Interval(t) - knots[nearer]) * slope + values[nearer] for t in (cells.lo, cells.hi))
        line, residuals = left.hull(right), partition.residuals(left, right, slope)
        # A middle is evaluated from the breakpoint before it.
        anchors = np.maximum(np.abs(values[nearer]), np.abs(values[piece]) * (cells.lo == middles[piece]))
        errors = residuals.widen(rounding(anchors + line.magnitude, _EVALUATION))
        small, sided = _holds(errors, partition.jets[0].meet(line + residuals), allowance)

        # From a zero that both share, the error and the curve are each a mean slope times the distance.
        starts, ends = (np.isin(t, shared_zeros) & (t == knots[nearer]) for t in (cells.lo, cells.hi))
        rates = (partition.jets[1] - slope).widen(rounding(slope.magnitude, _EVALUATION))
        relative = Allowance(0.0, allowance.rtol, allowance.side)
        slowly, outward = _holds(rates.where(starts, -rates), partition.jets[1], relative)
        touching = (starts | ends) & (cells.lo != middles[piece])
        unproved = ~((small | touching & slowly) & (sided | touching & outward) | settled[piece])
        if not unproved.any():
            break
        # Where the fit is seen to fail, finer cells cannot help.
        seen = (partition.points[:-1] - left).mid
        broken = (np.abs(seen) > allowance.at(partition.points[:-1].magnitude)) | (allowance.side * seen > 0)
        broken &= unproved & (np.abs(seen) > partition.noise + left.width)
        if broken.any():
            return np.asarray(cells.lo[broken])
        if len(partition) + 3 * unproved.sum() > most_cells or not partition.refine(np.where(unproved, 4, 1)):
            break
    return np.asarray(cells.mid[unproved])


def _holds(errors: Interval, values: Interval, allowance: Allowance) -> tuple[Array, Array]:
    """Whether curve minus fit is small enough for these values of the curve, and whether it has the right sign."""
    allowed = down(allowance.tol + down(allowance.rtol * abs(values).lo))
    wrong_way = errors.hi if allowance.side > 0 else -errors.lo
    return errors.magnitude <= allowed, (wrong_way <= 0) | (allowance.side == 0)
