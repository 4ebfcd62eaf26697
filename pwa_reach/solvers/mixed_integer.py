"""The mixed-integer form that every set has: sparse linear rows over bounded variables. Nothing here rounds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError
from pwa_reach.solvers.polyhedra import Polyhedra

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class MixedIntegerForm:
    """The points ``v[visible]`` for ``v`` in ``box`` with ``matrix @ v`` in ``bounds``.

    Each array in ``choices`` lists variables that are 0 or 1; a row already makes them sum to 1.
    They are ordered so that neighbours are close to each other.
    """

    matrix: csr_array
    bounds: Interval
    box: Interval
    visible: Array
    choices: tuple[Array, ...]

    def project(self, dims: Array) -> MixedIntegerForm:
        return replace(self, visible=self.visible[dims])

    def intersect(self, other: MixedIntegerForm, dims: Array) -> MixedIntegerForm:
        """Keep the points whose coordinates ``dims`` lie in ``other``."""
        builder = FormBuilder()
        ours, theirs = builder.include(self), builder.include(other)
        builder.add_rows([(ours[dims], 1.0), (theirs, -1.0)], 0.0, 0.0)
        form = builder.finish(ours)
        shared = form.box[ours[dims]].meet(form.box[theirs])
        if shared.empty.any():
            return empty_form(len(ours))
        form.box[ours[dims]] = form.box[theirs] = shared
        return form


class FormBuilder:
    def __init__(self) -> None:
        self._boxes: list[Interval] = []
        self._bounds = [Interval(np.zeros(0))]
        self._entries = [(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))]
        self._choices: list[Array] = []
        self._n_variables = self._n_rows = 0

    def add_variables(self, lower: Any, upper: Any) -> Array:
        """Indices in the shape of the bounds."""
        lower, upper = np.broadcast_arrays(lower, upper)
        self._boxes.append(Interval(lower.ravel(), upper.ravel()))
        self._n_variables += lower.size
        return np.arange(self._n_variables - lower.size, self._n_variables).reshape(lower.shape)

    def add_choice(self, count: int) -> Array:
        choice = self.add_variables(np.full(count, float(count == 1)), 1.0)
        self.add_row([(choice, 1.0)], 1.0, 1.0)
        if count > 1:
            self._choices.append(choice)
        return choice

    def add_row(self, terms: Sequence[tuple[Any, Any]], lower: float, upper: float) -> None:
        """One row: the sum of ``weights * variables`` over all the terms."""
        self.add_rows([(np.reshape(variables, (1, -1)), weights) for variables, weights in terms], lower, upper)

    def add_rows(self, terms: Sequence[tuple[Any, Any]], lower: Any, upper: Any) -> None:
        """One row per entry on the first axis of the variables; a second axis is summed over."""
        count = len(terms[0][0])
        for term in terms:
            variables, weights = np.broadcast_arrays(*term)
            rows = np.repeat(np.arange(count), variables.size // max(count, 1))
            self._entries.append((self._n_rows + rows, variables.ravel(), weights.ravel()))
        self._bounds.append(Interval(np.broadcast_to(lower, count), np.broadcast_to(upper, count)))
        self._n_rows += count

    def include(self, form: MixedIntegerForm) -> Array:
        """Copy a whole form in; returns its visible variables."""
        variables, entries = self.add_variables(form.box.lo, form.box.hi), form.matrix.tocoo()
        self._entries.append((self._n_rows + entries.row, variables[entries.col], entries.data))
        self._bounds.append(form.bounds)
        self._n_rows += len(form.bounds.lo)
        self._choices.extend(variables[choice] for choice in form.choices)
        return np.asarray(variables[form.visible])

    def include_if(self, form: MixedIntegerForm, switch: int) -> Array:
        """The same, with every bound times the binary ``switch``. Where that is 0, so are all the variables."""
        variables = self.add_variables(np.minimum(form.box.lo, 0.0), np.maximum(form.box.hi, 0.0))
        equal = form.bounds.lo == form.bounds.hi
        for ends, kept, limits in (
            (form.bounds.lo, equal, (0.0, 0.0)),
            (form.bounds.lo, ~equal, (0.0, np.inf)),
            (form.bounds.hi, ~equal, (-np.inf, 0.0)),
        ):
            rows = np.flatnonzero(kept & np.isfinite(ends))
            entries = form.matrix[rows].tocoo()
            self._entries.append((self._n_rows + entries.row, variables[entries.col], entries.data))
            self.add_rows([(np.full(len(rows), switch), -ends[rows])], *limits)
        for ends, limits in ((form.box.lo, (0.0, np.inf)), (form.box.hi, (-np.inf, 0.0))):
            columns = np.flatnonzero(ends)
            self.add_rows([(variables[columns], 1.0), (np.full(len(columns), switch), -ends[columns])], *limits)
        for choice in form.choices:
            self._choices.append(np.append(variables[choice], self.add_variables(np.zeros(1), 1.0)))
            self.add_row([(self._choices[-1], 1.0)], 1.0, 1.0)
        return np.asarray(variables[form.visible])

    def finish(self, visible: Array) -> MixedIntegerForm:
        from scipy.sparse import csr_array

        rows, columns, weights = map(np.concatenate, zip(*self._entries))
        used = weights != 0
        matrix = csr_array((weights[used], (rows[used], columns[used])), shape=(self._n_rows, self._n_variables))
        bounds, box = Interval.join(self._bounds), Interval.join(self._boxes)
        return MixedIntegerForm(matrix, bounds, box, visible, tuple(self._choices))


def empty_form(dim: int) -> MixedIntegerForm:
    builder = FormBuilder()
    point = builder.add_variables(np.zeros(dim), 0.0)
    builder.add_row([(point[:1], 1.0)], 1.0, 1.0)
    return builder.finish(point)


def form_of_union(polyhedra: Polyhedra, dim: int) -> MixedIntegerForm:
    """One copy of the variables per cell, switched on by its binary (Balas). No coefficient is rounded."""
    if not len(polyhedra):
        return empty_form(dim)
    builder = FormBuilder()
    if len(polyhedra) == 1:
        only = polyhedra[0]
        variables = builder.add_variables(only.box.lo, only.box.hi)
        builder.add_rows([(np.broadcast_to(variables, only.rows.shape), only.rows)], only.bounds.lo, only.bounds.hi)
        return builder.finish(variables[:dim])
    if not polyhedra.box.finite.all():
        raise InputError("a union of unbounded sets has no mixed-integer form. Intersect it with a finite box first.")
    whole = polyhedra.box.hull_along(0)
    point = builder.add_variables(whole.lo[:dim], whole.hi[:dim])
    copies = builder.add_variables(np.minimum(polyhedra.box.lo, 0.0), np.maximum(polyhedra.box.hi, 0.0))
    active = builder.add_choice(len(polyhedra))
    builder.add_rows([(point, -1.0), (copies[:, :dim].T, 1.0)], 0.0, 0.0)
    for side, limits in (("lo", (0.0, np.inf)), ("hi", (-np.inf, 0.0))):
        ends = getattr(polyhedra.bounds, side)
        cell, row = np.nonzero(np.isfinite(ends) & (polyhedra.rows.any(axis=2) | (ends != 0)))
        builder.add_rows([(copies[cell], polyhedra.rows[cell, row]), (active[cell], -ends[cell, row])], *limits)
        ends = getattr(polyhedra.box, side)
        cell, column = np.nonzero(ends)
        builder.add_rows([(copies[cell, column], 1.0), (active[cell], -ends[cell, column])], *limits)
    return builder.finish(point)


def union_of_forms(forms: Sequence[MixedIntegerForm], dim: int) -> MixedIntegerForm:
    """As `form_of_union`, for bounded forms. Each choice gains a last option, for when its form is not taken."""
    forms = [form for form in forms if not form.box.empty.any() and not form.bounds.empty.any()]
    if len(forms) < 2:
        return forms[0] if forms else empty_form(dim)
    builder = FormBuilder()
    whole = Interval.join([form.box[form.visible][None] for form in forms]).hull_along(0)
    point, active = builder.add_variables(whole.lo, whole.hi), builder.add_choice(len(forms))
    copies = [builder.include_if(form, switch) for form, switch in zip(forms, active)]
    builder.add_rows([(point, -1.0), (np.column_stack(copies), 1.0)], 0.0, 0.0)
    return builder.finish(point)
