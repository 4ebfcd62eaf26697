"""Checking a step's trace against the user's function in the places that a set passes through."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.reading.checking.probes import spread_over
from pwa_reach.reading.transcript import Transcript

_BATCH = 64  # steps checked together, which shares NumPy's overhead among them


class Trail:
    def __init__(self, transcript: Transcript) -> None:
        self._transcript = transcript
        self._unchecked: list[Interval] = []

    def add(self, states: Interval, parameters: Interval) -> None:
        """Note a step, by the boxes (cells, coordinates) of its states and of its inputs and disturbances."""
        if len(states.lo) and self._transcript.cross_check is not None:
            box = Interval.join([states.hull_along(0), parameters.hull_along(0)])
            self._unchecked.append(box[None, : self._transcript.expression.n_inputs])
        if len(self._unchecked) >= _BATCH:
            self.check()

    def check(self) -> None:
        if self._unchecked:
            self._transcript.check(Interval.join(self._unchecked))
            self._unchecked = []

    def simulate(self, step: Circuit, start: Interval, parameters: Sequence[Interval]) -> None:
        """Check where sample trajectories go, for a caller that never has the sets along the way."""
        states, random = spread_over(start), np.random.default_rng(0)
        for boxes in parameters if self._transcript.cross_check is not None else ():
            self.add(Interval(states), boxes)
            whole = boxes.hull_along(0)
            drives = whole.lo + whole.width * random.random((len(states), len(whole.lo))).round()
            states = step(np.hstack([states, drives]).T).T
            states = states[(np.abs(states) <= MAX_MAGNITUDE).all(axis=1)]
            if not len(states):
                break
        self.check()
