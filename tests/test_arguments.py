from fractions import Fraction

import numpy as np
import pytest

from pwa_reach.arguments import as_box, as_choice, as_count, as_finite, as_points, as_positive, as_positive_number
from pwa_reach.errors import InputError, LimitError
from pwa_reach.limits import MAX_INPUTS


@pytest.mark.parametrize("given", [(0, 1), [(0, 1)], np.array([[0.0, 1.0]]), {"x": [0, 1]}])
def test_a_box_has_several_spellings(given):
    box = as_box(given, "domain")
    assert (box.lo.tolist(), box.hi.tolist()) == ([0.0], [1.0])


@pytest.mark.parametrize("end", [Fraction(1, 3), 2**53 + 1, np.int64(2**60 - 1)])
def test_ends_that_are_not_floats_round_outward(end):
    box = as_box((end, end), "domain")
    assert box.lo.item() < Fraction(end) < box.hi.item()


def test_a_box_does_not_follow_later_changes_to_the_array():
    given = np.array([[0.0, 1.0]])
    box = as_box(given, "domain")
    given[:] = 5
    assert box.hi.item() == 1


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"speed": (2, 1)}, "'speed'.*reversed"),
        ([(0, 1), (0, np.inf)], r"\[1\].*finite"),
        ((0, 1e200), "finite"),
        ((np.nan, 1), "not a range"),
        *((bad, "pair") for bad in (3, [], (1, 2, 3), [(0, 1), (2,)], "01", ("0", "1"), None, (None, 1), (0, 1j))),
    ],
)
def test_bad_boxes_are_named(given, words):
    with pytest.raises(InputError, match=f"domain.*{words}"):
        as_box(given, "domain")


def test_unbounded_boxes_are_allowed_on_request():
    assert as_box((0, np.inf), "unsafe", bounded=False).hi.item() == np.inf
    with pytest.raises(InputError):
        as_box((np.inf, np.inf), "unsafe", bounded=False)


def test_sizes_over_a_limit_are_refused():
    with pytest.raises(LimitError, match="coordinates"):
        as_box([(0, 1)] * (MAX_INPUTS + 1), "domain")
    with pytest.raises(LimitError, match="steps"):
        as_count(11, "steps", 0, 10)


@pytest.mark.parametrize("given", [3, 3.0, np.int32(3)])
def test_counts(given):
    assert as_count(given, "steps", 0, 10) == 3


@pytest.mark.parametrize("given", [True, 2.5, "3", None, -1, np.inf, np.nan])
def test_bad_counts(given):
    with pytest.raises(InputError, match="steps"):
        as_count(given, "steps", 0, 10)


@pytest.mark.parametrize("given", [0, -1, np.nan, np.inf, [], [1, 0], "0.1", 10**400])
def test_bad_tolerances(given):
    with pytest.raises(InputError, match="tol must"):
        as_positive(given, "tol")


def test_other_bad_values():
    with pytest.raises(InputError, match="one number"):
        as_positive_number([1, 2], "tol")
    with pytest.raises(InputError, match="finite"):
        as_finite([1, np.nan], "y")
    with pytest.raises(InputError, match="'a', 'b'"):
        as_choice("c", "method", ("a", "b"))


@pytest.mark.parametrize(
    ("given", "dim", "shape", "single"),
    [(1, 1, (1, 1), True), ([1, 2], 1, (2, 1), False), ([1, 2], 2, (1, 2), True), ([[1, 2]], 2, (1, 2), False)],
)
def test_points(given, dim, shape, single):
    points, one = as_points(given, dim, "x")
    assert (points.shape, one) == (shape, single)


@pytest.mark.parametrize("given", [1, [1, 2, 3], np.zeros((2, 3)), np.zeros((1, 1, 2))])
def test_points_of_the_wrong_shape(given):
    with pytest.raises(InputError, match=r"\(N, 2\)"):
        as_points(given, 2, "x")
