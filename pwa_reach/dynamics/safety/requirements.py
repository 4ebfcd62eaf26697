"""What every trajectory must do, as inequalities on functions of the state, and what enclosures prove of that."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, float_above, float_below
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.safety.asking import HAZARDS, Asked
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder
from pwa_reach.expressions.switches.logic import Logic
from pwa_reach.propagation.start_pieces.following import Window
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.truth import Inequalities
from pwa_reach.sets.membership import Condition, Parts, check_count
from pwa_reach.sets.public import Box, Polytope, Set, as_set


@dataclass(frozen=True)
class Requirement:
    """At ``steps``, the state is in a set, or for one that it `avoids` is not.

    The set is where ``logic`` holds of the inequalities ``signs * value[outputs] <= bounds``, with ``value`` the
    outputs of ``function``. Within ``bounds.lo`` one is proved true, and beyond ``bounds.hi`` false.
    """

    name: str
    steps: range
    function: StateMap
    coordinates: tuple[int, ...]  # those that it reads
    outputs: Array
    signs: Array
    bounds: Interval
    logic: Logic
    region: Set | None = None  # the set as it was given, unless that was a function; it has the user's states only
    cover: Set | None = None  # the same, or else polytopes around it
    window: Window | None = None  # if that ends between steps
    hidden: Array = field(default_factory=lambda: np.zeros(0))  # the constants and the clock that a picture takes
    clock: int | None = None  # its coordinate

    @property
    def avoids(self) -> bool:
        return self.name in HAZARDS

    def holds(self, values: Interval) -> Array:
        """Proves it for each enclosure ``values`` (..., outputs)."""
        return self._outside(values) if self.avoids else self._inside(values)

    def fails(self, values: Interval) -> Array:
        """Proves the opposite."""
        return self._inside(values) if self.avoids else self._outside(values)

    def excess(self, values: Interval) -> tuple[Array, Array]:
        """For steering: how far it may be broken, which is negative where it holds, and by which inequality."""
        signed, avoids = self._signed(values), self.avoids
        edges = np.where(self.bounds.lo > -np.inf, self.bounds.mid, self.bounds.hi)
        beyond = np.nan_to_num((signed.lo if avoids else signed.hi) - edges, nan=np.inf if avoids else -np.inf)
        worst = self.logic.fold(beyond, np.maximum, np.minimum)
        return -worst if avoids else worst, (beyond == worst[..., None]).argmax(axis=-1)

    def excess_at(self, points: Array) -> Array:
        """The same for states (N, dim), in floats; -inf where it has no value."""
        missing = self.function.expression.n_inputs - points.shape[1]
        points = np.hstack([points, np.tile(self.hidden[len(self.hidden) - missing :], (len(points), 1))])
        return np.where(
            np.isfinite(points).all(axis=1), self.excess(Interval(self.function.circuit(points.T).T))[0], -np.inf
        )

    def _signed(self, values: Interval) -> Interval:
        chosen = values[..., self.outputs]
        return chosen.where(self.signs > 0, -chosen)

    def _inside(self, values: Interval) -> Array:
        return self.logic.fold(self._signed(values).hi <= self.bounds.lo, np.logical_and, np.logical_or)

    def _outside(self, values: Interval) -> Array:
        return self.logic.fold(self._signed(values).lo > self.bounds.hi, np.logical_or, np.logical_and)


def requirement_of(asked: Asked, window: Window, extension: Extension) -> Requirement:
    """On the states of the extension."""
    system, states = extension.system, asked.states
    builder = Builder(system.f.names[: system.dim])
    region: Set | None
    cover: Set | None
    if isinstance(states, Set):
        union, region = _parts_of(states, asked.name), states
        conditions, logic = [entry for part in union for entry in part], Logic.of_parts(list(map(len, union)))
        strict, cover = (False,) * len(conditions), region
    else:
        states, region = Inequalities(extension.of_states(states.values), states.strict, states.logic), None
        conditions = [Condition(form) for form in builder.inline(states.values, builder.inputs)]
        strict, logic, cover = states.strict, states.logic, linear_cover(states) if asked.name in HAZARDS else None
    check_count(len(conditions))
    values: dict[Affine, int] = {}
    table, own = _table(conditions, strict, builder, values), builder.finish(list(values))
    read = tuple(sorted({slot for form in own.forms for slot in form.terms if slot < system.dim}))
    steps = range(math.floor(window.first), math.ceil(window.last) + 1)
    between = None if window.is_on_the_grid else window
    return Requirement(
        asked.name, steps, StateMap(own), read, *table, logic, region, cover, between, clock=system.clock
    )


def linear_cover(states: Inequalities) -> Set | None:
    """The closure as polytopes, if the inequalities are linear, with floats for weights, and few enough."""
    values, rows, bounds = states.values, np.zeros((states.logic.count, states.values.n_inputs)), []
    if values.operations:
        return None
    try:
        for row, form in zip(rows, values.outputs):
            scale = 1 if all(float(w) == w for w in form.terms.values()) else abs(next(iter(form.terms.values())))
            if any(float(weight / scale) != weight / scale for weight in form.terms.values()):
                return None
            row[list(form.terms)] = [weight / scale for weight in form.terms.values()]
            bounds.append(float_above(-form.constant / scale))
        parts = [Polytope(rows[part], np.array(bounds)[part]) for part in states.logic.parts()]
        return parts[0] if len(parts) == 1 else as_set(parts, "the test")
    except (InputError, LimitError, OverflowError):
        return None


def orthants_of(states: Inequalities) -> Set:
    """A set that holds the values of the inequalities wherever their logic holds."""
    count, parts = states.logic.count, states.logic.parts()
    uppers = [np.where(np.isin(np.arange(count), part), 0.0, np.inf) for part in parts]
    return as_set([Box.of(Interval(np.full(count, -np.inf), upper)) for upper in uppers], "the test")


def _parts_of(source: Set, name: str) -> Parts:
    parts = [] if name in HAZARDS and source.is_empty() else source.representation.conditions()
    if name not in HAZARDS and any(entry.margin == math.inf for part in parts for entry in part):
        raise InputError(
            f"{name} is flat, is the shadow of a rounded set, or has too many hidden variables, so only an outer "
            "description of it is known. Pass its polytopes() if those are what you mean, or a function g for the "
            "set g(x) <= 0."
        )
    everywhere, nowhere = (Condition(Affine(constant=Fraction(value))) for value in (-1, 1))
    return [part or [everywhere] for part in parts] or [[nowhere]]


def _table(
    conditions: list[Condition], strict: tuple[bool, ...], builder: Builder, values: dict[Affine, int]
) -> tuple[Array, Array, Interval]:
    """Each inequality becomes a bound on one of ``values``, so a bare coordinate is compared without rounding."""
    rows = []
    for (linear, margin, squares), is_strict in zip(conditions, strict):
        form = linear + Affine.combine((weight, builder.product(base, base)) for weight, base in squares)
        factor, value = form.direction() if form.terms else (Fraction(1), Affine())
        # A constant is decided here, as its enclosure would be rounded.
        is_true = form.constant < 0 or (form.constant == 0 and not is_strict)
        bound = -form.constant / abs(factor) if form.terms else Fraction(1 if is_true else -1)
        inner = -math.inf if margin == math.inf else float_below(bound - Fraction(margin) / abs(factor))
        outer = float_above(bound)
        if is_strict:  # the ends of an enclosure are floats, so the last float below the bound decides both ways
            inner = outer = math.nextafter(outer, -math.inf)
        rows.append((values.setdefault(value, len(values)), 1 if factor > 0 else -1, inner, outer))
    outputs, signs, inner_bounds, outer_bounds = map(np.array, zip(*rows))
    return outputs, signs, Interval(inner_bounds, outer_bounds)
