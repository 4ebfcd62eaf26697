"""`flow`: a differential equation, sampled, as the step of a system."""

from __future__ import annotations

import inspect
import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.approximation.stand_ins import Implicit, StandIn
from pwa_reach.arguments import as_box, as_count, as_finite, as_positive_number
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import DomainError, InputError, TraceError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.limits import MAX_INPUTS
from pwa_reach.propagation.flows.runge_kutta import Formulas
from pwa_reach.propagation.flows.simulating import precise_solution
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField
from pwa_reach.reading.foreign.models import readable
from pwa_reach.reading.numpy_code.tracers import find_tracer, refuse
from pwa_reach.reading.symbolic import is_symbolic
from pwa_reach.reading.transcript import Purpose, Transcript, Variable, transcribe

_MOST_NODES = 300  # of a formula to approximate; more would give a graph set of no use
_MOST_PIECES = 30_000  # of a domain, to prove a formula's gap on


@dataclass(frozen=True)
class FlowReading:
    """A flow's functions as they were read."""

    flow: Flow
    rate: Transcript
    controller: Transcript | None
    sampling: Sampling

    @property
    def transcripts(self) -> list[Transcript]:
        return [self.rate] if self.controller is None else [self.rate, self.controller]

    def is_current(self, flow: object, box: Interval) -> bool:
        """``box`` holds the states, and then the inputs."""
        dim = len(self.rate.expression.outputs)
        if flow is not self.flow or (
            self.controller and not self.controller.is_current(self.flow.controller, box[:dim])
        ):
            return False
        return self.rate.is_current(self.flow.rate, with_controls(self.sampling, box[None], dim)[0])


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
    def __call__(self, x: Any, u: Any = None) -> Any:
        """The state after ``dt`` in floats, with ``u`` held: good to about ten digits, and not proved.

        Several states may be given as columns.
        """
        if find_tracer([x, u]) is not None:
            remedy = "Pass the flow itself as f, and its feedback as controller=; decompose its rate."
            refuse("calls a flow on", [x, u], remedy)
        (states, state), (inputs, control) = _columns(x, "x"), _columns([] if u is None else u, "u")
        if inputs.shape[1] not in (1, states.shape[1]) or not states.size:
            raise InputError(f"x has {states.shape[1]} column(s) of states and u {inputs.shape[1]}. Give as many.")
        inputs = np.broadcast_to(inputs, (len(inputs), states.shape[1]))
        box = Interval(np.vstack([states, inputs])).hull_along(1)
        known = self._last.get((state, control))
        if known is None or not known[0].is_current(self, box):
            reading = self.read(state, control if len(inputs) else None, box)
            known = reading, VectorField.of(reading.rate.expression, reading.sampling, len(inputs))
            self._last.clear()
            self._last[state, control] = known
        found = precise_solution(known[1], states, inputs, 1.0)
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

    def read(self, state: Variable, control: Variable | None, box: Interval) -> FlowReading:
        """``box`` holds the states and the inputs that the first step starts from."""
        dim, controller = len(state.names), None
        if self.states not in (None, dim):
            raise InputError(f"the flow has states={self.states}, but was given a state of {dim}. Make them agree.")
        if self.controller is not None:
            controller = transcribe(self.controller, [state], box[:dim], Purpose("controller"))
            size = len(controller.expression.outputs)
            control = control or Variable.of("u", size)
            if size != len(control.names):
                raise InputError(
                    f"controller returns {size} value(s), and the inputs have {len(control.names)}. "
                    "They are added, so give one input for each value."
                )
        _refuse_time(self.rate, state, control, may_be_state=True)
        sampling = Sampling(self.dt, self.hold, None if controller is None else controller.expression)
        variables, box = [state] if control is None else [state, control], with_controls(sampling, box[None], dim)[0]
        try:
            rate = transcribe(self.rate, variables, box, Purpose("rate", is_step=True, is_rate=True))
        except TraceError:
            _refuse_time(self.rate, state, control, may_be_state=False)
            raise
        if len(rate.expression.outputs) != dim:
            raise InputError(
                f"rate returns {len(rate.expression.outputs)} value(s) for a state of {dim}. "
                "Return the derivative of every state, with 0 for a constant one."
            )
        return FlowReading(self, rate, controller, sampling)

    def stand_ins(self, domain: Any) -> Iterator[StandIn]:
        box = as_box(domain, "domain")
        reading = self._read_on(box, list(map(str, domain)) if isinstance(domain, Mapping) else None)
        sampling, expression = reading.sampling, reading.rate.expression
        held = Sampling(sampling.dt, True, sampling.controller)
        formulas = Formulas(VectorField.of(expression, held, len(box.lo) - len(expression.outputs)))
        for formula, sampled in formulas.on(box, _MOST_NODES):
            yield StandIn(formula.expression, box, sampled, partial(formula.gap, box, most_pieces=_MOST_PIECES))

    def _read_on(self, box: Interval, names: list[str] | None) -> FlowReading:
        """The states come first and the inputs after them. The rate shows how many there are of each."""
        size, readings, failure = len(box.lo), [], None
        for dim in range(size, 0, -1) if self.states is None else [min(self.states, size)]:
            parts = [("x", slice(dim)), ("u", slice(dim, size))][: 1 + (dim < size)]
            state, *control = (
                Variable.of(letter, part.stop - (part.start or 0), names and dict.fromkeys(names[part]))
                for letter, part in parts
            )
            try:
                readings.append(self.read(state, control[0] if control else None, box))
            except (InputError, TraceError) as error:
                failure = error if failure is None or error.__cause__ is None else failure
        if len(readings) > 1:
            counts = " or ".join(str(len(reading.rate.expression.outputs)) for reading in readings)
            raise InputError(f"the first {counts} coordinates of domain could be the state. Give flow(..., states=).")
        if not readings:
            assert failure is not None
            raise failure
        return readings[0]


def flow(rate: Any, dt: float, *, controller: Any = None, hold: bool = False, states: int | None = None) -> Flow:
    """The exact step of ``x' = rate(x)`` or ``x' = rate(x, u)`` over ``dt``, to be used wherever a step ``f`` is.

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
    return Flow(rate, as_positive_number(dt, "dt"), controller, bool(hold), count)


def with_controls(sampling: Sampling, boxes: Interval, dim: int) -> Interval:
    """Unproved: from boxes (count, states and inputs) to those of the rate's arguments."""
    if sampling.controller is None:
        return boxes
    states, inputs = boxes[:, :dim], boxes[:, dim:]
    controls = Interval(np.nan_to_num(Circuit(sampling.controller)(np.vstack([states.lo, states.mid, states.hi]).T)))
    controls = controls.rearranged(lambda ends: ends.T.reshape(3, len(states.lo), -1)).hull_along(0)
    return Interval.join([states, controls + inputs if inputs.lo.shape[1] else controls], 1)


def _columns(value: Any, letter: str) -> tuple[Array, Variable]:
    array = as_finite(list(value.values()) if isinstance(value, Mapping) else value, letter)
    if array.ndim > 2:
        raise InputError(f"{letter} must be a vector, or several as columns; got shape {array.shape}.")
    array = array if array.ndim == 2 else array.reshape(-1, 1)
    return array, Variable.of(letter, len(array), value)


def _refuse_time(rate: Any, state: Variable, control: Variable | None, may_be_state: bool) -> None:
    """SciPy's ``rate(t, x)`` and ``rate(x, t)`` would be read as functions of the state and the input."""
    names: list[str] = []
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(rate).parameters.values() if not is_symbolic(rate) else []
        names = [
            entry.name for entry in parameters if entry.default is entry.empty and entry.kind < entry.VAR_POSITIONAL
        ]
    labels = {*state.labels, *(control.labels if control else ())}
    as_coordinates = may_be_state and len(names) == len(state.names) > 1 and control is None
    if len(names) > 1 and (time := {"t", "time"} & set(names[: 1 if control else 2]) - labels) and not as_coordinates:
        raise InputError(
            f"rate takes the time {time.pop()}, but must be rate(x) or rate(x, u). Leave it out or, if the rate "
            "depends on it, add it as a state whose derivative is 1."
        )
