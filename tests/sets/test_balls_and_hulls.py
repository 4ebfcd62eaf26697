"""Sets whose cells only cover them: never too small, and never trusted for an inside."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import pwa_reach as pr


def still(x):
    return 1.0 * x


def test_a_disc_is_within_one_percent():
    assert 4 * np.pi <= pr.Ball([1, 2], 2).area() <= 1.01 * 4 * np.pi
    assert 3 * np.pi <= pr.Ball([0, 0], [1, 3]).area() <= 1.01 * 3 * np.pi


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 3), (3, 1), (2, 4), (6, 6)])
def test_a_ball_holds_its_exact_surface(shape):
    random = np.random.default_rng(sum(shape))
    centre, matrix = random.normal(size=shape[0]), random.normal(size=shape)
    ball = pr.Ball(centre, matrix)
    (cover,) = ball.polytopes()
    directions = random.normal(size=(40, shape[0]))
    for row, offset in [*zip(cover.H, cover.h), *((d, ball.support(d)) for d in directions)]:
        exact = [Fraction(value) for value in row]
        room = Fraction(offset) - sum(a * Fraction(c) for a, c in zip(exact, centre))
        assert room >= 0
        assert room**2 >= sum(sum(a * Fraction(m) for a, m in zip(exact, column)) ** 2 for column in matrix.T)
    units = directions @ matrix / np.linalg.norm(directions @ matrix, axis=1, keepdims=True)
    assert ball.contains(centre + units @ matrix.T).all()
    assert not ball.contains(centre + 1.0001 * units @ matrix.T).any()


@pytest.mark.parametrize(("dim", "rank"), [(1, 1), (2, 0), (2, 1), (2, 2), (3, 1), (3, 2), (3, 3), (5, 5)])
def test_a_hull_holds_its_points_exactly(dim, rank):
    random = np.random.default_rng(dim + rank)
    points = random.normal(size=(20, rank)) @ random.normal(size=(rank, dim)) + random.normal(size=dim)
    hull = pr.Polytope.from_vertices(points)
    for row, offset in zip(hull.H, hull.h):
        assert max(sum(Fraction(a) * Fraction(x) for a, x in zip(row, point)) for point in points) <= offset
    for direction in random.normal(size=(5, dim)):
        assert hull.support(direction) == pytest.approx((points @ direction).max(), abs=1e-7)


def test_the_cover_of_a_ball_is_not_taken_for_its_inside():
    disc, angle = pr.Ball([0, 0], 1), np.pi / 64
    point = 1.0006 * np.array([np.cos(angle), np.sin(angle)])
    assert disc.polytopes()[0].contains(point)
    outside, inside = (pr.Box(at, at + 1e-6) for at in (point, 0.999 * point))
    for name in ("stay", "goal"):
        assert pr.verify(still, outside, 1, **{name: disc}).status == "violated"
        assert pr.verify(still, inside, 1, **{name: disc}).status == "safe"
    assert pr.verify(still, outside, 1, avoid=disc).status == "safe"
    assert pr.reach(still, outside, 1).check_safety(disc).status != "violated"


def test_a_witness_starts_in_the_ball_itself():
    disc, direction = pr.Ball([0, 0], 1), np.array([np.cos(np.pi / 64), np.sin(np.pi / 64)])
    assert pr.verify(still, disc, 1, stay=pr.Polytope([direction], [1.0006]), time_limit=1).status != "violated"
    verdict = pr.verify(still, disc, 1, stay=pr.Polytope([direction], [0.999]))
    assert verdict.status == "violated"
    assert sum(Fraction(value) ** 2 for value in verdict.trajectory[0]) <= 1
    corner = 1.0006 * direction
    assert disc.representation.member_near(corner) is None


def test_a_slanted_ball_is_a_requirement_exactly():
    matrix = np.array([[2.0, 1.0], [0.0, 0.5]])
    for share, status in ((0.999, "safe"), (1.001, "violated")):
        point = [1, 1] + share * matrix @ [0.6, 0.8]
        assert pr.verify(still, pr.Box(point, point + 1e-6), 1, stay=pr.Ball([1, 1], matrix)).status == status


def test_the_rounding_of_a_hull_is_not_taken_for_its_inside():
    corners = np.array([[0.1, 0, 0], [1.1, 0, 0], [0, 1.3, 0], [0, 0, 0.7]])
    hull, exact = pr.Polytope.from_vertices(corners), [[Fraction(value) for value in row] for row in corners]
    (conditions,) = hull.representation.conditions()
    beyond = [sum(axis) / 3 + Fraction(1, 10**30) for axis in zip(*exact[1:])]
    assert not all(condition.is_met(beyond) for condition in conditions)
    assert all(condition.is_met([sum(axis) / 4 for axis in zip(*exact)]) for condition in conditions)


def test_they_serve_wherever_a_set_is_taken():
    disc, hull = pr.Ball([0, 0], 0.5), ConvexHull([[0, 0], [1, 0], [0, 1], [0.2, 0.2]])
    run = pr.reach(lambda x, u: x + u, hull, 1, inputs=disc, disturbance=pr.Ball(0, [0.1, 0.1]))
    assert run[1].support([1, 1]) == pytest.approx(1 + 0.6 * np.sqrt(2), rel=0.02)
    assert pr.backward_reach(lambda x: 2 * x, disc, 1, [(-1, 1)] * 2).area() == pytest.approx(np.pi / 16, rel=0.02)
    estimator = pr.Estimator(still, still, pr.Ball([0, 0], 9), measurement_noise=disc)
    assert estimator.update([1, 1]).area() == pytest.approx(np.pi / 4, rel=0.02)
    graph = pr.approximate(lambda x: x[0] + x[1], [(-1, 1)] * 2, tol=0.1).graph()
    assert graph.image(disc).support([1]) == pytest.approx(np.sqrt(0.5), rel=0.01)
    assert pr.Box([0, 0], [1, 1]).intersect(disc).area() == pytest.approx(np.pi / 16, rel=0.01)


def test_files_keep_them_exact(tmp_path):
    points = np.random.default_rng(0).uniform(-1.2, 1.2, (3000, 2))
    ball, hull = pr.Ball([0, 0], [[1, 0.3], [0, 1]]), pr.Polytope.from_vertices(points[:5])
    for saved in (ball, hull, ball.intersect(hull), pr.Box([-2, -2], [2, 2]).intersect([ball, hull])):
        pr.save(saved, tmp_path / "set.json")
        copy = pr.load(tmp_path / "set.json")
        assert type(copy) is type(saved)
        assert np.array_equal(copy.contains(points), saved.contains(points))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: pr.Ball([0, 0], -1), "negative"),
        (lambda: pr.Ball([0, 0], [1, 2, 3]), "do not fit"),
        (lambda: pr.Ball([0, np.nan], 1), "centre"),
        (lambda: pr.Polytope.from_vertices([1, 2, 3]), "a row for each point"),
        (lambda: pr.verify(still, [(0, 1)] * 3, 1, stay=pr.Polytope.from_vertices(np.eye(3))), "flat"),
    ],
)
def test_bad_ones_are_refused(make, words):
    with pytest.raises(pr.PwaError, match=words):
        make()


def test_sets_runs_and_estimators_print_their_bounds():
    run = pr.reach(lambda x: x + 1, (2, 3), 4)
    estimator = pr.Estimator(lambda x: x + 1, still, (5, 6))
    estimator.predict()
    for printed in (run, run[4], estimator, pr.Ball(6.5, 0.5)):
        assert "within [6, 7]" in repr(printed)
