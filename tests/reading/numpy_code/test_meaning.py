"""Code that a tracer could misread. Each case gives NumPy's value, or is refused."""

import functools
import math

import numpy as np
import pytest
import scipy.interpolate
import scipy.linalg

import pwa_reach as pr
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.python_functions import Call
from pwa_reach.reading.signatures.layouts import Layout
from pwa_reach.reading.signatures.scope import Source

pytestmark = pytest.mark.filterwarnings("ignore:the matrix subclass")

SQUARE = [(-1, 3), (-1, 3)]
POINTS = np.array([(-1.0, 0.0), (-0.5, -0.5), (0.0, 2.0), (3.0, 0.25)])
MATRIX = np.asarray([[1.0, 2.0], [3.0, 4.0]]).view(np.matrix)
MASKED = np.ma.array([1.0, 5.0], mask=[False, True])


def unchecked(f):
    """The trace at `POINTS`, with no cross-check to fall back on."""
    layout = Layout((("x", Source("state", "the state", slice(0, 2))),), 1)
    tape = Call(f, "ab", layout, rebinds=True, fills=True).on_tracers()
    return Circuit(Compiler(tape).run(tape.outputs))(POINTS.T).T


def copied(x):
    v = np.zeros(2)
    v[0] = x[0]
    w = np.asarray(v, copy=True)
    w[0] = np.maximum(w[0], 0)
    return v[0]


def not_copied(x):
    np.array(x, copy=False)[0] += 1
    np.asarray(x, order="C")[1] *= 2
    return x


def copied_for_its_order(x):
    m = np.outer(x, x)
    np.asarray(m, order="F")[0, 1] = 7
    m.T.astype(float).ravel()[1] = 9
    return m


def without_dimensions(x):
    view, total = x[..., 0], np.zeros(())
    alias = total
    view += 1
    total += x[0]
    return x[0], alias


def stores_whole_numbers(x):
    y = np.zeros_like(x)
    y[0], y[1] = x[0], 4
    return x * np.reciprocal(y[1]) + np.reciprocal(np.pad(x, 1, constant_values=5)[0])


def range_into(x):
    return np.ptp(np.outer(x, x), 0, np.zeros(2))


@functools.lru_cache
def cached(t):
    return np.sin(t)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1 / np.reciprocal(np.array([x[0] + 100, 100_000], dtype=float)).sum(),
        lambda x: x[0] * np.power(np.array([x[0], 100_000])[1], 4) * 1e-20,
        lambda x: x[0] * np.add(*np.array([x[0], True, True])[1:]),
        stores_whole_numbers,
        lambda x: x[0].max(initial=0.0),
        lambda x: x[0].min(initial=0.0) + x[1].sum(initial=2.0) + x[0].prod(initial=3.0),
        lambda x: np.max(x, initial=1.0),
        range_into,
        copied,
        not_copied,
        copied_for_its_order,
        without_dimensions,
        lambda x: np.hypot.reduce(x[:1]),
        lambda x: np.hypot.reduce(x[:, None], axis=1),
        lambda x: (MATRIX @ x.reshape(2, 1)).T * MATRIX,
        lambda x: np.multiply(MATRIX, x) ** 2,
        lambda x: (MASKED * x).sum(),
        lambda x: cached(x[0]) + cached(2.0),
    ],
)
def test_the_tracer_means_what_numpy_means(f):
    expected = np.array([np.ravel(f(point.copy())) for point in POINTS])
    np.testing.assert_allclose(unchecked(f), expected, atol=1e-12)
    lower, upper = pr.approximate(f, SQUARE, tol=0.5).bounds(POINTS)
    assert ((lower.reshape(expected.shape) <= expected) & (expected <= upper.reshape(expected.shape))).all()


def test_whole_numbers_in_an_array_of_floats():
    approx = pr.approximate(lambda r: 1 / np.reciprocal(np.array([r, 100_000], dtype=float)).sum(), (99, 101), tol=1e-3)
    assert approx(100) == pytest.approx(99.9001, abs=1.1e-3)


def catching(attempt, kind=Exception):
    def f(x):
        try:
            return attempt(x)
        except kind:
            return 0.0

    return f


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (catching(lambda x: math.sqrt(x[0])), "plain float"),
        (catching(lambda x: 0.0 * int(x[0]), BaseException), "whole number"),
        (catching(lambda x: x[0].is_integer() * 0.0), "is_integer"),
        (catching(lambda x: np.linalg.eigvals(np.diag(x))[0] * 0.0), "eigvals"),
        (catching(lambda x: np.interp(x[0], [1, 0], [0, 0])), "increasing"),
        (catching(lambda x: (x[0] * 1j).real), "real number"),
        (lambda x: x.clip(0, 1, out=x.copy(), where=np.array([True, False]))[1], "where"),
        (lambda x: np.add(x, 1, out=x.copy(), where=np.array([True, False])), "where="),
        (lambda x: np.add(x, 1, signature="ff->f"), "signature="),
        (lambda x: x.astype(np.float16), "float16"),
        (lambda x: np.array([x[0], 0.1], dtype=np.float32), "float32"),
        (lambda x: np.full_like(np.arange(2), x[0]), "int"),
        (lambda x: 5.0 if x[0] in {0.0} else x[0], "in a set or a dictionary"),
        (lambda x: {0.0: 5.0}.get(x[0], x[0]), "in a set or a dictionary"),
        (lambda x: (x * MASKED).sum(), "mask"),
        (lambda x: MASKED * x, "mask"),
        (lambda x: x + np.empty(2), "np.empty"),
    ],
)
def test_the_tracer_itself_refuses(f, words):
    with pytest.raises(pr.PwaError, match=words):
        unchecked(f)
    with pytest.raises(pr.PwaError):
        pr.approximate(f, SQUARE, tol=1e-3)


@pytest.mark.parametrize("root", [lambda x: math.sqrt(x), lambda x: math.sqrt(x[0])])
def test_a_caught_refusal_is_not_escaped_by_passing_the_variable_another_way(root):
    with pytest.raises(pr.TraceError, match="plain float"):
        pr.approximate(catching(root), (-4, 1), tol=1e-3)


def test_the_faults_of_one_variable():
    assert pr.approximate(lambda x: x.max(initial=0.0), (-1, 3), tol=1e-3)(-0.5) == 0
    assert pr.approximate(catching(lambda x: 2 * x[0]), (-1, 3), tol=1e-3)(1) == 2
    with pytest.raises(pr.TraceError, match="in a set"):
        pr.approximate(lambda x: 5.0 if x in {0.0} else x, (0, 1), tol=1e-3)


def test_errors_that_floats_raise_too_may_be_caught():
    assert pr.decompose(catching(lambda x: np.reshape(x, 5), ValueError), SQUARE).range == (0, 0)


@pytest.mark.parametrize("f", ["atan2(0, x)", lambda x: np.arctan2(0.0, x), lambda x: np.arctan2(x - x + 0.0, x)])
def test_arctan2_of_zero_is_pi_on_the_left(f):
    assert pr.reach(f, (-2, -1), 1).check_safety((3, 4)).status == "violated"
    assert pr.reach(f, (1, 2), 1).check_safety((3, 4)).status == "safe"
    assert pr.decompose(f, (-2, -1)).range == pytest.approx((np.pi, np.pi))


@pytest.mark.parametrize("f", ["atan2(-0.0, x)", "atan2(0*x, x)", lambda x: np.arctan2(-0.0, x)])
def test_arctan2_of_a_zero_that_may_be_negative_has_both_values_on_the_left(f):
    assert pr.reach(f, (-2, -1), 1)[1].contains([[-np.pi], [0], [np.pi]]).tolist() == [True, False, True]
    assert pr.approximate(f, (-2, -1), tol=0.1).graph().contains([(-1.5, -np.pi), (-1.5, np.pi)]).all()
    assert pr.reach(f, (1, 2), 1)[1].bounding_box()[1] < 1e-9


@pytest.mark.parametrize(
    ("text", "ys"), [("atan2(-y, x)", (-1, 0)), ("atan2(y, x)", (-0.0, 1)), ("atan2(x*y, x)", (-1, 0))]
)
def test_a_negative_zero_on_the_cut_gives_the_other_half_turn(text, ys):
    lower, upper = pr.decompose(text, {"y": ys, "x": (-2, -1)}).range
    assert lower <= -np.pi < np.pi <= upper


@pytest.mark.parametrize("top", ["y", "abs(y)", "y^2", "1 - y", "-x*sin(y)"])
def test_the_cut_may_be_touched_by_a_positive_zero(top):
    assert pr.decompose(f"atan2({top}, x)", {"y": (0, 1), "x": (-2, -1)}).range[1] >= np.pi


def test_a_bearing_with_a_constant_zero_keeps_the_states_behind_it():
    estimator = pr.Estimator("x", "atan2(0, x)", (-2, 2), measurement_noise=(-0.1, 0.1), angles=[0], cells=8)
    assert estimator.update(np.pi).contains([-1, 1]).tolist() == [True, False]


def test_a_zero_from_an_earlier_step_keeps_the_cut():
    starts = pr.backward_reach("[0, x[1], atan2(x[0], x[1])]", [(-9, 9), (-9, 9), (3, 4)], 2, [(-2, -1)] * 3, cells=4)
    assert starts.contains([-1.5] * 3)


@pytest.mark.parametrize("h", [lambda x: np.fmax(np.sqrt(x), 0.0), lambda x: np.nan_to_num(np.sqrt(x))])
def test_a_value_made_from_nan_is_refused_where_undefined_states_are_dropped(h):
    with pytest.raises(pr.TraceError, match="may be undefined"):
        pr.Estimator(lambda x: x, h, (-1, 1))
    with pytest.raises(pr.TraceError, match="may be undefined"):
        pr.backward_reach(h, (0, 0.1), 1, (-1, 1))
    assert pr.decompose(h, (1, 4)).range == (1, 2)


def test_a_mapping_is_matched_to_the_names_of_the_parameters():
    approx = pr.approximate(lambda p, v: p - 2 * v, {"v": (0, 1), "p": (5, 6)}, tol=0.1)
    assert approx.input_names == ("v", "p")
    assert approx([1, 5]) == 3
    with pytest.warns(UserWarning, match="speed gets the state v"):
        assert pr.decompose(lambda p, speed: p - speed, {"v": (0, 1), "p": (5, 6)}).range == (4, 6)
    assert pr.decompose(lambda a, b: a - b, {"v": (0, 1), "p": (5, 6)}).range == (-6, -4)


def test_a_step_returns_the_states_in_the_order_of_its_parameters():
    def step(push, p, q, v):
        return [p + v, 10 * q, v + push]

    run = pr.reach(step, {"v": (1, 1), "p": (20, 20), "q": (3, 3)}, 1, inputs={"push": (4, 4)})
    np.testing.assert_allclose(run[1].bounding_box(), [[5, 21, 30]] * 2)


TABLE = scipy.interpolate.interp1d([4.1, 4.15, 4.2], [0, 1, 0])


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (catching(lambda x: TABLE(x), ValueError), "range of the table"),
        (
            catching(lambda x: np.linalg.cholesky(np.array([[0.1, 3 * x - 13], [3 * x - 13, 0.1]]))[1, 1]),
            "caught an error|cholesky",
        ),
    ],
)
def test_an_error_that_tracing_causes_in_a_library_stands_too(f, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.decompose(f, (0, 10))


def in_objects(x):
    y = np.zeros(2, dtype=object)
    y[:] = x
    return np.sin(y)[0]


def strict(x):
    with np.errstate(all="raise"):
        return np.sin(x[0]) + x[1] ** 20 * 0


def with_a_fallback(x):
    try:
        gain = scipy.linalg.cholesky(np.array([[-1.0]]))[0, 0]
    except np.linalg.LinAlgError:
        gain = 1.0
    return gain * np.sin(x[0])


@pytest.mark.parametrize("f", [in_objects, strict, with_a_fallback])
def test_errors_that_say_nothing_of_the_value_are_no_fault(f):
    assert pr.decompose(f, SQUARE).range == pytest.approx((np.sin(-1), 1))


@pytest.mark.parametrize("f", [lambda p, v: (p + v, v), np.vectorize(lambda p, v: (p + v, v))])
def test_the_names_of_a_set_reach_the_parameters(f):
    start = pr.reach(f, {"v": (1, 2), "p": (10, 11)}, 1, cells=4)[-1]
    np.testing.assert_allclose(pr.reach(f, start, 1, cells=4)[-1].bounding_box(), [[1, 12], [2, 15]])
    np.testing.assert_allclose(pr.Estimator(f, "x[0]", start, cells=4).predict().bounding_box(), [[1, 12], [2, 15]])


@pytest.mark.parametrize(
    "inputs",
    [
        {"known_inputs": {"b": [0, 5], "a": [0, 0]}, "inputs": [(0, 0)] * 2},
        {"inputs": [pr.Box([0, 0], [0, 0]), {"b": (5, 5), "a": (0, 0)}]},
        {"inputs": pr.reach("[b, a]", {"b": (2.5, 2.5), "a": (0, 0)}, 0)[0]},
    ],
)
def test_the_names_of_inputs_reach_the_parameters(inputs):
    assert np.ravel(pr.reach(lambda x, a, b: x + a - b, (0, 0), 2, **inputs)[-1].bounding_box()) == pytest.approx(-5)
