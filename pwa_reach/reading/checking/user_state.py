"""The variables that a user's function can change. Reading it runs it on values that the system may never have."""

from __future__ import annotations

import operator
import types
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.reading.checking.mentions import reachable_from
from pwa_reach.reading.numpy_code.rebinding import is_users, names_in

_MOST_ENTRIES = 1000  # of a container that is watched; a larger one is a table
_UNSET = object()


class KeepsStateError(TraceError):
    """No other way to trace the function can be trusted either."""


class UserState:
    """What the function's globals, closures, objects and small containers hold now."""

    def __init__(self, f: Any) -> None:
        self._saved = [(holder, _contents(holder)) for value in reachable_from(f) for holder in _holders(value)]

    def restore(self, keeps_caches: bool = False) -> bool:
        """Says whether anything had changed. A cache is an array of floats under a key that had no value."""
        changed = [(holder, saved) for holder, saved in self._saved if not _is_same(_contents(holder), saved)]
        for holder, saved in changed:
            entries = dict(holder) if keeps_caches and isinstance(holder, dict) else {}
            _put_back(holder, saved)
            for key, value in entries.items():
                if holder.get(key) is None and type(value) is np.ndarray and value.dtype == float:
                    holder[key] = value
        return bool(changed)


@contextmanager
def left_as_it_was(f: Any) -> Iterator[UserState]:
    state = UserState(f)
    try:
        yield state
    finally:
        state.restore(keeps_caches=True)


class _Globals:
    """Those of a module that one function names."""

    def __init__(self, function: types.FunctionType) -> None:
        self.module, self.names = function.__globals__, sorted(names_in(function.__code__))


def _holders(value: Any) -> list[Any]:
    if isinstance(value, types.FunctionType):
        return [_Globals(value), *(value.__closure__ or ())] if is_users(value) else []
    if isinstance(value, np.ndarray):
        return [value] if type(value) is np.ndarray and value.size <= _MOST_ENTRIES and value.flags.writeable else []
    if isinstance(value, dict | list | set | deque):
        return [value] if len(value) <= _MOST_ENTRIES else []
    return [value] if isinstance(value, type) and is_users(value) else []


def _contents(holder: Any) -> list[Any] | bytes:
    if isinstance(holder, _Globals):
        return [holder.module.get(name, _UNSET) for name in holder.names]
    if isinstance(holder, types.CellType):
        with suppress(ValueError):  # the variable is not assigned yet
            return [holder.cell_contents]
        return []
    if isinstance(holder, np.ndarray):
        return list(holder.flat) if holder.dtype.hasobject else holder.tobytes()
    if isinstance(holder, dict | type):
        entries = holder if isinstance(holder, dict) else _class_variables(holder)
        return [part for pair in entries.items() for part in pair]
    return list(holder)


def _class_variables(kind: type) -> dict[str, Any]:
    return {name: value for name, value in vars(kind).items() if isinstance(value, int | float | str | None)}


def _is_same(now: list[Any] | bytes, saved: list[Any] | bytes) -> bool:
    return now == saved if isinstance(saved, bytes) else len(now) == len(saved) and all(map(operator.is_, now, saved))


def _put_back(holder: Any, saved: Any) -> None:
    if isinstance(holder, _Globals):
        for name, value in zip(holder.names, saved):
            holder.module.pop(name, None) if value is _UNSET else holder.module.update({name: value})
    elif isinstance(holder, types.CellType):
        if saved:
            holder.cell_contents = saved[0]
    elif isinstance(holder, np.ndarray):
        holder.flat[:] = np.frombuffer(saved, holder.dtype) if isinstance(saved, bytes) else saved
    elif isinstance(holder, type):
        for name, value in zip(saved[::2], saved[1::2]):
            if vars(holder).get(name, _UNSET) is not value:
                setattr(holder, name, value)
    elif isinstance(holder, dict):
        holder.clear()
        for key, value in zip(saved[::2], saved[1::2]):
            holder[key] = value
    else:
        holder.clear()
        holder.update(saved) if isinstance(holder, set) else holder.extend(saved)
