"""`approximate` on functions that jump, against their values in fractions or in floats."""

import itertools
import json
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from scipy.interpolate import interp1d
from scipy.optimize import milp

import pwa_reach as pr
from benchmarks.switching import thermostat
from pwa_reach.solvers.branching import BranchAndBound


def gears(v):
    if v < 10:
        return 0.1 * v**2
    return np.sqrt(v) if v < 20 else np.log(v - 19)


def island(x):
    return np.sin(x[0]) if x[0] ** 2 + x[1] ** 2 < 1 else 2 + x[1]


def friction(x):
    return np.array([x[0] + 0.1 * x[1], x[1] - 0.1 * np.sign(x[1]) - 0.1 * np.sin(x[0])])


SQUARE = [(-2, 2)] * 2
MODELS = {
    "thermostat": (thermostat, [(15, 25)]),
    "gears": (gears, [(0, 30)]),
    "sign": (np.sign, [(-1, 1)]),
    "stairs": (lambda x: np.floor(x) + np.ceil(x / 2) * np.sin(x) + np.round(x), [(-2, 2)]),
    "wrapped": (lambda x: x % (2 * np.pi), [(-10, 10)]),
    "curved border": (lambda x: x if np.sin(x) > 0.5 else -1.0, [(0, 10)]),
    "guarded arm": (lambda x: x * np.log(x) if x > 0 else 1.0, [(-1, 1)]),
    "island": (island, SQUARE),
    "friction": (friction, SQUARE),
    "slanted": (lambda x: np.heaviside(x[0] + x[1], 0.5) * x[0], SQUARE),
}


def samples(f, box, count=1500):
    """A third of them lie on a grid, and so on the jumps."""
    points = np.random.default_rng(0).uniform(*np.transpose(box), (count, len(box)))
    points[::3] = np.round(2 * points[::3]) / 2
    return points, np.reshape([f(x if len(box) > 1 else x[0]) for x in points], (count, -1))


def fitted(name, **goal):
    f, box = MODELS[name]
    return pr.approximate(f, box if len(box) > 1 else box[0], **goal), *samples(f, box)


@pytest.mark.parametrize("name", MODELS)
def test_every_bound_and_set_holds_the_function(name):
    approx, x, y = fitted(name, tol=0.02)
    lower, upper = (np.reshape(side, y.shape) for side in approx.bounds(x))
    errors = np.abs(approx(x).reshape(y.shape) - y)
    assert ((lower <= y) & (y <= upper)).all()
    assert (errors <= approx.error_bound).all()
    assert (errors <= approx.error_bound_off_jumps).mean() > 0.98
    assert np.max(approx.error_bound_off_jumps) <= 0.02
    for thickness in ("local", "uniform"):
        assert approx.graph(thickness).contains(np.c_[x, y]).all()
    assert approx.graph().project(range(approx.graph().dim)).contains(np.c_[x, y][:200]).all()  # by its cells
    assert approx.graph("none").contains(np.c_[x, approx(x)]).all()


def test_a_graph_has_both_sides_of_a_jump_and_nothing_between():
    approx = pr.approximate(thermostat, (15, 25), tol=0.01)
    assert approx.graph().contains([[20, 18], [20, 19.5], [20, 21]]).tolist() == [True, False, True]
    assert approx([np.nextafter(20, 0), 20]) == pytest.approx([21, 18])
    assert approx.error_bound < 1e-12
    assert approx.graph().image((19.9, 20.1)).contains([[18.05], [19.5], [20.95]]).tolist() == [True, False, True]
    assert approx.graph().preimage((19, 20)).contains([[18], [20], [22]]).tolist() == [True, False, True]


def test_a_jump_inside_a_composition_is_in_the_bound_but_not_in_the_set():
    approx = pr.approximate(lambda x: 5.0 if np.exp(x) > 2 else 0.0, (0, 2), tol=0.01)
    near = np.log(2) + np.linspace(-0.02, 0.02, 2001)
    assert np.abs(approx(near) - 5 * (np.exp(near) > 2)).max() == 5
    assert 5 <= approx.error_bound < 5.1
    assert approx.graph().contains(np.c_[near, 5 * (np.exp(near) > 2)]).all()
    assert not approx.graph().contains(np.c_[near, 2.5 + 0 * near]).any()
    assert "may take the other side" in repr(approx)


def test_the_bound_covers_the_whole_strip_in_which_the_side_is_in_doubt():
    """The arms agree on the border, so only the strip's width makes a gap."""
    f = lambda x: 50 * (np.exp(x) - 2) * np.floor(np.exp(x) / 2)  # noqa: E731
    approx, x = pr.approximate(f, (0, 1), tol=1.5), np.linspace(0, 1, 20001)
    for case in approx.cases:
        rows = case.sections(x[:, None])[0]
        level = case is approx.cases[1]
        assert np.abs(level * 50 * (np.exp(x[rows]) - 2) - f(x[rows])).max() <= approx.jump[0]


def test_a_bearing_has_both_ends_of_its_cut():
    graph = pr.approximate(lambda x: np.arctan2(x[1], x[0]), [(-3, -2), (-0.5, 0.5)], tol=0.1).graph()
    assert graph.contains([[-2.5, 0, np.pi], [-2.5, 0, 0], [-2.5, 0, -np.pi]]).tolist() == [True, False, True]


@pytest.mark.parametrize("seed", range(12))
def test_random_branches_hold_their_exact_values(seed):
    weights = np.random.default_rng(seed).integers(-2, 3, (5, 4)).tolist()

    def f(x):
        a, b, c, d, e = (w[0] + w[1] * x[0] + w[2] * x[1] + w[3] * x[0] * x[1] * (seed % 2) for w in weights)
        return (c if b >= 0 else d * x[0]) if [a > 0, abs(a) <= 1, a % 4 < 2][seed % 3] else max(e, x[1])

    approx = pr.approximate(f, [(-1, 1)] * 2, tol=0.2)
    grid = [[Fraction(k, 16) for k in point] for point in itertools.product(range(-16, 17), repeat=2)]
    x, y = np.array(grid, dtype=float), np.array([float(f(point)) for point in grid])  # these fractions are floats
    assert approx.graph().contains(np.c_[x, y]).all()
    assert np.abs(approx(x) - y).max() <= approx.error_bound


@pytest.mark.parametrize("name", ["gears", "curved border", "friction"])
def test_the_mixed_integer_form_is_the_same_set(name):
    approx, x, y = fitted(name, tol=0.1)
    graph = approx.graph()
    assert BranchAndBound(graph.representation.form).contains(np.c_[x, y][:12]).all()
    problem = pr.to_milp(graph)
    for direction in np.random.default_rng(0).normal(size=(4, graph.dim)):
        best = milp(-np.pad(direction, (0, len(problem["integrality"]) - graph.dim)), **problem)
        assert -best.fun == pytest.approx(graph.support(direction), rel=1e-3, abs=1e-4)


def test_a_long_table_of_steps_has_exact_borders():
    x = np.arange(60.0)
    table = interp1d(x, np.sin(x), "previous")
    approx, points = pr.approximate(table, (0, 59), tol=0.01), np.arange(0, 59.5, 0.5)
    assert approx.error_bound < 1e-12
    assert approx(points) == pytest.approx(table(points))


def test_text_and_sympy_switch_too():
    t = sympy.Symbol("t")
    for f in ("0.9*t + where(t < 20, 3, 0)", 0.9 * t + sympy.Piecewise((3, t < 20), (0, True))):
        assert pr.approximate(f, {"t": (15, 25)}, tol=0.01)([19, 20]) == pytest.approx([20.1, 18])


def test_every_goal_holds_for_the_cases():
    assert 50 <= fitted("gears", breakpoints=60)[0].n_breakpoints <= 60
    assert fitted("gears", node_tol=0.01, method="bisection")[0].error_bound <= 0.011
    approx, x, y = fitted("gears", tol=1e-3, rtol=0.01, through=[5, 20])
    assert (np.abs(approx(x) - y[:, 0]) <= 1e-3 + 0.01 * y[:, 0]).all()
    assert approx([5, 20]).tolist() == [2.5, 0]
    approx, near = fitted("curved border", tol=0.1, side="above")[0], np.linspace(0, 10, 20001)
    assert (approx(near) >= np.where(np.sin(near) > 0.5, near, -1)).all()


@pytest.mark.parametrize("side", [None, "above", "below"])
@pytest.mark.parametrize(("base", "jump"), [(1e6, 1e-4), (0.0, 2.0)])
def test_a_point_of_through_beside_a_jump_takes_its_true_side(base, jump, side):
    points = np.log(2) + np.array([-1e-4, -1e-12, 1e-12, 1e-4])
    approx = pr.approximate(lambda x: base + jump * (np.exp(x) > 2), (0, 2), tol=0.1, through=points, side=side)
    true = [base + jump * (mpmath.exp(x) > 2) for x in points]
    assert np.abs(approx(points) - true).max() <= 2 * np.spacing(base + jump)


def test_a_one_sided_fit_goes_through_a_point_in_the_strip_of_doubt():
    assert pr.approximate(lambda x: np.sign(np.exp(x) - 1.0001), (-1, 1), tol=0.1, through=0, side="above")(0) == -1


@pytest.mark.parametrize(
    ("f", "box", "goal", "words"),
    [
        (np.floor, (0, 1e6), {"tol": 0.1}, "limit of 512 cases"),
        (lambda x: np.sign(x).sum(), [(-1, 1)] * 8, {"tol": 0.1}, "limit of 512 cases"),
        (lambda x: 1 / x if x > 0 else 0.0, (-1, 1), {"tol": 0.1}, "in the case x > 0"),
        (lambda x: x if x > 0 else np.nan, (-1, 1), {"tol": 0.1}, "no value where x <= 0"),
        (gears, (0, 30), {"breakpoints": 3}, "Use about"),
        (gears, (0, 30), {"node_tol": {"w2": 0.1}}, "as one number"),
        (lambda x: 1e6 + 1e-4 * (np.exp(x) > 2), (0, 2), {"tol": 0.1, "through": np.log(2)}, "near a jump"),
        (lambda x: np.copysign(1.0, x), (-1, 1), {"tol": 0.1, "through": 0}, "near a jump"),
    ],
)
def test_what_cannot_be_fitted_is_refused(f, box, goal, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.approximate(f, box, **goal)


def test_a_flow_under_a_jumping_controller_is_refused():
    with pytest.raises(pr.PwaError, match="controller"):
        pr.approximate(pr.flow(lambda x, u: u - x, 0.1, controller=lambda x: 1.0 * (x < 0)), (-1, 1), tol=0.1)


@pytest.mark.parametrize("name", ["sign", "island", "friction"])
def test_files_keep_the_cases(name, tmp_path):
    approx, x, y = fitted(name, tol=0.05)
    path, others = tmp_path / "saved.json", np.c_[x, y + np.random.default_rng(0).normal(0, 0.05, y.shape)]
    pr.save(approx, path)
    copy = pr.load(path)
    assert json.loads(path.read_text())["format"] == 2
    assert np.array_equal(copy(x), approx(x))
    assert np.array_equal(copy.bounds(x), approx.bounds(x))
    assert repr(copy) == repr(approx)
    pr.save(approx.graph(), path)
    assert json.loads(path.read_text())["format"] == 2
    assert np.array_equal(pr.load(path).contains(others), approx.graph().contains(others))


def test_a_picture_draws_no_line_across_a_jump():
    from matplotlib.figure import Figure

    ax = pr.plot(fitted("curved border", tol=0.02)[0], Figure().subplots())
    assert len(ax.lines) == 5
    assert all(np.allclose(line.get_ydata(), -1) or np.allclose(*line.get_data()) for line in ax.lines)
