"""The sets that users hold, and the reading of whatever they pass as one."""

from __future__ import annotations

import copy
import reprlib
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, Self, SupportsFloat, cast

import numpy as np

from pwa_reach.arguments import Bounds, BoxLike, as_box, as_finite, as_points
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, frozen
from pwa_reach.corners import mark
from pwa_reach.errors import InputError, LimitError
from pwa_reach.geometry.vertices import list_vertices
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.sets.derived import Intersection, Union, projection
from pwa_reach.sets.ellipsoids import MOST_AXES, Ellipsoid
from pwa_reach.sets.hulls import MOST_COORDINATES, Hull
from pwa_reach.sets.names import Names, by_name, filled, match, warn_if_reordered, with_fields
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import AxisBox, CellUnion, Inequalities

_PRINTER = reprlib.Repr()
_PRINTER.maxlist = 12  # coordinates shown of a box

# By the name of the package that defines a foreign set: how to read it. Filled by `bridges`.
FOREIGN_READERS: dict[str, Callable[[Any], Set]] = {}


class Set:
    """A closed subset of R^dim. Every answer errs outward: nothing that belongs to the set is excluded."""

    def __init__(self, representation: Representation, names: Names = ()) -> None:
        self.representation, self._names = representation, names or (None,) * representation.dim

    @property
    def dim(self) -> int:
        return self.representation.dim

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The user's statements, if any, that this set rests on."""
        return self.representation.assumptions

    @property
    def names(self) -> Names:
        """The name of each coordinate, or None where it has none. A box given as a mapping is matched to these."""
        return self._names

    def named(self, names: Names) -> Self:
        """The same points under other names."""
        if names == self.names:
            return self
        twin = copy.copy(self)
        Set.__init__(twin, self.representation, names)
        return twin

    @quietly
    def contains(self, points: Any) -> Any:
        """For rows ``(N, dim)``, an array that is False where a point is proved outside; a bool for one point."""
        rows, single = as_points(points, self.dim, "points")
        inside = self.representation.contains(rows)
        return bool(inside[0]) if single else inside

    @quietly
    def support(self, d: Any) -> Any:
        """An upper bound on ``max d @ z`` over the set: -inf if it is empty, inf if there is none. One per row."""
        rows, single = as_points(d, self.dim, "d")
        bounds = self.representation.supports(rows)
        return float(bounds[0]) if single or np.ndim(d) == bounds.size == 1 else bounds

    def bounding_box(self) -> Bounds:
        """``(lower, upper)`` around the set; ``(inf, -inf)`` if it is empty."""
        return Bounds(self.representation.box.lo.copy(), self.representation.box.hi.copy())

    @quietly
    def is_empty(self) -> bool:
        """True only if the set is proved empty."""
        return bool(self.representation.supports(np.zeros((1, self.dim)))[0] < 0)

    def project(self, dims: Any) -> Set:
        """The set of the coordinates ``dims``, in that order."""
        chosen = as_dims(dims, self.dim)
        return Set(projection(self.representation, chosen), tuple(self.names[index] for index in chosen))

    def intersect(self, other: Any) -> Set:
        """The points in both sets. ``other`` may be a box, whose bounds may be infinite."""
        other = as_set(other, "other", self.names)
        both = Intersection(self.representation, other.representation, np.arange(self.dim))
        return Set(both, filled(self.names, other.names))

    @quietly
    def polytopes(self) -> list[Polytope]:
        """H-polytopes whose union is the set. docs/interface.md says when they are only an outer cover."""
        return [Polytope(H, h).named(self.names) for H, h in self.representation.cells.inequalities()]

    @quietly
    def area(self) -> float:
        """The area of a set in the plane, overlaps counted once. A measurement, accurate to rounding."""
        if self.dim != 2:
            raise InputError(
                f"area() needs a set in the plane, not of dimension {self.dim}. Use project([i, j]) first."
            )
        self.representation.require_bounded()
        return self.representation.cells.polygons().area()

    def __repr__(self) -> str:
        return repr(self.representation)


class Polytope(Set):
    """The set ``H z <= h``, with ``H`` of shape ``(q, dim)`` and ``h`` of shape ``(q,)``.

    It may be flat, empty or unbounded.
    """

    def __init__(self, H: Any, h: Any) -> None:
        H, h = as_finite(H, "H"), as_finite(h, "h")
        if H.ndim != 2 or H.shape[1] == 0 or h.shape not in ((len(H),), (len(H), 1)):
            raise InputError(f"a polytope needs H of shape (q, dim) and h of shape (q,); got {H.shape} and {h.shape}.")
        super().__init__(Inequalities(H, h.ravel()))

    @staticmethod
    def from_vertices(points: Any) -> Polytope:
        """The convex hull of the rows of ``points``, flat or not. Its ``H`` and ``h`` are rounded outward."""
        rows = _within_limits(as_finite(points, "points"), "points")
        if rows.ndim != 2 or not rows.size:
            raise InputError(f"points must have shape (N, dim), with a row for each point; got {rows.shape}.")
        if rows.shape[1] > MOST_COORDINATES:
            raise LimitError(
                f"points has {rows.shape[1]:,} columns, over the limit of {MOST_COORDINATES:,}. Give a row per point."
            )
        hull = Polytope.__new__(Polytope)
        Set.__init__(hull, Hull(rows))
        return hull

    @property
    def H(self) -> Array:
        return self._inequalities.H

    @property
    def h(self) -> Array:
        return self._inequalities.h

    @property
    def _inequalities(self) -> Inequalities:
        held = self.representation
        return held.inequalities if isinstance(held, AxisBox) else cast(Inequalities, held)

    def polytopes(self) -> list[Polytope]:
        return [self]

    @quietly
    def vertices(self) -> Array:
        """The vertices as rows, to about 1e-9 of the polytope's size; anticlockwise in the plane."""
        self.representation.require_bounded()
        return list_vertices(self.H, self.h, self.representation.cells.polyhedra)


class Box(Polytope, BoxLike):
    """The points between the corners ``lower`` and ``upper``, whose entries may be infinite.

    Two numbers give one dimension. A number beside a vector stands for every coordinate.
    """

    @quietly
    def __init__(self, lower: Any, upper: Any) -> None:
        Set.__init__(self, _as_given(as_box(Bounds(lower, upper), "Box", bounded=False), [lower, upper]))

    @staticmethod
    def of(bounds: Interval, names: Names = (), given: Any = ()) -> Box:
        """From bounds that are already checked, and that may have been rounded from the numbers in ``given``."""
        box = Box.__new__(Box)
        Set.__init__(box, _as_given(bounds, given), names)
        return box

    @property
    def bounds(self) -> Interval:
        return self.representation.box

    @property
    def lower(self) -> Array:
        return cast(Array, mark(frozen(self.bounds.lo)))

    @property
    def upper(self) -> Array:
        return cast(Array, mark(frozen(self.bounds.hi)))

    def __repr__(self) -> str:
        lower, upper = (_PRINTER.repr(ends.tolist()) for ends in (self.bounds.lo, self.bounds.hi))
        return f"Box({lower}, {upper})"


class Ball(Set):
    """The points within ``radius`` of ``centre``.

    ``radius`` is a number, one for each axis, or a matrix, which may also be given as ``matrix``: the set is then
    ``centre + matrix @ u`` for ``|u| <= 1``. A number as the centre stands for every coordinate. `polytopes` and the
    exports give a polytope around it.
    """

    representation: Ellipsoid

    @quietly
    def __init__(self, centre: Any, radius: Any = None, *, matrix: Any = None) -> None:
        if (radius is None) == (matrix is None):
            raise InputError("a Ball needs either a radius or a matrix. Give just one, as in Ball([0, 0], 1).")
        if matrix is not None:
            radius = as_finite(matrix, "matrix")
            if radius.ndim != 2:
                raise InputError(f"matrix must have rows and columns; got shape {radius.shape}. Give sizes as radius=.")
        centre, radius = (
            _within_limits(as_finite(*given), given[1]) for given in ((centre, "centre"), (radius, "radius"))
        )
        dims = {len(given) for given in (centre, radius) if given.ndim} or {1}
        if centre.ndim > 1 or radius.ndim > 2 or len(dims) > 1 or not centre.size or not radius.size:
            raise InputError(
                f"a Ball's centre of shape {centre.shape} and radius of shape {radius.shape} do not fit. Give a "
                "vector, and as the radius a number, one for each coordinate, or a matrix with a row for each."
            )
        if radius.ndim < 2 and (radius < 0).any():
            raise InputError(f"radius must not be negative; got {reprlib.repr(radius.tolist())}. Give its size.")
        (dim,) = dims
        if max((dim, *radius.shape)) > MOST_AXES:
            raise LimitError(f"this Ball has more than the limit of {MOST_AXES:,} axes. Use a Box.")
        matrix = radius if radius.ndim == 2 else np.diag(np.broadcast_to(radius, dim))
        super().__init__(Ellipsoid(np.broadcast_to(centre, dim), matrix))
        _within_limits(self.representation.box.magnitude, "the Ball's points")

    @property
    def centre(self) -> Array:
        return self.representation.centre

    @property
    def matrix(self) -> Array:
        """It maps the unit ball onto the set, less its centre."""
        return self.representation.matrix


def _as_given(bounds: Interval, given: Any) -> AxisBox:
    """Any bound next to an end between floats counts as its rounding, which errs inward."""
    rounded = np.sort([float(end) for end in ends_between_floats(given)])
    if not len(rounded):
        return AxisBox(bounds)
    ends = np.stack([bounds.lo, bounds.hi])
    sizes = np.where(np.isfinite(ends), np.abs(ends), 0.0)
    slack = 4 * (np.spacing(sizes) + sys.float_info.min)  # more than `as_box` moves an end by
    is_near = np.searchsorted(rounded, ends - slack) < np.searchsorted(rounded, ends + slack, "right")
    return AxisBox(bounds, Interval(*np.where(is_near, ends + slack * [[1], [-1]], ends)))


def ends_between_floats(value: Any) -> Iterator[Any]:
    """The numbers in a box, as it was given, that no float equals."""
    if isinstance(value, np.ndarray) or getattr(value, "ndim", 0) > 0:
        value = () if np.asarray(value).dtype == float else list(np.asarray(value).flat)
    if isinstance(value, list | tuple | Mapping):
        for entry in value.values() if isinstance(value, Mapping) else value:
            yield from ends_between_floats(entry)
    elif isinstance(value, SupportsFloat) and not isinstance(value, float):
        exact: Any = int(value) if isinstance(value, Integral) else value  # NumPy's would round in the comparison
        with suppress(TypeError, ValueError, ArithmeticError):  # `as_box` says what is wrong with these
            if np.isfinite(nearest := float(exact)) and (exact < nearest or exact > nearest):
                yield exact


def _within_limits(values: Array, name: str) -> Array:
    if (np.abs(values) > MAX_MAGNITUDE).any():
        raise InputError(f"{name} must be at most {MAX_MAGNITUDE:g} in size. Use larger units.")
    return values


def as_set(value: Any, name: str, like: int | Names | None = None, *, bounded: bool = False, letter: str = "x") -> Set:
    """Read a box, one of our sets, another package's set, or a list of sets or of named boxes (their union).

    ``like`` is the dimension that is needed, or the names that a mapping is matched to.
    """
    names = (None,) * like if isinstance(like, int) else like
    if isinstance(value, tuple) and all(type(entry) is tuple for entry in value):
        value = with_fields(value)
    if isinstance(value, Set):
        result = value
        warn_if_reordered(value.names, names or (), name)
        if bounded and isinstance(value, BoxLike):
            as_box(value, name)  # the limits of any other box
    elif (reader := foreign_reader(value)) is not None:
        result = reader(value)
    elif isinstance(value, Mapping):
        result = _named_box(value, name, names, bounded, letter)
    elif isinstance(value, list | tuple) and value and all(map(is_one_set, value)):
        parts = []
        for part in value:
            parts.append(as_set(part, name, names, bounded=bounded and isinstance(part, Mapping), letter=letter))
            names = names if names and any(names) else parts[-1].names
        result = Set(_union_of([part.representation for part in parts]), names or ())
    elif isinstance(value, list | tuple | np.ndarray):
        result = Box.of(as_box(value, name, bounded=bounded), given=value)
    else:
        raise InputError(
            f"{name} must be a set, or a box as a list of (lower, upper) pairs; got {reprlib.repr(value)}. "
            "Write a known value v as (v, v), and a noise of size v as (-v, v)."
        )
    if names is not None and result.dim != len(names):
        raise InputError(
            f"{name} has {result.dim} coordinate(s), where {len(names)} are needed. Give one pair for each."
        )
    if bounded:
        result.representation.require_bounded(name)
    return result


def is_one_set(value: Any) -> bool:
    """Whether it can only be a whole set, where it stands in a list."""
    return isinstance(value, Set | Mapping) or foreign_reader(value) is not None


def foreign_reader(value: Any) -> Callable[[Any], Set] | None:
    packages = (kind.__module__.partition(".")[0] for kind in type(value).__mro__)
    return next((FOREIGN_READERS[package] for package in packages if package in FOREIGN_READERS), None)


def _named_box(value: Mapping[Any, Any], name: str, names: Names | None, bounded: bool, letter: str) -> Box:
    """The box in the order of ``names``. Where there are none, its keys become the names."""
    entries = by_name(value, name)
    given = as_box(entries, name, bounded=bounded)
    if len(given.lo) != len(entries):
        raise InputError(f"{name} must map each name to a (lower, upper) pair; got {reprlib.repr(value)}.")
    if names is None:
        return Box.of(given, tuple(entries), value)
    keys = match(entries, names, name, complete=bounded, letter=letter)
    rows = {key: row for row, key in enumerate(entries)}
    ends = Interval.join([given, WHOLE_LINE[None]])[[-1 if key is None else rows[key] for key in keys]]
    return Box.of(ends.rearranged(frozen), names if any(names) else keys, value)


def _union_of(parts: Sequence[Representation]) -> Representation:
    try:
        union = Union(parts)
        _ = union.cells  # so that too many are refused here
        return union if any(part.covered for part in parts) else CellUnion.of(union)
    except LimitError:
        raise LimitError(
            "a set in this list has too many regions to join a union. Pass the sets one at a time."
        ) from None


def as_dims(dims: Any, dim: int) -> Array:
    try:
        chosen = np.atleast_1d(np.arange(dim)[dims if isinstance(dims, slice) else np.asarray(dims)])
    except (IndexError, ValueError, TypeError):
        chosen = np.zeros(0, dtype=int)
    if chosen.ndim != 1 or not chosen.size or len(set(chosen.tolist())) < chosen.size:
        raise InputError(f"dims must list distinct coordinates from 0 to {dim - 1}; got {reprlib.repr(dims)}.")
    return chosen
