"""Checks of the numbers, boxes and points that users pass."""

from __future__ import annotations

import numbers
import operator
import reprlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.errors import InputError, LimitError
from pwa_reach.intervals import Array, Interval, down, frozen, up
from pwa_reach.limits import MAX_INPUTS, MAX_MAGNITUDE


class Bounds(NamedTuple):
    """Two corners of a box. It has its own type because, in the plane, it looks just like two pairs."""

    lower: Any
    upper: Any


def as_floats(value: Any, name: str, expected: str = "real numbers") -> Array:
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiubO" or (array.dtype.kind == "O" and any(v is None for v in array.flat)):
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {expected}; got {reprlib.repr(value)}.") from None


def as_finite(value: Any, name: str) -> Array:
    array = as_floats(value, name)
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite; got {reprlib.repr(value)}. Remove the NaN or infinite entries.")
    return array


def as_positive(value: Any, name: str) -> Array:
    array = as_floats(value, name, "a positive number")
    if array.size == 0 or not (np.isfinite(array) & (array > 0)).all():
        raise InputError(f"{name} must be positive and finite, such as 0.01; got {reprlib.repr(value)}.")
    return array


def as_positive_number(value: Any, name: str) -> float:
    array = as_positive(value, name)
    if array.size != 1:
        raise InputError(f"{name} must be one number; got {array.size}.")
    return float(array.item())


def as_count(value: Any, name: str, least: int, most: int) -> int:
    try:
        if isinstance(value, bool):
            raise TypeError
        count = int(value) if isinstance(value, float) and value.is_integer() else operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number; got {reprlib.repr(value)}.") from None
    if count < least:
        raise InputError(f"{name} must be at least {least}; got {count}.")
    if count > most:
        raise LimitError(f"{name}={count:,} is over the limit of {most:,}. Ask for fewer.")
    return count


def as_choice(value: Any, name: str, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}; got {reprlib.repr(value)}.")
    return value


def as_box(value: Any, name: str, *, bounded: bool = True) -> Interval:
    """Read one ``(lower, upper)`` pair, a list of pairs, or a mapping from names to pairs."""
    pairs = list(value.values()) if isinstance(value, Mapping) else value
    pairs = np.column_stack(value) if isinstance(value, Bounds) else pairs
    expected = "a (lower, upper) pair or a list of such pairs, one per coordinate"
    ends = as_floats(pairs, name, expected)
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or ends.size == 0:
        raise InputError(
            f"{name} must be {expected}; got {reprlib.repr(value)}. "
            "Write a known value v as (v, v), and no bound as np.inf."
        )
    ends = ends.reshape(-1, 2)
    if len(ends) > MAX_INPUTS:
        raise LimitError(f"{name} has {len(ends):,} coordinates, over the limit of {MAX_INPUTS:,}. Use fewer.")
    labels = list(value) if isinstance(value, Mapping) else range(len(ends))
    for label, (lower, upper) in zip(labels, ends.tolist()):
        where = f"{name}[{label!r}] = ({lower}, {upper})"
        if lower > upper:
            raise InputError(f"{where} is reversed. Write it as (lower, upper).")
        if not lower <= upper or lower == np.inf or upper == -np.inf:
            raise InputError(f"{where} is not a range. Give two numbers, as (lower, upper).")
        if bounded and max(-lower, upper) > MAX_MAGNITUDE:
            raise InputError(f"{where} must be finite. Give bounds of size at most {MAX_MAGNITUDE:g}.")
    # Large integers, fractions and long doubles round on the way to floats: keep the box around them.
    given = np.array([_plain(end) for end in np.asarray(pairs, dtype=object).flat], dtype=object).reshape(-1, 2)
    rounded = ends.astype(object)
    lower = np.where(rounded[:, 0] > given[:, 0], down(ends[:, 0]), ends[:, 0])
    upper = np.where(rounded[:, 1] < given[:, 1], up(ends[:, 1]), ends[:, 1])
    return Interval(frozen(lower), frozen(upper))


def as_points(value: Any, dim: int, name: str) -> tuple[Array, bool]:
    """Read points as rows ``(N, dim)``, and say whether a single point was given."""
    points = as_finite(value, name)
    if points.ndim == 2 and points.shape[1] == dim:
        return points, False
    if dim == 1 and points.ndim <= 1:
        return points.reshape(-1, 1), points.ndim == 0
    if points.shape == (dim,):
        return points[None], True
    raise InputError(f"{name} must be one point of {dim} numbers or rows of shape (N, {dim}); got {points.shape}.")


def _plain(number: Any) -> Any:
    # NumPy would compare its integers with floats after rounding them; Python compares exactly.
    return int(number) if isinstance(number, numbers.Integral) else number
