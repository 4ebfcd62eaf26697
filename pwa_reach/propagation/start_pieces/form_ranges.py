"""The range of quadratic forms over their pieces. It is exact wherever a form is monotone in each variable."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.propagation.start_pieces.quadratic_forms import Forms, Variables
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import extents

_SIDES = np.array([1.0, -1.0])[:, None, None, None]
_GROWTH = 32  # the terms of the expansion about a corner add up to less than this many times the form's


def form_range(forms: Forms, variables: Variables, factors: Polyhedra) -> tuple[Interval, Interval]:
    """Proves a range for each form, with the variables in ``factors``.

    The second result is unproved: about what the quadratic part alone is sure to attain.
    """
    count, end = variables.count, variables.end
    sizes, linear = np.abs(forms.terms), forms.terms[..., :count]
    along, bent = sizes[..., :count].sum(-1), sizes[..., count:end].sum(-1)
    corner, beyond = _about_corners(forms.terms, variables)
    ends = np.fmin(corner + beyond, bent) + along + rounding(_GROWTH * (along + bent), 2 * count + end + 8)
    attained = corner + along
    if factors.rows.shape[1]:
        cut = extents(linear.transpose(1, 0, 2), factors).T
        cut = np.stack([cut.hi, -cut.lo])
        active = cut < along
        attained = np.where(active, cut - bent, attained)
        ends = np.where(np.isfinite(cut), np.fmin(ends, cut + bent + rounding(np.abs(cut) + bent, end)), ends)
    others = inflate(sizes[..., end:].sum(-1) + forms.rest, sizes.shape[-1] + 1)
    outer = (Interval(-ends[1], ends[0]) + forms.constant).widen(others)
    return outer, Interval(forms.constant - attained[1], forms.constant + attained[0])


def _about_corners(terms: Array, variables: Variables) -> tuple[Array, Array]:
    """For the form and its negative: the products' value at the corner that the slopes point to, and a bound on
    how much more the whole form gives anywhere else.

    Let ``v = corner (1 - t)``, with ``t`` in [0, 2]. As ``2 t t' <= t^2 + t'^2``, the gain over the corner is at most
    a sum of parabolas ``bend t^2 - fall t``, one for each variable.
    """
    count, paired, (first, second) = variables.count, variables.paired, variables.pairs
    linear = terms[..., :paired]
    signs = np.where(linear < 0, -1.0, 1.0)
    squares = _SIDES * terms[..., count : count + paired]
    mixed = _SIDES * (
        terms[..., count + paired : variables.end] * signs[..., first[paired:]] * signs[..., second[paired:]]
    )
    touches = ((first[paired:, None] == np.arange(paired)) | (second[paired:, None] == np.arange(paired))) * 1.0
    fall = np.abs(linear) + 4 * squares + mixed @ touches
    bend = 2 * squares + np.maximum(mixed, 0.0) @ touches / 2
    peaks_inside = (fall < 0) & (fall > 4 * bend)
    gains = np.where(peaks_inside, fall * (fall / (-4 * bend)), np.maximum(4 * bend - 2 * fall, 0.0))
    return squares.sum(-1) + mixed.sum(-1), gains.sum(-1)
