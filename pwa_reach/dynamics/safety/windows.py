"""When a requirement counts: reading ``during=`` and ``during_time=``."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import numpy as np

from pwa_reach.arguments import as_count, as_floats
from pwa_reach.dynamics.stating.mixups import warn_of_seconds
from pwa_reach.errors import InputError
from pwa_reach.limits import MAX_STEPS
from pwa_reach.propagation.start_pieces.following import Window

_ROUNDING = 1e-15  # of a time: 0.3 is meant to be the third step of 0.1


def read_window(during: Any, during_time: Any, steps: int, dt: float | None) -> Window:
    """``dt`` is that of a flow."""
    if during_time is not None:
        if during is not None:
            raise InputError("give during= in steps or during_time= in time, not both.")
        if dt is None:
            raise InputError("during_time is for a flow, and f is a map. Count its steps, with during=(first, last).")
        return _in_time(during_time, steps, Fraction(dt))
    if during is None:
        return Window(Fraction(0), Fraction(steps))
    if not isinstance(during, list | tuple | np.ndarray) or len(during) != 2:
        raise InputError(f"during must be a pair of steps, (first, last), both included; got {during!r}.")
    remedy = "Count steps, not time" if dt is None else "It counts steps; for a window in time, use during_time="
    if dt is not None and any(isinstance(end, float | np.floating) and end % 1 for end in during):
        raise InputError(f"each end of during must be a whole number; got {during!r}. {remedy}.")
    first, last = (as_count(end, "each end of during", 0, MAX_STEPS) for end in during)
    if not first <= last <= steps:
        raise InputError(f"during=({first}, {last}) must be in order and within the {steps} step(s). {remedy}.")
    warn_of_seconds(during, f"during=({first}, {last})", dt, "For a window in time, use during_time=")
    return Window(Fraction(first), Fraction(last))


def _in_time(given: Any, steps: int, dt: Fraction) -> Window:
    ends = as_floats(given, "during_time", "a pair of times, (first, last)")
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] or ends[0] == math.inf:
        raise InputError(f"during_time must be a pair of times in order, (first, last), from 0 on; got {given!r}.")
    first, last = (Fraction(steps) if end == math.inf else _in_steps(Fraction(end) / dt) for end in ends.tolist())
    if max(first, last) > steps:
        raise InputError(
            f"during_time={tuple(ends.tolist())} goes past the end of the run, at {float(steps * dt):g}. "
            f"Take at least {math.ceil(max(first, last))} steps."
        )
    return Window(first, last)


def _in_steps(count: Fraction) -> Fraction:
    return Fraction(round(count)) if abs(count - round(count)) <= Fraction(_ROUNDING) * count else count
