"""Shapely's geometries as sets in the plane: unions of convex hulls of their own corners, so that nothing rounds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError, LimitError
from pwa_reach.geometry.exact_plane import convex_parts
from pwa_reach.sets.derived import Union
from pwa_reach.sets.public import Polytope, Set
from pwa_reach.sets.stored import CellUnion

_MOST_CORNERS = 5_000  # every convex part is padded to the rows of the largest


@quietly
def read_shapely(value: Any) -> Set:
    """A polygon with its boundary and without its holes; a line or a ring alone; a point; or any collection."""
    import shapely

    if not isinstance(value, shapely.Geometry):
        raise InputError(f"a Shapely {type(value).__name__} is not a set. Give a geometry, such as a Polygon.")
    if shapely.has_z(value):
        raise InputError("this Shapely geometry has z coordinates, which Shapely ignores. Use shapely.force_2d on it.")
    if shapely.get_num_coordinates(value) > _MOST_CORNERS:
        raise LimitError(f"this Shapely geometry has more than the limit of {_MOST_CORNERS:,} corners. Simplify it.")
    try:
        valid = shapely.is_valid(value)
    except shapely.errors.GEOSException as error:  # a collection can hold curves, which Shapely has no class for
        raise InputError(
            f"Shapely cannot handle this geometry ({str(error).rstrip('.')}). Replace any curve, such as a "
            "CIRCULARSTRING, by straight segments, or give a disc as Ball(centre, radius)."
        ) from None
    if not valid:
        raise InputError(
            f"this Shapely geometry is not valid ({shapely.is_valid_reason(value)}), so its inside is unclear. "
            "Repair it with shapely.make_valid."
        )
    hulls = [Polytope.from_vertices(corners) for corners in _convex_corners(value)]
    if len(hulls) == 1:
        return hulls[0]
    return Set(Union([hull.representation for hull in hulls]) if hulls else CellUnion.empty(2))


def _convex_corners(shape: Any) -> Iterator[Array]:
    import shapely

    if shape.is_empty:
        return
    if hasattr(shape, "geoms"):
        for part in shape.geoms:
            yield from _convex_corners(part)
    elif isinstance(shape, shapely.Polygon):
        yield from _polygon_parts(shape)
    else:
        points = shapely.get_coordinates(shape)
        yield from (points[start : start + 2] for start in range(max(len(points) - 1, 1)))


def _polygon_parts(polygon: Any) -> list[Array]:
    import shapely

    try:
        corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon))
    except shapely.errors.GEOSException:
        corners = np.zeros((0, 2))
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon) if not ring.is_empty]
    parts = convex_parts(rings, corners.reshape(-1, 4, 2)[:, :3])
    if parts is None:
        raise InputError(
            "Shapely cannot divide this polygon into triangles exactly, as some corners almost touch a side. "
            "Round it with shapely.set_precision."
        )
    return parts
