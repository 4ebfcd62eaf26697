"""Comparisons, logic and branches as expressions: a condition is a form that is 0 or 1."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

from pwa_reach.arithmetic.intervals import float_below
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.expressions.primitives import ABS, ELEMENTARY, RECIPROCAL, RELU, SQUARE
from pwa_reach.expressions.switches.guards import Gate, Guard, both, either, guarded
from pwa_reach.expressions.switches.jumps import FLOOR, UNDEFINED, Stretch, threshold

FALSE, TRUE = Affine(), Affine(constant=ONE)

_MOST_COPIED = 60  # operations of two arms that are searched for a common value at their border


class BranchingBuilder(Builder):
    def __init__(self, names: Sequence[str]) -> None:
        super().__init__(names)
        self._implied: dict[Affine, Guard] = {FALSE: {}, TRUE: {}}  # by each known condition, where it is 1
        self._borders: dict[Affine, Affine] = {}  # of a plain comparison: a form that is positive on its side
        self._gates: dict[int, Gate] = {}

    def range(self, form: Affine) -> tuple[float, float]:
        """Proved bounds on ``form``, for a subclass that knows the domain."""
        return -math.inf, math.inf

    def finish(self, outputs: Sequence[Affine], scalar_output: bool = False) -> Expression:
        if not self._gates or not any(operation.is_restricted for operation in self._operations):
            return super().finish(outputs, scalar_output)
        return guarded(self.so_far(), outputs, self._gates, scalar_output)

    def undefined(self) -> Affine:
        return self.unary(UNDEFINED, Affine())

    def positive(self, form: Affine, at_zero: int | None) -> Affine:
        """1 where ``form`` is positive, 0 where it is negative, and ``at_zero`` between.

        None stands for either, and each call chooses on its own.
        """
        if not form.terms:
            return self.unary(threshold(0.0, at_zero), form) if not form.constant else [FALSE, TRUE][form.constant > 0]
        (factor, direction), above = form.direction(), threshold(0.0, at_zero)
        levels = above.levels(Stretch.between(*self.range(form)), 2)
        assert levels is not None
        if len(levels) == 1:
            return Affine(constant=levels[0][0])
        if factor < 0:
            return self.negation(self.positive(form.scaled(-ONE), None if at_zero is None else 1 - at_zero))
        place = -form.constant / factor
        sides = [dict([above.level(value).along(form)]) for value in (0, 1)]
        if at_zero is not None and place > 0 and (inner := self._inside_abs(direction)) is not None:
            # Two straight borders, which cells can be cut along.
            outer = [self.positive(side.shifted(-place), at_zero) for side in (inner, inner.scaled(-ONE))]
            within = dict([Stretch(-place, place).along(inner)])
            return self._condition(outer[0] + outer[1], sides[1], both(sides[0], within))
        if float_below(place) == place:  # comparing a bare variable then takes no rounding
            condition = self.unary(threshold(float(place), at_zero), direction)
        else:
            condition = self.unary(above, direction.shifted(-place))
        self._borders[condition], self._borders[TRUE - condition] = form, form.scaled(-ONE)
        return self._condition(condition, sides[1], sides[0])

    def zero(self, form: Affine) -> Affine:
        at_least, above = self.positive(form, 1), self.positive(form, 0)
        return self._condition(at_least - above, dict([Stretch(ZERO, ZERO).along(form)] if form.terms else []), {})

    def truth(self, form: Affine) -> Affine:
        return form if form in self._implied else self.negation(self.zero(form))

    def negation(self, form: Affine) -> Affine:
        return TRUE - self.truth(form)

    def conjunction(self, first: Affine, second: Affine) -> Affine:
        first, second = self.truth(first), self.truth(second)
        if first == second or not (first.terms and second.terms):
            return first if first in (second, FALSE) or second == TRUE else second
        implied = self._implied
        where_false = either(implied[TRUE - first], implied[TRUE - second])
        return self._condition(self._gated(first, second), both(implied[first], implied[second]), where_false)

    def disjunction(self, first: Affine, second: Affine) -> Affine:
        return self.negation(self.conjunction(self.negation(first), self.negation(second)))

    def where(self, condition: Affine, taken: Affine, other: Affine) -> Affine:
        condition = self.truth(condition)
        if not condition.terms:
            return taken if condition.constant else other
        common = Affine({slot: weight for slot, weight in taken.terms.items() if other.terms.get(slot) == weight})
        taken, other = taken - common, other - common
        if (joined := self._joined(condition, taken, other)) is not None:
            return common + joined
        if max(other.terms, default=-1) < len(self.names):
            return common + other + self._gated(condition, taken - other)
        return common + self._gated(condition, taken) + self._gated(TRUE - condition, other)

    def times(self, left: Affine, right: Affine) -> Affine:
        """A product. One such as ``t * (t > 0)`` has only a kink."""
        for condition, value in ((left, right), (right, left)) if self._borders else ():
            border = self._borders.get(condition)
            if border is not None and value.terms and value.normalised()[1] == border.normalised()[1]:
                return self.unary(RELU, border).scaled(value.normalised()[0] / border.normalised()[0])
        return self.product(left, right)

    def sign(self, form: Affine) -> Affine:
        return self.positive(form, 0) + self.positive(form, 1) - TRUE

    def heaviside(self, form: Affine, at_zero: Affine) -> Affine:
        return self.positive(form, 0) + self.product(self.zero(form), at_zero)

    def with_sign_of(self, size: Affine, form: Affine, at_zero: int | None = None) -> Affine:
        return self.product(size, self.positive(form, at_zero).scaled(Fraction(2)) - TRUE)

    def floor(self, form: Affine) -> Affine:
        return self.unary(FLOOR, form)

    def ceil(self, form: Affine) -> Affine:
        return self.floor(form.scaled(-ONE)).scaled(-ONE)

    def trunc(self, form: Affine) -> Affine:
        return self.floor(self.unary(RELU, form)) - self.floor(self.unary(RELU, form.scaled(-ONE)))

    def hypot(self, left: Affine, right: Affine) -> Affine:
        return self.unary(ELEMENTARY["sqrt"], self.unary(SQUARE, left) + self.unary(SQUARE, right))

    def arctan2_across_cut(self, y: Affine, x: Affine, at_zero: int | None) -> Affine:
        """Its size is a quarter turn less the angle from the y axis, whose half-angle formula fails only at 0."""
        arctan, pole = ELEMENTARY["arctan"], self.unary(RECIPROCAL, self.hypot(x, y) + self.unary(ABS, y))
        half = self.unary(arctan, TRUE) - self.unary(arctan, self.product(x, pole))
        return self.with_sign_of(half.scaled(Fraction(2)), y, at_zero)

    def _condition(self, form: Affine, where_true: Guard, where_false: Guard) -> Affine:
        if form.terms:
            for condition, guard in ((form, where_true), (TRUE - form, where_false)):
                self._implied[condition] = both(self._implied.get(condition, {}), guard)
        return form

    def _gated(self, condition: Affine, value: Affine) -> Affine:
        product = self.product(condition, value)
        if value.terms and len(product.terms) == 1 and self.operation(slot := max(product.terms)).primitive is None:
            self._gates.setdefault(slot, Gate(condition.normalised()[1], self._implied[condition]))
        return product

    def _inside_abs(self, direction: Affine) -> Affine | None:
        slot = direction.bare_slot
        if slot is None or slot < len(self.names) or self.operation(slot).primitive is not ABS:
            return None
        return self.operation(slot).arguments[0]

    def _joined(self, condition: Affine, taken: Affine, other: Affine) -> Affine | None:
        """The branch without a jump, if its arms are the same formula on its border.

        Move one slot so that the border's form becomes its positive part in ``taken``, and its negative part in
        ``other``. On either side one arm is then itself, and the other is that common formula.
        """
        border = self._borders.get(condition)
        if border is None:
            return None
        slots = self.so_far().ancestors([taken, other], stop=border.terms)
        if len(slots) > _MOST_COPIED or any(self.operation(slot).is_restricted for slot in slots):
            return None
        pivot = max(border.terms)
        if self._feeds_a_jump(pivot, slots):  # moving it would turn an exact comparison into a fitted border
            return None

        def moved(form: Affine, value: Affine) -> Affine:
            values = {pivot: Affine.slot(pivot) + (value - border).scaled(1 / border.terms[pivot])}
            for slot in slots:
                operation = self.operation(slot)
                if not values.keys().isdisjoint(operation.slots):
                    arguments = [_substituted(argument, values) for argument in operation.arguments]
                    values[slot] = self.apply(operation, arguments)
            return _substituted(form, values)

        if (shared := moved(taken, Affine())) != moved(other, Affine()):
            return None
        excess = self.unary(RELU, border)
        return moved(taken, excess) + moved(other, border - excess) - shared

    def _feeds_a_jump(self, source: int, slots: Sequence[int]) -> bool:
        reached = {source}
        for slot in slots:
            if not reached.isdisjoint(self.operation(slot).slots):
                reached.add(slot)
        return any(self.operation(slot).jumps for slot in reached - {source})


def _substituted(form: Affine, values: dict[int, Affine]) -> Affine:
    return form.substituted(lambda slot: values.get(slot) or Affine.slot(slot))
