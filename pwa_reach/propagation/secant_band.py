"""One line and a proved band for a primitive on each of many intervals, however wide or kinked."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, rounding, up
from pwa_reach.expressions.primitives import ELEMENTARY, RECIPROCAL, SQUARE, Primitive
from pwa_reach.expressions.switches.jumps import Jump
from pwa_reach.unary.chords import residual_range

_ALGEBRAIC = {primitive.identity for primitive in (SQUARE, RECIPROCAL, ELEMENTARY["sqrt"])}
_ORDINARY = 1e50  # between this and its reciprocal, the closed forms neither overflow nor lose digits to underflow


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
    if primitive.identity in _ALGEBRAIC and (sizes := _ordinary_sizes(primitive, t)) is not None:
        return (*_algebraic_bands(primitive, t, middle, sizes, starts, ends), kink)
    if isinstance(primitive, Jump):
        return (*_jump_bands(primitive, t, len(starts)), kink)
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


def _jump_bands(jump: Jump, t: Interval, count: int) -> tuple[Array, Interval, Interval]:
    """Flat across one jump. Across several, a rounding stays closer to its argument."""
    value, along = jump.image(t), Interval(*jump.lead) + t.mid
    slanted = np.broadcast_to(value.width > 1, (count, *t.lo.shape)) & (along.width < value.width)
    return slanted * 1.0, along.where(slanted, value), value


def _ordinary_sizes(primitive: Primitive, t: Interval) -> Array | None:
    """The sizes of ``t``, if the closed forms hold on all of it."""
    sizes = t.magnitude
    ordinary = sizes.max(initial=0.0) < _ORDINARY and (
        primitive.identity == SQUARE.identity or t.lo.min(initial=1.0) > 1 / _ORDINARY
    )
    return sizes if ordinary else None


def _algebraic_bands(
    primitive: Primitive, t: Interval, middle: Array, sizes: Array, starts: list[int], ends: list[int]
) -> tuple[Array, Interval, Interval]:
    """``f(s) - slope * (s - middle)`` is convex or concave, so one of its bounds is at an end of ``t``. The other is
    where ``f'`` is the slope, which has a closed form. Correctly rounded operations give all the values."""
    edges = np.array([t.lo, t.hi])
    a, b = (t.lo + np.multiply.outer(np.divide(thirds, 3), t.width) for thirds in (starts, ends))
    if primitive.identity == SQUARE.identity:
        slope, heights, value = a + b, edges * edges, t.square()
        turn, concave = -0.25 * slope * slope, False
    elif primitive.identity == RECIPROCAL.identity:
        slope, heights = -1 / (a * b), 1 / edges
        turn, concave, value = 2 * np.sqrt(-slope), False, Interval(down(heights[1]), up(heights[0]))
    else:
        slope, heights, value = 1 / (np.sqrt(a) + np.sqrt(b)), np.sqrt(edges), t.sqrt()
        turn, concave = 0.25 / slope, True
    error = rounding(value.hi + np.abs(turn) + 2 * np.abs(slope) * sizes, 4)
    left, right = heights[:, None] - slope * (edges - middle)[:, None]
    turn = turn + slope * middle
    if concave:
        return slope, Interval(np.minimum(left, right) - error, turn + error), value
    return slope, Interval(turn - error, np.maximum(left, right) + error), value
