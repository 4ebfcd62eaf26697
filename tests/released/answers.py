"""The queries put to a loaded file.

``python answers.py``, with release 0.1.0 (80c6efe) first on the path, writes ``files/`` and ``answers.json``.
"""

import json
from pathlib import Path

import numpy as np

import pwa_reach as pr

FOLDER = Path(__file__).parent


def answers(loaded):
    """By query: a list of numbers, or text."""
    if isinstance(loaded, pr.Approximation):
        points = np.linspace(*np.transpose(loaded.domain), 4)
        numbers = {"values": loaded(points), "bounds": loaded.bounds(points), "error": loaded.error_bound}
        return {"table": repr(loaded), **_flat(numbers), **answers(loaded.graph())}
    if isinstance(loaded, pr.Run):
        lower, upper = loaded.bounding_boxes()
        # Only a file that kept its system can give a witness.
        beyond = [(0.3 * lower[-1, 0] + 0.7 * upper[-1, 0], np.inf)] + [(-np.inf, np.inf)] * (loaded.dim - 1)
        verdict = loaded.check_safety(beyond).status
        return {"verdict": verdict, **_flat({"boxes": (lower, upper)}), **answers(loaded[-1])}
    random = np.random.RandomState(0)  # its stream never changes
    if isinstance(loaded, pr.Polytope) and len(loaded.h) == 1:  # the release had no box for a half-space
        return _flat({"contains": loaded.contains(random.normal(size=(12, loaded.dim)))})
    lower, upper = np.array(loaded.bounding_box())
    numbers = {
        "box": (lower, upper),
        "contains": loaded.contains(lower + (upper - lower) * random.uniform(-0.1, 1.1, (12, loaded.dim))),
        "supports": loaded.support(random.normal(size=(3, loaded.dim))),
        "empty": loaded.is_empty(),
    }
    return {"assumptions": " ".join(loaded.assumptions), **_flat(numbers)}


def _flat(numbers):
    return {query: np.array(values, dtype=float).ravel().tolist() for query, values in numbers.items()}


def _results():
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


if __name__ == "__main__":
    lines = []
    for name, result in _results().items():
        path = FOLDER / "files" / f"{name}.json"
        pr.save(result, path)
        lines.append(f' "{name}": {json.dumps(answers(pr.load(path)), allow_nan=False)}')
    (FOLDER / "answers.json").write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
