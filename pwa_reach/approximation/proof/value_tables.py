"""Proves an error bound whose cost grows with the nodes, not the inputs: each error is tabulated against its value.

A product reads its factors only through their values. So a table of each factor's error at each true value gives
the product's table from a grid of two dimensions, however many inputs lie behind. Operands are taken to be
independent, which only adds cases, and adds none where the expression is a tree.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from pwa_reach.approximation.proof.box_errors import BoxEvaluator
from pwa_reach.approximation.proof.coordinates import Coordinates
from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.range_tables import cells_under
from pwa_reach.expressions.affine import ONE, ZERO, Affine
from pwa_reach.expressions.primitives import SQUARE

_MOST_STEPS = 48  # more would leave each too few cells to resolve a piece
_STEPS_AT_FULL_SIZE = 10  # more steps than this share the cells, at about a microsecond each
_UNARY_PARTS = 16  # a grid of one dimension can afford finer cells


@dataclass(frozen=True)
class _Entries:
    """At each point of the domain, some entry holds both the true value and that minus the executed one."""

    values: Interval
    errors: Interval


@dataclass(frozen=True)
class _Step:
    """A form, exactly, as ``weights @ nodes + linear @ sources + rest``.

    One node reads its one source. Two read the sum and the difference of two sources.
    """

    nodes: tuple[int, ...]
    weights: tuple[Fraction, ...]
    sources: tuple[Affine, ...]
    linear: tuple[Fraction, ...]
    rest: Affine


def tabulated_bound(coordinates: Coordinates, evaluator: BoxEvaluator, bins: int) -> Array:
    """A bound on each output's error, from tables of at most ``bins`` entries; infinite if they are too many."""
    tables = _Tabulator(coordinates, evaluator, bins)
    if tables.steps > _MOST_STEPS:
        return np.full(len(coordinates.outputs), np.inf)
    lanes = zip(coordinates.outputs, evaluator.pwa_map.outputs)
    return np.array([tables.error_of(form).widen(row.slack).magnitude for form, row in lanes])


class _Tabulator:
    def __init__(self, coordinates: Coordinates, evaluator: BoxEvaluator, bins: int) -> None:
        self.coordinates, self.evaluator = coordinates, evaluator
        self.first, self.box = len(coordinates.box.lo), coordinates.box
        self.step, self._of_direction = cache(self._step), cache(self._tabulate)
        pending, seen = list(coordinates.outputs), set[Affine]()
        while pending and len(seen) <= _MOST_STEPS:
            form = pending.pop()
            if self._reads_nodes(form) and (direction := form.direction()[1]) not in seen:
                seen.add(direction)
                pending += [*self.step(direction).sources, self.step(direction).rest]
        self.steps = len(seen)
        self.bins = int(bins / np.sqrt(max(self.steps / _STEPS_AT_FULL_SIZE, 1)))

    def error_of(self, form: Affine) -> Interval:
        if not self._reads_nodes(form):
            return Interval(0.0)
        factor, direction = form.direction()
        step = self.step(direction)
        return (self._grid(step).errors.hull_along(0) + self.error_of(step.rest)) * Interval.of(factor)

    def of(self, form: Affine) -> _Entries:
        shift = Interval.of(form.constant)
        if not form.terms:
            return _Entries(shift[None], Interval(np.zeros(1)))
        factor, direction = form.direction()
        table, scale = self._of_direction(direction), Interval.of(factor)
        return _Entries(table.values * scale + shift, table.errors * scale)

    def _reads_nodes(self, form: Affine) -> bool:
        return max(form.terms, default=0) >= self.first

    def _tabulate(self, form: Affine) -> _Entries:
        if not self._reads_nodes(form):
            terms = [(self.box[slot] * Interval.of(weight))[None] for slot, weight in form.terms.items()]
            return _Entries(_parts(Interval.join(terms).sum(0)[None], self.bins), Interval(np.zeros(self.bins)))
        step = self.step(form)
        table = _binned(self._grid(step), self.bins)
        left, right = _pairs(table, self.of(step.rest))
        total = _Entries(left.values + right.values, left.errors + right.errors)
        return _binned(total, self.bins) if step.rest.terms else total

    def _step(self, form: Affine) -> _Step:
        """Split off the last node, or the two squares of a product, with as much of their sources as there is."""
        last, arguments, fits = max(form.terms), self.coordinates.arguments, self.evaluator.fits
        slots, sources = [last], [arguments[last - self.first]]
        squares = last > self.first and all(fits[last - self.first - k].curve.primitive is SQUARE for k in (0, 1))
        if squares and form.terms.get(last - 1) == -form.terms[last]:
            slots, before = [last - 1, last], arguments[last - 1 - self.first]
            sources = [(before + sources[0].scaled(sign)).scaled(ONE / 2) for sign in (ONE, -ONE)]
        rest = Affine({slot: weight for slot, weight in form.terms.items() if slot not in slots})
        linear = [ZERO] * len(sources)
        for index in sorted(range(len(sources)), key=lambda index: -max(sources[index].terms, default=0)):
            pivot = max(sources[index].terms, default=-1)
            if pivot in rest.terms:
                share = rest.terms[pivot] / sources[index].terms[pivot]
                if len((shorter := rest - sources[index].scaled(share)).terms) < len(rest.terms):
                    linear[index], rest = share, shorter
        nodes, weights = tuple(slot - self.first for slot in slots), tuple(form.terms[slot] for slot in slots)
        return _Step(nodes, weights, tuple(sources), tuple(linear), rest)

    def _grid(self, step: _Step) -> _Entries:
        """The step without its rest, on each combination of its sources' entries."""
        tables = [self.of(source) for source in step.sources]
        if len(tables) == 1:
            errors = tables[0].errors.rearranged(lambda ends: np.repeat(ends, _UNARY_PARTS))
            tables = [_Entries(_parts(tables[0].values, _UNARY_PARTS), errors)]
        else:
            tables = list(_pairs(*tables))
        middles, radii = np.array([table.values.mid_radius() for table in tables]).swapaxes(0, 1)
        linear = [Interval.of(share) for share in step.linear]
        value = sum((gain * middle for gain, middle in zip(linear, middles)), Interval(0.0))
        # For each way to split a node's error: the nodes' own part, and the gains on the sources. The gains are
        # summed before use, so that those of two squares can cancel.
        own, gains = [Interval(0.0)] * 2, [linear] * 2
        possible = np.ones(middles.shape[1], dtype=bool)
        for node, weight, sign in zip(step.nodes, map(Interval.of, step.weights), (1.0, -1.0)):
            slack, fit = self.evaluator.pwa_map.nodes[node].argument.slack, self.evaluator.fits[node]
            middle, shift = middles[0], tables[0].errors
            if len(tables) == 2:
                middle, shift = middle + sign * middles[1], shift + tables[1].errors * sign
            blur = inflate(slack + rounding(np.abs(middle), 0), 1)
            true = Interval.around(middle, inflate(radii.sum(axis=0) + blur, 2))
            possible &= ~true.meet(self.evaluator.domain[node]).empty
            value = value + fit.pieces.enclose(middle, cells_under(fit.pieces.knots, Interval(middle))[0]) * weight
            for way, (residual, slope) in enumerate(self.evaluator.splits(node, true, true - shift.widen(slack))):
                own[way] = own[way] + residual.widen(inflate(slope.magnitude * blur, 1)) * weight
                gain = slope * weight
                gains[way] = [total + part for total, part in zip(gains[way], (gain, gain if sign > 0 else -gain))]
        # The true value is the fit's at the middle, plus its slope from there, plus the residual.
        value = (value + own[0]).widen(inflate(sum(gain.magnitude * r for gain, r in zip(gains[0], radii)), 2))
        first, second = (sum((g * t.errors for g, t in zip(row, tables)), part) for row, part in zip(gains, own))
        return _Entries(value[possible], first.meet(second)[possible])


def _parts(cells: Interval, count: int) -> Interval:
    """Each cell as ``count`` that cover it."""
    edges = np.fmin(cells.lo[:, None] + cells.width[:, None] * (np.arange(count + 1) / count), cells.hi[:, None])
    edges[:, 0], edges[:, -1] = cells.lo, cells.hi
    return Interval(edges[:, :-1].ravel(), edges[:, 1:].ravel())


def _pairs(left: _Entries, right: _Entries) -> tuple[_Entries, _Entries]:
    rows, columns = np.indices((len(left.values.lo), len(right.values.lo))).reshape(2, -1)
    return _Entries(left.values[rows], left.errors[rows]), _Entries(right.values[columns], right.errors[columns])


def _binned(table: _Entries, count: int) -> _Entries:
    """Each entry's errors go to every bin that its values reach."""
    whole = table.values.hull_along(0)[None]
    if not np.isfinite(whole.width).all():
        return _Entries(whole, table.errors.hull_along(0)[None])
    bins = _parts(whole, count)
    first, last = cells_under(np.append(bins.lo, whole.hi), table.values)
    # By (first, last), then over all that start no later than a bin and end no earlier.
    ends = np.full((2, count * count), np.inf)
    for side, errors in zip(ends, (table.errors.lo, -table.errors.hi)):
        np.minimum.at(side, first * count + last, errors)
    ends = np.minimum.accumulate(np.minimum.accumulate(ends.reshape(2, count, count), 1)[..., ::-1], 2)[..., ::-1]
    lower, negated = ends.diagonal(axis1=1, axis2=2)
    reached = lower < np.inf
    return _Entries(bins[reached], Interval(lower, -negated)[reached])
