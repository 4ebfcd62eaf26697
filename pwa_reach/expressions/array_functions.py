"""Traced versions of the NumPy functions that would branch on, or convert, a traced value."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat

from pwa_reach.arguments import as_finite
from pwa_reach.errors import DomainError, InputError, TraceError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.primitives import polyline
from pwa_reach.expressions.tracing import (
    ARRAY_FUNCTIONS,
    Tracer,
    apply_primitive,
    as_traced_array,
    call_named,
    fillable,
    find_tracer,
    form_of,
    refuse,
    traced,
    undispatched,
)
from pwa_reach.intervals import Array

_LARGEST_SYSTEM = 5


def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    def one(value: Any, lower: Any, upper: Any) -> Any:
        lower, upper = -np.inf if lower is None else lower, np.inf if upper is None else upper
        if any(isinstance(end, float) and np.isinf(end) for end in (lower, upper)):
            return call_named("minimum", call_named("maximum", value, lower), upper)
        return call_named("clip", value, lower, upper)

    ends = (min if a_min is None else a_min, max if a_max is None else a_max)
    result = np.frompyfunc(one, 3, 1)(*map(undispatched, (a, *ends)))
    if out is None:
        return result
    out[...] = result
    return out


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    if find_tracer([xp, fp]) is not None:
        refuse("interpolates a table that holds", [xp, fp], "Give np.interp a table of constants.")
    kinks, values = as_finite(xp, "np.interp's xp"), as_finite(fp, "np.interp's fp")
    if kinks.ndim != 1 or kinks.shape != values.shape or kinks.size == 0 or (np.diff(kinks) <= 0).any():
        raise InputError("np.interp needs a strictly increasing xp, and an fp of the same length.")
    if period is not None or left not in (None, values[0]) or right not in (None, values[-1]):
        raise TraceError("np.interp with period=, left= or right= can jump. Extend the table instead.")
    return apply_primitive(polyline("interp", tuple(kinks.tolist()), tuple(values.tolist()), 0, 0), x)


def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    x = as_traced_array(x if np.ndim(x) else [x])
    along = {"axis": axis, "keepdims": keepdims}
    of_matrix = (axis is None and x.ndim > 1) or isinstance(axis, tuple)
    if ord in (None, "fro") or (ord == 2 and not of_matrix):
        return np.sqrt(np.square(x).sum(**along))
    if of_matrix or not ord >= 1:
        refuse(f"takes the norm of order {ord} of", [x], "Use a vector norm of order at least 1.")
    return abs(x).max(**along) if ord == np.inf else (abs(x) ** ord).sum(**along) ** (1 / Fraction(ord))


def _determinant(matrix: Array) -> Any:
    if len(matrix) == 1:
        return matrix[0, 0]
    minors = (_determinant(np.delete(matrix[1:], column, 1)) for column in range(len(matrix)))
    return sum((-1) ** column * matrix[0, column] * minor for column, minor in enumerate(minors))


def _square_matrix(a: Any, context: Any) -> Array:
    """The entries as tracers, so that arithmetic on the constant ones is exact too."""
    tracer, matrix = find_tracer(context), np.asarray(undispatched(a), dtype=object)
    assert tracer is not None
    size = len(matrix)
    if matrix.shape != (size, size) or (size > _LARGEST_SYSTEM and find_tracer(matrix) is not None):
        remedy = f"A matrix that depends on the inputs must be square, with at most {_LARGEST_SYSTEM} rows."
        refuse("does linear algebra on", context, remedy)
    return np.asarray(np.frompyfunc(lambda v: Tracer(tracer.operators, form_of(v, tracer.operators)), 1, 1)(matrix))


def _solve(a: Any, b: Any) -> Any:
    """Cramer's rule: it needs no pivoting, which would branch."""
    matrix, right = _square_matrix(a, [a, b]), np.asarray(undispatched(b), dtype=object)
    size = len(matrix)
    if find_tracer(a) is None:
        return _exact_inverse(matrix) @ right
    signed_minors = np.ones((1, 1), dtype=object) if size == 1 else np.array([
        [(-1) ** (i + j) * _determinant(np.delete(np.delete(matrix, j, 0), i, 1)) for j in range(size)]
        for i in range(size)
    ])  # fmt: skip
    return traced(signed_minors @ right) / _determinant(matrix)


def _exact_inverse(matrix: Array) -> Array:
    operators = matrix.flat[0].operators
    entries = [fmpq(*entry.form.constant.as_integer_ratio()) for entry in matrix.flat]
    try:
        inverse = fmpq_mat(len(matrix), len(matrix), entries).inv().entries()
    except ZeroDivisionError:
        raise DomainError("the function solves a system whose matrix is singular. Check its parameters.") from None
    forms = [Affine(constant=Fraction(int(entry.p), int(entry.q))) for entry in inverse]
    return np.array([Tracer(operators, form) for form in forms]).reshape(matrix.shape)


def _by_method(name: str) -> Callable[..., Any]:
    return lambda a, *args, **kwargs: getattr(as_traced_array(a), name)(*args, **kwargs)


def _filled(value: float) -> Callable[..., Any]:
    def like(a: Any, dtype: Any = None, *args: Any, shape: Any = None, **kwargs: Any) -> Any:
        return fillable(np.full(np.shape(undispatched(a)) if shape is None else shape, value, dtype=dtype))

    return like


_TRACED_VERSIONS: dict[Any, Callable[..., Any]] = {
    np.clip: _clip,
    np.interp: _interp,
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: lambda a: _solve(a, np.eye(len(a))),
    np.linalg.det: lambda a: _determinant(_square_matrix(a, [a])),
    np.ptp: lambda a, *args, **kwargs: np.max(a, *args, **kwargs) - np.min(a, *args, **kwargs),
    np.polyval: lambda p, x: reduce(lambda total, coefficient: total * x + coefficient, p, 0),
    np.zeros_like: _filled(0.0),
    np.empty_like: _filled(0.0),
    np.ones_like: _filled(1.0),
    **{function: _by_method(name) for name, function in
       [("max", np.max), ("max", np.amax), ("min", np.min), ("min", np.amin)]},
}  # fmt: skip
ARRAY_FUNCTIONS.update(_TRACED_VERSIONS)
