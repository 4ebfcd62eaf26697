"""Moving a fit to one side of its function, by adding a *margin* that is proved to be at least its error.

A constant margin only moves an output's offset. One that follows ``rtol``, or dips to nothing at the points of
``through``, takes further nodes. Their true value counts as 0, so their error is their whole value.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.graph.pwa_map import PwaMap, PwaNode, Row
from pwa_reach.approximation.refusals import too_steep
from pwa_reach.approximation.result import ContinuousFit, FittedNode, FittedNodes, per_output
from pwa_reach.arithmetic.intervals import Array, Interval, down, frozen, inflate, rounding, up
from pwa_reach.errors import LimitError
from pwa_reach.limits import MAX_MAGNITUDE, UnmetError, check_breakpoints

_UNSPENT = 1e-3  # of a tolerance, kept for the margin's own rounding
_GROWTH = 4.0  # of a relative margin from one breakpoint to the next, so that its bands stay local
_ROUNDINGS = 8  # a margin's rounding enters the error at most this many times

Terms = dict[int, float]


def centred(goal: Goal) -> Goal:
    """The goal for the fit before its margin, which takes the other half of the tolerance.

    With ``|f - g| <= t + r |f|``, the margin ``(t + r |g|) / (1 - r)`` covers the error, and the two together
    are at most ``2 (t + r |f|) / (1 - r)``.
    """
    share = np.where(goal.side == 0, 1.0, (1 - _UNSPENT) / (2 + goal.rtol))
    return replace(goal, tol=goal.tol * share, rtol=goal.rtol * share)


def breakpoints_of_dips(goal: Goal, box: Interval) -> int:
    """At most this many go into a margin's dips."""
    sided = np.count_nonzero(goal.side)
    return int(3 * len(goal.through) * (np.count_nonzero(box.width) + sided)) if sided else 0


def with_margins(result: ContinuousFit, goal: Goal, least: Array, cones: list[Array]) -> ContinuousFit:
    """``result`` meets ``centred(goal)``. ``least`` is at most the goal's allowance anywhere; infinite without one.

    ``cones`` has the `error_cone` of each point of ``through``.
    """
    old, inner = result.pwa_map, centred(goal)
    network = _Network(old, [*result.nodes])
    outputs, added, noises = list(old.outputs), np.zeros(len(old.outputs)), np.zeros(len(old.outputs))
    for index in np.flatnonzero(goal.side):
        row, error, side = old.outputs[index], float(old.error_bound[index]), float(goal.side[index])
        terms: Terms = {}
        constant, most, noise = error, error, 0.0
        relative = error > (1 - _UNSPENT / 2) * least[index] / 2
        if relative:
            slot, noise = network.relative_margin(row, old.range[index], inner.tol[index], inner.rtol[index])
            terms, constant, most = {slot: 1.0}, 0.0, network.ranges[slot][1]
        for point, (height, steepness) in zip(goal.through, (cone[index] for cone in cones)):
            if not steepness <= MAX_MAGNITUDE or not height <= MAX_MAGNITUDE:
                raise too_steep(str(point.tolist()))
            if height < most:
                slot, dip_noise = network.dip(terms, constant, point, height, steepness)
                terms, noise = terms | {slot: -1.0}, inflate(noise + dip_noise, 1)
        # The margin is within `noise` of one that covers the error and is at most `most`.
        own = dict(zip(row.columns.tolist(), row.weights.tolist()))
        whole = own | {slot: side * weight for slot, weight in terms.items()}
        noise = inflate(noise + 2 * network.row(whole, abs(row.offset) + 2 * (constant + noise)).slack, 2)
        shift = float(inflate(constant + 2 * noise, 2))
        moved = network.row(whole, row.offset + side * shift)
        outputs[index] = replace(moved, slack=float(inflate(row.slack + moved.slack + shift + noise, 3)))
        added[index], noises[index] = inflate(most + 4 * noise, 2), noise
        spent = _ROUNDINGS * noise + (0.0 if relative else 2 * error)
        if spent > least[index] * (_UNSPENT / 2 if relative else 1 - _UNSPENT / 4):
            raise _lost_in_rounding()
    check_breakpoints(result.n_breakpoints + sum(node.n_breakpoints for node in network.reports))
    pwa_map = replace(old, nodes=(*old.nodes, *network.nodes), outputs=tuple(outputs), sides=frozen(goal.side, int))
    result = replace(result, nodes=FittedNodes((*result.nodes.values(), *network.reports)))
    return _moved(result, pwa_map, added, old.drift * network.gain + 4 * noises)


def with_constant_margins(result: ContinuousFit, margins: Array, room: Array | float) -> ContinuousFit:
    """Move each output of a one-sided fit on by at least its margin, and by no more than ``room``."""
    old = result.pwa_map
    assert old.sides is not None
    network, outputs, noises = _Network(old, []), list(old.outputs), np.zeros(len(old.outputs))
    for index in np.flatnonzero(old.sides):
        row = old.outputs[index]
        terms = dict(zip(row.columns.tolist(), row.weights.tolist()))
        noises[index] = 2 * network.row(terms, abs(row.offset) + 2 * margins[index]).slack
        offset = row.offset + old.sides[index] * inflate(margins[index] + 2 * noises[index], 2)
        slack = inflate(row.slack + margins[index] + 4 * noises[index], 4)
        outputs[index] = replace(row, offset=float(offset), slack=float(slack))
    added = np.where(old.sides, inflate(margins + 4 * noises, 4), 0.0)
    if (added > np.maximum(room, 0.0)).any():
        raise _lost_in_rounding()
    return _moved(result, replace(old, outputs=tuple(outputs)), added, old.drift + 4 * noises)


def _moved(result: ContinuousFit, pwa_map: PwaMap, added: Array, drift: Array) -> ContinuousFit:
    """``result`` with a new map, whose outputs differ from the old ones by at most ``added``."""

    def grown(bounds: float | Array) -> Array:
        return frozen(np.where(added > 0, up(bounds + added), bounds))

    bound, span = grown(pwa_map.error_bound), pwa_map.range.widen(added)
    pwa_map = replace(pwa_map, range=span, error_bound=bound, drift=frozen(inflate(drift, 3)))
    return replace(result, pwa_map=pwa_map, slope_bound=per_output(grown(result.slope_bound), result.scalar_output))


def _lost_in_rounding() -> LimitError:
    return UnmetError(
        "side cannot be proved, as rounding takes too much of the tolerance",
        "or a smaller domain, or rescale the variables",
    )


class _Network:
    """The nodes that margins add to a map. Each method also bounds how far an execution rounds what it made."""

    def __init__(self, pwa_map: PwaMap, names: list[str]) -> None:
        self.box, self.nodes, self.reports = pwa_map.box, list[PwaNode](), list[FittedNode]()
        self.ranges = [*zip(self.box.lo.tolist(), self.box.hi.tolist()), *(node.range for node in pwa_map.nodes)]
        self.gain = 1.0  # by which the margins can magnify a difference between two executions
        self._number = max([pwa_map.n_inputs, *(int(name[1:]) for name in names)])
        self._distances: dict[tuple[int, float], tuple[int, float]] = {}

    def row(self, terms: Terms, offset: float) -> Row:
        columns = sorted(terms)
        weights = np.array([terms[slot] for slot in columns])
        size = np.abs(weights) @ self._spans(columns).magnitude + abs(offset)
        return Row(frozen(columns, int), frozen(weights), float(offset), float(rounding(size, len(columns) + 2)))

    def relative_margin(self, output: Row, span: Interval, tol: float, rtol: float) -> tuple[int, float]:
        """The polyline through ``(tol + rtol |g|) / (1 - rtol)``, for the output ``g``."""
        span = span.widen(output.slack)
        least, most = (tol + rtol * float(size) for size in (abs(span).lo, span.magnitude))
        steps = math.ceil(math.log(most / max(least, float(rounding(most, 0))), _GROWTH))
        sizes = (most / _GROWTH ** np.arange(1.0, steps) - tol) / rtol
        knots = np.unique(np.concatenate([[span.lo, 0.0, span.hi], sizes, -sizes]).clip(span.lo, span.hi))
        values = inflate((tol + rtol * np.abs(knots)) / down(1 - rtol), 3)
        self.gain = 2.0  # the slope is below 1, as this rtol is below a third
        slot, noise = self._add(
            f"{tol / (1 - rtol):.6g} + {rtol / (1 - rtol):.6g}*abs({{}})", output, span, knots, values
        )
        return slot, float(inflate(noise + 2 * output.slack, 2))

    def dip(self, terms: Terms, constant: float, point: Array, height: float, steepness: float) -> tuple[int, float]:
        """How far the margin so far is above the cone. Less that, it is the lower of the two, which both cover."""
        terms, noise = dict(terms), 0.0
        for column in np.flatnonzero(self.box.width).tolist():
            slot, own_noise = self._distance(column, float(point[column]))
            terms[slot] = -float(inflate(steepness / self.box.width[column], 2))
            noise = inflate(noise - terms[slot] * own_noise, 2)
        row = self.row(terms, down(constant - height))
        span = ((self._spans(row.columns.tolist()) * row.weights).sum(0) + row.offset).widen(row.slack)
        knots = np.unique([min(span.lo, 0.0), 0.0, max(span.hi, 0.0)])
        slot, own_noise = self._add("max({}, 0)", row, span, knots, np.maximum(knots, 0.0))
        return slot, float(inflate(noise + own_noise + 2 * row.slack, 3))

    def _distance(self, column: int, centre: float) -> tuple[int, float]:
        if (column, centre) not in self._distances:
            span = self.box[column]
            knots = np.unique([span.lo, centre, span.hi])
            row = Row(frozen([column], int), frozen([1.0]), 0.0, 0.0)
            formula = f"abs({{}} - {centre!r})".replace("- -", "+ ") if centre else "abs({})"
            self._distances[column, centre] = self._add(formula, row, span, knots, np.abs(knots - centre))
        return self._distances[column, centre]

    def _add(self, formula: str, row: Row, reach: Interval, knots: Array, values: Array) -> tuple[int, float]:
        """A node whose values are not negative, and whose knots cover ``reach``."""
        noise = float(rounding(3 * values.max(), 8))
        heights = inflate(np.maximum(values[:-1], values[1:]) + noise, 1)
        band, top = np.array([np.full(len(heights), noise), heights]), float(heights.max())
        knots, values = frozen(knots), frozen(values)
        ends = float(reach.lo), float(reach.hi)
        self.nodes.append(
            PwaNode(row, knots, values, ends, (-noise, top), frozen(band), frozen(0 * band), (noise, top))
        )
        self.ranges.append((-noise, top))
        reads_input = not row.slack and row.columns[0] < len(self.box.lo)
        argument = row.columns[0] + 1 if reads_input else self._number + 1
        self._number += 1 if reads_input else 2
        name, text = f"w{self._number}", formula.format(f"w{argument}")
        counted = len(knots) if len(knots) > 2 else 0  # a single piece is affine
        self.reports.append(FittedNode(name, text, knots, values, counted, noise, top, None, None))
        return len(self.ranges) - 1, noise

    def _spans(self, columns: list[int]) -> Interval:
        return Interval(*np.reshape([self.ranges[slot] for slot in columns], (-1, 2)).T)
