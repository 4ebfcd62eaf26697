"""Set-valued state estimation."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.inputs import read_input, read_set, read_states, variable_of
from pwa_reach.dynamics.sensor import Sensor
from pwa_reach.dynamics.system import every_pair, no_parameters, read_step, step_map
from pwa_reach.errors import DomainError, InconsistentReadingError, LimitError, TraceError
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.propagation.cell_pairs import CellBatch
from pwa_reach.propagation.forward import advance
from pwa_reach.propagation.inversion import invert
from pwa_reach.propagation.merging import batch_of, merged, parts_of, set_of
from pwa_reach.propagation.refinement import Workers
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.transcript import Transcript, Variable
from pwa_reach.sets.names import Names
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range


@dataclass(frozen=True)
class _Estimate:
    """Replaced as a whole, so that an error or Ctrl-C never leaves half an update."""

    batch: CellBatch
    set: Set
    step: int

    @property
    def box(self) -> Interval:
        return self.batch.box.hull_along(0)


class Estimator:
    """Keeps a set that holds the state of ``x+ = f(x, u) + w``, given readings ``y = h(x) + v``.

    ``w`` lies in ``process_noise`` and ``v`` in ``measurement_noise``; None means no noise. More ``cells``
    give tighter sets for more time. A call that raises leaves the estimate as it was.

    Each call uses ``f`` and ``h`` as they are then, with the present values of the constants that they read.
    The two functions and the two noises are attributes, and may be replaced between calls.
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
        cells: int = DEFAULT_CELLS,
    ) -> None:
        start, self._state = read_states(x0, "x0")
        self._budget = Budget.of(cells, start.dim).for_estimation()
        if not callable(f) and not isinstance(f, str | list | tuple) and not hasattr(f, "free_symbols"):
            raise TraceError("f must be a function, text or SymPy. For a state that stays put, pass lambda x: x.")
        self.f, self.h = f, h
        self._estimate = _Estimate(batch_of(start, self._budget), start, 0)
        self._sensor = Sensor.read(h, self._state, start, measurement_noise)
        self.process_noise = process_noise
        self._first_named: tuple[Names, Variable] | None = None  # of the first input that had names
        self._steps: dict[tuple[Variable | None, bool], tuple[Transcript, StateMap]] = {}

    @property
    def set(self) -> Set:
        """The current estimate."""
        return self._estimate.set

    @property
    def process_noise(self) -> Set | None:
        return self._process_noise

    @process_noise.setter
    @quietly
    def process_noise(self, noise: Any) -> None:
        source = None if noise is None else read_set(noise, "process_noise", self.set.names)
        self._process_noise, self._noise_parts = source, None if source is None else parts_of(source)

    @property
    def measurement_noise(self) -> Set:
        return self._sensor.noise

    @measurement_noise.setter
    @quietly
    def measurement_noise(self, noise: Any) -> None:
        self._sensor = Sensor.read(self.h, self._state, self.set, noise)

    @quietly
    def predict(self, u: Any = None) -> Set:
        """Move one step, with ``u`` a known input (a number or a vector) or a set of possible ones."""
        estimate, budget, inputs, control = self._estimate, self._budget, None, None
        if u is not None:
            names, control = self._first_named or (None, None)
            inputs = read_input(u, names)
            if control is None or len(control.names) != inputs.dim:
                control = variable_of("u", inputs, u)
        parameters = no_parameters() if inputs is None else parts_of(inputs)
        transcript, state_map = self._step(control, Interval.join([estimate.box, parameters.box.hull_along(0)]))
        if self._noise_parts is not None:
            parameters = every_pair(parameters, self._noise_parts)
        try:
            batch = advance(state_map, self._thinned(estimate.batch), parameters, budget, Workers(1024))
        except (DomainError, LimitError) as error:
            raise type(error)(
                f"step {estimate.step + 1} cannot be predicted: {error} The estimate is unchanged."
            ) from error
        if self._first_named is None and inputs is not None and control is not None and any(inputs.names):
            self._first_named = inputs.names, control
        estimate = replace(estimate, batch=batch, step=estimate.step + 1)
        return self._commit(estimate, transcript.expression, inputs, self._process_noise)

    @quietly
    def update(self, y: Any) -> Set:
        """Keep the states that fit the reading ``y``. None, or None or NaN in a component, is a missing reading.

        Raises `InconsistentReadingError` if it is proved that no state fits.
        """
        estimate = self._estimate
        self._sensor = sensor = self._sensor.refreshed(self.h, estimate.box)
        reading = sensor.read_values(y)
        seen = np.flatnonzero(~np.isnan(reading))
        if not len(seen):
            return estimate.set
        sensor.warn_of_wrapping(reading, estimate.box)
        batch, blind = self._fitting(self._thinned(estimate.batch), reading, seen)
        if blind and len(seen) > 1:  # one component, such as a bearing on its cut, must not disable the others
            batch = estimate.batch
            for components in [*seen[:, None], seen]:
                batch = self._fitting(self._thinned(batch), reading, components)[0]
        if not len(batch):
            raise InconsistentReadingError(
                f"the reading {reading.tolist()} at step {estimate.step} fits no state of the estimate, which is "
                "unchanged. Treat it as a fault, or widen the noise bounds."
            )
        return self._commit(replace(estimate, batch=batch), sensor.transcript.expression, sensor.noise)

    def __repr__(self) -> str:
        return f"<Estimator at step {self._estimate.step}: {self.set!r}>"

    def _step(self, control: Variable | None, box: Interval) -> tuple[Transcript, StateMap]:
        """``f`` as it is now. Tracing it again is cheap; the rest is kept while the trace stays the same."""
        key = control, self._process_noise is not None
        if key not in self._steps or not self._steps[key][0].is_current(self.f, box):
            transcript = read_step(self.f, self._state, control, box)
            self._steps[key] = transcript, step_map(transcript.expression, key[1])
        return self._steps[key]

    def _thinned(self, batch: CellBatch) -> CellBatch:
        """Few enough cells that a step has room to cut them."""
        most = self._budget.for_mapping
        return batch if len(batch) <= most else merged(batch, self._budget, most)

    def _fitting(self, batch: CellBatch, reading: Array, seen: Array) -> tuple[CellBatch, bool]:
        state_map, noise = self._sensor.part(seen)
        values = Interval(np.broadcast_to(reading[seen], noise.box.lo.shape))
        target = Polyhedra(noise.rows, dot_range(noise.rows, values) - noise.bounds, values - noise.box)
        return invert(state_map, batch, no_parameters(), target, self._budget, self._budget.for_inverting)

    def _commit(self, estimate: _Estimate, *sources: Any) -> Set:
        assumptions = assumptions_of(estimate.set, *sources)
        result = set_of(estimate.batch, assumptions, estimate.set.names)
        self._estimate = replace(estimate, set=result)
        return result
