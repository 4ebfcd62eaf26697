"""Proving that an expression is defined on a box, and giving each operation its interval domain."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.errors import DomainError, LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.cancellation import find_cancellation
from pwa_reach.expressions.exact_ranges import ExactRanges, Span, narrowed, outward
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.subdivision import RangeSearch, search_range
from pwa_reach.printing import format_range

# Work is counted in operations on one box, about 2 microseconds each.
_WORK_TO_PROVE = 1_200_000  # the larger share, as the alternative is a refusal
_WORK_TO_TIGHTEN = 600_000  # a tighter range only saves breakpoints
_WORK_PER_FORM = 40_000  # so that one form cannot use it all up


class Ranges:
    """Raises unless ``expression`` is proved finite and continuous on ``box``.

    ``domains[slot]`` then holds the argument of the primitive in that slot. It is the plain interval
    domain wherever that suffices, and a subdivided one elsewhere.
    """

    def __init__(self, expression: Expression, box: Interval, subdivide: bool = True) -> None:
        self.expression = expression
        self.box = box
        self._work_left = {True: float(_WORK_TO_PROVE * subdivide), False: float(_WORK_TO_TIGHTEN * subdivide)}
        self._tight: dict[Affine, tuple[float, float]] = {}
        self.supports = [1 << index for index in range(expression.n_inputs)]  # each slot's inputs, as bits
        self._sharp = [True] * expression.n_inputs
        for operation in expression.operations:
            support, sharp = self._dependence(*operation.arguments)
            self.supports.append(support)
            self._sharp.append(sharp)
        try:
            self._propagate(eager=False)
        except LimitError:  # repeated overestimates can overflow where the function does not
            self._propagate(eager=True)

    def plain(self, form: Affine) -> tuple[float, float]:
        return outward(self.exact.of(form))

    @property
    def outputs(self) -> Interval:
        """The plain range of each."""
        return self.exact.enclose(self.expression.outputs)

    def tight(self, form: Affine) -> tuple[float, float]:
        """The range of ``form`` to about 1%, as far as a bounded amount of subdivision can prove it."""
        if form not in self._tight:
            span = self.exact.by_cases(form, 2)
            if not self._dependence(form)[1]:
                bounds = self._search(form, None).bounds
                span = narrowed(span, float(bounds.lo), float(bounds.hi))
            self._tight[form] = outward(span)
        return self._tight[form]

    def _propagate(self, eager: bool) -> None:
        count = len(self.supports)
        self.domains = Interval(np.full(count, -np.inf), np.full(count, np.inf))
        self.exact = ExactRanges(self.expression, self.box)
        self.exact.propagate(lambda slot, span: self._settle(slot, span, eager))

    def _settle(self, slot: int, span: Span, eager: bool) -> Span:
        operation = self.expression.operation(slot)
        primitive, (form,) = operation.primitive, operation.arguments
        assert primitive is not None
        if eager:
            span = narrowed(span, *self.tight(form))
        if not primitive.defined(Interval(*outward(span))):
            span = narrowed(span, *outward(self.exact.by_cases(form)))
        if not primitive.defined(Interval(*outward(span))):
            attained = Interval(*outward(span))
            if not self._dependence(form)[1]:
                search = self._search(form, primitive.defined)
                span, attained = narrowed(span, float(search.bounds.lo), float(search.bounds.hi)), search.attained
            if not primitive.defined(Interval(*outward(span))):
                self._refuse(slot, span, attained)
        self.domains[slot] = Interval(*outward(span))
        return span

    def _refuse(self, slot: int, span: Span, attained: Interval) -> None:
        operation = self.expression.operation(slot)
        assert operation.primitive is not None
        text, argument = self.expression.texts[slot], self.expression.describe(operation.arguments[0])
        needs = f"it needs {argument} to be {operation.primitive.needs}"
        if attained.lo <= attained.hi and not operation.primitive.defined(attained):
            raise DomainError(
                f"{text} is undefined on part of the domain: {needs}, but that covers "
                f"{format_range(float(attained.lo), float(attained.hi))}. Shrink the domain to leave that part out."
            )
        remedy = "Shrink the domain, or guard the argument with np.maximum or np.clip."
        if found := find_cancellation(self.expression, self.box, [operation.arguments[0]]):
            remedy = f"In it, {found}. Rewrite it so that they cancel on paper, or shrink the domain."
        raise DomainError(
            f"{text} is not proved defined on the domain: {needs}, and the best range found for that is "
            f"{format_range(*outward(span))}. {remedy}"
        )

    def _search(self, form: Affine, acceptable: Callable[[Interval], Array] | None) -> RangeSearch:
        required = acceptable is not None
        budget = self._work_left[required] if required else min(self._work_left[required], _WORK_PER_FORM)
        if budget < 1000:
            return RangeSearch(WHOLE_LINE, Interval(np.inf, -np.inf), 0.0)
        slots = [*range(self.expression.n_inputs), *self.expression.ancestors([form])]
        search = search_range(self.expression.restricted([form]), self.domains[slots], self.box, budget, acceptable)
        self._work_left[required] -= search.work + 40 * len(slots)
        return search

    def _dependence(self, *forms: Affine) -> tuple[int, bool]:
        """The inputs that the forms read, and whether each is read once, so that plain ranges are exact."""
        support, sharp = 0, True
        for slot in (slot for form in forms for slot in form.terms):
            sharp = sharp and self._sharp[slot] and not support & self.supports[slot]
            support |= self.supports[slot]
        return support, sharp
