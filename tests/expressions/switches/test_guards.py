"""An arm is clamped where it is not taken, and no other arm sees that."""

import mpmath
import numpy as np
import pytest

import pwa_reach as pr

FIRST, SECOND = "where(x > 0.1 and abs(log(x)) > 0.5, 1/log(x), 0)", "where(x > 20, abs(log(x)), 0)"


@pytest.mark.parametrize("text", [f"{FIRST} + {SECOND}", f"{SECOND} + {FIRST}"])
def test_an_arm_reads_no_value_that_another_has_clamped(text):
    approx = pr.approximate(text, (0.05, 30), tol=0.01)
    for x in (0.25, 1.0, 4.0, 25.0):
        log = mpmath.log(x)
        true = (1 / log if abs(log) > 0.5 else 0) + (log if x > 20 else 0)
        for lower, upper in (approx.bounds(x), np.ravel(pr.reach(text, (x, x), 1)[1].bounding_box())):
            assert true - 0.02 < lower <= true <= upper < true + 0.02


def test_a_value_that_two_arms_share_is_clamped_for_neither_alone():
    text = "where(x > 4, sqrt(x), 0) + where(x > 1, sqrt(x), 0)"
    assert pr.approximate(text, (-1, 9), tol=0.01)([0, 2.25, 9]) == pytest.approx([0, 1.5, 6], abs=0.01)


@pytest.mark.parametrize(
    ("divisor", "of"), [("x - y", np.subtract), ("2*y - 2*x", lambda x, y: 2 * (y - x)), ("x*y", np.multiply)]
)
def test_a_divisor_may_be_kept_from_zero_by_its_size(divisor, of):
    text = f"where(abs({divisor}) > 0.5, 1/({divisor}), 0)"
    approx = pr.approximate(text, {"x": (-1, 1), "y": (-1, 1)}, tol=0.2)
    points = np.mgrid[-1:1:33j, -1:1:33j].reshape(2, -1).T
    t = of(*points.T)
    true = np.divide(1, t, out=np.zeros(len(t)), where=np.abs(t) > 0.5)
    lower, upper = approx.bounds(points)
    assert ((lower <= true) & (true <= upper)).all()
    assert (upper - lower)[np.abs(np.abs(t) - 0.5) > 0.2].max() <= 0.4


def test_a_cell_may_reach_past_its_case_to_a_pole():
    after = pr.reach(["where(abs(x*y) >= 0.5, 1/(x*y), 0)", "y"], {"x": (-2, 5), "y": (-1, 1)}, 1, cells=4)[1]
    assert after.contains([[2, 1], [-2, 0.25], [0.2, 1], [0, 0]]).all()
    assert after.support([1, 0]) < 2.5
