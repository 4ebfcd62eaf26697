"""Proves the least that ``tol + rtol * |f|`` comes to on the domain, and refuses a goal for which that is nothing."""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.refusals import reaches_zero
from pwa_reach.approximation.sampling import spread_points
from pwa_reach.arithmetic.intervals import Array, Interval, down
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import search_range

_SAMPLES = 512
_WORK = 150_000  # operations on one box, for all the outputs: a few tenths of a second


def least_sizes(ranges: Ranges, goal: Goal) -> Array:
    """A lower bound on each output's size; 0 where no ``rtol`` asks for one."""
    expression, sizes = ranges.expression, np.zeros(len(goal.rtol))
    if not goal.rtol.any():
        return sizes
    sampled = Circuit(expression, ranges.domains)(spread_points(ranges.box, _SAMPLES).T)
    for index in np.flatnonzero(goal.rtol):
        form = expression.outputs[index]
        crosses = sampled[index].min() <= 0 <= sampled[index].max()
        if not crosses:
            sizes[index] = abs(Interval(*ranges.plain(form))).lo
            if sizes[index] < np.abs(sampled[index]).min() / 2:
                sizes[index] = max(sizes[index], _subdivided(ranges, form, _WORK / np.count_nonzero(goal.rtol)))
        if not sizes[index] and not goal.tol[index]:
            raise reaches_zero(expression.describe(form), "" if crosses else ", or is not proved to keep clear of it")
    return sizes


def least_allowance(goal: Goal, sizes: Array) -> Array:
    return np.asarray(np.maximum(down(goal.tol + down(goal.rtol * sizes)), goal.tol))


def _subdivided(ranges: Ranges, form: Affine, work: float) -> float:
    expression = ranges.expression
    domains = ranges.domains[[*range(expression.n_inputs), *expression.ancestors([form])]]
    search = search_range(expression.restricted([form]), domains, ranges.box, work, lambda span: abs(span).lo > 0)
    return float(abs(search.bounds).lo)
