"""A prediction along a flow: a Runge-Kutta formula, with its proved gap added to the noise."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, float_above, float_below
from pwa_reach.dynamics.estimation.motion import Dynamics, Motion, Uncertainty
from pwa_reach.dynamics.sampled_flow import FlowReading
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.propagation.flows.clocks import autonomous
from pwa_reach.propagation.flows.runge_kutta import Formula, Formulas
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField
from pwa_reach.sets.public import Box, Set
from pwa_reach.sets.stored import CellUnion

# The gap that is of no concern, as a share of the noise's width, of the estimate's, and of its size.
_OF_NOISE, _OF_WIDTH, _OF_SIZE = 0.01, 1e-4, 1e-7
_SAMPLED_SHARE = 0.5  # of that, for the gap as sampled
_MOST_NODES = 400  # of a formula, which every step of a history holds
_MOST_PIECES = 64  # to prove it on
_LONGEST_USE = 16  # predictions, before a cheaper formula is looked for


class FlowDynamics:
    """A flow that reads the time has a clock as its last state, which each prediction then replaces by its value."""

    def __init__(self, reading: FlowReading) -> None:
        self.reading, scope = reading, reading.rate.scope
        self._rate = reading.expression
        self._sampling: Sampling | None = reading.sampling
        if scope.unknowns or reading.timed:
            size = len(scope.states) + len(scope.unknowns)
            self._rate, self._sampling = autonomous(self._rate, self._sampling, size, reading.timed, reading.timed)
        self._formulas: dict[bool, Formulas] = {}  # by whether the inputs are held
        self._last: tuple[bool, Formula, Dynamics] | None = None
        self._uses, self._gap = 0, np.zeros(1)  # since it was chosen, and its gap then

    def motion(self, states: Interval, inputs: Set | None, noise: Uncertainty | None, time: Fraction) -> Motion:
        dim, steps = len(states.lo), time / Fraction(self.reading.flow.dt)
        clock = Interval(np.array([float_below(steps)]), np.array([float_above(steps)]))[: self.reading.timed]
        box = Interval.join([states, clock, *([] if inputs is None else [inputs.representation.box])])
        held = self.reading.sampling.hold or inputs is None or not inputs.representation.box.width.any()
        tolerance = np.maximum(_OF_WIDTH * states.width, _OF_SIZE * states.magnitude.max(initial=0.0))
        if noise is not None:
            tolerance = np.maximum(tolerance, _OF_NOISE * noise.source.representation.box.width)
        gap, tolerance = None, np.pad(tolerance, (0, len(clock.lo)), constant_values=1.0)
        if self._last is not None and self._last[0] == held and self._uses < _LONGEST_USE:
            gap = self._last[1].gap(box, tolerance, _MOST_PIECES)
        if gap is None or (gap.magnitude > 2 * np.maximum(tolerance, self._gap)).any():
            formula, self._uses = self._chosen(held, box, tolerance), 0
            if self._last is None or self._last[1] is not formula:
                self._last, gap = (held, formula, Dynamics(formula.expression)), None
            gap = formula.gap(box, tolerance, _MOST_PIECES) if gap is None else gap
            self._gap = gap.magnitude
        assert self._last is not None
        dynamics, self._uses = self._last[2], self._uses + 1
        if self.reading.timed:
            dynamics, gap = Dynamics(_with_clock_at(dynamics.expression, dim, steps)), gap[:dim]
        if inputs is not None and not held:  # the mean of an input may lie anywhere between its values
            inputs = Box.of(inputs.representation.box)
        return Motion(dynamics, None if inputs is None else Uncertainty(inputs), Uncertainty(_widened(noise, gap)))

    def _chosen(self, held: bool, box: Interval, tolerance: Array) -> Formula:
        """The first that is close enough, or else the closest."""
        if held not in self._formulas:
            assert self._sampling is not None
            rate, sampling = self._rate, replace(self._sampling, hold=held)
            self._formulas[held] = Formulas(VectorField.of(rate, sampling, len(box.lo) - len(rate.outputs)))
        tried = []
        for formula, gap in self._formulas[held].on(box, _MOST_NODES):
            if (gap <= _SAMPLED_SHARE * tolerance).all():
                return formula
            tried.append((float(np.nan_to_num(gap / tolerance).max()), formula))
        return min(tried, key=lambda entry: entry[0])[1]


def _with_clock_at(formula: Expression, dim: int, steps: Fraction) -> Expression:
    builder = Builder([*formula.names[:dim], *formula.names[dim + 1 :]])
    arguments = [*builder.inputs[:dim], Affine(constant=steps), *builder.inputs[dim:]]
    return builder.finish(builder.inline(formula, arguments)[:dim])


def _widened(noise: Uncertainty | None, gap: Interval) -> Set:
    if noise is None or isinstance(noise.source, Box):
        return Box.of(gap if noise is None else noise.source.representation.box + gap)
    parts = noise.parts
    axes = np.broadcast_to(np.eye(parts.dim), (len(parts), parts.dim, parts.dim))
    return Set(CellUnion(parts.mapped(axes, gap, parts.generators[..., :0], parts.box + gap).cells()))
