"""Affine images of the unit ball. Their cell is an outer polytope; what is proved inside comes from the exact form."""

from __future__ import annotations

import itertools
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, float_above, float_below, frozen, rounding
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.geometry.cells import Cells
from pwa_reach.sets.membership import Condition, Parts, box_near
from pwa_reach.sets.representation import Representation
from pwa_reach.solvers.polyhedra import Polyhedra, axis_supports

MOST_AXES = 1000  # rows or columns of the matrix, which is dense

_SIDES = 64  # of the polygon around a disc, which has 0.08% more area
_LATTICE = {3: 2, 4: 1}  # by dimension, the largest entry of the whole-number normals
_MOST_PAIRED = 12  # dimensions in which each pair of axes gets its diagonals
_MOST_ELIMINATED = 40  # coordinates that the matrix ties together; exact elimination grows with the fifth power
_FLAT = 1e-12  # of the longest axis


class Ellipsoid(Representation):
    """The points ``centre + matrix @ u`` with ``|u| <= 1``. The matrix may have any shape and rank."""

    bounded = covered = worth_listing = True
    cell_estimate = 1

    def __init__(self, centre: Array, matrix: Array) -> None:
        self.centre, self.matrix, self.dim = frozen(centre), frozen(matrix), len(centre)

    @cached_property
    @quietly
    def box(self) -> Interval:
        along_axis = np.count_nonzero(self.matrix, axis=1) <= 1
        radii = np.where(along_axis, np.abs(self.matrix).max(axis=1), _norms_above(np.abs(self.matrix)))
        pairs = [(Fraction(middle), Fraction(radius)) for middle, radius in zip(self.centre, radii)]
        return Interval([float_below(c - r) for c, r in pairs], [float_above(c + r) for c, r in pairs])

    @property
    def loose_box(self) -> Interval:
        return self.box

    @property
    def is_small(self) -> bool:
        return self.dim <= max(_LATTICE)

    def supports(self, directions: Array) -> Array:
        bounds = _products(directions, self.centre[:, None])[:, 0] + self._reach(directions)
        return np.where(*axis_supports(directions, self.box), bounds.hi)

    def contains(self, points: Array) -> Array:
        """A point is outside if one direction proves it: the normal that it lies along, or one across a flat set."""
        inside = self.box.holds(points)
        offsets, (along, across) = Interval(points[inside]) - self.centre, self._frame
        kept = np.ones(len(offsets.lo), dtype=bool)
        for frame in (along, across):
            normals = (offsets.mid @ frame.T) @ frame
            kept &= ~((offsets * normals).sum(1).lo > self._reach(normals))
        inside[inside] = kept
        return inside

    def list_cells(self) -> Cells:
        """Any normals will do, as each offset is a proved support value."""
        along, across = self._frame
        rows = np.vstack([_directions(len(along)) @ along, across])
        rows = rows[(np.count_nonzero(rows, axis=1) > 1) & np.isfinite(rows).all(axis=1)]  # the box has the others
        rows /= np.abs(rows).max(axis=1, keepdims=True)
        bounds = Interval(-self.supports(-rows), self.supports(rows))
        return Cells(Polyhedra(rows[None], bounds[None], self.box[None]), self.dim)

    def shadow(self, dims: Array) -> Representation:
        return Ellipsoid(self.centre[dims], self.matrix[dims])

    def conditions(self) -> Parts:
        """Gram and Schmidt make the matrix's rows orthogonal, in fractions. Each then has its own share of ``u``."""
        if (np.count_nonzero(self.matrix, axis=0) > 1).any() and self.dim > _MOST_ELIMINATED:
            raise LimitError(
                f"a slanted Ball of more than {_MOST_ELIMINATED} coordinates cannot be a requirement. "
                "Give a function g for the set g(x) <= 0."
            )
        squares, level, done = [], [], list[tuple[dict[int, Any], Any, Affine]]()
        for axis, (entries, middle) in enumerate(zip(self.matrix.tolist(), self.centre.tolist())):
            row = {column: rational(value) for column, value in enumerate(entries) if value}
            form = Affine.slot(axis).shifted(-Fraction(middle))
            for earlier, length, earlier_form in done:
                if share := sum(value * earlier[column] for column, value in row.items() if column in earlier):
                    row = {c: row.get(c, 0) - share / length * earlier.get(c, 0) for c in row | earlier}
                    form -= earlier_form.scaled(fraction(share / length))
            if length := sum(value * value for value in row.values()):
                done.append((row, length, form))
                squares.append((1 / fraction(length), form))
            else:
                level += [Condition(form), Condition(form.scaled(Fraction(-1)))]
        return [[Condition(Affine(constant=Fraction(-1)), 0.0, tuple(squares)), *level]]

    def member_near(self, point: Array) -> Interval | None:
        if not self.box.holds(point):
            return None
        guess = np.linalg.lstsq(self.matrix / self._scale[:, None], (point - self.centre) / self._scale)[0]
        unit = [Fraction(value) for value in guess.tolist()]
        if sum(value * value for value in unit) > 1:
            return None
        member = (
            sum((Fraction(row[column]) * unit[column] for column in np.flatnonzero(row)), Fraction(middle))
            for row, middle in zip(self.matrix, self.centre)
        )
        return box_near(member, point, self.box)

    def furthest(self, directions: Array, share: float) -> Array:
        """Unproved: the points that lie this share of the way from the centre to the extreme along each row."""
        unit = directions @ self.matrix
        unit = np.nan_to_num(unit / np.abs(unit).max(axis=1, keepdims=True))
        unit /= np.maximum(np.linalg.norm(unit, axis=1, keepdims=True), 1.0)
        return np.asarray(self.centre + share * unit @ self.matrix.T)

    def _reach(self, directions: Array) -> Array:
        """A proved bound on ``d @ matrix @ u`` for each row ``d``."""
        return _norms_above(_products(directions, self.matrix).magnitude)

    @cached_property
    def _scale(self) -> Array:
        sizes = np.abs(self.matrix).max(axis=1)
        return np.where(sizes > 0, sizes, 1.0)

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        """Unproved: rows that map the set onto a round ball, and rows on which it is constant."""
        axes, lengths, _ = np.linalg.svd(self.matrix / self._scale[:, None])
        rank, rows = int((lengths > _FLAT * lengths[0]).sum()), axes.T / self._scale
        return rows[:rank] / lengths[:rank, None], rows[rank:]

    def description(self) -> str:
        return f"Ball in {self.dim} dimension(s)"


def _directions(dim: int) -> Array:
    """One of each two opposite normals of a polytope around the round ball."""
    if dim == 2:
        angles = np.arange(_SIDES // 2) * (2 * np.pi / _SIDES)
        return np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
    if dim in _LATTICE:
        lattice = np.array(list(itertools.product(range(-_LATTICE[dim], _LATTICE[dim] + 1), repeat=dim)))
        half = lattice[len(lattice) // 2 + 1 :]
        return np.asarray(half[np.gcd.reduce(half, axis=1) == 1], dtype=float)
    axes, (first, second) = np.eye(dim), np.triu_indices(dim if dim <= _MOST_PAIRED else 0, 1)
    return np.vstack([axes, axes[first] + axes[second], axes[first] - axes[second]])


def _products(rows: Array, matrix: Array) -> Interval:
    return Interval.around(rows @ matrix, rounding(np.abs(rows) @ np.abs(matrix), 2 * len(matrix)))


def _norms_above(sizes: Array) -> Array:
    """A proved bound on the length of each row. Where squares could underflow or overflow, the sum may be smaller."""
    entries = Interval(sizes)
    return np.asarray(np.minimum(entries.square().sum(1).sqrt().hi, entries.sum(1).hi))
