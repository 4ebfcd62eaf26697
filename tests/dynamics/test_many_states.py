from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from matplotlib.figure import Figure

import pwa_reach as pr
from benchmarks.map_models import MAPS, simulated
from tests.dynamics.test_reach import assert_holds_simulations
from tests.oracles import draw, in_polytopes, support_by_scipy

START = [(0.9, 1.1), (-0.1, 0.1), (0.4, 0.6)]


def swing(x):
    """The third state is the unknown damping."""
    return [x[0] + 0.1 * x[1], x[1] - 0.1 * (np.sin(x[0]) + x[2] * x[1]), x[2]]


def pushed(x, u):
    return [x[0] + 0.1 * x[1], x[1] - 0.1 * (np.sin(x[0]) + x[2] * x[1] - u), x[2]]


def saturated(x):
    return [x[0] + 0.1 * x[1], x[1] + 0.1 * np.clip(-x[0] - x[2] * x[1], -0.8, 0.8), 0.9 * x[2] + 0.05 * abs(x[1])]


def width_over_simulation(f, states, run):
    for _ in run[1:]:
        states = np.array(f(states.T)).T
    lower, upper = run[-1].bounding_box()
    assert run[-1].contains(states).all()
    return ((upper - lower) / np.ptp(states, axis=0)).max()


@pytest.mark.parametrize(("name", "width"), [("lorenz", 1.02), ("outbreak", 1.05), ("ring_10", 1.01)])
def test_reference_maps_are_nearly_exact(name, width):
    last, states = pr.reach(*MAPS[name])[-1], simulated(MAPS[name])
    lower, upper = last.bounding_box()
    assert last.contains(states[:: len(states) // 40]).all()
    assert ((lower <= states) & (states <= upper)).all()
    assert ((upper - lower) / np.ptp(states, axis=0)).max() <= width


@pytest.mark.parametrize(("f", "width"), [(swing, 1.02), (saturated, 1.1)])
def test_parameters_and_kinks(f, width):
    assert width_over_simulation(f, draw(np.random.default_rng(0), START, 400), pr.reach(f, START, 30)) < width


def test_inputs_and_disturbances():
    options = {"inputs": [(-0.1, 0.1)], "disturbance": [(-1e-3, 1e-3), (0, 2e-3), (0, 0)]}
    assert_holds_simulations(pr.reach(pushed, START, 25, cells=4, **options), pushed, START, count=30, **options)


def test_a_schedule_of_inputs():
    schedule, states = np.sin(np.arange(20.0))[:, None], draw(np.random.default_rng(0), START, 200)
    run = pr.reach(pushed, START, 20, known_inputs=schedule)
    pushes = iter(schedule[:, 0])
    assert width_over_simulation(lambda x: pushed(x, next(pushes)), states, run) < 1.02


def test_a_start_that_is_no_box():
    corners = np.array([[1, 0, 0.5], [1.2, 0, 0.5], [1, 0.2, 0.5], [1, 0, 0.7]])
    simplex = pr.Polytope([*-np.eye(3), np.ones(3)], [-1, 0, -0.5, 1.7 + 1e-12])
    states = np.random.default_rng(0).dirichlet(np.full(4, 0.1), 600) @ corners
    states += 1e-9 * (corners.mean(axis=0) - states)
    first = pr.reach(swing, simplex, 10)
    assert width_over_simulation(swing, states, first) < 1.05
    assert width_over_simulation(swing, states, [*first, *pr.reach(swing, first[-1], 10)[1:]]) < 1.1


@pytest.mark.parametrize("width", [0.0, 1e-15, 1e-3])
@pytest.mark.parametrize("dim", [3, 8, 18])
def test_exact_trajectories_stay_inside(dim, width):
    def ring(x):
        return [x[i] + (x[i - 1] * x[i - 2] - x[i] ** 2) / 3 for i in range(dim)]

    lower = np.linspace(0.3, 0.7, dim)
    run = pr.reach(ring, pr.Box(lower, lower + width), 7, cells=2)
    states = [
        [Fraction(v) for v in corner] for corner in draw(np.random.default_rng(0), np.c_[lower, lower + width], 3)
    ]
    for reachable in run:
        lower, upper = reachable.bounding_box()
        assert all(lo <= v <= hi for state in states for lo, v, hi in zip(lower.tolist(), state, upper.tolist()))
        assert dim > 3 or in_polytopes(reachable.polytopes(), states).all()
        states = [ring(state) for state in states]


@pytest.mark.parametrize("f", [swing, saturated])
def test_more_cells_never_give_a_looser_box(f):
    boxes = np.array(
        [pr.reach(f, [(0, 1.5), (-0.5, 0.5), (0.2, 0.8)], 12, cells=n).bounding_boxes() for n in (1, 3, 8, 20, 70)]
    )
    assert (np.diff(boxes[:, 0], axis=0) >= 0).all()
    assert (np.diff(boxes[:, 1], axis=0) <= 0).all()
    assert (boxes[-1, 1] < boxes[0, 1]).any()


@pytest.mark.parametrize("more", [lambda x: [x[0]], lambda x: [x[0] * np.cos(x[1]), x[0] / 2]])
def test_an_idle_or_uncoupled_state_costs_nothing(more):
    def planar(x):
        return swing([x[0], x[1], 0.5])[:2]

    alone = np.array(pr.reach(planar, START[:2], 10, cells=16).bounding_boxes())
    run = pr.reach(lambda x: [*planar(x), *more(x[2:])], START[:2] + [(0, 1)] * len(more([0, 0])), 10, cells=16)
    assert np.array_equal(np.array(run.bounding_boxes())[..., :2], alone)


@pytest.mark.parametrize("f", [swing, lambda x: [*swing([x[0], x[1], 0.5])[:2], x[2] ** 2]])
def test_results_are_sets_like_any_other(f, tmp_path):
    import cvxpy

    run, direction = pr.reach(f, START, 6), np.array([1.0, -2.0, 0.5])
    last, states = run[-1], draw(np.random.default_rng(0), START, 40)
    for _ in range(6):
        states = np.array(f(states.T)).T
    support = last.support(direction)
    assert 0 <= support - (states @ direction).max() < 0.02
    assert in_polytopes(last.polytopes(), states).all()
    assert support_by_scipy(last.polytopes(), direction) == pytest.approx(support, abs=0.02)
    point = cvxpy.Variable(3)
    assert cvxpy.Problem(cvxpy.Maximize(direction @ point), pr.to_cvxpy(last, point)).solve("HIGHS") == pytest.approx(
        support, abs=1e-3
    )
    assert pr.to_zonoopt(last).get_n() == 3
    pr.save(run, tmp_path / "run.json")
    assert pr.load(tmp_path / "run.json")[-1].support(direction) == pytest.approx(support)
    assert pr.plot(run, Figure().add_subplot(), dims=(0, 2)).dataLim.contains(*states[1, ::2])


def test_each_piece_travels_once():
    class Counting(ThreadPoolExecutor):
        calls = 0

        def submit(self, *arguments, **options):
            self.calls += 1
            return super().submit(*arguments, **options)

    with Counting(1) as pool:
        shared = pr.reach(swing, START, 40, executor=pool)
    assert 0 < pool.calls < 20
    assert np.array_equal(shared.bounding_boxes(), pr.reach(swing, START, 40).bounding_boxes())


@pytest.mark.parametrize(
    ("f", "cause"),
    [
        (lambda x: [x[0] * x[1] + 2, x[1] * x[2] + 2, x[2] * x[0] + 2], "blows up"),
        (lambda x: [np.sqrt(x[0]) - 0.3 - x[2] / 9, x[0] * x[1], x[2] - x[1] / 9], "sqrt"),
    ],
)
def test_a_run_that_cannot_go_on_keeps_its_steps(f, cause):
    with pytest.raises(pr.ReachError, match=cause) as caught:
        pr.reach(f, START, 40)
    assert 3 <= len(caught.value.run) < 14
    assert_holds_simulations(caught.value.run[:3], f, START, count=20)
