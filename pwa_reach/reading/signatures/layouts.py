"""The readings of a Python function's signature, in the order in which they are tried."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.reading.numpy_code.rebinding import is_users
from pwa_reach.reading.signatures.scope import (
    INPUT,
    TABLE,
    TIMES,
    U_BESIDE_NAMES,
    Aliases,
    Scope,
    Source,
    Variable,
    whole,
)
from pwa_reach.reading.signatures.unpacking import entries_named

_MOST_SHOWN = 8  # arguments, in the description of a reading


@dataclass(frozen=True)
class Layout:
    """What each argument gets, with the argument's name. The first ``positional`` are passed by position."""

    arguments: tuple[tuple[str, Source], ...]
    positional: int

    def call(self, f: Callable[..., Any], coordinates: Array) -> Any:
        values = [(name, source.taken_from(coordinates)) for name, source in self.arguments]
        return f(*(value for _, value in values[: self.positional]), **dict(values[self.positional :]))

    def source_of(self, name: str) -> Source | None:
        return next((source for own, source in self.arguments if own == name), None)

    def takes(self, role: str) -> bool:
        return any(source.role == role for _, source in self.arguments)

    def places(self, count: int) -> list[int]:
        """The place of each of the ``count`` states among them, in the order that the function takes."""
        taken = [source.span[0] for _, source in self.arguments if source.role == "state"]
        return [taken.index(index) for index in range(count)] if len(taken) == count else list(range(count))

    def aliases(self, count: int) -> Aliases:
        """What it calls the inputs, and each of the ``count`` states if it has an argument for each."""
        names = {source.span[0]: name or None for name, source in self.arguments if source.role == "state"}
        states = tuple(names[index] for index in range(count)) if len(names) == count else ()
        inputs = tuple(name for name, source in self.arguments if source.role == "input")
        return Aliases(
            states,
            inputs,
            vector=names.get(0) if len(names) == 1 < count else None,
            reordered=list(names) != sorted(names),
        )

    def describe(self, label: str) -> str:
        return describe(label, [(name, "unused" if s.role == "nothing" else s.meaning) for name, s in self.arguments])


def describe(label: str, meanings: Sequence[tuple[str, str]]) -> str:
    """A reading in words, such as ``rate(t: the time, y: the state)``."""
    parts = []
    for name, meaning in meanings[:_MOST_SHOWN]:
        short = (
            meaning.removesuffix(f" {name}") if meaning.startswith(("the state ", "the input ")) else meaning
        )  # not "p: the state p"
        parts.append(f"{name}: {short}" if name else meaning)
    return f"{label}({', '.join(parts)}{', ...' * (len(meanings) > _MOST_SHOWN)})"


class Signature:
    """A function's arguments, and each way in which ``scope`` can be dealt out to them."""

    def __init__(self, f: Callable[..., Any], scope: Scope) -> None:
        self._f, self.scope, self._signature = f, scope, _signature(f)
        listed = list(self._signature.parameters.values()) if self._signature else []
        self._kinds = {entry.kind for entry in listed}
        self._positional = [entry for entry in listed if entry.kind <= entry.POSITIONAL_OR_KEYWORD]
        self._is_users = _has_users_names(f)
        # What `partial` has bound is the user's choice, unless parameters= now says otherwise.
        bound = set(f.keywords) - set(scope.constants) if isinstance(f, partial) else set()
        self.arguments = {
            entry.name: entry
            for entry in listed
            if entry.kind == entry.KEYWORD_ONLY or (entry.kind <= entry.POSITIONAL_OR_KEYWORD and self._is_users)
            if entry.name not in bound
        }

    def within(self, scope: Scope) -> Signature:
        return Signature(self._f, scope)

    @cached_property
    def named(self) -> dict[str, list[Source]]:
        """The arguments whose names say what they get."""
        found = {name: self.scope.meanings(name) for name in self.arguments}
        if TABLE in found and self.scope.parameters and not found[TABLE]:
            default = self.arguments[TABLE].default
            if isinstance(default, Mapping) or self.is_open(TABLE):
                found[TABLE] = [replace(self.scope.table, defaults=default if isinstance(default, Mapping) else {})]
        labels = set(self.scope.control.labels if self.scope.control else ())
        if INPUT not in self.scope.labels and labels & set(found):  # or both would get the same value
            found.pop(INPUT, None)
        if not self._is_users:  # such as the x of np.linalg.norm
            found = {name: sources for name, sources in found.items() if name in (*TIMES, TABLE)}
        return {name: sources for name, sources in found.items() if sources}

    def against_names(self, layout: Layout) -> list[str]:
        """The arguments that do not get what their names say."""
        return [name for name, sources in self.named.items() if not sources[0].is_like(layout.source_of(name))]

    def by_position(self) -> list[Layout]:
        """The state and then the input, as vectors or by coordinate. Only among coordinates do names count."""
        scope = self.scope
        candidates = list(itertools.product(*filter(None, map(whole, (scope.states, scope.inputs)))))
        if max(len(scope.states), len(scope.inputs)) > 1:
            candidates.append((*scope.states, *scope.inputs))
        if self._kinds == {inspect.Parameter.VAR_POSITIONAL}:
            candidates.reverse()  # f(*x) means one argument per coordinate
        names = [entry.name for entry in self._positional]
        layouts = []
        for sources in (sources for sources in candidates if self.accepts(len(sources))):
            order = _by_label(names, scope.labels) if len(sources) == len(scope.labels) else range(len(sources))
            padded = itertools.chain(names if self._is_users else [], itertools.repeat(""))
            layouts.append(Layout(tuple(zip(padded, (sources[index] for index in order))), len(sources)))
        return [layout for layout in layouts if not {*self.against_names(layout)} & {*scope.constants, TABLE}]

    def by_name(self) -> list[Layout]:
        """Each argument gets what its name says, and the others what is left of the state and the input."""
        named = dict(self.named)
        if TABLE in self.arguments and self.scope.time is not None and self._is_required(TABLE):
            named.setdefault(TABLE, [self.scope.table])
        if any(name in TIMES and not self.is_open(name) and self.scope.time in named[name] for name in named):
            named = {name: sources for name, sources in named.items() if self.scope.time not in sources}
        return list(self._layouts(named)) if named or self.takes_any_keyword else []

    def as_vector(self) -> list[Layout]:
        """An argument that alone is named as a coordinate gets the whole state, or the whole input."""
        scope, sources = self.scope, [sources[0] for sources in self.named.values()]
        state, control = (
            variable
            if variable is None or len(variable.names) == 1 or sum(source in part for source in sources) != 1
            else Variable(variable.names)
            for variable, part in ((scope.state, scope.states), (scope.control, scope.inputs))
        )
        if state is None or (state is scope.state and control is scope.control):
            return []
        other = self.within(replace(scope, state=state, control=control))
        layouts = [layout for layout in other.by_position() if not other.against_names(layout)] + other.by_name()
        return [layout for layout in dict.fromkeys(layouts) if self._gives_wholes(layout)]

    def _gives_wholes(self, layout: Layout) -> bool:
        given = [(self.named[name][0], layout.source_of(name)) for name in self.against_names(layout)]
        return bool(given) and all(got and got.role == own.role and len(got.span) > 1 for own, got in given)

    def overrides(self, layout: Layout, role: str) -> list[str]:
        """The arguments that have a default, and get a coordinate by their position alone."""
        given = [name for name, source in layout.arguments if source.role == role and name in self.arguments]
        return [name for name in given if name not in self.named and not self._is_required(name)]

    def unpacked(self, argument: str) -> dict[str, int]:
        return entries_named(self._f, argument)

    def defaults(self, layout: Layout) -> list[str]:
        """The arguments that keep a number as their default."""
        unfilled = [entry for name, entry in self.arguments.items() if layout.source_of(name) is None]
        return [entry.name for entry in unfilled if type(entry.default) in (int, float)]

    def leaving_unused(self, label: str) -> list[Layout]:
        """With nothing for ``u`` where there is no input, or for a name such as ``_``."""
        named = dict(self.named) | {name: [self.scope.table] for name in {TABLE} & {*self.arguments} - {*self.named}}
        spare = [name for name in self.arguments if name not in named and self._is_required(name)]
        if INPUT in spare:
            remedy = "Give inputs= or known_inputs=, or a u to predict" if label in ("f", "rate") else "Leave it out"
            problem = f"{label} uses u, but is given no input. {remedy}."
            named[INPUT] = [Source("nothing", f"{label} {U_BESIDE_NAMES}" if self.scope.inputs else problem)]
        for name in [name for name in spare if name.startswith("_")][:1]:
            named[name] = [Source("nothing", f"{label} uses {name}, which gets nothing. For the time, call it t.")]
        layouts = self._layouts(named) if named and self.scope.time is not None else []
        return [layout for layout in layouts if layout.takes("nothing")]

    def accepts(self, count: int) -> bool:
        if self._signature is None:
            return not isinstance(self._f, np.ufunc) or self._f.nin == count
        try:
            self._signature.bind(*range(count))
        except TypeError:
            return False
        return True

    @property
    def takes_only_two(self) -> bool:
        return self.accepts(2) and not self.accepts(1)

    @property
    def unnamed(self) -> list[str]:
        """The arguments that must get something, and whose names do not say what."""
        return [name for name in self.arguments if name not in self.named and self._is_required(name)]

    @property
    def takes_any_keyword(self) -> bool:
        return self._is_users and inspect.Parameter.VAR_KEYWORD in self._kinds and bool(self.scope.parameters)

    def _is_required(self, name: str) -> bool:
        return self.arguments[name].default is inspect.Parameter.empty

    def is_open(self, name: str) -> bool:
        """Whether its default, if it has one, only holds a place. In ``t=0.1`` it is more likely a constant."""
        default = self.arguments[name].default
        return self._is_required(name) or default is None or (isinstance(default, int | float) and default == 0)

    def _layouts(self, named: Mapping[str, list[Source]]) -> Iterator[Layout]:
        taken = [sources[0] for sources in named.values()]
        for_states, for_inputs = (_rest_of(part, taken) for part in (self.scope.states, self.scope.inputs))
        if any(source.role == "time" for source in taken) or not for_states[0]:
            for_states = [*for_states, ()]
        rests = [(*states, *inputs) for states in for_states for inputs in for_inputs]
        for rest, choice in itertools.product(dict.fromkeys(rests), itertools.product(*named.values())):
            if (layout := self._layout(dict(zip(named, choice)), list(rest))) is not None:
                yield layout

    def _layout(self, named: dict[str, Source], rest: list[Source]) -> Layout | None:
        given: list[tuple[str, Source]] = []
        positional = None
        for entry in self._positional:
            if entry.name in named or rest:
                if positional is not None and entry.kind == entry.POSITIONAL_ONLY:
                    return None
                source = named.pop(entry.name) if entry.name in named else rest.pop(0)
                given.append((entry.name if self._is_users else "", source))
            elif positional is None:
                positional = len(given)
        given += [("", source) for source in rest]
        count = len(given) if positional is None else positional
        given += named.items()
        if self.takes_any_keyword:
            given += [pair for pair in self.scope.constants.items() if pair[0] not in self.arguments]
        assert self._signature is not None
        try:
            self._signature.bind(*range(count), **dict(given[count:]))
        except TypeError:
            return None
        return Layout(tuple(given), count)


def _rest_of(coordinates: list[Source], taken: Iterable[Source]) -> list[tuple[Source, ...]]:
    """The ways to pass by position what no name has taken. Once some are named, the others may be left out."""
    spans = [source.span for source in taken]
    left = tuple(source for source in coordinates if not any(source.place in span for span in spans))
    if len(left) < len(coordinates) or not left:
        return [left, ()]
    return [*((source,) for source in whole(coordinates)), *([left] if len(left) > 1 else [])]


def _by_label(names: list[str], labels: list[str | None]) -> list[int]:
    """The coordinate for each argument: its namesake, or else the next one that is left."""
    matched = {position: labels.index(name) for position, name in enumerate(names[: len(labels)]) if name in labels}
    others = (index for index in range(len(labels)) if index not in matched.values())
    return [matched[position] if position in matched else next(others) for position in range(len(labels))]


def _signature(f: Callable[..., Any]) -> inspect.Signature | None:
    try:
        if isinstance(f, np.ufunc):
            return None
        if inspect.isfunction(f) and not f.__code__.co_flags & inspect.CO_VARARGS:
            return inspect.signature(f, follow_wrapped=False)  # a wrapper may take its arguments in another order
        return inspect.signature(f.pyfunc if isinstance(f, np.vectorize) else f)
    except (TypeError, ValueError):
        return None


def _has_users_names(f: Any) -> bool:
    """Whether its user chose the names of its arguments, and not a library."""
    while isinstance(f, partial | np.vectorize):
        f = f.func if isinstance(f, partial) else f.pyfunc
    if hasattr(f, "__signature__") or getattr(f, "__name__", "") == "_lambdifygenerated":
        return True
    definition = f if inspect.isroutine(f) else getattr(type(f), "__call__", None)  # noqa: B004
    return hasattr(definition, "__code__") and is_users(definition)
