import pytest
import sympy as sp

import pwa_reach as pr

x, y = sp.symbols("x y")


@pytest.mark.parametrize(
    "f",
    [
        sp.sin(1 / x) ** 2 + sp.sqrt(y) * sp.exp(-x),
        sp.atan2(y, x) + sp.Abs(x - y) + sp.Max(x, y, 1) - sp.Min(x, 0.5),
        x**y + 2**x + sp.E * sp.pi + sp.log(x, 3) + x ** sp.Rational(2, 3),
        sp.erf(x) + sp.asinh(y) + sp.cot(x) + sp.Float("0.1", 50),
    ],
)
def test_meaning(f):
    value = float(f.subs({x: 2, y: 3}))
    assert pr.decompose(f, {x: (2, 2), "y": (3, 3)}).range == pytest.approx((value, value))


@pytest.mark.parametrize("kind", [sp.Matrix, list, sp.Array, lambda entries: sp.Tuple(*entries)])
def test_vectors(kind):
    assert pr.decompose(kind([x * y, 1]), {x: (1, 2), y: (3, 4)}).range[1].tolist() == [8, 1]


def test_rationals_and_pi_are_exact():
    assert pr.decompose(x / 3, {x: (3, 3)}).range == (1, 1)
    lower, upper = pr.decompose(sp.sin(sp.pi * x), {x: (1, 1)}).range
    assert lower <= 0 <= upper


@pytest.mark.parametrize("f", [sp.gamma(x), sp.Function("sin")(x), sp.I * x, sp.oo * x, x + y, x > 1])
def test_what_is_not_supported_is_refused(f):
    with pytest.raises(pr.PwaError, match=r"not supported|a relation|not one of the variables"):
        pr.decompose(f, {x: (1, 2)})
