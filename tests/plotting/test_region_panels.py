import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.plotting.region_panels import Region
from pwa_reach.plotting.zonotope_shapes import are_zonotopes

WHITE = 3 * 255


def test_many_cells_look_like_one_ring(ax, colours_at):
    graph = pr.approximate(lambda x: x @ x, [(-2, 2)] * 2, breakpoints=140).graph()
    ring = graph.preimage((1, 3))
    assert len(ring.polytopes()) > 1000
    pr.plot(ring, ax)
    points = np.random.default_rng(0).uniform(-1.7, 1.7, (20_000, 2))
    radius = np.hypot(*points.T)
    colours = colours_at(ax, points)
    inside = colours[(radius > 1.04) & (radius < 1.69)]
    assert len(np.unique(inside, axis=0)) == 1  # no seam, and no darker overlap
    assert inside[0].sum() < WHITE - 100
    assert (colours[(radius < 0.96) | (radius > 1.77)].sum(axis=1) == WHITE).all()
    assert len(ax.patches[0].get_path().to_polygons()) == 2


@pytest.mark.parametrize(
    ("flat", "point"),
    [
        ([(1, 1), (0, 0)], (1, 0)),
        ([(0, 1), (2, 2)], (0.5, 2)),
        (pr.Polytope([[1, -1], [-1, 1], [1, 0], [-1, 0]], [0, 0, 1, 1]), (0.3, 0.3)),
        ([(1e9, 1e9 + 1), (1e-9, 2e-9)], (1e9 + 0.5, 1.5e-9)),
    ],
)
def test_flat_and_badly_scaled_sets_are_visible(ax, colours_at, flat, point):
    pr.plot(flat, ax)
    ax.figure.canvas.draw()
    near = ax.transData.inverted().transform(ax.transData.transform(point) + np.array([(0, -1), (0, 0), (0, 1)]))
    assert colours_at(ax, near).sum(axis=1).min() < WHITE - 100


def test_the_view_does_not_zoom_in_on_rounding(ax):
    line = pr.reach(lambda x: [x[0], 0.1 * x[1]], [(0, 1), (3, 3)], 1)[1]
    pr.plot(line, ax)
    assert np.ptp(ax.get_ylim()) > 1e-3


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_an_empty_set_says_so(ax, dim):
    pr.plot(pr.Polytope(np.vstack([np.eye(dim), -np.eye(dim), np.ones(dim)]), [1] * 2 * dim + [-9]), ax)
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.texts] == ["empty set"]


def test_a_set_on_a_line_is_drawn_as_its_intervals(ax):
    pr.plot(pr.approximate(np.square, (-3, 3), tol=1e-3).graph().preimage((1, 4)), ax)
    ends = ax.lines[0].get_xdata()
    assert np.sort(ends[~np.isnan(ends)]) == pytest.approx([-2, -1, 1, 2], abs=2e-3)


@pytest.mark.parametrize(("dims", "corners"), [(None, [0, 2, 1, 3]), ((2, 0), [4, 0, 6, 1])])
def test_dims_picks_the_plane(ax, dims, corners):
    pr.plot([(0, 1), (2, 3), (4, 6)], ax, dims=dims)
    assert ax.patches[0].get_path().get_extents().extents == pytest.approx(corners, abs=1e-5)
    assert ax.get_xlabel() == f"x[{(dims or [0])[0]}]"


def test_an_estimator_is_drawn_as_its_set(ax):
    estimator = pr.Estimator(lambda x: x, lambda x: x[0], [(0, 4), (0, 1)], measurement_noise=(-0.5, 0.5))
    estimator.update(2.0)
    pr.plot(estimator, ax)
    assert ax.patches[0].get_path().get_extents().extents == pytest.approx([1.5, 0, 2.5, 1], abs=1e-3)


def test_a_foreign_set_is_drawn(ax):
    (foreign,) = pr.to_pypolycontain(pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]))
    path = pr.plot(foreign, ax).patches[0].get_path()
    assert path.contains_points([(0.4, 0.4), (0.6, 0.6)]).tolist() == [True, False]


def test_a_second_set_gets_another_colour_and_keeps_the_users_choices(ax):
    ax.set(xlabel="east", xlim=(-9, 9))
    pr.plot([(0, 1), (0, 1)], ax, label="first")
    pr.plot([(2, 3), (2, 3)], ax, label="second")
    assert ax.patches[0].get_edgecolor() != ax.patches[1].get_edgecolor()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["first", "second"]
    assert (ax.get_xlabel(), ax.get_xlim()) == ("east", (-9, 9))
    assert ax.get_ylim()[0] < 0 < 3 < ax.get_ylim()[1]


@pytest.mark.parametrize("dims", [[0, 1], [2, 0]])
def test_the_quick_picture_of_many_zonotopes_is_that_of_the_set(dims):
    def step(x, u):
        return [x[0] + 0.3 * x[1], x[1] + 0.3 * (u - np.sin(x[0])), x[2] + 0.3 * x[0] * x[1]]

    corners = [pr.Box([k / 80, 0, 0], [(k + 1) / 80, 0.1, 0.1]) for k in range(80)]
    shadow = pr.reach(step, corners, 12, inputs=[(-0.01, 0.01)], cells=4)[-1].project(dims)
    cells = shadow.representation.cells
    assert are_zonotopes(cells).any()
    area = sum(
        np.sum(x * np.roll(y, -1) - y * np.roll(x, -1)) / 2 for x, y in map(np.transpose, Region.of(cells).rings)
    )
    assert area == pytest.approx(shadow.area(), rel=0.03)
