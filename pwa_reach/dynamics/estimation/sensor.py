"""An estimator's ``h`` with its noise, and the readings that it gives."""

from __future__ import annotations

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from pwa_reach.arguments import as_floats, warn
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.dynamics.stating.inputs import read_set
from pwa_reach.errors import InputError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.propagation.merging import parts_of
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.charts import Charts
from pwa_reach.reading.languages import transcribe
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope
from pwa_reach.reading.transcript import Transcript
from pwa_reach.sets.names import Names, by_name, match, with_fields
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra

_PURPOSE = Purpose("h", inverted=True)
_MOST_KEPT_PARTS = 64  # dropouts among many sensors must not grow the memory
_MOST_NOISE_CELLS = 8  # each multiplies the cells of an update
_NOISE = "measurement_noise"

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class Output:
    """``h`` as it was read, in each of the forms that updates have needed."""

    def __init__(self, source: Transcript, time: Fraction) -> None:
        self.source, self._time = source, time
        self.transcript, self.size = source.at(float(time)), len(source.expression.outputs)
        self._charts: dict[tuple[int, ...], Charts] = {}
        self._functions: dict[tuple[tuple[int, ...], ...], StateMap] = {}

    @staticmethod
    def read(h: Any, scope: Scope, box: Interval, time: Fraction) -> Output:
        return Output(transcribe(h, scope, box, _PURPOSE), time)

    def at(self, time: Fraction) -> Output:
        return Output(self.source, time) if self.source.timed and time != self._time else self

    def charts(self, angles: tuple[int, ...]) -> Charts:
        return _kept(self._charts, angles, lambda: Charts(self.transcript.tape, angles))

    def function(self, components: tuple[int, ...], angles: tuple[int, ...], chart: tuple[int, ...]) -> StateMap:
        def build() -> StateMap:
            h = self.charts(angles).expression(chart) if chart else self.transcript.expression
            return StateMap(h.restricted([h.outputs[index] for index in components]))

        return _kept(self._functions, (components, angles, chart), build)

    @cached_property
    def bearings(self) -> list[tuple[int, float, float, Circuit, Circuit]]:
        bearings = self.transcript.compiler.bearings()
        return [(b.output, b.half_turn, b.spread, Circuit(b.whole), Circuit(b.rest)) for b in bearings]


@dataclass(frozen=True)
class Sensor:
    output: Output
    states: Names
    noise: Set
    noiseless: bool  # then h may change its number of readings
    angles: tuple[int, ...] = ()
    noises: dict[tuple[int, ...], Polyhedra] = field(default_factory=dict)

    @staticmethod
    def of(output: Output, states: Names, noise: Any) -> Sensor:
        return Sensor(output, states, _read_noise(noise, output, states, _NOISE), noise is None)

    def with_noise(self, output: Output, noise: Any, name: str = _NOISE) -> Sensor:
        """The readings of the same ``h`` keep their names, and an angle that has a name goes where that name goes."""
        known = self.noise.names
        same = output.transcript.f is self.output.transcript.f and output.size == len(known)
        bounds = _read_noise(noise, output, self.states, name, known if same and all(known) else None)
        angles, named = self.angles, {entry for entry in bounds.names if entry and entry in known}
        if named:  # a reading with a new name keeps what its number says
            periodic = {known[index] for index in self._angles}
            angles = tuple(
                index
                for index, entry in enumerate(bounds.names)
                if (entry in periodic if entry in named else index in self.angles)
            )
        return Sensor(output, self.states, bounds, noise is None, angles)

    def with_output(self, output: Output, remedy: str) -> Sensor:
        """With the same noise, if that suits the other ``h``."""
        if output is self.output:
            return self
        if output.size != self.noise.dim and self.noiseless:
            return self.with_noise(output, None)
        if output.size != self.noise.dim:
            raise InputError(
                f"h now returns {output.size} value(s), and measurement_noise has {self.noise.dim}. {remedy}."
            )
        before, after = (_bare_states(h.source.expression, self.states) for h in (self.output, output))
        if any(name and name == old != new for name, old, new in zip(self.noise.names, before, after)):
            raise InputError(
                f"h no longer returns the states that measurement_noise names, in the same places. {remedy}."
            )
        return replace(self, output=output)

    def with_angles(self, angles: Any) -> Sensor:
        """``angles`` lists readings by number, or by the names that the noise gives them."""
        size, names, places = self.output.size, self.noise.names, set()
        several = isinstance(angles, Iterable) and not isinstance(angles, str) and getattr(angles, "ndim", 1) > 0
        for entry in angles if several else [angles]:
            if isinstance(entry, str) and entry in names:
                places.add(names.index(entry))
            elif isinstance(entry, int | np.integer) and not isinstance(entry, bool) and -size <= entry < size:
                places.add(int(entry) % size)
            else:
                raise InputError(
                    f"angles must list readings by their numbers, from 0 to {size - 1}, or by their names in the "
                    f"noise; got {reprlib.repr(angles)}."
                )
        if places:
            self.output.charts(tuple(sorted(places)))  # refuses an angle in degrees
        return replace(self, angles=tuple(sorted(places)))

    @cached_property
    def periodic(self) -> Array:
        return np.array([index in self.angles for index in range(self.output.size)])

    def chart(self, box: Interval, opposite: bool = False) -> tuple[int, ...]:
        return self._charts.facing(box, opposite) if self.periodic.any() else ()

    def function(self, components: Array, chart: tuple[int, ...]) -> StateMap:
        """These components of ``h``, up to whole turns in its angles."""
        return self.output.function(tuple(components.tolist()), self._angles, chart)

    def ranges(self, box: Interval, chart: tuple[int, ...]) -> Interval:
        """Proves a range on ``box`` for each component of that function."""
        plain = self.function(np.arange(self.output.size), chart).circuit.enclose(box[:, None])[0][:, 0]
        return plain if plain.finite.all() else self._charts.ranges(box, chart)

    def noise_cells(self, components: Array) -> Polyhedra:
        def build() -> Polyhedra:
            noise = self.noise.project(components)
            cells = noise.representation.cells
            return (cells if len(cells) <= _MOST_NOISE_CELLS else parts_of(noise).cells()).explicit()

        return _kept(self.noises, tuple(components.tolist()), build)

    @property
    def _angles(self) -> tuple[int, ...]:
        return tuple(index for index in self.angles if index < self.output.size)

    @property
    def _charts(self) -> Charts:
        return self.output.charts(self._angles)

    def read_values(self, y: Any) -> Array:
        """One float for each component, NaN where it is missing."""
        size = self.noise.dim
        if y is None:
            return np.full(size, np.nan)
        y = with_fields(y) if set(getattr(y, "_fields", ())) & set(self.noise.names) else y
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
        if self._angles != self.angles:
            warn(
                f"angles lists reading {self.angles[-1]}, which this h lacks. Pass angles= along with h=, [] for none."
            )
        for output, half_turn, spread, whole, rest in self.output.bearings:
            if self.periodic[output]:
                continue
            values = reading[output] - self.noise.representation.box[output]
            possible, centre = (circuit.enclose(box[:, None])[0][0, 0] for circuit in (whole, rest))
            limits = centre.widen(spread)
            # Either the values pass the cut of a plain bearing, or a whole turn away they fit some state.
            passes = not rest.outputs.columns.size and (values.lo < limits.lo or values.hi > limits.hi)
            aliases = (values + np.array([-4, -2, 2, 4]) * half_turn).meet(possible.meet(limits))
            if not np.isnan(reading[output]) and (passes or not aliases.empty.all()):
                warn(
                    f"reading {output} comes from arctan2, and with its noise it can pass pi, where a real bearing "
                    "wraps. h does not, so states across the cut may be lost. Give that reading in radians, "
                    f"and pass angles=[{output}]."
                )


def _kept(cache: dict[_Key, _Value], key: _Key, build: Callable[[], _Value]) -> _Value:
    if key not in cache:
        if len(cache) >= _MOST_KEPT_PARTS:
            cache.clear()
        cache[key] = build()
    return cache[key]


def _bare_states(h: Expression, states: Names) -> Names:
    bare = dict(zip(Builder(h.names).inputs, states))
    return tuple(bare.get(form) if h.outputs.count(form) == 1 else None for form in h.outputs)


def _read_noise(noise: Any, output: Output, states: Names, name: str, known: Names | None = None) -> Set:
    """The keys of a mapping name the readings. They are matched to ``known`` names, ``h``'s labels or bare states."""
    bare, labels = _bare_states(output.source.expression, states), output.source.tape.labels

    def arranged(part: Any) -> Any:
        if not isinstance(part, Mapping):
            return part
        entries = by_name(part, name)
        keys = match(
            entries, known or (labels if set(labels) & set(entries) else bare), name, complete=True, letter="y"
        )
        return {key: entries[str(key)] for key in keys}

    noise = list(map(arranged, noise)) if isinstance(noise, list | tuple) and _has_mapping(noise) else arranged(noise)
    bounds = read_set(0 if noise is None else noise, name, output.size, "y")
    expected = known or bare
    if any(entry and entry != own and entry in expected for entry, own in zip(bounds.names, expected)):
        raise InputError(f"{name} is a set whose names are not in the order of the readings. Give it as a mapping.")
    return bounds


def _has_mapping(parts: Iterable[Any]) -> bool:
    return any(isinstance(part, Mapping) for part in parts)
