"""Both kinds of composition must be the user's function exactly, with every argument inside its node's domain."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import FIELD, signal
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.decomposition.fusion import fused_composition
from pwa_reach.decomposition.lowering import Lowering
from pwa_reach.decomposition.named_nodes import analyse
from tests.random_testing.expression_cases import ExpressionCase
from tests.random_testing.formulas import apply_exact
from tests.random_testing.generation import sample_box

ORACLE_ROUNDING = Fraction(1, 10**40)


def value_of(form, values):
    return form.constant + sum(weight * values[slot] for slot, weight in form.terms.items())


def run_expression(expression, values):
    for operation in expression.operations:
        arguments, primitive = [value_of(form, values) for form in operation.arguments], operation.primitive
        if primitive is None:
            values.append(arguments[0] * arguments[1])
        elif primitive.exact is not None:
            values.append(primitive.exact(*arguments))
        else:
            values.append(apply_exact(primitive.name.replace("power", "^"), *arguments, *primitive.parameters))
    return value_of(expression.outputs[0], values)


def assert_composition_equals(composition, point, truth):
    values = [Fraction(value) for value in point]
    for node in composition.nodes:
        argument = value_of(node.argument.form, values)
        margin = ORACLE_ROUNDING * (1 + abs(argument))
        assert node.domain[0] <= argument + margin
        assert argument - margin <= node.domain[1]
        with mpmath.workdps(100):
            values.append(run_expression(node.function, [argument]))
    for output, value in zip(composition.outputs, truth, strict=True):
        assert abs(value_of(output.form, values) - value) <= output.slack + ORACLE_ROUNDING * (1 + abs(value))


@quietly
def test_random_compositions_equal_their_functions():
    checked = 0
    for seed in range(120):
        case = ExpressionCase(np.random.default_rng([99, seed]))
        try:
            ranges = analyse(lambda *x, case=case: case.formula.numpy(x), case.box)
        except pr.PwaError:
            continue
        for composition in (Lowering(ranges).composition(), fused_composition(ranges)):
            # With slack, the composition is a relation, not a function.
            if not any(node.argument.slack for node in composition.nodes):
                checked += 1
                for point in sample_box(case.rng, case.box, 2)[-4:].tolist():
                    assert_composition_equals(composition, point, case.formula.exact(point, 100))
    assert checked > 160


@quietly
@pytest.mark.parametrize("planner", [lambda ranges: Lowering(ranges).composition(), fused_composition])
def test_a_long_chain_of_products_keeps_short_forms_and_its_value(planner):
    def chain(x, y):
        for _ in range(60):
            y = x * y + Fraction(1, 8)
        return y

    composition = planner(analyse(chain, [(0.1, 0.9), (0, 1)]))
    assert max(len(node.argument.form.terms) for node in composition.nodes) < 30
    assert_composition_equals(composition, [0.3, 0.7], [chain(Fraction(0.3), Fraction(0.7))])


@quietly
@pytest.mark.parametrize(
    ("f", "domain", "plain", "fused"),
    [
        (signal, FIELD, 12, 6),
        ("sin(1/x)^2", (1, 3), 3, 1),
        ("x*exp(-x) + cos(2*x)", (0, 3), 4, 1),
        ("tanh(x[0] - x[1])*(x[0] - x[1])", [(0, 1), (0, 1)], 3, 1),
        ("x[0]*x[1]", [(0, 1), (0, 1)], 2, 2),
    ],
)
def test_squares_are_shared_and_subexpressions_fitted_whole(f, domain, plain, fused):
    ranges = analyse(f, domain)
    assert (len(Lowering(ranges).composition().nodes), len(fused_composition(ranges).nodes)) == (plain, fused)


@pytest.mark.parametrize("method", ["best", "bisection"])
@pytest.mark.parametrize("f", ["min(x, 5)*x", "x*exp(abs(x) - x)", "sin(cos(abs(x*y) - x*y)) + x^2"])
def test_a_kink_outside_the_domain_costs_no_accuracy(f, method):
    assert pr.approximate(f, {"x": (2.5, 4.8), "y": (1, 2)}, tol=0.01, method=method).error_bound <= 0.01
