import math
import pickle

import numpy as np
import pytest
import scipy.special

import pwa_reach as pr


@pytest.mark.parametrize("method", ["best", "bisection", "uniform"])
@pytest.mark.parametrize("statement", [{"lipschitz": 0.6}, {"second_derivative_bound": 0.5}])
def test_a_declared_function_is_enclosed_and_the_result_says_so(statement, method):
    j0 = pr.unary_function(scipy.special.j0, **statement)
    approx = pr.approximate(lambda x: 2 * j0(3 * x) + x, (0, 3), tol=0.05, method=method)
    x = np.linspace(0, 3, 2001)
    truth, (lower, upper) = 2 * j0(3 * x) + x, approx.bounds(x)
    assert ((lower <= truth) & (truth <= upper)).all()
    assert approx.error_bound <= 0.05
    assert "Rests on the statement that j0" in repr(approx)
    assert approx.graph().assumptions == approx.assumptions


def test_a_narrow_spike_within_the_lipschitz_constant_is_covered():
    spike = pr.unary_function(lambda t: max(0.0, 0.01 - abs(t - 0.3137)), lipschitz=1)
    assert pr.approximate(spike, (0, 1), breakpoints=2).bounds(0.3137)[1] >= 0.01


def test_the_stated_value_error_is_added():
    g = pr.unary_function(np.sin, lipschitz=1, value_error=0.1)
    lower, upper = pr.approximate(g, (0, 1), breakpoints=8).bounds(0.5)
    assert lower <= math.sin(0.5) - 0.09 < math.sin(0.5) + 0.09 <= upper


def test_two_declared_functions_of_one_name_stay_apart():
    g, h = (pr.unary_function(f, lipschitz=1, name="g") for f in (math.sin, math.cos))
    assert len(pr.decompose(lambda x: g(x) - h(x), (0, 1)).unary_nodes) == 2


def test_it_works_in_a_run_and_can_be_pickled():
    g = pr.unary_function(math.sin, second_derivative_bound=1)
    run = pr.reach(lambda x: g(x), [(0.5, 1)], 1, cells=4)
    assert run[1].contains([math.sin(0.5), math.sin(1)]).all()
    assert run.assumptions
    assert pickle.loads(pickle.dumps(g))(0.5) == math.sin(0.5)


def test_a_statement_that_the_values_contradict_is_refused():
    with pytest.raises(pr.InputError, match="contradict"):
        pr.approximate(pr.unary_function(np.exp, lipschitz=1), (0, 3), tol=0.1)


def test_its_domain_is_enforced():
    with pytest.raises(pr.DomainError, match=r"within \[1, 2\]"):
        pr.decompose(pr.unary_function(math.log, lipschitz=1, domain=(1, 2)), (0, 2))
    with pytest.raises(pr.InputError, match="domain"):
        pr.decompose(pr.unary_function(math.log, lipschitz=1), (-1, 2))


@pytest.mark.parametrize(
    "options", [{}, {"lipschitz": -1}, {"lipschitz": 1, "value_error": -1}, {"lipschitz": 1, "domain": (1, 0)}]
)
def test_bad_statements_are_refused(options):
    with pytest.raises(pr.InputError):
        pr.unary_function(np.sin, **options)
