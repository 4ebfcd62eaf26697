"""Bounds on each state from the rate on a box and on its faces. They need no slope, so they hold at a root's edge."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.propagation.flows.legs.launch import Launch, Leg, Refusal
from pwa_reach.propagation.flows.vector_field import confined
from pwa_reach.propagation.start_pieces.evaluation import evaluate

_MOST_ENTRIES = 2_000_000  # slots times faces


def box_leg(launch: Launch, length: float) -> Leg | Refusal:
    """The state moves by the length times some mean of the rate on a box that confines it."""
    rate, dim = launch.field.rate.circuit, launch.field.dim
    box, found = confined(rate, launch.forms.range, length, launch.scale, launch.rates)
    if (launch.live & ~found).any():
        return Refusal(launch.live & ~found)
    motion, evaluation = rate.enclose(box)[0] * length, evaluate(rate, launch.forms, launch.basis, launch.driven)
    return Leg(launch.forms[:dim].plus(motion), box[:dim], (motion - motion) * 0.25, evaluation, 0.0)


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
