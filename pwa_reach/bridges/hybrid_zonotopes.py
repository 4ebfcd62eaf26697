"""The matrices of a hybrid zonotope that is proved to hold a mixed-integer form."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import EPS, Array, Interval, up
from pwa_reach.bridges.rescaling import directed_sum, rescaled_rows, row_sums
from pwa_reach.errors import InputError, LimitError
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.solvers.mixed_integer import MixedIntegerForm


@dataclass(frozen=True)
class HybridZonotope:
    """The points ``Gc u + Gb v + c`` with ``Ac u + Ab v = b``, for ``u`` in [-1, 1] and ``v`` in {-1, 1}.

    The four matrices are sparse; ``c`` and ``b`` are flat.
    """

    Gc: Any
    Gb: Any
    c: Array
    Ac: Any
    Ab: Any
    b: Array


@quietly
def hybrid_zonotope(form: MixedIntegerForm) -> HybridZonotope:
    """An outer enclosure of the form, larger only by rounding: a factor per variable and per inequality."""
    from scipy import sparse

    if form.box.empty.any():
        return _empty(len(form.visible))
    if not form.box.magnitude.max() <= 2 * MAX_MAGNITUDE:
        raise InputError(
            "a hybrid zonotope is bounded, and this set is not proved to be. Intersect it with a box first."
        )
    centre, radius = _centre_and_radius(form.box)
    ones = np.ones(len(centre))
    matrix, bounds = rescaled_rows(form, centre, radius, Interval(-ones, ones), EPS)

    entries = matrix.tocoo()
    reach = row_sums(entries.row, np.abs(entries.data), matrix.shape[0]).hi
    binding = np.flatnonzero((bounds.lo > -reach) | (bounds.hi < reach))
    bounds = bounds.meet(Interval(-reach, reach))
    if bounds.empty.any():
        return _empty(len(form.visible))
    matrix, (b, slack) = matrix[binding].tocsc(), _centre_and_radius(bounds[binding])
    if not np.isfinite(slack).all():
        raise LimitError("this set has numbers too large to be rescaled. Express it in larger units.")

    dim, loose = len(form.visible), np.flatnonzero(slack)
    generators = sparse.csc_array((radius[form.visible], (np.arange(dim), form.visible)), shape=(dim, len(centre)))
    slacks = sparse.csc_array((slack[loose], (loose, np.arange(len(loose)))), shape=(len(b), len(loose)))
    integral = np.zeros(len(centre), dtype=bool)
    for choice in form.choices:
        integral[choice[1:] if len(choice) == 2 else choice] = True  # of two options, one decides the other
    binary, continuous = np.flatnonzero(integral & (radius > 0)), np.flatnonzero(~integral & (radius > 0))
    return HybridZonotope(
        sparse.hstack([generators[:, continuous], sparse.csc_array((dim, len(loose)))], format="csc"),
        generators[:, binary],
        centre[form.visible],
        sparse.hstack([matrix[:, continuous], slacks], format="csc"),
        matrix[:, binary],
        b,
    )


def _centre_and_radius(box: Interval) -> tuple[Array, Array]:
    """Exact where floats allow, so that [0, 1] is 0.5 ± 0.5 and an equality needs no slack."""
    centre = box.mid
    return centre, np.maximum(directed_sum(box.hi, -centre, up), directed_sum(centre, -box.lo, up))


def _empty(dim: int) -> HybridZonotope:
    """One factor, which would have to be 2."""
    from scipy.sparse import csc_array

    factor, binaries = csc_array((dim, 1)), csc_array((dim, 0))
    return HybridZonotope(factor, binaries, np.zeros(dim), csc_array([[1.0]]), csc_array((1, 0)), np.array([2.0]))
