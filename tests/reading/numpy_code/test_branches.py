"""Branches and roundings mean what NumPy means, on the jumps too."""

import math

import numpy as np
import pytest
import sympy as sp

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable

QUARTERS = np.arange(-12, 13) / 4  # every jump below is at one of them, and floats are exact there
X = sp.Symbol("x")


def gear(x):
    if x < -1:
        return 2.0
    elif x <= 0.5 or x == 2:
        return -x
    return x * x if x > 1 and x != 2.5 else 7.0


def masked(x):
    y = np.array([x, 2 * x])
    y[y > 1] = -3
    y[y < -4] += 1
    return y.sum()


def halved(x):
    for _ in range(3):
        if abs(x) > 1:
            x = x / 2
    return x


def values(f, box):
    return Circuit(read_function(f, [Variable.of("x", 1)], box))(QUARTERS[None])[0]


@pytest.mark.parametrize("box", [None, Interval([-3.0], [3.0])])
@pytest.mark.parametrize(
    "f",
    [
        *(gear, masked, halved, np.sign, np.floor, np.ceil, np.trunc, np.rint, np.round, round, math.floor),
        lambda x: np.heaviside(x, 0.25),
        lambda x: x % 2 + x % -0.5 + np.fmod(x, 2) + x // 2,
        lambda x: np.where(x >= 1, np.sqrt(abs(x - 1)), -1),
        lambda x: np.where((x > -1) & ~(x >= 1), 5, x),
        lambda x: np.select([x < -2, x < 0, x == 1], [1.0, x, 3.0], -7),
        lambda x: np.piecewise(np.array(x), [x < 0, x > 1], [np.negative, 4.0, np.square]),
        lambda x: min(x, 1, 2 - x) + max(x, 0.5),
        lambda x: (x > 0) * x + 2.0 * (x <= -1),
        lambda x: 3.0 if x else 1.0,
        lambda x: np.interp(x, [0, 1], [1, 2], left=-1, right=5),
    ],
)
def test_numpy_code_keeps_its_values_on_and_between_the_jumps(f, box):
    np.testing.assert_allclose(values(f, box), [float(f(x)) for x in QUARTERS], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "f"),
    [
        ("where(x < 1, 2*x, -1)", lambda x: 2 * x if x < 1 else -1),
        ("where(x >= -1 and not x > 2, 1, 0) + (x == 0)", lambda x: (-1 <= x <= 2) + (x == 0)),
        ("where((x < -2) | (x ~= 1) & (x > 0), x, 9)", lambda x: x if x < -2 or (x != 1 and x > 0) else 9),
        ("-x % 2 + x // 2 + sign(x) + round(x)", lambda x: -x % 2 + x // 2 + np.sign(x) + round(x)),
        ("y = x\u00b2 \u2212 1", lambda x: x * x - 1),
        ("f(x) = 2*x\u00b3", lambda x: 2 * x**3),
        (
            sp.Piecewise((X, X < 0), (2, sp.And(X >= 1, X < 2)), (-X, True)),
            lambda x: x if x < 0 else 2 if 1 <= x < 2 else -x,
        ),
        (sp.floor(X) + sp.ceiling(X) + sp.Mod(X, 2), lambda x: math.floor(x) + math.ceil(x) + x % 2),
        (sp.Heaviside(X) + sp.sign(X - 1) + sp.frac(X), lambda x: np.heaviside(x, 0.5) + np.sign(x - 1) + x % 1),
    ],
)
def test_text_and_sympy_do_too(formula, f):
    np.testing.assert_allclose(values(formula, None), [f(x) for x in QUARTERS.tolist()], atol=1e-12)


@pytest.mark.parametrize(
    ("text", "words"), [("a = x + 1; b = a * y", "defines a and then uses it"), ("y = 2*x; x = 1", "order")]
)
def test_labels_that_would_change_the_meaning_are_refused(text, words):
    with pytest.raises(pr.InputError, match=words):
        pr.decompose(text, {"x": (0, 1), "y": (0, 1)})


def test_a_condition_that_the_domain_decides_costs_nothing():
    def many(x):
        return sum(np.sin(v) if v > -1 else np.log(v) for v in x)

    assert len(pr.decompose(many, [(0, 1)] * 30).unary_nodes) == 30


def test_a_path_that_only_rounding_takes_is_no_false_alarm():
    def f(x):
        return (2.0 if x + 1 < 1 else 9.0) if x < 0 else 3.0

    assert f(-1e-30) == 9
    assert pr.approximate(f, (-1, 1), tol=0.1)([-1e-30, 0]).tolist() == [2, 3]


def test_arms_that_meet_make_no_jump():
    expression = read_function(lambda x: x if x > 0 else 0.1 * x, [Variable.of("x", 1)])
    assert expression.first_jump is None


def test_a_loop_that_ends_by_its_input_is_refused_with_the_limit():
    def wrapped(x):
        while x > np.pi:
            x = x - 2 * np.pi
        return x

    with pytest.raises(pr.LimitError, match=r"limit of 200 .* loop"):
        pr.reach(wrapped, (0, 1), 1)


def test_too_many_paths_are_refused_with_the_limit():
    with pytest.raises(pr.LimitError, match=r"limit of 1,024 paths.*np\.where"):
        pr.decompose(lambda x: [v if v > 0 else 1.0 for v in x], [(-1, 1)] * 11)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: [x, x] if x > 0 else x, "on one branch"),
        (lambda x: (x > 0) + (x > 0.5), "adds two comparisons"),
    ],
)
def test_branches_without_one_meaning_are_refused(f, words):
    with pytest.raises(pr.TraceError, match=words):
        pr.decompose(f, (-1, 1))


@pytest.mark.parametrize("angle", [lambda v: np.arctan2(v**2, -1.0), lambda v: np.arctan2(0.0, -1 - v**2)])
def test_a_sure_zero_keeps_its_side_of_the_cut_whatever_the_arms_hold(angle):
    approx = pr.approximate(lambda x: angle(np.where(abs(x) > 0.5, 1 / x, x)), (-2, 2), tol=0.01)
    assert approx(0) == pytest.approx(np.pi, abs=0.01)
