"""Runs of entries in flat arrays: finding them, numbering them, and their exact hulls in constant time."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval


class RangeTable:
    def __init__(self, entries: Interval, longest: int | None = None) -> None:
        """``longest`` bounds the length of the runs that will be asked for."""
        self._count = count = len(entries.lo)
        levels = (longest or count).bit_length()
        self._lo, self._hi = np.empty((levels, count)), np.empty((levels, count))
        self._lo[0], self._hi[0] = entries.lo, entries.hi
        for level in range(1, levels):
            half = 2 ** (level - 1)
            for table, combine in ((self._lo, np.minimum), (self._hi, np.maximum)):
                table[level] = table[level - 1]
                combine(table[level - 1, :-half], table[level - 1, half:], out=table[level, :-half])

    def hull(self, first: Array, last: Array) -> Interval:
        """The hull of the entries ``first`` to ``last``, both included."""
        level = np.frexp((last - first + 1).astype(np.float64))[1].astype(np.intp) - 1
        left = level * self._count + first
        right = left + (last - first + 1 - (1 << level))
        return Interval(
            np.minimum(self._lo.take(left), self._lo.take(right)), np.maximum(self._hi.take(left), self._hi.take(right))
        )


def cells_under(edges: Array, t: Interval) -> tuple[Array, Array]:
    """The first and last of the cells between ``edges`` that cover ``t``; the end cells have no outer limit."""
    inner = edges[1:-1]
    first = np.searchsorted(inner, t.lo, "right")
    return first, np.maximum(np.searchsorted(inner, t.hi, "left"), first)


def spread(counts: Array) -> tuple[Array, Array]:
    """Repeat each index ``counts`` times; also number the copies of each from zero."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
