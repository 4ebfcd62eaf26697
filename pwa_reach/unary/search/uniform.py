"""A search for the fewest equally spaced breakpoints: the baseline that the paper compares with."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.marching import Placement
from pwa_reach.unary.search.secants import secant_error

_EXCESS = 1e-3  # an estimate for a lane that ran out must lie above its limit


class Uniform:
    def place(self, curves: Sequence[Curve], tolerances: Array, most: Array) -> list[Placement]:
        return [self._fewest(*lane) for lane in zip(curves, tolerances.tolist(), most.astype(int).tolist())]

    def with_pieces(self, curve: Curve, pieces: int) -> Placement:
        knots = curve.even_knots(pieces)
        return Placement(float(secant_error(curve, knots[:-1], knots[1:]).max()), knots, pieces)

    def _fewest(self, curve: Curve, tolerance: float, most: int) -> Placement:
        too_few, best = 0, self.with_pieces(curve, 1)
        while not best.tolerance <= tolerance:
            too_few = int(best.pieces)
            if too_few >= most:
                return Placement(tolerance, best.knots, most * min(np.sqrt(best.tolerance / tolerance) + _EXCESS, 1e3))
            best = self.with_pieces(curve, min(2 * too_few, most))
        while best.pieces - too_few > 1:
            trial = self.with_pieces(curve, int(best.pieces + too_few) // 2)
            too_few, best = (too_few, trial) if trial.tolerance <= tolerance else (int(trial.pieces), best)
        return Placement(tolerance, best.knots, best.pieces)
