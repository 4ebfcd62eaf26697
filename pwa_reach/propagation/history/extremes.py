"""The LPs on one relaxation of a history. HiGHS proposes multipliers, and `SparseProgram` proves each bound."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, rounding, underflow
from pwa_reach.propagation.history.envelopes import relaxed
from pwa_reach.propagation.history.record import NONE, History
from pwa_reach.solvers.highs import AT_LOWER, BASIC, WarmSolver

_SECONDS = 2.0  # for one LP, which takes milliseconds unless the solver is in trouble
_MARGIN = 1e-4  # the solver sees derived ranges this much wider, so that its multipliers name the rows behind them


class Search:
    """Once it is proved that there is no solution, it is ``empty``; once the solver gives no answer, it has ``failed``.

    After either it asks no more, and gives the bounds of the box. ``points`` and ``duals`` are unproved, and scaled.
    """

    def __init__(self, history: History) -> None:
        self.history, self.relaxation, self.empty, self.failed = history, relaxed(history), False, False
        self.program = program = self.relaxation.program
        self.keys = np.concatenate([history.variables["key"], self.relaxation.keys])
        reach = np.where(history.variables["free"], 1.0, 1 + _MARGIN)
        self._solver = WarmSolver(program.matrix, program.bounds, Interval(-reach, reach))
        self.points: Array = np.zeros((0, program.shape[1]))
        self.duals: Array = np.zeros((0, program.shape[0]))
        self.bases = self._starting_bases()

    def state_box(self) -> Interval:
        """Each side starts from its own last basis. Later LPs start from the side whose point suits them best."""
        state = self.history.index(self.history.state)
        return self._spans(state[:, None], np.ones((len(state), 1)), sides=True)

    def spans(self, columns: Array, weights: Array) -> Interval:
        """Proves the range of each row's sum of ``weights`` times the variables ``columns``.

        The true weights may differ by two roundings.
        """
        return self._spans(columns, weights, sides=False)

    def admits(self, point: Array) -> bool:
        """Unproved: whether the solver finds a solution with this state."""
        state = self.history.index(self.history.state)
        radius = self.program.radius[state]
        self._solver.set_box(state, Interval(np.where(radius > 0, (point - self.program.centre[state]) / radius, 0.0)))
        self._solver.start_from(self.bases[0])
        return self._solver.solve(_SECONDS).point is not None

    def _spans(self, columns: Array, weights: Array, sides: bool) -> Interval:
        program, count = self.program, len(columns)
        centre, radius = program.centre[columns], program.radius[columns]
        sizes = np.abs(weights * radius).sum(axis=1)
        scale = np.ldexp(1.0, np.frexp(sizes)[1])  # powers of two, which round nothing
        objectives = np.zeros((count, program.shape[1]))
        np.add.at(objectives, (np.arange(count)[:, None], columns), weights * radius / scale[:, None])
        objectives = np.vstack([objectives, -objectives])
        upper, lower = program.upper_bounds(objectives, self._multipliers(objectives, sides)).reshape(2, -1)
        error = rounding(sizes + np.abs(weights * centre).sum(axis=1), columns.shape[1] + 3)
        middle = Interval.around((weights * centre).sum(axis=1), error + underflow(np.abs(centre) + radius))
        spans: Interval = Interval(-lower, upper) * scale + middle
        self.empty |= bool((upper < -lower).any())
        return spans.where(self.history.ranges.finite[columns].all(axis=1) & (upper >= -lower), WHOLE_LINE)

    def _multipliers(self, objectives: Array, sides: bool) -> Array:
        points, duals = np.zeros(objectives.shape), np.zeros((len(objectives), self.program.shape[0]))
        fresh = True
        for index, objective in enumerate(objectives):
            if self.empty or self.failed or not objective.any():
                continue
            self._solver.set_objective(objective)
            if sides or len(self.points):
                self._solver.start_from(self.bases[index if sides else (self.points @ objective).argmax()])
            elif fresh:
                self._solver.start_from(self.bases[0])
            guess, fresh = self._solver.solve(_SECONDS), False
            if guess.point is None:
                self.empty = guess.infeasible and self.program.refutes(guess.duals)
                self.failed = not self.empty
                continue
            points[index], duals[index] = guess.point, guess.duals
            if sides:
                self.bases[index] = self._solver.basis_at(guess.point)
        if sides:
            self.points, self.duals = points, duals
        return duals

    def _starting_bases(self) -> Array:
        """The last bases, in which each new variable takes the place of the row that defines it."""
        hints, defines, width = self.history.hints, self.relaxation.defines, self.program.shape[1]
        place, known = hints.find(self.keys)
        fresh = np.repeat(np.array([AT_LOWER, BASIC], np.int8), [width, len(defines)])
        rows = np.flatnonzero((defines != NONE) & ~known[width:])
        columns = self.history.index(defines[rows])
        usable = (self.program.radius[columns] > 0) & (self.program.row_scale[rows] > 0)
        fresh[width + rows[usable]], fresh[columns[usable]] = AT_LOWER, BASIC
        known[columns[usable]] = False
        if not len(hints.bases):
            return np.tile(fresh, (2 * len(self.history.state), 1))
        return np.where(known, hints.bases[:, place], fresh)
