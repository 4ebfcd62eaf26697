from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import float_above, float_below
from pwa_reach.bridges.hybrid_zonotopes import hybrid_zonotope
from pwa_reach.bridges.rescaling import normalised
from pwa_reach.solvers.mixed_integer import FormBuilder

exact = np.vectorize(Fraction, otypes=[object])


def form_around_a_corner(seed):
    """A random form, and a point of it that lies on its box and within one rounding of every row's bounds."""
    random, builder = np.random.default_rng(seed), FormBuilder()
    lower = random.normal(size=5) * 10.0 ** random.integers(-6, 7, 5)
    upper = lower + random.random(5) * 10.0 ** random.integers(-6, 7, 5)
    variables = np.append(builder.add_variables(lower, upper), builder.add_choice(3))
    point = exact(np.append(np.where(random.random(5) < 0.5, lower, upper), np.eye(3)[seed % 3]))
    for index in range(6):
        weights = random.normal(size=8) * 10.0 ** random.integers(-12, 3, 8) * (random.random(8) < 0.7)
        weights[5:] += 1e3 * (index % 2)
        value = exact(weights) @ point
        builder.add_row([(variables, weights)], float_below(value) if index < 4 else -np.inf, float_above(value))
    return builder.finish(variables), point


@pytest.mark.parametrize("seed", range(60))
def test_the_zonotope_holds_a_boundary_point_in_exact_arithmetic(seed):
    form, point = form_around_a_corner(seed)
    Z = hybrid_zonotope(form)
    G, A = (exact(np.hstack([left.toarray(), right.toarray()])) for left, right in ((Z.Gc, Z.Gb), (Z.Ac, Z.Ab)))
    # Every variable is visible, so the point fixes all factors but the slacks: at most one in each row.
    coordinate, factor = np.nonzero(G)
    factors = exact(np.zeros(G.shape[1]))
    factors[factor] = (point - exact(Z.c))[coordinate] / G[coordinate, factor]
    assert (G @ factors + exact(Z.c) == point).all()
    assert (abs(factors) <= 1).all()
    assert (abs(factors[Z.Gc.shape[1] :]) == 1).all()
    slacks = np.delete(A, factor, axis=1)
    assert (np.count_nonzero(slacks, axis=0) == 1).all()
    assert (abs(A @ factors - exact(Z.b)) <= abs(slacks).sum(axis=1)).all()


@pytest.mark.parametrize("seed", range(60))
def test_the_rows_for_cvxpy_hold_a_boundary_point_in_exact_arithmetic(seed):
    form, point = form_around_a_corner(seed)
    centre, exponent, box, matrix, bounds = normalised(form)
    scaled = (point - exact(centre)) / exact(np.ldexp(1.0, exponent))
    for values, limits in ((scaled, box), (exact(matrix.toarray()) @ scaled, bounds)):
        assert all(low <= value <= high for low, value, high in zip(limits.lo.tolist(), values, limits.hi.tolist()))
    assert 1e-9 < abs(matrix.data).min() <= abs(matrix.data).max() < 2


def test_a_choice_stays_an_exact_equality():
    builder = FormBuilder()
    Z = hybrid_zonotope(builder.finish(builder.add_choice(5)))
    assert Z.Ac.shape == (1, 0)
    assert Z.Ab.toarray().tolist() == [[1.0] * 5]
    assert Z.b.tolist() == [-3.0]


@pytest.mark.parametrize(
    ("f", "domain"),
    [(lambda x: 1e-12 * np.sin(x), (0, 6)), (np.sin, (1e7, 1e7 + 6)), (np.exp, (-20, 20)), (np.sqrt, (0, 4))],
)
def test_badly_scaled_graphs_keep_their_supports(f, domain, oracle):
    graph = pr.approximate(f, domain, breakpoints=12).graph()
    lower, upper = graph.bounding_box()
    theirs = oracle(**vars(hybrid_zonotope(graph.representation.form)))
    for d in np.random.default_rng(0).normal(size=(4, 2)) / (upper - lower):
        assert theirs.support(d) == pytest.approx(graph.support(d), abs=1e-5)


def test_size_is_linear_in_the_breakpoints():
    def entries(breakpoints):
        Z = hybrid_zonotope(
            pr.approximate("sin(x) * y", {"x": (0, 6), "y": (1, 2)}, breakpoints=breakpoints)
            .graph()
            .representation.form
        )
        return Z.Gc.nnz + Z.Gb.nnz + Z.Ac.nnz + Z.Ab.nnz

    assert entries(200) < 4.5 * entries(50)
