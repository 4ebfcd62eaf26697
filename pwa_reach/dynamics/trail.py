"""Checking a step's trace against the user's function in the places that a set passes through."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.sampled_flow import with_controls
from pwa_reach.dynamics.system import System
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.reading.checking.probes import spread_over
from pwa_reach.reading.transcript import Transcript


def check_along(transcripts: Sequence[Transcript], system: System, boxes: Interval) -> None:
    """``boxes`` (steps, dim) hold the states that each step reads, as its extension has them.

    A controller's transcript comes second.
    """
    if count := len(boxes.lo):
        states, times = boxes[:, : system.dim + len(system.unknowns.lo)], system.times(count)
        arguments = Interval.join([states, system.input_boxes(count)], 1)
        for controller in transcripts[1:]:
            controller.check(states, times)
            arguments = with_controls(controller, arguments, times)
        transcripts[0].check(arguments, times)


def sampled_boxes(system: System, start: Interval, steps: int) -> Interval:
    """Where sample trajectories are at the start and after each step, for a caller that never has those sets."""
    states, random, boxes = spread_over(start), np.random.default_rng(0), [start[None]]
    noise = Interval(np.zeros(0)) if system.disturbance is None else system.disturbance.representation.box
    inputs, course = system.input_boxes(steps), system.course(0)
    for step in range(steps):
        whole = Interval.join([inputs[step], noise])
        drives = whole.lo + whole.width * random.random((len(states), len(whole.lo))).round()
        states = course.visits(states.T, drives.T)[-1].T
        states = states[(np.abs(states) <= MAX_MAGNITUDE).all(axis=1)]
        if not len(states):
            break
        boxes.append(Interval(states).hull_along(0)[None])
    return Interval.join(boxes)
