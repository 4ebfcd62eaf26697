"""Each remainder of the polynomial forms, against exact arithmetic."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.cells import Cells
from pwa_reach.propagation.start_pieces import evaluation
from pwa_reach.propagation.start_pieces.basis import basis_for
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.form_ranges import form_range
from pwa_reach.propagation.start_pieces.generators import boxed_but, reduced
from pwa_reach.propagation.start_pieces.halving import first_pieces, halved
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from pwa_reach.solvers.polyhedra import Polyhedra

exact = np.vectorize(Fraction, otypes=[object])
PIECES, ERRORS = 12, 2


def symbols_at(basis, variables):
    """The products of Chebyshev polynomials, by their recurrence."""
    tables = [[Fraction(1), Fraction(v)] for v in variables]
    for table in tables:
        while len(table) <= basis.degree:
            table.append(2 * table[1] * table[-1] - table[-2])
    products = [np.prod([table[int(p)] for table, p in zip(tables, row)]) for row in basis.powers[basis.count :]]
    return np.array([*map(Fraction, variables), *products], dtype=object)


def some_variables(random, count):
    return np.where(random.random(count) < 0.7, random.choice([-1.0, 1.0], count), random.uniform(-1, 1, count))


def random_forms(random, basis, linear, bent, errors, rest):
    scales = np.repeat([linear, bent, errors], [basis.count, basis.end - basis.count, ERRORS])
    terms = random.uniform(-1, 1, (2, PIECES, len(scales))) * scales / basis.count
    constant, rests = random.uniform(1, 2, (2, PIECES)), np.full((2, PIECES), rest)
    return Forms(constant, terms, rests, Interval.around(constant, 1.001 * (np.abs(terms).sum(-1) + rests)))


def by_mpmath(function, value):
    with mpmath.workdps(60):
        sign, mantissa, exponent, _ = function(mpmath.mpf(value.numerator) / value.denominator)._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


NODES = {
    "sum": (lambda x: x[0] / 3 - 0.7 * x[1] + 0.1, lambda a, b: a / 3 - Fraction(0.7) * b + Fraction(0.1)),
    "product": (lambda x: x[0] * x[1], lambda a, b: a * b),
    "square": (lambda x: x[0] ** 2, lambda a, b: a * a),
    "reciprocal": (lambda x: 1 / x[0], lambda a, b: 1 / a),
    "exp": (lambda x: np.exp(x[0]), lambda a, b: by_mpmath(mpmath.exp, a)),
    "kink": (lambda x: abs(x[0] - 1.5), lambda a, b: abs(a - Fraction(3, 2))),
    "chain": (lambda x: np.sin(x[0] * x[1]) * x[1], lambda a, b: by_mpmath(mpmath.sin, a * b) * b),
}
SIZES = {
    "a point": (0, 0, 0, 0.0),
    "thin": (1e-9, 0, 0, 0.0),
    "linear": (0.3, 0, 0, 0.0),
    "bent": (0.1, 0.02, 0, 0.0),
    "with errors": (0.1, 0, 0.02, 0.0),
    "mostly errors": (0.01, 0, 0.2, 0.0),
    "with a rest": (0.02, 0, 0, 0.01),
}


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize(("count", "named"), [(1, 200), (4, 1), (18, 0)])
def test_forms_hold_the_exact_value(monkeypatch, count, named, node, sizes):
    monkeypatch.setattr(evaluation, "MOST_NODE_SYMBOLS", named)
    random, basis, (f, truth) = np.random.default_rng(count), basis_for(count), NODES[node]
    circuit = Circuit(read_function(f, [Variable.of("x", 2)], Interval(np.full(2, 0.1), np.full(2, 3.0))))
    given = random_forms(random, basis, *SIZES[sizes])
    with np.errstate(all="ignore"):
        result = evaluate(circuit, given, basis, 0)
    assert not result.lost.any()
    found, known = result.outputs, basis.end + ERRORS
    for piece in range(PIECES if count == 1 else 3):
        inputs, output = exact(given.terms[:, piece]), exact(found.terms[0, piece])
        allowed = np.abs(output[known:]).sum() + Fraction(found.rest[0, piece])
        for _ in range(6 if count == 1 else 2):
            symbols = np.append(symbols_at(basis, some_variables(random, count)), random.choice([-1, 1], ERRORS))
            rests = exact(given.rest[:, piece] * random.choice([-1, 1], 2))
            value = truth(*(exact(given.constant[:, piece]) + inputs @ symbols + rests))
            assert abs(value - Fraction(found.constant[0, piece]) - output[:known] @ symbols) <= allowed
            assert found.range.lo[0, piece] <= value <= found.range.hi[0, piece]


def unit_box(count, rows=None):
    rows = np.zeros((PIECES, 0, count)) if rows is None else rows
    ones, ends = np.ones((PIECES, count)), np.full(rows.shape[:2], 0.2)
    return Polyhedra(rows, Interval(-np.inf * ends, ends), Interval(-ones, ones))


@pytest.mark.parametrize("bent", [0, 0.003, 0.03, 0.3, 3])
@pytest.mark.parametrize(("count", "rows"), [(1, 0), (2, 0), (2, 1), (3, 0)])
def test_ranges_hold_the_polynomials(count, rows, bent):
    random, basis = np.random.default_rng(count), basis_for(count)
    forms, factors = random_forms(random, basis, 1, bent, 0, 0.0), unit_box(count, np.ones((PIECES, rows, count)))
    forms.terms[0, :, basis.quadratic_end :] = 0.0
    with np.errstate(all="ignore"):
        span = form_range(forms, basis, factors)[0]
    grid = np.array(list(itertools.product(np.linspace(-1, 1, (0, 201, 41, 15)[count]), repeat=count)))
    grid = grid[grid.sum(axis=1) * rows < 0.2]
    symbols = np.cos(np.arccos(grid)[:, None] * basis.powers).prod(axis=2)
    values = forms.constant[..., None] + forms.terms[..., : basis.end] @ symbols.T
    for ends, sign in ((span.lo, -1), (span.hi, 1)):
        for form, piece in np.ndindex(2, PIECES):
            worst = symbols_at(basis, grid[(sign * values[form, piece]).argmax()])
            value = Fraction(forms.constant[form, piece]) + exact(forms.terms[form, piece, : basis.end]) @ worst
            assert sign * value <= sign * ends[form, piece]
    if bent <= 0.003 and not rows:
        assert np.median(span.width / np.ptp(values, axis=-1)) < 1 + 1e-9


@pytest.mark.parametrize("spread", [0.0, 1e-3, 1.0])
@pytest.mark.parametrize(
    "method", [reduced, lambda generators, keep: boxed_but(generators, keep, np.ones((PIECES, 3)))]
)
def test_fewer_generators_reach_as_far_in_every_direction(method, spread):
    random = np.random.default_rng(0)
    generators = random.normal(size=(PIECES, 3, 1)) * random.normal(size=20) + spread * random.normal(
        size=(PIECES, 3, 20)
    )
    fewer, rest = method(generators, 4)
    assert fewer.shape[2] <= 7
    for before, after, allowance in zip(exact(generators), exact(fewer), exact(rest)):
        across = [np.cross(after[:, i], after[:, j]) for i, j in itertools.combinations(range(-3, 0), 2)]
        for direction in (*exact(np.eye(3)), *exact(random.normal(size=(4, 3))), *across):
            assert np.abs(direction @ before).sum() <= np.abs(direction @ after).sum() + np.abs(direction) @ allowance


def test_halves_cover_a_box_to_its_last_float():
    lower = np.array([[0.1, -1e9 / 3, 1 / 7, 5.0]])
    upper = np.array([[0.7, 1e-3, np.nextafter(1 / 7, 1), 5.0]])
    with np.errstate(all="ignore"):
        pieces = first_pieces(Cells(Polyhedra.of_boxes(Interval(lower, upper)), 4))
        halves, _ = halved(pieces, np.ones((1, pieces.factors.n_variables - 4)), np.array([4]))
    reach = np.abs(exact(pieces.generators[0])).sum(axis=1)
    assert (exact(pieces.centre[0]) - reach <= exact(lower[0])).all()
    assert (exact(pieces.centre[0]) + reach >= exact(upper[0])).all()
    assert len(halves) == 16
    assert (halves.factors.box.width / 2).prod(axis=1).sum() >= 1 - 1e-9
