"""Ten small models, each written as the users of other tools would, with a requirement just kept and just broken."""

import itertools
from dataclasses import dataclass, field

import control as ct
import numpy as np
import pytest
import sympy as sp
from scipy.integrate import solve_ivp

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

DT, STEPS = 0.5, 2
t, x, y, p, v, u, k = sp.symbols("t x y p v u k")
P, V = sp.Function("p")(t), sp.Function("v")(t)


def column(*entries):
    """MATLAB's dxdt = zeros(n, 1), filled entry by entry."""
    dxdt = np.zeros((len(entries), 1))
    for index, entry in enumerate(entries):
        dxdt[index] = entry
    return dxdt


def system(update, states, inputs=0, **options):
    return ct.nlsys(update, states=states, inputs=inputs, **options)


@dataclass
class Model:
    """``truth(t, y, u, k)`` is the rate or the step, and ``watched(t, y)`` must stay at or below a limit ``c``."""

    start: dict
    truth: object
    watched: object
    spellings: dict  # by tool: the model, and the requirement as a function of c
    options: dict = field(default_factory=dict)
    is_map: bool = False


MODELS = {
    "decay": Model(
        {"a": (0.9, 1.0), "b": (1.9, 2.0)},
        lambda t, y, u, k: -np.array([1, 0.5]) * y,
        lambda t, y: -y[0],
        {
            "solve_ivp": (lambda t, y: -np.array([1, 0.5]) * y, lambda c: lambda t, y: y[0] >= -c),
            "odeint": (lambda y, t: -np.array([1, 0.5]) * y, lambda c: lambda y, t: not y[0] < -c),
            "control": (system(lambda t, x, u, params: np.diag([-1, -0.5]) @ x, 2), lambda c: lambda x: -x[0] <= c),
            "matlab": (lambda t, x: column(-x[0], -0.5 * x[1]), lambda c: f"~(a < {-c})"),
            "sympy": (sp.Matrix([-sp.Symbol("a"), -sp.Symbol("b") / 2]), lambda c: sp.Symbol("a") >= -c),
            "text": ("db/dt = -b/2; da/dt = -a", lambda c: f"a >= {-c}"),
        },
    ),
    "forced": Model(
        {"y": (0.0, 0.1)},
        lambda t, y, u, k: np.sin(t) - y,
        lambda t, y: y[0],
        {
            "solve_ivp": (lambda t, y: [np.sin(t) - y[0]], lambda c: lambda t, y: y[0] <= c),
            "odeint": (lambda y, t: np.sin(t) - y, lambda c: lambda y: -5 < y < c),
            "control": (system(lambda t, x, u, params: np.sin(t) - x, 1), lambda c: lambda x: x[0] < c),
            "matlab": (lambda t, y: column(np.sin(t) - y), lambda c: f"y < {c} && y > -5"),
            "sympy": (sp.sin(t) - y, lambda c: y < c),
            "text": ("y' = sin(t) - y", lambda c: f"-5 < y <= {c}"),
        },
    ),
    "spring, named out of order": Model(
        {"v": (1.9, 2.0), "p": (0.9, 1.0)},
        lambda t, y, u, k: [-y[1], y[0]],
        lambda t, y: y[1],
        {
            "solve_ivp": (lambda t, y: [-y[1], y[0]], lambda c: lambda p: p <= c),
            "odeint": (lambda p, v, t: [v, -p], lambda c: lambda p, v, t: p - c),
            "control": (system(lambda t, x, u, params: [x[1], -x[0]], ["p", "v"]), lambda c: {"p": (-np.inf, c)}),
            "matlab": ("dpdt = v;\ndvdt = -p;", lambda c: f"p <= {c}"),
            "sympy": ([sp.Eq(P.diff(t), V), sp.Eq(V.diff(t), -P)], lambda c: sp.Le(P, c)),
            "text": (["p' = v", "v' = -p"], lambda c: f"not p > {c}"),
        },
    ),
    "pendulum with an input": Model(
        {"p": (0.0, 0.1), "v": (0.5, 0.6)},
        lambda t, y, u, k: [y[1], u - np.sin(y[0])],
        lambda t, y: y[0],
        {
            "solve_ivp": (lambda t, y, u: [y[1], u - np.sin(y[0])], lambda c: lambda y: np.all(y <= [c, 9])),
            "odeint": (lambda y, t, u: [y[1], u - np.sin(y[0])], lambda c: lambda y: (y[0] <= c) & (y[1] < 9)),
            "control": (system(lambda t, x, u, _: [x[1], u[0] - np.sin(x[0])], 2, 1), lambda c: lambda x: x[0] <= c),
            "matlab": (lambda t, x, u: column(x[1], u - np.sin(x[0])), lambda c: f"all([p, v] <= [{c}, 9])"),
            "sympy": ([v, u - sp.sin(p)], lambda c: sp.And(p <= c, v < 9)),
            "text": ("p_dot = v; v_dot = u - sin(p)", lambda c: [f"p <= {c}", "v < 9"]),
        },
        {"inputs": (-0.1, 0.1)},
    ),
    "logistic growth at an unknown rate": Model(
        {"x": (0.1, 0.2)},
        lambda t, y, u, k: k * y * (1 - y),
        lambda t, y: y[0],
        {
            "solve_ivp": (lambda t, y, k: k * y * (1 - y), lambda c: lambda t, y: y <= c),
            "odeint": (lambda y, t, k=1.0: k * y * (1 - y), lambda c: lambda y, t, k: y - c),
            "control": (
                system(lambda t, x, u, params: params.get("k", 1) * x * (1 - x), 1),
                lambda c: lambda t, x, u, params: x <= c,
            ),
            "matlab": ("k.*x.*(1 - x)", lambda c: f"x <= {c}"),
            "sympy": (k * x * (1 - x), lambda c: sp.Implies(k > 0, x <= c)),
            "text": ("dx/dt = k*x*(1 - x)", lambda c: f"x <= {c} or k < 0"),
        },
        {"parameters": {"k": (1.0, 2.0)}},
    ),
    "predators and prey": Model(
        {"x": (1.9, 2.0), "y": (0.9, 1.0)},
        lambda t, z, u, k: [z[0] * (1 - z[1]), z[1] * (z[0] - 1)],
        lambda t, z: z[1],
        {
            "solve_ivp": (lambda t, z: [z[0] * (1 - z[1]), z[1] * (z[0] - 1)], lambda c: lambda y: y <= c),
            "odeint": (lambda X, t=0: X * np.array([1 - X[1], X[0] - 1]), lambda c: lambda x, y: x < 0 or y <= c),
            "control": (
                system(lambda t, x, u, params: [x[0] * (1 - x[1]), x[1] * (x[0] - 1)], 2),
                lambda c: lambda x: x[1] <= c,
            ),
            "matlab": (lambda t, x: column(x[0] * (1 - x[1]), x[1] * (x[0] - 1)), lambda c: f"x < 0 || y <= {c}"),
            "sympy": (sp.Matrix([x * (1 - y), y * (x - 1)]), lambda c: ~(y > c)),
            "text": ("y' = y*(x - 1), x' = x*(1 - y)", lambda c: f"y - {c}"),
        },
    ),
    "a limit that moves": Model(
        {"x": (0.0, 0.1)},
        lambda t, y, u, k: 2 - y,
        lambda t, y: y[0] - t,
        {
            "solve_ivp": (lambda t, y: 2 - y, lambda c: lambda t, y: y[0] <= t + c),
            "odeint": (lambda y, t: 2 - y, lambda c: lambda y, t: y - t < c),
            "control": (system(lambda t, x, u, params: 2 - x, 1), lambda c: lambda x, time: x <= time + c),
            "matlab": (lambda _, x: 2 - x, lambda c: f"x - t <= {c}"),
            "sympy": (2 - x, lambda c: x <= t + c),
            "text": ("2 - x", lambda c: f"x <= time + {c}"),
        },
    ),
    "a circle round a spiral": Model(
        {"p": (0.9, 1.0), "v": (0.0, 0.1)},
        lambda t, y, u, k: [0.3 * y[0] - y[1], y[0] + 0.3 * y[1]],
        lambda t, y: y[0] ** 2 + y[1] ** 2,
        {
            "solve_ivp": (lambda t, y: np.array([[0.3, -1], [1, 0.3]]) @ y, lambda c: lambda t, y: y @ y <= c),
            "odeint": (lambda y, t: np.dot([[0.3, -1], [1, 0.3]], y), lambda c: lambda y, t: sum(y**2) < c),
            "control": (
                lambda t, x, u, params: np.array([[0.3, -1], [1, 0.3]]) @ x,
                lambda c: lambda x: np.linalg.norm(x) <= np.sqrt(c),
            ),
            "matlab": ("[0.3*p - v; p + 0.3*v]", lambda c: f"p.^2 + v.^2 <= {c}"),
            "sympy": (sp.Matrix([[0.3, -1], [1, 0.3]]) * sp.Matrix([p, v]), lambda c: p**2 + v**2 <= c),
            "text": ("p' = 0.3*p - v; v' = p + 0.3*v", lambda c: f"hypot(p, v) <= sqrt({c})"),
        },
    ),
    "a map that counts its steps": Model(
        {"x": (1.0, 1.1)},
        lambda t, y, u, k: 0.5 * y + t + u,
        lambda t, y: y[0],
        {
            "solve_ivp": (lambda t, y, u: 0.5 * y + t + u, lambda c: lambda y: y <= c),
            "odeint": (lambda y, t, u: 0.5 * y + t + u, lambda c: lambda y: True if y <= c else y < -9),
            "control": (system(lambda t, x, u, _: 0.5 * x + 10 * t + u, 1, 1, dt=0.1), lambda c: lambda x: x <= c),
            "matlab": ("x(k+1) = 0.5*x + t + u", lambda c: f"x <= {c}"),
            "sympy": (x / 2 + t + u, lambda c: x <= c),
            "text": ("x+ = x/2 + t + u", lambda c: f"x < {c}"),
        },
        {"inputs": (0.0, 0.5)},
        is_map=True,
    ),
    "a map with an unknown gain": Model(
        {"v": (1.0, 1.1), "p": (0.0, 0.1)},
        lambda t, y, u, k: [k * y[0], y[1] + y[0]],
        lambda t, y: y[1],
        {
            "solve_ivp": (lambda t, y, k: [k * y[0], y[1] + y[0]], lambda c: lambda p: p <= c),
            "odeint": (lambda p, v, *, k: (p + v, k * v), lambda c: lambda v, p: not any([p > c, v > 9])),
            "control": (
                system(lambda t, x, u, params: [x[0] + x[1], params["k"] * x[1]], ["p", "v"], dt=True),
                lambda c: lambda p, v: p <= c,
            ),
            "matlab": ("p(k+1) = p + v;\nv(k+1) = k*v;", lambda c: f"~any([p > {c}, v > 9])"),
            "sympy": (sp.Matrix([k * v, p + v]), lambda c: (p <= c) | (v > 9)),
            "text": ("p_next = p + v; v_next = k*v", lambda c: f"p <= {c}"),
        },
        {"parameters": {"k": (0.5, 0.9)}},
        is_map=True,
    ),
}


def simulated_peak(model):
    """Every model here has its extremes at corners of its start, its input and its parameter."""
    ranges = model.options.get("inputs", (0,)), model.options.get("parameters", {"k": (0,)})["k"]
    values = []
    for *start, u, k in itertools.product(*model.start.values(), *ranges):
        if model.is_map:
            times, states = range(STEPS + 1), [np.array(start)]
            for step in range(STEPS):
                states.append(np.array(model.truth(step, states[-1], u, k)))
        else:
            times = np.linspace(0, DT * STEPS, 101)
            states = solve_ivp(model.truth, times[[0, -1]], start, t_eval=times, args=(u, k), rtol=1e-8).y.T
        values += map(model.watched, times, states)
    return max(values)


@pytest.mark.parametrize("name", MODELS)
def test_every_spelling_gives_the_right_verdict_on_both_sides(name):
    model = MODELS[name]
    peak = simulated_peak(model)
    assert list(model.spellings) == ["solve_ivp", "odeint", "control", "matlab", "sympy", "text"]
    for tool, (function, requirement) in model.spellings.items():
        f = function if model.is_map else pr.flow(function, DT)
        for margin, status in ((0.02, "safe"), (-0.02, "violated")):
            verdict = pr.verify(
                f, model.start, STEPS, stay=requirement(round(float(peak + margin), 4)), **model.options
            )
            assert (tool, verdict.status) == (tool, status)


@pytest.mark.parametrize(
    ("rate", "stay", "spelling"),
    [
        ("[x(2); -x(1)]", "x[0] < 3", r"x\[0\], x\[1\] and so on"),
        ("[x[1]; -x[0]]", "x(1) < 3", r"x\[0\], x\[1\] and so on"),
        ("[x[1]; -x[0]]", "x[0] = 3", r"x\[0\] >= 3"),
        ("x[0]'' = -x[0]", "x[0] < 3", "p' = v; v' = -p"),
        (lambda t, y, k, c: [y[1], -k * y[0] - c * y[1]], "x[0] < 3", r"parameters=\{'c'"),
        ("[x[1]; -k*x[0]]", "x[0] < 3", "parameters="),
        ("[x[1]; -x[0]]", "p < 3", r"\{'p': \(0, 1\)\}"),
        ("[x[1]; -x[0]]", "x[0] and x[1] < 3", "'p < 3 and v < 3'"),
        (lambda t, x, u, params: [x[1], u[0] - x[0]], "x[0] < 3", "inputs="),
        (lambda t, y: [y[1], [0, 1, 2][t]], "x[0] < 3", "known_inputs="),
    ],
)
def test_a_refusal_shows_the_right_spelling(rate, stay, spelling):
    with pytest.raises(pr.PwaError, match=spelling):
        pr.verify(pr.flow(rate, DT), [(0, 1), (0, 1)], STEPS, stay=stay)
