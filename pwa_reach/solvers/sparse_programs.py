"""One large sparse LP over bounded variables, and the proof of every bound that is drawn from it.

The variables are scaled to [-1, 1] and the rows to a sum of sizes of at most one, so that the rounding in a proof
is relative to the widths, however far the set lies from the origin.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, TINY, Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import UNSCALABLE

_COEFFICIENT_ROUNDINGS = 3  # how often a given coefficient may have been rounded
_BEYOND_REACH = 2.0  # no scaled row gets this far, so farther bounds are cut to it
_LEAST_WEIGHT = 1e-9  # a row says nothing of a variable with less weight in it
_SETTLED = 0.02  # a sweep that shrinks no range by this share is the last


@dataclass(frozen=True)
class SparseProgram:
    """The points ``centre + radius * s`` with ``s`` in [-1, 1] and ``matrix @ s`` in ``bounds``."""

    row: Array
    column: Array
    weight: Array
    bounds: Interval
    centre: Array
    radius: Array
    row_scale: Array  # what each given row was multiplied by

    @staticmethod
    def enclosing(row: Array, column: Array, value: Array, bounds: Interval, box: Interval) -> SparseProgram:
        """Proved to hold every ``v`` in ``box`` whose rows, given entry by entry, lie in ``bounds``.

        The true coefficients may differ from ``value`` by a few roundings. A row that overflows, or that reads an
        unbounded variable, is left idle; such a variable is fixed at zero, and means nothing.
        """
        count, finite = len(bounds.lo), box.finite
        centre, radius = box.where(finite, Interval(0.0)).mid_radius()
        radius = np.where(finite & (box.lo < box.hi), radius, 0.0)
        sizes = np.abs(centre) + radius
        weight = value * radius[column]
        size = np.bincount(row, np.where(finite[column], np.abs(value) * sizes[column], np.inf), count)
        error = rounding(size, np.bincount(row, minlength=count) + _COEFFICIENT_ROUNDINGS) + underflow(sizes)
        moved = (bounds - np.bincount(row, value * centre[column], count)).widen(error)
        reach = np.maximum(np.bincount(row, np.abs(weight), count) + error, UNSCALABLE)
        usable = reach < 1 / UNSCALABLE
        scale = np.where(usable, np.ldexp(1.0, -np.frexp(reach)[1]), 0.0)  # powers of two, which round nothing
        scaled = Interval(moved.lo * scale - TINY, moved.hi * scale + TINY).where(usable, Interval(-np.inf, np.inf))
        kept = usable[row] & (weight != 0)
        row, column, weight = row[kept], column[kept], weight[kept]
        bounds = scaled.clip(-_BEYOND_REACH, _BEYOND_REACH)
        return SparseProgram(row, column, weight * scale[row], bounds, centre, radius, scale)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_scale), len(self.centre)

    @cached_property
    def matrix(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.weight, (self.row, self.column)), self.shape)

    @cached_property
    def reach(self) -> Array:
        """A bound on the size of each row over the box."""
        return np.asarray(inflate(np.bincount(self.row, np.abs(self.weight), self.shape[0]), self.shape[1]))

    def unscaled(self, ranges: Interval, columns: Any = slice(None)) -> Interval:
        """Ranges of ``s`` as ranges of the given variables."""
        radius: Array = self.radius[columns]
        return ranges * radius + Interval(self.centre[columns])

    def upper_bounds(self, objectives: Array, multipliers: Array) -> Array:
        """Proves bounds on ``objectives @ s``, one for each row of any ``multipliers``.

        ``c s = y (A s) + (c - y A) s``: the rows bound the first term, and ``|s| <= 1`` the second.
        """
        by_rows = (multipliers * np.where(multipliers > 0, self.bounds.hi, self.bounds.lo)).sum(axis=1)
        by_box = np.abs(objectives - multipliers @ self.matrix).sum(axis=1)
        size = np.abs(objectives).sum(axis=1) + (_BEYOND_REACH + 1) * np.abs(multipliers).sum(axis=1)
        total = by_rows + by_box + rounding(size, sum(self.shape) + 2)
        return np.where(np.isfinite(total), total, np.inf)

    def refutes(self, ray: Array) -> bool:
        """Whether ``ray`` or its opposite proves that there is no point."""
        return bool((self.upper_bounds(np.zeros((2, self.shape[1])), np.stack([ray, -ray])) < 0).any())

    def swept(self, most_sweeps: int) -> Interval | None:
        """Proves ranges of ``s`` from one row at a time, again and again. None if there is no point."""
        count, width = self.shape
        row, column, weight = self.row, self.column, self.weight
        sizes, rising = np.abs(weight), weight > 0
        inverse = np.where(sizes > _LEAST_WEIGHT, inflate(1 / sizes, 2), np.inf)
        error = rounding(_BEYOND_REACH + 2.0, np.bincount(row, minlength=count) + 2)
        lower, upper = np.full(width, -1.0), np.ones(width)
        for _ in range(most_sweeps):
            low, high = lower[column], upper[column]
            at_low, at_high = weight * low, weight * high
            # How far each row may rise from its least value, and fall from its greatest: no term can do more.
            rise = self.bounds.hi - np.bincount(row, np.minimum(at_low, at_high), count) + error
            fall = np.bincount(row, np.maximum(at_low, at_high), count) - self.bounds.lo + error
            if (rise < 0).any() or (fall < 0).any():
                return None
            rise, fall, before = rise[row], fall[row], upper - lower
            np.fmin.at(upper, column, low + np.where(rising, rise, fall) * inverse + 2 * EPS)
            np.fmax.at(lower, column, high - np.where(rising, fall, rise) * inverse - 2 * EPS)
            if (lower > upper).any():
                return None
            if (upper - lower >= (1 - _SETTLED) * before).all():
                break
        return Interval(lower, upper)
