"""A union of convex cells, each the shadow of a polytope on its first ``dim`` variables.

Projection and intersection only rearrange the data, so they are exact. Every query is proved, and errs outward.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.range_tables import spread
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import LimitError
from pwa_reach.geometry.outlines import outline
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.shadows import shadows
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.solvers.exact_cells import beyond_floats, exact_supports, needs_exact, tightened
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range
from pwa_reach.solvers.simplex import maximise, proved_empty

_CHUNK_ENTRIES = 4_000_000  # bounds the memory of one batch
_FEW_DIRECTIONS = 1000  # exact arithmetic takes them one by one


@dataclass(frozen=True)
class Cells:
    polyhedra: Polyhedra
    dim: int

    def __len__(self) -> int:
        return len(self.polyhedra)

    @property
    def boxes(self) -> Interval:
        return self.polyhedra.box[:, : self.dim]

    @property
    def bounded(self) -> bool:
        """Within the sizes that the proofs in floats admit."""
        return not beyond_floats(self.polyhedra).any()

    @property
    def lifted(self) -> bool:
        return self.polyhedra.n_variables > self.dim

    def contains(self, points: Array) -> Array:
        return self.meets(Interval(points))

    def meets(self, boxes: Interval) -> Array:
        """For each box, False if it is proved to miss every cell."""
        found = np.zeros(len(boxes.lo), dtype=bool)
        by_rows = not self.lifted and boxes.lo is boxes.hi
        for cell, query in _overlaps(self.boxes, boxes, self.polyhedra.rows[:1].size):
            # One cell is enough, so try each box's most central cell before the others.
            distance = np.abs(boxes[query].mid - self.boxes[cell].mid) / (self.boxes.width[cell] + NONZERO)
            order = np.argsort(distance.sum(axis=1))
            first = order[np.unique(query[order], return_index=True)[1]]
            for pairs in (first, np.setdiff1d(order, first)):
                pairs = pairs[~found[query[pairs]]]
                polyhedra = self.polyhedra[cell[pairs]].with_box(slice(self.dim), boxes[query[pairs]])
                if by_rows:
                    values = dot_range(polyhedra.rows, polyhedra.box).meet(polyhedra.bounds)
                    missed = values.empty.any(axis=1)
                else:
                    missed = proved_empty(polyhedra)
                    if (exact := needs_exact(polyhedra) & ~missed).any():
                        missed[exact] = exact_supports(np.zeros((1, polyhedra.n_variables)), polyhedra[exact])[:, 0] < 0
                found[query[pairs][~missed]] = True
        return found

    def supports(self, directions: Array) -> Array:
        """A proved upper bound along each direction. Cells whose boxes cannot raise it are skipped."""
        if not len(self) or not len(directions):
            return np.full(len(directions), -np.inf)
        objectives = np.pad(directions, ((0, 0), (0, self.polyhedra.n_variables - self.dim)))
        ceilings = dot_range(directions[None], self.boxes).hi
        # A box side is a float, so the bound along an axis needs no allowance for rounding.
        along_axis = (np.abs(directions).sum(axis=1) == 1) & (np.count_nonzero(directions, axis=1) == 1)
        for index in np.flatnonzero(along_axis):
            axis = np.abs(directions[index]).argmax()
            ceilings[:, index] = self.boxes.hi[:, axis] if directions[index, axis] > 0 else -self.boxes.lo[:, axis]
        exact = needs_exact(self.polyhedra) if len(directions) <= _FEW_DIRECTIONS else beyond_floats(self.polyhedra)
        best, batch = np.full(len(directions), -np.inf), 1
        if exact.any():
            best = np.minimum(exact_supports(objectives, self.polyhedra[exact]), ceilings[exact]).max(axis=0)
            ceilings[exact] = -np.inf
        while True:
            cell = np.argsort(-ceilings, axis=0)[:batch]
            rank, which = np.nonzero(np.take_along_axis(ceilings, cell, 0) > best)
            if not len(which):
                return best
            cell = cell[rank, which]
            bounds = maximise(objectives[which, None], self.polyhedra[cell]).bounds[:, 0]
            np.maximum.at(best, which, np.minimum(bounds, ceilings[cell, which]))
            ceilings[cell, which] = -np.inf
            batch = min(batch * 8, max(_CHUNK_ENTRIES // (len(directions) * (self.polyhedra.rows[0].size + 1)), 1))

    def showing(self, dims: Array) -> Cells:
        """The projection, with every other variable merely hidden."""
        hidden = np.setdiff1d(np.arange(self.polyhedra.n_variables), dims)
        return Cells(self.polyhedra.columns(np.concatenate([dims, hidden])), len(dims))

    def project(self, dims: Array) -> Cells:
        cells = self.showing(dims).simplified()
        unbounded = ~cells.polyhedra.box.finite.all(axis=1)
        if not cells.lifted or not unbounded.any():
            return cells
        # Intersections and forms count on hidden variables being bounded.
        plain = shadows(cells.polyhedra[unbounded], cells.dim)
        return Cells(plain if unbounded.all() else Polyhedra.join([cells.polyhedra[~unbounded], plain]), cells.dim)

    def count_overlaps(self, other: Cells, dims: Array) -> int:
        return sum(len(cell) for cell, _ in _overlaps(self.boxes[:, dims], other.boxes, self.dim))

    def intersect(self, other: Cells, dims: Array) -> Cells:
        """The points whose coordinates ``dims`` lie in ``other``."""
        if self.count_overlaps(other, dims) > MAX_REGIONS:
            raise too_many_regions()
        width = self.polyhedra.n_variables + other.polyhedra.n_variables - other.dim
        columns = np.concatenate([dims, np.arange(self.polyhedra.n_variables, width)])
        parts = [self.polyhedra[:0].padded(self.polyhedra.rows.shape[1], width)]
        for ours, theirs in _overlaps(self.boxes[:, dims], other.boxes, self.polyhedra.rows[:1].size):
            left, right = self.polyhedra[ours], other.polyhedra[theirs]
            rows = np.zeros((*right.rows.shape[:2], width))
            rows[:, :, columns] = right.rows
            box = Interval.join([left.box, right.box[:, other.dim :]], 1)
            both = left.padded(left.rows.shape[1], width).with_rows(rows, right.bounds)
            both = Polyhedra(both.rows, both.bounds, box).with_box(dims, right.box[:, : other.dim])
            beyond = beyond_floats(both)
            parts.extend([both[beyond], both[~beyond]] if beyond.any() else [both])
            parts[-1] = parts[-1][~proved_empty(parts[-1])]
        polyhedra = Polyhedra.join(parts)
        return Cells(tightened(polyhedra, needs_exact(polyhedra)), self.dim)

    def explicit(self) -> Polyhedra:
        """The cells without hidden variables; see `outline` for when that is only an outer cover."""
        if not self.lifted:
            return self.polyhedra
        beyond = beyond_floats(self.polyhedra)
        if not beyond.any():
            return outline(self.polyhedra, self.dim)
        return Polyhedra.join([outline(self.polyhedra[~beyond], self.dim), shadows(self.polyhedra[beyond], self.dim)])

    def inequalities(self) -> list[tuple[Array, Array]]:
        """``(H, h)`` for each of the `explicit` cells."""
        polyhedra = self.explicit()
        axes = np.broadcast_to(np.eye(self.dim), (len(polyhedra), self.dim, self.dim))
        H = np.concatenate([polyhedra.rows, axes, -polyhedra.rows, -axes], 1) + 0.0
        h = np.concatenate([polyhedra.bounds.hi, polyhedra.box.hi, -polyhedra.bounds.lo, -polyhedra.box.lo], 1)
        needed = (h < np.inf) & (H.any(axis=2) | (h < 0))
        return [(rows[keep], offsets[keep]) for rows, offsets, keep in zip(H, h, needed)]

    def polygons(self) -> Polygons:
        polyhedra = self.explicit()
        return Polygons.of_boxes(polyhedra.box).constrain(polyhedra.rows, polyhedra.bounds)[0]

    def simplified(self) -> Cells:
        """Fold each hidden variable that occurs in at most one row per cell into that row's bounds."""
        polyhedra = self.polyhedra
        lone = (np.count_nonzero(polyhedra.rows, axis=1) <= 1).all(axis=0)
        lone[: self.dim] = False
        used = polyhedra.rows.any(axis=(0, 1))
        if needs_exact(polyhedra).any():  # folding would round by more than the cell is worth
            lone &= ~used
        if not lone.any():
            return self
        folded = lone & used
        moved = polyhedra.bounds - dot_range(polyhedra.rows[:, :, folded], polyhedra.box[:, folded])
        bounds = moved.where(polyhedra.rows[:, :, folded].any(axis=2), polyhedra.bounds)
        return Cells(Polyhedra(polyhedra.rows, bounds, polyhedra.box).columns(~lone), self.dim)


def too_many_regions() -> LimitError:
    return LimitError(
        f"this set has more regions than can be listed (the limit is {MAX_REGIONS:,}). Use fewer breakpoints, "
        "or stay with the mixed-integer form: contains, support, bounding_box, to_cvxpy and to_zonoopt need no list."
    )


def _overlaps(first: Interval, second: Interval, cost: int) -> Iterator[tuple[Array, Array]]:
    """The index pairs of overlapping boxes, in chunks, by a sweep along the first coordinate."""
    order = np.argsort(second.lo[:, 0])
    starts = np.searchsorted(np.maximum.accumulate(second.hi[order, 0]), first.lo[:, 0], "left")
    counts = np.maximum(np.searchsorted(second.lo[order, 0], first.hi[:, 0], "right") - starts, 0)
    groups = np.cumsum(counts) // (_CHUNK_ENTRIES // 2)
    for members in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(groups)) + 1):
        owner, rank = spread(counts[members])
        ours, theirs = members[owner], order[starts[members[owner]] + rank]
        for axis in reversed(range(first.lo.shape[1])):
            touch = first.lo[ours, axis] <= second.hi[theirs, axis]
            touch &= first.hi[ours, axis] >= second.lo[theirs, axis]
            ours, theirs = ours[touch], theirs[touch]
        chunk = max(_CHUNK_ENTRIES // (cost + first.lo.shape[1]), 1)
        for start in range(0, len(ours), chunk):
            yield ours[start : start + chunk], theirs[start : start + chunk]
