"""Outward-rounded interval arithmetic on arrays.

IEEE 754 rounds ``+ - * /`` and ``sqrt`` to nearest, so the neighbouring float on the outer side bounds the
exact result. Longer float expressions (sums, matrix products) are covered by `rounding` and `inflate`.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EPS = 2.0**-52  # the spacing of floats at 1: one operation errs by half of this, relatively
TINY = 2.0**-1000  # more than underflow can lose in any sum of products that fits in memory

_FLOAT = np.dtype(float)  # quicker to ask for than the type
_LONG = 600  # from this length on, arithmetic is faster than nextafter
_LEAST_NORMAL, _LARGEST = sys.float_info.min, sys.float_info.max  # to step off zero, and back from infinity


def down(x: Any) -> Any:
    """A float below ``x``, by one spacing or a little more."""
    if getattr(x, "size", 1) < _LONG:
        return np.nextafter(x, -np.inf)
    return np.minimum(np.minimum(x * (1 + EPS), x * (1 - EPS)) - _LEAST_NORMAL, _LARGEST)


def up(x: Any) -> Any:
    """A float above ``x``, by one spacing or a little more."""
    if getattr(x, "size", 1) < _LONG:
        return np.nextafter(x, np.inf)
    return np.maximum(np.maximum(x * (1 + EPS), x * (1 - EPS)) + _LEAST_NORMAL, -_LARGEST)


def rounding(size: Any, operations: int | Array) -> Any:
    """Bound the error of a float sum of products, in any order, whose terms' sizes add up to ``size``.

    Each operation errs by EPS / 2 of ``size`` at most; the spare half covers the error in ``size`` itself.
    """
    return size * ((operations + 2) * EPS) + TINY


def underflow(sizes: Any) -> Any:
    """What coefficients that underflowed can cost, once multiplied by variables of these sizes (last axis)."""
    return TINY * (1 + sizes.sum(axis=-1))


def inflate(x: Any, operations: int) -> Any:
    """Bound from above a sum of non-negative products that came out as ``x``."""
    return x * (1 + (operations + 2) * EPS) + TINY


def float_below(value: Fraction) -> float:
    """The largest float that is at most ``value``."""
    try:
        nearest = float(value)
    except OverflowError:
        return -math.inf if value < 0 else math.nextafter(math.inf, 0)
    return nearest if Fraction(nearest) <= value else math.nextafter(nearest, -math.inf)


def float_above(value: Fraction) -> float:
    """The smallest float that is at least ``value``."""
    return 0.0 - float_below(-value)


def frozen(values: Any, dtype: type = float) -> Array:
    """A read-only copy, for results that must not change."""
    array: Array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


class Interval:
    """Arrays of closed intervals ``[lo, hi]``. Ends may be infinite, never NaN."""

    __slots__ = ("hi", "lo")
    __array_ufunc__ = None

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo: Array = np.asarray(lo, _FLOAT)
        self.hi: Array = self.lo if hi is None else np.asarray(hi, _FLOAT)

    @staticmethod
    def of(value: Fraction) -> Interval:
        return Interval(float_below(value), float_above(value))

    @staticmethod
    def around(mid: Any, radius: Any) -> Interval:
        """Enclose ``mid ± radius``; a NaN in either gives the whole line."""
        return Interval(np.fmax(down(mid - radius), -np.inf), np.fmin(up(mid + radius), np.inf))

    @staticmethod
    def join(parts: Sequence[Interval], axis: int = 0) -> Interval:
        return Interval(
            np.concatenate([part.lo for part in parts], axis), np.concatenate([part.hi for part in parts], axis)
        )

    def __repr__(self) -> str:
        return f"Interval({self.lo}, {self.hi})"

    def __getitem__(self, index: Any) -> Interval:
        return Interval(self.lo[index], self.hi[index])

    def __setitem__(self, index: Any, value: Interval) -> None:
        self.lo[index] = value.lo
        self.hi[index] = value.hi

    def rearranged(self, function: Callable[[Array], Array]) -> Interval:
        """Apply to both ends a function that only moves or copies entries."""
        return Interval(function(self.lo), function(self.hi))

    @property
    def T(self) -> Interval:
        return Interval(self.lo.T, self.hi.T)

    @property
    def mid(self) -> Array:
        return np.asarray(np.minimum(np.maximum(0.5 * self.lo + 0.5 * self.hi, self.lo), self.hi))

    @property
    def width(self) -> Array:
        """The rounded width: for decisions, not for proofs."""
        return np.asarray(self.hi - self.lo)

    @property
    def magnitude(self) -> Array:
        return np.asarray(np.maximum(-self.lo, self.hi))

    @property
    def finite(self) -> Array:
        return np.asarray(self.magnitude < np.inf)

    def mid_radius(self) -> tuple[Array, Array]:
        mid = self.mid
        return mid, up(np.maximum(self.hi - mid, mid - self.lo))

    @property
    def empty(self) -> Array:
        """Proved empty. Cells are dropped on this test alone, so that a stray NaN would keep them."""
        return np.asarray(self.lo > self.hi)

    def holds(self, points: Array) -> Array:
        """Whether each row of ``points`` lies in the box."""
        return np.asarray(((points >= self.lo) & (points <= self.hi)).all(axis=-1))

    def hull(self, other: Interval) -> Interval:
        return Interval(np.minimum(self.lo, other.lo), np.maximum(self.hi, other.hi))

    def hull_along(self, axis: int) -> Interval:
        return Interval(self.lo.min(axis, initial=np.inf), self.hi.max(axis, initial=-np.inf))

    def meet(self, other: Interval) -> Interval:
        """The intersection; ``lo > hi`` where it is empty."""
        return Interval(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def clip(self, lo: Any, hi: Any) -> Interval:
        """The intersection with ``[lo, hi]``, or the nearest end of that where it is empty."""
        return Interval(np.minimum(np.maximum(self.lo, lo), hi), np.maximum(np.minimum(self.hi, hi), lo))

    def where(self, keep: Any, other: Interval) -> Interval:
        return Interval(np.where(keep, self.lo, other.lo), np.where(keep, self.hi, other.hi))

    def widen(self, radius: Any) -> Interval:
        return Interval(np.fmax(down(self.lo - radius), -np.inf), np.fmin(up(self.hi + radius), np.inf))

    def __neg__(self) -> Interval:
        return Interval(-self.hi, -self.lo)

    def __abs__(self) -> Interval:
        return Interval(np.maximum(np.maximum(self.lo, -self.hi), 0.0), self.magnitude)

    def __add__(self, other: Any) -> Interval:
        other = _lift(other)
        return Interval(down(self.lo + other.lo), up(self.hi + other.hi))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Interval:
        other = _lift(other)
        return Interval(down(self.lo - other.hi), up(self.hi - other.lo))

    def __rsub__(self, other: Any) -> Interval:
        return _lift(other) - self

    def __mul__(self, other: Any) -> Interval:
        other = _lift(other)
        a, b = self.lo * other.lo, self.hi * other.lo
        lo, hi = np.fmin(a, b), np.fmax(a, b)
        if other.hi is not other.lo:
            a, b = self.lo * other.hi, self.hi * other.hi
            lo, hi = np.fmin(lo, np.fmin(a, b)), np.fmax(hi, np.fmax(a, b))
        # NaN is 0 * inf, which stands for 0. Another corner gives that 0, unless all four are NaN.
        lost = np.isnan(lo)
        if lost.any():
            lo, hi = np.where(lost, 0.0, lo), np.where(lost, 0.0, hi)
        return Interval(down(lo), up(hi))

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Interval:
        return self * _lift(other).reciprocal()

    def reciprocal(self) -> Interval:
        """Enclose ``1 / t`` over the non-zero ``t``."""
        positive, negative = (self.lo >= 0) & (self.hi > 0), (self.hi <= 0) & (self.lo < 0)
        lo = np.where(positive | (self.hi < 0), down(1 / self.hi), -np.inf)
        hi = np.where(negative | (self.lo > 0), up(1 / self.lo), np.inf)
        return Interval(lo, hi)

    def square(self) -> Interval:
        size = abs(self)
        return Interval(np.maximum(down(size.lo * size.lo), 0.0), up(size.hi * size.hi))

    def sqrt(self) -> Interval:
        """Enclose the root of the non-negative part."""
        lo, hi = np.maximum(self.lo, 0.0), np.maximum(self.hi, 0.0)
        return Interval(_root(lo, down), _root(hi, up))

    def power(self, exponent: int) -> Interval:
        if exponent < 0:
            return self.reciprocal().power(-exponent)
        if exponent == 0:
            return Interval(np.ones_like(self.lo))
        if exponent == 1:
            return self
        if exponent % 2 == 0:
            return self.power(exponent // 2).square()
        if self.lo.min(initial=0.0) >= 0:
            even = self.power(exponent - 1)
            return Interval(np.fmax(down(even.lo * self.lo), 0.0), np.fmax(up(even.hi * self.hi), 0.0))
        ends = Interval(np.stack([self.lo, self.hi]))  # odd powers increase
        values = ends.power(exponent - 1) * ends
        return Interval(values.lo[0], values.hi[1])

    def sum(self, axis: int) -> Interval:
        count = self.lo.shape[axis]
        lo = self.lo.sum(axis) - rounding(np.abs(self.lo).sum(axis), count)
        hi = self.hi.sum(axis) + rounding(np.abs(self.hi).sum(axis), count)
        return Interval(np.fmax(lo, -np.inf), np.fmin(hi, np.inf))


WHOLE_LINE = Interval(-np.inf, np.inf)


def _lift(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value)


def _root(x: Array, outward: Callable[[Any], Any]) -> Array:
    # A 24-bit root has an exact square, so this test for an exact root does not round.
    root = np.sqrt(x)
    return np.where((root.astype(np.float32) == root) & (root * root == x) & (root < np.inf), root, outward(root))
