"""What each release was asked to save.

``python -m tests.released.recording COMMIT``, where ``pwa_reach`` is that of ``git archive COMMIT``, writes the folder
of that name. Those folders are a record: never write them again with later code.
"""

import json
import sys
from pathlib import Path

import numpy as np

import pwa_reach as pr
from tests.released.answers import answers, later_answers

FOLDER = Path(__file__).parent
INNER, OUTER = np.sin(np.arange(64.0)).reshape(32, 2), np.cos(np.arange(32.0)) / 16  # enough weights to be one layer


def first_results():
    curve = pr.approximate("sin(1/x)^2", {"x": (1, 3)}, tol=0.05, method="bisection")
    surface = pr.approximate("[x*y, abs(x) + y]", {"x": (-1, 1), "y": (0, 1)}, tol=0.2)
    wave = pr.unary_function(np.sin, lipschitz=1, second_derivative_bound=1, name="wave")
    triangle = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    results = {
        "approximation_curve": curve,
        "approximation_surface": surface,
        "approximation_declared": pr.approximate(lambda x: wave(x), (0, 2), tol=0.1),
        **{f"graph_{thickness}": curve.graph(thickness) for thickness in ("local", "uniform", "none")},
        "image": curve.graph().image((1.5, 2)),
        "preimage": curve.graph().preimage((0.2, 0.4)),
        "projection": surface.graph().project([0, 2]),
        "intersection": triangle.intersect([(0.25, np.inf), (0, 0.5)]),
        "box": [(0, 1), (-2, 3)],
        "polytope": triangle,
        "half_space": pr.Polytope([[1, 2]], [1]),
        "cells": pr.reach(lambda x: [x[1], np.sin(x[0])], [(0, 2), (0, 1)], 1, cells=4)[-1],
        "mixed_integer": pr.to_zonoopt(pr.approximate("x^2", {"x": (0, 2)}, breakpoints=4)),
        "run_plain": pr.reach(lambda x: np.sqrt(x) + np.clip(x, 1, 1.5), (0.5, 2), 2, cells=2),
        "run_declared": pr.reach(lambda x: wave(x), (0, 1), 1, cells=2),
    }
    for dim in (1, 2, 3):
        driven = {"inputs": [[(0, 0.1)], [(0, 0.2)]], "known_inputs": [[0.5], [1]], "disturbance": [(0, 0.01)] * dim}
        results[f"run_{dim}d"] = pr.reach(
            lambda x, u: 0.5 * x * x[0] + 0.3 * np.sin(x[::-1]) + u[0], [(0, 0.5)] * dim, 2, cells=2, **driven
        )
    return results


def network(x):
    return OUTER @ np.tanh(INNER @ x + 0.1)


def pendulum(x, u):
    return [x[1], u[0] - np.sin(x[0])]


def systems():
    """By name: a step that only format 2 holds, and the other arguments of its `reach`."""
    from scipy.interpolate import CubicSpline, interp1d

    cycle = CubicSpline([0, 1, 2, 3], [0, 1, 0.5, 0], bc_type="periodic")
    cycle, table = pr.as_function(cycle), pr.as_function(interp1d([0, 4, 9], [0, 1, 3]))
    line, plane = {"x0": (1, 1.5), "steps": 2}, {"x0": [(0.4, 0.6), (0.5, 0.6)], "steps": 2}
    gusts = {"inputs": [(-0.1, 0.1)]}
    return {
        "map_threshold": (lambda x: 0.9 * x + np.where(x < 1.2, 0.3, 0.5) + np.sign(x - 1.3) / 10, line),
        "map_rounding": (lambda x: x + np.floor(2 * x) / 4 + np.round(x) / 8, line),
        "map_guarded": (lambda x: np.sqrt(x - 1.2) + 2 if x > 1.2 else np.sqrt(x - 9) if x > 9 else x, line),
        "map_splines": (lambda x: x + cycle(x + 2) + table(x), line),
        "map_network": (lambda x: [x[0] + 0.2 * x[1], x[1] + network(x)], plane),
        "map_round_sets": (
            lambda x, u: [x[0] + 0.2 * x[1] + u[0] + 1, x[1] + u[1]],
            {"x0": pr.Polytope.from_vertices([[0, 0], [1, 0], [0, 1]]), "steps": 1, "inputs": pr.Ball([0, 0], 0.1)},
        ),
        "flow_named": (
            pr.flow(lambda p, v: [v, -np.sin(p)], 0.1),
            {"x0": {"p": (0.4, 0.6), "v": (0.5, 0.6)}, "steps": 2},
        ),
        "flow_inputs": (pr.flow(pendulum, 0.1), {**plane, **gusts}),
        "flow_held": (
            pr.flow(pendulum, 0.1, hold=True),
            {**plane, **gusts, "known_inputs": [[1], [2]], "disturbance": [(0, 0.01)] * 2},
        ),
        "flow_controller": (pr.flow(pendulum, 0.1, controller=lambda x: np.clip(-x[0], -0.5, 0.5)), {**plane, **gusts}),
        "flow_relay": (pr.flow(pendulum, 0.1, controller=lambda x: np.where(x[0] > 0.5, 1.0, 0.0)), plane),
        "flow_network": (pr.flow(pendulum, 0.1, controller=network), plane),
    }


def second_results():
    import sympy

    t = sympy.Symbol("t")
    step = pr.approximate(lambda x: x**2 + (1 if x < 1 else 0), (0, 2), tol=0.1)
    disc = pr.approximate("[where(x^2 + y > 1, x, -y), x + y]", {"x": (0, 1), "y": (0, 1)}, tol=0.2)
    wave = pr.unary_function(np.sin, lipschitz=1, second_derivative_bound=1, name="wave")
    ball, wedge = pr.Ball([1, 0], [2, 0.5]), pr.Polytope([[1, 1, 0], [-1, 1, 1], [0, 0, -1]], [1, 0, 0])
    estimator = pr.Estimator(lambda x: x[::-1] / 2, lambda x: x[0] + x[1], [(0, 1)] * 3, measurement_noise=(0, 0.2))
    estimates = [estimator.update(1), estimator.predict(), estimator.update(0.6)]
    results = {
        "approximation_demands": pr.approximate("exp(x)", {"x": (0, 3)}, tol=0.1, rtol=0.1, side="above", through=0),
        "approximation_relative": pr.approximate("[exp(-x), x^2 + 1]", {"x": (0, 9)}, rtol=0.2, side=["below", None]),
        "approximation_cases": step,
        "approximation_borders": disc,
        "approximation_network": pr.approximate(
            lambda x: OUTER[:4] @ np.maximum(INNER[:4] @ x + 0.1, 0), [(-1, 1)] * 2, tol=1e-9
        ),
        "approximation_flow": pr.approximate(pr.flow(lambda x: -(x**3), 0.1), (0, 1), tol=0.05),
        "graph_demands": pr.approximate(np.exp, (0, 2), rtol=0.1, side="above").graph(),
        **{f"case_graph_{thickness}": step.graph(thickness) for thickness in ("local", "uniform", "none")},
        "case_graph_borders": disc.graph(),
        "case_image": step.graph().image((0.5, 1.5)),
        "case_preimage": step.graph().preimage((1.2, 1.5)),
        "named_box": pr.reach(lambda x: x, {"p": (0, 1), "v": (-2, 3)}, 1, cells=1)[0],
        "open_box": pr.Box([0, -np.inf], [np.inf, 1]),
        "ball": ball,
        "tilted_ball": pr.Ball([0, 0, 1], np.array([[1, 0.5, 0], [0, 1, 0], [0.2, 0, 2]])),
        "hull": pr.Polytope.from_vertices([[0, 0], [1, 0.1], [0.3, 1], [0.4, 0.4]]),
        "flat_hull": pr.Polytope.from_vertices([[0, 0, 0], [1, 1, 0], [0, 1, 1]]),
        "union": ball.intersect([pr.Ball([2, 0], 0.6), pr.Box([-1, 0], [0, 1])]),
        "open_projection": wedge.project([0, 1]),
        "open_union": pr.Box(-np.inf, [np.inf] * 2).intersect([pr.Polytope([[1, 1]], [-1]), pr.Box([1, 0], np.inf)]),
        "estimate": estimates[-1],
        "run_estimates": estimates,
        "run_undefined": pr.reach(sympy.Piecewise((t / 2, t < 1), (t, t < 5)), {t: (0, 2)}, 1, cells=2),
        "run_declared_flow": pr.reach(pr.flow(lambda x: -wave(x), 0.01), (0.5, 1), 1, cells=1),
    }
    return results | {name: pr.reach(f, **others, cells=2) for name, (f, others) in systems().items()}


RELEASES = {"80c6efe": (first_results, answers), "f2a5217": (second_results, later_answers)}

if __name__ == "__main__":
    (results, ask), folder, lines = RELEASES[sys.argv[1]], FOLDER / sys.argv[1], []
    (folder / "files").mkdir(parents=True)
    for name, result in results().items():
        path = folder / "files" / f"{name}.json"
        pr.save(result, path)
        lines.append(f' "{name}": {json.dumps(ask(pr.load(path)), allow_nan=False)}')
    (folder / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
