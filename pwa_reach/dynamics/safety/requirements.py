"""What every trajectory must do, as inequalities on functions of the state, and what enclosures prove of that."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, float_above, float_below
from pwa_reach.errors import InputError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.symbolic import is_symbolic
from pwa_reach.reading.transcript import Purpose, Transcript, Variable, transcribe
from pwa_reach.sets.derived import Union
from pwa_reach.sets.membership import Condition, Parts, check_count
from pwa_reach.sets.public import Set, as_set, ends_between_floats, is_one_set
from pwa_reach.sets.stored import CellUnion


@dataclass(frozen=True)
class Requirement:
    """At ``steps``, the state is in a set, or for ``"avoid"`` is not.

    The set is a union of parts. A part is where ``signs * value[outputs]`` is at most ``bounds``, for the entries
    from one of ``starts`` to the next, with ``value`` the outputs of ``function``. Within ``bounds.lo`` a point is
    proved inside, and beyond ``bounds.hi`` outside.
    """

    name: str
    steps: range
    function: StateMap
    coordinates: tuple[int, ...]  # those that it reads
    outputs: Array
    signs: Array
    bounds: Interval
    starts: Array
    region: Set | None = None  # the set as it was given, unless that was a function

    def holds(self, values: Interval) -> Array:
        """Proves it for each enclosure ``values`` (..., outputs)."""
        return self._outside(values) if self.name == "avoid" else self._inside(values)

    def fails(self, values: Interval) -> Array:
        """Proves the opposite."""
        return self._inside(values) if self.name == "avoid" else self._outside(values)

    def excess(self, values: Interval) -> tuple[Array, Array]:
        """For steering: how far it may be broken, which is negative where it holds, and by which inequality."""
        signed, avoids = self._signed(values), self.name == "avoid"
        edges = np.where(self.bounds.lo > -np.inf, self.bounds.mid, self.bounds.hi)
        beyond = np.nan_to_num((signed.lo if avoids else signed.hi) - edges, nan=np.inf if avoids else -np.inf)
        worst = np.maximum.reduceat(beyond, self.starts, axis=-1).min(axis=-1)
        return -worst if avoids else worst, (beyond == worst[..., None]).argmax(axis=-1)

    def excess_at(self, points: Array) -> Array:
        """The same for states (N, dim), in floats; -inf where it has no value."""
        return np.where(
            np.isfinite(points).all(axis=1), self.excess(Interval(self.function.circuit(points.T).T))[0], -np.inf
        )

    def _signed(self, values: Interval) -> Interval:
        chosen = values[..., self.outputs]
        return chosen.where(self.signs > 0, -chosen)

    def _inside(self, values: Interval) -> Array:
        within = self._signed(values).hi <= self.bounds.lo
        return np.asarray(np.logical_and.reduceat(within, self.starts, axis=-1).any(axis=-1))

    def _outside(self, values: Interval) -> Array:
        beyond = self._signed(values).lo > self.bounds.hi
        return np.asarray(np.logical_or.reduceat(beyond, self.starts, axis=-1).all(axis=-1))


def read_requirements(
    given: Mapping[str, tuple[Any, range]], state: Variable, start: Set
) -> tuple[tuple[Requirement, ...], list[Transcript]]:
    """Also gives the functions that were read, to be checked along the run."""
    builder, transcripts = Builder(state.names), []
    unions: dict[str, Parts] = {}
    regions: dict[str, Set] = {}
    for name, (value, _) in given.items():
        formulas = value if isinstance(value, list | tuple) and value else [value]
        if callable(value) or any(isinstance(entry, str) or _is_formula(entry) for entry in formulas):
            transcripts.append(transcribe(value, [state], start.representation.box, Purpose(name)))
            unions[name] = [[Condition(form) for form in builder.inline(transcripts[-1].expression, builder.inputs)]]
            continue
        _refuse_unclear(value, name)
        regions[name] = _region(value, name, start)
        unions[name] = _parts_of(regions[name], name)
    requirements = []
    for name, union in unions.items():
        check_count(sum(map(len, union)))
        values: dict[Affine, int] = {}
        table, own = _table(union, builder, values), builder.finish(list(values))
        read = tuple(sorted({slot for form in own.forms for slot in form.terms if slot < start.dim}))
        requirements.append(Requirement(name, given[name][1], StateMap(own), read, *table, regions.get(name)))
    return tuple(requirements), transcripts


def _refuse_unclear(value: Any, name: str) -> None:
    """A box is rounded outward to floats, which would move a requirement's edge."""
    if _lists_functions(value):
        raise InputError(f"{name} lists functions. Give one, whose values must all be at most 0 inside the set.")
    for end in ends_between_floats(value):
        if isinstance(end, Real | Decimal):  # a symbol such as pi is enclosed instead
            raise InputError(f"{name} has the end {end!s}, which no float equals. Round it the way that you mean.")


def _lists_functions(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype == object else ()
    if isinstance(value, list | tuple | Mapping):
        return any(map(_lists_functions, value.values() if isinstance(value, Mapping) else value))
    return callable(value)


def _is_formula(value: Any) -> bool:
    return is_symbolic(value) and bool(getattr(value, "free_symbols", True))


def _region(value: Any, name: str, start: Set) -> Set:
    """The sets of a list stay apart, as each knows its own inequalities best."""
    if name == "avoid" and isinstance(value, list | tuple) and not value:
        return Set(CellUnion.empty(start.dim), start.names)
    whole = as_set(value, name, start.names)
    if not isinstance(value, list | tuple) or not all(map(is_one_set, value)):
        return whole
    return Set(Union([as_set(part, name, start.names).representation for part in value]), whole.names)


def _parts_of(source: Set, name: str) -> Parts:
    parts = [] if name == "avoid" and source.is_empty() else source.representation.conditions()
    if name != "avoid" and any(entry.margin == math.inf for part in parts for entry in part):
        raise InputError(
            f"{name} is flat, is the shadow of a rounded set, or has too many hidden variables, so only an outer "
            "description of it is known. Pass its polytopes() if those are what you mean, or a function g for the "
            "set g(x) <= 0."
        )
    everywhere, nowhere = (Condition(Affine(constant=Fraction(value))) for value in (-1, 1))
    return [part or [everywhere] for part in parts] or [[nowhere]]


def _table(union: Parts, builder: Builder, values: dict[Affine, int]) -> tuple[Array, Array, Interval, Array]:
    """Each inequality becomes a bound on one of ``values``, so a bare coordinate is compared without rounding."""
    rows = []
    for linear, margin, squares in (condition for part in union for condition in part):
        form = linear + Affine.combine((weight, builder.product(base, base)) for weight, base in squares)
        factor, value = form.direction() if form.terms else (Fraction(1), Affine())
        # A constant is decided here, as its enclosure would be rounded.
        bound = -form.constant / abs(factor) if form.terms else Fraction(-1 if form.constant > 0 else 1)
        inner = -math.inf if margin == math.inf else float_below(bound - Fraction(margin) / abs(factor))
        rows.append((values.setdefault(value, len(values)), 1 if factor > 0 else -1, inner, float_above(bound)))
    outputs, signs, inner_bounds, outer_bounds = map(np.array, zip(*rows))
    return outputs, signs, Interval(inner_bounds, outer_bounds), np.cumsum([0, *map(len, union)])[:-1]
