"""The calls to HiGHS. Whatever comes back from here is a guess until it is proved."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval

_FARTHEST = 1e15  # HiGHS takes 1e20 as infinite, and refuses a lower bound of +inf
_TOLERANCE = 1e-9  # tighter than HiGHS's defaults, since a guess's error loosens the bound proved from it
_PIVOTS_PER_ROW = 5  # a solve that needs more is stalling

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2


@dataclass(frozen=True)
class Guess:
    point: Array | None  # an optimum, if one was found
    duals: Array  # row multipliers: optimal ones, a ray of infeasibility, or zeros
    infeasible: bool
    unbounded: bool = False


class Solver:
    """Maximise over ``matrix @ v`` in ``bounds`` and ``v`` in ``box``. The basis is kept between solves.

    Callers scale their data to about one. If HiGHS still refuses any of it, there is no guess.
    """

    def __init__(self, matrix: Any, bounds: Interval, box: Interval, integral: Array | None = None) -> None:
        import highspy
        from scipy.sparse import csr_array

        matrix = csr_array(matrix)
        self._statuses, self._error = highspy.HighsModelStatus, highspy.HighsStatus.kError
        self._n_rows, self._columns = matrix.shape[0], np.arange(matrix.shape[1], dtype=np.int32)
        self._highs = highs = highspy.Highs()
        # Presolve loses dual rays, and is behind most reported wrong answers.
        options = {"output_flag": False, "presolve": "off", "mip_rel_gap": _TOLERANCE}
        options |= {f"{kind}_feasibility_tolerance": _TOLERANCE for kind in ("primal", "dual", "mip")}
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._loaded = (
            bool(np.isfinite(matrix.data).all())
            and all(self._took(highs.setOptionValue(*option)) for option in options.items())
            and self._took(highs.addVars(len(self._columns), *_tamed(box)))
            and self._took(highs.addRows(self._n_rows, *_tamed(bounds), matrix.nnz, starts, indices, matrix.data))
        )
        if integral is not None and self._loaded:
            kinds = np.full(len(integral), highspy.HighsVarType.kInteger)
            self._loaded = self._took(highs.changeColsIntegrality(len(integral), integral.astype(np.int32), kinds))
        self._aimed, self._is_integral = True, integral is not None

    def set_objective(self, objective: Array) -> None:
        usable = self._loaded and bool((np.abs(objective) < _FARTHEST).all())
        self._aimed = usable and self._took(self._highs.changeColsCost(len(self._columns), self._columns, -objective))

    def set_box(self, columns: Array, box: Interval) -> None:
        if self._loaded:
            status = self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *_tamed(box))
            self._loaded = self._took(status)

    def solve(self, seconds: float) -> Guess:
        """Leaves HiGHS's scheduler as it was.

        The first solve on a thread starts one, which outlives it. HiGHS then refuses any other number of threads
        there, and in a forked child a MILP waits for ever for the scheduler's workers.
        """
        highs = self._highs
        limit = highs.getRunTime() + seconds
        if not (self._loaded and self._aimed and self._took(highs.setOptionValue("time_limit", limit))):
            return Guess(None, np.zeros(self._n_rows), False)
        if hasattr(highs, "getThreadSchedulerNumThreads"):  # from highspy 1.16.1
            users_threads = highs.getThreadSchedulerNumThreads()
            if users_threads <= 1 or not self._is_integral:  # else we may be in such a child
                return self._guess(users_threads)
        with ThreadPoolExecutor(1) as apart:
            return apart.submit(self._guess, 0).result()

    def _guess(self, users_threads: int) -> Guess:
        """On the user's scheduler, or else on one of a single thread, which takes microseconds to start and end."""
        self._highs.setOptionValue("threads", users_threads or 1)
        try:
            return self._run()
        finally:
            if not users_threads:
                self._highs.resetGlobalScheduler(True)  # only this thread's

    def _run(self) -> Guess:
        highs, zeros = self._highs, np.zeros(self._n_rows)
        if not self._took(highs.run()):
            return Guess(None, zeros, False)
        outcome = highs.getModelStatus()
        if outcome == self._statuses.kInfeasible:
            status, found, ray = highs.getDualRay()
            return Guess(None, _vector(ray, self._n_rows, self._took(status) and found), True)
        if outcome == self._statuses.kUnbounded:
            return Guess(None, zeros, False, True)
        solution = highs.getSolution()
        stopped = (self._statuses.kOptimal, self._statuses.kTimeLimit)
        point = np.array(solution.col_value)
        usable = solution.value_valid and outcome in stopped and highs.getInfo().primal_solution_status == 2
        usable = usable and point.shape == self._columns.shape and np.isfinite(point).all()
        return Guess(point if usable else None, -_vector(solution.row_dual, self._n_rows, solution.dual_valid), False)

    def _took(self, status: Any) -> bool:
        """A warning, such as for a dropped tiny entry, still leaves a model to guess from."""
        return bool(status != self._error)


class WarmSolver(Solver):
    """For well scaled LPs with every bound finite, whose bases serve again in later LPs that are much alike.

    A basis gives each variable and then each row a place: `AT_LOWER`, `BASIC` or `AT_UPPER`.
    """

    def __init__(self, matrix: Any, bounds: Interval, box: Interval) -> None:
        import highspy

        super().__init__(matrix, bounds, box)
        self._matrix, self._middle = matrix, np.concatenate([box.mid, bounds.mid])
        kinds = highspy.HighsBasisStatus
        self._places, self._basis = np.array([kinds.kLower, kinds.kBasic, kinds.kUpper], object), highspy.HighsBasis()
        # Scaling and steepest-edge weights cost more to set up than the few pivots from a good basis.
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self._highs.setOptionValue("simplex_iteration_limit", _PIVOTS_PER_ROW * (self._n_rows + len(self._columns)))

    def start_from(self, basis: Array) -> None:
        places = self._places[basis].tolist()
        self._basis.col_status, self._basis.row_status = places[: len(self._columns)], places[len(self._columns) :]
        self._basis.valid, self._basis.alien = True, bool((basis == BASIC).sum() != self._n_rows)
        if self._loaded:
            self._highs.setBasis(self._basis)

    def basis_at(self, point: Array) -> Array:
        """That of the last solve, which found ``point``."""
        basis = np.where(np.concatenate([point, self._matrix @ point]) > self._middle, AT_UPPER, AT_LOWER)
        if self._matrix.nnz:
            status, basic = self._highs.getBasicVariables()
            if self._took(status):
                basis[np.where(basic >= 0, basic, len(point) - 1 - basic)] = BASIC
        return basis.astype(np.int8)


def _tamed(bounds: Interval) -> tuple[Array, Array]:
    """Loosened to bounds that HiGHS accepts."""
    return np.minimum(np.fmax(bounds.lo, -np.inf), _FARTHEST), np.maximum(np.fmin(bounds.hi, np.inf), -_FARTHEST)


def _vector(values: Any, size: int, valid: bool) -> Array:
    return np.array(values) if valid and len(values) == size and np.isfinite(values).all() else np.zeros(size)
