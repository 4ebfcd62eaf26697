"""The vertices of a bounded polytope, flat or not. A measurement, not a proof."""

from __future__ import annotations

import itertools
import math
from contextlib import suppress

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import LimitError
from pwa_reach.geometry.outlines import LEAST_SCALE, facets
from pwa_reach.solvers.highs import Solver
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import maximise

_MOST_BASES = 5000  # up to here, solving every square subsystem is quick
_MAGNIFICATION = 2.0**300  # exact; for polytopes so small that squares of their sizes would underflow
_MOST_VERTICES = 5_000_000  # by the upper bound theorem
_MOST_FACETS = 50_000  # of a flat polytope, where each takes an LP
_SECONDS = 5.0  # for the LP that finds a point inside
_LEAST_SHARE = 1e-6  # of a coordinate's size: scaling by a narrower width would magnify its rounding
_GRID = 1e8  # steps across the scaled polytope; points within one step are one vertex
_SINGULAR = 1e-13  # a determinant of unit rows that is only rounding
_FEASIBLE = 1e-9  # how far rounding may put a vertex beyond a unit row
_LEAST_BALL = 1e-7  # Qhull is unreliable without this much room around its inner point


def list_vertices(H: Array, h: Array, cell: Polyhedra) -> Array:
    dim = H.shape[1]
    if not len(cell):
        return np.zeros((0, dim))
    if 0 < cell.box.magnitude.max() < 1 / _MAGNIFICATION:
        bounds, box = (part.rearranged(lambda ends: ends * _MAGNIFICATION) for part in (cell.bounds, cell.box))
        return list_vertices(H, h * _MAGNIFICATION, Polyhedra(cell.rows, bounds, box)) / _MAGNIFICATION
    centre, scale = cell.box.mid[0], cell.box.width[0] + _LEAST_SHARE * cell.box.magnitude[0] + LEAST_SCALE
    largest = np.maximum(np.abs(H).max(axis=1), NONZERO)
    H, h = H / largest[:, None], h / largest
    size = np.maximum(np.linalg.norm(H * scale, axis=1), NONZERO)
    rows, offsets = H * scale / size[:, None], (h - H @ centre) / size
    points = None
    if math.comb(len(h), dim) <= _MOST_BASES or dim == 1:
        points = _basic_points(rows, offsets)
    elif math.comb(max(len(h) - (dim + 1) // 2, 0), dim // 2) <= _MOST_VERTICES:
        points = _by_qhull(rows, offsets)
        if points is None:  # too flat for Qhull, so search by supports
            optima = maximise(np.vstack([np.eye(dim), -np.eye(dim)])[None], cell)
            if optima.bounds.min() == -np.inf:
                return np.zeros((0, dim))
            found = facets(cell, dim, optima.points[0], _MOST_FACETS)[2]
            points = None if found is None else (found - centre) / scale
    if points is None:
        raise LimitError("this polytope has too many vertices to list. Project it to fewer dimensions first.")
    for shift in (0.0, 0.5):  # two offset grids, so that near copies share a cell in one of them
        points = points[np.unique(np.round(points * _GRID + shift), axis=0, return_index=True)[1]]
    if dim == 2 and len(points):
        points = points[np.argsort(np.arctan2(*(points - points.mean(axis=0)).T[::-1]))]
    return np.asarray(centre + points * scale)


def _basic_points(rows: Array, offsets: Array) -> Array:
    """The feasible solutions of every square subsystem."""
    bases = np.array(list(itertools.combinations(range(len(rows)), rows.shape[1])))
    bases = bases[np.abs(np.linalg.det(rows[bases])) > _SINGULAR]
    points = np.linalg.solve(rows[bases], offsets[bases][..., None])[..., 0]
    return np.asarray(points[(points @ rows.T <= offsets + _FEASIBLE).all(axis=1)])


def _by_qhull(rows: Array, offsets: Array) -> Array | None:
    """Qhull needs a point well inside, the centre of the largest ball. None if the polytope is too flat."""
    from scipy.spatial import HalfspaceIntersection, QhullError

    real, ones = rows.any(axis=1), np.ones(rows.shape[1] + 1)
    rows, offsets = rows[real], offsets[real]
    with_radius = np.column_stack([rows, np.ones(len(rows))])
    solver = Solver(with_radius, Interval(offsets - np.inf, offsets), Interval(-ones, ones))
    solver.set_objective(np.eye(len(ones))[-1])
    ball = solver.solve(_SECONDS).point
    if ball is not None and ball[-1] > _LEAST_BALL:
        with suppress(QhullError):
            return np.asarray(HalfspaceIntersection(np.column_stack([rows, -offsets]), ball[:-1]).intersections)
    return None
