"""The solvers only guess: whatever they answer, each result must still be an enclosure."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linprog

import pwa_reach as pr
from benchmarks.models import CASES
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.solvers import branching, highs, simplex
from pwa_reach.solvers.polyhedra import Polyhedra


@quietly
def test_batched_simplex_agrees_with_scipy():
    random = np.random.default_rng(0)
    rows, middle, costs = (
        random.normal(size=(60, 4, 6)),
        random.normal(size=(60, 4)) * 2,
        random.normal(size=(60, 1, 6)),
    )
    width = random.random((60, 4)) * (random.random((60, 4)) < 0.7)
    ones = np.ones((60, 6))
    bounds = simplex.maximise(
        costs, Polyhedra(rows, Interval(middle - width, middle + width), Interval(-ones, ones))
    ).bounds
    results = [
        linprog(-c[0], np.vstack([A, -A]), np.append(m + w, w - m), bounds=(-1, 1))
        for A, m, w, c in zip(rows, middle, width, costs)
    ]
    expected = [-result.fun if result.status == 0 else -np.inf for result in results]
    assert 5 < np.isinf(expected).sum() < 55
    assert bounds[:, 0] == pytest.approx(expected, abs=1e-8)


def test_supports_are_rounded_outward():
    for a, b, c in np.random.default_rng(0).uniform(0.1, 1, (40, 3)).tolist():
        wedge = pr.Polytope([[a, b], [-1, 0], [0, -1], [1, 0], [0, 1]], [c, 0, 0, 20, 20])
        assert Fraction(wedge.support([1, 0])) >= Fraction(c) / Fraction(a)


@quietly
def test_sums_that_cancel_are_bounded():
    costs, point = np.random.default_rng(0).normal(size=(2, 200, 1, 12))
    bounds = simplex.maximise(costs, Polyhedra.of_boxes(Interval(point[:, 0]))).bounds[:, 0]
    for bound, c, z in zip(bounds.tolist(), costs[:, 0].tolist(), point[:, 0].tolist()):
        assert 0 <= Fraction(bound) - sum(Fraction(a) * Fraction(b) for a, b in zip(c, z)) < 1e-12


LIES = {
    "infeasible": lambda guess, random: highs.Guess(None, random.normal(size=len(guess.duals)), True),
    "time-out": lambda guess, random: highs.Guess(None, 0 * guess.duals, False),
    "wrong duals": lambda guess, random: highs.Guess(guess.point, guess.duals * random.uniform(0, 2), guess.infeasible),
    "NaN": lambda guess, random: highs.Guess(guess.point, np.nan * guess.duals, guess.infeasible),
}


@pytest.fixture(params=LIES)
def lying_highs(request, monkeypatch):
    solve, random = highs.Solver.solve, np.random.default_rng(0)
    monkeypatch.setattr(highs.Solver, "solve", lambda self, seconds: LIES[request.param](solve(self, seconds), random))
    monkeypatch.setattr(branching, "SECONDS_PER_QUERY", 0.05)


def test_a_lying_highs_loses_no_point(lying_highs):
    graph = pr.approximate(lambda x: np.sum(np.sin(x)), [(0, 2)] * 12, tol=0.1).graph()
    with warnings.catch_warnings(action="ignore"):
        assert graph.support([0] * 12 + [1]) >= 12
        assert not graph.preimage([(11.9, 12)]).is_empty()
        assert graph.image([(1, 2)] * 12).contains(11.5)


def test_a_lying_highs_leaves_a_polytope_bounded_truly_or_refused(lying_highs):
    diamond = pr.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1])
    try:
        reach = diamond.support([1, 0])
    except pr.InputError:
        reach = np.inf
    assert reach >= 1


def test_a_lying_highs_still_gives_a_proved_approximation(lying_highs):
    approx = pr.approximate("x^2 + y^2", {"x": (0, 3), "y": (0, 5)}, tol=1.0, method="bisection")
    assert abs(approx([1, 3]) - 10) <= approx.error_bound <= 1


def test_a_lying_simplex_loses_no_state(monkeypatch):
    search, random = simplex.search, np.random.default_rng(0)

    def lie(objectives, polyhedra):
        multipliers, rays, points = search(objectives, polyhedra)
        return multipliers * random.uniform(0, 2, multipliers.shape), random.normal(size=rays.shape), points

    monkeypatch.setattr(simplex, "search", lie)
    case = CASES["unicycle"]
    estimator = pr.Estimator(
        case.f, lambda x: np.hypot(x[0] - 3, x[1]), [(-1, 1)] * 3, measurement_noise=(-0.1, 0.1), cells=16
    )
    state = np.array([0.2, 0.3, 0.1])
    for _ in range(4):
        assert estimator.update(np.hypot(state[0] - 3, state[1]) + 0.09).contains(state)
        state = np.array(case.f(state, [1, 0.1]))
        assert estimator.predict([1, 0.1]).contains(state)
