import numpy as np
import pytest

import pwa_reach as pr
from tests.oracles import in_polytopes, support_by_scipy

TRIANGLE = pr.Polytope([[-1, 1], [-1, -1], [1, 0.0]], [0, 0, 1])
SEGMENT = pr.Polytope([[1, -1], [-1, 1], [1, 1], [-1, -1]], [0, 0, 2, 0])


def random_polytope(seed, dim):
    random = np.random.default_rng(seed)
    H = np.vstack([random.normal(size=(3 * dim, dim)), np.eye(dim) + 0.1, -np.ones(dim) @ (np.eye(dim) + 0.1)])
    return pr.Polytope(H, 1 + H @ random.normal(size=dim) * 5)


def test_a_triangle():
    assert TRIANGLE.area() == pytest.approx(1)
    assert np.allclose(TRIANGLE.bounding_box(), [[0, -1], [1, 1]])
    assert np.allclose(TRIANGLE.vertices(), [[1, -1], [1, 1], [0, 0]])
    assert TRIANGLE.contains([[0, 0], [1, 1], [0.5, 0.6]]).tolist() == [True, True, False]
    assert TRIANGLE.contains([0.5, 0]) is True
    assert TRIANGLE.intersect([(0.5, np.inf), (-np.inf, np.inf)]).area() == pytest.approx(0.75)


def test_a_bounding_box_can_be_passed_back_as_a_box():
    assert TRIANGLE.intersect(TRIANGLE.bounding_box()).area() == pytest.approx(1)
    spans = pr.decompose("[x, x + 1]", (0, 5)).range
    assert np.allclose(pr.reach(lambda x: x, spans, 0)[0].bounding_box(), [[0, 1], [5, 6]])


def test_a_list_of_sets_is_their_union():
    corners = [pr.Polytope([[0, 1]], [-0.5]), pr.Polytope([[0, -1]], [-0.5])]
    assert TRIANGLE.intersect(corners).area() == pytest.approx(0.25)


def test_vertices_of_a_flat_polytope_with_many_sides():
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    H = np.vstack([np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]), [[0, 0, 1], [0, 0, -1]]])
    assert len(pr.Polytope(H, [1] * 40 + [2, -2]).vertices()) == 40
    assert len(pr.Polytope(H, [1] * 40 + [2, 2]).vertices()) == 80


def test_flat_sets():
    assert np.allclose(sorted(SEGMENT.vertices().tolist()), [[0, 0], [1, 1]])
    assert SEGMENT.area() < 1e-9
    corner = SEGMENT.intersect([(1, 2), (0, 5)])
    assert not corner.is_empty()
    assert np.allclose(corner.bounding_box(), 1)


@pytest.mark.parametrize(
    "empty",
    [
        TRIANGLE.intersect([(0, 0.4), (0.5, 1)]),
        pr.Polytope([[1, 1], [-1, 0.1], [0.1, -1]], [-1, 0, 0]),
        pr.Polytope([[1, 1], [-1, 0], [0, -1]], [-1, 0, 0]),
    ],
)
def test_empty_sets(empty):
    assert empty.is_empty()
    assert empty.support([1, 0]) == -np.inf
    assert empty.area() == 0
    assert empty.project([0]).polytopes() == []
    assert not empty.contains([0, 0])


@pytest.mark.parametrize("dim", [2, 3, 4, 5])
def test_supports_and_vertices_agree_with_scipy(dim):
    polytope, directions = random_polytope(dim, dim), np.random.default_rng(0).normal(size=(8, dim))
    expected = [support_by_scipy([polytope], direction) for direction in directions]
    assert polytope.support(directions) == pytest.approx(expected, abs=1e-8)
    assert (polytope.vertices() @ directions.T).max(axis=0) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("dims", [[2], [3, 0], [1, 3, 2]])
def test_projections_are_exact(dims):
    polytope, random = random_polytope(0, 4), np.random.default_rng(0)
    shadow, corners = polytope.project(dims), polytope.vertices()[:, dims]
    for direction in random.normal(size=(8, len(dims))):
        assert support_by_scipy(shadow.polytopes(), direction) == pytest.approx((corners @ direction).max(), abs=1e-6)
    points = random.uniform(*shadow.bounding_box(), (300, len(dims))) + random.normal(size=(300, len(dims))) * 0.3
    assert np.array_equal(shadow.contains(points), in_polytopes(shadow.polytopes(), points))


def test_a_long_chain_of_intersections():
    shrinking = TRIANGLE
    for step in range(600):
        shrinking = shrinking.intersect([(step / 1200, 2), (-2, 2)])
    assert shrinking.bounding_box()[0][0] == pytest.approx(599 / 1200)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pr.Polytope([[1, 0]], [1]).area(), "Intersect it with a box"),
        (lambda: pr.Polytope([[1, 0]], [1, 2]), "shape"),
        (lambda: pr.Polytope([[np.nan, 0]], [1]), "finite"),
        (lambda: TRIANGLE.project([0, 0]), "distinct"),
        (lambda: TRIANGLE.project([2]), "from 0 to 1"),
        (lambda: TRIANGLE.intersect([(0, 1)]), "2 are needed"),
        (lambda: TRIANGLE.intersect("box"), "must be a set"),
        (lambda: TRIANGLE.support([1, 2, 3]), "2 numbers"),
        (lambda: random_polytope(0, 3).area(), "project"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(pr.PwaError, match=message):
        call()
