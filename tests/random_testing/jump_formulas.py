"""Formulas that jump, with four readings: NumPy's `where`, Python's `if`, text, and the oracle's exact value.

Nothing here uses pwa_reach. The oracle works in fractions, and gives each zero the sign that IEEE arithmetic does.
"""

import math
import operator
from fractions import Fraction
from functools import cache

import mpmath
import numpy as np

from tests.random_testing.formulas import ARITHMETIC, Formula, Ref, UndefinedError, apply_exact, apply_numpy

COMPARISONS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
ROUNDINGS = {"floor": math.floor, "ceil": math.ceil, "trunc": math.trunc, "rint": round}
_LOGIC = {"and": np.logical_and, "or": np.logical_or, "not": np.logical_not}
_RATIONAL = {
    **ROUNDINGS,
    "negative": operator.neg,
    "sign": lambda t: (t > 0) - (t < 0),
    "heaviside": lambda t, at_zero: int(t > 0) if t else at_zero,
    "remainder": operator.mod,
    "copysign": lambda size, t: abs(size) * int(math.copysign(1, t)),
}
_UNRESOLVED = Fraction(1, 10**40)  # this near a tie, the oracle's own rounding may have chosen the side


class _NegativeZero(Fraction):
    def __float__(self):
        return -0.0


def exact_number(value):
    if isinstance(value, Fraction):
        return value
    return _NegativeZero() if value == 0 and math.copysign(1, value) < 0 else Fraction(value)


def apply_floats(name, *operands):
    if name == "number":
        return 1.0 * operands[0]
    function = COMPARISONS.get(name) or _LOGIC.get(name)
    return function(*operands) if function else apply_numpy(name, *operands)


def from_tie(name, *operands):
    """What is zero where this step jumps, or meets the edge of its domain. None if it does neither."""
    if name in COMPARISONS:
        return operands[0] - operands[1]
    if name in ROUNDINGS or name == "remainder":
        turns = operands[0] / operands[1] if name == "remainder" else (2 * operands[0] + (name == "rint")) / 2
        return turns - (2 * turns + 1) // 2
    if name in ("sign", "heaviside", "arctan2", "sqrt", "abs"):
        return operands[0]
    return operands[1] if name == "copysign" else None


def _apply_exact(name, *operands):
    if 0 < abs(from_tie(name, *operands) or 0) < _UNRESOLVED and max(map(_length, operands)) > 150:
        raise UndefinedError("too near a tie")
    if name in COMPARISONS:
        return COMPARISONS[name](*operands)
    if name == "number":
        return Fraction(operands[0])
    if name == "arctan2" and not operands[0]:
        if not operands[1]:
            raise UndefinedError("the origin")
        value = apply_exact(name, *operands) * int(math.copysign(1, operands[0]))
    else:
        value = Fraction(_RATIONAL[name](*operands)) if name in _RATIONAL else apply_exact(name, *operands)
    return value or exact_number(math.copysign(0.0, apply_floats(name, *map(np.float64, map(float, operands)))))


def _length(value):
    """The bits between its first and its last. One that was rounded has about as many as the working precision."""
    return value.numerator.bit_length()


def _apply_text(name, *operands):
    if name in ("number", "negative", "not"):
        return f"({ {'number': '1.0 *', 'negative': '-', 'not': 'not'}[name] } {operands[0]})"
    infix = name in ARITHMETIC or name in COMPARISONS or name in _LOGIC
    return f"({f' {name} '.join(operands)})" if infix else f"{name}({', '.join(operands)})"


class JumpFormula(Formula):
    """Further steps: comparisons, "and", "or", "not", "where", and "number", which makes 0 or 1 of a condition."""

    def numpy(self, inputs):
        with np.errstate(all="ignore"):
            values = self.values(inputs, apply_floats)
        return [values[output.index] for output in self.outputs]

    def python(self, inputs):
        one = inputs[0] ** 0  # keeps Python from rounding a formula in an arm that is a plain number
        return self._lazily(inputs, apply_floats, lambda value: value * one)

    def texts(self):
        values = self.values(self.names, _apply_text, lambda value: f"({value!r})")
        return [values[output.index] for output in self.outputs]

    def exact(self, point, digits=60):
        with mpmath.workdps(digits):
            return self._lazily([*map(exact_number, point)], _apply_exact, exact_number)

    def _lazily(self, inputs, apply, constant):
        """Only the arms that are taken."""

        def value(operand):
            return step(operand.index) if isinstance(operand, Ref) else constant(operand)

        @cache
        def step(index):
            if index < len(inputs):
                return inputs[index]
            name, *operands = self.steps[index - len(inputs)]
            if name == "where":
                return value(operands[1] if value(operands[0]) else operands[2])
            if name in ("and", "or"):
                return (all if name == "and" else any)(map(value, operands))
            return not value(operands[0]) if name == "not" else apply(name, *map(value, operands))

        return [value(output) for output in self.outputs]
