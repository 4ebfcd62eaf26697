"""Reading ``parameters=``: the constants of a system, by name."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pwa_reach.arguments import as_box, warn
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError
from pwa_reach.reading.signatures.scope import INPUT, TIMES, Parameter, Variable

_FORMS = "a range (lower, upper), a number, or a list of such ranges"


def read_parameters(given: Any) -> tuple[Parameter, ...]:
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise InputError(
            f"parameters must map names to ranges, as in {{'k': (1, 2)}}; got {reprlib.repr(given)}. "
            "The function gets each through the argument of that name."
        )
    entries = {str(key): value for key, value in given.items()}
    if len(entries) < len(given):
        raise InputError(f"parameters gives a name twice: {reprlib.repr(list(given))}. Keep one entry for each.")
    return tuple(_parameter(name, value) for name, value in entries.items())


def require_own_names(parameters: tuple[Parameter, ...], *variables: Variable | None) -> None:
    taken = {name for variable in variables if variable for name in (*variable.names, *variable.labels)}
    for name in (entry.name for entry in parameters):
        if name in taken or name in (*TIMES, INPUT):
            owner = "a state or an input" if name in taken else "the input" if name == INPUT else "the time"
            raise InputError(f"parameters has {name!r}, which is the name of {owner}. Rename the parameter.")


def _parameter(name: str, value: Any) -> Parameter:
    label, entries = f"parameters[{name!r}]", value.tolist() if isinstance(value, np.ndarray) else value
    if entries is None or isinstance(entries, str | Mapping | set) or callable(entries):
        raise InputError(f"{label} must be {_FORMS}; got {reprlib.repr(value)}.")
    if not isinstance(entries, list | tuple):
        return Parameter(name, _bounds([(entries, entries)], label))
    are_pairs = [isinstance(entry, list | tuple | np.ndarray) for entry in entries]
    if len(entries) == 2 and not any(are_pairs):
        if not isinstance(value, tuple):
            warn(
                f"{label} is read as the range of one number. Write a range as (a, b), and a known vector as "
                "[(a, a), (b, b)]."
            )
        return Parameter(name, _bounds([tuple(entries)], label))
    if any(is_pair and len(entry) != 2 for entry, is_pair in zip(entries, are_pairs)):
        raise InputError(f"{label} must be {_FORMS}. Keep a matrix in the function, and pass its unknown entries.")
    if len(entries) == 2 and all(isinstance(entry, list) for entry in entries):
        warn(
            f"{label} is read as two ranges, one in each row. Write those as tuples, and keep a matrix in the function."
        )
    pairs = [entry if is_pair else (entry, entry) for entry, is_pair in zip(entries, are_pairs)]
    return Parameter(name, _bounds(pairs, label), is_vector=True)


def _bounds(pairs: list[Any], label: str) -> Interval:
    """A range that was rounded outward could give a witness a value that the constant cannot have."""
    bounds = as_box(pairs, label)
    for end in (end.item() if isinstance(end, np.generic) else end for pair in pairs for end in pair):
        if end < float(end) or end > float(end):
            raise InputError(f"{label} has {end}, which no float equals. Give a float, or a range of two.")
    return bounds
