"""The present state of a history, as a set like any other."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.cells import Cells
from pwa_reach.propagation.history.condensing import cell_of
from pwa_reach.propagation.history.extremes import Search
from pwa_reach.propagation.history.record import History
from pwa_reach.propagation.history.tightening import propagated
from pwa_reach.sets.stored import BoxedCells

_MOST_ROWS = 36  # along and between the principal axes: all of them, up to six dimensions
_MOST_PLANES = 6  # all of them, up to four dimensions
_FEW_POINTS = 4  # an LP for each is quicker than an outline


class PresentState(BoxedCells):
    """One small cell around the state. Listing it takes LPs, so that waits for a query that the box cannot answer."""

    cell_estimate = 1

    def __init__(self, history: History, tight: bool, assumptions: tuple[str, ...]) -> None:
        self._given, self._tight, self.dim, self.assumptions = history, tight, len(history.state), assumptions

    @cached_property
    @quietly
    def _history(self) -> History:
        """With the box bounded by LPs, and without the primitives, which may be the user's own code."""
        history = self._given
        if not self._tight and (fitted := propagated(history)) is not None:
            boxed = fitted.narrowed(fitted.index(fitted.state), Search(fitted).state_box())
            history = history if boxed.ranges.empty.any() else boxed
        return replace(history, primitives=())

    @cached_property
    def box(self) -> Interval:
        return self._history.box

    def list_cells(self) -> Cells:
        cell = cell_of(self._history, _MOST_ROWS, _MOST_PLANES)
        return Cells(cell.factors, self.dim) if cell.factors.box is cell.box else cell.cells()

    def contains(self, points: Array) -> Array:
        inside = self.box.holds(points)
        # The cell holds the history's states, and saying that a point is inside needs no proof.
        if "cells" not in vars(self) and inside.sum() <= _FEW_POINTS:
            search = Search(self._history)
            if all(search.admits(point) for point in points[inside]):
                return inside
        inside[inside] = self.cells.contains(points[inside])
        return np.asarray(inside)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_given": self._history, "_tight": True}
