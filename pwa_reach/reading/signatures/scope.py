"""What a function may read, and the names that stand for it. Python, text and SymPy share them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.tracers import find_tracer
from pwa_reach.reading.signatures.withheld import Withheld

TIMES, INPUT, TABLE = ("t", "time"), "u", "params"  # the last is python-control's name for a mapping of constants
U_BESIDE_NAMES = (
    "uses u beside an input that has another name. There is one vector of inputs, to which known_inputs and a "
    "controller are added. So name all of it, as in inputs={'u': (0, 0), 'w': (-1, 1)}, and let those give 0 for w."
)


@dataclass(frozen=True)
class Variable:
    """One vector argument of ``f``, such as the state or the input."""

    names: tuple[str, ...]
    labels: tuple[str | None, ...] = ()  # what the user calls the coordinates

    @staticmethod
    def of(label: str, size: int, given: Any = None) -> Variable:
        """Named by the keys of ``given`` if it is a mapping, else ``x`` or ``x[0]``, ``x[1]``, ..."""
        if not isinstance(given, Mapping):
            return Variable((label,) if size == 1 else tuple(f"{label}[{index}]" for index in range(size)))
        return Variable(*[tuple(map(str, given))] * 2)

    def hiding_the_time(self, aliases: Aliases) -> Variable:
        """A state that the system's function calls t is called so in its other functions too."""
        if any(self.labels) or not set(aliases.states) & set(TIMES):
            return self
        return Variable(self.names, tuple(name if name in TIMES else None for name in aliases.states))

    @property
    def shown(self) -> tuple[str, ...]:
        return tuple(label or name for name, label in zip(self.names, self.labels or self.names))


class Aliases(NamedTuple):
    """What a system's function calls things. A requirement that uses such a name most likely means the same."""

    states: tuple[str | None, ...] = ()
    inputs: tuple[str, ...] = ()
    tick: float | None = None  # the time of one step, for a map that has its own clock
    vector: str | None = None  # the whole state
    outputs: tuple[str, ...] = ()  # of a model that has some beside its state
    reordered: bool = False  # whether its arguments take the states in another order than the start has them


@dataclass(frozen=True, eq=False)
class Parameter:
    """A constant of the model, somewhere within ``bounds``: a number, or a vector of them."""

    name: str
    bounds: Interval  # always of a vector
    is_vector: bool = False

    @property
    def is_known(self) -> bool:
        return bool((self.bounds.lo == self.bounds.hi).all())

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{self.name}[{i}]" for i in range(len(self.bounds.lo))) if self.is_vector else (self.name,)

    def value(self, numbers: Array) -> Any:
        """A number, or a copy of the vector."""
        return np.array(numbers) if self.is_vector else float(numbers[0])


@dataclass(frozen=True)
class Source:
    """What one argument gets: a coordinate as a number, or a slice of them as a vector.

    A parameter that is known has no ``place``. The ``role`` "nothing" is for an argument that must go unused.
    """

    role: Literal["state", "input", "time", "parameter", "table", "nothing"]
    meaning: str  # in words; for "nothing", why it cannot be used
    place: int | slice | None = field(default=None, hash=False)
    known: Parameter | None = None
    entries: tuple[tuple[str, Source], ...] = ()  # of a table
    defaults: Mapping[str, Any] = field(default_factory=dict, compare=False)  # for the rest of it

    @property
    def span(self) -> range:
        if isinstance(self.place, slice):
            return range(self.place.start, self.place.stop)
        return range(0) if self.place is None else range(self.place, self.place + 1)

    @property
    def size(self) -> int:
        return len(self.known.names) if self.known else len(self.span)

    def is_like(self, other: Source | None) -> bool:
        """A vector of one entry is like the number in it."""
        return other is not None and (self.role, self.span, self.known) == (other.role, other.span, other.known)

    def taken_from(self, coordinates: Array) -> Any:
        if self.place is not None:
            return coordinates[self.place]
        if self.known is not None:
            return self.known.value(self.known.bounds.lo)
        if self.role == "table":
            return {**self.defaults, **{name: source.taken_from(coordinates) for name, source in self.entries}}
        # On floats it is a float, so that the check sees a test of its type.
        return 0.0 if find_tracer(coordinates) is None else Withheld(TraceError(self.meaning), coordinates)


@dataclass(frozen=True)
class Scope:
    """Its coordinates are the state, the parameters that are not known, the input, and last the time.

    ``times`` is the span of a system's run. A plain function has none, and its arguments' names then mean less.
    """

    state: Variable
    control: Variable | None = None
    parameters: tuple[Parameter, ...] = ()
    times: tuple[float, float] | None = field(default=None, compare=False)
    clock: str = "the time"
    aliases: Aliases = field(default_factory=Aliases)

    @cached_property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(name for entry in self.parameters if not entry.is_known for name in entry.names)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of all coordinates but the time."""
        inputs = self.control.names if self.control else ()
        if inputs == (INPUT,) and INPUT in self.state.names and INPUT not in self.labels[len(self.state.names) :]:
            inputs = (f"{INPUT}[0]",)  # our name for it gives way to the user's
        return (*self.state.names, *self.unknowns, *inputs)

    @property
    def labels(self) -> list[str | None]:
        """Of the state, and then the input."""
        variables = [self.state] if self.control is None else [self.state, self.control]
        return [label for variable in variables for label in variable.labels or [None] * len(variable.names)]

    @property
    def timed_names(self) -> tuple[str, ...]:
        return (*self.names, next(name for name in (*TIMES, "the time") if name not in self.names))

    @cached_property
    def time(self) -> Source | None:
        return None if self.times is None else Source("time", self.clock, len(self.names))

    @cached_property
    def states(self) -> list[Source]:
        return [Source("state", f"the state {name}", index) for index, name in enumerate(self.state.shown)]

    @cached_property
    def inputs(self) -> list[Source]:
        first, shown = len(self.states) + len(self.unknowns), self.control.shown if self.control else ()
        return [Source("input", f"the input {name}", index) for index, name in enumerate(shown, first)]

    @cached_property
    def constants(self) -> dict[str, Source]:
        sources, first = {}, len(self.states)
        for entry in self.parameters:
            if entry.is_known:
                sources[entry.name] = Source("parameter", "a known parameter", known=entry)
            else:
                place = slice(first, first + len(entry.names)) if entry.is_vector else first
                sources[entry.name], first = Source("parameter", "a parameter", place), first + len(entry.names)
        return sources

    @property
    def table(self) -> Source:
        return Source("table", "the parameters by name", entries=tuple(self.constants.items()))

    def meanings(self, name: str) -> list[Source]:
        """What an argument of this name gets, the likelier form first. Nothing, if the name says nothing."""
        for coordinates, variable in ((self.states, self.state), (self.inputs, self.control)):
            if variable is not None and name in variable.labels:
                return whole(coordinates) if len(coordinates) == 1 else [coordinates[variable.labels.index(name)]]
        if self.time is not None and name in TIMES:
            return [self.time]
        if name == INPUT:
            return whole(self.inputs)
        return [self.constants[name]] if name in self.constants else []

    def in_words(self) -> dict[str, str]:
        """What each name in a formula stands for."""
        words = ["the state"] * len(self.states) + ["a parameter"] * len(self.unknowns)
        words += ["the input"] * len(self.inputs) + [self.clock]
        return {
            name: words[meaning] if isinstance(meaning, int) else "a known parameter"
            for name, meaning in self.symbols().items()
        }

    def symbols(self) -> dict[str, int | float]:
        """What each name in a formula stands for: the index of a coordinate, or a float for a known parameter."""
        found: dict[str, int | float] = {name: index for index, name in enumerate(self.names)}
        others: list[tuple[str | None, int | float]] = [
            (label, source.span[0]) for label, source in zip(self.labels, [*self.states, *self.inputs])
        ]
        others += [(name, len(self.names)) for name in TIMES if self.time is not None]
        others += [pair for p in self.parameters if p.is_known for pair in zip(p.names, p.bounds.lo.tolist())]
        if not any(name.startswith(f"{INPUT}[") for name in found):
            others += [(f"{INPUT}[{index}]", source.span[0]) for index, source in enumerate(self.inputs)]
        others += [(INPUT, self.inputs[0].span[0])] if len(self.inputs) == 1 else []
        others += [("x[0]", 0)] if self.state.names == ("x",) else []
        for name, meaning in others:
            if name is not None:
                found.setdefault(name, meaning)
        return found


def whole(coordinates: list[Source]) -> list[Source]:
    """The ways to pass them as one argument: one alone is first tried as a number."""
    if not coordinates:
        return []
    role, span = coordinates[0].role, slice(coordinates[0].span.start, coordinates[-1].span.stop)
    places: list[int | slice] = [span.start, span] if len(coordinates) == 1 else [span]
    return [Source(role, f"the {'whole ' * (len(coordinates) > 1)}{role}", place) for place in places]
