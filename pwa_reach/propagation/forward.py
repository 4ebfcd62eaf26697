"""The image of a set under one step of a system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, rounding, underflow
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.polygons import PolygonGroups, Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.case_split import by_cases, shares
from pwa_reach.propagation.cell_pairs import CellBatch, CellPairs, join_batches
from pwa_reach.propagation.local_graph import LocalGraph, fit_locally
from pwa_reach.propagation.merging import gathered, merged, regridded
from pwa_reach.propagation.refinement import CircuitFitter, refine
from pwa_reach.propagation.state_map import BLOWN_UP, StateMap, blown_up, monotone_range
from pwa_reach.propagation.workers import Workers
from pwa_reach.solvers.polyhedra import dot_range

_ROUNDING = 1e-11  # relative to the values, a thinner band is rounding, which no cut shrinks
_FIRST = 1e30  # above any finite harm
_ALONG_AXIS = 1e-9  # a generator with a smaller slant adds no side
_GATHERED_SIDES = 16  # a hull of a few cells is small, so more would add little


@dataclass(frozen=True)
class _ThinImage:
    tolerance: float
    crosswise = False  # each cell's image is carried on, so cuts go only where they are needed

    def trim(self, pairs: CellPairs, graph: LocalGraph) -> tuple[CellPairs, LocalGraph]:
        return pairs, graph

    def urgency(self, sides: Array) -> Array:
        """Such a cell would end the run, so these come before all others."""
        return _FIRST * sides

    def harm(self, pairs: CellPairs, graph: LocalGraph) -> Array:
        usable = graph.known & (graph.doubt < 0)
        whole = graph.range[usable].hull_along(0)
        allowed = self.tolerance * whole.width + _ROUNDING * whole.magnitude + NONZERO
        harm = (np.abs(graph.bands) / allowed[:, None]).max(axis=1)
        return np.where(usable[:, None], harm, np.inf)


def advance(
    state_map: StateMap, states: CellBatch, parameters: Zonotopes, budget: Budget, workers: Workers
) -> CellBatch:
    pairs = CellPairs.pair(states, parameters)
    images = _images_by_cases(state_map, pairs, budget, budget.for_mapping, workers) if len(pairs) else []
    return merged(join_batches(images), budget, budget.kept) if images else states[:0]


def _images_by_cases(
    state_map: StateMap, pairs: CellPairs, budget: Budget, most: int, workers: Workers
) -> list[CellBatch]:
    parts, images = by_cases(state_map, pairs, budget), []
    for (case, own), share in zip(parts, shares(parts, most)):
        circuit, limits = case.on(own.box.hull_along(0))
        goal = _ThinImage(budget.tolerance)
        cut, graph = refine(CircuitFitter(circuit), own, goal, share, workers, budget.merges_well)
        if (graph.doubt >= 0).any():
            if case.continued is None:
                raise case.left_domain(int(graph.doubt[graph.doubt >= 0].min()))
            images += _images_by_cases(case.continued, own, budget, share, workers)
        elif len(cut):
            job = partial(_job, circuit, cut, _limited(graph, limits), budget.sides(len(cut) * len(parts)))
            images += workers.map(_images, len(cut), job, len(cut))
    return images


def _job(circuit: Circuit, pairs: CellPairs, graph: LocalGraph, sides: int, part: Any) -> tuple[Any, ...]:
    return circuit, pairs[part], graph[part], sides


def advance_gathered(state_map: StateMap, states: Polygons, parameters: Zonotopes, budget: Budget) -> CellBatch:
    """An affine step with one cell of parameters, in which small neighbours share one image.

    Noise makes the images overlap, so each that is carried on costs the next reading several cells.
    """
    hulls = gathered(states)
    parameters = parameters[np.zeros(len(hulls), dtype=int)]
    box = Interval.join([hulls.box, parameters.box], 1)
    circuit, limits = state_map.on(box.hull_along(0))
    graph = fit_locally(circuit, box, lambda directions: dot_range(directions, box), box.hull_along(0).width)
    images = _polygon_images(hulls, parameters, _limited(graph, limits), _GATHERED_SIDES)
    return images if len(images) <= budget.kept else regridded(images, budget.kept, budget)


def _limited(graph: LocalGraph, limits: Interval) -> LocalGraph:
    graph = replace(graph, range=graph.range.meet(limits))
    if not graph.range.magnitude.max() <= BLOWN_UP:
        raise blown_up()
    return replace(graph, offset=graph.offset.where(graph.known[:, None], graph.range))


@quietly
def _images(circuit: Circuit, pairs: CellPairs, graph: LocalGraph, sides: int) -> CellBatch:
    everything = np.arange(len(pairs))
    pairs, graph = pairs[everything], graph[everything]
    if isinstance(pairs.states, Polygons):
        return _polygon_images(pairs.states, pairs.parameters, graph, sides)
    box = graph.range.meet(monotone_range(circuit, pairs.box))
    images = pairs.states.times(pairs.parameters).mapped(graph.linear, graph.offset, graph.bands, box)
    return images.tightened()[0]


def _polygon_images(states: Polygons | PolygonGroups, parameters: Zonotopes, graph: LocalGraph, sides: int) -> Polygons:
    """Supports add under Minkowski sums, and the sum's edges are those of its terms."""
    matrix = graph.linear[..., :2]
    added = parameters.mapped(graph.linear[..., 2:], graph.offset, graph.bands, graph.range.widen(MAX_MAGNITUDE))
    mirrored = np.where(np.linalg.det(matrix) < 0, -1.0, 1.0)[:, None, None]
    edges = [mirrored * (states.edges @ matrix.transpose(0, 2, 1))]
    scale = (graph.range.width + NONZERO)[:, None]
    if added.factors.rows.shape[1]:
        angles = np.linspace(0.1, 0.1 + 2 * np.pi, 24, endpoint=False)
        reach = np.abs(added.generators).sum(-1)[:, None]
        corners = added.extreme_points(
            np.column_stack([np.cos(angles), np.sin(angles)]) * reach[..., ::-1] / reach.max(axis=2, keepdims=True)
        )
        edges.append(np.roll(corners, -1, axis=1) - corners)
    else:
        generators = added.generators.transpose(0, 2, 1)
        slanted = np.abs(generators / scale).min(axis=2)  # the axes are sides in any case
        longest = np.argsort(-slanted, axis=1)[:, : min(int((slanted > _ALONG_AXIS).sum(axis=1).max()), 8)]
        chosen = 2 * np.take_along_axis(generators, longest[..., None], 1)
        edges += [chosen, -chosen]

    def support(normals: Array) -> Array:
        # The pulled-back normals are rounded, which is as if the matrix were slightly off.
        sizes = states.box.magnitude
        noise = rounding(np.abs(normals) @ (np.abs(matrix) @ sizes[..., None]), 2)[..., 0] + underflow(sizes)[:, None]
        total = (states.extents(normals @ matrix) + added.extents(normals)).widen(noise)
        return np.where(total.empty, 0.0, total.hi)

    images = Polygons.circumscribe(np.concatenate(edges, 1), support, sides)
    return images.within(graph.range)
