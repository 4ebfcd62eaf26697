"""Read an affine image of bounded factors: every foreign zonotope and lifted polytope is one."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, rounding
from pwa_reach.errors import InputError
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.sets.public import Set
from pwa_reach.sets.stored import CellUnion, MixedIntegerSet
from pwa_reach.solvers.mixed_integer import FormBuilder, MixedIntegerForm


def affine_image(
    centre: Array, generators: Any, box: Interval, rows: Any = None, bounds: Interval | None = None, n_binaries: int = 0
) -> Set:
    """The points ``centre + generators @ t`` for ``t`` in the finite ``box`` with ``rows @ t`` in ``bounds``.

    The last ``n_binaries`` factors take only the two ends of their range. No coefficient is rounded.
    """
    from scipy import sparse

    dim, width = len(centre), len(box.lo)
    generators = sparse.csr_array(generators)
    rows = sparse.csr_array((0, width) if rows is None else rows)
    bounds = Interval(np.zeros(0)) if bounds is None else bounds
    if not dim or generators.shape != (dim, width) or rows.shape != (len(bounds.lo), width):
        raise InputError(
            f"this set's centre of {dim} number(s), generators {generators.shape} and constraints {rows.shape} "
            "do not fit together. Give one row of generators for each coordinate."
        )
    mid, radius = box.mid_radius()
    size = abs(generators) @ (np.abs(mid) + radius) + np.abs(centre)
    if not (np.abs(np.concatenate([size, rows.data])) <= MAX_MAGNITUDE).all():
        raise InputError(f"this set's numbers must be finite and at most {MAX_MAGNITUDE:g} in size. Rescale it.")
    extent = Interval.around(centre + generators @ mid, abs(generators) @ radius + rounding(size, 2 * width + 2))
    matrix = sparse.block_array([[sparse.eye_array(dim), -generators], [sparse.csr_array((len(bounds.lo), dim)), rows]])
    ranges = Interval.join([Interval(centre).where(abs(generators).sum(axis=1) == 0, extent), box])
    form = MixedIntegerForm(matrix.tocsr(), Interval.join([Interval(centre), bounds]), ranges, np.arange(dim), ())
    if not n_binaries:
        convex = MixedIntegerSet(form)
        return Set(CellUnion.of(convex) if convex.listable else convex)
    return Set(MixedIntegerSet(_with_binaries(form, n_binaries)))


def _with_binaries(form: MixedIntegerForm, n_binaries: int) -> MixedIntegerForm:
    """Tie each of the last variables to an option of a choice: it is at its upper end when that is taken."""
    builder, width = FormBuilder(), len(form.box.lo)
    builder.include(form)
    free = np.arange(width) >= width - n_binaries

    def tie(factors: Array, options: Array) -> None:
        ends = form.box[factors]
        builder.add_rows([(factors, 1.0), (options, -ends.width)], ends.lo, ends.lo)
        free[factors] = False

    # A row that switches exactly one of its binaries on is a single choice, which is far cheaper to search.
    starts = form.matrix.indptr
    for index in np.flatnonzero((form.bounds.lo == form.bounds.hi) & (np.diff(starts) > 1)):
        entries = slice(starts[index], starts[index + 1])
        factors, weights = form.matrix.indices[entries], form.matrix.data[entries]
        if free[factors].all() and (weights == weights[0]).all() and weights[0]:
            one_on = form.box.lo[factors].sum() + form.box.width[factors[0]]
            if Fraction(weights[0]) * Fraction(one_on) == Fraction(form.bounds.lo[index]):
                tie(np.sort(factors), builder.add_choice(len(factors)))
    for factor in np.flatnonzero(free):
        tie(np.array([factor]), builder.add_choice(2)[1:])
    return builder.finish(form.visible)
