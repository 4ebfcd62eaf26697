"""Sharing cells out among the cases of a function with jumps, so that each is mapped by a continuous one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.expressions.switches.jumps import Stretch
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellPairs
from pwa_reach.propagation.local_graph import LocalGraph
from pwa_reach.propagation.refinement import CircuitFitter, Target, refine
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.propagation.workers import Workers

_MOST_CASES = 64  # in one step; a jump that would make more gets a band as high as itself
_SHARED = 0.1  # of a border's span: where both the state and the parameters make more, the parameters are sliced
_SLICES = 8


def by_cases(state_map: StateMap, pairs: CellPairs, budget: Budget) -> list[tuple[StateMap, CellPairs]]:
    """Proves that each point of ``pairs`` is in some part whose function equals ``state_map`` at that point.

    Parts overlap at their borders, so a cell on a jump has both images, and nothing between them.
    """
    pending, done = [(state_map, pairs)], list[tuple[StateMap, CellPairs]]()
    while pending:
        node, pairs = pending.pop(0)
        if not node.circuit.branches:
            done.append((node, pairs))
            continue
        graph = CircuitFitter(node.switch).fit(pairs, pairs.box.hull_along(0).width)
        clear = graph.known & (graph.doubt < 0)
        span = graph.range[clear, 0].hull_along(0)
        room = _MOST_CASES - len(done) - len(pending)
        branches = node.case.branches(float(span.lo), float(span.hi), room) if clear.any() else None
        if branches is None or not clear.all():
            done.append((node, pairs if branches is None else pairs[~clear]))
        for stretch, case in branches or []:
            if len(part := _within(stretch, node, pairs[clear], graph[clear], budget)):
                pending.append((state_map.in_case(case), part))
    return done


def shares(parts: list[tuple[StateMap, CellPairs]], most: int) -> list[int]:
    """How many cells each part may be cut into."""
    room = max(most - sum(len(pairs) for _, pairs in parts), 0)
    return [len(pairs) + room // len(parts) for _, pairs in parts]


def _within(stretch: Stretch, node: StateMap, pairs: CellPairs, graph: LocalGraph, budget: Budget) -> CellPairs:
    """Cells that hold the points whose switch lies in ``stretch``. The switch is proved defined on ``pairs``."""
    span, bounds = graph.range[:, 0], stretch.closure
    possible = np.where(stretch.lo_open and bounds.lo == stretch.lo, span.hi > bounds.lo, span.hi >= bounds.lo)
    possible &= np.where(stretch.hi_open and bounds.hi == stretch.hi, span.lo < bounds.hi, span.lo <= bounds.hi)
    crossing = possible & ((span.lo < bounds.lo) | (span.hi > bounds.hi))
    inside, border = pairs[possible & ~crossing], pairs[crossing]
    if len(border):
        slot = node.case.switch.outputs[0].bare_slot
        if slot is not None and not node.switch.stages:
            border = border.limited(slot, bounds)
        else:
            border = _cut(_with_thin_parameters(border, graph[crossing], budget), node, bounds, budget)
    return CellPairs.join([part for part in (inside, border) if len(part)] or [inside])


def _with_thin_parameters(pairs: CellPairs, graph: LocalGraph, budget: Budget) -> CellPairs:
    """A pair is a product, so it follows a border between state and parameters only as a staircase."""
    moves = np.abs(graph.linear[:, 0]) * pairs.box.width
    share: Array = moves[:, pairs.n_states :].sum(axis=1) / moves.sum(axis=1)
    count = min(_SLICES, budget.kept // len(pairs))
    mixed = (share > _SHARED) & (share < 1)
    if count < 2 or not mixed.any():
        return pairs
    size = int(mixed.sum())
    sliced = pairs[mixed].sliced(graph.linear[mixed, 0], np.full(size, count), np.full(size, np.nan), mixed[mixed])
    return CellPairs.join([pairs[~mixed], sliced]) if not mixed.all() else sliced


def _cut(pairs: CellPairs, node: StateMap, bounds: Interval, budget: Budget) -> CellPairs:
    count = int(pairs.labels.max()) + 1
    target = Target(np.ones((count, 1, 1)), bounds.rearranged(lambda end: np.full((count, 1), end)), budget.tolerance)
    most = len(pairs) + budget.for_mapping // 4
    pairs, graph = refine(CircuitFitter(node.switch), pairs, target, most, Workers(1024), budget.merges_well)
    if not len(pairs) or not graph.linear[..., pairs.n_states :].any():
        return pairs
    # The target has cut the states. The same row bounds the parameters.
    rest = (graph.offset + pairs.states.extents(graph.linear[..., : pairs.n_states])).widen(graph.thickness)
    parameters, kept = pairs.parameters.constrain(graph.linear[..., pairs.n_states :], bounds - rest)
    return replace(pairs[kept], parameters=parameters)
