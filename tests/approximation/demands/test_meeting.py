"""``rtol``, ``side`` and ``through``, against mpmath."""

import json
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pwa_reach as pr

# Each takes the module whose functions it is to use.
MODELS = {
    "exp": (lambda m, x: m.exp(x[0]), [(1, 10)]),
    "wave": (lambda m, x: m.sin(3 * x[0]) + x[0] / 4, [(-2, 2)]),
    "root": (lambda m, x: m.sqrt(x[0] + 1), [(-0.99, 30)]),
    "product": (lambda m, x: m.exp(x[0]) * (2 + m.sin(x[1])), [(-1, 3), (0, 4)]),
    "pendulum": (lambda m, x: x[1] - m.sin(x[0]) * m.cos(x[1]), [(-1, 2), (-1, 1)]),
}


def errors(name, near=None, **goal):
    """The fit less the truth, and the truth."""
    f, box = MODELS[name]
    approx = pr.approximate(lambda x: f(np, np.atleast_1d(x)), box, **goal)
    random, (lower, upper) = np.random.default_rng(0), np.transpose(box)
    points = random.uniform(lower - 0.05, upper + 0.05, (1500, len(box)))
    if near is not None:
        points[:500] = near + random.normal(size=(500, len(box))) * 10.0 ** random.uniform(-14, -1, (500, 1))
    if len(box) == 1:
        points = np.vstack([points, *(node.breakpoints[:, None] for node in approx.nodes.values())])
    points = points.clip(lower, upper)
    with mpmath.workdps(50):
        true = [f(mpmath, [mpmath.mpf(value) for value in point]) for point in points.tolist()]
        gaps = np.array([float(value - exact) for value, exact in zip(approx(points).tolist(), true)])
    assert np.abs(gaps).max() <= approx.error_bound
    assert approx.graph().contains(np.c_[points, np.array(true, dtype=float)]).all()
    return approx, gaps, np.array(true, dtype=float)


def test_exp_takes_few_breakpoints_at_one_percent():
    approx, gaps, true = errors("exp", rtol=0.01)
    assert approx.n_breakpoints <= 27
    assert 0.009 < np.abs(gaps / true).max() <= 0.01


@pytest.mark.parametrize("side", [None, "above", "below"])
@pytest.mark.parametrize("name", MODELS)
def test_the_error_keeps_its_size_and_its_side(name, side):
    _, gaps, true = errors(name, tol=0.01, rtol=0.03, side=side)
    assert (np.abs(gaps) <= 0.01 + 0.03 * np.abs(true)).all()
    assert side is None or (gaps * {"above": 1, "below": -1}[side] >= 0).all()


@pytest.mark.parametrize("goal", [{"tol": 0.05}, {"breakpoints": 80}, {"node_tol": 0.02}])
@pytest.mark.parametrize("name", ["wave", "pendulum"])
def test_a_side_and_a_point_hold_together_for_every_goal(name, goal):
    origin = np.zeros(len(MODELS[name][1]))
    approx, gaps, _ = errors(name, origin, side="above", through=[origin], **goal)
    assert (gaps >= 0).all()
    assert approx(origin[None])[0] == 0
    assert np.abs(gaps).max() <= goal.get("tol", np.inf)
    assert approx.n_breakpoints <= goal.get("breakpoints", np.inf)


def test_an_equilibrium_stays_where_it_is():
    def step(x):
        return np.array([x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0]) - 0.02 * x[1] * np.cos(x[0])])

    approx = pr.approximate(step, [(-1, 2), (-1.5, 1)], tol=0.01, through=[0])
    assert approx([0, 0]).tolist() == [0, 0]
    assert np.abs(approx([1e-9, -1e-9])).max() < 1e-8


def test_rtol_alone_holds_through_a_simple_zero():
    x = np.concatenate([np.linspace(-1, 2, 3000), 10.0 ** np.arange(-200, 0)])
    assert (np.abs(pr.approximate(np.sin, (-1, 2), rtol=0.01)(x) - np.sin(x)) <= 0.01 * np.abs(np.sin(x))).all()


def test_a_search_that_breaks_the_allowance_is_not_believed(monkeypatch):
    from pwa_reach.approximation.demands import whole_curves

    search = whole_curves.polyline_within
    monkeypatch.setattr(
        whole_curves, "polyline_within", lambda survey, radius, lift: search(survey, 1.1 * radius, lift)
    )
    _, gaps, true = errors("exp", rtol=0.01)
    assert np.abs(gaps / true).max() <= 0.01
    monkeypatch.setattr(
        whole_curves, "polyline_within", lambda survey, radius, lift: search(survey, radius, 0.9 * lift)
    )
    assert (errors("exp", rtol=0.01, side="above")[1] >= 0).all()


def test_a_flow_takes_a_side_and_an_equilibrium():
    plant, x = pr.flow(lambda x: -(x**3), 0.2), np.linspace(-1, 1, 501)
    assert (pr.approximate(plant, (-1, 1), tol=0.01, side="below")(x) <= x / np.sqrt(1 + 0.4 * x**2)).all()
    assert pr.approximate(plant, (-1, 1.5), tol=0.01, through=[0])(0) == 0


@pytest.mark.parametrize(
    ("f", "goal", "words"),
    [
        (np.square, {"rtol": 0.01}, "reaches zero"),
        (np.exp, {"rtol": 1.5}, "share below 1"),
        (np.exp, {"rtol": 0.01, "breakpoints": 9}, "exactly one"),
        (np.exp, {"tol": 0.1, "side": "left"}, "above"),
        (np.exp, {"tol": 0.1, "through": [7]}, "outside the domain"),
        (np.exp, {"tol": 0.1, "side": "above", "method": "bisection"}, 'method="best" only'),
    ],
)
def test_a_demand_that_cannot_be_met_is_refused(f, goal, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.approximate(f, (-1, 2), **goal)


def test_a_file_keeps_the_promises(tmp_path):
    approx, x = pr.approximate(np.exp, (-1, 2), rtol=0.01, side="above", through=[0]), np.linspace(-1, 2, 31)
    pr.save(approx, tmp_path / "fit.json")
    copy = pr.load(tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["format"] == 2
    assert np.array_equal(copy(x), approx(x))
    assert repr(copy) == repr(approx)
    assert copy(0) == 1


@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize("slope", [0.1, -0.7, 1e-30])
def test_underflow_costs_side_and_rtol_at_most_the_least_float(slope, side):
    approx = pr.approximate(lambda x: slope * x, (-1, 1), rtol=0.01, side=side)
    sizes = np.geomspace(5e-324, 1e-250, 300)
    for x, fitted in zip(points := np.r_[sizes, -sizes], approx(points)):
        true = Fraction(slope) * Fraction(x)
        error = (Fraction(fitted) - true) * (1 if side == "above" else -1)
        slack = Fraction(5e-324) if abs(true) < 1e-300 else 0
        assert -slack <= error <= Fraction(0.01) * abs(true) + slack
