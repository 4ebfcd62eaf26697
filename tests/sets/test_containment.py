"""Exact proofs that a box or a set lies in another."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.sets.containment import lies_within
from pwa_reach.sets.membership import parts_enclose


def diamond(size, dim=2):
    return pr.Polytope(list(itertools.product((1, -1), repeat=dim)), [size] * 2**dim)


def octahedron(size):
    return pr.Polytope.from_vertices(size * np.vstack([np.eye(3), -np.eye(3)]))


@pytest.mark.parametrize(
    ("inner", "outer", "size"),
    [
        (pr.Ball([0, 0], 1), lambda s: pr.Ball([0, 0], s), 1),
        (pr.Ball([3, 4], 2), lambda s: pr.Ball([0, 0], s), 7),
        (pr.Ball([0, 0], [1, 0.5]), lambda s: pr.Ball([0, 0], s), 1),
        (pr.Ball([0, 0], 1), lambda s: pr.Box([-s, -s], [s, s]), 1),
        (pr.Ball([0, 0], [3, 4]), diamond, 5),
        (pr.Box([-3, -4], [3, 4]), lambda s: pr.Ball([0, 0], s), 5),
        (pr.Box([-1, -1], [1, 1]), diamond, 2),
        (diamond(1), lambda s: pr.Ball([0, 0], s), 1),
        (diamond(1), diamond, 1),
        (diamond(1, 3).project([0, 2]), diamond, 1),
        (diamond(1, 3), octahedron, 1),
        (octahedron(1), lambda s: diamond(s, 3), 1),
        (octahedron(1), octahedron, 1),
    ],
)
def test_sets_that_touch_lie_within_each_other_and_no_further(inner, outer, size):
    assert lies_within(inner.representation, outer(size).representation, math.inf)
    assert not lies_within(inner.representation, outer(np.nextafter(size, 0)).representation, math.inf)


def test_a_slanted_ball_does_not_fit_by_its_axes_alone():
    slanted = pr.Ball([0, 0], matrix=[[0.7, 0.7], [0.7, 0.7]])
    assert not lies_within(slanted.representation, pr.Ball([0, 0], 1).representation, math.inf)


@pytest.mark.parametrize("seed", range(4))
def test_a_projection_is_exact_to_the_last_bit(seed):
    random = np.random.default_rng(seed)
    H = np.vstack([random.normal(size=(5, 3)), np.eye(3) * 3, np.eye(3) * -3])
    shadow = pr.Polytope(H, np.ones(11)).project([0, 1]).representation
    rows = [list(map(Fraction, row)) for row in H]

    def is_inside(point):
        limits = [((1 - a * Fraction(point[0]) - b * Fraction(point[1])), c) for a, b, c in rows]
        level = all(room >= 0 for room, c in limits if not c)
        return level and max(r / c for r, c in limits if c < 0) <= min(r / c for r, c in limits if c > 0)

    parts = shadow.conditions()
    for direction in random.normal(size=(3, 2)):
        inner, outer = 0.0, 1e3
        while inner < (middle := (inner + outer) / 2) < outer:
            inner, outer = (middle, outer) if is_inside(middle * direction) else (inner, middle)
        for point, expected in ((inner * direction, True), (outer * direction, False)):
            assert parts_enclose(parts, Interval(point)) == shadow.encloses(Interval(point)) == expected


def test_all_of_a_box_must_lie_in_a_cell_with_hidden_variables():
    axes = np.eye(5)
    rows = np.vstack([np.hstack([axes, -axes]), np.hstack([-axes, -axes]), [0] * 5 + [1] * 5])
    held = pr.Polytope(rows, [0] * 10 + [1]).project(range(5)).representation
    assert held.encloses(Interval(np.full(5, 0.1), np.full(5, 0.11)))
    assert not held.encloses(Interval(np.full(5, 0.15), np.full(5, 0.21)))  # only its far corners are outside


@pytest.mark.parametrize("dim", [1, 5000])  # long arrays are rounded in another way
@pytest.mark.parametrize("end", [Fraction(1, 3), Fraction(1, 10), Fraction(1, 10**400), np.int64(2**60 + 1)], ids=type)
def test_the_inside_of_a_rounded_box_is_within_its_ends(end, dim):
    ends = [end] + [1] * (dim - 1)
    held, exact = pr.Box([-value for value in ends], ends).representation, Fraction(str(end))
    assert held.box.lo.tolist()[0] < -exact <= held.inner.lo.tolist()[0]
    assert held.inner.hi.tolist()[0] <= exact < held.box.hi.tolist()[0]
    assert (held.inner.hi[1:] == 1).all()


def test_a_ball_takes_its_matrix_by_name():
    matrix = [[2.0, 1.0], [0.0, 0.5]]
    assert np.array_equal(pr.Ball([0, 0], matrix=matrix).matrix, matrix)
    for options, words in (({}, "either"), ({"radius": 1, "matrix": matrix}, "either"), ({"matrix": [1, 2]}, "rows")):
        with pytest.raises(pr.InputError, match=words):
            pr.Ball([0, 0], **options)
