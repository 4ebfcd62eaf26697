"""Convex hulls and convex parts of polygons, decided in integers, so that no corner moves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import Array

Point: TypeAlias = tuple[int, ...]
Edge: TypeAlias = tuple[Point, Point]


def whole_numbers(points: Array) -> list[Point]:
    """The rows, all multiplied by one power of two that leaves no fraction."""
    ratios = [[value.as_integer_ratio() for value in row] for row in points.tolist()]
    scale = max(below for row in ratios for _, below in row)
    return [tuple(above * (scale // below) for above, below in row) for row in ratios]


def convex_ring(points: Array) -> Array:
    """The indices of the hull's corners, anticlockwise, by Andrew's monotone chain. Two if it is a segment."""
    index = {point: row for row, point in enumerate(whole_numbers(points))}
    ring: list[Point] = []
    for sweep in (sorted(index), sorted(index, reverse=True)):
        chain: list[Point] = []
        for point in sweep:
            while len(chain) > 1 and _turn(chain[-2], chain[-1], point) <= 0:
                chain.pop()
            chain.append(point)
        ring += chain[:-1]
    return np.array([index[point] for point in ring])


def convex_parts(rings: Sequence[Array], triangles: Array) -> list[Array] | None:
    """The corners of convex parts whose union is a polygon, given as its outer ring and its holes.

    ``triangles`` (count, 3, 2) are only a proposal. None if they are not proved to tile the polygon.
    """
    floats = np.vstack([*rings, triangles.reshape(-1, 2)])
    points = whole_numbers(floats)
    starts = np.cumsum([0, *map(len, rings), *[3] * len(triangles)])
    loops = [_anticlockwise(points[start:stop]) for start, stop in pairwise(starts)]
    boundary = [loops[0], *(hole[::-1] for hole in loops[1 : len(rings)])]
    tiles = [tile for tile in loops[len(rings) :] if _turn(*tile)]
    # Each tile winds once around its own points. If together they have the polygon's boundary, they wind as it does.
    if not _cancel([*boundary, *(tile[::-1] for tile in tiles)]):
        return None
    row = {point: index for index, point in enumerate(points)}
    return [floats[[row[point] for point in part]] for part in _merged(tiles)]


def _turn(a: Point, b: Point, c: Point) -> int:
    """Positive for a left turn."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def _edges(loop: Sequence[Point]) -> Iterable[Edge]:
    return zip(loop, [*loop[1:], loop[0]])


def _anticlockwise(loop: list[Point]) -> list[Point]:
    return loop if sum(_turn(loop[0], a, b) for a, b in _edges(loop)) >= 0 else loop[::-1]


def _cancel(loops: Sequence[Sequence[Point]]) -> bool:
    """Whether every stretch of every line is run through as often in each direction, however it is divided."""
    ends: Counter[tuple[Fraction | None, Point]] = Counter()
    for a, b in (edge for loop in loops for edge in _edges(loop)):
        slope = Fraction(b[1] - a[1], b[0] - a[0]) if a[0] != b[0] else None
        ends[slope, a] -= 1
        ends[slope, b] += 1
    return not any(ends.values())


def _merged(tiles: Sequence[Sequence[Point]]) -> list[list[Point]]:
    """Take out each shared edge that leaves both of its corners convex (Hertel and Mehlhorn)."""
    after = {(tile[k - 2], tile[k - 1]): tile[k] for tile in tiles for k in range(3)}
    before = {(tile[k - 1], tile[k]): tile[k - 2] for tile in tiles for k in range(3)}
    for a, b in [(a, b) for a, b in after if a < b and (b, a) in after]:
        corners = [(before[a, b], a, after[b, a]), (before[b, a], b, after[a, b])]
        if all(_turn(*corner) >= 0 for corner in corners):
            for first, middle, last in corners:
                after[first, middle], before[middle, last] = last, first
            del after[a, b], after[b, a]
    parts = []
    while after:
        (a, b), c = after.popitem()
        parts.append([a])
        while (b, c) in after:
            parts[-1].append(b)
            b, c = c, after.pop((b, c))
    return parts
