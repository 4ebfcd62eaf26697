"""A function's exact values at single points, which a fit with ``through`` returns there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.result import ContinuousFit, PinnedValues
from pwa_reach.arithmetic.intervals import Array, Interval, down, frozen
from pwa_reach.errors import LimitError
from pwa_reach.expressions.exact_ranges import ExactRanges, narrowed
from pwa_reach.expressions.ranges import Ranges

_ROUNDING = 256  # times the drift between two evaluations: a fit that misses by more is not exact there


def exact_ranges(ranges: Ranges, box: Interval) -> ExactRanges:
    """Over a part of the domain, in rational arithmetic, so that an exact zero stays one."""
    exact, domains = ExactRanges(ranges.expression, box), ranges.domains
    exact.propagate(lambda slot, span: narrowed(span, float(domains.lo[slot]), float(domains.hi[slot])))
    return exact


def exact_values(ranges: Ranges, box: Interval) -> Interval:
    return exact_ranges(ranges, box).enclose(ranges.expression.outputs)


def values_at(ranges: Ranges, points: Array) -> Interval:
    """``(points, outputs)``."""
    rows = [exact_values(ranges, Interval(point))[None] for point in points]
    return Interval.join(rows) if rows else Interval(np.zeros((0, len(ranges.expression.outputs))))


def with_pinned_values(result: ContinuousFit, ranges: Ranges, goal: Goal) -> ContinuousFit:
    """The pieces meet the function at each point up to their rounding. Keep its values there, to remove that too."""
    if not len(goal.through):
        return result
    pwa_map, true = result.pwa_map, values_at(ranges, goal.through)
    computed = pwa_map.evaluate(goal.through)
    missed = abs(true - computed).lo
    for row, output in np.argwhere(missed > _ROUNDING * (pwa_map.drift + true.width)):
        raise LimitError(
            f"through cannot be met at {goal.through[row].tolist()}: rounding leaves an error of "
            f"{missed[row, output]:.3g} there. Leave that point out, or shift and rescale the variables."
        )
    values = np.select([goal.side > 0, goal.side < 0], [true.hi, true.lo], true.mid) + 0.0
    # Where the enclosure is too wide to keep the promises, the pieces' own value does keep them.
    allowed = down(goal.tol + down(goal.rtol * abs(true).lo)) if goal.has_tolerance else np.inf
    close = (true.lo == true.hi) | ((true - values).magnitude <= np.minimum(allowed, pwa_map.error_bound))
    return replace(result, pinned=PinnedValues(frozen(goal.through), frozen(np.where(close, values, computed))))
