"""The facets of the convex hull of points. Qhull proposes them; the offsets on both sides of each are proved."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from flint import fmpz_mat

from pwa_reach.arithmetic.intervals import EPS, Array, Interval, rounding
from pwa_reach.errors import LimitError
from pwa_reach.geometry.exact_plane import convex_ring, whole_numbers

_FLAT = 1e-9  # of the hull's size: Qhull cannot work in a thinner direction
_NOISE = 1e3 * EPS  # of a coordinate's size: a thinner direction may be only the rounding of the points
_THIN = 1e-4  # of the hull's size: rounding moves the sharp corners of a thinner one far out
_ALONG_AXIS = 1e-13  # a smaller entry of a unit normal is rounding
_MOST_SIMPLICES = 50_000  # on the surface; their number can grow with the points to the power dim / 2
_MOST_PRODUCTS = 500_000_000  # facets times points, in a few seconds
_CHUNK_ENTRIES = 2_000_000  # bounds the memory


class Facets(NamedTuple):
    """Proposals. Without ``simplices`` the hull is flat, or in the plane, where ``ring`` lists its corners exactly."""

    normals: Array
    thin: bool
    ring: Array | None = None
    simplices: Array | None = None  # rows of the points' indices
    owners: Array | None = None  # the normal of each simplex


def propose_facets(points: Array) -> Facets:
    """For points that vary in each of two or more coordinates."""
    scale, dim = np.ptp(points, axis=0), points.shape[1]
    scaled = (points - points[0]) / scale
    scaled -= scaled.mean(axis=0)
    sizes, frame = np.linalg.svd(scaled, full_matrices=len(points) < dim)[1:]
    thin = len(sizes) < dim or bool(sizes[-1] < _THIN * sizes[0])
    if dim == 2:
        ring = convex_ring(points)
        sides = np.roll(points[ring], -1, axis=0) - points[ring]
        return Facets(_levelled(sides[:, ::-1] * [1, -1]), thin, ring)
    rank = int((sizes > sizes[0] * max(_FLAT, _NOISE * (np.abs(points) / scale).max())).sum())
    whiten = frame[:rank] / sizes[:rank, None]
    hull = _by_qhull(scaled @ whiten.T) if rank > 1 else None
    if hull is None:
        return Facets(_unscaled(np.vstack([frame, -frame]), scale), True)
    planes, owners = np.unique(hull.equations, axis=0, return_inverse=True)
    normals = _unscaled(np.vstack([planes[:, :-1] @ whiten, frame[rank:], -frame[rank:]]), scale)
    return Facets(normals, thin, None, hull.simplices, owners.ravel()) if rank == dim else Facets(normals, True)


def outer_offsets(normals: Array, points: Array) -> Array:
    """With these, every point is proved to satisfy every row."""
    if len(normals) * len(points) > _MOST_PRODUCTS:
        raise LimitError(
            f"the hull's {len(normals):,} facets cannot be checked against {len(points):,} points. Pass fewer points."
        )
    chunks = np.array_split(normals, 1 + len(normals) * len(points) // _CHUNK_ENTRIES)
    highest = np.concatenate([(chunk @ points.T).max(axis=1) for chunk in chunks])
    return _enclosed(highest, normals, points).hi


def inner_offsets(facets: Facets, points: Array) -> Array | None:
    """With these, whatever satisfies every row is proved to lie in the hull. None if that cannot be shown.

    Every ray from a centre that the simplices surround meets one of them, at a point of the hull. That simplex lies
    beyond its row's offset and the centre before it, so what the rows admit of the ray lies between the two.
    """
    if facets.simplices is None or facets.owners is None:
        return None
    normals, lowest = facets.normals, np.full(len(facets.normals), np.inf)
    np.minimum.at(
        lowest, facets.owners, np.einsum("sd,svd->sv", normals[facets.owners], points[facets.simplices]).min(1)
    )
    offsets, used = _enclosed(lowest, normals, points).lo, np.unique(facets.simplices, return_inverse=True)
    corners = points[used[0]]
    centre = corners.mean(axis=0)
    if not (_enclosed(normals @ centre, normals, centre[None]).hi < offsets).all():
        return None
    return offsets if _surround(used[1].reshape(facets.simplices.shape), corners, centre) else None


def _enclosed(values: Array, normals: Array, points: Array) -> Interval:
    """Each row's exact product with one of the points. A row along an axis has the entry 1 or -1, and is exact."""
    error = rounding(np.abs(normals) @ np.abs(points).max(axis=0), 2 * normals.shape[1])
    return Interval(values).where(np.count_nonzero(normals, axis=1) == 1, Interval.around(values, error))


def _surround(simplices: Array, points: Array, centre: Array) -> bool:
    """A surface without a rim is crossed by all rays an odd number of times, if it is by one that meets no ridge."""
    dim, ordered = points.shape[1], np.sort(simplices, axis=1)
    ridges = np.vstack([np.delete(ordered, corner, axis=1) for corner in range(dim)])
    if (np.unique(ridges, axis=0, return_counts=True)[1] % 2).any():
        return False
    direction = np.random.default_rng(0).normal(size=dim) * np.ptp(points, axis=0)
    *corners, origin, ray = whole_numbers(np.vstack([points, centre, direction]))
    spokes = [[end - start for end, start in zip(corner, origin)] for corner in corners]
    least = []
    for simplex in ordered.tolist():
        with suppress(ZeroDivisionError):  # a ray next to this one misses a simplex without area
            cone = fmpz_mat([spokes[corner] for corner in simplex]).transpose()
            least.append(min(cone.solve(fmpz_mat(dim, 1, ray)).entries()))
    return all(weight != 0 for weight in least) and sum(weight > 0 for weight in least) % 2 == 1


def _by_qhull(points: Array) -> Any:
    """Qhull cannot be interrupted, so where the facets may be too many, it gets the points a few at a time."""
    from scipy.spatial import ConvexHull, QhullError

    count, dim = points.shape
    if dim > 3 and 2 * math.comb(count - (dim + 1) // 2, dim // 2) > _MOST_SIMPLICES:
        order = np.random.default_rng(0).permutation(count)
        kept, taken = order[: dim + 2], dim + 2
        while taken < count:
            more = order[taken : taken + taken // dim]
            kept, taken = np.append(kept, more), taken + len(more)
            with suppress(QhullError):
                trial = ConvexHull(points[kept], qhull_options="QJ")
                _check_count(len(trial.simplices))
                kept = kept[trial.vertices]
    for options in (None, "QJ"):  # joggling always gives a hull, but a less exact one
        with suppress(QhullError):
            hull = ConvexHull(points, qhull_options=options)
            _check_count(len(hull.simplices))
            return hull
    raise LimitError("Qhull cannot find the hull of these points. Round them, or give the inequalities.")


def _check_count(simplices: int) -> None:
    if simplices > _MOST_SIMPLICES:
        raise LimitError(
            f"the hull's surface has more than the limit of {_MOST_SIMPLICES:,} simplices. Pass fewer points, "
            "or a V_polytope of pypolycontain, which needs no facets."
        )


def _unscaled(normals: Array, scale: Array) -> Array:
    normals = _levelled(normals)
    return _levelled(np.where(np.abs(normals) < _ALONG_AXIS, 0.0, normals) * (scale.min() / scale))


def _levelled(normals: Array) -> Array:
    """With 1 or -1 as each row's largest entry. A row that underflowed stays zero."""
    return np.asarray(np.nan_to_num(normals / np.abs(normals).max(axis=1, keepdims=True)) + 0.0)
