"""Products such as ``x*log(x)``, rewritten with a primitive that has their limit for its value at 0.

Each rewrite equals the product wherever that is defined. It is defined at no further point, except where
the logarithm's argument is 0 or has a pole. No rewrite needs to know the domain.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction

from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.operations import Builder, Expression, Operation
from pwa_reach.expressions.primitives import ELEMENTARY, RECIPROCAL, RELU, power, power_log

_DEEPEST = 32  # factors nested further are left alone, which bounds the recursion
_STEPS_PER_OPERATION = 200  # shared factors could make the search exponential
_EXPONENTS = {"sqrt": Fraction(1, 2), "cbrt": Fraction(1, 3), "abs": ONE}


def absorb_logarithms(expression: Expression) -> Expression:
    """The same function, continued to where a power cancels a logarithm. Without such a product, ``expression``."""
    if not any(_logged(operation) is not None for operation in expression.operations):
        return expression
    builder = _Absorber(expression)
    try:
        outputs = builder.inline(expression, builder.inputs)
    except LimitError:  # the trial products took the room that was left
        return expression
    return builder.finish(outputs, expression.scalar_output) if builder.changed else expression


class _Absorber(Builder):
    def __init__(self, expression: Expression) -> None:
        super().__init__(expression.names)
        self.changed = False
        self._steps_left = _STEPS_PER_OPERATION * (len(expression.operations) + 50)
        self._with_logarithm: set[int] = set()  # logarithms, and their products and whole powers

    def apply(self, operation: Operation, arguments: Sequence[Affine]) -> Affine:
        if operation.primitive is None:
            for left, right in (arguments, arguments[::-1]):
                if (absorbed := self._times(left, right, 0)) is not None:
                    self.changed = True
                    return absorbed
        return super().apply(operation, arguments)

    def _add(self, key: object, operation: Operation) -> Affine:
        result = super()._add(key, operation)
        multiplies = operation.primitive is None or operation.whole_exponent
        if _logged(operation) is not None or (multiplies and not self._with_logarithm.isdisjoint(operation.slots)):
            self._with_logarithm.update(result.terms)
        return result

    def _times(self, form: Affine, other: Affine, depth: int) -> Affine | None:
        """``form * other``, if ``form`` absorbs a logarithm in a term of ``other``."""
        found = {
            slot: product
            for slot in other.terms
            if slot in self._with_logarithm and (product := self._times_slot(form, slot, depth + 1)) is not None
        }
        if not found:
            return None
        rest = Affine({slot: weight for slot, weight in other.terms.items() if slot not in found}, other.constant)
        return Affine.combine([(ONE, self.product(form, rest)), *((other.terms[s], found[s]) for s in found)])

    def _times_slot(self, form: Affine, slot: int, depth: int) -> Affine | None:
        if not self._may_go_on(depth):
            return None
        operation = self.operation(slot)
        if operation.primitive is None:
            for left, right in (operation.arguments, operation.arguments[::-1]):
                if (absorbed := self._times(form, right, depth)) is not None:
                    return self.apply(operation, [left, absorbed])
            return None
        if (argument := _logged(operation)) is not None:
            return self._times_log(form, argument, depth)
        scale, inner = self._single(operation.arguments[0])
        if operation.whole_exponent and inner is not None and (argument := _logged(inner)) is not None:
            order, rest = self._factor(form, argument, True, depth)
            if order > 0:  # t^p log(t)^k = (t^(p/k) log(t))^k
                root = self.unary(power_log(order / operation.whole_exponent), argument)
                return self.product(rest, self.unary(operation.primitive, root.scaled(scale)))
        return None

    def _times_log(self, form: Affine, argument: Affine, depth: int) -> Affine | None:
        """``form * log(argument)``."""
        order, rest = self._factor(form, argument, True, depth)
        if order > 0:
            return self.product(rest, self.unary(power_log(order), argument))
        scale, operation = self._single(argument)
        if operation is None or not self._may_go_on(depth):
            return None
        if operation.primitive is None:
            return self._times_log_of_product(form, argument, depth)
        exponent, base = _exponent(operation), operation.arguments[0]
        if not exponent or (scale < 0 and not _is_odd(operation)):
            return None
        if _name(operation) == "abs" or exponent % 2 == 0:
            absorbed = self._times_log_of_size(form, base, depth)
        else:
            absorbed = self._times_log(form, base if scale > 0 else base.scaled(-ONE), depth + 1)
        if absorbed is None or abs(scale) == 1:
            return absorbed and absorbed.scaled(exponent)
        return absorbed.scaled(exponent) + self.product(form, self.unary(ELEMENTARY["log"], Affine({}, abs(scale))))

    def _times_log_of_size(self, form: Affine, base: Affine, depth: int) -> Affine | None:
        """``form * log(|base|)``, as one term for each sign of ``base``."""
        order, rest = self._factor(form, base, False, depth)
        if order <= 0:
            return None
        above, below = (self.unary(power_log(order), self.unary(RELU, base.scaled(sign))) for sign in (ONE, -ONE))
        return self.product(rest, above - below if order % 2 else above + below)

    def _times_log_of_product(self, form: Affine, argument: Affine, depth: int) -> Affine | None:
        """``t^p log(t w) = w^-p (t w)^p log(t w)`` whatever the signs, and ``log(w / t) = -log(t / w)``."""
        for base in self._bases(argument, depth):
            order, rest = self._factor(form, base, False, depth)
            sign, other = self._factor(argument, base, False, depth) if order > 0 else (ZERO, argument)
            if abs(sign) == 1:
                scale, inverse = (other, self._inverse(other))[:: int(sign)]
                absorbed = self.unary(power_log(order), self.product(base, scale))
                return self.product(self.product(rest, self._raised(inverse, order)), absorbed).scaled(sign)
        return None

    def _factor(self, form: Affine, base: Affine, positive: bool, depth: int) -> tuple[Fraction, Affine]:
        """``(p, rest)`` with ``form = base^p * rest``. Unless ``base`` is known to be ``positive``, p is whole."""
        if not form.terms or not base.terms or not self._may_go_on(depth):
            return ZERO, form
        if form.terms.keys() == base.terms.keys():
            ratio = next(weight / base.terms[slot] for slot, weight in form.terms.items())
            if form == base.scaled(ratio):
                return ONE, Affine({}, ratio)
        if form.constant:
            return ZERO, form
        if len(form.terms) > 1:
            terms = []
            for slot, weight in form.terms.items():
                terms.append(self._factor(Affine({slot: weight}), base, positive, depth + 1))
                if terms[-1][0] <= 0:
                    return ZERO, form
            least = min(order for order, _ in terms)
            return least, Affine.combine((ONE, self.product(self._raised(base, p - least), r)) for p, r in terms)
        scale, operation = self._single(form)
        if operation is not None and operation.primitive is None:
            (p, left), (q, right) = (self._factor(part, base, positive, depth + 1) for part in operation.arguments)
            if p + q:
                return p + q, self.product(left, right).scaled(scale)
        elif operation is not None and (exponent := _exponent(operation)):
            order, rest = self._factor(operation.arguments[0], base, positive, depth + 1)
            if order and (positive or (_name(operation) == "power" and exponent.denominator == 1)):
                return order * exponent, self.apply(operation, [rest]).scaled(scale)
        return ZERO, form

    def _bases(self, form: Affine, depth: int) -> Iterator[Affine]:
        """The factors of ``form``, without their exponents."""
        operation = self._single(form)[1]
        if operation is not None and _name(operation) in ("", "power") and self._may_go_on(depth):
            for argument in operation.arguments:
                yield from self._bases(argument, depth + 1)
        else:
            yield form

    def _single(self, form: Affine) -> tuple[Fraction, Operation | None]:
        """The operation that ``form`` is a multiple of, if any."""
        if len(form.terms) != 1 or form.constant:
            return ONE, None
        ((slot, weight),) = form.terms.items()
        return weight, self.operation(slot) if slot >= len(self.names) else None

    def _inverse(self, form: Affine) -> Affine:
        scale, operation = self._single(form)
        if operation is not None and _exponent(operation) == -1:
            return operation.arguments[0].scaled(1 / scale)
        return self.unary(RECIPROCAL, form)

    def _raised(self, form: Affine, exponent: Fraction) -> Affine:
        return Affine({}, ONE) if not exponent else form if exponent == 1 else self.unary(power(exponent), form)

    def _may_go_on(self, depth: int) -> bool:
        self._steps_left -= 1
        return depth < _DEEPEST and self._steps_left > 0


def _name(operation: Operation) -> str:
    """Empty for a product. A function that the user declared may bear any name, so it has none of ours."""
    primitive = operation.primitive
    return "" if primitive is None else "declared" if primitive.assumption else primitive.name


def _logged(operation: Operation) -> Affine | None:
    """What the operation takes the logarithm of, if it does."""
    name, argument = _name(operation), operation.arguments[0]
    return argument if name == "log" else argument.shifted(ONE) if name == "log1p" else None


def _exponent(operation: Operation) -> Fraction:
    """p if the operation is ``t^p`` for positive t, else 0."""
    if operation.primitive is not None and _name(operation) == "power":
        return Fraction(operation.primitive.parameters[0])
    return _EXPONENTS.get(_name(operation), ZERO)


def _is_odd(operation: Operation) -> bool:
    return _name(operation) == "cbrt" or (_name(operation) == "power" and _exponent(operation) % 2 == 1)
