"""Choosing the start pieces to split: those whose boxes stick out beyond what is attained. It only searches.

The rounds are the same whatever the budget, which only says when to stop. So more cells never give a looser box.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import HUGE, NONZERO
from pwa_reach.propagation.budget import DEFAULT_CELLS
from pwa_reach.propagation.start_pieces.covering import Covering, Leaves
from pwa_reach.propagation.start_pieces.following import Course
from pwa_reach.propagation.start_pieces.tracks import OVERWORK
from pwa_reach.propagation.state_map import BLOWN_UP

_DEFAULT_GAP = 0.01  # on each side, at the worst step; most steps then have far less
_SAMPLES = 256  # trajectories; the pieces themselves show the rest
_ROUNDING = 1e-9  # of a coordinate's size: a narrower set is not worth sharpening
_COLLAPSED = 0.1  # of its greatest width, for a flow that has all but shrunk to a point: the set is then truncation
_SHAPE = 0.05  # what a band inside the set counts, beside one that widens its box
_CHEAP_SHAPE = 0.5  # the same while there is one light piece; it falls as splitting gets dearer
_ROUND_GAIN = 8  # a round aims to shrink the worst gap this many times
_HALVING_GAIN = 2.5  # about what one halving gains
_MOST_HALVINGS = 5
_WIDEST_GAP = 10.0  # a wider one says no more of how far to split
_PIECES_PER_CELL = 8  # at most; only a set that is lost or very loose gets so many
_LIGHT_PIECE = 1200  # slots times symbols, about those of a small model of four states
_HEAVY = 8  # light pieces; past that the weight grows slowly, so that a large model still gets a few pieces
_LEAST_ROUND = 64  # pieces; for fewer, NumPy's overhead is most of the work
_WORK_PER_CELL = 40  # inner steps of a flow; by default they come to about 20 s
_MOST_BOX_ENTRIES = 12_000_000  # pieces times steps times states, at 20 bytes each


@dataclass(frozen=True)
class Simulated:
    hull: Interval  # (steps + 1, dim)
    fails_at: int  # the first step at which some trajectory has no value


def simulate(course: Course, leaves: Leaves) -> Simulated:
    """From corners and faces of the pieces, with each parameter held at an end or in the middle."""
    random, pieces, drives = np.random.default_rng(0), leaves.pieces, course.drives

    def levels(size: int) -> Array:
        signs = random.choice([-1.0, 1.0], (_SAMPLES, size)) * (random.random((_SAMPLES, size)) < 0.8)
        signs[:2] = [[-1.0], [1.0]]
        return np.asarray(signs)

    some = pieces[np.arange(_SAMPLES) % len(pieces)]
    variables = some.factors.box.mid + some.factors.box.width / 2 * levels(some.factors.n_variables)
    states = some.centre + (some.generators @ variables[..., None])[..., 0]
    if some.factors.rows.shape[1]:
        states = some.extreme_points((levels(some.dim) / (some.box.width + 1 / HUGE))[:, None])[:, 0]
    states, held = states.clip(some.box.lo, some.box.hi).T, levels(drives.generators.shape[2]).T
    hull = Interval(np.full((course.steps + 1, some.dim), np.inf), np.full((course.steps + 1, some.dim), -np.inf))
    for step in range(course.steps + 1):
        if not (np.abs(states) <= BLOWN_UP).all():
            return Simulated(hull, step)
        hull[step], entry = Interval(states).hull_along(1), drives.entry(min(step, course.steps - 1))
        if step < course.steps:
            states = course.visits(states, drives.centre[entry, :, None] + drives.generators[entry] @ held)[-1]
    return Simulated(hull, course.steps + 1)


class Sharpener:
    def __init__(self, covering: Covering) -> None:
        self._covering, self._simulated = covering, simulate(covering.course, covering.leaves)
        size = max(covering.piece_entries / _LIGHT_PIECE, 1.0)
        self._weight = min(size, _HEAVY * (size / _HEAVY) ** (1 / 3))  # how many cells a piece counts as

    def sharpen(self, cells: int) -> float:
        """Split until the gaps are small beside the work that they would take. Returns the worst one that is left."""
        covering = self._covering
        most_pieces = min(
            _PIECES_PER_CELL * cells / np.sqrt(self._weight), _MOST_BOX_ENTRIES // covering.attained.lo.size
        )
        least_gap = _DEFAULT_GAP * min(DEFAULT_CELLS / cells, (DEFAULT_CELLS / cells) ** 3)
        most_work = cells * max(_WORK_PER_CELL, covering.course.steps / 4)
        while True:
            leaves = covering.leaves
            gaps, sticking_out = self._gaps(leaves)
            curable = gaps * (
                ~leaves.driven & leaves.splittable.any(axis=1) & (leaves.scores.any(axis=1) | (gaps >= HUGE))
            )
            tolerance = least_gap * max(1.0, 2 * len(leaves) * self._weight / cells) ** 2
            if not curable.max(initial=0.0) > min(tolerance, _WIDEST_GAP):
                return sticking_out
            chosen, times = _next_round(curable, max(int(_LEAST_ROUND / self._weight), 1, 2 * len(leaves) // 3))
            if len(leaves) + (2**times - 1).sum() > most_pieces or covering.work > most_work:
                return sticking_out
            covering.split(chosen, times)

    def _gaps(self, leaves: Leaves) -> tuple[Array, float]:
        """Each piece's excess as a share of the set's width, at its worst; and the worst of the boxes alone."""
        end = self._simulated.fails_at  # nothing can save a piece from there on
        stride = self._covering.course.stride
        attained = self._covering.attained[::stride].hull(self._simulated.hull)[:end]
        width = np.maximum(attained.width, 0.0)
        # Where a set pinches for a moment, a gap counts for less than its share of that width.
        width = np.sqrt(width) * np.sqrt(np.maximum.accumulate(width[::-1])[::-1])
        width = width + _ROUNDING * (attained.magnitude + width.max(axis=0, initial=0.0)) + NONZERO
        greatest = width.max(axis=0, initial=0.0)
        width = np.where((width < _COLLAPSED**3 * greatest) & (stride > 1), _COLLAPSED * greatest, width)
        boxes, bands = leaves.boxes[:, ::stride][:, :end], leaves.bands[:, ::stride][:, :end]
        out = (np.maximum(boxes.hi - attained.hi, attained.lo - boxes.lo) / width).max(axis=(1, 2), initial=0.0)
        shape = max(_SHAPE, _CHEAP_SHAPE / (np.sqrt(len(leaves)) * self._weight))
        thick = shape * np.minimum(bands / width, 1.0).max(axis=(1, 2), initial=0.0)
        lost_at = np.ceil(leaves.lost_at / stride)
        gaps = np.where(
            lost_at < end,
            HUGE * (2 - lost_at / max(end, 1)) * (leaves.doubt != OVERWORK),
            np.minimum(np.maximum(out, thick), _WIDEST_GAP),
        )
        return gaps, float(out.max(initial=0.0))


def _next_round(gaps: Array, room: int) -> tuple[Array, Array]:
    """The pieces to split, worst first, and how often to halve each. That adds ``room`` pieces at most."""
    capped = np.minimum(gaps, _WIDEST_GAP)
    level = min(capped.max(), 1.0) / _ROUND_GAIN
    chosen = np.argsort(-gaps, kind="stable")[: (capped > level).sum()]
    times = np.ceil(np.log(capped[chosen] / level) / np.log(_HALVING_GAIN)).clip(1, _MOST_HALVINGS).astype(int)
    while times.max() > 1 and (2**times - 1).sum() > room:
        times = np.minimum(times, times.max() - 1)
    return chosen[:room], times[:room]
