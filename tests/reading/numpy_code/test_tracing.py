"""NumPy as people write it: the trace must agree with the function on floats, or be refused."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.special
from numpy import zeros
from scipy.special import erf, expit

import pwa_reach as pr
from pwa_reach.decomposition.named_nodes import analyse
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable

A = np.array([[1.0, 2, 3], [0, -1, 0.5], [2, 0, 1]])
b = np.array([1.0, 2, 3])
BOX = [(0.5, 1)] * 3
POINTS = np.random.default_rng(0).uniform(0.5, 1, (4, 3))


def filled(x):
    d = zeros(3)
    d[0], d[1:] = x[1], np.sin(x[:2])
    d += x
    d[2] -= x[0] ** 2
    return d


def filled_literal(x):
    y = np.array([1.0, 2.0, 3.0])
    y += x
    y[0] = np.full(2, 2.0) @ x[:2]
    return y


def with_constant_arrays(x):
    gain = np.eye(3)
    gain[gain == 0] = 0.1
    return np.linalg.inv(gain) @ np.exp(gain) @ filled(x)


def in_place(x):
    y = np.asarray(x, dtype=float).copy()
    view = y.astype(float, copy=False)
    view *= 2
    y **= 2
    y.clip(1.5, 3, out=y)
    return np.sin(y, out=np.empty(3))


def unpacked(x, gain=2.0, *, offset=1.0):
    first, *rest = x
    return gain * first * rest[0], rest[1] + offset


class Plant:
    def rates(self, x):
        d = np.zeros(3)
        d[0] = self.gain * x[1]
        return d


@dataclass
class Model(Plant):
    gain: float = 2.0

    def __call__(self, x):
        return x + 0.1 * self.rates(x)


MODEL = Model()
IDIOMS = [
    filled,
    filled_literal,
    with_constant_arrays,
    in_place,
    unpacked,
    MODEL,
    MODEL.rates,
    functools.partial(unpacked, gain=3.0),
    np.vectorize(lambda t: t * np.sin(t)),
    lambda x: MODEL.rates(x) + MODEL(x),
    lambda x: [A @ x + b, x @ A @ x, x.T @ A, A.dot(x), np.dot(x, x), np.dot([x[0], 1, x[1]], x), np.kron(x, b)],
    lambda x: [np.sum(x**2), np.sum([x[0], x[1]]), sum(x), np.outer(x, x).sum(axis=(0, 1)), np.outer(x, b).max(axis=0)],
    lambda x: [np.stack([x[0], x[1]]), np.stack([x[0], 1.0]), np.stack([x, x**2], axis=1), np.vstack([x[0], x[1]])],
    lambda x: [np.hstack([x[0], x[1]]), np.hstack([x[0], x[1:], 1]), np.concatenate([x, [x[0]]]), np.r_[x[0], x]],
    lambda x: [np.mean(x), x.std(), np.average(x, weights=b), np.prod(x), np.cumsum(x), np.diff(x), np.ptp(x)],
    lambda x: [np.cross(x, b), np.cross(x, x**2), np.einsum("i,ij,j", x, A, x), np.trace(np.outer(x, x)), np.diag(x)],
    lambda x: [np.polyval(b, x), np.polynomial.Polynomial(b)(x[0]), np.convolve(x, b)],
    lambda x: [x[::-1] - np.roll(x, 1), x[[0, 2]], (A @ x.reshape(3, 1)).flatten(), x[:, None] * x, x[..., 0]],
    lambda x: [np.linalg.norm(x, order) for order in (None, 1, 3, np.inf)],
    lambda x: [np.linalg.norm(A - x, axis=1), np.linalg.norm(x[0]), np.linalg.norm([x[0], x[1]])],
    lambda x: [np.linalg.solve(A, x), np.linalg.solve(np.eye(7) + 0.1, np.hstack([x, x, 1]))],
    lambda x: [np.linalg.solve(np.diag(x) + 0.1 * np.eye(3)[::-1], b), np.linalg.det(A * x)],
    lambda x: [np.maximum(np.array([x[0], x[1]]), 0.7), np.minimum([x[0], x[1]], 0.7), np.max([x[0], x[1]]), x.min()],
    lambda x: [np.clip(np.array([x[0], x[1]]), 0.6, 0.8), np.clip(x, None, 0.7), np.clip(0.7, x[0] - 0.1, x[0])],
    lambda x: [expit(np.array([x[0], x[1]])), erf(np.array([x[0], 1.0])), np.sin([x[0], 1.0])],
    lambda x: [scipy.special.expit([x[0], x[1]]), scipy.special.logit(x / 2), scipy.special.log_expit(x)],
    lambda x: np.array([[np.cos(x[2]), -np.sin(x[2])], [np.sin(x[2]), 1]], dtype=float) @ x[:2],
    lambda x: [np.interp(x, [0, 0.7, 0.9], [1, 3, 0]), np.logaddexp.reduce(x), np.deg2rad(x), np.hypot(x, 2)],
    lambda x: [2**x, x[0] ** x[1], x**-1.5, x ** np.array([1, 2, 3]), np.float32(2) * x, np.log10(x)],
    lambda x: [np.ones_like(x, shape=2), np.isscalar(x[0]) * x[0], x[0].real, x[0].astype(float)],
    lambda x: (value * value for value in x),
    lambda x: [1, x[0], 2.5],
    lambda x: 3.0,
]


@pytest.mark.parametrize("f", IDIOMS)
def test_the_trace_agrees_with_the_function(f):
    def flat(result):
        return np.hstack([np.ravel(part) for part in ([result] if np.isscalar(result) else result)])

    expected = [flat(f(point.copy())) for point in POINTS]
    np.testing.assert_allclose(Circuit(analyse(f, BOX).expression)(POINTS.T).T, expected, atol=1e-13)


def test_tracing_leaves_numpy_and_the_function_alone():
    pr.decompose(filled, BOX)
    assert filled(POINTS[0]).dtype == np.zeros(1).dtype == float


@pytest.mark.parametrize("f", [lambda x, y: x * y, lambda *x: x[0] * x[1], lambda x: x[0] * x[1], np.multiply])
def test_one_vector_or_one_argument_per_coordinate(f):
    assert pr.decompose(f, [(1, 2), (3, 4)]).range == (3, 8)


@pytest.mark.parametrize(
    "f", [lambda x, u: x[0] - x[1] * u, lambda x, u: x[0] - x[1] * u[0], lambda a, b, u: a - b * u]
)
def test_a_state_and_an_input(f):
    expression = read_function(f, [Variable.of("x", 2), Variable.of("u", 1)])
    assert Circuit(expression)(np.array([[1.0], [2.0], [3.0]])).item() == -5


@pytest.mark.parametrize(
    ("ys", "xs"),
    [((-1, 1), (1, 2)), ((1, 2), (-1, 1)), ((-2, -1), (-1, 1)), ((0.1, 1), (-2, -1)), ((-1, -0.1), (-2, -1)),
     ((0, 1), (0.1, 1)), ((0, 1), (-2, -1))],
)  # fmt: skip
def test_arctan2_in_each_half_plane(ys, xs):
    y, x = (grid.ravel() for grid in np.meshgrid(np.linspace(*ys, 5), np.linspace(*xs, 5)))
    np.testing.assert_allclose(Circuit(analyse(np.arctan2, [ys, xs]).expression)(np.array([y, x]))[0], np.arctan2(y, x))


def stores_in_floats(x):
    y = b.copy()
    y[0] = x[1]
    return y


def swallows_errors(x):
    try:
        return math.sin(x[0])
    except TypeError:
        return 0.0


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: math.sin(x[0] + x[1]), r"x\[0\] \+ x\[1\].*np\.sin, not math\.sin"),
        (lambda x: x[0].astype(int), "np.trunc"),
        (lambda x: np.asarray(x, dtype=int), "np.trunc"),
        (lambda x: np.sum(x, dtype=int), "np.trunc"),
        (lambda x: scipy.special.j0(x), "j0.*unary_function"),
        (lambda x: np.interp(x, [0, 1], [0, 1], period=5), "period"),
        (lambda x: np.arange(9.0)[int(x[0])], "whole number.*np.select"),
        (lambda x: 1j * x, "real number"),
        (lambda x: None, "returned None"),
        (lambda x: x[5], "size 3.*IndexError"),
        (lambda x, y, z, w: x, "one argument for each"),
        (lambda x: x[0] if isinstance(x[0], float) else -x[0], "other values on floats"),
        (swallows_errors, "np\\.sin, not math\\.sin"),
        (stores_in_floats, r"x\[1\].*np\.array"),
        (object(), "must be a function"),
    ],
)
def test_what_cannot_be_traced_is_named(f, words):
    with pytest.raises(pr.TraceError, match=words):
        pr.decompose(f, BOX)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: x * np.nan, "finite"),
        (lambda x: x / 0, "zero"),
        (lambda x: np.interp(x, [1, 0], [0, 1]), "increasing"),
        (lambda x: np.linalg.solve(np.ones((3, 3)), x), "singular"),
    ],
)
def test_bad_constants_are_named(f, words):
    with pytest.raises(pr.PwaError, match=words):
        pr.decompose(f, BOX)
