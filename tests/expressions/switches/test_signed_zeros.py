"""`arctan2` and `copysign` tell -0.0 from 0.0, which the reals do not. The oracle is NumPy, whose zeros are exact."""

import itertools

import numpy as np
import pytest

import pwa_reach as pr

TWINS = {
    "swapped": lambda a, b: (a - b, b - a),
    "negated": lambda a, b: (a - b, -(a - b)),
    "equal over the reals": lambda a, b: (a - b, -(b - a)),
    "plus zero": lambda a, b: (-(a - b), -(a - b) + 0.0),
}
READERS = {"arctan2": lambda t: np.arctan2(t, -1.0), "copysign": lambda t: np.copysign(1.0, t)}
ON_THE_CUT = {"x": (0.2, 0.4), "y": (-2, -1)}


@pytest.mark.parametrize(("twins", "reader"), list(itertools.product(TWINS, READERS)))
def test_each_zero_has_its_own_sign(twins, reader):
    def f(a, b):
        return [READERS[reader](t) for t in TWINS[twins](a, b)]

    box, true = [(0.75, 1.25), (1, 1.25)], f(1.0, 1.0)
    assert pr.reach(f, box, 1, cells=4)[1].contains(true)
    assert pr.approximate(f, box, tol=1).graph().contains([1, 1, *true])


@pytest.mark.parametrize("reader", READERS.values())
def test_one_zero_has_one_sign(reader):
    after = pr.reach(lambda a, b: [reader(a - b), reader(a - b)], [(0.75, 1.25)] * 2, 1, cells=4)[1]
    assert not after.contains([reader(0.0), reader(-0.0)])


def test_arms_that_read_different_zeros_do_not_cancel():
    def f(x):
        return np.where(x >= 0, np.copysign(1.0, -x), np.copysign(1.0, 0.0 - x)) - np.copysign(1.0, 0.0 - x)

    assert pr.approximate(f, (-1, 1), tol=0.1).graph().contains([0, f(0.0)])


@pytest.mark.parametrize(
    "angle",
    ["arctan2(floor(x), y)", "arctan2(where(x > 1, x, 0), -1)", "where(y < -0.1, arctan2(floor(x), y), 0)"],
)
def test_a_case_in_which_y_is_zero_keeps_the_cut(angle):
    after = pr.reach([angle, "y"], ON_THE_CUT, 1, cells=4)[1]
    assert after.contains([[np.pi, -1.5], [0, -1.5]]).tolist() == [True, False]


@pytest.mark.filterwarnings("ignore:reading 0 comes from arctan2")
def test_every_call_keeps_that_cut():
    f = ["arctan2(floor(x), y)", "y"]
    assert pr.verify(f, ON_THE_CUT, 1, stay=[(-1, 1), (-3, 3)], time_limit=0.3).status != "safe"
    assert pr.backward_reach(f, [(3, 3.2), (-2, -1)], 1, ON_THE_CUT, cells=4).contains([0.3, -1.5])
    for angles in ([], [0]):
        estimator = pr.Estimator(["x", "y"], f[0], ON_THE_CUT, measurement_noise=[(-0.01, 0.01)], angles=angles)
        assert estimator.update(np.pi).contains([0.3, -1.5])
    assert pr.reach(f, {**ON_THE_CUT, "y": (1, 2)}, 1)[1].support([1, 0]) < 1e-12
