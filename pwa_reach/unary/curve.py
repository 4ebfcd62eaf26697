"""A function of one variable on an interval, to search or to prove with, and a piecewise affine fit to it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.decomposition.lowering import UnaryNode
from pwa_reach.decomposition.named_nodes import derivative_bounds
from pwa_reach.errors import LimitError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.limits import MAX_MAGNITUDE, UnmetError


@dataclass(frozen=True)
class Pieces:
    """The continuous function through ``(knots, values)``. Knots increase strictly."""

    knots: Array
    values: Array

    @cached_property
    def slopes(self) -> Interval:
        rise = Interval(self.values[1:]) - self.values[:-1]
        run = Interval(self.knots[1:]) - self.knots[:-1]
        return rise / run

    def enclose(self, t: Array, piece: Array) -> Interval:
        """Enclose the line of each ``piece`` at ``t``."""
        return (Interval(t) - self.knots[piece]) * self.slopes[piece] + self.values[piece]


class Curve:
    """A node's function: fast floats for searching, and enclosures for proving."""

    def __init__(self, node: UnaryNode) -> None:
        self.node = node
        self.lo, self.hi = node.domain
        self.primitive = node.primitive
        self.cost = len(node.function.operations)
        self._circuit = Circuit(node.function, node.inner_domains) if self.primitive is None else None

    @property
    def is_exact(self) -> bool:
        return self.primitive is not None and self.primitive.piecewise_affine

    @property
    def has_kinks(self) -> bool:
        return any(operation.is_kinked for operation in self.node.function.operations)

    @cached_property
    def derivative_bounds(self) -> tuple[float, ...]:
        return derivative_bounds(self.node)

    def __call__(self, t: Array) -> Array:
        if self._circuit is not None:
            return self._circuit(t.reshape(1, -1)).reshape(t.shape)
        assert self.primitive is not None
        return self.primitive.evaluate(t)

    def jet(self, t: Interval, order: int) -> list[Interval]:
        """Enclose the value and up to two derivatives over each interval of the flat array ``t``."""
        if self.primitive is not None:
            return self.primitive.jet(t, order)
        assert self._circuit is not None
        chunk = max(500_000 // self.cost, 1)
        parts = [self._circuit.enclose(t[None, start : start + chunk], order) for start in range(0, len(t.lo), chunk)]
        return [Interval.join([part[k][0] for part in parts]) for k in range(order + 1)]

    def at(self, t: Array) -> Interval:
        return self.jet(Interval(t), 0)[0]

    def curvature(self, t: Array) -> Array:
        """A primitive's ``|f''|`` at each point, for searching."""
        assert self.primitive is not None
        if self.primitive.name == "power":  # by far the commonest, and much quicker this way
            exponent = float(self.primitive.parameters[0])
            return np.asarray(np.abs(exponent * (exponent - 1) * t ** (exponent - 2)))
        _, second = islice(self.primitive.derivatives(Interval(t), Interval(self(t))), 2)
        return second.magnitude

    def even_knots(self, pieces: int) -> Array:
        return np.unique(np.linspace(self.lo, self.hi, pieces + 1).clip(self.lo, self.hi))

    def secants(self, knots: Array) -> Pieces:
        return self.checked(knots, self.at(knots).mid)

    def exact_pieces(self) -> Pieces:
        assert self.primitive is not None
        kinks = [kink for kink in self.primitive.turns if self.lo < kink < self.hi]
        knots = np.array([self.lo, *kinks, self.hi])
        return self.checked(knots, self(knots))

    def checked(self, knots: Array, values: Array) -> Pieces:
        pieces = Pieces(knots, values)
        if not (np.abs(values).max() <= MAX_MAGNITUDE and pieces.slopes.magnitude.max() <= MAX_MAGNITUDE):
            raise self.too_large()
        return pieces

    def too_large(self) -> LimitError:
        return LimitError(
            f"{self.node.text} or its slope passes the limit of {MAX_MAGNITUDE:g} on the domain. "
            "Shrink the domain or rescale the function."
        )

    def unresolvable(self) -> LimitError:
        return UnmetError(
            f"the accuracy asked of {self.node.text} is below what floating point resolves on its domain",
            "or shift and rescale the variables",
        )
