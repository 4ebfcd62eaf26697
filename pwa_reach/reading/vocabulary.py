"""Every supported function by name, written in terms of primitives and products.

Tracing, parsing and SymPy all go through this one table. Each rule equals NumPy's function wherever the rule's
formula is defined, edges included.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial, reduce

from pwa_reach.arithmetic.intervals import Array, Interval, float_below
from pwa_reach.errors import DomainError, InputError, LimitError, PwaError
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.layers import Row
from pwa_reach.expressions.operations import Operation
from pwa_reach.expressions.primitives import ABS, ELEMENTARY, RECIPROCAL, RELU, SQUARE, polyline, power
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.switches.branching_builder import BranchingBuilder
from pwa_reach.expressions.switches.jumps import RINT
from pwa_reach.limits import MAX_TRACED_WORK

_LARGEST_EXPONENT = 2**40  # forty squarings
_MOST_FRACTIONS = 20_000  # that layers are multiplied out into, at some microseconds each
_LONGEST_COMBINED = 32  # weights of a row that reads nodes
_MOST_STEERING = 3000  # operations whose range may be looked up, since each look-up starts from the inputs
_FAR_BELOW = 1000  # a term of logaddexp that is shifted down by more is as good as masked


def constant(value: float | Fraction) -> Affine:
    """A number at its exact value."""
    try:
        return Affine(constant=Fraction(value))
    except (OverflowError, ValueError):
        raise InputError(
            f"the function uses the constant {value}. Constants must be finite, and each entry of np.empty filled."
        ) from None


def too_much_work() -> LimitError:
    return LimitError(
        f"the function takes more than the limit of {MAX_TRACED_WORK:,} scalar operations. "
        "Split it into smaller functions, or multiply by its large matrices with @."
    )


class Vocabulary(BranchingBuilder):
    """A builder with the whole vocabulary. ``box`` only steers the choice between formulas that are equal on it."""

    def __init__(self, names: Sequence[str], box: Interval | None = None) -> None:
        super().__init__(names)
        self._box = box
        self._work = 0.0
        self._steering = self._fractions = 0
        self.subdivides = True  # for a tighter `range`
        self.skipped: list[tuple[str, Affine]] = []  # by which function: logarithms that need no value beside a zero

    def call(self, name: str, arguments: Sequence[Affine]) -> Affine:
        count, function = FUNCTIONS[name]
        self._spend(sum(map(_length, arguments)) / 4)
        return reduce(partial(function, self), arguments) if count == 0 else function(self, *arguments)

    def total(self, terms: Sequence[tuple[Fraction, Affine]]) -> Affine:
        """The sum of forms, each with a sign."""
        longest = max(range(len(terms)), key=lambda index: len(terms[index][1].terms))
        others = Affine.combine([*terms[:longest], *terms[longest + 1 :]])
        sign, form = terms[longest]
        self._spend(len(others.terms) / 8 + _length(form) / (500 if sign > 0 else 4))
        return self.shallow(form.scaled(sign) + others)

    def layer(self, arguments: Sequence[Affine], rows: int) -> Callable[[Array], Affine]:
        """From a row of weights to their sum over ``arguments``, for a matrix of so many ``rows``.

        Multiplying out keeps an affine function affine. Where that is much work, the arguments get slots.
        """
        if any(form.bare_slot is None for form in arguments) and not self._affords(rows, arguments):
            arguments = [self.own_slot(form) if form.bare_slot is None else form for form in arguments]
        slots = tuple(slot for form in arguments if (slot := form.bare_slot) is not None)
        return partial(Row.of, slots) if len(set(slots)) == len(arguments) else partial(self._multiplied_out, arguments)

    def _multiplied_out(self, arguments: Sequence[Affine], weights: Array) -> Affine:
        parts = [(Fraction(weight), form) for weight, form in zip(weights.tolist(), arguments) if weight]
        self._spend(sum(len(form.terms) for _, form in parts) / 4)
        return self.shallow(self.compact(Affine.combine(parts)))

    def apart(self, forms: Sequence[Affine], compared: bool = False) -> Sequence[Affine]:
        """The same values, to be combined. Where that would take many fractions, rows of weights get slots first."""
        rows = [form for form in forms if isinstance(form, Row)]
        if not rows or sum(bool(form.terms) for form in forms) + compared < 2:
            return forms
        if not any(map(self._is_hidden_layer, rows)) and self._affords(1, rows):
            return forms
        return [
            self.own_slot(form.bare).scaled(form.terms.factor).shifted(form.constant) if isinstance(form, Row) else form
            for form in forms
        ]

    def _is_hidden_layer(self, row: Row) -> bool:
        return len(row.terms) > _LONGEST_COMBINED and max(row.terms) >= len(self.names)

    def _affords(self, times: int, forms: Sequence[Affine]) -> bool:
        work = self._fractions + times * sum(len(form.terms) for form in forms)
        self._fractions = work if work <= _MOST_FRACTIONS else self._fractions
        return work <= _MOST_FRACTIONS

    def elementary(self, name: str, argument: Affine) -> Affine:
        return self.unary(ELEMENTARY[name], argument)

    def divide(self, top: Affine, bottom: Affine) -> Affine:
        return self.product(top, self.unary(RECIPROCAL, bottom))

    def power(self, base: Affine, exponent: Affine) -> Affine:
        if exponent.terms:
            return self.elementary("exp", self.product(exponent, self.elementary("log", base)))
        value = exponent.constant
        if abs(value) > _LARGEST_EXPONENT:
            raise LimitError(f"an exponent is over the limit of {_LARGEST_EXPONENT:.1e}. Use a smaller power.")
        if value in (0, 1):
            return base if value else Affine(constant=ONE)
        return self.elementary("sqrt", base) if 2 * value == 1 else self.unary(power(value), base)

    def maximum(self, left: Affine, right: Affine) -> Affine:
        # Keep a constant outside, where its bound on the result is plain to see.
        left, right = (right, left) if not left.terms else (left, right)
        return right + self.unary(RELU, left - right)

    def minimum(self, left: Affine, right: Affine) -> Affine:
        left, right = (right, left) if not left.terms else (left, right)
        return right - self.unary(RELU, right - left)

    def clip(self, value: Affine, lower: Affine, upper: Affine) -> Affine:
        ends = (lower.constant, upper.constant)
        floats = all(float_below(end) == end for end in ends)
        if lower.terms or upper.terms or ends[0] >= ends[1] or not floats:
            return self.minimum(self.maximum(value, lower), upper)
        kinks = (float(ends[0]), float(ends[1]))
        return self.unary(polyline("clip", kinks, kinks, 0, 0), value)

    def logaddexp(self, left: Affine, right: Affine) -> Affine:
        # Outside, a masked term would have to cancel against the softplus, and take all the digits with it.
        left, right = (right, left) if left.constant < min(right.constant, ZERO) - _FAR_BELOW else (left, right)
        return left + self.elementary("softplus", right - left)

    def xlogy(self, x: Affine, y: Affine, name: str = "xlogy") -> Affine:
        """SciPy gives 0 at x = 0 for any y. The product has that value only as a limit, where x cancels the pole."""
        logarithm = self.elementary("log", y)
        if x.terms and not (y.terms and x.normalised()[1] == y.normalised()[1]):
            self.skipped.append((name, logarithm))
        return self.product(x, logarithm)

    def rel_entr(self, x: Affine, y: Affine, name: str = "rel_entr") -> Affine:
        if x == Affine() and self.range(y)[0] < 0:  # it is 0, but only for y >= 0
            return self.product(self.own_slot(x), self.elementary("sqrt", y))
        return self.xlogy(x, x) - self.xlogy(x, y, name)

    def ndtr(self, x: Affine) -> Affine:
        half = Fraction(1, 2)
        scaled = self.product(x, self.elementary("sqrt", constant(half)))
        return self.elementary("erf", scaled).shifted(ONE).scaled(half)

    def remainder(self, top: Affine, bottom: Affine, whole: Callable[[Vocabulary, Affine], Affine]) -> Affine:
        return top - self.product(bottom, whole(self, self.divide(top, bottom)))

    def arctan2(self, y: Affine, x: Affine, zero_is_positive: Callable[[], bool] = lambda: False) -> Affine:
        """On the cut (y = 0, x < 0) NumPy gives pi with the sign of that zero: only a sure +0.0 may touch it."""
        quarter_turn = self.elementary("arctan", Affine(constant=ONE)).scaled(Fraction(2))
        (x_low, x_high), (y_low, y_high) = self.range(x), self.range(y)
        y_low = max(y_low, 0.0) if self._is_sum_of_squares(y) else y_low  # a pole in an arm leaves it without a range
        if x_low > 0 and (y_low <= 0 <= y_high or x_low >= min(abs(y_low), abs(y_high))):
            return self.elementary("arctan", self.divide(y, x))
        if y_low > 0 or y_high < 0:
            angle = self.elementary("arctan", self.divide(x, y))
            return quarter_turn.scaled(ONE if y_low > 0 else -ONE) - angle
        if y_low >= 0 and x_high < 0 and zero_is_positive():
            return quarter_turn.scaled(Fraction(2)) + self.elementary("arctan", self.divide(y, x))
        if y == Affine() and (self._box is None or not math.isfinite(x_low)):
            if zero_is_positive():
                return self.product(quarter_turn, constant(1) - self.divide(x, self.unary(ABS, x)))
            return self.with_sign_of(self.product(quarter_turn, constant(1) - self.with_sign_of(constant(1), x)), y)
        # The half-angle formula holds everywhere off the cut, and divides by zero just there.
        pole = self.unary(RECIPROCAL, self.hypot(x, y) + x)
        if self._box is not None and math.isfinite(x_low + y_low) and not self._is_defined(pole):
            angle = self.arctan2_across_cut(y, x, 1 if zero_is_positive() else None)
            if not self._is_defined(self.unary(RECIPROCAL, self.hypot(x, y))):
                raise DomainError(
                    "arctan2 may meet the origin on the domain, where it takes every angle. "
                    "Shrink the domain, or split it into parts that leave the origin out."
                )
            return angle
        return self.elementary("arctan", self._product_with_pole(y, pole)).scaled(Fraction(2))

    def _is_sum_of_squares(self, form: Affine) -> bool:
        return form.constant >= 0 and all(
            weight > 0 and slot >= len(self.names) and self.operation(slot).primitive in (SQUARE, ABS)
            for slot, weight in form.terms.items()
        )

    def turned_arctan2(self, y: Affine, x: Affine, quarters: int) -> Affine:
        """arctan2 up to whole turns, with its cut opposite the direction that many quarter turns from the x axis."""
        length, eighth_turn = self.hypot(x, y), self.elementary("arctan", Affine(constant=ONE))
        for _ in range(quarters % 4):
            x, y = y, x.scaled(-ONE)
        half = self.elementary("arctan", self._product_with_pole(y, self.unary(RECIPROCAL, length + x)))
        return Affine.combine([(Fraction(2), half), (Fraction(2 * quarters), eighth_turn)])

    def apply(self, operation: Operation, arguments: Sequence[Affine]) -> Affine:
        """For `inline`, where an earlier step may give the zero that puts arctan2 on its cut."""
        if operation.primitive is None:
            return self._product_with_pole(*arguments)
        return super().apply(operation, arguments)

    def _product_with_pole(self, *factors: Affine) -> Affine:
        """A plain zero would take a divisor's pole with it, so it gets a slot of its own."""
        first = len(self.names)
        slots = [slot for factor in factors for slot in factor.terms if slot >= first]
        if Affine() in factors and any(self._operations[slot - first].primitive is RECIPROCAL for slot in slots):
            zero = self.own_slot(Affine())
            factors = tuple(zero if factor == Affine() else factor for factor in factors)
        return self.product(*factors)

    def _is_defined(self, form: Affine) -> bool:
        assert self._box is not None
        try:
            Ranges(self.finish([form]), self._box)
        except DomainError:
            return False
        return True

    def _spend(self, copying: float) -> None:
        self._work += 1 + copying
        if self._work > MAX_TRACED_WORK:
            raise too_much_work()

    def range(self, form: Affine) -> tuple[float, float]:
        """Bounds on ``form`` over the box, if they are cheap to find."""
        try:
            if self._box is not None and self._steering < _MOST_STEERING:
                expression = self.finish([form])
                self._steering += len(expression.operations)
                worthwhile = self.subdivides and expression.first_jump is None  # no slope helps across a jump
                return Ranges(expression, self._box, worthwhile).tight(expression.outputs[0])
        except PwaError:
            pass  # reported in full when the whole function is checked
        return -math.inf, math.inf


def _length(form: Affine) -> int:
    return 1 if isinstance(form, Row) else len(form.terms)


def _named(name: str) -> Callable[[Vocabulary, Affine], Affine]:
    return lambda ops, x: ops.elementary(name, x)


def _in_base(base: int) -> Callable[[Vocabulary, Affine], Affine]:
    return lambda ops, x: ops.divide(ops.elementary("log", x), ops.elementary("log", constant(base)))


# Name: (number of arguments, or 0 for two or more; the rule).
FUNCTIONS: dict[str, tuple[int, Callable[..., Affine]]] = {
    **{alias: (1, _named(name)) for name, entry in ELEMENTARY.items() for alias in (name, *entry.aliases)},
    "add": (0, lambda ops, a, b: a + b),
    "subtract": (2, lambda ops, a, b: a - b),
    "multiply": (0, Vocabulary.times),
    "divide": (2, Vocabulary.divide),
    "negative": (1, lambda ops, x: x.scaled(-ONE)),
    **dict.fromkeys(("positive", "conjugate", "nan_to_num"), (1, lambda ops, x: x)),
    "reciprocal": (1, lambda ops, x: ops.unary(RECIPROCAL, x)),
    "square": (1, lambda ops, x: ops.unary(SQUARE, x)),
    **dict.fromkeys(("power", "float_power", "pow"), (2, Vocabulary.power)),
    **dict.fromkeys(("abs", "absolute", "fabs"), (1, lambda ops, x: ops.unary(ABS, x))),
    **dict.fromkeys(("max", "maximum", "fmax"), (0, Vocabulary.maximum)),
    **dict.fromkeys(("min", "minimum", "fmin"), (0, Vocabulary.minimum)),
    "relu": (1, lambda ops, x: ops.unary(RELU, x)),
    "clip": (3, Vocabulary.clip),
    "hypot": (0, Vocabulary.hypot),
    **dict.fromkeys(("arctan2", "atan2"), (2, Vocabulary.arctan2)),
    "sec": (1, lambda ops, x: ops.unary(RECIPROCAL, ops.elementary("cos", x))),
    "csc": (1, lambda ops, x: ops.unary(RECIPROCAL, ops.elementary("sin", x))),
    "cot": (1, lambda ops, x: ops.divide(ops.elementary("cos", x), ops.elementary("sin", x))),
    "log2": (1, _in_base(2)),
    "log10": (1, _in_base(10)),
    "exp2": (1, lambda ops, x: ops.power(constant(2), x)),
    "logaddexp": (2, Vocabulary.logaddexp),
    "logit": (1, lambda ops, x: ops.elementary("log", x) - ops.elementary("log", constant(1) - x)),
    "log_expit": (1, lambda ops, x: ops.elementary("softplus", x.scaled(-ONE)).scaled(-ONE)),
    "erfc": (1, lambda ops, x: constant(1) - ops.elementary("erf", x)),
    "ndtr": (1, Vocabulary.ndtr),
    "log_ndtr": (1, lambda ops, x: ops.elementary("log", ops.ndtr(x))),
    "xlogy": (2, Vocabulary.xlogy),
    "xlog1py": (2, lambda ops, x, y: ops.xlogy(x, y.shifted(ONE), "xlog1py")),
    "entr": (1, lambda ops, x: ops.xlogy(x, x).scaled(-ONE)),
    "rel_entr": (2, Vocabulary.rel_entr),
    "kl_div": (2, lambda ops, x, y: ops.rel_entr(x, y, "kl_div") - x + y),
    **dict.fromkeys(("deg2rad", "radians"), (1, lambda ops, x: x.scaled(Fraction(math.pi) / 180))),
    **dict.fromkeys(("rad2deg", "degrees"), (1, lambda ops, x: x.scaled(180 / Fraction(math.pi)))),
    "less": (2, lambda ops, a, b: ops.positive(b - a, 0)),
    "less_equal": (2, lambda ops, a, b: ops.positive(b - a, 1)),
    "greater": (2, lambda ops, a, b: ops.positive(a - b, 0)),
    "greater_equal": (2, lambda ops, a, b: ops.positive(a - b, 1)),
    "equal": (2, lambda ops, a, b: ops.zero(a - b)),
    "not_equal": (2, lambda ops, a, b: ops.negation(ops.zero(a - b))),
    "logical_and": (0, Vocabulary.conjunction),
    "logical_or": (0, Vocabulary.disjunction),
    "logical_not": (1, Vocabulary.negation),
    "where": (3, Vocabulary.where),
    "sign": (1, Vocabulary.sign),
    "heaviside": (2, Vocabulary.heaviside),
    "copysign": (2, lambda ops, a, b: ops.with_sign_of(ops.unary(ABS, a), b)),
    "floor": (1, Vocabulary.floor),
    "ceil": (1, Vocabulary.ceil),
    **dict.fromkeys(("trunc", "fix"), (1, Vocabulary.trunc)),
    **dict.fromkeys(("rint", "round"), (1, lambda ops, x: ops.unary(RINT, x))),
    "floor_divide": (2, lambda ops, a, b: ops.floor(ops.divide(a, b))),
    **dict.fromkeys(("remainder", "mod"), (2, lambda ops, a, b: ops.remainder(a, b, Vocabulary.floor))),
    "fmod": (2, lambda ops, a, b: ops.remainder(a, b, Vocabulary.trunc)),
}
COMPARISONS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
LOGIC = ("logical_and", "logical_or", "logical_not")
