"""An expression arranged for arrays, as floats to search with and as enclosures to prove with.

Like operations of one depth are evaluated together. Values are stored as ``(slot, batch...)``.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from weakref import WeakKeyDictionary

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, TINY, WHOLE_LINE, Array, Interval
from pwa_reach.arithmetic.tolerances import HUGE
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.layers import Row
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.primitives import Primitive

STAGE_SIZE = 256  # keeps the dense blocks small when many operations read different slots
_LEAST_LAYER = 16  # like nodes, from which on a circuit may count as a network
_CHUNK_ENTRIES = 2_000_000  # slots times points at once: bounds the memory


class AffineMap:
    """Affine forms rounded to floats: ``matrix @ values[columns] + offset``.

    The coefficients' rounding and the product's together err by at most ``error @ |values| + offset_error``.
    With ``signed``, rounding never takes a sum whose terms are not negative below 0, where a root would be undefined.
    """

    def __init__(self, forms: Sequence[Affine], signed: bool = False) -> None:
        self._keeps_signs = signed
        columns = sorted(set[int]().union(*(form.terms for form in forms)))
        position = {slot: index for index, slot in enumerate(columns)}
        self.columns = np.array(columns, dtype=int)
        self.matrix = np.zeros((len(forms), len(columns)))
        for row, form in enumerate(forms):
            self.matrix[row, list(map(position.__getitem__, form.terms))] = _coefficients(form)
        self.offset = np.array([_rounded(form.constant) for form in forms])
        counts = np.array([len(form.terms) for form in forms])
        # Half an EPS for each term, the offset, the coefficient, and applying this bound; one to spare. A row's
        # coefficient is rounded once more, for its factor.
        relative = (counts + 4 + [isinstance(form, Row) for form in forms]) * (EPS / 2)
        self.copies = np.array([form.bare_slot is not None for form in forms], dtype=bool)
        relative[self.copies] = 0.0
        self.magnitudes = np.abs(self.matrix)
        self.error = self.magnitudes * relative[:, None]
        self.offset_error = np.abs(self.offset) * relative + np.where(self.copies, 0.0, TINY)
        self._sources = np.array([form.bare_slot for form in forms]) if self.copies.all() else None
        self._both_offsets = np.array([-self.offset, self.offset])[..., None]
        sides = (self.matrix > 0, self.matrix < 0)
        self._signed = np.hstack([self.matrix * side for side in sides])
        self._signed_error = np.hstack([self.error * side for side in sides])

    def __call__(self, values: Array) -> Array:
        if self._sources is not None:
            return np.asarray(values[self._sources])
        return np.asarray(self.matrix @ values[self.columns] + self.offset[:, None])

    def enclose(self, values: Interval, with_offset: bool = True) -> Interval:
        if self._sources is not None:
            return values[self._sources]
        shape = values.lo.shape[1:]
        size, count = len(self.columns), math.prod(shape)
        lo, hi = values.lo[self.columns].reshape(size, count), values.hi[self.columns].reshape(size, count)
        offset = self.offset[:, None] if with_offset else 0.0
        slack = self.offset_error[:, None] if with_offset else TINY
        ends = np.empty((2, 2 * size, count))  # for the negative, and for the form itself
        ends[0, :size], ends[0, size:], ends[1, :size], ends[1, size:] = -lo, -hi, hi, lo
        lower, upper = self._upper_bound(ends, self._both_offsets if with_offset else 0.0, slack)
        if self._keeps_signs:
            negative = (self.matrix > 0) @ ~(lo >= 0) | (self.matrix < 0) @ ~(hi <= 0) | (np.asarray(offset) < 0)
            lower = np.where(negative, lower, np.minimum(lower, 0.0))
        return Interval(-lower.reshape(len(lower), *shape), upper.reshape(len(upper), *shape))

    def _upper_bound(self, ends: Array, offset: Array | float, slack: Array | float) -> Array:
        infinite = np.isinf(ends)
        if infinite.any():
            bound = self._upper_bound(np.where(infinite, 0.0, ends), offset, slack)
            return np.where(np.abs(self._signed) @ infinite > 0, np.inf, bound)
        bound = self._signed @ ends + offset + (self._signed_error @ np.abs(ends) + slack)
        return np.where(bound > -np.inf, bound, np.inf)  # a partial sum that overflowed proves nothing


def _coefficients(form: Affine) -> Array | list[float]:
    if isinstance(form, Row):
        sizes = np.abs(weights := form.terms.floats * _rounded(form.terms.factor))
        if sizes.min() > 1 / HUGE and sizes.max() < HUGE:
            return weights
    return [_rounded(value) for value in form.terms.values()]


def _rounded(value: Fraction) -> float:
    """The nearest float, refusing the sizes where its relative error is not half an EPS."""
    if value and not -960 < value.numerator.bit_length() - value.denominator.bit_length() < 1000:
        raise LimitError("a coefficient in the function is beyond the range of floats. Rescale the function.")
    return float(value)


@dataclass(frozen=True)
class Stage:
    primitive: Primitive | None
    slots: Array
    arguments: tuple[AffineMap, ...]


class Circuit:
    """``domains``, if given, holds a proved range of each slot's argument; enclosures are cut to it."""

    def __init__(self, expression: Expression, domains: Interval | None = None) -> None:
        self.n_inputs = expression.n_inputs
        self.n_slots = expression.n_inputs + len(expression.operations)
        self.domains = domains
        self.branches = expression.first_jump is not None  # then a value may be undefined and yet play no part
        depths = [0] * self.n_inputs
        groups: dict[tuple[int, object], list[int]] = defaultdict(list)
        for slot, operation in expression.numbered():
            depths.append(1 + max(map(depths.__getitem__, operation.slots), default=0))
            groups[depths[slot], operation.primitive and operation.primitive.identity].append(slot)
        self.stages = []
        for _, group in sorted(groups.items(), key=lambda item: item[0][0]):
            for start in range(0, len(group), STAGE_SIZE):
                slots = group[start : start + STAGE_SIZE]
                operations = [expression.operation(slot) for slot in slots]
                signed = operations[0].primitive is not None and operations[0].primitive.limits[0] == 0
                maps = tuple(AffineMap(forms, signed) for forms in zip(*(op.arguments for op in operations)))
                self.stages.append(Stage(operations[0].primitive, np.array(slots), maps))
        self.outputs = AffineMap(expression.outputs)
        self._blocks: dict[AffineMap, dict[int, Array]] = {}
        self.has_layers = self._has_layers()

    def _has_layers(self) -> bool:
        """Whether it applies some function other than a power to many values, and sums many like nodes."""
        wide = [stage for stage in self.stages if len(stage.slots) >= _LEAST_LAYER]
        return any(stage.primitive is not None and stage.primitive.name != "power" for stage in wide) and any(
            np.count_nonzero(form.matrix[:, np.isin(form.columns, stage.slots)], axis=1).max(initial=0) >= _LEAST_LAYER
            for form in (self.outputs, *(form for stage in self.stages for form in stage.arguments))
            for stage in (wide if len(form.columns) >= _LEAST_LAYER else ())
        )

    def by_stage(self, form: AffineMap) -> dict[int, Array]:
        """The form's matrix in blocks: for each stage that it reads, a column for each of that stage's nodes."""
        if form not in self._blocks:
            blocks = {}
            for index, stage in enumerate(self.stages):
                if (own := np.isin(form.columns, stage.slots)).any():
                    blocks[index] = np.zeros((len(form.matrix), len(stage.slots)))
                    blocks[index][:, np.searchsorted(stage.slots, form.columns[own])] = form.matrix[:, own]
            self._blocks[form] = blocks  # only once it is whole, as threads share a circuit
        return self._blocks[form]

    def __call__(self, inputs: Array) -> Array:
        """Unproved float values: ``(n_inputs, N)`` in, ``(n_outputs, N)`` out."""
        chunk = max(_CHUNK_ENTRIES // self.n_slots, 1)
        if inputs.shape[1] > chunk:
            return np.hstack([self(inputs[:, start : start + chunk]) for start in range(0, inputs.shape[1], chunk)])
        return self._across_branches(inputs) if self.branches else self.outputs(self.slots(inputs))

    def _across_branches(self, inputs: Array) -> Array:
        """A value that is not finite spoils only what reads it, and a factor of zero hides it."""
        values, gaps = np.zeros((self.n_slots, inputs.shape[1])), np.zeros((self.n_slots, inputs.shape[1]), dtype=bool)

        def read(form: AffineMap) -> Array:
            return np.where((form.matrix != 0) @ gaps[form.columns], np.nan, form(values))

        def store(slots: Array, found: Array) -> None:
            gaps[slots] = ~np.isfinite(found)
            values[slots] = np.where(gaps[slots], 0.0, found)

        store(np.arange(self.n_inputs), inputs)
        for stage in self.stages:
            first, *second = map(read, stage.arguments)
            if stage.primitive is None:
                store(stage.slots, np.where((first == 0) | (second[0] == 0), 0.0, first * second[0]))
            else:
                store(stage.slots, np.where(np.isnan(first), np.nan, stage.primitive.evaluate(np.nan_to_num(first))))
        return read(self.outputs)

    def slots(self, inputs: Array) -> Array:
        """Unproved float values of every slot."""
        values = np.empty((self.n_slots, inputs.shape[1]))
        values[: self.n_inputs] = inputs
        for stage in self.stages:
            argument = stage.arguments[0](values)
            if stage.primitive is None:
                values[stage.slots] = argument * stage.arguments[1](values)
                continue
            if self.domains is not None:
                known = self.domains[stage.slots, None]
                argument = np.minimum(np.maximum(argument, known.lo), known.hi)
            values[stage.slots] = stage.primitive.evaluate(argument)
        return values

    def enclose(self, boxes: Interval, order: int = 0, directions: Array | None = None) -> list[Interval]:
        """Enclose the outputs over ``boxes`` ``(n_inputs, batch...)``, and up to two derivatives.

        Derivatives are along ``directions``, which broadcasts against ``boxes`` and defaults to ones.
        An output that rests on an argument not proved inside its primitive's domain is the whole line.
        """
        directions = np.ones(boxes.lo.shape) if directions is None else directions
        shapes = [boxes.lo.shape[1:], *[np.broadcast_shapes(boxes.lo.shape, directions.shape)[1:]] * order]
        jets = [Interval(np.zeros((self.n_slots, *shape)), np.zeros((self.n_slots, *shape))) for shape in shapes]
        for jet, start in zip(jets, (boxes, Interval(directions))):
            jet[: self.n_inputs] = start
        doubtful = np.zeros(shapes[0], dtype=bool)
        for stage in self.stages:
            left, *right = ([form.enclose(jet, k == 0) for k, jet in enumerate(jets)] for form in stage.arguments)
            if stage.primitive is None:
                results = _product_rule(left, right[0])
            else:
                if self.domains is None:
                    doubtful |= ~stage.primitive.defined(left[0]).all(axis=0)
                else:
                    known = self.domains[(stage.slots, *[None] * len(shapes[0]))]
                    left[0] = left[0].clip(known.lo, known.hi)
                results = _chain_rule(stage.primitive.jet(left[0], order), left)
            for jet, result in zip(jets, results):
                jet[stage.slots] = result
        outputs = [self.outputs.enclose(jet, k == 0) for k, jet in enumerate(jets)]
        return [output.where(~doubtful, WHOLE_LINE) for output in outputs] if doubtful.any() else outputs

    def enclose_gradient(self, boxes: Interval) -> tuple[Interval, Interval]:
        """Over ``boxes`` ``(n_inputs, N)``: the outputs ``(m, N)`` and their gradients ``(m, N, n_inputs)``."""
        value, gradient = self.enclose(boxes[..., None], 1, np.eye(self.n_inputs)[:, None, :])
        return value[..., 0], gradient


_CIRCUITS: WeakKeyDictionary[Expression, Circuit] = WeakKeyDictionary()


def circuit_of(expression: Expression) -> Circuit:
    """Built once, as that takes a while for a network. It is shared, so copy it before a change."""
    if (circuit := _CIRCUITS.get(expression)) is None:
        circuit = _CIRCUITS[expression] = Circuit(expression)
    return circuit


def _product_rule(a: list[Interval], b: list[Interval]) -> list[Interval]:
    results = [a[0] * b[0]]
    if len(a) > 1:
        results.append(a[1] * b[0] + a[0] * b[1])
    if len(a) > 2:
        results.append(a[2] * b[0] + 2 * (a[1] * b[1]) + a[0] * b[2])
    return results


def _chain_rule(outer: list[Interval], inner: list[Interval]) -> list[Interval]:
    results = [outer[0]]
    if len(inner) > 1:
        results.append(outer[1] * inner[1])
    if len(inner) > 2:
        results.append(outer[2] * inner[1].square() + outer[1] * inner[2])
    return results
