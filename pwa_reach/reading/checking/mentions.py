"""The numbers that a user's function mentions. A hidden branch is most likely to sit at one of them."""

from __future__ import annotations

import itertools
import sys
import types
from collections import deque
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.reading.numpy_code.rebinding import is_users, names_in

_MOST_VISITS = 1000  # objects, so that a large program costs no more than a millisecond
_MOST_ENTRIES = 32  # of one container, so that a table of weights does not crowd out the rest


def mentioned_numbers(f: Any) -> list[float]:
    """From its code, defaults, variables and objects, and from those of the helpers that it names; nearest first."""
    found: list[float] = []
    seen: dict[int, Any] = {}
    pending = deque([f])
    while pending and len(seen) < _MOST_VISITS:
        value = pending.popleft()
        if isinstance(value, float | np.floating | np.integer) or (isinstance(value, int) and abs(value) < sys.maxsize):
            found.append(float(value))
        elif id(value) not in seen:
            seen[id(value)] = value  # kept, so that its id is not used again
            pending.extend(_parts(value))
    return found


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
    parts: list[Any] = [function.__code__, function.__defaults__, function.__kwdefaults__]
    parts += [function.__globals__[name] for name in sorted(names_in(function.__code__) & function.__globals__.keys())]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # the variable is not assigned yet
            parts.append(cell.cell_contents)
    return parts
