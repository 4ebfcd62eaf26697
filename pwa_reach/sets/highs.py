"""The calls to HiGHS. Whatever comes back from here is a guess until it is proved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.intervals import Array, Interval


@dataclass(frozen=True)
class Guess:
    point: Array | None  # an optimum, if one was found
    duals: Array  # row multipliers: optimal ones, a ray of infeasibility, or zeros
    infeasible: bool


class Solver:
    """Maximise over ``matrix @ v`` in ``bounds`` and ``v`` in ``box``. The basis is kept between solves."""

    def __init__(self, matrix: Any, bounds: Interval, box: Interval, integral: Array | None = None) -> None:
        import highspy
        from scipy.sparse import csr_array

        matrix = csr_array(matrix)
        self._statuses = highspy.HighsModelStatus
        self._n_rows, self._columns = matrix.shape[0], np.arange(matrix.shape[1], dtype=np.int32)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")  # it loses dual rays, and is behind most reported wrong answers
        highs.setOptionValue("mip_rel_gap", 1e-9)
        for option in ("primal", "dual", "mip"):
            highs.setOptionValue(f"{option}_feasibility_tolerance", 1e-9)
        highs.addVars(len(self._columns), box.lo, box.hi)
        starts, indices = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        highs.addRows(self._n_rows, bounds.lo, bounds.hi, matrix.nnz, starts, indices, matrix.data)
        if integral is not None:
            kinds = np.full(len(integral), highspy.HighsVarType.kInteger)
            highs.changeColsIntegrality(len(integral), integral.astype(np.int32), kinds)

    def set_objective(self, objective: Array) -> None:
        self._highs.changeColsCost(len(self._columns), self._columns, -objective)

    def set_box(self, columns: Array, box: Interval) -> None:
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), box.lo, box.hi)

    def solve(self, seconds: float) -> Guess:
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + seconds)
        highs.run()
        if highs.getModelStatus() == self._statuses.kInfeasible:
            _, found, ray = highs.getDualRay()
            return Guess(None, np.array(ray) if found else np.zeros(self._n_rows), True)
        solution = highs.getSolution()
        stopped = (self._statuses.kOptimal, self._statuses.kTimeLimit)
        usable = (
            solution.value_valid and highs.getModelStatus() in stopped and highs.getInfo().primal_solution_status == 2
        )
        duals = -np.array(solution.row_dual) if solution.dual_valid else np.zeros(self._n_rows)
        return Guess(np.array(solution.col_value) if usable else None, duals, False)
