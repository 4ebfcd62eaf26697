"""Bounds on each state from the rate on the faces of a box. They need no slope, so they hold on at a root's edge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.propagation.flows.legs.launch import Launch, Leg

_MOST_ENTRIES = 2_000_000  # slots times faces


def bounded_by_faces(launch: Launch, leg: Leg, length: float) -> Leg:
    """Let ``m`` bound a state's rate on the slab that its upper face can sweep. It ends below that face plus
    ``length m``: a solution that is in the slab throughout does, and one that enters it from below has more to climb.
    """
    circuit, dim, start = launch.field.rate.circuit, launch.field.dim, launch.forms.range
    if circuit.n_slots * 2 * launch.scale.size > _MOST_ENTRIES:
        return leg
    box, own = Interval.join([leg.box, start[dim:]]), np.arange(dim)
    motion = circuit.enclose(box)[0] * Interval(0.0, length)
    faces = Interval(np.stack([start.lo[:dim], start.hi[:dim]], 1))  # (states, sides, pieces)
    slabs = box[:, None, None].rearranged(lambda ends: np.tile(ends, (1, dim, 2, 1)))
    slabs[own, own] = (faces + motion[:, None]).clip(leg.box.lo[:, None], leg.box.hi[:, None])
    ends = faces + circuit.enclose(slabs)[0][own, own] * length
    return replace(leg, end=replace(leg.end, range=leg.end.range.meet(Interval(ends.lo[:, 0], ends.hi[:, 1]))))
