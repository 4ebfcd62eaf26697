"""The true function and its sensitivities at sample points. Used to search, never to prove."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pwa_reach.approximation.proof.coordinates import Coordinates
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.unary.curve import Curve

_OVERSHOOT = 1e-9  # of a node's domain: more than rounding explains


def spread_points(box: Interval, count: int) -> Array:
    """Well-spread points ``(count, n)``; a share lies on the faces and corners, where extremes gather."""
    size = len(box.lo)
    # Multiples of the powers of this root fill a cube evenly (the additive recurrence).
    root = 2.0
    for _ in range(30):
        root = (1 + root) ** (1 / (size + 1))
    steps = root ** -np.arange(1.0, size + 1) if size <= 8 else np.random.default_rng(0).random(size)
    shares = (0.5 + np.arange(count)[:, None] * steps) % 1
    shares = np.clip(0.5 + (shares - 0.5) * (1.1 if size > 1 else 1.001), 0.0, 1.0)
    return np.asarray(np.clip(box.lo + shares * box.width, box.lo, box.hi))


class Sampler:
    def __init__(self, coordinates: Coordinates, curves: Sequence[Curve]) -> None:
        self.n_inputs, self.curves, self.reduced = len(coordinates.box.lo), curves, bool(coordinates.forms)
        self.rows = [AffineMap([form]) for form in coordinates.arguments]
        self.outputs = AffineMap(coordinates.outputs)
        self._domains = Interval(*np.reshape([(curve.lo, curve.hi) for curve in curves], (-1, 2)).T[..., None])

    def run(self, points: Array) -> tuple[Array, Array]:
        """Each node's argument ``(nodes, N)`` and the outputs ``(outputs, N)``, at points in the coordinates.

        The outputs are NaN where an argument shows that no point of the domain has these coordinates.
        """
        values, arguments = self.values(points)
        inside = np.clip(arguments, self._domains.lo, self._domains.hi)
        outside = self.reduced and (np.abs(arguments - inside) > _OVERSHOOT * self._domains.width).any(axis=0)
        return inside, np.where(outside, np.nan, self.outputs(values))

    def values(self, points: Array, nudges: Mapping[int, tuple[Any, Any]] | None = None) -> tuple[Array, Array]:
        """Every slot, and the arguments before they are held to their domains.

        ``nudges`` has, by node, what to add to its argument and to its value.
        """
        values = np.empty((self.n_inputs + len(self.curves), len(points)))
        values[: self.n_inputs] = points.T
        arguments = np.empty((len(self.curves), len(points)))
        for index, (row, curve) in enumerate(zip(self.rows, self.curves)):
            before, after = (nudges or {}).get(index, (0.0, 0.0))
            arguments[index] = row(values)[0] + before
            values[self.n_inputs + index] = curve(np.minimum(np.maximum(arguments[index], curve.lo), curve.hi)) + after
        return values, arguments

    def sensitivities(self, slopes: Array, worst_case: bool = False) -> Array:
        """How each output responds to each node's value, ``(nodes, outputs, N)``, given the nodes' slopes.

        In the ``worst_case`` no two paths cancel; that gives the weights of the paper's corollaries.
        """
        size = np.abs if worst_case else np.asarray
        adjoints = np.zeros((self.n_inputs + len(self.rows), len(self.outputs.matrix), slopes.shape[1]))
        adjoints[self.outputs.columns] = size(self.outputs.matrix.T[..., None])
        for index, row in reversed(list(enumerate(self.rows))):
            own = adjoints[self.n_inputs + index]
            inner = row.columns >= self.n_inputs
            inward = np.where(own == 0, 0.0, own * slopes[index])
            adjoints[row.columns[inner]] += size(row.matrix[0, inner, None, None]) * inward
        return np.abs(adjoints[self.n_inputs :])
