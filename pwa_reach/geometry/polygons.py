"""Batches of convex polygons, cut and mapped in whole arrays without any LP. All but `area` is proved.

The invariant needs no exact convexity: a cell lies within ``slack`` of the region that its ring of
vertices winds around. Cutting keeps the winding numbers on the kept side, and rounding goes into ``slack``.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, TINY, Array, Interval, inflate, rounding, up
from pwa_reach.arithmetic.tolerances import LEAST_WIDTH, NONZERO
from pwa_reach.errors import LimitError
from pwa_reach.solvers.polyhedra import Polyhedra, packed

_AXES = np.array([(1.0, 0.0), (0.0, 1.0), (-1.0, 0.0), (0.0, -1.0)])
_LEAST_TURN = 1e-9  # radians between neighbouring normals; lines any closer meet too uncertainly
_ROUNDING = 1e-14  # of a coordinate's size: a narrower width is only rounding
_LEAST_CUT = 1e-6  # of a cell's width: a smaller cut is not worth new vertices, and is left to the limits
_LEAST_EDGE = 1e-12  # a shorter scaled edge has no reliable direction
_OFF_AXIS = 1e-15  # what the sine of a multiple of pi comes out as, at most
_GRIDS = (None, 2.0**-34, 2.0**-28, 2.0**-22)  # where many edges nearly coincide an overlay can fail; snapping helps
_AREA_ERROR = 1e-6  # of the bounding box: a union that misses its parts' areas by more has failed


@dataclass(frozen=True)
class Polygons:
    """``vertices`` (cells, k, 2) runs anticlockwise and is padded by repeats; ``slack`` is (cells, 2).

    The cells also lie in the boxes ``limits``, which keep a bound such as ``x >= 0`` free of any slack.
    """

    vertices: Array
    slack: Array
    limits: Interval

    @staticmethod
    def of_boxes(box: Interval) -> Polygons:
        x = np.stack([box.lo[:, 0], box.hi[:, 0], box.hi[:, 0], box.lo[:, 0]], 1)
        y = np.stack([box.lo[:, 1], box.lo[:, 1], box.hi[:, 1], box.hi[:, 1]], 1)
        return Polygons(np.stack([x, y], 2), np.zeros((len(x), 2)), box)

    @staticmethod
    def join(parts: Sequence[Polygons]) -> Polygons:
        longest = max(part.vertices.shape[1] for part in parts)
        rings = [part.vertices[:, np.minimum(np.arange(longest), part.vertices.shape[1] - 1)] for part in parts]
        slack, limits = np.concatenate([part.slack for part in parts]), Interval.join([part.limits for part in parts])
        return Polygons(np.concatenate(rings), slack, limits)

    @staticmethod
    def circumscribe(edges: Array, support: Callable[[Array], Array], most_sides: int) -> Polygons:
        """Polygons around convex sets, with sides parallel to the most telling of ``edges`` (cells, k, 2).

        ``support(normals)`` must bound each set from above. The bounding box is always kept.
        """
        ends = support(np.broadcast_to(_AXES, (len(edges), 4, 2)))
        box = Interval(-ends[:, 2:], ends[:, :2])
        # Work about each box's centre, scaled by powers of two, which is exact.
        centre = box.mid[:, None]
        scale = 2.0 ** np.ceil(np.log2(np.maximum(box.width, _ROUNDING * box.magnitude + LEAST_WIDTH)))[:, None]
        normals = _telling_normals(edges / scale, most_sides)
        directions = normals / scale
        offsets = support(directions) - (directions * centre).sum(-1)
        offsets += rounding(np.abs(offsets) + (np.abs(directions) * np.abs(centre)).sum(-1), 3)
        corners, miss = _corners(normals, offsets)
        vertices = centre + corners * scale
        slack = inflate(2 * miss[:, None] * scale[:, 0] + EPS * np.abs(vertices).max(axis=1), 3)
        return Polygons(vertices, slack, box)

    def __len__(self) -> int:
        return len(self.vertices)

    def __getitem__(self, index: Any) -> Polygons:
        return Polygons(self.vertices[index], self.slack[index], self.limits[index])

    @cached_property
    def box(self) -> Interval:
        return self._ring_box.widen(self.slack).meet(self.limits)

    @cached_property
    def _ring_box(self) -> Interval:
        by_vertex = np.ascontiguousarray(self.vertices.transpose(1, 0, 2))
        return Interval(by_vertex.min(axis=0), by_vertex.max(axis=0))

    def within(self, box: Interval) -> Polygons:
        """The cells cut to ``box`` (cells, 2)."""
        cells, kept = self, np.arange(len(self))
        margin = _LEAST_CUT * self.box.width
        if ((box.lo > self.box.lo + margin) | (box.hi < self.box.hi - margin)).any():
            cells, kept = self.constrain(np.broadcast_to(np.eye(2), (len(self), 2, 2)), box)
        cells = Polygons(cells.vertices, cells.slack, cells.limits.meet(box[kept]))
        return cells[~cells.box.empty.any(axis=1)]

    @property
    def edges(self) -> Array:
        return np.asarray(np.roll(self.vertices, -1, axis=1) - self.vertices)

    def extents(self, directions: Array) -> Interval:
        """Enclose the range of ``directions`` (cells, k, 2) over each cell."""
        values = np.ascontiguousarray((self.vertices @ directions.transpose(0, 2, 1)).transpose(1, 0, 2))
        margin = self.slack + rounding(self._ring_box.magnitude, 4)
        error = inflate((np.abs(directions) @ margin[..., None])[..., 0], 2)
        return Interval(values.min(axis=0), values.max(axis=0)).widen(error)

    def constrain(self, rows: Array, bounds: Interval) -> tuple[Polygons, Array]:
        """Keep ``rows @ z`` (cells, k, 2) within ``bounds``. Also says which cells are left."""
        cells, kept = self, np.arange(len(self))
        for row in range(rows.shape[1]):
            for sign, ends in ((1, bounds.hi), (-1, -bounds.lo)):
                cells, alive = cells._clip(sign * rows[kept, row], ends[kept, row])
                kept = kept[alive]
        return cells, kept

    def _clip(self, normal: Array, offset: Array) -> tuple[Polygons, Array]:
        """Enclose the parts with ``normal @ z <= offset``. A cell is dropped only if it is proved to have none."""
        size = self._ring_box.magnitude
        reach = (np.abs(normal) * (self.slack + rounding(size, 4))).sum(-1)
        heights = (self.vertices @ normal[..., None])[..., 0] - up(offset + inflate(reach, 2))[:, None]
        inside = ~(heights > 0)
        alive = inside.any(axis=1)
        cut = alive & ~inside.all(axis=1)
        if not cut.any():
            return (self if alive.all() else self[alive]), alive
        ring, heights, inside = self.vertices[cut], heights[cut], inside[cut]
        following, next_heights = np.roll(ring, -1, axis=1), np.roll(heights, -1, axis=1)
        crossings = ring + (heights / (heights - next_heights))[..., None] * (following - ring)
        distinct = (ring[..., 0] != following[..., 0]) | (ring[..., 1] != following[..., 1])
        wanted = np.stack([inside & distinct, inside != np.roll(inside, -1, axis=1)], 2).reshape(len(ring), -1)
        points = np.stack([ring, crossings], 2).reshape(len(ring), -1, 2)[wanted]
        counts = wanted.sum(axis=1)
        rank = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        slack = inflate(self.slack[cut] + 8 * EPS * size[cut], 2)
        clipped = Polygons(points[(np.cumsum(counts) - counts)[:, None] + rank], slack, self.limits[cut])
        order = np.argsort(np.concatenate([np.flatnonzero(cut), np.flatnonzero(alive & ~cut)]))
        return (clipped if cut.sum() == alive.sum() else Polygons.join([clipped, self[alive & ~cut]])[order]), alive

    def hulls(self, groups: Array, most_sides: int) -> Polygons:
        """One polygon around each group of cells; ``groups`` numbers them from 0 without gaps."""
        import shapely

        order = np.argsort(groups, kind="stable")
        cells, groups = self[order], groups[order]
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        owners = np.repeat(groups, cells.vertices.shape[1])
        outlines = shapely.convex_hull(shapely.linestrings(cells.vertices.reshape(-1, 2), indices=owners))
        points, owner = shapely.get_coordinates(outlines, return_index=True)
        same = owner[1:] == owner[:-1]
        edges = packed(owner[1:][same], len(starts), (points[:-1] - points[1:])[same])  # rings run clockwise
        flat = shapely.get_num_coordinates(outlines) == 2
        edges = np.concatenate([edges, -edges[:, :1] * flat[:, None, None]], 1)

        def support(normals: Array) -> Array:
            return np.asarray(np.maximum.reduceat(cells.extents(normals[groups]).hi, starts))

        hulls = Polygons.circumscribe(edges, support, most_sides)
        limits = Interval(np.minimum.reduceat(cells.box.lo, starts), np.maximum.reduceat(cells.box.hi, starts))
        return Polygons(hulls.vertices, hulls.slack, limits)

    def polyhedra(self) -> Polyhedra:
        """Inequalities that are proved to hold the cells."""
        normals = self.edges[..., ::-1] * [1, -1]
        size = np.abs(normals).max(axis=2)
        real = (normals[..., 0] != 0) & (normals[..., 1] != 0)  # the box has the other sides
        rows = packed(np.nonzero(real)[0], len(self), normals[real] / size[real][:, None])
        return Polyhedra.at_most(rows, np.where(rows.any(axis=2), self.extents(rows).hi, np.inf), self.box)

    def area(self) -> float:
        import shapely

        whole = self.box.hull_along(0)
        if not len(self) or not (whole.width > 0).all():
            return 0.0
        shapes = shapely.convex_hull(shapely.linestrings((self.vertices - whole.mid) / whole.width))
        areas = shapely.area(shapes)
        for grid in _GRIDS:
            with suppress(shapely.errors.GEOSException):
                area = shapely.union_all(shapes[areas > 0], grid_size=grid).area
                if areas.max() - _AREA_ERROR <= area <= areas.sum() + _AREA_ERROR:
                    return float(area * whole.width.prod())
        raise LimitError("the cells of this set overlap too finely to measure. Use polytopes() and measure those.")


def _telling_normals(edges: Array, most_sides: int) -> Array:
    """Unit normals in order of angle: the axes, and the edges whose loss would add the most area."""
    count = len(edges)
    angle = np.mod(np.arctan2(-edges[..., 0], edges[..., 1]), 2 * np.pi)
    length = np.hypot(edges[..., 0], edges[..., 1])
    quarter = angle / (np.pi / 2)
    on_axis = np.abs(quarter - np.round(quarter)) < 2 * _LEAST_TURN
    angle = np.where((length > _LEAST_EDGE) & ~on_axis, angle, 2 * np.pi)
    angle = np.hstack([np.tile(np.arange(4) * (np.pi / 2), (count, 1)), angle])
    length = np.hstack([np.full((count, 4), np.inf), length])
    while True:
        order = np.argsort(angle, axis=1)[:, : (angle < 2 * np.pi).sum(axis=1).max()]
        angle, length = np.take_along_axis(angle, order, 1), np.take_along_axis(length, order, 1)
        real = angle < 2 * np.pi
        after = np.diff(angle, axis=1, append=2 * np.pi)
        before = np.roll(after, 1, axis=1)
        gain = length / np.maximum(np.sin(before + after), NONZERO)
        loss = np.where(real & (length < np.inf), length * gain * np.sin(before) * np.sin(after), np.inf)
        repeated = real & (length < np.inf) & (before < _LEAST_TURN)
        surplus = real.sum(axis=1, keepdims=True) - most_sides
        rank = loss.argsort(axis=1, kind="stable").argsort(axis=1)
        # Neighbours are never dropped together, as each loss assumes that the other side stays.
        lowest = (rank < np.roll(rank, 1, axis=1)) & (rank < np.roll(rank, -1, axis=1))
        drop = repeated if repeated.any() else (loss < np.inf) & lowest & (rank < surplus)
        if not drop.any():
            break
        to_next, to_previous = (np.where(drop, np.minimum(gain * np.sin(turn), 4.0), 0.0) for turn in (before, after))
        to_previous = np.where(repeated, length, to_previous)
        length = length + np.roll(to_next, 1, axis=1) + np.roll(to_previous, -1, axis=1)
        angle = np.where(drop, 2 * np.pi, angle)
    normals = np.stack([np.cos(angle), np.sin(angle)], 2)
    return np.where(np.abs(normals) < _OFF_AXIS, 0.0, normals)


def _corners(normals: Array, offsets: Array) -> tuple[Array, Array]:
    """Where neighbouring lines meet, and how far any corner falls short of either of its lines.

    Turns are at most a right angle, so moving each corner out by twice that much puts it beyond both
    lines. Such a ring winds around everything within all the lines.
    """
    following, next_offsets = np.roll(normals, -1, axis=1), np.roll(offsets, -1, axis=1)
    along = normals[..., ::-1] * [-1, 1]
    turn = (along * following).sum(-1)
    real = turn > _LEAST_TURN / 4  # padding repeats the first normal
    travel = (next_offsets - offsets * (normals * following).sum(-1)) / np.where(real, turn, 1.0)
    corners = normals * offsets[..., None] + along * travel[..., None]
    corners = np.where(real[..., None], corners, corners[:, :1])
    short = np.maximum(offsets - (normals * corners).sum(-1), next_offsets - (following * corners).sum(-1))
    size = np.abs(corners).sum(-1) + np.maximum(np.abs(offsets), np.abs(next_offsets))
    return corners, np.maximum(short + rounding(size, 3), TINY).max(axis=1)
