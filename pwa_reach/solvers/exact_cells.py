"""Exact answers for the cells that floats cannot handle: unbounded ones, and those of extreme size."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Array, Interval, float_above
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.solvers.certificates import Certifier
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.tableau import Tableau, integer_rows, integers

SECONDS_PER_QUERY = 10.0  # about what a user waits for; then a looser bound is given, with a warning
ORDINARY = 1e6  # LP bounds in floats err by about 1e-12 of a cell's box: past this size, that shows
_SECONDS_TO_TIGHTEN = 3.0  # shorter, as the boxes are valid without it
ORDINARY_ROW = 1e100  # from here on, a row's products with an admitted box near overflow; likewise underflow
_FEW_CELLS, _FEW_VARIABLES, _FEW_ROWS = 16, 8, 100  # within these, exact arithmetic takes milliseconds
_MOST_ENTRIES = 1_000_000  # so that no single pivot overruns a deadline by much


def beyond_floats(polyhedra: Polyhedra) -> Array:
    """The cells that are unbounded, or so large that products overflow."""
    return np.asarray((polyhedra.box.magnitude > MAX_MAGNITUDE).any(axis=1))


def needs_exact(polyhedra: Polyhedra) -> Array:
    """The cells beyond floats; and those that are badly scaled, where they are few and small."""
    count, height, width = polyhedra.rows.shape
    if count > _FEW_CELLS or width > _FEW_VARIABLES or not 0 < height <= _FEW_ROWS:
        return beyond_floats(polyhedra)
    return np.asarray(_odd(polyhedra.box.magnitude, ORDINARY) | _odd(np.abs(polyhedra.rows).max(axis=2), ORDINARY_ROW))


def exact_supports(directions: Array, polyhedra: Polyhedra) -> Array:
    """Maxima (cells, directions), rounded up. Those that are not reached in time are inf."""
    bounds, deadline = np.full((len(polyhedra), len(directions)), np.inf), time.monotonic() + SECONDS_PER_QUERY
    try:
        for index in range(len(polyhedra)):
            cell = ExactCell(polyhedra[index], deadline)
            for which, direction in enumerate(directions):
                bounds[index, which] = cell.support(direction)
    except TimeoutError:
        warn_of_time()
    return bounds


def tightened(polyhedra: Polyhedra, chosen: Array) -> Polyhedra:
    """With the least boxes around those chosen cells that are bounded, and without those that are empty."""
    chosen = chosen & (polyhedra.rows.shape[1] > 0)
    if not chosen.any():
        return polyhedra
    box, deadline = polyhedra.box.rearranged(np.copy), time.monotonic() + _SECONDS_TO_TIGHTEN
    with suppress(TimeoutError):
        for index in np.flatnonzero(chosen):
            box[index] = ExactCell(polyhedra[index], deadline).extents(polyhedra.n_variables, only_bounded=True)
    return Polyhedra(polyhedra.rows, polyhedra.bounds, box)[~box.empty.any(axis=1)]


def warn_of_time() -> None:
    warn("a query ran out of time; its answer is a valid outer bound, but may be loose")


def inequalities(cell: Polyhedra) -> Array:
    """The rows ``[A | b]`` of one cell, box included. The first is ``0 <= 0``, so that there is one."""
    width, axes = cell.rows.shape[1], np.flatnonzero(np.isfinite(cell.box.lo) | np.isfinite(cell.box.hi))
    if (len(cell.rows) + len(axes)) * width > _MOST_ENTRIES:
        raise TimeoutError
    rows, ends = np.vstack([cell.rows, axes[:, None] == np.arange(width)]), Interval.join([cell.bounds, cell.box[axes]])
    table = np.vstack([np.zeros(width + 1), np.column_stack([rows, ends.hi]), -np.column_stack([rows, ends.lo])])
    return np.asarray(table[np.isfinite(table[:, -1])])


class ExactCell:
    """One cell, as ``polyhedra[index]``. Past the deadline it raises `TimeoutError`."""

    def __init__(self, cell: Polyhedra, deadline: float) -> None:
        # Variables that occur in no row stay out of the table.
        self._box, self._tied, self._deadline = cell.box, cell.rows.any(axis=0), deadline
        self._table = inequalities(Polyhedra(cell.rows[:, self._tied], cell.bounds, cell.box[self._tied]))
        self._certifier = Certifier(self._table, deadline) if self._tied.sum() > _FEW_VARIABLES else None
        self.empty = bool(cell.box.empty.any() or cell.bounds.empty.any()) or self._maximum(0 * self._table[0, :-1]) < 0

    @cached_property
    def _tableau(self) -> Tableau:
        return Tableau(integer_rows(self._table), self._deadline)

    def _maximum(self, direction: Array) -> Fraction | float:
        if self._certifier is not None and (bound := self._certifier.maximum(direction)) is not None:
            return bound
        if not direction.any():
            return -math.inf if self._tableau.empty else Fraction(0)
        objective, denominator = integers(direction.tolist())
        top = self._tableau.maximum(objective)
        return top / denominator if isinstance(top, Fraction) else top

    def support(self, direction: Array) -> float:
        """The maximum along ``direction``, rounded up; -inf if the cell is proved empty."""
        if time.monotonic() > self._deadline:
            raise TimeoutError
        if self.empty:
            return -math.inf
        loose = ~self._tied & (direction != 0)
        ends = np.where(direction > 0, self._box.hi, self._box.lo)[loose]
        if not np.isfinite(ends).all():
            return math.inf
        total = sum((Fraction(a) * Fraction(b) for a, b in zip(direction[loose].tolist(), ends.tolist())), Fraction(0))
        if direction[self._tied].any():
            top = self._maximum(direction[self._tied])
            if not isinstance(top, Fraction):
                return top
            total += top
        return float_above(total)

    def extents(self, count: int, *, only_bounded: bool = False) -> Interval:
        """The range of the first ``count`` variables. ``only_bounded`` stops narrowing at an infinite side."""
        ends = np.stack([self._box.hi[:count], -self._box.lo[:count]])
        for side, axis in np.ndindex(ends.shape):
            ends[side, axis] = self.support((np.arange(len(self._box.lo)) == axis) * (-1.0) ** side)
            if only_bounded and ends[side, axis] == np.inf:
                break
        return Interval(0.0 - ends[1], ends[0])


def _odd(sizes: Array, limit: float) -> Array:
    return np.asarray(((sizes > limit) | ((sizes > 0) & (sizes < 1 / limit))).any(axis=1))
