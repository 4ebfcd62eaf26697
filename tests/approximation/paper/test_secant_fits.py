import itertools

import cvxpy as cp
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import FIELD, signal
from pwa_reach.solvers.knapsack import choose

NESTED = ("sin(1/x)^2", {"x": (1, 3)})


def column(approx, name):
    return [getattr(node, name) for node in approx.nodes.values()]


def test_example_2_table():
    approx = pr.approximate(*NESTED, node_tol={"w2": 0.05, "w3": 1, "w4": 1}, method="bisection")
    assert column(approx, "error") == pytest.approx([0.05, 0.0342, 0.0661], abs=5e-5)
    assert column(approx, "slope_bound") == pytest.approx([0.05, 0.0728, 0.1512], abs=5e-5)


def test_example_3_table_and_sensitivities():
    approx = pr.approximate(*NESTED, node_tol=0.01, method="bisection")
    assert column(approx, "n_breakpoints") == [6, 3, 4]
    assert column(approx, "slope_bound") == pytest.approx([0.01, 0.0186, 0.0391], abs=5e-5)
    assert column(approx, "derivative_bound") == pytest.approx([0.01, 0.0194, 0.0427], abs=5e-5)
    assert column(approx, "sensitivity") == pytest.approx([2 * np.sin(1) * np.cos(1 / 3), 2 * np.sin(1), 1])
    assert approx.error_bound <= approx.slope_bound <= approx.derivative_bound


def test_a_cusp_deep_in_a_chain_settles():
    approx = pr.approximate("(1.96 - 1.72*cbrt(sin(x)))^-2", (-3, 0.5), tol=0.5, method="bisection")
    x = np.append(np.linspace(-3, 0.5, 20001), 0)
    assert np.abs(approx(x) - (1.96 - 1.72 * np.cbrt(np.sin(x))) ** -2).max() <= approx.error_bound <= 0.5


def test_towers_by_method_1():
    approx = pr.approximate(signal, FIELD, breakpoints=163, method="bisection")
    assert approx.n_breakpoints == 163
    assert approx.derivative_bound == pytest.approx(0.8776, rel=1e-3)
    assert pr.approximate(signal, FIELD, tol=0.1, method="bisection").n_breakpoints == 459


def tower_staircases(pieces):
    """Each node's error for each count, in closed form."""
    far = [node.domain[1] for node in pr.decompose(signal, FIELD).unary_nodes if node.formula.startswith("1/")]
    return np.array([25 / pieces**2] * 8 + [((1 - end**-0.5) / pieces) ** 2 for end in far])


@pytest.mark.parametrize("goal", [{"breakpoints": 60}, {"breakpoints": 101}, {"tol": 0.4453}, {"tol": 3.0}])
def test_allocation_agrees_with_an_integer_program(goal):
    pieces = np.arange(1, 41)
    errors = tower_staircases(pieces)
    pick = cp.Variable(errors.shape, boolean=True)
    count, error = cp.sum(pick @ (pieces + 1)), cp.sum(cp.multiply(pick, errors))
    cost, limit = (count, error <= goal["tol"]) if "tol" in goal else (error, count <= goal["breakpoints"])
    optimum = cp.Problem(cp.Minimize(cost), [limit, cp.sum(pick, axis=1) == 1]).solve(solver="HIGHS")
    approx = pr.approximate(signal, FIELD, method="bisection", **goal)
    assert (approx.n_breakpoints if "tol" in goal else approx.derivative_bound) == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_knapsack_agrees_with_brute_force(seed):
    random = np.random.default_rng(seed)
    counts, errors = [np.arange(1, 6)] * 4, list(-np.sort(-random.random((4, 5, 2)) * 0.5, axis=1))

    def totals(picks):
        return sum(picks) + 4, sum(error[pick] for error, pick in zip(errors, picks)).max()

    table = [totals(picks) for picks in itertools.product(range(5), repeat=4)]
    assert totals(choose(counts, errors, 11))[1] == pytest.approx(min(e for n, e in table if n <= 11))
    assert totals(choose(counts, errors, None))[0] == min(n for n, e in table if e <= 1)


@pytest.mark.parametrize("method", ["bisection", "uniform"])
def test_a_tolerance_is_met_where_corollary_4_is_infinite(method):
    approx = pr.approximate("sqrt(sin(x))", (0, 3), tol=0.1, method=method)
    x = np.linspace(0, 3, 20001)
    assert approx.derivative_bound == np.inf
    assert np.abs(approx(x) - np.sqrt(np.sin(x))).max() <= approx.error_bound <= approx.slope_bound <= 0.1
