"""Polynomials that are proved to enclose a neuron's function, for a whole layer at once and without Arb's cost."""

from __future__ import annotations

from collections.abc import Callable
from decimal import Context, Decimal, localcontext
from functools import cache

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO, SLIGHT
from pwa_reach.expressions.primitives import ELEMENTARY, IDENTITY, RELU

# On ``t``, a function lies in the first part plus the coefficients times the powers of ``t - t.mid``, and in the last.
Band = tuple[Interval, list[Array], Interval]

TANH_ERROR = 8 * EPS  # of `tabled_tanh`

_STEPS, _SATURATED = 64, 20  # of the table, to a unit; and where tanh is within EPS / 16 of 1
_NODES = 8
_DIGITS = 40  # of the tables, before they are rounded to floats
_POLE = 2.467  # just below the square of pi / 2, the distance of tanh's poles from the real line
_LEAST_RADIUS = 2.0**-12  # on a narrower range, rounding would swamp the coefficients
_WIDE = 0.02  # an error from which a chord may do better than the series
_WORTH_CURVING = 0.9  # of a line's error


def tabled_tanh(t: Array) -> Array:
    """Within `TANH_ERROR`, by the addition formula around a table.

    The step from the table is exact and at most 1/128, so three terms give its tanh to EPS / 2. The table errs by
    as much, and four operations round. The formula passes errors on with a factor below 1.02.
    """
    t = np.clip(t, -_SATURATED, _SATURATED)
    nearest = np.rint(t * _STEPS)
    known, step = _table()[nearest.astype(np.intp) + _STEPS * _SATURATED], t - nearest / _STEPS
    square = step * step
    step *= 1 + square * (square * (2 / 15) - 1 / 3)
    return np.asarray((known + step) / (1 + known * step))


@cache
def _table() -> Array:
    with localcontext(Context(prec=_DIGITS)):
        powers = ((Decimal(2 * k) / _STEPS).exp() for k in range(_STEPS * _SATURATED + 1))
        half = np.array([float((power - 1) / (power + 1)) for power in powers])
    return np.concatenate([-half[:0:-1], half])


@cache
def _chebyshev() -> tuple[Array, Array]:
    """The points in [-1, 1], and the matrix from the values there to the coefficients."""
    with localcontext(Context(prec=_DIGITS)):
        first = Decimal(0)
        for _ in range(_NODES.bit_length() - 1):  # halve a quarter turn down to half the points' spacing
            first = ((1 + first) / 2).sqrt()
        cosines = [Decimal(1), first]
        while len(cosines) < 2 * _NODES**2:
            cosines.append(2 * first * cosines[-1] - cosines[-2])
    table = np.array(cosines, dtype=float)[np.outer(np.arange(_NODES), 2 * np.arange(_NODES) + 1)]
    return table[1], table * np.array([1] + [2] * (_NODES - 1))[:, None] / _NODES


def _tanh(t: Interval, loose: Array) -> Band:
    """Interpolate at eight Chebyshev points, and drop the terms above a degree. ``loose`` only chooses that.

    As a sum over its poles, tanh has an eighth Taylor coefficient of at most ``distance ** -7``, for the distance to
    the nearest one. The interpolant errs by that, times ``radius ** 8 / 2 ** 7``.
    """
    middle, radius = t.mid_radius()
    radius, (places, transform) = np.maximum(radius, _LEAST_RADIUS), _chebyshev()
    values = tabled_tanh(np.concatenate([middle + np.multiply.outer(places, radius), [t.lo, t.hi]]))
    series = (transform @ values[:_NODES].reshape(_NODES, -1)).reshape(_NODES, *middle.shape)
    distance = np.maximum(np.abs(middle) - radius, 0.0) ** 2 + _POLE
    ratio = radius * radius / distance
    # A misplaced point errs by its shift, as the slope is at most 1. A coefficient errs by twice what the values do.
    noise = 2 * _NODES * (TANH_ERROR + rounding(np.abs(middle) + radius + 2, _NODES))
    remainder = inflate((ratio * ratio) ** 2 * np.sqrt(distance) / 2 ** (_NODES - 1), 64) + noise
    sizes, share = np.abs(series), np.minimum(loose / radius, 1.0)
    dropped, kept = sizes[4:].sum(axis=0) + remainder, sizes[2] + sizes[3]
    curved = dropped + (4 * sizes[2] + 12 * sizes[3]) * share < _WORTH_CURVING * (dropped + kept)
    second, third, error = series[2] * curved, series[3] * curved, dropped + kept * ~curved
    coefficients = [(series[1] - 3 * third) / radius, 2 * second / radius**2, 4 * third / radius**3]
    offset = Interval.around(series[0] - second, inflate(error + rounding(sizes[:4].sum(axis=0), 64), 8))
    wide = ~(error <= _WIDE)
    if wide.any():
        slope, band = _tanh_chord(t[wide], values[_NODES:, wide])
        better = ~(band.width / 2 >= error[wide] + (4 * np.abs(second) + 12 * np.abs(third))[wide] * share[wide])
        wide[wide] = better
        offset[wide] = band[better]
        for coefficient, value in zip(coefficients, (slope[better], 0.0, 0.0)):
            coefficient[wide] = value
    return offset, coefficients, Interval(*values[_NODES:]).widen(TANH_ERROR).clip(-1.0, 1.0)


def _tanh_chord(t: Interval, ends: Array) -> tuple[Array, Interval]:
    """Less a line, tanh is convex below 0, where it is greatest at an end, and lies under any tangent above 0.

    The lower bound is the same for the mirror image.
    """
    slope = np.clip((ends[1] - ends[0]) / (t.width + SLIGHT), SLIGHT, 1.0)
    lower, upper, middle = np.array([t.lo, -t.hi]), np.array([t.hi, -t.lo]), np.array([t.mid, -t.mid])
    first = np.maximum(lower, 0.0)
    touch = np.clip(np.arccosh(1 / np.sqrt(slope)), first, np.maximum(upper, 0.0))
    height = tabled_tanh(touch)
    rise = 1 - height * height - slope
    tangent = height - slope * (touch - middle) + np.maximum(rise * (first - touch), rise * (upper - touch))
    at_ends = ends - slope * (np.array([t.lo, t.hi]) - t.mid)
    bounds = np.maximum([at_ends.max(axis=0), -at_ends.min(axis=0)], np.where(upper > 0, tangent, -np.inf))
    return slope, Interval(-bounds[1], bounds[0]).widen((1 + t.width) * 4 * TANH_ERROR)


def _expit(t: Interval, loose: Array) -> Band:
    """It is ``(1 + tanh(t / 2)) / 2``. Halving rounds only in underflow, by far less than tanh's band allows for."""
    offset, coefficients, value = _tanh(Interval(t.lo / 2, t.hi / 2), loose / 2)
    halved = [coefficient / 2 ** (power + 1) for power, coefficient in enumerate(coefficients, 1)]
    return (offset + 1.0) * 0.5, halved, ((value + 1.0) * 0.5).clip(0.0, 1.0)


def _relu(t: Interval, loose: Array) -> Band:
    """Less its chord, it is convex: greatest at an end, and least there or at the kink."""
    middle, value = t.mid, Interval(np.maximum(t.lo, 0.0), np.maximum(t.hi, 0.0))
    slope = np.where(t.lo >= 0, 1.0, value.hi / np.maximum(t.width, value.hi + NONZERO))
    places = np.array([t.lo, np.clip(0.0, t.lo, t.hi), t.hi])
    gaps = np.maximum(places, 0.0) - slope * (places - middle)
    return Interval(gaps).hull_along(0).widen(rounding(3 * slope * t.magnitude + value.hi, 1)), [slope], value


def _identity(t: Interval, loose: Array) -> Band:
    return Interval(t.mid), [np.ones(t.lo.shape)], t


# ``loose`` is about how much of the argument's radius can enter no product.
ACTIVATION_BANDS: dict[object, Callable[[Interval, Array], Band]] = {
    ELEMENTARY["tanh"].identity: _tanh,
    ELEMENTARY["expit"].identity: _expit,
    RELU.identity: _relu,
    IDENTITY.identity: _identity,
}
