from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.unary.bands import prove
from pwa_reach.unary.curve import Curve, Pieces

CURVES = {"sin": (-4, 5), "sqrt": (0, 2), "cbrt": (0, 1), "exp": (-3, 3), "tanh": (-6, 2), "asin": (-1, 1)}


@pytest.mark.parametrize("name", CURVES)
@quietly
def test_bands_hold_any_fit_and_are_tight(name):
    random = np.random.default_rng(1)
    curve = Curve(pr.decompose(f"{name}(x)", CURVES[name])["w2"].unary)
    knots = np.sort(np.append(CURVES[name], random.uniform(*CURVES[name], 5)))
    values = curve(knots) + random.normal(size=7) * 0.02
    bands = prove(curve, Pieces(knots, values)).bands
    with mpmath.workdps(40):
        for a, b, left, right, lower, upper in zip(knots, knots[1:], values, values[1:], bands.lo, bands.hi):
            a, b, left, right = map(mpmath.mpf, (a, b, left, right))
            shares = [mpmath.mpf(k) / 128 for k in range(129)]
            errors = [getattr(mpmath, name)(a + s * (b - a)) - left - s * (right - left) for s in shares]
            assert lower <= min(errors)
            assert max(errors) <= upper
            assert max(-lower, upper) <= 1.01 * max(map(abs, errors))


def test_the_band_of_a_parabola_is_its_exact_error_rounded_up():
    approx = pr.approximate("x^2", (0.1, 0.7), breakpoints=2, method="uniform")
    exact = (Fraction(0.7) - Fraction(0.1)) ** 2 / 4
    assert exact <= approx.error_bound <= exact * (1 + 1e-12)


@quietly
def test_knots_that_miss_part_of_the_domain_are_refused():
    curve = Curve(pr.decompose("sin(x)", (0, 2))["w2"].unary)
    with pytest.raises(pr.PwaError):
        prove(curve, Pieces(np.array([0.0, 1.0]), np.zeros(2)))
