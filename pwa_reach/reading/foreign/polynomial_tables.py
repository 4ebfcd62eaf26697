"""A table of exact polynomials, as the primitives that trace it best: steps, a polyline or a spline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from flint import fmpq, fmpq_poly

from pwa_reach.arithmetic.intervals import float_above
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.expressions.primitives import Primitive, polyline
from pwa_reach.expressions.splines import ROUNDING_GAP, shifted, size_within, spline_of, within
from pwa_reach.reading.foreign.wrapping import allow_rounding, beyond_table
from pwa_reach.reading.numpy_code.tracers import call_named


@dataclass(frozen=True)
class PolynomialTable:
    """Polynomial ``i`` holds between knots ``i - 1`` and ``i``, and the outer two hold beyond all knots.

    At a knot itself, the polynomial above it holds if ``upward`` says so, else the one below.
    """

    knots: tuple[float, ...]
    upward: tuple[bool, ...]
    polynomials: tuple[Any, ...]  # in the argument itself
    limits: tuple[float, float] = (-np.inf, np.inf)  # beyond, it is undefined
    period: tuple[float, float] | None = None  # an argument t stands for start + (t - start) % length
    gap: Any = ROUNDING_GAP  # the largest step, over the table's size, that is only rounding
    order: int = 0  # of the derivative that is meant

    def mirrored(self) -> PolynomialTable:
        """The function of minus the argument."""
        polynomials = tuple(polynomial(fmpq_poly([0, -1])) for polynomial in self.polynomials[::-1])
        knots, upward = tuple(0.0 - knot for knot in self.knots[::-1]), tuple(not up for up in self.upward[::-1])
        return replace(self, knots=knots, upward=upward, polynomials=polynomials)

    def filled(self, lower: float, upper: float, below: Any, above: Any) -> PolynomialTable:
        """With constants below ``lower`` and above ``upper``. None leaves it undefined there."""
        knots, upward, polynomials = self.knots, self.upward, self.polynomials
        if below is not None:
            knots, upward, polynomials = (lower, *knots), (True, *upward), (fmpq_poly([below]), *polynomials)
        if above is not None:
            knots, upward, polynomials = (*knots, upper), (*upward, False), (*polynomials, fmpq_poly([above]))
        limits = (lower if below is None else -np.inf, upper if above is None else np.inf)
        return replace(self, knots=knots, upward=upward, polynomials=polynomials, limits=limits)

    def __call__(self, t: Any) -> Any:
        steps, rest = self._parts
        if self.period is not None and not self._repeats_smoothly:
            t = (t - self.period[0]) % self.period[1] + self.period[0]
        if np.isfinite(self.limits).any():
            t = call_named(within(*self.limits), t)
        value = rest(t)
        for knot, upward, height in steps:
            value = value + call_named("greater_equal" if upward else "greater", t, knot) * height
        if self._heights[0]:
            value = value - fraction(self._heights[0])
        allow_rounding(value, self._size_of_terms(t))
        return value

    def _size_of_terms(self, t: Any) -> Any:
        if len(self._distinct) < 2 or self._degree == 0:
            return self._size
        shortest = float(np.diff(self._distinct).min())
        size = self._size / shortest**self.order
        if self.period is not None:
            return size * (1 + (abs(self.period[0]) + abs(self.period[1])) / shortest)
        return beyond_table(t, self._distinct) ** self._degree * size

    @cached_property
    def _distinct(self) -> list[float]:
        return sorted(set(self.knots))

    @cached_property
    def _degree(self) -> int:
        return max(0, *(int(polynomial.degree()) for polynomial in self.polynomials))

    @cached_property
    def _size(self) -> float:
        return float_above(fraction(self._size_of(self.polynomials)))

    def _size_of(self, polynomials: Any) -> Any:
        ends = list(map(rational, self.knots))
        sizes = (size_within(shifted(p, left), right - left) for p, left, right in zip(polynomials[1:], ends, ends[1:]))
        return max(sizes, default=fmpq(0))

    @cached_property
    def _meant(self) -> list[Any]:
        polynomials = list(self.polynomials)
        for _ in range(self.order):
            polynomials = [polynomial.derivative() for polynomial in polynomials]
        return polynomials

    @cached_property
    def _negligible(self) -> Any:
        """A staircase has no rounding to forgive."""
        return self.gap * self._size_of(self._meant) if any(p.degree() > 0 for p in self._meant) else fmpq(0)

    @cached_property
    def _heights(self) -> list[Any]:
        """Of the step at each knot, or zero."""
        pairs = zip(self.knots, self._meant, self._meant[1:])
        gaps = ((above - below)(rational(knot)) for knot, below, above in pairs)
        return [gap if abs(gap) > self._negligible else fmpq(0) for gap in gaps]

    @cached_property
    def _repeats_smoothly(self) -> bool:
        if self.period is None or any(self._heights) or self.period[0] != self.knots[0]:
            return False
        start, end = rational(self.period[0]), rational(self.period[0]) + rational(self.period[1])
        seam = self._meant[1](start) - self._meant[-2](end)
        return bool(abs(seam) <= self._negligible and self.knots[-2] - self.knots[0] < self.period[1])

    @cached_property
    def _parts(self) -> tuple[list[tuple[float, bool, Fraction]], Any]:
        """The steps, and what is left without them. That keeps the first step, so that a table's values stay floats."""
        steps = [(knot, up, fraction(rise)) for knot, up, rise in zip(self.knots, self.upward, self._heights) if rise]
        pieces, climbed = [self._meant[0] + self._heights[0]], -self._heights[0]
        for index, (polynomial, rise) in enumerate(zip(self._meant[1:], self._heights)):
            climbed += rise
            if self.knots[index + 1 : index + 2] != (self.knots[index],):  # a piece of no length adds only steps
                pieces.append(polynomial - climbed)
        return steps, self._continuous(pieces)

    def _continuous(self, pieces: list[Any]) -> Any:
        knots, ends = tuple(self._distinct), list(map(rational, self._distinct))
        period = self.period[1] if self.period is not None and self._repeats_smoothly else None
        if period is None and all(piece.degree() <= 1 for piece in pieces):
            if all(piece == pieces[0] for piece in pieces):
                return lambda t: t * fraction(pieces[0][1]) + fraction(pieces[0][0])
            values = [fraction(piece(end)) for piece, end in zip(pieces, ends)]
            meet = all(fraction(piece(end)) == value for piece, end, value in zip(pieces[1:], ends, values))
            if meet and all(float_above(value) == value for value in values):
                line = polyline("interp", knots, tuple(map(float, values)), 0, 0)
                return _Polyline(line, knots[0], knots[-1], fraction(pieces[0][1]), fraction(pieces[-1][1]))
        rows = (shifted(piece, origin).coeffs() or [fmpq(0)] for piece, origin in zip(pieces, [ends[0], *ends]))
        primitive = spline_of(knots, tuple(tuple(map(fraction, row)) for row in rows), period).primitive
        return lambda t: call_named(primitive, t)


@dataclass(frozen=True)
class _Polyline:
    """A flat-ended polyline, continued with two slopes."""

    line: Primitive
    start: float
    end: float
    left: Fraction
    right: Fraction

    def __call__(self, t: Any) -> Any:
        value = call_named(self.line, t)
        if self.left:
            value = value - call_named("maximum", self.start - t, 0.0) * self.left
        return value + call_named("maximum", t - self.end, 0.0) * self.right if self.right else value
