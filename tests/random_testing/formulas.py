"""Formulas as plain data, with three readings: NumPy code, text, and the oracle's exact value.

Nothing here uses pwa_reach. The oracle keeps every value as a fraction and rounds only inside elementary
functions, so that whatever cancels in the real numbers by algebra alone cancels here too.
"""

import math
import operator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import mpmath
import numpy as np
import scipy.special

ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv, "^": operator.pow}
_SMALLEST, _LARGEST = -6000, 1100  # binary exponents; beyond them a fraction would not fit in memory


class UndefinedError(Exception):
    """The formula has no real value at the point, or one beyond the floats."""


@dataclass(frozen=True)
class Ref:
    """An input, or the result of an earlier step."""

    index: int


@dataclass
class Formula:
    """Each step is ``(name, *operands)``; an operand is a `Ref`, a float or a table of floats."""

    names: list
    steps: list = field(default_factory=list)
    outputs: list = field(default_factory=list)

    def values(self, inputs, apply, constant=lambda value: value):
        values = list(inputs)
        for name, *operands in self.steps:
            values.append(apply(name, *(values[v.index] if isinstance(v, Ref) else constant(v) for v in operands)))
        return values

    def numpy(self, inputs):
        values = self.values(inputs, apply_numpy)
        return [values[output.index] for output in self.outputs]

    def texts(self):
        values = self.values(self.names, _apply_text, lambda value: f"({value!r})")
        return [values[output.index] for output in self.outputs]

    def exact(self, point, digits=60, stand_in=None):
        """The outputs as fractions. A step without a value raises, or gives ``stand_in``."""
        with mpmath.workdps(digits):
            values = self.values(map(Fraction, point), partial(_apply_or, stand_in), _exact_constant)
        return [values[output.index] for output in self.outputs]

    @property
    def has_text(self):
        return all(step[0] != "interp" for step in self.steps)

    def without_dead_steps(self):
        live = {output.index for output in self.outputs} | set(range(len(self.names)))
        for index, step in reversed(list(enumerate(self.steps, len(self.names)))):
            if index in live:
                live.update(value.index for value in step if isinstance(value, Ref))
        moved = {Ref(old): Ref(new) for new, old in enumerate(sorted(live))}
        kept = [step for index, step in enumerate(self.steps, len(self.names)) if index in live]
        steps = [tuple(moved.get(value, value) for value in step) for step in kept]
        return Formula(self.names, steps, [moved[output] for output in self.outputs])


def apply_numpy(name, *operands):
    if name == "softplus":
        return np.logaddexp(0.0, *operands)
    return (ARITHMETIC.get(name) or getattr(np, name, None) or getattr(scipy.special, name))(*operands)


def _apply_text(name, *operands):
    return f"({f' {name} '.join(operands)})" if name in ARITHMETIC else f"{name}({', '.join(operands)})"


def _exact_constant(value):
    return tuple(map(Fraction, value)) if isinstance(value, tuple) else Fraction(value)


def _interp(t, xs, ys):
    t = min(max(t, xs[0]), xs[-1])
    piece = next(i for i in range(len(xs) - 1) if t <= xs[i + 1])
    return ys[piece] + (ys[piece + 1] - ys[piece]) * (t - xs[piece]) / (xs[piece + 1] - xs[piece])


_RATIONAL = {
    **{name: ARITHMETIC[name] for name in "+-*/"},
    "abs": abs,
    "maximum": max,
    "minimum": min,
    "clip": lambda t, lower, upper: min(max(t, lower), upper),
    "interp": _interp,
    "deg2rad": lambda t: t * Fraction(math.pi) / 180,
}
ELEMENTARY = {
    **{name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "expm1", "log")},
    **{name: getattr(mpmath, name) for name in ("log1p", "log10", "sqrt", "hypot")},
    **{"arc" + name: getattr(mpmath, "a" + name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "^": mpmath.power,
    "erf": mpmath.erf,
    "erfc": mpmath.erfc,
    "log2": lambda t: mpmath.log(t, 2),
    "exp2": lambda t: mpmath.power(2, t),
    "cbrt": lambda t: mpmath.sign(t) * mpmath.cbrt(abs(t)),
    "expit": lambda t: 1 / (1 + mpmath.exp(-t)),
    "softplus": lambda t: mpmath.log1p(mpmath.exp(t)),
    "logaddexp": lambda a, b: max(a, b) + mpmath.log1p(mpmath.exp(-abs(a - b))),
}


def _apply_or(stand_in, name, *operands):
    try:
        return apply_exact(name, *operands)
    except UndefinedError:
        if stand_in is None:
            raise
        return stand_in


def apply_exact(name, *operands):
    try:
        if name in _RATIONAL:
            return _shortened(_RATIONAL[name](*operands))
        if name == "^" and operands[1].denominator == 1 and abs(operands[1]) <= 16:
            return _shortened(operands[0] ** int(operands[1]))
        return _fraction(ELEMENTARY[name](*map(_rounded, operands)))
    except (ZeroDivisionError, OverflowError) as error:
        raise UndefinedError(name) from error


def _shortened(value):
    return _fraction(_rounded(value)) if value.denominator.bit_length() > 200 * mpmath.mp.dps else value


def _rounded(value):
    return mpmath.mpf(value.numerator) / value.denominator


def _fraction(value):
    if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
        raise UndefinedError(value)
    sign, mantissa, exponent, bits = value._mpf_
    if exponent + bits > _LARGEST:
        raise UndefinedError("overflow")
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(max(exponent, _SMALLEST - bits))
