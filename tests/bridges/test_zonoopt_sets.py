import sys

import numpy as np
import pytest
import zonoopt as zo
from scipy.sparse import csc_matrix

import pwa_reach as pr
from benchmarks.models import FIELD, signal
from pwa_reach.sets.public import as_set

DIAMOND = pr.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1.25, 1.25, 0.75, 0.75])
TRIANGLE = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])


def diamond():
    return zo.Zono(csc_matrix([[0.5, 0.5], [0.5, -0.5]]), [0.25, 0])


def triangle():
    return zo.ConZono(csc_matrix(np.eye(2, 3)), [0, 0], csc_matrix(np.ones((1, 3))), [1], True)


def random_hybrid(zero_one):
    random = np.random.default_rng(3)
    Gc, Gb, Ac, Ab = (csc_matrix(random.normal(size=shape)) for shape in ((2, 4), (2, 3), (1, 4), (1, 3)))
    return zo.HybZono(0.4 * Gc, Gb, [1, 2], Ac, Ab, [0.3], zero_one)


def test_points_and_supports_agree(sample, oracle):
    Z = pr.to_zonoopt(sample.set)
    assert isinstance(Z, zo.HybZono)
    sample.check(oracle.of(Z).support, oracle.of(Z).contains)


def test_a_round_trip_keeps_the_set(sample):
    back = as_set(pr.to_zonoopt(sample.set), "S")
    sample.check(back.support, lambda x: back.contains(x[None])[0])


def test_the_towers_take_one_binary_per_piece():
    approx = pr.approximate(signal, FIELD, breakpoints=163)
    Z = pr.to_zonoopt(approx)
    assert Z.get_nGb() == sum(node.n_breakpoints - 1 for node in approx.nodes.values()) <= 163
    assert Z.get_A().nnz < 25 * 163


def test_zonoopt_can_compute_with_the_result(oracle):
    graph = pr.approximate(np.sin, (0, 6), breakpoints=8).graph()
    window = zo.interval_2_zono(zo.Box([2.0], [4.0]))
    image = zo.project_onto_dims(zo.intersection_over_dims(pr.to_zonoopt(graph), window, [0]), [1])
    assert oracle.of(image).support(np.ones(1)) == pytest.approx(graph.image((2, 4)).support(1), abs=1e-6)
    assert image.support(np.ones(1)) == pytest.approx(graph.image((2, 4)).support(1), abs=0.1)


def test_empty_flat_and_unbounded_sets(oracle):
    for empty in (TRIANGLE.intersect([(2, 3), (0, 1)]), TRIANGLE.intersect([(0.8, 1), (0.8, 1)])):
        assert oracle.of(pr.to_zonoopt(empty)).support(np.ones(2)) == -np.inf
    point = pr.to_zonoopt([(0.1, 0.1), (3, 3)])
    assert (point.get_c().tolist(), point.get_nG(), point.get_nC()) == ([0.1, 3], 0, 0)
    for unbounded in (pr.Polytope([[1, 1]], [0]), [(0, np.inf)]):
        with pytest.raises(pr.InputError, match=r"bounded|finite"):
            pr.to_zonoopt(unbounded)


def test_a_missing_package_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "zonoopt", None)
    with pytest.raises(pr.PwaError, match="pip install zonoopt"):
        pr.to_zonoopt((0, 1))


@pytest.mark.parametrize("convert", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        diamond,
        triangle,
        lambda: random_hybrid(False),
        lambda: random_hybrid(True),
        lambda: zo.union_of_many([diamond(), triangle(), zo.affine_map(diamond(), csc_matrix(np.eye(2)), [3, 1])]),
        lambda: zo.vrep_2_hybzono([np.array([[0, 0], [1, 0], [0, 1.0]]) + k for k in range(3)]),
    ],
)
def test_their_sets_are_read_in_both_conventions(make, convert, oracle):
    Z = make()
    if convert:
        Z.convert_form()
    ours, theirs, random = as_set(Z, "S"), oracle.of(Z), np.random.default_rng(0)
    directions, points = random.normal(size=(4, 2)), random.uniform(*ours.bounding_box(), (16, 2))
    assert ours.support(directions) == pytest.approx([theirs.support(d) for d in directions], abs=1e-6)
    inside = ours.contains(points)
    assert inside.tolist() == [theirs.contains(x) for x in points]
    assert 0 < inside.sum() < len(points)


@pytest.mark.parametrize(
    ("make", "same"),
    [
        (diamond, DIAMOND),
        (triangle, TRIANGLE),
        (lambda: zo.Box([0, -1], [1, 0.5]), as_set([(0, 1), (-1, 0.5)], "S")),
        (lambda: zo.vrep_2_hybzono([np.array([[0, 0], [0.5, 0.5], end]) for end in ([1, 0], [0, 1])]), TRIANGLE),
    ],
)
def test_their_sets_serve_wherever_ours_do(make, same, check_as_argument):
    check_as_argument(make(), same)


def test_the_gap_in_a_hybrid_start_is_kept():
    two = zo.HybZono(csc_matrix([[0.1]]), csc_matrix([[1.0]]), [0], csc_matrix((0, 1)), csc_matrix((0, 1)), [])
    assert pr.reach(lambda x: x**3, two, 1)[-1].contains([-1.3, 0, 1.3]).tolist() == [True, False, True]


def test_points_empty_sets_and_unbounded_boxes():
    assert np.array(as_set(zo.Point([0.1, 2]), "S").bounding_box()).tolist() == [[0.1, 2], [0.1, 2]]
    assert pr.reach(lambda x: x * x, zo.Point([3.0]), 1)[-1].contains([9, 9.001]).tolist() == [True, False]
    assert TRIANGLE.intersect(zo.EmptySet(2)).is_empty()
    assert TRIANGLE.intersect(zo.Box([1, 0], [0, 1])).is_empty()
    assert TRIANGLE.intersect(zo.Box([0.5, -np.inf], [np.inf, np.inf])).support([0, 1]) == pytest.approx(0.5)
    assert as_set(zo.Interval(1, 2), "S").support(1) == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (zo.OptSettings, "not a set"),
        (lambda: zo.Zono(csc_matrix([[np.nan], [1]]), [0, 0]), "finite"),
        (lambda: zo.Zono(csc_matrix([[1e200], [1]]), [0, 0]), "at most"),
        (lambda: zo.Point([1, 2, 3]), "3 coordinate"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(pr.InputError, match=message):
        TRIANGLE.intersect(make())
