"""Copies of a user's function that see a NumPy whose new arrays can hold traced values.

``np.zeros(2)`` and ``np.asarray(x, dtype=float)`` make arrays of floats, and ``np.array([...])`` makes an
array that NumPy's dispatch passes over. The copy gets its own globals, so NumPy itself is never patched.
"""

from __future__ import annotations

import sys
import types
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.expressions.tracing import TracedArray, find_tracer, traced

_BLANKS = (np.zeros, np.ones, np.empty, np.eye, np.identity, np.zeros_like, np.empty_like)
_CONVERSIONS = (np.array, np.asarray, np.asanyarray)
_LIBRARIES = {"numpy", "scipy", "pwa_reach", *sys.stdlib_module_names}


class _TracingNumpy:
    def __getattr__(self, name: str) -> Any:
        return _tracing_version(getattr(np, name))


def _tracing_version(original: Any) -> Any:
    def blank(*args: Any, **kwargs: Any) -> Any:
        array = original(*args, **kwargs)
        return traced(array.astype(object)) if array.dtype.kind == "f" else array

    def convert(value: Any, *args: Any, **kwargs: Any) -> Any:
        if find_tracer(value) is None:
            return original(value, *args, **kwargs)
        if isinstance(value, TracedArray) and original is not np.array:
            return value  # NumPy would not copy either, and the function may write to it
        return traced(np.array(value, dtype=object, ndmin=kwargs.get("ndmin", 0)))

    def on_lists(*args: Any, **kwargs: Any) -> Any:
        marked = [value if find_tracer(value) is None else traced(np.asarray(value, dtype=object)) for value in args]
        return original(*marked, **kwargs)

    if any(original is known for known in _BLANKS):
        return blank
    if any(original is known for known in _CONVERSIONS):
        return convert
    if any(original is known for known in (np.maximum, np.minimum, np.clip, np.max, np.min, np.interp)):
        on_lists.__dict__.update({name: getattr(original, name, None) for name in ("reduce", "accumulate", "outer")})
        return on_lists
    return original


def rebound(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """``value`` with NumPy replaced, in it and in the user's functions that it names."""
    copies = {} if copies is None else copies
    if value is np:
        return _TracingNumpy()
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, partial):
        return partial(rebound(value.func, copies), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(rebound(value.__func__, copies), value.__self__)
    if isinstance(value, types.FunctionType) and str(value.__module__).partition(".")[0] not in _LIBRARIES:
        return _copy(value, copies)
    return _tracing_version(value)


def _copy(function: types.FunctionType, copies: dict[int, Any]) -> Callable[..., Any]:
    scope = dict(function.__globals__)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    copies[id(function)] = copy
    for name in _names(function.__code__) & scope.keys():
        scope[name] = rebound(scope[name], copies)
    for cell, original in zip(cells, function.__closure__ or ()):
        cell.cell_contents = rebound(original.cell_contents, copies)
    return copy


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
