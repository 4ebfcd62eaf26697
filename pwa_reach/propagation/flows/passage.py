"""Collecting what the inner steps prove of the time between two sampling instants."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.propagation.flows.sweeps import joined
from pwa_reach.propagation.start_pieces.following import Course, Watch
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms
from pwa_reach.propagation.start_pieces.tracks import Sheet, Tracks

_MOST_SHEETS = 8  # for one step; more are joined
_MOST_WAITING = 256  # sheets that are kept apart until then


class Passage:
    """A watch's record is the hull of the sweeps that leave it in doubt, or else any one sweep.

    So it holds on the record only if it holds on every sweep, even where they pass a set on different sides.
    """

    def __init__(self, course: Course, moment: int, variables: int, count: int) -> None:
        self._watches = [(index, watch) for index, watch in enumerate(course.watches) if moment in watch.steps]
        self._course, self._moment, self._variables, self._count = course, moment, variables, count
        self._box, self._sheets = Interval(np.inf, -np.inf), list[Sheet]()
        self._records: dict[int, tuple[Interval, Array, Array]] = {}  # the span, whether in doubt, and the slopes

    def watching(self, start: Fraction, end: Fraction) -> list[tuple[int, Watch]]:
        """The watches that count at some time after ``start``, up to ``end``."""
        return [
            (index, watch)
            for index, watch in self._watches
            if watch.window is None or (watch.window.first <= end and start < watch.window.last)
        ]

    def add(self, forms: Forms, spans: Mapping[int, tuple[Interval, Evaluation]], sheet: Sheet | None) -> None:
        self._box = self._box.hull(forms.range)
        self._sheets += [] if sheet is None else [sheet]
        if len(self._sheets) > _MOST_WAITING:
            self._sheets = self._fewer(_MOST_WAITING // 2)
        for index, (span, evaluation) in spans.items():
            self.watch(index, span, evaluation)

    def watch(self, index: int, span: Interval, evaluation: Evaluation) -> None:
        doubt = ~self._course.watches[index].holds(span)[:, None]
        slopes = np.sign(evaluation.outputs.terms[..., : self._variables]).transpose(1, 0, 2)
        before, doubted, earlier = self._records.get(index, (span, doubt, slopes))
        span = before.hull(span).where(doubt, before).where(doubted, span)
        self._records[index] = span, doubt | doubted, np.where((doubted & ~doubt)[..., None], earlier, slopes)

    def write(self, tracks: Tracks, known: Interval, stuck: Array, with_cells: bool) -> None:
        """Of the pieces that got ``stuck``, no more is said than was ``known``."""
        course, moment = self._course, self._moment
        box = self._box.clip(known.lo, known.hi).where(~stuck, known).T
        tracks.boxes[:, moment] = box
        for index, (span, _, slopes) in self._records.items():
            place = np.s_[:, course.watched_steps.index(moment), course.columns[index]]
            tracks.watched[place], tracks.slopes[place] = span.where(~stuck[:, None], WHOLE_LINE), slopes
        if with_cells:
            endless = np.where(stuck[:, None], np.inf, 0.0) + np.zeros(box.lo.shape)
            blank = Sheet(np.zeros(box.lo.shape), np.zeros((*box.lo.shape, self._variables)), endless, box.lo, box.hi)
            tracks.sheets.append(
                [
                    Sheet(
                        sheet.centre,
                        sheet.generators,
                        sheet.band + endless,
                        sheet.lower - endless,
                        sheet.upper + endless,
                    )
                    for sheet in self._fewer(_MOST_SHEETS) or [blank]
                ]
            )

    def _fewer(self, most: int) -> list[Sheet]:
        size = max(-(-len(self._sheets) // most), 1)
        groups = (self._sheets[first : first + size] for first in range(0, len(self._sheets), size))
        return [joined(group, self._variables) for group in groups]
