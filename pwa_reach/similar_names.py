"""Guessing what a name was meant to be, so that a near miss is never passed over in silence."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

_LEAST_LIKENESS = 0.8  # as difflib measures it: one slip in five letters
_NUMBERED = re.compile(r"(.*?)(\d{1,9})(\D*)")


def folded(name: str) -> str:
    """Without what people vary by accident: case, and underscores or spaces."""
    return re.sub(r"[\s_]", "", name.casefold())


def likeness(name: str, other: str) -> int:
    """3 for the same name, 2 if only `folded` makes it so, 1 for a short form or a slip, and else 0."""
    first, second = sorted((folded(name), folded(other)), key=len)
    if not first or first == second:
        return 3 if name == other else 2 * bool(first)
    if re.findall(r"\d+", first) not in ([], re.findall(r"\d+", second)):
        return 0
    longer = name if folded(name) == second else other
    is_part = second.startswith(first) or first in re.split(r"[\s_]+", longer.casefold())
    return int(is_part or difflib.SequenceMatcher(None, first[:40], second[:40]).ratio() >= _LEAST_LIKENESS)


def closer_name(name: str, own: str | None, names: Sequence[str | None]) -> str | None:
    """One of ``names`` that ``name`` is more like than it is like ``own``, if there is one."""
    best = max((other for other in names if other), key=lambda other: likeness(name, other), default=None)
    return best if best is not None and likeness(name, best) > likeness(name, own or "") else None


def are_out_of_order(names: Sequence[str]) -> bool:
    """Whether they are numbered alike, as x2 and x1 are, and the numbers do not rise."""
    last: dict[tuple[str, str], int] = {}
    for found in filter(None, map(_NUMBERED.fullmatch, names)):
        stem, number = (found[1], found[3]), int(found[2])
        if number < last.get(stem, number):
            return True
        last[stem] = number
    return False
