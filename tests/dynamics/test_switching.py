"""`reach`, `verify`, `backward_reach` and `Estimator` on steps that jump."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
from scipy.interpolate import interp1d

import pwa_reach as pr
from benchmarks.switching import friction, gearbox, simulated, thermostat, turning


def turning_by_arctan2(x):
    return np.array([x[0] + 0.1 * np.cos(x[1]), np.arctan2(np.sin(x[1] + 0.15), np.cos(x[1] + 0.15))])


def guarded(x):
    assert x[0] > 0
    return np.array([0.9 * x[0] + 0.01 * x[1], x[1] + 0.1 * np.log(x[0]), x[2] + x[0] * x[1]])


def test_the_thermostat_ends_in_its_cycle():
    lower, upper = pr.reach(thermostat, (15, 25), 30)[-1].bounding_box()
    assert 17.9 < lower[0] <= 18
    assert 21 <= upper[0] < 21.1


def test_a_step_has_both_sides_of_a_jump_and_nothing_between():
    after = pr.reach(thermostat, (19.9, 20.1), 1)[1]
    assert after.contains([[18.0], [18.05], [19.5], [20.95], [20.9999]]).tolist() == [True, True, False, True, True]


@pytest.mark.parametrize(("start", "end"), [((20, 20), 18), ((20, 20.1), 18.09), ((19.9, 20), 21)])
def test_a_start_on_the_jump_takes_only_the_side_that_it_is_on(start, end):
    assert pr.reach(thermostat, start, 1)[1].bounding_box()[1][0] == pytest.approx(end)


@pytest.mark.parametrize(
    ("f", "box", "steps", "most_width"),
    [
        (friction, [(1, 1.2), (-0.1, 0.1)], 100, 1.1),
        (gearbox, [(0, 1), (0, 2)], 60, 1.1),
        (turning, [(0, 0.1), (0, 0.1), (2.5, 2.7)], 8, 1.05),
        (turning_by_arctan2, [(0, 0.1), (2.5, 2.7)], 8, 1.05),
        (guarded, [(1, 2), (0, 1), (0, 1)], 5, 1.1),
    ],
)
def test_switching_plants_are_held_closely(f, box, steps, most_width):
    run, states = pr.reach(f, box, steps), simulated(f, box, steps)
    assert all(run[k].contains(states[k]).all() for k in (*range(1, steps, steps // 4), steps))
    lower, upper = run[-1].bounding_box()
    assert (upper - lower <= most_width * np.ptp(states[-1], axis=0)).all()


def test_a_wrapped_heading_leaves_the_middle_of_the_circle_out():
    heading = pr.reach(turning, [(0, 0.1), (0, 0.1), (2.9, 3.1)], 1, cells=8)[1].project([2])
    assert heading.contains([[3.1], [0.0], [2.9], [-3.1], [-2.9]]).tolist() == [True, False, False, True, False]


def test_a_mode_that_is_a_state_stays_exact():
    def hysteresis(x):
        on = 1.0 if x[0] < 19 else 0.0 if x[0] > 21 else x[1]
        return [0.95 * x[0] + (1.5 if on == 1 else 0.0), on]

    last = pr.reach(hysteresis, [(15, 25), (0, 0)], 40)[-1]
    assert last.project([1]).contains([[0], [0.5], [1]]).tolist() == [True, False, True]
    assert 18 < last.bounding_box()[0][0] < last.bounding_box()[1][0] < 21.5


def test_a_jump_in_an_input_is_split_too():
    after = pr.reach(lambda x, u: 0.1 * x + np.round(u), (-1, 1), 1, inputs=(-1.2, 1.2))[1]
    assert after.contains([[-1], [-0.5], [0], [0.5], [1.1]]).tolist() == [True, False, True, False, True]


def test_stairs_too_fine_for_cases_are_held_by_a_band():
    def step(x):
        return np.floor(1000 * x) - 1000 * x

    lower, upper = pr.reach(step, (0, 1), 1, cells=2)[1].bounding_box()
    assert -1.1 < lower[0] <= -0.999
    assert 0 <= upper[0] < 0.1


def test_a_long_table_of_steps_is_followed():
    table = interp1d(np.arange(100.0), np.sin(np.arange(100.0)), "previous")

    def step(x):
        return x + 5 + table(x)

    run, states = pr.reach(step, (20, 22), 6), simulated(step, [(20, 22)], 6)
    assert run[6].contains(states[6]).all()
    assert np.ptp(run[6].bounding_box()) < 1.05 * np.ptp(states[6])


def random_step(seed, dim):
    """Exact on fractions. Its borders are slanted or curved, and ties are common on the grid of starts."""
    random = np.random.default_rng(seed)
    first, second = (random.integers(-3, 4, (dim, dim + 1)).tolist() for _ in range(2))
    row, kind = random.integers(-2, 3, dim + 1).tolist(), seed % 4

    def step(x, u):
        z = [*x, u]
        switch = sum(a * v for a, v in zip(row, z)) + (x[0] * x[-1] if kind == 1 else 0)
        taken = [switch > 0, switch >= 0, abs(switch) < 1, switch % 2 < 1][kind]
        rows = first if taken else second
        return [sum(a * v for a, v in zip(own, z)) / 4 + (1 if taken else x[0] * x[0] / 8) for own in rows]

    return step


@pytest.mark.parametrize("seed", range(12))
def test_random_switching_systems_hold_their_exact_trajectories(seed):
    dim, random = 1 + seed % 3, np.random.default_rng(seed)
    step = random_step(seed, dim)
    traced = lambda x, u: step(np.atleast_1d(x), u)  # noqa: E731
    run = pr.reach(traced, [(-1, 1)] * dim, 2, inputs=(-0.5, 0.5), cells=16)
    states = [[Fraction(int(v), 8) for v in x] for x in random.integers(-8, 9, (150, dim))]
    for reached in run[1:]:
        states = [step(x, Fraction(int(random.integers(-4, 5)), 8)) for x in states]
        assert reached.contains(np.array(states, dtype=float)).all()  # these fractions are floats


def test_a_branch_that_raises_ends_the_run_when_it_is_reached():
    with pytest.raises(pr.ReachError, match="branch that raises") as caught:
        pr.reach(lambda x: x - 1 if x > 0 else 1 / 0, (2.5, 3), 9)
    assert len(caught.value.run) == 4


def test_the_origin_of_an_angle_is_named():
    with pytest.raises(pr.ReachError, match="origin of an arctan2"):
        pr.reach(lambda x: [np.arctan2(x[1], x[0]), x[0]], [(-1, 1), (-1, 1)], 1, cells=8)


def test_verify_decides_either_way():
    assert pr.verify(thermostat, (15, 25), 30, stay=(17.99, 21.01), during=(15, 30)).status == "safe"
    broken = pr.verify(thermostat, (15, 25), 30, stay=(17.99, 20.9), during=(15, 30))
    assert broken.status == "violated"
    assert thermostat(broken.trajectory[-2, 0]) > 20.9
    assert pr.verify(thermostat, (19.9, 20.1), 1, avoid=(18.5, 19.5)).status == "safe"


def test_a_witness_is_confirmed_past_an_assertion():
    assert pr.verify(guarded, [(1, 2), (0, 1), (0, 1)], 5, goal=[(0.7, 3), (-9, 9), (-9, 19)]).status == "violated"


def test_backward_sets_follow_each_branch():
    starts, points = pr.backward_reach(thermostat, (20.5, 21), 3, (10, 30)), np.linspace(10, 30, 401)
    ends = np.array([thermostat(thermostat(thermostat(t))) for t in points])
    inside, clear = (ends >= 20.5) & (ends <= 21), np.abs(np.abs(ends - 20.75) - 0.25) > 1e-9
    assert inside.any()
    assert (starts.contains(points[:, None]) != inside)[clear].sum() <= 1  # the closed side of the jump at 20


def test_an_arm_that_is_undefined_where_it_is_not_taken_loses_no_state():
    def step(x):
        return np.floor(500 * x) / 1e6 + (np.sqrt(np.sin(x)) if np.tanh(np.sin(x)) > 0.1 else 5.0)

    assert pr.backward_reach(step, (4, 6), 1, (-3, 3)).contains([[-2.0], [-0.1]]).all()


def test_a_comparison_with_nan_is_not_taken_for_undefined():
    with pytest.raises(pr.TraceError, match="may be undefined"):
        pr.Estimator(lambda x: x, lambda x: np.where(np.sqrt(x) > 1, np.sqrt(x), 1.0), (1, 2))


def test_an_estimator_reads_a_quantised_sensor():
    def encoder(x):
        return np.round(10 * x[0]) / 10

    estimator = pr.Estimator(friction, encoder, [(0, 2), (-1, 1)], measurement_noise=(-1e-3, 1e-3))
    state = np.array([1.0, 0.0])
    for _ in range(30):
        estimate = estimator.update(encoder(state))
        assert estimate.contains(state)
        estimator.predict()
        state = friction(state)
    assert (np.subtract(*estimate.bounding_box()[::-1]) < 0.11).all()


def test_an_estimator_follows_a_heading_through_its_wrap():
    def sensor(x):
        return [x[0], x[1], min(np.hypot(x[0], x[1]), 0.5)]

    start = [(-0.2, 0.2), (-0.2, 0.2), (1.4, 1.6)]
    estimator, state = (
        pr.Estimator(turning, sensor, start, measurement_noise=[(-0.02, 0.02)] * 3),
        np.array([0, 0, 1.5]),
    )
    for _ in range(15):
        estimate = estimator.update(sensor(state))
        assert estimate.contains(state)
        estimator.predict()
        state = turning(state)
    assert (np.subtract(*estimate.bounding_box()[::-1]) < 0.15).all()


def test_a_bearing_that_is_read_across_its_cut_leaves_no_sliver():
    estimator = pr.Estimator(
        lambda x: x, lambda x: np.arctan2(x[1], x[0]), [(-6, -4), (-1, 1)], measurement_noise=(-0.01, 0.01)
    )
    assert estimator.update(3.0).bounding_box()[0][1] > 0.5


def test_a_rate_that_jumps_is_refused_by_name():
    with pytest.raises(pr.TraceError, match=r"rate jumps at \[x >"):
        pr.reach(pr.flow(lambda x: -np.sign(x), 0.1), (1, 2), 1)


def test_a_sampled_controller_may_jump():
    plant = pr.flow(lambda x, u: u - 0.1 * x, 0.5, controller=lambda x: 3.0 if x < 20 else 0.0)
    run, state = pr.reach(plant, (19, 19.2), 4, cells=8), 19.1
    for reached in run[1:]:
        state = plant(state)
        assert reached.contains([state])


def test_a_run_with_jumps_is_saved_and_pickled_whole(tmp_path):
    def step(x):
        return np.floor(x) / 2 + np.round(x) + np.copysign(0.5, x) + (1.0 if x < 1 else -1.0 if x < 99 else 1 / 0)

    run = pr.reach(step, (-1, 2), 2)
    pr.save(run, tmp_path / "run.json")
    assert '"format": 2' in (tmp_path / "run.json").read_text()
    points = np.linspace(-1, 2, 25)[None]
    for copy in (pr.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(run))):
        assert np.array_equal(copy.system.state_map.circuit(points), run.system.state_map.circuit(points))
        assert np.array_equal(copy[-1].bounding_box(), run[-1].bounding_box())
