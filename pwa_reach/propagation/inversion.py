"""The part of a set that a function may map into a target: a measurement update, or a backward set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch, CellPairs
from pwa_reach.propagation.local_graph import LocalGraph
from pwa_reach.propagation.merging import merged
from pwa_reach.propagation.refinement import Fitter, refine
from pwa_reach.propagation.workers import Workers
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

_ROUNDING = 1e-13  # relative to the values, a thinner band is rounding, which no cut shrinks
_MOST_HARM = 1e14  # keeps a reading without noise from ranking before everything else


@dataclass(frozen=True)
class _Target:
    """Convex parts, each ``rows @ y`` in ``bounds``."""

    rows: Array
    bounds: Interval
    tolerance: float
    crosswise = True

    def trim(self, pairs: CellPairs, graph: LocalGraph) -> tuple[CellPairs, LocalGraph]:
        bounds = self.bounds[pairs.labels]
        span = self._span(pairs, graph)
        possible = ~span.meet(bounds).empty.any(axis=1) & ~graph.range.empty.any(axis=1)
        if not possible.all():
            pairs, graph, bounds = pairs[possible], graph[possible], bounds[possible]
        linear, rest = self._rows_of(pairs, graph)
        pairs, kept = pairs.constrain(linear, bounds - rest)
        return pairs, graph[kept]

    def harm(self, pairs: CellPairs, graph: LocalGraph) -> Array:
        rows, bounds = self.rows[pairs.labels], self.bounds[pairs.labels]
        linear, rest = self._rows_of(pairs, graph)
        span = (pairs.states.extents(linear) + rest).meet(self._span(pairs, graph))
        undecided = (span.lo < bounds.lo) | (span.hi > bounds.hi)
        # A band matters beside the target's width, or beside what the function still spans, if that is less.
        whole = span[graph.known].hull_along(0)
        allowed = self.tolerance * np.fmin(bounds.width, whole.width) + _ROUNDING * span.magnitude + NONZERO
        harm = (np.abs(rows @ graph.bands) * (undecided / allowed)[..., None]).max(axis=1)
        return np.where(graph.known[:, None], np.minimum(harm, _MOST_HARM), np.inf)

    def urgency(self, sides: Array) -> Array:
        """Such a cell is merely kept, so a pole must not use up the cells that the rest needs."""
        return np.asarray((256 * sides) ** 4)

    def _span(self, pairs: CellPairs, graph: LocalGraph) -> Interval:
        return dot_range(self.rows[pairs.labels], graph.range)

    def _rows_of(self, pairs: CellPairs, graph: LocalGraph) -> tuple[Array, Interval]:
        """``rows @ f`` lies in ``linear @ x + rest``."""
        rows, n = self.rows[pairs.labels], pairs.n_states
        linear = rows @ graph.linear
        sizes = (np.abs(graph.linear) @ pairs.box.magnitude[..., None])[..., 0] + np.abs(graph.bands).sum(-1)
        noise = (
            rounding((np.abs(rows) @ sizes[..., None])[..., 0], rows.shape[2]) + underflow(pairs.box.magnitude)[:, None]
        )
        rest = dot_range(rows, graph.offset).widen(
            inflate(np.abs(rows @ graph.bands).sum(-1) + noise, graph.bands.shape[2] + 1)
        )
        return linear[..., :n], rest + pairs.parameters.extents(linear[..., n:]) if linear.shape[2] > n else rest


def invert(
    fitter: Fitter, states: CellBatch, parameters: Zonotopes, target: Polyhedra, budget: Budget, most: int
) -> tuple[CellBatch, bool]:
    """The states for which some parameter may give a value in ``target``, in at most ``most`` cells.

    Also says whether any cell was kept only because the function could not be enclosed on it.
    """
    pairs = CellPairs.pair(states, parameters, len(target))
    if not len(pairs):
        return states[:0], False
    size = target.n_variables
    target = target.with_rows(np.broadcast_to(np.eye(size), (len(target), size, size)), target.box)
    goal = _Target(target.rows, target.bounds, budget.inversion_tolerance)
    pairs, graph = refine(fitter, pairs, goal, most, Workers(1024), budget.merges_well)
    return merged(pairs.states, budget, most), not graph.known.all()
