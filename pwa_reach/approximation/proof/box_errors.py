"""Proved enclosures of the composed error over sub-boxes of the domain, from tables alone.

With true argument t and executed argument s, a node errs by ``(f - fit)(t) + slope * (t - s)``, where
``slope`` is the fit's mean slope between the two. A forward pass finds where s and t lie, and so encloses
each residual and slope. A backward pass sums the residuals times their sensitivities, which lets the paths
through a shared node cancel.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwa_reach.approximation.graph.pwa_map import Row
from pwa_reach.approximation.proof.assembly import NEGLIGIBLE_SHIFT, ComposedFit
from pwa_reach.approximation.proof.gauge import Gauge
from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.range_tables import RangeTable, cells_under
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import STAGE_SIZE

_MOST_TRACKED_INPUTS = 8  # beyond, following each input through the nodes costs more than it gains


class _RowBlock:
    """Rows as one dense matrix, applied to midpoints and radii."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.columns = np.unique(np.concatenate([row.columns for row in rows]))
        self.matrix = np.zeros((len(rows), len(self.columns)))
        for index, row in enumerate(rows):
            self.matrix[index, np.searchsorted(self.columns, row.columns)] = row.weights
        self.sizes = np.abs(self.matrix)
        self.offset = np.array([row.offset for row in rows])[:, None]
        self.slack = np.array([row.slack for row in rows])[:, None]

    def enclose(self, mid: Array, radius: Array, offset: Array | float = 0.0) -> Interval:
        mid, radius, terms = mid[self.columns], radius[self.columns], len(self.columns) + 4
        spread = self.sizes @ (radius + rounding(np.abs(mid), terms)) + self.slack + rounding(np.abs(offset), terms)
        return Interval.around(self.matrix @ mid + offset, inflate(spread, terms))


@dataclass(frozen=True)
class BoxErrors:
    sizes: Array  # (outputs, boxes): bounds on true minus executed, weighted if there is a gauge
    influence: Array  # (inputs, boxes): how much halving each side should help


class BoxEvaluator:
    def __init__(self, composed: ComposedFit, gauge: Gauge | None = None) -> None:
        self.gauge = gauge
        self.pwa_map = pwa_map = composed.pwa_map
        self.fits = fits = composed.fits
        self.noise = composed.value_rounding[:, None]
        depths, layers = [0] * pwa_map.n_inputs, defaultdict(list)
        for index, node in enumerate(pwa_map.nodes):
            depths.append(1 + max(depths[slot] for slot in node.argument.columns))
            layers[depths[-1]].append(index)
        groups = [layers[d][i : i + STAGE_SIZE] for d in sorted(layers) for i in range(0, len(layers[d]), STAGE_SIZE)]
        self.layers = [(np.array(group), _RowBlock([pwa_map.nodes[i].argument for i in group])) for group in groups]
        self.outputs = _RowBlock(pwa_map.outputs)
        self.tracked = pwa_map.n_inputs if pwa_map.n_inputs <= _MOST_TRACKED_INPUTS else 0

        def stacked(pairs: Sequence[tuple[float, float]]) -> Interval:
            return Interval(*np.array(pairs).T[..., None])

        self.reach = stacked([node.reach for node in pwa_map.nodes])
        self.domain = stacked([(fit.curve.lo, fit.curve.hi) for fit in fits])
        self.cap = stacked([(-node.cap[1], node.cap[0]) for node in pwa_map.nodes])
        # All nodes share tables; a node's entries start at its offset.
        knots, cells = [len(fit.pieces.knots) for fit in fits], [len(fit.edges) for fit in fits]
        self.knot_offsets, self.cell_offsets = (np.cumsum([0, *counts])[:, None] for counts in (knots, cells))
        self.knots = np.concatenate([fit.pieces.knots for fit in fits])
        self.values = np.concatenate([fit.pieces.values for fit in fits])
        self.slopes = np.concatenate([np.append(node.slopes, 0.0) for node in pwa_map.nodes])
        slopes = [part for fit in fits for part in (fit.pieces.slopes, fit.pieces.slopes[-1:])]
        self.slope_table = RangeTable(Interval.join(slopes), max(knots))
        self.value_table = RangeTable(Interval(self.values), max(knots))
        self.edges = np.concatenate([fit.edges for fit in fits])
        self.at_edges = np.concatenate([fit.at_edges for fit in fits])
        self.residuals, self.bulges = (
            Interval.join([part for fit in fits for part in (getattr(fit, name), getattr(fit, name)[-1:])])
            for name in ("residuals", "bulges")
        )
        self.residual_table = RangeTable(self.residuals, max(cells))

    def __call__(self, boxes: Interval) -> BoxErrors:
        """Bound true minus executed outputs at the domain's points in each of ``boxes`` ``(inputs, count)``."""
        n_inputs, count = boxes.lo.shape
        slots = n_inputs + len(self.fits)
        # Executed values twice over: as ranges, and as centre + gradient @ u + rest, for u in [-1, 1]^n.
        mid, radius, centre, rest, error_mid, error_radius = np.zeros((6, slots, count))
        gradient = np.zeros((slots, self.tracked, count))
        mid[:n_inputs], radius[:n_inputs] = boxes.mid_radius()
        centre[:n_inputs] = mid[:n_inputs]
        if self.tracked:
            gradient[np.arange(n_inputs), np.arange(n_inputs)] = radius[:n_inputs]
        else:
            rest[:n_inputs] = radius[:n_inputs]

        def argument_of(block: _RowBlock) -> tuple[Interval, Array, Array, Array]:
            used = gradient[block.columns]
            size = np.abs(centre[block.columns]) + np.abs(used).sum(axis=1)
            terms = len(block.columns) + self.tracked + 4
            carried = block.sizes @ (rest[block.columns] + rounding(size, terms))
            new_rest = inflate(carried + rounding(np.abs(block.offset), terms) + block.slack, terms)
            new_centre = block.matrix @ centre[block.columns] + block.offset
            new_gradient = np.tensordot(block.matrix, used, 1)
            span = Interval.around(new_centre, inflate(np.abs(new_gradient).sum(axis=1) + new_rest, terms))
            return span.meet(block.enclose(mid, radius, block.offset)), new_centre, new_gradient, new_rest

        tape = []
        vacant = np.zeros(count, dtype=bool)  # boxes of coordinates that no point of the domain has
        for nodes, block in self.layers:
            here, noise = nodes + n_inputs, self.noise[nodes]
            executed, t_centre, t_gradient, t_rest = argument_of(block)
            reach, domain = self.reach[nodes], self.domain[nodes]
            shift = block.enclose(error_mid, error_radius)
            true = executed.meet(reach) + shift
            vacant |= (executed.meet(reach).empty | true.meet(domain).empty).any(axis=0)
            executed, true = executed.clip(reach.lo, reach.hi), true.clip(domain.lo, domain.hi)
            value, slope, pieces = self._fit_over(nodes, executed)
            residual = self._residual_over(nodes, true).widen(noise)
            if (shift.magnitude > NEGLIGIBLE_SHIFT * domain.width).any():
                true_value, _, true_pieces = self._fit_over(nodes, true)
                between = np.minimum(pieces[0], true_pieces[0]), np.maximum(pieces[1], true_pieces[1])
                mean_slope = self.slope_table.hull(*between).meet((true_value - value) / shift)
                mean_slope = mean_slope.hull(Interval(mean_slope.hi, mean_slope.lo))
            else:
                mean_slope = self.slope_table.hull(*self._pieces_under(nodes, executed.hull(true)))
            error = (residual + mean_slope * shift).meet(self.cap[nodes])
            error_mid[here], error_radius[here] = error.mid_radius()
            mid[here], radius[here] = value.widen(noise).mid_radius()
            tape.append((residual, mean_slope))

            # fit(s) = fit(m) + k (s - m) + (slope - k) (s - m), with m the middle of the executed range.
            middle, half_width = executed.mid_radius()
            k, k_radius = slope.mid_radius()
            at_middle = self._at(middle, self._pieces_under(nodes, Interval(middle))[0])
            centre[here], gradient[here] = at_middle + k * (t_centre - middle), k[:, None] * t_gradient
            size = np.abs(at_middle) + np.abs(k) * (np.abs(t_centre - middle) + np.abs(t_gradient).sum(axis=1))
            rest[here] = inflate(np.abs(k) * t_rest + k_radius * half_width + 2 * noise + rounding(size, 4), 6)
            useless = ~(rest[here] < radius[here])
            centre[here] = np.where(useless, mid[here], centre[here])
            rest[here] = np.where(useless, radius[here], rest[here])
            gradient[here] = np.where(useless[:, None], 0.0, gradient[here])

        errors = self.outputs.enclose(error_mid, error_radius)
        doubt = np.zeros((slots, count))
        for output in range(len(self.pwa_map.outputs)):
            errors[output] = errors[output].meet(self._backward(output, tape, doubt))
        sizes = errors.magnitude
        if self.gauge is not None:
            values = argument_of(self.outputs)[0] + errors
            weighted = self.gauge.weighted(errors, values)
            # A box across which the allowance varies is worth halving too, in the slots that make it vary.
            lost = sizes * (1 - sizes / self.gauge.weights(values.magnitude) / weighted)
            per_width = lost / self.pwa_map.error_bound[:, None] / (self.outputs.sizes @ radius[self.outputs.columns])
            doubt[self.outputs.columns] += radius[self.outputs.columns] * (
                self.outputs.sizes.T @ np.nan_to_num(per_width, posinf=0.0, neginf=0.0).clip(0.0)
            )
            sizes = weighted
        return BoxErrors(np.where(vacant, 0.0, sizes), self._influence(doubt, radius))

    def splits(self, node: int, true: Interval, executed: Interval) -> list[tuple[Interval, Interval]]:
        """Two pairs that each give the node's error as ``residual + slope * (t - s)``.

        The first takes the residual at t and the fit's slope. The second takes the residual at s and the
        function's slope, which does not jump at a knot; it needs s in the domain.
        """
        nodes, domain, fit, both = np.array([node]), self.domain[node], self.fits[node], true.hull(executed)
        at_true, at_executed = (
            self._residual_over(nodes, t.clip(domain.lo, domain.hi)[None])[0].widen(self.noise[node])
            for t in (true, executed)
        )
        slope = self.slope_table.hull(*self._pieces_under(nodes, both[None]))[0]
        derivative = RangeTable(fit.derivatives).hull(*cells_under(fit.edges, both))
        inside = (executed.lo >= domain.lo) & (executed.hi <= domain.hi) & derivative.finite
        return [(at_true, slope), (at_executed.where(inside, at_true), derivative.where(inside, slope))]

    def _backward(self, output: int, tape: list[tuple[Interval, Interval]], doubt: Array) -> Interval:
        """Enclose one output's error as the sum of residuals times sensitivities; adds their widths to ``doubt``."""
        n_inputs = self.pwa_map.n_inputs
        mid, radius = np.zeros((2, *doubt.shape))
        mid[self.outputs.columns] = self.outputs.matrix[output, :, None]
        total = Interval(np.zeros(doubt.shape[1])).widen(self.outputs.slack[output])
        for (nodes, block), (residual, mean_slope) in zip(self.layers[::-1], tape[::-1]):
            here = nodes + n_inputs
            sensitivity = Interval.around(mid[here], radius[here])
            share, inward = sensitivity * residual, sensitivity * mean_slope
            total = total + share.widen(inward.magnitude * inflate(block.slack, 1)).sum(0)
            doubt[here] += np.nan_to_num(share.width / self.pwa_map.error_bound[output])
            inner = block.columns >= n_inputs
            if inner.any():
                columns, terms = block.columns[inner], len(nodes) + 4
                inward_mid, inward_radius = inward.mid_radius()
                added = block.sizes.T[inner] @ (inward_radius + rounding(np.abs(inward_mid), terms))
                radius[columns] = inflate(radius[columns] + added + rounding(np.abs(mid[columns]), 1), terms)
                mid[columns] += block.matrix.T[inner] @ inward_mid
        return total

    def _influence(self, doubt: Array, radius: Array) -> Array:
        """Pass each node's uncertainty back to the inputs, in proportion to how they widen its argument."""
        n_inputs = self.pwa_map.n_inputs
        for nodes, block in self.layers[::-1]:
            widths = radius[block.columns]
            per_width = doubt[nodes + n_inputs] / (block.sizes @ widths + NONZERO)
            doubt[block.columns] += widths * (block.sizes.T @ per_width)
        # Some uncertainty never shrinks, so without the last factor one side could be halved for ever.
        share = np.sqrt(radius[:n_inputs] / self.pwa_map.box.width[:, None])
        return np.asarray(np.nan_to_num(doubt[:n_inputs] * share, posinf=0.0))

    def _pieces_under(self, nodes: Array, t: Interval) -> tuple[Array, Array]:
        pairs = np.array([cells_under(self.fits[node].pieces.knots, t[i]) for i, node in enumerate(nodes)])
        return pairs[:, 0] + self.knot_offsets[nodes], pairs[:, 1] + self.knot_offsets[nodes]

    def _residual_over(self, nodes: Array, t: Interval) -> Interval:
        """Enclose curve minus fit over ``t``."""
        pairs = np.array([cells_under(self.fits[node].edges, t[i]) for i, node in enumerate(nodes)])
        first, last = pairs[:, 0] + self.cell_offsets[nodes], pairs[:, 1] + self.cell_offsets[nodes]
        head = self._residual_within(first, t.lo, np.minimum(t.hi, self.edges.take(first + 1)))
        tail = self._residual_within(last, np.maximum(t.lo, self.edges.take(last)), t.hi)
        second = np.minimum(first + 1, last)
        between = self.residual_table.hull(second, np.maximum(last - 1, second))
        ends = head.hull(tail)
        return ends.hull(between).where(last > first + 1, ends)

    def _residual_within(self, cell: Array, lower: Array, upper: Array) -> Interval:
        edge, start, end = self.edges.take(cell), self.at_edges.take(cell), self.at_edges.take(cell + 1)
        width, rise = self.edges.take(cell + 1) - edge, end - start
        left, right = (start + rise * ((t - edge) / width) for t in (lower, upper))
        bulge = self.bulges[cell]
        noise = rounding(np.abs(start) + np.abs(end) + bulge.magnitude, 8)
        line = Interval(np.minimum(left, right) + bulge.lo - noise, np.maximum(left, right) + bulge.hi + noise)
        return line.meet(self.residuals[cell])

    def _at(self, t: Array, piece: Array) -> Array:
        return np.asarray((t - self.knots.take(piece)) * self.slopes.take(piece) + self.values.take(piece))

    def _fit_over(self, nodes: Array, t: Interval) -> tuple[Interval, Interval, tuple[Array, Array]]:
        """The exact fit's values and slopes over ``t``, and the pieces involved."""
        first, last = self._pieces_under(nodes, t)
        left, right = self._at(t.lo, first), self._at(t.hi, last)
        ends = Interval(np.minimum(left, right), np.maximum(left, right))
        corners = self.value_table.hull(np.minimum(first + 1, last), last)
        value = ends.hull(corners).where(first < last, ends).widen(self.noise[nodes])
        return value, self.slope_table.hull(first, last), (first, last)
