"""`flow`: a differential equation, sampled, as the step of a system."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pwa_reach.approximation.stand_ins import Implicit, StandIn
from pwa_reach.arguments import as_box, as_count, as_finite, as_positive_number, warn
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import DomainError, InputError, TraceError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.limits import MAX_INPUTS
from pwa_reach.propagation.flows.clocks import autonomous
from pwa_reach.propagation.flows.runge_kutta import Formulas
from pwa_reach.propagation.flows.simulating import precise_solution
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField
from pwa_reach.reading.foreign.models import model_of, readable
from pwa_reach.reading.formulas.symbolic import is_symbolic
from pwa_reach.reading.languages import by_split, transcribe
from pwa_reach.reading.numpy_code.tracers import find_tracer, refuse
from pwa_reach.reading.signatures.labels import require_order_of_inputs
from pwa_reach.reading.signatures.parameters import read_parameters, require_own_names
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope, Variable
from pwa_reach.reading.transcript import Transcript, readings_of, require_read, warn_of_other_names

_MOST_NODES = 300  # of a formula to approximate; more would give a graph set of no use
_MOST_PIECES = 30_000  # of a domain, to prove a formula's gap on


@dataclass(frozen=True)
class FlowReading:
    """A flow's functions as they were read."""

    flow: Flow
    rate: Transcript
    controller: Transcript | None

    @property
    def transcripts(self) -> list[Transcript]:
        return [self.rate] if self.controller is None else [self.rate, self.controller]

    @property
    def timed(self) -> bool:
        """Then `expression` and the controller in `sampling` both read the time last."""
        return any(transcript.timed for transcript in self.transcripts)

    @cached_property
    def expression(self) -> Expression:
        return _with_time(self.rate) if self.timed else self.rate.expression

    @cached_property
    def sampling(self) -> Sampling:
        if self.controller is None:
            return Sampling(self.flow.dt, self.flow.hold)
        controller = _with_time(self.controller) if self.timed else self.controller.expression
        return Sampling(self.flow.dt, self.flow.hold, controller)

    def is_current(self, flow: object, box: Interval, times: tuple[float, float]) -> bool:
        """``box`` holds the states and constants, and then the inputs."""
        if flow is not self.flow:
            return False
        if self.controller is not None:
            if not self.controller.is_current(self.flow.controller, box[: len(self.controller.scope.names)], times):
                return False
            box = with_controls(self.controller, box[None], Interval(np.array(times[:1])))[0]
        return self.rate.is_current(self.flow.rate, box, times)


@dataclass(frozen=True, eq=False, repr=False)
class Flow(Implicit):
    """The exact step of a differential equation over ``dt``. See `flow`."""

    rate: Any
    dt: float
    controller: Any = None
    hold: bool = False
    states: int | None = None
    _last: dict[object, tuple[FlowReading, VectorField]] = field(default_factory=dict)

    @quietly
    def __call__(self, x: Any, u: Any = None, *, t: Any = None, parameters: Any = None) -> Any:
        """The state after ``dt`` in floats, with ``u`` held: good to about ten digits, and not proved.

        Several states may be given as columns. ``t`` is the time at the start, for a flow that reads it, and
        ``parameters`` has a number for each constant.
        """
        if find_tracer([x, u]) is not None:
            remedy = "Pass the flow itself as f, and its feedback as controller=; decompose its rate."
            refuse("calls a flow on", [x, u], remedy)
        (states, state), (inputs, control) = _columns(x, "x"), _columns([] if u is None else u, "u")
        if inputs.shape[1] not in (1, states.shape[1]) or not states.size:
            raise InputError(f"x has {states.shape[1]} column(s) of states and u {inputs.shape[1]}. Give as many.")
        inputs = np.broadcast_to(inputs, (len(inputs), states.shape[1]))
        box = Interval(np.vstack([states, inputs])).hull_along(1)
        start, constants = float(as_finite(0.0 if t is None else t, "t").ravel()[0]), read_parameters(parameters)
        if np.size(t) != 1 or not all(entry.is_known for entry in constants):
            raise InputError("t must be one number, and each parameter a known one. For ranges, use reach.")
        times = start, start + self.dt
        scope = Scope(state, control if len(inputs) else None, constants, times)
        key = state, control, tuple((entry.name, entry.bounds.lo.tobytes()) for entry in constants)
        known = self._last.get(key)
        if known is None or not known[0].is_current(self, box, times):
            require_own_names(constants, state, scope.control)
            reading = self.read(scope, box)
            require_read(constants, reading.transcripts)
            rate, sampling = autonomous(reading.expression, reading.sampling, len(states), reading.timed, reading.timed)
            assert sampling is not None
            known = reading, VectorField.of(rate, sampling, len(inputs))
            self._last.clear()
            self._last[key] = known
        if known[0].timed and t is None:
            raise InputError(f"the flow reads the time, in {readings_of(known[0].transcripts)}. Give t=, its start.")
        clock = np.full((int(known[0].timed), states.shape[1]), start / self.dt)
        found = precise_solution(known[1], np.vstack([states, clock]), inputs, 1.0)[: len(states)]
        if np.isnan(found).any():
            raise DomainError(
                f"the solution from {reprlib.repr(x)} cannot be followed for dt={self.dt:g}: it escapes, leaves the "
                "rate's domain, or changes too fast. Use a smaller dt to see where."
            )
        shape = np.shape(list(x.values()) if isinstance(x, Mapping) else x)
        return found.reshape(shape) if shape else float(found[0, 0])

    def __repr__(self) -> str:
        control = "" if self.controller is None else ", under a controller"
        return f"<Flow over dt={self.dt:g}{control}{', inputs held' * self.hold}>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_last": {}}

    def read(self, scope: Scope, box: Interval) -> FlowReading:
        """``box`` holds the states, constants and inputs that the first step starts from."""
        dim, controller = len(scope.states), None
        if self.states not in (None, dim):
            raise InputError(f"the flow has states={self.states}, but was given a state of {dim}. Make them agree.")
        if self.controller is not None:
            sensed, purpose = replace(scope, control=None), Purpose("controller", size=len(scope.inputs) or None)
            controller = transcribe(self.controller, sensed, box[: len(sensed.names)], purpose)
            scope = replace(scope, control=scope.control or Variable.of("u", len(controller.expression.outputs)))
            box = with_controls(controller, box[None], Interval(np.array(scope.times or ())[:1]))[0]
        rate = transcribe(self.rate, scope, box, Purpose("rate", is_step=True, is_rate=True, size=dim))
        if controller is not None:
            assert scope.control is not None
            require_order_of_inputs(controller.tape.labels, scope.control, rate.aliases.inputs)
            warn_of_other_names(rate, controller)
        return FlowReading(self, rate, controller)

    def with_states(self, states: Any) -> Flow:
        count = self.states if states is None else as_count(states, "states", 1, MAX_INPUTS)
        if self.states not in (None, count):
            raise InputError(f"the flow has states={self.states}, and approximate states={count}. Make them agree.")
        return replace(self, states=count, _last={})

    def stand_ins(self, domain: Any) -> Iterator[StandIn]:
        box = as_box(domain, "domain")
        reading = self._read_on(box, list(map(str, domain)) if isinstance(domain, Mapping) else None)
        if reading.timed:
            raise InputError(
                f"the flow reads the time, in {readings_of(reading.transcripts)}, so its step is no function of the "
                "domain alone. Add the time as a state, whose rate is 1."
            )
        sampling, expression = reading.sampling, reading.rate.expression
        held = Sampling(sampling.dt, True, sampling.controller)
        formulas = Formulas(VectorField.of(expression, held, len(box.lo) - len(expression.outputs)))
        for formula, sampled in formulas.on(box, _MOST_NODES):
            yield StandIn(formula.expression, box, sampled, partial(formula.gap, box, most_pieces=_MOST_PIECES))

    def _read_on(self, box: Interval, names: list[str] | None) -> FlowReading:
        """The states come first and the inputs after them. The rate shows how many there are of each."""

        def read(state: Variable, control: Variable | None) -> FlowReading:
            return self.read(Scope(state, control, times=(0.0, self.dt)), box)

        size = len(box.lo)
        counts = range(size, 0, -1) if self.states is None else [min(self.states, size)]
        readings = by_split(read, size, names, counts)
        if len(readings) > 1:
            shown = " or ".join(map(str, readings))
            raise InputError(f"the first {shown} coordinates of domain could be the state. Give flow(..., states=).")
        return next(iter(readings.values()))


def flow(rate: Any, dt: float, *, controller: Any = None, hold: bool = False, states: int | None = None) -> Flow:
    """The exact step of ``x' = rate(x)`` or ``x' = rate(x, u)`` over ``dt``, to be used wherever a step ``f`` is.

    The rate and the controller may also take the time ``t``, as in SciPy's ``rate(t, y)``, and named parameters.
    ``u`` may vary within the inputs at every instant; with ``hold``, only from step to step. ``controller(x)`` is
    computed at the start of each step and held, and the inputs are added to it. ``states`` is their number, which
    `approximate` needs where the rate does not show where the state ends and the input begins.
    """
    for name, given in [("rate", rate)] + [("controller", controller)] * (controller is not None):
        function = readable(given, name)
        if isinstance(function, Flow) or not (
            callable(function) or isinstance(function, str | list | tuple) or is_symbolic(function)
        ):
            raise TraceError(f"{name} must be a function, text or SymPy; got {reprlib.repr(function)}.")
    if isinstance(dt, bool) or not isinstance(hold, bool | np.bool_):
        raise InputError(f"dt must be a positive number and hold True or False; got dt={dt!r}, hold={hold!r}.")
    count = None if states is None else as_count(states, "states", 1, MAX_INPUTS)
    dt, model = as_positive_number(dt, "dt"), model_of(controller)
    if model is not None and model.sample_time is not None and not math.isclose(model.sample_time, dt):
        warn(
            f"controller was made for dt={model.sample_time:g}, but the flow samples it every {dt:g}. "
            "Give both the same dt."
        )
    return Flow(rate, dt, controller, bool(hold), count)


def with_controls(controller: Transcript, boxes: Interval, times: Interval) -> Interval:
    """Unproved: from boxes (count, states and constants and inputs) to those of the rate's arguments."""
    dim = len(controller.scope.names)
    states, inputs = boxes[:, :dim], boxes[:, dim:]
    sensed = Interval.join([states, times[:, None]], 1) if controller.timed else states
    controls = Interval(np.nan_to_num(Circuit(controller.expression)(np.vstack([sensed.lo, sensed.mid, sensed.hi]).T)))
    controls = controls.rearranged(lambda ends: ends.T.reshape(3, len(states.lo), -1)).hull_along(0)
    return Interval.join([states, controls + inputs if inputs.lo.shape[1] else controls], 1)


def _columns(value: Any, letter: str) -> tuple[Array, Variable]:
    array = as_finite(list(value.values()) if isinstance(value, Mapping) else value, letter)
    if array.ndim > 2:
        raise InputError(f"{letter} must be a vector, or several as columns; got shape {array.shape}.")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return array, Variable.of(letter, len(array), value)


def _with_time(transcript: Transcript) -> Expression:
    expression = transcript.expression
    if transcript.timed:
        return expression
    builder = Builder(transcript.scope.timed_names)
    return builder.finish(builder.inline(expression, builder.inputs[:-1]), expression.scalar_output)
