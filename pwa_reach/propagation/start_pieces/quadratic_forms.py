"""Arithmetic on quadratic forms in a start piece's variables, with linear symbols for everything else.

Every symbol lies in [-1, 1]: a variable ``v``, a product ``v w``, a square as ``2 v^2 - 1``, an input, an error.
What a node cannot express becomes a symbol of its own, so errors that share a cause can cancel later.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.expressions.primitives import SQUARE, Primitive
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.secant_band import secant_band

MOST_NODE_SYMBOLS = 200  # later nodes add their errors to a plain interval
_TRY_SECANT = 0.02  # a Taylor remainder of this share of the node's range may lose to a secant's band


@dataclass(frozen=True)
class Variables:
    """The first symbols: ``count`` variables, then the products of the first ``paired`` among them."""

    count: int
    paired: int

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """The two variables of each product, squares first."""
        first, second = np.triu_indices(self.paired, 1)
        return np.append(np.arange(self.paired), first), np.append(np.arange(self.paired), second)

    @cached_property
    def end(self) -> int:
        return self.count + len(self.pairs[0])


@dataclass
class Forms:
    """Values that lie within ``rest`` of ``constant + terms @ symbols``, and in ``range``. Shape (values, pieces)."""

    constant: Array
    terms: Array
    rest: Array
    range: Interval


@dataclass(frozen=True)
class Evaluation:
    outputs: Forms  # with a further symbol for each node; meaningless for the pieces that are lost
    doubt: Array  # (pieces,): a slot that may be undefined, or -1
    lost: Array  # (pieces,): in doubt, or too large to enclose
    shares: Array  # (nodes, pieces, variables + 1): how much each variable, and then the inputs, move a node


class _Operand(NamedTuple):
    forms: Forms
    paired: Array  # bounds on the terms in the paired variables,
    other: Array  # and on all the others with the rest
    shares: Array


def evaluate(circuit: Circuit, inputs: Forms, variables: Variables, driven: int) -> Evaluation:
    """Proves forms for the outputs. The ``driven`` symbols after the products stand for the system's inputs."""
    return _Evaluator(circuit, inputs, variables, driven).run()


class _Evaluator:
    def __init__(self, circuit: Circuit, inputs: Forms, variables: Variables, driven: int) -> None:
        self.circuit, self.variables = circuit, variables
        self.driven = slice(variables.end, variables.end + driven)
        self.n, self.count, self.given = inputs.terms.shape
        self.nodes = min(circuit.n_slots - self.n, MOST_NODE_SYMBOLS)
        self.width = self.given + self.nodes
        constant, rest, lower, upper, self.sizes = np.zeros((5, circuit.n_slots, self.count))
        self.forms = Forms(constant, np.zeros((circuit.n_slots, self.count, self.width)), rest, Interval(lower, upper))
        constant[: self.n], rest[: self.n], self.forms.range[: self.n] = inputs.constant, inputs.rest, inputs.range
        self.forms.terms[: self.n, :, : self.given] = inputs.terms
        self.sizes[: self.n] = np.abs(inputs.constant) + np.abs(inputs.terms).sum(-1)
        self.doubt, self.lost = np.full(self.count, -1), np.zeros(self.count, dtype=bool)
        self.shares = np.zeros((self.nodes, self.count, variables.count + 1))

    def run(self) -> Evaluation:
        for stage in self.circuit.stages:
            operands = [self._operand(self._affine(form)) for form in stage.arguments]
            if stage.primitive is None:
                self._product(stage.slots, *operands)
            else:
                self._unary(stage.slots, stage.primitive, operands[0])
        outputs = self._affine(self.circuit.outputs)
        return Evaluation(outputs, self.doubt, self.lost | (self.doubt >= 0), self.shares)

    def _affine(self, form: AffineMap) -> Forms:
        forms, columns = self.forms, form.columns
        if form.copies.all():
            return Forms(form(forms.constant), form(forms.terms), form(forms.rest), form.enclose(forms.range))
        rest = np.abs(form.matrix) @ forms.rest[columns] + form.error @ self.sizes[columns] + form.offset_error[:, None]
        terms = form.matrix @ forms.terms[columns].reshape(len(columns), self.count * self.width)
        return Forms(
            form(forms.constant),
            terms.reshape(len(terms), self.count, self.width),
            inflate(rest, 2 * len(columns) + self.width),
            form.enclose(forms.range),
        )

    def _operand(self, forms: Forms) -> _Operand:
        sizes, count, paired = np.abs(forms.terms), self.variables.count, self.variables.paired
        near = inflate(sizes[..., :paired].sum(-1), paired)
        other = inflate(sizes[..., paired:].sum(-1) + forms.rest, self.width + 1)
        span = forms.range.meet(Interval.around(forms.constant, inflate(near + other, 1)))
        forms.range = span.where(span.lo <= span.hi, forms.range)  # an empty piece may keep any range
        shares = np.concatenate([sizes[..., :count], sizes[..., self.driven].sum(-1, keepdims=True)], -1)
        return _Operand(forms, near, other, shares / (shares.sum(-1, keepdims=True) + NONZERO))

    def _products(self, left: Array, right: Array) -> Array:
        """The product of two sums of paired variables. The squares' coefficients also add to the constant."""
        first, second = self.variables.pairs
        products = left[..., first] * right[..., second] + left[..., second] * right[..., first]
        products[..., : self.variables.paired] /= 4  # a b v^2 = a b / 2 + (a b / 2) (2 v^2 - 1)
        return np.asarray(products)

    def _product(self, slots: Array, left: _Operand, right: _Operand) -> None:
        """All of the product is kept, except what an unpaired term gives with any other term."""
        a, b, paired = left.forms, right.forms, self.variables.paired
        products = self._products(a.terms, b.terms)
        terms = a.constant[..., None] * b.terms + b.constant[..., None] * a.terms
        terms[..., self.variables.count : self.variables.end] += products
        size = (np.abs(a.constant) + left.paired + left.other) * (np.abs(b.constant) + right.paired + right.other)
        error = left.paired * right.other + left.other * (right.paired + right.other)
        error += np.abs(a.constant) * b.rest + np.abs(b.constant) * a.rest + rounding(size, paired + 6)
        constant = a.constant * b.constant + products[..., :paired].sum(-1)
        self._store(slots, constant, terms, inflate(error, 8), size, a.range * b.range, left.shares + right.shares)

    def _unary(self, slots: Array, primitive: Primitive, operand: _Operand) -> None:
        """With ``f(t)`` in ``offset + slope d + bend d^2`` for ``d = t - middle``, put the operand in for ``t``."""
        a, paired, t = operand.forms, self.variables.paired, self._within_domain(slots, primitive, operand.forms.range)
        offset, slope, bend, value = _polynomial(primitive, t, operand.other * (2 * operand.paired + operand.other / 2))
        shift = a.constant - t.mid
        gain, products = slope + 2 * bend * shift, bend[..., None] * self._products(a.terms, a.terms)
        terms = gain[..., None] * a.terms
        terms[..., self.variables.count : self.variables.end] += products
        # The unpaired terms' square lies in [0, other^2], so half of that goes to the constant.
        half_square, (middle, radius) = operand.other**2 / 2, offset.mid_radius()
        constant = middle + (slope + bend * shift) * shift + products[..., :paired].sum(-1) + bend * half_square
        reach = np.abs(shift) + operand.paired + operand.other
        size = np.abs(middle) + (np.abs(slope) + np.abs(bend) * reach) * reach
        error = radius + np.abs(gain) * a.rest + np.abs(bend) * (2 * operand.paired * operand.other + half_square)
        self._store(
            slots, constant, terms, inflate(error + rounding(size, paired + 12), 8), size, value, operand.shares
        )

    def _within_domain(self, slots: Array, primitive: Primitive, t: Interval) -> Interval:
        self.lost |= ~t.finite.all(axis=0)
        t, domains = t.where(t.finite, Interval(0.0)), self.circuit.domains
        if domains is not None:
            return t.clip(domains.lo[slots, None], domains.hi[slots, None])
        doubtful = ~primitive.defined(t) & ~self.lost
        self.doubt = np.where((self.doubt < 0) & doubtful.any(axis=0), slots[doubtful.argmax(axis=0)], self.doubt)
        return t.clip(*primitive.limits)

    def _store(
        self, slots: Array, constant: Array, terms: Array, error: Array, size: Array, span: Interval, shares: Array
    ) -> None:
        """``size`` is at least the sum of the sizes of the constant and the terms, up to rounding."""
        middle, radius = span.mid_radius()
        flat = ~((error < radius) & (size <= MAX_MAGNITUDE))  # then the range alone says more
        if flat.any():
            lost = ~(span.magnitude <= MAX_MAGNITUDE)
            self.lost |= lost.any(axis=0)
            span, middle, radius = span.where(~lost, Interval(0.0)), *np.where(lost, 0.0, [middle, radius])
            constant, error, size = np.where(flat, [middle, radius, np.abs(middle)], [constant, error, size])
            terms[flat] = 0.0
        symbols = slots - self.n
        named = symbols < self.nodes
        terms[np.flatnonzero(named), :, self.given + symbols[named]] = error[named]
        self.shares[symbols[named]] = shares[named]
        forms = self.forms
        forms.constant[slots], forms.terms[slots], forms.range[slots] = constant, terms, span
        forms.rest[slots], self.sizes[slots] = error * ~named[:, None], size + error


def _polynomial(primitive: Primitive, t: Interval, cut_off: Array) -> tuple[Interval, Array, Array, Interval]:
    """Proves that on ``t``, ``f`` lies in ``offset + slope d + bend d^2``, and in the last result.

    ``cut_off`` is the error that a unit of ``bend`` will cost; it only decides between two enclosures.
    """
    middle, radius = t.mid_radius()
    if primitive is SQUARE:
        return Interval(middle).square(), 2 * middle, np.ones(middle.shape), t.square()
    if primitive.piecewise_affine:
        slope, offset, value, _ = secant_band(primitive, t)
        return offset, slope, np.zeros(middle.shape), value
    value, *derivatives = primitive.jet(Interval(np.stack([middle, t.lo]), np.stack([middle, t.hi])), 3)
    (first, first_error), (second, second_error) = (jet[0].mid_radius() for jet in derivatives[:2])
    third, third_error = derivatives[2][1].mid_radius()
    # Taylor's theorem, with d^3 within r^3 / 4 of 3 r^2 d / 4 (Chebyshev).
    tilt = third * radius * radius / 8
    remainder = ((np.abs(third) / 4 + third_error) * radius / 3 + second_error) * radius / 2 + first_error
    remainder = inflate((remainder + rounding(np.abs(first) + np.abs(tilt), 4)) * radius, 12)
    offset, slope, bend, value = value[0].widen(remainder), first + tilt, second / 2, value[1]
    poor = ~(remainder <= _TRY_SECANT * value.width)
    if poor.any():
        line, band, _, _ = secant_band(primitive, t[poor])
        better = ~(band.width / 2 >= (remainder + np.abs(bend) * cut_off)[poor])
        poor[poor] = better
        offset[poor], slope[poor], bend[poor] = band[better], line[better], 0.0
    return offset, slope, bend, value
