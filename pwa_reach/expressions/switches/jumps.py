"""The primitives that are constant between jumps, and the stretches on which they are."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, float_above, float_below, frozen
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.primitives import Primitive

End: TypeAlias = Fraction | float  # a float only if it is infinite

_HALF = Fraction(1, 2)


class Stretch(NamedTuple):
    """An interval with exact ends, each of which may be open."""

    lo: End = -math.inf
    hi: End = math.inf
    lo_open: bool = False
    hi_open: bool = False

    @staticmethod
    def between(lower: float, upper: float) -> Stretch:
        return Stretch(*(end if math.isinf(end) else Fraction(end) for end in (lower, upper)))  # type: ignore[arg-type]

    @property
    def is_empty(self) -> bool:
        return self.lo > self.hi or (self.lo == self.hi and (self.lo_open or self.hi_open))

    @property
    def closure(self) -> Interval:
        """Rounded outward."""
        lower = self.lo if isinstance(self.lo, float) else float_below(self.lo)
        return Interval(lower, self.hi if isinstance(self.hi, float) else float_above(self.hi))

    @property
    def floats(self) -> Interval:
        """From the first float in it to the last; reversed if it has none."""
        outer = self.closure
        lower, upper = float(outer.lo), float(outer.hi)
        return Interval(
            math.nextafter(lower, math.inf) if self.lo_open or lower < self.lo else lower,
            math.nextafter(upper, -math.inf) if self.hi_open or upper > self.hi else upper,
        )

    def meet(self, other: Stretch) -> Stretch:
        lower, lo_open = max((self.lo, self.lo_open), (other.lo, other.lo_open))
        upper, closed = min((self.hi, not self.hi_open), (other.hi, not other.hi_open))
        return Stretch(lower, upper, lo_open, not closed)

    def hull(self, other: Stretch) -> Stretch:
        lower, lo_open = min((self.lo, self.lo_open), (other.lo, other.lo_open))
        upper, closed = max((self.hi, not self.hi_open), (other.hi, not other.hi_open))
        return Stretch(lower, upper, lo_open, not closed)

    def mapped(self, factor: Fraction, shift: Fraction) -> Stretch:
        """The values of ``factor * t + shift``."""
        sign = 1 if factor > 0 else -1
        a, b = (end * sign if isinstance(end, float) else end * factor + shift for end in (self.lo, self.hi))
        return Stretch(a, b, self.lo_open, self.hi_open) if sign > 0 else Stretch(b, a, self.hi_open, self.lo_open)

    def along(self, form: Affine) -> tuple[Affine, Stretch]:
        """The direction of ``form``, and where that lies when ``form`` lies here."""
        factor, direction = form.direction()
        return direction, self.mapped(1 / factor, -form.constant / factor)

    def describe(self, name: str) -> str:
        if self.lo == self.hi:
            return f"{name} = {float(self.lo):.6g}"
        below, above = ("<" if is_open else "<=" for is_open in (self.lo_open, self.hi_open))
        if self.hi == math.inf:
            return f"{name} {below.replace('<', '>')} {float(self.lo):.6g}"
        return f"{float(self.lo):.6g} {below} " * (self.lo > -math.inf) + f"{name} {above} {float(self.hi):.6g}"


def closures(stretches: Iterable[Stretch]) -> Interval:
    return _stacked([stretch.closure for stretch in stretches])


def floats_within(stretches: Iterable[Stretch]) -> Interval:
    return _stacked([stretch.floats for stretch in stretches])


def _stacked(intervals: list[Interval]) -> Interval:
    return Interval(frozen([entry.lo for entry in intervals]), frozen([entry.hi for entry in intervals]))


Level: TypeAlias = tuple[Fraction, Stretch]  # a value, and the arguments that may have it


class _PickledByName(Primitive):
    def __reduce__(self) -> tuple[Any, ...]:
        return jump_named, (self.name, self.parameters)


@dataclass(frozen=True, eq=False)
class Jump(_PickledByName):
    """It never falls. ``level(value)`` has the arguments at which it may take that whole value."""

    level: Callable[[int], Stretch] = field(kw_only=True)
    lead: tuple[float, float] = (-math.inf, math.inf)  # bounds on its value less its argument

    def levels(self, span: Stretch, most: int) -> list[Level] | None:
        """Those that ``span`` meets, unless there may be more than ``most``."""
        values = self.image(span.closure)
        if not values.hi - values.lo <= most + 1:
            return None
        every = [(Fraction(value), self.level(value)) for value in range(int(values.lo), int(values.hi) + 1)]
        met = [level for level in every if not level[1].meet(span).is_empty]
        return met if len(met) <= most else None


def _flat_between_jumps(t: Interval, value: Interval) -> Iterator[Interval]:
    """Across a jump no slope bounds the change, so every argument from a derivative gives nothing there."""
    yield from [Interval(np.zeros(t.lo.shape)).where(value.lo == value.hi, WHOLE_LINE)] * 3


@lru_cache(maxsize=1024)
def threshold(place: float, there: int | None) -> Jump:
    """0 below ``place`` and 1 above. At it, the value is ``there``; None means either, as by the sign of a zero."""
    exact = Fraction(place)

    def least(t: Array) -> Array:
        return np.asarray(t >= place if there == 1 else t > place, dtype=float)

    def most(t: Array) -> Array:
        return np.asarray(t > place if there == 0 else t >= place, dtype=float)

    return Jump(
        "threshold",
        most,
        lambda t: Interval(least(t.lo), most(t.hi)),
        _flat_between_jumps,
        parameters=(place, there),
        exact=None if there is None else lambda t: ONE if t > exact or (t == exact and there) else ZERO,
        jumps=True,
        template=f"[{{}} {'>' if there == 0 else '>='} {place:g}]",
        level=lambda value: Stretch(exact, lo_open=there == 0) if value else Stretch(hi=exact, hi_open=there == 1),
    )


def _rounding(function: np.ufunc, exact: Callable[[Fraction], int], level: Callable[[int], Stretch]) -> Jump:
    """Rounding a float to a whole number is exact."""
    return Jump(
        function.__name__,
        function,
        lambda t: Interval(function(t.lo), function(t.hi)),
        _flat_between_jumps,
        exact=lambda t: Fraction(exact(t)),
        jumps=True,
        level=level,
        lead=(-float(level(0).hi), -float(level(0).lo)),
    )


FLOOR = _rounding(np.floor, math.floor, lambda n: Stretch(Fraction(n), Fraction(n + 1), hi_open=True))
RINT = _rounding(np.rint, round, lambda n: Stretch(n - _HALF, n + _HALF, n % 2 == 1, n % 2 == 1))

# The value of a branch that raises, or gives NaN or an infinity. It is like a pole everywhere: nothing is known of it.
UNDEFINED = _PickledByName(
    "undefined",
    lambda t: np.full(np.shape(t), np.nan),
    lambda t: Interval(np.full(t.lo.shape, -np.inf), np.full(t.lo.shape, np.inf)),
    lambda t, value: iter([value] * 3),
    avoids_poles=lambda t: np.zeros(t.lo.shape, dtype=bool),
    template="a branch without a value",
)
NAMED = {primitive.name: primitive for primitive in (FLOOR, RINT, UNDEFINED)}


def jump_named(name: str, parameters: tuple[Any, ...]) -> Primitive:
    return threshold(*parameters) if parameters else NAMED[name]
