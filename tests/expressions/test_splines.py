"""The enclosures of piecewise polynomials, against exact fractions."""

import bisect
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.interpolate import CubicSpline, PchipInterpolator

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.splines import spline_of


def exactly(spline, t, order=0):
    t = Fraction(t)
    if spline.period is not None:
        t = (t - Fraction(spline.knots[0])) % Fraction(spline.period) + Fraction(spline.knots[0])
    piece = bisect.bisect_right(spline.knots, t)
    distance = t - Fraction(spline.knots[max(piece - 1, 0)])
    terms = list(enumerate(spline.coefficients[piece]))[order:]
    return sum(c * math.perm(k, order) * distance ** (k - order) for k, c in terms)


def from_scipy(model, gap=0.0, period=None):
    """With the inner pieces pulled apart by up to ``gap``."""
    rows = [list(map(Fraction, column[::-1])) for column in model.c.T]
    for index, row in enumerate(rows):
        row[0] += Fraction(gap * (index % 3 - 1))
    length = Fraction(model.x[-1]) - Fraction(model.x[-2])
    beyond = [sum(c * math.comb(k, j) * length ** (k - j) for k, c in enumerate(rows[-1]) if k >= j) for j in range(4)]
    return spline_of(tuple(model.x.tolist()), tuple(map(tuple, [rows[0], *rows, beyond])), period)


def splines():
    random = np.random.default_rng(0)
    x, y = np.cumsum(random.uniform(0.1, 1, 8)), random.normal(size=8)
    y[-1] = y[0]
    return {
        "cubic": from_scipy(CubicSpline(x, y)),
        "monotone": from_scipy(PchipInterpolator(x, y)),
        "periodic": from_scipy(CubicSpline(x, y, bc_type="periodic"), period=float(x[-1] - x[0])),
        "far from zero": from_scipy(CubicSpline(x + 1e6, 1e-9 * y + 1)),
        "with gaps": from_scipy(CubicSpline(x, y), gap=1e-3),
    }


def intervals(spline, count=150):
    random, knots = np.random.default_rng(1), np.array(spline.knots)
    ends = random.uniform(knots[0] - 6, knots[-1] + 6, count)
    ends = np.where(np.arange(count) % 2, ends, random.choice(knots, count))
    widths = 10.0 ** random.uniform(-17, 1, (2, count)) * random.integers(0, 2, (2, count))
    return Interval(ends - widths[0], ends + widths[1])


@pytest.mark.parametrize("name", splines())
@np.errstate(all="ignore")
def test_values_and_taylor_remainders_are_enclosed(name):
    spline = splines()[name]
    t = intervals(spline)
    value, *over = spline.primitive.jet(t, 3)
    start = spline.primitive.jet(Interval(t.lo), 2)
    for i, (lo, hi) in enumerate(zip(t.lo, t.hi)):
        for point in [*np.linspace(lo, hi, 5).clip(lo, hi), *(knot for knot in spline.knots if lo <= knot <= hi)]:
            truth, step = exactly(spline, point), Fraction(point) - Fraction(lo)
            assert value.lo[i] <= truth <= value.hi[i]
            for order in (1, 2, 3):
                jets = [part[i] for part in (*start[:order], over[order - 1])]
                if all(jet.finite for jet in jets):
                    weights = [step**k / math.factorial(k) for k in range(order + 1)]
                    lower = sum(Fraction(float(jet.lo)) * weight for jet, weight in zip(jets, weights))
                    upper = sum(Fraction(float(jet.hi)) * weight for jet, weight in zip(jets, weights))
                    assert lower <= truth <= upper


@np.errstate(all="ignore")
def test_a_cubic_is_enclosed_tightly_and_smoothly():
    spline = splines()["cubic"]
    t = intervals(spline, 40)
    value, *derivatives = spline.primitive.jet(t, 3)
    sampled = spline.primitive.evaluate(np.linspace(t.lo, t.hi, 4001))
    assert (value.width <= 1.001 * np.ptp(sampled, axis=0) + 1e-9).all()
    assert all(derivative.finite.all() for derivative in derivatives)
    assert 0 < spline.defect < 1e-13


@pytest.mark.parametrize("name", ["cubic", "periodic"])
@np.errstate(all="ignore")
def test_huge_arguments_give_bounds_and_no_nan(name):
    spline = splines()[name]
    t = Interval([-np.inf, 0, 1e300, -1e120, 1e18], [0, np.inf, 1e300, 1e120, 1e18])
    value, *derivatives = spline.primitive.jet(t, 3)
    assert all((part.lo <= part.hi).all() for part in (value, *derivatives))
    for i, point in enumerate([-1e200, 1e200, 1e300, 1e119, 1e18]):
        assert float(value.lo[i]) <= exactly(spline, point) <= float(value.hi[i])


@np.errstate(all="ignore")
def test_terms_that_cancel_are_enclosed():
    """(t - 1)^7 in powers of t, near 1."""
    rows = [tuple(Fraction(math.comb(7, k) * (origin - 1) ** (7 - k)) for k in range(8)) for origin in (0, 0, 4)]
    spline, t = spline_of((0.0, 4.0), tuple(rows), None), np.linspace(0.99, 1.01, 41)
    value = spline.primitive.image(Interval(t))
    assert all(lo <= (Fraction(point) - 1) ** 7 <= hi for point, lo, hi in zip(t, value.lo, value.hi))


def test_its_primitives_pickle():
    spline = splines()["periodic"]
    for primitive in (spline.primitive, spline.mended(2), spline.mending()):
        assert pickle.loads(pickle.dumps(primitive)) == primitive
