"""Making each arm of a branch defined where it is not taken, without changing it where it is.

``sqrt(x)`` in an arm that is taken for ``x > 0`` becomes ``sqrt(max(x, 0))``.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.expressions.primitives import RELU
from pwa_reach.expressions.switches.jumps import Stretch

Guard: TypeAlias = Mapping[Affine, Stretch]  # each direction lies in its stretch

_DEEPEST = 40  # operations that a guard is carried back through; any of them may stay as it is


class Gate(NamedTuple):
    """A product whose factor ``condition`` is zero unless ``guard`` holds."""

    condition: Affine
    guard: Guard


def both(first: Guard, second: Guard) -> Guard:
    return {**first, **{key: stretch.meet(first.get(key, Stretch())) for key, stretch in second.items()}}


def either(first: Guard, second: Guard) -> Guard:
    return {key: stretch.hull(second[key]) for key, stretch in first.items() if key in second}


def guarded(whole: Expression, outputs: Sequence[Affine], gates: Mapping[int, Gate], scalar: bool) -> Expression:
    """The same outputs wherever they are defined. A slot changes only where no output depends on it."""
    return _copied(whole, outputs, _guards(whole, outputs, gates), scalar)


def held_to(whole: Expression, outputs: Sequence[Affine], guard: Guard) -> Expression:
    """The same outputs wherever ``guard`` holds."""
    return _copied(whole, outputs, dict.fromkeys(whole.ancestors(outputs), guard), scalar=False)


def _copied(whole: Expression, outputs: Sequence[Affine], guards: Mapping[int, Guard], scalar: bool) -> Expression:
    copier, fragile = _Copier(whole), set[int]()
    for slot in whole.ancestors(outputs):
        operation = whole.operation(slot)
        if guards[slot] and (operation.is_restricted or not fragile.isdisjoint(operation.slots)):
            fragile.add(slot)
        copier.values[slot] = copier.held(slot, guards[slot] if slot in fragile else {}, _DEEPEST, {})
    return copier.builder.finish([form.substituted(copier.values.__getitem__) for form in outputs], scalar)


def _guards(whole: Expression, outputs: Sequence[Affine], gates: Mapping[int, Gate]) -> dict[int, Guard]:
    """For each slot, what holds wherever an output depends on it."""
    guards: dict[int, Guard] = {slot: {} for form in outputs for slot in form.terms}
    for slot in reversed(whole.ancestors(outputs)):
        for form in whole.operation(slot).arguments:
            is_arm = slot in gates and form != gates[slot].condition
            guard = both(guards[slot], gates[slot].guard) if is_arm else guards[slot]
            for source in form.terms:
                guards[source] = either(guards[source], guard) if source in guards else guard
    return guards


class _Copier:
    """An entry of ``values`` is right only where its slot is needed.

    So a slot may read those of its own ancestors alone. Any other may have been clamped for another arm.
    """

    def __init__(self, whole: Expression) -> None:
        self.whole, self.builder = whole, Builder(whole.names)
        self.values: dict[int, Affine] = dict(enumerate(self.builder.inputs))

    def held(self, slot: int, guard: Guard, depth: int, known: dict[int, Affine]) -> Affine:
        """The slot's value, computed from values that are held to the guard."""
        if slot < self.whole.n_inputs or (slot in self.values and not (guard and depth)):
            return self.values[slot]
        operation = self.whole.operation(slot)
        if operation.is_two_valued and slot in self.values:  # a copy would choose anew, and double the cases
            return self.values[slot]
        if slot not in known:
            arguments = [self._form(form, guard, depth - 1, known) for form in operation.arguments]
            known[slot] = self.builder.redo(self.whole, slot, arguments)
        return known[slot]

    def _form(self, form: Affine, guard: Guard, depth: int, known: dict[int, Affine]) -> Affine:
        parts = []
        for direction in sorted(guard, key=lambda key: -len(key.terms)):
            shares = {form.terms.get(slot, 0) / weight for slot, weight in direction.terms.items()}
            if len(shares) == 1 and (share := shares.pop()):
                form = form - direction.scaled(share)
                parts.append((share, self._clamped(direction, guard[direction])))
        parts += [(weight, self.held(slot, guard, depth, known)) for slot, weight in form.terms.items()]
        return Affine.combine(parts, form.constant)

    def _clamped(self, direction: Affine, stretch: Stretch) -> Affine:
        value = direction.substituted(self.values.__getitem__)
        if isinstance(stretch.hi, Fraction):
            value = self.builder.unary(RELU, value.scaled(-ONE).shifted(stretch.hi)).scaled(-ONE).shifted(stretch.hi)
        if isinstance(stretch.lo, Fraction):
            value = self.builder.unary(RELU, value.shifted(-stretch.lo)).shifted(stretch.lo)
        return value
