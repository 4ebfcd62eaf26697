"""A system's step as a circuit, what can be proved of it on a whole box, and the two ways in which it can fail."""

from __future__ import annotations

from copy import copy
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Interval
from pwa_reach.errors import DomainError, LimitError, PwaError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import monotone_faces

BLOWN_UP = 1e100  # far enough below MAX_MAGNITUDE for the next step to see it
_MOST_SLOTS_FOR_EXACT_RANGES = 30  # fractions cost about as much as the step from here on
_MOST_GRADIENT_ENTRIES = 5_000_000  # 40 MB an array


class StateMap:
    """A function of the state and then the parameters, ready for arrays."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.circuit = Circuit(expression)

    @cached_property
    def continued(self) -> StateMap | None:
        """With limits for products such as ``x*log(x)`` at 0, if there are any. Elsewhere that can be looser."""
        expression = absorb_logarithms(self.expression)
        return None if expression is self.expression else StateMap(expression)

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
        return circuit, Interval(*np.array([ranges.plain(form) for form in self.expression.outputs]).T)

    def left_domain(self, slot: int) -> DomainError:
        operation = self.expression.operation(slot)
        assert operation.primitive is not None
        return DomainError(
            f"the set may leave the domain of {self.expression.texts[slot]}, which needs "
            f"{self.expression.describe(operation.arguments[0])} to be {operation.primitive.needs}. "
            "Start from a smaller set, raise cells=, or guard the argument with np.maximum or np.clip."
        )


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
