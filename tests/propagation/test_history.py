"""The history's proofs, against exact arithmetic, and with a solver that lies."""

import itertools
from dataclasses import replace
from fractions import Fraction

import mpmath
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.tracking_models import TRACKING
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.primitives import ELEMENTARY, RECIPROCAL, SQUARE
from pwa_reach.propagation.history import transcribing
from pwa_reach.propagation.history.condensing import folded
from pwa_reach.propagation.history.envelopes import bounded, refitted
from pwa_reach.propagation.history.extremes import Search
from pwa_reach.propagation.history.tightening import tightened
from pwa_reach.propagation.secant_band import chord_bands
from pwa_reach.propagation.turns import hull_of_turns
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable
from pwa_reach.solvers import highs
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.sparse_programs import SparseProgram

LIES = {
    "infeasible": lambda guess, random: highs.Guess(None, random.normal(size=len(guess.duals)), True),
    "silent": lambda guess, random: highs.Guess(None, 0 * guess.duals, False),
    "noisy": lambda guess, random: replace(guess, duals=guess.duals * random.uniform(0, 2, len(guess.duals))),
    "wild": lambda guess, random: replace(guess, duals=random.normal(size=len(guess.duals)) * 1e200),
    "misplaced": lambda guess, random: guess if guess.point is None else replace(guess, point=-guess.point),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_solver_loses_no_state(lie, monkeypatch):
    solve, random, case = highs.Solver.solve, np.random.default_rng(0), TRACKING["robot"]
    monkeypatch.setattr(highs.Solver, "solve", lambda self, seconds: LIES[lie](solve(self, seconds), random))
    estimator = case.estimator(cells=8)
    for state, reading in case.story(8):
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


def expression_of(f, dim):
    return read_function(f, [Variable.of("x", dim)])


def one_box(lower, upper):
    return Polyhedra.of_boxes(Interval([lower], [upper]))


@quietly
def one_node(f, lower, upper):
    """The history of one step that has one node, before its rows are fitted."""
    start = transcribing.started(one_box(lower, upper), 2)
    return bounded(transcribing.predicted(start, expression_of(lambda x: [f(*x), x[1]], 2), None, None))


@quietly
def assert_rows_hold(history, exact, points):
    (node,) = refitted(history).nodes
    assert np.isfinite(node["lo"]).sum() >= 3
    with mpmath.workdps(50):
        for point in points:
            operands = [mpmath.mpf(point[index]) for index in history.index(node["operands"])]
            for slopes, lower, upper in zip(node["slopes"], node["lo"], node["hi"]):
                assert lower <= exact(*map(mpmath.mpf, point)) - mpmath.fdot(slopes, operands) <= upper


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (lambda a, b: a * b, lambda a, b: a * b),
        (lambda a, b: np.sin(3 * a + 0.25), lambda a, b: mpmath.sin(3 * a + 0.25)),
        (lambda a, b: np.exp(a), lambda a, b: mpmath.exp(a)),
        (lambda a, b: abs(a), lambda a, b: abs(a)),
        (lambda a, b: np.sqrt(a), lambda a, b: mpmath.sqrt(max(a, 0))),  # constant past the edge of its domain
    ],
)
def test_every_row_of_an_envelope_holds(f, exact):
    points = itertools.product([*np.linspace(-0.7, 1.3, 41), 0.0], (2.1, 2.5, 3.3))
    assert_rows_hold(one_node(f, [-0.7, 2.1], [1.3, 3.3]), exact, points)


@pytest.mark.parametrize("slant", [-2.0, 0.5])
def test_a_products_rows_hold_along_its_diagonal(slant):
    history = one_node(lambda a, b: a * b, [-1, -1], [1, 1])
    history.nodes["slant"], history.nodes["diagonal"] = slant, (-0.5, 0.5)
    points = [(a, b) for a, b in itertools.product(np.arange(-8, 9) / 8, repeat=2) if abs(a + slant * b) <= 0.5]
    assert_rows_hold(history, lambda a, b: a * b, points)


@pytest.mark.parametrize("turns", [-3, 0, 1, 10**9])
def test_every_whole_turn_within_a_span_is_kept(turns):
    with mpmath.workdps(50):
        first, last = (1 + 2 * mpmath.pi * k for k in (turns, turns + 2))
        span = Interval(float(first), float(last)).widen(0.0)
        hull = hull_of_turns(Interval(1.0), span)
        assert first - 1e-5 < float(hull.lo) <= first < last <= float(hull.hi) < last + 1e-5
    assert hull_of_turns(Interval(1.0), Interval(span.lo + 1, span.lo + 6)).empty


@pytest.mark.parametrize("read", [False, True])
@quietly
def test_a_fold_loses_no_state_and_keeps_the_box(read):
    """The system is linear, so LPs on the whole history are exact. It has more noises than a summary keeps."""
    random, dim = np.random.default_rng(0), 8
    turn, ones = np.linalg.qr(random.normal(size=(dim, dim)))[0], np.ones(dim)
    f, h = expression_of(lambda x: turn @ x, dim), expression_of(lambda x: x[:3], dim)
    history = transcribing.started(one_box(-ones, ones), dim)
    for number in range(12 if read else 36):
        if read:
            history = transcribing.updated(
                history, h, one_box([-0.3] * 3, [0.3] * 3), np.zeros(3, bool), (0, 1), number
            )
        history = transcribing.predicted(history, f, None, one_box(-ones / 20, ones / 20))
        history = tightened(history, 1.0, 0).history
    directions = np.vstack([np.eye(dim), random.normal(size=(12, dim))])
    whole, short = (
        Search(each).spans(np.broadcast_to(each.index(each.state), directions.shape), directions)
        for each in (history, folded(history, len(history.calls) - 1))
    )
    assert (short.lo <= whole.lo + 1e-7).all()
    assert (short.hi >= whole.hi - 1e-7).all()
    assert (short.width[:dim] < 1.1 * whole.width[:dim]).all()


def test_a_linear_system_stays_exact_through_folds():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    estimator = pr.Estimator(
        lambda x: turn @ x, lambda x: x[0], [(-1, 1)] * 3, process_noise=[(-0.1, 0.1)] * 3, cells=4
    )
    generators, direction = np.eye(3), np.array([1, 2, -1])
    for _ in range(24):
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
