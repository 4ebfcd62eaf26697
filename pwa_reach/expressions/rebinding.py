"""Copies of a user's function that see a NumPy whose new arrays can hold traced values.

``np.zeros(2)`` and ``np.asarray(x, dtype=float)`` make arrays of floats, and ``np.array([...])`` makes an
array that NumPy's dispatch passes over. The copy gets its own globals, so NumPy itself is never patched.
"""

from __future__ import annotations

import sys
import types
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.expressions.tracing import TracedArray, fillable, find_tracer, require_real, traced

_BLANKS = (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.zeros_like, np.empty_like, np.ones_like)
_CONVERSIONS = (np.array, np.asarray, np.asanyarray)
_ON_LISTS = (np.clip, np.max, np.min, np.amax, np.amin, np.ptp, np.interp, np.linalg.norm, np.linalg.solve)
_MODULES = {"numpy", "numpy.linalg", "scipy", "scipy.special"}
_LIBRARIES = {"numpy", "scipy", "pwa_reach", *sys.stdlib_module_names}
# An object whose class has other special methods cannot be stood in for.
_PLAIN_METHODS = {"init", "post_init", "call", "repr", "str", "setattr", "delattr", "eq", "hash", "replace"}


class _TracingModule:
    def __init__(self, module: types.ModuleType) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        return _tracing_version(getattr(self._module, name))


class _OnLists:
    """A NumPy function that also sees the tracers in lists and in plain arrays of objects."""

    def __init__(self, original: Any) -> None:
        self._original = original

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        marked = [value if find_tracer(value) is None else traced(np.asarray(value, dtype=object)) for value in args]
        return self._original(*marked, **kwargs)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._original, name)
        return _OnLists(attribute) if name in ("reduce", "accumulate", "outer") else attribute

    def __eq__(self, other: object) -> bool:
        return bool(self._original == other)

    def __hash__(self) -> int:
        return hash(self._original)


def _tracing_version(original: Any) -> Any:
    def convert(value: Any, dtype: Any = None, **kwargs: Any) -> Any:
        if isinstance(value, TracedArray) and original is not np.array and dtype in (None, float, np.float64):
            return value  # NumPy would not copy either, and the function may write to it
        if find_tracer(value) is None:
            array = original(value.tolist() if isinstance(value, TracedArray) else value, dtype, **kwargs)
            return array if array is value else fillable(array)
        require_real(dtype, [value])
        return traced(np.array(value, dtype=object, ndmin=kwargs.get("ndmin", 0)))

    if isinstance(original, types.ModuleType) and original.__name__ in _MODULES:
        return _TracingModule(original)
    if any(original is known for known in _BLANKS):
        return lambda *args, **kwargs: traced(fillable(original(*args, **kwargs)))
    if any(original is known for known in _CONVERSIONS):
        return convert
    if isinstance(original, np.ufunc) or any(original is known for known in _ON_LISTS):
        return _OnLists(original)
    return original


def rebound(value: Any, copies: dict[int, Any] | None = None) -> Any:
    """``value`` with NumPy replaced, in it and in the user's functions and methods that it names."""
    copies = {} if copies is None else copies
    if id(value) in copies:
        return copies[id(value)]
    if type(value) is partial:
        return partial(rebound(value.func, copies), *value.args, **value.keywords)
    if isinstance(value, types.MethodType):
        return types.MethodType(rebound(value.__func__, copies), rebound(value.__self__, copies))
    if isinstance(value, types.FunctionType) and _is_users(value):
        return _copy(value, copies)
    if _is_model(type(value)):
        return copies.setdefault(id(value), _stand_in(value, copies))
    return _tracing_version(value)


def _is_users(definition: Any) -> bool:
    return str(definition.__module__).partition(".")[0] not in _LIBRARIES


def _is_model(kind: type) -> bool:
    """Whether this is a user's ordinary class, with methods."""
    bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing") and base is not object]
    if not all(map(_is_users, bases)):
        return False
    methods = {name for base in bases for name, item in vars(base).items() if isinstance(item, types.FunctionType)}
    special = {name for name in methods if name.startswith("__")}
    return bool(methods - special or "__call__" in special) and {name.strip("_") for name in special} <= _PLAIN_METHODS


def _stand_in(model: Any, copies: dict[int, Any]) -> Any:
    """An object that shares the state of ``model``, and has rebound methods."""

    class StandIn:
        def __getattribute__(self, name: str) -> Any:
            attribute = getattr(model, name)
            return rebound(attribute, copies) if isinstance(attribute, types.MethodType) else attribute

        def __setattr__(self, name: str, value: Any) -> None:
            setattr(model, name, value)

        def __call__(self, *args: Any, **kwargs: Any) -> Any:
            return rebound(model.__call__, copies)(*args, **kwargs)

        def __eq__(self, other: object) -> bool:
            return other is self or bool(model == other)

        def __hash__(self) -> int:
            return hash(model)

    return StandIn()


def _copy(function: types.FunctionType, copies: dict[int, Any]) -> Callable[..., Any]:
    scope = dict(function.__globals__)
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    copy.__dict__.update(function.__dict__)
    copies[id(function)] = copy
    for name in _names(function.__code__) & scope.keys():
        scope[name] = rebound(scope[name], copies)
    for cell, original in zip(cells, function.__closure__ or ()):
        with suppress(ValueError):  # the variable is not assigned yet
            cell.cell_contents = rebound(original.cell_contents, copies)
    return copy


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
