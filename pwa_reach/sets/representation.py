"""What the rest of the package may ask of a set. Each way of holding a set is a subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, LimitError, PwaError
from pwa_reach.geometry.cells import Cells
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.printing import format_box
from pwa_reach.sets.membership import Parts, cell_conditions, outer_only
from pwa_reach.solvers.branching import BranchAndBound
from pwa_reach.solvers.exact_points import member_of_cells
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, form_of_union

QUICKLY_LISTED = 120_000  # cells, in about a second


class Representation(ABC):
    """A closed subset of R^dim, as a list of convex ``cells`` and as a mixed-integer ``form``.

    A subclass gives ``dim`` and `list_cells`, and overrides what it knows better. Queries use the cells while
    there are few enough to list, and a proved branch and bound on the form otherwise. Every answer errs outward,
    but for `conditions` and `member_near`, which also prove points inside.
    """

    dim: int
    assumptions: tuple[str, ...] = ()  # the user's statements that the set rests on
    depth = 0  # how many derived sets lie beneath this one
    covered = False  # whether the cells may hold more than the set, as those of a ball do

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

    def shadow(self, dims: Array) -> Representation | None:
        """The projection, if that is a set of the same kind."""
        return None

    def conditions(self) -> Parts:
        parts = cell_conditions(self.cells)
        return outer_only(parts) if self.covered or self.cells.lifted else parts

    def member_near(self, point: Array) -> Interval | None:
        """A box next to ``point`` that is proved to hold a point of the set."""
        if not self.covered:
            return member_of_cells(self.cells.polyhedra, point, self.box)
        if not self.contains(point[None])[0]:
            return None
        exact = [Fraction(value) for value in point.tolist()]
        return Interval(point) if any(all(c.is_met(exact) for c in part) for part in self._parts) else None

    @cached_property
    def _parts(self) -> Parts:
        try:
            return self.conditions()
        except LimitError:
            return []

    @property
    def is_small(self) -> bool:
        """Whether `box` takes well under a second. Finding that out must be quick too."""
        return False

    @property
    def loose_box(self) -> Interval:
        """A box around the set that is at hand, however large the set is."""
        return Interval(np.full(self.dim, -np.inf), np.full(self.dim, np.inf))

    @property
    @quietly
    def quick_box(self) -> Interval:
        with suppress(PwaError):
            if "box" in vars(self) or self.is_small:
                return self.box
        return self.loose_box

    def description(self) -> str:
        return f"{type(self).__name__} in {self.dim} dimension(s)"

    def extent(self) -> str:
        """In words, for printing."""
        box = self.quick_box
        return "empty" if box.empty.any() else f"within {format_box(box.lo, box.hi)}"

    def __repr__(self) -> str:
        return f"<{self.description()}, {self.extent()}>"
