"""What the rest of the package may ask of a set. Each way of holding a set is a subclass."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, LimitError, PwaError
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.enumeration import enumerate_cells
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.printing import format_box
from pwa_reach.sets.membership import (
    Parts,
    are_few,
    cell_conditions,
    cells_enclose,
    outer_only,
    parts_enclose,
    row_conditions,
)
from pwa_reach.solvers.branching import BranchAndBound
from pwa_reach.solvers.exact_points import member_of_cells
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, form_of_union

QUICKLY_LISTED = 120_000  # cells, in about a second


class Representation(ABC):
    """A closed subset of R^dim, as a list of convex ``cells`` and as a mixed-integer ``form``.

    A subclass gives ``dim`` and `list_cells`, and overrides what it knows better. Queries use the cells while
    there are few enough to list, and a proved branch and bound on the form otherwise. Every answer errs outward,
    but for `conditions`, `encloses` and `member_near`, which also prove points inside.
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

    @property
    def exact_cells(self) -> Cells | None:
        """Cells that are just the set, where ``cells`` may be rounded outward. Hidden variables may be unbounded."""
        return None if self.covered else self.cells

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
        exact = self.exact_cells
        if exact is not None and (not self.cells.lifted or are_few(exact)):
            with suppress(TimeoutError):
                return cell_conditions(exact)
        return outer_only([row_conditions(H, h) for H, h in self.cells.inequalities()])

    @quietly
    def encloses(self, box: Interval) -> bool:
        """Proves that all of a finite box lies in the set."""
        with suppress(LimitError):
            exact = self.exact_cells if self.listable else self._cells_within(box)
            return parts_enclose(self._parts, box) if exact is None else cells_enclose(exact, box)
        return False

    def _cells_within(self, box: Interval) -> Cells | None:
        """For a set with too many cells to list: exact ones for its part within the box, if there are such."""
        form, limits = self.form, self.form.box.rearranged(np.copy)
        limits[form.visible] = limits[form.visible].meet(box + Interval(-box.width, box.width) * float(self.dim))
        return None if limits.empty.any() else enumerate_cells(replace(form, box=limits))

    def member_near(self, point: Array) -> Interval | None:
        """A box next to ``point`` that is proved to hold a point of the set."""
        exact = None if self.covered else self.exact_cells
        if exact is not None and exact.bounded and (member := member_of_cells(exact.polyhedra, point, self.box)):
            return member
        return Interval(point) if self.contains(point[None])[0] and self.encloses(Interval(point)) else None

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
