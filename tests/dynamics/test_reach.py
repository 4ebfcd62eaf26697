import io
import sys
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import CASES, pendulum, tank_chain, unicycle, van_der_pol
from tests.oracles import draw, in_polytopes

SWING = CASES["pendulum, 12 steps"].x0


def assert_holds_simulations(run, f, x0, inputs=None, disturbance=None, count=200):
    random = np.random.default_rng(0)
    states = draw(random, x0, count)
    held = draw(random, inputs or (0, 0), count), draw(random, disturbance or (0, 0), count)
    for step, reachable in enumerate(run):
        assert reachable.contains(states).all(), step
        # A third of the runs keep their first input and noise, which is often the worst case.
        fresh = draw(random, inputs or (0, 0), count), draw(random, disturbance or (0, 0), count)
        u, w = (np.where(np.arange(count)[:, None] % 3, new, old) for new, old in zip(fresh, held))
        states = np.array(f(states.T, u.T if u.shape[1] > 1 else u[:, 0]) if inputs else f(states.T)).T + w


@pytest.mark.parametrize(
    ("case", "width"),
    [
        (CASES["pendulum, 12 steps"], 1.02),
        (CASES["pendulum, 50 steps"], 1.05),
        (CASES["unicycle"], 1.05),
        (CASES["Van der Pol"], 1.1),
        (tank_chain(6, 25), 1.05),
    ],
)
def test_reference_models(case, width):
    run = case.run()
    assert len(run) == case.steps + 1
    assert 0.9999 <= case.width_ratio(run[-1]) <= width
    assert_holds_simulations(run, case.f, case.x0, case.inputs)


@pytest.mark.parametrize(
    ("f", "x0", "inputs", "disturbance"),
    [
        (lambda x: [3.7 * x[0] * (1 - x[0])], [(0.1, 0.2)], None, [(-1e-3, 1e-3)]),
        (lambda x: [4 * x[0] * (1 - x[0])], [(0, 1)], None, None),
        (van_der_pol, [(1, 1), (2, 2)], None, [(-0.01, 0.01), (0, 0)]),
        (lambda x, u: [x[0] + 0.2 * np.cos(u), x[1] + 0.2 * np.sin(u) * x[0]], [(0, 0), (0, 1)], [(0, 3)], None),
        (lambda x: [np.sqrt(x[0]), x[0] * x[1]], [(0, 1), (0, 1)], None, None),
        (lambda x: [1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]], [(0, 0.1), (0, 0.1)], None, None),
        (unicycle, [(0, 0), (0, 0), (-1, 1)], [(1, 1), (-0.5, 0.5)], [(-0.01, 0.01)] * 3),
        (lambda x: [x[1], np.maximum(x[2], -0.5 * x[0]), 0.9 * np.sin(x[0] + x[1])], [(-1, 1)] * 3, None, None),
    ],
)
def test_simulated_runs_stay_inside(f, x0, inputs, disturbance):
    run = pr.reach(f, x0, 20, inputs=inputs, disturbance=disturbance, cells=24)
    assert_holds_simulations(run, f, x0, inputs, disturbance)
    assert max(len(states.representation.cells) for states in run) <= 48


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_exact_trajectories_from_a_point_stay_inside(dim):
    def f(x, tenth=0.1):
        return [x[i - 1] * tenth + 1 / (2 + x[i] * x[i]) for i in range(dim)]

    state = [Fraction(0.3 + i) for i in range(dim)]
    for states in pr.reach(f, [(float(value),) * 2 for value in state], 6):
        assert in_polytopes(states.polytopes(), [state]).all()
        assert np.ptp(states.bounding_box(), axis=0).max() < 1e-11
        state = f(state, Fraction(0.1))


def test_polytopes_and_our_own_sets_as_arguments():
    triangle = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    run = pr.reach(lambda x, u: x + u, triangle, 2, inputs=triangle, disturbance=triangle)
    assert run[2].area() == pytest.approx(25 / 2)
    two_parts = pr.approximate("x^2", (-2, 2), tol=1e-3).graph().preimage((1, 2))
    assert pr.reach(lambda x, u: x + u, (0, 0), 1, inputs=two_parts)[1].contains([-1.2, 0, 1.2]).tolist() == [
        True,
        False,
        True,
    ]
    onward = pr.reach(pendulum, pr.reach(pendulum, SWING, 6)[-1], 6)[-1]
    assert CASES["pendulum, 12 steps"].width_ratio(onward) == pytest.approx(1.01, abs=0.01)


def test_inputs_that_change_by_step():
    def f(x, u):
        return [x[0] + u[0], x[1] * u[1]]

    known, start = [(1, 2), (2, 3), (3, 4)], [(0, 1), (1, 1)]
    points = [[(a, a), (b, b)] for a, b in known]
    for options in (
        {"known_inputs": known},
        {"known_inputs": known.__getitem__},
        {"inputs": points},
        {"inputs": points.__getitem__},
    ):
        assert np.allclose(pr.reach(f, start, 3, **options)[-1].bounding_box(), [[6, 24], [7, 24]])
    both = pr.reach(f, start, 3, known_inputs=known, inputs=[(-1, 1), (0, 0)])
    assert np.allclose(both[-1].bounding_box(), [[3, 24], [10, 24]])
    with pytest.raises(pr.InputError, match="known_inputs"):
        pr.reach(f, start, 3, inputs=known)


def test_text_models():
    run = pr.reach("[a + 0.1*b, b + push]", {"a": (0, 1), "b": (0, 0)}, 2, inputs={"push": (0, 1)})
    assert np.allclose(run[-1].bounding_box(), [[0, 0], [1.1, 2]])


@pytest.mark.parametrize(
    ("f", "step", "cause"),
    [
        (lambda x: [x[0] ** 2 + x[1], x[1]], 9, "blows up"),
        (lambda x: [np.sqrt(x[0]) - 0.5, x[1]], 4, r"sqrt\(x\[0\]\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value")
def test_a_run_that_cannot_go_on_keeps_its_steps(f, step, cause):
    with pytest.raises(pr.ReachError, match=cause) as caught:
        pr.reach(f, [(1, 2), (0, 1)], 50, cells=16)
    assert caught.value.step == len(caught.value.run) == step
    assert_holds_simulations(caught.value.run, f, [(1, 2), (0, 1)])


def test_extreme_scales_lose_no_state():
    assert pr.reach(lambda x: 1e-200 * np.sin(1e-140 * x), (0, 1e140), 1, cells=4)[1].contains([0, 8.41e-201]).all()
    run = pr.reach(lambda x: np.sqrt(x) + 1 / (1 + np.exp(x)), [(300, 400)] * 3, 2, cells=4)
    assert np.isfinite(run[1].representation.cells.polyhedra.rows).all()


def assert_same_as_serial(executor):
    submit, calls = executor.submit, []
    executor.submit = lambda *job: calls.append(1) or submit(*job)
    for f, x0, inputs in ((van_der_pol, [(-2, 2), (-2, 2)], None), (unicycle, [(-1, 1)] * 3, [(1, 2), (0, 1)])):
        serial, shared = (
            pr.reach(f, x0, 3, inputs=inputs, executor=pool)[-1].representation.cells.polyhedra
            for pool in (None, executor)
        )
        assert np.array_equal(serial.rows, shared.rows)
        assert np.array_equal(serial.bounds.hi, shared.bounds.hi)
    assert len(calls) > 12


def test_a_process_pool_gives_the_same_bits():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        assert_same_as_serial(pool)


def test_a_dask_cluster_gives_the_same_bits():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        assert_same_as_serial(client.get_executor())


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (False, False), (True, True)])
def test_progress_is_silent_away_from_a_terminal(monkeypatch, progress, shown):
    monkeypatch.setattr(sys, "stderr", io.StringIO())
    pr.reach(lambda x: x / 2, (0, 1), 3, progress=progress)
    assert ("reach" in sys.stderr.getvalue()) == shown


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((pendulum, SWING, -1), {}, "steps must be at least 0"),
        ((pendulum, SWING, 1), {"cells": 0}, "cells"),
        ((pendulum, SWING, 1), {"executor": 4}, "executor"),
        ((pendulum, SWING, 1), {"disturbance": (0, 1)}, "2 are needed"),
        ((pendulum, pr.Polytope([[1, 0]], [1]), 1), {}, "bounded"),
        ((lambda x: x[0], SWING, 1), {}, "whole next state"),
        ((unicycle, [(0, 1)] * 3, 1), {}, "inputs"),
        ((unicycle, [(0, 1)] * 3, 3), {"known_inputs": [(1, 1)]}, "each of the 3 steps"),
    ],
)
def test_bad_input_names_its_cause(arguments, options, message):
    with pytest.raises(pr.PwaError, match=message):
        pr.reach(*arguments, **options)


def test_gompertz_growth_may_start_at_zero():
    lower, upper = pr.reach("x - 0.5*x*log(x)", (0, 0.5), 3, cells=16)[-1].bounding_box()
    assert lower.item() == pytest.approx(0, abs=1e-3)
    assert 0.892 <= upper.item() <= 0.9
