import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

import pwa_reach as pr
from pwa_reach.bridges.pypolycontain_sets import import_pypolycontain
from pwa_reach.sets.public import as_set

pp = import_pypolycontain()

DIAMOND = pr.Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [1.25, 1.25, 0.75, 0.75])
TRIANGLE = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
SQUARE = as_set([(-1, 1)] * 2, "S")


def column(*numbers):
    return np.array(numbers, dtype=float)[:, None]


def diamond():
    return pp.zonotope(np.array([[0.5, 0.5], [0.5, -0.5]]), column(0.25, 0))


def triangle():
    return pp.H_polytope(TRIANGLE.H, TRIANGLE.h)


def support(parts, d):
    best = -np.inf
    for part in map(pp.to_AH_polytope, parts):
        result = linprog(-d @ part.T, part.P.H, part.P.h, bounds=(None, None))
        best = max(best, (d @ part.t).item() - result.fun) if result.success else best
    return best


def contains(parts, x):
    return any(
        linprog(0 * part.T[0], part.P.H, part.P.h, part.T, x - part.t.ravel(), bounds=(None, None)).success
        for part in map(pp.to_AH_polytope, parts)
    )


@pytest.mark.parametrize("lifted", [False, True])
def test_points_and_supports_agree(sample, lifted):
    parts = pr.to_pypolycontain(sample.set, lifted=lifted)
    assert {type(part) for part in parts} == {pp.AH_polytope if lifted else pp.H_polytope}
    sample.check(lambda d: support(parts, d), lambda x: contains(parts, x))


def test_a_lifted_convex_set_is_one_exact_polytope():
    random = np.random.default_rng(0)
    G, d = random.normal(size=(8, 20)), random.normal(size=8)
    parts = pr.to_pypolycontain(pp.zonotope(G), lifted=True)
    assert len(parts) == 1
    assert support(parts, d) == pytest.approx(np.abs(d @ G).sum())
    assert as_set(parts[0], "S").support(d) == pytest.approx(np.abs(d @ G).sum())


def test_their_operations_work_on_the_result():
    (ours,) = pr.to_pypolycontain(TRIANGLE)
    assert ours.h.shape == (3, 1)
    moved, d = pp.affine_map(2 * np.eye(2), pp.minkowski_sum(ours, diamond())), np.array([0.3, -1])
    assert as_set(moved, "S").support(d) == pytest.approx(2 * (TRIANGLE.support(d) + DIAMOND.support(d)))
    both = pp.intersection(pp.to_AH_polytope(ours), pp.zonotope(0.25 * np.eye(2)))
    assert as_set(both, "S").support([1, 2]) == pytest.approx(0.75)
    ours.h[:] = 0
    assert TRIANGLE.h[2] == 1


def test_empty_and_unbounded_sets():
    for lifted in (False, True):
        assert pr.to_pypolycontain(TRIANGLE.intersect([(2, 3), (0, 1)]), lifted=lifted) == []
        half = pr.to_pypolycontain(pr.Polytope([[1, 1]], [0]), lifted=lifted)
        assert [contains(half, x) for x in np.array([[-1e3, 999], [1, 0]])] == [True, False]
    assert SQUARE.intersect(pp.H_polytope(np.ones((1, 2)), column(0))).support([1, 1]) == pytest.approx(0, abs=1e-9)
    nothing = pp.H_polytope(np.array([[1.0], [-1]]), column(0, -1))
    assert as_set(pp.AH_polytope(column(0, 0), column(1, 1), nothing), "S").is_empty()


@pytest.mark.parametrize(
    ("make", "same"),
    [
        (triangle, TRIANGLE),
        (diamond, DIAMOND),
        (lambda: pp.to_AH_polytope(diamond()), DIAMOND),
        (lambda: pp.AH_polytope(column(1, 0), np.array([[-1.0, -1], [0, 1]]), triangle()), TRIANGLE),
        (lambda: pp.V_polytope([column(0, 0), column(1, 0), column(0.2, 0.2), column(0, 1)]), TRIANGLE),
        (lambda: pp.hyperbox(corners=(column(-1, -1), column(1, 1))), SQUARE),
        (lambda: pp.unitbox(2), SQUARE),
    ],
)
def test_their_sets_serve_wherever_ours_do(make, same, check_as_argument, monkeypatch):
    monkeypatch.setattr(np, "asscalar", lambda a: a.item(), raising=False)  # hyperbox needs it; NumPy removed it
    check_as_argument(make(), same)


def test_flat_sets():
    segment = as_set(pp.zonotope(column(1, 2), np.array([0.5, 0])), "S")
    assert segment.contains([[1.5, 2], [0.5, 0], [0.5, 1e-6]]).tolist() == [True, True, False]
    for point in (pp.V_polytope([column(0.1, 3)]), pp.zonotope(np.zeros((2, 0)), column(0.1, 3))):
        assert np.array(as_set(point, "S").bounding_box()).tolist() == [[0.1, 3], [0.1, 3]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pp.zonotope(np.eye(2), column(1, 2, 3)), "fit together"),
        (lambda: pp.zonotope(np.ones(2)), "matrix"),
        (lambda: pp.zonotope(np.full((2, 2), np.nan)), "finite"),
        (lambda: pp.H_polytope(np.eye(2), column(1, 2, 3)), "shape"),
        (lambda: pp.V_polytope([column(0, 0), column(1)]), "vertices"),
        (lambda: pp.AH_polytope(column(0, 0), np.ones((2, 3)), triangle()), "fit together"),
        (lambda: pp.to_AH_polytope(pp.H_polytope(np.ones((1, 2)), column(0))), "not proved bounded"),
        (lambda: pp.intersection(triangle(), pp.zonotope(np.array([[1, 0, 0.3], [0, 1, 0.7]]))), "our intersect"),
    ],
)
def test_bad_sets_are_refused(make, message):
    with pytest.raises(pr.InputError, match=message):
        SQUARE.intersect(make())


def test_imports_are_lazy_and_silent_and_change_no_settings():
    script = """
import sys, warnings
import pwa_reach as pr
assert not {"cvxpy", "matplotlib", "pypolycontain", "scipy", "zonoopt"} & set(sys.modules)
import matplotlib
settings = lambda: (list(warnings.filters), dict(dict.items(matplotlib.rcParams)))
before = settings()
assert len(pr.to_pypolycontain([(0, 1)])) == 1
assert settings() == before
"""
    result = subprocess.run([sys.executable, "-W", "always", "-c", script], capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
