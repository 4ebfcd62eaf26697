"""The entry point: from a function and a domain to a proved approximation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pwa_reach.approximation.best import tube_fits
from pwa_reach.approximation.error_bound import ProvedFit, polished, tighten
from pwa_reach.approximation.node_curves import NodeCurves, count_breakpoints
from pwa_reach.approximation.paper import secant_fits
from pwa_reach.approximation.paper.corollaries import derivative_bounds, slope_bounds
from pwa_reach.approximation.refusals import explained
from pwa_reach.approximation.result import Approximation, FittedNode, FittedNodes, per_output
from pwa_reach.approximation.stand_ins import Implicit, through_stand_in
from pwa_reach.arguments import as_choice, as_count, as_finite, as_positive, as_positive_number
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, frozen
from pwa_reach.decomposition.lowering import Lowering
from pwa_reach.decomposition.named_nodes import Node, analyse
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.limits import MAX_BREAKPOINTS
from pwa_reach.unary.search.algebraic import Algebraic
from pwa_reach.unary.search.bisection import Bisection
from pwa_reach.unary.search.marching import Method
from pwa_reach.unary.search.staircase import PAPER_METHODS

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

    def fit(ranges: Ranges, tolerance: Array | None) -> Approximation:
        if tolerance is not None:
            count = len(ranges.expression.outputs)
            if tolerance.ndim > 1 or tolerance.size not in (1, count):
                raise InputError(
                    f"tol must be one number, or one for each of the {count} output(s); got {tolerance.size}."
                )
            tolerance = np.broadcast_to(tolerance, count)
        try:
            proved = _fit(ranges, method, tolerance, total, node_tol, breakpoint_tol, d3)
        except LimitError as error:
            asked = [*node_tol.values()] if isinstance(node_tol, Mapping) else node_tol if tol is None else tolerance
            least = None if asked is None else float(as_finite(asked, "node_tol").min(initial=np.inf))
            raise explained(error, ranges, least) from None
        return _result(polished(proved), method)

    if isinstance(f, Implicit):
        return through_stand_in(f, domain, tolerance, fit)
    return fit(analyse(f, domain), tolerance)


def _fit(
    ranges: Ranges, method: str, tolerance: Array | None, total: int | None, node_tol: Any, breakpoint_tol: Any, d3: Any
) -> ProvedFit:
    if method == "best" and tolerance is not None:
        return tube_fits.with_tolerance(ranges, tolerance)
    if method == "best" and total is not None:
        return tube_fits.with_breakpoints(ranges, total)

    # The rest works on the nodes that `decompose` prints.
    node_curves = NodeCurves(Lowering(ranges).composition())
    if method == "best":
        return tube_fits.with_node_tolerances(node_curves, _node_tolerances(node_tol, node_curves))
    placer = _paper_method(method, breakpoint_tol, d3, node_curves)
    if tolerance is not None:
        composed = secant_fits.with_tolerance(node_curves, placer, tolerance)
    elif total is not None:
        composed = secant_fits.with_breakpoints(node_curves, placer, total)
    else:
        composed = secant_fits.with_node_tolerances(node_curves, placer, _node_tolerances(node_tol, node_curves))
    return tighten(node_curves, composed)


def _by_node(value: Any, name: str, nodes: Sequence[Node]) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(nodes)
    names = [node.name for node in nodes]
    for key in value.keys() - set(names):
        raise InputError(f"{name} names {key!r}, which is not a unary node. Choose from {', '.join(names[:20])}.")
    return [value.get(key) for key in names]


def _node_tolerances(node_tol: Any, node_curves: NodeCurves) -> Array:
    nodes = node_curves.nodes
    for value in node_tol.values() if isinstance(node_tol, Mapping) else [node_tol]:
        as_positive_number(value, "node_tol")
    values = _by_node(node_tol, "node_tol", nodes)
    missing = [nodes[index].name for index in node_curves.free if values[index] is None]
    if missing:
        raise InputError(f"node_tol has no entry for {', '.join(missing[:20])}. Give one for each nonlinear node.")
    return np.array([as_positive_number(values[index], "node_tol") for index in node_curves.free])


def _paper_method(method: str, breakpoint_tol: Any, d3: Any, node_curves: NodeCurves) -> Method:
    if breakpoint_tol is not None:
        return Bisection(as_positive_number(breakpoint_tol, "breakpoint_tol"))
    if d3 is None:
        return PAPER_METHODS[method]
    stated = zip(node_curves.curves, _by_node(d3, "d3", node_curves.nodes))
    given = {curve: as_finite(bound, "d3") for curve, bound in stated if bound is not None}
    if any(bound.ndim or bound < 0 for bound in given.values()):
        raise InputError("d3 must be a number of at least 0, or a mapping from node names to such numbers.")
    return Algebraic({curve: float(bound) for curve, bound in given.items()})


def _result(proved: ProvedFit, method: str) -> Approximation:
    node_curves, composed, pwa_map = proved.node_curves, proved.composed, proved.pwa_map
    expression = node_curves.composition.ranges.expression
    scalar = expression.scalar_output
    by_slope = slope_bounds(composed)
    bound = np.minimum(pwa_map.error_bound, by_slope.outputs)
    nodes = [
        FittedNode(node.name, node.formula, pwa.knots, pwa.values, count_breakpoints(fit), fit.error, error, None, None)
        for node, fit, pwa, error in zip(node_curves.nodes, composed.fits, pwa_map.nodes, by_slope.nodes.tolist())
    ]
    derivative_bound = None
    if method != "best":
        by_derivative = derivative_bounds(composed)
        slopes = np.array([curve.derivative_bounds[0] for curve in node_curves.curves]).reshape(-1, 1)
        weights = node_curves.sampler.sensitivities(slopes, worst_case=True)[..., 0]
        nodes = [
            replace(node, derivative_bound=error, sensitivity=per_output(weight, scalar))
            for node, error, weight in zip(nodes, by_derivative.nodes.tolist(), weights)
        ]
        derivative_bound = per_output(by_derivative.outputs, scalar)
        bound = np.minimum(bound, by_derivative.outputs)
    return Approximation(
        replace(pwa_map, error_bound=frozen(bound)),
        scalar,
        method,
        expression.names,
        FittedNodes(tuple(nodes)),
        per_output(by_slope.outputs, scalar),
        derivative_bound,
        expression.assumptions,
    )
