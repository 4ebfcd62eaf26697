from fractions import Fraction

import numpy as np
import pytest
import scipy.special

import pwa_reach as pr
from benchmarks.models import FIELD, signal, signal_at
from pwa_reach.expressions.primitives import ELEMENTARY
from pwa_reach.solvers.branching import BranchAndBound
from tests.oracles import draw, in_polytopes, support_by_scipy

METHODS = ["best", "bisection", "algebraic", "uniform"]
DOMAINS = {"tan": (-1.2, 1.3), "arccosh": (1.1, 3), "log": (0.1, 3), "sqrt": (0.1, 3), "cbrt": (0.1, 3)}
FUNCTIONS = {
    **{
        name: (getattr(np, name, None) or getattr(scipy.special, name), DOMAINS.get(name, (-0.9, 0.8)))
        for name in ELEMENTARY
        if name != "softplus"
    },
    "softplus": (lambda x: np.logaddexp(0, x), (-3, 3)),
    "whole power": (lambda x: x**5, (-1, 1.2)),
    "real power": (lambda x: x**-0.7, (0.3, 2)),
    "abs": (lambda x: abs(x - 0.3), (-1, 1)),
    "clip": (lambda x: np.clip(x, -0.5, 0.1), (-1, 1)),
    "interp": (lambda x: np.interp(x, [0, 0.3, 0.7], [1, -2, 0.1]), (-1, 1)),
    "product": (lambda x, y: x * y, [(-1, 2), (10, 11)]),
    "quotient": (lambda x, y: x / y, [(-1, 2), (1, 2)]),
    "minimum": (np.minimum, [(-1, 2), (0, 1)]),
    "maximum": (np.maximum, [(-1, 2), (0, 1)]),
    "hypot": (np.hypot, [(1, 2), (-1, 1)]),
    "arctan2": (np.arctan2, [(1, 2), (-1, 1)]),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_primitive_lies_in_its_graph_and_polytopes(name, method):
    f, domain = FUNCTIONS[name]
    approx = pr.approximate(f, domain, tol=0.03, method=method)
    x = draw(np.random.default_rng(0), domain, 300)
    points, graph = np.column_stack([x, f(*x.T)]), approx.graph()
    assert graph.contains(points).all()
    assert in_polytopes(graph.polytopes(), points).all()
    points[:, -1] += 0.0601
    assert not graph.contains(points).any()


@pytest.mark.parametrize("method", METHODS)
def test_a_rational_function_is_held_exactly_at_the_breakpoints(method):
    def f(x):
        return (x * x - 3) / (x + 2) + x / 3

    approx = pr.approximate(f, (0.1, 2.3), breakpoints=25, method=method)
    knots = np.concatenate([node.breakpoints for node in approx.nodes.values()])
    x = np.concatenate([knots, np.nextafter(knots, 9), np.nextafter(knots, -9)])
    x = x[(x >= 0.1) & (x <= 2.3)]
    truth = [f(Fraction(value)) for value in x]
    assert all(lower <= y <= upper for y, lower, upper in zip(truth, *(side.tolist() for side in approx.bounds(x))))
    assert in_polytopes(approx.graph().polytopes(), list(zip(x.tolist(), truth))).all()


@pytest.mark.parametrize("thickness", ["local", "uniform", "none"])
@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("sin(x*y) + abs(x)", {"x": (-1, 2), "y": (0, 2)}),
        ("[sqrt(x), cos(3*x)]", {"x": (0, 2)}),
        ("tanh(x + y*z)", {"x": (0, 1), "y": (0, 1), "z": (-1, 1)}),
    ],
)
def test_the_two_forms_are_the_same_set(text, domain, thickness):
    random = np.random.default_rng(0)
    approx = pr.approximate(text, domain, breakpoints=15)
    graph = approx.graph(thickness)
    x = draw(random, list(domain.values()), 80)[1::2]
    values = approx(x).reshape(len(x), -1)
    points = np.column_stack([x, values + random.uniform(-1.3, 1.3, values.shape) * approx.error_bound])
    points[:5, x.shape[1] :] = values[:5]
    inside, polytopes = graph.contains(points), graph.polytopes()
    assert inside[:5].all()
    assert not inside.all()
    assert np.array_equal(inside[5:], in_polytopes(polytopes, points[5:]))
    assert np.array_equal(inside, BranchAndBound(graph.representation.form).contains(points))
    directions = random.normal(size=(2, graph.dim))
    expected = [support_by_scipy(polytopes, direction) for direction in directions]
    assert graph.support(directions) == pytest.approx(expected, abs=1e-6)
    assert BranchAndBound(graph.representation.form).supports(directions) == pytest.approx(expected, abs=1e-5)


def test_image_and_preimage_of_the_towers():
    approx = pr.approximate(signal, FIELD, breakpoints=163)
    graph, points = approx.graph(), draw(np.random.default_rng(0), FIELD, 4000)
    miss = np.abs(signal_at(points) - 0.42)
    candidates = graph.preimage([(0.40, 0.44)])
    for inside in (candidates.contains(points), in_polytopes(candidates.polytopes(), points)):
        assert inside[miss <= 0.02].all()
        assert not inside[miss > 0.02 + 2 * approx.error_bound].any()
    assert 4.7 < candidates.area() < 6.6
    values = signal_at(draw(np.random.default_rng(0), [(0, 1), (2, 5)], 20_000))
    (lower,), (upper,) = graph.image([(0, 1), (2, 9)]).bounding_box()
    assert 0 <= values.min() - lower < 0.02
    assert 0 <= upper - values.max() < 0.02
    assert graph.image([(6, 7), (0, 1)]).is_empty()
    assert graph.preimage([(2, np.inf)]).is_empty()


def test_a_preimage_may_be_disconnected_and_an_image_curved():
    roots = pr.approximate(np.sin, (0, 7), tol=1e-3).graph().preimage((0.5, 0.6))
    assert roots.contains([0.58, 1.5, 2.56, 4, 6.87]).tolist() == [True, False, True, False, True]
    ring = pr.approximate("[r*cos(a), r*sin(a)]", {"r": (1, 2), "a": (0, 3)}, tol=0.02).graph().image([(1, 2), (0, 3)])
    assert 4.5 <= ring.area() < 4.9
    assert ring.contains([[0, 1.5], [0, 0.5]]).tolist() == [True, False]


def test_coefficients_that_underflow_lose_no_point():
    graph = pr.approximate(lambda x: 1e-200 * np.sin(1e-140 * x), (0, 1e140), breakpoints=6).graph()
    assert in_polytopes(graph.polytopes(), [(0.55e140, 1e-200 * np.sin(0.55))]).all()
