"""Listing the regions on which the approximation is affine, as polytopes over (x, y) proved to cover its graph set."""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap, PwaNode, Row
from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.range_tables import cells_under, spread
from pwa_reach.geometry.cells import Cells, too_many_regions
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range
from pwa_reach.solvers.simplex import extents

_MOST_ENTRIES = 40_000_000  # floats in all regions' rows: bounds the memory
_SAMPLES = 8192  # points share regions often enough to count up to the limit
_UNBOUNDED = 1e308  # a side this far out is an infinite one that rounding has moved


def estimate_regions(pwa_map: PwaMap, window: Interval) -> float:
    """An unproved count, from how often random points share a region (Chao's estimator)."""
    size = max(min(_SAMPLES, 20_000_000 // (pwa_map.n_inputs + len(pwa_map.nodes))), 1024)
    random = np.random.default_rng(0)
    points = window.lo + random.random((size, pwa_map.n_inputs)) * window.width
    keys = random.integers(1, 2**62, len(pwa_map.nodes))
    signatures = [
        sum(map(np.multiply, keys, pwa_map.execute(chunk)[1]), np.zeros(len(chunk), int))
        for chunk in pwa_map.chunks(points)
    ]
    repeats = np.unique(np.concatenate(signatures), return_counts=True)[1]
    once, twice = int((repeats == 1).sum()), int((repeats == 2).sum())
    # Regions differ widely in size, which makes the usual estimate low; this is twice its unseen part.
    return len(repeats) + once * (once - 1) / (twice + 1)


def list_regions(pwa_map: PwaMap, window: Interval, thickness: str) -> Cells:
    regions = _Regions(pwa_map, window)
    for node in pwa_map.nodes:
        regions.cut(node)
    polyhedra, count = regions.polyhedra, len(regions.polyhedra)
    up, down = pwa_map.thickness(list(regions.pieces.T), count, thickness)
    linear, offset = zip(*map(regions.affine, pwa_map.outputs))
    rows = np.stack(linear, 1)
    # y - rows @ x lies in `bands`.
    bands = Interval.join([part[:, None] for part in offset], 1) + Interval(-down, up)
    heights = dot_range(rows, polyhedra.box) + bands
    outputs = len(pwa_map.outputs)
    polyhedra = polyhedra.padded(polyhedra.rows.shape[1], pwa_map.n_inputs + outputs)
    identity = np.broadcast_to(np.eye(outputs), (count, outputs, outputs))
    polyhedra = polyhedra.with_rows(np.concatenate([-rows, identity], 2), bands)
    box = Interval.join([polyhedra.box[:, : pwa_map.n_inputs], heights], 1)
    return Cells(Polyhedra(polyhedra.rows, polyhedra.bounds, box), polyhedra.n_variables)


class _Regions:
    """On each region, the exact execution has ``value[slot]`` in ``linear[slot] @ x + offsets[slot]``."""

    def __init__(self, pwa_map: PwaMap, window: Interval) -> None:
        self.n_inputs = size = pwa_map.n_inputs
        if size**2 > _MOST_ENTRIES:
            raise too_many_regions()
        self.polyhedra = Polyhedra.of_boxes(window[None])
        self.pieces = np.zeros((1, 0), dtype=int)
        self.slots = np.arange(size)  # the slots that are still to be read
        self.linear, self.offsets = np.eye(size)[None], Interval(np.zeros((1, size)))
        self.last_use = np.zeros(size + len(pwa_map.nodes), dtype=int)
        for time, row in enumerate([*(node.argument for node in pwa_map.nodes), *pwa_map.outputs]):
            self.last_use[row.columns] = time

    def affine(self, row: Row) -> tuple[Array, Interval]:
        used = np.searchsorted(self.slots, row.columns)
        linear = self.linear[:, used]
        offset = (self.offsets[:, used] * row.weights).sum(1) + row.offset
        sizes = self.polyhedra.box.magnitude
        noise = rounding((np.abs(row.weights) @ np.abs(linear) * sizes).sum(axis=1), len(used) + 1)
        return row.weights @ linear, offset.widen(noise + underflow(sizes))

    def cut(self, node: PwaNode) -> None:
        linear, offset = self.affine(node.argument)
        plain = len(node.argument.columns) == 1 and node.argument.columns[0] < self.n_inputs
        if plain and node.argument.weights[0] == 1 and node.argument.offset == 0:
            offset, span = Interval(np.zeros(len(linear))), self.polyhedra.box[:, node.argument.columns[0]]
        else:
            span = extents(linear[:, None], self.polyhedra)[:, 0] + offset
        first, last = cells_under(node.knots, span)
        counts = np.where(span.empty, 0, last - first + 1)
        height = self.polyhedra.rows.shape[1] + len(self.slots) + 2
        if counts.sum() > MAX_REGIONS or counts.sum() * (height * self.n_inputs + self.pieces.shape[1]) > _MOST_ENTRIES:
            raise too_many_regions()
        parent, rank = spread(counts)
        piece, linear, offset = first[parent] + rank, linear[parent], offset[parent]
        sides = Interval(
            np.where(rank > 0, node.knots[piece], -np.inf),
            np.where(piece < last[parent], node.knots[piece + 1], np.inf),
        )
        sides = sides.where((offset.lo == 0) & (offset.hi == 0), sides - offset)
        self.polyhedra = _constrained(self.polyhedra[parent], linear, sides)

        rise, run = (Interval(ends[piece + 1]) - ends[piece] for ends in (node.values, node.knots))
        slope, sizes = rise / run, self.polyhedra.box.magnitude
        mid, radius = slope.mid_radius()
        noise = (radius + rounding(np.abs(mid), 1)) * (np.abs(linear) * sizes).sum(axis=1)
        offset = slope * (offset - node.knots[piece]) + node.values[piece]
        offset = offset.widen(inflate(noise + underflow(sizes), self.n_inputs + 3))
        time = self.pieces.shape[1]
        live = self.last_use[self.slots] > time
        self.slots = np.append(self.slots[live], self.n_inputs + time)
        self.linear = np.concatenate([self.linear[:, live][parent], (mid[:, None] * linear)[:, None]], 1)
        self.offsets = Interval.join([self.offsets[:, live][parent], offset[:, None]], 1)
        self.pieces = np.column_stack([self.pieces[parent], piece])


def _constrained(polyhedra: Polyhedra, linear: Array, sides: Interval) -> Polyhedra:
    """Add ``linear @ x`` in ``sides``: to the box where it reads one coordinate, else as a row."""
    single = np.count_nonzero(linear, axis=1) == 1
    index, axis = np.flatnonzero(single), np.abs(linear[single]).argmax(axis=1)
    weight = linear[index, axis]
    box = polyhedra.box.rearranged(np.copy)
    ends = sides[index].where(weight == 1, sides[index] / weight)
    box[index, axis] = ends.clip(box.lo[index, axis], box.hi[index, axis])
    polyhedra = Polyhedra(polyhedra.rows, polyhedra.bounds, box)
    below, above = ~single & (sides.lo > -_UNBOUNDED), ~single & (sides.hi < _UNBOUNDED)
    general = below | above
    if not general.any():
        return polyhedra
    sides = Interval(np.where(below, sides.lo, -np.inf), np.where(above, sides.hi, np.inf))
    return polyhedra.with_rows((linear * general[:, None])[:, None], sides[:, None]).compacted()
