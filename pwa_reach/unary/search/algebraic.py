"""Method 2 (Algorithm 2): a search for each breakpoint, from Theorem 1's closed-form bound on the secant's error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.marching import Placement, march


@dataclass(frozen=True)
class Algebraic:
    """``given`` holds the user's bounds on ``|f'''|`` (the paper's d3); the others are found."""

    given: Mapping[Curve, float] = field(default_factory=dict)

    def third_derivative(self, curve: Curve) -> float:
        bound = self.given[curve] if curve in self.given else curve.derivative_bounds[2]
        if not np.isfinite(bound) or not np.isfinite(curve.derivative_bounds[1]):
            raise InputError(
                f'method="algebraic" needs bounded second and third derivatives, which {curve.node.text} '
                'is not known to have on its domain. Use method="best" or "bisection", or shrink the domain.'
            )
        return bound

    def fewest_pieces(self, curve: Curve, tolerance: float) -> float:
        """What the cubic term alone asks for."""
        return float((curve.hi - curve.lo) * np.cbrt(self.third_derivative(curve) / (8 * tolerance)))

    def place(self, curves: Sequence[Curve], tolerances: Array, most: Array) -> list[Placement]:
        third = np.array([self.third_derivative(curve) for curve in curves]) / 8
        widths = np.zeros(len(curves))

        def load(lanes: Array, a: Array, b: Array) -> Array:
            widths[lanes] = _positive_root(third[lanes], curves[0].curvature(a) / 8, tolerances[lanes])
            return np.asarray((b - a) / widths[lanes])

        return march(curves, tolerances, most, load, lambda lanes, a: a + widths[lanes])


def _positive_root(cubic: Array, quadratic: Array, tolerance: Array) -> Array:
    """Solve ``cubic h^3 + quadratic h^2 = tolerance``; either coefficient may be zero."""
    # Each term alone gives an upper bound within a factor 1.5, and Newton descends from there.
    width = np.minimum(np.cbrt(tolerance / np.abs(cubic)), np.sqrt(tolerance / np.abs(quadratic)))
    for _ in range(4):
        width = width - ((cubic * width + quadratic) * width - tolerance / width) / (3 * cubic * width + 2 * quadratic)
    return np.fmin(width, np.inf)  # NaN where both vanish: one piece will do
