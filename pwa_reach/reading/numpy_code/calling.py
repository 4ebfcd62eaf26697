"""How a Python function takes the variables, and what it gives back."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.tracers import require_unmasked


@dataclass(frozen=True)
class Variable:
    """One vector argument of ``f``, such as the state or the input."""

    names: tuple[str, ...]
    labels: tuple[str | None, ...] = ()  # what the user calls the coordinates, to be matched to parameters

    @staticmethod
    def of(label: str, size: int, given: Any = None) -> Variable:
        """Named by the keys of ``given`` if it is a mapping, else ``x`` or ``x[0]``, ``x[1]``, ..."""
        if not isinstance(given, Mapping):
            return Variable((label,) if size == 1 else tuple(f"{label}[{index}]" for index in range(size)))
        return Variable(*[tuple(map(str, given))] * 2)


@dataclass(frozen=True)
class Layout:
    """Where each argument comes from: one coordinate as a number, or a slice of them as a vector."""

    sources: tuple[int | slice, ...]

    def arguments(self, coordinates: Array) -> list[Any]:
        return [coordinates[source] for source in self.sources]

    def places(self, count: int) -> list[int]:
        """The place of each of the first ``count`` coordinates among them, in the order that the function takes."""
        firsts = [source if isinstance(source, int) else source.start for source in self.sources]
        taken = [first for first in firsts if first < count]
        return [taken.index(index) for index in range(count)] if len(taken) == count else list(range(count))


def layouts(f: Callable[..., Any], variables: Sequence[Variable]) -> list[Layout]:
    """The ways to pass the variables that the signature of ``f`` allows, the likeliest first."""
    sizes = [len(variable.names) for variable in variables]
    starts = list(itertools.accumulate(sizes, initial=0))
    options: list[list[int | slice]]
    options = [[*([start] if size == 1 else []), slice(start, start + size)] for start, size in zip(starts, sizes)]
    candidates: list[tuple[int | slice, ...]] = list(itertools.product(*options))
    if max(sizes) > 1:
        candidates.append(tuple(range(sum(sizes))))
    signature = _signature(f)
    candidates = [sources for sources in candidates if _accepts(f, signature, len(sources))]
    if not candidates:
        wanted = "x" if len(sizes) == 1 else "x, u"
        raise TraceError(
            f"f must take ({wanted}), or one argument for each of the {sum(sizes)} coordinate(s). "
            "Check its arguments against the domain, or the inputs."
        )
    parameters = list(signature.parameters.values()) if signature else []
    if [parameter.kind for parameter in parameters] == [inspect.Parameter.VAR_POSITIONAL]:
        candidates.reverse()  # f(*x) means one argument per coordinate
    if any(len(sources) == sum(sizes) for sources in candidates) and sum(sizes) > 1:
        order = _by_name([p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][: sum(sizes)], variables)
        candidates = [tuple(s[i] for i in order) if len(s) == len(order) else s for s in candidates]
    return [Layout(sources) for sources in candidates]


def _by_name(parameters: list[str], variables: Sequence[Variable]) -> list[int]:
    """The coordinate for each parameter: its namesake in a mapping, or else the next one that is left."""
    names = [label for variable in variables for label in variable.labels or [None] * len(variable.names)]
    matched = {position: names.index(name) for position, name in enumerate(parameters) if name in names}
    others = (index for index in range(len(names)) if index not in matched.values())
    order = [matched[position] if position in matched else next(others) for position in range(len(names))]
    guessed = [
        f"{names[index]} as {parameters[position]}"
        for position, index in enumerate(order[: len(parameters)])
        if position not in matched and names[index] and position != index
    ]
    if guessed:
        warn(f"only some names match the parameters of the function, so it gets {', '.join(guessed)}. Name them alike.")
    return order


def takes_only_two(f: Callable[..., Any]) -> bool:
    signature = _signature(f)
    return _accepts(f, signature, 2) and not _accepts(f, signature, 1)


def _signature(f: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return None if isinstance(f, np.ufunc) else inspect.signature(f.pyfunc if isinstance(f, np.vectorize) else f)
    except (TypeError, ValueError):
        return None


def _accepts(f: Callable[..., Any], signature: inspect.Signature | None, count: int) -> bool:
    if signature is None:
        return not isinstance(f, np.ufunc) or f.nin == count
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def flattened(result: Any) -> tuple[list[Any], bool]:
    """The numbers in what the function returned, and whether that is one plain number."""
    if isinstance(result, float):
        return [result], True
    if result is None:
        raise TraceError("f returned None. Return a number or a sequence of numbers.")
    values, scalar = [], False
    for entry in result if isinstance(result, list | tuple | Iterator) else [result]:
        if isinstance(entry, float):
            values.append(entry)
        else:
            require_unmasked(entry, [entry])
            array = np.asarray(entry, dtype=object)
            values.extend(array.flat)
            scalar = entry is result and array.ndim == 0
    if not values:
        raise TraceError("f returned nothing. Return a number or a sequence of numbers.")
    return values, scalar
