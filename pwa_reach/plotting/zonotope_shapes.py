"""Drawing the cells of a run without any LP, as most are zonotopes cut to a box."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.cells import Cells
from pwa_reach.solvers.polyhedra import dot_range

_LEAST_ENTRIES = 1000  # steps times cells times variables; for fewer, the exact outlines are quick enough
_BARELY_CUT = 0.8  # a row may keep this share of its range, and its cut go unseen
_MOST_CORNERS = 32  # on each half of a zonotope


def are_zonotopes(cells: Cells, steps: int = 1) -> Array:
    """Whether two of each cell's rows define its point from the hidden variables, and the others hardly cut those."""
    rows, bounds, box = cells.polyhedra.rows, cells.polyhedra.bounds, cells.polyhedra.box
    if steps * len(cells) * rows.shape[2] < _LEAST_ENTRIES or not cells.lifted:
        return np.zeros(len(cells), dtype=bool)
    drawn, free = rows[..., :2], dot_range(rows, box)
    defining = (drawn == (drawn == 1)).all(axis=(1, 2)) & (drawn.sum(axis=1) == 1).all(axis=1)
    uncut = np.where(drawn.any(axis=2), drawn.sum(axis=2) == 1, bounds.meet(free).width >= _BARELY_CUT * free.width)
    return np.asarray(defining & uncut.all(axis=1) & (box.width[:, :2] > 0).all(axis=1))


def zonotope_shapes(cells: Cells, whole: Interval, growth: float) -> Any:
    """Shapely's polygons, with ``whole`` as the unit square, each grown by at least ``growth``."""
    import shapely

    rows, box = cells.polyhedra.rows, cells.polyhedra.box
    drawn, bounds = rows[..., :2].transpose(0, 2, 1), cells.polyhedra.bounds.meet(dot_range(rows, box))
    weights, factors = -drawn @ rows[..., 2:], box[:, 2:]
    centres = (drawn @ bounds.mid[..., None] + weights @ factors.mid[..., None])[..., 0]
    sides = (weights * factors.width[:, None] / whole.width[:, None]).transpose(0, 2, 1)
    thickness = (drawn @ bounds.width[..., None]) / whole.width[:, None] + 2 * growth
    sides = np.concatenate([sides, thickness * np.eye(2)], 1)
    sides = np.where(sides[..., 1:] < 0, -sides, sides)
    order = np.argsort(np.arctan2(np.abs(sides[..., 1]), sides[..., 0]), axis=1)
    sides = np.take_along_axis(sides, order[..., None], 1)
    half = sides.cumsum(axis=1) - sides.sum(axis=1, keepdims=True) / 2
    if half.shape[1] > _MOST_CORNERS:  # the corners at both ends of the longest sides
        longest = np.argsort(-np.hypot(*sides.T).T, axis=1)[:, : _MOST_CORNERS // 2]
        evenly = np.broadcast_to(np.linspace(0, half.shape[1] - 1, _MOST_CORNERS // 2).astype(int), longest.shape)
        half = np.take_along_axis(half, np.hstack([longest, longest - 1, evenly])[..., None], 1)
    corners = ((centres - whole.lo) / whole.width)[:, None] + np.concatenate([half, -half], 1)
    lower, upper = ((ends[:, :2] - whole.lo) / whole.width for ends in (box.lo, box.hi))
    return shapely.intersection(
        shapely.convex_hull(shapely.linestrings(corners)), shapely.box(*(lower - growth).T, *(upper + growth).T)
    )
