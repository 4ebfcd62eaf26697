"""A shortcut for large exact LPs: HiGHS proposes the rows that matter, and their multipliers are solved for exactly."""

from __future__ import annotations

import math
import time
from fractions import Fraction

import numpy as np
from flint import fmpq_mat

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.solvers.highs import Solver

_WIDEST_SPREAD = 1e8  # of the scaled data; past this, HiGHS would solve another problem
_AGREEMENT = 1e-7  # between a proved bound and the guessed optimum, for the bound to count as tight


class Certifier:
    """For the points with ``A z <= b``, given as the floats ``table = [A | b]``."""

    def __init__(self, table: Array, deadline: float) -> None:
        self._table, self._deadline = table, deadline
        sizes = np.abs(table[:, :-1]).max(axis=1, keepdims=True)
        scaled = table / np.where(sizes > 0, sizes, 1.0)
        offsets = np.abs(scaled[:, -1])
        self._unit = float(np.median(offsets[offsets > 0])) if offsets.any() else 1.0
        rows, ends, free = scaled[:, :-1], scaled[:, -1] / self._unit, np.full(table.shape[1] - 1, np.inf)
        entries = np.abs(rows[table[:, :-1] != 0])
        self._faithful = np.abs(ends).max() < _WIDEST_SPREAD and (entries > 1 / _WIDEST_SPREAD).all()
        self._solver = Solver(rows, Interval(np.full(len(ends), -np.inf), ends), Interval(-free, free))

    def maximum(self, direction: Array) -> Fraction | float | None:
        """A proved upper bound that looks tight, or else None."""
        size = np.abs(direction).max() or 1.0
        self._solver.set_objective(direction / size)
        guess = self._solver.solve(max(self._deadline - time.monotonic(), 0.0))
        rows = self._table[guess.duals != 0]
        if guess.infeasible:  # the rows must add up to 0 <= -1
            return None if _multipliers(rows, np.append(0 * direction, -1.0)) is None else -math.inf
        if not self._faithful or guess.point is None:
            return math.inf if self._faithful and guess.unbounded else None
        weights = _multipliers(rows[:, :-1], direction)
        if weights is None:
            return None
        bound = sum((weight * Fraction(end) for weight, end in zip(weights, rows[:, -1].tolist())), Fraction(0))
        scaled = bound / (Fraction(size) * Fraction(self._unit))
        guessed = direction / size @ guess.point
        return bound if scaled <= guessed + _AGREEMENT * (1 + np.abs(guess.point).sum()) else None


def _multipliers(rows: Array, target: Array) -> list[Fraction] | None:
    """Some ``y >= 0`` with ``y @ rows == target`` exactly, if elimination finds one."""
    equations = np.vstack([rows, target]).T.tolist()
    reduced, rank = fmpq_mat([[rational(entry) for entry in row] for row in equations]).rref()
    weights = [Fraction(0)] * (len(rows) + 1)
    for row in reduced.tolist()[:rank]:
        weights[next(index for index, entry in enumerate(row) if entry)] = fraction(row[-1])
    # A pivot in the last column means that the system has no solution.
    return weights[:-1] if min(weights) >= 0 and not weights[-1] else None
