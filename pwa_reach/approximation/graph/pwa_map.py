"""A composed PWA approximation and its local error band, as plain float data.

An *execution* evaluates the nodes in order, and may round each argument and each value by as much as
floats do. Every claim here holds for all executions: the exact one, `PwaMap.evaluate`, and the one in the
mixed-integer form. Errors are the true value minus the executed one, kept as two non-negative numbers:
how far *up*, and how far *down*.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, inflate, up
from pwa_reach.arithmetic.tolerances import VANISHING

_CHUNK_ENTRIES = 2_000_000  # slots times points at once: bounds the memory
_CHUNK_POINTS = 16_384  # fits the processor's cache


@dataclass(frozen=True)
class Row:
    """``weights @ values[columns] + offset``; rounding in all its forms stays within ``slack``."""

    columns: Array
    weights: Array
    offset: float
    slack: float

    def __call__(self, values: Array) -> Array:
        if len(self.columns) == 1:
            return np.asarray(self.weights[0] * values[self.columns[0]] + self.offset)
        return np.asarray(self.weights @ values[self.columns] + self.offset)

    def errors(self, errors: Array) -> Array:
        """From the slots' ``(slot, 2, ...)`` up and down errors to this row's ``(2, ...)``."""
        used = errors[self.columns]
        rising, falling = (np.tensordot(np.maximum(weights, 0), used, 1) for weights in (self.weights, -self.weights))
        return np.asarray(inflate(rising + falling[::-1] + self.slack, len(self.columns) + 2))


@dataclass(frozen=True)
class PwaNode:
    """The polyline through ``(knots, values)``, its end pieces continued across ``reach``.

    With the executed argument on piece ``p`` and its errors ``(up, down)``, the node's errors are at most
    ``band[:, p] + gains[0, p] * (up, down) + gains[1, p] * (down, up)``, and at most ``cap``.
    """

    argument: Row
    knots: Array
    values: Array
    reach: tuple[float, float]  # holds the executed argument
    range: tuple[float, float]  # holds the executed value
    band: Array  # (2, pieces)
    gains: Array  # (2, pieces): bounds on rising and on falling slopes
    cap: tuple[float, float]
    from_nearer: bool = False  # evaluate from a piece's nearer end, so that values near a zero keep their digits

    @cached_property
    def slopes(self) -> Array:
        return np.asarray(np.diff(self.values) / np.diff(self.knots))

    @cached_property
    def edges(self) -> Array:
        return reaching(self.knots, *self.reach)

    def piece(self, t: Array) -> Array:
        if t.size < 1000 or self._buckets is None:
            return np.searchsorted(self.knots[1:-1], t, "right")
        first, steps, uppers = self._buckets
        piece = first.take(self._bucket(t, len(first)))
        for _ in range(steps):
            piece += t >= uppers.take(piece)
        return piece

    def at(self, t: Array, piece: Array) -> Array:
        knot = piece
        if self.from_nearer:
            knot = piece + (t > (0.5 * self.knots[:-1] + 0.5 * self.knots[1:]).take(piece))
        return np.asarray((t - self.knots.take(knot)) * self.slopes.take(piece) + self.values.take(knot))

    def errors(self, piece: Array, incoming: Array) -> Array:
        total = self.band[:, piece] + self.gains[0, piece] * incoming + self.gains[1, piece] * incoming[::-1]
        return np.asarray(np.minimum(inflate(total, 4), np.array(self.cap)[:, None]))

    def _bucket(self, t: Array, count: int) -> Array:
        # This is monotone in t, so knots in other buckets compare as their buckets do.
        scaled = (t - self.knots[0]) * (count / (self.knots[-1] - self.knots[0]))
        return np.asarray(np.clip(scaled, 0, count - 1, out=scaled).astype(np.intp))

    @cached_property
    def _buckets(self) -> tuple[Array, int, Array] | None:
        """A lookup table that replaces binary search, unless the knots are too crowded for it."""
        count = min(4096 + 8 * len(self.knots), 64 * len(self.knots))
        if not self.knots[-1] - self.knots[0] > VANISHING:
            return None
        crowd = np.bincount(self._bucket(self.knots[1:-1], count), minlength=count)
        table = np.cumsum(crowd) - crowd, int(crowd.max()), np.append(self.knots[1:-1], np.inf)
        return table if crowd.max() <= 6 else None


@dataclass(frozen=True)
class PwaMap:
    """Inputs fill the first slots and nodes the rest. The arrays have one entry per output."""

    box: Interval
    nodes: tuple[PwaNode, ...]
    outputs: tuple[Row, ...]
    range: Interval  # holds the executed outputs
    error_bound: Array
    drift: Array  # how far two executions can differ
    sides: Array | None = None  # 1 where `evaluate` is proved to be at least the true value, -1 at most, else 0

    @property
    def n_inputs(self) -> int:
        return len(self.box.lo)

    def evaluate(self, points: Array) -> Array:
        """``(N, inputs)`` in, ``(N, outputs)`` out."""
        return np.concatenate([self.execute(chunk)[0] for chunk in self.chunks(points)])

    def enclose(self, points: Array, thickness: str) -> Interval:
        """The graph set's section over each point. It holds the true value, unless the thickness is ``"none"``."""
        parts = []
        for chunk in self.chunks(points):
            values, pieces = self.execute(chunk)
            errors = self.thickness(pieces, len(chunk), thickness)
            parts.append(Interval(down(values - errors[1]), up(values + errors[0])))
        return Interval.join(parts)

    def chunks(self, points: Array) -> list[Array]:
        size = max(min(_CHUNK_POINTS, _CHUNK_ENTRIES // (self.n_inputs + len(self.nodes))), 512)
        return [points[start : start + size] for start in range(0, max(len(points), 1), size)]

    def execute(self, points: Array) -> tuple[Array, list[Array]]:
        """The outputs, and the piece that each node used."""
        values = np.empty((self.n_inputs + len(self.nodes), len(points)))
        values[: self.n_inputs] = points.T
        pieces = []
        for slot, node in enumerate(self.nodes, self.n_inputs):
            t = node.argument(values)
            pieces.append(node.piece(t))
            values[slot] = node.at(t, pieces[-1])
        return np.stack([row(values) for row in self.outputs], 1), pieces

    def widest(self, thickness: str) -> Array:
        return self.drift if thickness == "none" else self.error_bound

    def limits(self, thickness: str) -> Array:
        """The largest up and down errors ``(2, outputs)``. Beyond a one-sided fit, only other executions stray."""
        widest = np.broadcast_to(self.widest(thickness), (2, len(self.outputs)))
        if thickness != "local" or self.sides is None:
            return widest
        return np.where([self.sides > 0, self.sides < 0], np.minimum(self.drift, widest), widest)

    def thickness(self, pieces: Sequence[Array], count: int, thickness: str) -> Array:
        """The up and down errors ``(2, count, outputs)`` for each combination of pieces."""
        if thickness != "local":
            return np.broadcast_to(self.widest(thickness), (2, count, len(self.outputs)))
        errors = np.zeros((self.n_inputs + len(self.nodes), 2, count))
        for slot, (node, piece) in enumerate(zip(self.nodes, pieces), self.n_inputs):
            errors[slot] = node.errors(piece, node.argument.errors(errors))
        totals = np.stack([row.errors(errors) for row in self.outputs], 2)
        return np.asarray(np.minimum(totals, self.limits(thickness)[:, None]))


def reaching(knots: Array, lower: float | Array, upper: float | Array) -> Array:
    """The knots, with the outer two moved out to cover ``[lower, upper]``."""
    return np.concatenate([[min(knots[0], lower)], knots[1:-1], [max(knots[-1], upper)]])
