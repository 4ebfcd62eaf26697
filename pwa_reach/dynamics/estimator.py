"""Set-valued state estimation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats
from pwa_reach.dynamics.budget import DEFAULT_CELLS, Budget
from pwa_reach.dynamics.forward import Model, advance
from pwa_reach.dynamics.inputs import read_input, read_set, read_states, variable_of
from pwa_reach.dynamics.inversion import invert
from pwa_reach.dynamics.patches import Shapes
from pwa_reach.dynamics.refinement import Workers
from pwa_reach.dynamics.shapes import merged, parts_of, set_of, shapes_of
from pwa_reach.dynamics.system import System, no_parameters, read_step
from pwa_reach.errors import DomainError, InconsistentReadingError, InputError, LimitError, TraceError
from pwa_reach.expressions.expression import Expression
from pwa_reach.expressions.reading import Variable, read_function
from pwa_reach.float_state import quietly
from pwa_reach.intervals import Array, Interval
from pwa_reach.sets.base import Set
from pwa_reach.sets.names import Names, by_name, match
from pwa_reach.sets.slabs import Slabs, dot_range


@dataclass(frozen=True)
class _Estimate:
    """Replaced as a whole, so that an error or Ctrl-C never leaves half an update."""

    shapes: Shapes
    set: Set
    step: int


class Estimator:
    """Keeps a set that holds the state of ``x+ = f(x, u) + w``, given readings ``y = h(x) + v``.

    ``w`` lies in ``process_noise`` and ``v`` in ``measurement_noise``; None means no noise. More ``cells``
    give tighter sets for more time. A call that raises leaves the estimate as it was.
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
        self._f, self._h = f, read_function(h, [self._state], label="h")
        self._process_noise = None if process_noise is None else read_set(process_noise, "process_noise", start.names)
        self._measurement_noise = _read_noise(measurement_noise, self._h, start.names)
        self._first_named: tuple[Names, Variable] | None = None  # of the first input that had names
        self._steps: dict[Variable | None, Expression] = {}
        self._sensors: dict[tuple[int, ...], tuple[Model, Slabs]] = {}
        self._estimate = _Estimate(shapes_of(start, self._budget), start, 0)

    @property
    def set(self) -> Set:
        """The current estimate."""
        return self._estimate.set

    @quietly
    def predict(self, u: Any = None) -> Set:
        """Move one step, with ``u`` a known input (a number or a vector) or a set of possible ones."""
        estimate, budget, inputs, control = self._estimate, self._budget, None, None
        if u is not None:
            names, control = self._first_named or (None, None)
            inputs = read_input(u, names)
            if control is None or len(control.names) != inputs.dim:
                control = variable_of("u", inputs, u)
        if control not in self._steps:
            self._steps[control] = read_step(self._f, self._state, control)
        system = System(self._steps[control], () if inputs is None else (inputs,), None, self._process_noise)
        try:
            shapes = advance(system.model, self._thinned(estimate.shapes), system.parameters(0), budget, Workers(1024))
        except (DomainError, LimitError) as error:
            raise type(error)(
                f"step {estimate.step + 1} cannot be predicted: {error} The estimate is unchanged."
            ) from error
        if self._first_named is None and inputs is not None and control is not None and any(inputs.names):
            self._first_named = inputs.names, control
        return self._commit(replace(estimate, shapes=shapes, step=estimate.step + 1), system.assumptions)

    @quietly
    def update(self, y: Any) -> Set:
        """Keep the states that fit the reading ``y``. None, or None or NaN in a component, is a missing reading.

        Raises `InconsistentReadingError` if it is proved that no state fits.
        """
        estimate, reading = self._estimate, self._read(y)
        seen = np.flatnonzero(~np.isnan(reading))
        if not len(seen):
            return estimate.set
        shapes, blind = self._fitting(self._thinned(estimate.shapes), reading, seen)
        if blind and len(seen) > 1:  # one component, such as a bearing on its cut, must not disable the others
            shapes = estimate.shapes
            for components in [*seen[:, None], seen]:
                shapes = self._fitting(self._thinned(shapes), reading, components)[0]
        if not len(shapes):
            raise InconsistentReadingError(
                f"the reading {reading.tolist()} at step {estimate.step} fits no state of the estimate, which is "
                "unchanged. Treat it as a fault, or widen the noise bounds."
            )
        return self._commit(replace(estimate, shapes=shapes), self._h.assumptions + self._measurement_noise.assumptions)

    def __repr__(self) -> str:
        return f"<Estimator at step {self._estimate.step}: {self.set!r}>"

    def _thinned(self, shapes: Shapes) -> Shapes:
        """Few enough cells that a step has room to cut them."""
        most = self._budget.for_mapping
        return shapes if len(shapes) <= most else merged(shapes, self._budget, most)

    def _fitting(self, shapes: Shapes, reading: Array, seen: Array) -> tuple[Shapes, bool]:
        model, noise = self._sensor(seen)
        values = Interval(np.broadcast_to(reading[seen], noise.box.lo.shape))
        target = Slabs(noise.rows, dot_range(noise.rows, values) - noise.bounds, values - noise.box)
        return invert(model, shapes, no_parameters(), target, self._budget, self._budget.for_inverting)

    def _commit(self, estimate: _Estimate, assumptions: tuple[str, ...]) -> Set:
        assumptions = tuple(dict.fromkeys(estimate.set.assumptions + assumptions))
        result = set_of(estimate.shapes, assumptions, estimate.set.names)
        self._estimate = replace(estimate, set=result)
        return result

    def _read(self, y: Any) -> Array:
        size = len(self._h.outputs)
        if y is None:
            return np.full(size, np.nan)
        if isinstance(y, Mapping):
            entries, names = by_name(y, "y"), self._measurement_noise.names
            if not any(names):
                raise InputError(
                    "y has names, but the readings have none. Name them in measurement_noise, or pass a list."
                )
            keys = match(entries, names, "y", complete=False, letter="y")
            y = [None if key is None else entries[key] for key in keys]
        if isinstance(y, np.ma.MaskedArray):
            y = np.ma.filled(y.astype(float), np.nan)
        if isinstance(y, list | tuple) or (isinstance(y, np.ndarray) and y.dtype == object and y.ndim):
            y = [np.nan if value is None else value for value in y]
        reading = as_floats(y, "y").ravel()
        if len(reading) != size or np.isinf(reading).any():
            raise InputError(
                f"y must be {size} finite number(s), with NaN or None for a missing one; got {reading.tolist()}."
            )
        return reading

    def _sensor(self, seen: Array) -> tuple[Model, Slabs]:
        key = tuple(seen.tolist())
        if key not in self._sensors:
            if len(self._sensors) >= 64:  # dropouts among many sensors must not grow the memory
                self._sensors.clear()
            noise = self._measurement_noise.project(seen)
            cells = noise._cells if len(noise._cells) <= 8 else parts_of(noise).cells()
            self._sensors[key] = Model(self._h.restricted([self._h.outputs[i] for i in key])), cells.explicit()
        return self._sensors[key]


def _read_noise(noise: Any, h: Expression, states: Names) -> Set:
    """The keys of a mapping name the readings. A reading that is one state variable is matched to its name."""
    size = len(h.outputs)
    if isinstance(noise, Mapping):
        slots = [form.bare_slot for form in h.outputs]
        names = tuple(
            dict(enumerate(states)).get(slot) if slot is not None and slots.count(slot) == 1 else None for slot in slots
        )
        entries = by_name(noise, "measurement_noise")
        keys = match(entries, names, "measurement_noise", complete=True, letter="y")
        noise = {key: entries[str(key)] for key in keys}
    return read_set(0 if noise is None else noise, "measurement_noise", size, "y")
