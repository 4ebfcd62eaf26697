"""Proves how fast the error can grow away from a point: it is at most ``height + steepness * distance``.

The distance is the sum, over the inputs, of ``|x - point|`` as a share of the domain's width.
"""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.graph.pwa_map import Row
from pwa_reach.approximation.proof.assembly import ComposedFit
from pwa_reach.arithmetic.intervals import Array, Interval, down, inflate, up
from pwa_reach.arithmetic.range_tables import cells_under
from pwa_reach.unary.bands import Fit


def error_cone(composed: ComposedFit, point: Array) -> Array:
    """``(outputs, 2)``: the height and the steepness, for all executions. Either is infinite or NaN at a cusp."""
    pwa_map = composed.pwa_map
    first = pwa_map.n_inputs
    # By slot: a fixed value, a cone around the true value's distance from that, and a cone around the error.
    fixed = np.append(point, np.zeros(len(pwa_map.nodes)))
    moves, errors = np.zeros((2, len(fixed), 2))
    moves[:first, 1] = pwa_map.box.width

    def through(row: Row, cones: Array) -> Array:
        return np.asarray(inflate(np.abs(row.weights) @ cones[row.columns] + [row.slack, 0.0], len(row.columns) + 2))

    for index, (node, fit) in enumerate(zip(pwa_map.nodes, composed.fits)):
        row, slope = node.argument, composed.slopes[index]
        argument = (Interval(fixed[row.columns]) * row.weights).sum(0) + row.offset
        t = argument.mid.clip(fit.curve.lo, fit.curve.hi)[None]
        move = inflate(through(row, moves) + np.array([(argument - t[0]).magnitude, 0.0]), 1)
        value = fit.pieces.enclose(t, cells_under(fit.pieces.knots, Interval(t))[0])
        # The error is the residual at the true argument, plus the fit's slope times the argument's error.
        residual = inflate(_residual_slope(fit, t[0]) * move + [(fit.curve.at(t) - value).magnitude[0], 0.0], 2)
        fixed[first + index] = value.mid[0]
        moves[first + index] = inflate(residual + slope * move + [up(value.width[0]), 0.0], 3)
        errors[first + index] = inflate(
            residual + slope * through(row, errors) + [composed.value_rounding[index], 0], 3
        )
    return np.array([through(row, errors) for row in pwa_map.outputs])


def _residual_slope(fit: Fit, t: float) -> float:
    """A ``k`` with ``|residual(s)| <= |residual(t)| + k |s - t|`` on the whole domain."""
    piece = np.searchsorted(fit.pieces.knots, fit.edges[:-1], "right") - 1
    slopes = (fit.derivatives - fit.pieces.slopes[piece]).magnitude
    distances = np.maximum(down(np.maximum(fit.edges[:-1] - t, t - fit.edges[1:])), 0.0)
    # Up to each cell, the slopes on the way there bound it; so does the cell's own residual over its distance.
    order = np.argsort(distances)
    no_further = np.searchsorted(distances[order], distances, "right") - 1  # rounding can make distances equal
    on_the_way = np.maximum.accumulate(slopes[order])[no_further]
    return float(np.fmin(on_the_way, up(fit.residuals.magnitude / distances)).max())
