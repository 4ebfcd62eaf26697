from fractions import Fraction

import mpmath
import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.decomposition.named_nodes import analyse
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import AffineMap, Circuit


def test_affine_maps_enclose_the_exact_value():
    rng = np.random.default_rng(0)
    forms = [Affine({i: Fraction(int(rng.integers(1, 99)), 7) for i in range(6)}, Fraction(1, 3)) for _ in range(5)]
    points = rng.normal(size=(6, 50)) * 1e6
    result = AffineMap(forms).enclose(Interval(points))
    for (row, column), lower in np.ndenumerate(result.lo):
        exact = forms[row].constant + sum(w * Fraction(points[i, column]) for i, w in forms[row].terms.items())
        assert float(lower) <= exact <= float(result.hi[row, column])


@quietly
def test_a_partial_sum_that_overflows_is_not_trusted():
    form = Affine(dict.fromkeys(range(5), Fraction(10**158)))
    result = AffineMap([form]).enclose(Interval(1e150 * np.array([[-1.0], [-1], [1], [1], [1]])))
    assert result.lo.item() <= 1e308 <= result.hi.item()


@quietly
def test_two_derivatives_of_a_composition_are_enclosed():
    edges = np.linspace(0.5, 2, 31)
    jet = Circuit(analyse("sin(x^2)*exp(-x)/(1 + x)", (0.5, 2)).expression).enclose(
        Interval([edges[:-1]], [edges[1:]]), 2
    )
    for cell, point in enumerate(edges[1:]):
        with mpmath.workdps(40):
            truths = list(mpmath.diffs(lambda x: mpmath.sin(x**2) * mpmath.exp(-x) / (1 + x), mpmath.mpf(point), 2))
        assert all(part.lo[0, cell] <= truth <= part.hi[0, cell] for part, truth in zip(jet, truths, strict=True))
    assert jet[2].width.max() < 1


@quietly
def test_a_box_that_leaves_the_domain_gives_the_whole_line():
    values = Circuit(analyse("sqrt(x)", (0, 1)).expression).enclose(Interval([[-1.0, 0.0]], [[1.0, 1.0]]))[0]
    assert values.finite.tolist() == [[False, True]]
