"""The sets that are held as they stand: unions of convex cells, mixed-integer sets, inequalities and boxes."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen, rounding
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.geometry.bounding import axis_bounds, boxed
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.enumeration import enumerate_cells
from pwa_reach.sets.membership import Parts, parts_enclose, row_conditions
from pwa_reach.sets.representation import Representation
from pwa_reach.solvers.exact_points import member_near
from pwa_reach.solvers.mixed_integer import MixedIntegerForm
from pwa_reach.solvers.polyhedra import Polyhedra

_CELLS_PER_PART = 600  # listing a part of a mixed-integer set takes an LP, and as long as this many stored cells
_SMALL_CELL = 4000  # entries times coordinates: the LPs for its box then take milliseconds
_SMALL_UNION = 20_000  # entries in all the cells


class CellUnion(Representation):
    """A union of convex cells, such as a reachable set or an estimate."""

    worth_listing = True

    def __init__(self, cells: Cells, assumptions: tuple[str, ...] = ()) -> None:
        self._stored, self.dim, self.assumptions = cells, cells.dim, assumptions

    @staticmethod
    def of(source: Representation) -> CellUnion:
        """The same set, worked out."""
        union = CellUnion(source.cells, source.assumptions)
        union.exact_cells = source.exact_cells
        return union

    @cached_property
    def exact_cells(self) -> Cells | None:
        return self._stored

    @staticmethod
    def empty(dim: int) -> CellUnion:
        return CellUnion(Cells(Polyhedra.of_boxes(Interval(np.zeros((0, dim)))), dim))

    def list_cells(self) -> Cells:
        return self._stored

    @property
    def is_small(self) -> bool:
        polyhedra = self._stored.polyhedra
        entries = (polyhedra.rows.shape[1] + 1) * polyhedra.n_variables
        return entries * self.dim <= _SMALL_CELL and entries * len(polyhedra) <= _SMALL_UNION and self.bounded

    @property
    def loose_box(self) -> Interval:
        return self._stored.boxes.hull_along(0)

    def description(self) -> str:
        return f"CellUnion of {len(self._stored)} convex cell(s) in {self.dim} dimension(s)"


class BoxedCells(Representation):
    """A union of convex cells that knows its ``box``, and is listed only for a query that needs more."""

    worth_listing = listable = bounded = True

    def supports(self, directions: Array) -> Array:
        along_axis = np.isin(np.abs(directions), (0, 1)).all(axis=1) & (np.count_nonzero(directions, axis=1) <= 1)
        ends = np.where(directions > 0, self.box.hi, np.where(directions < 0, -self.box.lo, 0.0))
        bounds = np.where(self.box.empty.any(), -np.inf, ends.sum(axis=1))
        if not along_axis.all():
            bounds[~along_axis] = self.cells.supports(directions[~along_axis])
        return bounds

    @property
    def loose_box(self) -> Interval:
        return self.box

    def description(self) -> str:
        return f"CellUnion of {self.cell_estimate} convex cell(s) in {self.dim} dimension(s)"


class MixedIntegerSet(Representation):
    """A set given by its mixed-integer form, such as a hybrid zonotope."""

    bounded = True

    def __init__(self, form: MixedIntegerForm) -> None:
        self._stored, self.dim = form, len(form.visible)

    @property
    def cell_estimate(self) -> float:
        choices = self._stored.choices
        return _CELLS_PER_PART * math.exp(min(sum(math.log(len(c)) for c in choices), 99)) if choices else 1.0

    def list_cells(self) -> Cells:
        return self.exact_cells.project(np.arange(self.dim))

    @cached_property
    def exact_cells(self) -> Cells:
        return enumerate_cells(self._stored)

    def build_form(self) -> MixedIntegerForm:
        return self._stored

    @property
    def loose_box(self) -> Interval:
        return self._stored.box[self._stored.visible]


class Inequalities(Representation):
    """The points with ``H z <= h``."""

    def __init__(self, H: Array, h: Array) -> None:
        self.H, self.h, self.dim = frozen(H), frozen(h), H.shape[1]

    def list_cells(self) -> Cells:
        return Cells(boxed(self.H, self.h), self.dim)

    @cached_property
    def exact_cells(self) -> Cells | None:
        """A row such as ``3 x <= 1`` became a rounded side of the cell's box, so it is stated again."""
        rounded = (np.count_nonzero(self.H, axis=1) == 1) & (np.abs(self.H).max(axis=1) != 1) & (self.h != 0)
        if not rounded.any() or not len(self.cells):
            return self.cells
        ends = Interval(np.full(rounded.sum(), -np.inf), self.h[rounded])
        return Cells(self.cells.polyhedra.with_rows(self.H[None, rounded], ends[None]), self.dim)

    def contains(self, points: Array) -> Array:
        """False only where a row is proved broken."""
        sizes = np.abs(points) @ np.abs(self.H).T
        inside = ~(points @ self.H.T - rounding(sizes, self.dim + 1) > self.h).any(axis=1)
        # Where the products overflow or underflow, floats prove nothing.
        lost = ~((sizes < np.inf) & ((sizes > UNSCALABLE) | (np.abs(self.h) > UNSCALABLE)))
        if lost.any():
            lost &= inside[:, None] & (((points != 0) @ (self.H != 0).T) | (self.h < 0))
            for point, row in np.argwhere(lost):
                value = sum(Fraction(a) * Fraction(b) for a, b in zip(points[point], self.H[row]))
                inside[point] &= value <= Fraction(self.h[row])
        return np.asarray(inside)

    def conditions(self) -> Parts:
        return [row_conditions(self.H, self.h)]

    def encloses(self, box: Interval) -> bool:
        return parts_enclose(self._parts, box)

    def member_near(self, point: Array) -> Interval | None:
        return member_near(self.H, self.h, point)

    @property
    def is_small(self) -> bool:
        return (self.H.size + self.dim) * self.dim <= _SMALL_CELL

    @property
    def loose_box(self) -> Interval:
        return axis_bounds(self.H, self.h)[0]

    def description(self) -> str:
        return f"Polytope of {len(self.h)} inequalities in {self.dim} dimension(s)"


class AxisBox(Representation):
    """A box keeps its bounds, and writes out its inequalities only when asked.

    Where an end that was given is no float, it lies between that of ``bounds`` and that of ``inner``.
    """

    def __init__(self, bounds: Interval, inner: Interval | None = None) -> None:
        self.box, self.dim, self.inner = bounds, len(bounds.lo), bounds if inner is None else inner
        self.covered = inner is not None

    @cached_property
    def inequalities(self) -> Inequalities:
        H, h = np.vstack([np.eye(self.dim), -np.eye(self.dim)]), np.append(self.box.hi, -self.box.lo)
        return Inequalities(H[np.isfinite(h)], h[np.isfinite(h)])

    def list_cells(self) -> Cells:
        return Cells(Polyhedra.of_boxes(self.box[None]), self.dim)

    def contains(self, points: Array) -> Array:
        return self.box.holds(points)

    def supports(self, directions: Array) -> Array:
        if directions.any():
            return super().supports(directions)
        return np.full(len(directions), -np.inf if self.box.empty.any() else 0.0)

    def shadow(self, dims: Array) -> Representation | None:
        return AxisBox(self.box[dims], self.inner[dims]) if self.covered else None

    def conditions(self) -> Parts:
        outer, inner = (np.append(ends.hi, -ends.lo) for ends in (self.box, self.inner))
        kept = np.isfinite(outer)
        return [row_conditions(self.inequalities.H, self.inequalities.h, outer[kept] - inner[kept])]

    def encloses(self, box: Interval) -> bool:
        return bool(self.inner.holds(box.lo) and self.inner.holds(box.hi))

    def member_near(self, point: Array) -> Interval | None:
        """The point, clipped to the ends that were given, lies in this box."""
        ends = Interval(np.minimum(point, self.inner.hi), np.maximum(point, self.inner.lo))
        return ends if self.box.holds(point) else None

    @property
    def is_small(self) -> bool:
        return self.dim**2 <= _SMALL_CELL
