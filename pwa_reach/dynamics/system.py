"""A system as the user states it: ``x+ = f(x, u) + w``, where the step ``f`` may be that of a flow."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.progress import Tick, ticking, unhurried
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField
from pwa_reach.propagation.merging import parts_of
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.following import Course, Watch
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.signatures.parameters import require_own_names
from pwa_reach.reading.signatures.scope import Aliases, Parameter, Scope, Variable
from pwa_reach.sets.public import Set


@dataclass(frozen=True)
class System:
    """``f`` reads the state and then the input. At step k, u is ``known[k]`` plus a point of ``inputs[k]``.

    ``inputs`` has no set, one for all steps, or one per step. With ``sampling``, ``f`` is a flow's rate.

    The unknown ``parameters`` follow the state, for the controller too, and if it is ``timed`` both read the time last.
    Such a system has no course of its own: see `Extension`.
    """

    f: Expression
    inputs: tuple[Set, ...] = ()
    known: Array | None = None
    disturbance: Set | None = None
    sampling: Sampling | None = None
    parameters: tuple[Parameter, ...] = ()
    timed: bool = False
    clock: int | None = None  # the state of an extension that counts the steps
    reading: str = ""  # of the user's functions, in words
    aliases: Aliases = field(default_factory=Aliases)

    @cached_property
    def unknowns(self) -> Interval:
        return unknowns_of(self.parameters)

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

    def course(
        self, steps: int, watches: Sequence[Watch] = (), relevant: Array | None = None, tick: Tick = unhurried
    ) -> Course:
        assert not self.timed
        shared = self.drives(steps, tick), steps, watches, relevant, self.clock
        if self.sampling is None:
            return Course(self.state_map, *shared)
        return FlowCourse(self._field.rate, *shared, flow=self._field)

    def times(self, count: int) -> Interval:
        """Unproved: the times at which each of the first steps reads ``f``."""
        starts = self.dt * np.arange(count)
        return Interval(starts, starts + self.dt * (self.sampling is not None))

    def scope(self, state: Variable, steps: int) -> Scope:
        """For a requirement."""
        state = state.hiding_the_time(self.aliases)
        aliases = self.aliases._replace(states=()) if any(state.labels) else self.aliases
        dt = None if self.sampling is None else self.sampling.dt
        return replace(scope_of(state, None, self.parameters, (0, steps), dt), aliases=aliases)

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

    def drive_parts(self, step: int, most: int = 8) -> Zonotopes:
        """Convex parts that cover the possible ``(u, w)`` at this step."""
        inputs = self.input_at(step)
        parts = no_parameters() if inputs is None else parts_of(inputs, most)
        return self._completed(parts, None if self.known is None else self.known[step], most)

    def drives(self, steps: int, tick: Tick = unhurried) -> Drives:
        """One convex cover of ``(u, w)`` for all steps, or one for each."""
        covers = [parts_of(source, 1) for source in ticking(self.inputs[: steps or 1], tick)]
        parts = Zonotopes.join(covers or [no_parameters()])
        known = self.known[:steps] if self.known is not None and steps else None
        parts = parts if known is None else parts[np.arange(steps) % len(parts)]
        used = (*self.inputs[: steps or 1], self.disturbance)
        sources = [source.representation.cells for source in used if source is not None]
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


def unknowns_of(parameters: Sequence[Parameter]) -> Interval:
    return Interval.join([Interval(np.zeros(0)), *(entry.bounds for entry in parameters if not entry.is_known)])


def scope_of(
    state: Variable,
    control: Variable | None,
    parameters: tuple[Parameter, ...],
    steps: tuple[int, int],
    dt: float | None,
) -> Scope:
    """For the time between these ``steps``. ``dt`` is that of a flow."""
    require_own_names(parameters, state, control)
    times = steps[0] * (dt or 1.0), steps[1] * (dt or 1.0)
    return Scope(state, control, parameters, times, "the step's number" if dt is None else "the time")
