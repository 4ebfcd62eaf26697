"""The range of polynomial forms over their pieces. It is exact where a form is clearly monotone in each variable."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.propagation.start_pieces.basis import Basis
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import extents

_SIDES = np.array([1.0, -1.0])[:, None, None, None]
_GROWTH = 128  # the terms of the expansion about a corner add up to less than this many times the form's


def form_range(forms: Forms, basis: Basis, factors: Polyhedra) -> tuple[Interval, Interval]:
    """Proves a range for each form, with the variables in ``factors``.

    The second result is unproved: about what the polynomial alone is sure to attain.
    """
    count, end = basis.count, basis.end
    sizes, linear = np.abs(forms.terms), forms.terms[..., :count]
    along, bent = sizes[..., :count].sum(-1), sizes[..., count:end].sum(-1)
    corner, beyond = _about_corners(forms.terms, basis)
    ends = np.fmin(corner + beyond, bent) + along + rounding(_GROWTH * (along + bent), 2 * count + end + 8)
    attained = corner + along
    if factors.rows.shape[1]:
        span = extents(linear.transpose(1, 0, 2), factors).T
        cut = np.stack([span.hi, -span.lo])
        active = cut < along
        attained = np.where(active, cut - bent, attained)
        ends = np.where(np.isfinite(cut), np.fmin(ends, cut + bent + rounding(np.abs(cut) + bent, end)), ends)
    others = inflate(sizes[..., end:].sum(-1) + forms.rest, sizes.shape[-1] + 1)
    outer = (Interval(-ends[1], ends[0]) + forms.constant).widen(others)
    return outer, Interval(forms.constant - attained[1], forms.constant + attained[0])


def _about_corners(terms: Array, basis: Basis) -> tuple[Array, Array]:
    """For the form and its negative: what the products give at the corner that the slopes point to, and a bound on
    how much more the whole form gives anywhere else.

    Let ``v = corner (1 - t)``, with ``t`` in [0, 2]. As ``2 t t' <= t^2 + t'^2``, the quadratic part gains at most a
    sum of parabolas ``bend t^2 - fall t`` over the corner. A higher term gains at most ``t`` times the square of its
    degree in each variable (Markov). That is free where all its variables fall steeply; elsewhere its size is taken.
    """
    count, paired, end = basis.count, basis.paired, basis.quadratic_end
    linear, products, powers = terms[..., :paired], terms[..., count : basis.end], basis.powers[count:]
    at_corner = products * (1 - 2 * ((((linear < 0) * 1.0) @ powers.T).astype(np.int8) & 1))
    at_corner = at_corner * np.where(basis.degrees[count:] % 2, 1.0, _SIDES)  # the negative has the opposite corner
    squares, mixed, higher = np.split(at_corner, [paired, end - count], -1)
    touches, powers = powers[paired : end - count], powers[end - count :]
    fall = np.abs(linear) + 4 * squares + mixed @ touches
    bend = 2 * squares + np.maximum(mixed, 0.0) @ touches / 2
    sizes = np.abs(higher[0])
    steepness = sizes @ powers**2
    steep = fall - steepness > 2 * np.maximum(bend, 0.0)
    free = ~steep @ powers.T == 0
    fall -= steepness * steep
    peaks_inside = (fall < 0) & (fall > 4 * bend)
    gains = np.where(peaks_inside, fall * (fall / (-4 * bend)), np.maximum(4 * bend - 2 * fall, 0.0))
    return at_corner.sum(-1), gains.sum(-1) + ((sizes - higher) * ~free).sum(-1)
