import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import CASES, pendulum, unicycle, van_der_pol
from tests.oracles import draw


def north_of(line):
    return pr.Polytope([[0, -1, 0]], [-line])


def test_the_three_verdicts():
    case = CASES["unicycle"]
    run = case.run(cells=32)
    assert run.check_safety(north_of(0.44))
    verdict = run.check_safety(north_of(0.42))
    assert (verdict.status, bool(verdict)) == ("violated", False)
    state = verdict.trajectory[0]
    assert (np.abs(state) <= 0.01).all()
    for u in verdict.inputs:
        assert 1 <= u[0] <= 2
        assert abs(u[1]) <= 0.1
        state = unicycle(state, u)
    assert state == pytest.approx(verdict.trajectory[verdict.step])
    assert state[1] >= 0.42

    coarse = pr.reach(lambda x: [x[0], x[0] ** 2], [(-1, 1), (2, 2)], 2, cells=1)
    verdict = coarse.check_safety([(-0.13, -0.12), (0.02, 0.03)])
    assert (verdict.status, verdict.step, verdict.trajectory) == ("unknown", 1, None)


def test_a_witness_is_found_for_a_small_target_inside_the_set():
    run = pr.reach(van_der_pol, [(1, 2), (1, 2)], 10, disturbance=[(-0.01, 0.01)] * 2, cells=16)
    state = [1.3, 1.6]
    for _ in range(10):
        state = van_der_pol(state)
    verdict = run.check_safety([(value - 0.003, value + 0.003) for value in state])
    assert verdict.status == "violated"
    steps = np.array(van_der_pol(verdict.trajectory[:-1].T)).T + verdict.disturbances
    assert np.allclose(steps, verdict.trajectory[1:])
    assert np.abs(verdict.disturbances).max() <= 0.01


@pytest.mark.parametrize(
    ("f", "target", "steps"), [(pendulum, [(-0.1, 0.1)] * 2, 10), (van_der_pol, [(1, 2), (0, 1)], 15)]
)
def test_backward_sets_hold_just_the_states_that_arrive(f, target, steps):
    starts = np.random.default_rng(0).uniform(-3, 3, (100_000, 2))
    states = starts.T
    for _ in range(steps):
        states = np.array(f(states))
    arrive = ((np.array(target)[:, 0] <= states.T) & (np.array(target)[:, 1] >= states.T)).all(axis=1)
    found = pr.backward_reach(f, target, steps, [(-3, 3)] * 2)
    assert found.contains(starts[arrive]).all()
    assert found.area() == pytest.approx(36 * arrive.mean(), rel=0.1)


def test_backward_sets_with_inputs():
    random = np.random.default_rng(0)
    box, inputs = [(-1, 1)] * 3, [(1, 2), (-1, 1)]
    starts = states = draw(random, box, 4000)
    for _ in range(3):
        states = np.array(unicycle(states.T, draw(random, inputs, 4000).T)).T
    found = pr.backward_reach(
        unicycle, [(0.8, np.inf), (-0.2, 0.2), (-np.inf, np.inf)], 3, box, inputs=inputs, cells=32
    )
    assert found.contains(starts[(states[:, 0] >= 0.8) & (abs(states[:, 1]) <= 0.2)]).all()
    assert not found.contains([0, 0, 0])


def test_a_trajectory_may_leave_the_domain_on_its_way():
    found = pr.backward_reach(lambda x: 10 - x, (0.2, 0.3), 2, (0, 1))
    assert np.allclose(found.bounding_box(), [[0.2], [0.3]])
    assert pr.backward_reach(lambda x: 10 - x, (0.2, 0.3), 1, (0, 1)).is_empty()


def test_a_power_of_a_negative_base_is_not_ruled_out():
    assert pr.backward_reach(lambda x, u: x**u, (0.9, 1.1), 1, (-2, 2), known_inputs=[2.0], cells=8).contains(-1.0)
