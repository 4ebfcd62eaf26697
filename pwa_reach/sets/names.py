"""Matching the keys of a mapping to the names of coordinates."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from pwa_reach.arguments import warn
from pwa_reach.errors import InputError
from pwa_reach.similar_names import are_out_of_order, closer_name

Names: TypeAlias = tuple[str | None, ...]

_LOWER_END = r"(lo|low|lower|lb|min|inf|left|start|a$)(?![a-z])"
_MOST_SHOWN = 12  # names in one message


def by_name(given: Mapping[Any, Any], what: str) -> dict[str, Any]:
    entries = {str(key): value for key, value in given.items()}
    if len(entries) < len(given):
        raise InputError(f"{what} gives a name twice: {reprlib.repr(list(given))}. Keep one entry for each.")
    return entries


def with_fields(value: Any) -> Any:
    """A named tuple as a mapping, unless it is the two ends of something."""
    fields = getattr(value, "_fields", ()) if isinstance(value, tuple) else ()
    return dict(zip(fields, value)) if fields and not re.match(_LOWER_END, fields[0], re.IGNORECASE) else value


def match(keys: Iterable[str], names: Names, what: str, *, complete: bool, letter: str = "x") -> Names:
    """The key that each coordinate takes; None where it is left out, which ``complete`` forbids."""
    keys, places = list(keys), _places(names, letter)
    if not any(names) and not all(key in places for key in keys):  # such as x[1] and x[2], counted from one
        places = {}
    taken = {places[key]: key for key in keys if key in places}
    foreign = [key for key in keys if key not in places]
    if len(taken) + len(foreign) < len(keys):
        raise InputError(f"{what} names a coordinate twice among {_listed(keys)}. Keep one entry for each.")
    labels = [name or f"coordinate {index}" for index, name in enumerate(names)]
    free = [index for index in range(len(names)) if index not in taken]
    if foreign and len(foreign) != len(free):
        raise InputError(
            f"{what} has {len(keys)} coordinate(s), where {len(names)} are needed, and {_listed(map(repr, foreign))} "
            f"cannot be matched to {_listed(labels)}. Use those names, or give one entry for each, in order."
        )
    if complete and free and not foreign:
        raise InputError(
            f"{what} leaves out {_listed(labels[index] for index in free)}. Give every name, with zero for none."
        )
    guessed = [f"{key!r} as {labels[index]}" for key, index in zip(foreign, free) if names[index] is not None]
    if taken and guessed:
        warn(f"{what} has names that are not among {_listed(labels)}: reading {_listed(guessed)}. Correct the names.")
    elif _seem_misplaced(foreign, [names[index] for index in free]):
        read = _listed(f"{key!r} as {labels[index]}" for key, index in zip(foreign, free))
        warn(f"{what} has other names than {_listed(labels)}, so it is read in order: {read}. Use those very names.")
    taken.update(zip(free, foreign))
    return tuple(taken.get(index) for index in range(len(names)))


def warn_if_reordered(own: Names, names: Names, what: str) -> None:
    """Two sets are matched by position, whatever their names."""
    if any(name and not is_default(name) and name in names and name != other for name, other in zip(own, names)):
        warn(
            f"{what} is a set over {_listed(map(str, own))}, and is read by position as one over "
            f"{_listed(map(str, names))}. Reorder it with project()."
        )


def _seem_misplaced(keys: list[str], names: list[str | None]) -> bool:
    """Whether keys that are taken in their order look as if they were meant in another."""
    return are_out_of_order(keys) or any(closer_name(key, own, names) for key, own in zip(keys, names))


def filled(names: Names, others: Names) -> Names:
    """``names``, with its gaps filled from ``others`` where that repeats no name."""
    used = set(names)
    return tuple(other if name is None and other not in used else name for name, other in zip(names, others))


def is_default(name: str | None, letter: str = "x") -> bool:
    return name is not None and re.fullmatch(rf"{letter}\[\d+\]", name) is not None


def _places(names: Names, letter: str) -> dict[str | None, int]:
    """``x[1]`` also stands for the second coordinate, unless a projection has moved such names about."""
    defaults = [f"{letter}[{index}]" for index in range(len(names))]
    moved = any(name != default and is_default(name, letter) for name, default in zip(names, defaults))
    return {name: index for group in ([] if moved else defaults, names) for index, name in enumerate(group)}


def _listed(words: Iterable[str]) -> str:
    words = list(words)
    return ", ".join(words[:_MOST_SHOWN]) + (", ..." if len(words) > _MOST_SHOWN else "")
