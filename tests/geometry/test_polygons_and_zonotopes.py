"""Polygons and zonotopes, checked at their exact corners."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.sets.public import Set
from pwa_reach.sets.stored import CellUnion
from tests.oracles import in_polytopes

exact = np.vectorize(Fraction, otypes=[object])


def list_polytopes(cells):
    return Set(CellUnion(cells)).polytopes()


@pytest.mark.parametrize("seed", range(12))
@quietly
def test_cut_and_merged_polygons_keep_their_exact_corners(seed):
    random = np.random.default_rng(seed)
    centre, size = random.normal(size=2) * 10.0 ** random.integers(-3, 7), 10.0 ** random.integers(-4, 3, 2)
    box = Interval(centre - size, centre + size)
    normal = random.uniform(0.1, 0.5, 2) / size * [1, 3]
    offset = normal @ centre
    cut = Polygons.of_boxes(box[None]).constrain(normal[None, None], Interval([[offset]]))[0]
    a, b = exact(normal)
    ends = [(x, (Fraction(offset) - a * x) / b) for x in exact([box.lo[0], box.hi[0]])]
    ends = [(x, y) for x, y in ends if box.lo[1] <= y <= box.hi[1]]
    middle = (Fraction(centre[0]), (Fraction(offset) - a * Fraction(centre[0])) / b)
    for cells in (cut, Polygons.join([cut, cut]).hulls(np.zeros(2, dtype=int), 8)):
        assert in_polytopes(list_polytopes(Cells(cells.polyhedra(), 2)), [*ends, middle]).all()
        assert cells.area() < 1e-3 * size.prod()


@quietly
def test_a_hull_with_few_sides_holds_all_its_members():
    angles = np.linspace(0, 2 * np.pi, 200)
    points = np.column_stack([np.cos(angles), np.sin(angles)]) @ [[1, 0.3], [0, 0.5]]
    hull = Polygons.of_boxes(Interval(points)).hulls(np.zeros(200, dtype=int), 16)
    assert hull.vertices.shape[1] <= 16
    assert in_polytopes(list_polytopes(Cells(hull.polyhedra(), 2)), points.tolist()).all()
    assert np.pi / 2 < hull.area() < 1.03 * np.pi / 2


@pytest.mark.parametrize("seed", range(4))
@quietly
def test_reduced_and_merged_zonotopes_hold_the_original(seed):
    random = np.random.default_rng(seed)
    generators, rows = random.normal(size=(1, 3, 9)), random.normal(size=(1, 5, 3))
    cube, wide = (
        Zonotopes.of_boxes(Interval(-np.ones((1, 9)), np.ones((1, 9)))),
        Interval(-99 * np.ones((1, 3)), 99 * np.ones((1, 3))),
    )
    whole = cube.mapped(generators, Interval(0.0), np.zeros((1, 3, 0)), wide)
    cut = whole.constrain(rows, Interval(-np.ones((1, 5)), 3 * np.ones((1, 5))))[0]
    corners = np.array(list(itertools.product([-1, 0, 1], repeat=9))) @ generators[0].T
    inside = ((corners @ rows[0].T >= -1) & (corners @ rows[0].T <= 3)).all(axis=1)
    assert np.array_equal(cut.cells().contains(corners[::20]), inside[::20])
    smaller = cut.reduced(2, 7)
    assert smaller.factors.rows.shape[1:] == (2, 7)
    for cells in (smaller, Zonotopes.join([cut, cut]).hulls(np.zeros(2, dtype=int), 4)):
        assert cells.cells().contains(corners[inside]).all()
