"""Angles that count modulo 2 pi."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.elementary import PI
from pwa_reach.arithmetic.intervals import Interval

_TURN = Interval(2 * PI.lo, 2 * PI.hi)


def turns_between(angles: Interval, span: Interval) -> Interval:
    """Proves that ``angles + 2 pi k`` misses ``span`` for every whole ``k`` outside the result."""
    turns = (span - angles) / _TURN
    return Interval(np.ceil(turns.lo), np.floor(turns.hi))


def turned(angles: Interval, turns: Interval) -> Interval:
    return angles + turns * _TURN


def hull_of_turns(angles: Interval, span: Interval) -> Interval:
    """Holds every number in ``span`` that lies in ``angles`` modulo 2 pi; reversed if there is none."""
    turns = turns_between(angles, span)
    return turned(angles, turns).where(~turns.empty, Interval(np.inf, -np.inf))
