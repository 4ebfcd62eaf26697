"""The few independent affine forms of the inputs that the nodes read, as coordinates to search and prove in.

``hypot(a - b, c - d)`` has a cusp along a plane of its four inputs, but at one point of its two differences.
An output's own terms in the inputs are exact, so they are left out: errors are the same without them.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap, Row
from pwa_reach.arithmetic.intervals import frozen, inflate, rounding
from pwa_reach.decomposition.lowering import Composition
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.limits import MAX_MAGNITUDE

_MOST_FORMS = 8  # in more dimensions than this, neither samples nor subdivision find much


class Coordinates:
    """``box`` holds the coordinates of every point of the domain, and perhaps of other points too.

    ``arguments`` and ``outputs`` are the composition's forms, with the coordinates in the first slots.
    """

    def __init__(self, composition: Composition, whole_outputs: bool = False) -> None:
        """With ``whole_outputs``, no term of an output is left out."""
        self.box, self.forms = composition.ranges.box, list[Affine]()  # no forms: the coordinates are the inputs
        self.arguments = [node.argument.form for node in composition.nodes]
        self.outputs = [output.form for output in composition.outputs]
        first = composition.n_inputs
        if whole_outputs and any(_on_inputs(form, first).terms for form in self.outputs):
            return
        read = {
            part.direction()[1]: None
            for operation in (composition.ranges.expression.operations if first > 1 else ())
            for form in operation.arguments
            if (part := _on_inputs(form, first)).terms
        }
        most = min(int((self.box.width > 0).sum()) - 1, _MOST_FORMS)
        basis = _IndependentForms(sorted(read, key=lambda form: len(form.terms)), most)
        if not 0 < len(basis.forms) <= most:
            return
        separate = basis.separated()
        if sum(len(form.terms) for form in separate) == len({slot for form in separate for slot in form.terms}):
            basis = _IndependentForms(separate, most)  # no two share an input, so the box holds no other points
        count = len(basis.forms)
        slots = {-1 - j: j for j in range(count)} | {first + j: count + j for j in range(len(composition.nodes))}
        arguments = [basis.rewritten(form) for form in self.arguments]
        if any(slot not in slots for form in arguments for slot in form.terms):
            return
        box = composition.ranges.exact.enclose(basis.forms)
        weights = [abs(weight) for form in arguments for weight in form.terms.values()]
        if not all(1 / MAX_MAGNITUDE < size < MAX_MAGNITUDE for size in (*weights, *box.width)):
            return
        self.box, self.forms = box, basis.forms
        self.arguments = [form.renumbered(slots) for form in arguments]
        self.outputs = [(form - _on_inputs(form, first)).renumbered(slots) for form in self.outputs]

    def view(self, pwa_map: PwaMap) -> PwaMap:
        """A map of the coordinates. Its executions include those of ``pwa_map``, with the same errors."""
        if not self.forms:
            return pwa_map
        sizes = self.box.magnitude

        def row(form: Affine, old: Row) -> Row:
            linear = AffineMap([form])
            own = linear.columns < len(sizes)
            # The old slack covers all but the rounding of the weights on the coordinates.
            slack = inflate(old.slack + rounding(np.abs(linear.matrix[0, own]) @ sizes[linear.columns[own]], 0), 1)
            return Row(frozen(linear.columns, int), frozen(linear.matrix[0]), old.offset, float(slack))

        nodes = (replace(node, argument=row(form, node.argument)) for node, form in zip(pwa_map.nodes, self.arguments))
        outputs = tuple(map(row, self.outputs, pwa_map.outputs))
        return replace(pwa_map, box=self.box, nodes=tuple(nodes), outputs=outputs)


class _IndependentForms:
    """The first independent ones of some forms, up to one more than ``most``. Slot ``-1 - j`` names the j-th."""

    def __init__(self, candidates: Iterable[Affine], most: int) -> None:
        self.forms: list[Affine] = []
        self._zeros: dict[int, Affine] = {}  # by pivot: forms that are 0, each without the others' pivots
        for form in candidates:
            rest = _on_inputs(self.rewritten(form), None)
            if not rest.terms:
                continue
            self.forms.append(form)
            if len(self.forms) > most:
                return
            pivot = max(rest.terms, key=lambda slot: abs(rest.terms[slot]))
            zero = (self.rewritten(form) - Affine.slot(-len(self.forms))).scaled(1 / rest.terms[pivot])
            self._zeros = {key: old - zero.scaled(old.terms.get(pivot, ZERO)) for key, old in self._zeros.items()}
            self._zeros[pivot] = zero

    def rewritten(self, form: Affine) -> Affine:
        """The same value, exactly, from the basis as far as that goes."""
        used = [(-form.terms[pivot], zero) for pivot, zero in self._zeros.items() if pivot in form.terms]
        return Affine.combine([(ONE, form), *used])

    def separated(self) -> list[Affine]:
        """The basis of the same forms in reduced echelon form."""
        return [_on_inputs(zero, None) for zero in self._zeros.values()]


def _on_inputs(form: Affine, end: int | None) -> Affine:
    return Affine({slot: weight for slot, weight in form.terms.items() if slot >= 0 and (end is None or slot < end)})
