"""The Taylor coefficients in time of a rate's solutions, as exact expressions in the state."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from fractions import Fraction
from functools import cached_property

from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.expressions.operations import Builder, Expression, Operation
from pwa_reach.expressions.primitives import ELEMENTARY, RECIPROCAL, SQUARE, Primitive, power
from pwa_reach.expressions.splines import spline_in

_HIGHEST_ORDER = 8  # beyond, a shorter step is cheaper
_MOST_NODES = 4000  # of the coefficients together
_HALF = Fraction(1, 2)


class Series:
    """For ``x' = rate(x, p)`` with constant ``p``. Each kink becomes a line, whose offset and slope are parameters.

    A spline becomes its mended version, and what is left of it counts as a kink.
    The inputs are the rate's, then all the offsets, then all the slopes.
    """

    def __init__(self, rate: Expression) -> None:
        self.dim, self.nodes = len(rate.outputs), len(rate.operations)
        bent = [(slot, operation) for slot, operation in rate.numbered() if _rough_part(operation)]
        self.kinks = [kink for _, operation in bent if (kink := _rough_part(operation))]
        self.kink_arguments = (
            Circuit(rate.restricted([operation.arguments[0] for _, operation in bent])) if bent else None
        )
        builder = Builder([*rate.names, *(f"{part} {slot}" for part in ("offset", "slope") for slot, _ in bent)])
        lines = builder.inputs[rate.n_inputs :]
        line_of = {slot: (lines[index], lines[len(bent) + index]) for index, (slot, _) in enumerate(bent)}
        values = dict(enumerate(builder.inputs[: rate.n_inputs]))
        for slot, operation in rate.numbered():
            spline = spline_in(operation.primitive)
            if spline is not None:
                values[slot] = builder.copy(Operation(spline.mended(0), operation.arguments), values)
            else:
                values[slot] = Affine() if slot in line_of else builder.copy(operation, values)
            if slot in line_of:
                offset, slope = line_of[slot]
                values[slot] += offset + builder.product(slope, operation.arguments[0].substituted(values.__getitem__))
        self._smooth = builder.finish([form.substituted(values.__getitem__) for form in rate.outputs])
        self._expansions: dict[int, tuple[Expression, Circuit] | None] = {}
        self._idle: dict[str, _Expander] = {}
        self._polynomials: dict[tuple[int, int], Circuit] = {}

    @cached_property
    def rate(self) -> Circuit:
        return Circuit(self._smooth)

    def coefficients(self, order: int) -> Circuit | None:
        """Those of ``t`` to ``t ** order``, one below the other. None if they are unknown, or too much work."""
        expansion = self._expansion(order)
        return expansion and expansion[1]

    def polynomial(self, order: int, level: int) -> Circuit:
        """The Taylor polynomial's value after a time of ``2 ** -level``."""
        if (order, level) not in self._polynomials:
            expansion = self._expansion(order)
            assert expansion is not None
            forms, circuit = expansion[0].outputs, copy(expansion[1])
            weights = [Fraction(1, 2 ** (level * k)) for k in range(1, order + 1)]
            sums = (Affine.combine(zip(weights, forms[state :: self.dim])) for state in range(self.dim))
            circuit.outputs = AffineMap([Affine.slot(state) + change for state, change in enumerate(sums)])
            self._polynomials[order, level] = circuit
        return self._polynomials[order, level]

    def _expansion(self, order: int) -> tuple[Expression, Circuit] | None:
        if order not in self._expansions:
            affordable = order <= _HIGHEST_ORDER and self.nodes * order * (order + 1) <= 2 * _MOST_NODES
            try:
                expression = self._expanded(order) if affordable else None
                self._expansions[order] = None if expression is None else (expression, Circuit(expression))
            except (LimitError, _UnknownSlopeError):
                self._expansions[order] = None
        return self._expansions[order]

    def _expanded(self, order: int) -> Expression:
        """The expander is taken out while it works, so that no other thread gets it, and an interrupt discards it."""
        expander = self._idle.pop("expander", None) or _Expander(self._smooth)
        expression = expander.up_to(order)
        self._idle["expander"] = expander
        return expression


def _rough_part(operation: Operation) -> Primitive | None:
    """What has no Taylor series in this operation."""
    if (spline := spline_in(operation.primitive)) is not None:
        return spline.mending() if spline.defect else None
    return operation.primitive if operation.is_kinked and operation.primitive and operation.primitive.turns else None


class _UnknownSlopeError(Exception):
    """A primitive's derivative is no expression, as for a declared function."""


class _Expander:
    """Automatic differentiation: each slot's coefficient of ``t ** k`` follows from lower ones and earlier slots."""

    def __init__(self, rate: Expression) -> None:
        self._builder = builder = Builder(rate.names)
        self._rates = builder.inline(rate, builder.inputs)
        self._slots = range(rate.n_inputs + len(builder))
        self._of_slots: dict[tuple[int, int], Affine] = {}
        self._of_forms: dict[tuple[Affine, int], Affine] = {}

    def up_to(self, order: int) -> Expression:
        """Each order goes on from the one before, so the result does not depend on what was asked earlier."""
        states = range(len(self._rates))
        for k in range(1, order + 1):
            for slot in self._slots if k > 1 else ():  # in order, which keeps the recursion shallow
                self._of_slot(slot, k - 1)
            for state in states:
                self._of_slot(state, k)
        return self._builder.finish([self._of_slot(state, k) for k in range(1, order + 1) for state in states])

    def _of(self, form: Affine, k: int) -> Affine:
        if k and (form, k) not in self._of_forms:
            parts = [(weight, self._of_slot(slot, k)) for slot, weight in form.terms.items()]
            self._of_forms[form, k] = self._builder.compact(Affine.combine(parts))
        return self._of_forms[form, k] if k else form

    def _of_slot(self, slot: int, k: int) -> Affine:
        if (slot, k) not in self._of_slots:
            self._of_slots[slot, k] = self._derived(slot, k)
        return self._of_slots[slot, k]

    def _derived(self, slot: int, k: int) -> Affine:
        builder = self._builder
        if slot < len(builder.names):
            return self._of(self._rates[slot], k - 1).scaled(Fraction(1, k)) if slot < len(self._rates) else Affine()
        operation = builder.operation(slot)
        a, b = operation.arguments[0], operation.arguments[-1]
        if operation.primitive is None or operation.primitive.identity == SQUARE.identity:
            return Affine.combine([(ONE, builder.product(self._of(a, j), self._of(b, k - j))) for j in range(k + 1)])
        moving = [j for j in range(1, k + 1) if self._of(a, j) != Affine()]
        if not moving:
            return Affine()
        slope = _slope(builder, operation.primitive, a, Affine.slot(slot))  # as f(a)' = f'(a) a'
        return Affine.combine(
            [(Fraction(j, k), builder.product(self._of(a, j), self._of(slope, k - j))) for j in moving]
        )


def _slope(builder: Builder, primitive: Primitive, a: Affine, value: Affine) -> Affine:
    """The derivative at ``a``, in primitives that have one here too."""

    def of(name: str, argument: Affine = a) -> Affine:
        return builder.unary(ELEMENTARY[name], argument)

    def raised(form: Affine, exponent: Fraction | int) -> Affine:
        return form if exponent == 1 else builder.unary(power(Fraction(exponent)), form)

    def quadratic(form: Affine, sign: int, constant: int) -> Affine:
        return raised(form, 2).scaled(Fraction(sign)).shifted(Fraction(constant))

    def of_power() -> Affine:
        (exponent,) = primitive.parameters
        if primitive.identity == RECIPROCAL.identity:
            return quadratic(value, -1, 0)
        if exponent.denominator == 1 and exponent > 1:
            return raised(a, exponent - 1).scaled(exponent)
        return builder.product(value, raised(a, -1)).scaled(exponent)

    def of_erf() -> Affine:
        quarter_of_pi = of("arctan", Affine(constant=ONE))
        return builder.product(of("exp", quadratic(a, -1, 0)), raised(quarter_of_pi, -_HALF))

    def of_spline() -> Affine:
        spline, order = primitive.parameters
        return builder.unary(spline.mended(order + 1), a)

    slopes: dict[str, Callable[[], Affine]] = {
        "identity": lambda: Affine(constant=ONE),
        "within": lambda: Affine(constant=ONE),
        "mended_spline": of_spline,
        "power": of_power,
        "sin": lambda: of("cos"),
        "cos": lambda: of("sin").scaled(-ONE),
        "tan": lambda: quadratic(value, 1, 1),
        "arcsin": lambda: raised(quadratic(a, -1, 1), -_HALF),
        "arccos": lambda: raised(quadratic(a, -1, 1), -_HALF).scaled(-ONE),
        "arctan": lambda: raised(quadratic(a, 1, 1), -1),
        "sinh": lambda: of("cosh"),
        "cosh": lambda: of("sinh"),
        "tanh": lambda: quadratic(value, -1, 1),
        "arcsinh": lambda: raised(quadratic(a, 1, 1), -_HALF),
        "arccosh": lambda: raised(quadratic(a, 1, -1), -_HALF),
        "arctanh": lambda: raised(quadratic(a, -1, 1), -1),
        "exp": lambda: value,
        "expm1": lambda: value.shifted(ONE),
        "log": lambda: raised(a, -1),
        "log1p": lambda: raised(a.shifted(ONE), -1),
        "sqrt": lambda: raised(value, -1).scaled(_HALF),
        "cbrt": lambda: raised(value, -2).scaled(Fraction(1, 3)),
        "expit": lambda: value - raised(value, 2),
        "softplus": lambda: of("expit"),
        "erf": of_erf,
    }
    if primitive.assumption or primitive.name not in slopes:
        raise _UnknownSlopeError
    return slopes[primitive.name]()
