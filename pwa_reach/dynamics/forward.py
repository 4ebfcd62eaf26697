"""The image of a set under one step of a system."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwa_reach.composition.local_graph import LocalGraph
from pwa_reach.dynamics.budget import Budget
from pwa_reach.dynamics.patches import Patches, Shapes, join_shapes
from pwa_reach.dynamics.refinement import Workers, refine
from pwa_reach.dynamics.shapes import merged
from pwa_reach.errors import DomainError, LimitError, PwaError
from pwa_reach.expressions.expression import Expression
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.program import Program
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import monotone_faces
from pwa_reach.float_state import quietly
from pwa_reach.intervals import WHOLE_LINE, Array, Interval, rounding, underflow
from pwa_reach.sets.polygons import Polygons
from pwa_reach.sets.zonotopes import Zonotopes

_BLOWN_UP = 1e100
_MOST_SLOTS_FOR_EXACT_RANGES = 30
_MOST_GRADIENT_ENTRIES = 5_000_000


class Model:
    """A function of the state and then the parameters, ready for arrays."""

    def __init__(self, expression: Expression) -> None:
        self.expression = expression
        self.program = Program(expression)

    @cached_property
    def continued(self) -> Model | None:
        """With limits for products such as ``x*log(x)`` at 0, if there are any. Elsewhere that can be looser."""
        expression = absorb_logarithms(self.expression)
        return None if expression is self.expression else Model(expression)

    def on(self, box: Interval) -> tuple[Program, Interval]:
        """The program, and bounds on its outputs, with what exact arithmetic proves on ``box``.

        Rounding alone would push a set that touches the edge of a root's domain, or of an invariant box, across it.
        """
        primitives = [stage.primitive for stage in self.program.stages if stage.primitive is not None]
        has_edges = any(np.isfinite(primitive.limits).any() for primitive in primitives)
        if not has_edges and self.program.n_slots > _MOST_SLOTS_FOR_EXACT_RANGES:
            return self.program, WHOLE_LINE
        try:
            ranges = Ranges(self.expression, box, subdivide=False)
        except PwaError:
            return self.program, WHOLE_LINE
        program = copy(self.program)
        program.domains = ranges.domains
        return program, Interval(*np.array([ranges.plain(form) for form in self.expression.outputs]).T)


@dataclass(frozen=True)
class _ThinImage:
    tolerance: float

    def trim(self, patches: Patches, graph: LocalGraph) -> tuple[Patches, LocalGraph]:
        return patches, graph

    def urgency(self, sides: Array) -> Array:
        """Such a cell would end the run, so these come before all others."""
        return 1e30 * sides

    def harm(self, patches: Patches, graph: LocalGraph) -> Array:
        usable = graph.known & (graph.doubt < 0)
        whole = graph.range[usable].hull_along(0)
        allowed = self.tolerance * whole.width + 1e-11 * whole.magnitude + 1e-290
        harm = (np.abs(graph.bands) / allowed[:, None]).max(axis=1)
        return np.where(usable[:, None], harm, np.inf)


def advance(model: Model, states: Shapes, parameters: Zonotopes, budget: Budget, workers: Workers) -> Shapes:
    patches = Patches.pair(states, parameters)
    if not len(patches):
        return states[:0]
    program, limits = model.on(patches.box.hull_along(0))
    patches, graph = refine(
        program, patches, _ThinImage(budget.tolerance), budget.for_mapping, workers, budget.merges_well
    )
    if not len(patches):
        return states[:0]
    if (graph.doubt >= 0).any():
        if model.continued is not None:
            return advance(model.continued, states, parameters, budget, workers)
        slot = int(graph.doubt[graph.doubt >= 0].min())
        operation = model.expression.operation(slot)
        assert operation.primitive is not None
        raise DomainError(
            f"the set may leave the domain of {model.expression.texts[slot]}, which needs "
            f"{model.expression.describe(operation.arguments[0])} to be {operation.primitive.needs}. "
            "Start from a smaller set, raise cells=, or guard the argument with np.maximum or np.clip."
        )
    graph = replace(graph, range=graph.range.meet(limits))
    graph = replace(graph, offset=graph.offset.where(graph.known[:, None], graph.range))
    if not graph.range.magnitude.max() <= _BLOWN_UP:
        raise LimitError(
            f"the set blows up past {_BLOWN_UP:g}. If the system is stable, raise cells= or start from a smaller set."
        )
    sides = budget.sides(len(patches))
    images = workers.map(_images, len(patches), lambda part: (program, patches[part], graph[part], sides), len(patches))
    return merged(join_shapes(images), budget, budget.kept)


@quietly
def _images(program: Program, patches: Patches, graph: LocalGraph, sides: int) -> Shapes:
    everything = np.arange(len(patches))
    patches, graph = patches[everything], graph[everything]
    if isinstance(patches.states, Polygons):
        return _polygon_images(patches.states, patches.parameters, graph, sides)
    box = graph.range.meet(_monotone_range(program, patches.box))
    images = patches.states.times(patches.parameters).mapped(graph.linear, graph.offset, graph.bands, box)
    return images.tightened()[0]


def _monotone_range(program: Program, boxes: Interval) -> Interval:
    """Where an output is monotone in an input, its extremes lie on faces: exact for cooperative systems."""
    count, size = boxes.lo.shape
    outputs = len(program.outputs.matrix)
    if program.n_slots * count * max(size, outputs) > _MOST_GRADIENT_ENTRIES or not program.stages:
        return WHOLE_LINE
    gradient = program.enclose_gradient(boxes.T)[1].rearranged(lambda ends: ends.reshape(-1, size).T)
    faces = monotone_faces(boxes.T.rearranged(lambda ends: np.tile(ends, outputs)), gradient)
    own = np.tile(np.repeat(np.arange(outputs), count), 2), np.arange(2 * outputs * count)
    centred = program.enclose(Interval(faces.mid))[0][own] + (
        (faces - faces.mid) * Interval.join([gradient] * 2, 1)
    ).sum(0)
    values = centred.meet(program.enclose(faces)[0][own]).rearranged(lambda ends: ends.reshape(2, outputs, count))
    return Interval(values.lo[0].T, values.hi[1].T)


def _polygon_images(states: Polygons, parameters: Zonotopes, graph: LocalGraph, sides: int) -> Polygons:
    """Supports add under Minkowski sums, and the sum's edges are those of its terms."""
    matrix = graph.linear[..., :2]
    added = parameters.mapped(graph.linear[..., 2:], graph.offset, graph.bands, graph.range.widen(_BLOWN_UP * 1e20))
    mirrored = np.where(np.linalg.det(matrix) < 0, -1.0, 1.0)[:, None, None]
    edges = [mirrored * (states.edges @ matrix.transpose(0, 2, 1))]
    scale = (graph.range.width + 1e-290)[:, None]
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
        longest = np.argsort(-slanted, axis=1)[:, : min(int((slanted > 1e-9).sum(axis=1).max()), 8)]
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
