"""Set-valued state estimation."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from pwa_reach.arguments import held_warnings
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.estimation.flow_motion import FlowDynamics
from pwa_reach.dynamics.estimation.hypotheses import Outliers
from pwa_reach.dynamics.estimation.knowledge import Knowledge
from pwa_reach.dynamics.estimation.motion import MapDynamics, Uncertainty
from pwa_reach.dynamics.estimation.reading_cuts import Reading
from pwa_reach.dynamics.estimation.sensor import Output, Sensor
from pwa_reach.dynamics.extension import beside
from pwa_reach.dynamics.sampled_flow import Flow
from pwa_reach.dynamics.stating.inputs import read_input, read_set, read_states, variable_of
from pwa_reach.dynamics.stating.mixups import warn_of_added
from pwa_reach.dynamics.stating.system_arguments import dt_of, read_step
from pwa_reach.dynamics.system import unknowns_of
from pwa_reach.errors import DomainError, InconsistentReadingError, LimitError, PwaError, TraceError
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.reading.foreign.models import model_of, readable
from pwa_reach.reading.signatures.layouts import Signature
from pwa_reach.reading.signatures.parameters import read_parameters, require_own_names
from pwa_reach.reading.signatures.scope import TIMES, Aliases, Scope, Variable
from pwa_reach.reading.transcript import require_read, warn_of_other_names
from pwa_reach.sets.names import Names, with_fields
from pwa_reach.sets.public import Set

_MOST_KEPT_FUNCTIONS = 32  # of each kind; a new lambda at every call must not grow the memory


@dataclass(frozen=True)
class _Estimate:
    """Replaced as a whole, so that an error or Ctrl-C never leaves half an update."""

    knowledge: Knowledge
    whole: Set  # of the states, and then the unknown constants
    set: Set
    step: int = 0
    readings: int = 0
    time: Fraction = Fraction(0)


class Estimator:
    """Keeps a set that holds the state of ``x+ = f(x, u) + w``, given readings ``y = h(x) + v``.

    ``w`` lies in ``process_noise`` and ``v`` in ``measurement_noise``; None means no noise. The components of ``y``
    listed in ``angles`` count modulo 2 pi. With ``outliers=(q, window)``, of any ``window`` calls of `update` in a row,
    ``q`` may be wrong by any amount. More ``cells`` give tighter sets for more time. A call that raises leaves the
    estimate as it was.

    ``f`` and ``h`` may also take the time ``t``, and constants by their names in ``parameters``, whose unknown values
    are estimated along with the state.

    Each call uses ``f`` and ``h`` as they are then, with the present values of the constants that they read.
    The two functions, the two noises and ``angles`` are attributes, and may be replaced between calls.
    """

    @quietly
    def __init__(
        self,
        f: Any,
        h: Any,
        x0: Any,
        *,
        process_noise: Any = None,
        measurement_noise: Any = None,
        parameters: Any = None,
        angles: Any = None,
        outliers: Any = None,
        cells: int = DEFAULT_CELLS,
    ) -> None:
        start, self._state = read_states(x0, "x0")
        self._parameters = read_parameters(parameters)
        whole = beside(start, unknowns_of(self._parameters))
        budget = Budget.of(cells, whole.dim)
        if (
            not callable(readable(f, "step"))
            and not isinstance(f, str | list | tuple)
            and not hasattr(f, "free_symbols")
        ):
            raise TraceError("f must be a function, text or SymPy. For a state that stays put, pass lambda x: x.")
        self.f, self.h = f, h
        self._estimate = _Estimate(Knowledge.of(whole, budget, Outliers.read(outliers)), whole, start)
        self._sensed = self._state.hiding_the_time(self._early_aliases(whole.representation.box))
        output = Output.read(h, self._sensor_scope(), whole.representation.box, Fraction(0))
        self._sensor = Sensor.of(output, start.names, measurement_noise)
        if measurement_noise is not None:
            warn_of_added(output.source, "measurement_noise")
        self.process_noise, self.angles = process_noise, angles
        self._first_named: tuple[Names, Variable] | None = None  # of the first input that had names
        # By the identity of the function:
        self._dynamics: dict[object, MapDynamics | FlowDynamics] = {}
        self._outputs: dict[int, Output] = {}

    @property
    def set(self) -> Set:
        """The current estimate."""
        return self._estimate.set

    @property
    def parameters(self) -> Set | None:
        """The values of the unknown constants that fit the readings so far; None if there are none."""
        whole, unknowns = self._estimate.whole, self._scope().unknowns
        return whole.project(slice(self.set.dim, None)).named(unknowns) if unknowns else None

    @property
    def time(self) -> float:
        """What ``t`` is now: the sum of the flows' ``dt`` so far, or for a map the number of predictions."""
        return float(self._estimate.time)

    @property
    def process_noise(self) -> Set | None:
        return None if self._process_noise is None else self._process_noise[0]

    @process_noise.setter
    @quietly
    def process_noise(self, noise: Any) -> None:
        self._process_noise = None if noise is None else self._read_noise(noise, "process_noise")

    @property
    def measurement_noise(self) -> Set:
        return self._sensor.noise

    @measurement_noise.setter
    @quietly
    def measurement_noise(self, noise: Any) -> None:
        self._sensor = self._sensor.with_noise(self._read_output(self.h), noise)

    @property
    def angles(self) -> tuple[int, ...]:
        return self._sensor.angles

    @angles.setter
    @quietly
    def angles(self, angles: Any) -> None:
        sensor = self._sensor if self._sensor.output.transcript.f is self.h else self._own_sensor()
        self._sensor = sensor.with_angles(() if angles is None else angles)

    @property
    def outliers(self) -> tuple[int, int] | None:
        """Fixed at the start, as it is a statement about earlier readings too."""
        most, window = self._estimate.knowledge.outliers
        return (most, window) if most else None

    @quietly
    def predict(self, u: Any = None, *, f: Any = None, noise: Any = None) -> Set:
        """Move one step, with ``u`` a known input (a number or a vector) or a set of possible ones.

        ``f`` and ``noise`` stand in for the estimator's own in this call alone; ``noise=0`` is no noise.
        """
        estimate, inputs, control = self._estimate, None, None
        box = estimate.knowledge.box
        if u is not None:
            u, (names, control) = with_fields(u), self._first_named or (None, None)
            inputs = read_input(u, names)
            if control is None or len(control.names) != inputs.dim:
                control = variable_of("u", inputs, u)
            box = Interval.join([box, inputs.representation.box])
        given, added = (self._process_noise if noise is None else self._read_noise(noise, "noise")) or (None, None)
        f = self.f if f is None else f
        dynamics = self._current_dynamics(f, control, box)
        try:
            motion = dynamics.motion(estimate.knowledge.box, inputs, added, estimate.time)
            knowledge = estimate.knowledge.predicted(motion)
        except (DomainError, LimitError) as error:
            raise type(error)(
                f"step {estimate.step + 1} cannot be predicted: {error} The estimate is unchanged."
            ) from error
        moved = self._with_knowledge(knowledge, motion.dynamics.expression, inputs, given)
        if self._first_named is None and inputs is not None and control is not None and any(inputs.names):
            self._first_named = inputs.names, control
        # Among the steps of a flow, a map is a jump that takes no time.
        elapsed = Fraction(dt_of(f) or int(dt_of(self.f) is None))
        self._estimate = replace(moved, step=estimate.step + 1, time=estimate.time + elapsed)
        return moved.set

    @quietly
    def update(self, y: Any, *, h: Any = None, noise: Any = None, angles: Any = None) -> Set:
        """Keep the states that fit the reading ``y``. None, or None or NaN in a component, is a missing reading.

        ``h``, ``noise`` and ``angles`` each stand in for the estimator's own in this call alone; ``noise=0`` is no
        noise, and ``angles=[]`` no angles. Raises `InconsistentReadingError` if it is proved that no state fits.
        """
        estimate, sensor = self._estimate, self._sensor_for(h, noise)
        sensor = sensor if angles is None else sensor.with_angles(angles)
        reading = Reading(sensor, sensor.read_values(y))
        knowledge = estimate.knowledge
        if len(reading.seen):
            sensor.warn_of_wrapping(reading.values, knowledge.box)
            if (updated := knowledge.updated(reading, estimate.readings)) is None:
                more = "allow more outliers" if self.outliers else "pass outliers="
                raise InconsistentReadingError(
                    f"the reading {reading.values.tolist()} at step {estimate.step} fits no state of the estimate, "
                    f"which is unchanged. Treat it as a fault, widen the noise bounds, or {more}."
                )
            estimate = self._with_knowledge(updated, sensor.output.transcript.expression, sensor.noise)
        self._estimate = replace(estimate, readings=estimate.readings + 1)
        return estimate.set

    def __repr__(self) -> str:
        return f"<Estimator at step {self._estimate.step}: {self.set!r}>"

    def __getstate__(self) -> dict[str, Any]:
        """Without the functions of single calls, which need not pickle; identities do not survive in any case."""
        return vars(self) | {"_dynamics": {}, "_outputs": {}}

    def _scope(self, control: Variable | None = None, span: float = 0.0) -> Scope:
        require_own_names(self._parameters, self._state, control)
        model = model_of(self.f)
        aliases = Aliases(tick=None if model is None else model.sample_time)
        return Scope(self._state, control, self._parameters, (self.time, self.time + span), aliases=aliases)

    def _sensor_scope(self) -> Scope:
        return replace(self._scope(), state=self._sensed)

    def _early_aliases(self, box: Interval) -> Aliases:
        """What ``f`` calls the states, if ``h`` has a t that may be one. The inputs are not known yet."""
        scope = self._scope()
        if callable(self.h) and set(Signature(self.h, scope).arguments) & set(TIMES):
            with suppress(PwaError), held_warnings():
                return (
                    self.f.read(scope, box).rate if isinstance(self.f, Flow) else read_step(self.f, scope, box)
                ).aliases
        return Aliases()

    def _read_output(self, h: Any) -> Output:
        return Output.read(h, self._sensor_scope(), self._estimate.knowledge.box, self._estimate.time)

    def _read_noise(self, noise: Any, name: str) -> tuple[Set, Uncertainty]:
        """As it is given, and with none for the constants."""
        given = read_set(noise, name, self.set.names)
        return given, Uncertainty(beside(given, Interval(np.zeros(self._estimate.whole.dim - self.set.dim))))

    def _current_dynamics(self, f: Any, control: Variable | None, box: Interval) -> MapDynamics | FlowDynamics:
        """``f`` as it is now. Tracing it again is cheap; the rest is kept while the trace stays the same."""
        known, scope = self._dynamics.get((id(f), control)), self._scope(control, dt_of(f) or 0.0)
        assert scope.times is not None
        if known is None or not known.reading.is_current(f, box, scope.times):
            known = FlowDynamics(f.read(scope, box)) if isinstance(f, Flow) else MapDynamics(read_step(f, scope, box))
            if not self._estimate.step:
                own = known.reading.transcripts if isinstance(known, FlowDynamics) else [known.reading]
                require_read(self._parameters, [*own, self._sensor.output.source], may_be_later=True)
                warn_of_other_names(own[0], self._sensor.output.source)
                if self._process_noise is not None:
                    warn_of_added(own[0], "process_noise")
        _keep(self._dynamics, (id(f), control), known)
        return known

    def _current_output(self, h: Any) -> Output:
        output = self._outputs.get(id(h), self._sensor.output)
        is_current = output.source.is_current(h, self._estimate.knowledge.box, (self.time, self.time))
        output = output.at(self._estimate.time) if is_current else self._read_output(h)
        _keep(self._outputs, id(h), output)
        return output

    def _own_sensor(self) -> Sensor:
        return self._sensor.with_output(self._current_output(self.h), "Set the estimator's measurement_noise to match")

    def _sensor_for(self, h: Any, noise: Any) -> Sensor:
        if noise is not None:
            output = self._current_output(self.h if h is None else h)
            return self._sensor.with_noise(output, noise, "noise")
        if h is not None:
            return self._sensor.with_output(self._current_output(h), "Pass noise= along with h=")
        self._sensor = self._own_sensor()
        return self._sensor

    def _with_knowledge(self, knowledge: Knowledge, *sources: Any) -> _Estimate:
        whole = Set(knowledge.representation(assumptions_of(self.set, *sources)), self._estimate.whole.names)
        own = whole if whole.dim == self.set.dim else whole.project(slice(self.set.dim))
        return replace(self._estimate, knowledge=knowledge, whole=whole, set=own)


def _keep(cache: dict[Any, Any], key: Any, value: Any) -> None:
    """The one that has gone unused for longest makes room."""
    cache.pop(key, None)
    cache[key] = value
    if len(cache) > _MOST_KEPT_FUNCTIONS:
        del cache[next(iter(cache))]
