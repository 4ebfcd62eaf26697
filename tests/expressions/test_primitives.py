"""Each primitive's value and derivatives against mpmath."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.primitives import ABS, ELEMENTARY, polyline, power
from tests.random_testing.formulas import ELEMENTARY as ORACLE

EXPONENTS = [2, 3, 4, 21, -1, -2, -3, 0.3, 1.5, 2.5, -0.7]
CASES = {
    **{name: (primitive, ORACLE[name]) for name, primitive in ELEMENTARY.items()},
    **{f"power {p}": (power(Fraction(p)), lambda t, p=p: t ** mpmath.mpf(p)) for p in EXPONENTS},
}
each_primitive = pytest.mark.parametrize(("primitive", "truth"), CASES.values(), ids=CASES)


@pytest.fixture(autouse=True)
def _precise_and_quiet():
    with mpmath.workdps(60), np.errstate(all="ignore"):
        yield


def defined_intervals(primitive, count):
    rng = np.random.default_rng(0)
    centres = rng.normal(size=400) * rng.choice([0.01, 1, 5], 400)
    radii = rng.choice([0, 1e-9, 0.1, 2], 400) * rng.random(400)
    t = Interval(centres - radii, centres + radii)
    return t[primitive.defined(t)][:count]


@each_primitive
def test_value_and_three_derivatives_are_enclosed(primitive, truth):
    t = defined_intervals(primitive, 20)
    jet = primitive.jet(t, 3)
    assert len(t.lo) == 20
    for index in range(20):
        for point in np.unique(np.linspace(t.lo[index], t.hi[index], 4)):
            for order, (enclosure, value) in enumerate(
                zip(jet, mpmath.diffs(truth, mpmath.mpf(point), 3), strict=True)
            ):
                noise = 1e-45 if order else 0  # the oracle differentiates numerically
                assert enclosure.lo[index] <= value + noise
                assert value - noise <= enclosure.hi[index]


@each_primitive
def test_enclosures_at_a_point_are_narrow_and_match_the_float_value(primitive, truth):
    points = defined_intervals(primitive, 20).mid
    jet = primitive.jet(Interval(points), 3)
    assert all((part.width <= 1e-9 * (1 + part.magnitude)).all() for part in jet)
    np.testing.assert_allclose(primitive.evaluate(points), jet[0].mid, rtol=1e-12)


@each_primitive
def test_extreme_arguments_are_enclosed(primitive, truth):
    sizes = np.array(
        [0.0, 5e-324, 1e-170, 1e-17, 1 - 2**-53, 1.0, 1 + 2**-52, np.pi / 2, np.pi, 709.0, 746.0, 1e9, 1e22]
    )
    t = Interval(np.concatenate([sizes, -sizes]))
    t = t[primitive.defined(t)]
    jet = primitive.jet(t, 3)
    assert all((part.lo <= part.hi).all() for part in jet)
    for point, lower, upper in zip(t.lo.tolist(), jet[0].lo.tolist(), jet[0].hi.tolist()):
        assert lower <= truth(mpmath.mpf(point)) <= upper


@pytest.mark.parametrize("turns", [0, 1, -7, 10**6, 10**14])
def test_a_crest_or_pole_between_neighbouring_floats_is_seen(turns):
    nearest = float(mpmath.pi * (2 * turns + mpmath.mpf(0.5)))
    t = Interval(np.nextafter(nearest, -np.inf), np.nextafter(nearest, np.inf))
    assert ELEMENTARY["sin"].image(t).hi == 1
    assert ELEMENTARY["sin"].image(-t).lo == -1
    assert not ELEMENTARY["tan"].defined(t)


@pytest.mark.parametrize(
    ("name", "ends"), [("sqrt", (0, 1)), ("cbrt", (-1, 1)), ("arcsin", (0, 1)), ("arccosh", (1, 2))]
)
def test_an_unbounded_slope_is_infinite(name, ends):
    value, slope = ELEMENTARY[name].jet(Interval(*ends), 1)
    assert value.finite
    assert slope.hi > 1e300


def test_a_polyline_encloses_its_values_and_slopes():
    table = polyline("interp", (0.0, 0.1, 0.7, 3.0), (1.0, -2.0, 0.3, 0.3), 0, 0)
    grid = [-1.0, 0.0, 0.05, 0.1, 0.3, 0.7, 2.0, 3.0, 4.0]
    values = [table.exact(Fraction(t)) for t in grid]
    np.testing.assert_allclose(np.array(values, dtype=float), np.interp(grid, *table.parameters[:2]))
    for i, j in zip(*np.triu_indices(len(grid), 1)):
        image, slope = table.jet(Interval(grid[i], grid[j]), 1)
        assert float(image.lo) <= min(values[i : j + 1]) <= max(values[i : j + 1]) <= float(image.hi)
        assert float(slope.lo) <= (values[j] - values[i]) / (Fraction(grid[j]) - Fraction(grid[i])) <= float(slope.hi)
    assert not ABS.jet(Interval(-1, 1), 2)[2].finite


def test_primitives_can_be_pickled():
    for primitive in (ELEMENTARY["sin"], power(Fraction(3, 2)), ABS):
        assert pickle.loads(pickle.dumps(primitive)).identity == primitive.identity
