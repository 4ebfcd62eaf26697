"""When listing fails, or HiGHS refuses a call, queries still answer."""

import warnings

import highspy
import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.approximation.graph import regions
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.solvers import branching
from pwa_reach.solvers.highs import Solver

CALLS = ["setOptionValue", "addVars", "addRows", "changeColsCost", "changeColsBounds", "changeColsIntegrality", "run"]


def test_a_graph_with_more_regions_than_estimated():
    f = "cos(300*(x^2-y)) + cos(300*(y^2-x))"
    graph = pr.approximate(f, {"x": (0, 1.5), "y": (0, 1.5)}, tol=0.5).graph()
    with warnings.catch_warnings(action="ignore"):
        assert 2 <= graph.support([0, 0, 1]) <= 3


def test_derived_sets_fall_back_too(monkeypatch):
    monkeypatch.setattr(regions, "MAX_REGIONS", 3)
    graph = pr.approximate("sin(x)", {"x": (0, 6)}, tol=0.01).graph()
    assert np.allclose(graph.image((1, 5)).bounding_box(), [[-1], [1]], atol=0.03)
    assert graph.project([1]).contains([0.5, 1.1]).tolist() == [True, False]
    assert graph.preimage((1.1, 2)).is_empty()
    assert pr.Box(0, [9, 9]).intersect(graph).support([0, 1]) == pytest.approx(1, abs=0.03)
    assert pr.reach(lambda x: x, [(1, 2), (2, 3)], 1).check_safety(graph).status == "safe"
    with pytest.raises(pr.LimitError, match="one at a time"):
        pr.to_zonoopt([graph, graph])


@pytest.mark.parametrize("call", CALLS)
def test_a_refused_call_gives_no_guess(call, monkeypatch):
    def guess():
        solver = Solver(np.ones((1, 2)), Interval([0], [1]), Interval([0, 0], [1, 1]), np.array([0]))
        solver.set_objective(np.array([1.0, 2.0]))
        solver.set_box(np.array([0]), Interval([0], [1]))
        return solver.solve(5.0)

    assert guess().point.tolist() == [0, 1]
    real = getattr(highspy.Highs, call)
    monkeypatch.setattr(highspy.Highs, call, lambda *args: (real(*args), highspy.HighsStatus.kError)[1])
    assert guess().point is None


@pytest.mark.parametrize("call", [*CALLS, "getDualRay"])
def test_a_failing_highs_loses_no_point(call, monkeypatch):
    error = highspy.HighsStatus.kError
    monkeypatch.setattr(highspy.Highs, call, lambda *args: (error, True, []) if call == "getDualRay" else error)
    monkeypatch.setattr(branching, "SECONDS_PER_QUERY", 0.05)
    assert pr.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1, 1, 1, 1]).area() == pytest.approx(2)
    assert pr.Polytope([[1, 1], [-1, 0.1], [0.1, -1]], [-1, 0, 0]).is_empty()
    graph = pr.approximate(lambda x: np.sum(np.sin(x)), [(0, 2)] * 12, tol=0.1).graph()
    with warnings.catch_warnings(action="ignore"):
        assert 12 <= graph.preimage((11.9, 12)).support(np.ones(12)) <= 24.001


@pytest.mark.parametrize("entry", [1e300, np.nan])
def test_a_matrix_that_highs_cannot_take(entry):
    guess = Solver(np.array([[entry, 1]]), Interval([0], [1]), Interval([0, 0], [1, 1])).solve(5.0)
    assert (guess.point, guess.duals.tolist(), guess.infeasible) == (None, [0], False)
