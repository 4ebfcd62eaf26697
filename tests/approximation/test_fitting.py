import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
import scipy.special

import pwa_reach as pr
from benchmarks.corpus import CORPUS, sampled_error
from benchmarks.models import FIELD, signal, signal_at
from tests.oracles import draw


@pytest.fixture(scope="module")
def towers():
    return pr.approximate(signal, FIELD, breakpoints=163)


def test_towers_are_tight_and_held(towers):
    points = draw(np.random.default_rng(0), FIELD, 400_000)
    truth, (lower, upper) = signal_at(points), towers.bounds(points)
    error = np.abs(towers(points) - truth).max()
    assert towers.n_breakpoints <= 163
    assert error <= towers.error_bound <= min(0.01, 1.25 * error)
    assert ((lower <= truth) & (truth <= upper)).all()
    assert (upper - lower).mean() < 0.95 * 2 * towers.error_bound
    assert len(towers.nodes) == 6  # two shared squares and four inverses


@pytest.mark.parametrize("name", CORPUS)
def test_corpus(name):
    entry = CORPUS[name]
    approx = pr.approximate(entry.f, entry.domain, tol=entry.tol)
    error = sampled_error(entry.f, approx, 100_000)
    assert np.all(error <= approx.error_bound)
    assert np.all(approx.error_bound <= np.minimum(entry.tol, 1.25 * error))
    points = draw(np.random.default_rng(0), entry.domain, 20_000)
    lower, upper = approx.bounds(points)
    truth = np.array(entry.f(*points.T)).T
    assert ((lower <= truth) & (truth <= upper)).all()


@pytest.mark.parametrize("text", ["exp(-abs(x))", "cos(9*abs(x))", "x*sin(x)", "tanh(2*sin(3*x))"])
def test_best_needs_no_more_than_method_1(text):
    best, paper = (pr.approximate(text, (-3, 3), tol=1e-3, method=m).n_breakpoints for m in ("best", "bisection"))
    assert best <= paper


@pytest.mark.parametrize("method", ["best", "bisection", "algebraic", "uniform"])
def test_one_tolerance_for_each_output(method):
    approx = pr.approximate(
        lambda x: [np.sin(x[0]), x[0] * x[1], 2 * x[1]], [(0, 2), (1, 3)], tol=[1e-3, 0.1, 1], method=method
    )
    assert (approx.error_bound <= [1e-3, 0.1, 1e-12]).all()
    assert approx.error_bound[1] > 0.01


@pytest.mark.parametrize("method", ["best", "bisection", "algebraic", "uniform"])
def test_the_total_is_never_exceeded(method):
    for total in range(8, 16):
        approx = pr.approximate(lambda x, y: y / x, [(2, 3), (2.71, 3.81)], breakpoints=total, method=method)
        assert total - 1 <= approx.n_breakpoints <= total


@pytest.mark.parametrize("method", ["best", "bisection", "uniform"])
@pytest.mark.parametrize(
    ("f", "domain", "tol"),
    [
        ("cos(tanh(x))", (308208.995, 308208.9964), 0.035),
        (["tanh(x)", "arccos(tanh(x))"], (-1.85e-9, 0), 9.9e-11),
        (["clip(erfc(x), 1 - 12e-10, 1 - 3e-10)", "exp(y)"], {"x": (2e-10, 13e-10), "y": (0, 1)}, [1.9e-11, 0.1]),
    ],
)
def test_nodes_that_are_straight_to_rounding_stay_cheap(f, domain, tol, method):
    approx = pr.approximate(f, domain, tol=tol, method=method)
    assert np.all(approx.error_bound <= tol)
    assert approx.n_breakpoints < 20


@pytest.mark.parametrize("method", ["best", "bisection"])
def test_a_cusp_behind_a_product(method):
    def f(x, y):
        return np.cbrt(x * y)

    approx = pr.approximate(f, [(-1, 1)] * 2, tol=0.2, method=method)
    assert sampled_error(f, approx, 50_000) <= approx.error_bound <= 0.2


def test_a_ridge_too_narrow_for_the_limit_is_refused():
    def ridge(x, y):
        return np.interp(y / ((y - x) ** 2 + 1.3), [-0.036, -0.028, -0.012, 0.001], [1.1, -1.2, 1.6, 0.6])

    with pytest.raises(pr.LimitError, match="larger tolerance"):
        pr.approximate(ridge, [(-8000, 30000), (-27000, -1600)], tol=0.03)


def test_shapes():
    scalar, vector = (
        pr.approximate(np.sin, (0, 1), tol=0.1),
        pr.approximate("[x, x*y]", {"x": (0, 1), "y": (0, 1)}, tol=0.1),
    )
    assert isinstance(scalar(0.5), float)
    assert isinstance(scalar.error_bound, float)
    assert scalar(np.zeros(3)).shape == scalar(np.zeros((3, 1))).shape == (3,)
    assert scalar([]).shape == (0,)
    assert vector([0.5, 0.5]).shape == vector.error_bound.shape == (2,)
    assert vector(np.zeros((5, 2))).shape == vector.bounds(np.zeros((5, 2)))[0].shape == (5, 2)


@pytest.mark.parametrize("method", ["best", "bisection", "algebraic", "uniform"])
@pytest.mark.parametrize("goal", [{"tol": 1e-9}, {"breakpoints": 10}, {"node_tol": 0.1}])
def test_piecewise_affine_functions_are_exact(method, goal):
    affine = pr.approximate(lambda x: 0.1 * x + 3, (0, 1), method=method, **goal)
    kinked = pr.approximate(lambda x: abs(x[0] - x[1]) + np.clip(x[0], 0, 1), [(-2, 2)] * 2, method=method, **goal)
    assert (affine.n_breakpoints, kinked.n_breakpoints) == (0, 7)
    assert kinked.error_bound < 1e-12
    assert abs(Fraction(affine(0.3)) - Fraction(0.1) * Fraction(0.3) - 3) <= affine.error_bound < 1e-14


def test_twenty_inputs_need_no_list_of_regions():
    approx = pr.approximate(lambda x: np.sum(np.sin(x)) + x[0] * x[1], [(0, 2)] * 20, tol=0.1)
    graph, points = approx.graph(), draw(np.random.default_rng(0), [(0, 2)] * 20, 200)
    heights = np.sin(points).sum(axis=1) + points[:, 0] * points[:, 1]
    assert graph.contains(np.column_stack([points, heights])).all()
    assert not graph.contains(np.column_stack([points, heights + 0.21])).any()
    assert 0 <= graph.bounding_box()[1][-1] - (18 + 2 * np.sin(2) + 4) <= 0.2
    assert graph.preimage([(10, 13)]).contains(points)[(heights >= 10) & (heights <= 13)].all()
    assert graph.preimage([(30, 31)]).is_empty()
    with pytest.raises(pr.LimitError, match="to_cvxpy"):
        graph.polytopes()


def test_a_declared_function_is_held_and_its_statement_is_passed_on():
    bessel = pr.unary_function(scipy.special.j0, second_derivative_bound=0.5)
    approx = pr.approximate(lambda x: x[1] * bessel(x[0]), [(0, 10), (1, 2)], tol=0.02)
    assert sampled_error(lambda a, b: b * scipy.special.j0(a), approx, 20_000) <= approx.error_bound <= 0.02
    assert "j0" in approx.graph().preimage((0, 1)).assumptions[0]
    assert "j0" in repr(approx)


def test_printed_bounds_are_rounded_up():
    assert "error bound 0.2501" in repr(pr.approximate("x^2", (0, 1.00002), breakpoints=2, method="uniform"))


def test_threads_share_an_approximation(towers):
    points = draw(np.random.default_rng(0), FIELD, 5000)
    expected = towers.bounds(points)[1]
    with ThreadPoolExecutor(4) as pool:
        assert all(np.array_equal(upper, expected) for _, upper in pool.map(towers.bounds, [points] * 8))
    with pytest.raises(ValueError, match="read-only"):
        next(iter(towers.nodes.values())).values[0] = 1


@pytest.mark.parametrize(
    ("f", "domain", "options", "message"),
    [
        ("1/x", (-1, 1), {"tol": 0.1}, "1/x is undefined"),
        ("log(x)", (0, 1), {"tol": 0.1}, r"log\(x\)"),
        (np.sin, (1, 0), {"tol": 0.1}, "reversed"),
        (np.sin, (0, np.inf), {"tol": 0.1}, "finite"),
        (np.sin, (0, 1), {"tol": 0}, "tol must be positive"),
        (np.sin, (0, 1), {"tol": [0.1, 0.1]}, "one for each"),
        (np.sin, (0, 1), {}, "exactly one"),
        (np.sin, (0, 1), {"tol": 0.1, "breakpoints": 5}, "exactly one"),
        (np.sin, (0, 1), {"breakpoints": 2.5}, "whole number"),
        (np.sin, (0, 1), {"breakpoints": 10**9}, "limit"),
        (np.sin, (0, 1), {"tol": 0.1, "method": "fast"}, "one of 'best'"),
        (np.sin, (0, 1), {"node_tol": {"w7": 0.1}}, "w7"),
        ("sin(x^2)", (0, 1), {"node_tol": {"w2": 0.1}}, "no entry for w3"),
        (signal, FIELD, {"breakpoints": 11}, "at least 12"),
        (math.sin, (0, 1), {"tol": 0.1}, "np.sin"),
        (lambda x: x if x > 0 else np.nan, (-1, 1), {"tol": 0.1}, "no value where"),
        ("x + 1e9", (0, 1), {"tol": 1e-12}, "rounding"),
    ],
)
def test_bad_input_names_its_cause(f, domain, options, message):
    with pytest.raises(pr.PwaError, match=message):
        pr.approximate(f, domain, **options)


@pytest.mark.parametrize("method", ["best", "bisection", "algebraic", "uniform"])
@pytest.mark.parametrize(("f", "domain", "tol"), [(np.sin, (0, 6), 1e-15), ("sin(1/x)", (1e-12, 1), 0.01)])
def test_hopeless_requests_are_refused(f, domain, tol, method):
    with pytest.raises(pr.LimitError, match="larger tolerance"):
        pr.approximate(f, domain, tol=tol, method=method)


@pytest.mark.parametrize("point", [[5.000001, 0], [np.nan, 0], [0, 0, 0], "a"])
def test_evaluation_outside_the_domain_is_refused(towers, point):
    for call in (towers, towers.bounds):
        with pytest.raises(pr.PwaError):
            call(point)
