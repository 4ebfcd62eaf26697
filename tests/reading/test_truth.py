"""A test stands for the states where it is true."""

import itertools
import random
from fractions import Fraction

import casadi as ca
import numpy as np
import pytest
import sympy as sp

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

PV = {"p": (0, 1), "v": (0, 1)}
x, p, v = sp.symbols("x p v")


def up(x):
    return x + 1


def move(p, v):
    return [p + 1, v]


def asserting(p):
    assert p < 3
    return True


@pytest.mark.parametrize(
    "below",
    [
        lambda c: lambda x: x < c,
        lambda c: lambda x: -1 < x < c,
        lambda c: lambda x: not x > c,
        lambda c: lambda x: ~(x > c),
        lambda c: lambda x: (x < c) | (x < -5),
        lambda c: lambda x: bool(x < c),
        lambda c: lambda x: [x < c, x - 50],
        lambda c: lambda x: np.array([x < c, x > -1]),
        lambda c: lambda x: np.where(x < c, True, False),
        lambda c: lambda x: (x < c).all(),
        lambda c: lambda x: np.logical_xor(x < c, x > 50),
        lambda c: [lambda x: x < c, "x > -1"],
        lambda c: f"x <= {c}",
        lambda c: f"{c} > x > -1",
        lambda c: f"(x < {c}) * (x > -1)",
        lambda c: f"where(x > 50, x > 60, x < {c})",
        lambda c: f"norm([x, 0]) < {c} and max([x, -1]) < sum([{c}, 1])",
        lambda c: ca.Function("below", [s := ca.SX.sym("s")], [ca.logic_and(s < c, s > -1)]),
        lambda c: x < c,
        lambda c: sp.Xor(x < c, x > 50),
        lambda c: sp.ITE(x > 50, False, x < c),
    ],
)
def test_a_test_serves_in_every_call(below):
    assert pr.verify(up, (5, 6), 3, stay=below(3)).status == "violated"
    assert pr.verify(up, (0, 1), 3, stay=below(30)).status == "safe"
    assert pr.verify(up, (0, 1), 3, goal=below(3.5)).status == "violated"
    starts = pr.backward_reach(up, below(3.5), 3, (0, 1))
    assert np.allclose(starts.bounding_box(), [[0], [0.5]], atol=1e-3)


@pytest.mark.parametrize("hazard", [lambda c: f"p >= {c}", lambda c: lambda p, v: p**2 + v > c**2, lambda c: p > c])
def test_a_test_serves_as_a_hazard(hazard):
    run = pr.reach(move, PV, 3)
    for limit, status in ((3.9, "violated"), (4.2, "safe")):
        assert pr.verify(move, PV, 3, avoid=hazard(limit)).status == status
        assert run.check_safety(hazard(limit)).status == status


def random_test(chance, depth):
    if not depth or chance.random() < 0.2:
        left = chance.choice(["p", "v", "p + v", "p - 2*v", "p*v", "abs(p)", "p/3"])
        return f"({left} {chance.choice(['<', '<=', '>', '>=', '==', '!='])} {chance.randint(-1, 1)})"
    a, b, c = (random_test(chance, depth - 1) for _ in range(3))
    return chance.choice([f"({a} and {b})", f"({a} or {b})", f"(not {a})", f"({a} if {b} else {c})"])


@pytest.mark.parametrize("seed", range(4))
def test_random_tests_are_proved_only_as_fractions_decide_them(seed):
    chance, decided = random.Random(seed), 0
    grid = np.array(list(itertools.product(np.arange(-3, 4) / 2, repeat=2)))
    for _ in range(10):
        source = random_test(chance, 3)
        test = eval(f"lambda p, v: {source}")
        truth = np.array([bool(test(*map(Fraction, point))) for point in grid])
        for given in [test] + [source] * (" if " not in source):
            (entry,) = pr.verify(move, {"p": (0.3, 0.3), "v": (0.1, 0.1)}, 0, stay=given).requirements
            values = entry.function.circuit.enclose(Interval(grid.T))[0].T
            holds, fails = entry.holds(values), entry.fails(values)
            assert not (holds & ~truth).any(), source
            assert not (fails & truth).any(), source
            decided += (holds | fails).mean() / 10
    assert decided > 0.8


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"stay": "x <= 3"}, "safe"),
        ({"stay": "x < 3"}, "violated"),
        ({"avoid": "x > 3"}, "safe"),
        ({"avoid": "x >= 3"}, "violated"),
        ({"avoid": "x == 3"}, "violated"),
        ({"stay": "x != 3.5"}, "safe"),
        ({"stay": "not x >= 3"}, "violated"),
        ({"stay": "x < x"}, "violated"),
        ({"stay": "x <= x"}, "safe"),
        ({"stay": lambda x: -np.inf < x <= 3}, "safe"),
    ],
)
def test_the_edge_goes_by_the_comparison(options, status):
    assert pr.verify(up, (2, 3), 0, **options).status == status


def test_a_test_is_decided_as_well_as_a_number():
    spiral, start = pr.flow("[v, -p - 0.1*v]", 0.5), {"p": (0.9, 1), "v": (0, 0)}
    assert pr.verify(spiral, start, 4, stay="p^2 + v^2 - 1.0001")
    assert pr.verify(spiral, start, 4, stay=lambda p, v: p**2 + v**2 < 1.0001)
    assert pr.verify(spiral, start, 4, stay=lambda p, v: p > 0.3 or v < -0.3)  # it passes from one part to the other
    assert pr.verify(lambda x: x / 2, [(-1, 1)] * 2, 2, stay="all(abs(x) <= 1)")  # it starts on the edge


@pytest.mark.parametrize(
    "inside",
    [lambda x: np.all(abs(x) < 2), lambda x: not np.any([a > 2 for a in x]), lambda x: all(x < 2), lambda x: x < 2],
)
def test_many_tests_take_few_paths(inside):
    assert pr.verify(lambda x: x / 2, [(0, 1)] * 14, 1, stay=inside)
    assert pr.verify(lambda x: x / 2, [(0, 1)] * 13 + [(0, 3)], 1, stay=inside).status == "violated"


def test_a_part_needs_a_value_only_where_it_is_reached():
    assert pr.verify(up, (-2.5, -1.8), 4, avoid=lambda x: x > 0 and np.sqrt(x) > 2)
    assert pr.verify(up, (-2.5, -1.8), 4, stay="x < 0 or sqrt(x) < 2")
    assert pr.verify(up, (-2.5, -1.8), 6, stay="x < 0 or sqrt(x) < 2").status == "violated"
    assert pr.verify(up, (-2.5, -1.8), 6, avoid=lambda x: x > 0 and np.sqrt(x) > 2).status == "violated"
    assert "no value" in pr.verify(up, (5, 6), 1, stay="sqrt(3 - x) >= 0", time_limit=0.3).advice
    with pytest.raises(pr.TraceError, match="may be undefined"):
        pr.backward_reach(up, lambda x: (np.sqrt(x) < 1) | (x < -1), 1, (-5, 5))


@pytest.mark.parametrize("f", [move, pr.flow("[2, 0]", 0.5)], ids=["map", "flow"])
def test_a_curved_target_keeps_every_start_that_reaches_it(f):
    starts = pr.backward_reach(f, "(p - 2)^2 + v^2 <= 0.25 or p + v/3 > 3.2", 2, PV, cells=32)
    points = np.random.default_rng(0).random((400, 2))
    arrive = (np.hypot(*points.T) <= 0.5) | (points @ [1, 1 / 3] > 1.2)
    assert starts.contains(points[arrive]).all()
    assert starts.contains(points[~arrive]).mean() < 0.05


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("p = 7", "equation"),
        ("sin(p) = 0.5", "equation"),
        ("P = v", "equation"),
        ("p - 3 or v > 1", "joins numbers"),
        ("~p < 3", "joins numbers"),
        (lambda p, v: p < 3 if v > 0 else p - 3, "a test on one branch and a number on another"),
        (asserting, "as an assert does"),
        ("p => 3", ">="),
        ("p, v >= 0", "bare number"),
        ("p < 5 AND v > 0", "Join tests with and"),
        (lambda x: x[0] < 3 & x[1] < 0, r"\(a < 3\) & \(b < 0\)"),
        ([True, False], "Python has already made"),
        (["p > 3", {"v": (0, 1)}], "mixes sets and functions"),
    ],
)
def test_what_is_no_clear_requirement_is_refused(given, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.verify(move, PV, 7, avoid=given)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (["2 - p", "5 - v"], "all of them hold at once"),
        ("p > 2; v > 5", "all of them hold at once"),
        (lambda x: x > [2, 5], "all of them hold at once"),
        (lambda p: 1.0 * (p > 2), "0 or 1"),
        (lambda p: 1 if p > 2 else 0, "0 or 1"),
        (lambda p: (p > 2) is True, "the same for all states"),
        (sp.Symbol("v", negative=True) > 0, "the same for all states"),
        ("0 <= p, v <= 3", "parts two tests"),
        ("p == 1 +- 0.1", "read as a minus"),
        (lambda x: all(x) > 2, "takes a number for a test"),
    ],
)
def test_a_requirement_in_doubt_is_pointed_out(given, words):
    with pytest.warns(pr.PwaWarning) as caught:
        pr.verify(move, PV, 1, avoid=given, time_limit=1)
    assert any(words in str(entry.message) for entry in caught)
