"""Formulas that stand in for a flow's step where an expression is needed, each with a proved gap.

The gap rests on no error theory: the flow and the formula are enclosed on the same start pieces, and subtracted.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import HUGE, NONZERO, SLIGHT, UNSCALABLE
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.flows.simulating import solutions
from pwa_reach.propagation.flows.vector_field import VectorField
from pwa_reach.propagation.start_pieces.covering import Covering, Unhurried
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.halving import first_pieces
from pwa_reach.propagation.start_pieces.tracks import OVERWORK
from pwa_reach.propagation.state_map import StateMap

# By order: each stage's weights on the earlier ones, and last the step's.
_TABLEAUS: dict[int, list[list[int | str]]] = {
    1: [[], [1]],
    2: [[], ["1/2"], [0, 1]],
    3: [[], ["1/3"], [0, "2/3"], ["1/4", 0, "3/4"]],
    4: [[], ["1/2"], [0, "1/2"], [0, 0, 1], ["1/6", "1/3", "1/3", "1/6"]],
}
# By their cost. At a kink no formula is better than second order.
_ORDERS_AND_PARTS = [
    (1, 1),
    (2, 1),
    (3, 1),
    (4, 1),
    (2, 2),
    *((order, n // order) for n in (8, 12, 16, 24, 32, 64, 128) for order in (4, 2)),
]
_SAMPLES, _SAMPLING_ERROR, _MOST_SAMPLING_STEPS = 256, 1e-8, 20_000
_MOST_WORK = 5000  # inner steps, as `Covering` counts them: about 20 s
_ROUNDING = 1e-6  # of a coordinate's size: samples show no slope across a narrower box
_LEG_SHARE = 0.1  # of the tolerance, for one inner step
_OF_ATTAINED = 1.5  # no gap is proved much below what some piece is sure to have
_LEAST_ROUND, _LARGEST_ROUND = 64, 1024  # pieces; for fewer, NumPy's overhead is most of the work


@dataclass(frozen=True)
class _Difference:
    function: StateMap
    steps: range = range(2, 3)  # the moment at which the one step ends
    window: None = None

    def holds(self, values: Interval) -> Array:
        return np.zeros(values.lo.shape[:-1], dtype=bool)

    fails = holds


class Formula:
    """A function of the state and the inputs. For inputs that vary, it reads their mean."""

    def __init__(self, flow: VectorField, expression: Expression) -> None:
        self._flow, self.expression, self.state_map = flow, expression, StateMap(expression)

    def gap(self, box: Interval, tolerance: Array, most_pieces: int) -> Interval:
        """Proves a range for the flow less the formula, for the states and inputs in ``box``.

        Raises if the flow, or the formula, may have no value there.
        """
        covering = self._covering(box, tolerance)
        while True:
            leaves = covering.leaves
            gaps = leaves.watched[:, 0]
            tolerance = np.maximum(tolerance, _OF_ATTAINED * abs(gaps).lo.max(axis=0))
            excess = np.minimum(gaps.magnitude / (tolerance + NONZERO), HUGE).max(axis=1)
            excess *= leaves.splittable.any(axis=1) & (leaves.doubt != OVERWORK) & (~leaves.driven | (excess == HUGE))
            chosen = np.argsort(-excess)[: min((excess > 1).sum(), max(most_pieces - len(leaves), 0), _LARGEST_ROUND)]
            if not len(chosen) or covering.work > _MOST_WORK:
                break
            times = int(
                np.clip(np.log2(min(_LEAST_ROUND, most_pieces) / len(chosen)), 1, min(1 + np.log2(excess.max()) / 2, 5))
            )
            covering.split(chosen, np.full(len(chosen), times))
        if not gaps.finite.all():
            raise covering.failure() or LimitError(
                "no Runge-Kutta formula for the flow is proved to be defined here. Use a smaller dt or a smaller set."
            )
        return gaps.hull_along(0)

    def _covering(self, box: Interval, tolerance: Array) -> Covering:
        flow, dim = self._flow, self._flow.dim
        given = dim + flow.inputs - flow.varying
        start = Zonotopes.of_boxes(box[None, :given])
        copies = np.vstack([np.eye(given), np.zeros((flow.varying, given)), np.eye(dim, given)])
        ends = Interval.join([box[:given], Interval(np.zeros(flow.varying)), box[:dim]])[None]
        lifted = Zonotopes(np.zeros(ends.lo.shape), copies[None], start.factors, ends).cells()
        field, difference = self._extended
        drives = Drives.of(Zonotopes.of_boxes(box[None, given:]))
        slight = np.pad(_LEG_SHARE * tolerance, (0, field.dim - dim), constant_values=HUGE)
        course = FlowCourse(field.rate, drives, 1, [_Difference(difference)], flow=field, slight=slight)
        return Covering(course, first_pieces(lifted), 0, None, Unhurried())

    @cached_property
    def _extended(self) -> tuple[VectorField, StateMap]:
        """A flow of the state, the held inputs, the means of the varying ones and the start; and the gap in those."""
        flow, dim = self._flow, self._flow.dim
        size, given = dim + flow.inputs, dim + flow.inputs - flow.varying
        names = [*self.expression.names, *(f"the first {name}" for name in self.expression.names[:dim])]
        builder = Builder([*names, *flow.rate.expression.names[dim:]])
        parameters = builder.inputs[len(names) :]
        rates = builder.inline(flow.rate.expression, [*builder.inputs[:dim], *parameters])
        rate = builder.finish([*rates, *[Affine()] * (given - dim), *parameters[flow.held :], *[Affine()] * dim])
        builder = Builder(names)
        states = builder.inputs
        sampler = builder.finish([*states, *builder.inline(flow.sampler.expression, states[:given])[dim:]])
        formula = builder.inline(self.expression, [*states[size:], *states[dim:size]])
        return VectorField(rate, sampler), StateMap(builder.finish([end - own for end, own in zip(states, formula)]))


def _builder(flow: VectorField) -> Builder:
    return Builder([*flow.sampler.expression.names, *flow.rate.expression.names[flow.dim + flow.held :]])


def _runge_kutta(flow: VectorField, order: int, parts: int) -> Formula:
    builder, given = _builder(flow), flow.dim + flow.inputs - flow.varying
    sampled = builder.inline(flow.sampler.expression, builder.inputs[:given])
    state, parameters = sampled[: flow.dim], [*sampled[flow.dim :], *builder.inputs[given:]]
    for _ in range(parts):
        slopes: list[list[Affine]] = []
        for row in _TABLEAUS[order]:
            weights = [ONE, *(Fraction(weight) / parts for weight in row)]
            point = [builder.compact(Affine.combine(zip(weights, forms))) for forms in zip(state, *slopes)]
            slopes.append(builder.inline(flow.rate.expression, [*point, *parameters]) if len(slopes) < order else [])
        state = point
    return Formula(flow, builder.finish(state, flow.rate.expression.scalar_output))


def _fitted(flow: VectorField, box: Interval, points: Array, ends: Array) -> Formula:
    """The affine function of least squares. Unlike the others, it is stable however stiff the flow is."""
    builder, widths = _builder(flow), np.where(box.width > _ROUNDING * box.magnitude + UNSCALABLE, box.width, np.inf)
    shares = np.vstack([(points - box.mid[:, None]) / widths[:, None], np.ones(points.shape[1])])
    solution = np.linalg.lstsq(shares.T, ends.T)[0].T
    slopes = solution[:, :-1] / widths
    rows = np.column_stack([slopes, solution[:, -1] - slopes @ box.mid])
    rows = np.where((np.abs(rows) > SLIGHT) & (np.abs(rows) < HUGE), rows, 0.0).tolist()
    forms = [Affine.combine(zip(map(Fraction, row), builder.inputs), Fraction(row[-1])) for row in rows]
    return Formula(flow, builder.finish(forms, flow.rate.expression.scalar_output))


class Formulas:
    """Ever closer and larger ones, for one flow."""

    def __init__(self, flow: VectorField) -> None:
        self._flow, self._made = flow, dict[tuple[int, int], Formula]()

    def on(self, box: Interval, most_nodes: int) -> Iterator[tuple[Formula, Array]]:
        """Each with its largest gap at some points of ``box``, under constant inputs. That is unproved."""
        flow, shares = self._flow, np.random.default_rng(0).uniform(-0.5, 1.5, (len(box.lo), _SAMPLES)).clip(0, 1)
        points = (box.lo[:, None] + shares * box.width[:, None]).clip(box.lo[:, None], box.hi[:, None])
        states, inputs = np.split(points, [flow.dim])
        ends = solutions(flow, states, inputs, np.ones(1), _SAMPLING_ERROR, _MOST_SAMPLING_STEPS)[0]
        known = np.isfinite(ends).all(axis=0)  # the proof will say what is wrong with the others
        points, ends = points[:, known], ends[:, known]
        for formula in itertools.chain([_fitted(flow, box, points, ends)], self._explicit(most_nodes)):
            yield (
                formula,
                np.nan_to_num(np.abs(formula.state_map.circuit(points) - ends), nan=np.inf).max(1, initial=0.0),
            )

    def _explicit(self, most_nodes: int) -> Iterator[Formula]:
        for order, parts in _ORDERS_AND_PARTS:
            if parts > 1 and order * parts * len(self._flow.rate.expression.operations) > most_nodes:
                return
            if (order, parts) not in self._made:
                self._made[order, parts] = _runge_kutta(self._flow, order, parts)
            yield self._made[order, parts]
