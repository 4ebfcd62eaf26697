"""The part of a set that a function may map into a target: a measurement update, or a backward set."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.composition.local_graph import LocalGraph
from pwa_reach.dynamics.budget import Budget
from pwa_reach.dynamics.forward import Model
from pwa_reach.dynamics.patches import Patches, Shapes
from pwa_reach.dynamics.refinement import Workers, refine
from pwa_reach.dynamics.shapes import merged
from pwa_reach.intervals import Array, Interval, inflate, rounding, underflow
from pwa_reach.sets.slabs import Slabs, dot_range
from pwa_reach.sets.zonotopes import Zonotopes


@dataclass(frozen=True)
class _Target:
    """Convex parts, each ``rows @ y`` in ``bounds``."""

    rows: Array
    bounds: Interval
    tolerance: float

    def trim(self, patches: Patches, graph: LocalGraph) -> tuple[Patches, LocalGraph]:
        bounds = self.bounds[patches.labels]
        span = self._span(patches, graph)
        possible = ~span.meet(bounds).empty.any(axis=1) & ~graph.range.empty.any(axis=1)
        patches, graph, bounds = patches[possible], graph[possible], bounds[possible]
        linear, rest = self._rows_of(patches, graph)
        patches, kept = patches.constrain(linear, bounds - rest)
        return patches, graph[kept]

    def harm(self, patches: Patches, graph: LocalGraph) -> Array:
        rows, bounds = self.rows[patches.labels], self.bounds[patches.labels]
        linear, rest = self._rows_of(patches, graph)
        span = (patches.states.extents(linear) + rest).meet(self._span(patches, graph))
        undecided = (span.lo < bounds.lo) | (span.hi > bounds.hi)
        # A band matters beside the target's width, or beside what the function still spans, if that is less.
        whole = span[graph.known].hull_along(0)
        allowed = self.tolerance * np.fmin(bounds.width, whole.width) + 1e-13 * span.magnitude + 1e-290
        harm = (np.abs(rows @ graph.bands) * (undecided / allowed)[..., None]).max(axis=1)
        return np.where(graph.known[:, None], np.minimum(harm, 1e14), np.inf)

    def urgency(self, sides: Array) -> Array:
        """Such a cell is merely kept, so a pole must not use up the cells that the rest needs."""
        return np.asarray((256 * sides) ** 4)

    def _span(self, patches: Patches, graph: LocalGraph) -> Interval:
        return dot_range(self.rows[patches.labels], graph.range)

    def _rows_of(self, patches: Patches, graph: LocalGraph) -> tuple[Array, Interval]:
        """``rows @ f`` lies in ``linear @ x + rest``."""
        rows, n = self.rows[patches.labels], patches.n_states
        linear = rows @ graph.linear
        sizes = (np.abs(graph.linear) @ patches.box.magnitude[..., None])[..., 0] + np.abs(graph.bands).sum(-1)
        noise = (
            rounding((np.abs(rows) @ sizes[..., None])[..., 0], rows.shape[2])
            + underflow(patches.box.magnitude)[:, None]
        )
        rest = dot_range(rows, graph.offset).widen(
            inflate(np.abs(rows @ graph.bands).sum(-1) + noise, graph.bands.shape[2] + 1)
        )
        return linear[..., :n], rest + patches.parameters.extents(linear[..., n:]) if linear.shape[2] > n else rest


def invert(
    model: Model, states: Shapes, parameters: Zonotopes, target: Slabs, budget: Budget, most: int
) -> tuple[Shapes, bool]:
    """The states for which some parameter may give a value in ``target``, in at most ``most`` cells.

    Also says whether any cell was kept only because the function could not be enclosed on it.
    """
    patches = Patches.pair(states, parameters, len(target))
    if not len(patches):
        return states[:0], False
    size = target.n_variables
    target = target.with_rows(np.broadcast_to(np.eye(size), (len(target), size, size)), target.box)
    goal = _Target(target.rows, target.bounds, budget.inversion_tolerance)
    patches, graph = refine(model.program, patches, goal, most, Workers(1024), budget.merges_well)
    return merged(patches.states, budget, most), not graph.known.all()
