"""Choosing how a goal with ``rtol``, ``side`` or ``through`` is met."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pwa_reach.approximation.demands.cones import error_cone
from pwa_reach.approximation.demands.least_allowance import least_allowance, least_sizes
from pwa_reach.approximation.demands.margins import breakpoints_of_dips, centred, with_margins
from pwa_reach.approximation.demands.point_values import with_pinned_values
from pwa_reach.approximation.demands.whole_curves import fitted_whole
from pwa_reach.approximation.error_bound import ProvedFit
from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.node_curves import Demands
from pwa_reach.approximation.proof.gauge import Gauge
from pwa_reach.approximation.reporting import reported
from pwa_reach.approximation.result import ContinuousFit, RelativeBound
from pwa_reach.arithmetic.intervals import frozen
from pwa_reach.errors import LimitError
from pwa_reach.expressions.ranges import Ranges

Search = Callable[[Ranges, Goal, Demands], ProvedFit]


def meet_demands(ranges: Ranges, goal: Goal, search: Search) -> ContinuousFit:
    """``search`` fits a composition to a goal's ``tol``, ``breakpoints`` or ``node_tol``."""
    return with_relative_bound(with_pinned_values(_fitted(ranges, goal, search), ranges, goal), goal)


def with_relative_bound(result: ContinuousFit, goal: Goal) -> ContinuousFit:
    """Record the ``rtol`` that ``result`` is proved to meet."""
    return (
        replace(result, relative_bound=RelativeBound(frozen(goal.tol), frozen(goal.rtol)))
        if goal.rtol.any()
        else result
    )


def _fitted(ranges: Ranges, goal: Goal, search: Search) -> ContinuousFit:
    if goal.has_tolerance and (goal.rtol.any() or (goal.side.any() and len(goal.through))):
        if all(operation.is_kinked for operation in ranges.expression.operations):
            with suppress(LimitError):  # its own pieces are exact, which leaves only rounding near a zero
                return _composed(ranges, goal, search)
        if (whole := fitted_whole(ranges, goal)) is not None:
            return reported(whole, goal.method)
    return _composed(ranges, goal, search)


def _composed(ranges: Ranges, goal: Goal, search: Search) -> ContinuousFit:
    sizes, inner = least_sizes(ranges, goal), centred(goal)
    least = least_allowance(inner, sizes)
    gauge = Gauge(inner.tol, inner.rtol, least) if goal.rtol.any() else None
    demands = Demands(goal.through, gauge, breakpoints_of_dips(goal, ranges.box))
    proved = search(ranges, replace(inner, tol=least), demands)
    result = reported(proved, goal.method)
    if not goal.side.any():
        return result
    least = least_allowance(goal, sizes) if goal.has_tolerance else np.full(len(sizes), np.inf)
    return with_margins(result, goal, least, [error_cone(proved.composed, point) for point in goal.through])
