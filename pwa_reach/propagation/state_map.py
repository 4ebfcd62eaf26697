"""A system's step as a circuit, what can be proved of it on a whole box, and the two ways in which it can fail."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Interval
from pwa_reach.errors import DomainError, LimitError, PwaError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import Circuit, circuit_of
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import monotone_faces
from pwa_reach.expressions.switches.angle_cuts import across_cuts, is_origin_of_angle
from pwa_reach.expressions.switches.cases import Case, with_levels
from pwa_reach.expressions.switches.jumps import UNDEFINED

BLOWN_UP = 1e100  # far enough below MAX_MAGNITUDE for the next step to see it
_MOST_SLOTS_FOR_EXACT_RANGES = 30  # fractions cost about as much as the step from here on
_MOST_DERIVED = 256  # a wrapped angle meets ever new cases
_MOST_GRADIENT_ENTRIES = 5_000_000  # 40 MB an array


class StateMap:
    """A function of the state and then the parameters, ready for arrays."""

    def __init__(self, expression: Expression, case: Case | None = None) -> None:
        self.expression = expression
        self.circuit = circuit_of(expression)
        self.case = case or Case(expression)
        self._derived: dict[object, StateMap] = {}

    @cached_property
    def continued(self) -> StateMap | None:
        """With limits for products such as ``x*log(x)`` at 0, and with a jump on the cut of each ``arctan2``.

        If it has neither, a case is clamped to its conditions, and any other gives None. These forms can be looser.
        """
        expression = across_cuts(absorb_logarithms(self.expression))
        if expression is self.expression and self.case.stretches:
            expression = self.case.clamped
        return None if expression is self.expression else StateMap(expression)

    @cached_property
    def switch(self) -> Circuit:
        """See `Case.switch`."""
        return Circuit(self.case.switch)

    def in_case(self, case: Case) -> StateMap:
        return self._kept(case, lambda: StateMap(case.expression, case))

    def settled(self, box: Interval) -> StateMap:
        """The same on ``box``, without the jumps that are proved constant there, or the branches that they rule out."""
        if not self.circuit.branches:
            return self
        slots, circuit = self._jumps
        values = circuit.enclose(box[:, None])[0][:, 0]
        levels = {slot: Fraction(lo) for slot, lo, hi in zip(slots, values.lo, values.hi) if lo == hi}
        return self._kept(tuple(levels.items()), lambda: StateMap(with_levels(self.expression, levels)))

    def on(self, box: Interval) -> tuple[Circuit, Interval]:
        """The circuit, and bounds on its outputs, with what exact arithmetic proves on ``box``.

        Rounding alone would push a set that touches the edge of a root's domain, or of an invariant box, across it.
        """
        primitives = [stage.primitive for stage in self.circuit.stages if stage.primitive is not None]
        has_edges = any(np.isfinite(primitive.limits).any() for primitive in primitives)
        if not has_edges and self.circuit.n_slots > _MOST_SLOTS_FOR_EXACT_RANGES:
            return self.circuit, WHOLE_LINE
        try:
            ranges = Ranges(self.expression, box, subdivide=False)
        except PwaError:
            return self.circuit, WHOLE_LINE
        circuit = copy(self.circuit)
        circuit.domains = ranges.domains
        return circuit, ranges.outputs

    def left_domain(self, slot: int) -> DomainError:
        operation = self.expression.operation(slot)
        assert operation.primitive is not None
        if operation.primitive is UNDEFINED:
            problem = "reach a branch that raises, divides by zero, or gives NaN or an infinity"
            return DomainError(f"the set may {problem}. Start from a smaller set, raise cells=, or give it a value.")
        if is_origin_of_angle(self.expression, slot):
            problem = "reach the origin of an arctan2, where it takes every angle"
            return DomainError(f"the set may {problem}. Start from a smaller set, or raise cells=.")
        return DomainError(
            f"the set may leave the domain of {self.expression.texts[slot]}, which needs "
            f"{self.expression.describe(operation.arguments[0])} to be {operation.primitive.needs}. "
            "Start from a smaller set, raise cells=, or guard the argument with np.maximum or np.clip."
        )

    @cached_property
    def _jumps(self) -> tuple[list[int], Circuit]:
        slots = [slot for slot, operation in self.expression.numbered() if operation.jumps]
        return slots, Circuit(self.expression.restricted([Affine.slot(slot) for slot in slots]))

    def _kept(self, key: object, build: Callable[[], StateMap]) -> StateMap:
        if key not in self._derived:
            if len(self._derived) >= _MOST_DERIVED:
                self._derived.clear()
            self._derived[key] = build()
        return self._derived[key]


def blown_up() -> LimitError:
    return LimitError(
        f"the set blows up past {BLOWN_UP:g}. If the system is stable, raise cells= or start from a smaller set."
    )


def monotone_range(circuit: Circuit, boxes: Interval) -> Interval:
    """Where an output is monotone in an input, its extremes lie on faces: exact for cooperative systems."""
    count, size = boxes.lo.shape
    outputs = len(circuit.outputs.matrix)
    if circuit.n_slots * count * max(size, outputs) > _MOST_GRADIENT_ENTRIES or not circuit.stages:
        return WHOLE_LINE
    gradient = circuit.enclose_gradient(boxes.T)[1].rearranged(lambda ends: ends.reshape(-1, size).T)
    faces = monotone_faces(boxes.T.rearranged(lambda ends: np.tile(ends, outputs)), gradient)
    own = np.tile(np.repeat(np.arange(outputs), count), 2), np.arange(2 * outputs * count)
    centred = circuit.enclose(Interval(faces.mid))[0][own] + (
        (faces - faces.mid) * Interval.join([gradient] * 2, 1)
    ).sum(0)
    values = centred.meet(circuit.enclose(faces)[0][own]).rearranged(lambda ends: ends.reshape(2, outputs, count))
    return Interval(values.lo[0].T, values.hi[1].T)
