"""Proved inequalities on a history's state, in directions that suit its shape."""

from __future__ import annotations

import itertools

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.propagation.history.extremes import Search
from pwa_reach.propagation.history.record import History

_FLAT = 1e-9  # of the box: a thinner side has no slant worth following
_FAN = np.array([1, 3, 5, 7, 2, 6]) * (np.pi / 8)  # across the axes of a plane; the last two are its diagonals


def outlined(history: History, generators: Array, most: int, planes: int = 0) -> tuple[Array, Interval]:
    """Up to ``most`` rows on the state and their bounds, along and between the principal axes of ``generators``.

    That many ``planes`` of two coordinates get further rows, as pictures show those.
    """
    search, state = Search(history), history.index(history.state)
    radius = search.program.radius[state]
    wide = radius > UNSCALABLE
    inverse, dim = np.where(wide, 1 / radius, 0.0), int(wide.sum())
    if dim < 2 or not np.isfinite(generators).all():
        return np.zeros((0, len(state))), Interval(np.zeros(0))
    shape = (generators * inverse[:, None])[wide]

    def spans(directions: Array) -> tuple[Array, Interval]:
        rows = np.zeros((len(directions), len(state)))
        rows[:, wide] = directions / np.abs(directions).sum(axis=1, keepdims=True)
        rows *= inverse
        return rows, search.spans(np.broadcast_to(state, rows.shape), rows)

    axes = np.linalg.svd(shape, full_matrices=False)[0].T[::-1][:most]  # the thinnest first
    rows, bounds = spans(axes)
    frame = (rows * radius)[:, wide] / (bounds.width[:, None].clip(0, 2) + _FLAT)
    pairs = sorted(itertools.combinations(range(len(frame)), 2), key=lambda pair: pair[1] - pair[0])
    directions = [frame[i] + sign * frame[j] for i, j in pairs for sign in (1, -1)][: most - len(frame)]
    for rank, plane in enumerate(itertools.islice(itertools.combinations(range(dim), 2), planes)):
        flat_axes, sizes = np.linalg.svd(shape[list(plane)], full_matrices=False)[:2]
        for angle in [0.0, np.pi / 2, *(_FAN if rank == 0 else _FAN[-2:])]:
            directions.append(np.zeros(dim))
            directions[-1][list(plane)] = flat_axes @ ([np.cos(angle), np.sin(angle)] / (sizes + _FLAT))
    if not directions:
        return rows, bounds
    more_rows, more_bounds = spans(np.array(directions))
    return np.vstack([rows, more_rows]), Interval.join([bounds, more_bounds])
