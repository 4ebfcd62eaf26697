"""The default method: a search for fits through tubes shaped by local sensitivity. Each is then proved once."""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.best.candidates import candidate_designs
from pwa_reach.approximation.best.tolerance_design import TubeDesign
from pwa_reach.approximation.error_bound import ProvedFit, tighten
from pwa_reach.approximation.feasibility import check_cusps, check_noise
from pwa_reach.approximation.node_curves import Demands, NodeCurves, check_rounding, out_of_reach
from pwa_reach.approximation.paper.allocation import apportion
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import LOOSEST, SLIGHT
from pwa_reach.errors import LimitError
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.bands import Fit, prove
from pwa_reach.unary.curve import Pieces
from pwa_reach.unary.search.survey import Survey
from pwa_reach.unary.search.tube import Tube, fewest_pieces, narrowest_fit, pieces_used

_MOST_ATTEMPTS = 12  # a tolerance that so many ever tighter fits miss is out of reach
_MOST_OPERATIONS_TO_POLISH = 500  # beyond, the first fit that meets the tolerance is kept
_TELLING_PIECES = 2000  # a fit this fine predicts the count that is needed
_DEAR_PIECES = 300  # from here on, a trial fit costs more than looking at the cusps first
_CROWDED_ACCURACY = 0.01  # most bands get there without a round of refinement
_SURPRISE = 1.5  # an error this far above the design's means that the samples missed something
_MARGIN = 1 - 1e-9  # room for rounding, where a fit touches its tube


def with_node_tolerances(node_curves: NodeCurves, tolerances: Array) -> ProvedFit:
    surveys = map(node_curves.survey, node_curves.free_curves)
    return _proved(node_curves, list(map(_within, surveys, tolerances.tolist())))


def with_breakpoints(ranges: Ranges, breakpoints: int, demands: Demands) -> ProvedFit:
    designs = candidate_designs(ranges, np.ones(len(ranges.expression.outputs)), demands)

    def expected_error(design: TubeDesign) -> tuple[int, float]:
        shortfall = max(design.node_curves.least_breakpoints - breakpoints, 0)
        return shortfall, design.pieces_needed() / max(breakpoints - design.node_curves.overhead, 1)

    design = min(designs, key=expected_error) if len(designs) > 1 else designs[0]
    pieces = design.node_curves.pieces_within(breakpoints)
    if not design.surveys:
        return _proved(design.node_curves, [])
    results = []
    for _ in range(3):
        result, surprised = _build(design, pieces)
        results.append(result)
        if not surprised:
            break
    return min(results, key=lambda result: result.pwa_map.error_bound.max())


def with_tolerance(ranges: Ranges, tolerance: Array, demands: Demands) -> ProvedFit:
    designs = candidate_designs(ranges, tolerance, demands)
    if len(designs) > 1:
        designs.sort(key=lambda design: design.pieces_needed() + design.node_curves.overhead + len(design.surveys) / 2)
    refusals = []
    for design in designs:
        try:
            return _meet(design, tolerance)
        except LimitError as refusal:  # another composition may be better conditioned
            refusals.append(refusal)
    raise refusals[0]


def _meet(design: TubeDesign, tolerance: Array) -> ProvedFit:
    node_curves = design.node_curves
    if not node_curves.free:
        result = _proved(node_curves, [])
        if (result.pwa_map.error_bound > tolerance).any():
            raise out_of_reach(tolerance, result.pwa_map.error_bound)
        return result
    if not design.uneven:
        return _single_node(design, tolerance)
    check_noise(node_curves, tolerance)
    for _ in range(1 if node_curves.crowded else 2):
        expected = 0.0
        design.tubes = design.solve()
        for survey, tube in zip(design.surveys, design.tubes):
            survey.resolve(tube, 1.0, None)
            expected += tube.pieces_needed(survey)
            check_breakpoints(expected + node_curves.overhead)
    return _search_count(design, tolerance, max(int(np.ceil(expected)), len(node_curves.free)))


def _search_count(design: TubeDesign, tolerance: Array, pieces: int) -> ProvedFit:
    """The bound falls about as the square of the count; close in on the count where it meets ``tolerance``."""
    node_curves = design.node_curves
    costly = node_curves.cost > _MOST_OPERATIONS_TO_POLISH
    pieces += pieces // 20 * costly
    best: ProvedFit | None = None
    checked = False
    too_few, enough, stalls, previous = len(node_curves.free) - 1, np.inf, 0, np.inf
    for attempt in range(_MOST_ATTEMPTS + 4):
        check_breakpoints(pieces + node_curves.overhead)
        if pieces >= _DEAR_PIECES and best is None and not checked:
            check_cusps(node_curves, tolerance, even=False)
            checked = True
        result, surprised = _build(design, pieces, tolerance)
        bound = result.pwa_map.error_bound if result.weighted is None else result.weighted
        excess = float((bound / tolerance).max())
        aim = int(np.ceil(pieces * np.sqrt(min(excess, 2.0 if surprised else 100.0))))
        if excess <= 1:
            best, enough = result, pieces
            too_few = max(too_few, pieces - 1 if aim >= 0.985 * pieces else 0)
        else:
            check_rounding(tolerance, result.composed)
            if pieces >= _TELLING_PIECES:  # refuse now what is far out of reach, rather than creep up to the limit
                check_breakpoints(pieces * np.sqrt(excess) / 20)
            too_few = too_few if surprised and attempt < 3 else pieces
            if excess > max(0.8 * previous, 2.0):  # behind a cusp, the error falls much more slowly than that
                stalls, aim = stalls + 1, max(aim, 3 * pieces)
            previous = excess
            aim += pieces // 250 + (attempt * (1 + pieces // 50) if best is None else 0)
            # Where the proof is looser for one output than the design thinks, lean towards that output.
            design.scales = design.scales * np.clip(excess * tolerance / bound, 1.0, 1.3) / 1.15
        if best is not None and (enough - too_few - 1 <= 0.015 * enough * 2 ** max(attempt - 3, 0) or costly):
            return best
        if best is None and stalls >= 5:
            break
        pieces = int(min(max(aim, too_few + 1), enough - 1))
    if best is None:
        raise out_of_reach(tolerance, bound)
    return best


def _build(design: TubeDesign, pieces: int, goal: Array | float = np.inf) -> tuple[ProvedFit, bool]:
    """Spend ``pieces``. Also says whether the proof found trouble that the design now knows about."""
    node_curves, surveys = design.node_curves, design.surveys

    def matched(tubes: list[Tube]) -> tuple[list[Tube], float]:
        needed = sum(tube.pieces_needed(survey) for survey, tube in zip(surveys, tubes))
        factor = max(needed / pieces, SLIGHT) ** 2
        return [tube.scaled(factor) for tube in tubes], factor

    design.tubes = matched(design.tubes or design.solve(10))[0]
    if design.local:
        for survey, tube in zip(surveys, design.tubes):
            survey.resolve(tube, 16.0, 2048)
        design.tubes = matched(design.solve(10))[0]
    design.tubes, expected = matched(design.solve())
    counts = apportion(np.array([pieces_used(*pair) for pair in zip(surveys, design.tubes)]), pieces)
    # Nodes that share a survey share a fit too, if their tubes differ only in scale.
    shapes = [len(tube.t) > 1 and tube.t.tobytes() + tube.log_radius.tobytes() for tube in design.tubes]
    keys = list(zip(surveys, counts.tolist(), shapes))
    fits = {
        key: _band(node_curves, key[0], narrowest_fit(key[0], tube, key[1], node_curves.crowded))
        for key, tube in dict(zip(keys, design.tubes)).items()
    }
    result = tighten(node_curves, node_curves.assemble([fits[key] for key in keys]), goal, node_curves.gauge)
    surprised = design.local and design.uneven and (result.attained / design.scales).max() > _SURPRISE * expected
    if surprised:
        design.points = np.vstack([design.points, result.worst_points])
    return result, bool(surprised)


def _single_node(design: TubeDesign, tolerance: Array) -> ProvedFit:
    """One node needs no sharing: thread its tube once, and narrow the tube if the proof objects."""
    node_curves, (survey,) = design.node_curves, design.surveys
    radius = float((tolerance / node_curves.weights(lambda curve: 1.0)[0]).min()) * _MARGIN
    tube = Tube.even(min(radius, LOOSEST)) if len(node_curves.curves) == 1 else design.solve()[0]
    for attempt in range(_MOST_ATTEMPTS):
        result = _proved(node_curves, [_band(node_curves, survey, fewest_pieces(survey, tube))])
        bound = result.pwa_map.error_bound
        if (bound <= tolerance).all():
            return result
        check_rounding(tolerance, result.composed)
        tube = tube.scaled(max(float((tolerance / bound).min()), 0.25) * (1 - 0.003 * 2.0 ** min(attempt, 6)))
    raise out_of_reach(tolerance, bound)


def _within(survey: Survey, tolerance: float) -> Fit:
    tube = Tube.even(tolerance * _MARGIN)
    for attempt in range(_MOST_ATTEMPTS):
        fit = prove(survey.curve, fewest_pieces(survey, tube))
        if fit.error <= tolerance:
            return fit
        tube = tube.scaled(max(tolerance / fit.error, 0.25) * (1 - 0.003 * 2.0 ** min(attempt, 6)))
    raise survey.curve.unresolvable()


def _band(node_curves: NodeCurves, survey: Survey, pieces: Pieces) -> Fit:
    if node_curves.crowded:
        return prove(survey.curve, pieces, _CROWDED_ACCURACY, detail=np.inf)
    return prove(survey.curve, pieces, detailed=len(node_curves.curves) > 1 or node_curves.gauge is not None)


def _proved(node_curves: NodeCurves, fits: list[Fit]) -> ProvedFit:
    return tighten(node_curves, node_curves.assemble(fits))
