"""The numbers that a user's function mentions. A hidden branch is most likely to sit at one of them."""

from __future__ import annotations

import itertools
import sys
import types
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.reading.numpy_code.rebinding import is_users, names_in

_MOST_VISITS = 1000  # objects, so that a large program costs no more than a millisecond
_MOST_ENTRIES = 32  # of one container, so that a table of weights does not crowd out the rest


def mentioned_numbers(f: Any) -> list[float]:
    return [float(value) for value in reachable_from(f) if _is_number(value)]


def reachable_from(f: Any) -> Iterator[Any]:
    """Its code, defaults, variables and objects, and those of the helpers that it names; nearest first."""
    seen: dict[int, Any] = {}
    pending = deque([f])
    while pending and len(seen) < _MOST_VISITS:
        value = pending.popleft()
        if _is_number(value):
            yield value
        elif id(value) not in seen:
            seen[id(value)] = value  # kept, so that its id is not used again
            pending.extend(_parts(value))
            yield value


def _is_number(value: Any) -> bool:
    return isinstance(value, float | np.floating | np.integer) or (isinstance(value, int) and abs(value) < sys.maxsize)


def _parts(value: Any) -> Iterable[Any]:
    if isinstance(value, types.CodeType):
        return value.co_consts
    if isinstance(value, types.FunctionType):
        return _reached_by(value) if is_users(value) else ()
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, np.vectorize):
        return [value.pyfunc]
    if isinstance(value, np.ndarray):
        return np.asarray(value).flat[:_MOST_ENTRIES].tolist() if value.dtype.kind in "fiu" else ()
    if type(value) in (dict, types.MappingProxyType):
        return itertools.chain.from_iterable(itertools.islice(value.items(), _MOST_ENTRIES))
    if isinstance(value, list | tuple | set | frozenset):
        return itertools.islice(value, _MOST_ENTRIES)
    if isinstance(value, type):
        return [vars(base) for base in value.__mro__ if is_users(base)]
    if isinstance(value, types.SimpleNamespace) or is_users(type(value)):
        return getattr(value, "__dict__", None), type(value)
    return ()


def _reached_by(function: types.FunctionType) -> list[Any]:
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
    parts += [function.__globals__[name] for name in sorted(names_in(function.__code__) & function.__globals__.keys())]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable is not assigned yet
            parts.append(cell.cell_contents)
    return parts
