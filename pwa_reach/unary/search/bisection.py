"""Method 1 (Algorithm 1): a search for each breakpoint, by bisection on the secant's error."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.marching import Placement, march
from pwa_reach.unary.search.secants import secant_error

_CANDIDATES = 160  # an array this long costs little more than one number


@dataclass(frozen=True)
class Bisection:
    """``breakpoint_tol`` is the paper's delta_x; without it, bisection runs to ``precision`` of the piece."""

    breakpoint_tol: float | None = None
    precision: float = 1e-7  # below the accuracy of the proof

    def place(self, curves: Sequence[Curve], tolerances: Array, most: Array) -> list[Placement]:
        function, ends = curves[0], np.array([curve.hi for curve in curves])
        return march(
            curves,
            tolerances,
            most,
            lambda lanes, a, b: np.sqrt(secant_error(function, a, b) / tolerances[lanes]),
            lambda lanes, a: self._bisect(function, a, ends[lanes], tolerances[lanes]),
        )

    def _bisect(self, function: Curve, a: Array, end: Array, tolerance: Array) -> Array:
        # Every midpoint that the next `depth` halvings could visit is tried at once.
        depth = 1 if self.breakpoint_tol else max(int(np.log2(_CANDIDATES / len(a) + 1)), 1)
        lanes, shares = np.arange(len(a)), np.linspace(0.0, 1.0, 2**depth + 1)[:, None]
        starts = np.tile(a, 2**depth - 1)
        lower, upper = a, end
        while True:
            # Unlike the printed algorithm, go on until the lower end has moved, or it may never move.
            enough = (lower - a) * self.precision if self.breakpoint_tol is None else self.breakpoint_tol * (lower > a)
            moving = upper - lower > np.maximum(enough, 4 * np.spacing(np.abs(upper)))
            if not moving.any():
                return lower
            cuts = np.minimum(lower + shares * (upper - lower), upper)
            errors = secant_error(function, starts, cuts[1:-1].ravel())
            fits = errors.reshape(-1, len(a)) <= tolerance
            index = np.zeros(len(a), dtype=int)
            for level in reversed(range(depth)):
                index += fits[index + (2**level - 1), lanes] << level
            lower, upper = np.where(moving, cuts[index, lanes], lower), np.where(moving, cuts[index + 1, lanes], upper)
