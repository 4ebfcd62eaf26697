"""Networks in plain NumPy are read by layers, and mean what they do on floats."""

import operator
from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading import tape
from pwa_reach.reading.languages import transcribe
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope, Variable
from tests.networks import exact, numpy_network, over_the_reals, random_layers, relu

LAYERS = random_layers([3, 80, 80, 2])
PLAIN = numpy_network(LAYERS, np.tanh)


class Policy:
    def __init__(self):
        self.weights = [(w.T.astype(np.float32), b) for w, b in LAYERS]

    def __call__(self, x):
        hidden = np.asarray(x, dtype=float).reshape(1, -1)
        for weights, bias in self.weights:
            hidden = np.maximum(0, hidden.dot(weights) + bias)
        return hidden


def residual(x):
    hidden = relu(LAYERS[0][0] @ ((x - 0.1) / 3))
    return LAYERS[2][0] @ (hidden + relu(LAYERS[1][0] @ (0.7 * hidden + 0.2)))


WAYS = {
    "matmul": numpy_network(LAYERS, relu),
    "np.dot": numpy_network(LAYERS, np.tanh, np.dot),
    "the method dot": numpy_network(LAYERS, relu, lambda weights, x: weights.dot(x)),
    "from the right": numpy_network(LAYERS, np.tanh, lambda weights, x: x @ weights.T),
    "a new array": lambda x: PLAIN(np.array([x[2], 1.5, x[0]])),
    "columns": lambda x: LAYERS[2][0] @ np.tanh(LAYERS[1][0] @ np.tanh(LAYERS[0][0] @ np.stack([x, 2 * x], 1))),
    "leaky": numpy_network(LAYERS, lambda z: np.maximum(z, 0.1 * z)),
    "where": numpy_network(LAYERS, lambda z: np.where(z > 0, z, 0.1 * z)),
    "a mask": numpy_network(LAYERS, lambda z: z * (z > 0)),
    "a mask in place": numpy_network(LAYERS, lambda z: operator.imul(z, z > 0)),
    "an object": Policy(),
    "residual": residual,
}


def read(f, size=3):
    return transcribe(f, Scope(Variable.of("x", size)), Interval(-np.ones(size), np.ones(size)), Purpose())


@pytest.mark.parametrize("way", WAYS)
def test_a_network_takes_a_few_steps_for_each_neuron(way):
    transcript, points = read(WAYS[way]), np.random.default_rng(0).uniform(-1, 1, (5, 3))
    assert len(transcript.tape.steps) < 1500
    assert transcript.expression.first_jump is None
    expected = np.array([np.ravel(WAYS[way](point)) for point in points])
    np.testing.assert_allclose(Circuit(transcript.expression)(points.T).T, expected, atol=1e-12)


def test_the_enclosure_of_a_point_holds_the_exact_value():
    layers, point = random_layers([3, 24, 24, 3]), np.array([0.1, -0.7, 0.3])
    lower, upper = pr.reach(numpy_network(layers, relu), [(x, x) for x in point], 1)[1].bounding_box()
    value = over_the_reals(layers, relu)(exact(point))
    assert ((exact(lower) <= value) & (value <= exact(upper))).all()
    assert (upper - lower).max() < 1e-11


def test_a_linear_system_stays_linear():
    matrix = np.random.default_rng(0).normal(size=(12, 12))
    expression = read(lambda x: x + 0.1 * (matrix @ (matrix @ x)), 12).expression
    assert not expression.operations
    assert expression.outputs[0].terms[1] == Fraction(0.1) * (exact(matrix[0]) @ exact(matrix[:, 1]))


def test_weights_that_no_float_equals_and_repeated_entries_keep_their_values():
    whole = np.full((1, 64), 2**53 + 1)
    assert read(lambda x: (np.ones((1, 64)) @ np.tile(x[:2], 32)) * 0.5).expression.outputs[0].terms == {0: 16, 1: 16}
    assert read(lambda x: whole.astype(object) @ np.tile(x[:1], 64)).expression.outputs[0].terms[0] == 64 * (2**53 + 1)


@pytest.mark.parametrize("f", [lambda x: -2 * x * (x < 0), lambda x: (1 - x) * (x >= 1) / 3, lambda x: x * (x > 1)])
def test_a_product_with_a_condition_keeps_its_values(f):
    points = np.array([-2, 0, 0.5, 1, 3.0])
    np.testing.assert_allclose(Circuit(read(f, 1).expression)(points[None])[0], f(points), atol=1e-15)


def test_a_weight_that_changes_in_place_is_noticed():
    for product in (np.matmul, lambda weights, x: weights.dot(x)):
        layers, box = random_layers([3, 80, 80, 2]), Interval(np.zeros(3), np.ones(3))
        transcript = read(f := numpy_network(layers, np.tanh, product))
        assert transcript.is_current(f, box, (0, 0))
        layers[1][0][5, 7] += 1e-15
        assert not transcript.is_current(f, box, (0, 0))


def test_bad_weights_and_too_many_are_refused(monkeypatch):
    with pytest.raises(pr.InputError, match="must be finite"):
        read(lambda x: np.full((30, 3), np.inf) @ x)
    monkeypatch.setattr(tape, "MAX_WEIGHTS", 1000)
    with pytest.raises(pr.LimitError, match="limit of 1,000 weights"):
        read(PLAIN)
