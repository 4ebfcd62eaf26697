"""Measuring errors against ``tol + rtol * |f|``, so that one bound per output proves a relative tolerance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, up


@dataclass(frozen=True)
class Gauge:
    """An error counts divided by its *weight*: the allowance there, over ``least``.

    ``least`` is proved to be at most the allowance anywhere. So a weighted error within ``least`` is within the
    allowance, and a bound on the plain error bounds the weighted one too. Each array has one entry per output.
    """

    tol: Array
    rtol: Array
    least: Array

    def weights(self, values: Array) -> Array:
        """At the outputs' values ``(outputs, N)``, for searching."""
        return np.asarray(np.fmax((self.tol[:, None] + self.rtol[:, None] * np.abs(values)) / self.least[:, None], 1.0))

    def weighted(self, errors: Interval, values: Interval) -> Array:
        """Bound the weighted errors, given enclosures ``(outputs, N)`` of the errors and the true values."""
        allowed = down(self.tol[:, None] + down(self.rtol[:, None] * abs(values).lo))
        return np.asarray(up(errors.magnitude / np.fmax(down(allowed / self.least[:, None]), 1.0)))
