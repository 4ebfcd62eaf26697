"""Outputs that each read one input, each fitted as a single curve.

Nothing is then rounded but the curve's own value. So a relative tolerance can be proved over any number of orders
of magnitude, and through a zero.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.approximation.demands.point_values import exact_values, values_at
from pwa_reach.approximation.error_bound import ProvedFit
from pwa_reach.approximation.goal import Goal
from pwa_reach.approximation.node_curves import NodeCurves
from pwa_reach.approximation.refusals import reaches_zero, too_steep
from pwa_reach.arithmetic.intervals import Array, Interval, frozen, inflate, rounding
from pwa_reach.arithmetic.tolerances import VANISHING
from pwa_reach.decomposition.lowering import Composition, InexactAffine, UnaryNode
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.expressions.operations import Builder, Expression, Operation
from pwa_reach.expressions.primitives import IDENTITY
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.unary.allowance import Allowance, unproved_places
from pwa_reach.unary.bands import prove
from pwa_reach.unary.curve import Curve, Pieces
from pwa_reach.unary.search.roots import nearest_to_zero
from pwa_reach.unary.search.stretches import polyline_within
from pwa_reach.unary.search.survey import Survey

_MOST_ATTEMPTS = 8  # a tolerance that so many ever tighter fits miss is out of reach
_SPARE = 0.004  # of the tube, left to the proof in the first attempt
_CLEARANCE = 64  # times a value's rounding: how far a one-sided fit keeps from a pin that is not an exact zero
_DIGITS = (12, 15)  # a zero that floats blur is usually a short decimal
_BESIDE = 1e-9  # of the domain: where the slope next to a zero is looked at


def fitted_whole(ranges: Ranges, goal: Goal) -> ProvedFit | None:
    """None if some output needs a composition."""
    expression, box = ranges.expression, ranges.box
    nodes, outputs, parts = list[UnaryNode](), [], []
    for index, form in enumerate(expression.outputs):
        allowance = Allowance(float(goal.tol[index]), float(goal.rtol[index]), int(goal.side[index]))
        if _needs_no_node(ranges, form, allowance):
            outputs.append(InexactAffine(form))
            continue
        read = {bit for slot in form.terms for bit in _bits(ranges.supports[slot])}
        if len(read) != 1 or box.width[column := min(read)] == 0:
            return None
        own = _as_curve(expression, form, column, box[[column]])
        domain = float(box.lo[column]), float(box.hi[column])
        outputs.append(InexactAffine(Affine.slot(expression.n_inputs + len(nodes))))
        argument = InexactAffine(Affine.slot(column))
        nodes.append(UnaryNode(own.expression, argument, domain, expression.describe(form), own.domains))
        parts.append((own, allowance, np.unique(goal.through[:, column])))
    node_curves = NodeCurves(Composition(ranges, tuple(nodes), tuple(outputs)))
    fits = [prove(curve, _pieces(curve, *part), detailed=False) for curve, part in zip(node_curves.curves, parts)]
    composed = node_curves.assemble(fits)
    pwa_map = composed.pwa_map
    pwa_map = replace(pwa_map, nodes=tuple(replace(node, from_nearer=True) for node in pwa_map.nodes))
    pwa_map = replace(pwa_map, sides=frozen(goal.side, int) if goal.side.any() else None)
    return ProvedFit(node_curves, composed, pwa_map, pwa_map.error_bound, np.zeros((0, expression.n_inputs)))


def _bits(support: int) -> list[int]:
    """The lowest and the highest, which tell one input from several."""
    return [(support & -support).bit_length() - 1, support.bit_length() - 1] if support else []


def _needs_no_node(ranges: Ranges, form: Affine, allowance: Allowance) -> bool:
    """An affine output that is computed exactly, or whose rounding is within the allowance."""
    if any(slot >= ranges.expression.n_inputs for slot in form.terms):
        return False
    linear = AffineMap([form])
    if linear.copies[0] or (not form.terms and linear.offset[0].item() == form.constant):
        return True
    noise = inflate(linear.error[0] @ ranges.box.magnitude[linear.columns] + linear.offset_error[0], len(form.terms))
    return not allowance.side and bool(4 * noise <= allowance.at(abs(Interval(*ranges.plain(form))).lo))


def _as_curve(expression: Expression, form: Affine, column: int, domain: Interval) -> Ranges:
    builder = Builder(expression.names[column : column + 1])
    values = {column: builder.inputs[0]}
    for slot in expression.ancestors([form]):
        values[slot] = builder.copy(expression.operation(slot), values)
    function = builder.finish([form.substituted(values.__getitem__)], True)
    if not function.operations:
        function = Expression(function.names, (Operation(IDENTITY, function.outputs),), (Affine.slot(1),), True)
    return Ranges(function, domain)


def _pieces(curve: Curve, own: Ranges, allowance: Allowance, through: Array) -> Pieces:
    """Thread the tube, and narrow it while the proof objects."""
    half = 0.5 if allowance.side else 1.0

    def profile(t: Array) -> Array:
        return np.asarray(np.maximum(half * allowance.at(curve(t)), VANISHING))

    survey = Survey(curve)
    survey.find_spikes(None, 2048)
    dips, reached = nearest_to_zero(survey)
    zeros = _exact_zeros(curve, own, dips, reached) if allowance.tol == 0 else np.zeros(0)
    places = np.union1d(through, zeros)
    true = values_at(own, places[:, None])[:, 0]
    zeros = places[true.magnitude == 0]
    clearance = _CLEARANCE * (curve.at(places).width + rounding(true.magnitude, 0)) if len(places) else 0.0
    survey.pin(Pieces(places, np.where(true.magnitude == 0, 0.0, true.mid + allowance.side * clearance)))
    if allowance.tol > 0:
        survey.add(dips)
    survey.resolve(profile, 1.0, None)
    needed = (survey.mass / np.sqrt(2 * profile(survey.middles))).sum()
    if allowance.tol > 0:
        survey.check_resolved(profile)
    survey.find_spikes(profile, 4096 + int(8 * needed))
    for attempt in range(_MOST_ATTEMPTS):
        survey.resolve(profile, 150.0 if needed < 100 else 30.0, None)
        if allowance.tol == 0:  # the tube closes at a zero, where finer points would add only rounding
            survey.clear_around(zeros, _BESIDE * (curve.hi - curve.lo))
        used = 1 - _SPARE * 2.0**attempt
        pieces = polyline_within(survey, used * profile(survey.t), allowance.side / used)
        doubts = unproved_places(curve, pieces, allowance, zeros, _silent(own, pieces))
        if not len(doubts):
            return pieces
        survey.add(doubts[:: 1 + len(doubts) // len(survey.t)])
    if allowance.side and len(through):
        step = _BESIDE * (curve.hi - curve.lo)
        for point in through[~curve.jet(Interval(through).widen(step).clip(curve.lo, curve.hi), 1)[1].finite].tolist():
            raise too_steep(f"{own.expression.names[0]} = {point!r}")
    raise curve.unresolvable()


def _exact_zeros(curve: Curve, own: Ranges, dips: Array, reached: Array) -> Array:
    """With ``rtol`` alone, a fit must share each zero, and leave it at the curve's own slope."""
    zeros, step = [], _BESIDE * (curve.hi - curve.lo)
    for dip, crossing in zip(dips.tolist(), reached.tolist()):
        guesses = [*(round(dip, digits) + 0.0 for digits in _DIGITS), dip]
        near = (t for t in dict.fromkeys(guesses) if curve.lo <= t <= curve.hi and abs(t - dip) <= step)
        zero = next((t for t in near if exact_values(own, Interval([t])).magnitude[0] == 0), None)
        if zero is None:
            if crossing or abs(curve.at(np.array([dip]))).lo[0] == 0:
                raise reaches_zero(curve.node.text, f" near {own.expression.names[0]} = {guesses[0]:.6g}")
            continue
        for beside in (Interval([max(zero - step, curve.lo)], [zero]), Interval([zero], [min(zero + step, curve.hi)])):
            slope = curve.jet(beside, 1)[1]
            if not (abs(slope).lo[0] > slope.width[0] or exact_values(own, beside).magnitude[0] == 0):
                raise reaches_zero(curve.node.text, f" at {own.expression.names[0]} = {zero:.6g}")
        zeros.append(zero)
    return np.array(zeros)


def _silent(own: Ranges, pieces: Pieces) -> Array:
    """The pieces on which the curve is proved to be zero, among those on which the fit is."""
    silent = (pieces.values[:-1] == 0) & (pieces.values[1:] == 0)
    for index in np.flatnonzero(silent):
        silent[index] = exact_values(own, Interval(*pieces.knots[index : index + 2, None])).magnitude[0] == 0
    return np.asarray(silent)
