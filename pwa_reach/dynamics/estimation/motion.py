"""One prediction: ``f`` with its inputs and its noise."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.system import every_pair, no_parameters, step_map
from pwa_reach.expressions.operations import Expression
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch
from pwa_reach.propagation.flows.clocks import autonomous
from pwa_reach.propagation.forward import advance, advance_gathered
from pwa_reach.propagation.merging import parts_of, thinned
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.propagation.workers import Workers
from pwa_reach.reading.transcript import Transcript
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra

_MOST_ENTRIES = 4000  # in the rows of one cell of a history, which every later LP carries
_FEW_POLYGONS = 16  # a step on fewer is no quicker


@dataclass(frozen=True)
class Uncertainty:
    """A set of starts, inputs or noises, in the forms that cells and histories need."""

    source: Set

    @cached_property
    def parts(self) -> Zonotopes:
        return parts_of(self.source)

    @cached_property
    def is_one_cell(self) -> bool:
        cells = self.source.representation.cells
        return len(cells) == 1 and int(np.count_nonzero(cells.polyhedra.rows)) <= _MOST_ENTRIES

    @cached_property
    def cell(self) -> Polyhedra:
        """One cell around it, its coordinates first."""
        held = self.source.representation
        if not self.is_one_cell:
            return Polyhedra.of_boxes(held.box[None])
        return held.cells.polyhedra.with_box(slice(held.dim), held.box)


@dataclass(frozen=True)
class Dynamics:
    expression: Expression

    @cached_property
    def plain(self) -> StateMap:
        return step_map(self.expression, False)

    @cached_property
    def disturbed(self) -> StateMap:
        return step_map(self.expression, True)


class MapDynamics:
    """A map as it was read, on the states and the unknown constants."""

    def __init__(self, reading: Transcript) -> None:
        self.reading = reading
        self._timeless = None if reading.timed else self._at(Fraction(0))

    def motion(self, states: Interval, inputs: Set | None, noise: Uncertainty | None, time: Fraction) -> Motion:
        return Motion(self._timeless or self._at(time), None if inputs is None else Uncertainty(inputs), noise)

    def _at(self, time: Fraction) -> Dynamics:
        step, scope = self.reading.at(float(time)).expression, self.reading.scope
        size = len(scope.states) + len(scope.unknowns)
        return Dynamics(autonomous(step, None, size, False, False)[0] if scope.unknowns else step)


@dataclass(frozen=True)
class Motion:
    dynamics: Dynamics
    inputs: Uncertainty | None
    noise: Uncertainty | None

    @property
    def state_map(self) -> StateMap:
        """A function of the state, the inputs and the noise."""
        return self.dynamics.plain if self.noise is None else self.dynamics.disturbed

    @property
    def uncertainties(self) -> list[Uncertainty]:
        return [given for given in (self.inputs, self.noise) if given is not None]

    def arguments(self, states: Interval) -> Interval:
        return Interval.join([states, *(given.source.representation.box for given in self.uncertainties)])

    def image(self, batch: CellBatch, budget: Budget) -> CellBatch:
        state_map, parameters = self.state_map, self._parameters
        blurring = len(parameters) == 1 and parameters.box.width.any() and not state_map.circuit.stages
        if blurring and isinstance(batch, Polygons) and len(batch) > _FEW_POLYGONS:
            return advance_gathered(state_map, batch, parameters, budget)
        return advance(state_map, thinned(batch, budget), parameters, budget, Workers(1024))

    @cached_property
    def _parameters(self) -> Zonotopes:
        parts = [given.parts for given in self.uncertainties] or [no_parameters()]
        return parts[0] if len(parts) == 1 else every_pair(*parts)
