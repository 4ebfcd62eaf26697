import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import TABLE_1, TABLE_1_TOLERANCES

SINE = (np.sin, (0, 2 * np.pi))


def test_example_1_breakpoints():
    knots = pr.approximate(*SINE, tol=0.3, method="bisection").nodes["w2"].breakpoints
    assert knots == pytest.approx([0, 1.79896, 4.82569, 2 * np.pi], abs=1e-5)


@pytest.mark.parametrize("text", TABLE_1)
def test_table_1_counts(text):
    domain, first, second, fewest = TABLE_1[text]
    node = pr.decompose(text, domain)["w2"]
    assert pr.staircase(node, TABLE_1_TOLERANCES).tolist() == list(first)
    assert pr.staircase(node, TABLE_1_TOLERANCES, method="algebraic").tolist() == list(second)
    for tol, limit in zip(TABLE_1_TOLERANCES, fewest):
        assert pr.approximate(text, domain, tol=tol).n_breakpoints - 1 <= 1.03 * limit + 2
    for method, counts in (("bisection", first), ("algebraic", second)):
        assert pr.approximate(text, domain, tol=0.003, method=method).n_breakpoints == counts[2]


@pytest.mark.parametrize(("text", "pieces"), [("x^2", 5), ("x^3", 19)])
def test_pieces_off_the_curve_reach_the_known_optimum(text, pieces):
    assert pr.approximate(text, (-10, 10), tol=2.000001).n_breakpoints == pieces + 1


def test_staircase_of_a_parabola_is_its_closed_form():
    tolerances = np.geomspace(1.01e-3, 20, 60)
    for method in ("bisection", "uniform"):
        counts = pr.staircase(pr.decompose("x^2", (-5, 5))["w2"], tolerances, method=method)
        assert counts.tolist() == (np.ceil(5 / np.sqrt(tolerances)) + 1).tolist()


@pytest.mark.parametrize("breakpoint_tol", [0.5, 100.0])
def test_a_coarse_breakpoint_tolerance_ends_and_meets_the_tolerance(breakpoint_tol):
    approx = pr.approximate(*SINE, tol=0.003, method="bisection", breakpoint_tol=breakpoint_tol)
    assert approx.error_bound <= 0.003
    assert approx.n_breakpoints > 32


def test_bisection_survives_sampling_that_aliases():
    approx = pr.approximate(np.sin, (0, 22 * np.pi), tol=0.3, method="bisection")
    x = np.linspace(0, 22 * np.pi, 5001)
    assert np.abs(approx(x) - np.sin(x)).max() <= approx.error_bound <= 0.3


def test_method_2_takes_a_given_third_derivative_but_checks_it():
    loose = pr.approximate(*SINE, tol=0.03, method="algebraic", d3=10)
    assert loose.n_breakpoints > 15
    with pytest.raises(pr.InputError, match="d3=0 is too small"):
        pr.approximate(*SINE, tol=0.03, method="algebraic", d3={"w2": 0})
    with pytest.raises(pr.InputError, match=r"third derivatives.*sqrt\(x\)"):
        pr.approximate(np.sqrt, (0, 1), tol=0.03, method="algebraic")


def test_uniform_spacing_is_uniform():
    knots = pr.approximate(np.exp, (0, 3), tol=0.01, method="uniform").nodes["w2"].breakpoints
    assert np.ptp(np.diff(knots)) < 1e-12


@pytest.mark.parametrize("goal", [{"tol": 0.01}, {"breakpoints": 30}])
def test_a_narrow_spike_is_found(goal):
    approx = pr.approximate(lambda x: np.sin(x) + np.exp(-(((x - 1.2345) / 1e-6) ** 2)), (0, 10), **goal)
    assert abs(approx(1.2345) - np.sin(1.2345) - 1) <= approx.error_bound < 0.02
