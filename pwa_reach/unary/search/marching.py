"""The outer loop that both of the paper's searches share: step from breakpoint to breakpoint.

Many runs advance together as *lanes*, one per pair of a curve and a tolerance. All the curves of one call
are the same primitive, on domains of their own.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.unary.curve import Curve

LEAST_USE = 1e-3  # a straight curve uses no pieces at all, which would scale the next guess to zero


@dataclass(frozen=True)
class Placement:
    """``pieces`` counts the last piece as the fraction that it is, which makes it continuous."""

    tolerance: float
    knots: Array
    pieces: float


class Method(Protocol):
    def place(self, curves: Sequence[Curve], tolerances: Array, most: Array) -> list[Placement]:
        """Place knots in each lane. One that needs more than ``most`` pieces reports only an estimate."""


def march(
    curves: Sequence[Curve],
    tolerances: Array,
    most: Array,
    load: Callable[[Array, Array, Array], Array],
    step: Callable[[Array, Array], Array],
) -> list[Placement]:
    """``load(lanes, a, b)`` is about how many pieces ``[a, b]`` needs, and at most 1 just if one will do.

    ``step(lanes, a)`` is the breakpoint after ``a``.
    """
    start, end = np.array([(curve.lo, curve.hi) for curve in curves]).T
    position, pieces = start.copy(), np.zeros(len(curves))
    history = [position.copy()]
    lanes = np.arange(len(curves))
    while len(lanes):
        rest = load(lanes, position[lanes], end[lanes])
        pieces[lanes] += np.fmin(rest, 1.0)
        lanes = lanes[~(rest <= 1)]
        over = len(history) >= most[lanes]
        pieces[lanes[over]] += np.fmin(rest[~(rest <= 1)][over], 3 * len(history))
        lanes = lanes[~over]
        if len(lanes):
            # Where rounding leaves no room, moving one float keeps the march finite; the proof will object.
            position[lanes] = np.fmax(step(lanes, position[lanes]), np.nextafter(position[lanes], np.inf))
            history.append(position.copy())
    knots = np.minimum(np.array([*history, end]), end).T
    return [Placement(float(t), np.unique(row), float(n)) for t, row, n in zip(tolerances, knots, pieces)]
