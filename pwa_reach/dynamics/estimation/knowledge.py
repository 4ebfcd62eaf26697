"""What is known of the state: many small cells, a history, or both.

Each holds the state by itself, and each is cut to the other's box. Up to the plane, cells are nearly exact. Above it,
the history is, once the set is narrow enough to be nearly convex; cells are kept only while they cut something off it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.dynamics.estimation.hypotheses import Hypotheses, Outliers
from pwa_reach.dynamics.estimation.motion import Motion, Uncertainty
from pwa_reach.dynamics.estimation.reading_cuts import Reading
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch
from pwa_reach.propagation.history import transcribing
from pwa_reach.propagation.history.condensing import cell_of, folded
from pwa_reach.propagation.history.envelopes import bounded, refitted
from pwa_reach.propagation.history.present import PresentState
from pwa_reach.propagation.history.record import History
from pwa_reach.propagation.history.tightening import tightened
from pwa_reach.propagation.local_graph import LocalGraph, fit_locally
from pwa_reach.propagation.merging import BatchUnion, batch_of, merged
from pwa_reach.propagation.state_map import BLOWN_UP, monotone_range
from pwa_reach.propagation.turns import turns_between
from pwa_reach.sets.public import Set
from pwa_reach.sets.representation import Representation
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

# None of these bears on soundness. A bend is the thickness of bands, as a share of the width that they blur.
_TOLERATED_BEND = 0.2  # one convex cell copes with this much
_COASTING_BEND = 0.04  # and with this much while no reading comes to trim what it adds
_PATIENCE = 0.97  # cells that were of no use wait for twice the bend, which counts this much less at each call
_READING_WEIGHT = 0.5  # a reading's band does not add up over the steps
_SLIGHT_BEND = 0.01  # below this, monotonicity has nothing to add to an affine piece
_ROUNDING = 1e-9  # relative to the values, a thinner band is no bend
_PROBES = 48  # points of the history that are looked for in the cells
_MOST_MISSED = 0.1  # cells that miss no more of them add nothing
_INSET = 0.03  # how far the probes stay from the history's sides, as a share of its width
_LEAST_CALLS = 10  # before a history is folded, however large each is
_FOLDED_SHARE = 6  # one part in so many of the calls is folded at a time
_LEAST_FOLDED = 6  # each fold takes LPs and loses a little


@dataclass(frozen=True)
class Knowledge:
    budget: Budget
    outliers: Outliers
    hypotheses: Hypotheses | None
    history: History | None = None
    points: Array | None = None  # the states at the sides of the history's box, once LPs have bounded it
    gap: float = 0.0  # the bend of the whole history, as those LPs saw it
    tolerated: float = 0.0

    @staticmethod
    def of(start: Set, budget: Budget, outliers: Outliers) -> Knowledge:
        hypotheses = Hypotheses({(): batch_of(start, budget.for_estimation())})
        if budget.merges_well:
            return Knowledge(budget, outliers, hypotheses)
        given = Uncertainty(start)
        history = transcribing.started(given.cell, start.dim)
        return Knowledge(budget, outliers, None if given.is_one_cell else hypotheses, history)

    @property
    def box(self) -> Interval:
        if self.history is not None:
            return self.history.box
        assert self.hypotheses is not None
        return self.hypotheses.box

    def representation(self, assumptions: tuple[str, ...]) -> Representation:
        if self.hypotheses is not None:
            return BatchUnion(self.hypotheses.cells, assumptions)
        assert self.history is not None
        return PresentState(self.history, self.points is not None, assumptions)

    def predicted(self, motion: Motion) -> Knowledge:
        if self.history is None:
            assert self.hypotheses is not None
            return replace(self, hypotheses=self.hypotheses.mapped(partial(motion.image, budget=self.budget)))
        known, coasting = self, self.points is None
        if coasting and self.history.calls:  # if nothing fits any more, the next reading will say so
            known = _tightened(self, self.history) or self
        assert known.history is not None
        bend, box = _motion_bend(motion, known.box)
        inputs, noise = (None if given is None else given.cell for given in (motion.inputs, motion.noise))
        step = motion.dynamics.plain
        step = step.settled(motion.arguments(known.box)[: step.circuit.n_inputs])
        history = transcribing.predicted(known.history, step.expression, inputs, noise)
        history, hypotheses = bounded(history), None
        if (
            before := _cells_for(known, max(bend, known.gap), _COASTING_BEND if coasting else _TOLERATED_BEND)
        ) is not None:
            hypotheses = before.mapped(partial(motion.image, budget=self._cell_budget(before)))
            box = box.meet(hypotheses.box)
        history = history.narrowed(history.index(history.state), box)
        if history.box.empty.any():
            return replace(known, hypotheses=hypotheses or Hypotheses({(): _nothing(box)}), history=None)
        tolerated = max(_PATIENCE * known.tolerated, _finite(bend) if hypotheses else 0.0)
        hypotheses = hypotheses and hypotheses.mapped(partial(_within, history.box))
        return replace(known, hypotheses=hypotheses, history=history, points=None, tolerated=tolerated)

    def updated(self, reading: Reading, number: int) -> Knowledge | None:
        """None if it is proved that no state fits."""
        if self.history is None:
            assert self.hypotheses is not None
            hypotheses = self._fitted(self.hypotheses, reading, number, Interval(0.0, 1.0))
            return None if hypotheses is None else replace(self, hypotheses=hypotheses)
        sensor, seen = reading.sensor, reading.seen
        h, target = sensor.function(seen, sensor.chart(self.box)).settled(self.box), reading.target(seen)
        bend = _reading_bend(h.circuit, self.box, target, sensor.periodic[seen])
        target = target if len(target) == 1 else Polyhedra.of_boxes(target.box.hull_along(0)[None])
        history = transcribing.updated(self.history, h.expression, target, sensor.periodic[seen], self.outliers, number)
        known = _tightened(self, history)
        if known is None:
            return None
        assert known.history is not None
        before, hypotheses = _cells_for(self, max(bend, known.gap), _TOLERATED_BEND), None
        if before is not None:
            suspects = [suspect for suspect in known.history.suspects if suspect.number == number]
            wrong = known.history.verdict(suspects[0]) if suspects else Interval(0.0, 1.0)
            before = before.mapped(partial(_within, known.box))
            if (hypotheses := self._fitted(before, reading, number, wrong)) is None:
                return None
        return _settled(known, hypotheses, bend)

    def _fitted(self, before: Hypotheses, reading: Reading, number: int, wrong: Interval) -> Hypotheses | None:
        return before.updated(partial(reading.fitting, budget=self._cell_budget(before)), number, self.outliers, wrong)

    def _cell_budget(self, hypotheses: Hypotheses) -> Budget:
        return self.budget.for_estimation(len(hypotheses.batches))


def _tightened(known: Knowledge, history: History) -> Knowledge | None:
    result = tightened(history, known.budget.history_tolerance, known.budget.history_programs)
    if result is None:
        return None
    history, calls = result.history, len(result.history.calls)
    if calls > _LEAST_CALLS and np.count_nonzero(history.variables["key"] >= 0) > known.budget.history_variables:
        history = folded(history, max(calls // _FOLDED_SHARE, _LEAST_FOLDED))
    return replace(known, history=history, points=result.points, gap=result.gap)


def _cells_for(known: Knowledge, bend: float, limit: float) -> Hypotheses | None:
    """The cells as they are; or new ones from the history, if it may not cope with this much bend."""
    if known.hypotheses is not None or bend <= max(limit, 2 * known.tolerated):
        return known.hypotheses
    assert known.history is not None
    history, budget = known.history, known.budget.for_estimation()
    blamed = tuple(suspect.number for suspect in history.suspects if history.verdict(suspect).lo)
    return Hypotheses({blamed: merged(cell_of(refitted(history), budget.rows, 0), budget, 1)})


def _settled(known: Knowledge, hypotheses: Hypotheses | None, bend: float) -> Knowledge | None:
    """With these cells and the tightened history cut to each other's box, and without cells that add nothing."""
    assert known.history is not None
    assert known.points is not None
    if hypotheses is None:
        return replace(known, hypotheses=None, tolerated=_PATIENCE * known.tolerated)
    hypotheses = hypotheses.mapped(partial(_within, known.box))
    if not len(hypotheses.cells):
        return None
    history = known.history.narrowed(known.history.index(known.history.state), hypotheses.box)
    bend = max(bend, known.gap)
    idle = bend < np.inf and _add_nothing(hypotheses.cells, known.points)
    tolerated = max(_PATIENCE * known.tolerated, _finite(bend))
    return replace(known, hypotheses=None if idle else hypotheses, history=history, tolerated=tolerated)


def _on_box(circuit: Circuit, box: Interval) -> LocalGraph:
    return fit_locally(circuit, box[None], lambda directions: dot_range(directions, box[None]), box.width)


def _bend(graph: LocalGraph, widths: Array) -> float:
    if not graph.known[0] or graph.doubt[0] >= 0:
        return np.inf
    blurred = np.minimum(widths, graph.range.width[0]) + _ROUNDING * graph.range.magnitude[0] + NONZERO
    return float((2 * np.abs(graph.bands[0]).sum(axis=1) / blurred).max())


def _motion_bend(motion: Motion, states: Interval) -> tuple[float, Interval]:
    """Also proves a box around the next state. The bend is infinite unless ``f`` is proved defined and bounded."""
    box = motion.arguments(states)
    circuit, limits = motion.state_map.settled(box).on(box)
    graph = _on_box(circuit, box)
    bend, image = _bend(graph, np.array(np.inf)), graph.range[0].meet(limits)
    if bend == np.inf or not image.magnitude.max() <= BLOWN_UP / 2:
        return np.inf, WHOLE_LINE.rearranged(lambda end: np.full(len(states.lo), end))
    if bend > _SLIGHT_BEND:
        image = monotone_range(circuit, box[None]).meet(image[None])[0]
    convex = not circuit.branches and all(given.is_one_cell for given in motion.uncertainties)
    return (bend if convex else np.inf), image


def _reading_bend(h: Circuit, states: Interval, target: Polyhedra, periodic: Array) -> float:
    graph = _on_box(h, states)
    if h.branches or len(target) > 1 or (turns_between(target.box[0], graph.range[0]).width[periodic] > 0).any():
        return np.inf
    return _READING_WEIGHT * _bend(graph, target.box.width[0])


def _finite(bend: float) -> float:
    return bend if bend < np.inf else 0.0


def _within(box: Interval, batch: CellBatch) -> CellBatch:
    assert isinstance(batch, Zonotopes)
    batch = replace(batch, box=batch.box.meet(box))
    return batch[~batch.box.empty.any(axis=1)]


def _nothing(box: Interval) -> Zonotopes:
    return Zonotopes.of_boxes(box[None])[:0]


def _add_nothing(cells: CellBatch, points: Array) -> bool:
    """Unproved: whether the cells hold nearly all of some points spread between those of the history."""
    assert isinstance(cells, Zonotopes)
    weights = np.random.default_rng(0).dirichlet(np.full(len(points), 1.5 / len(points)), _PROBES)
    probes = (weights + 2 * _INSET * (1 / len(points) - weights)) @ points
    return bool(np.mean(~cells.cells().contains(probes.clip(points.min(axis=0), points.max(axis=0)))) <= _MOST_MISSED)
