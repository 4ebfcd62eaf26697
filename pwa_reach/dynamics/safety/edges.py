"""A start set that touches the edge of ``stay`` or ``goal``, which no enclosure of it can be proved to keep."""

from __future__ import annotations

import itertools
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.dynamics.system import System
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.expressions.primitives import ABS, RELU, SQUARE
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.sets.containment import lies_within
from pwa_reach.sets.membership import Condition, Parts
from pwa_reach.sets.public import Set

_SECONDS = 3.0  # for the exact comparison; without it, the enclosures may still decide
_MOST_ROWS = 500  # each gets a formula for its rate
_MOST_EXPANDED = 16  # terms of one product


class _NotConvexError(Exception):
    """Not plainly so, at least."""


@dataclass(frozen=True)
class Barrier(Requirement):
    """For a flow that starts within one convex part: each inequality ``c <= 0`` holds, or else ``c' <= m c``.

    If that is so at all times, for any bounded ``m``, then no ``c`` becomes positive (Gronwall's lemma). The state
    follows the requirement's own outputs. ``rates`` maps it and the input to two forms ``c' - m c`` for each ``c``.
    """

    rates: StateMap = field(kw_only=True)
    inputs: Interval = field(kw_only=True)

    def _signed(self, values: Interval) -> Interval:
        signed, dim = super()._signed(values), len(self.coordinates)
        states = values[..., -dim:].rearranged(lambda ends: ends.reshape(-1, dim).T)
        inputs = self.inputs.rearranged(lambda ends: np.repeat(ends[:, None], states.lo.shape[1], 1))
        rates = self.rates.circuit.enclose(Interval.join([states, inputs]))[0]
        falling = (((rates.hi[::2] <= 0) | (rates.hi[1::2] <= 0)) & states.finite.all(axis=0)).T.reshape(
            signed.lo.shape
        )
        kept = Interval(np.minimum(signed.lo, self.bounds.lo), np.minimum(signed.hi, self.bounds.lo))
        return kept.where(falling, signed)


def past_the_start(
    requirements: Sequence[Requirement], start: Set, system: System, deadline: float
) -> tuple[list[Requirement], list[Requirement]]:
    """The requirements less what the start is proved to keep, and what is enough to prove those. They count moments."""
    remaining, enough = [], []
    for entry in requirements:
        if not _is_kept_at_the_edge(entry, start, deadline):
            remaining.append(entry)
            enough.append(entry)
        elif len(entry.steps) > 1:
            remaining.append(replace(entry, steps=entry.steps[1:]))
            enough.append(_as_barrier(remaining[-1], system) or remaining[-1])
    return remaining, enough


def _is_kept_at_the_edge(entry: Requirement, start: Set, deadline: float) -> bool:
    if entry.avoids or entry.steps[0] > 0:
        return False
    values = entry.function.circuit.enclose(start.representation.box[:, None])[0].T
    if entry.excess(values)[0][0] < 0:  # it is clear of the edge
        return False
    seconds = min(_SECONDS, deadline - time.time())
    outer = _convex_parts_of(entry) if entry.region is None else entry.region.representation
    inner = start if entry.region is None or entry.region.dim == start.dim else start.project(slice(entry.region.dim))
    return lies_within(inner.representation, outer, time.monotonic() + seconds)


def _convex_parts_of(entry: Requirement) -> Parts:
    """Those parts of a requirement's function that are linear but for squares and kinks which bend upward."""
    expression, parts = entry.function.expression, []
    for rows in _parts_if_few(entry):
        forms = (
            expression.outputs[entry.outputs[row]].scaled(Fraction(int(entry.signs[row]))).shifted(-Fraction(bound))
            for row, bound in zip(rows, entry.bounds.lo[rows].tolist())
        )
        with suppress(_NotConvexError, OverflowError):  # the second from an infinite bound
            parts.append([condition for form in forms for condition in _conditions_of(form, expression)])
    return parts


def _parts_if_few(entry: Requirement) -> list[list[int]]:
    with suppress(LimitError):
        return entry.logic.parts()
    return []


def _conditions_of(form: Affine, expression: Expression) -> list[Condition]:
    """They all hold just where ``form <= 0``."""
    linear, squares, kinks = {}, [], []
    for slot, weight in form.terms.items():
        if slot < expression.n_inputs:
            linear[slot] = weight
            continue
        operation = expression.operation(slot)
        base = operation.arguments[0]
        if weight < 0 or operation.primitive not in (SQUARE, RELU, ABS) or max(base.terms) >= expression.n_inputs:
            raise _NotConvexError
        if operation.primitive == SQUARE:
            squares.append((weight, base))
        else:
            kinks.append([(-weight if operation.primitive == ABS else ZERO, base), (weight, base)])
    if 2 ** len(kinks) > _MOST_ROWS:
        raise _NotConvexError
    sides = (Affine(linear, form.constant) + Affine.combine(chosen) for chosen in itertools.product(*kinks))
    return [Condition(side, 0.0, tuple(squares)) for side in sides]


def _as_barrier(entry: Requirement, system: System) -> Barrier | None:
    """A disturbance makes the state jump, and a held control is no function of the present state."""
    if system.sampling is None or system.sampling.controller is not None or system.disturbance is not None:
        return None
    if (
        not entry.logic.is_conjunction
        or len(entry.outputs) > _MOST_ROWS
        or system.f.n_inputs != system.dim + system.n_inputs
    ):
        return None
    parts = _convex_parts_of(entry) if entry.region is None else entry.region.representation.conditions()
    part = [condition for own in parts for condition in own]
    if len(part) != len(entry.outputs) or any(condition.margin for condition in part):
        return None
    builder = Builder(system.f.names)
    rate = builder.inline(system.f, builder.inputs)
    rates = StateMap(builder.finish([form for condition in part for form in _rates_of(condition, rate, builder)]))
    own = Builder(entry.function.expression.names)
    function = StateMap(own.finish([*own.inline(entry.function.expression, own.inputs), *own.inputs]))
    inputs = system.input_boxes(-(-entry.steps[-1] // system.stride)).hull_along(0)
    shared = {item.name: getattr(entry, item.name) for item in fields(entry)}
    shared |= {"function": function, "coordinates": tuple(range(system.dim))}
    return Barrier(**shared, rates=rates, inputs=inputs)


def _rates_of(condition: Condition, rate: list[Affine], builder: Builder) -> tuple[Affine, Affine]:
    """The rate of its value; and that less the multiple of the value which cancels most of it."""

    def along(form: Affine) -> Affine:
        return Affine(form.terms).substituted(rate.__getitem__)

    def times(left: Affine, right: Affine) -> Affine:
        """Multiplied out, so that like terms can cancel."""
        if len(left.terms) * len(right.terms) > _MOST_EXPANDED:
            return builder.product(left, right)
        return Affine.combine((ONE, builder.product(a, b)) for a in _summands(left) for b in _summands(right))

    value = condition.form + Affine.combine((weight, times(form, form)) for weight, form in condition.squares)
    slope = along(condition.form) + Affine.combine((2 * w, times(form, along(form))) for w, form in condition.squares)
    shared = sum((weight * slope.terms.get(slot, 0) for slot, weight in value.terms.items()), ZERO)
    rest = slope - value.scaled(shared / (sum(weight**2 for weight in value.terms.values()) or 1))
    return slope, rest if rest.terms else Affine(constant=ONE if rest.constant > 0 else -ONE)  # this does not round


def _summands(form: Affine) -> list[Affine]:
    return [Affine(constant=form.constant), *(Affine({slot: weight}) for slot, weight in form.terms.items())]
