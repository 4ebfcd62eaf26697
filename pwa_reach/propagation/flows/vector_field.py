"""A rate with its sampling, arranged for integration, and boxes that its solutions cannot leave for a while."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, up
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.propagation.flows.series import Series
from pwa_reach.propagation.state_map import BLOWN_UP, StateMap

_MOST_TRIALS = 8  # of a box, each from the last one's image
_INFLATION = 0.2  # of the motion, on each side
_PADDING = 1e-13  # of a state's scale, so that one that starts at rest has room to be pushed


@dataclass(frozen=True)
class Sampling:
    """How a rate makes a step: ``controller(x)`` is held for each ``dt``, and with ``hold`` so are the inputs."""

    dt: float
    hold: bool = False
    controller: Expression | None = None


class VectorField:
    """``rate`` is the change in one step. It reads the state, then ``held`` values, then ``varying`` inputs.

    ``sampler`` gives the state and the held values, from the state and the inputs that are held.
    """

    def __init__(self, rate: Expression, sampler: Expression) -> None:
        self.rate, self.sampler, self.series = StateMap(rate), StateMap(sampler), Series(rate)
        self.dim = len(rate.outputs)
        self.held, self.varying = len(sampler.outputs) - self.dim, rate.n_inputs - len(sampler.outputs)
        self.inputs = sampler.n_inputs - self.dim + self.varying

    @staticmethod
    def of(rate: Expression, sampling: Sampling, inputs: int) -> VectorField:
        """For ``rate(x, u)`` in the user's time, where ``u`` is the controller's value plus so many ``inputs``."""
        dim, controller = len(rate.outputs), sampling.controller
        size, varying = rate.n_inputs - dim, 0 if sampling.hold else inputs
        added = [f"the added {name}" for name in rate.names[dim:]] if varying and controller is not None else []
        builder = Builder([*rate.names, *added])
        controls = [sum(builder.inputs[dim + index :: size], Affine()) for index in range(size)]
        change = builder.inline(rate, [*builder.inputs[:dim], *controls])
        scaled = builder.finish([form.scaled(Fraction(sampling.dt)) for form in change], rate.scalar_output)

        builder = Builder(rate.names[: dim + inputs - varying])
        states, held = builder.inputs[:dim], builder.inputs[dim:]
        if controller is not None:
            held = [own + extra for own, extra in zip(builder.inline(controller, states), held or [Affine()] * size)]
        return VectorField(scaled, builder.finish([*states, *held]))


def confined(rate: Circuit, start: Interval, length: float, scale: Array, guess: Interval) -> tuple[Interval, Array]:
    """Proves boxes that no solution leaves within ``length``, and says for which pieces there is one.

    ``start`` (inputs, pieces) holds the states, and then the parameters at every instant. While a solution stays in a
    box it is in the start plus ``[0, length]`` times the rate there. If that lies strictly inside, it never gets out.
    ``guess`` is about the rate.
    """
    dim = len(scale)
    states, parameters = start[:dim], start[dim:]
    motion, found = _motion(guess, length), np.zeros(scale.shape[1], dtype=bool)
    trial, best = _inflated(states, motion, scale), states
    for _ in range(_MOST_TRIALS):
        motion = _motion(rate.enclose(Interval.join([trial, parameters]))[0][:dim], length)
        image = states + motion
        image = Interval(np.where(motion.lo < 0, image.lo, states.lo), np.where(motion.hi > 0, image.hi, states.hi))
        inside = (image.lo > trial.lo) & (image.hi < trial.hi) & (image.magnitude <= BLOWN_UP)
        best, found = best.where(found, image), found | inside.all(axis=0)
        if (found | ~(image.magnitude <= BLOWN_UP).all(axis=0)).all():
            break
        trial = trial.where(inside | ~image.finite, _inflated(states, motion, scale).hull(trial))
    return Interval.join([best.where(found, states), parameters]), found


def _motion(rates: Interval, length: float) -> Interval:
    """With exact zeros, so that a set that starts on a boundary and moves inward stays within it."""
    return Interval(
        np.where(rates.lo < 0, down(rates.lo * length), 0.0), np.where(rates.hi > 0, up(rates.hi * length), 0.0)
    )


def _inflated(states: Interval, motion: Interval, scale: Array) -> Interval:
    motion = motion.where(motion.finite, Interval(0.0))
    return (states + motion).widen(_INFLATION * motion.width + _PADDING * scale + UNSCALABLE)
