"""Linear programs in exact integers, by the simplex method with fraction-free pivots.

The pivots only search. An answer counts once its multipliers add the given rows up exactly.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpz

from pwa_reach.arithmetic.intervals import Array

_GREEDY_PIVOTS = 4  # per variable; then Bland's rule, which is slower but cannot cycle


def integers(values: Iterable[float]) -> tuple[Array, int]:
    """The floats times their common denominator, and that denominator."""
    ratios = [value.as_integer_ratio() for value in values]
    common = max(denominator for _, denominator in ratios)  # all are powers of two
    return np.array([fmpz(top * (common // bottom)) for top, bottom in ratios], dtype=object), common


def integer_rows(table: Array) -> Array:
    return np.array([integers(row)[0] for row in table.tolist()], dtype=object)


class Tableau:
    """The points with ``A z <= b``, for integer ``rows = [A | b]``. Past the deadline it raises `TimeoutError`.

    Variables are numbered: first each row's slack, then ``z``. Row ``i`` of the table says that ``scale`` times
    ``basic[i]`` is the row's product with ``(others, 1)``. A last row holds the objective.
    """

    def __init__(self, rows: Array, deadline: float) -> None:
        self._rows, self._deadline, self._count = rows, deadline, len(rows)
        self._sizes = np.abs(rows[:, :-1]).max(axis=1, initial=fmpz(1))
        self._table = np.vstack([np.hstack([-rows[:, :-1], rows[:, -1:]]), np.full(rows.shape[1], fmpz(0))])
        self._scale = fmpz(1)
        self._basic, self._others = np.arange(len(rows)), len(rows) + np.arange(rows.shape[1] - 1)
        for column in range(len(self._others)):  # free variables enter the basis, and never leave it
            usable = np.flatnonzero((self._basic < self._count) & (self._table[:-1, column] != 0))
            if len(usable):
                self._pivot(usable[0], column)
        weights = self._contradiction()
        self.empty = weights is not None and self._proved(weights, 0 * rows[0, :-1]) < 0

    def maximum(self, objective: Array) -> Fraction | float:
        """Proved, for an integer objective: -inf if there is no point, and inf if there is no bound."""
        if self.empty:
            return -math.inf
        costs = np.concatenate([np.full(self._count, fmpz(0)), objective])
        self._table[-1] = costs[self._basic] @ self._table[:-1]
        self._table[-1, :-1] += costs[self._others] * self._scale
        if (self._table[-1, :-1][self._others >= self._count] != 0).any():  # along a line that no row sees
            return math.inf
        pivots = 0
        while len(rising := np.flatnonzero(self._table[-1, :-1] > 0)):
            table, pivots = self._table, pivots + 1
            gains = table[-1, rising] * self._sizes[self._others[rising]]
            column = rising[gains.argmax() if self._greedy(pivots) else self._others[rising].argmin()]
            blocking = np.flatnonzero((self._basic < self._count) & (table[:-1, column] < 0))
            if not len(blocking):
                return math.inf
            self._pivot(_least(blocking, table[blocking, -1], -table[blocking, column], self._basic), column)
        return self._proved(self._weights(-1), objective * self._scale) / int(self._scale)

    def _contradiction(self) -> Array | None:
        """Reach a feasible basis by the dual simplex method, or else give multipliers that show there is none."""
        self._table[-1, :-1][self._others < self._count] = -self._scale
        pivots = 0
        while len(broken := np.flatnonzero((self._basic < self._count) & (self._table[:-1, -1] < 0))):
            table, pivots = self._table, pivots + 1
            depths = table[broken, -1] * int(self._greedy(pivots))
            row = _least(broken, depths, self._sizes[self._basic[broken]], self._basic)
            helping = np.flatnonzero(table[row, :-1] > 0)
            if not len(helping):
                weights = self._weights(row)
                weights[self._basic[row]] = self._scale
                return weights
            self._pivot(row, _least(helping, -table[-1, helping], table[row, helping], self._others))
        return None

    def _greedy(self, pivots: int) -> bool:
        return pivots <= _GREEDY_PIVOTS * len(self._others)

    def _weights(self, row: int) -> Array:
        weights, slack = np.full(self._count, fmpz(0)), self._others < self._count
        weights[self._others[slack]] = -self._table[row, :-1][slack]
        return weights

    def _proved(self, weights: Array, objective: Array) -> Fraction | float:
        """If ``y >= 0`` and ``y A = c``, then ``c z <= y b``."""
        used = weights != 0
        total = weights[used] @ self._rows[used] if used.any() else 0 * self._rows[0]
        valid = (weights >= 0).all() and (total[:-1] == objective).all()
        return Fraction(int(total[-1])) if valid else math.inf

    def _pivot(self, row: int, column: int) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError
        pivot, down, across = self._table[row, column], self._table[:, column].copy(), self._table[row].copy()
        down[row], across[column] = pivot + self._scale, pivot - self._scale
        # Every entry is a minor of the given rows, so the division is exact (Bareiss).
        self._table = (self._table * pivot - np.outer(down, across)) // (self._scale if pivot > 0 else -self._scale)
        self._scale = abs(pivot)
        self._basic[row], self._others[column] = self._others[column], self._basic[row]


def _least(places: Array, tops: Array, bottoms: Array, variables: Array) -> int:
    """The place of the least ratio; among equals, that of the first variable."""
    return int(min(zip(map(fmpq, tops, bottoms), variables[places].tolist(), places.tolist()))[2])
