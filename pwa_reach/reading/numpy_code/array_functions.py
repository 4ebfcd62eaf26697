"""Traced versions of the NumPy functions that would branch on, or convert, a traced value.

Each takes only the keywords that it implements; any other is refused.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from flint import fmpq_mat

from pwa_reach.arguments import as_finite
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.errors import DomainError, InputError, TraceError
from pwa_reach.expressions.primitives import Primitive, polyline
from pwa_reach.reading.numpy_code.conditions import compared, counted
from pwa_reach.reading.numpy_code.tracers import (
    Tracer,
    apply_primitive,
    as_entry,
    as_numbers,
    as_traced_array,
    as_tracers,
    call_named,
    find_tracer,
    index_of,
    refuse,
    traced,
    undispatched,
)
from pwa_reach.reading.tape import Solve, Tape

_LARGEST_SYSTEM = 5  # Cramer's rule grows with the factorial


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    def one(*values: Any) -> Any:
        value, lower, upper = map(as_entry, values)
        if find_tracer(values) is None:
            return np.clip(np.float64(value), np.float64(lower), np.float64(upper))
        if any(isinstance(end, float) and np.isinf(end) for end in (lower, upper)):
            return np.minimum(np.maximum(value, lower), upper)
        return call_named("clip", value, lower, upper)

    lower, upper = (min if a_min is None else a_min), (max if a_max is None else a_max)
    ends = (-np.inf if lower is None else lower, np.inf if upper is None else upper)
    return _stored(np.frompyfunc(one, 3, 1)(*map(undispatched, (a, *ends))), out)


def _stored(result: Any, out: Any) -> Any:
    if out is None:
        return result
    traced(out)[...] = result
    return out


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if find_tracer([xp, fp]) is not None:
        refuse("interpolates a table that holds", [xp, fp], "Give np.interp a table of constants.")
    kinks, values = as_finite(xp, "np.interp's xp"), as_finite(fp, "np.interp's fp")
    if kinks.ndim != 1 or kinks.shape != values.shape or kinks.size == 0 or (np.diff(kinks) <= 0).any():
        raise InputError("np.interp needs a strictly increasing xp, and an fp of the same length.")
    if period is not None:
        raise TraceError("np.interp with period= is not supported. Wrap x with %, and close the table.")
    result, x = apply_primitive(_table(tuple(kinks.tolist()), tuple(values.tolist())), x), as_traced_array(x)
    for end, beyond, side in ((left, np.less, 0), (right, np.greater, -1)):
        if end is not None and (find_tracer(end) is not None or end != values[side]):
            result = np.where(beyond(x, kinks[side]), as_entry(end), result)
    return result


@lru_cache(maxsize=64)
def _table(kinks: tuple[float, ...], values: tuple[float, ...]) -> Primitive:
    """The same object for the same table, so that two traces of one function are equal."""
    return polyline("interp", kinks, values, 0, 0)


def _searchsorted(a: Any, v: Any, side: Any = "left", sorter: Any = None) -> Any:
    """On objects NumPy would branch three ways at each entry of the table, and compare the values with each other."""
    table = _constant_table(a)
    if table is not None and sorter is not None:
        table = table[sorter]
    if table is None or not (table[:-1] <= table[1:]).all():
        return np.searchsorted(undispatched(a), undispatched(v), side, sorter)
    ties_go_right = np.searchsorted([0.0], 0.0, side)
    return counted(compared(np.less if ties_go_right else np.less_equal, as_traced_array(v)[..., None], table))


def _digitize(x: Any, bins: Any, right: Any = False) -> Any:
    table = _constant_table(bins)
    if table is None:
        return np.digitize(undispatched(x), undispatched(bins), right)
    np.digitize(0.0, table)  # raises unless they rise or fall
    if table[0] <= table[-1]:
        return _searchsorted(table, x, "left" if right else "right")
    return counted(compared(np.greater if right else np.greater_equal, as_traced_array(x)[..., None], table))


def _constant_table(values: Any) -> Array | None:
    """The floats that NumPy would compare with, if ``values`` are a row of plain numbers."""
    if find_tracer(values) is not None:
        return None
    table = np.asarray(as_numbers(values))
    plain = table.ndim == 1 and table.size and np.can_cast(table.dtype, float) and not np.isnan(table).any()
    return table.astype(float) if plain else None


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_traced_array(np.asarray(undispatched(x), dtype=object))
    along = {"axis": axis, "keepdims": keepdims}
    of_matrix = (axis is None and x.ndim > 1) or (isinstance(axis, tuple) and len(axis) > 1)
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return np.sqrt(np.square(x).sum(**along))
    if of_matrix or not ord >= 1:
        refuse(f"takes the norm of order {ord} of", [x], "Use a vector norm of order at least 1.")
    return abs(x).max(**along) if ord == np.inf else (abs(x) ** ord).sum(**along) ** (1 / Fraction(ord))


def _cofactor_sum(matrix: Array) -> Any:
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_cofactor_sum(np.delete(matrix[1:], column, 1)) for column in range(len(matrix)))
    return sum((-1) ** column * matrix[0, column] * minor for column, minor in enumerate(minors))


def _square_matrix(a: Any, context: Any) -> tuple[Array, Tape]:
    tracer, matrix = find_tracer(context), np.asarray(as_traced_array(a))
    assert tracer is not None
    size = len(matrix)
    if matrix.shape != (size, size) or (size > _LARGEST_SYSTEM and find_tracer(matrix) is not None):
        remedy = f"A matrix that depends on the inputs must be square, with at most {_LARGEST_SYSTEM} rows."
        refuse("does linear algebra on", context, remedy)
    return matrix, tracer.tape


def _eliminated(result: Any, matrix: Array, tape: Tape) -> Any:
    def indices(values: Any) -> tuple[int, ...]:
        return tuple(index_of(value, tape) for value in as_traced_array(values).flat)

    constant = find_tracer(matrix) is None
    tape.solves.append(Solve(indices(result), np.linalg.cond(matrix.astype(float)) if constant else indices(matrix)))
    return result


def _determinant(a: Any) -> Any:
    matrix, tape = _square_matrix(a, [a])
    return _eliminated(_cofactor_sum(as_tracers(matrix, tape)), matrix, tape)


def _solve(a: Any, b: Any) -> Any:
    """Cramer's rule: it needs no pivoting, which would branch."""
    given, tape = _square_matrix(a, [a, b])
    size, right = len(given), np.asarray(as_traced_array(b))
    if find_tracer(given) is None:
        return _eliminated(as_tracers(_exact_inverse(given), tape) @ right, given, tape)
    matrix = as_tracers(given, tape)
    signed_minors = np.ones((1, 1), dtype=object) if size == 1 else np.array([
        [(-1) ** (i + j) * _cofactor_sum(np.delete(np.delete(matrix, j, 0), i, 1)) for j in range(size)]
        for i in range(size)
    ])  # fmt: skip
    return _eliminated(traced(signed_minors @ right) / _cofactor_sum(matrix), given, tape)


def _exact_inverse(matrix: Array) -> Array:
    as_finite(as_numbers(matrix), "the matrix that the function inverts")
    entries = [rational(entry) for entry in matrix.flat]
    try:
        inverse = fmpq_mat(len(matrix), len(matrix), entries).inv().entries()
    except ZeroDivisionError:
        raise DomainError("the function solves a system whose matrix is singular. Check its parameters.") from None
    return np.array([fraction(entry) for entry in inverse]).reshape(matrix.shape)


def _ptp(a: Any, axis: Any = None, out: Any = None, keepdims: bool = False) -> Any:
    array = as_traced_array(np.asarray(undispatched(a), dtype=object))
    return _stored(array.max(axis, keepdims=keepdims) - array.min(axis, keepdims=keepdims), out)


def _polyval(p: Any, x: Any) -> Any:
    x = as_traced_array(x)
    return reduce(lambda total, coefficient: total * x + coefficient, as_traced_array(p), np.zeros(x.shape))


def _nan_to_num(x: Any, *, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    """It changes nothing wherever the argument is defined."""

    def one(value: Any) -> Any:
        if isinstance(value, Tracer):
            return call_named("nan_to_num", value)
        return np.nan_to_num(np.float64(value), nan=nan, posinf=posinf, neginf=neginf)

    return np.frompyfunc(one, 1, 1)(undispatched(x))


def _full_like(a: Any, fill_value: Any, *, shape: Any = None) -> Any:
    prototype = np.empty_like(as_numbers(a, lambda tracer: 0.0), shape=shape)
    if prototype.dtype != float:
        refuse(f"makes {prototype.dtype} values of", [fill_value], "Fill an array of floats.")
    return _stored(fill_value, prototype.astype(object))


def _round(a: Any, decimals: int = 0, out: Any = None) -> Any:
    scale, a = 10.0 ** abs(operator.index(decimals)), as_traced_array(a)
    if not decimals:
        return _stored(np.rint(a), out)
    return _stored(np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale, out)


def _by_method(name: str) -> Callable[..., Any]:
    return lambda a, *args, **kwargs: getattr(as_traced_array(a), name)(*args, **kwargs)


TRACED_VERSIONS: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.interp: _interp,
    np.searchsorted: _searchsorted,
    np.digitize: _digitize,
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.linalg.det: _determinant,
    **dict.fromkeys((np.round, np.around), _round),
    np.fix: lambda x: np.trunc(x),
    np.ptp: _ptp,
    np.polyval: _polyval,
    np.nan_to_num: _nan_to_num,
    np.full_like: _full_like,
    **dict.fromkeys((np.max, np.amax), _by_method("max")),
    **dict.fromkeys((np.min, np.amin), _by_method("min")),
}
