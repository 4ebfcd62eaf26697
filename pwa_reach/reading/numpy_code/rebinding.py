"""Copies of a user's function that see a NumPy whose new arrays can hold traced values.

``np.zeros(2)`` and ``np.asarray(x, dtype=float)`` make arrays of floats, and ``np.array([...])`` makes an
array that NumPy's dispatch passes over. The copy gets its own globals, so NumPy itself is never patched.
"""

from __future__ import annotations

import operator
import sys
import types
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from pwa_reach.reading.numpy_code.conditions import holds_condition
from pwa_reach.reading.numpy_code.dispatch import blank, call_function, without_garbage
from pwa_reach.reading.numpy_code.extrema import BUILTINS
from pwa_reach.reading.numpy_code.matrix_products import as_dispatching
from pwa_reach.reading.numpy_code.tracers import (
    TracedArray,
    as_numbers,
    as_traced_array,
    fillable,
    find_tracer,
    is_full_precision,
    require_full_precision,
    require_known_type,
    require_unmasked,
    traced,
    undispatched,
)

_BLANKS = (np.zeros, np.ones, np.empty, np.eye, np.identity, np.zeros_like, np.empty_like, np.ones_like)
_CONVERSIONS = (np.array, np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray)
_DISPATCHED = (np.ufunc, type(np.sum))
_CACHED = type(cache(abs))
_MODULES = {"numpy", "numpy.linalg"}
_LIBRARIES = {"numpy", "scipy", "pwa_reach", *sys.stdlib_module_names}
_DEEPEST_HOLDER, _MOST_HELD = 3, 100  # how far containers are searched for other packages' models, at every trace
# An object whose class has other special methods cannot be stood in for.
_PLAIN_METHODS = {"init", "post_init", "call", "repr", "str", "setattr", "delattr", "eq", "hash", "replace"}


class _TracingModule:
    def __init__(self, module: types.ModuleType, fills: bool) -> None:
        self._module, self._fills = module, fills

    def __getattr__(self, name: str) -> Any:
        return _tracing_version(getattr(self._module, name), self._fills)


class _Replacement:
    """One of NumPy's functions, called through ``version(original, ...)``."""

    def __init__(self, original: Any, version: Callable[..., Any]) -> None:
        self.before_rebinding, self._version = original, version

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._version(self.before_rebinding, *args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        return traced(self.before_rebinding[key])

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self.before_rebinding, name)
        is_method = name in ("reduce", "accumulate", "reduceat", "outer")
        return _Replacement(attribute, self._version) if is_method else attribute

    def __eq__(self, other: object) -> bool:
        return bool(self.before_rebinding == other)

    def __hash__(self) -> int:
        return hash(self.before_rebinding)


def _on_lists(original: Any, /, *args: Any, **kwargs: Any) -> Any:
    """Dispatch also on the tracers in lists and in plain arrays of objects."""
    if isinstance(original, type(np.sum)) and find_tracer([args, list(kwargs.values())]) is not None:
        return call_function(original, args, kwargs)
    if original in (np.all, np.any) and holds_condition(args):
        return call_function(original, args, kwargs)
    marked = [
        as_traced_array(v) if isinstance(v, list | tuple | np.ndarray) and find_tracer(v) is not None else v
        for v in args
    ]
    return original(*marked, **kwargs)


def _converted(original: Any, /, value: Any, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
    """From objects to objects, NumPy copies just where it would from floats to floats."""
    if find_tracer(value) is None and not (isinstance(value, TracedArray) and is_full_precision(dtype)):
        array = original(as_numbers(value), dtype, *args, **kwargs)
        return fillable(array) if array is not value and array.base is None else array
    require_unmasked(value, [value])
    plain = undispatched(value)
    array = original(plain, object, *args, **kwargs)
    if dtype is not None and isinstance(plain, np.ndarray) and np.may_share_memory(array, plain):
        require_known_type(value)
    require_full_precision(dtype, [value])
    if dtype is not None and np.dtype(dtype) != float:
        return traced(array.copy("K"))
    return value if array is plain and isinstance(value, TracedArray) else traced(array)


def _filled(original: Any, /, shape: Any, fill_value: Any, dtype: Any = None, *args: Any, **kwargs: Any) -> Any:
    if find_tracer(fill_value) is None:
        return blank(original, shape, as_numbers(fill_value), dtype, *args, **kwargs)
    require_full_precision(dtype, [fill_value])
    return traced(original(shape, undispatched(fill_value), object, *args, **kwargs))


def _if_traced(version: Callable[..., Any], original: Any, /, *args: Any, **kwargs: Any) -> Any:
    values = [*args, *kwargs.values()]
    is_traced = find_tracer(values) is not None or any(isinstance(value, TracedArray) for value in values)
    if is_traced:
        return version(original, *args, **kwargs)
    return traced(without_garbage(original, original(*args, **kwargs)))


def _tracing_version(original: Any, fills: bool) -> Any:
    if isinstance(original, types.ModuleType) and original.__name__ in _MODULES:
        return _TracingModule(original, fills)
    for known, version in ((_BLANKS, blank), (_CONVERSIONS, _converted), ([np.full], _filled)):
        if any(original is function for function in known):
            return _Replacement(original, version if fills else partial(_if_traced, version))
    if isinstance(original, _DISPATCHED) or original is np.r_ or original is np.c_:
        return _Replacement(original, _on_lists)
    return original


class Copies(dict[int, Any]):
    """What has been rebound, by its id. With ``fills``, new arrays of constants can hold tracers too.

    ``foreign(value, rebind)`` gives a stand-in for another package's model, and None for anything else. With
    ``layers``, large matrices get one too.
    """

    def __init__(self, fills: bool, foreign: Callable[[Any, Callable[[Any], Any]], Any], layers: bool) -> None:
        self.fills, self._foreign, self._layers = fills, foreign, layers

    def with_models(self, value: Any, depth: int = _DEEPEST_HOLDER) -> Any:
        """With stand-ins for the models that ``value`` is or holds; itself if there are none."""
        kind = type(value)
        if issubclass(kind, float | int | str | np.ndarray):
            return as_dispatching(value) if self._layers else value
        if kind in (list, tuple, dict):
            held = value.values() if kind is dict else value
            if not depth or len(held) > _MOST_HELD or set(map(type, held)) <= {float, int}:
                return value
            found = [self.with_models(entry, depth - 1) for entry in held]
            return value if all(map(operator.is_, held, found)) else kind(zip(value, found) if kind is dict else found)
        if kind is types.MethodType:
            owner = self._foreign(value.__self__, partial(rebound, copies=self))
            return value if owner is None else getattr(owner, value.__name__, value)
        if (stand_in := self._foreign(value, partial(rebound, copies=self))) is not None:
            return stand_in
        if depth and (kind is types.SimpleNamespace or _plain_methods(kind) is not None):
            state = getattr(value, "__dict__", None)
            return value if self.with_models(state, depth) is state else _stand_in(value, self)
        return value


def rebound(value: Any, copies: Copies) -> Any:
    """``value`` with NumPy replaced, in it and in the user's functions and methods that it names."""
    if id(value) in copies:
        return copies[id(value)]
    if type(value) is partial:
        args, keywords = copies.with_models(value.args), copies.with_models(value.keywords)
        return partial(rebound(value.func, copies), *args, **keywords)
    if isinstance(value, _CACHED):
        return _past_the_cache(value, copies)
    if (with_models := copies.with_models(value)) is not value:
        return with_models
    if isinstance(value, types.MethodType):
        return types.MethodType(rebound(value.__func__, copies), rebound(value.__self__, copies))
    if isinstance(value, types.FunctionType) and is_users(value):
        return _copy(value, copies)
    if _is_model(type(value)):
        return copies.setdefault(id(value), _stand_in(value, copies))
    return _tracing_version(value, copies.fills)


def _past_the_cache(cached: Any, copies: Copies) -> Callable[..., Any]:
    """A cache would look up its arguments, which is refused for a tracer."""

    def call(*args: Any, **kwargs: Any) -> Any:
        is_traced = find_tracer([args, list(kwargs.values())]) is not None
        return (rebound(cached.__wrapped__, copies) if is_traced else cached)(*args, **kwargs)

    return call


def is_users(definition: Any) -> bool:
    return str(definition.__module__).partition(".")[0] not in _LIBRARIES


def _is_model(kind: type) -> bool:
    """Whether this is a user's ordinary class, with methods."""
    return bool(_plain_methods(kind))


def _plain_methods(kind: type) -> set[str] | None:
    """The methods that can be called on purpose, if this is a user's ordinary class."""
    bases = [base for base in kind.__mro__ if base.__module__ not in ("abc", "typing") and base is not object]
    if not all(map(is_users, bases)):
        return None
    methods = {name for base in bases for name, item in vars(base).items() if isinstance(item, types.FunctionType)}
    special = {name for name in methods if name.startswith("__")}
    return methods - (special - {"__call__"}) if {name.strip("_") for name in special} <= _PLAIN_METHODS else None


def _stand_in(model: Any, copies: Copies) -> Any:
    """An object that shares the state of ``model``, and has rebound methods."""

    class StandIn:
        def __getattribute__(self, name: str) -> Any:
            attribute = getattr(model, name)
            return (
                rebound(attribute, copies) if isinstance(attribute, types.MethodType) else copies.with_models(attribute)
            )

        def __setattr__(self, name: str, value: Any) -> None:
            setattr(model, name, value)

        def __call__(self, *args: Any, **kwargs: Any) -> Any:
            return rebound(model.__call__, copies)(*args, **kwargs)

        def __eq__(self, other: object) -> bool:
            return other is self or bool(model == other)

        def __hash__(self) -> int:
            return hash(model)

    return StandIn()


def _copy(function: types.FunctionType, copies: Copies) -> Callable[..., Any]:
    scope = BUILTINS | function.__globals__
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    copy = types.FunctionType(function.__code__, scope, function.__name__, None, cells)
    copy.__defaults__, copy.__kwdefaults__ = map(copies.with_models, (function.__defaults__, function.__kwdefaults__))
    copy.__dict__.update(function.__dict__, before_rebinding=function)
    copies[id(function)] = copy
    for name in names_in(function.__code__) & scope.keys():
        scope[name] = rebound(scope[name], copies)
    for cell, original in zip(cells, function.__closure__ or ()):
        with suppress(ValueError):  # the variable is not assigned yet
            cell.cell_contents = rebound(original.cell_contents, copies)
    return copy


def names_in(code: types.CodeType) -> set[str]:
    inner = (names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
