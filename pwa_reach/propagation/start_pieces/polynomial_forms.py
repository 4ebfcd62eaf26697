"""Arithmetic on polynomials in a start piece's variables, with linear symbols for everything else.

Every symbol lies in [-1, 1]: a term of the basis, an input, or an error.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit, Stage
from pwa_reach.expressions.primitives import SQUARE, Primitive
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.secant_band import secant_band
from pwa_reach.propagation.start_pieces.basis import Basis
from pwa_reach.unary.activation_bands import ACTIVATION_BANDS

_INVERSE_FACTORIALS = Interval.join([Interval.of(Fraction(1, n))[None, None, None] for n in (1, 2, 6)])
_MOSTLY_LINEAR = 0.7  # with this share of an operand in inputs and errors, a secant loses less than a square
_MOSTLY_CURVED = 0.7  # from this share of the nodes on, picking them out costs more than it saves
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

    @staticmethod
    def beside(parts: Sequence[Forms]) -> Forms:
        """The same values, for the pieces of one part after those of another."""
        arrays = ([part.constant, part.terms, part.rest] for part in parts)
        constant, terms, rest = (np.concatenate(column, 1) for column in zip(*arrays))
        return Forms(constant, terms, rest, Interval.join([part.range for part in parts], 1))

    def __getitem__(self, values: Any) -> Forms:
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


def shares_of(linear: Array, driven: Array) -> Array:
    """For `Evaluation.shares`, from a form's terms in the variables and in the inputs."""
    shares = np.concatenate([np.abs(linear), np.abs(driven).sum(-1, keepdims=True)], -1)
    return np.asarray(shares / (shares.sum(-1, keepdims=True) + NONZERO))


class Operand(NamedTuple):
    """``constant + terms @ symbols``, within ``rest``. ``sizes`` bounds the terms by degree, the rest with the last."""

    constant: Array
    terms: Array
    rest: Array
    sizes: Array

    @property
    def size(self) -> Array:
        return np.asarray(np.abs(self.constant) + self.sizes.sum(-1))


class Outcome(NamedTuple):
    """The same within ``error``. Up to rounding, ``size`` is at least the sum of the sizes of the other two."""

    constant: Array
    terms: Array
    error: Array
    size: Array


class Arithmetic:
    """On the nodes of one circuit, for ``count`` pieces. It notes the pieces that are lost, and why."""

    def __init__(self, circuit: Circuit, basis: Basis, count: int) -> None:
        self.basis, self._domains = basis, circuit.domains
        self.doubt, self.lost = np.full(count, -1), np.zeros(count, dtype=bool)

    def sized(self, constant: Array, terms: Array, rest: Array) -> Operand:
        width = terms.shape[-1]
        sizes = (np.abs(terms).reshape(rest.size, width) @ self.basis.by_degree(width)).reshape(*rest.shape, -1)
        sizes[..., -1] += rest
        return Operand(constant, terms, rest, inflate(sizes, width + 1))

    def span(self, operand: Operand, known: Interval) -> Interval:
        span = known.meet(Interval.around(operand.constant, inflate(operand.sizes.sum(-1), self.basis.degree)))
        return span.where(span.lo <= span.hi, known)  # an empty piece may keep any range

    def applied(
        self, stage: Stage, operands: Sequence[Operand], spans: Sequence[Interval], in_layer: bool = False
    ) -> tuple[Outcome, Interval, Array]:
        """The stage's nodes, their ranges, and which of them are no more than that range."""
        if stage.primitive is None:
            return self._settled(self._product(*operands), spans[0] * spans[1])
        return self._settled(*self._unary(stage.slots, stage.primitive, operands[0], spans[0], in_layer))

    def _product(self, a: Operand, b: Operand) -> Outcome:
        """Pairs of too high a degree go to the error."""
        basis = self.basis
        pairs = a.terms.take(basis.left, -1) * b.terms.take(basis.right, -1)
        pairs += pairs if a is b else a.terms.take(basis.right, -1) * b.terms.take(basis.left, -1)
        products = (pairs.reshape(a.rest.size, len(basis.left)) @ basis.expansions).reshape(*a.rest.shape, -1)
        terms = a.constant[..., None] * b.terms + b.constant[..., None] * a.terms
        terms[..., : basis.end] += products[..., 1:]
        constant, size = a.constant * b.constant + products[..., 0], a.size * b.size
        too_high = basis.too_high
        if a is b:  # the square of the last sum is not negative, so half of its bound goes to the constant
            too_high = too_high.copy()
            too_high[-1, -1] = 0.5
            constant += a.sizes[..., -1] ** 2 / 2
        error = ((a.sizes @ too_high) * b.sizes).sum(-1) + np.abs(a.constant) * b.rest + np.abs(b.constant) * a.rest
        error = inflate(error + rounding(size, len(basis.left) + 8), 2 * basis.degree + 6)
        return Outcome(constant, terms, error, size)

    def _unary(
        self, slots: Array, primitive: Primitive, a: Operand, t: Interval, in_layer: bool
    ) -> tuple[Outcome, Interval]:
        """Put the operand into a polynomial that is proved to enclose the primitive on its range ``t``."""
        t = self._within_domain(slots, primitive, t)
        if primitive is SQUARE:
            return self._product(a, a), t.square()
        if in_layer and (band := ACTIVATION_BANDS.get(primitive.identity)) is not None:
            offset, coefficients, value = band(t, a.sizes[..., -1])
        else:
            offset, coefficients, value = _polynomial(primitive, t, a.sizes[..., -1], a.sizes.sum(-1))
        shift, sizes = a.constant - t.mid, a.sizes.copy()
        sizes[..., -1] = inflate(sizes[..., -1] + (slip := rounding(np.abs(shift), 0)), 1)
        first = Operand(shift, a.terms, inflate(a.rest + slip, 1), sizes)
        constant, error = offset.mid_radius()
        total = Outcome(constant, coefficients[0][..., None] * first.terms, error, np.abs(constant))
        _add(total, ..., coefficients[0], first, with_terms=False)
        curved = np.any(coefficients[1:], axis=0)
        if curved.any():
            where = ... if curved.mean() > _MOSTLY_CURVED else curved
            power = first = Operand(*(part[where] for part in first))
            for coefficient in coefficients[1:]:
                power = self.sized(*self._product(power, first)[:3])
                _add(total, where, coefficient[where], power)
        return total._replace(error=inflate(total.error + rounding(total.size, 6), 8)), value

    def _settled(self, outcome: Outcome, span: Interval) -> tuple[Outcome, Interval, Array]:
        """With a bare range wherever that says more."""
        (middle, radius), (constant, terms, error, size) = span.mid_radius(), outcome
        flat = ~((error < radius) & (size <= MAX_MAGNITUDE))
        if flat.any():
            lost = ~(span.magnitude <= MAX_MAGNITUDE)
            self.lost |= lost.any(axis=0)
            span, middle, radius = span.where(~lost, Interval(0.0)), *np.where(lost, 0.0, [middle, radius])
            constant, error, size = np.where(flat, [middle, radius, np.abs(middle)], [constant, error, size])
            terms[flat] = 0.0
        return Outcome(constant, terms, error, size), span, flat

    def _within_domain(self, slots: Array, primitive: Primitive, t: Interval) -> Interval:
        if not (finite := t.finite).all():
            self.lost |= ~finite.all(axis=0)
            t = t.where(finite, Interval(0.0))
        if self._domains is not None:
            return t.clip(self._domains.lo[slots, None], self._domains.hi[slots, None])
        if not primitive.is_restricted:
            return t
        doubtful = ~primitive.defined(t) & ~self.lost
        self.doubt = np.where((self.doubt < 0) & doubtful.any(axis=0), slots[doubtful.argmax(axis=0)], self.doubt)
        return t.clip(*primitive.limits)


def _add(total: Outcome, where: Any, coefficient: Array, power: Operand, with_terms: bool = True) -> None:
    if with_terms:
        total.terms[where] += coefficient[..., None] * power.terms
    total.constant[where] += coefficient * power.constant
    total.error[where] += np.abs(coefficient) * power.rest
    total.size[where] += np.abs(coefficient) * power.size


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
