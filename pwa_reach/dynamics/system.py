"""A discrete-time system as the user states it: ``x+ = f(x, u) + w``."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.dynamics.forward import Model
from pwa_reach.dynamics.inputs import read_known, read_schedule, read_set
from pwa_reach.dynamics.shapes import parts_of
from pwa_reach.errors import InputError
from pwa_reach.expressions.expression import Builder, Expression
from pwa_reach.expressions.reading import Variable, read_function
from pwa_reach.intervals import Array, Interval
from pwa_reach.sets.base import Set
from pwa_reach.sets.names import Names
from pwa_reach.sets.polytopes import Box
from pwa_reach.sets.zonotopes import Zonotopes


@dataclass(frozen=True)
class System:
    """``f`` reads the state and then the input. At step k, u is ``known[k]`` plus a point of ``inputs[k]``.

    ``inputs`` has no set, one for all steps, or one per step.
    """

    f: Expression
    inputs: tuple[Set, ...] = ()
    known: Array | None = None
    disturbance: Set | None = None

    @property
    def dim(self) -> int:
        return len(self.f.outputs)

    @property
    def assumptions(self) -> tuple[str, ...]:
        sets = [*self.inputs, *([self.disturbance] if self.disturbance else [])]
        return tuple(dict.fromkeys([*self.f.assumptions, *(text for source in sets for text in source.assumptions)]))

    @cached_property
    def model(self) -> Model:
        """The step as a function of ``(x, u, w)``."""
        if self.disturbance is None:
            return Model(self.f)
        builder = Builder([*self.f.names, *(f"w[{index}]" for index in range(self.dim))])
        values = builder.inline(self.f, builder.inputs[: self.f.n_inputs])
        return Model(builder.finish([value + noise for value, noise in zip(values, builder.inputs[self.f.n_inputs :])]))

    def input_at(self, step: int) -> Set | None:
        return self.inputs[step if len(self.inputs) > 1 else 0] if self.inputs else None

    def parameters(self, step: int, most: int = 8) -> Zonotopes:
        """Convex parts that cover the possible ``(u, w)`` at this step."""
        inputs = self.input_at(step)
        parts = no_parameters() if inputs is None else parts_of(inputs, most)
        if self.known is not None:
            shift = self.known[step]
            parts = replace(
                parts,
                centre=parts.centre + shift,
                box=(parts.box + shift).where(parts.box.magnitude > 0, Interval(shift)),
            )
        if self.disturbance is None:
            return parts
        noises = parts_of(self.disturbance, most)
        first, second = np.indices((len(parts), len(noises))).reshape(2, -1)
        return parts[first].times(noises[second])


def no_parameters() -> Zonotopes:
    return Zonotopes.of_boxes(Interval(np.zeros((1, 0))))


def read_step(f: Any, state: Variable, control: Variable | None) -> Expression:
    expression = read_function(f, [state] if control is None else [state, control])
    if len(expression.outputs) != len(state.names):
        raise InputError(
            f"f returns {len(expression.outputs)} value(s) for a state of {len(state.names)}. "
            "Return the whole next state."
        )
    return expression


def read_system(
    f: Any, state: Variable, names: Names, steps: int, inputs: Any, known_inputs: Any, disturbance: Any
) -> System:
    """``names`` are those of the sets of states, which a named disturbance is matched to."""
    sets, control = ((), None) if inputs is None else read_schedule(inputs, steps)
    known = None
    if known_inputs is not None:
        known, columns = read_known(known_inputs, steps, sets[0].names if sets else None)
        sets = sets or (Box._of(Interval(np.zeros(len(columns)))),)
        control = control or Variable.of("u", len(columns), dict.fromkeys(columns) if any(columns) else None)
    expression = read_step(f, state, control)
    if len(sets) == 1 and known is None and sets[0].dim == steps > 2:
        _refuse_misread_sequence(expression, steps)
    noise = None if disturbance is None else read_set(disturbance, "disturbance", names)
    return System(expression, sets, known, noise)


def _refuse_misread_sequence(expression: Expression, steps: int) -> None:
    """A table of known two-vectors, one per step, looks just like a box."""
    forms = [*expression.outputs, *(form for operation in expression.operations for form in operation.arguments)]
    if not any(expression.n_inputs - steps + 2 <= slot < expression.n_inputs for form in forms for slot in form.terms):
        raise InputError(
            f"inputs is read as a box of {steps} coordinates, but f uses two at most. "
            "Pass one known input per step as known_inputs=."
        )
