"""The end of a flow's run as a graph set over its start, one affine piece to a cell, for backward sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO, UNSCALABLE
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.cell_pairs import CellPairs
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.local_graph import LocalGraph
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.following import Settings, unbounded
from pwa_reach.propagation.start_pieces.generators import reduced
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

_DRIVES = 12  # symbols for each state, for what the inputs and disturbances do


@dataclass(frozen=True)
class EndFitter:
    """The graph's further inputs are `parameters`: symbols in [-1, 1], which stand for all the drives together.

    It is the graph of ``output`` of the last state, if that is given.
    """

    course: FlowCourse
    output: StateMap | None = None
    chunk = 256

    @property
    def parameters(self) -> Zonotopes:
        size = max(self.course.flow.dim, 0 if self.output is None else len(self.output.expression.outputs))
        ones = np.ones((1, _DRIVES * size * bool(self.course.drives.generators.size)))
        return Zonotopes.of_boxes(Interval(-ones, ones))

    def fit(self, pairs: CellPairs, scale: Array) -> LocalGraph:
        box, symbols = pairs.states.box, pairs.parameters.dim
        (count, dim), (middle, radius) = box.lo.shape, box.mid_radius()
        radius, ones = np.maximum(radius, UNSCALABLE), np.ones((count, 2 * dim))
        generators = radius[..., None] * np.eye(dim, 2 * dim)
        pieces = Zonotopes(middle, generators, Polyhedra.of_boxes(Interval(-ones, ones)), box)
        limits = unbounded((count, self.course.moments, dim))
        follower = self.course.follower(pieces, limits, Settings(4 * symbols, False, False, np.inf))
        # Then the variables are exactly the distances from the middle, over the radii.
        follower.state = Forms(middle.T, generators.transpose(1, 0, 2)[..., :dim], 0 * middle.T, box.T).padded(
            follower.basis.end
        )
        scores = follower.run().scores[:, :dim] * (box.width > 0) + NONZERO * box.width / (scale[:dim] + NONZERO)
        end, start, lost = follower.state, follower.basis.end, follower.lost
        if self.output is not None:
            circuit = self.output.on(end.range[:, ~lost].hull_along(1))[0] if not lost.all() else self.output.circuit
            evaluation = evaluate(circuit, end, follower.basis, follower.driven)
            end, lost = evaluation.outputs, lost | evaluation.lost
        terms, size = end.terms.transpose(1, 0, 2), len(end.constant)
        own, bent, drives, errors = np.split(terms, [dim, start, start + follower.driven], 2)
        drives = np.pad(drives, ((0, 0), (0, 0), (0, symbols + 1)))
        drives, residual = reduced(drives, symbols - size) if symbols else (drives[..., :0], 0.0)
        slopes = own / radius[:, None]
        band = np.abs(bent).sum(-1) + np.abs(errors).sum(-1) + end.rest.T + residual + rounding(np.abs(own).sum(-1), 1)
        shares = (scores + NONZERO) / (scores + NONZERO).sum(axis=1, keepdims=True)
        # One symbol for each output and each axis, so that cuts go across the axes that cost most.
        bands = inflate(band[..., None] * shares[:, None], terms.shape[2] + dim + 6)
        bands = (bands[:, :, None] * np.eye(size)[..., None]).reshape(count, size, size * dim)
        known = (~lost & (np.abs(slopes).max(axis=(1, 2)) <= MAX_MAGNITUDE))[:, None]
        linear = np.where(known[..., None], np.concatenate([slopes, drives], 2), 0.0)
        offset = end.constant.T - dot_range(linear[..., :dim], Interval(middle))
        return LocalGraph(
            linear,
            offset.where(known, WHOLE_LINE),
            np.where(known[..., None], bands, 0.0),
            end.range.T.where(known, WHOLE_LINE),
            np.full(count, -1),
            np.tile(np.eye(dim, dim + symbols), (count, size, 1)),
            np.full((count, size * dim), np.nan),
        )
