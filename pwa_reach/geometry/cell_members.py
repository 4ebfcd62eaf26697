"""Proving that a box lies in a bounded cell with hidden variables. LPs only propose their values."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.solvers.exact_points import member_near
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range
from pwa_reach.solvers.simplex import maximise

_INWARD = (1e-3, 1e-7, 0.0)  # of each range; a proposal that is clear of the sides survives its exact repair


def cell_encloses(cell: Polyhedra, box: Interval) -> bool:
    """The cell is convex, so it is enough that it holds the corners of a simplex around the box."""
    varying, corner = box.hi > box.lo, Interval(box.lo)
    tips = (corner + (Interval(box.hi) - corner) * float(varying.sum())).hi
    points = np.vstack([box.lo, np.where(np.eye(len(tips), dtype=bool), tips, box.lo)[varying]])
    used = cell.rows[0].any(axis=0) | cell.box[0].empty | (np.arange(cell.n_variables) < len(tips))
    return all(_holds(cell.columns(used), point) for point in points)


def _holds(cell: Polyhedra, point: Array) -> bool:
    section = cell.with_box(slice(len(point)), Interval(point))
    if section.box.empty.any():
        return False
    rows = np.vstack([section.rows[0], np.eye(section.n_variables)])
    ends = Interval.join([section.bounds[0], section.box[0]])
    spans = np.minimum(section.bounds.width, dot_range(section.rows, section.box).width)
    for share in _INWARD:
        bounds = Interval(section.bounds.lo + share * spans, section.bounds.hi - share * spans)
        box = Interval(section.box.lo + share * section.box.width, section.box.hi - share * section.box.width)
        guess = maximise(np.zeros((1, 1, cell.n_variables)), Polyhedra(section.rows, bounds, box)).points[0, 0]
        guess[: len(point)] = point
        if np.isfinite(guess).all() and member_near(np.vstack([rows, -rows]), np.append(ends.hi, -ends.lo), guess):
            return True
    return False
