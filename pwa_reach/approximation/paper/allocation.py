"""Problems P1 and P2 for the paper's methods: a search for how to share breakpoints under Corollary 4.

A continuous model says about how many pieces each node should get. Around that, each node's staircase is
found by running the method, and an integer program picks one step per node. The windows grow while the
optimum lies on an edge.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.limits import MAX_BREAKPOINTS, check_breakpoints
from pwa_reach.solvers.knapsack import choose
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.algebraic import Algebraic
from pwa_reach.unary.search.bisection import Bisection
from pwa_reach.unary.search.marching import LEAST_USE, Method, Placement
from pwa_reach.unary.search.staircase import least_tolerances, place, place_within_limit
from pwa_reach.unary.search.survey import Survey
from pwa_reach.unary.search.uniform import Uniform

_MOST_WIDENINGS = 10  # after that, the best choice so far will do
_FINE = 250  # pieces on one node, from which on the continuous optimum is used as it stands
_PRECISION = 2e-5  # of a piece: bisection this fine tells the steps of a staircase apart
_LEAST_SHARE, _LEAST_LOAD = 1e-30, 1e-200  # of the largest: positive, also when cubed or times a price
_LEAST_PRICE = 1e-12  # of the highest: a price of zero could never rise again


def allocate(
    method: Method, curves: Sequence[Curve], weights: Array, pieces: int | None, exact: bool = True
) -> list[Placement]:
    """With ``pieces``, minimise the largest weighted sum of tolerances; without, keep each sum within 1.

    Unless ``exact``, the continuous optimum will do.
    """
    surveys = [Survey(curve) for curve in curves]
    masses = np.array([survey.mass.sum() + np.sqrt(survey.noise.max()) for survey in surveys])
    counts = _continuous_optimum(masses, weights, pieces)
    if pieces is None:
        expected = 0.0
        for survey, tolerance in zip(surveys, (masses / counts) ** 2):
            expected += survey.secants_needed(max(tolerance, 2 * survey.noise.max()))
            check_breakpoints(max(expected, counts.sum()))
    if isinstance(method, Bisection):
        method = replace(method, precision=_PRECISION)
    else:
        masses, counts = _calibrated(method, curves, masses, counts, weights, pieces)

    centres = np.ceil(counts).astype(int) if pieces is None else apportion(counts, pieces)
    half = 3 if len(curves) <= 100 else 1
    if not exact or (centres.max() >= _FINE and not isinstance(method, Uniform)):
        # With many pieces a step is a negligible share of the whole, and each run of the method is long.
        tolerances = (masses / counts) ** 2
        if pieces is not None:
            return least_tolerances(method, curves, centres, tolerances)
        return place_within_limit(method, curves, tolerances / (tolerances @ weights).max())
    steps: list[dict[int, Placement]] = [{} for _ in curves]
    picked = centres
    for _ in range(_MOST_WIDENINGS):
        wanted = [(node, count) for node, at in enumerate(picked.tolist()) for count in _untried(at, steps[node], half)]
        if not wanted:
            break
        nodes, sizes = np.array(wanted).T
        guesses = np.array([_guess(masses[node], steps[node], count) for node, count in wanted])
        runs = least_tolerances(method, [curves[node] for node in nodes], sizes, guesses)
        for (node, count), run in zip(wanted, runs):
            steps[node][count] = run
        options = [np.array(sorted(table)) for table in steps]
        levels = [[table[count].tolerance for count in sorted(table)] for table in steps]
        picks = choose(options, list(map(np.outer, levels, weights)), pieces)
        if picks is not None:
            centres = picked = np.array([option[pick] for option, pick in zip(options, picks)])
        elif pieces is None:
            centres = np.array([option[-1] for option in options])
            picked = centres + centres // 8 + 1
    return [table[count] for table, count in zip(steps, centres.tolist())]


def _calibrated(
    method: Method, curves: Sequence[Curve], masses: Array, counts: Array, weights: Array, pieces: int | None
) -> tuple[Array, Array]:
    """Masses and counts for a method that spends more than the curvature alone suggests."""
    least = masses
    for _ in range(20 if isinstance(method, Algebraic) else 0):
        assert isinstance(method, Algebraic)
        roots = masses / counts
        masses = np.maximum(least, roots * [method.fewest_pieces(*lane) for lane in zip(curves, roots**2)])
        counts = _continuous_optimum(masses, weights, pieces)
    check_breakpoints(counts.sum())
    for _ in range(6 if counts.max() < _FINE or isinstance(method, Uniform) else 0):
        roots = masses / counts
        trial = place(method, curves, roots**2, np.minimum(2 * counts + 8, MAX_BREAKPOINTS))
        used = np.array([max(run.pieces, LEAST_USE) for run in trial])
        settled = (np.abs(used - counts) <= 1 + counts / 100).all()
        masses = np.maximum(least, used * roots)
        counts = _continuous_optimum(masses, weights, pieces)
        check_breakpoints(counts.sum())
        if settled:
            break
    return masses, counts


def _untried(centre: int, table: dict[int, Placement], half: int) -> list[int]:
    """Counts to try around ``centre``, unless both its neighbours are known. Far ones let a window travel."""
    if centre + 1 in table and (centre == 1 or centre - 1 in table) and centre in table:
        return []
    offsets = [*range(half + 1), *([2 * half, centre // 16, centre // 8, centre // 4] if table else [])]
    return sorted({max(centre + sign * offset, 1) for offset in offsets for sign in (1, -1)} - table.keys())


def _guess(mass: float, table: dict[int, Placement], count: int) -> float:
    if not table:
        return (mass / count) ** 2
    nearest = min(table, key=lambda known: abs(known - count))
    return table[nearest].tolerance * (nearest / count) ** 2


def apportion(shares: Array, total: int) -> Array:
    """Whole counts of at least 1 that sum to ``total`` and minimise ``sum(shares^3 / count^2)``."""
    shares = np.maximum(shares / max(shares.max(), NONZERO), _LEAST_SHARE)
    counts: Array = 1 + np.floor(shares / shares.sum() * (total - len(shares))).astype(int)
    for _ in range(total - counts.sum()):
        counts[(shares**3 * (1 / counts**2 - 1 / (counts + 1) ** 2)).argmax()] += 1
    return counts


def _continuous_optimum(masses: Array, weights: Array, pieces: int | None) -> Array:
    """With error ``(mass / n)^2`` per node, the best ``n`` grows as the cube root of weight times mass^2."""
    loads = (np.sqrt(weights) * masses[:, None]) ** 2
    scale = max(loads.max(), NONZERO)
    loads, prices = loads / scale + _LEAST_LOAD, np.ones(weights.shape[1])
    for _ in range(1 if len(prices) == 1 else 60):
        counts = np.cbrt(loads @ prices)
        errors = (loads / counts[:, None] ** 2).sum(axis=0)
        prices = np.maximum(prices * errors / (prices * errors).max(), _LEAST_PRICE)
    counts *= np.sqrt(errors.max()) * np.sqrt(scale) if pieces is None else pieces / counts.sum()
    return np.asarray(np.maximum(counts, 1.0))
