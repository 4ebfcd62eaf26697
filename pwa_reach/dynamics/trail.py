"""Checking a step's trace against the user's function in the places that a set passes through."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.system import System
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.reading.checking.probes import spread_over
from pwa_reach.reading.transcript import Transcript


def check_along(transcript: Transcript, system: System, boxes: Interval) -> None:
    """``boxes`` (steps, dim) hold the states that the steps start from."""
    count = len(boxes.lo)
    if count and transcript.cross_check is not None:
        inputs = system.input_boxes(count)[:, : transcript.expression.n_inputs - system.dim]
        transcript.check(Interval.join([boxes, inputs], 1))


def sampled_boxes(system: System, start: Interval, steps: int) -> Interval:
    """Where sample trajectories go, for a caller that never has the sets along the way."""
    states, random, boxes = spread_over(start), np.random.default_rng(0), [start[None][:0]]
    noise = Interval(np.zeros(0)) if system.disturbance is None else system.disturbance.representation.box
    inputs = system.input_boxes(steps)
    for step in range(steps):
        boxes.append(Interval(states).hull_along(0)[None])
        whole = Interval.join([inputs[step], noise])
        drives = whole.lo + whole.width * random.random((len(states), len(whole.lo))).round()
        states = system.state_map.circuit(np.hstack([states, drives]).T).T
        states = states[(np.abs(states) <= MAX_MAGNITUDE).all(axis=1)]
        if not len(states):
            break
    return Interval.join(boxes)
