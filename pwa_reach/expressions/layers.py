"""The rows of a dense layer: affine forms that keep their weights in an array, and mean just what fractions would."""

from __future__ import annotations

from collections.abc import Callable, ItemsView, Iterator, Mapping, ValuesView
from fractions import Fraction
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.expressions.affine import ONE, ZERO, Affine


class Weights(Mapping[int, Fraction]):
    """``factor`` times the floats ``floats``, by slot. No slot comes twice, and nothing is zero.

    The fractions are made only if they are asked for.
    """

    def __init__(self, slots: tuple[int, ...], floats: Array, factor: Fraction = ONE) -> None:
        self.slots, self.floats, self.factor = slots, floats, factor

    @cached_property
    def _exact(self) -> dict[int, Fraction]:
        exact = map(Fraction, self.floats.tolist())
        return dict(zip(self.slots, exact if self.factor == 1 else (self.factor * weight for weight in exact)))

    def __len__(self) -> int:
        return len(self.slots)

    def __iter__(self) -> Iterator[int]:
        return iter(self.slots)

    def __getitem__(self, slot: int) -> Fraction:
        return self._exact[slot]

    def items(self) -> ItemsView[int, Fraction]:
        return self._exact.items()

    def values(self) -> ValuesView[Fraction]:
        return self._exact.values()

    def __reduce__(self) -> tuple[object, ...]:
        return Weights, (self.slots, self.floats, self.factor)


class Row(Affine):
    """Shifting, scaling and renaming keep the array. Any other arithmetic gives a plain form."""

    terms: Weights

    @staticmethod
    def of(slots: tuple[int, ...], floats: Array) -> Affine:
        """The slots must differ."""
        if not floats.all():
            slots, floats = tuple(np.array(slots)[floats != 0].tolist()), floats[floats != 0]
        terms = Weights(slots, floats)
        return Row(terms) if len(slots) > 1 else Affine(dict(terms))

    @property
    def bare(self) -> Row:
        """Without its factor and its constant."""
        return Row(Weights(self.terms.slots, self.terms.floats))

    @property
    def fractions(self) -> list[Fraction]:
        return [self.constant, self.terms.factor]

    def coefficient(self, slot: int) -> Fraction:
        return self.terms.factor * Fraction(float(self.terms.floats[self.terms.slots.index(slot)]))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Row) and (self.terms.slots, self.terms.factor) == (other.terms.slots, other.terms.factor):
            return self.constant == other.constant and np.array_equal(self.terms.floats, other.terms.floats)
        return super().__eq__(other)

    __hash__ = Affine.__hash__

    def __add__(self, other: Affine) -> Affine:
        return super().__add__(other) if other.terms else self.shifted(other.constant)

    __radd__ = __add__

    def scaled(self, factor: Fraction) -> Affine:
        if not factor:
            return Affine(constant=ZERO)
        return Row(Weights(self.terms.slots, self.terms.floats, factor * self.terms.factor), factor * self.constant)

    def shifted(self, amount: Fraction) -> Affine:
        return Row(self.terms, self.constant + amount)

    def substituted(self, replacement: Callable[[int], Affine]) -> Affine:
        slots = tuple(replacement(slot).bare_slot for slot in self.terms.slots)
        if None in slots or len(set(slots)) < len(slots):
            return super().substituted(replacement)
        return self._on(slots)  # type: ignore[arg-type]

    def renumbered(self, slots: Mapping[int, int]) -> Affine:
        return self._on(tuple(map(slots.__getitem__, self.terms.slots)))

    def _on(self, slots: tuple[int, ...]) -> Row:
        if slots == self.terms.slots:
            return self
        return Row(Weights(slots, self.terms.floats, self.terms.factor), self.constant)
