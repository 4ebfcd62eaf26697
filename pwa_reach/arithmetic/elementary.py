"""Proved values and ranges of elementary functions, through Arb.

Arb's balls hold the true value at any working precision. That is global, so it is set only while they are computed.
Balls are loose on wide intervals: functions are evaluated at end points only.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from flint import arb, ctx

from pwa_reach.arithmetic.intervals import Array, Interval, down, up

Image = Callable[[Interval], Interval]

PI = Interval(np.pi, up(np.pi))
_PER_TURN = Interval(down(down(0.5 / np.pi)), up(0.5 / np.pi))
_BITS = 53  # Arb's default, so that no result depends on the user's setting
_TURN = threading.RLock()  # or one thread would take another's precision for the user's, and put that back

if hasattr(os, "register_at_fork"):  # a child has no other thread to release it
    os.register_at_fork(before=_TURN.acquire, after_in_parent=_TURN.release, after_in_child=_TURN.release)


def at_points(function: Callable[[Any], Any], points: Array) -> Interval:
    """Enclose ``function`` at each float. Exact values stay exact; failures give the whole line."""
    distinct, index = np.unique(points, return_inverse=True)
    with _TURN:
        theirs = ctx.prec
        try:
            ctx.prec = _BITS
            balls = [function(arb(point)) for point in distinct.tolist()]
            mid = np.array([float(ball) for ball in balls])
            radius = np.array([float(ball.rad()) for ball in balls])
        finally:
            ctx.prec = theirs
    # The conversions round too, by one spacing at most. An overflowed centre is beyond the last float.
    values = Interval(down(mid), up(mid)).widen(up(up(radius)))
    for exact in np.flatnonzero(radius == 0):
        if np.isfinite(mid[exact]) and balls[exact] == arb(mid[exact]):
            values[exact] = Interval(mid[exact])
    return values[index.reshape(points.shape)]


def _at_ends(function: Callable[[Any], Any], t: Interval) -> Interval:
    return at_points(function, np.stack([t.lo, t.hi])).hull_along(0)


def monotone(function: Callable[[Any], Any], least: float = -np.inf, most: float = np.inf) -> Image:
    """The image of a monotone function with values in ``[least, most]``."""
    return lambda t: _at_ends(function, t).clip(least, most)


def wave(function: Callable[[Any], Any], peak: float) -> Image:
    """The image of a sinusoid whose maximum is at ``peak`` turns."""

    def image(t: Interval) -> Interval:
        ends = _at_ends(function, t).clip(-1.0, 1.0)
        crest = t * _PER_TURN - peak
        trough = crest - 0.5
        wide = t.lo < t.hi
        return Interval(
            np.where(wide & (np.ceil(trough.lo) <= trough.hi), -1.0, ends.lo),
            np.where(wide & (np.ceil(crest.lo) <= crest.hi), 1.0, ends.hi),
        )

    return image
