"""A proved box around a polytope that is given by inequalities alone. Every LP bound needs one."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, up
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.solvers.exact_cells import ORDINARY, ORDINARY_ROW, needs_exact, tightened
from pwa_reach.solvers.highs import Solver
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range
from pwa_reach.solvers.simplex import extents

_SECONDS = 5.0  # for each guess of a side
_SIZE_MARGIN, _UNIT_MARGIN = 1e-6, 1e-9  # a trial box must clear a flat polytope by more than the solver errs


def boxed(H: Array, h: Array) -> Polyhedra:
    """``H z <= h`` as one cell, or none if it is proved empty. Sides without a proved bound are infinite."""
    H, h = _levelled(H, h)
    box, general = axis_bounds(H, h)
    polyhedra = Polyhedra.at_most(H[None, general], h[None, general], box[None])
    if box.empty.any():
        return polyhedra[:0]
    if not box.finite.all() and general.any():
        polyhedra = _with_proved_box(polyhedra)
    return tightened(polyhedra, needs_exact(polyhedra))


def _levelled(H: Array, h: Array) -> tuple[Array, Array]:
    """Rows of extreme size are scaled by a power of two, where that changes no digit."""
    rows, sizes = np.column_stack([H, h]), np.abs(H).max(axis=1, keepdims=True)
    powers = np.frexp(sizes)[1] * ((sizes > ORDINARY_ROW) | (sizes < 1 / ORDINARY_ROW))
    scaled = np.ldexp(rows, -powers)
    rows = np.where((np.ldexp(scaled, powers) == rows).all(axis=1, keepdims=True), scaled, rows)
    return rows[:, :-1], rows[:, -1]


def axis_bounds(H: Array, h: Array) -> tuple[Interval, Array]:
    """The box that the rows with a single entry give, and which rows remain."""
    single = np.count_nonzero(H, axis=1) == 1
    axis = np.abs(H[single]).argmax(axis=1)
    weight, offset = H[single].sum(axis=1), h[single]
    ends, exact = offset / weight, (np.abs(weight) == 1) | (offset == 0)
    box = Interval(np.full(H.shape[1], -np.inf), np.full(H.shape[1], np.inf))
    np.minimum.at(box.hi, axis[weight > 0], np.where(exact, ends, up(ends))[weight > 0])
    np.maximum.at(box.lo, axis[weight < 0], np.where(exact, ends, down(ends))[weight < 0])
    single[np.flatnonzero(single)] = np.isfinite(ends)  # a quotient that overflows says less than its row
    return box, ~single


def _with_proved_box(polyhedra: Polyhedra) -> Polyhedra:
    """Prove a box around one polytope, which is returned unchanged if that fails."""
    dim = polyhedra.n_variables
    row_scale = np.abs(polyhedra.rows[0]).max(axis=1, initial=NONZERO)
    bounds = polyhedra.bounds[0].rearranged(lambda ends: ends / row_scale)
    sizes = np.abs(bounds.hi[np.isfinite(bounds.hi) & (bounds.hi != 0)])
    unit = float(np.median(sizes)) if len(sizes) else 1.0
    unit = 1.0 if 1 / ORDINARY < unit < ORDINARY else unit
    bounds, box = (part.rearranged(lambda ends: ends / unit) for part in (bounds, polyhedra.box[0]))
    solver = Solver(polyhedra.rows[0] / row_scale[:, None], bounds, box)
    corners = []
    for direction in np.vstack([np.eye(dim), -np.eye(dim)]):
        solver.set_objective(direction)
        guess = solver.solve(_SECONDS)
        if guess.point is None:
            return polyhedra
        corners.append(guess.point * unit)
    points = np.array(corners)
    if not np.abs(points).max() <= MAX_MAGNITUDE:
        return polyhedra
    anchor = points.mean(axis=0).clip(polyhedra.box.lo[0], polyhedra.box.hi[0])
    # Loosened to hold the anchor, the polytope is convex and not empty. So if its part within a trial
    # box stays clear of that box's sides, there is no other part.
    loosened = polyhedra.bounds.hull(dot_range(polyhedra.rows, Interval(anchor[None])))
    margin = np.ptp(points, axis=0) + _SIZE_MARGIN * np.abs(points).max() + _UNIT_MARGIN * unit
    trial = Interval(points.min(axis=0) - margin, points.max(axis=0) + margin).hull(Interval(anchor))
    within_trial = Polyhedra(polyhedra.rows, loosened, polyhedra.box.meet(trial))
    found = extents(np.eye(dim)[None], within_trial).meet(polyhedra.box)
    clear = (found.lo > trial.lo).all() and (found.hi < trial.hi).all() and found.magnitude.max() <= MAX_MAGNITUDE
    return Polyhedra(polyhedra.rows, polyhedra.bounds, found) if clear else polyhedra
