"""SciPy's interpolants of one variable mean what SciPy means, inside their tables and beyond."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import interpolate as si
from scipy.integrate import solve_ivp

import pwa_reach as pr
from tests.oracles import draw, traced_values

RANDOM = np.random.default_rng(0)
X, Y = np.cumsum(RANDOM.uniform(0.3, 1, 7)), RANDOM.normal(size=7)
CLOSED, COLUMNS, C = np.append(Y[:-1], Y[0]), RANDOM.normal(size=(2, 7, 3)), RANDOM.normal(size=(3, 6))
SINGLE = X.astype(np.float32), Y.astype(np.float32)
INSIDE, WIDE = (X[0], X[-1]), (X[0] - 6, X[-1] + 6)

CONTINUOUS = {
    "cubic": si.CubicSpline(X, Y),
    "two points": si.CubicSpline(X[:2], Y[:2]),
    "periodic": si.CubicSpline(X, CLOSED, bc_type="periodic"),
    "columns": si.CubicSpline(X, COLUMNS, axis=1),
    "pchip": si.PchipInterpolator(X, Y),
    "hermite": si.CubicHermiteSpline(X, Y, CLOSED),
    "antiderivative": si.PPoly(C, X).antiderivative(),
    "descending": si.PPoly(C, X[::-1]).antiderivative(),
    "bernstein": si.BPoly.from_derivatives(X, np.column_stack([Y, CLOSED])),
    "b-spline": si.make_interp_spline(X, Y, k=5),
    "b-spline of columns": si.make_interp_spline(X, COLUMNS, k=2, axis=1),
    "periodic b-spline": si.make_interp_spline(X, CLOSED, bc_type="periodic"),
    "periodic polyline": si.make_interp_spline(X, CLOSED, k=1, bc_type="periodic"),
    "double knot": si.BSpline([0, 0, 0, 1, 2, 2, 3, 4, 4, 4], Y, 2),
    "fitpack": si.UnivariateSpline(X, Y, s=0.1),
    "fitpack held": si.InterpolatedUnivariateSpline(X, Y, ext="const"),
    "linear": si.interp1d(X[::-1], Y, fill_value="extrapolate"),
    "linear held": si.interp1d(X, Y, bounds_error=False, fill_value=(Y[0], Y[-1])),
    "linear in float32": si.interp1d(*SINGLE, fill_value="extrapolate"),
    "quadratic": si.interp1d(X, COLUMNS, "quadratic", axis=1, fill_value="extrapolate"),
}
JUMPING = {
    "pieces": si.PPoly(C, X),
    "descending pieces": si.PPoly(C, X[::-1]),
    "piece of no length": si.PPoly(C, [0, 1, 2, 2, 3, 4, 5]),
    "sawtooth": si.PPoly([[1.0], [0.0]], [0.25, 2.25], extrapolate="periodic"),
    "bernstein pieces": si.BPoly(C, X),
    "triple knot": si.BSpline([0, 0, 0, 1, 2, 2, 2, 4, 4, 4], Y, 2),
    "fitpack zeros": si.InterpolatedUnivariateSpline(X, Y, ext="zeros"),
    "filled": si.interp1d(X, Y, bounds_error=False, fill_value=(-3, 5)),
    "filled columns": si.interp1d(X, COLUMNS[0], "cubic", axis=0, bounds_error=False, fill_value=[1, 2, 3]),
    **{
        f"{kind}{'' if x is X else ' in float32'}": si.interp1d(x, y, kind, bounds_error=False, fill_value=(0.1, 0.7))
        for kind in ("nearest", "nearest-up", "previous", "next", "zero")
        for x, y in ((X, Y), SINGLE)
    },
}
BOUNDED = {
    "akima": si.Akima1DInterpolator(X, Y),
    "cubic": si.CubicSpline(X, Y, extrapolate=False),
    "b-spline": si.BSpline(*si.make_interp_spline(X, Y).tck, extrapolate=False),
    "fitpack": si.InterpolatedUnivariateSpline(X, Y, ext="raise"),
    "linear": si.interp1d(X, Y),
    "filled with nan": si.interp1d(X, Y, bounds_error=False),
    "nearest": si.interp1d(X, Y, "nearest"),
    "previous": si.interp1d(X, Y, "previous", fill_value="extrapolate"),
}


def places(box):
    """At random, and at and beside every place where a piece may end."""
    ends = np.concatenate([X, SINGLE[0], X[:-1] / 2 + X[1:] / 2, np.arange(6.0)])
    points = np.concatenate([draw(RANDOM, box, 60)[:, 0], ends, np.nextafter(ends, 99), np.nextafter(ends, -99)])
    return points[(points >= box[0]) & (points <= box[1])]


def assert_same(f, model, box, error=1e-11):
    points = places(box)
    expected = np.array([np.ravel(model(point)) for point in points], dtype=float)
    assert traced_values(f, box, points) == pytest.approx(expected, rel=1e-11, abs=error)


@pytest.mark.parametrize("name", [*CONTINUOUS, *JUMPING])
def test_it_is_read_as_scipy_evaluates_it(name):
    model = (CONTINUOUS | JUMPING)[name]
    assert_same(model, model, WIDE, 1e-6 if name == "linear in float32" else 1e-11)


def test_slopes_that_scipy_rounds_to_float32_are_enclosed():
    model = CONTINUOUS["linear in float32"]
    for point in [*SINGLE[0].tolist(), *np.linspace(*WIDE, 9)]:
        lower, upper = pr.decompose(model, (point, point)).range
        assert lower <= model(point) <= upper < lower + 1e-5


@pytest.mark.parametrize("name", ["filled", "nearest", "sawtooth"])
def test_a_step_keeps_both_sides_of_a_jump(name):
    model, box = JUMPING[name], (X[0] - 1, X[1])
    image, points = pr.reach(model, [box], 1, cells=16)[1], model(np.append(places(box), np.linspace(*box, 50)))
    assert image.contains(points[:, None]).all()
    assert np.ravel(image.bounding_box()) == pytest.approx([points.min(), points.max()], abs=0.1)


@pytest.mark.parametrize("name", BOUNDED)
def test_a_table_without_values_beyond_its_ends_is_undefined_there(name):
    assert_same(BOUNDED[name], BOUNDED[name], INSIDE)
    for box in ((X[0] - 1e-9, X[3]), (X[0] - 1, X[0] - 1)):
        with pytest.raises(pr.DomainError, match="range of the table"):
            pr.approximate(BOUNDED[name], box, tol=0.1)


@pytest.mark.parametrize("name", ["cubic", "periodic", "pchip", "b-spline", "linear in float32"])
def test_bounds_hold_the_values(name):
    model, box = CONTINUOUS[name], (X[0] - 0.5, X[-1] + 0.5)
    approx, points = pr.approximate(model, box, tol=0.01), places(box)
    lower, upper = approx.bounds(points)
    assert ((lower <= model(points) + 1e-12) & (model(points) - 1e-12 <= upper)).all()
    assert approx.error_bound <= 0.01


def test_a_linear_table_is_exact():
    approx = pr.approximate(BOUNDED["linear"], INSIDE, tol=0.1)
    assert (approx.n_breakpoints, approx.error_bound < 1e-13) == (len(X), True)


def test_arrays_derivatives_and_keywords_inside_f():
    columns, cubic, basis = CONTINUOUS["columns"], CONTINUOUS["cubic"], CONTINUOUS["b-spline"]

    def f(t):
        grid = columns(np.array([[t, 2.0], [t / 2, t - 1]]))
        assert grid.shape == (2, 2, 2, 3)
        return [grid, cubic(t, 1), cubic.derivative(2)(t), basis([t], nu=2), pr.as_function(cubic)(t)]

    assert_same(f, lambda t: np.concatenate([np.ravel(part) for part in f(t)]), INSIDE)
    with pytest.raises(pr.DomainError, match="range of the table"):
        pr.approximate(lambda t: cubic(t, extrapolate=False), WIDE, tol=1)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (si.BarycentricInterpolator(X, Y), "BarycentricInterpolator cannot be read.*unary_function"),
        (si.RBFInterpolator(X[:, None], Y), "RBFInterpolator cannot be read"),
        (si.CubicSpline(X, Y * 1j), "not all finite real"),
        (si.interp1d(X, np.append(Y[1:], np.nan)), "not all finite real"),
        (si.interp1d([0, 1, 1, 2], Y[:4]), "do not increase strictly"),
        (si.PPoly(np.ones((30, 1)), [0, 1]), "degree is over the limit"),
        (si.interp1d(np.arange(2e5), np.arange(2e5)), "Use fewer points"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(model, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.as_function(model)


@pytest.mark.parametrize("name", ["cubic", "pchip", "periodic", "linear in float32"])
def test_a_flow_is_followed_across_knots(name):
    curve = CONTINUOUS[name]

    def rate(x):
        return np.array([1 + 0.2 * x[1], 0.3 * curve(x[0]) - x[1]])

    start = [(X[0], X[0] + 0.02), (0, 0.02)]
    lower, upper = pr.reach(pr.flow(rate, 1.0), start, 2, cells=2).bounding_boxes()
    corners = [(a, b) for a in start[0] for b in start[1]]
    ends = np.array([solve_ivp(lambda t, x: rate(x), (0, 2), x, rtol=1e-9, atol=1e-11).y[:, -1] for x in corners])
    assert ((lower[-1] - 1e-7 <= ends) & (ends <= upper[-1] + 1e-7)).all()
    assert (upper[-1] - lower[-1] < 1.5 * np.ptp(ends, axis=0)).all()


def test_a_flow_feels_the_gaps_between_pieces():
    """The gap is small enough to pass for rounding beside the table's far end, yet it moves the solution."""
    gap = 2.0**-12
    table = si.PPoly([[0, 0, 2.0**30], [1, 1 + gap, 1 + gap]], [0, 1, 9, 10])
    lower, upper = pr.reach(pr.flow(table, 1.0), [(2, 2)], 1).bounding_boxes()
    assert lower[-1, 0] <= 3 + Fraction(gap) <= upper[-1, 0] < 3.01
