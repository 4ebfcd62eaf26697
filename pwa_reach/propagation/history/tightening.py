"""Choosing which bounds of a history to prove, within a budget of LPs.

The multipliers of the present state's bounds say how much each old band still costs. Where that is much, the band's
arguments get LPs of their own, and its node is fitted again.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.propagation.history.envelopes import bounded, refitted, relaxed, with_misfits_marked
from pwa_reach.propagation.history.extremes import Search
from pwa_reach.propagation.history.record import PRODUCT, Hints, History

_SWEEPS = 12  # each carries a bound back through one row
_MOST_ROUNDS = 3  # of bounding the state, then the arguments of its thickest bands
_REST = 6.0  # calls after which a range is as worth bounding as if it never had been
_SLIGHT_USE = 1e-6  # a smaller multiplier is the solver's error
_ROUNDING = 1e-11  # relative to the values, a narrower range is rounding, which no LP shrinks
# In tolerances: the cost from which a node gets its envelope, a range gets LPs, and all bands get another round.
_WORTH_ROWS, _WORTH_PROGRAMS, _WORTH_A_ROUND = 1 / 8, 1 / 16, 5.0


@dataclass(frozen=True)
class Tightened:
    history: History
    gap: float  # about what share of the state's width is due to bands; inf if the solver gave no answer
    points: Array  # unproved: the states at the sides of the box


def propagated(history: History) -> History | None:
    """Tightened without any LP. None if it is proved to have no solution."""
    marked = with_misfits_marked(bounded(history))
    if marked is None:
        return None
    program = relaxed(marked).program
    ranges = program.swept(_SWEEPS)
    if ranges is None:
        return None
    finite = np.flatnonzero(marked.ranges.finite)
    return with_misfits_marked(refitted(marked.narrowed(finite, program.unscaled(ranges[finite], finite))))


def tightened(history: History, tolerance: float, most_programs: int) -> Tightened | None:
    """With the state's box bounded by LPs. Up to ``most_programs`` more go to bands that cost over ``tolerance``.

    None if the history is proved to have no solution.
    """
    state, before = history.index(history.state), np.inf
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        if (current := propagated(history)) is None:
            return None
        search = Search(current)
        history = current.narrowed(state, search.state_box())
        if search.empty or history.ranges.empty.any():
            return None
        points = search.program.centre[state] + search.program.radius[state] * search.points[:, state]
        if search.failed:
            return Tightened(history, np.inf, points)
        by_node, by_variable = _costs(search, _weights(search, history))
        history = _remembering(search, history, by_node > _WORTH_ROWS * tolerance)
        most = most_programs // (4 if rounds_left else 2)
        history, spent = _with_ranges_bounded(search, history, by_node, by_variable, _WORTH_PROGRAMS * tolerance, most)
        if search.empty or history.ranges.empty.any():
            return None
        cost, most_programs = float(by_variable.sum()), most_programs - 2 * spent
        if not _WORTH_A_ROUND * tolerance < cost < 0.9 * before:
            break
        before = cost
    return Tightened(history, float(by_node.sum()), points)


def _weights(search: Search, history: History) -> Array:
    """For each side of the box, the share of its width that a unit of each scaled row is worth."""
    box, radius = history.box, search.program.radius[history.index(history.state)]
    sides = np.ldexp(1.0, np.frexp(radius)[1]) / (box.width + _ROUNDING * box.magnitude + NONZERO)
    return np.asarray(np.abs(search.duals) * np.tile(sides, 2)[:, None])


def _costs(search: Search, weights: Array) -> tuple[Array, Array]:
    """The share of the state's width that each node's band costs, and that each variable's range does."""
    history, relaxation, width = search.history, search.relaxation, search.program.shape[1]
    nodes, node, weights = history.nodes, relaxation.nodes, weights * search.program.row_scale
    costs = np.nan_to_num(weights[:, relaxation.node_rows] * (nodes["hi"][node, 0] - nodes["lo"][node, 0]), posinf=1.0)
    by_node = np.bincount(node, (costs[costs.sum(axis=1).argmax()] + costs.mean(axis=0)) / 2, len(nodes))
    by_variable = np.zeros(width)
    np.add.at(by_variable, history.index(nodes["operands"]), by_node[:, None] / 2)
    if relaxation.excuses.any():
        readings = history.readings[relaxation.readings]
        wrong = history.index(readings["wrong"])
        blame = (1 + search.points[:, wrong]) / 2
        excused = weights[:, relaxation.reading_rows] * relaxation.excuses * blame
        np.add.at(by_variable, history.index(readings["variable"]), excused.max(axis=0))
        np.add.at(by_variable, wrong, excused.max(axis=0) * (blame.min(axis=0) > _SLIGHT_USE))
    return by_node, by_variable


def _remembering(search: Search, history: History, costly: Array) -> History:
    """With what later searches can use: the bases and multipliers, the ranges that mattered, and the costly nodes."""
    program, state = search.program, history.index(history.state)
    by_range = np.abs(search.duals @ program.matrix)
    by_range[np.arange(len(by_range)), np.tile(state, 2)] = 0.0
    variables, nodes = history.variables.copy(), history.nodes.copy()
    variables["free"] |= by_range.max(axis=0) > _SLIGHT_USE
    nodes["enveloped"] |= costly
    order = np.argsort(search.keys)
    duals = np.hstack([np.zeros(by_range.shape), search.duals * program.row_scale])
    hints = Hints(search.keys[order], search.bases[:, order], duals[:, order])
    return replace(history, variables=variables, nodes=nodes, hints=hints)


def _with_ranges_bounded(
    search: Search, history: History, by_node: Array, by_variable: Array, least: float, most: int
) -> tuple[History, int]:
    """Bound the variables, and the diagonals of products, that cost most and may well shrink: no LP's point has been
    at both their ends. Also says how many there were."""
    nodes, radius, operands = history.nodes, search.program.radius, history.index(history.nodes["operands"])
    left, right = search.points[:, operands[:, 0]], search.points[:, operands[:, 1]]
    diagonals = np.abs([left + right, left - right]).max(axis=1)
    spans = np.concatenate([np.ptp(search.points, axis=0), diagonals.min(axis=0)]) / 2
    tried = np.concatenate([history.variables["tried"], nodes["tried"]])
    costs = np.concatenate([by_variable, by_node * (nodes["kind"] == PRODUCT) * radius[operands].all(axis=1) / 2])
    gains = costs * (1 - spans.clip(0, 1) ** 2) * np.minimum((history.clock - tried + 0.5) / _REST, 1.0)
    gains[history.index(history.state)] = 0.0
    best = np.argsort(-gains)[:most]
    best = best[gains[best] > least]
    columns, products = best[best < len(radius)], best[best >= len(radius)] - len(radius)
    if len(columns):
        history = history.narrowed(columns, search.spans(columns[:, None], np.ones((len(columns), 1))))
        history.variables["tried"][columns] = history.clock
    if len(products):
        chosen, operands = nodes[products], operands[products]
        sizes = chosen["scale"] * radius[operands]
        slants = np.where(diagonals[:, products].argmin(axis=0), -1.0, 1.0) * sizes[:, 0] / sizes[:, 1]
        factors = np.column_stack([np.ones(len(slants)), slants])
        shifts = (Interval(chosen["shift_lo"], chosen["shift_hi"]) * factors).sum(1)
        diagonal = search.spans(operands, chosen["scale"] * factors) + shifts
        chosen["slant"], chosen["diagonal"] = slants, np.column_stack([diagonal.lo, diagonal.hi])
        chosen["tried"], chosen["fitted"] = history.clock, np.inf
        nodes = nodes.copy()
        nodes[products] = chosen
        history = replace(history, nodes=nodes)
    return history, len(best)
