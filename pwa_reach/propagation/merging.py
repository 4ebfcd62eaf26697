"""Moving between sets and batches of cells, and merging cells to keep their number bounded."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.range_tables import spread
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.outlines import merged_intervals
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch, slabs_between
from pwa_reach.sets.names import Names
from pwa_reach.sets.public import Set
from pwa_reach.sets.stored import CellUnion

_MOST_PARTS = 8  # each multiplies the cells of a step
_LEAST_SHARE = 1e-3  # of the whole width: flat cells must not make their axis look endless


def batch_of(source: Set, budget: Budget) -> CellBatch:
    batch = (
        source.representation.cells.polygons()
        if source.dim == 2
        else Zonotopes.of_cells(source.representation.cells).tightened()[0]
    )
    return merged(batch, budget, budget.kept)


def parts_of(source: Set, most: int = _MOST_PARTS) -> Zonotopes:
    """A few convex parts that cover a set of inputs, noises or targets."""
    cells = source.representation.cells
    if len(cells) > most and source.dim == 2:
        polygons = cells.polygons()
        cells = Cells(polygons.hulls(_clusters(polygons.box, most), 16).polyhedra(), 2)
    parts = Zonotopes.of_cells(cells).tightened()[0]
    if source.dim == 1 and len(parts) > 1:
        return Zonotopes.of_boxes(merged_intervals(parts.box, most))
    return parts if len(parts) <= most else parts.hulls(_clusters(parts.box, most), 12)


def set_of(batch: CellBatch, assumptions: tuple[str, ...], names: Names) -> Set:
    cells = Cells(batch.polyhedra(), 2) if isinstance(batch, Polygons) else batch.cells()
    return Set(CellUnion(cells, assumptions), names)


def merged(batch: CellBatch, budget: Budget, most: int) -> CellBatch:
    """At most ``most`` cells. Each merge loses a little, so it goes to half of that and waits."""
    if not len(batch):
        return batch
    if isinstance(batch, Polygons):
        return batch if len(batch) <= most else _regridded(batch, max(most // 2, 1), budget)
    if batch.dim == 1:
        return Zonotopes.of_boxes(merged_intervals(batch.box, most))
    if len(batch) > most:
        batch = batch.hulls(_clusters(batch.box, max(most // 2, 1)), budget.rows)
    return batch.reduced(budget.rows, budget.generators(len(batch)))


def _clusters(boxes: Interval, count: int) -> Array:
    """Group numbers, from splitting the group with the widest spread of centres again and again."""
    centres = boxes.mid / (np.median(boxes.width, axis=0) + _LEAST_SHARE * boxes.hull_along(0).width + NONZERO)
    groups = np.zeros(len(centres), dtype=int)
    spreads = [np.ptp(centres, axis=0)]
    for new in range(1, count):
        widest, axis = np.unravel_index(np.argmax(spreads), (new, centres.shape[1]))
        members = np.flatnonzero(groups == widest)
        values = centres[members, axis]
        upper = values > (values.min() + values.max()) / 2
        if not upper.any():
            break
        groups[members[upper]] = new
        spreads[widest] = np.ptp(centres[members[~upper]], axis=0)
        spreads.append(np.ptp(centres[members[upper]], axis=0))
    return groups


def _regridded(polygons: Polygons, most: int, budget: Budget) -> Polygons:
    """Cut along the finest grid that at most ``most`` squares of are in use, and take a hull in each."""
    whole = polygons.box.hull_along(0)
    size = whole.width + NONZERO

    def squares(box: Interval, lines: int) -> tuple[Array, Array]:
        first, last = (
            np.clip(((ends - whole.lo) / size * lines).astype(int), 0, lines - 1) for ends in (box.lo, box.hi)
        )
        return first, last - first + 1

    def affordable(lines: int) -> bool:
        first, counts = squares(polygons.box, lines)
        if counts.prod(axis=1).sum() > max(16 * most, 4 * len(polygons)):
            return False
        owner, rank = spread(counts.prod(axis=1))
        used = (first[owner, 0] + rank % counts[owner, 0]) * lines + first[owner, 1] + rank // counts[owner, 0]
        return len(np.unique(used)) <= most

    lines, too_fine = 1, 64 * most
    while too_fine > lines + 1 and too_fine > 1.05 * lines:
        trial = max(int(np.sqrt(lines * too_fine)), lines + 1)
        lines, too_fine = (trial, too_fine) if affordable(trial) else (lines, trial)
    first, counts = squares(polygons.box, lines)
    keys, source = np.zeros(len(polygons), dtype=int), np.arange(len(polygons))
    for axis in (0, 1):
        parent, rank = spread(counts[source, axis])
        source = source[parent]
        index = first[source, axis] + rank
        cuts = [whole.lo[axis] + size[axis] * (k / lines) for k in (index, index + 1)]
        bounds = slabs_between(cuts[0], cuts[1], rank == 0, rank == counts[source, axis] - 1)
        polygons, kept = polygons[parent].constrain(
            np.broadcast_to(np.eye(2)[axis], (len(parent), 1, 2)), bounds[:, None]
        )
        keys, source = (keys[parent] * lines + index)[kept], source[kept]
    groups = np.unique(keys, return_inverse=True)[1]
    return polygons.hulls(groups, budget.sides(groups.max() + 1))
