"""The default method: fits that run through tubes shaped by local sensitivity, proved once each."""

from __future__ import annotations

import numpy as np

from pwa_reach.composition.allocation import apportion
from pwa_reach.composition.assembly import Assembly
from pwa_reach.composition.error_bound import Proof, tighten
from pwa_reach.composition.problem import Problem, check_rounding, out_of_reach
from pwa_reach.composition.tubes import TubeDesign
from pwa_reach.intervals import Array
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.bands import Fit, prove
from pwa_reach.unary.curve import Pieces
from pwa_reach.unary.survey import Survey
from pwa_reach.unary.tube import Tube, fewest_pieces, narrowest_fit

Result = tuple[Assembly, Proof]

_MOST_ATTEMPTS = 12
_SURPRISE = 1.5  # an error this far above the design's means that the samples missed something


def with_node_tolerances(problem: Problem, tolerances: Array) -> Result:
    fits = [_within(Survey(curve), tolerance) for curve, tolerance in zip(problem.free_curves, tolerances.tolist())]
    return _proved(problem, fits)


def with_breakpoints(problem: Problem, breakpoints: int) -> Result:
    pieces = problem.pieces_within(breakpoints)
    if not problem.free:
        return _proved(problem, [])
    design = _design(problem, np.ones(len(problem.plan.outputs)))
    results = []
    for _ in range(3):
        result, surprised = _build(problem, design, pieces)
        results.append(result)
        if not surprised:
            break
    return min(results, key=lambda result: result[1].network.error_bound.max())


def with_tolerance(problem: Problem, tolerance: Array) -> Result:
    if not problem.free:
        result = _proved(problem, [])
        if (result[1].network.error_bound > tolerance).any():
            raise out_of_reach(tolerance, result[1].network.error_bound)
        return result
    design = _design(problem, tolerance)
    if len(problem.free) == 1:
        return _single_node(problem, design, tolerance)
    for _ in range(2):
        expected = 0.0
        for survey, tube in zip(design.surveys, design.solve()):
            survey.resolve(tube, 1.0, None)
            expected += tube.pieces_needed(survey)
            check_breakpoints(expected + problem.overhead)
    return _search_count(problem, design, tolerance, max(int(np.ceil(expected)), len(problem.free)))


def _design(problem: Problem, scales: Array) -> TubeDesign:
    surveys = [Survey(curve) for curve in problem.free_curves]
    for survey in surveys:
        survey.find_spikes(None, 2048)
    return TubeDesign(problem, surveys, scales)


def _search_count(problem: Problem, design: TubeDesign, tolerance: Array, pieces: int) -> Result:
    """The bound falls about as the square of the count; close in on the count where it meets ``tolerance``."""
    best: Result | None = None
    too_few, enough, stalls, previous = len(problem.free) - 1, np.inf, 0, np.inf
    for attempt in range(_MOST_ATTEMPTS + 4):
        check_breakpoints(pieces + problem.overhead)
        result, surprised = _build(problem, design, pieces)
        bound = result[1].network.error_bound
        excess = float((bound / tolerance).max())
        if excess <= 1:
            best, enough = result, pieces
        else:
            check_rounding(tolerance, result[0])
            too_few = too_few if surprised and attempt < 2 else pieces
            stalls += excess > max(0.9 * previous, 2.0)
            previous = excess
            # Where the proof is looser for one output than the design thinks, lean towards that output.
            design.scales = design.scales * np.clip(excess * tolerance / bound, 1.0, 1.3) / 1.15
        aim = int(np.ceil(pieces * np.sqrt(min(excess, 4.0 if surprised else 100.0)) * (1.004 if excess > 1 else 1.0)))
        if best is not None and (enough - max(too_few + 1, aim * (excess <= 1)) < 0.015 * enough or attempt >= 4):
            return best
        if best is None and stalls >= 4:
            break
        pieces = int(min(max(aim, too_few + 1 + attempt * (best is None) * (1 + pieces // 50)), enough - 1))
    raise out_of_reach(tolerance, bound)


def _build(problem: Problem, design: TubeDesign, pieces: int) -> tuple[Result, bool]:
    """Spend ``pieces``. Also says whether the proof found trouble that the design now knows about."""
    surveys = design.surveys

    def matched(tubes: list[Tube]) -> tuple[list[Tube], Array, float]:
        needs = np.array([tube.pieces_needed(survey) for survey, tube in zip(surveys, tubes)])
        factor = max(needs.sum() / pieces, 1e-100) ** 2
        return [tube.scaled(factor) for tube in tubes], needs, factor

    design.tubes = matched(design.tubes or design.solve())[0]
    design.tubes, needs, expected = matched(design.solve())
    counts = apportion(needs, pieces)
    fitted = [narrowest_fit(*lane) for lane in zip(surveys, design.tubes, counts.tolist())]
    result = _proved(problem, [_band(problem, survey, fit) for survey, fit in zip(surveys, fitted)])
    surprised = design.local and len(surveys) > 1 and (result[1].attained / design.scales).max() > _SURPRISE * expected
    if surprised:
        design.add_points(result[1].worst_points)
    return result, bool(surprised)


def _single_node(problem: Problem, design: TubeDesign, tolerance: Array) -> Result:
    """One node needs no sharing: thread its tube once, and narrow the tube if the proof objects."""
    (survey,) = design.surveys
    direct = len(problem.curves) == 1
    weights = problem.weights(lambda curve: 1.0)[0]
    tube = Tube.even(min(float((tolerance / weights).min()) * (1 - 1e-9), 1e200)) if direct else design.solve()[0]
    for attempt in range(_MOST_ATTEMPTS):
        result = _proved(problem, [_band(problem, survey, fewest_pieces(survey, tube))])
        bound = result[1].network.error_bound
        if (bound <= tolerance).all():
            return result
        check_rounding(tolerance, result[0])
        tube = tube.scaled(max(float((tolerance / bound).min()), 0.25) * (1 - 0.003 * 2.0 ** min(attempt, 6)))
    raise out_of_reach(tolerance, bound)


def _within(survey: Survey, tolerance: float) -> Fit:
    tube = Tube.even(tolerance * (1 - 1e-9))
    for attempt in range(_MOST_ATTEMPTS):
        fit = prove(survey.curve, fewest_pieces(survey, tube))
        if fit.error <= tolerance:
            return fit
        tube = tube.scaled(max(tolerance / fit.error, 0.25) * (1 - 0.003 * 2.0 ** min(attempt, 6)))
    raise survey.curve.unresolvable()


def _band(problem: Problem, survey: Survey, pieces: Pieces) -> Fit:
    return prove(survey.curve, pieces, detailed=len(problem.curves) > 1)


def _proved(problem: Problem, fits: list[Fit]) -> Result:
    assembly = problem.assemble(fits)
    return assembly, tighten(assembly, problem.sampler)
