"""Following a flow only as far as a verdict needs: hopeless pieces are given up, and settled ones go on as one."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, fields

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse, FlowFollower
from pwa_reach.propagation.start_pieces.following import Settings, unbounded
from pwa_reach.propagation.start_pieces.halving import first_pieces, is_driven, splittable
from pwa_reach.propagation.start_pieces.tracks import IN_DOUBT, TOO_LOOSE, Sheet

# None of these bears on soundness.
_OVERGROWN = 2.0  # errors of so many times the extent of all trajectories will not shrink again
_MOST_STATES = 2 / 3  # if they are that in so many of the states, or in any for the greatest extent
_WORTH_DROPPING = 0.1  # of a batch: the others then go on without those that are lost
_WORTH_HALVING = 0.2  # of a batch, that must need a shorter leg
_SWEPT = 3.0  # unless a leg makes a watched value this much wider
_LEAST_MERGED = 8  # pieces; one alone costs about as much as a few
_LEAST_LEFT = 0.25  # of the steps, to make merging worth a trial
_SHRINKING = 0.5  # of their hull, from one trial to the next


@dataclass(frozen=True)
class DecidingCourse(FlowCourse):
    """``extent`` is, for each state, about the width of all trajectories at all times together."""

    extent: Array = field(kw_only=True)

    @staticmethod
    def of(course: FlowCourse, extent: Array) -> DecidingCourse:
        return DecidingCourse(**{entry.name: getattr(course, entry.name) for entry in fields(course)}, extent=extent)

    def follower(self, pieces: Zonotopes, limits: Interval, settings: Settings) -> _DecidingFollower:
        return _DecidingFollower(self, pieces, limits, settings)


class _DecidingFollower(FlowFollower):
    course: DecidingCourse

    def __init__(
        self, course: DecidingCourse, pieces: Zonotopes, limits: Interval, settings: Settings, first_moment: int = 0
    ) -> None:
        super().__init__(course, pieces, limits, settings)
        self._first_moment = first_moment  # that it must prove anything of
        self.dispensable = np.asarray(splittable(pieces).any(axis=1))  # whether something else can take its place
        self._widest, self._merges_at = np.zeros(self.dim), 1.0

    def _finishes_from(self, step: int, tick: Callable[[], object] | None) -> bool:
        self._give_up(step)
        if self.lost.all() or self._finishes_as_one(step):
            return True
        if self.lost.mean() < _WORTH_DROPPING:
            return False
        live = np.flatnonzero(~self.lost)
        part = copy(self)
        part.keep(live)
        self.tracks.take_back(part.go_on(step, tick), live)
        return True

    def keep(self, pieces: Array) -> None:
        super().keep(pieces)
        self.dispensable = self.dispensable[pieces]

    def _is_worth_halving(self, wanted: Array, widening: Array) -> bool:
        """All pieces pay for it, so a few that splitting could also help are left in doubt."""
        helpless = (widening > _SWEPT) | ~self.dispensable | is_driven(self.tracks.scores)
        return bool((wanted & helpless).any() or wanted.sum() > _WORTH_HALVING * (~self.lost).sum())

    def _give_up(self, step: int) -> None:
        course, moment = self.course, self.course.stride * step
        relevant = np.ones(self.dim, dtype=bool) if course.relevant is None else course.relevant
        errors = np.minimum(self.tracks.bands[:, moment], self.state.range.width.T)[:, relevant]
        limits = _OVERGROWN * course.extent[relevant]
        mostly = (errors > limits).sum(axis=1) > _MOST_STATES * len(limits)
        loose = mostly | (errors > limits.max(initial=0.0)).any(axis=1)
        doubted = self.doubted(range(max(moment - 1, self._first_moment), moment + 1))
        hopeless = (loose | doubted) & self.dispensable & ~is_driven(self.tracks.scores)
        self._lose(hopeless, moment + 1, np.where(doubted, IN_DOUBT, TOO_LOOSE))

    def doubted(self, moments: range) -> Array:
        """The pieces for which some watch does not hold at one of these."""
        course, found = self.course, np.zeros(len(self.lost), dtype=bool)
        for watch, columns in zip(course.watches, course.columns):
            places = [course.watched_steps.index(moment) for moment in moments if moment in watch.steps]
            found |= ~watch.holds(self.tracks.watched[:, places, columns]).all(axis=1)
        return found

    def _finishes_as_one(self, step: int) -> bool:
        """Once the pieces together are no wider than one has been, follow one cell around them all.

        What is proved of that cell holds for each piece. It is taken only if it leaves nothing in doubt.
        """
        course, tracks, live = self.course, self.tracks, ~self.lost
        ranges = self.state.range[:, live]
        self._widest = np.maximum(self._widest, np.median(ranges.width, axis=1))
        spread = ranges.hull_along(1).width
        if live.sum() < _LEAST_MERGED or course.steps - step < _LEAST_LEFT * course.steps:
            return False
        if not (spread <= self._merges_at * self._widest).all():
            return False
        self._merges_at *= _SHRINKING
        sheet = Sheet.of(self.state, self.basis.count, self.dim + self.driven, live, turned=True)
        cells = sheet.only(live).cells(tracks.factors[live], ranges.T)
        hull = first_pieces(cells.hulls(np.zeros(len(cells), dtype=int), 0).cells())
        settings, later = self.settings._replace(with_cells=False), course.stride * step + 1
        if len(hull) != 1:
            return False
        trial = _DecidingFollower(course, hull, unbounded((1, course.moments, self.dim)), settings, later)
        found = trial.run(first=step)
        tracks.legs += found.legs
        if trial.lost.any() or trial.doubted(range(later, course.moments)).any():
            return False
        tracks.boxes[live, later:] = found.boxes[:, later:]
        watched = slice(max(later - course.watched_steps.start, 0), None)
        tracks.watched[live, watched] = found.watched[:, watched]
        return True
