"""The exact relations between the recent states, and a proved range for each value in them.

Every trajectory that fits the readings gives the variables values within their ranges that satisfy all the relations.
Each item has a key that it keeps for life. Keys rise with time, and items refer to variables by key.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.propagation.state_map import BLOWN_UP

NONE = np.iinfo(np.int64).min  # in place of a key
PRODUCT = -1  # in place of a primitive's index
NODE_ROWS = 5  # one band through the middle, then the envelope
READING_ROWS = 2

_KEY, _ENDS = ("key", np.int64), [("lo", float), ("hi", float)]

# `free`: its range says more than the rows do. `binary`: 1 for a wrong reading. `tried`: when an LP last bounded it.
VARIABLE = np.dtype([_KEY, *_ENDS, ("free", bool), ("binary", bool), ("tried", np.int64)])
# A sum of entries within [lo, hi]. A row that `defines` a variable has it with the coefficient -1.
ROW = np.dtype([_KEY, *_ENDS, ("defines", np.int64)])
ENTRY = np.dtype([("row", np.int64), ("variable", np.int64), ("value", float)])
# `value` is a primitive of the first argument, or the product of both; each is `scale * operand + shift`.
# The rest is its relaxation: `value - slopes @ operands` within [lo, hi], fitted on arguments of `fitted` width.
# If a product has a `slant`, its first argument plus that times its second lies in the range `diagonal`.
NODE = np.dtype(
    [
        _KEY,
        ("kind", np.int64),
        ("value", np.int64),
        ("operands", np.int64, 2),
        *((name, float, 2) for name in ("scale", "shift_lo", "shift_hi", "fitted")),
        ("slopes", float, (NODE_ROWS, 2)),
        *((name, float, NODE_ROWS) for name in ("lo", "hi")),
        ("enveloped", bool),
        ("slant", float),
        ("diagonal", float, 2),
        ("tried", np.int64),
    ]
)
# `variable` lies in [lo, hi], give or take whole turns if it is `periodic`, unless the binary `wrong` is 1.
READING = np.dtype([_KEY, *_ENDS, ("variable", np.int64), ("periodic", bool), ("wrong", np.int64)])


class Call(NamedTuple):
    """Where a prediction or an update begins: later items read no earlier variable but these states."""

    key: int
    state: Array


class Suspect(NamedTuple):
    """A reading that may be wrong, by its number. Without a variable, it is proved wrong."""

    number: int
    variable: int


@dataclass(frozen=True)
class Hints:
    """What earlier LPs leave for later searches. No proof reads it."""

    keys: Array = field(default_factory=lambda: np.array([NONE]))  # of variables and rows, in order
    bases: Array = field(default_factory=lambda: np.zeros((0, 1), np.int8))  # (sides of the state's box, keys)
    duals: Array = field(default_factory=lambda: np.zeros((0, 1)))  # likewise, for the rows before scaling

    def only(self, kept: Array) -> Hints:
        return Hints(self.keys[kept], self.bases[:, kept], self.duals[:, kept])

    def find(self, keys: Array) -> tuple[Array, Array]:
        """The place of each key, and whether it is known at all."""
        place = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return place, self.keys[place] == keys

    def duals_of(self, keys: Array, row_scale: Array) -> Array:
        place, known = self.find(keys)
        return np.where(known & (row_scale > 0), self.duals[:, place] / row_scale, 0.0)


@dataclass(frozen=True)
class History:
    """Never changed in place: sets that were handed out rest on it."""

    variables: Array = field(default_factory=lambda: np.zeros(0, VARIABLE))
    rows: Array = field(default_factory=lambda: np.zeros(0, ROW))
    entries: Array = field(default_factory=lambda: np.zeros(0, ENTRY))
    nodes: Array = field(default_factory=lambda: np.zeros(0, NODE))
    readings: Array = field(default_factory=lambda: np.zeros(0, READING))
    primitives: tuple[Primitive, ...] = ()
    state: Array = field(default_factory=lambda: np.zeros(0, np.int64))
    calls: tuple[Call, ...] = ()
    suspects: tuple[Suspect, ...] = ()
    next_key: int = 0
    clock: int = 0  # calls so far
    hints: Hints = field(default_factory=Hints)

    @cached_property
    def ranges(self) -> Interval:
        return ends_of(self.variables)

    @property
    def box(self) -> Interval:
        """Around the present state."""
        return self.ranges[self.index(self.state)]

    def index(self, keys: Any) -> Array:
        return np.asarray(np.searchsorted(self.variables["key"], keys))

    def verdict(self, suspect: Suspect) -> Interval:
        """[1, 1] if the reading is proved wrong, [0, 0] if right, and else [0, 1]."""
        return Interval(1.0) if suspect.variable == NONE else self.ranges[self.index(suspect.variable)]

    def narrowed(self, index: Any, ranges: Interval) -> History:
        """With these variables cut to ``ranges``. A range of no use for its size is left unbounded."""
        variables = self.variables.copy()
        ranges = ranges.where(ranges.magnitude <= BLOWN_UP, Interval(-np.inf, np.inf))
        np.fmax.at(variables["lo"], index, ranges.lo)
        np.fmin.at(variables["hi"], index, ranges.hi)
        binary = variables["binary"]
        variables["lo"][binary], variables["hi"][binary] = (
            np.ceil(variables["lo"][binary]),
            np.floor(variables["hi"][binary]),
        )
        return replace(self, variables=variables)


def ends_of(items: Array) -> Interval:
    return Interval(items["lo"].copy(), items["hi"].copy())


def table(dtype: Any, count: int, **columns: Any) -> Array:
    items = np.zeros(count, dtype)
    for name, values in columns.items():
        items[name] = values
    return items
