"""Inequalities for the shadow of a lifted polytope, by the convex hull method.

Facet directions are guessed from the support points found so far; each offset is a proved LP bound.
"""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.solvers.polyhedra import Polyhedra, packed
from pwa_reach.solvers.simplex import maximise

_FLAT = 1e-9  # relative to the cell's size; a smaller bulge is the LP's error
_MOST_ROUNDS = 14  # each can double the number of facets
_MOST_HULL_DIMENSIONS = 6  # above, a hull has too many facets to compute
_FACET_BUDGET, _LEAST_BUDGET = 20_000, 150  # for all the cells and for each one, since a facet takes an LP
_ROUNDING = 1e-14  # of a coordinate's size: a narrower width is only rounding
LEAST_SCALE = 1e-150  # for a coordinate that is always zero; its reciprocal's square is still finite


def outline(polyhedra: Polyhedra, dim: int) -> Polyhedra:
    """The cells over their first ``dim`` variables. Empty ones are dropped.

    Exact up to rounding in one and two dimensions. Above, a cell with very many facets, or of more than six
    dimensions, gets an outer polytope that touches it.
    """
    axes = np.vstack([np.eye(dim), -np.eye(dim)])
    bounds, points = _probe(polyhedra, axes[None], dim)
    kept = (bounds > -np.inf).all(axis=1)
    polyhedra, bounds, points = polyhedra[kept], bounds[kept], points[kept]
    box = Interval(-bounds[:, dim:], bounds[:, :dim]).clip(polyhedra.box.lo[:, :dim], polyhedra.box.hi[:, :dim])
    box = box.hull(Interval(box.hi, box.lo))
    if dim == 1 or not len(polyhedra):
        return Polyhedra.of_boxes(merged_intervals(box, len(polyhedra)) if len(polyhedra) else box)
    if dim == 2:
        owner, normals, offsets = _edges(polyhedra, points, box)
    else:
        budget = max(_FACET_BUDGET // len(polyhedra), _LEAST_BUDGET)
        found = [facets(polyhedra[i : i + 1], dim, points[i], budget)[:2] for i in range(len(polyhedra))]
        owner = np.repeat(np.arange(len(polyhedra)), [len(offsets) for _, offsets in found])
        normals, offsets = map(np.concatenate, zip(*found))
    upper = packed(owner, len(polyhedra), offsets, np.inf)
    return Polyhedra.at_most(packed(owner, len(polyhedra), normals), upper, box)[(upper > -np.inf).all(axis=1)]


def _probe(polyhedra: Polyhedra, directions: Array, dim: int) -> tuple[Array, Array]:
    optima = maximise(np.pad(directions, ((0, 0), (0, 0), (0, polyhedra.n_variables - dim))), polyhedra)
    return optima.bounds, optima.points[..., :dim]


def merged_intervals(box: Interval, most: int) -> Interval:
    """The union of the intervals (cells, 1), its narrowest gaps closed until at most ``most`` parts remain."""
    box = box[np.argsort(box.lo[:, 0])]
    gaps = box.lo[1:, 0] - np.maximum.accumulate(box.hi[:-1, 0])
    widest = np.argsort(-gaps)[: most - 1]
    starts = np.append(0, np.sort(widest[gaps[widest] > 0]) + 1)
    return Interval(box.lo[starts], np.maximum.reduceat(box.hi, starts))


def _edges(polyhedra: Polyhedra, corners: Array, box: Interval) -> tuple[Array, Array, Array]:
    """All planar cells at once: a chord between support points is an edge, or is split at a further point."""
    owner = np.repeat(np.arange(len(polyhedra)), 4)
    start, end = corners.reshape(-1, 2), np.roll(corners, -1, axis=1).reshape(-1, 2)
    scale = box.width + _ROUNDING * box.magnitude + LEAST_SCALE
    found = [(owner[:0], start[:0], np.zeros(0))]
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        chord = (end - start) / scale[owner]
        length = np.hypot(*chord.T)
        real = length > _FLAT
        owner, start, end = owner[real], start[real], end[real]
        if not len(owner):
            break
        normals = (chord[real, ::-1] * [1, -1]) / length[real, None] / scale[owner]
        size = np.abs(normals).max(axis=1)
        normals /= size[:, None]
        offsets, apex = (result[:, 0] for result in _probe(polyhedra[owner], normals[:, None], 2))
        bulges = (((apex - start) * normals).sum(axis=1) * size > _FLAT) & (offsets > -np.inf) & (rounds_left > 0)
        found.append((owner[~bulges], normals[~bulges], offsets[~bulges]))
        owner = np.tile(owner[bulges], 2)
        start, end = np.vstack([start[bulges], apex[bulges]]), np.vstack([apex[bulges], end[bulges]])
    owners, all_normals, all_offsets = map(np.concatenate, zip(*found))
    return owners, all_normals, all_offsets


def facets(cell: Polyhedra, dim: int, points: Array, budget: int) -> tuple[Array, Array, Array | None]:
    """Normals and proved offsets around one cell, and its vertices if the search was completed."""
    from scipy.spatial import ConvexHull, QhullError

    scale = np.ptp(points, axis=0) + _ROUNDING * np.abs(points).max(axis=0) + LEAST_SCALE

    def probe(directions: Array) -> tuple[Array, Array, Array]:
        normals = directions / scale
        normals /= np.abs(normals).max(axis=1, keepdims=True)
        offsets, found = _probe(cell, normals[None], dim)
        return normals, offsets[0], found[0]

    rank = -1
    while True:  # probe across the points' affine hull until it stops growing
        centre = points.mean(axis=0)
        sizes, frame = np.linalg.svd((points - centre) / scale, full_matrices=False)[1:]
        normals, offsets, found = probe(np.vstack([frame, -frame]))
        if rank >= (sizes > _FLAT).sum():
            break
        rank, points = int((sizes > _FLAT).sum()), np.vstack([points, found])
    rank = int((sizes > _FLAT).sum())
    if rank <= 1 or rank > _MOST_HULL_DIMENSIONS:
        return normals, offsets, found[[0, dim][: rank + 1]] if rank <= 1 else None
    whiten = frame[:rank] / sizes[:rank, None]
    across = np.tile(np.arange(dim) >= rank, 2)
    loose = [(normals, offsets)]
    for _ in range(_MOST_ROUNDS):
        try:
            hull = ConvexHull((points - centre) / scale @ whiten.T)
        except QhullError:
            break
        planes = hull.equations[np.unique(hull.equations.round(7), axis=0, return_index=True)[1]]
        if len(planes) > budget:
            planes = planes[:: -(-len(planes) // budget)]
            loose.append(probe(planes[:, :-1] @ whiten)[:2])
            break
        new_normals, new_offsets, found = probe(planes[:, :-1] @ whiten)
        beyond = (((found - centre) / scale @ whiten.T) * planes[:, :-1]).sum(axis=1) + planes[:, -1] > 10 * _FLAT
        if not beyond.any():
            normals, offsets = np.vstack([normals[across], new_normals]), np.append(offsets[across], new_offsets)
            return normals, offsets, points[hull.vertices]
        loose[1:] = [(new_normals, new_offsets)]
        points = np.vstack([points[hull.vertices], found[beyond]])
        if rank > 4 and len(points) > budget / 4:  # the next hull would have far more facets than that
            break
    all_normals, all_offsets = map(np.concatenate, zip(*loose))
    return all_normals, all_offsets, None
