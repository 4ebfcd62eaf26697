"""The vertices of a bounded polytope, flat or not. A measurement, not a proof."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import LimitError
from pwa_reach.geometry.outlines import facets
from pwa_reach.solvers.highs import Solver
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import maximise

_MOST_BASES = 5000
_MAGNIFICATION = 2.0**300
_MOST_VERTICES = 5_000_000  # by the upper bound theorem


def list_vertices(H: Array, h: Array, cell: Polyhedra) -> Array:
    dim = H.shape[1]
    if not len(cell):
        return np.zeros((0, dim))
    if 0 < cell.box.magnitude.max() < 1 / _MAGNIFICATION:  # squares of such sizes would underflow
        bounds, box = (part.rearranged(lambda ends: ends * _MAGNIFICATION) for part in (cell.bounds, cell.box))
        return list_vertices(H, h * _MAGNIFICATION, Polyhedra(cell.rows, bounds, box)) / _MAGNIFICATION
    centre, scale = cell.box.mid[0], cell.box.width[0] + 1e-6 * cell.box.magnitude[0] + 1e-150
    largest = np.maximum(np.abs(H).max(axis=1), 1e-300)
    H, h = H / largest[:, None], h / largest
    size = np.maximum(np.linalg.norm(H * scale, axis=1), 1e-300)
    rows, offsets = H * scale / size[:, None], (h - H @ centre) / size
    if math.comb(len(h), dim) <= _MOST_BASES or dim == 1:
        points: Array | None = _basic_points(rows, offsets)
    elif math.comb(max(len(h) - (dim + 1) // 2, 0), dim // 2) > _MOST_VERTICES:
        points = None
    else:
        points = _by_qhull(rows, offsets)
        if points is None:
            points = _by_supports(cell, dim)
            points = None if points is None else (points - centre) / scale
    if points is None:
        raise LimitError("this polytope has too many vertices to list. Project it to fewer dimensions first.")
    for shift in (0.0, 0.5):  # two offset grids, so that near copies share a cell in one of them
        points = points[np.unique(np.round(points * 1e8 + shift), axis=0, return_index=True)[1]]
    if dim == 2 and len(points):
        points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))]
    return np.asarray(centre + points * scale)


def _basic_points(rows: Array, offsets: Array) -> Array:
    """The feasible solutions of every square subsystem."""
    bases = np.array(list(itertools.combinations(range(len(rows)), rows.shape[1])))
    bases = bases[np.abs(np.linalg.det(rows[bases])) > 1e-13]
    points = np.linalg.solve(rows[bases], offsets[bases][..., None])[..., 0]
    return np.asarray(points[(points @ rows.T <= offsets + 1e-9).all(axis=1)])


def _by_qhull(rows: Array, offsets: Array) -> Array | None:
    """Qhull needs a point well inside, the centre of the largest ball. None if the polytope is too flat."""
    from scipy.spatial import HalfspaceIntersection, QhullError

    real, ones = rows.any(axis=1), np.ones(rows.shape[1] + 1)
    rows, offsets = rows[real], offsets[real]
    solver = Solver(
        np.column_stack([rows, np.ones(len(rows))]), Interval(offsets - np.inf, offsets), Interval(-ones, ones)
    )
    solver.set_objective(np.eye(len(ones))[-1])
    ball = solver.solve(5.0).point
    if ball is not None and ball[-1] > 1e-7:
        with suppress(QhullError):
            return np.asarray(HalfspaceIntersection(np.column_stack([rows, -offsets]), ball[:-1]).intersections)
    return None


def _by_supports(cell: Polyhedra, dim: int) -> Array | None:
    optima = maximise(np.vstack([np.eye(dim), -np.eye(dim)])[None], cell)
    return optima.points[0, :0] if optima.bounds.min() == -np.inf else facets(cell, dim, optima.points[0], 50_000)[2]
