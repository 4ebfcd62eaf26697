"""Change the variables of a mixed-integer form, for solvers that want numbers of about unit size.

Whatever rounds, and whatever is too small to keep, widens the bounds of its row. A row in which nothing
rounds stays exact, so the rows that make binaries sum to 1 remain equalities.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import EPS, TINY, Array, Interval, down, inflate, rounding, up
from pwa_reach.errors import LimitError
from pwa_reach.solvers.mixed_integer import MixedIntegerForm

_NEGLIGIBLE = 2.0**-29  # HiGHS drops entries up to 1e-9 without widening their rows
_LEAST_POWER, _MOST_POWER = -40, 500  # of two: for a divisor, and for any scale, so that products stay finite
_MOST_DIVISOR_POWER = 26  # of two: a smaller weight would be dropped
_MOST_LIFT = 20  # the power of two by which a row may exceed unit size, to save an entry from being dropped
_PLAIN_SIZES = (2.0**-10, 2.0**12)  # of a polytope's coordinates, for its rows to serve in the user's own variables


@quietly
def normalised(form: MixedIntegerForm) -> tuple[Array, Array, Interval, Any, Interval]:
    """Variables of about unit range, ``v = centre + 2^exponent * t``: the box and the rows of ``t``."""
    finite, width = form.box.finite, form.box.width
    centre = np.where(finite & (form.box.magnitude > 2 * width), form.box.mid, 0.0)
    exponent = np.where(finite & (width > 0), np.frexp(width)[1] - 1, 0).clip(-_MOST_POWER, _MOST_POWER)
    box = Interval(
        directed_scaling(directed_sum(form.box.lo, -centre, down), -exponent, down),
        directed_scaling(directed_sum(form.box.hi, -centre, up), -exponent, up),
    )
    radius = np.where(width > 0, np.ldexp(1.0, exponent), 0.0)
    return centre, exponent, box, *rescaled_rows(form, centre, radius, box, _NEGLIGIBLE)


def plain_rows(form: MixedIntegerForm) -> tuple[Any, Interval] | None:
    """Rows of unit size over the point itself, if the form needs no variable beside it."""
    dim, sizes = len(form.visible), form.box.magnitude
    extreme = form.box.finite & (sizes > 0) & ((sizes < _PLAIN_SIZES[0]) | (sizes > _PLAIN_SIZES[1]))
    if form.choices or len(sizes) > dim or extreme[form.matrix.tocoo().col].any():
        return None
    matrix, bounds = rescaled_rows(form, np.zeros(dim), np.ones(dim), form.box, _NEGLIGIBLE)
    return matrix[:, form.visible], bounds


def link_weights(powers: Array) -> tuple[Array, Array]:
    """``z - centre = 2^power * t`` as ``a (z - centre) = b t``, with neither weight small enough to be dropped."""
    outer = np.ldexp(1.0, -np.where(powers > 0, powers // 2, powers).clip(_LEAST_POWER, _MOST_DIVISOR_POWER))
    return outer, np.ldexp(outer, powers)


def option_steps(lengths: list[int]) -> tuple[Array, Any]:
    """The options of choices of these lengths, as ``first + steps @ binaries``.

    Binary k says that the option taken lies past k, so each option is a difference of two neighbours.
    """
    from scipy.sparse import block_diag, eye_array

    steps = block_diag([eye_array(n, n - 1, k=-1) - eye_array(n, n - 1) for n in lengths], format="csr")
    return np.concatenate([np.arange(n) == 0 for n in lengths]).astype(float), steps


def rescaled_rows(
    form: MixedIntegerForm, centre: Array, radius: Array, box: Interval, negligible: float
) -> tuple[Any, Interval]:
    """A sparse matrix and its bounds that hold ``t`` in ``box`` whenever ``centre + radius * t`` meets the form.

    Each row's largest entry lies in [1, 2). Entries below ``negligible`` are left out, unless their variable is
    unbounded: that would free the whole row, which is made larger instead.
    """
    from scipy.sparse import csr_array

    count, entries = form.matrix.shape[0], form.matrix.tocoo()
    row, column = entries.row.astype(int), entries.col.astype(int)
    data, common_row, common = _without_common_parts(form, row, column, entries.data)
    weights, weight_errors = _products(data, radius[column])
    shifts, shift_errors = _products(data, centre[column])
    if not (np.isfinite(weights).all() and np.isfinite(shifts).all()):
        raise LimitError("this set has numbers too large to be rescaled. Express it in larger units.")

    largest = np.zeros(count)
    np.maximum.at(largest, row, np.abs(weights))
    exponent = np.where(largest > 0, 1 - np.frexp(largest)[1], 0)
    shortfall = np.frexp(negligible)[1] - np.frexp(weights)[1] - exponent[row]
    saved, lift = ~box.finite[column] & (weights != 0) & (shortfall <= _MOST_LIFT), np.zeros(count, dtype=int)
    np.maximum.at(lift, row[saved], shortfall[saved])
    exponent = exponent + lift
    scaled = np.ldexp(weights, exponent[row])
    kept = np.abs(scaled) >= np.where(box.finite[column], negligible, TINY)
    lost = weight_errors + np.where(kept, 0.0, np.abs(weights))
    lost = np.where(lost > 0, lost * box.magnitude[column] + TINY, 0.0) + shift_errors
    slack = np.bincount(row, lost, count)
    slack = np.where(slack > 0, inflate(slack, len(row) + 4), 0.0)

    shift = row_sums(np.append(row, common_row), np.append(shifts, common), count)
    lower = directed_sum(directed_sum(form.bounds.lo, -shift.hi, down), -slack, down)
    upper = directed_sum(directed_sum(form.bounds.hi, -shift.lo, up), slack, up)
    matrix = csr_array((scaled[kept], (row[kept], column[kept])), shape=form.matrix.shape)
    return matrix, Interval(directed_scaling(lower, exponent, down), directed_scaling(upper, exponent, up))


def row_sums(row: Array, terms: Array, count: int) -> Interval:
    """Enclose the sum of the terms in each row."""
    total, size = np.bincount(row, terms, count), np.bincount(row, np.abs(terms), count)
    # Multiples of one power of two add up exactly while the sums stay below 2^53 of it.
    grid = np.ldexp(EPS, np.frexp(size)[1])
    exact = np.bincount(row, np.fmod(terms, grid[row]) != 0, count) == 0
    lengths: Any = np.bincount(row, minlength=count)
    return Interval(total).where(exact, Interval.around(total, rounding(size, lengths)))


def directed_sum(a: Array, b: Array, outward: Callable[[Any], Any]) -> Array:
    """``a + b``, moved ``outward`` (`up` or `down`) unless it is exact."""
    total = a + b
    # Subtracting the larger term is exact, so one of the two tests fails if the sum rounded.
    return np.where((total - a == b) & (total - b == a), total, outward(total))


def directed_scaling(x: Array, exponent: Array, outward: Callable[[Any], Any]) -> Array:
    """``x * 2^exponent``, moved ``outward`` if it overflows or underflows."""
    scaled = np.ldexp(x, exponent)
    return np.where(np.ldexp(scaled, -exponent) == x, scaled, outward(scaled))


def _products(a: Array, b: Array) -> tuple[Array, Array]:
    """``a * b`` and a bound on its rounding error."""
    product = a * b
    by_power_of_two = (np.abs(np.frexp(a)[0]) == 0.5) | (np.abs(np.frexp(b)[0]) == 0.5)
    exact = (a == 0) | (b == 0) | (by_power_of_two & (np.abs(product) > TINY))
    return product, np.where(exact, 0.0, np.abs(product) * EPS + TINY)


def _without_common_parts(form: MixedIntegerForm, row: Array, column: Array, data: Array) -> tuple[Array, Array, Array]:
    """Take out what the weights of all the options of a choice share: the options sum to 1, so it is a constant.

    Otherwise breakpoints near 1e6 would multiply a solver's integrality tolerance by 1e6.
    Returns the new weights, and the constants with their rows.
    """
    owner = np.full(form.matrix.shape[1], -1)
    for index, choice in enumerate(form.choices):
        owner[choice] = index
    lengths = np.array([len(choice) for choice in form.choices], dtype=int)
    stride, options = max(len(lengths), 1), np.flatnonzero(owner[column] >= 0)
    pairs, pair, counts = np.unique(
        row[options] * stride + owner[column[options]], return_inverse=True, return_counts=True
    )
    least, most = np.full(len(pairs), np.inf), np.full(len(pairs), -np.inf)
    np.minimum.at(least, pair, data[options])
    np.maximum.at(most, pair, data[options])
    # Floats within a factor of two subtract exactly. Equal weights stay: that is the row with the sum itself.
    close = (least < most) & (most - least < np.minimum(np.abs(least), np.abs(most)))
    common = np.where(close & (counts == lengths[pairs % stride]), least, 0.0)
    data = data.copy()
    data[options] -= common[pair]
    return data, pairs // stride, common
