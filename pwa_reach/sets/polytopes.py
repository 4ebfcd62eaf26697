"""The sets that are stored as they stand: polytopes, unions of convex cells, and mixed-integer sets."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, cast

import numpy as np

from pwa_reach.arguments import Bounds, BoxLike, as_box, as_finite
from pwa_reach.corners import mark
from pwa_reach.errors import InputError, LimitError
from pwa_reach.float_state import quietly
from pwa_reach.intervals import WHOLE_LINE, Array, Interval, frozen, rounding
from pwa_reach.sets.base import Set
from pwa_reach.sets.bounding import boxed
from pwa_reach.sets.cells import Cells
from pwa_reach.sets.enumeration import enumerate_cells
from pwa_reach.sets.forms import MixedIntegerForm, form_of_union
from pwa_reach.sets.names import Names, by_name, match
from pwa_reach.sets.slabs import Slabs
from pwa_reach.sets.vertices import list_vertices

_LEAST_SIZE = 1e-280  # below this, the allowance for underflow outgrows that for rounding
_PRINTER = reprlib.Repr()
_PRINTER.maxlist = 12  # coordinates shown of a box


class CellUnion(Set):
    """A union of convex cells, such as a reachable set or an estimate."""

    def __init__(self, cells: Cells, assumptions: tuple[str, ...] = ()) -> None:
        self._stored, self._assumptions = cells, assumptions

    @property
    def dim(self) -> int:
        return self._stored.dim

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._assumptions

    def _list_cells(self) -> Cells:
        return self._stored

    @property
    def _worth_listing(self) -> bool:
        return True

    @property
    def _bounded(self) -> bool:
        return self._stored.bounded

    def _build_form(self) -> MixedIntegerForm:
        return form_of_union(self._stored.slabs, self.dim)

    def __repr__(self) -> str:
        return f"<CellUnion of {len(self._stored)} convex cell(s) in {self.dim} dimension(s)>"


class MixedIntegerSet(Set):
    """A set given by its mixed-integer form, such as a hybrid zonotope."""

    def __init__(self, form: MixedIntegerForm) -> None:
        self._stored = form

    @property
    def dim(self) -> int:
        return len(self._stored.visible)

    @property
    def _cell_estimate(self) -> float:
        # Listing takes an LP per part, so each counts as 600 stored cells.
        return (
            1.0
            if not self._stored.choices
            else 600 * math.exp(min(sum(math.log(len(c)) for c in self._stored.choices), 99))
        )

    def _list_cells(self) -> Cells:
        return enumerate_cells(self._stored)

    def _build_form(self) -> MixedIntegerForm:
        return self._stored


class Polytope(Set):
    """The set ``H z <= h``, with ``H`` of shape ``(q, dim)`` and ``h`` of shape ``(q,)``.

    It may be flat, empty or unbounded.
    """

    def __init__(self, H: Any, h: Any) -> None:
        H, h = as_finite(H, "H"), as_finite(h, "h")
        if H.ndim != 2 or H.shape[1] == 0 or h.shape not in ((len(H),), (len(H), 1)):
            raise InputError(f"a polytope needs H of shape (q, dim) and h of shape (q,); got {H.shape} and {h.shape}.")
        self._H, self._h = frozen(H), frozen(h.ravel())

    @property
    def H(self) -> Array:
        return self._H

    @property
    def h(self) -> Array:
        return self._h

    @property
    def dim(self) -> int:
        return int(self.H.shape[1])

    @property
    def _bounded(self) -> bool:
        return self._cells.bounded

    def _list_cells(self) -> Cells:
        return Cells(boxed(self.H, self.h), self.dim)

    def _build_form(self) -> MixedIntegerForm:
        return form_of_union(self._cells.slabs, self.dim)

    def _contains(self, points: Array) -> Array:
        sizes = np.abs(points) @ np.abs(self.H).T
        inside = ~(points @ self.H.T - rounding(sizes, self.dim + 1) > self.h).any(axis=1)
        # Where the products overflow or underflow, floats prove nothing.
        lost = ~((sizes < np.inf) & ((sizes > _LEAST_SIZE) | (np.abs(self.h) > _LEAST_SIZE)))
        if lost.any():
            lost &= inside[:, None] & (((points != 0) @ (self.H != 0).T) | (self.h < 0))
            for point, row in np.argwhere(lost):
                value = sum(Fraction(a) * Fraction(b) for a, b in zip(points[point], self.H[row]))
                inside[point] &= value <= Fraction(self.h[row])
        return np.asarray(inside)

    def polytopes(self) -> list[Polytope]:
        return [self]

    @quietly
    def vertices(self) -> Array:
        """The vertices as rows, to about 1e-9 of the polytope's size; anticlockwise in the plane."""
        self._require_bounded()
        return list_vertices(self.H, self.h, self._cells.slabs)

    def __repr__(self) -> str:
        return f"<Polytope of {len(self.h)} inequalities in {self.dim} dimension(s)>"


class Box(Polytope, BoxLike):
    """The points between the corners ``lower`` and ``upper``, whose entries may be infinite.

    Two numbers give one dimension. A number beside a vector stands for every coordinate.
    """

    @quietly
    def __init__(self, lower: Any, upper: Any) -> None:
        self.bounds = as_box(Bounds(lower, upper), "Box", bounded=False)

    @staticmethod
    def _of(bounds: Interval) -> Box:
        """From bounds that are already checked."""
        box = Box.__new__(Box)
        box.bounds = bounds
        return box

    @property
    def lower(self) -> Array:
        return cast(Array, mark(frozen(self.bounds.lo)))

    @property
    def upper(self) -> Array:
        return cast(Array, mark(frozen(self.bounds.hi)))

    @cached_property
    def _inequalities(self) -> tuple[Array, Array]:
        H, h = np.vstack([np.eye(self.dim), -np.eye(self.dim)]), np.append(self.bounds.hi, -self.bounds.lo)
        return frozen(H[np.isfinite(h)]), frozen(h[np.isfinite(h)])

    @property
    def H(self) -> Array:
        return self._inequalities[0]

    @property
    def h(self) -> Array:
        return self._inequalities[1]

    @property
    def dim(self) -> int:
        return len(self.bounds.lo)

    def _list_cells(self) -> Cells:
        return Cells(Slabs.of_boxes(self.bounds[None]), self.dim)

    def _contains(self, points: Array) -> Array:
        return self.bounds.holds(points)

    @cached_property
    def _box(self) -> Interval:
        return self.bounds

    def __repr__(self) -> str:
        lower, upper = (_PRINTER.repr(ends.tolist()) for ends in (self.bounds.lo, self.bounds.hi))
        return f"Box({lower}, {upper})"


def box_set(value: Any, name: str, bounded: bool) -> Box:
    return Box._of(as_box(value, name, bounded=bounded))


def named_box(value: Mapping[Any, Any], name: str, names: Names | None, bounded: bool, letter: str) -> Box:
    """The box in the order of ``names``. Where there are none, its keys become the names."""
    entries = by_name(value, name)
    given = as_box(entries, name, bounded=bounded)
    if len(given.lo) != len(entries):
        raise InputError(f"{name} must map each name to a (lower, upper) pair; got {reprlib.repr(value)}.")
    if names is None:
        return Box._of(given)._named(tuple(entries))
    keys = match(entries, names, name, complete=bounded, letter=letter)
    rows = {key: row for row, key in enumerate(entries)}
    ends = Interval.join([given, WHOLE_LINE[None]])[[-1 if key is None else rows[key] for key in keys]]
    return Box._of(ends.rearranged(frozen))._named(names if any(names) else keys)


def union_of(parts: Sequence[Set]) -> CellUnion:
    assumptions = tuple(dict.fromkeys(text for part in parts for text in part.assumptions))
    try:
        return CellUnion(Cells(Slabs.join([part._cells.slabs for part in parts]), parts[0].dim), assumptions)
    except LimitError:
        raise LimitError(
            "a set in this list has too many regions to join a union. Pass the sets one at a time."
        ) from None


def list_polytopes(cells: Cells, names: Names = ()) -> list[Polytope]:
    slabs = cells.explicit()
    axes = np.broadcast_to(np.eye(cells.dim), (len(slabs), cells.dim, cells.dim))
    H = np.concatenate([slabs.rows, axes, -slabs.rows, -axes], 1) + 0.0
    h = np.concatenate([slabs.bounds.hi, slabs.box.hi, -slabs.bounds.lo, -slabs.box.lo], 1)
    needed = (h < np.inf) & (H.any(axis=2) | (h < 0))
    parts = [Polytope(rows[keep], offsets[keep]) for rows, offsets, keep in zip(H, h, needed)]
    for part in parts:
        part._names = names
    return parts
