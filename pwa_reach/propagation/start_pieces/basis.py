"""The products of Chebyshev polynomials in a piece's variables. Each lies in [-1, 1], so it serves as a symbol."""

from __future__ import annotations

import itertools
from collections import Counter
from functools import lru_cache

import numpy as np

from pwa_reach.arithmetic.intervals import Array

# The degree for at most so many variables. Terms grow with a power of the variables, and these keep under 300.
_DEGREES = ((3, 5), (5, 4), (10, 3), (16, 2))
_PAIRED_OF_MANY = 8  # of yet more variables, the first few get products, and the others stay linear


class Basis:
    """The first ``count`` symbols are the variables. Those up to ``end`` are products of the first ``paired``, by
    degree, starting with the squares.

    ``left[k]`` times ``right[k]`` is exactly ``expansions[k]`` in 1 and the symbols; for a square, which a product of
    two sums meets from both sides, that is half. Those are all the products of at most ``degree``, each once. A row of
    ``expansions`` is not negative and sums to at most 1.
    """

    def __init__(self, count: int, degree: int | None = None) -> None:
        """With a lower ``degree`` than the usual one, the symbols are the first of the usual ones."""
        self.degree = degree or next((usual for most, usual in _DEGREES if count <= most), 2)
        self.too_high = (np.add.outer(*[np.arange(1, self.degree + 1)] * 2) > self.degree) * 1.0
        self.count, self.paired = count, count if count <= _DEGREES[-1][0] else _PAIRED_OF_MANY
        variables = range(self.paired)
        terms = [*((v,) for v in range(count)), *((v, v) for v in variables), *itertools.combinations(variables, 2)]
        self.quadratic_end = len(terms)
        for degree in range(3, self.degree + 1):
            terms += itertools.combinations_with_replacement(variables, degree)
        self.end = len(terms)
        self.powers = np.array([[term.count(v) for v in variables] for term in terms], float).reshape(
            self.end, self.paired
        )
        self.degrees = np.where(self.powers.any(axis=1), self.powers.sum(axis=1), self.degree).astype(int)
        self.left, self.right = np.nonzero(np.triu(self.degrees[:, None] + self.degrees <= self.degree))
        self.expansions = np.zeros((len(self.left), 1 + self.end))
        column = {term: index for index, term in enumerate([(), *terms])}
        for row, (left, right) in enumerate(zip(self.left, self.right)):
            products = _expanded(Counter(terms[left]), Counter(terms[right]))
            np.add.at(self.expansions[row], [column[term] for term in products], 1 / len(products))
        self.expansions[self.left == self.right] /= 2

    def by_degree(self, width: int) -> Array:
        """Sums ``width`` symbols by degree from 1 on. The last sum has all that can enter no product."""
        return _by_degree(self, width)


@lru_cache(maxsize=32)
def basis_for(count: int, degree: int | None = None) -> Basis:
    return Basis(count, degree)


@lru_cache(maxsize=256)
def _by_degree(basis: Basis, width: int) -> Array:
    degrees = np.append(basis.degrees, np.full(width - basis.end, basis.degree))
    return np.asarray(degrees[:, None] == np.arange(1, basis.degree + 1), float)


def _expanded(left: Counter[int], right: Counter[int]) -> list[tuple[int, ...]]:
    """The terms whose mean is the product, as ``2 T_a T_b = T_(a + b) + T_|a - b|`` in each variable."""
    options = [[(v,) * (left[v] + right[v]), (v,) * abs(left[v] - right[v])] for v in sorted(left | right)]
    return [sum(choice, ()) for choice in itertools.product(*options)]
