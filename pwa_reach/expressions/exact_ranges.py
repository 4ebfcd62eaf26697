"""Proved ranges by plain interval propagation in rational arithmetic.

It rounds only at transcendental functions, so it can prove that an argument touches the edge of a
primitive's domain without crossing it, as in ``sqrt(1 - x^2)`` on [-1, 1].
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache

import numpy as np

from pwa_reach.arithmetic.intervals import Interval, float_above, float_below
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Expression, Operation
from pwa_reach.expressions.primitives import RELU, Primitive
from pwa_reach.limits import MAX_OPERATIONS

Span = tuple[Fraction, Fraction]

_LARGEST = 10**300  # ranges must stay finite as floats, with room for sums
_MOST_BITS = 320  # longer fractions are slow, so they are rounded outward


def outward(span: Span) -> tuple[float, float]:
    return float_below(span[0]), float_above(span[1])


def narrowed(span: Span, lower: float, upper: float) -> Span:
    """The part of ``span`` within other bounds on the same values."""
    return (Fraction(lower) if lower > span[0] else span[0], Fraction(upper) if upper < span[1] else span[1])


class ExactRanges:
    """The span of each slot. ``settle(slot, span)`` may narrow a primitive's argument, or raise."""

    def __init__(self, expression: Expression, box: Interval) -> None:
        self.expression = expression
        self.spans: list[Span] = [(Fraction(lo), Fraction(hi)) for lo, hi in zip(box.lo.tolist(), box.hi.tolist())]

    def propagate(self, settle: Callable[[int, Span], Span]) -> None:
        for slot, operation in self.expression.numbered():
            if operation.primitive is None:
                span = self._product(operation)
            else:
                span = _image(operation.primitive, settle(slot, self.of(operation.arguments[0])))
            if max(-span[0], span[1]) > _LARGEST:
                raise LimitError(
                    f"{self.expression.texts[slot]} may overflow on the domain. Shrink the domain or rescale "
                    "the function; scipy.special.expit and np.logaddexp avoid large exponentials."
                )
            if max(end.numerator.bit_length() + end.denominator.bit_length() for end in span) > _MOST_BITS:
                lower, upper = outward(span)
                span = Fraction(lower), Fraction(upper)
            self.spans.append(span)

    def of(self, form: Affine) -> Span:
        lower = upper = form.constant
        for slot, coefficient in form.terms.items():
            low, high = self.spans[slot] if coefficient > 0 else self.spans[slot][::-1]
            lower, upper = lower + coefficient * low, upper + coefficient * high
        return lower, upper

    def enclose(self, forms: Iterable[Affine]) -> Interval:
        """The range of each, rounded outward."""
        return Interval(*np.array([outward(self.of(form)) for form in forms]).T)

    def by_cases(self, form: Affine, depth: int = 6) -> Span:
        """A span that knows ``max(t, 0)`` to be ``0`` or ``t``: exact for the minimum of two variables."""
        plain = self.of(form)
        expression = self.expression
        kinks = [slot for slot in form.terms if slot >= expression.n_inputs]
        kinks = [slot for slot in kinks if expression.operation(slot).primitive is RELU]
        if not kinks or depth == 0:
            return plain
        slot = max(kinks)
        off = form - Affine({slot: form.terms[slot]})
        on = off + expression.operation(slot).arguments[0].scaled(form.terms[slot])
        lows, highs = zip(self.by_cases(off, depth - 1), self.by_cases(on, depth - 1))
        return max(plain[0], min(lows)), min(plain[1], max(highs))

    def _product(self, operation: Operation) -> Span:
        left, right = operation.arguments
        if left.terms == right.terms:  # (v + a)(v + b) is a square less a constant
            gap = (left.constant - right.constant) / 2
            lower, upper = self.of(left.shifted(-gap))
            nearest = max(lower, -upper, Fraction(0))
            return nearest**2 - gap**2, max(-lower, upper) ** 2 - gap**2
        corners = [a * b for a in self.of(left) for b in self.of(right)]
        return min(corners), max(corners)


def float_image(primitive: Primitive, lower: float, upper: float) -> tuple[float, float]:
    # What a user declared may rest on state of its own, so it is not remembered.
    return (_float_image.__wrapped__ if primitive.assumption else _float_image)(primitive, lower, upper)


@lru_cache(maxsize=MAX_OPERATIONS)  # the ranges, the fused curves and the names all ask for the same ones
def _float_image(primitive: Primitive, lower: float, upper: float) -> tuple[float, float]:
    image = primitive.image(Interval(lower, upper))
    return float(image.lo), float(image.hi)


def _image(primitive: Primitive, argument: Span) -> Span:
    if primitive.exact is None:
        beyond = Fraction(2 * _LARGEST)
        return narrowed((-beyond, beyond), *float_image(primitive, *outward(argument)))
    inside = [Fraction(turn) for turn in primitive.turns if argument[0] < turn < argument[1]]
    values = [primitive.exact(point) for point in (*argument, *inside)]
    return min(values), max(values)
