"""A search for the polyline through a survey's table, in one stretch from each of its pins to the next."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.unary.curve import Pieces
from pwa_reach.unary.search.gates import corners_through
from pwa_reach.unary.search.survey import Survey

_FUNNEL = 8  # a tube closes on a pin within this part of a piece, which a piece of full length never touches
_TANGENT = 5  # a tangent leaves a chord by four times the bend between them; one more to be safe
_CROWDING = 1e-3  # of the next cell: a gate this near a pin would only add rounding


def polyline_within(survey: Survey, radius: Array, lift: float = 0.0) -> Pieces:
    """The fewest pieces within ``radius`` of the table raised by ``lift`` radii, with a breakpoint at each pin."""
    t, bends, pins = survey.t, np.pad(survey.bends, 1), survey.pins
    above, below = np.maximum(bends[:-1], bends[1:]), -np.minimum(bends[:-1], bends[1:])
    places, kept = np.searchsorted(t, pins.knots), np.ones(len(t), dtype=bool)
    if len(places):
        radius = radius * _funnel(survey, radius, places)
        kept, beside = _gates_beside(t, places)
        above[beside] *= _TANGENT
        below[beside] *= _TANGENT
    # The curve leaves its chords between the points; give up that much of the tube.
    centre = survey.values + lift * radius
    floor = centre - radius + np.clip(above, 0.0, 0.9 * radius)
    ceiling = centre + radius - np.clip(below, 0.0, 0.9 * radius)
    floor[places] = ceiling[places] = pins.values
    stretches = []
    for first, last in pairwise(sorted({0, *places.tolist(), len(t) - 1})):
        gates = first + np.flatnonzero(kept[first : last + 1])
        knots, values = np.array(corners_through(t[gates], floor[gates], ceiling[gates])).T
        inner = (knots > np.maximum.accumulate(np.append(t[first], knots[:-1]))) & (knots < t[last])
        inner[[0, -1]] = first == 0, True
        stretches.append(np.array([knots[inner], values[inner]]))
    knots, values = np.hstack(stretches)
    values[np.searchsorted(knots, pins.knots)] = pins.values
    return survey.curve.checked(knots, values)


def _funnel(survey: Survey, radius: Array, places: Array) -> Array:
    """Narrow the tube towards each pin, or the piece that ends there could be short and steep."""
    t, places = survey.t, places[radius[places] > survey.noise[places.clip(0, len(survey.noise) - 1)]]
    pieces = survey.mass / np.sqrt(radius[:-1] + radius[1:]) + np.diff(t) / (t[-1] - t[0])
    position = np.append(0.0, np.cumsum(pieces))
    pinned = np.concatenate([[-np.inf], position[places], [np.inf]])
    after = np.searchsorted(pinned, position)
    return np.asarray(np.minimum(_FUNNEL * np.minimum(pinned[after] - position, position - pinned[after - 1]), 1.0))


def _gates_beside(t: Array, places: Array) -> tuple[Array, Array]:
    """Which gates to keep, and the kept ones next to a pin."""
    kept = np.ones(len(t), dtype=bool)
    for step in (-1, 1):
        near, far = (np.clip(places + steps, 0, len(t) - 1) for steps in (step, 2 * step))
        kept[near[np.abs(t[near] - t[places]) < _CROWDING * np.abs(t[far] - t[near])]] = False
    kept[places] = True
    gates = np.flatnonzero(kept)
    return kept, gates[np.clip(np.searchsorted(gates, places) + np.array([[-1], [1]]), 0, len(gates) - 1)].ravel()
