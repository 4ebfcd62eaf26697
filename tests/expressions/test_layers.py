"""A row of weights means just what its fractions would."""

import pickle
from fractions import Fraction

import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.expressions.layers import Row

THIRD = Fraction(1, 3)
CHANGES = {
    "itself": lambda form: form,
    "scaled and shifted": lambda form: form.shifted(THIRD).scaled(-THIRD).shifted(THIRD),
    "times zero": lambda form: form.shifted(THIRD).scaled(Fraction(0)),
    "plus a constant": lambda form: Affine(constant=THIRD) + form - Affine(constant=5 * THIRD),
    "plus a form": lambda form: Affine.slot(3) - form,
    "less itself": lambda form: form - form,
    "renumbered": lambda form: form.scaled(THIRD).shifted(THIRD).renumbered({k: 50 - k for k in range(40)}),
    "on other slots": lambda form: form.scaled(THIRD).substituted(lambda slot: Affine.slot(slot + 7)),
    "on slots that meet": lambda form: form.substituted(lambda slot: Affine.slot(slot // 2)),
    "on forms": lambda form: form.substituted(lambda slot: Affine.slot(slot).shifted(THIRD)),
    "pickled": lambda form: pickle.loads(pickle.dumps(form.scaled(THIRD))),
}


def both_kinds(size, seed=0):
    random = np.random.default_rng(seed)
    slots, weights = tuple(random.permutation(size).tolist()), random.normal(size=size) * (np.arange(size) != 1)
    return Row.of(slots, weights), Affine({slot: Fraction(w) for slot, w in zip(slots, weights) if w})


@pytest.mark.parametrize("change", CHANGES)
def test_a_row_and_its_fractions_stay_equal(change):
    for size in (2, 5, 30):
        row, plain = map(CHANGES[change], both_kinds(size))
        assert (dict(row.terms), row.constant) == (plain.terms, plain.constant)
        assert row == plain == row
        assert hash(row) == hash(plain)


def test_rows_that_differ_anywhere_are_unequal():
    weights = np.arange(1.0, 21)
    row, other = Row.of(tuple(range(20)), weights), Row.of(tuple(range(20)), weights + (weights == 9))
    assert len({row, other, row.shifted(THIRD), row.scaled(THIRD), row.renumbered({k: k + 1 for k in range(20)})}) == 5
    assert row != row.shifted(THIRD)
    assert row.scaled(Fraction(2)) == Row.of(tuple(range(20)), 2 * weights)


def test_the_enclosure_of_a_scaled_row_holds_its_exact_value():
    points = np.random.default_rng(0).normal(size=(30, 20))
    row, plain = (form.scaled(THIRD).shifted(THIRD) for form in both_kinds(30))
    found = AffineMap([row]).enclose(Interval(points))[0]
    for point, lower, upper in zip(points.T, found.lo, found.hi):
        value = plain.constant + sum(weight * Fraction(point[slot]) for slot, weight in plain.terms.items())
        assert lower <= value <= upper <= lower + 1e-12


def test_a_weight_that_underflows_with_its_factor_is_refused():
    with pytest.raises(LimitError, match="beyond the range of floats"):
        AffineMap([Row.of((0, 1), np.array([1.0, 1e-200])).scaled(Fraction(1e-200))])
