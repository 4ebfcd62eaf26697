import pickle
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import mpmath
import numpy as np
import pytest
import sympy
from scipy.integrate import solve_ivp

import pwa_reach as pr
from benchmarks.flow_models import FLOWS
from tests.oracles import draw

FREE, REST, SWING = (-np.inf, np.inf), [(0, 0), (0, 0)], [(0.9, 1.1), (-0.1, 0.1)]


def pendulum(x, u=0.0):
    return [x[1], np.sum(u) - np.sin(x[0]) - 0.3 * x[1]]


def spring(x, u):
    return [x[1], u - x[0]]


def paths(rate, starts, dt, steps, controller=None):
    """By SciPy, with four rows to a step: (rows, starts, dim)."""
    rows = [np.array(starts)]
    for _ in range(steps):
        x = rows[-1].T
        held = () if controller is None else (controller(x),)

        def flat(_, y, x=x, held=held):
            return np.ravel(np.broadcast_arrays(*rate(y.reshape(x.shape), *held)))

        found = solve_ivp(flat, (0, dt), x.ravel(), "DOP853", dt * np.arange(1, 5) / 4, rtol=1e-12, atol=1e-14).y
        rows += list(found.T.reshape(4, *x.shape).transpose(0, 2, 1))
    return np.array(rows)


def assert_follows(run, states, most):
    assert all(run[k].contains(states[4 * k]).all() for k in range(0, len(run), 3))
    assert all(
        run.between[k].contains(np.vstack(states[4 * k + 1 : 4 * k + 4, :12])).all() for k in range(0, len(run) - 1, 3)
    )
    lower, upper = run[-1].bounding_box()
    assert (upper - lower <= most * np.ptp(states[-1], axis=0)).all()


@pytest.mark.parametrize(
    ("rate", "ends", "solution", "most"),
    [
        (lambda x: -x, (1, 2), lambda x, t: x * mpmath.exp(-t), 1e-3),
        (lambda x: x * (1 - x), (0.25, 0.25), lambda x, t: 1 / (1 + (1 / x - 1) * mpmath.exp(-t)), 1e-8),
        (lambda x: x * x, (-1, 0.25), lambda x, t: x / (1 - x * t), 2e-2),
        (lambda x: -(x**3), (3, 3), lambda x, t: x / mpmath.sqrt(1 + 2 * x * x * t), 1e-8),
        (lambda x: -1000 * (x - 1), (2, 2), lambda x, t: 1 + (x - 1) * mpmath.exp(-1000 * t), 1e-8),
        (lambda x: -np.sqrt(np.maximum(x, 0)), (0.5, 0.5), lambda x, t: max(mpmath.sqrt(x) - t / 2, 0) ** 2, 1e-4),
        (lambda x: np.maximum(x, 1), (0.5, 0.5), lambda x, t: x + t if t < 1 - x else mpmath.exp(t - 1 + x), 1e-7),
    ],
)
def test_closed_forms_at_the_steps_and_between_them(rate, ends, solution, most):
    run = pr.reach(pr.flow(rate, 0.25), [ends], 8)
    assert run.times.tolist() == [0.25 * k for k in range(9)]
    assert len(run.between) == 8
    with mpmath.workdps(40):
        for time in mpmath.linspace(0, 2, 33)[1:]:
            least, greatest = (solution(mpmath.mpf(x), time) for x in ends)
            sets = [run.between[int(mpmath.ceil(4 * time)) - 1], *([run[int(4 * time)]] if time % 0.25 == 0 else [])]
            for lower, upper in (states.bounding_box() for states in sets):
                assert lower[0] <= least <= greatest <= upper[0]
        assert upper[0] - lower[0] <= greatest - least + most


def test_an_input_that_may_switch_reaches_more_than_a_held_one():
    for dt, steps in ((2 * np.pi, 1), (np.pi / 5, 10)):
        assert 4 <= pr.reach(pr.flow(spring, dt), REST, steps, inputs=[(-1, 1)])[-1].support([1, 0]) < 4.05
    assert 0 <= pr.reach(pr.flow(spring, 2 * np.pi, hold=True), REST, 1, inputs=[(-1, 1)])[-1].support([1, 0]) < 1e-3
    assert 4 <= pr.reach(pr.flow(spring, np.pi, hold=True), REST, 2, inputs=[(-1, 1)])[-1].support([1, 0]) < 4.001


def test_known_inputs_a_schedule_and_a_disturbance():
    plant = pr.flow(lambda x, u: u, 0.5)
    run = pr.reach(plant, [(0, 0)], 2, known_inputs=[2, -4], inputs=[[(0, 0)], [(0, 1)]], disturbance=[(3, 3)])
    np.testing.assert_allclose(np.squeeze(run.bounding_boxes()), [[0, 4, 5], [0, 4, 5.5]], atol=1e-9)
    np.testing.assert_allclose(np.ravel(run.between[1].bounding_box()), [2, 5.5], atol=1e-2)


@pytest.mark.parametrize(
    ("rate", "start", "most"),
    [
        (lambda x: pendulum(x), SWING, 1.01),
        (lambda x: [x[1], -x[2] * np.sin(x[0]), 0 * x[2]], [*SWING, (0.8, 1.2)], 1.03),
        (lambda x: [x[1], np.clip(-3 * x[0] - x[1], -1, 1)], SWING, 1.03),
        (lambda x: [x[1], -x[0] - x[1] * abs(x[1])], SWING, 1.03),
        (lambda x: [-x[0] * x[1], -300 * (x[1] - x[0] ** 2)], [(1, 1.05), (1, 1.1)], 1.05),
    ],
    ids=["smooth", "unknown parameter", "saturated", "drag", "stiff"],
)
def test_sets_are_near_exact(rate, start, most):
    states = paths(rate, draw(np.random.default_rng(0), start, 60), 0.2, 12)
    assert_follows(pr.reach(pr.flow(rate, 0.2), start, 12), states, most)


def test_a_controller_is_sampled_and_inputs_are_added_to_it():
    def rate(x, u):
        return [x[1], 2 * np.sin(x[0]) + 8 * u]

    def controller(x):
        return np.clip(-x[0] - 0.5 * x[1], -1, 1)

    plant, starts = pr.flow(rate, 0.1, controller=controller), draw(np.random.default_rng(0), SWING, 60)
    states = paths(rate, starts, 0.1, 10, controller)
    assert_follows(pr.reach(plant, SWING, 10), states, 1.05)
    np.testing.assert_allclose(plant(starts.T).T, states[4], atol=1e-9)
    pushed = paths(rate, starts, 0.1, 10, lambda x: controller(x) + 0.05)
    assert_follows(pr.reach(plant, SWING, 10, known_inputs=[0.05] * 10), pushed, 1.05)
    assert pr.reach(plant, SWING, 10, inputs=[(0, 0.05)])[-1].contains(np.vstack([states[-1], pushed[-1]])).all()


def test_a_stiff_system_keeps_its_sum_and_takes_varying_inputs():
    last = pr.reach(pr.flow(FLOWS["robertson_3"].rate, 1), FLOWS["robertson_3"].start, 2)[-1]
    assert 1 <= last.support([1, 1, 1]) < 1 + 5e-6
    assert 1 >= -last.support([-1, -1, -1]) > 1 - 5e-6
    lagging = pr.flow(lambda x, u: [x[1] - x[0], 1e5 * (u - x[1])], 0.1)
    assert 0.864 < pr.reach(lagging, REST, 20, inputs=[(-1, 1)])[-1].support([1, 0]) < 0.95


def test_text_sympy_names_and_declared_functions():
    angle, speed = sympy.symbols("angle speed")
    sine = pr.unary_function(np.sin, lipschitz=1, second_derivative_bound=1)
    start, expected = dict(zip(("angle", "speed"), SWING)), pr.reach(pr.flow(pendulum, 0.1), SWING, 3)[-1]
    for rate in (
        ["speed", "-sin(angle) - 0.3*speed"],
        [speed, -sympy.sin(angle) - 0.3 * speed],
        lambda speed, angle: [-np.sin(angle) - 0.3 * speed, speed],
        lambda x: [x[1], -sine(x[0]) - 0.3 * x[1]],
    ):
        run = pr.reach(pr.flow(rate, 0.1), start, 3, cells=4)
        np.testing.assert_allclose(run[-1].bounding_box(), expected.bounding_box(), atol=2e-3)
    assert run.assumptions
    assert run.between[0].assumptions


def test_a_flow_is_a_function_of_numbers():
    assert pr.flow("-x", 1)(2) == pytest.approx(2 / np.e, rel=1e-10)
    np.testing.assert_allclose(pr.flow(spring, np.pi)([0, 0], 1), [2, 0], atol=1e-10)
    np.testing.assert_allclose(pr.flow("[b, -a]", np.pi / 2)({"a": 0, "b": 1}), [1, 0], atol=1e-10)
    gains = [1.0]
    plant = pr.flow(lambda x: -gains[0] * x, 1)
    first, gains[0] = plant(1.0), 2.0
    assert plant(1.0) == pytest.approx(first**2)
    with pytest.raises(pr.DomainError, match="escapes"):
        pr.flow("x^2", 2)(1.0)
    with pytest.raises(pr.TraceError, match="controller="):
        pr.reach(lambda x: plant(x), [(0, 1)], 1)


@pytest.mark.parametrize(
    ("rate", "start", "time", "cause"),
    [("x^2", (0.95, 0.95), 1.0, "escape"), ("-1/x", (1.05, 1.1), 0.5, "1/x"), ("-1 - sqrt(x)", (1, 1), 0.6, "sqrt")],
)
def test_a_solution_that_ends_raises_with_the_time_reached(rate, start, time, cause):
    with pytest.raises(pr.ReachError, match=f"from time {time:g} on.*{cause}") as caught:
        pr.reach(pr.flow(rate, 0.1), [start], 30, cells=4)
    error = pickle.loads(pickle.dumps(caught.value))
    assert error.time == pytest.approx(time) == error.run.times[-1]
    assert len(error.run.between) == error.step - 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *(
            (lambda dt=dt: pr.flow(pendulum, dt), "dt must be")
            for dt in (0, -1, np.nan, np.inf, "1", None, [1, 2], True)
        ),
        (lambda: pr.flow(3, 1), "rate must be a function"),
        (lambda: pr.flow(spring, 1, controller=np.eye(2)), "controller must be a function"),
        (lambda: pr.flow(spring, 1, hold="no"), "True or False"),
        (lambda: pr.reach(pr.flow(lambda x: -np.sign(x), 1), [(0, 1)], 1), "sign"),
        (lambda: pr.reach(pr.flow(lambda x: np.floor(x), 1), [(0, 1)], 1), "floor"),
        (lambda: pr.reach(pr.flow(lambda x: x[0], 1), SWING, 1), "rate returns 1 value"),
        (lambda: pr.reach(pr.flow(lambda t, x: -x, 1), [(0, 1)], 1, inputs=[(0, 1)]), r"take \(x, u\)"),
        (lambda: pr.reach(pr.flow(spring, 1, controller="x[0]"), SWING, 1, inputs=SWING), "one input for each"),
        (lambda: pr.approximate(pr.flow(lambda x, u: u - x, 1), [(0, 1)] * 4, tol=0.1), "states="),
        (lambda: pr.decompose(pr.flow("-x", 1), [(0, 1)]), "decompose its rate"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(pr.PwaError, match=message):
        call()


def test_requirements_cover_the_time_between_steps():
    line, start = pr.flow("[1, 1]", 1), [(0, 1e-3)] * 2
    verdict = pr.verify(line, start, 3, avoid=[(1.6, 1.61), FREE])
    assert (verdict.status, verdict.step) == ("violated", 2)
    assert 1.6 <= verdict.trajectory[-1, 0] <= 1.61
    np.testing.assert_allclose(verdict.trajectory, verdict.trajectory[0] + verdict.times[:, None], atol=1e-9)
    assert "time 1.6" in repr(verdict)
    assert pr.verify(line, start, 3, avoid=[(1.6, 1.61), FREE], during=(2, 3))
    assert pr.verify(line, start, 3, avoid=[(1.6, 2), (1, 1.59)])  # each side of the corner in turn

    circle, start = pr.flow("[x[1], -x[0]]", 2), [(0, 0.01), (1, 1.01)]
    run = pr.reach(circle, start, 2)
    assert run.bounding_boxes()[1][:, 0].max() < 0.95
    assert run.check_safety([(0.97, 2), FREE]).status == "violated"
    assert run.check_safety([(1.05, 2), FREE])
    assert pr.verify(circle, start, 2, stay=[(-2, 1.0099), FREE]).status == "violated"
    assert pr.verify(circle, start, 2, stay=[(-2, 1.0102), FREE])
    assert pr.verify(circle, start, 2, avoid=lambda x: x @ x - 0.99)


def test_a_witness_replays_through_the_flow():
    plant, options = pr.flow(pendulum, 0.25), {"inputs": [(-0.1, 0.1)], "disturbance": [(-1e-3, 1e-3)] * 2}
    assert pr.verify(plant, SWING, 8, stay=[(-1, 1.2), (-1.1, 0.2)], **options)
    verdict = pr.verify(plant, SWING, 8, goal=[(-0.2, 1), FREE], **options)
    assert (verdict.status, verdict.time) == ("violated", 2)
    assert verdict.trajectory[-1, 0] < -0.2
    np.testing.assert_allclose(
        plant(verdict.trajectory[:-1].T, verdict.inputs.T).T + verdict.disturbances, verdict.trajectory[1:], atol=1e-7
    )
    assert pr.verify(pr.flow("-x", 1), [(0.5, 1)], 3, stay=[(0, 1)])  # it starts on the edge


def test_backward_sets():
    plant, target = pr.flow(lambda x: [x[1], -np.sin(x[0])], 0.5), [(0, 0.5), (0, 0.5)]
    back = pr.backward_reach(plant, target, 3, [(-2, 2), (-2, 2)])
    assert back.contains(
        paths(lambda x: [-x[1], np.sin(x[0])], draw(np.random.default_rng(0), target, 40), 0.5, 3)[-1]
    ).all()
    assert 0.25 <= back.area() < 0.253  # the flow keeps areas
    ends = np.ravel(pr.backward_reach(pr.flow("u", 1), [(0, 1)], 2, [(-9, 9)], inputs=[(-1, 2)]).bounding_box())
    assert -4.01 < ends[0] <= -4 < 3 <= ends[1] < 3.01


@pytest.mark.parametrize("start", [SWING, [*SWING, (0.5, 1.5)]])
def test_an_estimator_follows_a_flow_with_uneven_steps(start):
    def rate(x):
        return [x[1], -np.sin(x[0]) * (x[2] if len(x) > 2 else 1), 0][: len(x)]

    estimator = pr.Estimator(pr.flow(rate, 0.5), lambda x: x[0], start, measurement_noise=[(-0.01, 0.01)])
    state = np.array([0.9, 0.1, 1.2][: len(start)])
    for step in range(10):
        assert estimator.update(state[0] + 0.0099 * (-1) ** (step // 2)).contains(state)
        dt = 0.3 if step % 3 == 2 else 0.5
        state = paths(rate, [state], dt, 1)[-1, 0]
        assert estimator.predict(f=pr.flow(rate, dt) if dt == 0.3 else None).contains(state)
    assert np.ptp(estimator.set.bounding_box(), axis=0).max() < 0.03


def test_an_estimator_covers_the_gap_to_its_formula():
    estimate = pr.Estimator(pr.flow("-x", 1), "x", [(1, 1)]).predict()
    assert estimate.bounding_box()[0][0] <= mpmath.exp(-1) <= estimate.bounding_box()[1][0] < 0.36789
    noise = pr.Polytope([[1, 1], [-1, 0], [0, -1]], [1e-3, 0, 0])
    estimate = pr.Estimator(pr.flow(spring, 2 * np.pi), "x[0]", REST, process_noise=noise).predict([(-1, 1)])
    assert estimate.contains([4, 0])


@pytest.mark.parametrize("goal", [{"tol": 2e-3}, {"breakpoints": 30}, {"tol": 5e-3, "method": "bisection"}])
def test_the_graph_set_of_a_sampled_system(goal):
    def rate(x, u):
        return [x[1], u - np.sin(x[0])]

    domain = [(-2, 2), (-1, 1), (-1, 1)]
    approx, points = pr.approximate(pr.flow(rate, 0.3), domain, **goal), draw(np.random.default_rng(0), domain, 300)
    truth = paths(rate, points[:, :2], 0.3, 1, lambda _: points[:, 2])[-1]
    assert (np.abs(approx(points) - truth) <= approx.error_bound).all()
    assert approx.error_bound.max() <= goal.get("tol", 0.01)
    assert approx.graph().contains(np.hstack([points, truth])).all()


def test_a_graph_set_covers_the_gap_to_its_formula():
    approx = pr.approximate(pr.flow("-x", 1), [(0, 1)], tol=1e-2)
    assert abs(approx(1) - np.exp(-1)) <= approx.error_bound < 1e-2
    assert approx.bounds(1)[0] <= np.exp(-1) <= approx.bounds(1)[1]


def test_workers_give_the_same_bits():
    plant = pr.flow(["x[1]", "(1 - x[0]^2)*x[1] - x[0]"], 0.5)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        runs = [pr.reach(plant, [(1, 2), (2, 3)], 2, cells=16, executor=executor) for executor in (None, pool)]
    assert np.array_equal(*(run.bounding_boxes() for run in runs))


def test_a_saved_run_keeps_its_times_and_its_system(tmp_path):
    plant = pr.flow(pendulum, 0.5, controller="-0.1*tanh(x[1])", hold=True)
    run = pr.reach(plant, SWING, 4, inputs=[(-0.01, 0.01)], cells=4)
    pr.save(run, tmp_path / "run.json")
    assert '"format": 2' in (tmp_path / "run.json").read_text()
    loaded = pr.load(tmp_path / "run.json")
    assert np.array_equal(loaded.times, run.times)
    np.testing.assert_allclose(
        [S.bounding_box() for S in loaded.between], [S.bounding_box() for S in run.between], atol=1e-9
    )
    verdicts = [entry.check_safety([FREE, (-2, -0.7)]) for entry in (run, loaded)]
    assert np.array_equal(*(verdict.trajectory for verdict in verdicts))
    assert verdicts[0].status == "violated"


def test_a_violation_just_before_a_disturbance_is_the_state_reported():
    for requirement in ({"stay": [(-9, 0.9)]}, {"avoid": [(0.9, 9)]}):
        verdict = pr.verify(pr.flow("1", 1), [(0, 0)], 1, disturbance=[(-0.6, -0.5)], **requirement)
        assert verdict.trajectory[-1, 0] == pytest.approx(verdict.time)
        assert verdict.time > 0.9


def test_a_finished_run_finds_a_thin_violation():
    assert pr.reach(pr.flow("1", 1), [(0, 0.01)], 1).check_safety([(0.3, 0.31)]).status == "violated"


def test_a_norm_in_the_rate_may_be_zero():
    def falling(x):
        return np.array([0, -9.8]) - 0.1 * x * np.linalg.norm(x)

    lower, upper = pr.reach(pr.flow(falling, 0.1), REST, 3, cells=4)[-1].bounding_box()
    assert lower[1] <= -np.sqrt(98) * np.tanh(0.3 * np.sqrt(0.98)) <= upper[1] < lower[1] + 1e-3


@pytest.mark.parametrize("level", [0, 1e-9])
def test_a_tank_may_start_empty(level):
    run = pr.reach(pr.flow("u - sqrt(max(x, 0))", 0.1), [(0, level)], 2, known_inputs=[0, 1], cells=4)
    lower, upper = np.squeeze(run.bounding_boxes())
    assert -1e-4 < lower[1] <= 0 <= upper[1] < 1e-4
    assert (
        lower[2] <= paths(lambda x: [1 - np.sqrt(abs(x[0]))], [[0.0]], 0.1, 1)[-1, 0, 0] <= upper[2] < lower[2] + 1e-3
    )


def test_starts_that_escape_cost_a_backward_set_nothing_else():
    back = pr.backward_reach(pr.flow("x^2", 0.5), [(3, 4)], 1, [(0, 3)], cells=16)
    assert back.contains([1.2, 1.3, 1.33]).all()
    assert not back.contains([0.5, 1.19, 1.35, 1.7]).any()


def test_a_stiff_flow_is_estimated_and_approximated():
    plant = pr.flow(lambda x: [x[1] - x[0], -2000 * x[1]], 0.3)
    estimate = pr.Estimator(plant, "x[0]", [(0.5, 1), (0, 0.5)]).predict()
    assert estimate.contains([np.exp(-0.3) * (0.99 + 0.49 / 1999), 0])
    assert np.ptp(estimate.bounding_box(), axis=0)[1] < 1e-3
    assert pr.approximate(pr.flow("-1000*x", 1), [(-1, 1)], tol=0.02).bounds(1)[1] >= 0


def test_the_stored_sample_of_a_flow_loads():
    run = pr.load(Path(__file__).parents[1] / "fixtures" / "format2_flow.json")  # x' = u - x, with u = -x held
    assert run.times.tolist() == [0, 0.5, 1]
    assert run[2].contains(1.25 * (2 * np.exp(-0.5) - 1) ** 2)
    assert run.between[0].contains(0.6)
    assert run.check_safety([(0.6, 0.7)]).status == "violated"
