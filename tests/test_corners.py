import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arguments import as_box
from pwa_reach.corners import is_marked

pytestmark = pytest.mark.filterwarnings("error")


def ends(value):
    box = as_box(value, "box", bounded=False)
    assert type(box.lo) is type(box.hi) is np.ndarray
    return [box.lo.tolist(), box.hi.tolist()]


def edited(corner):
    corner = corner.copy()
    corner[0] -= 1
    corner *= 2
    return corner


def test_a_widened_bounding_box_is_unsafe():
    lo, hi = pr.Box([0, 1], [3, 4]).bounding_box()
    run = pr.reach(lambda x: x, [(2, 2.5), (2, 2.5)], 1)
    assert run.check_safety((lo - 0.1, hi + 0.1)).status == "violated"


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "compute",
    [
        lambda lo, hi: [2 * lo, 2 * hi],
        lambda lo, hi: (np.minimum(lo, 0.5), np.maximum(np.ones(len(hi)), hi)),
        lambda lo, hi: (np.clip(lo, 0.5, 9), hi.clip(0, 3.5)),
        lambda lo, hi: (np.round(lo / 3, 1), (hi / 3).round(1)),
        lambda lo, hi: (edited(lo), edited(hi)),
        lambda lo, hi: (lo[:2], hi[:2]),
        lambda lo, hi: (lo[::-1], hi[list(range(len(hi)))[::-1]]),
        lambda lo, hi: ((lo + hi) / 2 - 1, (lo + hi) / 2 + 1),
        lambda lo, hi: pickle.loads(pickle.dumps((lo, hi), protocol=5)),
        lambda lo, hi: (copy.copy(lo), copy.deepcopy(hi).astype(np.float32)),
        lambda lo, hi: (np.where(lo > 0, lo, -1), hi + np.inf),
        lambda lo, hi: (np.append(lo, [0, 0]), np.concatenate([hi, [1, 1]])),
        lambda lo, hi: np.stack([lo, hi]),
    ],
)
def test_computed_corners_stay_corners(compute, dim):
    lo, hi = pr.Box([0, 1, 2][:dim], [3, 4, 5][:dim]).bounding_box()
    assert ends(compute(lo, hi)) == np.array(compute(np.array(lo), np.array(hi))).tolist()


def test_corners_of_runs_and_ranges():
    lower, upper = pr.reach(lambda x: x + 1, [(0, 3), (1, 4)], 1).bounding_boxes()
    assert np.allclose(ends((lower[1], upper[-1, :])), [[1, 2], [4, 5]])
    assert np.allclose(ends((lower.min(axis=0), np.max(upper, 0))), [[0, 1], [4, 5]])
    assert ends(next(zip(lower, upper))) == [[0, 1], [3, 4]]
    spans = pr.decompose("[x, x + 1]", (0, 3)).range
    assert ends(list(spans)) == ends(tuple(spans)) == ends((spans.lower + 0, spans.upper)) == [[0, 1], [3, 4]]
    assert ends(np.array(spans)) == [[0, 3], [1, 4]]  # one plain array is pairs


def test_rearranging_drops_the_mark():
    lo, hi = pr.Box([0, 1], [3, 4]).bounding_box()
    for pairs in (np.column_stack([lo, hi]), np.stack([lo, hi]).T, np.stack([lo, hi], 1), np.c_[lo, hi]):
        assert ends(pairs) == [[0, 1], [3, 4]]
        assert not is_marked(pairs[0])
    table = np.stack([lo, hi])
    for pair in (
        table[:2, 0],
        table.min(axis=1),
        table.ravel()[::2],
        np.concatenate([lo, hi])[::2],
        np.append(lo[:1], hi[:1]),
        lo[:1] + np.array([-1, 1]),
        (lo[:, None] + np.array([-1, 1]))[0],
        np.subtract.outer(lo, [1, -1])[0],
        np.eye(2) @ lo,
    ):
        assert not is_marked(pair)


def test_corners_behave_like_plain_arrays():
    lo, hi = pr.Box([0, 1], [3, 4]).bounding_box()
    assert (repr(lo), str(lo)) == ("array([0., 1.])", "[0. 1.]")
    assert {type(value) for value in (lo.max(), np.sum(lo), lo.mean(), lo @ hi, lo[0], lo.std())} == {np.float64}
    assert type(lo < hi) is np.ndarray
    assert pr.approximate(lambda x: np.sum(hi * (x - lo)) + (lo - x)[0], (lo, hi), tol=0.1)([1, 2]) == pytest.approx(6)


def test_other_arrays_of_two_are_pairs_with_a_warning():
    lo, hi = pr.Box([0, 1], [3, 4]).bounding_box()
    for given in ((np.array(lo), np.array(hi)), [lo, np.array(hi)], (lo, [3, 4])):
        with pytest.warns(UserWarning, match=r"Box\(lower, upper\)") as caught:
            assert pr.decompose("[x[0], x[1]]", given).range.upper.tolist() == [1, 4]
        assert [warning.filename for warning in caught] == [__file__]
    for given in ([(0, 1), [3, 4]], np.array([lo, hi]), {"a": np.array(lo), "b": np.array(hi)}):
        assert ends(given) == [[0, 3], [1, 4]]


def test_box():
    assert repr(pr.Box(0, [1, np.inf])) == "Box([0.0, 0.0], [1.0, inf])"
    assert ends(pr.Box(1, 2)) == [[1], [2]]
    box = pr.Box([Fraction(1, 3), 2**53 + 3], [0.5, 2**53 + 5])
    assert box.lower.tolist()[0] < Fraction(1, 3)
    assert (box.lower.tolist()[1], box.upper.tolist()[1]) == (2**53 + 2, 2**53 + 6)


@pytest.mark.parametrize(
    ("lower", "upper", "words"),
    [
        (1, 0, "reversed"),
        ([0, 0], [1, 1, 1], "one length"),
        ([[0, 0]], 1, "shapes"),
        ([], [], "shapes"),
        ("0", 1, "real numbers"),
        (np.nan, 1, "not a range"),
    ],
)
def test_bad_corners(lower, upper, words):
    with pytest.raises(pr.InputError, match=words):
        pr.Box(lower, upper)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_box_and_corners_go_wherever_pairs_do(dim):
    box = pr.Box([0, 1, 2][:dim], [3, 4, 5][:dim])
    for given in (box, (box.lower + 0, box.upper + 0)):
        assert pr.approximate(np.sin, given, tol=0.1).domain == list(zip(box.lower, box.upper))
        moved = pr.reach(lambda x, u: x + u, given, 2, inputs=given, disturbance=given)[2]
        assert np.allclose(moved.bounding_box(), [5 * box.lower, 5 * box.upper])
        moved = pr.Estimator(lambda x, u: x + u, lambda x: x, given).predict(given)
        assert np.allclose(moved.bounding_box(), [2 * box.lower, 2 * box.upper])
    with pytest.raises(pr.DomainError):
        pr.decompose(pr.unary_function(np.sin, lipschitz=1, domain=pr.Box(0, 1)), pr.Box(0, 2))
    with pytest.raises(pr.InputError, match="finite"):
        pr.approximate(np.sin, pr.Box(0, np.inf), tol=0.1)
