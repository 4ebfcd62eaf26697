"""The part of a set that a function may map into a target: a measurement update, or a backward set."""

from __future__ import annotations

import numpy as np

from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.case_split import by_cases, shares
from pwa_reach.propagation.cell_pairs import CellBatch, CellPairs, join_batches
from pwa_reach.propagation.merging import merged
from pwa_reach.propagation.refinement import CircuitFitter, Fitter, Target, refine
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.propagation.workers import Workers
from pwa_reach.solvers.polyhedra import Polyhedra


def invert(
    function: StateMap | Fitter, states: CellBatch, parameters: Zonotopes, target: Polyhedra, budget: Budget, most: int
) -> tuple[CellBatch, bool]:
    """The states for which some parameter may give a value in ``target``, in at most ``most`` cells.

    Also says whether any cell was kept only because the function could not be enclosed on it.
    """
    pairs = CellPairs.pair(states, parameters, len(target))
    if not len(pairs):
        return states[:0], False
    size = target.n_variables
    target = target.with_rows(np.broadcast_to(np.eye(size), (len(target), size, size)), target.box)
    goal = Target(target.rows, target.bounds, budget.inversion_tolerance)
    jobs: list[tuple[Fitter, CellPairs, int]]
    if isinstance(function, StateMap):
        parts = by_cases(function, pairs, budget)
        jobs = [(CircuitFitter(case.circuit), own, share) for (case, own), share in zip(parts, shares(parts, most))]
    else:
        jobs = [(function, pairs, most)]
    results = [refine(fitter, own, goal, share, Workers(1024), budget.merges_well) for fitter, own, share in jobs]
    kept = join_batches([own.states for own, _ in results if len(own)] or [states[:0]])
    return merged(kept, budget, most), not all(graph.known.all() for _, graph in results)
