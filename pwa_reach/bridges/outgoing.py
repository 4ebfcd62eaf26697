"""What may be handed to a bridge as the set ``S``."""

from __future__ import annotations

from typing import Any

from pwa_reach.approximation.result import Approximation
from pwa_reach.dynamics.run import Run
from pwa_reach.errors import InputError
from pwa_reach.sets.public import Set, as_set


def as_outgoing(value: Any, *, bounded: bool = False) -> Set:
    """Any set or box; an approximation stands for its graph set."""
    if isinstance(value, Run):
        raise InputError("S must be one set, and a run has one for each step. Pick a step, as in run[-1].")
    return value.graph() if isinstance(value, Approximation) else as_set(value, "S", bounded=bounded)
