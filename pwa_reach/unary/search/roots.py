"""A search for the places where a curve comes nearest to zero, since a relative tolerance is least there."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.unary.search.survey import Survey

_SHARES = np.linspace(0.0, 1.0, 33)
_ZOOMS = 15  # each by a factor of 16, which is down to neighbouring floats


def nearest_to_zero(survey: Survey) -> tuple[Array, Array]:
    """Each local minimum of the curve's size, and whether the curve reaches zero there, as far as floats show.

    Of a stretch on which it is zero, these are the two ends.
    """
    t, values = survey.t, survey.values
    sizes = np.pad(np.abs(values), 1, constant_values=np.inf)
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    least = np.flatnonzero((here <= before) & (here <= after) & ((here < before) | (here < after)))
    sides = np.clip(least + np.array([[-1], [1]]), 0, len(t) - 1)
    changes = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    sides = sides[:, ~np.isin(least, [changes, changes + 1])]
    sides = np.hstack([sides, [changes, changes + 1]])
    # Look from the larger side, so that the first of several zeros is the end of their stretch.
    start, end = t[np.where(here[sides[0]] >= here[sides[1]], sides, sides[::-1])]
    rows = np.arange(len(start))
    for _ in range(_ZOOMS):
        grid = (start[:, None] + _SHARES * (end - start)[:, None]).clip(t[0], t[-1])
        grid[:, -1] = end
        heights = np.abs(survey.curve(grid))
        best = heights.argmin(axis=1)
        start, end = (grid[rows, np.clip(best + step, 0, len(_SHARES) - 1)] for step in (-1, 1))
    return grid[rows, best], (heights[rows, best] == 0) | (rows >= len(rows) - len(changes))
