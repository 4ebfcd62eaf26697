"""A system as the user states it: ``x+ = f(x, u) + w``, where the step ``f`` may be that of a flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.inputs import labelled, read_known, read_schedule, read_set
from pwa_reach.dynamics.sampled_flow import Flow
from pwa_reach.errors import InputError
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField
from pwa_reach.propagation.merging import parts_of
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.following import Course, Watch
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.transcript import Purpose, Transcript, Variable, transcribe
from pwa_reach.sets.public import Box, Set


@dataclass(frozen=True)
class System:
    """``f`` reads the state and then the input. At step k, u is ``known[k]`` plus a point of ``inputs[k]``.

    ``inputs`` has no set, one for all steps, or one per step. With ``sampling``, ``f`` is a flow's rate.
    """

    f: Expression
    inputs: tuple[Set, ...] = ()
    known: Array | None = None
    disturbance: Set | None = None
    sampling: Sampling | None = None

    @property
    def dim(self) -> int:
        return len(self.f.outputs)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return assumptions_of(self.f, self.sampling and self.sampling.controller, *self.inputs, self.disturbance)

    @property
    def dt(self) -> float:
        return 1.0 if self.sampling is None else self.sampling.dt

    @property
    def stride(self) -> int:
        """The moments of each step."""
        return Course.stride if self.sampling is None else FlowCourse.stride

    @property
    def n_inputs(self) -> int:
        return self.inputs[0].dim if self.inputs else 0

    @cached_property
    def state_map(self) -> StateMap:
        """The step as a function of ``(x, u, w)``. A flow has none."""
        assert self.sampling is None
        return step_map(self.f, self.disturbance is not None)

    def course(self, steps: int, watches: Sequence[Watch] = (), relevant: Array | None = None) -> Course:
        if self.sampling is None:
            return Course(self.state_map, self.drives(steps), steps, watches, relevant)
        return FlowCourse(self._field.rate, self.drives(steps), steps, watches, relevant, flow=self._field)

    @cached_property
    def held(self) -> System:
        """With only those trajectories whose inputs are constant within each step."""
        if self.sampling is None or not self._field.varying:
            return self
        return replace(self, sampling=replace(self.sampling, hold=True))

    @cached_property
    def _field(self) -> VectorField:
        assert self.sampling is not None
        certain = not any(source.representation.box.width.any() for source in self.inputs)
        return VectorField.of(self.f, replace(self.sampling, hold=self.sampling.hold or certain), self.n_inputs)

    def input_at(self, step: int) -> Set | None:
        return self.inputs[step if len(self.inputs) > 1 else 0] if self.inputs else None

    def parameters(self, step: int, most: int = 8) -> Zonotopes:
        """Convex parts that cover the possible ``(u, w)`` at this step."""
        inputs = self.input_at(step)
        parts = no_parameters() if inputs is None else parts_of(inputs, most)
        return self._completed(parts, None if self.known is None else self.known[step], most)

    def drives(self, steps: int) -> Drives:
        """One convex cover of ``(u, w)`` for all steps, or one for each."""
        parts = Zonotopes.join([parts_of(source, 1) for source in self.inputs[: steps or 1]] or [no_parameters()])
        known = self.known[:steps] if self.known is not None and steps else None
        parts = parts if known is None else parts[np.arange(steps) % len(parts)]
        sources = [source.representation.cells for source in (*self.inputs, self.disturbance) if source is not None]
        exact = all(len(cells) == 1 and not cells.polyhedra.rows.size for cells in sources)
        return Drives.of(self._completed(parts, known, 1), exact)

    def input_boxes(self, steps: int) -> Interval:
        """(steps, inputs)."""
        boxes = [source.representation.box[None] for source in self.inputs[: steps or 1]]
        every = Interval.join(boxes or [Interval(np.zeros((1, 0)))])
        every = every[np.arange(steps) % len(every.lo)]
        return every if self.known is None else _shifted(every, self.known[:steps])

    def _completed(self, inputs: Zonotopes, known: Array | None, most: int) -> Zonotopes:
        if known is not None:  # the centres of parts are zero, so this sum is exact
            inputs = replace(inputs, centre=inputs.centre + known, box=_shifted(inputs.box, known))
        return inputs if self.disturbance is None else every_pair(inputs, parts_of(self.disturbance, most))


def _shifted(box: Interval, known: Array) -> Interval:
    return (box + known).where(box.magnitude > 0, Interval(known))


def step_map(f: Expression, disturbed: bool) -> StateMap:
    if not disturbed:
        return StateMap(f)
    builder = Builder([*f.names, *(f"w[{index}]" for index in range(len(f.outputs)))])
    values = builder.inline(f, builder.inputs[: f.n_inputs])
    return StateMap(builder.finish([value + noise for value, noise in zip(values, builder.inputs[f.n_inputs :])]))


def every_pair(inputs: Zonotopes, noises: Zonotopes) -> Zonotopes:
    first, second = np.indices((len(inputs), len(noises))).reshape(2, -1)
    return inputs[first].times(noises[second])


def no_parameters() -> Zonotopes:
    return Zonotopes.of_boxes(Interval(np.zeros((1, 0))))


def read_step(f: Any, state: Variable, control: Variable | None, box: Interval, inverted: bool = False) -> Transcript:
    """``box`` holds the states and inputs that the first step meets."""
    step = transcribe(
        f, [state] if control is None else [state, control], box, Purpose(is_step=True, inverted=inverted)
    )
    if len(step.expression.outputs) != len(state.names):
        raise InputError(
            f"f returns {len(step.expression.outputs)} value(s) for a state of {len(state.names)}. "
            "Return the whole next state."
        )
    return step


def read_system(
    f: Any, state: Variable, start: Set, steps: int, inputs: Any, known_inputs: Any, disturbance: Any, inverted: bool
) -> tuple[System, list[Transcript]]:
    sets, control = ((), None) if inputs is None else read_schedule(inputs, steps)
    known = None
    if known_inputs is not None:
        known, columns = read_known(known_inputs, steps, sets[0].names if sets else None)
        sets = sets or (Box.of(Interval(np.zeros(len(columns)))),)
        if control is not None and not any(control.labels):
            control = labelled(control, columns)
        control = control or Variable.of("u", len(columns), dict.fromkeys(columns) if any(columns) else None)
    first_inputs = [
        source.representation.box if known is None or not steps else source.representation.box + known[0]
        for source in sets[:1]
    ]
    box, sampling = Interval.join([start.representation.box, *first_inputs]), None
    if isinstance(f, Flow):
        reading = f.read(state, control, box)
        transcripts, sampling = reading.transcripts, reading.sampling
    else:
        transcripts = [read_step(f, state, control, box, inverted)]
    if len(sets) == 1 and known is None and sets[0].dim == steps > 2:
        _refuse_misread_sequence(transcripts[0].expression, steps)
    noise = None if disturbance is None else read_set(disturbance, "disturbance", start.names)
    return System(transcripts[0].expression, sets, known, noise, sampling), transcripts


def _refuse_misread_sequence(expression: Expression, steps: int) -> None:
    """A table of known two-vectors, one per step, looks just like a box."""
    further = range(expression.n_inputs - steps + 2, expression.n_inputs)
    if not any(slot in further for form in expression.forms for slot in form.terms):
        raise InputError(
            f"inputs is read as a box of {steps} coordinates, but f uses two at most. "
            "Pass one known input per step as known_inputs=."
        )
