"""Proved enclosures of ``exp(A t)`` and its integrals for a batch of matrices, by doubling the time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, inflate, rounding

_FIRST_NORM = 1 / 8  # of A times the first time, at most
_TERMS = 12
_TAIL = 1e-22  # more than the later terms add up to, at that norm
_LEAST_DOUBLINGS = 2  # for a grid in time


class Matrices(NamedTuple):
    """Those within ``radius`` of ``mid``, entry by entry."""

    mid: Array
    radius: Array

    @staticmethod
    def exact(values: Array) -> Matrices:
        return Matrices(values, np.zeros(values.shape))

    @property
    def size(self) -> Array:
        return np.asarray(inflate(np.abs(self.mid) + self.radius, 1))

    def times(self, other: Matrices) -> Matrices:
        count, sizes = self.mid.shape[-1], np.abs(other.mid)
        radius = np.abs(self.mid) @ (other.radius + rounding(sizes, count)) + self.radius @ (sizes + other.radius)
        return Matrices(self.mid @ other.mid, inflate(radius, 2 * count + 4))

    def plus(self, other: Matrices, sign: float = 1.0) -> Matrices:
        mid = self.mid + sign * other.mid
        return Matrices(mid, inflate(self.radius + other.radius + rounding(np.abs(mid), 0), 2))


class Exponentials(NamedTuple):
    """At times that double along the first axis, up to the whole length."""

    values: Matrices  # exp(A t)
    integrals: Matrices  # its integral from 0 to t
    sizes: Array  # at least the integral of its absolute value
    spread: Array  # for the whole length: at least the integral of its distance from the middle of `values[-2]`


def exponentials(matrix: Array, length: float) -> Exponentials:
    """``matrix`` (pieces, n, n) must be finite, and ``length`` a power of two."""
    identity = np.broadcast_to(np.eye(matrix.shape[1]), matrix.shape)
    norm = float(inflate(np.abs(matrix).sum(-1).max(), matrix.shape[1])) * length
    doublings = max(int(np.frexp(norm / _FIRST_NORM)[1]), _LEAST_DOUBLINGS)
    times = length * 2.0 ** np.arange(-doublings, 1)
    # The sum of (A t)^k / (k + 1)!. That of |A| bounds its rounding; with A's own diagonal, it bounds |exp(A t)|.
    kinds = np.stack([matrix, np.abs(matrix), np.where(identity > 0, matrix, np.abs(matrix))]) * times[0]
    total = identity
    for k in range(_TERMS + 1, 1, -1):
        total = identity + kinds @ total / k
    error = rounding(total[1], _TERMS * (matrix.shape[1] + 2)) + _TAIL
    mean = Matrices(total[0], error)
    values = [Matrices.exact(identity).plus(Matrices.exact(kinds[0]).times(mean))]
    integrals, sizes = [Matrices(mean.mid * times[0], error * times[0])], [inflate(total[2] + error, 1) * times[0]]
    for _ in range(doublings):
        last = values[-1]
        sizes.append(inflate(sizes[-1] + last.size @ sizes[-1], matrix.shape[1] + 1))
        integrals.append(integrals[-1].plus(last.times(integrals[-1])))
        values.append(last.times(last))
    stacked, integral, size = (
        Matrices(*map(np.array, zip(*values))),
        Matrices(*map(np.array, zip(*integrals))),
        np.array(sizes),
    )
    # From time t to 2 t, and from 0 to the first, exp(A s) moves by exp(A t) A times its integral so far.
    starts = Matrices(
        *(np.concatenate([first[None], rest[:-1]]) for first, rest in zip(Matrices.exact(identity), stacked))
    )
    spans = np.maximum(np.arange(-1, doublings), 0)
    moves = starts.times(Matrices.exact(matrix)).size @ size[spans]
    distances = starts.plus(Matrices.exact(values[-2].mid), -1.0).size + moves
    spread = (distances * times[spans, None, None, None]).sum(axis=0)
    spread = np.fmin(spread, size[-1] + np.abs(values[-2].mid) * length)
    return Exponentials(stacked, integral, size, inflate(spread, matrix.shape[1] + doublings + 4))
