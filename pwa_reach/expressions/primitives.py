"""The table of unary primitives and their proved enclosures. Adding a function is one entry in `ELEMENTARY`."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np
from flint import arb

from pwa_reach.arithmetic.elementary import PI, Image, at_points, monotone, wave
from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.arithmetic.range_tables import cells_under

Derivatives = Callable[[Interval, Interval], Iterator[Interval]]

_LARGEST_EXACT = 16  # higher powers of fractions grow too long


@dataclass(frozen=True, eq=False)
class Primitive:
    """What is known about one function of one variable.

    ``image(t)`` encloses its values over the intervals ``t``. ``derivatives(t, image)`` yields enclosures of
    its first three derivatives there, infinite where they do not exist. ``evaluate`` is only for searching.
    """

    name: str
    evaluate: Callable[[Array], Array]
    image: Image
    derivatives: Derivatives
    limits: tuple[float, float] = (-np.inf, np.inf)  # the closure of its domain
    avoids_poles: Callable[[Interval], Array] | None = None
    needs: str = ""  # the domain, in words
    aliases: tuple[str, ...] = ()  # other names in text, NumPy, SciPy and SymPy
    parameters: tuple[Any, ...] = ()
    exact: Callable[[Fraction], Fraction] | None = None  # for rational functions, monotone between `turns`
    turns: tuple[float, ...] = ()
    piecewise_affine: bool = False  # then `turns` are its kinks
    assumption: str = ""  # what the user stated, if the enclosures rest on that
    template: str = ""
    jumps: bool = False

    @property
    def is_restricted(self) -> bool:
        """Whether it is undefined somewhere."""
        return self.avoids_poles is not None or self.limits != (-np.inf, np.inf)

    @property
    def identity(self) -> object:
        """Equal for primitives that are the same function."""
        return self if self.assumption else (self.name, self.parameters)

    def defined(self, t: Interval) -> Array:
        """Whether the function is proved finite on each interval, and continuous there unless it `jumps`."""
        inside = (t.lo >= self.limits[0]) & (t.hi <= self.limits[1])
        return inside if self.avoids_poles is None else inside & self.avoids_poles(t)

    def jet(self, t: Interval, order: int) -> list[Interval]:
        """Enclose the value and the first ``order`` derivatives, on the part of ``t`` within the limits."""
        t = t.clip(*self.limits)
        value = self.image(t)
        return [value, *islice(self.derivatives(t, value), order)]

    def describe(self, argument: str) -> str:
        return (self.template or self.name + "({})").replace("{}", argument)

    def __reduce__(self) -> tuple[Any, ...]:
        return lookup, (self.name, self.parameters)


def _special(name: str) -> Callable[[Array], Array]:
    def evaluate(t: Array) -> Array:
        import scipy.special

        return np.asarray(getattr(scipy.special, name)(t))

    return evaluate


def _constant(value: float, t: Interval) -> Interval:
    return Interval(np.full(t.lo.shape, value))


def _nonzero(t: Interval) -> Array:
    return (t.lo > 0) | (t.hi < 0)


_sin, _cos = wave(arb.sin, 0.25), wave(arb.cos, 0.0)
_exp, _sinh, _tan = monotone(arb.exp, 0.0), monotone(arb.sinh), monotone(arb.tan)
_expit = monotone(lambda t: 1 / (1 + (-t).exp()) if t > 0 else t.exp() / (1 + t.exp()), 0.0, 1.0)
_softplus = monotone(lambda t: t + (-t).exp().log1p() if t > 0 else t.exp().log1p(), 0.0)
_cbrt = monotone(lambda t: t.root(3) if t > 0 else -(-t).root(3) if t < 0 else t)
_HALF_PI = float(PI.hi) / 2


def _cosh(t: Interval) -> Interval:
    return monotone(arb.cosh, 1.0)(abs(t))


def _between_poles(t: Interval) -> Array:
    return _nonzero(_cos(t))


def _oscillator(companion: Image, sign: int) -> Derivatives:
    """For ``f' = companion`` and ``f'' = sign * f``."""

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        first = companion(t)
        yield first
        yield value if sign > 0 else -value
        yield first if sign > 0 else -first

    return derivatives


def _riccati(sign: float) -> Derivatives:
    """For ``f' = 1 + sign * f^2``."""

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        first = (1 + sign * value.square()).clip(0.0, np.inf)
        yield first
        yield (2 * sign) * value * first
        yield first * (6 * value.square() + 2 * sign)

    return derivatives


def _inverse_root(constant: float, sign: float, direction: float = 1.0) -> Derivatives:
    """For ``f' = direction / sqrt(constant + sign * t^2)``."""

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        root = (constant + sign * t.square()).sqrt().reciprocal()
        yield direction * root
        yield (-direction * sign) * t * root.power(3)
        yield direction * (2 * t.square() - sign * constant) * root.power(5)

    return derivatives


def _inverse_quadratic(sign: float) -> Derivatives:
    """For ``f' = 1 / (1 + sign * t^2)``."""

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        first = (1 + sign * t.square()).reciprocal()
        yield first
        yield (-2 * sign) * t * first.square()
        yield (6 * t.square() - 2 * sign) * first.power(3)

    return derivatives


def _logarithm(shift: float) -> Derivatives:
    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        first = (t + shift if shift else t).reciprocal()
        yield first
        yield -first.square()
        yield 2 * first.power(3)

    return derivatives


def _root_derivatives(degree: int) -> Derivatives:
    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        factor = Fraction(1)
        for order in (1, 2, 3):
            factor *= Fraction(1, degree) - (order - 1)
            yield Interval.of(factor) * value.power(1 - degree * order)

    return derivatives


def _expit_derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
    first = (0.25 - (value - 0.5).square()).meet(value * (1 - value))
    yield first
    yield first * (1 - 2 * value)
    yield first * (1 - 6 * first)


def _softplus_derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
    first = _expit(t)
    yield first
    yield from _expit_derivatives(t, first)


def _erf_derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
    first = 2 * _exp(-t.square()) / PI.sqrt()
    yield first
    yield -2 * t * first
    yield (4 * t.square() - 2) * first


_UNIT: dict[str, Any] = {"limits": (-1.0, 1.0), "needs": "within [-1, 1]"}

# fmt: off
ELEMENTARY = {primitive.name: primitive for primitive in (
    Primitive("sin", np.sin, _sin, _oscillator(_cos, -1)),
    Primitive("cos", np.cos, _cos, _oscillator(lambda t: -_sin(t), -1)),
    Primitive("tan", np.tan, lambda t: _tan(t).where(_between_poles(t), WHOLE_LINE), _riccati(1),
              avoids_poles=_between_poles, needs="away from the odd multiples of pi/2"),
    Primitive("arcsin", np.arcsin, monotone(arb.asin, -_HALF_PI, _HALF_PI), _inverse_root(1, -1),
              aliases=("asin",), **_UNIT),
    Primitive("arccos", np.arccos, monotone(arb.acos, 0.0, 2 * _HALF_PI), _inverse_root(1, -1, -1),
              aliases=("acos",), **_UNIT),
    Primitive("arctan", np.arctan, monotone(arb.atan, -_HALF_PI, _HALF_PI), _inverse_quadratic(1),
              aliases=("atan",)),
    Primitive("sinh", np.sinh, _sinh, _oscillator(_cosh, 1)),
    Primitive("cosh", np.cosh, _cosh, _oscillator(_sinh, 1)),
    Primitive("tanh", np.tanh, monotone(arb.tanh, -1.0, 1.0), _riccati(-1)),
    Primitive("arcsinh", np.arcsinh, monotone(arb.asinh), _inverse_root(1, 1), aliases=("asinh",)),
    Primitive("arccosh", np.arccosh, monotone(arb.acosh, 0.0), _inverse_root(-1, 1),
              limits=(1.0, np.inf), needs="at least 1", aliases=("acosh",)),
    Primitive("arctanh", np.arctanh, monotone(arb.atanh), _inverse_quadratic(-1), limits=(-1.0, 1.0),
              avoids_poles=lambda t: t.magnitude < 1, needs="strictly between -1 and 1", aliases=("atanh",)),
    Primitive("exp", np.exp, _exp, lambda t, value: iter([value] * 3)),
    Primitive("expm1", np.expm1, monotone(arb.expm1, -1.0), lambda t, value: iter([value + 1] * 3)),
    Primitive("log", np.log, monotone(arb.log), _logarithm(0),
              limits=(0.0, np.inf), avoids_poles=_nonzero, needs="positive", aliases=("ln",)),
    Primitive("log1p", np.log1p, monotone(arb.log1p), _logarithm(1),
              limits=(-1.0, np.inf), avoids_poles=lambda t: t.lo > -1, needs="above -1"),
    Primitive("sqrt", np.sqrt, Interval.sqrt, _root_derivatives(2), limits=(0.0, np.inf), needs="at least 0"),
    Primitive("cbrt", np.cbrt, _cbrt, _root_derivatives(3)),
    Primitive("expit", _special("expit"), _expit, _expit_derivatives, aliases=("sigmoid",)),
    Primitive("softplus", lambda t: np.logaddexp(0.0, t), _softplus, _softplus_derivatives),
    Primitive("erf", _special("erf"), monotone(arb.erf, -1.0, 1.0), _erf_derivatives),
)}
# fmt: on


@lru_cache(maxsize=1024)
def power(exponent: Fraction) -> Primitive:
    """``t ** exponent``: on the whole line for whole exponents, else for ``t >= 0``."""
    whole = exponent.denominator == 1

    def raised(t: Interval, p: Fraction) -> Interval:
        if whole and p > _LARGEST_EXACT:  # rounding must not carry 1 ** p past 1
            values = t.power(int(p))
            return values.clip(-1.0, 1.0).where(t.magnitude <= 1, values)
        if whole:
            return t.power(int(p))
        return monotone(lambda s: s ** (arb(p.numerator) / p.denominator) if p < 0 or s > 0 else s, 0.0)(t)

    falling = (exponent, exponent * (exponent - 1), exponent * (exponent - 1) * (exponent - 2))
    factors = [Interval.of(factor) if factor else None for factor in falling]

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        for order, factor in enumerate(factors, 1):
            yield _constant(0.0, t) if factor is None else raised(t, exponent - order) * factor

    rounded = float(exponent)
    return Primitive(
        "power",
        lambda t: t**rounded,
        lambda t: raised(t, exponent),
        derivatives,
        limits=(-np.inf if whole else 0.0, np.inf),
        avoids_poles=_nonzero if exponent < 0 else None,
        needs="away from 0" if whole else "positive" if exponent < 0 else "at least 0",
        parameters=(exponent,),
        exact=(lambda t: t**exponent.numerator) if whole and abs(exponent) <= _LARGEST_EXACT else None,
        turns=(0.0,),
        template="1/{}" if exponent == -1 else f"{{}}^{rounded:g}",
    )


@lru_cache(maxsize=1024)
def power_log(exponent: Fraction) -> Primitive:
    """``t ** exponent * log(t)`` for a positive exponent, with its limit 0 at 0. Files never hold it."""
    rounded, inverse = float(exponent), Interval.of(1 / exponent)
    lowest_at, lowest = _exp(-inverse), -inverse * _exp(Interval(-1.0))
    at_ends = monotone(lambda s: s ** (arb(exponent.numerator) / exponent.denominator) * s.log() if s > 0 else s)

    def image(t: Interval) -> Interval:
        ends = at_ends(t)  # it falls to its minimum, and rises from there on
        return Interval(np.where(t.meet(lowest_at).empty, ends.lo, lowest.lo), ends.hi)

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        ends = at_points(arb.log, np.stack([t.lo, t.hi]))
        logarithm, a, b = Interval(ends.lo[0], ends.hi[1]), Fraction(1), Fraction(0)
        for order in (1, 2, 3):  # each is t^p (a log(t) + b)
            p = exponent - order
            a, b = (p + 1) * a, (p + 1) * b + a
            raised = power(p).image(t)
            result = raised * (logarithm * Interval.of(a) + Interval.of(b) if a else Interval.of(b))
            if p > 0:  # the same, in a form that stays finite at 0
                result = result.meet(power_log(p).image(t) * Interval.of(a) + raised * Interval.of(b))
            yield result

    return Primitive(
        "power_log",
        lambda t: t**rounded * np.log(np.where(t == 0, 1.0, t)),
        image,
        derivatives,
        limits=(0.0, np.inf),
        needs="at least 0",
        parameters=(exponent,),
        template="{}*log({})" if exponent == 1 else f"{{}}^{rounded:g}*log({{}})",
    )


def polyline(name: str, kinks: tuple[float, ...], values: tuple[float, ...], left: int, right: int) -> Primitive:
    """The polyline through ``(kinks, values)``, continued with the slopes ``left`` and ``right``."""
    xs, ys = [Fraction(x) for x in kinks], [Fraction(y) for y in values]
    inner = [(ys[i + 1] - ys[i]) / (xs[i + 1] - xs[i]) for i in range(len(xs) - 1)]
    exact_slopes = [Fraction(left), *inner, Fraction(right)]
    slopes = Interval.join([Interval.of(slope)[None] for slope in exact_slopes])
    knots, heights = np.array(kinks), np.array(values)
    edges, least = np.array([-np.inf, *kinks, np.inf]), min(values) if left <= 0 <= right else -np.inf

    def exact(t: Fraction) -> Fraction:
        piece = bisect.bisect_right(xs, t)
        anchor = max(piece - 1, 0)
        return ys[anchor] + exact_slopes[piece] * (t - xs[anchor])

    def evaluate(t: Array) -> Array:
        beyond = left * np.minimum(t - knots[0], 0) + right * np.maximum(t - knots[-1], 0)
        return np.asarray(np.interp(t, knots, heights) + beyond)

    def on_piece(t: Array, piece: Array) -> Interval:
        anchor = np.maximum(piece - 1, 0)
        sloped: Interval = (Interval(t) - knots[anchor]) * slopes[piece] + heights[anchor]
        return sloped.where((slopes.magnitude[piece] > 0) & (t != knots[anchor]), Interval(heights[anchor]))

    def image(t: Interval) -> Interval:
        first, last = cells_under(edges, t)
        ends = on_piece(t.lo, first).hull(on_piece(t.hi, last))
        crossed = _hull_of_slices(Interval(heights), first, np.maximum(last, first + 1))
        return ends.hull(crossed).where(first < last, ends).clip(least, np.inf)

    def derivatives(t: Interval, value: Interval) -> Iterator[Interval]:
        first, last = cells_under(edges, t)
        yield _hull_of_slices(slopes, first, last + 1)
        yield from [_constant(0.0, t).where(first == last, WHOLE_LINE)] * 2

    parameters = (kinks, values, left, right)
    template = {"relu": "max({}, 0)", "identity": "{}"}.get(name, "")
    turns = () if name == "identity" else kinks
    return Primitive(
        name, evaluate, image, derivatives,
        parameters=parameters, exact=exact, turns=turns, piecewise_affine=True, template=template,
    )  # fmt: skip


def _hull_of_slices(table: Interval, start: Array, stop: Array) -> Interval:
    bounds = np.stack([start, stop], axis=-1).ravel()
    lo = np.minimum.reduceat(np.append(table.lo, [np.inf] * 2), bounds)[::2]
    hi = np.maximum.reduceat(np.append(table.hi, [-np.inf] * 2), bounds)[::2]
    return Interval(lo.reshape(np.shape(start)), hi.reshape(np.shape(start)))


SQUARE, RECIPROCAL = power(Fraction(2)), power(Fraction(-1))
ABS = polyline("abs", (0.0,), (0.0,), -1, 1)
RELU = polyline("relu", (0.0,), (0.0,), 0, 1)
IDENTITY = polyline("identity", (0.0,), (0.0,), 1, 1)


def lookup(name: str, parameters: tuple[Any, ...] = ()) -> Primitive:
    """The primitive with this name and these parameters."""
    if name == "power":
        return power(*parameters)
    if name == "power_log":
        return power_log(*parameters)
    return polyline(name, *parameters) if parameters else ELEMENTARY[name]
