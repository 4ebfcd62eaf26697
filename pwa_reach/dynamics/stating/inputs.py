"""Reading the start set and the inputs of a system, with the names of their coordinates."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_finite, warn
from pwa_reach.arithmetic.intervals import Array, frozen
from pwa_reach.corners import are_corners
from pwa_reach.dynamics.progress import Tick, ticking
from pwa_reach.errors import InputError
from pwa_reach.reading.signatures.scope import Variable
from pwa_reach.sets.names import Names, by_name, filled, is_default, match, with_fields
from pwa_reach.sets.public import Set, as_set, is_one_set


def read_set(value: Any, name: str, like: int | Names | None = None, letter: str = "x") -> Set:
    """A bounded set that is not empty. A plain 0 stands for no noise."""
    if isinstance(value, int | float | np.number) and like is not None and value == 0:
        value = [(0.0, 0.0)] * (like if isinstance(like, int) else len(like))
    result = as_set(value, name, like, bounded=True, letter=letter)
    if result.is_empty():
        raise InputError(f"{name} is empty. Give a set with at least one point.")
    return result


def read_states(value: Any, name: str) -> tuple[Set, Variable]:
    """A set of states with every coordinate named, and the variables of ``f``, which only a mapping renames."""
    entries = value.tolist() if type(value) is np.ndarray else value
    if type(entries) is list and len(entries) == 2 and all(map(np.isscalar, entries)):  # as SciPy takes a point
        warn(f"{name} is read as the range of one state. Write that as (a, b), and a point of two as [(a, a), (b, b)].")
    states = read_set(value, name)
    state = variable_of("x", states, value)
    # A default name that came with a set may belong to another place in this state.
    own = tuple(None if is_default(entry) else entry for entry in states.names)
    return states.named(filled(own, state.names)), state


def variable_of(letter: str, source: Set, given: Any) -> Variable:
    first = given[0] if isinstance(given, list | tuple) else given
    variable = Variable.of(letter, source.dim, dict.fromkeys(source.names) if isinstance(first, Mapping) else None)
    return variable if variable.labels else labelled(variable, source.names)


def labelled(variable: Variable, names: Names) -> Variable:
    """With the names that a set brought along: they reach a function's parameters, and a text.

    A name that we gave, such as the x of a set that now serves as the input, is none of the user's.
    """
    is_input = variable.names[0].startswith("u")
    ours = (name in variable.names or (is_input and (name == "x" or is_default(name))) for name in names)
    return replace(variable, labels=tuple(None if is_ours else name for name, is_ours in zip(names, ours)))


def read_schedule(inputs: Any, steps: int, tick: Tick) -> tuple[tuple[Set, ...], Variable]:
    """One set for all steps or one for each, all in the order of the first that has names."""
    given = _by_step(inputs, steps, tick)
    sets = [read_set(given[0], "inputs", len(given[0]) if isinstance(given[0], Mapping) else None, "u")]
    names = sets[0].names
    for value in ticking(given[1:], tick):
        sets.append(read_set(value, "inputs", names, "u"))
        names = names if any(names) else sets[-1].names
    sets[0] = sets[0].named(names)
    return tuple(sets), variable_of("u", sets[0], given[0])


def is_by_name(known: Any) -> bool:
    """A function of the step is not asked again, and counts as one that names its values."""
    first = known[0] if isinstance(known, list | tuple) and len(known) else known
    return callable(known) or isinstance(with_fields(first), Mapping)


def read_known(given: Any, steps: int, names: Names | None, tick: Tick) -> tuple[Array, Names]:
    """A row per step, in the order of ``names``, or else of the first mapping; and the names of the columns."""
    size = None if names is None else len(names)
    if callable(given):
        given = _called(given, "known_inputs", steps, tick)
    if isinstance(given, Mapping):
        columns, names = _arranged(given, names)
        values = as_finite(columns, "known_inputs").T
    else:
        if isinstance(given, list | tuple):
            given = list(map(with_fields, given))
            for step, row in enumerate(given):
                if isinstance(row, Mapping):
                    given[step], names = _arranged(row, names)
        values = as_finite(given, "known_inputs")
    values = values[:, None] if values.ndim == 1 else values
    size = size if names is None else len(names)
    if values.ndim != 2 or len(values) < steps or values.shape[1] != (size or values.shape[1] or -1):
        raise InputError(
            f"known_inputs needs a row of {size or 'one or more'} number(s) for each of the {steps} steps; "
            f"got shape {values.shape}."
        )
    return frozen(values[:steps]), names or (None,) * values.shape[1]


def read_input(u: Any, names: Names | None) -> Set:
    """The input of one step. Numbers in a flat list are known values; pairs in a list are a box."""
    if isinstance(u, Mapping):
        ends = {key: as_finite(value, "u").ravel() for key, value in u.items()}
        pairs = {key: ends[key].repeat(2) if len(ends[key]) == 1 else value for key, value in u.items()}
        return read_set(pairs, "u", names or len(pairs), "u")
    if isinstance(u, list | tuple) and any(map(is_one_set, u)):
        return read_set(u, "u", names, "u")
    if isinstance(u, list | tuple | np.ndarray | int | float | np.number) and not are_corners(u):
        array = as_finite(u, "u")
        if array.ndim <= 1 or array.shape[1:] == (1,):
            return read_set(np.column_stack([array.ravel()] * 2), "u")
    return read_set(u, "u")


def _arranged(given: Mapping[Any, Any], names: Names | None) -> tuple[list[Any], Names]:
    entries = by_name(given, "known_inputs")
    keys = match(entries, names or (None,) * len(entries), "known_inputs", complete=True, letter="u")
    if names and all(names) and not set(names) & set(keys):
        warn(
            f"known_inputs is added to inputs, so {keys[0]!r} and {names[0]!r} are read as one input. For two, give "
            "both names in each, with 0 for the other's."
        )
    return [entries[str(key)] for key in keys], names if names and any(names) else keys


def _called(schedule: Callable[[int], Any], name: str, steps: int, tick: Tick) -> list[Any]:
    try:
        with suppress(ValueError):  # it shows no signature
            inspect.signature(schedule).bind(0)
    except TypeError:
        raise InputError(
            f"{name} must take the number of the step alone, as in lambda k: ... Put a feedback in f, or in "
            "flow(..., controller=)."
        ) from None
    return [schedule(step) for step in ticking(range(max(steps, 1)), tick)]


def _by_step(inputs: Any, steps: int, tick: Tick) -> Sequence[Any]:
    if callable(inputs):
        return _called(inputs, "inputs", steps, tick)
    if not isinstance(inputs, list | tuple | np.ndarray) or not len(inputs) or _is_box(inputs):
        return [inputs]
    if len(inputs) < steps:
        raise InputError(f"inputs lists {len(inputs)} sets for {steps} steps. Give one set, or one for each step.")
    return list(inputs[: max(steps, 1)])


def _is_box(value: Any) -> bool:
    if is_one_set(value[0]):
        return False
    try:
        shape = (2,) if are_corners(value) else np.asarray(value, dtype=float).shape
    except (TypeError, ValueError):
        return False
    if len(shape) <= 2 and shape[-1] != 2:
        raise InputError(
            "inputs must be a set, such as Box(lower, upper), or a box of (lower, upper) pairs. "
            "Pass known values as known_inputs=."
        )
    return len(shape) <= 2
