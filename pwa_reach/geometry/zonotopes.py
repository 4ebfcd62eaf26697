"""Batches of constrained zonotopes of bounded size, each cut to a box: proved enclosures in any dimension."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import LEAST_WIDTH
from pwa_reach.geometry.cells import Cells
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range, picked
from pwa_reach.solvers.simplex import extents, maximise

# These steer the choice of an enclosure. Its proof rests on none of them.
_LEAST_SHARE, _LEAST_SCALE = 1e-3, 1e-290  # of a row's generators, and absolute: a flat row must not outweigh all
_ROUNDING = 1e-12  # relative: a smaller width, or loss from boxing a generator, is only rounding
_THIN = 1e-9  # relative: a thinner side or cut is lost in an LP's error
_MOST_KEPT_SIZES = 1024


@dataclass(frozen=True)
class Zonotopes:
    """The points ``centre + generators @ v`` for ``v`` in ``factors`` that also lie in ``box``."""

    centre: Array  # (cells, n)
    generators: Array  # (cells, n, p)
    factors: Polyhedra  # its rows are ordered from oldest to newest
    box: Interval  # (cells, n)

    @staticmethod
    def of_cells(cells: Cells) -> Zonotopes:
        shape = (len(cells), cells.dim, cells.polyhedra.n_variables)
        return Zonotopes(np.zeros(shape[:2]), np.broadcast_to(np.eye(*shape[1:]), shape), cells.polyhedra, cells.boxes)

    @staticmethod
    def of_boxes(box: Interval) -> Zonotopes:
        return Zonotopes.of_cells(Cells(Polyhedra.of_boxes(box), box.lo.shape[1]))

    @staticmethod
    def join(parts: Sequence[Zonotopes]) -> Zonotopes:
        factors = Polyhedra.join([part.factors for part in parts])
        generators = [_widened(part.generators, factors.n_variables) for part in parts]
        centre, box = np.concatenate([part.centre for part in parts]), Interval.join([part.box for part in parts])
        return Zonotopes(centre, np.concatenate(generators), factors, box)

    def __len__(self) -> int:
        return len(self.centre)

    def __getitem__(self, index: Any) -> Zonotopes:
        if not self.dim and not self.factors.n_variables and not self.factors.rows.shape[1]:
            return _points(len(self.centre[index]))
        return Zonotopes(self.centre[index], self.generators[index], self.factors[index], self.box[index])

    @property
    def dim(self) -> int:
        return int(self.centre.shape[1])

    @property
    def _axes(self) -> Array:
        return np.broadcast_to(np.eye(self.dim), (len(self), self.dim, self.dim))

    def cells(self) -> Cells:
        """The same cells over the variables ``(z, v)``. Nothing is rounded."""
        padding = np.zeros((*self.factors.rows.shape[:2], self.dim))
        own = np.concatenate([self._axes, -self.generators], 2)
        rows = np.concatenate([own, np.concatenate([padding, self.factors.rows], 2)], 1)
        bounds = Interval.join([Interval(self.centre), self.factors.bounds], 1)
        return Cells(Polyhedra(rows, bounds, Interval.join([self.box, self.factors.box], 1)), self.dim)

    def times(self, other: Zonotopes) -> Zonotopes:
        """The Cartesian product, cell by cell."""
        ours, theirs = self.factors, other.factors
        bounds, ranges = Interval.join([ours.bounds, theirs.bounds], 1), Interval.join([ours.box, theirs.box], 1)
        factors = Polyhedra(_block_diagonal(ours.rows, theirs.rows), bounds, ranges)
        centre, box = np.hstack([self.centre, other.centre]), Interval.join([self.box, other.box], 1)
        return Zonotopes(centre, _block_diagonal(self.generators, other.generators), factors, box)

    def extents(self, directions: Array) -> Interval:
        """Enclose the range of ``directions`` (cells, k, n) over each cell; reversed where it is proved empty."""
        along, base = self._in_factors(directions)
        inner = extents(along, self.factors) if self.factors.rows.shape[1] else dot_range(along, self.factors.box)
        return (inner + base).meet(dot_range(directions, self.box))

    def extreme_points(self, directions: Array) -> Array:
        """Unproved maximisers ``(cells, k, n)``."""
        factors = maximise(directions @ self.generators, self.factors).points
        return np.asarray(self.centre[:, None] + factors @ self.generators.transpose(0, 2, 1))

    def constrain(self, rows: Array, bounds: Interval) -> tuple[Zonotopes, Array]:
        """Keep ``rows @ z`` (cells, k, n) within ``bounds``. Also says which cells are left."""
        now = self.extents(rows)
        kept = np.flatnonzero(~now.meet(bounds).empty.any(axis=1))
        cutting = ((bounds.lo > now.lo) | (bounds.hi < now.hi))[kept]
        used = cutting.any(axis=0)
        if not used.any():
            return self[kept], kept
        rows = (rows[kept] * cutting[..., None])[:, used]
        bounds = bounds.meet(now)[kept].where(cutting, Interval(0.0))[:, used]
        cells, alive = self[kept].with_rows(rows, bounds).tightened()
        return cells, kept[alive]

    def with_rows(self, rows: Array, bounds: Interval) -> Zonotopes:
        along, base = self._in_factors(rows)
        return replace(self, factors=self.factors.with_rows(along, bounds - base))

    def tightened(self) -> tuple[Zonotopes, Array]:
        """With each box cut to its cell, and without the cells that are proved empty."""
        box = self.extents(self._axes).meet(self.box)
        alive: Array = np.asarray(~box.empty.any(axis=1))
        return replace(self, box=box)[alive], alive

    def mapped(self, matrix: Array, offset: Interval, spread: Array, box: Interval) -> Zonotopes:
        """Enclose ``matrix @ z + offset + spread @ [-1, 1]^s``, known to lie in ``box``. Factors become [-1, 1]."""
        mid, radius = self.factors.box.mid_radius()
        along, base = self._in_factors(matrix)
        centre, slack = (dot_range(along, Interval(mid)) + base + offset).mid_radius()
        generators = along * radius[:, None]
        slack = inflate(slack + rounding(np.abs(generators).sum(-1), 1), 2)
        generators = np.concatenate([generators, spread, slack[..., None] * np.eye(matrix.shape[1])], 2)
        rows = self.factors.rows * radius[:, None]
        shifted = self.factors.bounds - dot_range(self.factors.rows, Interval(mid))
        bounds = shifted.widen(rounding(np.abs(rows).sum(-1), 1))
        return _unit_cells(centre, generators, _widened(rows, generators.shape[2]), bounds, box)

    def reduced(self, most_rows: int, most_generators: int) -> Zonotopes:
        """An enclosure of bounded size."""
        cells = self.mapped(self._axes, Interval(0.0), self.generators[..., :0], self.box)
        rows, bounds = _active_rows(cells.factors)
        dim, count = self.dim, len(self)
        # Work on the zonotope of (z, rows @ v), whose lower part must lie in `bounds`.
        lifted = np.concatenate([cells.generators, rows], 1)
        centre = Interval(np.hstack([cells.centre, np.zeros(rows.shape[:2])]))
        while lifted.shape[1] > dim + most_rows:
            lifted, centre = _fold_row(lifted, centre, dim, bounds[:, 0])
            bounds = bounds[:, 1:]
        scale = np.hstack([self.box.width, bounds.width]) + _LEAST_SHARE * np.abs(lifted).sum(-1) + _LEAST_SCALE
        sizes = np.abs(lifted) / scale[..., None]
        # Girard's order: boxing a generator loses least where it is short or lies along an axis.
        loss = sizes.sum(axis=1) - np.where(sizes[:, dim:].any(axis=1), 0.0, sizes.max(axis=1))
        keep = min(most_generators - dim, int((loss > _ROUNDING).sum(axis=1).max(initial=0)))
        lifted = np.take_along_axis(lifted, np.argsort(-loss, axis=1)[:, None], 2)
        centre = centre.widen(inflate(np.abs(lifted[..., keep:]).sum(-1), lifted.shape[2]))
        mid, radius = centre[:, :dim].mid_radius()
        generators = np.concatenate([lifted[:, :dim, :keep], radius[..., None] * np.eye(dim)], 2)
        rows = np.concatenate([lifted[:, dim:, :keep], np.zeros((count, lifted.shape[1] - dim, dim))], 2)
        return _unit_cells(mid, generators, rows, bounds - centre[:, dim:], self.box)

    def hulls(self, groups: Array, most_rows: int) -> Zonotopes:
        """One cell around each group: a parallelotope along its principal axes, with corners cut off."""
        order = np.argsort(groups, kind="stable")
        cells, groups, dim = self[order], groups[order], self.dim
        starts = np.flatnonzero(np.diff(groups, prepend=-1))

        def over_groups(ranges: Interval) -> Interval:
            return Interval(np.minimum.reduceat(ranges.lo, starts), np.maximum.reduceat(ranges.hi, starts))

        box = over_groups(cells.box)
        scale = box.width + _ROUNDING * box.magnitude + LEAST_WIDTH
        across = np.eye(dim) / scale[..., None]  # rows that measure along the frame
        points = np.zeros((len(cells), 0, dim))
        for _ in range(2):
            points = np.concatenate([points, cells.extreme_points(np.concatenate([across, -across], 1)[groups])], 1)
            mean = np.add.reduceat(points.mean(axis=1), starts) / np.bincount(groups)[:, None]
            local = (points - mean[groups, None]) / scale[groups, None]
            axes = np.linalg.eigh(np.add.reduceat(local.transpose(0, 2, 1) @ local, starts))[1]
            across, frame = axes.transpose(0, 2, 1) / scale[:, None], axes * scale[..., None]
        sides = over_groups(cells.extents(across[groups]))
        ordered = sides.hull(Interval(sides.hi, sides.lo).where(sides.finite, Interval(0.0)))
        sides = ordered.where(sides.lo <= sides.hi, Interval(0.0))
        # z = frame (across z) + (I - frame across) z, and the last term is only rounding.
        error = rounding(np.abs(frame) @ np.abs(across) + np.eye(dim), dim + 1)
        residual = np.abs(np.eye(dim) - frame @ across) + error
        slack = inflate((residual @ box.magnitude[..., None])[..., 0], dim)
        generators = np.concatenate([frame, slack[..., None] * np.eye(dim)], 2)
        factors = Polyhedra.of_boxes(Interval.join([sides, Interval(-np.ones(slack.shape), np.ones(slack.shape))], 1))
        merged = Zonotopes(np.zeros(slack.shape), generators, factors, box)
        unit = across / (sides.width + _THIN)[..., None]
        first, second = np.triu_indices(min(dim, 5), 1)
        left, right = unit[:, ~first], unit[:, ~second]
        cuts = np.concatenate([np.eye(dim) / scale[..., None], left + right, left - right], 1)
        tight = over_groups(cells.extents(cuts[groups]))
        loose = dot_range(cuts @ generators, factors.box)
        best = np.argsort(tight.width / loose.width, axis=1)[:, :most_rows][:, ::-1]
        return merged.with_rows(*picked(cuts, tight, best))

    def _in_factors(self, directions: Array) -> tuple[Array, Interval]:
        """``directions @ z`` lies in ``along @ v + base``."""
        sizes = np.abs(directions) @ (np.abs(self.generators) @ self.factors.box.magnitude[..., None])
        error = rounding(sizes[..., 0], self.dim) + underflow(self.factors.box.magnitude)[:, None]
        return directions @ self.generators, dot_range(directions, Interval(self.centre)).widen(error)


@lru_cache(maxsize=_MOST_KEPT_SIZES)
def _points(count: int) -> Zonotopes:
    """Cells of no dimension, which stand for a step's missing parameters. They hold no numbers, so can be shared."""
    nothing = Interval(np.zeros((count, 0)))
    return Zonotopes(nothing.lo, np.zeros((count, 0, 0)), Polyhedra.of_boxes(nothing), nothing)


def _unit_cells(centre: Array, generators: Array, rows: Array, bounds: Interval, box: Interval) -> Zonotopes:
    ones = np.ones((len(centre), generators.shape[2]))
    return Zonotopes(centre, generators, Polyhedra(rows, bounds, Interval(-ones, ones)), box)


def _widened(array: Array, width: int) -> Array:
    return np.concatenate([array, np.zeros((*array.shape[:2], width - array.shape[2]))], 2)


def _block_diagonal(first: Array, second: Array) -> Array:
    result = np.zeros((len(first), first.shape[1] + second.shape[1], first.shape[2] + second.shape[2]))
    result[:, : first.shape[1], : first.shape[2]], result[:, first.shape[1] :, first.shape[2] :] = first, second
    return result


def _active_rows(factors: Polyhedra) -> tuple[Array, Interval]:
    """The rows that cut anything, moved to the end in their order, with finite bounds. The rest are zero."""
    free = dot_range(factors.rows, factors.box)
    margin = _THIN * free.width
    cutting = (factors.bounds.lo > free.lo + margin) | (factors.bounds.hi < free.hi - margin)
    active = cutting & factors.rows.any(axis=2)
    order = np.argsort(active, axis=1, kind="stable")[:, active.shape[1] - active.sum(axis=1).max(initial=0) :]
    bounds = factors.bounds.clip(free.lo, free.hi).where(active, Interval(0.0))
    return picked(factors.rows * active[..., None], bounds, order)


def _fold_row(lifted: Array, centre: Interval, row: int, bounds: Interval) -> tuple[Array, Interval]:
    """Absorb one constraint into the generators.

    It says ``a v = mid + radius * e`` for a new factor ``e``, so any multiple of ``mid + radius * e - a v``
    may be added. The Kalman gain is the multiple that leaves the generators shortest.
    """
    mid, radius = (bounds - centre[:, row]).mid_radius()
    constraint = np.column_stack([lifted[:, row], -radius])
    rest, centre = np.delete(lifted, row, 1), centre.rearranged(lambda ends: np.delete(ends, row, 1))
    rest = _widened(rest, constraint.shape[1])
    gain = (rest @ constraint[..., None]) / (constraint**2).sum(-1)[:, None, None]
    gain = np.nan_to_num(gain, posinf=0.0, neginf=0.0)
    change = gain * constraint[:, None]
    error = rounding((np.abs(rest) + np.abs(change)).sum(-1), 2)
    return rest - change, (centre + Interval(gain[..., 0]) * mid[:, None]).widen(error)
