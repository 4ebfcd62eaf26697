"""A search for the polyline with the fewest pieces through vertical gates (the window algorithm of Imai and Iri)."""

from __future__ import annotations

import math
from itertools import pairwise

from pwa_reach.arithmetic.intervals import Array

Point = tuple[float, float]
# A finished piece: a point on its line, its slope, and the window in which the next one crosses it.
Line = tuple[Point, float, float, float]


def corners_through(t: Array, floor: Array, ceiling: Array) -> list[Point]:
    gates = list(zip(t.tolist(), floor.tolist(), ceiling.tolist()))
    lines, start, end = _lines(gates), gates[0][0], gates[-1][0]
    places = [(start, 0)]
    for index, ((here, slope, earliest, latest), (there, next_slope, *_)) in enumerate(pairwise(lines)):
        gap = _on_line(there, next_slope, latest) - _on_line(here, slope, latest)
        crossing = latest + gap / (slope - next_slope) if slope != next_slope else latest
        # The flatter of the two lines gives the height with less rounding.
        places.append((min(max(crossing, earliest), latest), index + (abs(next_slope) < abs(slope))))
    places.append((end, len(lines) - 1))
    return [(x, _on_line(lines[index][0], lines[index][1], x)) for x, index in places]


def _lines(gates: list[tuple[float, float, float]]) -> list[Line]:
    """Each piece is kept as the set of lines that pass all gates so far, through its two extreme lines."""
    lines: list[Line] = []
    previous = gates[0]
    # The convex hulls of the floor's and the ceiling's points. The steepest line rests on floor[low],
    # the flattest on ceiling[high].
    floor, ceiling = [(previous[0], previous[1])], [(previous[0], previous[2])]
    low = high = 0
    steepest, flattest = math.inf, -math.inf
    for gate in gates[1:]:
        x, bottom, top = gate
        (ax, ay), (bx, by) = floor[low], ceiling[high]
        highest, lowest = ay + steepest * (x - ax), by + flattest * (x - bx)
        if bottom > highest:
            ceiling, floor = _turn(lines, floor[low], steepest, ceiling[high:], previous[:2], (x, bottom), 1)
            low, high, flattest, steepest, lowest, highest = 0, 0, steepest, math.inf, -math.inf, math.inf
        elif top < lowest:
            floor, ceiling = _turn(lines, ceiling[high], flattest, floor[low:], previous[::2], (x, top), -1)
            low, high, steepest, flattest, lowest, highest = 0, 0, flattest, -math.inf, -math.inf, math.inf
        # This is the innermost loop of a fit, so the two mirror-image halves are written out in place.
        if top < highest:
            ax, ay = floor[low]
            steepest = (top - ay) / (x - ax)
            for ax, ay in floor[low + 1 :]:
                if top - ay > steepest * (x - ax):
                    break
                low, steepest = low + 1, (top - ay) / (x - ax)
        if bottom > lowest:
            ax, ay = ceiling[high]
            flattest = (bottom - ay) / (x - ax)
            for ax, ay in ceiling[high + 1 :]:
                if bottom - ay < flattest * (x - ax):
                    break
                high, flattest = high + 1, (bottom - ay) / (x - ax)
        while len(floor) > low + 1:
            (ax, ay), (bx, by) = floor[-2], floor[-1]
            if (by - ay) * (x - ax) > (bottom - ay) * (bx - ax):
                break
            floor.pop()
        while len(ceiling) > high + 1:
            (ax, ay), (bx, by) = ceiling[-2], ceiling[-1]
            if (by - ay) * (x - ax) < (top - ay) * (bx - ax):
                break
            ceiling.pop()
        floor.append((x, bottom))
        ceiling.append((x, top))
        previous = gate
    end = previous[0]
    height = (_on_line(floor[low], steepest, end) + _on_line(ceiling[high], flattest, end)) / 2
    return [*lines, ((end, height), (steepest + flattest) / 2, end, end)]


def _turn(
    lines: list[Line], pivot: Point, slope: float, opposite: list[Point], before: Point, after: Point, sign: int
) -> tuple[list[Point], list[Point]]:
    """Finish a piece on its extreme line, which leaves the tube between ``before`` and ``after``."""
    inside, outside = (sign * (_on_line(pivot, slope, x) - y) for x, y in (before, after))
    leaves = before[0] + (after[0] - before[0]) * (inside / (inside - outside) if inside > 0 > outside else 0.0)
    leaves = leaves if leaves < after[0] else before[0]
    gaps = [sign * (y - _on_line(pivot, slope, x)) for x, y in opposite]
    rests = gaps.index(min(gaps))
    lines.append((pivot, slope, opposite[rests][0], leaves))
    return opposite[rests:], [(leaves, _on_line(pivot, slope, leaves))]


def _on_line(point: Point, slope: float, x: float) -> float:
    return point[1] + slope * (x - point[0])
