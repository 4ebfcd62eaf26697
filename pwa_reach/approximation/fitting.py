"""The entry point: from a function and a domain to a proved approximation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pwa_reach.approximation.best import tube_fits
from pwa_reach.approximation.demands.meeting import meet_demands
from pwa_reach.approximation.error_bound import ProvedFit, polished, tighten
from pwa_reach.approximation.goal import Goal, read_goal
from pwa_reach.approximation.node_curves import Demands, NodeCurves
from pwa_reach.approximation.paper import secant_fits
from pwa_reach.approximation.refusals import explained
from pwa_reach.approximation.result import Approximation, ContinuousFit
from pwa_reach.approximation.stand_ins import Implicit, through_stand_in
from pwa_reach.approximation.switching.case_fits import fit_cases
from pwa_reach.arguments import as_finite, as_positive_number
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.decomposition.lowering import Lowering
from pwa_reach.decomposition.named_nodes import Node, proved_defined
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.reading.languages import read_on_domain
from pwa_reach.unary.search.algebraic import Algebraic
from pwa_reach.unary.search.bisection import Bisection
from pwa_reach.unary.search.marching import Method
from pwa_reach.unary.search.staircase import PAPER_METHODS


@quietly
def approximate(
    f: Any,
    domain: Any,
    *,
    tol: Any = None,
    rtol: Any = None,
    side: Any = None,
    through: Any = None,
    breakpoints: int | None = None,
    node_tol: float | Mapping[str, float] | None = None,
    method: str = "best",
    breakpoint_tol: float | None = None,
    d3: float | Mapping[str, float] | None = None,
    states: int | None = None,
) -> Approximation:
    """Fit a piecewise affine function to ``f`` on ``domain``, and prove its error.

    The fit is continuous if ``f`` is. Otherwise each case between the jumps is fitted, and the goal holds for those.

    Give exactly one goal:

    - ``tol``: the fewest breakpoints for this error (P1); one number, or one per output. With ``rtol``, which may
      also stand alone, the error at each point is within ``tol + rtol * abs(f)``.
    - ``breakpoints``: the least error within this total (P2); for several outputs, the largest error.
    - ``node_tol``: each node's own error; one number, or a mapping by the names that `decompose` prints.

    ``side`` puts the fit ``"above"`` or ``"below"`` the function; one word, or a word or None per output.
    ``through`` is a point or a list of points at which the fit is exact. Like ``rtol``, both need the default method.

    ``method`` is ``"best"``, or one of the paper's: ``"bisection"`` (Method 1, which takes a
    ``breakpoint_tol``), ``"algebraic"`` (Method 2, which takes ``d3``, a bound on ``|f'''|`` as one number or
    by node) and ``"uniform"``.

    For ``f(x, u)``, the first ``states`` coordinates of the domain are ``x``. Give it where ``f`` leaves that open.
    """
    goal = read_goal(
        tol=tol, rtol=rtol, side=side, through=through, breakpoints=breakpoints, node_tol=node_tol,
        method=method, breakpoint_tol=breakpoint_tol, d3=d3,
    )  # fmt: skip
    if isinstance(f, Implicit):
        return through_stand_in(f.with_states(states), domain, goal, fit)
    expression, box = read_on_domain(f, domain, states)
    if expression.first_jump is not None:
        return fit_cases(expression, box, goal, fit)
    return fit(proved_defined(expression, box), goal)


def fit(ranges: Ranges, goal: Goal) -> ContinuousFit:
    """Meet ``goal`` for a continuous function that has been read, or say why that cannot be done."""
    goal = goal.sized(ranges.expression, ranges.box)
    try:
        return meet_demands(ranges, goal, lambda *request: polished(_search(*request)))
    except LimitError as error:
        asked = goal.tol if goal.has_tolerance else goal.node_tol
        asked = [*asked.values()] if isinstance(asked, Mapping) else asked
        least = None if asked is None else float(as_finite(asked, "node_tol").min(initial=np.inf))
        raise explained(error, ranges, least, bool(goal.rtol.any())) from None


def _search(ranges: Ranges, goal: Goal, demands: Demands) -> ProvedFit:
    if goal.method == "best" and goal.has_tolerance:
        return tube_fits.with_tolerance(ranges, goal.tol, demands)
    if goal.method == "best" and goal.breakpoints is not None:
        return tube_fits.with_breakpoints(ranges, goal.breakpoints, demands)

    # The rest works on the nodes that `decompose` prints.
    node_curves = NodeCurves(Lowering(ranges).composition(), demands)
    if goal.method == "best":
        return tube_fits.with_node_tolerances(node_curves, _node_tolerances(goal.node_tol, node_curves))
    placer = _paper_method(goal.method, goal.breakpoint_tol, goal.d3, node_curves)
    if goal.has_tolerance:
        composed = secant_fits.with_tolerance(node_curves, placer, goal.tol)
    elif goal.breakpoints is not None:
        composed = secant_fits.with_breakpoints(node_curves, placer, goal.breakpoints)
    else:
        composed = secant_fits.with_node_tolerances(node_curves, placer, _node_tolerances(goal.node_tol, node_curves))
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
