"""Formulas of "and" and "or" over numbered inequalities. There is no "not": an inequality is turned round instead."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import LimitError

TRUE, FALSE = ~0, ~1  # an inequality is a number from 0 up, and a gate the complement of its place

_MOST_PARTS = 1024  # once multiplied out


class _Layer(NamedTuple):
    """Gates of one kind. Each reads ``members`` from one of ``starts`` to the next."""

    is_and: bool
    members: Array
    starts: Array


@dataclass(frozen=True)
class Logic:
    """The inequalities are numbered first, and then the gates of each layer. The last is the result."""

    count: int
    layers: tuple[_Layer, ...]

    @staticmethod
    def of_parts(sizes: Sequence[int]) -> Logic:
        """A union of parts, each the intersection of the next so many inequalities."""
        count, first = sum(sizes), np.zeros(1, dtype=int)
        parts = _Layer(True, np.arange(count), np.cumsum([0, *sizes])[:-1])
        return Logic(count, (parts, _Layer(False, count + np.arange(len(sizes)), first))[: 1 + (len(sizes) > 1)])

    @property
    def is_conjunction(self) -> bool:
        return all(layer.is_and for layer in self.layers)

    def fold(self, values: Array, both: np.ufunc, either: np.ufunc) -> Array:
        """Of ``values`` (..., inequalities), with ``both`` for "and" and ``either`` for "or"."""
        for is_and, members, starts in self.layers:
            gates = (both if is_and else either).reduceat(values[..., members], starts, axis=-1)
            values = np.concatenate([values, gates], -1)
        return values[..., -1]

    def parts(self) -> list[list[int]]:
        """Multiplied out into a union of intersections."""
        unions = [[frozenset([row])] for row in range(self.count)]
        for is_and, members, starts in self.layers:
            unions += [_joined(is_and, [unions[i] for i in gate]) for gate in np.split(members, starts[1:])]
        return [sorted(part) for part in unions[-1]]


def _joined(is_and: bool, unions: list[list[frozenset[int]]]) -> list[frozenset[int]]:
    if not is_and:
        return _least(list(itertools.chain(*unions)))
    parts = unions[0]
    for union in unions[1:]:
        parts = _least([first | second for first in parts for second in union][: _MOST_PARTS + 1])
    return parts


def _least(parts: list[frozenset[int]]) -> list[frozenset[int]]:
    """Without the parts that lie within another."""
    if len(parts) > _MOST_PARTS:
        raise LimitError(f"the test has more than the limit of {_MOST_PARTS:,} alternatives. Take them one at a time.")
    return [part for part in dict.fromkeys(parts) if not any(other < part for other in parts)]


class Gates:
    """Builds a `Logic`, keeping one copy of each gate."""

    def __init__(self) -> None:
        self._gates: list[tuple[bool, tuple[int, ...]]] = [(True, ()), (False, ())]
        self._known = {gate: ~place for place, gate in enumerate(self._gates)}

    def join(self, is_and: bool, members: Iterable[int]) -> int:
        flat: dict[int, None] = {}
        for member in members:
            if member == (FALSE if is_and else TRUE):
                return member
            is_alike = member < 0 and self._gates[~member][0] == is_and
            flat |= dict.fromkeys(self._gates[~member][1] if is_alike else [member])
        if len(flat) == 1:
            return next(iter(flat))
        gate = is_and, tuple(flat)
        if gate not in self._known:
            self._known[gate] = ~len(self._gates)
            self._gates.append(gate)
        return self._known[gate]

    def choice(self, condition: int, negation: int, taken: int, other: int) -> int:
        """``taken if condition else other``. Where both hold, the condition need not be decided."""
        for side, value, rest in ((condition, taken, other), (negation, other, taken)):
            if value == TRUE:
                return self.join(False, [side, rest])
            if rest == FALSE:
                return self.join(True, [side, value])
        pairs = ((condition, taken), (negation, other), (taken, other))
        return self.join(False, [self.join(True, pair) for pair in pairs])

    def copy(self, logic: Logic, first: int) -> int:
        """With its inequalities numbered from ``first``."""
        nodes = list(range(first, first + logic.count))
        for is_and, members, starts in logic.layers:
            nodes += [self.join(is_and, [nodes[member] for member in gate]) for gate in np.split(members, starts[1:])]
        return nodes[-1]

    def finish(self, root: int) -> tuple[Logic, list[int]]:
        """Also gives the inequalities that it reads, in its own order. ``root`` is neither `TRUE` nor `FALSE`."""
        needed = {root}
        for place in reversed(range(len(self._gates))):
            needed.update(self._gates[place][1] if ~place in needed else ())
        rows = sorted(node for node in needed if node >= 0)
        depths = dict.fromkeys(rows, 0)
        for node in sorted(needed - set(rows), reverse=True):
            depths[node] = 1 + max(depths[member] for member in self._gates[~node][1])

        def level(node: int) -> tuple[int, bool]:
            return depths[node], self._gates[~node][0]

        gates = sorted(needed - set(rows), key=level)
        places, layers = {node: place for place, node in enumerate([*rows, *gates])}, []
        for (_, is_and), group in itertools.groupby(gates, level):
            members = [[places[member] for member in self._gates[~node][1]] for node in group]
            layers.append(_Layer(is_and, np.concatenate(members), np.cumsum([0, *map(len, members)])[:-1]))
        return Logic(len(rows), tuple(layers)), rows
