"""Loops under small networks of our own, against simulation; and a network's graph."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pwa_reach as pr
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.safety.asking import Asked
from pwa_reach.dynamics.safety.deciding import Doubts
from pwa_reach.dynamics.safety.requirements import requirement_of
from pwa_reach.dynamics.stating.system_arguments import Driven, read_system
from pwa_reach.propagation.flows import shortcuts
from pwa_reach.propagation.start_pieces.covering import Covering, Unhurried
from pwa_reach.propagation.start_pieces.following import Window
from pwa_reach.propagation.start_pieces.halving import first_pieces, halved
from pwa_reach.reading.signatures.scope import Variable
from tests.networks import exact, numpy_network, onnx_network, over_the_reals, random_layers, relu

FREE = (-np.inf, np.inf)


def regulator(activation, size=24):
    """A random hidden layer, and a last one that is fitted to a linear law."""
    layers, points = random_layers([2, size, 1]), np.random.default_rng(0).uniform(-1.5, 1.5, (300, 2))
    hidden = np.c_[activation(points @ layers[0][0].T + layers[0][1]), np.ones(len(points))]
    fitted = np.linalg.solve(hidden.T @ hidden + 0.01 * np.eye(size + 1), hidden.T @ (points @ [-4.0, -3.0]))
    return [layers[0], (fitted[None, :-1], fitted[-1:])]


def pendulum(x, u):
    return [x[1], np.sin(x[0]) + u[0]]


def simulated(layers, activation, start, dt, steps):
    """(steps + 1, 2, runs), from the corners and from inside."""
    shares = np.hstack([[[0, 0, 1, 1], [0, 1, 0, 1]], np.random.default_rng(0).random((2, 40))])
    states = [np.array(start)[:, :1] + shares * np.diff(start)]
    network = numpy_network([(weights, bias[:, None]) for weights, bias in layers], activation)
    for _ in range(steps):
        held = network(states[-1])
        found = solve_ivp(
            lambda _, x, u=held: np.ravel(pendulum(x.reshape(2, -1), u)),
            (0, dt),
            states[-1].ravel(),
            rtol=1e-11,
            atol=1e-12,
        )
        states.append(found.y[:, -1].reshape(2, -1))
    return np.array(states)


def holds(run, states):
    boxes = np.array([step.bounding_box() for step in run])[..., None]
    return ((boxes[:, 0] - 1e-9 <= states) & (states <= boxes[:, 1] + 1e-9)).all()


@pytest.mark.parametrize(("operator", "activation"), [("Relu", relu), ("Tanh", np.tanh)])
def test_a_loop_is_decided_on_both_sides_of_the_truth(operator, activation):
    layers, start = regulator(activation), [(0.6, 1.0), (-0.2, 0.2)]
    loop = pr.flow(pendulum, 0.2, controller=pr.as_function(onnx_network(layers, operator)))
    states = simulated(layers, activation, start, 0.2, 6)
    highest = states[-1, 0].max()
    verdict = pr.verify(loop, start, 6, goal=[(-1, highest + 0.01), FREE])
    assert verdict.status == "safe"
    assert holds(verdict.run, states)
    verdict = pr.verify(loop, start, 6, goal=[(-1, highest - 1e-4), FREE])
    assert verdict.status == "violated"
    assert (
        simulated(layers, activation, np.c_[verdict.trajectory[0], verdict.trajectory[0]], 0.2, 6)[-1, 0, 0]
        > highest - 1e-4
    )


def test_a_witness_that_starts_on_the_edge_ends_where_it_first_leaves():
    verdict = pr.verify(pr.flow(lambda x: [1 + 0 * x[0]], 0.1), [(0, 1)], 30, stay=[(0, 1)])
    assert (verdict.status, verdict.step) == ("violated", 1)


def swirl(x):
    turn = 7 * x[0] ** 2
    return [turn * x[1] - 2 * x[0], -turn * x[0] - 2 * x[1]]


@pytest.fixture
def shortcuts_taken(monkeypatch):
    """The steps at which pieces went on as one, and the sizes of the batches that were cut down."""
    taken, follower = {"merged": [], "kept": []}, shortcuts._DecidingFollower
    merge, keep = follower._finishes_as_one, follower.keep
    monkeypatch.setattr(follower, "_finishes_as_one", lambda s, k: merge(s, k) and not taken["merged"].append(k))
    monkeypatch.setattr(follower, "keep", lambda s, pieces: taken["kept"].append(len(pieces)) or keep(s, pieces))
    return taken


def test_pieces_that_are_dropped_or_merged_leave_a_run_that_holds_every_state(shortcuts_taken):
    start, steps = [(-1, 1), (-1, 1)], 14
    asked = {"stay": [(-1.3, 1.3)] * 2, "goal": [(-0.02, 0.02)] * 2}
    verdict = pr.verify(pr.flow(swirl, 0.2), start, steps, **asked)
    assert verdict.status == "safe"
    assert shortcuts_taken["merged"]
    assert shortcuts_taken["kept"]
    starts = np.stack(np.meshgrid(*[np.linspace(-1, 1, 7)] * 2)).reshape(2, -1)
    times = 0.2 * np.arange(steps + 1)
    found = solve_ivp(
        lambda _, x: np.ravel(swirl(x.reshape(2, -1))),
        times[[0, -1]],
        starts.ravel(),
        t_eval=times,
        rtol=1e-11,
        atol=1e-13,
    )
    states = found.y.T.reshape(steps + 1, 2, -1)
    assert holds(verdict.run, states)
    assert all(verdict.run[step].contains(states[step].T).all() for step in (1, 4, steps - 1))


def test_a_merged_cell_that_leaves_a_doubt_proves_nothing():
    """Only the starts at one end miss the goal. With no simulation to say so, their pieces must stay in doubt."""
    loop, start, steps = pr.flow(lambda x: [-x[0]], 0.3), pr.Box([1.0], [2.0]), 24
    state = Variable.of("x", 1)
    system = read_system(loop, state, start, steps, Driven())[0]
    goal = Asked("goal", pr.Box([0], [1.9 * np.exp(-0.3 * steps)]))
    requirements = [requirement_of(goal, Window(2 * steps, 2 * steps), Extension.of(system, steps))]
    course = shortcuts.DecidingCourse.of(system.course(steps, requirements), np.array([2.0]))
    pieces = halved(first_pieces(start.representation.cells), np.ones((1, 1)), np.array([4]))[0]
    with np.errstate(all="ignore"):
        doubts = Doubts(Covering(course, pieces, 0, None, Unhurried()), requirements)
    assert sorted(doubts.covering.leaves.pieces.box.hi[:, 0].round(9)) == [1.9375, 2.0]


def test_workers_give_the_same_verdict_and_sets():
    loop, start = pr.flow(pendulum, 0.2, controller=numpy_network(regulator(relu), relu)), [(0, 1.0), (-0.5, 0.5)]
    with ThreadPoolExecutor(2) as pool:
        runs = [pr.reach(loop, start, 2, cells=8, executor=executor) for executor in (None, pool)]
    assert np.array_equal(runs[0][2].bounding_box(), runs[1][2].bounding_box())


@pytest.mark.parametrize("dim", [2, 3])
def test_a_large_network_as_the_step(dim):
    layers, start = random_layers([dim, 110, 110, dim]), [(0.1, 0.15)] * dim
    network = numpy_network(layers, relu)
    points = np.random.default_rng(0).uniform(0.07, 0.18, (300, dim)).clip(0.1, 0.15)
    states = np.array([network(network(point)) for point in points])
    last = pr.reach(network, start, 2, cells=32)[2]
    assert last.contains(states).all()
    assert (np.diff(last.bounding_box(), axis=0) < 1.3 * np.ptp(states, axis=0)).all()


def test_a_saved_run_keeps_its_network_unless_that_is_too_large(tmp_path, monkeypatch):
    layers, start, path = regulator(relu, 40), [(0.6, 1.0), (-0.2, 0.2)], tmp_path / "run.json"
    run = pr.reach(pr.flow(pendulum, 0.2, controller=numpy_network(layers, relu)), start, 2, cells=4)
    pr.save(run, path)
    monkeypatch.setattr("pwa_reach.storage.json_format.expression_entries.MOST_VALUES", 200)
    with pytest.raises(pr.LimitError, match="weights are over the limit"):
        pr.save(run, path)
    slowest = simulated(layers, relu, start, 0.2, 2)[:, 1].min()
    assert pr.load(path).check_safety([FREE, (-np.inf, slowest + 1e-3)]).status == "violated"


def test_the_graph_of_a_relu_network_is_exact_and_can_be_saved(tmp_path):
    layers, domain = random_layers([2, 8, 8, 1]), [(-1, 1), (-1, 1)]
    approx = pr.approximate(onnx_network(layers), domain, tol=0.01)
    assert approx.error_bound < 1e-11
    pr.save(approx.graph(), tmp_path / "graph.json")
    graph, points = pr.load(tmp_path / "graph.json"), np.random.default_rng(0).uniform(-1, 1, (20, 2))
    values = np.array([over_the_reals(layers, relu)(exact(point)) for point in points], dtype=float)
    assert graph.contains(np.hstack([points, values])).all()
    assert not graph.contains(np.hstack([points, values + 1e-7])).any()
    for polytope in graph.polytopes()[:5]:
        corners = polytope.vertices()
        np.testing.assert_allclose([numpy_network(layers, relu)(c[:2])[0] for c in corners], corners[:, 2], atol=1e-8)


def test_a_smooth_network_is_approximated():
    layers, points = random_layers([2, 6, 1]), np.random.default_rng(0).uniform(-1, 1, (200, 2))
    network = pr.as_function(onnx_network(layers, "Tanh"))
    approx = pr.approximate(network, [(-1, 1)] * 2, tol=0.02)
    assert np.abs(approx(points) - network(points)).max() <= approx.error_bound <= 0.02
