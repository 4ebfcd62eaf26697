"""Every call that the manual of f2a5217 allows is still allowed, and every name that it gives is still there."""

import inspect
from operator import attrgetter

import pytest

import pwa_reach as pr

ANY = object()  # a default that tunes the work, and may change

# Each lambda has the parameters of the released callable.
SIGNATURES = {
    "approximate": lambda f, domain, *, tol=None, rtol=None, side=None, through=None, breakpoints=None, node_tol=None,
        method="best", breakpoint_tol=None, d3=None: 0,
    "as_function": lambda model: 0,
    "backward_reach": lambda f, target, steps, domain, *, inputs=None, known_inputs=None, disturbance=None,
        cells=ANY: 0,
    "decompose": lambda f, domain: 0,
    "flow": lambda rate, dt, *, controller=None, hold=False, states=None: 0,
    "load": lambda path: 0,
    "plot": lambda obj, ax=None, *, dims=None, kind=None, trajectories=None, color=None, label=None: 0,
    "reach": lambda f, x0, steps, *, inputs=None, known_inputs=None, disturbance=None, cells=ANY, executor=None,
        progress=None: 0,
    "save": lambda obj, path, *, polytopes=False: 0,
    "staircase": lambda node, tolerances, *, method="bisection": 0,
    "to_cvxpy": lambda S, z, *, encoding="incremental": 0,
    "to_milp": lambda S: 0,
    "to_pyomo": lambda S, variables: 0,
    "to_pypolycontain": lambda S, *, lifted=False: 0,
    "to_zonoopt": lambda S: 0,
    "unary_function": lambda function, *, lipschitz=None, derivative_bound=None, second_derivative_bound=None,
        domain=(-float("inf"), float("inf")), value_error=0.0, name=None: 0,
    "verify": lambda f, x0, steps, *, stay=None, avoid=None, goal=None, during=None, time_limit=60, inputs=None,
        known_inputs=None, disturbance=None, cells=ANY, executor=None, progress=None: 0,
    "Approximation.__call__": lambda self, x: 0,
    "Approximation.bounds": lambda self, x: 0,
    "Approximation.graph": lambda self, thickness="local": 0,
    "Ball": lambda centre, radius: 0,
    "Box": lambda lower, upper: 0,
    "Estimator": lambda f, h, x0, *, process_noise=None, measurement_noise=None, angles=None, outliers=None,
        cells=ANY: 0,
    "Estimator.predict": lambda self, u=None, *, f=None, noise=None: 0,
    "Estimator.update": lambda self, y, *, h=None, noise=None, angles=None: 0,
    "Flow.__call__": lambda self, x, u=None: 0,
    "GraphSet.image": lambda self, X: 0,
    "GraphSet.preimage": lambda self, Y: 0,
    "Polytope": lambda H, h: 0,
    "Polytope.from_vertices": lambda points: 0,
    "Polytope.vertices": lambda self: 0,
    "Run.bounding_boxes": lambda self: 0,
    "Run.check_safety": lambda self, unsafe: 0,
    "Set.area": lambda self: 0,
    "Set.bounding_box": lambda self: 0,
    "Set.contains": lambda self, points: 0,
    "Set.intersect": lambda self, other: 0,
    "Set.is_empty": lambda self: 0,
    "Set.polytopes": lambda self: 0,
    "Set.project": lambda self, dims: 0,
    "Set.support": lambda self, d: 0,
}  # fmt: skip
NAMES = """Approximation Ball Box Decomposition DomainError Estimator Flow GraphSet InconsistentReadingError InputError
LimitError Polytope PwaError ReachError Run Set TraceError Verdict approximate as_function backward_reach decompose flow
load plot reach save staircase to_cvxpy to_milp to_pyomo to_pypolycontain to_zonoopt unary_function verify"""


def test_the_names():
    assert set(NAMES.split()) <= set(pr.__all__)
    assert issubclass(pr.Box, pr.Polytope)
    assert all(issubclass(kind, pr.Set) for kind in (pr.Polytope, pr.Ball, pr.GraphSet))


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_has_only_grown(name):
    present = inspect.signature(attrgetter(name)(pr))
    released = inspect.signature(SIGNATURES[name]).parameters.values()
    positional = [each.name for each in released if each.kind is each.POSITIONAL_OR_KEYWORD]
    assert list(present.bind_partial(*positional).arguments) == positional
    present.bind(**{each.name: 0 for each in released if each.default is each.empty})  # nothing new is required
    for each in released:
        assert present.parameters[each.name].kind in (each.kind, each.POSITIONAL_OR_KEYWORD)
        assert each.default in (ANY, each.empty, present.parameters[each.name].default), each.name
