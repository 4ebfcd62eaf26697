"""The bridges to other tools, and cvxpy's two encodings on HiGHS."""

import inspect
import os
import subprocess
import sys
import tempfile
from functools import partial

import cvxpy as cp
import numpy as np
import pyomo.environ as pyomo
from scipy.optimize import milp

import pwa_reach as pr
from benchmarks.models import FIELD, signal
from benchmarks.timing import timed
from pwa_reach.bridges.cvxpy_constraints import ENCODINGS
from pwa_reach.storage.matlab import matlab_bytes

BREAKPOINTS = 163
SOLVE_SECONDS = 20

IMPORT = """
import sys, time
start = time.perf_counter()
import pwa_reach
print(time.perf_counter() - start, *{"cvxpy", "matplotlib", "pypolycontain", "zonoopt"} & set(sys.modules))
"""


def bridge_rows(approx):
    """Each bridge gets a new graph set, so nothing is cached. Its first call pays for importing the package."""
    bridges = {
        "cvxpy": (lambda S: pr.to_cvxpy(S, cp.Variable(3)), 1),
        "ZonoOpt": (pr.to_zonoopt, 1),
        "MATLAB, hybrid zonotope": (lambda S: matlab_bytes(S, False), 1),
        "MATLAB, polytopes": (lambda S: matlab_bytes(S, True), 5),
        "pypolycontain": (pr.to_pypolycontain, 5),
    }
    rows, results = [], {}
    for name, (bridge, limit) in bridges.items():
        results[name], seconds = timed(lambda bridge=bridge: bridge(approx.graph()))
        rows.append((f"Tower graph to {name}", f"under {limit} s", f"{seconds:.3f} s", seconds < limit))
    variables = cp.Problem(cp.Minimize(0), results["cvxpy"]).variables()
    counts = {
        "cvxpy": sum(variable.size for variable in variables if variable.attributes["boolean"]),
        "ZonoOpt": results["ZonoOpt"].get_nGb(),
    }
    for name, count in counts.items():
        rows.append((f"Tower graph's binaries in {name}", f"at most {BREAKPOINTS}", str(count), count <= BREAKPOINTS))
    return rows


def optimiser_rows(approx):
    """Each builds from a new graph set, and HiGHS then finds the highest signal."""
    z, model = cp.Variable(3), pyomo.ConcreteModel()
    model.z = pyomo.Var(range(3))
    constraints, reference = timed(lambda: pr.to_cvxpy(approx.graph(), z), 5)
    model.inside, pyomo_seconds = timed(lambda: pr.to_pyomo(approx.graph(), model.z), 5)
    arrays, milp_seconds = timed(lambda: pr.to_milp(approx.graph()), 5)
    model.signal = pyomo.Objective(expr=model.z[2], sense=pyomo.maximize)
    pyomo.SolverFactory("appsi_highs").solve(model)
    highest = cp.Problem(cp.Maximize(z[2]), constraints).solve(solver="HIGHS")
    by_milp = -milp(-1.0 * (np.arange(len(arrays["integrality"])) == 2), **arrays).fun
    for name, seconds, optimum in (("to_pyomo", pyomo_seconds, model.z[2].value), ("to_milp", milp_seconds, by_milp)):
        yield (
            f"Tower graph by `{name}`: time over `to_cvxpy`'s, and highest signal",
            "under 10, the same optimum",
            f"{seconds / reference:.1f}; {optimum:.5f} against {highest:.5f}",
            seconds < 10 * reference and abs(optimum - highest) < 2e-4 * highest,
        )


def import_rows():
    """With compiled bytecode, as after an install: a first run writes it to a temporary folder."""
    with tempfile.TemporaryDirectory() as cache:
        settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        command = [sys.executable, "-c", IMPORT]
        runs = [subprocess.run(command, env=settings, capture_output=True, text=True, check=True) for _ in range(6)][1:]
    seconds = float(np.median([float(run.stdout.splitlines()[-1].split()[0]) for run in runs]))
    extra = sorted({word for run in runs for word in run.stdout.split()[1:] + run.stderr.split()})
    return [
        ("`import pwa_reach` in a new process", "under 0.4 s", f"{seconds:.2f} s", seconds < 0.4),
        (
            "What that import prints, or loads of the bridges' packages",
            "nothing",
            " ".join(extra) or "nothing",
            not extra,
        ),
    ]


def tower_extremes(approx, encoding):
    z = cp.Variable(3)
    constraints = pr.to_cvxpy(approx, z, encoding=encoding)
    directions = np.array([(0, 0, 1), (0, 0, -1), (0.02, -0.03, 1), (-0.1, -0.05, 1)])
    return [cp.Problem(cp.Maximize(d @ z), constraints) for d in directions]


def tower_readings(approx, encoding):
    """The furthest position, in some direction, that fits a reading."""
    x = cp.Variable(2)
    readings = [((1, 0), 0.42), ((0.3, 1), 0.8), ((-1, -1), 0.6)]
    return [
        cp.Problem(cp.Maximize(np.array(d) @ x), pr.to_cvxpy(approx, [x, y], encoding=encoding)) for d, y in readings
    ]


def pendulum_plans(encoding, tol, horizon):
    sine = pr.approximate(np.sin, (-2 * np.pi, 2 * np.pi), tol=tol).graph("none")
    angle, speed = cp.Variable(horizon + 1), cp.Variable(horizon + 1)
    gravity, torque = cp.Variable(horizon), cp.Variable(horizon, bounds=[-6, 6])
    constraints = [angle[1:] == angle[:-1] + 0.2 * speed[:-1], speed[1:] == speed[:-1] + 0.2 * (10 * gravity + torque)]
    for k in range(horizon):
        constraints += pr.to_cvxpy(sine, [angle[k], gravity[k]], encoding=encoding)
    cost = cp.Minimize(10 * cp.norm1(angle) + cp.norm1(speed) + 0.01 * cp.norm1(torque))
    return [cp.Problem(cost, [*constraints, angle[0] == start, speed[0] == 0]) for start in (1.0, 2.0, 3.0)]


def encoding_rows(approx):
    workloads = {
        "4 extremes of the tower graph": lambda encoding: tower_extremes(approx, encoding),
        "3 positions that fit a tower reading": lambda encoding: tower_readings(approx, encoding),
        "3 pendulum plans, 10 steps, coarse sine": lambda encoding: pendulum_plans(encoding, 0.03, 10),
        "3 pendulum plans, 6 steps, fine sine": lambda encoding: pendulum_plans(encoding, 0.001, 6),
    }
    # A geometric mean, so that each kind of problem counts the same, however long it takes.
    rows, means = [], dict.fromkeys(ENCODINGS, 1.0)
    for name, build in workloads.items():
        seconds, optima = {}, []
        for encoding in ENCODINGS:
            problems = build(encoding)
            solves = [partial(problem.solve, solver="HIGHS", time_limit=SOLVE_SECONDS) for problem in problems]
            seconds[encoding] = sum(timed(solve)[1] for solve in solves)
            optima.append([problem.value if problem.status == cp.OPTIMAL else np.nan for problem in problems])
            means[encoding] *= seconds[encoding] ** (1 / len(workloads))
        same = bool(np.allclose(*optima, rtol=2e-4, atol=1e-5))  # HiGHS stops at a gap of 1e-4
        rows.append((f"HiGHS: {name}", "the same optima", listed(seconds), same))
    default = inspect.signature(pr.to_cvxpy).parameters["encoding"].default
    fastest = means[default] == min(means.values())
    return [*rows, ("HiGHS: geometric mean of these", f"the default, {default}, is faster", listed(means), fastest)]


def listed(seconds):
    return ", ".join(f"{encoding} {value:.1f} s" for encoding, value in seconds.items())


def measure() -> list[tuple[str, str, str, bool]]:
    """Rows of (work, target, measured, met)."""
    approx = pr.approximate(signal, FIELD, breakpoints=BREAKPOINTS)
    return [*bridge_rows(approx), *optimiser_rows(approx), *import_rows(), *encoding_rows(approx)]
