"""Unknown constants and the time as further states, so that the engines see a system that has neither."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Interval, frozen
from pwa_reach.dynamics.system import System
from pwa_reach.expressions.operations import Expression
from pwa_reach.propagation.flows.clocks import autonomous, of_clock
from pwa_reach.sets.derived import product
from pwa_reach.sets.public import Box, Set
from pwa_reach.sets.stored import AxisBox


@dataclass(frozen=True)
class Extension:
    """The state of ``system`` is that of ``stated``, then its unknown constants, and then maybe the clock.

    A map gets the number of its step as a known input, which is exact and adds no dimension. So it has a clock only
    for a requirement that reads the time.
    """

    stated: System
    system: System

    @staticmethod
    def of(stated: System, steps: int, needs_clock: bool = False) -> Extension:
        has_clock = needs_clock or (stated.timed and stated.sampling is not None)
        if not (has_clock or stated.timed or len(stated.unknowns.lo)):
            return Extension(stated, stated)
        size = stated.dim + len(stated.unknowns.lo)
        f, sampling = autonomous(stated.f, stated.sampling, size, stated.timed, has_clock)
        inputs, known = stated.inputs, stated.known
        if stated.timed and sampling is None:
            inputs = tuple(beside(source, _zeros(1)) for source in inputs) or (Box.of(_zeros(1)),)
            known = np.zeros((steps, stated.n_inputs)) if known is None else known[:steps]
            known = np.column_stack([known, np.arange(len(known))])
        noise = None if stated.disturbance is None else beside(stated.disturbance, _zeros(len(f.outputs) - stated.dim))
        return Extension(stated, System(f, inputs, known, noise, sampling, clock=size if has_clock else None))

    def widened(self, states: Set, first: float = 0, last: float = 0) -> Set:
        """With every value of the constants, and a clock between these steps."""
        clock = Interval(np.array([first], dtype=float), np.array([last], dtype=float))
        return beside(states, Interval.join([self.stated.unknowns, clock[: self.system.clock is not None]]))

    def narrowed(self, states: Set) -> Set:
        """The user's own states."""
        return states if states.dim == self.stated.dim else states.project(slice(self.stated.dim))

    def of_states(self, function: Expression) -> Expression:
        """A function of the user's states, the constants and maybe the time, as one of the engine's states."""
        size = self.stated.dim + len(self.stated.unknowns.lo)
        return of_clock(function, size, self.system.clock is not None, self.stated.dt)


def beside(source: Set, box: Interval) -> Set:
    """The product of a set and a box."""
    if not len(box.lo):
        return source
    held, names = source.representation, (*source.names, *[None] * len(box.lo))
    if isinstance(held, AxisBox) and not held.covered:
        return Box.of(Interval.join([held.box, box]).rearranged(frozen), names)
    whole = Interval.join([held.cells.boxes.hull_along(0), box])
    return Set(
        product([(held, np.arange(source.dim)), (AxisBox(box), np.arange(source.dim, len(names)))], whole), names
    )


def _zeros(count: int) -> Interval:
    return Interval(np.zeros(count))
