"""Which functions are proved defined, and how the others are refused."""

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.decomposition.named_nodes import analyse

TOUCHING = [
    ("sqrt(1 - x^2)", (-1, 1)),
    ("sqrt(1 - x^20)", (-1, 1)),
    ("sqrt(x*(1 - x))", (0, 1)),
    ("sqrt(x - x^2)", (0, 1)),
    ("sqrt(x - 0.1)", (0.1, 1)),
    ("arcsin(x/3)", (-3, 3)),
    ("arccos(cos(x))", (-4, 4)),
    ("arccosh(1 + x^2)", (-1, 1)),
    ("arccosh(cosh(x))", (-1, 1)),
    ("sqrt(log(x))", (1, 2)),
    ("sqrt(exp(x) - 1)", (0, 1)),
    ("sqrt(1 - cos(x))", (-1, 1)),
    ("sqrt(sin(x))", (0, np.pi)),
    ("sqrt(1 - sqrt(x))", (0, 1)),
    ("x^0.3", (0, 1)),
    ("sqrt(min(x[0], x[1]))", [(0, 1), (0, 2)]),
    ("sqrt(max(x[0] - x[1], 0))", [(0, 1), (0, 2)]),
    ("sqrt(1 - x[0]^2 - x[1]^2)", [(-0.5, 0.5), (0, 0.5)]),
    ("tan(x)", (-np.pi / 2, np.pi / 2)),
]
NEEDING_SUBDIVISION = [
    ("1/(x^2 - 2*x + 1.01)", (-3, 3)),
    ("log(exp(x) - x)", (-3, 3)),
    ("1/(1.5 + sin(x) + cos(x))", (0, 7)),
    ("sqrt(x[0]^2 + x[0]*x[1] + x[1]^2 + 0.1)", [(-1, 1), (-1, 1)]),
    ("arcsin(x/sqrt(1 + x^2))", (-3, 3)),
    ("exp(900*(x - sin(x)))", (0, 1)),
]


@pytest.mark.parametrize(("f", "domain"), TOUCHING + NEEDING_SUBDIVISION)
def test_continuous_functions_are_accepted(f, domain):
    assert np.isfinite(pr.decompose(f, domain).range).all()


@pytest.mark.parametrize(
    ("f", "domain", "words"),
    [
        ("sin(1/(x - 1))", (0, 2), r"1/\(x - 1\) is undefined"),
        ("1 + log(x)", (0, 1), r"log\(x\).*positive"),
        ("tan(x)", (1, 2), "odd multiples"),
        ("sqrt(1 - x^2)", (-1, 1 + 2**-52), "at least 0"),
        ("arcsin(x)", (0, 1 + 2**-52), "within"),
        ("sqrt(x)", (-5e-324, 1), "at least 0"),
        ("x^0.5", (-1, -1), "at least 0"),
        ("1/x", (0, 0), "zero"),
        ("1/(x^2 - 2*x + 1)", (0, 3), "away from 0"),
        ("log(x^2 - 2*x + 0.999999)", (0, 3), "positive"),
        ("atan2(x[0], x[1])", [(-1, 1), (-1, 1)], "origin"),
    ],
)
def test_undefined_functions_are_refused_by_name(f, domain, words):
    with pytest.raises(pr.DomainError, match=words):
        pr.decompose(f, domain)


def test_overflow_is_refused():
    with pytest.raises(pr.LimitError, match=r"exp\(x\) may overflow"):
        pr.decompose("1/(1 + exp(x))", (0, 1000))


def test_tight_ranges_enclose_and_beat_plain_ones():
    ranges = analyse("x*exp(-x) + sin(x)*cos(x)", (0, 4))
    x = np.linspace(0, 4, 10_001)
    values = x * np.exp(-x) + np.sin(x) * np.cos(x)
    with np.errstate(all="ignore"):
        lower, upper = ranges.tight(ranges.expression.outputs[0])
    assert lower <= values.min() < values.max() <= upper
    assert upper - lower < 1.03 * np.ptp(values)
