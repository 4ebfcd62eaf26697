"""What an inner step starts from, and what it proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.propagation.flows.vector_field import VectorField
from pwa_reach.propagation.start_pieces.basis import Basis
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms

_SLOW_TURN = 1 / 32  # a step times the fastest rate of change


@dataclass(frozen=True)
class Launch:
    """``forms`` are the rate's inputs. The symbols ``varying`` may change at every instant; the others stay put."""

    field: VectorField
    forms: Forms
    basis: Basis
    driven: int
    varying: slice
    # The rest only steers. The arrays have the shape (states, pieces).
    live: Array  # (pieces,)
    rates: Interval  # on the start's boxes
    scale: Array
    tolerance: Array  # for the error of one inner step
    floor: Array  # the part of it that a point gets
    brief: float  # a step of this length is short beside the whole run
    hasty: bool = False  # whether to give up the pieces that hold up the others
    waste: float = 0.01  # the share of their effect that varying inputs may cost besides


@dataclass(frozen=True)
class Leg:
    """Holds every solution: in ``end`` at the end, and before that in ``box``, and within ``bulge`` of its own chord.

    The symbols of ``end`` go on from those of the start. Those that were varying now stand for their means.
    """

    end: Forms
    box: Interval
    bulge: Interval
    evaluation: Evaluation  # to choose the variables to split by
    strain: float  # its error over the tolerance, at worst


@dataclass(frozen=True)
class Refusal:
    """No leg. ``unproved`` pieces have no enclosure at this length; if there is none, the error was too large."""

    unproved: Array
    endless: bool = False  # whether it was infinite


def is_brief(launch: Launch, growth: Array, length: float) -> bool:
    """Whether varying inputs cost no more than about 1% of their effect. ``growth`` is the slopes' size in the step."""
    most = growth[launch.live].max(axis=0)
    return bool(length <= launch.brief and np.isfinite(most).all() and abs(np.linalg.eigvals(most)).max() <= _SLOW_TURN)
