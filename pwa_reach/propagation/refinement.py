"""Fitting a graph set on the current cells, and cutting the cells where its band is too thick."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.propagation.cell_pairs import CellPairs
from pwa_reach.propagation.local_graph import MOST_SYMBOLS, LocalGraph, fit_locally
from pwa_reach.propagation.workers import Workers
from pwa_reach.solvers.polyhedra import dot_range

_MOST_ROUNDS = 24  # of cutting and fitting again
_MOST_PARTS = 6  # of one cut, since the next may want another direction
_MOST_EXCESS = 1e20  # below the urgency of a cell that would end a run
_THINNEST = 1e-13  # of the whole set: floats cannot cut a thinner cell
_AIM = 0.55  # the excess that a grid aims at, so that one round is enough
_THICKEST_LEFT, _LEFT = 4.0, 0.2  # a largest excess, and a mean one past 1, that are not worth another round
_CHUNK_ENTRIES = 3_000_000  # 24 MB an array
_ROUNDING = 1e-13  # relative to the values, a thinner band is rounding, which no cut shrinks
_MOST_HARM = 1e14  # keeps a reading without noise from ranking before everything else


@dataclass(frozen=True)
class Cuts:
    """For each pair: where it would best be cut, and how many times too thick its band is."""

    normals: Array
    kinks: Array
    by_parameter: Array
    excess: Array


class Goal(Protocol):
    @property
    def crosswise(self) -> bool:
        """Whether polygons may be cut along both axes at once, and a few slightly thick bands be left."""

    def trim(self, pairs: CellPairs, graph: LocalGraph) -> tuple[CellPairs, LocalGraph]:
        """Cut away what the graph shows to be of no use."""

    def harm(self, pairs: CellPairs, graph: LocalGraph) -> Array:
        """Each band's size ``(pairs, symbols)`` over what is tolerated; inf where the graph is of no use."""

    def urgency(self, sides: Array) -> Array:
        """What stands in for that infinite harm, given the pair's longest side as a share of the whole."""


class Fitter(Protocol):
    @property
    def chunk(self) -> int:
        """How many pairs it can fit at once."""

    def fit(self, pairs: CellPairs, scale: Array) -> LocalGraph:
        """``scale`` has the width of all pairs together, in each input."""


@dataclass(frozen=True)
class CircuitFitter:
    circuit: Circuit

    @property
    def chunk(self) -> int:
        slots = self.circuit.n_slots
        return _CHUNK_ENTRIES // (slots * min(slots, self.circuit.n_inputs + MOST_SYMBOLS))

    def fit(self, pairs: CellPairs, scale: Array) -> LocalGraph:
        return fit_locally(self.circuit, pairs.box, pairs.extents, scale)


@dataclass(frozen=True)
class Target:
    """The goal of keeping only what may be mapped into convex parts, each ``rows @ y`` in ``bounds``."""

    rows: Array
    bounds: Interval
    tolerance: float
    crosswise = True

    def trim(self, pairs: CellPairs, graph: LocalGraph) -> tuple[CellPairs, LocalGraph]:
        bounds = self.bounds[pairs.labels]
        span = self._span(pairs, graph)
        possible = ~span.meet(bounds).empty.any(axis=1) & ~graph.range.empty.any(axis=1)
        if not possible.all():
            pairs, graph, bounds = pairs[possible], graph[possible], bounds[possible]
        linear, rest = self._rows_of(pairs, graph)
        pairs, kept = pairs.constrain(linear, bounds - rest)
        return pairs, graph[kept]

    def harm(self, pairs: CellPairs, graph: LocalGraph) -> Array:
        rows, bounds = self.rows[pairs.labels], self.bounds[pairs.labels]
        linear, rest = self._rows_of(pairs, graph)
        span = (pairs.states.extents(linear) + rest).meet(self._span(pairs, graph))
        undecided = (span.lo < bounds.lo) | (span.hi > bounds.hi)
        # A band matters beside the target's width, or beside what the function still spans, if that is less.
        whole = span[graph.known].hull_along(0)
        allowed = self.tolerance * np.fmin(bounds.width, whole.width) + _ROUNDING * span.magnitude + NONZERO
        harm = (np.abs(rows @ graph.bands) * (undecided / allowed)[..., None]).max(axis=1)
        return np.where(graph.known[:, None], np.minimum(harm, _MOST_HARM), np.inf)

    def urgency(self, sides: Array) -> Array:
        """Such a cell is merely kept, so a pole must not use up the cells that the rest needs."""
        return np.asarray((256 * sides) ** 4)

    def _span(self, pairs: CellPairs, graph: LocalGraph) -> Interval:
        return dot_range(self.rows[pairs.labels], graph.range)

    def _rows_of(self, pairs: CellPairs, graph: LocalGraph) -> tuple[Array, Interval]:
        """``rows @ f`` lies in ``linear @ x + rest``."""
        rows, n = self.rows[pairs.labels], pairs.n_states
        linear = rows @ graph.linear
        sizes = (np.abs(graph.linear) @ pairs.box.magnitude[..., None])[..., 0] + np.abs(graph.bands).sum(-1)
        noise = (
            rounding((np.abs(rows) @ sizes[..., None])[..., 0], rows.shape[2]) + underflow(pairs.box.magnitude)[:, None]
        )
        rest = dot_range(rows, graph.offset).widen(
            inflate(np.abs(rows @ graph.bands).sum(-1) + noise, graph.bands.shape[2] + 1)
        )
        return linear[..., :n], rest + pairs.parameters.extents(linear[..., n:]) if linear.shape[2] > n else rest


def refine(
    fitter: Fitter, pairs: CellPairs, goal: Goal, most: int, workers: Workers, cut_parameters: bool
) -> tuple[CellPairs, LocalGraph]:
    scale = pairs.box.hull_along(0).width

    def fitted(fresh: CellPairs) -> tuple[CellPairs, LocalGraph]:
        graphs = workers.map(_fit, len(fresh), lambda part: (fitter, fresh[part], scale), fitter.chunk)
        return goal.trim(fresh, LocalGraph.join(graphs))

    pairs, graph = fitted(pairs)
    crosswise = goal.crosswise and isinstance(pairs.states, Polygons) and len(scale) == 2
    for _ in range(_MOST_ROUNDS if graph.kinks.shape[1] else 0):
        if not 0 < len(pairs) < most:
            break
        harm = goal.harm(pairs, graph)
        if crosswise and (grid := _grid(pairs, graph, harm, most)) is not None:
            cut = grid.max(axis=1) > 1
            if not cut.any():
                break
            fresh = pairs[cut].gridded(grid[cut])
        else:
            cuts = _plan_cuts(pairs, graph, harm, goal, scale, cut_parameters)
            parts = _parts(cuts.excess, most - len(pairs), most)
            cut = parts > 1
            if not cut.any():
                break
            fresh = pairs[cut].sliced(cuts.normals[cut], parts[cut], cuts.kinks[cut], cuts.by_parameter[cut])
        pairs, graph = pairs[~cut], graph[~cut]
        if len(fresh):
            fresh, fresh_graph = fitted(fresh)
            if len(pairs):
                fresh, fresh_graph = CellPairs.join([pairs, fresh]), LocalGraph.join([graph, fresh_graph])
            pairs, graph = fresh, fresh_graph
    return pairs, graph


@quietly
def _fit(fitter: Fitter, pairs: CellPairs, scale: Array) -> LocalGraph:
    # An executor may hand over other memory layouts, and NumPy's sums depend on the layout.
    return fitter.fit(pairs[np.arange(len(pairs))], scale)


def _plan_cuts(
    pairs: CellPairs, graph: LocalGraph, harm: Array, goal: Goal, scale: Array, cut_parameters: bool
) -> Cuts:
    """Cut across the argument of the most harmful node, in whichever of state and parameters moves it more."""
    n, index, box = pairs.n_states, np.arange(len(pairs)), pairs.box
    moves = np.abs(graph.normals) * box.width[:, None]
    by_state, by_others = moves[..., :n].sum(-1), moves[..., n:].sum(-1)
    unusable = np.isinf(harm).any(axis=1)
    if not cut_parameters:
        harm = np.nan_to_num(harm * by_state / (by_state + by_others))
    worst = index, harm.argmax(axis=1)
    normals, by_parameter = graph.normals[worst], cut_parameters & (by_others[worst] > by_state[worst])
    # The part that is not cut shifts the kink; take it at its middle.
    shifts = box.mid * normals
    kinks = graph.kinks[worst] - np.where(by_parameter, shifts[:, :n].sum(axis=1), shifts[:, n:].sum(axis=1))
    size = np.abs(normals).max(axis=1).clip(NONZERO)
    normals, kinks = normals / size[:, None], kinks / size

    # Without a usable slope, cut the longest side that matters.
    sides = box.width / (scale + NONZERO)
    sides[:, n:] *= cut_parameters & graph.normals[..., n:].any(axis=(0, 1))
    blind = unusable | ~(moves[worst].sum(axis=1) > 0)
    longest = sides.argmax(axis=1)
    excess = np.where(unusable, goal.urgency(sides.max(axis=1)), np.minimum(harm.sum(axis=1), _MOST_EXCESS))
    return Cuts(
        np.where(blind[:, None], np.eye(len(scale))[longest], normals),
        np.where(blind, np.nan, kinks),
        np.where(blind, longest >= n, by_parameter),
        excess * (sides.max(axis=1) > _THINNEST),
    )


def _grid(pairs: CellPairs, graph: LocalGraph, harm: Array, most: int) -> Array | None:
    """How many parts along each axis would make the bands thin in one round; None where a grid is a poor cut."""
    excess = harm.sum(axis=1)
    if not excess.max() < _MOST_PARTS**4 or not np.isnan(graph.kinks).all():
        return None
    widths = pairs.states.box.width
    sizes = widths[:, 0] * widths[:, 1] + NONZERO
    few = 2 * len(pairs) < most  # a set that takes most of the cells is worth a last round
    if few and excess.max() < _THICKEST_LEFT and (np.maximum(excess - 1, 0) * sizes).sum() <= _LEFT * sizes.sum():
        return np.ones((len(pairs), 2), dtype=int)
    moves = np.abs(graph.normals) * widths[:, None]
    harm = (harm[:, None] @ (moves / (moves[..., :1] + moves[..., 1:] + NONZERO)))[:, 0]
    grid = np.ceil(np.sqrt(harm * (2 / _AIM)).clip(1, 2 * _MOST_PARTS)).astype(int)
    grid[excess <= 1] = 1
    return grid if grid.prod(axis=1).sum() <= most else None


def _parts(excess: Array, room: int, most: int) -> Array:
    """Bands shrink with the square of the cut. Where the room is short, the thickest are served first."""
    room = room if room <= max(most // 8, 4) else 2 * room // 3  # some stays for cuts in other directions

    def at(level: float) -> Array:
        return np.asarray(np.ceil(np.sqrt(excess / level).clip(1, _MOST_PARTS)), dtype=int)

    low, high = 1.0, max(float(excess.max()), 1.0)
    if at(low).sum() - len(excess) <= room:
        return at(low)
    for _ in range(12):
        middle = np.sqrt(low * high)
        low, high = (low, middle) if at(middle).sum() - len(excess) <= room else (middle, high)
    parts = at(high)
    if parts.max() == 1:  # many are equally bad
        parts[np.argsort(-excess)[:room]] = 2
    return np.where(excess > 1, parts, 1)
