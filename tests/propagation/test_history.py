"""The history's proofs, against exact arithmetic, and with a solver that lies."""

import itertools
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.tracking_models import TRACKING
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.primitives import ELEMENTARY, RECIPROCAL, SQUARE
from pwa_reach.propagation.secant_band import chord_bands
from pwa_reach.solvers import highs
from pwa_reach.solvers.sparse_programs import SparseProgram

LIES = {
    "infeasible": lambda guess, random: highs.Guess(None, random.normal(size=len(guess.duals)), True),
    "silent": lambda guess, random: highs.Guess(None, 0 * guess.duals, False),
    "noisy": lambda guess, random: replace(guess, duals=guess.duals * random.uniform(0, 2, len(guess.duals))),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_solver_loses_no_state(lie, monkeypatch):
    solve, random, case = highs.Solver.solve, np.random.default_rng(0), TRACKING["robot"]
    monkeypatch.setattr(highs.Solver, "solve", lambda self, seconds: LIES[lie](solve(self, seconds), random))
    estimator = case.estimator(cells=8)
    for state, reading in case.story(5):
        assert estimator.update(reading).contains(state)
        before = estimator.predict(case.u)
    with pytest.raises(pr.InconsistentReadingError):
        estimator.update(reading + 5)
    assert estimator.set is before


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_a_failing_solver_leaves_the_estimate_as_it_was(error, monkeypatch):
    case = TRACKING["radar"]
    (_, first), (_, second) = case.story(2)
    estimator, twin = case.estimator(cells=8), case.estimator(cells=8)
    before = estimator.update(first)
    twin.update(first)

    def fail(self, seconds):
        raise error

    with monkeypatch.context() as patch:
        patch.setattr(highs.Solver, "solve", fail)
        with pytest.raises(error):
            estimator.update(second)
    assert estimator.set is before
    assert np.array_equal(estimator.update(second).bounding_box(), twin.update(second).bounding_box())


@pytest.mark.parametrize("seed", range(40))
def test_an_exact_solution_survives_scaling_sweeps_and_any_multipliers(seed):
    random = np.random.default_rng(seed)
    centre, matrix = random.normal(size=4) * 10.0 ** (seed % 2 * 7), random.normal(size=(3, 4))
    box = Interval(centre - random.random(4), centre + random.random(4))
    point = np.where(matrix[0] > 0, box.lo, box.hi)  # the first row leaves only this corner
    values = [Interval.of(sum(Fraction(a) * Fraction(x) for a, x in zip(row, point))) for row in matrix]
    bounds = Interval([value.lo for value in values], [value.hi for value in values])
    program = SparseProgram.enclosing(*np.nonzero(matrix), matrix.ravel(), bounds, box)
    assert program.unscaled(program.swept(20)).holds(point)
    assert not any(program.refutes(ray) for ray in np.eye(3))


@pytest.mark.parametrize("seed", range(20))
def test_a_dual_bound_is_no_less_than_its_exact_value(seed):
    random = np.random.default_rng(seed)
    matrix, y, c = random.normal(size=(3, 4)), random.normal(size=3), random.normal(size=4)
    ones = np.ones(4)
    program = SparseProgram.enclosing(*np.nonzero(matrix), matrix.ravel(), Interval(np.zeros(3)), Interval(-ones, ones))
    rows = program.matrix.toarray()
    exact = sum(abs(Fraction(c[j]) - sum(Fraction(a) * Fraction(b) for a, b in zip(y, rows[:, j]))) for j in range(4))
    exact += sum(
        max(Fraction(a) * Fraction(lo), Fraction(a) * Fraction(hi))
        for a, lo, hi in zip(y, program.bounds.lo, program.bounds.hi)
    )
    assert Fraction(program.upper_bounds(c[None], y[None])[0]) >= exact


@pytest.mark.parametrize(
    ("primitive", "exact"),
    [(SQUARE, lambda s: s * s), (RECIPROCAL, lambda s: 1 / s), (ELEMENTARY["sqrt"], mpmath.sqrt)],
)
def test_closed_form_bands_hold(primitive, exact):
    random = np.random.default_rng(0)
    lower = 10 ** random.uniform(-8, 8, 60)
    t = Interval(lower, lower * (1 + 10 ** random.uniform(-15, 1, 60)))
    slopes, residuals, values, _ = chord_bands(primitive, t, [0, 0, 2], [3, 1, 3])
    with mpmath.workdps(60):
        for line, i, share in itertools.product(range(3), range(60), (0, 1 / 6, 0.3, 0.5, 5 / 6, 1)):
            s = mpmath.mpf(t.lo[i]) + share * (mpmath.mpf(t.hi[i]) - t.lo[i])
            assert residuals.lo[line, i] <= exact(s) - (s - t.mid[i]) * slopes[line, i] <= residuals.hi[line, i]
            assert values.lo[i] <= exact(s) <= values.hi[i]


def test_a_linear_system_stays_exact_through_folds():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    estimator = pr.Estimator(
        lambda x: turn @ x, lambda x: x[0], [(-1, 1)] * 3, process_noise=[(-0.1, 0.1)] * 3, cells=4
    )
    generators, direction = np.eye(3), np.array([1, 2, -1])
    for _ in range(12):
        estimate, generators = estimator.predict(), np.hstack([turn @ generators, 0.1 * np.eye(3)])
    assert 0 <= estimate.support(direction) - np.abs(direction @ generators).sum() < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_every_sampled_run_that_fits_is_held(seed):
    """Runs from corners, with the noise at its bounds, through products, a kink and a root at its edge."""

    def f(x):
        return [0.8 * x[0] + 0.3 * x[1] * x[2], 0.9 * x[1] + 0.1 * np.sqrt(abs(x[0])), x[2]]

    def h(x):
        return x[1] * x[2] + 0.2 * np.sin(x[0])

    random = np.random.default_rng(seed)
    runs = np.array([[0], [1], [1]]) + np.clip(random.normal(size=(3, 60_000)), -1, 1) * [[0.2], [0.3], [0.3]]
    noise = [(-0.01, 0.01)] * 2 + [(0, 0)]
    start = [(-0.2, 0.2), (0.7, 1.3), (0.7, 1.3)]
    estimator = pr.Estimator(
        f, h, start, process_noise=noise, measurement_noise=(-0.05, 0.05), cells=24 if seed else 128
    )
    truth = np.array([0.1, 1.0, 1.0])
    for _ in range(9):
        estimate, runs = estimator.update(h(truth)), runs[:, np.abs(h(runs) - h(truth)) < 0.04999]
        assert Interval(*estimate.bounding_box()).widen(1e-12).holds(runs.T).all()
        last, truth = runs, np.array(f(truth))
        runs = np.array(f(runs)) + random.choice([-0.00999, 0.00999], runs.shape) * [[1], [1], [0]]
        estimator.predict()
    directions = random.normal(size=(20, 3))
    assert ((directions @ last).max(axis=1) <= estimate.support(directions) + 1e-12).all()
