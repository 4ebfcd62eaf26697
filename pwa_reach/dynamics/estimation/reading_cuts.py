"""One reading as a constraint on the state: ``h(x)`` lies in a target."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.dynamics.estimation.sensor import Sensor
from pwa_reach.dynamics.system import no_parameters
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch
from pwa_reach.propagation.inversion import invert
from pwa_reach.propagation.merging import thinned
from pwa_reach.propagation.turns import turned, turns_between
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

_MOST_TURNS = 8  # combinations of whole turns in one pass; each multiplies its cells


@dataclass(frozen=True)
class Reading:
    sensor: Sensor
    values: Array  # NaN where missing

    @property
    def seen(self) -> Array:
        return np.flatnonzero(~np.isnan(self.values))

    def target(self, components: Array) -> Polyhedra:
        """Convex parts that are proved to hold the values less the noise."""
        noise = self.sensor.noise_cells(components)
        values = Interval(np.broadcast_to(self.values[components], noise.box.lo.shape))
        return Polyhedra(noise.rows, dot_range(noise.rows, values) - noise.bounds, values - noise.box)

    def fitting(self, batch: CellBatch, budget: Budget) -> CellBatch:
        """Cells that are proved to hold the states of ``batch`` that fit."""
        seen, periodic = self.seen, self.sensor.periodic
        fitted, blind = self._pass(batch, seen, budget)
        if not blind or (len(seen) == 1 and not periodic[seen[0]]):
            return fitted
        for component in seen[:, None]:  # one of them, such as a bearing on its cut, must not disable the others
            before = batch.box.hull_along(0)
            batch, blind = self._pass(batch, component, budget) if len(seen) > 1 else (fitted, blind)
            if blind and periodic[component[0]]:  # what is left along one cut lies far from the opposite one
                batch = self._pass(batch, component, budget, self.sensor.chart(before, opposite=True))[0]
        return self._pass(batch, seen, budget)[0] if len(seen) > 1 else batch

    def _pass(
        self, batch: CellBatch, components: Array, budget: Budget, chart: tuple[int, ...] | None = None
    ) -> tuple[CellBatch, bool]:
        """Also says whether anything was kept only because ``h`` could not be enclosed."""
        if not len(batch):
            return batch, False
        sensor, box, given = self.sensor, batch.box.hull_along(0), len(components)
        chart = sensor.chart(box) if chart is None else chart
        target = self.target(components)
        if sensor.periodic[components].any():
            span = sensor.ranges(box, chart)
            turns = turns_between(target.box.hull_along(0), span[components])
            turns = turns.where(sensor.periodic[components], Interval(0.0))
            if turns.empty.any():
                return batch[:0], False
            order = np.argsort(turns.width)
            usable = np.sort(order[np.cumprod(turns.width[order] + 1) <= _MOST_TURNS])
            if not len(usable):
                return batch, True
            components = components[usable]
            target = _with_turns(self.target(components), turns[usable])
        h = sensor.function(components, chart)
        batch, blind = invert(h, thinned(batch, budget), no_parameters(), target, budget, budget.for_inverting)
        if blind and not sensor.periodic[components].any() and h.continued is not None:
            batch, blind = invert(h.continued, batch, no_parameters(), target, budget, budget.for_inverting)
        return batch, blind or len(components) < given


def _with_turns(target: Polyhedra, turns: Interval) -> Polyhedra:
    """A copy of each part for each combination of whole turns."""
    counts = np.indices((len(target), *(turns.width + 1).astype(int))).reshape(len(turns.lo) + 1, -1)
    target, shifts = target[counts[0]], turned(Interval(0.0), Interval(turns.lo + counts[1:].T))
    return Polyhedra(target.rows, target.bounds + dot_range(target.rows, shifts), target.box + shifts)
