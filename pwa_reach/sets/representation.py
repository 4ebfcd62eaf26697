"""What the rest of the package may ask of a set. Each way of holding a set is a subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, LimitError
from pwa_reach.geometry.cells import Cells
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.solvers.branching import BranchAndBound
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, form_of_union

QUICKLY_LISTED = 120_000  # cells, in about a second


class Representation(ABC):
    """A closed subset of R^dim, as a list of convex ``cells`` and as a mixed-integer ``form``.

    A subclass gives ``dim`` and `list_cells`, and overrides what it knows better. Queries use the cells while
    there are few enough to list, and a proved branch and bound on the form otherwise. Every answer errs outward.
    """

    dim: int
    assumptions: tuple[str, ...] = ()  # the user's statements that the set rests on
    depth = 0  # how many derived sets lie beneath this one

    @abstractmethod
    def list_cells(self) -> Cells: ...

    def build_form(self) -> MixedIntegerForm:
        return form_of_union(self.cells.polyhedra, self.dim)

    @property
    def cell_estimate(self) -> float:
        """About how many cells `list_cells` would give."""
        return len(self.cells)

    @property
    def bounded(self) -> bool:
        """Whether the set is proved to lie within the sizes that the proofs in floats admit."""
        return self.cells.bounded

    @cached_property
    @quietly
    def cells(self) -> Cells:
        return self.list_cells()

    @cached_property
    @quietly
    def form(self) -> MixedIntegerForm:
        return self.build_form()

    @property
    def worth_listing(self) -> bool:
        return self.cell_estimate <= QUICKLY_LISTED

    @cached_property
    def listable(self) -> bool:
        """Whether queries use the cells. An estimate can be low, so only listing them tells."""
        try:
            return self.worth_listing and self.cells is not None
        except LimitError:
            return False

    def contains(self, points: Array) -> Array:
        """False only for the rows that are proved outside."""
        return self.cells.contains(points) if self.listable else BranchAndBound(self.form).contains(points)

    def supports(self, directions: Array) -> Array:
        """A proved upper bound along each row; -inf if the set is proved empty."""
        return self.cells.supports(directions) if self.listable else BranchAndBound(self.form).supports(directions)

    @cached_property
    @quietly
    def box(self) -> Interval:
        bounds = self.supports(np.vstack([np.eye(self.dim), -np.eye(self.dim)]))
        return Interval(0.0 - bounds[self.dim :], bounds[: self.dim])

    def require_bounded(self, subject: str = "this needs a bounded set, and the set") -> None:
        if not self.bounded:
            raise InputError(
                f"{subject} is not proved bounded by {MAX_MAGNITUDE:g}. Intersect it with a box of at most that size."
            )

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.dim} dimension(s)>"
