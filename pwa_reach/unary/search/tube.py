"""A search for the continuous PWA function with the fewest pieces inside a tube around a curve.

Pieces need not touch the curve. The tube is sampled at the points of the survey's table.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import SLIGHT
from pwa_reach.expressions.primitives import SQUARE
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.curve import Pieces
from pwa_reach.unary.search.stretches import polyline_within
from pwa_reach.unary.search.survey import Survey

_MOST_PASSES = 12  # after that, any tube that works will do
_EVEN = 1e-6  # radii that differ by less than this share give the same pieces
_LEAST_LOAD = 1e-9  # per piece: those between kinks have none, and it is divided by
_LOG_LIMIT = 660  # radii, and their multiples in a search, stay normal floats


@dataclass(frozen=True)
class Tube:
    """The error allowed along a curve: its logarithm is piecewise linear through ``(t, log_radius)``."""

    t: Array
    log_radius: Array

    @staticmethod
    def even(radius: float) -> Tube:
        return Tube(np.zeros(1), np.log([radius]))

    def __call__(self, t: Array) -> Array:
        return np.asarray(np.exp(np.interp(t, self.t, self.log_radius)))

    def scaled(self, factor: float) -> Tube:
        return Tube(self.t, np.clip(self.log_radius + np.log(factor), -_LOG_LIMIT, _LOG_LIMIT))

    def pieces_per_cell(self, survey: Survey) -> Array:
        return np.asarray(survey.mass / np.sqrt(2 * self(survey.middles)))

    def pieces_needed(self, survey: Survey) -> float:
        return float(self.pieces_per_cell(survey).sum())


def fewest_pieces(survey: Survey, tube: Tube) -> Pieces:
    """Stay inside ``tube``, as far as the table can tell."""
    if _is_even_parabola(survey, tube):
        width = survey.curve.hi - survey.curve.lo
        count = width / math.sqrt(8 * float(tube(survey.t[:1])[0]))
        check_breakpoints(count)
        return _parabola(survey, max(math.ceil(count), 1))
    survey.resolve(tube, 1.0, None)
    survey.check_resolved(tube)
    survey.find_spikes(tube, 4096 + int(8 * tube.pieces_needed(survey)))
    survey.resolve(tube, _fineness(tube.pieces_needed(survey)), None)
    return _thread(survey, tube.scaled(0.997))[0]


def pieces_used(survey: Survey, tube: Tube) -> float:
    """Unlike `Tube.pieces_needed`, this counts the breakpoints that kinks take."""
    estimate = tube.pieces_needed(survey)
    if not survey.curve.has_kinks:
        return estimate
    survey.resolve(tube, 30.0, 2048 + int(32 * estimate))
    return max(estimate, _thread(survey, tube)[1])


def narrowest_fit(survey: Survey, tube: Tube, count: int, hasty: bool = False) -> Pieces:
    """At most ``count`` pieces, in the narrowest multiple of ``tube`` that admits them; if ``hasty``, nearly so.

    Each pin inside the domain may add one more.
    """
    if _is_even_parabola(survey, tube):
        return _parabola(survey, count)

    def matched(tube: Tube) -> Tube:
        return tube.scaled(max(tube.pieces_needed(survey) / count, SLIGHT) ** 2)

    most = 2048 + 32 * count
    survey.find_spikes(matched(tube), 1024 + 8 * count)
    survey.resolve(matched(tube), _fineness(math.inf if hasty else count), most)
    tube = matched(tube)
    fixed = np.isin(survey.t, [survey.t[0], *survey.pins.knots, survey.t[-1]])
    best = Pieces(survey.t[fixed], survey.values[fixed])
    scale, fails, works = 1.0, 0.0, math.inf
    for attempt in range(8 * _MOST_PASSES):
        pieces, used = _thread(survey, tube.scaled(scale))
        fits = len(pieces.knots) - 1 - survey.inner_pins <= count
        best, fails, works = (pieces, fails, scale) if fits else (best, scale, works)
        spare = max(min(0.04, 0.01 * count), 0.002 * count)
        close = (fits and count > 1 and used >= count - spare) or works <= fails * 1.01
        if close or (attempt >= _MOST_PASSES and works < math.inf):
            break
        aim = scale * max(used / (count - spare / 2), 0.1) ** 2
        aim = min(aim, 0.7 * scale) if fits and count == 1 else aim
        aim = aim if fits else max(aim, scale * (1 + 0.002 * 2.0 ** min(attempt, 12)))
        sensible = fails < aim < works and (attempt < 4 or attempt % 2 == 0)
        scale = aim if sensible or fails == 0 or works == math.inf else math.sqrt(fails * works)
    return best


def _fineness(count: float) -> float:
    return 150.0 if count < 100 else 30.0


def _is_even_parabola(survey: Survey, tube: Tube) -> bool:
    return survey.curve.primitive is SQUARE and np.ptp(tube.log_radius) < _EVEN and not len(survey.pins.knots)


def _parabola(survey: Survey, count: int) -> Pieces:
    """Equal pieces, lowered by half the secant's error, are exactly optimal."""
    knots = survey.curve.even_knots(count)
    return survey.curve.checked(knots, knots**2 - np.diff(knots).max() ** 2 / 8)


def _thread(survey: Survey, tube: Tube) -> tuple[Pieces, float]:
    """The fewest pieces through the table, and their count with the last one as a fraction, less one for each pin."""
    t = survey.t
    radius = np.maximum(tube(t), np.append(survey.noise, survey.noise[-1]))
    pieces = polyline_within(survey, radius)
    knots = pieces.knots
    load = np.interp(knots, t, np.append(0.0, np.cumsum(survey.mass / np.sqrt(2 * radius[:-1]))))
    full = len(knots) - 2
    typical = max(load[-2] / full, _LEAST_LOAD) if full else 1.0
    return pieces, full - survey.inner_pins + min((load[-1] - load[-2]) / typical, 1.0)
