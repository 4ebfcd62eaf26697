"""The image of a set under one step of a system."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, rounding, underflow
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import DomainError, LimitError, PwaError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import monotone_faces
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch, CellPairs, join_batches
from pwa_reach.propagation.local_graph import LocalGraph
from pwa_reach.propagation.merging import merged
from pwa_reach.propagation.refinement import Workers, refine

_BLOWN_UP = 1e100  # far enough below MAX_MAGNITUDE for the next step to see it
_ROUNDING = 1e-11  # relative to the values, a thinner band is rounding, which no cut shrinks
_FIRST = 1e30  # above any finite harm
_ALONG_AXIS = 1e-9  # a generator with a smaller slant adds no side
_MOST_SLOTS_FOR_EXACT_RANGES = 30  # fractions cost about as much as the step from here on
_MOST_GRADIENT_ENTRIES = 5_000_000  # 40 MB an array


class StateMap:
    """A function of the state and then the parameters, ready for arrays."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.circuit = Circuit(expression)

    @cached_property
    def continued(self) -> StateMap | None:
        """With limits for products such as ``x*log(x)`` at 0, if there are any. Elsewhere that can be looser."""
        expression = absorb_logarithms(self.expression)
        return None if expression is self.expression else StateMap(expression)

    def on(self, box: Interval) -> tuple[Circuit, Interval]:
        """The circuit, and bounds on its outputs, with what exact arithmetic proves on ``box``.

        Rounding alone would push a set that touches the edge of a root's domain, or of an invariant box, across it.
        """
        primitives = [stage.primitive for stage in self.circuit.stages if stage.primitive is not None]
        has_edges = any(np.isfinite(primitive.limits).any() for primitive in primitives)
        if not has_edges and self.circuit.n_slots > _MOST_SLOTS_FOR_EXACT_RANGES:
            return self.circuit, WHOLE_LINE
        try:
            ranges = Ranges(self.expression, box, subdivide=False)
        except PwaError:
            return self.circuit, WHOLE_LINE
        circuit = copy(self.circuit)
        circuit.domains = ranges.domains
        return circuit, Interval(*np.array([ranges.plain(form) for form in self.expression.outputs]).T)


@dataclass(frozen=True)
class _ThinImage:
    tolerance: float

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
    if not len(pairs):
        return states[:0]
    circuit, limits = state_map.on(pairs.box.hull_along(0))
    pairs, graph = refine(circuit, pairs, _ThinImage(budget.tolerance), budget.for_mapping, workers, budget.merges_well)
    if not len(pairs):
        return states[:0]
    if (graph.doubt >= 0).any():
        if state_map.continued is not None:
            return advance(state_map.continued, states, parameters, budget, workers)
        slot = int(graph.doubt[graph.doubt >= 0].min())
        operation = state_map.expression.operation(slot)
        assert operation.primitive is not None
        raise DomainError(
            f"the set may leave the domain of {state_map.expression.texts[slot]}, which needs "
            f"{state_map.expression.describe(operation.arguments[0])} to be {operation.primitive.needs}. "
            "Start from a smaller set, raise cells=, or guard the argument with np.maximum or np.clip."
        )
    graph = replace(graph, range=graph.range.meet(limits))
    graph = replace(graph, offset=graph.offset.where(graph.known[:, None], graph.range))
    if not graph.range.magnitude.max() <= _BLOWN_UP:
        raise LimitError(
            f"the set blows up past {_BLOWN_UP:g}. If the system is stable, raise cells= or start from a smaller set."
        )
    sides = budget.sides(len(pairs))
    images = workers.map(_images, len(pairs), lambda part: (circuit, pairs[part], graph[part], sides), len(pairs))
    return merged(join_batches(images), budget, budget.kept)


@quietly
def _images(circuit: Circuit, pairs: CellPairs, graph: LocalGraph, sides: int) -> CellBatch:
    everything = np.arange(len(pairs))
    pairs, graph = pairs[everything], graph[everything]
    if isinstance(pairs.states, Polygons):
        return _polygon_images(pairs.states, pairs.parameters, graph, sides)
    box = graph.range.meet(_monotone_range(circuit, pairs.box))
    images = pairs.states.times(pairs.parameters).mapped(graph.linear, graph.offset, graph.bands, box)
    return images.tightened()[0]


def _monotone_range(circuit: Circuit, boxes: Interval) -> Interval:
    """Where an output is monotone in an input, its extremes lie on faces: exact for cooperative systems."""
    count, size = boxes.lo.shape
    outputs = len(circuit.outputs.matrix)
    if circuit.n_slots * count * max(size, outputs) > _MOST_GRADIENT_ENTRIES or not circuit.stages:
        return WHOLE_LINE
    gradient = circuit.enclose_gradient(boxes.T)[1].rearranged(lambda ends: ends.reshape(-1, size).T)
    faces = monotone_faces(boxes.T.rearranged(lambda ends: np.tile(ends, outputs)), gradient)
    own = np.tile(np.repeat(np.arange(outputs), count), 2), np.arange(2 * outputs * count)
    centred = circuit.enclose(Interval(faces.mid))[0][own] + (
        (faces - faces.mid) * Interval.join([gradient] * 2, 1)
    ).sum(0)
    values = centred.meet(circuit.enclose(faces)[0][own]).rearranged(lambda ends: ends.reshape(2, outputs, count))
    return Interval(values.lo[0].T, values.hi[1].T)


def _polygon_images(states: Polygons, parameters: Zonotopes, graph: LocalGraph, sides: int) -> Polygons:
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
