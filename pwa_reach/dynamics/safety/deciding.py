"""What the enclosures of start pieces prove of the requirements, and which pieces to split to prove more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.propagation.start_pieces.covering import Covering
from pwa_reach.propagation.start_pieces.tracks import IN_DOUBT, OVERWORK, TOO_LOOSE
from pwa_reach.solvers.simplex import maximise

_ROUND, _LARGEST_ROUND = 32, 512  # new pieces: for fewer, NumPy's overhead is most of the work
_MOST_HALVINGS = 4  # in one round, as each may change which variable matters
_MOST_DRIVEN_ROUNDS = 8  # with inputs, what so many rounds leave in doubt is their doing
_MOST_ENTRIES = 20_000_000  # of the pieces in doubt, times steps, times states and watched values: about 400 MB
_CANDIDATES = 16  # pieces whose worst corner is simulated
_ROUNDING = 1e-14  # of the watched values: no split removes a smaller excess
_INWARD = 1e-9  # of the way to the middle: more than the rounding of a vertex


def as_watch(entry: Requirement) -> Requirement:
    """For the pieces, whose failures only steer the search: so the cover of a set to avoid may stand for it."""
    return replace(entry, region=None, cover=None, bounds=Interval(entry.bounds.hi) if entry.avoids else entry.bounds)


class Doubts:
    """The leaves of ``covering`` are just the pieces for which some requirement is not proved."""

    def __init__(self, covering: Covering, requirements: Sequence[Requirement]) -> None:
        self.covering, self._requirements, self._rounds = covering, requirements, 0
        self._columns = {entry.name: own for entry, own in zip(requirements, covering.course.columns)}
        self._retire()

    def remain(self) -> bool:
        return len(self.covering.leaves) > 0

    def is_broken(self) -> bool:
        """Whether a whole piece fails, so that no split can help."""
        return bool(np.isfinite(self.covering.leaves.broken_at).any())

    def lack_values(self) -> bool:
        """Whether a requirement could not be enclosed on some piece that was."""
        lost_at = self.covering.leaves.lost_at[:, None]
        return any(
            (~self._values(entry).finite.all(axis=2) & (lost_at > np.array(entry.steps))).any()
            for entry in self._requirements
        )

    def give_a_lead(self) -> bool:
        """Whether some piece says where to look for a witness. One that was too loose to follow does not."""
        return bool((self.covering.leaves.doubt != TOO_LOOSE).any())

    def suspect(self) -> int | None:
        """A moment at which the piece of the first of `worst_starts` fails as a whole, if any does."""
        when = float(self.covering.leaves.broken_at.min())
        return None if when == np.inf else int(self.covering.course.stride * np.ceil(when) - (when % 1 > 0))

    def steps(self) -> list[int]:
        return sorted({entry.steps[k] for entry in self._requirements for k in np.nonzero(self._open(entry))[1]})

    def first(self) -> tuple[str, int, Interval]:
        """The requirement and step that are first in doubt, and a box around the starts that they are in doubt for."""
        step = self.steps()[0]
        for entry in (entry for entry in self._requirements if step in entry.steps):
            if (pieces := self._open(entry)[:, entry.steps.index(step)]).any():
                break
        return entry.name, step, self.covering.leaves.pieces.box[pieces].hull_along(0)

    def worst_starts(self) -> Array:
        """Unproved: the corners of the worst pieces that come closest to breaking a requirement."""
        leaves, (excess, directions) = self.covering.leaves, self._worst()
        chosen = np.lexsort([-excess, leaves.broken_at.min(axis=1)])[:_CANDIDATES]
        pieces = leaves.pieces[chosen]
        objectives = np.pad(directions[chosen], ((0, 0), (0, pieces.dim)))[:, None] / pieces.factors.box.width[:, None]
        corners, middles = maximise(objectives, pieces.factors).points[:, 0], pieces.factors.box.mid
        variables = np.stack([corners + _INWARD * (middles - corners), middles], 2)
        points = pieces.centre[..., None] + pieces.generators @ variables
        return np.asarray(
            points.clip(pieces.box.lo[..., None], pieces.box.hi[..., None]).transpose(2, 0, 1).reshape(-1, pieces.dim)
        )

    def split(self) -> str:
        """Split the worst pieces. If that cannot help, say why: "inputs", "margin", "lost" or "memory"."""
        leaves, course = self.covering.leaves, self.covering.course
        useful = np.flatnonzero(leaves.splittable.any(axis=1))
        if course.drives.generators.size and course.steps:
            self._rounds += 1
            if not len(useful) or leaves.driven.any() or not leaves.scores.any() or self._rounds > _MOST_DRIVEN_ROUNDS:
                return "inputs"
        excess, sizes = self._worst()[0], leaves.watched.where(leaves.watched.finite, Interval(0.0)).magnitude
        followed = (leaves.lost_at == course.moments) | (leaves.doubt == IN_DOUBT)
        if not len(useful) or (followed.all() and excess.max() <= _ROUNDING * sizes.max()):
            return "margin"
        if (leaves.doubt[useful] == OVERWORK).all():
            return "lost"
        entries = leaves.boxes.lo.size + leaves.watched.lo.size + leaves.slopes.size / 16
        if entries > _MOST_ENTRIES:
            return "memory"
        # When memory runs short, the smallest pieces come first, as they are the nearest to being done with.
        order = leaves.pieces.factors.box.width.prod(axis=1) if 2 * entries > _MOST_ENTRIES else -excess
        chosen = useful[np.argsort(order[useful], kind="stable")][: _LARGEST_ROUND // 2]
        times = np.clip(int(np.log2(_ROUND / len(chosen))), 1, _MOST_HALVINGS)
        self.covering.split(chosen, np.full(len(chosen), times))
        self._retire()
        return ""

    def _values(self, entry: Requirement) -> Interval:
        course = self.covering.course
        first = course.watched_steps.index(entry.steps[0])
        return self.covering.leaves.watched[:, first : first + len(entry.steps), self._columns[entry.name]]

    def _open(self, entry: Requirement) -> Array:
        """(pieces, its steps). A piece that is lost on the way may have no trajectory at all."""
        lost = self.covering.leaves.lost_at[:, None] <= np.array(entry.steps)
        return np.asarray(lost | ~entry.holds(self._values(entry)))

    def _retire(self) -> None:
        self.covering.retire(~np.any([self._open(entry).any(axis=1) for entry in self._requirements], axis=0))

    def _worst(self) -> tuple[Array, Array]:
        """Each piece's greatest excess, and the signs of the variables that raise it."""
        leaves, course = self.covering.leaves, self.covering.course
        index, worst = np.arange(len(leaves)), np.full(len(leaves), -np.inf)
        directions = np.zeros((len(leaves), leaves.slopes.shape[3]))
        for entry in self._requirements:
            excess, inequality = entry.excess(self._values(entry))
            excess[(leaves.doubt == IN_DOUBT)[:, None] & (leaves.lost_at[:, None] <= np.array(entry.steps))] = -np.inf
            step = excess.argmax(axis=1)
            excess, inequality = excess[index, step], inequality[index, step]
            outputs = self._columns[entry.name].start + entry.outputs[inequality]
            slopes = leaves.slopes[index, step + course.watched_steps.index(entry.steps[0]), outputs]
            signs = entry.signs[inequality] * (-1 if entry.avoids else 1)
            directions = np.where((excess > worst)[:, None], slopes * signs[:, None], directions)
            worst = np.maximum(worst, excess)
        return worst, directions
