"""Moving between sets and batches of cells, and merging cells to keep their number bounded."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.range_tables import spread
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.outlines import merged_intervals
from pwa_reach.geometry.polygons import PolygonGroups, Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import Budget
from pwa_reach.propagation.cell_pairs import CellBatch, slabs_between
from pwa_reach.sets.names import Names
from pwa_reach.sets.public import Set
from pwa_reach.sets.stored import BoxedCells, CellUnion

_MOST_PARTS = 8  # each multiplies the cells of a step
_GATHERED = 3.2  # typical cells across a square of neighbours; its hull adds about as much as a band did
_MOST_ADDED = 0.33  # a hull that adds this share of its area bridges a gap, or spans a thin arc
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
    parts = Zonotopes.of_cells(cells)
    if parts.factors.rows.shape[1] or parts.box.empty.any():  # a box is as tight as it gets
        parts = parts.tightened()[0]
    if source.dim == 1 and len(parts) > 1:
        return Zonotopes.of_boxes(merged_intervals(parts.box, most))
    return parts if len(parts) <= most else parts.hulls(_clusters(parts.box, most), 12)


def set_of(batch: CellBatch, assumptions: tuple[str, ...], names: Names) -> Set:
    return Set(CellUnion(_cells_of(batch), assumptions), names)


def _cells_of(batch: CellBatch) -> Cells:
    return Cells(batch.polyhedra(), 2) if isinstance(batch, Polygons) else batch.cells()


class BatchUnion(BoxedCells):
    """The same set as `set_of` gives, listed on demand."""

    def __init__(self, batch: CellBatch, assumptions: tuple[str, ...]) -> None:
        self._batch, self.assumptions, self.box = batch, assumptions, batch.box.hull_along(0)
        self.dim = len(self.box.lo)

    @property
    def cell_estimate(self) -> int:
        return len(self._batch)

    def list_cells(self) -> Cells:
        return _cells_of(self._batch)


def thinned(batch: CellBatch, budget: Budget) -> CellBatch:
    """Few enough cells that a step has room to cut them."""
    return batch if len(batch) <= budget.for_mapping else merged(batch, budget, budget.for_mapping)


def gathered(polygons: Polygons) -> PolygonGroups:
    """Neighbours, in squares of a few cells each. Those whose hull would add much stay by themselves."""
    boxes, whole = polygons.box, polygons.box.hull_along(0)
    size = np.maximum(_GATHERED * np.median(boxes.width, axis=0), _LEAST_SHARE * whole.width) + NONZERO
    squares = ((boxes.mid - whole.lo) / size).astype(int)
    numbers = np.unique(squares[:, 0] * (squares[:, 1].max() + 1) + squares[:, 1], return_inverse=True)[1]
    hulls = PolygonGroups.of(polygons, numbers)
    joined = _added_share(hulls, size) <= _MOST_ADDED
    if joined.all():
        return hulls
    numbers = np.where(joined[hulls.groups], hulls.groups, len(hulls) + np.arange(len(polygons)))
    return PolygonGroups.of(hulls.cells, np.unique(numbers, return_inverse=True)[1])


def _added_share(hulls: PolygonGroups, size: Array) -> Array:
    """About what share of each hull lies in none of its cells, judged from how far the middles of its sides do."""
    origin, groups, starts = hulls.outlines[:, :1], hulls.groups, hulls.starts
    outer, inner = (
        np.ascontiguousarray(ring / size).view(complex)[..., 0].T
        for ring in (hulls.outlines - origin, hulls.cells.vertices - origin[groups])
    )
    sides, edges = (np.roll(ring, -1, axis=0) - ring for ring in (outer, inner))
    inward = (1j * edges / (np.abs(edges) + NONZERO)).conj()[:, None]
    depths = ((inner[:, None] - (outer + sides / 2)[:, groups]) * inward).real.max(axis=0, initial=0.0)
    lost = (np.abs(sides) * np.minimum.reduceat(depths, starts, axis=1)).sum(axis=0) * (2 / 3)
    area, parts = ((ring.conj() * steps).imag.sum(axis=0) / 2 for ring, steps in ((outer, sides), (inner, edges)))
    return np.asarray(np.maximum(lost, area - np.add.reduceat(parts, starts)) / (np.abs(area) + NONZERO))


def merged(batch: CellBatch, budget: Budget, most: int) -> CellBatch:
    """At most ``most`` cells. Each merge loses a little, so it goes to half of that and waits."""
    if not len(batch):
        return batch
    if isinstance(batch, Polygons):
        return batch if len(batch) <= most else regridded(batch, max(most // 2, 1), budget)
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


def regridded(polygons: Polygons, most: int, budget: Budget) -> Polygons:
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
