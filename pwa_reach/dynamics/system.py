"""A discrete-time system as the user states it: ``x+ = f(x, u) + w``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arguments import Bounds, as_finite
from pwa_reach.dynamics.forward import Model
from pwa_reach.dynamics.shapes import parts_of
from pwa_reach.errors import InputError
from pwa_reach.expressions.expression import Builder, Expression
from pwa_reach.expressions.reading import Variable, read_function
from pwa_reach.intervals import Array, Interval, frozen
from pwa_reach.sets.base import Set, as_set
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


def read_set(value: Any, name: str, dim: int | None = None) -> Set:
    """A bounded set that is not empty. A plain 0 stands for no noise."""
    if isinstance(value, int | float) and dim is not None and value == 0:
        value = [(0.0, 0.0)] * dim
    result = as_set(value, name, dim, bounded=True)
    if result.is_empty():
        raise InputError(f"{name} is empty. Give a set with at least one point.")
    return result


def read_step(f: Any, state: Variable, control: Variable | None) -> Expression:
    expression = read_function(f, [state] if control is None else [state, control])
    if len(expression.outputs) != len(state.names):
        raise InputError(
            f"f returns {len(expression.outputs)} value(s) for a state of {len(state.names)}. "
            "Return the whole next state."
        )
    return expression


def read_system(f: Any, state: Variable, steps: int, inputs: Any, known_inputs: Any, disturbance: Any) -> System:
    given = [] if inputs is None else _by_step(inputs, steps)
    first = read_set(given[0], "inputs") if given else None
    sets = () if first is None else (first, *(read_set(value, "inputs", first.dim) for value in given[1:]))
    labels = given[0] if given else known_inputs
    known = None
    if known_inputs is not None:
        known = _known_by_step(known_inputs, steps, None if first is None else first.dim)
        sets = sets or (Box(Interval(np.zeros(known.shape[1]))),)
    control = Variable.of("u", sets[0].dim, labels) if sets else None
    expression = read_step(f, state, control)
    if len(sets) == 1 and known is None and sets[0].dim == steps > 2:
        _refuse_misread_sequence(expression, steps)
    noise = None if disturbance is None else read_set(disturbance, "disturbance", len(state.names))
    return System(expression, sets, known, noise)


def _by_step(inputs: Any, steps: int) -> Sequence[Any]:
    if callable(inputs):
        return [inputs(step) for step in range(max(steps, 1))]
    if not isinstance(inputs, list | tuple | np.ndarray) or not len(inputs) or _is_box(inputs):
        return [inputs]
    if len(inputs) < steps:
        raise InputError(f"inputs lists {len(inputs)} sets for {steps} steps. Give one set, or one for each step.")
    return list(inputs[: max(steps, 1)])


def _is_box(value: Any) -> bool:
    try:
        shape = (2,) if isinstance(value, Bounds) else np.asarray(value, dtype=float).shape
    except (TypeError, ValueError):
        return False
    if len(shape) <= 2 and shape[-1] != 2:
        raise InputError("inputs must be a set, or a box of (lower, upper) pairs. Pass known values as known_inputs=.")
    return len(shape) <= 2


def _known_by_step(given: Any, steps: int, size: int | None) -> Array:
    if callable(given):
        given = [given(step) for step in range(max(steps, 1))]
    values = as_finite(list(given.values()) if isinstance(given, Mapping) else given, "known_inputs")
    values = values.T if isinstance(given, Mapping) else values
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or len(values) < steps or values.shape[1] != (size or values.shape[1] or -1):
        raise InputError(
            f"known_inputs needs a row of {size or 'one or more'} number(s) for each of the {steps} steps; "
            f"got shape {values.shape}."
        )
    return frozen(values[:steps])


def _refuse_misread_sequence(expression: Expression, steps: int) -> None:
    """A table of known two-vectors, one per step, looks just like a box."""
    forms = [*expression.outputs, *(form for operation in expression.operations for form in operation.arguments)]
    if not any(expression.n_inputs - steps + 2 <= slot < expression.n_inputs for form in forms for slot in form.terms):
        raise InputError(
            f"inputs is read as a box of {steps} coordinates, but f uses two at most. "
            "Pass one known input per step as known_inputs=."
        )
