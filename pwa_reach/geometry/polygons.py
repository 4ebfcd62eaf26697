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

from pwa_reach.arithmetic.intervals import EPS, TINY, Array, Interval, inflate, rounding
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
        if isinstance(index, np.ndarray) and index.ndim == 1:  # `take` is several times quicker than indexing
            index = np.flatnonzero(index) if index.dtype == bool else index
            limits = Interval(self.limits.lo.take(index, 0), self.limits.hi.take(index, 0))
            return Polygons(self.vertices.take(index, 0), self.slack.take(index, 0), limits)
        return Polygons(self.vertices[index], self.slack[index], self.limits[index])

    @cached_property
    def box(self) -> Interval:
        return self._ring_box.widen(self.slack).meet(self.limits)

    @cached_property
    def _ring_box(self) -> Interval:
        return Interval(self._coordinates.min(axis=1).T, self._coordinates.max(axis=1).T)

    @cached_property
    def _margin(self) -> Array:
        """The slack, and what a product with a vertex may round by."""
        return np.asarray(self.slack + rounding(self._ring_box.magnitude, 4))

    @cached_property
    def _coordinates(self) -> Array:
        """(2, k, cells): NumPy reduces a short axis quickly only if a long one comes last."""
        return np.ascontiguousarray(self.vertices.T)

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
        (x, y), (along_x, along_y) = self._coordinates[:, :, None], np.ascontiguousarray(directions.T)
        values = x * along_x
        values += y * along_y
        error = inflate(np.abs(along_x) * self._margin[:, 0] + np.abs(along_y) * self._margin[:, 1], 2)
        return Interval(values.min(axis=0), values.max(axis=0)).widen(error).T

    def constrain(self, rows: Array, bounds: Interval) -> tuple[Polygons, Array]:
        """Keep ``rows @ z`` (cells, k, 2) within ``bounds``. Also says which cells are left."""
        cells, kept = self, np.arange(len(self))
        for row in range(rows.shape[1]):
            cells, alive = cells._clip(rows[kept, row], bounds[kept, row])
            kept = kept[alive]
        return cells, kept

    def _clip(self, normal: Array, bounds: Interval) -> tuple[Polygons, Array]:
        """Enclose the parts with ``normal @ z`` in ``bounds``. A cell is dropped only if it is proved to have none."""
        size, x, y = self._ring_box.magnitude, *self._coordinates
        reach = np.abs(normal) * self._margin
        bounds = bounds.widen(inflate(reach[:, 0] + reach[:, 1], 2))
        heights = x * normal[:, 0] + y * normal[:, 1]
        highest, lowest = heights.max(axis=0), heights.min(axis=0)
        alive = ~((lowest > bounds.hi) | (highest < bounds.lo) | bounds.empty)
        cut = (highest > bounds.hi) | (lowest < bounds.lo)
        if not (cut & alive).any():
            return (self if alive.all() else self[alive]), alive
        ring = np.ascontiguousarray(self.vertices[alive]).view(complex)[..., 0]  # as complex numbers, to move as one
        heights, bounds, after = heights.T[alive], bounds[alive, None], np.arange(1 - len(x), 1)
        side = (heights > bounds.hi).view(np.int8) - (heights < bounds.lo).view(np.int8)
        following, next_side = ring[:, after], side[:, after]
        # Each edge gives its start if that is inside, then where it enters the slab, then where it leaves.
        wanted = np.empty((*ring.shape, 3), dtype=bool)
        wanted[..., 0], crosses = (side == 0) & (ring != following), side != next_side
        wanted[..., 1], wanted[..., 2] = crosses & (side != 0), crosses & (next_side != 0)
        wanted[:, 0, 0] |= ~wanted.reshape(len(ring), -1).any(axis=1)  # a single point
        edge, kind = np.divmod(np.flatnonzero(wanted), 3)
        points, cell = ring.ravel()[edge], edge // len(x)
        crossing = np.flatnonzero(kind)
        edge, owner = edge[crossing], cell[crossing]
        upper = np.where(kind[crossing] == 1, side.ravel()[edge], next_side.ravel()[edge]) > 0
        level, start = np.where(upper, bounds.hi[owner, 0], bounds.lo[owner, 0]), heights.ravel()[edge]
        share = (start - level) / (start - heights[owner, after[edge % len(x)]])
        points[crossing] += share * (following.ravel()[edge] - points[crossing])
        counts = np.bincount(cell, minlength=len(ring))
        rank = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
        vertices = points[(np.cumsum(counts) - counts)[:, None] + rank].view(float).reshape(len(ring), -1, 2)
        slack = np.where(cut[:, None], inflate(self.slack + 8 * EPS * size, 2), self.slack)
        return Polygons(vertices, slack[alive], self.limits[alive]), alive

    def hulls(self, groups: Array, most_sides: int) -> Polygons:
        """One polygon around each group of cells; ``groups`` numbers them from 0 without gaps."""
        gathered = PolygonGroups.of(self, groups)
        hulls = Polygons.circumscribe(gathered.edges, lambda normals: gathered.extents(normals).hi, most_sides)
        return Polygons(hulls.vertices, hulls.slack, gathered.box)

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


@dataclass(frozen=True)
class PolygonGroups:
    """The convex hull of each group of cells, known by its proved `extents` and an unproved outline."""

    cells: Polygons  # in the order of their groups
    groups: Array
    starts: Array  # each group's first cell
    outlines: Array  # (groups, k, 2), anticlockwise and padded by repeats

    @staticmethod
    def of(cells: Polygons, groups: Array) -> PolygonGroups:
        """``groups`` numbers them from 0 without gaps."""
        import shapely

        order = np.argsort(groups, kind="stable")
        cells, groups = cells[order], groups[order]
        starts = np.flatnonzero(np.diff(groups, prepend=-1))
        owners = np.repeat(groups, cells.vertices.shape[1])
        hulls = shapely.convex_hull(shapely.linestrings(cells.vertices.reshape(-1, 2), indices=owners))
        counts = np.asarray(shapely.get_num_coordinates(hulls))[:, None]
        last = counts.cumsum(axis=0) - 1  # Shapely's rings run clockwise
        outlines = shapely.get_coordinates(hulls)[last - np.minimum(np.arange(counts.max()), counts - 1)]
        return PolygonGroups(cells, groups, starts, outlines)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def edges(self) -> Array:
        return np.asarray(np.roll(self.outlines, -1, axis=1) - self.outlines)

    @cached_property
    def box(self) -> Interval:
        return self._over_groups(self.cells.box)

    def extents(self, directions: Array) -> Interval:
        """Enclose the range of ``directions`` (groups, k, 2) over each group."""
        return self._over_groups(self.cells.extents(directions[self.groups]))

    def _over_groups(self, ranges: Interval) -> Interval:
        return Interval(np.minimum.reduceat(ranges.lo, self.starts), np.maximum.reduceat(ranges.hi, self.starts))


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
