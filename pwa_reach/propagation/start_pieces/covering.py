"""Pieces that together are proved to cover the start set, with what is proved of each. They can be split further."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import PwaError
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.start_pieces.evaluation import MOST_NODE_SYMBOLS
from pwa_reach.propagation.start_pieces.following import MOST_ERRORS, Course, Settings, basis_of, follow, unbounded
from pwa_reach.propagation.start_pieces.halving import halved, is_driven, splittable
from pwa_reach.propagation.start_pieces.tracks import TOO_LOOSE, Sheet, Tracks
from pwa_reach.propagation.workers import Workers
from pwa_reach.solvers.polyhedra import Polyhedra

_CHUNK_ENTRIES = 2_000_000  # slots times symbols times pieces: 16 MB an array
_OVERHEAD_ENTRIES = 100_000  # so many take about as long as NumPy's overhead in an inner step
_LARGEST_CHUNK = 128  # pieces; more would not fit the processor's cache
_MOST_CELL_ENTRIES = 16_000_000  # about 400 MB, once they are sets
_MOST_DRIVES, _DRIVES_IN_ALL = 600, 5000  # symbols for past parameters: of one piece, and of a round's together
_LEAST_DRIVES = 12  # for each state
_LEAST_SHARED = 22  # pieces in a chunk; for fewer, NumPy's overhead is most of the work


class Progress(Protocol):
    deadline: float

    def expect(self, steps: int) -> None: ...

    def advance(self, steps: int = 1) -> None:
        """It may raise, to end the work."""


class Unhurried:
    """Progress that nobody watches."""

    deadline = np.inf

    def expect(self, steps: int) -> None:
        pass

    def advance(self, steps: int = 1) -> None:
        pass


@dataclass(frozen=True)
class Leaves:
    """The pieces that are not split, as in `Tracks`. Each lies in the piece of the stored cell ``owners``."""

    pieces: Zonotopes
    boxes: Interval
    watched: Interval
    lost_at: Array
    doubt: Array
    broken_at: Array
    bands: Array
    slopes: Array
    scores: Array
    owners: Array

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, index: Any) -> Leaves:
        return Leaves(*(getattr(self, field.name)[index] for field in fields(self)))

    @staticmethod
    def join(parts: list[Leaves]) -> Leaves:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Leaves))
        joined: list[Any] = [getattr(type(items[0]), "join", np.concatenate)(items) for items in columns]
        return Leaves(*joined)

    @property
    def driven(self) -> Array:
        """Whether it is the inputs that make each piece's errors."""
        return is_driven(self.scores)

    @property
    def given_up(self) -> Array:
        return np.asarray(self.doubt <= TOO_LOOSE)

    @property
    def splittable(self) -> Array:
        """For each piece and variable."""
        return splittable(self.pieces)


@dataclass(frozen=True)
class StoredCells:
    """Cells of consecutive numbers from ``first``. Past the end of ``sheets``, all of them were lost."""

    first: int
    factors: Polyhedra
    sheets: list[list[Sheet]]

    def take(self, moment: int, chosen: Array, box: Interval) -> list[Zonotopes]:
        """The chosen cells, cut to ``box``. One that was lost is just that box. The sheets' memory is given up."""
        factors = self.factors[chosen]
        if moment >= len(self.sheets):
            endless, flat = np.full(box.lo.shape, np.inf), np.zeros((*box.lo.shape, factors.n_variables))
            return [Sheet(box.mid, flat, endless, box.lo, box.hi).cells(factors, box)]
        sheets, self.sheets[moment] = self.sheets[moment], []
        return [sheet.only(chosen).cells(factors, box) for sheet in sheets]


class Covering:
    """Only the first ``most_cells`` pieces keep cells. Finer ones then narrow those cells' boxes."""

    def __init__(
        self, course: Course, pieces: Zonotopes, most_cells: int, executor: Executor | None, progress: Progress
    ) -> None:
        self.course, self._most_cells, self._workers, self._progress = (
            course,
            most_cells,
            Workers(_LARGEST_CHUNK, executor),
            progress,
        )
        nodes = min(course.state_map.circuit.n_slots, MOST_NODE_SYMBOLS)
        self.piece_entries = course.slots * (basis_of(pieces).end + MOST_ERRORS * pieces.dim + nodes)
        self.stored: list[StoredCells] = []
        self.work = 0.0  # a flow's inner steps so far, weighted by the size of their batches
        self._n_cells, self._entries, self._storing = 0, 0, True
        self._monotone = not course.state_map.circuit.has_layers
        shape = (course.moments, pieces.dim)
        self.attained = Interval(np.full(shape, np.inf), np.full(shape, -np.inf))  # unproved
        self._retired = Interval(np.zeros((0, *shape)))  # by stored cell: the hull of its leaves that are done with
        self.leaves = self._followed(pieces, unbounded((len(pieces), *shape)), np.zeros(len(pieces), dtype=int))

    def split(self, chosen: Array, times: Array) -> None:
        """Halve the leaves ``chosen`` so many ``times``, and follow the halves. If that raises, nothing changes."""
        parents = self.leaves[chosen]
        scores = (
            parents.scores[:, :-1] + NONZERO * parents.pieces.factors.box.width[:, : -parents.pieces.dim]
        ) * parents.splittable
        halves, parent = halved(parents.pieces, scores, times)
        count = len(self.leaves) - len(chosen) + len(halves)
        growth = self._entries * len(halves) / max(self._n_cells, 1)
        self._storing &= count <= self._most_cells and self._entries + growth <= _MOST_CELL_ENTRIES
        fresh = [self._followed(halves, parents.boxes[parent], parents.owners[parent])] if len(halves) else []
        self.leaves = Leaves.join([self.leaves[np.setdiff1d(np.arange(len(self.leaves)), chosen)], *fresh])

    def retire(self, done: Array) -> None:
        """Keep no more of these leaves than the boxes around them."""
        self._retired = self._cell_boxes(self.leaves[done])
        self.leaves = self.leaves[~done]

    def failure(self) -> PwaError | None:
        """Why the first piece to be lost is, if any is."""
        lost_at = np.where(self.leaves.given_up, self.course.moments, self.leaves.lost_at)
        if not (lost_at < self.course.moments).any():
            return None
        return self.course.failure(int(self.leaves.doubt[lost_at == lost_at.min()].max()))

    def take_cells(self) -> list[Cells]:
        """Proved covers of the states from moment 1 on, until a piece is lost. Only the first call has them."""
        boxes, found = self._cell_boxes(self.leaves), []
        alive = np.asarray(~boxes[:, 0].empty.any(axis=1))  # the others were replaced by their halves
        stored = [
            (part, own)
            for part in self.stored
            if (own := np.flatnonzero(alive[part.first :][: len(part.factors)])).size
        ]
        self.stored = []
        for moment in range(1, self.course.moments):
            if not boxes[alive, moment].finite.all():
                break
            parts = [cells for part, own in stored for cells in part.take(moment, own, boxes[part.first + own, moment])]
            found.append(Zonotopes.join(parts).cells())
        return found

    def _cell_boxes(self, leaves: Leaves) -> Interval:
        more = np.full((self._n_cells - len(self._retired.lo), *self.attained.lo.shape), np.inf)
        boxes = Interval.join([self._retired, Interval(more, -more)])
        np.minimum.at(boxes.lo, leaves.owners, leaves.boxes.lo)
        np.maximum.at(boxes.hi, leaves.owners, leaves.boxes.hi)
        return boxes

    def _followed(self, pieces: Zonotopes, limits: Interval, owners: Array) -> Leaves:
        course, count = self.course, len(pieces)
        drives = max(_LEAST_DRIVES * pieces.dim, min(_MOST_DRIVES, _DRIVES_IN_ALL // count))
        settings = Settings(drives, self._monotone, self._storing, self._progress.deadline)
        most = _CHUNK_ENTRIES // (self.piece_entries + course.slots * drives * bool(course.drives.generators.size))
        # An even number of equal chunks keeps two workers busy to the end.
        chunks = -(-count // max(min(most, self._workers.size), 1))
        size = -(-count // (chunks + chunks % 2 * (count >= 2 * _LEAST_SHARED)))
        self._progress.expect(-(-count // size) * (course.steps + 1))
        tick: Callable[[], object] | None = self._progress.advance if self._workers.executor is None else None
        results = self._workers.map(
            follow, count, lambda part: (course, pieces[part], limits[part], settings, tick), size
        )
        if tick is None:
            self._progress.advance(len(results) * (course.steps + 1))
        self._monotone = 2 * max(tracks.monotone_steps for tracks in results) > course.steps
        starts = range(0, count, size)
        return Leaves.join([self._kept(t, pieces[i : i + size], owners[i : i + size]) for i, t in zip(starts, results)])

    def _kept(self, tracks: Tracks, pieces: Zonotopes, owners: Array) -> Leaves:
        self.attained = self.attained.hull(tracks.attained)
        self.work += tracks.legs * (1 + len(pieces) * self.piece_entries / _OVERHEAD_ENTRIES)
        if self._storing:
            owners = self._n_cells + np.arange(len(pieces))
            self.stored.append(StoredCells(self._n_cells, tracks.factors, tracks.sheets))
            self._n_cells += len(pieces)
            self._entries += sum(sheet.generators.size + 4 * sheet.band.size for row in tracks.sheets for sheet in row)
        steering = (tracks.bands, tracks.slopes, tracks.scores)
        return Leaves(
            pieces, tracks.boxes, tracks.watched, tracks.lost_at, tracks.doubt, tracks.broken_at, *steering, owners
        )
