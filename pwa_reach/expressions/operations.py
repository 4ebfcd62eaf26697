"""The exact meaning of a user's function: a list of operations on affine forms of earlier values."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from pwa_reach.errors import DomainError, LimitError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.primitives import ELEMENTARY, IDENTITY, RECIPROCAL, SQUARE, Primitive, power
from pwa_reach.limits import MAX_MAGNITUDE, MAX_OPERATIONS

_LONGEST_TEXT = 100  # characters: nested formulas would grow exponentially
_MOST_BITS = 1500  # longer fractions make exact arithmetic slow
_DEEPEST_SUM = 32  # terms, and levels, from which on copying a sum costs more than a slot
_LARGEST = int(MAX_MAGNITUDE) ** 2  # the product of two values within the limit


@dataclass(frozen=True)
class Operation:
    """A primitive of one argument or, without a primitive, the product of two."""

    primitive: Primitive | None
    arguments: tuple[Affine, ...]

    @property
    def slots(self) -> set[int]:
        return set().union(*(argument.terms for argument in self.arguments))

    @property
    def is_kinked(self) -> bool:
        return self.primitive is not None and self.primitive.piecewise_affine

    @property
    def jumps(self) -> bool:
        return self.primitive is not None and self.primitive.jumps

    @property
    def is_two_valued(self) -> bool:
        """Whether it reads the sign of a zero, which its argument's form does not tell."""
        return self.primitive is not None and self.primitive.jumps and self.primitive.exact is None

    @property
    def is_restricted(self) -> bool:
        return self.primitive is not None and self.primitive.is_restricted

    @property
    def whole_exponent(self) -> int:
        """The exponent if this is a positive whole power, else 0."""
        if self.primitive is None or self.primitive.name != "power":
            return 0
        exponent = self.primitive.parameters[0]
        return int(exponent) if exponent.denominator == 1 and exponent > 0 else 0


@dataclass(frozen=True, eq=False)
class Expression:
    """Slot ``i`` is input ``i``; the operations fill the slots after the inputs, in order."""

    names: tuple[str, ...]
    operations: tuple[Operation, ...]
    outputs: tuple[Affine, ...]
    scalar_output: bool = False

    @property
    def n_inputs(self) -> int:
        return len(self.names)

    @property
    def forms(self) -> list[Affine]:
        """The outputs, and every operation's arguments."""
        return [*self.outputs, *(form for operation in self.operations for form in operation.arguments)]

    @property
    def assumptions(self) -> tuple[str, ...]:
        stated = (op.primitive.assumption for op in self.operations if op.primitive is not None)
        return tuple(dict.fromkeys(text for text in stated if text))

    @cached_property
    def first_jump(self) -> int | None:
        """Its slot. None for a continuous expression."""
        return next((slot for slot, operation in self.numbered() if operation.jumps), None)

    @cached_property
    def half_angle_tangents(self) -> set[int]:
        """The products that may be the ``y / (hypot(x, y) + x)`` of an arctan2, even with clamps inside."""

        def made_by(primitive: Primitive | None, slots: Iterable[int]) -> list[int]:
            return [slot for slot in slots if slot >= self.n_inputs and self.operation(slot).primitive is primitive]

        angles = (op.slots for op in self.operations if op.primitive is ELEMENTARY["arctan"])
        return {
            product
            for product in made_by(None, (min(slots) for slots in angles if len(slots) == 1))
            for pole in made_by(RECIPROCAL, self.operation(product).slots)
            if made_by(ELEMENTARY["sqrt"], self.ancestors([Affine.slot(pole)]))
        }

    def operation(self, slot: int) -> Operation:
        return self.operations[slot - self.n_inputs]

    def numbered(self) -> Iterable[tuple[int, Operation]]:
        return enumerate(self.operations, self.n_inputs)

    def ancestors(self, forms: Iterable[Affine], stop: Iterable[int] = ()) -> list[int]:
        """The operations' slots that the forms depend on, in order, without looking behind ``stop``."""
        seen, found = set(stop), []
        pending = [slot for form in forms for slot in form.terms]
        while pending:
            slot = pending.pop()
            if slot >= self.n_inputs and slot not in seen:
                seen.add(slot)
                found.append(slot)
                pending.extend(self.operation(slot).slots - seen)
        return sorted(found)

    def restricted(self, forms: Sequence[Affine], scalar_output: bool = False) -> Expression:
        """The expression with these outputs, and only the operations that they need."""
        kept = self.ancestors(forms)
        slots = {old: new for new, old in enumerate([*range(self.n_inputs), *kept])}
        operations = tuple(
            Operation(op.primitive, tuple(argument.renumbered(slots) for argument in op.arguments))
            for op in map(self.operation, kept)
        )
        return Expression(self.names, operations, tuple(form.renumbered(slots) for form in forms), scalar_output)

    @cached_property
    def texts(self) -> list[str]:
        """Each slot as a formula in the inputs, shortened where it is long."""
        texts = list(self.names)
        for operation in self.operations:
            text = describe(operation, [form.describe(texts.__getitem__) for form in operation.arguments])
            half = _LONGEST_TEXT // 2
            texts.append(text if len(text) <= _LONGEST_TEXT else f"{text[:half]}...{text[-half:]}")
        return texts

    def describe(self, form: Affine) -> str:
        return form.describe(self.texts.__getitem__)


def describe(operation: Operation, arguments: Sequence[str]) -> str:
    guarded = [text if _is_atomic(text) else f"({text})" for text in arguments]
    if operation.primitive is None:
        return "*".join(guarded)
    # An argument that opens a call needs no brackets of its own.
    parts = operation.primitive.describe("{}").split("({}")
    return f"({arguments[0]}".join(part.replace("{}", guarded[0]) for part in parts)


def _is_atomic(text: str) -> bool:
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if depth == 0 and character in " */^-":
            return False
    return True


class Builder:
    """Collects operations, keeping one copy of each that has only one value."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.inputs = [Affine.slot(index) for index in range(len(names))]
        self._operations: list[Operation] = []
        self._depths = [0] * len(names)
        self._known: dict[object, Affine] = {}

    def __len__(self) -> int:
        return len(self._operations)

    def finish(self, outputs: Sequence[Affine], scalar_output: bool = False) -> Expression:
        return self.so_far().restricted(outputs, scalar_output)

    def so_far(self) -> Expression:
        """Every operation in its present slot, and no outputs."""
        return Expression(self.names, tuple(self._operations), ())

    def operation(self, slot: int) -> Operation:
        return self._operations[slot - len(self.names)]

    def unary(self, primitive: Primitive, argument: Affine) -> Affine:
        if not argument.terms and primitive.exact is not None:
            if not argument.constant and primitive.avoids_poles is not None:
                raise DomainError("the function divides by a constant that is zero. Check its parameters.")
            if _bits(argument.constant) <= _MOST_BITS:
                return self.compact(Affine(constant=primitive.exact(argument.constant)))
        operation = Operation(primitive, (argument,))
        # Zeros of equal forms can differ in sign, as those of t and t + 0.0 do.
        return self._add(object() if operation.is_two_valued else (primitive.identity, argument), operation)

    def product(self, left: Affine, right: Affine) -> Affine:
        if not left.terms or not right.terms:
            return self.compact(left.scaled(right.constant) if left.terms else right.scaled(left.constant))
        (left_factor, left), (right_factor, right) = left.normalised(), right.normalised()
        (left_base, left_power), (right_base, right_power) = self._as_power(left), self._as_power(right)
        if left == right:
            result = self.unary(SQUARE, left)
        elif left_base == right_base:
            result = self.unary(power(Fraction(left_power + right_power)), left_base)
        else:
            pair = (left, right) if left.key[1:] <= right.key[1:] else (right, left)
            result = self._add(frozenset(pair), Operation(None, pair))
        return self.compact(result.scaled(left_factor * right_factor))

    def apply(self, operation: Operation, arguments: Sequence[Affine]) -> Affine:
        if operation.primitive is None:
            return self.product(*arguments)
        return self.unary(operation.primitive, arguments[0])

    def copy(self, operation: Operation, values: Mapping[int, Affine]) -> Affine:
        return self.apply(operation, [form.substituted(values.__getitem__) for form in operation.arguments])

    def redo(self, source: Expression, slot: int, arguments: Sequence[Affine]) -> Affine:
        """An operation of ``source`` on new arguments. A plain zero would hide an arctan2's cut, so it gets a slot."""
        is_zero = [not (form.terms or form.constant) for form in arguments]
        if any(is_zero) and slot in source.half_angle_tangents:
            arguments = [self.own_slot(form) if zero else form for form, zero in zip(arguments, is_zero)]
        return self.apply(source.operation(slot), arguments)

    def inline(self, expression: Expression, inputs: Sequence[Affine]) -> list[Affine]:
        """Copy ``expression`` in, applied to ``inputs``, and return its outputs."""
        values: dict[int, Affine] = dict(enumerate(inputs))
        for slot, operation in expression.numbered():
            arguments = [form.substituted(values.__getitem__) for form in operation.arguments]
            values[slot] = self.redo(expression, slot, arguments)
        return [self.shallow(self.compact(form.substituted(values.__getitem__))) for form in expression.outputs]

    def compact(self, form: Affine) -> Affine:
        """Give a form its own slot once its coefficients grow long, so that long chains stay cheap."""
        if max(map(_bits, form.fractions)) <= _MOST_BITS // 2:
            return form
        if any(abs(value) > _LARGEST for value in form.fractions):
            raise LimitError("a constant in the function is beyond the range of floats. Rescale the function.")
        return self.own_slot(form)

    def shallow(self, form: Affine) -> Affine:
        """Give a sum its own slot once it spans many levels, or each later level would copy it."""
        if len(form.terms) <= _DEEPEST_SUM:
            return form
        slots = list(form.terms)
        middle, last = self._depths[slots[len(slots) // 2]], self._depths[slots[-1]]
        if min(last - middle, middle - self._depths[slots[0]]) < _DEEPEST_SUM // 2:
            return form
        return self.own_slot(form)

    def own_slot(self, form: Affine) -> Affine:
        return self._add(("identity", form), Operation(IDENTITY, (form,)))

    def _as_power(self, form: Affine) -> tuple[Affine, int]:
        slot = form.bare_slot
        if slot is not None and slot >= len(self.names):
            operation = self.operation(slot)
            if 0 < operation.whole_exponent < 2**20:
                return operation.arguments[0], operation.whole_exponent
        return form, 1

    def _add(self, key: object, operation: Operation) -> Affine:
        if key not in self._known:
            if len(self._operations) >= MAX_OPERATIONS:
                raise LimitError(
                    f"the function has more than the limit of {MAX_OPERATIONS:,} nonlinear operations. "
                    "Split it into smaller functions."
                )
            self._known[key] = Affine({len(self._depths): ONE})
            self._operations.append(operation)
            self._depths.append(1 + max(map(self._depths.__getitem__, operation.slots), default=0))
        return self._known[key]


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())
