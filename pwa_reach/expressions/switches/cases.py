"""An expression with jumps as a tree of cases. Each fixes one jump at one value, and a leaf is continuous."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

from pwa_reach.errors import DomainError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder, Expression, Operation
from pwa_reach.expressions.switches.guards import held_to
from pwa_reach.expressions.switches.jumps import UNDEFINED, Jump, Level, Stretch

_MOST_KEPT = 256  # children of one case; a wrapped angle meets ever new ones


class Case:
    """Where each of ``conditions`` lies in its stretch, the whole function is ``expression``.

    The conditions are directions, and the last outputs of ``with_conditions``.
    """

    def __init__(self, with_conditions: Expression, stretches: Sequence[Stretch] = ()) -> None:
        self.with_conditions, self.stretches = with_conditions, tuple(stretches)
        self.size = len(with_conditions.outputs) - len(stretches)
        self.conditions = with_conditions.outputs[self.size :]
        self._children: dict[Fraction, Case | None] = {}

    @cached_property
    def expression(self) -> Expression:
        whole = self.with_conditions
        return whole.restricted(whole.outputs[: self.size], whole.scalar_output)

    @property
    def clamped(self) -> Expression:
        """``expression`` with its arguments held to the conditions, for a cell that reaches past them to a pole."""
        whole = self.with_conditions
        return held_to(whole, whole.outputs[: self.size], dict(zip(self.conditions, self.stretches)))

    @property
    def is_leaf(self) -> bool:
        return self.with_conditions.first_jump is None

    @property
    def switch_form(self) -> Affine:
        """The direction of the first jump's argument. It is continuous."""
        argument = self._operation.arguments[0]
        return argument.direction()[1] if argument.terms else argument

    @cached_property
    def switch(self) -> Expression:
        return self.with_conditions.restricted([self.switch_form])

    def branches(self, lower: float, upper: float, most: int) -> list[tuple[Stretch, Case]] | None:
        """The cases that `switch` can lead to from within these bounds, each with its stretch of `switch`.

        None if there are more than ``most``.
        """
        jump, (argument,) = self._operation.primitive, self._operation.arguments
        assert isinstance(jump, Jump)
        span = Stretch.between(lower, upper)
        if argument.terms:
            factor, direction = argument.direction()
            span = span.meet(dict(zip(self.conditions, self.stretches)).get(direction, span))
            span = span.mapped(factor, argument.constant)
        levels = [] if span.is_empty else jump.levels(span, most)
        if levels is None:
            return None
        found = [(level[1].along(argument)[1] if argument.terms else Stretch(), self._child(level)) for level in levels]
        return [(stretch, child) for stretch, child in found if child is not None]

    def rewritten(self, whole: Expression) -> Case | None:
        """With ``whole`` in place of ``with_conditions``, which it must equal. None if a condition then fails."""
        guard: dict[Affine, Stretch] = {}
        for form, stretch in zip(whole.outputs[self.size :], self.stretches):
            if form.terms:
                direction, stretch = stretch.along(form)
                stretch = guard[direction] = stretch.meet(guard.get(direction, stretch))
            else:
                stretch = stretch.meet(Stretch(form.constant, form.constant))
            if stretch.is_empty:
                return None
        return Case(replace(whole, outputs=(*whole.outputs[: self.size], *guard)), list(guard.values()))

    def describe(self) -> str:
        texts = map(self.with_conditions.describe, self.conditions)
        return " and ".join(stretch.describe(text) for stretch, text in zip(self.stretches, texts))

    def check_defined(self) -> None:
        if any(operation.primitive is UNDEFINED for operation in self.with_conditions.operations):
            where = f"where {self.describe()}" if self.stretches else "on the domain"
            raise DomainError(
                f"the function has no value {where}: that branch raises, divides by zero, or gives NaN or an "
                "infinity. Give it a value there, or leave that part out."
            )

    @cached_property
    def _alike(self) -> list[int]:
        """The slots of the first jump, and of the others along the same direction, as in a table of steps."""
        whole, first = self.with_conditions, self.with_conditions.first_jump
        assert first is not None
        if not (argument := whole.operation(first).arguments[0]).terms:
            return [first]
        jumps = ((slot, op.arguments[0]) for slot, op in whole.numbered() if op.jumps and op.arguments[0].terms)
        return [slot for slot, form in jumps if form.direction()[1] == argument.direction()[1]]

    @property
    def _slot(self) -> int:
        """The middle one decides half of the others, which keeps the tree shallow."""
        return self._alike[(len(self._alike) - 1) // 2]

    @property
    def _operation(self) -> Operation:
        return self.with_conditions.operation(self._slot)

    def _child(self, level: Level) -> Case | None:
        if level[0] not in self._children:
            if len(self._children) >= _MOST_KEPT:
                self._children.clear()
            self._children[level[0]] = self._fixed(*level)
        return self._children[level[0]]

    def _fixed(self, value: Fraction, stretch: Stretch) -> Case | None:
        whole, argument = self.with_conditions, self._operation.arguments[0]
        guard, levels = dict(zip(self.conditions, self.stretches)), {self._slot: value}
        if argument.terms:
            direction, stretch = stretch.along(argument)
            guard[direction] = stretch.meet(guard.get(direction, stretch))
            if guard[direction].is_empty:
                return None
            for slot in self._alike:
                jump, (form,) = whole.operation(slot).primitive, whole.operation(slot).arguments
                assert isinstance(jump, Jump)
                if only := jump.levels(guard[direction].mapped(form.direction()[0], form.constant), 1):
                    levels.setdefault(slot, only[0][0])
        fixed = with_levels(replace(whole, outputs=(*whole.outputs[: self.size], *guard)), levels)
        return Case(fixed, list(guard.values()))


def with_levels(whole: Expression, levels: Mapping[int, Fraction]) -> Expression:
    """With these values in the slots of some jumps."""
    return with_known(whole, lambda slot, *_: Affine(constant=levels[slot]) if slot in levels else None)


def with_known(whole: Expression, known: Callable[[int, Operation, Sequence[Affine]], Affine | None]) -> Expression:
    """With what ``known`` gives in place of an operation, from its slot and its new arguments. None keeps it."""
    builder = Builder(whole.names)
    values: dict[int, Affine] = dict(enumerate(builder.inputs))
    for slot, operation in whole.numbered():
        arguments = [form.substituted(values.__getitem__) for form in operation.arguments]
        value = known(slot, operation, arguments)
        try:
            values[slot] = builder.redo(whole, slot, arguments) if value is None else value
        except DomainError:  # a division by zero, which a later case may yet leave out
            values[slot] = builder.unary(UNDEFINED, Affine())
    return builder.finish([form.substituted(values.__getitem__) for form in whole.outputs], whole.scalar_output)
