"""Inequalities for the shadow of a cell, by Fourier-Motzkin elimination in exact integers."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction

import numpy as np
from flint import fmpz

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Array, Interval, float_above, float_below
from pwa_reach.solvers.exact_cells import SECONDS_PER_QUERY, ExactCell, inequalities, warn_of_time
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.tableau import Tableau, integer_rows

_MOST_ROWS = 2000  # each elimination can square the number of rows
_MOST_SPLITS = 10  # each doubles the number of parts


def shadows(polyhedra: Polyhedra, dim: int) -> Polyhedra:
    """The cells over their first ``dim`` variables, exact up to rounding. Empty ones are dropped."""
    parts, deadline = [Polyhedra.of_boxes(polyhedra.box[:0, :dim])], time.monotonic() + SECONDS_PER_QUERY
    for index in range(len(polyhedra)):
        try:
            cell = ExactCell(polyhedra[index], deadline)
            if not cell.empty:
                box, rows = cell.extents(dim), integer_rows(inequalities(polyhedra[index]))
                parts.extend(_in_floats(_eliminated(rows, dim, deadline) if dim > 1 else rows[:0], box))
        except TimeoutError:
            warn_of_time()
            return Polyhedra.join([*parts, Polyhedra.of_boxes(polyhedra.box[index:, :dim])])
    return Polyhedra.join(parts)


def exact_shadow(cell: Polyhedra, dim: int, deadline: float) -> Array:
    """Integer rows ``[A | b]`` of just the shadow of one cell. If that is too much work, it raises `TimeoutError`."""
    rows = integer_rows(inequalities(cell))
    while rows.shape[1] > dim + 1:
        count, column = len(rows), _cheapest(rows, dim)
        above, below = _sides(rows, column)
        if len(above) * len(below) > _MOST_ROWS or time.monotonic() > deadline:
            raise TimeoutError
        rows = _tightest(_without(column, rows, itertools.product(above, below)))
        if len(rows) > count:
            rows = _essential(rows, deadline)
    return rows


def _eliminated(rows: Array, dim: int, deadline: float) -> Array:
    while rows.shape[1] > dim + 1:
        column = _cheapest(rows, dim)
        above, below = _sides(rows, column)
        if len(above) * len(below) > _MOST_ROWS:
            _warn_of_cover()
        rows = _without(column, rows, itertools.islice(itertools.product(above, below), _MOST_ROWS))
        if len(above) and len(below):
            rows = _essential(rows, deadline)
    return rows


def _cheapest(rows: Array, dim: int) -> int:
    hidden = rows[:, dim:-1]
    return dim + int(((hidden > 0).sum(axis=0) * (hidden < 0).sum(axis=0)).argmin())


def _sides(rows: Array, column: int) -> tuple[Array, Array]:
    return rows[rows[:, column] > 0], rows[rows[:, column] < 0]


def _without(column: int, rows: Array, pairs: Iterable[tuple[Array, Array]]) -> Array:
    sums = [_primitive(first * -second[column] + second * first[column]) for first, second in pairs]
    return np.delete(np.vstack([rows[rows[:, column] == 0], *sums]), column, axis=1)


def _tightest(rows: Array) -> Array:
    """One of each group of parallel rows. The first stays ``0 <= 0``, or else shows that there is no point."""
    best: dict[tuple[int, ...], tuple[Fraction, int]] = {}
    for index, row in enumerate(rows):
        *normal, offset = map(int, row)
        common = math.gcd(*normal) or 1
        key, entry = tuple(weight // common for weight in normal), (Fraction(offset, common), index)
        best[key] = min(best.get(key, entry), entry)
    return rows[[index for _, index in best.values()]]


def _primitive(row: Array) -> Array:
    return np.asarray(row // fmpz(math.gcd(*map(int, row)) or 1))


def _essential(rows: Array, deadline: float) -> Array:
    """Without most of the rows that others imply. The first, ``0 <= 0``, stays."""
    kept = np.ones(len(rows), dtype=bool)
    with suppress(TimeoutError):
        # Rows that do not touch the set go first, as one table serves for them all.
        whole = Tableau(rows, deadline)
        if whole.empty:  # then no row touches it
            return np.array([[fmpz(0)] * (rows.shape[1] - 1) + [fmpz(-1)]], dtype=object)
        for index in range(1, len(rows)):
            kept[index] = whole.maximum(rows[index, :-1]) >= int(rows[index, -1])
        for index in np.flatnonzero(kept)[1:]:
            others = Tableau(rows[kept & (np.arange(len(rows)) != index)], deadline)
            kept[index] = others.maximum(rows[index, :-1]) > int(rows[index, -1])
    return rows[kept]


def _in_floats(rows: Array, box: Interval) -> list[Polyhedra]:
    """Parts that cover ``rows`` within ``box``.

    A rounded normal cuts into an unbounded set far away. So each entry is rounded to the side that is safe for a
    variable with one finite end, and a variable without one is split at zero.
    """
    exact = [_scaled(row) for row in rows if np.count_nonzero(row[:-1]) > 1]  # the box has the others
    inexact = [any(float(row[axis]) != row[axis] for row in exact) for axis in range(len(box.lo))]
    split = np.flatnonzero(np.array(inexact) & np.isinf(box.lo) & np.isinf(box.hi))
    if len(split) > _MOST_SPLITS:
        _warn_of_cover()
        exact, split = [row for row in exact if all(float(row[axis]) == row[axis] for axis in split)], split[:0]
    parts = []
    for negative in itertools.product((False, True), repeat=len(split)):
        part = box.rearranged(np.copy)
        part[split] = Interval(np.where(negative, -np.inf, 0.0), np.where(negative, 0.0, np.inf))
        table = np.array([_rounded(row, part) for row in exact]).reshape(1, len(exact), len(box.lo) + 1)
        parts.append(Polyhedra.at_most(table[..., :-1], table[..., -1], part[None]))
    return parts


def _scaled(row: Array) -> list[Fraction]:
    """With a normal of about unit size, which floats hold exactly if they hold any multiple of it."""
    normal = [int(entry) for entry in row[:-1]]
    common = math.gcd(*normal)
    unit = common << (max(map(abs, normal)) // common).bit_length() - 1
    return [Fraction(int(entry), unit) for entry in row]


def _rounded(row: list[Fraction], box: Interval) -> list[float]:
    """A row of floats that ``row`` implies within ``box``."""
    normal, offset = [], row[-1]
    for entry, lower, upper in zip(row, box.lo.tolist(), box.hi.tolist()):
        rounded, end = (float_below(entry), lower) if abs(lower) <= abs(upper) else (float_above(entry), upper)
        if rounded != entry:
            offset += (Fraction(rounded) - entry) * Fraction(end)
        normal.append(rounded)
    return [*normal, float_above(offset)]


def _warn_of_cover() -> None:
    warn("this projection of an unbounded set has too many facets, and is only covered. Intersect it with a box first.")
