"""The bands of a layer's functions, against mpmath."""

from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.primitives import ELEMENTARY, IDENTITY, RELU
from pwa_reach.unary import activation_bands
from pwa_reach.unary.activation_bands import ACTIVATION_BANDS, TANH_ERROR, tabled_tanh
from tests.networks import exact, precisely, relu

FUNCTIONS = {
    "tanh": (ELEMENTARY["tanh"], precisely(mpmath.tanh)),
    "expit": (ELEMENTARY["expit"], precisely(mpmath.sigmoid)),
    "relu": (RELU, relu),
    "identity": (IDENTITY, lambda t: t),
}


def test_tanh_is_within_half_its_stated_error_whatever_arbs_precision(monkeypatch):
    monkeypatch.setattr(flint.ctx, "prec", 8)
    activation_bands._table.cache_clear()
    random = np.random.default_rng(0)
    between_entries = (random.integers(-200, 200, 300) + 0.5) / 64
    points = np.concatenate([between_entries, random.normal(size=300) * 8, [0, 1e-300, 19.999, 20, -25, 1e4]])
    assert np.abs(exact(tabled_tanh(points)) - precisely(mpmath.tanh)(exact(points))).max() <= TANH_ERROR / 2


def band_of(name, middles, radius, share):
    t = Interval(middles - radius, middles + radius)
    with np.errstate(all="ignore"):
        return t, *ACTIVATION_BANDS[FUNCTIONS[name][0].identity](t, np.full(len(middles), share * radius))


@pytest.mark.parametrize("radius", [0, 1e-13, 1e-3, 0.3, 1.2, 1.7, 2.5, 40])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_band_holds_the_function(name, radius):
    middles = np.array([0, 0.1, -0.45, 0.7, -1.3, 3, -30, 1e3 / 3])
    for share in (0, 1):
        t, offset, coefficients, value = band_of(name, middles, radius, share)
        points = exact(np.clip(middles + radius * np.linspace(-1, 1, 21)[:, None], t.lo, t.hi))
        points = np.vstack([points, exact(np.clip(0.0, t.lo, t.hi))])
        truth, steps = FUNCTIONS[name][1](points), points - exact(t.mid)
        gaps = truth - sum(exact(coefficient) * steps ** (k + 1) for k, coefficient in enumerate(coefficients))
        assert ((exact(offset.lo) <= gaps) & (gaps <= exact(offset.hi))).all()
        assert ((exact(value.lo) <= truth) & (truth <= exact(value.hi))).all()
        if not share:
            assert (exact(offset.width) <= 4 * np.ptp(gaps, axis=0) + Fraction(1, 10**4) * (1 + radius)).all()


def test_what_the_interpolant_itself_misses_is_in_the_band(monkeypatch):
    """Without the chords, which take over on ranges where that matters."""
    monkeypatch.setattr(activation_bands, "_WIDE", np.inf)
    t, offset, coefficients, _ = band_of("tanh", np.linspace(0, 10, 41), 12.0, 0)
    steps = np.linspace(-12, 12, 201)[:, None]
    gaps = np.tanh(t.mid + steps) - sum(c * steps ** (k + 1) for k, c in enumerate(coefficients))
    assert ((offset.lo <= gaps) & (gaps <= offset.hi)).all()
