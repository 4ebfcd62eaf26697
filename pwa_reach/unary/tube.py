"""The continuous PWA function with the fewest pieces inside a tube around a curve.

Pieces need not touch the curve. The search is the window algorithm of Imai and Iri on the survey's table.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pwa_reach.expressions.primitives import SQUARE
from pwa_reach.intervals import Array
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.curve import Pieces
from pwa_reach.unary.survey import Survey

_MOST_PASSES = 12

Point = tuple[float, float]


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
        return Tube(self.t, np.clip(self.log_radius + np.log(factor), -660, 660))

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
    if (tube(survey.middles) < survey.noise).any():
        raise survey.curve.unresolvable()
    survey.find_spikes(tube, 4096 + int(8 * tube.pieces_needed(survey)))
    survey.resolve(tube, _fineness(tube.pieces_needed(survey)), None)
    return _thread(survey, tube.scaled(0.997))[0]


def narrowest_fit(survey: Survey, tube: Tube, count: int) -> Pieces:
    """At most ``count`` pieces, in the narrowest multiple of ``tube`` that admits them."""
    if _is_even_parabola(survey, tube):
        return _parabola(survey, count)

    def matched(tube: Tube) -> Tube:
        return tube.scaled(max(tube.pieces_needed(survey) / count, 1e-100) ** 2)

    most = 2048 + 32 * count
    survey.find_spikes(matched(tube), 1024 + 8 * count)
    survey.resolve(matched(tube), _fineness(count), most)
    tube = matched(tube)
    best = Pieces(survey.t[[0, -1]], survey.values[[0, -1]])
    scale, fails, works = 1.0, 0.0, math.inf
    for attempt in range(8 * _MOST_PASSES):
        pieces, used = _thread(survey, tube.scaled(scale))
        fits = len(pieces.knots) - 1 <= count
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
    return 150.0 if count < 100 else 50.0


def _is_even_parabola(survey: Survey, tube: Tube) -> bool:
    return survey.curve.primitive is SQUARE and np.ptp(tube.log_radius) < 1e-6


def _parabola(survey: Survey, count: int) -> Pieces:
    """Equal pieces, lowered by half the secant's error, are exactly optimal."""
    curve = survey.curve
    knots = np.unique(np.linspace(curve.lo, curve.hi, count + 1).clip(curve.lo, curve.hi))
    return curve.checked(knots, knots**2 - np.diff(knots).max() ** 2 / 8)


def _thread(survey: Survey, tube: Tube) -> tuple[Pieces, float]:
    """The fewest pieces through the table, and their count with the last one as a fraction."""
    t, bends = survey.t, np.pad(survey.bends, 1)
    radius = np.maximum(tube(t), np.append(survey.noise, survey.noise[-1]))
    # The curve leaves its chords between the points; give up that much of the tube.
    above = np.clip(np.maximum(bends[:-1], bends[1:]), 0.0, 0.9 * radius)
    below = np.clip(-np.minimum(bends[:-1], bends[1:]), 0.0, 0.9 * radius)
    corners = _Threading(t, survey.values - radius + above, survey.values + radius - below).corners()
    knots, values = np.array(corners).T
    inner = (knots > np.maximum.accumulate(np.append(t[0], knots[:-1]))) & (knots < t[-1])
    inner[[0, -1]] = True
    knots, values = knots[inner], values[inner]
    load = np.interp(knots, t, np.append(0.0, np.cumsum(survey.mass / np.sqrt(2 * radius[:-1]))))
    full = len(knots) - 2
    typical = max(load[-2] / full, 1e-9) if full else 1.0
    return survey.curve.checked(knots, values), full + min((load[-1] - load[-2]) / typical, 1.0)


class _Threading:
    """Each piece is kept as the set of lines that pass all gates so far, through its two extreme lines."""

    def __init__(self, t: Array, floor: Array, ceiling: Array) -> None:
        self.gates: list[tuple[float, float, float]] = list(zip(t.tolist(), floor.tolist(), ceiling.tolist()))
        # Each finished piece: a point on its line, its slope, and the window in which the next one crosses it.
        self.lines: list[tuple[Point, float, float, float]] = []

    def corners(self) -> list[Point]:
        self._run()
        start, end = self.gates[0][0], self.gates[-1][0]
        places = [(start, 0)]
        for index, ((here, slope, earliest, latest), (there, next_slope, *_)) in enumerate(
            zip(self.lines, self.lines[1:])
        ):
            gap = _on_line(there, next_slope, latest) - _on_line(here, slope, latest)
            crossing = latest + gap / (slope - next_slope) if slope != next_slope else latest
            # The flatter of the two lines gives the height with less rounding.
            places.append((min(max(crossing, earliest), latest), index + (abs(next_slope) < abs(slope))))
        places.append((end, len(self.lines) - 1))
        return [(x, _on_line(self.lines[index][0], self.lines[index][1], x)) for x, index in places]

    def _run(self) -> None:
        previous = self.gates[0]
        # The convex hulls of the floor's and the ceiling's points. The steepest line rests on floor[low],
        # the flattest on ceiling[high].
        floor, ceiling = [(previous[0], previous[1])], [(previous[0], previous[2])]
        low = high = 0
        steepest, flattest = math.inf, -math.inf
        for gate in self.gates[1:]:
            x, bottom, top = gate
            (ax, ay), (bx, by) = floor[low], ceiling[high]
            highest, lowest = ay + steepest * (x - ax), by + flattest * (x - bx)
            if bottom > highest:
                ceiling, floor = self._turn(floor[low], steepest, ceiling[high:], previous[:2], (x, bottom), 1)
                low, high, flattest, steepest, lowest, highest = 0, 0, steepest, math.inf, -math.inf, math.inf
            elif top < lowest:
                floor, ceiling = self._turn(ceiling[high], flattest, floor[low:], previous[::2], (x, top), -1)
                low, high, steepest, flattest, lowest, highest = 0, 0, flattest, -math.inf, -math.inf, math.inf
            if top < highest:
                low, steepest = _tangent(floor, low, x, top, 1)
            if bottom > lowest:
                high, flattest = _tangent(ceiling, high, x, bottom, -1)
            _extend(floor, low, x, bottom, 1)
            _extend(ceiling, high, x, top, -1)
            previous = gate
        end = previous[0]
        height = (_on_line(floor[low], steepest, end) + _on_line(ceiling[high], flattest, end)) / 2
        self.lines.append(((end, height), (steepest + flattest) / 2, end, end))

    def _turn(
        self, pivot: Point, slope: float, opposite: list[Point], before: Point, after: Point, sign: int
    ) -> tuple[list[Point], list[Point]]:
        """Finish a piece on its extreme line, which leaves the tube between ``before`` and ``after``."""
        inside, outside = (sign * (_on_line(pivot, slope, x) - y) for x, y in (before, after))
        leaves = before[0] + (after[0] - before[0]) * (inside / (inside - outside) if inside > 0 > outside else 0.0)
        leaves = leaves if leaves < after[0] else before[0]
        gaps = [sign * (y - _on_line(pivot, slope, x)) for x, y in opposite]
        rests = gaps.index(min(gaps))
        self.lines.append((pivot, slope, opposite[rests][0], leaves))
        return opposite[rests:], [(leaves, _on_line(pivot, slope, leaves))]


def _on_line(point: Point, slope: float, x: float) -> float:
    return point[1] + slope * (x - point[0])


def _tangent(hull: list[Point], index: int, x: float, y: float, sign: int) -> tuple[int, float]:
    """Where a line from ``(x, y)`` touches the hull, from ``index`` on, and its slope."""
    px, py = hull[index]
    slope = (y - py) / (x - px)
    for px, py in hull[index + 1 :]:
        candidate = (y - py) / (x - px)
        if sign * (candidate - slope) > 0:
            break
        index, slope = index + 1, candidate
    return index, slope


def _extend(hull: list[Point], first: int, x: float, y: float, sign: int) -> None:
    while len(hull) > first + 1:
        (ax, ay), (bx, by) = hull[-2], hull[-1]
        if sign * ((by - ay) * (x - ax) - (y - ay) * (bx - ax)) > 0:
            break
        hull.pop()
    hull.append((x, y))
