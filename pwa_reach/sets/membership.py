"""A set as exact inequalities, for questions that an outer cover would answer wrongly: is this point inside?"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.geometry.bounding import boxed
from pwa_reach.geometry.cells import Cells
from pwa_reach.limits import MAX_INEQUALITIES

# Of a bound and of the set's size: the inequalities of a derived set are rounded outward by less than this.
_OUTWARD = 1e-9
_NEAR = 1e-12  # of a set's size: a member that is further from a point does not stand for it


class Condition(NamedTuple):
    """Its value is ``form`` plus the weighted ``squares``: at most 0 on all of a part of a set.

    Where each condition of a part is at most ``-margin``, the point is in the set. An infinite margin never says so.
    """

    form: Affine
    margin: float = 0.0
    squares: tuple[tuple[Fraction, Affine], ...] = ()

    def renumbered(self, dims: Array) -> Condition:
        slots = dict(enumerate(dims.tolist()))
        squares = tuple((weight, form.renumbered(slots)) for weight, form in self.squares)
        return Condition(self.form.renumbered(slots), self.margin, squares)

    def is_met(self, point: Sequence[Fraction]) -> bool:
        def at(form: Affine) -> Fraction:
            return sum((weight * point[slot] for slot, weight in form.terms.items()), form.constant)

        return at(self.form) + sum(weight * at(form) ** 2 for weight, form in self.squares) <= -self.margin


# A union of parts, each the points that meet all of its conditions.
Parts: TypeAlias = list[list[Condition]]


def row_conditions(H: Array, h: Array, margins: Array | None = None) -> list[Condition]:
    forms = (
        Affine({slot: Fraction(weight) for slot, weight in enumerate(row) if weight}, -Fraction(end))
        for row, end in zip(H.tolist(), h.tolist())
    )
    return list(map(Condition, forms, (0 * h if margins is None else margins).tolist()))


def cell_conditions(cells: Cells) -> Parts:
    """The margins allow for rounding, but not for the outer cover that a cell with hidden variables may get."""
    parts, axes = [], np.vstack([np.eye(cells.dim), -np.eye(cells.dim)])
    for H, h in cells.inequalities():
        reach = Cells(boxed(H, h), cells.dim).supports(axes).reshape(2, -1).max(axis=0)
        parts.append(row_conditions(H, h, _OUTWARD * (np.abs(H) @ np.where(np.isfinite(reach), reach, 0) + np.abs(h))))
    return parts


def outer_only(parts: Parts) -> Parts:
    return [[entry._replace(margin=math.inf) for entry in part or [Condition(Affine())]] for part in parts]


def check_count(conditions: int) -> None:
    if conditions > MAX_INEQUALITIES:
        raise LimitError(
            f"the requirements have more than the limit of {MAX_INEQUALITIES:,} inequalities. "
            "Use simpler sets, or a function g for the set g(x) <= 0."
        )


def seams(parts: Parts, boxes: Interval) -> Parts:
    """Further parts within the same union, which lie across the sides that two of them share.

    No enclosure across such a side lies in either part. But a point that meets all their other conditions is in one
    of the two, whichever side it is on.
    """
    sides: dict[Affine, tuple[list[tuple[int, int]], list[tuple[int, int]]]] = {}
    for owner, part in enumerate(parts):
        for place, (form, margin, squares) in enumerate(part):
            if form.terms and not margin and not squares:
                factor, plane = form.normalised()
                sides.setdefault(plane, ([], []))[factor > 0].append((owner, place))
    found = []
    for below, above in (pair for pair in sides.values() if all(pair)):
        first, second = (boxes[[owner for owner, _ in side]] for side in (below, above))
        shared = first[:, None].meet(second[None])
        beside = ~shared.empty.any(axis=2) & ((shared.width == 0).sum(axis=2) <= 1)
        for pair in ((below[i], above[j]) for i, j in np.argwhere(beside) if below[i][0] != above[j][0]):
            found.append([entry for owner, place in pair for k, entry in enumerate(parts[owner]) if k != place])
    return found


def box_near(member: Iterable[Fraction], point: Array, box: Interval) -> Interval | None:
    """The floats around an exact member of a set in ``box``, if that is within rounding of ``point``."""
    around = Interval.join([Interval.of(value)[None] for value in member])
    return around if (np.abs(around.mid - point) <= _NEAR * box.magnitude).all() else None
