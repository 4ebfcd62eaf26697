"""Unbounded, huge, tiny and badly scaled sets, against brute force in fractions."""

import itertools
import math
from fractions import Fraction

import cvxpy
import numpy as np
import pytest
from scipy.optimize import linprog

import pwa_reach as pr
from pwa_reach.geometry import shadows
from pwa_reach.solvers import exact_cells, highs, tableau

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

INF = np.inf
HALF = pr.Polytope([[1, 1]], [1])


def dot(a, b):
    return sum(Fraction(x) * Fraction(y) for x, y in zip(a, b))


def solved(columns, target):
    """The weights of independent columns that give the target, or None."""
    table = [[*map(Fraction, row), Fraction(end)] for *row, end in zip(*columns, target)]
    for k in range(len(columns)):
        pivot = next((i for i in range(k, len(table)) if table[i][k]), None)
        if pivot is None:
            return None
        table[k], table[pivot] = table[pivot], table[k]
        unit = [entry / table[k][k] for entry in table[k]]
        table = [unit if i == k else [a - row[k] * b for a, b in zip(row, unit)] for i, row in enumerate(table)]
    return None if any(row[-1] for row in table[len(columns) :]) else [row[-1] for row in table[: len(columns)]]


def combinations(columns, target):
    for size in range(len(target) + 1):
        for chosen in itertools.combinations(range(len(columns)), size):
            weights = solved([columns[i] for i in chosen], target)
            if weights is not None and min(weights, default=0) >= 0:
                yield list(chosen), weights


def true_supports(H, h, directions):
    """By Farkas' lemma and duality, over every basis."""
    if any(combinations(np.column_stack([H, h]).tolist(), [0] * H.shape[1] + [-1])):
        return [-INF] * len(directions)
    return [min((dot(y, h[rows]) for rows, y in combinations(H.tolist(), d)), default=INF) for d in directions.tolist()]


def assert_tight(found, expected, size=0.0):
    for bound, truth in zip(np.ravel(found).tolist(), expected, strict=True):
        assert bound >= truth
        assert bound == pytest.approx(float(truth), rel=1e-7, abs=1e-7 * size)


def random_rows(seed):
    random = np.random.default_rng(seed)
    dim, count = random.integers(2, 4), random.integers(1, 7)
    H, h = random.normal(size=(count, dim)), random.normal(size=count) + 0.5
    if seed % 2:  # ties, parallel rows and zero rows
        H, h = H.round(), h.round()
    return H, h, random


@pytest.mark.parametrize("seed", range(60))
def test_queries_agree_with_brute_force(seed):
    H, h, random = random_rows(seed)
    dim, size = H.shape[1], 2.0 ** random.choice([0, 0, 70, -70, 600, -600])
    rows = 2.0 ** random.choice([0, 0, 60, -60, 350, -350], len(h))
    H, h = H * rows[:, None], h * rows * size
    directions = np.vstack([np.eye(dim), -np.eye(dim), H[0] / rows[0], random.normal(size=dim)])
    expected = true_supports(H, h, directions)
    whole, parts = pr.Polytope(H, h), pr.Polytope(H[:1], h[:1]).intersect(pr.Polytope(H[1:], h[1:]))
    for S in (whole, parts):
        assert S.is_empty() == (expected[0] == -INF)
        assert_tight(S.support(directions), expected, size)
        assert_tight([S.bounding_box().upper, -S.bounding_box().lower], expected[: 2 * dim], size)


@pytest.mark.parametrize("seed", range(40))
def test_projections_agree_with_brute_force(seed):
    H, h, random = random_rows(seed)
    kept = H.shape[1] - 1
    shadow = pr.Polytope(H, h).project(range(kept))
    parts = shadow.polytopes()
    for point in random.normal(size=(12, kept)) * 10.0 ** random.integers(0, 4, (12, 1)):
        rest = np.array([Fraction(end) - dot(row, point) for row, end in zip(H, h)])
        truth = true_supports(H[:, kept:], rest, np.zeros((1, 1)))[0] == 0
        assert shadow.contains(point[None])[0] == any(part.contains(point[None])[0] for part in parts) == truth


@pytest.mark.parametrize("seed", range(10))
def test_a_normal_that_floats_cannot_hold_loses_no_far_point(seed):
    (a, b, c), (d, e, f) = np.random.default_rng(seed).uniform(0.1, 1, (2, 3)).tolist()
    source = pr.Polytope([[a, b, c], [d, e, -f], [-1, 0, 0]][: 2 + seed % 2], [1, 1, -1e30][: 2 + seed % 2])
    parts = source.project([0, 1]).polytopes()
    for x in map(Fraction, [1e30, 1e60] if seed % 2 else [-1e40, 0, 1e40]):
        y = (dot([1, 1], [f, c]) - dot([a, d], [f, c]) * x) / dot([b, e], [f, c])
        assert any(all(dot(row, (x, y)) <= end for row, end in zip(part.H, part.h.tolist())) for part in parts)


def test_plain_cases():
    lower, upper = pr.Polytope([[1, 1], [-1, 1], [1, -2]], [1e21] * 3).bounding_box()
    assert (lower.tolist(), upper.tolist()) == ([-3e21, -2e21], [1e21, 1e21])
    assert pr.Polytope([[0, 0]], [-1]).is_empty()
    ray = pr.Polytope([[1.0]], [1])
    assert (ray.is_empty(), ray.support([1]), ray.support([-1])) == (False, 1, INF)
    assert pr.Polytope(np.zeros((0, 2)), []).support([[0, 0], [1, 0]]).tolist() == [0, INF]
    assert pr.Box([0, -INF], [1, 2]).support([[2, 1], [-1, 0], [0, -1]]).tolist() == [4, 0, INF]
    assert pr.Polytope([[1e-300]], [-1e300]).support([1]) > -INF
    assert pr.Polytope([[1e-300], [-1e-300]], [-1e300, -1e300]).is_empty()


def test_points_where_products_overflow_or_underflow():
    for size in (1e200, 1e-200):
        points = np.array([[2, -1], [1, -2], [1, -1]]) * size
        assert pr.Polytope([[size, size]], [0]).contains(points).tolist() == [False, True, True]


@pytest.mark.parametrize("far", [1e30, 1e300, INF])
def test_a_small_set_in_a_huge_box(far):
    triangle = pr.Box(-far, [far, far]).intersect(HALF)
    assert triangle.support([1, 1]) == 1
    assert triangle.intersect(pr.Polytope([[-1, -1]], [-2])).is_empty()
    assert triangle.intersect(pr.Polytope([[-1, 1], [1, -2]], [1, 1])).area() == pytest.approx(3)


def test_a_large_polytope_of_many_dimensions():
    corner = pr.Polytope(np.vstack([np.ones(30), 0.01 - np.eye(30)]), np.full(31, 1e25))
    assert corner.support(np.ones(30)) == pytest.approx(1e25)
    assert pr.Polytope(corner.H[:-1], corner.h[:-1]).support([np.ones(30), -np.ones(30)]).tolist() == [1e25, INF]


def test_unbounded_polytopes_of_many_dimensions_agree_with_scipy():
    H = np.random.default_rng(0).normal(size=(120, 40))
    H[:, 0] = np.abs(H[:, 0])
    cone, axis = pr.Polytope(H, np.ones(120)), np.eye(40)[0]
    assert cone.support([axis, -axis]) == pytest.approx([-linprog(-axis, H, cone.h, bounds=(None, None)).fun, INF])
    assert cone.intersect(pr.Polytope([-axis], [-1e3])).is_empty()
    assert cone.project([0, 1]).contains([[-1e3, 0], [1e3, 0]]).tolist() == [True, False]


@pytest.mark.parametrize("infeasible", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_rows_that_highs_proposes_are_checked(seed, infeasible, monkeypatch):
    H, h, random = random_rows(seed)
    directions = np.vstack([H, -H, random.normal(size=H.shape)])

    def lie(self, seconds):
        return highs.Guess(np.full(len(self._columns), 1e3), random.integers(0, 2, self._n_rows) * 1.0, infeasible)

    monkeypatch.setattr(exact_cells, "_FEW_VARIABLES", 0)
    monkeypatch.setattr(highs.Solver, "solve", lie)
    for bound, truth in zip(pr.Polytope(H, h).support(directions).tolist(), true_supports(H, h, directions)):
        assert bound >= truth


def test_measuring_extreme_polytopes():
    H = np.array([[1, 1], [-1, 1], [1, -2]])
    for rows, size in ((1, 1e21), (1, 1e-200), (1e200, 1), (1e-200, 1)):
        assert np.allclose(pr.Polytope(H * rows, [rows * size] * 3).vertices() / size, [[-3, -2], [1, 0], [0, 1]])
    for measure in (pr.Polytope.area, pr.Polytope.vertices, pr.plot, lambda S: pr.reach(lambda x: x, S, 1)):
        with pytest.raises(pr.InputError, match=r"1e\+150"):
            measure(pr.Polytope(H, [1e200] * 3))


def test_an_unbounded_shadow_goes_to_cvxpy():
    z, wedge = cvxpy.Variable(2), pr.Polytope([[1, 1, 1], [1, -1, 1], [0, 0, -1]], [1, 1, 0]).project([0, 1])
    assert cvxpy.Problem(cvxpy.Maximize(z[0]), [*pr.to_cvxpy(wedge, z), z[1] == 1e4]).solve("HIGHS") == -9999


def test_a_bounded_shadow_of_an_unbounded_set():
    prism = pr.Polytope([[1, 1, 1], [0, 0, -1], [-1, 0, 0], [0, -1, 0], [0, 0, 0]], [1, 0, 0, 0, 0])
    shadow = pr.Polytope(np.pad(prism.H, ((0, 0), (0, 1))), prism.h).project([0, 1])
    assert shadow.area() == pytest.approx(0.5)
    assert pr.reach(lambda x: 2 * x, shadow, 1)[1].area() == pytest.approx(2)
    z = cvxpy.Variable(2)
    assert cvxpy.Problem(cvxpy.Maximize(z[0]), pr.to_cvxpy(shadow, z)).solve("HIGHS") == pytest.approx(1)


def test_unbounded_unions(tmp_path):
    union = pr.Box(-INF, [INF, INF]).intersect([pr.Box([2, 0], [INF, 1]), pr.Box([0, 3], [1, INF])])
    for S in (union, union.project([1, 0]).project([1, 0])):
        pr.save(S, tmp_path / "set.json")
        S = pr.load(tmp_path / "set.json")
        assert np.array_equal(S.bounding_box(), [[0, 0], [INF, INF]])
        assert S.project([1]).contains([0.5, 2, 1e99]).tolist() == [True, False, True]
    with pytest.raises(pr.InputError, match="finite box"):
        pr.to_cvxpy(union, cvxpy.Variable(2))


@pytest.fixture(scope="module")
def large_graph():
    return pr.approximate(lambda x: np.sin(x).sum(), [(0, 6)] * 6, tol=0.1).graph()


@pytest.mark.parametrize("far", [1e22, 1.7e308])
def test_a_far_half_space_against_branch_and_bound(large_graph, far):
    row = [[1, 1, 0, 0, 0, 0, 1]]
    assert large_graph.intersect(pr.Polytope(row, [-far])).is_empty()
    assert not large_graph.intersect(pr.Polytope(row, [far])).is_empty()


@pytest.mark.parametrize("size", [1e-305, 1e308])
def test_a_row_of_extreme_size_against_many_cells(size):
    graph = pr.approximate("sin(x)", {"x": (0, 60)}, tol=0.01).graph()
    assert graph.intersect(pr.Polytope([[size, size]], [-size / 2])).is_empty()
    assert graph.intersect(pr.Polytope([[size, size]], [size])).support([1, 1]) == pytest.approx(1)


def test_an_unbounded_union_against_branch_and_bound(large_graph):
    assert large_graph.preimage([pr.Box(-INF, -7), pr.Box(7, INF)]).is_empty()
    part = large_graph.intersect([{"x[0]": (-INF, 1)}, {"x[0]": (2, 3)}])
    assert part.support(np.eye(7)[0]) == pytest.approx(3)


def test_wrong_multipliers_prove_nothing(monkeypatch):
    # The first has the wrong sum, and the second the wrong sign.
    for lie in ([0, 1, 0], [0, 1, -1]):
        monkeypatch.setattr(tableau.Tableau, "_contradiction", lambda self, lie=lie: np.array(lie, dtype=object))
        assert not pr.Polytope([[1, 1], [1, 1]], [-1, 2]).is_empty()


def test_blands_rule_alone_gives_the_same(monkeypatch):
    monkeypatch.setattr(tableau, "_GREEDY_PIVOTS", 0)
    for seed in range(1, 20, 2):
        H, h, _ = random_rows(seed)
        assert_tight(pr.Polytope(H, h).support(H), true_supports(H, h, H), 1.0)


def test_running_out_of_time_or_room_is_loose_and_warns(monkeypatch):
    monkeypatch.setattr(shadows, "_MOST_ROWS", 0)
    with pytest.warns(UserWarning, match="only covered"):
        assert pr.Polytope([[1, 1, 1], [1, 1, -1]], [0, 0]).project([0, 1]).polytopes()[0].contains([-1, 1])
    monkeypatch.setattr(exact_cells, "SECONDS_PER_QUERY", -1.0)
    with pytest.warns(UserWarning, match="out of time") as caught:
        assert HALF.support([1, 1]) == math.inf
    assert caught[0].filename == __file__
