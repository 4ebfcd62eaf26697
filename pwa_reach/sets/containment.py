"""Proving that one set lies within another, in exact arithmetic, so that their edges may touch."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cache, partial

import numpy as np
from flint import fmpz, fmpz_mat

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.rationals import fraction
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import ZERO, Affine
from pwa_reach.geometry.cells import Cells
from pwa_reach.sets.derived import Intersection, Union
from pwa_reach.sets.ellipsoids import Ellipsoid
from pwa_reach.sets.hulls import Hull
from pwa_reach.sets.membership import Condition, Parts
from pwa_reach.sets.representation import Representation
from pwa_reach.solvers.exact_cells import inequalities
from pwa_reach.solvers.tableau import Tableau, integer_rows

_MOST_VERTICES = 20_000  # choices of rows that may meet in one


@quietly
def lies_within(inner: Representation, outer: Representation | Parts, deadline: float) -> bool:
    """True is proved. False is also the answer past the deadline, which is on the clock of `time.monotonic`."""
    with suppress(TimeoutError, LimitError):
        return _within(inner, outer, deadline)
    return False


def _within(inner: Representation, outer: Representation | Parts, deadline: float) -> bool:
    _check_clock(deadline)
    if isinstance(outer, Representation) and _are_same(inner, outer):
        return True
    if isinstance(inner, Union):
        return all(_within(part, outer, deadline) for part in inner.parts)
    if isinstance(outer, Intersection) and _is_plain(outer):
        return _within(inner, outer.source, deadline) and _within(inner, outer.other, deadline)
    if isinstance(outer, Union) and any(_within(inner, part, deadline) for part in outer.parts):
        return True
    operands = (inner.source, inner.other) if isinstance(inner, Intersection) and _is_plain(inner) else ()
    if any(_within(operand, outer, deadline) for operand in operands):
        return True
    if isinstance(outer, Hull) and (corners := _corners(inner, deadline)) is not None:
        own = set(map(tuple, outer.points.tolist()))  # its inequalities keep a margin even to these
        if all(tuple(corner) in own or _holds_corner(outer, corner, deadline) for corner in corners):
            return True
    parts = outer.conditions() if isinstance(outer, Representation) else outer
    return all(any(all(map(meets, part)) for part in parts) for meets in _convex_parts(inner, deadline))


def _is_plain(both: Intersection) -> bool:
    return np.array_equal(both.dims, np.arange(both.dim))


def _are_same(first: Representation, second: Representation) -> bool:
    if first is second:
        return True
    if isinstance(first, Ellipsoid) and isinstance(second, Ellipsoid):
        return np.array_equal(first.centre, second.centre) and np.array_equal(first.matrix, second.matrix)
    plain = not first.covered and not second.covered and first.listable and second.listable
    if plain and (ours := first.exact_cells) is not None and (theirs := second.exact_cells) is not None:
        return all(map(np.array_equal, _arrays(ours), _arrays(theirs)))
    return False


def _arrays(cells: Cells) -> tuple[Array, ...]:
    rows, bounds, box = cells.polyhedra.rows, cells.polyhedra.bounds, cells.polyhedra.box
    return rows, bounds.lo, bounds.hi, box.lo, box.hi


def _corners(source: Representation, deadline: float) -> list[list[Fraction]] | None:
    """Points whose hull holds the set, if they are few enough to list."""
    if isinstance(source, Hull):
        return [list(map(Fraction, point)) for point in source.points.tolist()]
    cells = source.exact_cells
    if cells is None or not cells.bounded:
        return None
    with suppress(TimeoutError):
        tables = (integer_rows(inequalities(cells.polyhedra[index])) for index in range(len(cells)))
        return [vertex[: cells.dim] for rows in tables for vertex in _vertices(rows, deadline)]
    return None


def _holds_corner(hull: Hull, corner: list[Fraction], deadline: float) -> bool:
    _check_clock(deadline)
    return hull.encloses(Interval.join([Interval.of(value)[None] for value in corner]))


def _convex_parts(source: Representation, deadline: float) -> Iterator[Callable[[Condition], bool]]:
    """For each of some convex sets that cover it: a proof that all of that set meets a condition."""
    if isinstance(source, Ellipsoid):
        yield partial(_ellipsoid_meets, source, deadline)
    elif isinstance(source, Hull):
        yield partial(_points_meet, [list(map(Fraction, point)) for point in source.points.tolist()], deadline)
    else:
        cells = source.cells if source.exact_cells is None else source.exact_cells
        for index in range(len(cells)):
            yield _cell_test(Cells(cells.polyhedra[index : index + 1], cells.dim), deadline)


def _points_meet(points: list[list[Fraction]], deadline: float, condition: Condition) -> bool:
    """A condition is convex, so it then holds on their hull."""
    for point in points:
        _check_clock(deadline)
        if not condition.is_met(point):
            return False
    return True


def _cell_test(cell: Cells, deadline: float) -> Callable[[Condition], bool]:
    box = cell.boxes[0]
    ends = [list(map(Fraction, side.tolist())) for side in (box.lo, box.hi)] if box.finite.all() else None
    rows = cache(lambda: integer_rows(inequalities(cell.polyhedra[0])))
    tableau = cache(lambda: Tableau(rows(), deadline))
    vertices = cache(lambda: _vertices(rows(), deadline))

    def meets(condition: Condition) -> bool:
        _check_clock(deadline)
        if ends is not None and condition.is_met(*ends):
            return True
        if condition.squares:
            return cell.bounded and _points_meet(vertices(), deadline, condition)
        form = condition.form
        scale = math.lcm(*(weight.denominator for weight in form.terms.values()))
        objective = [fmpz(int(scale * form.terms.get(slot, 0))) for slot in range(cell.polyhedra.n_variables)]
        top = tableau().maximum(np.array(objective, dtype=object))
        return top / scale + form.constant <= -condition.margin

    return meets


def _vertices(rows: Array, deadline: float) -> list[list[Fraction]]:
    """All those of a bounded polytope ``[A | b]``: each is where some of its rows meet."""
    size, sides = rows.shape[1] - 1, [row for row in rows.tolist() if any(row[:-1])]
    if math.comb(len(sides), size) > _MOST_VERTICES:
        raise TimeoutError
    normals, offsets, found = fmpz_mat(rows[:, :-1].tolist()), rows[:, -1].tolist(), []
    for chosen in itertools.combinations(sides, size):
        _check_clock(deadline)
        with suppress(ZeroDivisionError):  # these rows meet in no single point
            point = fmpz_mat([row[:-1] for row in chosen]).solve(fmpz_mat([row[-1:] for row in chosen]))
            if all(value <= offset for value, offset in zip((normals * point).entries(), offsets)):
                found.append(list(map(fraction, point.entries())))
    return found


def _ellipsoid_meets(ball: Ellipsoid, deadline: float, condition: Condition) -> bool:
    """In terms of ``u`` in the unit ball, the condition's value is a quadratic ``q``.

    It is at most 0 there if ``q(u) <= m (|u|^2 - 1)`` for all ``u``, with any ``m >= 0``. The two that are tried serve
    for balls with one centre, and for round balls that touch.
    """

    def pulled_back(form: Affine) -> Affine:
        _check_clock(deadline)
        return form.substituted(
            lambda axis: Affine(
                {column: Fraction(entry) for column, entry in enumerate(ball.matrix[axis].tolist()) if entry},
                Fraction(ball.centre[axis]),
            )
        )

    if condition.margin == math.inf:
        return False
    linear = pulled_back(condition.form).shifted(Fraction(condition.margin))
    if not condition.squares:
        return linear.constant <= 0 and sum(weight**2 for weight in linear.terms.values()) <= linear.constant**2
    size = ball.matrix.shape[1]
    q = np.full((size + 1, size + 1), ZERO, dtype=object)  # over (u, 1)
    for slot, weight in linear.terms.items():
        q[slot, -1] = q[-1, slot] = weight / 2
    q[-1, -1] = linear.constant
    for weight, form in condition.squares:
        base = pulled_back(form)
        slots, entries = [*base.terms, size], np.array([*base.terms.values(), base.constant], dtype=object)
        q[np.ix_(slots, slots)] += weight * np.outer(entries, entries)
    sphere, room = np.diag([1] * size + [-1]).astype(object), -q[-1, -1]
    multipliers = (room, (room + max(q.diagonal()[:-1])) / 2)
    return any(m >= 0 and _is_semidefinite(m * sphere - q, deadline) for m in multipliers)


def _is_semidefinite(matrix: Array, deadline: float) -> bool:
    """By completing squares, in fractions."""
    while len(matrix):
        _check_clock(deadline)
        pivot, tied, edge, matrix = matrix[0, 0], np.flatnonzero(matrix[0, 1:]), matrix[0, 1:], matrix[1:, 1:]
        if pivot < 0 or (pivot == 0 and len(tied)):
            return False
        matrix[np.ix_(tied, tied)] -= np.outer(edge[tied], edge[tied]) / pivot
    return True


def _check_clock(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise TimeoutError
