"""Interval arithmetic against fractions. Short and long arrays round by different code."""

import math
import operator
import sys
from fractions import Fraction

import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval, down, float_above, float_below, inflate, rounding, up

SPECIAL = [0.0, 5e-324, sys.float_info.min, 1e-200, 0.1, 1.0, 2.0, 1 - 2**-53, 3.0, 1e200, sys.float_info.max]
both_lengths = pytest.mark.parametrize("count", [150, 700])


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(all="ignore"):
        yield


def floats(rng, count):
    sizes = 10 ** (rng.uniform(-1, 1, count) * rng.choice([1, 20, 308], count))
    return np.where(rng.random(count) < 0.3, rng.choice(SPECIAL, count), sizes) * rng.choice([-1, 1], count)


def intervals(seed, count):
    ends = np.sort(floats(np.random.default_rng(seed), 2 * count).reshape(2, -1), axis=0)
    return Interval(ends[0], np.where(np.arange(count) % 5 == 0, ends[0], ends[1]))


def members(interval):
    for lo, hi in zip(interval.lo.tolist(), interval.hi.tolist()):
        yield [Fraction(value) for value in (lo, hi, min(max(0.0, lo), hi))]


def assert_encloses(result, exact_values):
    for lo, hi, values in zip(result.lo.tolist(), result.hi.tolist(), exact_values, strict=True):
        assert all(lo <= value <= hi for value in values)


@both_lengths
def test_down_and_up_move_strictly_outward_and_not_far(count):
    x = floats(np.random.default_rng(0), count)
    assert (down(x) < x).all()
    assert (up(x) > x).all()
    x[np.abs(x) > 1e308] = 1.0
    assert (up(x) - down(x) <= 1e-15 * np.abs(x) + 1e-307).all()


@both_lengths
def test_an_overflowed_end_keeps_a_finite_inner_bound(count):
    assert (down(np.full(count, np.inf)) == sys.float_info.max).all()
    assert (up(np.full(count, -np.inf)) == -sys.float_info.max).all()


@both_lengths
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_binary_operations_enclose(operation, count):
    a, b = intervals(1, count), intervals(2, count)
    exact = [
        [operation(x, y) for x in xs for y in ys if y or operation is not operator.truediv]
        for xs, ys in zip(members(a), members(b))
    ]
    assert_encloses(operation(a, b), exact)


@both_lengths
@pytest.mark.parametrize("exponent", [-3, -2, -1, 0, 1, 2, 3, 4, 7])
def test_powers_enclose(exponent, count):
    for t in (intervals(3, count), abs(intervals(3, count))):
        assert_encloses(t.power(exponent), [[x**exponent for x in xs if x or exponent >= 0] for xs in members(t)])


@both_lengths
def test_roots_enclose(count):
    t = abs(intervals(4, count))
    for (lo, hi, _), (below, above, _) in zip(members(t), members(t.sqrt())):
        assert max(below, 0) ** 2 <= lo
        assert hi <= above**2


def test_exact_roots_stay_exact():
    root = Interval([0.0, 0.25], [1.0, 9.0]).sqrt()
    assert (root.lo.tolist(), root.hi.tolist()) == ([0.0, 0.5], [1.0, 3.0])


@both_lengths
def test_centre_and_radius_cover_the_interval(count):
    t = intervals(5, count).clip(-1e300, 1e300)
    for (lo, hi, _), mid, radius in zip(members(t), *t.mid_radius()):
        assert Fraction(mid) - Fraction(radius) <= lo <= hi <= Fraction(mid) + Fraction(radius)


def test_sums_enclose_under_cancellation():
    terms = np.random.default_rng(6).normal(size=(100, 30)) * 10.0 ** np.arange(30)
    terms = np.hstack([terms, -terms[:, 1:]])
    assert_encloses(Interval(terms).sum(1), [[sum(map(Fraction, row))] for row in terms.tolist()])


@pytest.mark.parametrize("scale", [1.0, 1e-160])
def test_rounding_and_inflate_cover_dot_products(scale):
    for a, b in np.random.default_rng(7).normal(size=(100, 2, 20)) * scale:
        products = [Fraction(x) * Fraction(y) for x, y in zip(a, b)]
        size = np.abs(a) @ np.abs(b)
        assert abs(Fraction(a @ b) - sum(products)) <= float(rounding(size, 20))
        assert sum(map(abs, products)) <= float(inflate(size, 20))


def test_infinite_ends_never_give_nan():
    ends = [-np.inf, -1.0, 0.0, 1.0, np.inf]
    pairs = np.array([(lo, hi) for lo in ends[:-1] for hi in ends[1:] if lo <= hi]).T
    a, b = Interval(*pairs)[:, None], Interval(*pairs)
    for result in (a + b, a - b, a * b, a / b, b.square(), b.power(3), b.power(-3), b.sqrt(), b.sum(0)):
        assert (result.lo <= result.hi).all()


@pytest.mark.parametrize("value", [Fraction(1, 3), Fraction(-1, 10), Fraction(1, 10**400), Fraction(10**400)])
def test_fractions_round_to_their_neighbours(value):
    assert float_below(value) < value < float_above(value) == math.nextafter(float_below(value), math.inf)
    assert float_below(-value) == -float_above(value)


def test_a_float_rounds_to_itself():
    assert float_below(Fraction(0.1)) == 0.1 == float_above(Fraction(0.1))
