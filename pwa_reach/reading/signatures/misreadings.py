"""Where a reading goes against the name of an argument, or a near miss of one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.reading.signatures.layouts import Layout, Signature
from pwa_reach.reading.signatures.scope import INPUT, TIMES, Scope, Source, whole
from pwa_reach.similar_names import are_out_of_order, closer_name, folded, likeness

_LIKE_TIME = {*TIMES, "tt", "times", "tnow", "tcur", "currenttime", "simtime", "tspan"}
_LIKE_INPUT = {INPUT, "uu", "uk", "uin", "input", "inputs", "control", "ctrl"}
_LIKE_STATE = {"x", "xx", "xk", "state", "states"}
_MAY_BE_TIME = {"", "t", "k", "n", "i", "tau", "step", *_LIKE_TIME}  # the first is _, once it is folded
_SHORT_VECTORS = {"s", "q", "y", "z"}
_MOST_PROBED = 6  # states; no one mistakes more arguments for a vector and a few numbers

PLAINLY = (
    "To say it plainly, give each argument the name of what it should get: a key of the start or of the inputs, as in "
    "{'p': (0, 1)}, t for the time, u for the input, or a key of parameters=. A whole state takes any other name."
)


def is_vector_name(name: str) -> bool:
    """Whether people give this name to a whole state or input."""
    return folded(name) in {*_LIKE_STATE, INPUT}


def may_be_vector(name: str) -> bool:
    return is_vector_name(name) or folded(name) in ("y", "z")


def warn_of(layout: Layout, label: str, doubts: list[str]) -> None:
    if doubts:
        reasons = ", and ".join(list(dict.fromkeys(doubts))[:3])
        warn(f"{label} is read as {layout.describe(label)}, though {reasons}. {PLAINLY}")


def doubts_about(layout: Layout, signature: Signature) -> list[str]:
    scope = signature.scope
    doubts = [f"{name} names {signature.named[name][0].meaning}" for name in signature.against_names(layout)]
    free = {name: layout.source_of(name) for name in signature.arguments if name not in signature.named}
    for name, source in free.items():
        doubts += list(_near_misses(name, source, layout, scope))[:1]
    doubts = doubts or [*_lost_defaults(layout, signature), *_time_and_state(layout, signature)]
    dealt = [name for name, source in free.items() if source is not None and isinstance(source.place, int)]
    if are_out_of_order(dealt) and dealt != [s.meaning.split()[-1] for name in dealt if (s := free[name])]:
        doubts.append("its arguments are numbered in another order")
    takes_a_vector = any(source.role == "state" and len(source.span) > 1 for _, source in layout.arguments)
    if takes_a_vector and are_out_of_order(scope.state.shown):
        doubts.append(f"the states come in the order {', '.join(scope.state.shown[:8])}")
    for name in (name for name, source in layout.arguments if source.role == "state" and any(scope.state.labels)):
        labels = scope.state.labels
        for part, index in signature.unpacked(name).items():
            if index < len(labels) > 1 and closer_name(part, labels[index], labels):
                doubts.append(f"its {part} is {name}[{index}], which is the state {labels[index]}")
    if takes_a_vector and scope.aliases.reordered:
        doubts.append(f"the states come as {', '.join(scope.state.shown[:8])}, unlike the system's arguments")
    places = [source.span[0] for _, source in layout.arguments if source.role in ("state", "input")]
    moved = [f"{name} gets {s.meaning}" for name in dealt if (s := free[name]) and _is_moved(s, places, scope)]
    if moved and not doubts:
        doubts.append(f"only some names match, and {moved[0]}")
    return doubts


def _lost_defaults(layout: Layout, signature: Signature) -> Iterator[str]:
    """A default of 0 or None only holds a place, but in ``k=2`` a constant is meant."""
    for name in signature.overrides(layout, "state"):
        if not signature.is_open(name):
            yield f"{name} has a default of its own"
    for name in set(signature.defaults(layout)) & set(signature.scope.aliases.inputs):
        yield f"{name} keeps its default, as only the system's own function gets the input"
    for name in {"k", "step"} & set(signature.defaults(layout) if signature.scope.time is not None else ()):
        if signature.is_open(name):
            yield f"{name} keeps its default, and only t gets the time or the step's number"
    for name in signature.overrides(layout, "input"):
        if not signature.is_open(name):
            yield f"{name} has a default of its own"
        yield from (
            f"{other} could take the input as well" for other in signature.defaults(layout) if signature.is_open(other)
        )


def _time_and_state(layout: Layout, signature: Signature) -> Iterator[str]:
    """As in ``lambda _, y`` and ``lambda k, x``, which also run with one of two states each."""
    names = tuple(name for name, source in layout.arguments if source.role == "state" and name not in signature.named)
    if signature.scope.time is not None and len(names) == 2 and names != signature.scope.aliases.states:
        for time, state in (names, names[::-1]):
            if time and folded(time) in _MAY_BE_TIME and may_be_vector(state):
                yield f"{time} may be meant for the time and {state} for the whole state"


def _is_moved(source: Source, places: list[int], scope: Scope) -> bool:
    """Whether it is a named coordinate, and names have pushed it from its place."""
    coordinates = [entry.span[0] for entry in (*scope.states, *scope.inputs)]
    if source not in (*scope.states, *scope.inputs):
        return False
    index = coordinates.index(source.span[0])
    return scope.labels[index] is not None and places.index(source.span[0]) != sorted(places).index(source.span[0])


def _follows_u(name: str, layout: Layout) -> bool:
    """In some fields u is a state, such as a ship's surge."""
    order = [own for own, source in layout.arguments if own == name or (own == INPUT and source.role == "input")]
    return order == [INPUT, name]


def _near_misses(name: str, source: Source | None, layout: Layout, scope: Scope) -> Iterator[str]:
    role, word = None if source is None else source.role, folded(name)
    if role in ("nothing", "table"):
        return
    if scope.time is not None:
        among_others = sum(own.role in ("state", "input") for _, own in layout.arguments) > 1
        if name in scope.aliases.inputs and role == "state":
            yield f"{name} names the input, which only the system's own function gets"
        if name in scope.aliases.outputs and role == "state":
            yield f"{name} names an output of the system, which has to be computed from the state"
        if role == "state" and _follows_u(name, layout) and not (may_be_vector(name) or word in _SHORT_VECTORS):
            yield "u comes first, and may be meant for a state"
        if name == INPUT and role == "state":
            yield "u names the input" + ", of which none is given" * (not scope.inputs)
        if word in _LIKE_INPUT and (among_others if role == "state" else role is None and scope.control is not None):
            yield f"{name} looks like the input"
        # T is as often a temperature or a period, and those are states and constants.
        if word in _LIKE_TIME and (role == "input" or (role == "state" and name != "T")):
            yield f"{name} looks like the time"
        if word in _LIKE_STATE and role == "input":
            yield f"{name} looks like the state"
    if (key := closer_name(name, None, list(scope.constants))) and folded(key) == word and not layout.source_of(key):
        yield f"{name} looks like the parameter {key}"
    coordinates = [*scope.states, *scope.inputs]
    if source in coordinates or (source is not None and len(source.span) == 1 and role in ("state", "input")):
        own = next(label for label, entry in zip(scope.labels, coordinates) if entry.is_like(source))
        if (other := closer_name(name, own, scope.labels)) is not None and not layout.source_of(other):
            yield f"{name} looks like {other}"
        aliases = scope.aliases.states if role == "state" and name not in scope.aliases.states else ()
        if source is not None and aliases and (other := closer_name(name, aliases[source.span[0]], aliases)):
            yield f"{name} looks like what the system's function calls {other}"
    elif role == "state" and not is_vector_name(name):
        alike = [other for other in scope.state.labels if other and likeness(name, other) > (word in _SHORT_VECTORS)]
        if len(alike) == 1:  # pos may well be pos_x and pos_y
            yield f"{name} looks like {alike[0]}"
    elif role is None and scope.time is None and (name, len(scope.states)) in (("y", 2), ("z", 3)):
        yield f"{name} keeps its default, and may be meant for a coordinate"


def taken_for_a_vector(
    f: Callable[..., Any], layout: Layout, signature: Signature, point: Array, values: Callable[[Any], list[Any]]
) -> list[str]:
    """An argument that gets one state, but with which ``f`` also fills every output if it gets them all.

    So it is in ``lambda s, y: -rates * y``, whose author meant ``s`` for something else.
    """
    scope, size = signature.scope, len(signature.scope.states)
    dealt = [i for i, (name, s) in enumerate(layout.arguments) if s in scope.states and name not in signature.named]
    if scope.time is None or not 1 < len(dealt) == size <= _MOST_PROBED:
        return []
    point = point + np.arange(len(point)) * np.spacing(np.abs(point).max() + 1) * 2**20  # so that no two are equal
    for index in dealt:
        name, arguments = layout.arguments[index][0], list(layout.arguments)
        arguments[index] = name, whole(scope.states)[0]
        with suppress(Exception):
            as_read = values(layout.call(f, point.copy()))
            result = replace(layout, arguments=tuple(arguments)).call(f, point.copy())
            if isinstance(result, np.ndarray) and result.size == len(as_read) == size and values(result) != as_read:
                return [f"it would also run with {name or 'one argument'} as the whole state"]
    return []
