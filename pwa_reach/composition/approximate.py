"""The entry point: from a function and a domain to a proved approximation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.arguments import as_choice, as_count, as_finite, as_positive, as_positive_number
from pwa_reach.composition import best_method, paper_methods
from pwa_reach.composition.approximation import Approximation, FittedNode, FittedNodes, per_output
from pwa_reach.composition.assembly import Assembly
from pwa_reach.composition.corollaries import derivative_bounds, slope_bounds
from pwa_reach.composition.error_bound import tighten
from pwa_reach.composition.network import Network
from pwa_reach.composition.problem import Problem, count_breakpoints
from pwa_reach.errors import InputError
from pwa_reach.expressions.decomposition import Node, analyse, name_nodes
from pwa_reach.expressions.fusion import fused_plan
from pwa_reach.expressions.lowering import Lowering
from pwa_reach.intervals import Array, frozen, quietly
from pwa_reach.limits import MAX_BREAKPOINTS
from pwa_reach.unary.algebraic import Algebraic
from pwa_reach.unary.bisection import Bisection
from pwa_reach.unary.marching import Method
from pwa_reach.unary.staircase import PAPER_METHODS

METHODS = ("best", *PAPER_METHODS)


@quietly
def approximate(
    f: Any,
    domain: Any,
    *,
    tol: Any = None,
    breakpoints: int | None = None,
    node_tol: float | Mapping[str, float] | None = None,
    method: str = "best",
    breakpoint_tol: float | None = None,
    d3: float | Mapping[str, float] | None = None,
) -> Approximation:
    """Fit a continuous piecewise affine function to ``f`` on ``domain``, and prove its error.

    Give exactly one goal:

    - ``tol``: the fewest breakpoints for this error (P1); one number, or one per output.
    - ``breakpoints``: the least error within this total (P2); for several outputs, the largest error.
    - ``node_tol``: each node's own error; one number, or a mapping by the names that `decompose` prints.

    ``method`` is ``"best"``, or one of the paper's: ``"bisection"`` (Method 1, which takes a
    ``breakpoint_tol``), ``"algebraic"`` (Method 2, which takes ``d3``, a bound on ``|f'''|`` as one number or
    by node) and ``"uniform"``.
    """
    as_choice(method, "method", METHODS)
    if sum(goal is not None for goal in (tol, breakpoints, node_tol)) != 1:
        raise InputError("give exactly one of tol=, breakpoints= and node_tol=, such as tol=0.01.")
    for name, value, owner in (("breakpoint_tol", breakpoint_tol, "bisection"), ("d3", d3, "algebraic")):
        if value is not None and method != owner:
            raise InputError(f'{name} applies to method="{owner}" only. Choose that method, or leave {name} out.')
    tolerance = None if tol is None else as_positive(tol, "tol")
    total = None if breakpoints is None else as_count(breakpoints, "breakpoints", 0, MAX_BREAKPOINTS)

    ranges = analyse(f, domain)
    # Node tolerances are given by the names in `decompose`, so they keep its nodes.
    problem = Problem(fused_plan(ranges) if method == "best" and node_tol is None else Lowering(ranges).plan())
    nodes = [node for node in name_nodes(problem.plan) if node.kind == "unary"]
    if tolerance is not None:
        tolerance = _per_output(tolerance, len(problem.plan.outputs))

    if method == "best":
        if tolerance is not None:
            assembly, proof = best_method.with_tolerance(problem, tolerance)
        elif total is not None:
            assembly, proof = best_method.with_breakpoints(problem, total)
        else:
            assembly, proof = best_method.with_node_tolerances(problem, _node_tolerances(node_tol, nodes, problem))
        return _result(problem, nodes, assembly, proof.network, method)

    placer = _paper_method(method, breakpoint_tol, d3, nodes, problem)
    if tolerance is not None:
        assembly = paper_methods.with_tolerance(problem, placer, tolerance)
    elif total is not None:
        assembly = paper_methods.with_breakpoints(problem, placer, total)
    else:
        assembly = paper_methods.with_node_tolerances(problem, placer, _node_tolerances(node_tol, nodes, problem))
    return _result(problem, nodes, assembly, tighten(assembly, problem.sampler).network, method)


def _per_output(tolerance: Array, count: int) -> Array:
    if tolerance.ndim > 1 or tolerance.size not in (1, count):
        raise InputError(f"tol must be one number, or one for each of the {count} output(s); got {tolerance.size}.")
    return np.broadcast_to(tolerance, count)


def _by_node(value: Any, name: str, nodes: Sequence[Node]) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(nodes)
    names = [node.name for node in nodes]
    for key in value.keys() - set(names):
        raise InputError(f"{name} names {key!r}, which is not a unary node. Choose from {', '.join(names[:20])}.")
    return [value.get(key) for key in names]


def _node_tolerances(node_tol: Any, nodes: Sequence[Node], problem: Problem) -> Array:
    for value in node_tol.values() if isinstance(node_tol, Mapping) else [node_tol]:
        as_positive_number(value, "node_tol")
    values = _by_node(node_tol, "node_tol", nodes)
    missing = [nodes[index].name for index in problem.free if values[index] is None]
    if missing:
        raise InputError(f"node_tol has no entry for {', '.join(missing[:20])}. Give one for each nonlinear node.")
    return np.array([as_positive_number(values[index], "node_tol") for index in problem.free])


def _paper_method(method: str, breakpoint_tol: Any, d3: Any, nodes: Sequence[Node], problem: Problem) -> Method:
    if breakpoint_tol is not None:
        return Bisection(as_positive_number(breakpoint_tol, "breakpoint_tol"))
    if d3 is None:
        return PAPER_METHODS[method]
    given = {
        curve: as_finite(bound, "d3")
        for curve, bound in zip(problem.curves, _by_node(d3, "d3", nodes))
        if bound is not None
    }
    if any(bound.ndim or bound < 0 for bound in given.values()):
        raise InputError("d3 must be a number of at least 0, or a mapping from node names to such numbers.")
    return Algebraic({curve: float(bound) for curve, bound in given.items()})


def _result(
    problem: Problem, nodes: Sequence[Node], assembly: Assembly, network: Network, method: str
) -> Approximation:
    expression = problem.plan.ranges.expression
    scalar = expression.scalar_output
    by_slope = slope_bounds(assembly)
    by_derivative = None if method == "best" else derivative_bounds(assembly)
    weights = None
    bound = np.minimum(network.error_bound, by_slope.outputs)
    if by_derivative is not None:
        slopes = np.array([curve.derivative_bounds[0] for curve in problem.curves]).reshape(-1, 1)
        weights = problem.sampler.sensitivities(slopes, worst_case=True)[..., 0]
        bound = np.minimum(bound, by_derivative.outputs)
    fitted = tuple(
        FittedNode(
            node.name, node.formula, pwa.knots, pwa.values, count_breakpoints(fit), fit.error, float(by_slope.nodes[index]),
            None if by_derivative is None else float(by_derivative.nodes[index]),
            None if weights is None else per_output(weights[index], scalar),
        )
        for index, (node, fit, pwa) in enumerate(zip(nodes, assembly.fits, network.nodes))
    )  # fmt: skip
    return Approximation(
        replace(network, error_bound=frozen(bound)), scalar, method, expression.names, FittedNodes(fitted),
        per_output(by_slope.outputs, scalar), None if by_derivative is None else per_output(by_derivative.outputs, scalar),
        expression.assumptions,
    )  # fmt: skip
