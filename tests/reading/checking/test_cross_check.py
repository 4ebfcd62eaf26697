"""Functions that treat a tracer unlike a float, which only a comparison on floats can notice."""

import itertools

import numpy as np
import pytest

import pwa_reach as pr

SETTINGS = {"threshold": 0.4321}
RANDOM, CALLS = np.random.default_rng(0), itertools.count()
DIFFERS = "other values on floats"


def unlike(differs, on_floats=lambda x: x[0] + 1):
    return lambda x: on_floats(x) if isinstance(x[0], float) and differs(x) else x[0]


def fails(x):
    raise ValueError("out of the table")


class Gearbox:
    shift = 0.777

    def __call__(self, x):
        return 2.0 if isinstance(x[0], float) and x[0] == self.shift else x[0]


@pytest.mark.parametrize(
    "f",
    [
        unlike(lambda x: x[0] == 1 and x[1] == 0),
        unlike(lambda x: x[1] > 0.999999 and 0.1 < x[0] < 0.9),
        unlike(lambda x: x[1] == 0.123),
        unlike(lambda x: x[0] == 0.5 and x[1] == 0.25),
        unlike(lambda x: 0.3 < x[0] < 0.30001, lambda x: 2 * x[0] - 0.3),
        unlike(lambda x: 0 < x[0] - 0.7 < 1e-12),
        unlike(lambda x: abs(x[1] - SETTINGS["threshold"]) < 1e-9),
        unlike(lambda x: True, lambda x: x[0] * (1 + 1e-11)),
        unlike(lambda x: True, lambda x: x[0] + 1e-20),
        unlike(lambda x: x[0] > 0.9, lambda x: np.nan),
        unlike(lambda x: x[0] > 0.9, lambda x: np.inf),
        unlike(lambda x: x[0] > 0.9, lambda x: [x[0], x[0]]),
        unlike(lambda x: x[0] > 0.9, fails),
        Gearbox(),
        lambda x: x[0] + 1e-9 * RANDOM.random(),
        lambda x: x[0] + 1e-9 * next(CALLS),
    ],
)
def test_a_difference_is_found(f):
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.decompose(f, [(0, 1), (0, 1)])


HILBERT = 1 / (1 + np.arange(8) + np.arange(8)[:, None])
TURN = np.array([[np.cos(0.3), -np.sin(0.3), 0], [np.sin(0.3), np.cos(0.3), 0], [0, 0, 1]])


@pytest.mark.parametrize(
    "f",
    [
        lambda x: (x[0] + 1e17) - 1e17,
        lambda x: (1 - np.cos(1e-9 * x[0])) * 1e18,
        lambda x: np.cosh(20 * x[0]) ** 2 - np.sinh(20 * x[0]) ** 2,
        lambda x: np.sin(1e15 * x[0] + 0.1 * x[1]),
        lambda x: np.sqrt(1 - x[0] ** 2) + np.arccos(x[1]),
        lambda x: np.square(x[0] * 1e-165) * 1e100,
        lambda x: np.linalg.solve(HILBERT, HILBERT[:, :2] @ x),
        lambda x: np.linalg.det(np.array([[1e-90 + x[0] * 1e-91, 0], [x[1], 1e-90]])),
        lambda x: TURN.T @ np.array([*TURN[:2, 0], x[0]]),
        lambda x: np.interp(x[0], [-1, 1], [-1e9, 1e9]),
        lambda x: np.exp(-1000 * x[0]) * x[1],
    ],
)
def test_rounding_is_no_difference(f):
    assert len(pr.decompose(f, [(0, 1), (0, 1)]))


def test_constants_that_cancel_before_the_tracer_sees_them_may_round():
    def f(x):  # stands in for a processor whose fused products leave a residue
        value = TURN.T @ np.array([*TURN[:2, 0], x[0]])
        return value[1] + 1e-17 if isinstance(x[0], float) else value[1]

    assert len(pr.decompose(f, [(0, 1), (0, 1)]))


def far_from_the_start(x):
    return x + (5.0 if isinstance(x, float) and x > 110.5 else 1.0)


def test_a_system_is_checked_on_its_start_set():
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.reach(far_from_the_start, (200, 201), 1)
    assert len(pr.reach(lambda x: x if not isinstance(x, float) or x > 5 else fails(x), (10, 11), 2)) == 3


def test_a_system_is_checked_again_as_the_set_moves():
    assert pr.reach(far_from_the_start, (100, 100.1), 10)[-1].contains(110)
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.reach(far_from_the_start, (100, 100.1), 12)
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.backward_reach(far_from_the_start, (0, 200), 12, (100, 100.1))


def test_a_constant_is_tried_when_the_set_reaches_it():
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.reach(lambda x: 0.0 if isinstance(x, float) and x == 7.25 else x + 1, (0, 1), 9)


def test_inputs_are_checked_at_their_own_steps():
    def step(x, u):
        return x + (0.0 if isinstance(u, float) and u > 50 else u)

    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.reach(step, (0, 1), 3, known_inputs=[1, 2, 60])


def test_an_estimator_is_checked_at_each_call_and_stays_as_it_was():
    estimator = pr.Estimator(far_from_the_start, far_from_the_start, (110, 110.1))
    before = estimator.predict()
    for call in (estimator.predict, lambda: estimator.update(112)):
        with pytest.raises(pr.TraceError, match=DIFFERS):
            call()
    assert estimator.set is before


def test_a_root_at_the_edge_of_its_domain_hides_no_other_output():
    def f(x):
        gap = x[0] - x[0]
        return [np.hypot(gap, 3 * gap), 0.25 if isinstance(x[0], float) else 0.0]

    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.decompose(f, [(-2, 2), (-2, 2)])


def with_a_tie(x):
    """Its test ties at every point, and so takes no path."""
    return x[0] + (x[0] - x[0] > 0 and 5) + isinstance(x[0], float)


@pytest.mark.parametrize(
    "f", [with_a_tie, lambda x: np.logical_and(x[0] < 5, x[1] + 3) * 1.0 + isinstance(x[0], float)]
)
def test_a_condition_far_from_rounding_does_not_blind_the_check(f):
    with pytest.raises(pr.TraceError, match=DIFFERS):
        pr.decompose(f, [(0, 1), (0, 1)])
