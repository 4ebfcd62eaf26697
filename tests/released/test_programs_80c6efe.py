"""Programs written against release 0.1.0 (80c6efe). They use only public names, and must pass on both."""

import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pwa_reach as pr

NAMES = """Approximation Decomposition DomainError Estimator GraphSet InconsistentReadingError InputError LimitError
Polytope PwaError ReachError Run Set TraceError Verdict approximate backward_reach decompose load plot reach save
staircase to_cvxpy to_pypolycontain to_zonoopt unary_function"""
TRIANGLE = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
near = pytest.approx


def assert_box(S, lower, upper, slack=1e-6):
    """The set's box holds the true one, and is close to it."""
    below, above = S.bounding_box()
    gaps = np.concatenate([lower - np.asarray(below), np.asarray(above) - upper])
    assert gaps.min() >= -1e-12
    assert gaps.max() <= slack


@pytest.fixture(scope="module")
def parabola():
    return pr.approximate(lambda x: x**2, (0, 2), breakpoints=5, method="uniform")


def test_the_names():
    assert set(NAMES.split()) <= set(pr.__all__)
    assert isinstance(pr.__version__, str)


def test_decompose_and_staircase():
    nodes = pr.decompose(f="sin(1/x)^2", domain={"x": (1, 3)})
    assert isinstance(nodes, pr.Decomposition)
    assert np.ravel(nodes.range) == near([np.sin(1 / 3) ** 2, np.sin(1) ** 2])
    node = nodes["w2"]
    assert (node.name, node.kind, node.formula, len(nodes)) == ("w2", "unary", "1/w1", 4)
    assert (node.domain, node.range, node(2.0)) == (near((1, 3)), near((1 / 3, 1)), 0.5)
    assert list(node.derivative_bounds) == near([1, 2, 6], rel=1e-3)
    assert "sin(w2)" in repr(nodes)
    assert list(pr.staircase(node=node, tolerances=[0.1, 0.01])) == [3, 6]
    assert list(pr.staircase(node, [0.1, 0.01], method="algebraic")) == [6, 11]


def test_the_members_of_an_approximation(parabola):
    assert isinstance(parabola, pr.Approximation)
    assert (parabola.method, parabola.domain, parabola.assumptions) == ("uniform", [(0, 2)], ())
    assert (parabola.n_breakpoints, parabola.input_names) == (5, ("x",))
    assert [parabola.error_bound, parabola.slope_bound, parabola.derivative_bound] == near([1 / 16] * 3, rel=0.01)
    assert (parabola(0.25), parabola([1, 2]).tolist()) == (near(0.125), near([1, 4]))
    assert tuple(parabola.bounds(0.25)) == near((1 / 16, 1 / 8), abs=1e-3)
    (node,) = parabola.nodes.values()
    assert (node.formula, node.n_breakpoints, node.sensitivity) == ("w1^2", 5, near(1))
    assert (node.breakpoints, node.values) == (near([0, 0.5, 1, 1.5, 2]), near([0, 0.25, 1, 2.25, 4]))
    assert [node.error, node.slope_bound, node.derivative_bound] == near([1 / 16] * 3, rel=0.01)
    assert pickle.loads(pickle.dumps(parabola))(0.25) == parabola(0.25)


@pytest.mark.parametrize(
    ("goal", "most"),
    [
        ({"tol": 0.01}, 8),
        ({"breakpoints": 8}, 8),
        ({"node_tol": {"w2": 0.01}}, 8),
        ({"node_tol": 0.01, "method": "bisection", "breakpoint_tol": 1e-6}, 10),
        ({"node_tol": 0.01, "method": "algebraic", "d3": 1.0}, 12),
        ({"tol": 0.01, "method": "uniform"}, 13),
    ],
)
def test_each_goal_and_method(goal, most):
    fit, x = pr.approximate(f=np.sin, domain=(0, 3), **goal), np.linspace(0, 3, 301)
    assert np.abs(fit(x) - np.sin(x)).max() <= fit.error_bound <= 0.0101
    assert fit.n_breakpoints <= most
    assert (fit.derivative_bound is None) == ("method" not in goal)


def test_several_outputs_and_sympy():
    import sympy

    fit = pr.approximate("[x*y, x + y]", {"x": (0, 1), "y": (0, 1)}, tol=[0.05, 0.01])
    assert fit([0.5, 0.5]) == near([0.25, 1], abs=0.05)
    assert (fit.error_bound <= [0.05, 0.01]).all()
    assert pr.approximate(sympy.exp(sympy.Symbol("x")), {"x": (0, 1)}, tol=0.01)(1.0) == near(np.e, abs=0.01)


@pytest.mark.parametrize("slope", ["lipschitz", "derivative_bound"])
def test_a_declared_function(slope):
    stated = {slope: 1, "second_derivative_bound": 1, "domain": (-5, 5), "value_error": 1e-9, "name": "wave"}
    wave = pr.unary_function(function=np.sin, **stated)
    fit = pr.approximate(lambda x: wave(x), (0, 1), tol=0.01)
    assert fit(0.5) == near(np.sin(0.5), abs=0.01)
    assert "wave" in fit.assumptions[0]
    assert fit.graph().assumptions == pr.reach(lambda x: wave(x), (0, 1), 1).assumptions == fit.assumptions


def test_a_graph_set(parabola):
    graph = parabola.graph()
    assert isinstance(graph, pr.GraphSet)
    assert (graph.dim, graph.n_inputs, graph.n_outputs, graph.thickness) == (2, 1, 1, "local")
    assert graph.contains(points=[[1, 1], [1, 2]]).tolist() == [True, False]
    areas = [parabola.graph(thickness=kind).area() for kind in ("local", "uniform", "none")]
    assert areas == near([1 / 8, 1 / 4, 0], abs=2e-3)
    assert_box(graph.image(X=(1, 2)), [1], [4], 0.07)
    assert_box(graph.preimage(Y=(1, 2.25)), [1], [1.5], 0.03)
    assert len(graph.polytopes()) == 4


def test_a_polytope():
    assert isinstance(TRIANGLE, pr.Set)
    assert (TRIANGLE.dim, TRIANGLE.assumptions, TRIANGLE.H.shape, TRIANGLE.h.tolist()) == (2, (), (3, 2), [0, 0, 1])
    assert sorted(TRIANGLE.vertices().round(6).tolist()) == [[0, 0], [0, 1], [1, 0]]
    assert (TRIANGLE.support(d=[1, 2]), TRIANGLE.area(), TRIANGLE.is_empty()) == (near(2), near(0.5), False)
    assert TRIANGLE.contains([0.2, 0.2]) is True
    assert_box(TRIANGLE.intersect(other=[(0.5, np.inf), (-np.inf, np.inf)]).project(dims=[1]), [0], [0.5])
    assert TRIANGLE.intersect(TRIANGLE.bounding_box()).area() == near(0.5)
    assert TRIANGLE.intersect([TRIANGLE, pr.Polytope(H=[[1, 0]], h=[0.5]).intersect(TRIANGLE)]).area() == near(0.5)
    nothing = TRIANGLE.intersect([(2, 3), (2, 3)])
    assert (nothing.is_empty(), nothing.support([1, 0])) == (True, -np.inf)
    assert np.array(nothing.bounding_box()).tolist() == [[np.inf] * 2, [-np.inf] * 2]


@pytest.mark.parametrize("inputs", [(0, 1), [[(0, 1)], [(0, 1)]], lambda step: [(0, 1)]])
@pytest.mark.parametrize("known", [[[1], [2]], lambda step: [step + 1]])
def test_reach_with_every_keyword(inputs, known):
    with ThreadPoolExecutor(1) as pool:
        driven = {"inputs": inputs, "known_inputs": known, "disturbance": (-0.1, 0.1)}
        run = pr.reach(f=lambda x, u: x / 2 + u, x0=(0, 4), steps=2, **driven, cells=4, executor=pool, progress=False)
    assert isinstance(run, pr.Run)
    assert (len(run), run.dim, run.assumptions) == (3, 1, ())
    assert np.array(run.bounding_boxes())[..., 0] == near(np.array([[0, 0.9, 2.35], [4, 4.1, 5.15]]))


@pytest.mark.parametrize("dim", [2, 3])
def test_reach_is_sound_and_close(dim):
    def step(x):
        return 0.8 * x + 0.2 * np.sin(np.roll(x, 1, axis=0))

    run = pr.reach(step, [(0, 0.5)] * dim, 2, cells=8)
    assert run[-1].contains(step(step(np.random.default_rng(0).uniform(0, 0.5, (dim, 50)))).T).all()
    assert_box(run[-1], np.zeros(dim), step(step(np.full(dim, 0.5))), 0.02)


def test_verdicts():
    run = pr.reach(lambda x, u: x + u, (0, 1), 2, inputs=(0, 1), disturbance=(0, 0.1))
    safe, violated = run.check_safety(unsafe=(4, np.inf)), run.check_safety((2.5, np.inf))
    assert isinstance(safe, pr.Verdict)
    assert (safe.status, bool(safe), violated.status, bool(violated)) == ("safe", True, "violated", False)
    assert (violated.step, violated.trajectory[-1, 0] >= 2.5) == (2, True)
    assert np.diff(violated.trajectory, axis=0) == near(violated.inputs + violated.disturbances)


def test_backward_reach():
    driven = {"inputs": (0, 1), "known_inputs": [[1]], "disturbance": (-0.1, 0.1), "cells": 8}
    starts = pr.backward_reach(f=lambda x, u: 2 * x + u, target=(4, 6), steps=1, domain=(-9, 9), **driven)
    assert_box(starts, [0.95], [2.55])


def test_an_estimator():
    noises = {"process_noise": (-0.1, 0.1), "measurement_noise": (-0.5, 0.5)}
    estimator = pr.Estimator(f=lambda x, u: x + u, h=lambda x: 2 * x, x0=(0, 4), **noises, cells=8)
    assert_box(estimator.update(y=2), [0.75], [1.25])
    assert_box(estimator.predict(u=1), [1.65], [2.35])
    assert_box(estimator.predict([(-1, 1)]), [0.55], [3.45])
    assert_box(estimator.update(None), [0.55], [3.45])
    with pytest.raises(pr.InconsistentReadingError):
        estimator.update(100)
    assert_box(estimator.set, [0.55], [3.45])


def test_the_errors():

    for error, call in [
        (pr.InputError, lambda: pr.approximate(np.sin, (1, 0), tol=0.1)),
        (pr.TraceError, lambda: pr.approximate(lambda x: math.gamma(x), (1, 2), tol=0.1)),
        (pr.DomainError, lambda: pr.approximate("1/x", {"x": (-1, 1)}, tol=0.1)),
        (pr.LimitError, lambda: pr.approximate(np.sin, (0, 1), breakpoints=10**9)),
    ]:
        with pytest.raises(error) as caught:
            call()
        assert isinstance(caught.value, pr.PwaError)
        assert isinstance(caught.value, TypeError if error is pr.TraceError else ValueError)
    with pytest.raises(pr.ReachError) as caught:
        pr.reach(lambda x: np.log(x), (1.5, 2), 5)
    assert (caught.value.step, len(caught.value.run), "log" in caught.value.cause) == (3, 3, True)


@pytest.mark.parametrize("encoding", ["incremental", "logarithmic"])
def test_to_cvxpy(parabola, encoding):
    import cvxpy

    z = cvxpy.Variable(2)
    constraints = pr.to_cvxpy(S=parabola.graph("none"), z=z, encoding=encoding)
    assert cvxpy.Problem(cvxpy.Maximize(z[1]), [*constraints, z[0] == 0.25]).solve("HIGHS") == near(0.125, abs=1e-6)


def test_other_packages_sets_out_and_back():
    polytopes = [*pr.to_pypolycontain(S=TRIANGLE), *pr.to_pypolycontain(TRIANGLE, lifted=True)]
    for foreign in (pr.to_zonoopt(S=TRIANGLE), *polytopes):
        assert TRIANGLE.intersect(foreign).area() == near(0.5)
        assert pr.reach(lambda x: x, foreign, 1)[0].support([1, 1]) == near(1)


def test_save_and_load(parabola, tmp_path):
    from scipy.io import loadmat

    for name in ("fit.json", "fit.csv", "fit.mat"):
        pr.save(obj=parabola, path=tmp_path / name)
    pr.save(parabola, tmp_path / "parts.mat", polytopes=True)
    assert pr.load(path=tmp_path / "fit.json").error_bound == parabola.error_bound
    assert (tmp_path / "fit.csv").read_text().splitlines()[2] == "w2,0.5,0.25,"
    assert {"Gc", "Gb", "c", "Ac", "Ab", "b"} <= set(loadmat(tmp_path / "fit.mat"))
    assert loadmat(tmp_path / "parts.mat")["A"].shape == (1, 4)


def test_plot(parabola):
    from matplotlib.figure import Figure

    first, second, third, fourth = Figure().subplots(1, 4)
    assert pr.plot(obj=parabola, ax=first, color="red", label="fit") is first
    assert (first.lines[0].get_color(), first.lines[0].get_label()) == ("red", "fit")
    assert first.lines[0].get_ydata() == near([0, 0.25, 1, 2.25, 4])
    assert pr.plot(parabola, [second], kind="nodes")[0].get_title() == "w2 = w1^2"
    assert pr.plot([TRIANGLE] * 2, third, kind="time", dims=[1]).get_ylabel() == "x[1]"
    pr.plot([TRIANGLE] * 2, fourth, kind="plane", trajectories=[[0, 0], [0.5, 0.25]])
    assert fourth.lines[-1].get_ydata()[:2] == near([0, 0.25])


def test_the_command(command):
    fit = "approximate x^2 --domain x=0:2 --method uniform"
    summary = json.loads(command(f"{fit} --breakpoints 5 -o a.json --output a.csv --json"))
    assert (summary["kind"], summary["inputs"], summary["domain"]) == ("approximation", ["x"], [[0, 2]])
    assert (summary["method"], summary["assumptions"], summary["files"]) == ("uniform", [], ["a.json", "a.csv"])
    assert [summary[f"{kind}_bound"] for kind in ("error", "slope", "derivative")] == near([1 / 16] * 3, rel=0.01)
    assert summary["n_breakpoints"] == summary["nodes"][0]["n_breakpoints"] == 5
    assert json.loads(command("show a.json --json --plot a.svg")) == {**summary, "files": ["a.svg"]}
    assert json.loads(command(f"{fit} --node-tol w2=0.07 --json"))["n_breakpoints"] == 5
    assert "Wrote b.png" in command(f"{fit} --tol 0.07 --thickness uniform --polytopes -o b.csv -o b.mat --plot b.png")
    assert Path("b.csv").read_text().startswith("polytope,H1,H2,h\n1,")
    assert Path("b.png").read_bytes().startswith(b"\x89PNG")
    nodes = json.loads(command("decompose x+y --domain x=0:2 --domain y=1:3 --json"))
    assert (nodes["kind"], np.ravel(nodes["range"])) == ("decomposition", near([1, 5]))
    assert command(f"{fit} --tol -1", code=2) == ""
    for name in ("", "approximate", "decompose", "show"):
        assert command(f"{name} --help") == command(f"{name} -h") != ""
    assert command("--version").strip() == f"pwa-reach {pr.__version__}"
