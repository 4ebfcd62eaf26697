"""Products with a logarithm, continued to 0, against mpmath."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.primitives import power_log
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from tests.oracles import draw

BOX = {"x": (0, 1), "y": (1, 2)}
CONTINUED = [
    "x*log(x)", "-x*log(x) - (1 - x)*log(1 - x)", "x*log(x)/log(2)", "x**2*log(x)", "sqrt(x)*log(3*x)", "x*log(2*x)",
    "x*log(5/x)/3", "y*x*log(x)", "y*log(x)*x", "x**x", "x*log(x/y)", "x*log(y/x)", "x*log(x)**2", "x*log(x**3)",
    "(x - x**2)*log(x)", "x*(log(x) - y)", "(2*x - 1)*log(abs(2*x - 1))", "sqrt(1 - x)*log(1 - x)", "x**2*log(x*y)",
]  # fmt: skip


@pytest.mark.parametrize("text", CONTINUED)
def test_the_function_and_its_limit_are_held(text):
    approx = pr.approximate(text, BOX, tol=0.02)
    points = np.vstack([draw(np.random.default_rng(0), list(BOX.values()), 60), [0.5, 1.5]])
    truth = sympy.lambdify(sympy.symbols("x y"), sympy.sympify(text), "mpmath")
    assert approx.error_bound <= 0.02
    with mpmath.workdps(150):
        for (x, y), lower, upper in zip(points.tolist(), *approx.bounds(points), strict=True):
            assert lower <= truth(x + mpmath.mpf(10) ** -100 * (1 if x < 1 else -1), y) <= upper


@pytest.mark.parametrize(
    "f", [lambda x: x * np.log(x), "x*log(x)", sympy.sympify("x*log(x)"), "x*log2(x)*log(2)", "x*log1p(x - 1)"]
)
def test_the_range_is_that_of_the_limit(f):
    assert pr.decompose(f, (0, 1)).range == pytest.approx((-1 / np.e, 0), abs=1e-14)


def test_an_entropy_of_many_inputs_survives_a_file(tmp_path):
    pr.save(pr.approximate(lambda p: -(p * np.log(p)).sum(), [(0, 1)] * 3, tol=0.01), tmp_path / "fit.json")
    assert "power_log" not in (tmp_path / "fit.json").read_text()
    assert pr.load(tmp_path / "fit.json")([0, 0.5, 1]) == pytest.approx(np.log(2) / 2, abs=0.01)


@pytest.mark.parametrize(
    "text", ["log(x)", "y*log(x)", "x*log(x) + log(x)", "(x + 1)*log(x)", "log(x)/x", "(x - 0.5)*log(x - 0.5)"]
)
def test_a_logarithm_that_nothing_cancels_is_refused(text):
    with pytest.raises(pr.DomainError, match="undefined"):
        pr.approximate(text, BOX, tol=0.1)


def test_away_from_zero_the_logarithm_stays_a_node():
    assert pr.decompose("x*log(x)", (1, 2))["w2"].formula == "log(w1)"


@pytest.mark.parametrize(
    "text",
    [
        "x*log(x/y)", "x^2*log(-3*y/x)", "x^3*log(x*y)", "x*log(x^2)", "x^2*log(2*x^2*y)", "x*log(-2*x^3)",
        "sqrt(x*y)*log(x*y)", "sqrt(x*y)*log(x/y)", "x*log(-cbrt(x))", "abs(x*y)*log(-x)", "x*y*log(x)*log(y)",
        "x^2*log(3/abs(x))", "(x*y + x^2)*(2*log(x))^3",
    ],
)  # fmt: skip
def test_each_rewrite_is_an_identity_for_all_signs(text):
    expression = read_function(text, [Variable(("x", "y"))])
    points = np.random.default_rng(0).uniform(-2, 2, (2, 200))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(Circuit(absorb_logarithms(expression))(points), Circuit(expression)(points), 1e-9)


@pytest.mark.parametrize("exponent", [Fraction(1, 3), Fraction(1), Fraction(2), Fraction(7, 2)])
def test_the_primitive_encloses_its_values_and_derivatives(exponent):
    primitive = pickle.loads(pickle.dumps(power_log(exponent)))
    ends = np.sort(np.random.default_rng(0).uniform(-0.3, 1.5, (2, 20)).clip(0), axis=0)
    with mpmath.workdps(60), np.errstate(all="ignore"):
        p = mpmath.mpf(exponent.numerator) / exponent.denominator
        for lower, upper in [*ends.T.tolist(), (0.7, 0.7)]:
            jet = primitive.jet(Interval([lower], [upper]), 3)
            for t in {min(max(t, lower), upper) for t in (1e-6, float(mpmath.exp(-1 / p)), 0.9, 2)} - {0}:
                for part, value in zip(jet, mpmath.diffs(lambda s: s**p * mpmath.log(s), t, 3), strict=True):
                    assert part.lo[0] - 1e-40 <= value <= part.hi[0] + 1e-40
    assert all(part.width < 1e-12 for part in jet)
