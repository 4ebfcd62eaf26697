import io

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import linprog

import pwa_reach as pr
from pwa_reach.storage.matlab import matlab_bytes


def read(S, polytopes=False):
    content = loadmat(io.BytesIO(matlab_bytes(S, polytopes)))
    return {name: value for name, value in content.items() if not name.startswith("__")}


def test_the_hybrid_zonotope_agrees(sample, oracle):
    theirs = oracle(**read(sample.set))
    sample.check(theirs.support, theirs.contains)


def test_the_polytopes_agree(sample):
    content = read(sample.set, polytopes=True)
    parts = list(zip(content["A"][0], content["b"][0], strict=True))
    assert all(b.shape == (len(A), 1) for A, b in parts)
    sample.check(
        lambda d: max(-linprog(-d, A, b, bounds=(None, None)).fun for A, b in parts),
        lambda x: any((A @ x[:, None] <= b + 1e-12).all() for A, b in parts),
    )


@pytest.mark.parametrize(
    ("S", "factors", "constraints"),
    [
        ([(0, 1), (2, 5)], 2, 0),
        ([(1, 1), (2, 2)], 0, 0),
        (pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1]), 3, 1),
        (pr.Polytope([[1, 0], [-1, 0]], [0, -1]), 1, 1),
    ],
)
def test_shapes_fit_without_binaries_or_constraints(S, factors, constraints):
    assert {name: value.shape for name, value in read(S).items()} == {
        "Gc": (2, factors),
        "Gb": (2, 0),
        "c": (2, 1),
        "Ac": (constraints, factors),
        "Ab": (constraints, 0),
        "b": (constraints, 1),
    }


def test_an_unbounded_set_goes_out_only_as_polytopes():
    half = pr.Polytope([[1, 0.1]], [np.pi])
    content = read(half, polytopes=True)
    assert (content["A"][0, 0].tolist(), content["b"][0, 0].tolist()) == ([[1, 0.1]], [[np.pi]])
    with pytest.raises(pr.InputError, match="bounded"):
        read(half)


def test_an_empty_set_has_no_polytopes():
    assert read(pr.Polytope([[1], [-1]], [1, 0]).intersect((2, 3)), polytopes=True)["A"].size == 0
