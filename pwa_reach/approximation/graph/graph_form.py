"""The graph set as a mixed-integer form that holds all of it: one binary per piece, and linear size."""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap, PwaNode, Row
from pwa_reach.arithmetic.intervals import Array, Interval, up
from pwa_reach.solvers.mixed_integer import FormBuilder, MixedIntegerForm

Terms = list[tuple[Array, Array | float]]


def graph_form(pwa_map: PwaMap, window: Interval, thickness: str) -> MixedIntegerForm:
    builder, first = FormBuilder(), pwa_map.n_inputs
    inputs = builder.add_variables(window.lo, window.hi)
    widest = pwa_map.widest(thickness)
    heights = pwa_map.range.widen(widest)
    outputs = builder.add_variables(heights.lo, heights.hi)
    ranges = np.array([node.range for node in pwa_map.nodes]).reshape(-1, 2)
    values = np.append(inputs, builder.add_variables(*ranges.T))
    caps = np.vstack([np.zeros((first, 2)), *(node.cap for node in pwa_map.nodes)])
    errors = builder.add_variables(0.0, caps[first:]) if thickness == "local" else None

    def error_terms(row: Row, side: int) -> Terms:
        """Minus the row's up (0) or down (1) error, without its slack."""
        assert errors is not None
        inner = row.columns >= first
        sides = np.where(row.weights[inner] > 0, side, 1 - side)
        return [(errors[row.columns[inner] - first, sides], -np.abs(row.weights[inner]))]

    for index, node in enumerate(pwa_map.nodes):
        active = _add_polyline(builder, node, values, values[first + index])
        if errors is None:
            continue
        # Each piece has its own copy of the argument's errors, which is zero unless the piece is active.
        passing = np.flatnonzero(node.gains.any(axis=0))
        limits = node.argument.errors(caps)
        copies = builder.add_variables(np.zeros((2, len(passing))), limits[:, None])
        for side in (0, 1):
            if len(passing):
                builder.add_rows([(copies[side], 1.0), (active[passing], -limits[side])], -np.inf, 0.0)
                builder.add_row([(copies[side], 1.0), *error_terms(node.argument, side)], -np.inf, node.argument.slack)
            passed = [(copies[side], -node.gains[0, passing]), (copies[1 - side], -node.gains[1, passing])]
            builder.add_row([(errors[index, side], 1.0), (active, -node.band[side]), *passed], -np.inf, 0.0)

    for output, row, (above, below) in zip(outputs, pwa_map.outputs, pwa_map.limits(thickness).T):
        band = Interval(-below, above) + row.offset
        builder.add_row([(output, 1.0), (values[row.columns], -row.weights)], float(band.lo), float(band.hi))
        for side, sign in () if errors is None else ((0, 1.0), (1, -1.0)):
            terms = [(output, sign), (values[row.columns], -sign * row.weights), *error_terms(row, side)]
            builder.add_row(terms, -np.inf, up(sign * row.offset + row.slack))
    return builder.finish(np.append(inputs, outputs))


def _add_polyline(builder: FormBuilder, node: PwaNode, values: Array, value: Array) -> Array:
    """The multiple-choice model; returns the pieces' binaries.

    Runs are rounded up, so every argument is covered. The value then differs from the exact polyline by
    less than an execution may round it, so the rows can be equalities.
    """
    edges = node.edges
    count = len(edges) - 1
    heights = node.values.copy()
    ends = np.array([0, -1])
    heights[ends] += (edges[ends] - node.knots[ends]) * node.slopes[ends]
    active, share = builder.add_choice(count), builder.add_variables(np.zeros(count), 1.0)
    builder.add_rows([(share, 1.0), (active, -1.0)], -np.inf, 0.0)
    row = node.argument
    builder.add_row(
        [(active, edges[:-1]), (share, up(np.diff(edges))), (values[row.columns], -row.weights)], row.offset, row.offset
    )
    builder.add_row([(active, heights[:-1]), (share, np.diff(heights)), (value, -1.0)], 0.0, 0.0)
    return active
