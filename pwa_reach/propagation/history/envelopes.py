"""From a history's exact relations to linear rows that hold on its present ranges.

As the ranges shrink, old nodes are fitted again, and their bands shrink with the square.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, rounding, underflow
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.propagation.history.record import NODE_ROWS, NONE, PRODUCT, History, ends_of
from pwa_reach.propagation.secant_band import chord_bands
from pwa_reach.propagation.turns import hull_of_turns
from pwa_reach.solvers.sparse_programs import SparseProgram

_STALE = 0.95  # a node is fitted again once an argument has shrunk to this share
_BENT = 0.25  # a band with this share of its curve's range says little by itself


@dataclass(frozen=True)
class Relaxation:
    """The rows of ``program`` are the history's linear rows, then those of nodes, then those of readings."""

    program: SparseProgram
    keys: Array  # of each row
    defines: Array  # the key of the variable that each row defines, if any
    node_rows: slice
    nodes: Array  # the node of each of those rows
    reading_rows: slice
    readings: Array
    excuses: Array  # how far each reading's row gives way if the reading is wrong


def bounded(history: History) -> History:
    """Proves a range for each unbounded variable that can now have one, by interval arithmetic.

    Where a node may be undefined, it and all that follows from it stay unbounded, and so say nothing.
    """
    waiting = np.ones(len(history.nodes), dtype=bool)
    while True:
        history = _with_sums_bounded(history)
        waiting &= ~history.ranges.finite[history.index(history.nodes["value"])]
        nodes = history.nodes[waiting]
        arguments = _arguments(history, nodes)
        ready = arguments.finite.all(axis=1)
        if not ready.any():
            return history
        waiting[waiting] = ~ready
        nodes, arguments = nodes[ready], arguments[ready]
        values = arguments[:, 0] * arguments[:, 1]
        for kind in set(nodes["kind"].tolist()) - {PRODUCT}:
            primitive, own = history.primitives[kind], nodes["kind"] == kind
            inside, known = _inside(primitive, arguments[own, 0])
            values[own] = primitive.image(inside).where(known, WHOLE_LINE)
        history = history.narrowed(history.index(nodes["value"]), values)


def refitted(history: History) -> History:
    """With new rows, and new ranges, for the nodes whose arguments have shrunk."""
    arguments = _arguments(history, history.nodes)
    stale = arguments.finite.all(axis=1) & (arguments.width < _STALE * history.nodes["fitted"]).any(axis=1)
    if not stale.any() or history.ranges.empty.any():
        return history
    nodes, arguments = history.nodes[stale], arguments[stale]
    slopes, (lower, upper) = np.zeros((len(nodes), NODE_ROWS, 2)), np.full((2, len(nodes), NODE_ROWS), np.inf)
    bounds, values = Interval(-lower, upper), Interval(*np.zeros((2, len(nodes))))
    for kind in set(nodes["kind"].tolist()):
        own = nodes["kind"] == kind
        if kind == PRODUCT:
            slopes[own], bounds[own], values[own] = _product_rows(arguments[own, 0], arguments[own, 1], nodes[own])
        else:
            slopes[own, :3, 0], bounds[own, :3], values[own] = _unary_rows(history.primitives[kind], arguments[own, 0])
    # Where a curve turns, its middle band is flat and gets no multiplier, so nothing else would ask for its envelope.
    nodes["enveloped"] |= (nodes["kind"] != PRODUCT) & (bounds.width[:, 0] > _BENT * values.width)
    moved = Interval(nodes["shift_lo"], nodes["shift_hi"])[:, None] * slopes
    bounds = bounds + moved[..., 0] + moved[..., 1]
    nodes["lo"], nodes["hi"] = bounds.lo, bounds.hi
    nodes["slopes"], nodes["fitted"] = slopes * nodes["scale"][:, None], arguments.width
    every_node = history.nodes.copy()
    every_node[stale] = nodes
    return replace(history, nodes=every_node).narrowed(history.index(nodes["value"]), values)


def _arguments(history: History, nodes: Array) -> Interval:
    operands = history.ranges[history.index(nodes["operands"])]
    scales = Interval.around(nodes["scale"], 0.0)  # they were rounded
    return operands * scales + Interval(nodes["shift_lo"], nodes["shift_hi"])


def _inside(primitive: Primitive, t: Interval) -> tuple[Interval, Array]:
    """Past its limits a function counts as constant, so that no state is ruled out here for being beyond them.

    Returns the part of ``t`` that matters then, and whether the function is known on it.
    """
    inside = t.clip(*primitive.limits)
    # A declared function goes on beyond its stated domain, and so may the power that a log came from.
    return inside, primitive.defined(t if primitive.assumption or primitive.name == "log" else inside)


def _with_sums_bounded(history: History) -> History:
    """Proves a range for each unbounded variable that a row defines in terms of bounded ones."""
    rows, entries = history.rows, history.entries
    while True:
        ranges, defining = history.ranges, np.flatnonzero(rows["defines"] != NONE)
        defined = history.index(rows["defines"][defining])
        unbounded = ~ranges.finite[defined]
        if not unbounded.any():
            return history
        defining, defined = defining[unbounded], defined[unbounded]
        place = np.searchsorted(rows["key"][defining], entries["row"]).clip(max=len(defining) - 1)
        own = rows[defining[place]]
        used = (own["key"] == entries["row"]) & (own["defines"] != entries["variable"])
        place, terms = place[used], ranges[history.index(entries["variable"][used])]
        sizes, terms = terms.magnitude, terms * entries["value"][used]
        lower, upper, size = (np.bincount(place, x, len(defining)) for x in (terms.lo, terms.hi, terms.magnitude))
        error = rounding(size, np.bincount(place, minlength=len(defining)) + 1) + underflow(sizes[sizes < np.inf])
        history = history.narrowed(defined, Interval(lower, upper).widen(error) - ends_of(rows[defining]))
        if not history.ranges.finite[defined].any():
            return history


def _product_rows(a: Interval, b: Interval, nodes: Array) -> tuple[Array, Interval, Interval]:
    """``a b - b0 a - a0 b = (a - a0)(b - b0) - a0 b0`` for any point: the middle, and the corners (McCormick)."""
    a0 = np.stack([a.mid, a.lo, a.hi, a.lo, a.hi], 1)
    b0 = np.stack([b.mid, b.lo, b.hi, b.hi, b.lo], 1)
    cross, slant = (a[:, None] - a0) * (b[:, None] - b0), nodes["slant"][:, None]
    if slant.any():
        # 4 slant p q <= (p + slant q)^2, which is small where the two factors move together.
        along = Interval(*nodes["diagonal"].T)[:, None] - a0 - Interval(b0) * slant
        most = along.square() / (4 * slant)
        cross = Interval(
            np.where(slant < 0, np.fmax(cross.lo, most.lo), cross.lo),
            np.where(slant > 0, np.fmin(cross.hi, most.hi), cross.hi),
        )
    return np.stack([b0, a0], 2), cross - Interval(a0) * b0, a * b


def _unary_rows(primitive: Primitive, t: Interval) -> tuple[Array, Interval, Interval]:
    """Bands along the secant, and near both ends."""
    inside, known = _inside(primitive, t)
    slopes, residuals, values, _ = chord_bands(primitive, inside, [0, 0, 2], [3, 1, 3])
    clipping = (Interval(inside.lo) - t.lo).hull(Interval(inside.hi) - t.hi)  # which falls as the argument rises
    bounds = residuals + (clipping - inside.mid) * slopes
    return slopes.T, bounds.where(known, WHOLE_LINE).T, values.where(known, WHOLE_LINE)


def with_misfits_marked(history: History) -> History | None:
    """With each reading that misses the range of its variable proved wrong; None if there is no solution."""
    wrong = history.readings["wrong"][_allowed(history).empty]
    if (wrong == NONE).any():
        return None
    if len(wrong):
        history = history.narrowed(history.index(wrong), Interval(np.ones(len(wrong)), np.ones(len(wrong))))
    return None if history.ranges.empty.any() else history


def _allowed(history: History) -> Interval:
    """The hull of what each reading allows of its variable's range, if it is right."""
    readings = history.readings
    ranges, bounds = history.ranges[history.index(readings["variable"])], ends_of(readings)
    if readings["periodic"].any():
        bounds = hull_of_turns(bounds, ranges).where(readings["periodic"], bounds)
    return bounds.meet(ranges).where(ranges.finite, WHOLE_LINE)


def relaxed(history: History) -> Relaxation:
    """One LP that is proved to hold every solution of the history."""
    rows, entries, nodes = history.rows, history.entries, history.nodes
    wanted = (nodes["enveloped"][:, None] | (np.arange(NODE_ROWS) == 0)) & (nodes["lo"] > -np.inf)
    node, rank = np.nonzero(wanted)
    node_row = len(rows) + np.arange(len(node))
    slopes = nodes["slopes"][node, rank]
    reading, side, bounds, excuses = _reading_rows(history)
    readings, reading_row = history.readings[reading], len(rows) + len(node) + np.arange(len(reading))
    excused = excuses != 0
    parts = [
        (np.searchsorted(rows["key"], entries["row"]), entries["variable"], entries["value"]),
        (node_row, nodes["value"][node], np.ones(len(node))),
        (node_row.repeat(2), nodes["operands"][node].ravel(), -slopes.ravel()),
        (reading_row, readings["variable"], np.ones(len(reading))),
        (reading_row[excused], readings["wrong"][excused], -excuses[excused]),
    ]
    row, variable, value = map(np.concatenate, zip(*parts))
    bounds = Interval.join([ends_of(rows), Interval(nodes["lo"][node, rank], nodes["hi"][node, rank]), bounds])
    return Relaxation(
        SparseProgram.enclosing(row, history.index(variable), value, bounds, history.ranges),
        np.concatenate([rows["key"], nodes["key"][node] + rank, readings["key"] + side]),
        np.concatenate([rows["defines"], np.where(rank == 0, nodes["value"][node], NONE), np.full(len(side), NONE)]),
        slice(len(rows), len(rows) + len(node)),
        node,
        slice(len(rows) + len(node), len(bounds.lo)),
        reading,
        np.abs(excuses),
    )


def _reading_rows(history: History) -> tuple[Array, Array, Interval, Array]:
    """Rows ``variable - excuse * wrong`` in ``bounds``. A reading that may be wrong gets one for each side, whose
    excuse reaches the end of the variable's range."""
    readings, allowed = history.readings, _allowed(history)
    ranges = history.ranges[history.index(readings["variable"])]
    wrong = history.ranges[history.index(readings["wrong"])].where(readings["wrong"] != NONE, Interval(0.0))
    usable = ranges.finite & ~allowed.empty & (wrong.lo == 0)
    sure, unsure = np.flatnonzero(usable & (wrong.hi == 0)), np.flatnonzero(usable & (wrong.hi > 0))
    ranges, endless = ranges[unsure], np.full(len(unsure), np.inf)
    low, high = allowed.lo[unsure], allowed.hi[unsure]
    return (
        np.concatenate([sure, unsure, unsure]),
        np.repeat([0, 0, 1], [len(sure), len(unsure), len(unsure)]),
        Interval.join([allowed[sure], Interval(-endless, high), Interval(low, endless)]),
        np.concatenate([np.zeros(len(sure)), (ranges - high).hi, (ranges - low).lo]),
    )
