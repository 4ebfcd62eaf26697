"""Forms through networks, against the networks over the reals."""

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.special import expit

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.propagation.start_pieces import layered_forms
from pwa_reach.propagation.start_pieces.basis import basis_for
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from tests.networks import exact, numpy_network, over_the_reals, precisely, random_layers, relu
from tests.propagation.test_start_pieces import some_variables, symbols_at

PIECES, ERRORS = 3, 2
ACTIVATIONS = {
    "relu": (relu, relu),
    "tanh": (np.tanh, precisely(mpmath.tanh)),
    "expit": (expit, precisely(mpmath.sigmoid)),
    "swish": (lambda z: z * expit(z), precisely(lambda z: z * mpmath.sigmoid(z))),
    "sine and skip": (lambda z: np.sin(z) + z / 2, precisely(lambda z: mpmath.sin(z) + z / 2)),
}
SIZES = {
    "a point": (0, 0, 0, 0.0),
    "narrow": (0.02, 1e-4, 1e-3, 0.0),
    "wide": (0.6, 0.003, 0, 0.0),
    "mostly errors": (0.01, 0, 0.2, 0.0),
    "with a rest": (0.02, 0, 0, 0.01),
}


def circuit_of(f, size=2):
    circuit = Circuit(read_function(f, [Variable.of("x", size)]))
    assert circuit.has_layers
    return circuit


def random_forms(random, basis, linear, bent, errors, rest, count=PIECES):
    scales = np.repeat([linear, bent, errors], [basis.count, basis.end - basis.count, ERRORS])
    terms = random.uniform(-1, 1, (2, count, len(scales))) * scales / max(basis.count, 1)
    constant, rests = random.uniform(-1, 1, (2, count)), np.full((2, count), rest)
    return Forms(constant, terms, rests, Interval.around(constant, 1.001 * (np.abs(terms).sum(-1) + rests)))


def evaluated(circuit, given, basis):
    with np.errstate(all="ignore"):
        return evaluate(circuit, given, basis, 0)


def left_over(random, basis, given, found, truth, piece):
    """At a random point of a piece: the exact outputs, less all of their forms but the new symbols and the rest."""
    symbols = np.append(symbols_at(basis, some_variables(random, basis.count)), random.choice([-1, 1], ERRORS))
    rests = exact(given.rest[:, piece] * random.choice([-1, 1], 2))
    values = truth(exact(given.constant[:, piece]) + exact(given.terms[:, piece]) @ symbols + rests)
    assert ((exact(found.range.lo[:, piece]) <= values) & (values <= exact(found.range.hi[:, piece]))).all()
    return values - exact(found.constant[:, piece]) - exact(found.terms[:, piece, : len(symbols)]) @ symbols


@pytest.mark.parametrize("name", ACTIVATIONS)
@pytest.mark.parametrize("count", [1, 4])
def test_forms_hold_the_exact_value(count, name):
    random, basis, layers = np.random.default_rng(count), basis_for(count), random_layers([2, 16, 16, 1], count, 1.5)
    circuit = circuit_of(numpy_network(layers, ACTIVATIONS[name][0]))
    truth = over_the_reals(layers, ACTIVATIONS[name][1])
    for sizes in SIZES.values():
        given = random_forms(random, basis, *sizes)
        result = evaluated(circuit, given, basis)
        found = result.outputs
        assert not result.lost.any()
        for piece in range(PIECES):
            allowed = np.abs(exact(found.terms[0, piece, basis.end + ERRORS :])).sum() + exact(found.rest)[0, piece]
            assert abs(left_over(random, basis, given, found, truth, piece)[0]) <= allowed


def test_a_sum_that_cancels_keeps_its_rounding():
    """At a point, with weights so large that the first sum's rounding is far more than any other."""
    random, basis, layers = np.random.default_rng(0), basis_for(1), random_layers([2, 16, 1])
    layers[0] = (np.outer(random.uniform(1e8, 2e8, 16), [1, -1]), np.ones(16))
    given = random_forms(random, basis, 0, 0, 0, 0.0)
    given.constant[1] = given.constant[0] + 1e-9
    given.range = Interval.around(given.constant, 1.0)
    found = evaluated(circuit_of(numpy_network(layers, relu)), given, basis).outputs
    for piece in range(PIECES):
        allowed = np.abs(found.terms[0, piece, basis.end + ERRORS :]).sum() + found.rest[0, piece]
        assert abs(left_over(random, basis, given, found, over_the_reals(layers, relu), piece)[0]) <= allowed


def test_outputs_share_their_new_symbols_rightly():
    random, basis, layers = np.random.default_rng(0), basis_for(2), random_layers([2, 16, 16, 3])
    layers[-1][0][1:] = np.outer([-1, 0.5], layers[-1][0][0]) + 0.01 * layers[-1][0][1:]
    given = random_forms(random, basis, 0.8, 0, 0.05, 0.0)
    found = evaluated(circuit_of(numpy_network(layers, relu)), given, basis).outputs
    for piece in [*range(PIECES)] * 2:
        gap = left_over(random, basis, given, found, over_the_reals(layers, relu), piece).astype(float)
        symbols = found.terms[:, piece, basis.end + ERRORS :]
        assert linprog(np.zeros(symbols.shape[1]), A_eq=symbols, b_eq=gap, bounds=(-1, 1)).status == 0
        assert np.abs(symbols[0] + symbols[1]).sum() < 0.1 * np.abs(symbols[0]).sum()


@pytest.mark.parametrize(("least_weight", "skip"), [(0, 0), (-1, 0), (0, 3), (-1, 3)])
def test_an_early_error_counts_in_full_and_cancels_along_different_paths(least_weight, skip):
    """Only the first layer errs, each neuron by a quarter of its gain, and the second stays on."""
    gains, weights = np.linspace(1, 2, 16), np.random.default_rng(0).uniform(least_weight, 1, (16, 16))

    def network(x):
        hidden = relu(gains * x[0])
        return relu(weights @ hidden + 100).sum() + skip * hidden.sum()

    basis, ones = basis_for(1), np.ones((2, 1))
    given = Forms(0 * ones, np.eye(2, basis.end)[:, None], 0 * ones, Interval(-ones, ones))
    found = np.abs(evaluated(circuit_of(network), given, basis).outputs.terms[0, 0, basis.end :]).sum()
    expected = np.abs(weights.sum(axis=0) + skip) @ gains / 4
    assert expected <= found <= expected * (1 + 1e-9)


def test_an_early_error_widens_the_range_of_a_later_neuron():
    """The first layer's sum has no slope, so its errors alone take the second layer across its kinks."""
    signs = np.tile([1.0, -1.0], 8) * np.repeat(np.arange(1, 9), 2)
    layers = [(np.outer(signs, [1, 0]), 0 * signs), (np.ones((16, 16)) + np.eye(16) * 1e-3, -np.arange(16.0) - 20)]
    layers.append((np.ones((1, 16)), np.zeros(1)))
    basis, random = basis_for(1), np.random.default_rng(0)
    given = random_forms(random, basis, 0, 0, 0, 0.0, 1)
    given.constant[:], given.terms[0, 0, 0], given.range = 0.0, 1.0, Interval(-np.ones((2, 1)), np.ones((2, 1)))
    found = evaluated(circuit_of(numpy_network(layers, relu)), given, basis).outputs
    allowed = np.abs(found.terms[0, 0, basis.end + ERRORS :]).sum() + found.rest[0, 0]
    for _ in range(8):
        assert abs(left_over(random, basis, given, found, over_the_reals(layers, relu), 0)[0]) <= allowed


def test_chunks_of_pieces_give_the_same_forms_and_a_copied_input_stays_exact(monkeypatch):
    network, basis = numpy_network(random_layers([2, 32, 2]), np.tanh), basis_for(4)
    circuit = circuit_of(lambda x: [x[1], *network(x)])
    given = random_forms(np.random.default_rng(0), basis, 0.1, 0.01, 0.01, 1e-3)
    together = evaluated(circuit, given, basis).outputs
    monkeypatch.setattr(layered_forms, "_CHUNK_ENTRIES", 1)
    apart = evaluated(circuit, given, basis).outputs
    np.testing.assert_allclose(np.abs(apart.terms), np.abs(together.terms), atol=1e-12)
    assert (apart.terms[0, :, : given.terms.shape[2]] == given.terms[1]).all()
    assert (apart.rest[0] == given.rest[1]).all()


def test_a_piece_that_overflows_or_leaves_a_domain_is_lost_alone():
    network, basis = numpy_network(random_layers([2, 32, 1]), relu), basis_for(2)
    given = random_forms(np.random.default_rng(0), basis, 0.1, 0, 0, 0.0)
    given.constant[:] = [[1, 1e200, -5], [0, 0, 0]]
    given.range = Interval.around(given.constant, 0.2)
    result = evaluated(circuit_of(lambda x: network(x) + np.sqrt(x[0])), given, basis)
    assert result.lost.tolist() == [False, True, True]
    assert (result.doubt >= 0).tolist() == [False, False, True]
    assert np.isfinite(result.outputs.terms).all()


def test_another_thread_never_sees_half_of_a_forms_blocks(monkeypatch):
    """It is played by a call from the middle of the first."""
    circuit, seen, search = circuit_of(numpy_network(random_layers([2, 32, 1]), relu)), [], np.searchsorted

    def interrupted(*arguments):
        monkeypatch.setattr(np, "searchsorted", search)
        seen.append(list(circuit.by_stage(circuit.outputs)))
        return search(*arguments)

    monkeypatch.setattr(np, "searchsorted", interrupted)
    assert [list(circuit.by_stage(circuit.outputs))] == seen == [[0]]
