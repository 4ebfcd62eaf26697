"""Proved piecewise affine graph sets of NumPy functions, for reachability and set-valued estimation."""

from pwa_reach.approximation.fitting import approximate
from pwa_reach.approximation.graph.graph_set import GraphSet
from pwa_reach.approximation.result import Approximation
from pwa_reach.bridges.cvxpy_constraints import to_cvxpy
from pwa_reach.bridges.pyomo_blocks import to_pyomo
from pwa_reach.bridges.pypolycontain_sets import to_pypolycontain
from pwa_reach.bridges.scipy_objects import to_milp
from pwa_reach.bridges.zonoopt_sets import to_zonoopt
from pwa_reach.decomposition.named_nodes import Decomposition, decompose
from pwa_reach.dynamics.estimation.estimator import Estimator
from pwa_reach.dynamics.reachability import backward_reach, reach
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.sampled_flow import Flow, flow
from pwa_reach.dynamics.verification import verify
from pwa_reach.errors import (
    DomainError,
    InconsistentReadingError,
    InputError,
    LimitError,
    PwaError,
    PwaWarning,
    ReachError,
    TraceError,
)
from pwa_reach.plotting import plot
from pwa_reach.reading.declared import unary_function
from pwa_reach.reading.foreign.models import as_function
from pwa_reach.sets.public import Ball, Box, Polytope, Set
from pwa_reach.storage.saving import load, save
from pwa_reach.unary.search.staircase import staircase

__version__ = "0.1.0"

__all__ = [
    "Approximation",
    "Ball",
    "Box",
    "Decomposition",
    "DomainError",
    "Estimator",
    "Flow",
    "GraphSet",
    "InconsistentReadingError",
    "InputError",
    "LimitError",
    "Polytope",
    "PwaError",
    "PwaWarning",
    "ReachError",
    "Run",
    "Set",
    "TraceError",
    "Verdict",
    "approximate",
    "as_function",
    "backward_reach",
    "decompose",
    "flow",
    "load",
    "plot",
    "reach",
    "save",
    "staircase",
    "to_cvxpy",
    "to_milp",
    "to_pyomo",
    "to_pypolycontain",
    "to_zonoopt",
    "unary_function",
    "verify",
]
