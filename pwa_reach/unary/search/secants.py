"""A fast float estimate of a secant's largest error, for searching. `bands.prove` has the last word."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import NONZERO

_SAMPLES = 11  # a prime, so that the samples rarely align with a period or a symmetry
_SHARES = np.linspace(0.0, 1.0, _SAMPLES + 1)[:, None]
_STENCIL = np.array([-1.0, 0.0, 1.0])[:, None]


def secant_error(function: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """Sample each ``[a, b]``, then close in on the worst sample with two parabolas."""
    width = b - a
    points = a + _SHARES * width
    points[-1] = b
    values = function(points)
    start, rise = values[0], values[-1] - values[0]
    errors = np.abs(values - start - _SHARES * rise)
    worst = errors[1:-1].argmax(axis=0) + 1
    left, peak, right = errors[worst + _STENCIL.astype(int), np.arange(len(a))]
    close = (worst + _vertex(left, peak, right, 0.5) + _STENCIL / 16) / _SAMPLES
    left, middle, right = np.abs(function(a + close * width) - start - close * rise)
    shift = _vertex(left, middle, right, 4.0)
    return np.asarray(np.maximum(peak, middle + shift * (right - left + shift * (left + right - 2 * middle)) / 2))


def _vertex(left: Array, middle: Array, right: Array, most: float) -> Array:
    shift = (right - left) / np.maximum(4 * middle - 2 * (left + right), NONZERO)
    return np.asarray(np.minimum(np.maximum(shift, -most), most))
