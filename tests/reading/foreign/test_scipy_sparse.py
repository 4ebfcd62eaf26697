"""Sparse matrices mean what SciPy means."""

import copy
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy
import scipy.linalg
import scipy.sparse.linalg
from scipy import sparse
from scipy.sparse import diags

import pwa_reach as pr
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from tests.oracles import draw, traced_values

DENSE = np.array([[0.5, 0, -2], [0, 0, 0], [3, 0.25, 0]])
BOX = [(0.5, 2)] * 3


def assert_same(f):
    points = draw(np.random.default_rng(0), BOX, 4)
    expected = [np.concatenate([np.asarray(part).ravel() for part in f(point)]) for point in points]
    assert traced_values(f, BOX, points) == pytest.approx(np.array(expected), rel=1e-12, abs=1e-12)


@pytest.mark.parametrize("kind", ["matrix", "array"])
@pytest.mark.parametrize("form", ["csr", "csc", "coo", "bsr", "dia", "lil", "dok"])
def test_products_in_every_format(form, kind):
    A = getattr(sparse, f"{form}_{kind}")(DENSE[:2] + DENSE[1:])
    assert_same(lambda x: [A @ x, A.dot(np.sin(x)), x[:2] @ A, A.T @ x[1:]])


def dense(value):
    return value.toarray() if hasattr(value, "toarray") else value


USES = {
    "star": lambda A, x: [dense(A * x), dense(x * A), dense(A * x[:, None]), dense(A * list(x))],
    "shapes": lambda A, x: [(A @ x[:, None])[:, 0], (x[None] @ A)[0], A @ np.outer(x, x[:2]), np.outer(x[:2], x) @ A],
    "lists": lambda A, x: [A @ [x[0], 1, x[1]], [x[2], 0, 2] @ A, A @ np.array([x[0], 1, 2]), x @ A @ x],
    "derived": lambda A, x: [
        (0.1 * A + A.T @ A) @ x,
        -A[:2] @ x,
        A.tocsc().power(2) @ x,
        A.diagonal() * x,
        A[0, 2] * x,
    ],
    "a traced factor": lambda A, x: [x[0] * A @ x, (A * x[1]).T @ x, (A / x[0]).dot(x), x @ (A - x[2] * A.T)],
    "its sums": lambda A, x: [A.multiply(x).sum(axis=1), (x[0] * A).sum(), x[0] * A - DENSE, dense(-(x[0] * A) + A)],
    "with constants": lambda A, x: [A @ np.ones(3) + x, (x[0] * A) @ np.ones(3), sum(t * A for t in x) @ x],
    "as a dense one": lambda A, x: [A.toarray() @ x, A.todense() @ x, abs(A) @ x, np.abs(A) @ x],
    "tested for": lambda A, x: [A @ x * (sparse.issparse(A) + 2 * isinstance(A, sparse.csr_matrix) + A.nnz)],
    "made inside": lambda A, x: [diags([1.0, -2], [0, 1], (3, 3)) @ x, scipy.sparse.csr_array(np.eye(3) / 3) @ x],
    "joined inside": lambda A, x: [sparse.vstack([A, sparse.eye(3)]) @ x, sparse.kron(A, A) @ np.tile(x, 3)],
}


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csr_array])
@pytest.mark.parametrize("use", USES)
def test_other_uses(use, kind):
    A, function = kind(DENSE), USES[use]
    assert_same(lambda x: function(A, x))


def test_a_matrix_that_is_held_or_has_one_axis_or_other_numbers():
    plant = SimpleNamespace(parts={"A": sparse.csr_array(DENSE.astype(np.float32) / 3)})
    row, counts = sparse.coo_array(DENSE[0]), sparse.csr_matrix(DENSE.astype(int))

    def f(x, links=counts != 0):
        result = np.zeros(3)
        result += plant.parts["A"] @ x
        return [result, row @ x, counts @ x, links @ x]

    assert_same(f)


def test_without_tracers_it_is_the_matrix_itself():
    A, b = sparse.csc_array(DENSE + np.eye(3)), np.ones(3)

    def f(x):
        solved, total = np.zeros(3), A @ np.ones(3)
        solved += scipy.sparse.linalg.spsolve(A, b) * x + scipy.linalg.expm(A.toarray()) @ x
        total += copy.deepcopy(A) @ x
        return [solved, total, sparse.issparse(x) + x]

    assert_same(f)


def test_entries_in_one_place_add_up_without_rounding():
    A = sparse.coo_array(([0.1, 0.2], ([0, 0], [1, 1])), shape=(1, 2))
    (form,) = read_function(lambda x: A @ x, [Variable.of("x", 2)]).outputs
    assert dict(form.terms) == {1: Fraction(0.1) + Fraction(0.2)}
    assert A.nnz == 2


def test_a_large_matrix_costs_only_its_entries():
    size = 2500  # its dense form is over the limit on weights
    A = sparse.diags_array([0.25, 0.5, 0.25], offsets=[-1, 0, 1], shape=(size, size))
    assert traced_values(lambda t: (A @ (t * np.ones(size)))[:2], (0, 1), [1.0]).tolist() == [[0.75, 1.0]]


def test_an_estimator_follows_a_matrix_that_changes():
    A = sparse.csr_array([[2.0]])
    estimator = pr.Estimator(lambda x: A @ np.atleast_1d(x), lambda x: x, [(1, 1)], measurement_noise=[(-1, 1)])
    assert estimator.predict().contains([2.0])
    A.data[0] = 5
    assert estimator.predict().contains([10.0])


def test_what_cannot_be_read_gets_advice_that_fits():
    A = sparse.csr_array(DENSE + np.eye(3))
    far, infinite = [[[[[A]]]]], A * np.inf
    refused = {
        r"diags of scipy\.sparse.*dense": lambda x: diags(x) @ x,
        r"spsolve.*np\.linalg\.solve": lambda x: scipy.sparse.linalg.spsolve(A, x),
        r"scipy\.sparse.*named by f": lambda x: far[0][0][0][0][0] @ x,
        "entry by entry: write A @ x": lambda x: A * x,
        "not all finite": lambda x: infinite @ x,
        "two sparse matrices": lambda x: (x[0] * A) @ A @ x,
        r"\.tocsr of a sparse": lambda x: (x[0] * A).tocsr() @ x,
        r"shape \(3, 3\) cannot multiply one of shape \(2,\)": lambda x: A @ x[:2],
    }
    for words, f in refused.items():
        with pytest.raises(pr.TraceError, match=words):
            pr.decompose(f, BOX)
