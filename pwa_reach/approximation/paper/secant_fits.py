"""Building an approximation as the paper does: a search for secants on each elementary node, each then proved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.approximation.feasibility import check_cusps, check_noise
from pwa_reach.approximation.node_curves import NodeCurves, check_rounding, out_of_reach
from pwa_reach.approximation.paper.allocation import allocate
from pwa_reach.approximation.paper.corollaries import derivative_bounds, slope_bounds
from pwa_reach.approximation.proof.assembly import ComposedFit
from pwa_reach.arithmetic.intervals import Array, rounding
from pwa_reach.arithmetic.tolerances import HUGE, LOOSEST
from pwa_reach.errors import InputError
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.bands import Fit, prove
from pwa_reach.unary.chords import subdivide
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.algebraic import Algebraic
from pwa_reach.unary.search.marching import Method, Placement
from pwa_reach.unary.search.staircase import place_within_limit
from pwa_reach.unary.search.uniform import Uniform

_ACCURACY = 1e-6  # of the bands: fine enough that the proof does not change the paper's counts
_MARGIN = 1 - 4 * _ACCURACY  # room for the proof's overestimate
_MOST_ATTEMPTS = 8  # a tolerance that so many ever tighter fits miss is out of reach
_MOST_RETRIED_BREAKPOINTS = 2000  # beyond, another fit costs too much, and the bands' bound will do


def with_node_tolerances(node_curves: NodeCurves, method: Method, tolerances: Array) -> ComposedFit:
    curves = node_curves.free_curves
    placements = place_within_limit(method, curves, tolerances * _MARGIN)
    return node_curves.assemble([_within(method, *lane) for lane in zip(curves, placements, tolerances.tolist())])


def with_breakpoints(node_curves: NodeCurves, method: Method, breakpoints: int) -> ComposedFit:
    """Problem P2."""
    pieces = node_curves.pieces_within(breakpoints)
    if not node_curves.free:
        return node_curves.assemble([])

    def spend(previous: ComposedFit | None) -> ComposedFit:
        placements = allocate(method, node_curves.free_curves, _weights(node_curves, previous), pieces)
        return node_curves.assemble([_proved(*lane) for lane in zip(node_curves.free_curves, placements)])

    # Weights that come from a fit's slopes need a few rounds to settle.
    return spend(None) if _has_finite_weights(node_curves) else spend(spend(spend(None)))


def with_tolerance(node_curves: NodeCurves, method: Method, tolerance: Array) -> ComposedFit:
    """Problem P1. Where Corollary 4 is infinite, Corollary 2 takes its place, and failing that the bands."""
    finite = _has_finite_weights(node_curves)
    check_noise(node_curves, tolerance)
    if not finite and not isinstance(method, Algebraic):  # which refuses a cusp itself
        check_cusps(node_curves, tolerance, even=True)
    share = np.ones(len(tolerance))
    composed, placed = None, 0
    for attempt in range(_MOST_ATTEMPTS if finite else 2 * _MOST_ATTEMPTS):
        weights = _weights(node_curves, composed) / (tolerance * share * _MARGIN)
        if len(node_curves.free) <= 1:
            composed = with_node_tolerances(node_curves, method, np.minimum(1 / weights.max(axis=1), LOOSEST) / _MARGIN)
        else:
            # Corollary 2's weights change with each fit, so an exact allocation would be wasted on them.
            lanes = zip(node_curves.free_curves, allocate(method, node_curves.free_curves, weights, None, exact=finite))
            composed = node_curves.assemble(
                [_within(method, curve, run, run.tolerance * 1.001 + _noise(curve, run)) for curve, run in lanes]
            )
        bound = (derivative_bounds if finite else slope_bounds)(composed).outputs
        placed += sum(len(fit.pieces.knots) for fit in composed.fits)
        if not finite and (attempt >= _MOST_ATTEMPTS or placed > _MOST_RETRIED_BREAKPOINTS):
            bound = np.minimum(bound, composed.pwa_map.error_bound)
        if (bound <= tolerance).all():
            return composed
        check_rounding(tolerance, composed)
        check_breakpoints(0 if finite else placed)
        # With Corollary 2 the weights change too, and they carry most of the correction.
        share *= np.minimum(tolerance / bound, 1.0) * 0.9995 if finite else 0.9
    raise out_of_reach(tolerance, bound)


def _has_finite_weights(node_curves: NodeCurves) -> bool:
    return bool(np.isfinite(node_curves.weights(lambda curve: curve.derivative_bounds[0])).all())


def _weights(node_curves: NodeCurves, previous: ComposedFit | None) -> Array:
    """Corollary 4's weights. An unbounded derivative gives way to the slope of the previous fit."""
    fits = {} if previous is None else {fit.curve: fit.pieces for fit in previous.fits}

    def slope(curve: Curve) -> float:
        if np.isfinite(curve.derivative_bounds[0]):
            return curve.derivative_bounds[0]
        return float((fits.get(curve) or curve.secants(curve.even_knots(8))).slopes.magnitude.max())

    return np.asarray(np.minimum(node_curves.weights(slope), HUGE))


def _noise(curve: Curve, placement: Placement) -> float:
    """An error that no number of breakpoints removes."""
    return float(rounding(np.abs(curve(placement.knots)).max(), 62))


def _proved(curve: Curve, placement: Placement) -> Fit:
    return prove(curve, curve.secants(placement.knots), accuracy=_ACCURACY)


def _within(method: Method, curve: Curve, placement: Placement, tolerance: float) -> Fit:
    """Prove the placement. Where the float search missed an error, add breakpoints until the proof holds."""
    fit = _proved(curve, placement)
    errors: list[float] = []
    for attempt in range(6 * _MOST_ATTEMPTS):
        if fit.error <= tolerance:
            return fit
        if isinstance(method, Algebraic) and curve in method.given and fit.error > 1.01 * tolerance:
            raise InputError(
                f"d3={method.given[curve]:g} is too small for {curve.node.text}. Leave d3 out to have it found."
            )
        knots = fit.pieces.knots
        if attempt == 0 and fit.error < 1.2 * tolerance:
            aim = np.array([placement.tolerance * (tolerance / fit.error) ** 2 * _MARGIN])
            knots = place_within_limit(method, [curve], aim)[0].knots
        elif isinstance(method, Uniform):
            knots = method.with_pieces(curve, len(knots) + len(knots) // 4).knots
        else:
            knots = subdivide(knots, 1 + (fit.bands.magnitude > tolerance))
            if len(knots) == len(fit.pieces.knots):
                break
        check_breakpoints(len(knots))
        errors.append(fit.error)
        fit = _proved(curve, replace(placement, knots=knots))
        if len(errors) >= 4 and tolerance < fit.error > 0.95 * errors[-4]:
            break
    raise curve.unresolvable()
