"""python-control's systems mean what python-control means."""

import control as ct
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import pwa_reach as pr
from tests.oracles import draw, traced_values

A, B, C = [[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0.5]]
START = [(0.5, 0.6), (0, 0.1)]


def swing(t, x, u, params):
    rate = np.zeros(2)
    rate[0], rate[1] = x[1], u[0] - params["gravity"] * np.sin(x[0]) - params["drag"](x[1])
    return rate


def pendulum(dt=0):
    params = {"gravity": 2.0, "drag": CubicSpline([-3, -1, 0, 1, 3], [-2, -0.2, 0, 0.2, 2])}
    labels = {"states": ["angle", "speed"], "inputs": ["torque"], "outputs": ["height"]}
    return ct.nlsys(swing, lambda t, x, u, params: -np.cos(x[0]), params=params, dt=dt, **labels)


def closed_loop():
    limit = ct.nlsys(None, lambda t, x, u, params: np.tanh(u), inputs=1, outputs=1)
    loop = ct.feedback(pendulum(), ct.series(ct.ss(-1, 1, 2, 0.5), limit))
    loop.params["gravity"] = 3.0
    return loop


@pytest.mark.parametrize("make", [lambda: ct.ss(A, B, C, 0), pendulum, closed_loop], ids=["linear", "swing", "loop"])
def test_its_update_and_output_are_read(make):
    system = make()
    box, states = [(-1, 1)] * (system.nstates + 1), system.nstates
    points = draw(np.random.default_rng(0), box, 30)
    expected = [system.dynamics(0, point[:states], point[states:]) for point in points]
    for f in (system, lambda z: system.dynamics(0, z[:states], z[states:])):
        assert traced_values(f, box, points) == pytest.approx(np.array(expected), abs=1e-12)
    estimator = pr.Estimator(lambda x: x, system, [(0.5, 0.6)] * states, measurement_noise=[(-1e-3, 1e-3)], cells=4)
    assert estimator.update(system.output(0, [0.52] * states, [0])).contains([0.52] * states)
    assert not estimator.set.contains([0.58] * states)


def test_runs_hold_its_own_simulations():
    sampled, gain = ct.ss(A, B, C, 0).sample(0.1), ct.ss([], [], [], [[-1, -0.3]])
    pushes, times = np.full(4, 0.2), np.arange(4) / 10
    cases = [
        (sampled, ct.forced_response(sampled, times, pushes, [0.5, 0.1]).states),
        (pendulum(0.1), ct.input_output_response(pendulum(0.1), times, pushes, [0.5, 0.1]).states),
        (pr.flow(pendulum(), 0.1), ct.input_output_response(pendulum(), times, pushes, [0.5, 0.1]).states),
        (
            pr.flow(ct.ss(A, B, C, 0), 0.1, controller=gain),
            ct.forced_response(
                ct.feedback(ct.ss(sampled.A, sampled.B, np.eye(2), 0, 0.1), gain, 1), times, pushes, [0.5, 0.1]
            ).states,
        ),
    ]
    for f, states in cases:
        lower, upper = pr.reach(f, [(0.5, 0.5), (0.1, 0.1)], 3, known_inputs=pushes, cells=1).bounding_boxes()
        assert lower == pytest.approx(states.T, abs=1e-4)
        assert upper == pytest.approx(states.T, abs=1e-4)


def test_names_are_matched_to_a_mapping():
    run = pr.reach(pendulum(True), {"speed": (0, 0), "angle": (1, 1)}, 1, inputs=[(0, 0)])
    assert run[1].bounding_box()[0] == pytest.approx([-2 * np.sin(1), 0], abs=1e-9)


@pytest.mark.parametrize("wrap", [lambda system: system, pr.as_function], ids=["directly", "as_function"])
def test_the_kind_of_time_must_fit(wrap):
    for continuous, discrete in [(ct.ss(A, B, C, 0), ct.ss(A, B, C, 0, 0.1)), (pendulum(), pendulum(True))]:
        with pytest.raises(pr.TraceError, match=r"continuous time.*flow\(system, dt\)"):
            pr.reach(wrap(continuous), START, 1, inputs=[(0, 1)])
        with pytest.raises(pr.TraceError, match=r"continuous time.*flow\(system, dt\)"):
            pr.Estimator(wrap(continuous), "x[0]", START)
        with pytest.raises(pr.TraceError, match=r"discrete time.*without flow"):
            pr.flow(wrap(discrete), 0.1)


@pytest.mark.filterwarnings("error")
def test_it_gets_the_time_and_the_parameters_as_in_its_own_package():
    def update(t, x, u, params):
        return params["gain"] * x + (t if np.isscalar(t) else 100.0)

    system = ct.nlsys(update, states=1, inputs=0, dt=0.25, params={"gain": 1.0})
    own = ct.input_output_response(system, 0.25 * np.arange(4), X0=[1.0], params={"gain": 2.0}).states[0, -1]
    assert np.allclose(pr.reach(system, (1, 1), 3, parameters={"gain": 2})[3].bounding_box(), own)
    run = pr.reach(system, (1, 1), 3, parameters={"gain": (1, 2)})
    assert np.allclose(run[3].bounding_box(), [[1.75], [own]], 0.01)
    with pytest.warns(pr.PwaWarning, match="'Gain', which nothing reads"):
        pr.reach(system, (1, 1), 3, parameters={"Gain": (1, 2)})


def test_a_test_of_the_withheld_time_is_refused():
    system = ct.nlsys(lambda t, x, u, params: x + (1 if np.isscalar(t) else 2), states=1, inputs=0, dt=1)
    with pytest.raises(pr.TraceError, match="other values on floats"):
        pr.approximate(system, (0, 1), tol=0.1)


def test_a_controller_with_another_sample_time_is_pointed_out():
    gain = ct.ss([], [], [], [[-1.0, -1.0]], 0.5)
    with pytest.warns(pr.PwaWarning, match="made for dt=0.5, but the flow samples it every 0.1"):
        pr.flow(pendulum(), 0.1, controller=gain)


def test_refusals():
    timed = ct.nlsys(lambda t, x, u, params: x + np.sin(t), states=2, inputs=0, dt=1)
    with pytest.raises(pr.TraceError, match="uses the time t, and is given none"):
        pr.approximate(timed, START, tol=0.1)
    with pytest.raises(pr.TraceError, match="uses its input"):
        pr.Estimator(lambda x: x, ct.ss(A, B, C, 1), START)
    with pytest.raises(pr.TraceError, match=r"TransferFunction cannot be read.*control\.ss"):
        pr.as_function(ct.tf(1, [1, 1]))
    with pytest.raises(pr.TraceError, match="states of its own"):
        pr.flow(pendulum(), 0.1, controller=ct.ss(-1, [[1, 1]], 1, 0))
    with pytest.raises(pr.InputError, match=r"2 state\(s\) and 1 input\(s\), and was given 2 value"):
        pr.reach(pendulum(True), START, 1)
