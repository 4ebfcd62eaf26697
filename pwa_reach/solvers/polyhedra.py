"""A batch of convex cells as plain arrays: ``v`` in ``box`` with ``rows @ v`` in ``bounds``."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import TINY, Array, Interval, rounding
from pwa_reach.arithmetic.range_tables import spread


@dataclass(frozen=True)
class Polyhedra:
    """Shapes: ``rows`` (cells, m, p), ``bounds`` (cells, m), ``box`` (cells, p). Bounds may be infinite."""

    rows: Array
    bounds: Interval
    box: Interval

    @staticmethod
    def of_boxes(box: Interval) -> Polyhedra:
        count, size = box.lo.shape
        return Polyhedra(np.zeros((count, 0, size)), Interval(np.zeros((count, 0))), box)

    @staticmethod
    def at_most(rows: Array, upper: Array, box: Interval) -> Polyhedra:
        return Polyhedra(rows, Interval(np.full(upper.shape, -np.inf), upper), box)

    @staticmethod
    def join(parts: Sequence[Polyhedra]) -> Polyhedra:
        height, width = (max(part.rows.shape[axis] for part in parts) for axis in (1, 2))
        parts = [part.padded(height, width) for part in parts]
        bounds, box = Interval.join([part.bounds for part in parts]), Interval.join([part.box for part in parts])
        return Polyhedra(np.concatenate([part.rows for part in parts]), bounds, box)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Polyhedra:
        return Polyhedra(self.rows[index], self.bounds[index], self.box[index])

    @property
    def n_variables(self) -> int:
        return int(self.rows.shape[2])

    def padded(self, height: int, width: int) -> Polyhedra:
        """With idle rows, and further variables fixed at zero."""
        if (height, width) == self.rows.shape[1:]:
            return self

        def grown(values: Array, *shape: int) -> Array:  # np.pad takes ten times as long
            result = np.zeros((len(values), *shape))
            result[tuple(map(slice, values.shape))] = values
            return result

        bounds, box = (
            self.bounds.rearranged(lambda ends: grown(ends, height)),
            self.box.rearranged(lambda ends: grown(ends, width)),
        )
        return Polyhedra(grown(self.rows, height, width), bounds, box)

    def with_rows(self, rows: Array, bounds: Interval) -> Polyhedra:
        return Polyhedra(np.concatenate([self.rows, rows], 1), Interval.join([self.bounds, bounds], 1), self.box)

    def compacted(self) -> Polyhedra:
        """With as few idle rows as the fullest cell allows."""
        idle = ~self.rows.any(axis=2) & (self.bounds.lo <= 0) & (self.bounds.hi >= 0)
        order = np.argsort(idle, axis=1, kind="stable")[:, : (~idle).sum(axis=1).max(initial=0)]
        return Polyhedra(*picked(self.rows, self.bounds, order), self.box)

    def with_box(self, columns: Any, box: Interval) -> Polyhedra:
        """Cut to ``box`` in these columns."""
        narrower = self.box.rearranged(np.copy)
        narrower[:, columns] = narrower[:, columns].meet(box)
        return Polyhedra(self.rows, self.bounds, narrower)

    def columns(self, order: Any) -> Polyhedra:
        return Polyhedra(self.rows[:, :, order], self.bounds, self.box[:, order])


def axis_supports(directions: Array, box: Interval) -> tuple[Array, Array]:
    """Which rows are zero or a signed unit vector, and for those the exact support of a finite box."""
    on_axis = (np.count_nonzero(directions, axis=1) <= 1) & np.isin(np.abs(directions).sum(axis=1), (0, 1))
    return on_axis, (directions * np.where(directions > 0, box.hi, box.lo)).sum(axis=1)


def dot_range(rows: Array, box: Interval) -> Interval:
    """Enclose ``rows @ v`` (cells, m) for ``v`` in ``box`` (cells, p); the whole line if that is unbounded."""
    mid, radius = box.mid_radius()
    if rows.shape[-1] == 2:  # a stack of tiny matrix products is slow
        (a, b), mid, radius = (rows[..., 0], rows[..., 1]), mid[..., None, :], radius[..., None, :]
        spread = radius + rounding(np.abs(mid) + radius, 6)
        return Interval.around(
            a * mid[..., 0] + b * mid[..., 1], np.abs(a) * spread[..., 0] + np.abs(b) * spread[..., 1] + TINY
        )
    sizes = np.abs(rows) @ np.stack([radius, np.abs(mid) + radius], -1)
    return Interval.around(
        (rows @ mid[..., None])[..., 0], sizes[..., 0] + rounding(sizes[..., 1], 2 * rows.shape[-1] + 2)
    )


def picked(rows: Array, bounds: Interval, order: Array) -> tuple[Array, Interval]:
    """The rows ``order`` (cells, k) of each cell, with their bounds."""
    ends = (np.take_along_axis(side, order, 1) for side in (bounds.lo, bounds.hi))
    return np.take_along_axis(rows, order[..., None], 1), Interval(*ends)


def packed(owner: Array, count: int, values: Array, fill: float = 0.0) -> Array:
    """Gather ``values`` into one padded row per owner, keeping their order."""
    order = np.argsort(owner, kind="stable")
    counts = np.bincount(owner, minlength=count)
    table = np.full((count, counts.max(initial=0), *values.shape[1:]), fill, dtype=float)
    table[spread(counts)] = values[order]
    return table
