"""A set as exact inequalities, for questions that an outer cover would answer wrongly: is this point inside?"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.geometry.cell_members import cell_encloses
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.shadows import exact_shadow
from pwa_reach.limits import MAX_INEQUALITIES
from pwa_reach.solvers.exact_cells import SECONDS_PER_QUERY

_FEW_CELLS, _FEW_VARIABLES = 16, 8  # within these, any hidden variables are quickly eliminated
_MOST_TRIED = 4  # cells with hidden variables in which a box is looked for
_FEW_PARTS = 200  # among more, no seams are joined to further ones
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

    def is_met(self, lower: Sequence[Fraction], upper: Sequence[Fraction] | None = None) -> bool:
        """At the point ``lower``, or on all of the box from there to ``upper``."""

        def highest(form: Affine) -> Fraction:
            ends = (weight * ((upper or lower) if weight > 0 else lower)[slot] for slot, weight in form.terms.items())
            return sum(ends, form.constant)

        squares = (weight * max(highest(form), highest(form.scaled(-ONE))) ** 2 for weight, form in self.squares)
        return highest(self.form) + sum(squares) <= -self.margin


# A union of parts, each the points that meet all of its conditions.
Parts: TypeAlias = list[list[Condition]]


def row_conditions(H: Array, h: Array, margins: Array | None = None) -> list[Condition]:
    forms = (
        Affine({slot: Fraction(weight) for slot, weight in enumerate(row) if weight}, -Fraction(end))
        for row, end in zip(H.tolist(), h.tolist())
    )
    return list(map(Condition, forms, (0 * h if margins is None else margins).tolist()))


def cell_conditions(cells: Cells) -> Parts:
    """Just these cells, with their seams. If hidden variables take too long to eliminate, it raises `TimeoutError`."""
    if cells.lifted:
        deadline = time.monotonic() + SECONDS_PER_QUERY
        parts = [_whole_rows(exact_shadow(cells.polyhedra[i], cells.dim, deadline)) for i in range(len(cells))]
    else:
        parts = [row_conditions(H, h) for H, h in cells.inequalities()]
    return with_seams(parts, cells.boxes)


def _whole_rows(rows: Array) -> list[Condition]:
    return [
        Condition(Affine({slot: Fraction(int(a)) for slot, a in enumerate(row[:-1]) if a}, -Fraction(int(row[-1]))))
        for row in rows
        if any(row[:-1]) or row[-1] < 0
    ]


def are_few(cells: Cells) -> bool:
    return len(cells) <= _FEW_CELLS and cells.polyhedra.n_variables <= _FEW_VARIABLES


def parts_enclose(parts: Parts, box: Interval) -> bool:
    """Proves that a finite box lies in one of them."""
    lower, upper = ([Fraction(end) for end in ends.tolist()] for ends in (box.lo, box.hi))
    return any(all(entry.is_met(lower, upper) for entry in part) for part in parts)


def cells_enclose(cells: Cells, box: Interval) -> bool:
    """Proves that a finite box lies in one of them, or across a seam."""
    near = Cells(cells.polyhedra[~cells.boxes.meet(box).empty.any(axis=1)], cells.dim)
    if near.lifted and near.bounded:
        each = (near.polyhedra[index : index + 1] for index in range(len(near)))
        holders = (cell for cell in each if Cells(cell, cells.dim).contains(box.mid[None])[0])
        tried = list(itertools.islice(holders, _MOST_TRIED))
        if any(cell_encloses(cell, box) for cell in tried):
            return True
        if not tried or not are_few(near):
            return False
    with suppress(TimeoutError):
        return parts_enclose(cell_conditions(near), box)
    return False


def outer_only(parts: Parts) -> Parts:
    return [[entry._replace(margin=math.inf) for entry in part or [Condition(Affine())]] for part in parts]


def check_count(conditions: int) -> None:
    if conditions > MAX_INEQUALITIES:
        raise LimitError(
            f"a requirement has more than the limit of {MAX_INEQUALITIES:,} inequalities. "
            "Use simpler sets, or a function g for the set g(x) <= 0."
        )


def with_seams(parts: Parts, boxes: Interval) -> Parts:
    """With further parts within the same union, which lie across the sides that two of them share.

    No enclosure across such a side lies in either part. But a point that meets all their other conditions is in one
    of the two, whichever side it is on. Those of boxes are joined in turn, for the corners where more meet.
    """
    parts, room = list(parts), MAX_INEQUALITIES - sum(map(len, parts))
    if len(parts) < 2 or room <= 0:
        return parts
    known = {frozenset(part) for part in parts}
    upright = all(len(entry.form.terms) == 1 for part in parts for entry in part)
    for turn in range(boxes.lo.shape[1] if upright else 1):
        hulls = []
        for first, second, seam in list(_seams(parts, boxes)):
            if frozenset(seam) not in known and len(seam) <= room and (not turn or len(parts) < _FEW_PARTS):
                known.add(frozenset(seam))
                parts.append(seam)
                hulls.append(boxes[first].hull(boxes[second])[None])
                room -= len(seam)
        if not hulls or len(parts) >= _FEW_PARTS:
            break
        boxes = Interval.join([boxes, *hulls])
    return parts


def _seams(parts: Parts, boxes: Interval) -> Iterator[tuple[int, int, list[Condition]]]:
    sides: dict[Affine, tuple[list[tuple[int, Condition]], list[tuple[int, Condition]]]] = {}
    for owner, part in enumerate(parts):
        for entry in part:
            if entry.form.terms and not entry.margin and not entry.squares:
                factor, plane = entry.form.normalised()
                sides.setdefault(plane, ([], []))[factor > 0].append((owner, entry))
    for below, above in (pair for pair in sides.values() if all(pair)):
        first, second = (boxes[[owner for owner, _ in side]] for side in (below, above))
        shared = first[:, None].meet(second[None])
        beside = ~shared.empty.any(axis=2) & ((shared.width == 0).sum(axis=2) <= 1)
        for pair in ((below[i], above[j]) for i, j in np.argwhere(beside) if below[i][0] != above[j][0]):
            others = (entry for owner, side in pair for entry in parts[owner] if not _is_multiple(entry, side))
            yield pair[0][0], pair[1][0], list(dict.fromkeys(others))


def _is_multiple(entry: Condition, side: Condition) -> bool:
    """Whether both state the same half-space."""
    if entry.margin or entry.squares or entry.form.terms.keys() != side.form.terms.keys():
        return False
    (ours, plane), (theirs, other) = entry.form.normalised(), side.form.normalised()
    return plane == other and ours * theirs > 0


def box_near(member: Iterable[Fraction], point: Array, box: Interval) -> Interval | None:
    """The floats around an exact member of a set in ``box``, if that is within rounding of ``point``."""
    around = Interval.join([Interval.of(value)[None] for value in member])
    return around if (np.abs(around.mid - point) <= _NEAR * box.magnitude).all() else None
