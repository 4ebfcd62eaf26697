"""A partition of a curve's domain, with proved enclosures on each cell, that can be refined."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.unary.chords import residual_range, subdivide
from pwa_reach.unary.curve import Curve

_ROUNDING = 4e-16  # of a value: about two spacings, which even an exact one loses in a difference


class Partition:
    """``points`` encloses the curve at the ``edges``; ``jets`` encloses it and two derivatives between them."""

    def __init__(self, curve: Curve, edges: Array) -> None:
        self.curve = curve
        self.edges = edges
        self.points = curve.at(edges)
        self.jets = curve.jet(self.cells, 2)

    def __len__(self) -> int:
        return len(self.edges) - 1

    @property
    def cells(self) -> Interval:
        return Interval(self.edges[:-1], self.edges[1:])

    @property
    def noise(self) -> Array:
        """How closely rounding lets each cell's values be known."""
        width = self.points.width + _ROUNDING * self.points.magnitude
        return np.asarray(np.maximum(width[:-1], width[1:]))

    def refine(self, parts: Array) -> bool:
        """Cut each cell into ``parts``; says whether the floats allowed any cut."""
        edges = subdivide(self.edges, parts)
        if len(edges) == len(self.edges):
            return False
        parent = np.searchsorted(self.edges, edges, "right") - 1
        new_edge = self.edges[parent] != edges
        new_cell = new_edge[:-1] | new_edge[1:]
        self.edges, self.points = edges, self.points[parent]
        self.points[new_edge] = self.curve.at(edges[new_edge])
        self.jets = [jet[parent[:-1]] for jet in self.jets]
        for jet, fresh in zip(self.jets, self.curve.jet(self.cells[new_cell], 2)):
            jet[new_cell] = fresh
        return True

    def residuals(self, left: Interval, right: Interval, slope: Interval) -> Interval:
        """Enclose curve minus line on each cell, for lines with these end values and slopes."""
        value, first, second = self.jets
        ends = self.points[:-1] - left, self.points[1:] - right
        return residual_range(*ends, self.cells, first - slope, second).meet(value - left.hull(right))

    def chord_errors(self) -> Array:
        """How far the curve may stray from its chord on each cell."""
        values = self.points.mid
        slope = np.nan_to_num(np.diff(values) / np.diff(self.edges))
        return self.residuals(Interval(values[:-1]), Interval(values[1:]), Interval(slope)).magnitude
