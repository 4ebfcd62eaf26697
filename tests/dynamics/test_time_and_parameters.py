"""Models and requirements that read the time and unknown constants, in every call."""

import io
import itertools
import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

START, K = {"p": (0.9, 1.1), "v": (0.0, 0.1)}, {"k": (1.0, 1.5)}


def rate(t, y, k):
    return [y[1], np.sin(2 * t) - k * np.sin(y[0])]


def step(t, y, k):
    return [y[0] + 0.3 * y[1], y[1] + 0.3 * (np.sin(2 * t) - k * np.sin(y[0]))]


def simulate(is_flow, start, k, steps):
    if is_flow:
        times = 0.3 * np.arange(steps + 1)
        return solve_ivp(rate, (0, times[-1]), start, t_eval=times, args=(k,), rtol=1e-11, atol=1e-12).y.T
    states = [np.array(start)]
    for number in range(steps):
        states.append(np.array(step(number, states[-1], k)))
    return np.array(states)


def samples(count):
    shares = np.random.default_rng(0).uniform(-0.5, 1.5, (count, 3))
    shares = np.vstack([shares, list(itertools.product((0, 1), repeat=3))]).clip(1e-6, 1 - 1e-6)
    return [(row[:2], row[2]) for row in np.array([0.9, 0.0, 1.0]) + shares * [0.2, 0.1, 0.5]]


@pytest.fixture(params=[False, True], ids=["map", "flow"])
def is_flow(request):
    return request.param


@pytest.fixture
def f(is_flow):
    return pr.flow(rate, 0.3) if is_flow else step


def test_a_run_holds_every_trajectory_and_only_the_states(f, is_flow, tmp_path):
    run = pr.reach(f, START, 4, parameters=K, cells=8)
    ends = np.array([simulate(is_flow, start, k, 4)[-1] for start, k in samples(40)])
    pr.save(run, tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 3
    for copy in (run, pr.load(tmp_path / "run.json"), pickle.loads(pickle.dumps(run))):
        assert (copy.dim, copy[-1].names, repr(copy)) == (2, ("p", "v"), repr(run))
        assert copy[-1].contains(ends).all()
        assert np.allclose(copy[-1].bounding_box(), [ends.min(axis=0), ends.max(axis=0)], atol=0.02)
    loaded, least = pr.load(tmp_path / "run.json"), ends[:, 0].min()
    verdict = loaded.check_safety(f"p < {least + 0.01} and t > {1.19 if is_flow else 3.5}")
    assert verdict.status == "violated"
    if not is_flow:
        assert np.allclose(simulate(False, verdict.trajectory[0], verdict.parameters["k"], 4), verdict.trajectory)
    assert loaded.check_safety(f"p < {least - 0.5}")


def test_a_witness_can_be_replayed(f, is_flow):
    least = min(simulate(is_flow, start, k, 4)[-1, 0] for start, k in samples(40))
    assert pr.verify(f, START, 4, parameters=K, goal=f"p > {least - 0.01}")
    verdict = pr.verify(f, START, 4, parameters=K, goal=f"p > {least + 0.01}")
    assert (verdict.status, verdict.inputs, verdict.run.dim) == ("violated", None, 2)
    assert np.allclose(simulate(is_flow, verdict.trajectory[0], verdict.parameters["k"], 4), verdict.trajectory)


def test_backward_sets_keep_the_starts_that_some_value_takes_there(f, is_flow):
    target = {"p": (0.8, 0.9)}
    starts = pr.backward_reach(f, target, 3, START, parameters=K, cells=16)
    arriving = [start for start, k in samples(60) if 0.8 <= simulate(is_flow, start, k, 3)[-1, 0] <= 0.9]
    assert len(arriving) > 5
    assert starts.names == ("p", "v")
    assert starts.contains(arriving).all()
    assert pr.backward_reach(f, {"p": (3, 4)}, 3, START, parameters=K).is_empty()


def test_an_estimator_keeps_the_time_and_finds_the_constant(f, is_flow):
    track = simulate(is_flow, [1.0, 0.05], 1.2, 5)
    estimator = pr.Estimator(f, lambda t, p: p + t, START, parameters=K, measurement_noise=(-0.002, 0.002), cells=16)
    for number, state in enumerate(track):
        assert estimator.time == pytest.approx(number * (0.3 if is_flow else 1))
        assert estimator.update(state[0] + estimator.time).contains(state)
        estimator.predict()
    lower, upper = estimator.parameters.bounding_box()
    assert (estimator.parameters.names, estimator.set.names) == (("k",), ("p", "v"))
    assert 1.1 < lower[0] <= 1.2 <= upper[0] < 1.3


def test_known_inputs_are_not_read_past_the_last_step():
    for f, options in (("x + t", {}), ("x + u", {"known_inputs": [1, 0]})):
        assert np.allclose(pr.backward_reach(f, "x <= 1.5", 2, (0, 1), **options).bounding_box(), [[0], [0.5]])
        assert pr.verify(f, (0, 1), 0, stay="x <= 1", **options)


def test_a_sensor_gets_the_time_that_the_estimator_shows():
    estimator = pr.Estimator(pr.flow("0", 0.1), lambda x, t: x if t <= 0.5 else -x, (-2, 2), cells=2)
    for _ in range(5):
        estimator.predict()
    assert (estimator.time, estimator.update(1.0).contains(1.0)) == (0.5, True)


def test_a_state_that_the_step_calls_t_is_that_in_a_sensor_too():
    estimator = pr.Estimator(lambda s, t: [s / 2, t / 2], lambda s, t: t, [(0, 1)] * 2, measurement_noise=(-0.1, 0.1))
    with pytest.warns(pr.PwaWarning, match="t names"):
        estimator.predict()
    assert np.allclose(estimator.update(0.3).bounding_box(), [[0, 0.2], [0.5, 0.4]])


def test_a_state_that_never_moves_is_decided():
    assert pr.verify(pr.flow("[v, 0]", 0.5), {"p": (1, 1.1), "v": (2, 2)}, 3, stay="v < 10", time_limit=20)


def test_a_constant_keeps_its_value_where_an_input_would_not():
    def swing(x, t, k):
        return x + np.where(t == 0, k, -k)

    assert np.allclose(pr.reach(swing, (0, 0), 2, parameters={"k": (1, 2)})[2].bounding_box(), 0)


def test_the_time_goes_with_inputs_and_disturbances_of_any_shape():
    options = {"inputs": pr.Polytope([[1], [-1]], [1, 0]), "known_inputs": [0, 10, 20], "disturbance": pr.Ball([0], 1)}
    run = pr.reach("x + k*t*u", (0, 0), 3, parameters={"k": 2}, **options)
    assert np.allclose(run[3].bounding_box(), [[97], [109]])
    verdict = pr.verify("x + k[1]*t*u", (0, 0), 3, stay="x < 108", parameters={"k": [(0, 1), (1, 2)]}, **options)
    driven = verdict.parameters["k"][1] * np.arange(3) * verdict.inputs[:, 0] + verdict.disturbances[:, 0]
    assert verdict.trajectory[-1, 0] == pytest.approx(driven.sum())
    assert driven.sum() >= 108


def test_a_requirement_reads_the_exact_step():
    assert pr.verify("x + 1", (0, 0.1), 4, stay="t < 2 or x > 1.9")
    assert pr.verify("x + 1", (0, 0.1), 4, stay="t < 2 or x > 2.05").step == 2
    assert pr.verify("x + 1", (0, 0.1), 4, stay="t <= 2 or x > 2.05")
    assert pr.verify("x", (0, 1), 1, stay="x < k", parameters={"k": (0.9, 2)}).parameters["k"] < 1
    assert np.allclose(pr.backward_reach("x + 1", "x < t + 0.5", 3, (0, 1)).bounding_box(), [[0], [0.5]])


def test_a_flow_is_evaluated_at_a_time():
    plant = pr.flow(rate, 0.3)
    track = simulate(True, [1, 0], 1.2, 2)
    assert plant(track[1], t=0.3, parameters={"k": 1.2}) == pytest.approx(track[2])
    with pytest.raises(pr.InputError, match="Give t="):
        plant([1, 0], parameters={"k": 1.2})
    with pytest.raises(pr.InputError, match="Add the time as a state"):
        pr.approximate(pr.flow("t - x", 0.3), (0, 1), tol=0.1)


def test_known_constants_need_no_new_format(tmp_path):
    pr.save(pr.reach("k*x", (0, 1), 1, parameters={"k": 2}), tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 1
    assert pr.load(tmp_path / "run.json").check_safety("x > k + 0.1")


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"gain": (1, 2)}, "'gain', which nothing reads"),
        ({"p": (1, 2)}, "the name of a state"),
        ({"t": 1}, "the name of the time"),
        ({"k": (2, 1)}, "reversed"),
        ({"k": (0, np.inf)}, "finite"),
        ({"k": (Fraction(1, 3), 1)}, "no float equals"),
        ({"k": "two"}, "must be a range"),
        ((1, 2), "must map names"),
    ],
)
def test_bad_parameters_are_refused(parameters, words):
    with pytest.raises(pr.InputError, match=words):
        pr.reach(lambda p, v, k=1.0: [p, k * v], START, 1, parameters=parameters)


def test_an_array_of_two_is_pointed_out():
    with pytest.warns(pr.PwaWarning, match="range of one number"):
        pr.reach("k*x", (0, 1), 1, parameters={"k": np.array([1.0, 2.0])})


def test_a_moving_limit_is_drawn_against_time():
    verdict = pr.verify(pr.flow("k", 0.5), (0, 0.1), 4, stay="x < 1 + t/2", parameters={"k": (1, 2)})
    axes = pr.plot(verdict, ax=Figure().subplots())
    axes.figure.savefig(io.BytesIO())
    edge = np.vstack([path.vertices for lines in axes.collections[-1:] for path in lines.get_paths()])
    assert np.allclose(edge[:, 1], 1 + edge[:, 0] / 2, atol=0.02)


def test_the_time_limit_holds_while_the_inputs_are_read(monkeypatch):
    """Each look at the clock takes a second here."""
    clock, asked = iter(range(10**9)), []
    monkeypatch.setattr("time.time", lambda: next(clock))
    verdict = pr.verify("x + u", (0, 1), 10_000, inputs=lambda k: asked.append(k) or (0, k), stay="x < 9", time_limit=5)
    assert (verdict.status, len(asked) < 10, "time ran out" in verdict.advice) == ("unknown", True, True)


def test_the_stored_sample_loads():
    run = pr.load(Path(__file__).parents[1] / "fixtures" / "format3_run.json")  # x' = k t + 3, with k from 1 to 2
    assert np.allclose(run[2].bounding_box(), [[3.5], [4]])
    verdict = run.check_safety("x > 3.9")
    assert verdict.trajectory[-1, 0] == pytest.approx(verdict.parameters["k"] * verdict.time**2 / 2 + 3 * verdict.time)
