"""The convex hull of points. Its rows are rounded outward; what is proved inside comes from the points themselves."""

from __future__ import annotations

from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, frozen, up
from pwa_reach.expressions.affine import Affine
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.hull_facets import Facets, inner_offsets, outer_offsets, propose_facets
from pwa_reach.sets.membership import Condition, Parts, box_near, check_count, outer_only, parts_enclose, row_conditions
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import Inequalities
from pwa_reach.solvers.polyhedra import Polyhedra

MOST_COORDINATES = 1000  # the frame of a flat hull is a dense square matrix

_FEW_POINTS = 60  # each is a hidden variable of the exact cell


class Hull(Inequalities):
    bounded = covered = True

    @quietly
    def __init__(self, points: Array) -> None:
        self.box, dim = Interval(points).hull_along(0), points.shape[1]
        self._varying = varying = np.flatnonzero(self.box.width > 0)
        self._facets = facets = (
            propose_facets(points[:, varying]) if len(varying) > 1 else Facets(np.zeros((0, 1)), True)
        )
        self.points = frozen(points if facets.ring is None else points[facets.ring])
        rows = np.zeros((len(facets.normals), dim))
        rows[:, varying] = facets.normals[:, : len(varying)]
        axes = np.eye(dim)[facets.thin | (self.box.width == 0)]
        H = np.vstack([rows, axes, 0.0 - axes])
        super().__init__(H, outer_offsets(H, self.points))

    def list_cells(self) -> Cells:
        slanted = np.count_nonzero(self.H, axis=1) > 1  # the box has the others
        return Cells(Polyhedra.at_most(self.H[None, slanted], self.h[None, slanted], self.box[None]), self.dim)

    @cached_property
    def exact_cells(self) -> Cells | None:
        """The hidden variables are the weights of the points."""
        count = len(self.points)
        if count > _FEW_POINTS:
            return None
        rows = np.block([[np.eye(self.dim), -self.points.T], [np.zeros(self.dim), np.ones(count)]])
        box = Interval.join([self.box, Interval(np.zeros(count), np.ones(count))])
        return Cells(Polyhedra(rows[None], Interval(np.eye(self.dim + 1)[-1:]), box[None]), self.dim)

    def encloses(self, box: Interval) -> bool:
        return parts_enclose(self._parts, box) or super().encloses(box)

    def contains(self, points: Array) -> Array:
        inside = self.box.holds(points)
        inside[inside] = super().contains(points[inside])
        return inside

    def shadow(self, dims: Array) -> Representation:
        return Hull(self.points[:, dims])

    def conditions(self) -> Parts:
        check_count(len(self.h))
        count = len(self._facets.normals)
        along_axes = row_conditions(self.H[count:], self.h[count:])
        if self._facets.ring is not None or not count:
            return [self._edges() + along_axes]
        H, h = self.H[:count], self.h[:count]
        inner = inner_offsets(self._facets, self.points[:, self._varying])
        if inner is None:
            return outer_only([row_conditions(self.H, self.h)])
        return [row_conditions(H, h, np.where(inner == h, 0.0, up(h - inner))) + along_axes]

    def member_near(self, point: Array) -> Interval | None:
        """Any weights that are not negative give an exact member."""
        from scipy.optimize import nnls

        if not self.contains(point[None])[0]:
            return None
        spokes = (self.points - point)[:, self._varying] / self.box.width[self._varying]
        try:
            guess = nnls(np.vstack([spokes.T, np.ones(len(spokes))]), np.eye(len(self._varying) + 1)[-1])[0]
        except RuntimeError:
            return None
        weights = [Fraction(weight) for weight in guess[guess > 0]]
        if not weights:
            return None
        totals = (sum(w * Fraction(value) for w, value in zip(weights, axis)) for axis in self.points[guess > 0].T)
        return box_near((total / sum(weights, Fraction(0)) for total in totals), point, self.box)

    def _edges(self) -> list[Condition]:
        """The sides of a hull in a plane, exactly."""
        if self._facets.ring is None:
            return []
        ring = [tuple(map(Fraction, corner)) for corner in self.points[:, self._varying].tolist()]
        x, y = map(Affine.slot, self._varying.tolist())
        return [
            Condition(Affine.combine([(b[1] - a[1], x), (a[0] - b[0], y)], a[1] * b[0] - a[0] * b[1]))
            for a, b in zip(ring, ring[1:] + ring[:1])
        ]
