"""Joining the nodes' fits into a `PwaMap`, and proving its signed bands piece by piece."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap, PwaNode, Row, reaching
from pwa_reach.arithmetic.intervals import Array, Interval, float_above, frozen, inflate, rounding
from pwa_reach.arithmetic.range_tables import RangeTable, cells_under
from pwa_reach.decomposition.lowering import Composition, InexactAffine
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.unary.bands import Fit

NEGLIGIBLE_SHIFT = 1e-9  # of a node's domain: so small an error in its argument is not worth following closely


@dataclass(frozen=True)
class ComposedFit:
    """A map whose ``error_bound`` is not yet tightened, with what it was built from."""

    pwa_map: PwaMap
    fits: Sequence[Fit]
    value_rounding: Array  # per node: how far an execution may round its value
    slopes: Array  # per node: a bound on the size of its fit's slopes


def assemble(composition: Composition, fits: Sequence[Fit]) -> ComposedFit:
    """Prove each node's bands and ranges for all executions, and from them a first bound on each output's error."""
    first, count = composition.n_inputs, composition.n_inputs + len(fits)
    executed = Interval(np.zeros(count), np.zeros(count))
    executed[:first] = composition.ranges.box
    sizes, errors, drifts = executed.magnitude, np.zeros((count, 2)), np.zeros(count)
    nodes, value_rounding = [], []
    slopes = np.array([fit.pieces.slopes.magnitude.max() for fit in fits])
    alike: dict[object, tuple[PwaNode, float]] = {}  # the terms of a long sum often differ only in their rows

    def link(value: InexactAffine) -> tuple[Row, Interval, float]:
        """The row, the range of its executions, and how far they can differ from the exact one."""
        linear = AffineMap([value.form])
        noise = float(linear.error[0] @ sizes[linear.columns] + linear.offset_error[0])
        slack = float(inflate(2 * noise + float_above(value.slack), 2)) if noise or value.slack else 0.0
        row = Row(frozen(linear.columns, int), frozen(linear.matrix[0]), float(linear.offset[0]), slack)
        span = linear.enclose(executed[:, None])[0, 0]
        drift = inflate(np.abs(row.weights) @ drifts[row.columns] + slack, len(row.columns) + 1)
        return row, span.widen(slack) if slack else span, float(drift)

    for slot, (unary, fit) in enumerate(zip(composition.nodes, fits), first):
        row, span, drift = link(unary.argument)
        incoming = row.errors(errors)
        reach = span.meet(Interval(*unary.domain) + Interval(-incoming[0], incoming[1]))
        key = id(fit), float(reach.lo), float(reach.hi), incoming.tobytes()
        node, noise = alike[key] = alike.get(key) or _node(row, fit, reach, incoming)
        nodes.append(replace(node, argument=row))
        value_rounding.append(noise)
        executed[slot], errors[slot] = Interval(*node.range), node.cap
        sizes[slot] = inflate(max(map(abs, node.range)) + max(node.cap), 1)
        drifts[slot] = min(inflate(noise + slopes[slot - first] * drift, 2), 2 * sizes[slot])
        if not sizes[slot] <= 4 * MAX_MAGNITUDE:
            raise fit.curve.too_large()

    rows, spans, output_drifts = zip(*map(link, composition.outputs))
    bounds, apart = frozen([row.errors(errors).max() for row in rows]), frozen(2 * np.array(output_drifts))
    ranges = Interval.join([span[None] for span in spans])
    pwa_map = PwaMap(composition.ranges.box, tuple(nodes), rows, ranges, bounds, apart)
    return ComposedFit(pwa_map, fits, np.array(value_rounding), slopes)


def _node(row: Row, fit: Fit, reach: Interval, incoming: Array) -> tuple[PwaNode, float]:
    """Prove the bands of a node whose argument errs by ``incoming``. Also bounds the rounding of its value."""
    pieces = fit.pieces
    knots, count = pieces.knots, len(pieces.knots) - 1
    edges = reaching(knots, reach.lo, reach.hi)
    ends = pieces.enclose(edges[[0, -1]], np.array([0, count - 1]))
    values = Interval(pieces.values).hull_along(0).hull(ends.hull_along(0))
    noise = float(rounding(3 * values.magnitude, 6))

    # With the executed argument s on a piece, the true one t is `nearby`. Two ways to split the error:
    # (f - fit)(t) + (fit(t) - fit(s)), or (f - fit)(s) + (f(t) - f(s)), with s held to the domain first.
    nearby = Interval(edges[:-1], edges[1:]) + Interval(-incoming[1], incoming[0])
    cells = cells_under(fit.edges, nearby)
    own_piece = np.arange(count)
    touched = cells_under(knots, nearby)
    touched = np.minimum(touched[0], own_piece), np.maximum(touched[1], own_piece)
    residuals = RangeTable(fit.residuals).hull(*cells)
    options = [
        _band_and_gains(residuals, RangeTable(pieces.slopes).hull(*touched), noise),
        _band_and_gains(fit.bands, RangeTable(fit.derivatives).hull(*cells).hull(pieces.slopes), noise),
    ]
    # Near a cusp, no slope is of use, and the plain difference of the two ranges says more.
    heights = Interval.join([ends[:1], Interval(pieces.values[1:-1]), ends[1:]])
    true_nearby = RangeTable(Interval(pieces.values)).hull(touched[0], touched[1] + 1) + residuals
    options.append(_band_and_gains(true_nearby - heights[:-1].hull(heights[1:]), Interval(np.zeros(count)), noise))
    all_bands, all_gains = map(np.array, zip(*options))
    worst = np.array([_worst(*option, incoming) for option in options])
    usable = all_gains.max(axis=1) <= MAX_MAGNITUDE
    best = np.where(usable, np.fmin(worst.sum(axis=1), np.inf), np.inf).argmin(axis=0)
    band, gains, errors = (table[best, :, own_piece].T for table in (all_bands, all_gains, worst))
    if incoming.max() <= NEGLIGIBLE_SHIFT * (knots[-1] - knots[0]):  # spare the mixed-integer form some variables
        band, gains = errors, np.zeros_like(gains)

    true_values = Interval(pieces.values).hull_along(0) + fit.residuals.hull_along(0)
    values = values.widen(noise)
    apart = true_values - values
    cap = np.minimum(errors.max(axis=1), np.maximum([apart.hi, -apart.lo], 0.0))
    node = PwaNode(
        row, frozen(knots), frozen(pieces.values), (float(reach.lo), float(reach.hi)),
        (float(values.lo), float(values.hi)), frozen(band), frozen(gains), (float(cap[0]), float(cap[1])),
    )  # fmt: skip
    return node, noise


def _band_and_gains(residuals: Interval, slopes: Interval, noise: float) -> tuple[Array, Array]:
    band = inflate(np.maximum([residuals.hi, -residuals.lo], 0.0) + noise, 1)
    return band, np.maximum([slopes.hi, -slopes.lo], 0.0)


def _worst(band: Array, gains: Array, incoming: Array) -> Array:
    return np.asarray(inflate(band + gains[0] * incoming[:, None] + gains[1] * incoming[::-1, None], 4))
