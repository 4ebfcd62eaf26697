"""Checking a finished run against an unsafe set: a proof from its sets, or a witness from simulation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.safety.witnesses import WitnessSearch
from pwa_reach.dynamics.system import System
from pwa_reach.sets.public import Polytope, Set
from pwa_reach.solvers.polyhedra import Polyhedra

_GENERATIONS = 30  # later ones seldom find more
_MOST_PARTS = 64  # of the unsafe set, for the search to aim at


def check(sets: Sequence[Set], system: System | None, unsafe: Set) -> Verdict:
    in_doubt = [step for step, states in enumerate(sets) if not are_apart(states, unsafe)]
    if not in_doubt:
        return Verdict("safe", assumptions=assumptions_of(*sets, unsafe))
    held, open_steps = unsafe.representation, set(in_doubt)
    target = held.cells.explicit()[:_MOST_PARTS] if held.listable else Polyhedra.of_boxes(held.box[None])

    def depth(step: int, states: Array) -> Array:
        return _depth(states, target) if step in open_steps else np.full(len(states), np.inf)

    if system is not None:
        search = WitnessSearch(sets[0], system, in_doubt[-1], depth)
        for found in (found for _ in range(_GENERATIONS) for found in search.next_generation()):
            if found.trajectory is not None and unsafe.contains(found.trajectory[-1:])[0]:
                return found
    return Verdict("unknown", in_doubt[0])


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
