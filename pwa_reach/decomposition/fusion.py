"""An exact decomposition with fewer nodes: whole subexpressions of one variable, shared squares, tight domains.

An operation's *base* is the one affine form, up to scale and shift, that it is a function of.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.decomposition.lowering import Composition, InexactAffine, Lowering, UnaryNode
from pwa_reach.errors import PwaError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.operations import Builder, Expression, Operation
from pwa_reach.expressions.ranges import Ranges

_DEEPEST = 24  # interval derivatives of longer chains grow too loose to prove a fit


def fused_composition(ranges: Ranges, apart: Callable[[Operation], bool] = lambda operation: False) -> Composition:
    """The operations that ``apart`` names stay nodes of their own."""
    bases = _OperationBases(ranges, apart)
    termwise: set[Affine] = set()
    unfused: set[Affine] = set()
    while True:
        fusion = _Fusion(ranges, bases, termwise, unfused)
        composition = fusion.composition()
        # Many different sums of a few terms cost more than the terms themselves.
        crowded = {base for base, sums in fusion.sums.items() if len(sums) > len({s for f in sums for s in f.terms})}
        if crowded <= termwise and fusion.failed <= unfused:
            return composition
        termwise |= crowded
        unfused |= fusion.failed


class _OperationBases:
    def __init__(self, ranges: Ranges, apart: Callable[[Operation], bool]) -> None:
        expression = ranges.expression
        self._supports = ranges.supports
        self.of: dict[int, Affine] = {}
        self.depth: dict[int, int] = {}
        self.curved: set[int] = set()  # not piecewise affine in the base
        for slot, operation in expression.numbered():
            varying = [form for form in operation.arguments if self.varying(form).terms]
            bases = {self._base(form) for form in varying}
            if len(bases) != 1 or apart(operation):
                continue
            (base,) = bases
            inner = [source for source in operation.slots if self.of.get(source) == base]
            self.of[slot] = base
            self.depth[slot] = 1 + max((self.depth[source] for source in inner), default=0)
            bends = len(varying) > 1 if operation.primitive is None else not operation.is_kinked
            if bends or not self.curved.isdisjoint(inner):
                self.curved.add(slot)

    def varying(self, form: Affine) -> Affine:
        return Affine({slot: weight for slot, weight in form.terms.items() if self._supports[slot]})

    def _base(self, form: Affine) -> Affine:
        form = self.varying(form)
        latest = max(form.terms)
        base = self.of.get(latest)
        if base is not None and self.depth[latest] < _DEEPEST:
            rest = Affine({slot: weight for slot, weight in form.terms.items() if self.of.get(slot) != base})
            if not rest.terms or rest.direction()[1] == base:
                return base
        return form.direction()[1]


class _Fusion(Lowering):
    def __init__(self, ranges: Ranges, bases: _OperationBases, termwise: set[Affine], unfused: set[Affine]) -> None:
        super().__init__(ranges)
        self.bases, self.termwise, self.unfused = bases, termwise, unfused
        self.sums: dict[Affine, set[Affine]] = defaultdict(set)
        self.failed: set[Affine] = set()
        self._lowered_bases: dict[Affine, InexactAffine] = {}
        self._curves: dict[Affine, InexactAffine] = {}
        self._squares: dict[Affine, tuple[InexactAffine, InexactAffine]] = {}

    def range(self, form: Affine) -> tuple[float, float]:
        return self.ranges.tight(form)

    def visit(self, slot: int, operation: Operation) -> None:
        base = self.bases.of.get(slot)
        if base is None or base in self.unfused or slot not in self.bases.curved or self.bases.depth[slot] == 1:
            super().visit(slot, operation)
        if base is not None and base not in self._lowered_bases:
            self._lowered_bases[base] = self.lower(base)

    def lower(self, form: Affine) -> InexactAffine:
        groups: dict[Affine | None, dict[int, Fraction]] = defaultdict(dict)
        for slot, weight in form.terms.items():
            base = self.bases.of.get(slot)
            groups[None if base in self.unfused else base][slot] = weight
        parts = [(weight, self.lowered[slot]) for slot, weight in groups.pop(None, {}).items()]
        for base, terms in groups.items():
            assert base is not None
            whole = base not in self.termwise and not all(map(self._quadratic, terms))
            for chosen in [terms] if whole else [{slot: weight} for slot, weight in terms.items()]:
                parts.extend(self._lower_sum(base, Affine(chosen)))
        return InexactAffine.combine(parts, form.constant)

    def square(self, argument: InexactAffine, domain: tuple[float, float], text: str) -> InexactAffine:
        """With ``t = a s + b`` and ``s^2`` already a node, ``t^2 = a^2 s^2 + 2 a b s + b^2``."""
        direction = argument.form.direction()[1]
        if argument.slack:
            return super().square(argument, domain, text)
        if direction not in self._squares:
            self._squares[direction] = argument, super().square(argument, domain, text)
        first, square = self._squares[direction]
        pivot = next(iter(direction.terms))
        scale = argument.form.terms[pivot] / first.form.terms[pivot]
        shift = argument.form.constant - scale * first.form.constant
        return InexactAffine.combine([(scale**2, square), (2 * scale * shift, first)], shift**2)

    def _quadratic(self, slot: int) -> bool:
        operation = self.expression.operation(slot)
        return self.bases.depth[slot] == 1 and (operation.primitive is None or operation.whole_exponent == 2)

    def _lower_sum(self, base: Affine, terms: Affine) -> list[tuple[Fraction, InexactAffine]]:
        alone = len(terms.terms) == 1 and next(iter(terms.terms)) in self.lowered
        factor, terms = terms.normalised()
        straight = self.bases.curved.isdisjoint(terms.terms)
        if not straight:
            self.sums[base].add(terms)
        if alone or straight:
            return [(factor * weight, self.lowered[slot]) for slot, weight in terms.terms.items()]
        if terms not in self._curves:
            self._curves[terms] = self._curve(base, terms)
        return [(factor, self._curves[terms])]

    def _curve(self, base: Affine, terms: Affine) -> InexactAffine:
        argument, domain = self._lowered_bases[base], self.range(base)
        if argument.form.terms and domain[0] != domain[1]:  # else a constant after all, which plain lowering folds
            function = self._function_of(base, terms)
            # The fit covers the whole float domain, which can be wider than what the base attains.
            with suppress(PwaError):
                inner = Ranges(function, Interval([domain[0]], [domain[1]])).domains
                return self.add(terms, UnaryNode(function, argument, domain, self.expression.describe(terms), inner))
        # Have the composition made again without fusing this base; a coarse enclosure lets this pass finish.
        self.failed.add(base)
        return InexactAffine.between(*self.ranges.exact.of(terms))

    def _function_of(self, base: Affine, terms: Affine) -> Expression:
        builder = Builder(("t",))
        pivot = next(slot for slot, weight in base.terms.items() if weight == ONE)
        # Forms here read the base's slots only as a multiple of the base, so the pivot can stand for it all.
        values = dict.fromkeys(base.terms, Affine()) | {pivot: builder.inputs[0]}
        for slot in self.expression.ancestors([terms], stop=base.terms):
            values[slot] = builder.copy(self.expression.operation(slot), values)
        return builder.finish([terms.substituted(values.__getitem__)], True)
