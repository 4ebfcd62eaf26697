"""The one interface of all sets, and the two ways of deriving a set from others."""

from __future__ import annotations

import copy
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from pwa_reach.arguments import Bounds, BoxLike, as_box, as_points
from pwa_reach.errors import InputError, LimitError
from pwa_reach.float_state import quietly
from pwa_reach.intervals import Array, Interval, frozen
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.sets.branching import BranchAndBound
from pwa_reach.sets.cells import Cells
from pwa_reach.sets.forms import MixedIntegerForm, form_of_union
from pwa_reach.sets.names import Names, filled

if TYPE_CHECKING:
    from pwa_reach.sets.polytopes import Polytope

QUICKLY_LISTED = 120_000  # cells
_DEEPEST = 100
_FEW_POINTS = 200  # an exact LP for each is safer than listing the facets of an unbounded projection
_TOO_LARGE = f"is not proved bounded by {MAX_MAGNITUDE:g}. Intersect it with a box of at most that size."

# By the name of the package that defines a foreign set: how to read it. Filled by `exchange`.
FOREIGN_READERS: dict[str, Callable[[Any], Set]] = {}


class Set(ABC):
    """A closed subset of R^dim. Every answer errs outward: nothing that belongs to the set is excluded.

    A set has two descriptions: a list of convex cells, and a mixed-integer form. Queries use the cells
    while there are few enough to list, and a proved branch and bound on the form otherwise.
    """

    _depth = 0  # how many derived sets lie beneath this one
    _names: Names = ()

    @property
    @abstractmethod
    def dim(self) -> int: ...

    @abstractmethod
    def _list_cells(self) -> Cells: ...

    @abstractmethod
    def _build_form(self) -> MixedIntegerForm: ...

    @property
    def _cell_estimate(self) -> float:
        """About how many cells `_list_cells` would give."""
        return len(self._cells)

    @property
    def _bounded(self) -> bool:
        return True

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The user's statements, if any, that this set rests on."""
        return ()

    @property
    def names(self) -> Names:
        """The name of each coordinate, or None where it has none. A box given as a mapping is matched to these."""
        return self._names or (None,) * self.dim

    def _named(self, names: Names) -> Self:
        """The same points under other names."""
        if names == self.names:
            return self
        twin = copy.copy(self)
        twin._names = names
        return twin

    @cached_property
    @quietly
    def _cells(self) -> Cells:
        return self._list_cells()

    @cached_property
    @quietly
    def _form(self) -> MixedIntegerForm:
        return self._build_form()

    @property
    def _worth_listing(self) -> bool:
        return self._cell_estimate <= QUICKLY_LISTED

    @cached_property
    def _listable(self) -> bool:
        """Whether queries use the cells. An estimate can be low, so only listing them tells."""
        try:
            return self._worth_listing and self._cells is not None
        except LimitError:
            return False

    def _contains(self, points: Array) -> Array:
        return self._cells.contains(points) if self._listable else BranchAndBound(self._form).contains(points)

    def _supports(self, directions: Array) -> Array:
        return self._cells.supports(directions) if self._listable else BranchAndBound(self._form).supports(directions)

    def _require_bounded(self) -> None:
        if not self._bounded:
            raise InputError(f"this needs a bounded set, and the set {_TOO_LARGE}")

    @quietly
    def contains(self, points: Any) -> Any:
        """For rows ``(N, dim)``, an array that is False where a point is proved outside; a bool for one point."""
        rows, single = as_points(points, self.dim, "points")
        inside = self._contains(rows)
        return bool(inside[0]) if single else inside

    @quietly
    def support(self, d: Any) -> Any:
        """An upper bound on ``max d @ z`` over the set: -inf if it is empty, inf if there is none. One per row."""
        rows, single = as_points(d, self.dim, "d")
        bounds = self._supports(rows)
        return float(bounds[0]) if single or np.ndim(d) == bounds.size == 1 else bounds

    def bounding_box(self) -> Bounds:
        """``(lower, upper)`` around the set; ``(inf, -inf)`` if it is empty."""
        return Bounds(self._box.lo.copy(), self._box.hi.copy())

    @cached_property
    @quietly
    def _box(self) -> Interval:
        bounds = self._supports(np.vstack([np.eye(self.dim), -np.eye(self.dim)]))
        return Interval(0.0 - bounds[self.dim :], bounds[: self.dim])

    @quietly
    def is_empty(self) -> bool:
        """True only if the set is proved empty."""
        return bool(self._supports(np.zeros((1, self.dim)))[0] < 0)

    def project(self, dims: Any) -> Set:
        """The set of the coordinates ``dims``, in that order."""
        return Projection(self, _as_dims(dims, self.dim))

    def intersect(self, other: Any) -> Set:
        """The points in both sets. ``other`` may be a box, whose bounds may be infinite."""
        return Intersection(self, as_set(other, "other", self.names), np.arange(self.dim))

    @quietly
    def polytopes(self) -> list[Polytope]:
        """H-polytopes whose union is the set. docs/interface.md says when they are only an outer cover."""
        from pwa_reach.sets.polytopes import list_polytopes

        return list_polytopes(self._cells, self._names)

    @quietly
    def area(self) -> float:
        """The area of a set in the plane, overlaps counted once. A measurement, accurate to rounding."""
        if self.dim != 2:
            raise InputError(
                f"area() needs a set in the plane, not of dimension {self.dim}. Use project([i, j]) first."
            )
        self._require_bounded()
        return self._cells.polygons().area()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.dim} dimension(s)>"


class Projection(Set):
    def __init__(self, source: Set, dims: Array) -> None:
        self.source, self.dims = _shallow(source), frozen(dims, int)
        self._depth = self.source._depth + 1
        names = source.names
        self._names = tuple(names[index] for index in dims)

    @property
    def dim(self) -> int:
        return len(self.dims)

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self.source.assumptions

    @property
    def _worth_listing(self) -> bool:
        return self.source._listable

    @property
    def _bounded(self) -> bool:
        return self.source._bounded or self._cells.bounded

    def _list_cells(self) -> Cells:
        return self.source._cells.project(self.dims)

    def _build_form(self) -> MixedIntegerForm:
        if not self.source._bounded:
            return form_of_union(self._cells.slabs, self.dim)
        return self.source._form.project(self.dims)

    def _contains(self, points: Array) -> Array:
        if self.source._bounded or len(points) > _FEW_POINTS:
            return super()._contains(points)
        return self.source._cells.showing(self.dims).contains(points)

    def _supports(self, directions: Array) -> Array:
        return self.source._supports(directions @ np.eye(self.source.dim)[self.dims])

    def project(self, dims: Any) -> Set:
        chosen = _as_dims(dims, self.dim)
        return Projection(self.source, self.dims[chosen])._named(tuple(self.names[index] for index in chosen))


class Intersection(Set):
    """The points of ``source`` whose coordinates ``dims`` lie in ``other``."""

    def __init__(self, source: Set, other: Set, dims: Array) -> None:
        self.source, self.other, self.dims = _shallow(source), _shallow(other), frozen(dims, int)
        self._depth = max(self.source._depth, self.other._depth) + 1
        theirs = dict(zip(self.dims.tolist(), other.names))
        self._names = filled(source.names, tuple(map(theirs.get, range(len(source.names)))))

    @property
    def dim(self) -> int:
        return self.source.dim

    @property
    def assumptions(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.source.assumptions + self.other.assumptions))

    @cached_property
    def _cell_estimate(self) -> float:
        if self.source._listable and self.other._listable:
            return self.source._cells.count_overlaps(self.other._cells, self.dims)
        return np.inf

    @property
    def _bounded(self) -> bool:
        return self.source._bounded or self.other._bounded or self._cells.bounded

    def _list_cells(self) -> Cells:
        return self.source._cells.intersect(self.other._cells, self.dims)

    def _build_form(self) -> MixedIntegerForm:
        source, other, dims = self.source, self.other, self.dims
        if not source._bounded and not other._bounded:
            return form_of_union(self._cells.slabs, self.dim)
        if not source._bounded:  # then `dims` lists every coordinate
            return _form_within(source, other._form, np.argsort(dims)).intersect(other._form, dims)
        theirs = other._form if other._bounded else _form_within(other, source._form, dims)
        return source._form.intersect(theirs, dims)

    def _contains(self, points: Array) -> Array:
        inside = self.source._contains(points)
        inside[inside] = self.other._contains(points[inside][:, self.dims])
        return inside


def _form_within(unbounded: Set, partner: MixedIntegerForm, dims: Array) -> MixedIntegerForm:
    """The form of the part that ``partner`` can reach, since a choice among cells needs bounds on them."""
    slabs = unbounded._cells.slabs.with_box(slice(unbounded.dim), partner.box[partner.visible[dims]])
    return form_of_union(slabs[~slabs.box.empty.any(axis=1)], unbounded.dim)


def _shallow(source: Set) -> Set:
    """The same set, worked out once its derivation grows deep enough to strain recursion."""
    from pwa_reach.sets.polytopes import CellUnion

    if source._depth >= _DEEPEST // 4 and source._listable:
        return CellUnion(source._cells, source.assumptions)._named(source.names)
    if source._depth >= _DEEPEST:
        raise LimitError(f"this set is derived through more than {_DEEPEST} operations. Combine its constraints first.")
    return source


def as_set(value: Any, name: str, like: int | Names | None = None, *, bounded: bool = False, letter: str = "x") -> Set:
    """Read a box, one of our sets, a list of ours or of named boxes (their union), or another package's set.

    ``like`` is the dimension that is needed, or the names that a mapping is matched to.
    """
    from pwa_reach.sets.polytopes import box_set, named_box, union_of

    names = (None,) * like if isinstance(like, int) else like
    packages = [kind.__module__.partition(".")[0] for kind in type(value).__mro__]
    reader = next((FOREIGN_READERS[package] for package in packages if package in FOREIGN_READERS), None)
    if isinstance(value, Set):
        result = value
        if bounded and isinstance(value, BoxLike):
            as_box(value, name)  # the limits of any other box
    elif reader is not None:
        result = reader(value)
    elif isinstance(value, Mapping):
        result = named_box(value, name, names, bounded, letter)
    elif isinstance(value, list | tuple) and value and all(isinstance(part, Set | Mapping) for part in value):
        parts = []
        for part in value:
            parts.append(as_set(part, name, names, bounded=bounded and isinstance(part, Mapping), letter=letter))
            names = names if names and any(names) else parts[-1].names
        result = union_of(parts)._named(names or ())
    elif isinstance(value, list | tuple | np.ndarray):
        result = box_set(value, name, bounded)
    else:
        raise InputError(
            f"{name} must be a set, or a box as a list of (lower, upper) pairs; got {reprlib.repr(value)}. "
            "Write a known value v as (v, v), and a noise of size v as (-v, v)."
        )
    if names is not None and result.dim != len(names):
        raise InputError(
            f"{name} has {result.dim} coordinate(s), where {len(names)} are needed. Give one pair for each."
        )
    if bounded and not result._bounded:
        raise InputError(f"{name} {_TOO_LARGE}")
    return result


def _as_dims(dims: Any, dim: int) -> Array:
    try:
        chosen = np.atleast_1d(np.arange(dim)[dims if isinstance(dims, slice) else np.asarray(dims)])
    except (IndexError, ValueError, TypeError):
        chosen = np.zeros(0, dtype=int)
    if chosen.ndim != 1 or not chosen.size or len(set(chosen.tolist())) < chosen.size:
        raise InputError(f"dims must list distinct coordinates from 0 to {dim - 1}; got {reprlib.repr(dims)}.")
    return chosen
