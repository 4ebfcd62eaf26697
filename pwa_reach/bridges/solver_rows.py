"""A set as the plain arrays of a mixed-integer linear program, proved to admit all of it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, down, up
from pwa_reach.bridges.rescaling import directed_scaling, link_weights, normalised, option_steps, plain_rows
from pwa_reach.solvers.mixed_integer import FormBuilder, MixedIntegerForm, empty_form


class SolverRows(NamedTuple):
    """``matrix @ v`` in ``bounds`` and ``v`` in ``box``. The point comes first, and the binaries last."""

    matrix: Any
    bounds: Interval
    box: Interval
    n_binaries: int


def solver_rows(form: MixedIntegerForm) -> SolverRows:
    """With the hidden variables scaled to unit size, and n - 1 binaries for a choice among n."""
    dim = len(form.visible)
    if form.box.empty.any() or form.bounds.empty.any():
        form = empty_form(dim)
    if plain := plain_rows(form):
        return _without_idle_rows(*plain, form.box[form.visible], 0, dim)
    centre, exponent, box, matrix, bounds = normalised(form)
    builder = FormBuilder()
    point = builder.add_variables(form.box.lo[form.visible], form.box.hi[form.visible])
    hidden = builder.include(MixedIntegerForm(matrix, bounds, box, np.arange(len(centre)), ()))
    outer, inner = link_weights(exponent[form.visible])
    ends = (directed_scaling(centre[form.visible], np.frexp(outer)[1] - 1, outward) for outward in (down, up))
    builder.add_rows([(point, outer), (hidden[form.visible], -inner)], *ends)
    n_binaries = sum(len(choice) - 1 for choice in form.choices)
    if form.choices:
        options = np.concatenate(form.choices)
        first, steps = option_steps([len(choice) for choice in form.choices])
        _add_steps(builder, hidden[options], first - centre[options], steps)
    whole = builder.finish(point)
    return _without_idle_rows(whole.matrix, whole.bounds, whole.box, n_binaries, dim)


def _add_steps(builder: FormBuilder, options: Array, first: Array, steps: Any) -> None:
    """``options = first + steps @ binaries``, where a row of ``steps`` has one entry or two."""
    binaries = builder.add_variables(np.zeros(steps.shape[1]), 1.0)
    starts, stops = steps.indptr[:-1], steps.indptr[1:] - 1
    terms = [
        (binaries[steps.indices[starts]], -steps.data[starts]),
        (binaries[steps.indices[stops]], -steps.data[stops] * (stops > starts)),
    ]
    builder.add_rows([(options, 1.0), *terms], first, first)


def _without_idle_rows(matrix: Any, bounds: Interval, box: Interval, n_binaries: int, dim: int) -> SolverRows:
    """Modelling tools refuse a row without a variable or without a bound."""
    blank = abs(matrix).sum(axis=1) == 0
    if (blank & ((bounds.lo > 0) | (bounds.hi < 0))).any():
        return solver_rows(empty_form(dim))
    kept = np.flatnonzero(~blank & ((bounds.lo > -np.inf) | (bounds.hi < np.inf)))
    return SolverRows(matrix[kept], bounds[kept], box, n_binaries)
