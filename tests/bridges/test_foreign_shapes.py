"""Sets from Shapely, SciPy and the polytope package, against those packages' own answers."""

import numpy as np
import polytope
import pytest
import shapely
from scipy.spatial import ConvexHull, Delaunay

import pwa_reach as pr
from pwa_reach.geometry.exact_plane import convex_parts

PLANE = pr.Box([-9, -9], [9, 9])
POINTS = np.random.default_rng(0).uniform(-3, 3, (2000, 2))
ELL = shapely.Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])


def star(seed):
    angles = np.linspace(0, 2 * np.pi, 14, endpoint=False)
    return shapely.Polygon(np.random.default_rng(seed).uniform(1, 3, (14, 1)) * np.c_[np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(
    "shape",
    [ELL, star(0), star(1) - shapely.Point(0, 0).buffer(0.5), star(2) ^ ELL, shapely.Point(1, 0).buffer(1)],
)
def test_a_shapely_polygon_is_the_same_set(shape):
    ours = PLANE.intersect(shape)
    assert np.array_equal(ours.contains(POINTS), shapely.intersects_xy(shape, *POINTS.T))
    assert ours.contains(shapely.get_coordinates(shape)).all()
    assert ours.area() == pytest.approx(shape.area)


def test_a_ring_is_only_its_line():
    assert PLANE.intersect(ELL.exterior).contains([[1, 0], [0.5, 0.5]]).tolist() == [True, False]


def test_a_run_may_cross_the_inner_seams_of_a_polygon():
    start = [(0.1, 0.9), (0.1, 0.9)]
    assert pr.verify(lambda x: x + np.array([0.25, 0]), start, 4, stay=ELL).status == "safe"
    assert pr.verify(lambda x: x + 0.25, start, 4, stay=ELL).status == "violated"
    assert pr.verify(lambda x: 1.0 * x, [(1.1, 2), (1.1, 2)], 1, avoid=ELL).status == "safe"


def test_triangles_that_miss_a_part_are_not_believed():
    square, half = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]), np.array([[[0.0, 0], [1, 0], [1, 1]]])
    assert convex_parts([square], half) is None
    assert len(convex_parts([square], np.vstack([half, 1 - half]))) == 1


def test_a_convex_hull_is_the_same_set():
    corners = np.random.default_rng(1).normal(size=(12, 2))
    inside = Delaunay(corners).find_simplex(POINTS) >= 0
    assert np.array_equal(PLANE.intersect(ConvexHull(corners)).contains(POINTS), inside)


def test_the_polytope_packages_sets_are_the_same():
    parts = [polytope.box2poly([[0, 1], [-2, 2]]), polytope.qhull(np.array([[-2.0, 0], [-1, 2], [0.5, 1]]))]
    for theirs in (*parts, polytope.Region(parts)):
        assert np.array_equal(PLANE.intersect(theirs).contains(POINTS), theirs.contains(POINTS.T))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "make_valid"),
        (shapely.Point(0, 0, 1), "force_2d"),
        (Delaunay(POINTS[:5]), "ConvexHull"),
        (polytope.Polytope(), "is empty"),
    ],
)
def test_what_is_unclear_is_refused(given, words):
    with pytest.raises(pr.PwaError, match=words):
        PLANE.intersect(given)


@pytest.mark.parametrize(
    "curve",
    [
        "CIRCULARSTRING(0 0, 1 1, 2 0)",
        "CURVEPOLYGON(CIRCULARSTRING(0 0, 2 0, 0 0))",
        "MULTICURVE((0 0, 1 1))",
        "COMPOUNDCURVE((0 0, 1 1))",
        "MULTISURFACE(((0 0, 1 0, 1 1, 0 0)))",
        "GEOMETRYCOLLECTION(CIRCULARSTRING(0 0, 1 1, 2 0))",
    ],
)
def test_a_curve_in_a_collection_is_refused(curve):
    with pytest.raises(pr.InputError, match="straight segments"):
        pr.Box(-9, [9, 9]).intersect(shapely.from_wkt(f"GEOMETRYCOLLECTION(POINT(0 0), {curve})"))
