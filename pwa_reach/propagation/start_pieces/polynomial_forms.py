"""Arithmetic on polynomials in a start piece's variables, with linear symbols for everything else.

Every symbol lies in [-1, 1]: a term of the basis, an input, or an error. What a node cannot express becomes a symbol
of its own, so errors that share a cause can cancel later.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.expressions.primitives import SQUARE, Primitive
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.secant_band import secant_band
from pwa_reach.propagation.start_pieces.basis import Basis

MOST_NODE_SYMBOLS = 200  # later nodes add their errors to a plain interval
_INVERSE_FACTORIALS = Interval.join([Interval.of(Fraction(1, n))[None, None, None] for n in (1, 2, 6)])
_MOSTLY_LINEAR = 0.7  # with this share of an operand in inputs and errors, a secant loses less than a square
_TRY_SECANT = 0.02  # a Taylor remainder of this share of the node's range may lose to a secant's band


@dataclass
class Forms:
    """Values that lie within ``rest`` of ``constant + terms @ symbols``, and in ``range``. Shape (values, pieces)."""

    constant: Array
    terms: Array
    rest: Array
    range: Interval

    @staticmethod
    def of_boxes(box: Interval, width: int) -> Forms:
        middle, radius = box.mid_radius()
        return Forms(middle, np.zeros((*middle.shape, width)), radius, box)

    @staticmethod
    def join(parts: Sequence[Forms]) -> Forms:
        """One below the other. Those with fewer symbols get zeros at the end."""
        width = max(part.terms.shape[2] for part in parts)
        return Forms(
            np.vstack([part.constant for part in parts]),
            np.vstack([part.padded(width).terms for part in parts]),
            np.vstack([part.rest for part in parts]),
            Interval.join([part.range for part in parts]),
        )

    def __getitem__(self, values: slice) -> Forms:
        return Forms(self.constant[values], self.terms[values], self.rest[values], self.range[values])

    def padded(self, width: int) -> Forms:
        zeros = np.zeros((*self.rest.shape, width - self.terms.shape[2]))
        return replace(self, terms=np.concatenate([self.terms, zeros], 2)) if zeros.shape[2] else self

    def named(self, values: slice = slice(None)) -> Forms:
        """With a new symbol in place of the rest of each of these values."""
        own = np.eye(len(self.rest))[:, values]
        terms = np.concatenate([self.terms, self.rest[..., None] * own[:, None]], 2)
        return Forms(self.constant, terms, self.rest * ~own.any(axis=1, keepdims=True), self.range)

    def plus(self, amounts: Interval) -> Forms:
        """Proved to hold these forms plus any numbers in ``amounts``."""
        constant, radius = (amounts + self.constant).mid_radius()
        return Forms(constant, self.terms, inflate(self.rest + radius, 1), self.range + amounts)


@dataclass(frozen=True)
class Evaluation:
    outputs: Forms  # with a further symbol for each node; meaningless for the pieces that are lost
    doubt: Array  # (pieces,): a slot that may be undefined, or -1
    lost: Array  # (pieces,): in doubt, or too large to enclose
    shares: Array  # (nodes, pieces, variables + 1): how much each variable, and then the inputs, move a node


class _Operand(NamedTuple):
    """``constant + terms @ symbols``, within ``rest``. ``sizes`` bounds the terms by degree, the rest with the last."""

    constant: Array
    terms: Array
    rest: Array
    sizes: Array

    @property
    def size(self) -> Array:
        return np.asarray(np.abs(self.constant) + self.sizes.sum(-1))


def evaluate(circuit: Circuit, inputs: Forms, basis: Basis, driven: int, named: int = MOST_NODE_SYMBOLS) -> Evaluation:
    """Proves forms for the outputs. The ``driven`` symbols after the products stand for the system's inputs.

    The errors of the first ``named`` nodes get symbols.
    """
    return _Evaluator(circuit, inputs, basis, driven, min(named, MOST_NODE_SYMBOLS)).run()


class _Evaluator:
    def __init__(self, circuit: Circuit, inputs: Forms, basis: Basis, driven: int, named: int) -> None:
        self.circuit, self.basis = circuit, basis
        self.driven = slice(basis.end, basis.end + driven)
        self.n, self.count, self.given = inputs.terms.shape
        self.nodes = min(circuit.n_slots - self.n, named)
        self.width = self.given + self.nodes
        constant, rest, lower, upper, self.sizes = np.zeros((5, circuit.n_slots, self.count))
        self.forms = Forms(constant, np.zeros((circuit.n_slots, self.count, self.width)), rest, Interval(lower, upper))
        constant[: self.n], rest[: self.n], self.forms.range[: self.n] = inputs.constant, inputs.rest, inputs.range
        self.forms.terms[: self.n, :, : self.given] = inputs.terms
        self.sizes[: self.n] = np.abs(inputs.constant) + np.abs(inputs.terms).sum(-1)
        self.doubt, self.lost = np.full(self.count, -1), np.zeros(self.count, dtype=bool)
        self.shares = np.zeros((self.nodes, self.count, basis.count + 1))
        self.by_degree = basis.by_degree(self.width)
        degrees = np.arange(1, basis.degree + 1)
        self.too_high = (degrees[:, None] + degrees > basis.degree) * 1.0

    def run(self) -> Evaluation:
        for stage in self.circuit.stages:
            operands, spans, shares = zip(*(self._argument(self._affine(form)) for form in stage.arguments))
            if stage.primitive is None:
                self._store(stage.slots, *self._product(*operands), spans[0] * spans[1], shares[0] + shares[1])
            else:
                t = self._within_domain(stage.slots, stage.primitive, spans[0])
                self._store(stage.slots, *self._unary(stage.primitive, operands[0], t), shares[0])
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

    def _argument(self, forms: Forms) -> tuple[_Operand, Interval, Array]:
        """Also its range, and the share in it of each variable and of the inputs."""
        operand = self._sized(forms.constant, forms.terms, forms.rest)
        span = forms.range.meet(Interval.around(forms.constant, inflate(operand.sizes.sum(-1), self.basis.degree)))
        driven = np.abs(forms.terms[..., self.driven]).sum(-1, keepdims=True)
        shares = np.concatenate([np.abs(forms.terms[..., : self.basis.count]), driven], -1)
        shares /= shares.sum(-1, keepdims=True) + NONZERO
        return operand, span.where(span.lo <= span.hi, forms.range), shares  # an empty piece may keep any range

    def _sized(self, constant: Array, terms: Array, rest: Array) -> _Operand:
        sizes = np.abs(terms) @ self.by_degree
        sizes[..., -1] += rest
        return _Operand(constant, terms, rest, inflate(sizes, self.width + 1))

    def _product(self, a: _Operand, b: _Operand) -> tuple[Array, Array, Array, Array]:
        """The constant, terms and error of the product, and its size. Pairs of too high a degree go to the error."""
        basis = self.basis
        pairs = a.terms.take(basis.left, 2) * b.terms.take(basis.right, 2)
        pairs += pairs if a is b else a.terms.take(basis.right, 2) * b.terms.take(basis.left, 2)
        products = (pairs.reshape(a.rest.size, len(basis.left)) @ basis.expansions).reshape(*a.rest.shape, -1)
        terms = a.constant[..., None] * b.terms + b.constant[..., None] * a.terms
        terms[..., : basis.end] += products[..., 1:]
        constant, size = a.constant * b.constant + products[..., 0], a.size * b.size
        too_high = self.too_high
        if a is b:  # the square of the last sum is not negative, so half of its bound goes to the constant
            too_high = too_high.copy()
            too_high[-1, -1] = 0.5
            constant += a.sizes[..., -1] ** 2 / 2
        error = ((a.sizes @ too_high) * b.sizes).sum(-1) + np.abs(a.constant) * b.rest + np.abs(b.constant) * a.rest
        return constant, terms, inflate(error + rounding(size, len(basis.left) + 8), 2 * basis.degree + 6), size

    def _unary(self, primitive: Primitive, a: _Operand, t: Interval) -> tuple[Array, Array, Array, Array, Interval]:
        """Put the operand into a polynomial that is proved to enclose the primitive on its range ``t``."""
        if primitive is SQUARE:
            return *self._product(a, a), t.square()
        shift = a.constant - t.mid
        powers = [self._sized(shift, a.terms, inflate(a.rest + rounding(np.abs(shift), 0), 1))]
        offset, coefficients, value = _polynomial(primitive, t, a.sizes[..., -1], a.sizes.sum(-1))
        while len(powers) < len(coefficients):
            powers.append(self._sized(*self._product(powers[-1], powers[0])[:3]))
        (constant, error), terms = offset.mid_radius(), np.zeros(a.terms.shape)
        size = np.abs(constant)
        for coefficient, power in zip(coefficients, powers):
            terms += coefficient[..., None] * power.terms
            constant, error = constant + coefficient * power.constant, error + np.abs(coefficient) * power.rest
            size = size + np.abs(coefficient) * power.size
        return constant, terms, inflate(error + rounding(size, 6), 8), size, value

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


def _polynomial(primitive: Primitive, t: Interval, last: Array, total: Array) -> tuple[Interval, list[Array], Interval]:
    """Proves that on ``t``, ``f`` lies in ``offset`` plus the coefficients times the powers of ``t - t.mid``.

    Also gives its range. The operand's size, and its part that can enter no product, only choose the polynomial.
    """
    linear = last > _MOSTLY_LINEAR * total
    if primitive.piecewise_affine or primitive.jumps or linear.all():
        slope, offset, value, _ = secant_band(primitive, t)
        return offset, [slope], value
    middle, radius = t.mid_radius()
    value, *derivatives = primitive.jet(Interval(np.stack([middle, t.lo]), np.stack([middle, t.hi])), 3)
    # Taylor's theorem: two derivatives at the middle, and the third anywhere in the range.
    jets = Interval.join([derivatives[0][:1], derivatives[1][:1], derivatives[2][1:]])
    coefficients, errors = (jets * _INVERSE_FACTORIALS).mid_radius()
    remainder = inflate(((errors[2] * radius + errors[1]) * radius + errors[0]) * radius, 6)
    offset, value = value[0].widen(remainder), value[1]
    error = remainder + (np.abs(coefficients[1]) + np.abs(coefficients[2]) * total) * last * total
    poor = linear | ~(error <= _TRY_SECANT * value.width)
    if poor.any():
        slope, band, _, _ = secant_band(primitive, t[poor])
        better = ~(band.width / 2 >= error[poor])
        poor[poor] = better
        offset[poor], coefficients[0, poor], coefficients[1:, poor] = band[better], slope[better], 0.0
    return offset, list(coefficients), value
