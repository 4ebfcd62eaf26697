"""Projections, intersections and unions. All are exact, and worked out only when a query needs it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.assumptions import assumptions_of
from pwa_reach.errors import LimitError
from pwa_reach.geometry.cells import Cells
from pwa_reach.sets.membership import Parts, check_count, parts_enclose, with_seams
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import AxisBox, CellUnion
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, form_of_union
from pwa_reach.solvers.polyhedra import Polyhedra

_DEEPEST = 100  # derivations; each takes a few frames of Python's stack
_FEW_POINTS = 200  # an exact LP for each is safer than listing the facets of an unbounded projection
_SMALL_DEPTH, _SMALL_COUNT = 4, 10_000  # derivations and cells of a set whose box is quickly found
_FEW_PARTS = 50  # of a union that is quickly listed


class Projection(Representation):
    def __init__(self, source: Representation, dims: Array) -> None:
        self.source, self.dims = _shallow(source), frozen(dims, int)
        self.dim, self.depth, self.assumptions = len(dims), self.source.depth + 1, source.assumptions
        self.covered = source.covered

    @property
    def worth_listing(self) -> bool:
        return self.source.listable

    @property
    def bounded(self) -> bool:
        return self.source.bounded or self.cells.bounded

    def list_cells(self) -> Cells:
        return self.source.cells.project(self.dims)

    @cached_property
    def exact_cells(self) -> Cells | None:
        exact = self.source.exact_cells
        return None if exact is None else exact.showing(self.dims)

    def encloses(self, box: Interval) -> bool:
        return self.listable and super().encloses(box)  # its form may be rounded outward

    def build_form(self) -> MixedIntegerForm:
        if not self.source.bounded:
            return super().build_form()
        return self.source.form.project(self.dims)

    def contains(self, points: Array) -> Array:
        if self.source.bounded or len(points) > _FEW_POINTS:
            return super().contains(points)
        return self.source.cells.showing(self.dims).contains(points)

    def supports(self, directions: Array) -> Array:
        return self.source.supports(directions @ np.eye(self.source.dim)[self.dims])

    @property
    def is_small(self) -> bool:
        return self.source.is_small

    @cached_property
    def loose_box(self) -> Interval:
        return self.source.quick_box[self.dims]

    def description(self) -> str:
        return f"Set in {self.dim} dimension(s)"


class Intersection(Representation):
    """The points of ``source`` whose coordinates ``dims`` lie in ``other``."""

    def __init__(self, source: Representation, other: Representation, dims: Array) -> None:
        self.source, self.other, self.dims = _shallow(source), _shallow(other), frozen(dims, int)
        self.dim, self.depth = source.dim, max(self.source.depth, self.other.depth) + 1
        self.assumptions, self.covered = assumptions_of(source, other), source.covered or other.covered

    @cached_property
    def factors(self) -> list[tuple[Representation, Array]] | None:
        """If the set is a product of stored sets, each with its coordinates. Queries then take them one by one."""
        chain: list[tuple[Representation, Array]] = []
        source: Representation = self
        while isinstance(source, Intersection) and isinstance(source.other, CellUnion) and len(source.other.cells):
            chain, source = [(source.other, source.dims), *chain], source.source
        if len(chain) < 2 or not isinstance(source, AxisBox):
            return None
        boxes = ((part.cells.boxes, source.box[dims]) for part, dims in chain)
        within = all(((inner.lo >= outer.lo) & (inner.hi <= outer.hi)).all() for inner, outer in boxes)
        return chain if within and sorted(np.concatenate([dims for _, dims in chain])) == [*range(self.dim)] else None

    def supports(self, directions: Array) -> Array:
        if self.factors is None:
            return super().supports(directions)
        parts = np.array([part.supports(directions[:, dims]) for part, dims in self.factors])
        parts[(parts > -np.inf) & ~np.array([directions[:, dims].any(axis=1) for _, dims in self.factors])] = 0.0
        total = np.where(np.count_nonzero(parts, axis=0) > 1, Interval(parts).sum(0).hi, parts.sum(axis=0))
        return np.where((parts == -np.inf).any(axis=0), -np.inf, total)

    @cached_property
    def cell_estimate(self) -> float:
        if self.factors is not None:
            return math.prod(len(part.cells) for part, _ in self.factors)
        if self.source.listable and self.other.listable:
            return self.source.cells.count_overlaps(self.other.cells, self.dims)
        return np.inf

    @property
    def bounded(self) -> bool:
        return self.source.bounded or self.other.bounded or self.cells.bounded

    def list_cells(self) -> Cells:
        return self.source.cells.intersect(self.other.cells, self.dims)

    @cached_property
    @quietly
    def exact_cells(self) -> Cells | None:
        ours, theirs = self.source.exact_cells, self.other.exact_cells
        if ours is self.source.cells and theirs is self.other.cells:
            return self.cells
        return None if ours is None or theirs is None else ours.intersect(theirs, self.dims)

    def encloses(self, box: Interval) -> bool:
        return self.source.encloses(box) and self.other.encloses(box[self.dims])

    def build_form(self) -> MixedIntegerForm:
        source, other, dims = self.source, self.other, self.dims
        if not source.bounded and not other.bounded:
            return super().build_form()
        if not source.bounded:  # then `dims` lists every coordinate
            return _form_within(source, other.form, np.argsort(dims)).intersect(other.form, dims)
        theirs = other.form if other.bounded else _form_within(other, source.form, dims)
        return source.form.intersect(theirs, dims)

    def contains(self, points: Array) -> Array:
        inside = self.source.contains(points)
        inside[inside] = self.other.contains(points[inside][:, self.dims])
        return inside

    def conditions(self) -> Parts:
        if not self.covered:
            return super().conditions()
        ours = self.source.conditions()
        theirs = [[entry.renumbered(self.dims) for entry in part] for part in self.other.conditions()]
        check_count(len(ours) * sum(map(len, theirs)) + len(theirs) * sum(map(len, ours)))
        return [first + second for first in ours for second in theirs]

    @cached_property
    def is_small(self) -> bool:
        both = self.depth <= _SMALL_DEPTH and self.source.is_small and self.other.is_small
        return both and self.cell_estimate <= _SMALL_COUNT

    @cached_property
    def loose_box(self) -> Interval:
        box = self.source.quick_box.rearranged(np.copy)
        box[self.dims] = box[self.dims].meet(self.other.quick_box)
        return box

    def description(self) -> str:
        return f"Set in {self.dim} dimension(s)"


class Union(Representation):
    """A union that keeps its parts, as they know more of themselves than their cells show."""

    covered = worth_listing = True

    def __init__(self, parts: Sequence[Representation]) -> None:
        nested = (part.parts if isinstance(part, Union) else [part] for part in parts)
        self.parts: tuple[Representation, ...] = tuple(_shallow(part) for group in nested for part in group)
        self.dim, self.depth = parts[0].dim, max(part.depth for part in self.parts) + 1
        self.assumptions = assumptions_of(*parts)

    def list_cells(self) -> Cells:
        return Cells(Polyhedra.join([part.cells.polyhedra for part in self.parts]), self.dim)

    @cached_property
    def exact_cells(self) -> Cells | None:
        if all(part.exact_cells is part.cells for part in self.parts):
            return self.cells
        exact = [cells.polyhedra for part in self.parts if (cells := part.exact_cells) is not None]
        return Cells(Polyhedra.join(exact), self.dim) if len(exact) == len(self.parts) else None

    def encloses(self, box: Interval) -> bool:
        near = [self.parts[index] for index in np.flatnonzero(~self._boxes.meet(box).empty.any(axis=1))]
        if any(part.encloses(box) for part in near):
            return True
        with suppress(LimitError):
            return len(near) > 1 and parts_enclose(Union(near).conditions(), box)
        return False

    def contains(self, points: Array) -> Array:
        inside = np.zeros(len(points), dtype=bool)
        for index, part in enumerate(self.parts):
            if (asked := self._boxes[index].holds(points) & ~inside).any():
                inside[asked] = part.contains(points[asked])
        return inside

    def shadow(self, dims: Array) -> Representation:
        return Union([projection(part, dims) for part in self.parts])

    def conditions(self) -> Parts:
        parts, owners, count = [], [], 0
        for index, own in enumerate([] if _is_empty(part) else part.conditions() for part in self.parts):
            parts += own
            owners += [index] * len(own)
            check_count(count := count + sum(map(len, own)))
        return with_seams(parts, self._boxes[np.array(owners, dtype=int)])

    def member_near(self, point: Array) -> Interval | None:
        holders = (self.parts[index] for index in np.flatnonzero(self._boxes.holds(point)))
        return next((member for part in holders if (member := part.member_near(point)) is not None), None)

    @cached_property
    def is_small(self) -> bool:
        return self.depth <= _SMALL_DEPTH and len(self.parts) <= _FEW_PARTS and all(p.is_small for p in self.parts)

    @cached_property
    def loose_box(self) -> Interval:
        return self._boxes.hull_along(0)

    def description(self) -> str:
        return f"Union of {len(self.parts)} part(s) in {self.dim} dimension(s)"

    @cached_property
    def _boxes(self) -> Interval:
        return Interval.join([part.cells.boxes.hull_along(0)[None] for part in self.parts])


def product(factors: Sequence[tuple[Representation, Array]], box: Interval) -> Representation:
    """The points whose coordinates lie in each factor. ``box`` must hold all their cells."""
    result: Representation = AxisBox(box)
    for part, dims in factors:
        result = Intersection(result, part, dims)
    return result


def projection(source: Representation, dims: Array) -> Representation:
    if (alike := source.shadow(dims)) is not None:
        return alike
    if isinstance(source, Projection):
        return projection(source.source, source.dims[dims])
    if not isinstance(source, Intersection) or source.factors is None:
        return Projection(source, dims)
    # The factors that are not shown only multiply the cells.
    shown = [(part, axes) for part, axes in source.factors if np.isin(axes, dims).any()]
    axes = np.concatenate([axes for _, axes in shown])
    places = np.split(np.arange(len(axes)), np.cumsum([part.dim for part, _ in shown])[:-1])
    box = Interval.join([part.cells.boxes.hull_along(0) for part, _ in shown])
    kept = shown[0][0] if len(shown) == 1 else product([(part, own) for (part, _), own in zip(shown, places)], box)
    return Projection(kept, (dims[:, None] == axes).argmax(axis=1))


def _is_empty(source: Representation) -> bool:
    return bool(source.supports(np.zeros((1, source.dim)))[0] < 0)


def _form_within(unbounded: Representation, partner: MixedIntegerForm, dims: Array) -> MixedIntegerForm:
    """The form of the part that ``partner`` can reach, since a choice among cells needs bounds on them."""
    polyhedra = unbounded.cells.polyhedra.with_box(slice(unbounded.dim), partner.box[partner.visible[dims]])
    return form_of_union(polyhedra[~polyhedra.box.empty.any(axis=1)], unbounded.dim)


def _shallow(source: Representation) -> Representation:
    """The same set, worked out once its derivation grows deep enough to strain recursion."""
    if source.depth >= _DEEPEST // 4 and not source.covered and source.listable:
        return CellUnion.of(source)
    if source.depth >= _DEEPEST:
        raise LimitError(f"this set is derived through more than {_DEEPEST} operations. Combine its constraints first.")
    return source
