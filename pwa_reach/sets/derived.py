"""Projections and intersections. Both are exact, and worked out only when a query needs it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, frozen
from pwa_reach.assumptions import assumptions_of
from pwa_reach.errors import LimitError
from pwa_reach.geometry.cells import Cells
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import CellUnion
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, form_of_union

_DEEPEST = 100  # derivations; each takes a few frames of Python's stack
_FEW_POINTS = 200  # an exact LP for each is safer than listing the facets of an unbounded projection


class Projection(Representation):
    def __init__(self, source: Representation, dims: Array) -> None:
        self.source, self.dims = _shallow(source), frozen(dims, int)
        self.dim, self.depth, self.assumptions = len(dims), self.source.depth + 1, source.assumptions

    @property
    def worth_listing(self) -> bool:
        return self.source.listable

    @property
    def bounded(self) -> bool:
        return self.source.bounded or self.cells.bounded

    def list_cells(self) -> Cells:
        return self.source.cells.project(self.dims)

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


class Intersection(Representation):
    """The points of ``source`` whose coordinates ``dims`` lie in ``other``."""

    def __init__(self, source: Representation, other: Representation, dims: Array) -> None:
        self.source, self.other, self.dims = _shallow(source), _shallow(other), frozen(dims, int)
        self.dim, self.depth = source.dim, max(self.source.depth, self.other.depth) + 1
        self.assumptions = assumptions_of(source, other)

    @cached_property
    def cell_estimate(self) -> float:
        if self.source.listable and self.other.listable:
            return self.source.cells.count_overlaps(self.other.cells, self.dims)
        return np.inf

    @property
    def bounded(self) -> bool:
        return self.source.bounded or self.other.bounded or self.cells.bounded

    def list_cells(self) -> Cells:
        return self.source.cells.intersect(self.other.cells, self.dims)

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


def _form_within(unbounded: Representation, partner: MixedIntegerForm, dims: Array) -> MixedIntegerForm:
    """The form of the part that ``partner`` can reach, since a choice among cells needs bounds on them."""
    polyhedra = unbounded.cells.polyhedra.with_box(slice(unbounded.dim), partner.box[partner.visible[dims]])
    return form_of_union(polyhedra[~polyhedra.box.empty.any(axis=1)], unbounded.dim)


def _shallow(source: Representation) -> Representation:
    """The same set, worked out once its derivation grows deep enough to strain recursion."""
    if source.depth >= _DEEPEST // 4 and source.listable:
        return CellUnion(source.cells, source.assumptions)
    if source.depth >= _DEEPEST:
        raise LimitError(f"this set is derived through more than {_DEEPEST} operations. Combine its constraints first.")
    return source
