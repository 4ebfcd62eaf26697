"""Checks of the numbers, boxes and points that users pass."""

from __future__ import annotations

import inspect
import numbers
import operator
import reprlib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, frozen, up
from pwa_reach.corners import Bounds as Bounds
from pwa_reach.corners import are_corners, is_marked
from pwa_reach.errors import InputError, LimitError, PwaWarning
from pwa_reach.limits import MAX_INPUTS, MAX_MAGNITUDE

_BETWEEN = ("pwa_reach", "numpy", "functools")  # the packages whose frames lie between a user's call and a warning


class BoxLike:
    """What `as_box` needs of a `Box`, which lives in a higher layer."""

    @property
    def bounds(self) -> Interval:
        raise NotImplementedError


_held: ContextVar[list[str] | None] = ContextVar("held warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Collects them, for a reading that may not be the one taken."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    """A `PwaWarning` at the line that called the package."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back and str(frame.f_globals.get("__name__")).partition(".")[0] in _BETWEEN:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, PwaWarning, stacklevel=level)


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
    """Read one ``(lower, upper)`` pair, a list of pairs, a mapping from names to pairs, or two corners."""
    pairs = list(value.values()) if isinstance(value, Mapping) else value
    if isinstance(value, BoxLike):
        pairs = np.column_stack([value.bounds.lo, value.bounds.hi])
    elif are_corners(value):
        pairs = _paired(value[0], value[1], name)
    elif _may_be_corners(value):
        warn(
            f"{name} is two arrays or lists of two, which are read as one (lower, upper) pair per coordinate. "
            "If they are the lower and the upper corner, write Box(lower, upper); if pairs, write them as tuples."
        )
    expected = "a (lower, upper) pair or a list of such pairs, one per coordinate"
    ends = as_floats(pairs, name, expected)
    if ends.ndim not in (1, 2) or ends.shape[-1] != 2 or ends.size == 0:
        raise InputError(
            f"{name} must be {expected}; got {reprlib.repr(value)}. "
            "Write a known value v as (v, v), no bound as np.inf, and two corners as Box(lower, upper)."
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
    # NumPy would compare its integers with floats after rounding them; Python compares exactly.
    plain = [int(end) if isinstance(end, numbers.Integral) else end for end in np.asarray(pairs, dtype=object).flat]
    given, rounded = np.array(plain, dtype=object).reshape(-1, 2), ends.astype(object)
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


def _paired(lower: Any, upper: Any, name: str) -> Array:
    """A pair per coordinate, as objects, so that nothing is rounded yet."""
    shapes = [as_floats(ends, f"each corner of {name}").shape for ends in (lower, upper)]
    if max(map(len, shapes)) > 1 or len(set(shapes) - {()}) > 1 or (0,) in shapes:
        raise InputError(
            f"the corners of {name} have shapes {shapes[0]} and {shapes[1]}. "
            "Give two vectors of one length, or a number for either."
        )
    return np.column_stack(np.broadcast_arrays(np.asarray(lower, dtype=object), np.asarray(upper, dtype=object)))


def _may_be_corners(value: Any) -> bool:
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    if isinstance(value, tuple) and all(isinstance(end, list) and len(end) == 2 for end in value):
        return True  # as SciPy takes bounds
    arrays = [end for end in value if isinstance(end, np.ndarray) and end.shape == (2,)]
    return len(arrays) == 2 or any(map(is_marked, arrays))
