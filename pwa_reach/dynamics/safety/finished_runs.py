"""Checking a finished run against an unsafe set: a proof from its sets, or a proved witness."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.safety.confirming import Entering, confirmed, failing
from pwa_reach.dynamics.safety.requirements import read_requirements
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.safety.witnesses import Candidate, WitnessSearch
from pwa_reach.dynamics.system import System
from pwa_reach.errors import LimitError
from pwa_reach.propagation.start_pieces.covering import Unhurried
from pwa_reach.reading.transcript import Variable
from pwa_reach.sets.public import Polytope, Set
from pwa_reach.solvers.polyhedra import Polyhedra

_GENERATIONS = 30  # later ones seldom find more
_MOST_PARTS = 64  # of the unsafe set, for the search to aim at


def check(sets: Sequence[Set], between: Sequence[Set] | None, system: System | None, unsafe: Set) -> Verdict:
    moments = sets if between is None else [*itertools.chain(*zip(sets, between)), sets[-1]]
    in_doubt = [moment for moment, states in enumerate(moments) if not are_apart(states, unsafe)]
    if not in_doubt:
        return Verdict("safe", assumptions=assumptions_of(*sets, unsafe))
    held, open_moments, stride = unsafe.representation, set(in_doubt), 1 if between is None else 2
    target = held.cells.explicit()[:_MOST_PARTS] if held.listable else Polyhedra.of_boxes(held.box[None])

    def depth(moment: int, states: Array) -> Array:
        return _depth(states, target) if moment in open_moments else np.full(len(states), np.inf)

    if system is not None:
        search = WitnessSearch(sets[0], system, -(-in_doubt[-1] // stride), depth, Unhurried())
        # A flow may pass through the set between the times that the search samples.
        suspects: Sequence[int | None] = [moment for moment in in_doubt if moment % stride] or [None]
        for found in (
            found
            for turn in range(_GENERATIONS // stride**2)
            for found in search.next_generation(None, suspects[turn % len(suspects)])
        ):
            if (verdict := _proved(system, sets[0], found, unsafe)) is not None:
                return verdict
    return Verdict("unknown", -(-in_doubt[0] // stride))


def _proved(system: System, start: Set, candidate: Candidate, unsafe: Set) -> Verdict | None:
    """A map needs no inequalities of the set. A flow steers its inner steps by them, where they are few enough."""
    if system.sampling is not None:
        with suppress(LimitError):
            (requirement,), _ = read_requirements({"avoid": (unsafe, range(0))}, Variable.of("x", start.dim), start)
            return confirmed(system, candidate, requirement, Unhurried())
    else:
        assert candidate.verdict.trajectory is not None
        if not unsafe.contains(candidate.verdict.trajectory[-1:])[0]:
            return None
    return failing(system, candidate, Entering(unsafe, range(candidate.moment, candidate.moment + 1)), Unhurried())


def are_apart(states: Set, unsafe: Set) -> bool:
    """Proves that they share no point. One side of a polytope often shows it, with no cells to pair."""
    few = isinstance(unsafe, Polytope) and len(unsafe.h) <= 2 * unsafe.dim
    if isinstance(unsafe, Polytope) and few and (-states.representation.supports(-unsafe.H) > unsafe.h).any():
        return True
    return states.intersect(unsafe).is_empty()


def _depth(points: Array, target: Polyhedra) -> Array:
    """How far each point is outside the target, by its worst inequality; at most 0 inside."""
    values = np.einsum("cmd,nd->ncm", target.rows, points)
    norms = np.maximum(np.linalg.norm(target.rows, axis=2), NONZERO)
    by_rows = (_outside(values, target.bounds) / norms).max(axis=2, initial=-np.inf)
    depth = np.maximum(by_rows, _outside(points[:, None], target.box).max(axis=2)).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(points).all(axis=1), depth, np.inf)


def _outside(values: Array, bounds: Interval) -> Array:
    return np.asarray(np.maximum(bounds.lo - values, values - bounds.hi))
