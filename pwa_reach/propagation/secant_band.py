"""One line and a proved band for a primitive on each of many intervals, however wide or kinked."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.unary.chords import residual_range


def secant_band(primitive: Primitive, t: Interval) -> tuple[Array, Interval, Interval, Array]:
    """Proves that on ``t``, ``f(s)`` lies in ``slope * (s - t.mid) + residual``, and in ``value``.

    Returns these three, and the kink nearest to the middle, or NaN.
    """
    slope, residual, value, kink = chord_bands(primitive, t, [0], [3])
    return slope[0], residual[0], value, kink


def chord_bands(
    primitive: Primitive, t: Interval, starts: list[int], ends: list[int]
) -> tuple[Array, Interval, Interval, Array]:
    """The same for several lines, along a new first axis. Each is parallel to the chord between two of four
    points, which cut ``t`` in thirds or at its kinks. Every band holds on all of ``t``."""
    middle, kink = t.mid, np.full(t.lo.shape, np.nan)
    inner = t.lo + np.multiply.outer([1 / 3, 2 / 3], t.width)
    if primitive.piecewise_affine and primitive.turns:  # cells that end at the kinks make the band exact
        turns = np.array(primitive.turns)
        after = np.searchsorted(turns, middle)
        inner = turns[np.clip([after - 1, after], 0, len(turns) - 1)]
        kink = np.where(middle - inner[0] < inner[1] - middle, *inner)
    edges = np.stack([t.lo, *np.clip(inner, t.lo, t.hi), t.hi])
    points = primitive.image(Interval(edges))
    heights = points.mid
    slope = np.nan_to_num((heights[ends] - heights[starts]) / (edges[ends] - edges[starts]), posinf=0.0, neginf=0.0)
    value, first, second = (part[:, None] for part in primitive.jet(Interval(edges[:-1], edges[1:]), 2))
    edges = edges[:, None]
    cells = Interval(edges[:-1], edges[1:])
    gaps = points[:, None] - (Interval(edges) - middle) * slope
    residual = residual_range(gaps[:-1], gaps[1:], cells, first - slope, second)
    residual = residual.meet(value - (cells - middle) * slope).hull_along(0)
    value = value[:, 0].hull_along(0)
    flat = ~residual.finite
    flat[0] = ~(residual[0].width < value.width)
    return np.where(flat, 0.0, slope), value.where(flat, residual), value, kink
