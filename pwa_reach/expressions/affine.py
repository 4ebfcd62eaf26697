"""Affine forms with exact rational coefficients, so that folding constants never rounds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cached_property

ZERO, ONE = Fraction(0), Fraction(1)

_MOST_HASHED = 8  # terms; of a longer form, only the slots and the two outer coefficients count


class Affine:
    """``constant + sum(coefficient * value[slot])``. Treated as immutable; zero terms are absent."""

    def __init__(self, terms: Mapping[int, Fraction] | None = None, constant: Fraction = ZERO) -> None:
        self.terms: Mapping[int, Fraction] = terms or {}
        self.constant = constant

    @staticmethod
    def slot(index: int) -> Affine:
        return Affine({index: ONE})

    @staticmethod
    def combine(parts: Iterable[tuple[Fraction, Affine]], constant: Fraction = ZERO) -> Affine:
        terms: dict[int, Fraction] = {}
        for weight, part in parts:
            constant += weight * part.constant if part.constant else 0
            for slot, coefficient in part.terms.items():
                term = weight if coefficient is ONE else weight * coefficient
                terms[slot] = terms[slot] + term if slot in terms else term
        return Affine({slot: value for slot, value in terms.items() if value}, constant)

    @cached_property
    def key(self) -> tuple[tuple[int, int, int], ...]:
        items = [(-1, self.constant), *sorted(self.terms.items())]
        return tuple((slot, value.numerator, value.denominator) for slot, value in items)

    @cached_property
    def bare_slot(self) -> int | None:
        """The slot, if the form is nothing but one."""
        if len(self.terms) != 1 or self.constant:
            return None
        ((slot, coefficient),) = self.terms.items()
        return slot if coefficient == 1 else None

    @property
    def fractions(self) -> list[Fraction]:
        """Those that arithmetic can make ever longer."""
        return [self.constant, *self.terms.values()]

    def coefficient(self, slot: int) -> Fraction:
        return self.terms[slot]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Affine) and len(self.terms) == len(other.terms) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key) if len(self.terms) <= _MOST_HASHED else self._long_hash

    @cached_property
    def _long_hash(self) -> int:
        slots = sorted(self.terms)
        return hash((self.constant, self.coefficient(slots[0]), self.coefficient(slots[-1]), *slots))

    def __add__(self, other: Affine) -> Affine:
        large, small = (self, other) if len(self.terms) >= len(other.terms) else (other, self)
        terms = dict(large.terms)
        for slot, coefficient in small.terms.items():
            terms[slot] = terms[slot] + coefficient if slot in terms else coefficient
            if not terms[slot]:
                del terms[slot]
        return Affine(terms, self.constant + other.constant)

    def __sub__(self, other: Affine) -> Affine:
        return self + other.scaled(-ONE)

    def scaled(self, factor: Fraction) -> Affine:
        return self if factor == 1 else Affine.combine([(factor, self)])

    def shifted(self, amount: Fraction) -> Affine:
        return Affine(self.terms, self.constant + amount)

    def substituted(self, replacement: Callable[[int], Affine]) -> Affine:
        return Affine.combine(((value, replacement(slot)) for slot, value in self.terms.items()), self.constant)

    def renumbered(self, slots: Mapping[int, int]) -> Affine:
        return Affine({slots[slot]: value for slot, value in self.terms.items()}, self.constant)

    def normalised(self) -> tuple[Fraction, Affine]:
        """Split off the largest coefficient, so that multiples of one form come out equal."""
        factor = max((self.terms[slot] for slot in sorted(self.terms)), key=abs)
        return factor, self.scaled(1 / factor)

    def direction(self) -> tuple[Fraction, Affine]:
        """`normalised`, without the constant."""
        return Affine(self.terms).normalised()

    def describe(self, name: Callable[[int], str], most_terms: int = 8) -> str:
        parts = [(self.terms[slot], name(slot)) for slot in sorted(self.terms)[:most_terms]]
        if len(self.terms) > most_terms:
            parts.append((ONE, "..."))
        if self.constant or not parts:
            parts.append((self.constant, ""))
        text = ""
        for value, label in parts:
            size = f"{float(min(abs(value), Fraction(10**308))):.6g}"
            term = label if abs(value) == 1 and label else f"{size}*{label}" if label else size
            text += (" - " if value < 0 else " + ") + term
        return text[3:] if text[1] == "+" else "-" + text[3:]
