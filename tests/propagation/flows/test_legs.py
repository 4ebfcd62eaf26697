"""Each proof of an inner step, on its own and at a length where its terms are large."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import scipy.special

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.primitives import ELEMENTARY
from pwa_reach.propagation.flows.legs.exponential_step import ExponentialStepper
from pwa_reach.propagation.flows.legs.faces import bounded_by_faces, box_leg
from pwa_reach.propagation.flows.legs.launch import Launch
from pwa_reach.propagation.flows.legs.matrix_exponential import exponentials
from pwa_reach.propagation.flows.legs.taylor_step import TaylorStepper
from pwa_reach.propagation.flows.sweeps import joined, sweep
from pwa_reach.propagation.flows.vector_field import Sampling, VectorField, confined
from pwa_reach.propagation.start_pieces.basis import basis_for
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.propagation.start_pieces.tracks import Sheet
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from tests.random_testing import formulas

STEPPERS = [TaylorStepper, ExponentialStepper]


class BoxStepper:
    def attempt(self, launch, level):
        return box_leg(launch, 2.0**-level)


def field_of(rate, dim, inputs=0, dt=1.0):
    variables = [Variable.of("x", dim), *([Variable.of("u", inputs)] if inputs else [])]
    return VectorField.of(read_function(rate, variables), Sampling(dt), inputs)


@quietly
def leg_of(stepper, rate, point, dt, inputs=(), tolerance=1e9):
    """From one point, by default with no limit on the error. The inputs are given by their radii."""
    dim, field = len(point), field_of(rate, len(point), len(inputs), dt)
    box = Interval.join([Interval(np.array(point, float)), Interval(-np.array(inputs), np.array(inputs))])[:, None]
    forms, ones = Forms.of_boxes(box, 0).named(slice(dim, None)), np.ones((dim, 1))
    steering = np.ones(1, bool), field.rate.circuit.enclose(box)[0], ones, tolerance * ones, ones, 9.0
    launch = Launch(field, forms, basis_for(0), len(inputs), slice(0, len(inputs)), *steering)
    return launch, stepper().attempt(launch, 0)


def support(forms, direction):
    """Of the forms themselves, without their ranges."""
    direction = np.array(direction, float)
    return (
        direction @ forms.constant[:, 0]
        + np.abs(direction @ forms.terms[:, 0]).sum()
        + np.abs(direction) @ forms.rest[:, 0]
    )


def holds(forms, point):
    return all(
        support(forms, d) >= d @ np.array(point, float) for d in np.vstack([np.eye(len(point)), -np.eye(len(point))])
    )


@pytest.mark.parametrize("stepper", [*STEPPERS, BoxStepper])
@pytest.mark.parametrize(
    ("rate", "start", "solution"),
    [
        (lambda x: x * x, [1], lambda t: [1 / (1 - t)]),
        (lambda x: -x * x, [1], lambda t: [1 / (1 + t)]),
        (lambda x: [x[1], -x[0]], [0.1, 1], lambda t: [0.1 * np.cos(t) + np.sin(t), np.cos(t) - 0.1 * np.sin(t)]),
        (lambda x: [1, x[0] ** 2], [-0.1, 0], lambda t: [t - 0.1, ((t - 0.1) ** 3 + 1e-3) / 3]),
        (lambda x: [1, 50 * abs(x[0])], [-0.1, 0], lambda t: [t - 0.1, 25 * ((t - 0.1) * abs(t - 0.1) + 0.01)]),
    ],
)
def test_a_leg_holds_the_solution_at_its_end_and_on_the_way(stepper, rate, start, solution):
    launch, leg = leg_of(stepper, rate, start, 0.15)
    end = np.array(solution(0.15))
    assert holds(leg.end, end)
    for share in np.linspace(0.05, 0.95, 19):
        state = np.array(solution(0.15 * share))
        assert leg.box[:, 0].holds(state)
        assert leg.bulge[:, 0].widen(1e-15).holds(state - (1 - share) * np.array(start) - share * end)
        assert holds(sweep(launch.forms, leg.end, leg.bulge, leg.box), state)


@pytest.mark.parametrize("stepper", STEPPERS)
def test_an_input_that_switches_within_a_leg_is_held(stepper):
    _, leg = leg_of(stepper, lambda x, u: [x[1], u], [0, 0], 1.0, [1.0], 1e-6)
    # Full ahead and then full astern ends at rest, a quarter ahead. No constant input does that.
    assert support(leg.end, [1, -0.5]) >= 0.25
    assert leg.bulge.hi[1, 0] >= 0.5
    assert support(leg.end, [1, -0.5]) < 0.8


@pytest.mark.parametrize("stepper", STEPPERS)
def test_an_input_that_enters_a_curve_is_not_replaced_by_its_mean(stepper):
    _, leg = leg_of(stepper, lambda x, u: [u, u**4], [0, 0], 1.0, [1.0])
    assert holds(leg.end, [0, 1])
    _, leg = leg_of(
        stepper, lambda x, u: [1, x[0] * u, u], [-0.5, 0, 0], 1.0, [1.0], 1e-6 if stepper is TaylorStepper else 1e9
    )
    assert support(leg.end, [0, 1, 0]) >= 0.25


def test_the_deviation_grows_along_a_chain():
    _, leg = leg_of(TaylorStepper, lambda x, u: [x[1], x[2], u], [0, 0, 0], 1.0, [1.0], 1e-6)
    assert support(leg.end, [1, 0, -1 / 6]) >= 0.128  # the integral of |t^2 / 2 - 1 / 6|


@quietly
def test_no_box_confines_a_solution_that_escapes():
    rate, start = field_of(lambda x: x * x, 1).rate.circuit, Interval(np.array([[1.0, 0.1]]))
    box, found = confined(rate, start, 1.0, np.ones((1, 2)), rate.enclose(start)[0])
    assert found.tolist() == [False, True]
    assert box.lo[0, 1] == 0.1
    assert box.hi[0, 1] >= 1 / 9


@quietly
def test_faces_bound_a_solution_at_the_edge_of_a_root():
    launch, leg = leg_of(ExponentialStepper, lambda x: -np.sqrt(np.maximum(x, 0)), [0.01], 0.05)
    ends = bounded_by_faces(launch, leg, 1.0).end.range[0, 0]
    assert 0.00499 < ends.lo <= 0.075**2 <= ends.hi < 0.0065


@pytest.mark.parametrize("name", [*ELEMENTARY, 3, -1, -2, 0.3])
@quietly
def test_the_series_of_every_primitive(name):
    start, exact = 1.3 if name == "arccosh" else 0.4, formulas.ELEMENTARY.get(name, lambda t: t ** mpmath.mpf(name))
    function = getattr(np, str(name), None) or getattr(scipy.special, str(name), lambda t: t**name)
    series = field_of(lambda x: [1 + x[0] / 4, function(x[0])], 2).series
    found = series.coefficients(6).enclose(Interval(np.array([[start], [0.0]])))[0][1::2, 0]
    with mpmath.workdps(40):
        expected = mpmath.taylor(lambda t: exact((mpmath.mpf(start) + 4) * mpmath.exp(t / 4) - 4), 0, 5)
        assert all(found.lo[k] <= value / (k + 1) <= found.hi[k] for k, value in enumerate(expected))
    assert (found.width < 1e-9 * (1 + found.magnitude)).all()


@pytest.mark.parametrize("scale", [0.01, 1, 30, 1e4])
@quietly
def test_matrix_exponentials_and_their_integrals(scale):
    matrix = scale * (np.random.default_rng(1).normal(size=(3, 3)) / 3 - np.eye(3))
    matrix[2] /= 1 + scale
    found = exponentials(matrix[None], 0.5)
    with mpmath.workdps(50):
        exact = mpmath.matrix(matrix.tolist())
        value = mpmath.expm(exact / 2)
        for (mid, radius), truth in ((found.values, value), (found.integrals, exact**-1 * (value - mpmath.eye(3)))):
            assert all(abs(truth[i, j] - mid[-1, 0, i, j]) <= radius[-1, 0, i, j] < 1e-9 for i, j in np.ndindex(3, 3))
    roots, vectors = np.linalg.eig(matrix)
    edges = np.append(0, np.geomspace(1e-9, 0.5, 20_000))
    values = (vectors * np.exp((edges[1:] + edges[:-1])[:, None, None] / 2 * roots) @ np.linalg.inv(vectors)).real
    for bound, integrand in ((found.sizes[-1], values), (found.spread, values - found.values.mid[-2])):
        assert (np.tensordot(np.diff(edges), np.abs(integrand), 1) <= bound * (1 + 1e-6) + 1e-14).all()


@quietly
def test_a_sweep_holds_every_chord():
    random, whole = np.random.default_rng(0), Interval(np.full((2, 1), -99.0), np.full((2, 1), 99.0))
    start, end = (
        Forms(random.normal(size=(2, 1)), random.normal(size=(2, 1, 3)), np.zeros((2, 1)), whole) for _ in "ab"
    )
    swept = sweep(start, end, Interval(np.zeros((2, 1))), whole)
    for symbols in random.choice([-1.0, 1.0], (20, 3)):
        for forms, time in ((start, -1.0), (end, 1.0)):
            miss = forms.constant + forms.terms @ symbols - swept.constant - swept.terms @ np.append(symbols, time)
            assert (np.abs(miss) <= swept.rest).all()


@quietly
def test_joined_sheets_hold_each_of_them():
    random, far = np.random.default_rng(0), np.full((1, 2), 99.0)
    sheets = [Sheet(random.normal(size=(1, 2)), random.normal(size=(1, 2, 3)), 0.01 * far, -far, far) for _ in range(3)]
    one = joined(sheets, 2)
    for sheet, time in zip(sheets, (-1, 0, 1)):
        for symbols in random.choice([-1, 1], (30, 3)).tolist():
            state = [
                Fraction(c) + sum(map(Fraction, row * symbols)) for c, row in zip(sheet.centre[0], sheet.generators[0])
            ]
            miss = np.abs(np.array(state, float) - one.centre[0] - one.generators[0] @ [*symbols[:2], time])
            assert (miss + sheet.band[0] <= one.band[0]).all()
