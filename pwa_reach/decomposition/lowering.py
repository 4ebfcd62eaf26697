"""From an expression to unary nodes and affine forms alone, exactly: one node per elementary operation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Interval, float_above
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.exact_ranges import narrowed, outward
from pwa_reach.expressions.operations import Expression, Operation, describe
from pwa_reach.expressions.primitives import IDENTITY, SQUARE, Primitive
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.limits import MAX_MAGNITUDE

_LONGEST_CHAIN = 8  # products that hand their forms on before one gets a node, which keeps the rows short
_LEAST_MIDDLE = 2.0**-950  # a circuit takes no coefficient that is much smaller, but for 0
_LEAST_RADIUS = 1e-200  # a narrower factor cannot be scaled up within the floats; widening keeps the enclosure


@dataclass(frozen=True)
class InexactAffine:
    """A value within ``slack`` of an affine form. Irrational constants, such as ``sqrt(2)``, cause slack."""

    form: Affine
    slack: Fraction = ZERO

    @staticmethod
    def between(lower: Fraction, upper: Fraction) -> InexactAffine:
        if lower == upper:
            return InexactAffine(Affine(constant=lower))
        middle = Fraction(float((lower + upper) / 2))
        middle = middle if abs(middle) >= _LEAST_MIDDLE else ZERO
        return InexactAffine(Affine(constant=middle), max(upper - middle, middle - lower))

    @staticmethod
    def combine(parts: Iterable[tuple[Fraction, InexactAffine]], constant: Fraction = ZERO) -> InexactAffine:
        parts = list(parts)
        slack = sum((abs(weight) * part.slack for weight, part in parts if part.slack), ZERO)
        form = Affine.combine(((weight, part.form) for weight, part in parts), constant)
        return InexactAffine(form, Fraction(float_above(slack)) if slack else ZERO)


@dataclass(frozen=True)
class UnaryNode:
    """A unary node: ``function(argument)``, where the true argument always lies in ``domain``."""

    function: Expression
    argument: InexactAffine
    domain: tuple[float, float]
    text: str
    inner_domains: Interval | None = None  # of the function's own operations, if it has several

    @property
    def primitive(self) -> Primitive | None:
        return self.function.operations[0].primitive if self.inner_domains is None else None


@dataclass(frozen=True)
class Composition:
    """Inputs fill the first slots and nodes the rest; each node reads earlier slots only."""

    ranges: Ranges
    nodes: tuple[UnaryNode, ...]
    outputs: tuple[InexactAffine, ...]

    @property
    def n_inputs(self) -> int:
        return self.ranges.expression.n_inputs


class Lowering:
    """The paper's decomposition. Subclasses change how forms, ranges and squares are treated."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self.expression = ranges.expression
        self.nodes: list[UnaryNode] = []
        self.lowered = {slot: InexactAffine(Affine.slot(slot)) for slot in range(self.expression.n_inputs)}
        self._known: dict[object, InexactAffine] = {}
        self._handed_on: dict[int, int] = {}

    def composition(self) -> Composition:
        for slot, operation in self.expression.numbered():
            self.visit(slot, operation)
        outputs = [self.lower(form) for form in self.expression.outputs]
        for form in self.expression.outputs:
            _check_size(self.range(form), self.expression.describe(form))
        return self._pruned(outputs)

    def visit(self, slot: int, operation: Operation) -> None:
        value = self.lower_operation(slot, operation)
        if value.form.terms and value.form.bare_slot is None:
            # A product passes its factors' forms on, so along a chain they would grow without end.
            self._handed_on[slot] = 1 + max(self._handed_on.get(source, 0) for source in operation.slots)
            if self._handed_on[slot] > _LONGEST_CHAIN:
                del self._handed_on[slot]
                value = self.apply(IDENTITY, value, self.ranges.plain(Affine.slot(slot)), self.expression.texts[slot])
        self.lowered[slot] = value

    def range(self, form: Affine) -> tuple[float, float]:
        return self.ranges.plain(form)

    def lower(self, form: Affine) -> InexactAffine:
        parts = ((weight, self.lowered[slot]) for slot, weight in form.terms.items())
        return InexactAffine.combine(parts, form.constant)

    def lower_operation(self, slot: int, operation: Operation) -> InexactAffine:
        span = self.ranges.exact.spans[slot]
        if not self.ranges.supports[slot] or span[0] == span[1]:
            return InexactAffine.between(*span)
        if operation.primitive is None:
            return self._product(*operation.arguments)
        (form,) = operation.arguments
        argument = self.lower(form)
        known = Interval(*self._range_of(form, argument)).meet(self.ranges.domains[slot])
        domain = (float(known.lo), float(known.hi))
        if not argument.form.terms or domain[0] == domain[1]:
            image = operation.primitive.image(known)
            return InexactAffine.between(*narrowed(span, float(image.lo), float(image.hi)))
        if operation.whole_exponent == 2:
            return self.square(argument, domain, self.expression.texts[slot])
        return self.apply(operation.primitive, argument, domain, self.expression.texts[slot])

    def square(self, argument: InexactAffine, domain: tuple[float, float], text: str) -> InexactAffine:
        return self.apply(SQUARE, argument, domain, text)

    def apply(
        self, primitive: Primitive, argument: InexactAffine, domain: tuple[float, float], text: str
    ) -> InexactAffine:
        straight = primitive.piecewise_affine and not any(domain[0] < kink < domain[1] for kink in primitive.turns)
        if straight and primitive is not IDENTITY:
            assert primitive.exact is not None
            lower, upper = map(Fraction, domain)
            slope = (primitive.exact(upper) - primitive.exact(lower)) / (upper - lower)
            return InexactAffine.combine([(slope, argument)], primitive.exact(lower) - slope * lower)
        function = Expression(("t",), (Operation(primitive, (Affine.slot(0),)),), (Affine.slot(1),), True)
        # Inexact arguments may look alike and still differ.
        key = object() if argument.slack else (primitive.identity, argument.form)
        return self.add(key, UnaryNode(function, argument, domain, text))

    def add(self, key: object, node: UnaryNode) -> InexactAffine:
        if key not in self._known:
            self._known[key] = InexactAffine(Affine.slot(self.expression.n_inputs + len(self.nodes)))
            self.nodes.append(node)
        return self._known[key]

    def _product(self, left: Affine, right: Affine) -> InexactAffine:
        """With both factors centred and scaled, ``ab = ((a + b)^2 - (a - b)^2) / 4``."""
        factors = (left, right)
        lowered = [self.lower(form) for form in factors]
        boxes = [InexactAffine.between(*map(Fraction, self._checked_range(*pair))) for pair in zip(factors, lowered)]
        centres, radii = [box.form.constant for box in boxes], [box.slack for box in boxes]
        linear = InexactAffine.combine(zip(centres[::-1], lowered), -centres[0] * centres[1])
        if not all(radii) or not all(part.form.terms for part in lowered):
            return InexactAffine.combine([(ONE, linear), (ONE, InexactAffine(Affine(), radii[0] * radii[1]))])
        if lowered[0].form.terms == lowered[1].form.terms:  # equal scales cancel the difference, leaving one square
            radii[1] = radii[0]
        scales = [Fraction(float(1 / radius)) for radius in radii]
        parts = [(ONE, linear)]
        for sign in (1, -1):
            weights = (scales[0], sign * scales[1])
            shift = -weights[0] * centres[0] - weights[1] * centres[1]
            form = Affine.combine(zip(weights, factors), shift)
            argument = InexactAffine.combine(zip(weights, lowered), shift)
            domain = self._range_of(form, argument)
            if argument.form.terms and domain[0] < domain[1]:
                text = describe(Operation(SQUARE, (form,)), [self.expression.describe(form)])
                square = self.square(argument, domain, text)
            else:
                ends = Interval(*domain).square()
                square = InexactAffine.between(Fraction(float(ends.lo)), Fraction(float(ends.hi)))
            parts.append((sign / (4 * scales[0] * scales[1]), square))
        return InexactAffine.combine(parts)

    def _range_of(self, form: Affine, lowered: InexactAffine) -> tuple[float, float]:
        """Lowering can show a form to be constant, as ``abs(x) - x`` is for positive ``x``."""
        if lowered.form.terms:
            return self.range(form)
        centre = lowered.form.constant
        return outward(narrowed((centre - lowered.slack, centre + lowered.slack), *self.range(form)))

    def _checked_range(self, form: Affine, lowered: InexactAffine) -> tuple[float, float]:
        lower, upper = self._range_of(form, lowered)
        _check_size((lower, upper), self.expression.describe(form))
        if lower == upper or upper - lower > _LEAST_RADIUS:
            return lower, upper
        return lower - _LEAST_RADIUS, upper + _LEAST_RADIUS

    def _pruned(self, outputs: list[InexactAffine]) -> Composition:
        first = self.expression.n_inputs
        live = {slot for output in outputs for slot in output.form.terms} | set(range(first))
        for slot in reversed(range(first, first + len(self.nodes))):
            if slot in live:
                live.update(self.nodes[slot - first].argument.form.terms)
        slots = {old: new for new, old in enumerate(sorted(live))}

        def moved(value: InexactAffine) -> InexactAffine:
            return InexactAffine(value.form.renumbered(slots), value.slack)

        kept = [node for slot, node in enumerate(self.nodes, first) if slot in live]
        nodes = [replace(node, argument=moved(node.argument)) for node in kept]
        for node in nodes:
            _check_size(node.domain, f"the argument of {node.text}")
        return Composition(self.ranges, tuple(nodes), tuple(map(moved, outputs)))


def _check_size(ends: tuple[float, float], text: str) -> None:
    if not np.abs(ends).max() <= MAX_MAGNITUDE:
        raise LimitError(
            f"{text} may pass the limit of {MAX_MAGNITUDE:g} on the domain. Shrink the domain or rescale the function."
        )
