"""An estimator's ``h`` with its noise, and the readings that it gives."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats, warn
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.dynamics.inputs import read_set
from pwa_reach.errors import InputError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.propagation.merging import parts_of
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.transcript import Purpose, Transcript, Variable, transcribe
from pwa_reach.sets.names import Names, by_name, match
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra

_PURPOSE = Purpose("h", inverted=True)
_MOST_KEPT_PARTS = 64  # dropouts among many sensors must not grow the memory
_MOST_NOISE_CELLS = 8  # each multiplies the cells of an update


@dataclass(frozen=True)
class Sensor:
    transcript: Transcript
    state: Variable
    states: Names
    noise: Set
    noiseless: bool  # then h may change its number of readings
    _parts: dict[tuple[int, ...], tuple[StateMap, Polyhedra]] = field(default_factory=dict, init=False)

    @staticmethod
    def read(h: Any, state: Variable, states: Set, noise: Any) -> Sensor:
        transcript = transcribe(h, [state], states.representation.box, _PURPOSE)
        return Sensor(
            transcript, state, states.names, _read_noise(noise, transcript.expression, states.names), noise is None
        )

    def refreshed(self, h: Any, box: Interval) -> Sensor:
        """The sensor with ``h`` as it is now, checked on the states in ``box``."""
        if self.transcript.is_current(h, box):
            return self
        transcript = transcribe(h, [self.state], box, _PURPOSE)
        size = len(transcript.expression.outputs)
        if size != self.noise.dim and not self.noiseless:
            raise InputError(
                f"h now returns {size} value(s), and measurement_noise has {self.noise.dim}. "
                "Set the estimator's measurement_noise to match."
            )
        before, after = (_bare_states(h.expression, self.states) for h in (self.transcript, transcript))
        if any(name and name == old != new for name, old, new in zip(self.noise.names, before, after)):
            raise InputError(
                "h no longer returns the states that measurement_noise names, in the same places. "
                "Set the estimator's measurement_noise again."
            )
        noise = self.noise if size == self.noise.dim else _read_noise(None, transcript.expression, ())
        return replace(self, transcript=transcript, noise=noise)

    def part(self, seen: Array) -> tuple[StateMap, Polyhedra]:
        """The function and the noise of the components ``seen``."""
        key, h = tuple(seen.tolist()), self.transcript.expression
        if key not in self._parts:
            if len(self._parts) >= _MOST_KEPT_PARTS:
                self._parts.clear()
            noise = self.noise.project(seen)
            cells = (
                noise.representation.cells
                if len(noise.representation.cells) <= _MOST_NOISE_CELLS
                else parts_of(noise).cells()
            )
            self._parts[key] = StateMap(h.restricted([h.outputs[i] for i in key])), cells.explicit()
        return self._parts[key]

    def read_values(self, y: Any) -> Array:
        """One float for each component, NaN where it is missing."""
        size = self.noise.dim
        if y is None:
            return np.full(size, np.nan)
        if isinstance(y, Mapping):
            entries, names = by_name(y, "y"), self.noise.names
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

    def warn_of_wrapping(self, reading: Array, box: Interval) -> None:
        """A real bearing counts modulo a turn, and ``h`` does not. Warn where that can lose a state in ``box``."""
        for output, half_turn, spread, whole, rest in self._bearings:
            values = reading[output] - self.noise.representation.box[output]
            possible, centre = (circuit.enclose(box[:, None])[0][0, 0] for circuit in (whole, rest))
            limits = centre.widen(spread)
            # Either the values pass the cut of a plain bearing, or a whole turn away they fit some state.
            passes = not rest.outputs.columns.size and (values.lo < limits.lo or values.hi > limits.hi)
            aliases = (values + np.array([-4, -2, 2, 4]) * half_turn).meet(possible.meet(limits))
            if not np.isnan(reading[output]) and (passes or not aliases.empty.all()):
                warn(
                    f"reading {output} comes from arctan2, and with its noise it can pass pi, where a real bearing "
                    "wraps. h does not, so states across the cut may be lost. Pass None for that reading, or "
                    "rotate the coordinates so that the cut lies elsewhere."
                )

    @cached_property
    def _bearings(self) -> list[tuple[int, float, float, Circuit, Circuit]]:
        bearings = self.transcript.compiler.bearings()
        return [(b.output, b.half_turn, b.spread, Circuit(b.whole), Circuit(b.rest)) for b in bearings]


def _bare_states(h: Expression, states: Names) -> Names:
    bare = dict(zip(Builder(h.names).inputs, states))
    return tuple(bare.get(form) if h.outputs.count(form) == 1 else None for form in h.outputs)


def _read_noise(noise: Any, h: Expression, states: Names) -> Set:
    """The keys of a mapping name the readings. A reading that is one state variable is matched to its name."""
    size = len(h.outputs)
    if isinstance(noise, Mapping):
        entries = by_name(noise, "measurement_noise")
        keys = match(entries, _bare_states(h, states), "measurement_noise", complete=True, letter="y")
        noise = {key: entries[str(key)] for key in keys}
    return read_set(0 if noise is None else noise, "measurement_noise", size, "y")
