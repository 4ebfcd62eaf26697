import io
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.many_states import lorenz_maximum
from benchmarks.map_models import MAPS
from pwa_reach.dynamics.progress import Meter

FREE, START = (-np.inf, np.inf), [(0.9, 1.1), (-0.1, 0.1)]


def swing(x, u=0.0):
    return np.array([x[0] + 0.1 * x[1], x[1] + 0.1 * (np.sum(u) - np.sin(x[0]) - 0.5 * x[1])])


def assert_replays(verdict, f):
    assert verdict.status == "violated"
    assert not verdict
    assert len(verdict.trajectory) == verdict.step + 1
    for step, (state, following) in enumerate(zip(verdict.trajectory, verdict.trajectory[1:])):
        value = f(state) if verdict.inputs is None else f(state, verdict.inputs[step])
        np.testing.assert_allclose(
            following, value + (0 if verdict.disturbances is None else verdict.disturbances[step])
        )


def test_a_bound_within_a_thousandth_of_the_maximum_is_decided():
    top, case = lorenz_maximum(), MAPS["lorenz"]
    assert pr.verify(*case, goal=[FREE, FREE, (-np.inf, top + 1e-3)]).status == "safe"
    verdict = pr.verify(*case, goal=[FREE, FREE, (-np.inf, top - 1e-3)])
    assert_replays(verdict, lambda x: np.array(case[0](x)))
    assert verdict.trajectory[-1, 2] > top - 1e-3
    assert pr.Box(*np.transpose(case[1])).contains(verdict.trajectory[0])


@pytest.mark.parametrize(
    ("name", "kept", "broken"),
    [
        ("stay", [(-1, 1.2), (-1, 1)], [(-1, 1.2), (-0.77, 1)]),
        ("stay", pr.Polytope([[1, 1]], [1.3]), pr.Polytope([[-1, -1]], [0.6])),
        ("stay", lambda x: x @ x - 1.3, lambda x: [x[0] - 2, x @ x - 1.21]),
        ("avoid", "x[0]**2 + x[1]**2 - 0.04", "x[0]**2 + x[1]**2 - 0.3"),
        (
            "avoid",
            [pr.Box([2, 2], [3, 3]), pr.Box([0, 0], [0.1, 0.1])],
            [pr.Box([2, 2], [3, 3]), pr.Box([0, -0.7], [0.1, 0])],
        ),
        ("goal", [(-0.6, -0.3), (-0.3, 0)], [(-0.6, -0.45), FREE]),
    ],
)
def test_each_kind_of_requirement(name, kept, broken):
    assert pr.verify(lambda x: swing(x), START, 30, **{name: kept}).status == "safe"
    verdict = pr.verify(lambda x: swing(x), START, 30, **{name: broken})
    assert_replays(verdict, swing)
    assert verdict.requirement == name
    assert verdict.run[verdict.step].contains(verdict.trajectory[-1])


def test_during_includes_both_ends():
    def count(first, last):
        return pr.verify("x + 1", [(0, 0.5)], 9, avoid=[(4.2, 4.3)], during=(first, last))

    assert [count(*ends).status for ends in ((0, 3), (0, 4), (4, 9), (5, 9))] == [
        "safe",
        "violated",
        "violated",
        "safe",
    ]


def test_inputs_and_disturbances_are_searched_and_covered():
    options = {"inputs": [(-0.1, 0.1)], "disturbance": [(-1e-3, 1e-3)] * 2}
    lowest = pr.reach(swing, START, 20, cells=16, **options).bounding_boxes()[0][:, 1].min()
    assert pr.verify(swing, START, 20, stay=[FREE, (lowest - 0.005, 1)], **options)
    assert_replays(pr.verify(swing, START, 20, stay=[FREE, (lowest + 0.02, 1)], **options), swing)


def test_a_violation_too_thin_for_random_simulation_is_not_called_safe():
    def spike(x):
        return [x[0], x[1], np.maximum(0, 1 - 1e5 * (abs(x[0] - 0.3137) + abs(x[1] - 0.7211)))]

    assert pr.verify(spike, [(0, 1), (0, 1), (0, 0)], 1, stay=[FREE, FREE, (-1, 0.5)]).status == "violated"


def test_a_violation_that_is_only_rounding_is_no_witness():
    assert 0.1 + 0.2 > 0.3  # and the exact sum lies between the two
    verdict = pr.verify("x + 0.2", [(0.1, 0.1)], 1, avoid=[(0.1 + 0.2, 1)])
    assert verdict.status == "unknown"
    assert "margin" in verdict.advice


def test_the_time_limit_says_what_is_in_doubt(monkeypatch):
    def say(self, words):
        self.deadline = 0.0

    monkeypatch.setattr(Meter, "say", say)
    verdict = pr.verify(
        lambda x: x + 0.1 * np.sin(40 * x), [(0, 3)], 3, goal=lambda x: np.sin(x) ** 2 + np.cos(x) ** 2 - 1.0001
    )
    assert (verdict.status, verdict.requirement, verdict.step) == ("unknown", "goal", 3)
    assert verdict.region.bounding_box()[1] <= 3
    assert "time_limit" in repr(verdict)
    assert pr.verify(*MAPS["lorenz"], stay=[(-99, 99)] * 3, time_limit=1e-9).status == "unknown"


def test_an_interrupt_is_not_swallowed(monkeypatch):
    def interrupt(self, steps=1):
        raise KeyboardInterrupt

    monkeypatch.setattr(Meter, "advance", interrupt)
    with pytest.raises(KeyboardInterrupt):
        pr.verify(lambda x: swing(x), START, 30, stay=[(-2, 2)] * 2)


def test_progress_workers_and_pickling(monkeypatch):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with ThreadPoolExecutor(1) as pool:
        verdict = pr.verify(lambda x: swing(x), START, 9, stay=[(-2, 2)] * 2, progress=True, executor=pool)
    assert "verify" in sys.stderr.getvalue()
    copy = pickle.loads(pickle.dumps(verdict))
    assert (copy.status, len(copy.run)) == ("safe", 10)


def test_a_trajectory_without_a_value_is_never_safe():
    with pytest.raises(pr.ReachError, match="sqrt"):
        pr.verify(lambda x: np.sqrt(x) - 0.5, [(1, 2)], 30, stay=[(-5, 100)])
    assert pr.verify(lambda x: x * x, [(1, 2)], 30, stay=[(0, 100)]).step == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "give stay="),
        ({"goal": START, "during": (0, 1)}, "during_time= apply"),
        ({"stay": [(0, 1)]}, "stay has 1 coordinate"),
        ({"stay": START, "during": (2, 9)}, "Count steps"),
        ({"stay": [(0, Fraction(1, 3)), FREE]}, "no float equals"),
        ({"avoid": [(0, 2**53 + 1), FREE]}, "no float equals"),
        ({"avoid": [np.sum, pr.Box([0, 0], [1, 1])]}, "mixes sets and functions"),
        ({"stay": START, "executor": ThreadPoolExecutor}, "executor must be"),
        ({"stay": START, "during": 2}, "pair of steps"),
        ({"stay": START, "time_limit": 0}, "positive number of seconds"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(pr.InputError, match=message):
        pr.verify(lambda x: swing(x), START, 3, **options)


def same(x):
    return x


def test_a_witness_must_lie_in_a_flat_start_set():
    rows = np.array([[6, 9, -5, -4], [7, -1, -4, 6], [13, 8, -9, 2.0]])  # the last is the sum of the others
    tie, own = np.hstack([np.eye(3), -rows]), np.eye(4, 7, 3)
    flat = pr.Polytope(np.vstack([tie, -tie, own, -own]), [0] * 6 + [1] * 8).project([0, 1, 2])
    assert pr.verify(same, flat, 0, stay=pr.Polytope([[1, 1, -1]], [0]), time_limit=1).status != "violated"
    assert pr.verify(same, flat, 0, stay=[(-20, 20), FREE, FREE]).status == "violated"
    third = pr.Polytope([[3, 0], [-3, 0], [0, 1], [0, -1]], [1, -1, 1, 1])
    assert pr.verify(same, third, 0, avoid=[(-1, 1 / 3), FREE], time_limit=1).status != "violated"
    assert pr.verify(same, third, 0, avoid=[(-1, 0.4), (0.5, 2)]).status == "violated"


def test_a_norm_is_decided_at_its_centre():
    assert pr.verify(lambda x: x / 2, [(-1, 1)] * 3, 5, stay=lambda x: np.linalg.norm(x) - 2)
    assert pr.verify(same, [(0, 0)] * 3, 1, avoid=lambda x: np.linalg.norm(x) - 1).status == "violated"


def test_a_requirement_needs_a_value_only_at_its_own_steps():
    assert pr.verify("x + 1", [(-1, 1)], 5, stay=[(-10, 10)], goal="log(x) - 10")


def test_blocks_with_inputs_are_decided_by_their_boxes():
    def pendulums(x, u):
        return np.concatenate([swing(x[2 * k : 2 * k + 2], np.sin(u[k] + x[2 * k])) for k in range(3)])

    options = {"inputs": [(-1, 1)] * 3, "cells": 32}
    lower, upper = pr.reach(pendulums, START * 3, 12, **options)[-1].bounding_box()
    assert pr.verify(pendulums, START * 3, 12, goal=pr.Box(lower - 1e-3, upper + 1e-3), **options)


def test_a_run_that_blows_up_is_not_blamed_on_the_time():
    with pytest.raises(pr.ReachError, match="blows up"):
        pr.verify(lambda x: x * [10, 1, 1], [(1, 2)] * 3, 120, stay=[FREE, (0, 3), FREE])
