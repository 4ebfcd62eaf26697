"""Proved bounds on a function over a cell, from its ends and its derivatives."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, TINY, Array, Interval, inflate, up
from pwa_reach.arithmetic.range_tables import spread


def residual_range(left: Interval, right: Interval, cells: Interval, slope: Interval, curvature: Interval) -> Interval:
    """Enclose ``r`` over each cell, given ``r`` at its ends, and ``r'`` and ``r''`` over it."""
    width = up(cells.hi - cells.lo)
    # A one-sided bound on r'' says nothing at a kink, so it counts only where r'' is bounded.
    smooth = curvature.finite
    upper = _peak(left.hi, right.hi, width, slope, np.where(smooth, -curvature.lo, np.inf))
    lower = -_peak(-left.lo, -right.lo, width, -slope, np.where(smooth, curvature.hi, np.inf))
    return Interval(lower, upper)


def _peak(left: Array, right: Array, width: Array, slope: Interval, concavity: Array) -> Array:
    """Bound ``r`` from above on a cell, given bounds on it at the ends, ``r'`` in ``slope``, and ``-r''``."""
    gap = np.abs(right - left) * (1 - 2 * EPS)  # rounded down, as a larger gap lowers both bounds
    top = np.maximum(left, right)
    # r is under its chord plus 4 s u (1 - u), for u in [0, 1]. That peaks s (1 - gap / 4s)^2 above the top.
    sag = inflate(inflate(np.maximum(concavity, 0.0) * width, 1) * width, 1) / 8
    by_curvature = inflate(sag * np.maximum(1 - gap / (4 * sag) + 4 * EPS, 0.0) ** 2, 4)
    # r rises no faster than `rise` from the left and `fall` from the right; the two lines cross that high.
    rise, fall = (inflate(np.maximum(side, 0.0) * width, 1) for side in (slope.hi, -slope.lo))
    towards, away = np.where(right > left, rise, fall), np.where(right > left, fall, rise)
    spare = np.maximum(towards - gap, 0.0)
    by_slope = inflate(spare * (away / (towards + away) + TINY), 6)
    by_slope = np.where(slope.finite & (towards + away < np.inf), by_slope, np.inf)
    return np.asarray(np.fmin(up(top + np.fmin(by_curvature, by_slope)), np.inf))


def subdivide(edges: Array, parts: Array) -> Array:
    """The distinct edges after cutting each cell into ``parts`` equal ones."""
    cell, rank = spread(parts)
    inner = np.minimum(edges[cell] + rank / parts[cell] * (edges[cell + 1] - edges[cell]), edges[cell + 1])
    return np.unique(np.append(inner, edges[-1]))
