"""Refusing early a tolerance that rounding or a cusp puts out of reach. Samples in floats; it proves nothing.

Behind a cusp, such as that of ``sqrt``, an error of ``e`` becomes one of ``sqrt(e)``, and trial fits creep up to
the limit. So find points at the cusp, and see there what each earlier node, and rounding, may be allowed.
"""

from __future__ import annotations

import numpy as np

from pwa_reach.approximation.node_curves import NodeCurves, out_of_reach
from pwa_reach.approximation.sampling import Sampler, spread_points
from pwa_reach.arithmetic.intervals import Array, Interval, rounding
from pwa_reach.limits import check_breakpoints
from pwa_reach.unary.search.survey import Survey

_MOST_WORK = 300  # operations times inputs; beyond, the search for points costs as much as a trial fit
_POINTS, _STEPS = 512, 40  # starts and steps of Newton's method, which is slow at a double root
_BINS = 48  # as many as a tube's design has
_NOISY = 1e-9  # of a node's domain: less rounding than this in its argument matters only at a cusp
_LADDER = 2.0 ** -np.arange(10, 60)  # errors to try, as shares of a node's range
_SPAN = 3  # a fit within the tolerance of two values can hide a difference of twice that; one more to be safe
_LEAST_REACH, _MOST_REACH = 1e-13, 1e-4  # of the domain: difference quotients above rounding, yet local


def check_noise(node_curves: NodeCurves, tolerance: Array) -> None:
    """Refuse if the rounding of some node's argument moves an output by more than the tolerance."""
    if node_curves.cost * node_curves.sampler.n_inputs <= _MOST_WORK:
        points = spread_points(node_curves.coordinates.box, _POINTS)
        points = points[np.isfinite(node_curves.sampler.run(points)[1]).all(axis=0)]
        for index, (curve, noise) in enumerate(zip(node_curves.curves, _noises(node_curves.sampler, points))):
            if noise > _NOISY * (curve.hi - curve.lo):
                _check_floor(node_curves.sampler, points, index, noise, tolerance)


def check_cusps(node_curves: NodeCurves, tolerance: Array, even: bool) -> None:
    """With ``even``, a node has one tolerance and secants; without, a tube that narrows only where it must."""
    sampler, box = node_curves.sampler, node_curves.coordinates.box
    if node_curves.cost * sampler.n_inputs > _MOST_WORK:
        return
    for index, curve in enumerate(node_curves.curves):
        row = sampler.rows[index]
        if row.copies[0] and row.columns[0] < len(box.lo):
            continue
        if curve.jet(Interval([curve.lo], [curve.hi]), 1)[1].finite.all():
            continue
        samples = spread_points(box, _POINTS)
        points = _points_at(sampler, box, samples, index, float(Survey(curve).sharpest_cell().mid))
        points = points[np.isfinite(sampler.run(points)[1]).all(axis=0)]
        if not len(points):
            continue
        _check_floor(sampler, points, index, _noises(sampler, samples)[index], tolerance)
        earlier = [node for node in node_curves.free if node < index]
        check_breakpoints(sum(_least_pieces(node_curves, points, node, tolerance, even) for node in earlier))


def _noises(sampler: Sampler, points: Array) -> list[float]:
    """Less than what the proof allows for the rounding of each argument: the row's own, and its nodes' values'."""
    sizes = np.abs(sampler.values(points)[0]).max(axis=1, initial=0.0)
    own = rounding(3 * sizes, 6) * (np.arange(len(sizes)) >= sampler.n_inputs)
    return [float(r.error[0] @ sizes[r.columns] + np.abs(r.matrix[0]) @ own[r.columns]) for r in sampler.rows]


def _check_floor(sampler: Sampler, points: Array, node: int, noise: float, tolerance: Array) -> None:
    floor = _effects(sampler, points, node, np.array([noise]), True).max(axis=(1, 2)) / _SPAN
    if (floor > tolerance).any():
        raise out_of_reach(tolerance, floor)


def _least_pieces(node_curves: NodeCurves, points: Array, node: int, tolerance: Array, even: bool) -> float:
    survey = Survey(node_curves.curves[node])
    errors = _LADDER * np.ptp(survey.values)
    effects = _effects(node_curves.sampler, points, node, errors, False)
    too_large = (effects > _SPAN * tolerance[:, None, None]).any(axis=0)
    allowed = np.where(too_large, errors[:, None], np.inf).min(axis=0)
    if even:
        return float(survey.mass.sum() / np.sqrt(allowed.min()))
    edges = np.linspace(survey.curve.lo, survey.curve.hi, _BINS + 1)
    radii = np.full(_BINS + 2, np.inf)
    np.minimum.at(radii, 1 + np.searchsorted(edges[1:-1], node_curves.sampler.run(points)[0][node]), allowed)
    # A cusp at a lone point costs next to nothing, so a bin counts only where its neighbours hold one too.
    radii = np.lib.stride_tricks.sliding_window_view(np.pad(radii, 1, "edge"), 5).max(axis=1)
    return float((survey.mass_between(edges) / np.sqrt(2 * radii)).sum())


def _effects(sampler: Sampler, points: Array, node: int, errors: Array, of_argument: bool) -> Array:
    """How far each error in a node's value or argument moves the outputs: ``(outputs, errors, points)``."""
    shifts = np.repeat(np.concatenate([errors, -errors, [0.0]]), len(points))
    nudge = (shifts, 0.0) if of_argument else (0.0, shifts)
    values = sampler.values(np.tile(points, (2 * len(errors) + 1, 1)), {node: nudge})[0]
    outputs = sampler.outputs(values).reshape(-1, 2 * len(errors) + 1, len(points))
    moved = np.nan_to_num(np.abs(outputs[:, :-1] - outputs[:, -1:]))
    return np.asarray(np.maximum(*np.split(moved, 2, axis=1)))


def _points_at(sampler: Sampler, box: Interval, points: Array, node: int, target: float) -> Array:
    """Newton's method, towards where the node's argument is ``target``."""
    axes = np.vstack([np.zeros(len(box.lo)), np.diag(box.width), -np.diag(box.width)])[:, None]
    best, least, reach = points, np.full(len(points), np.inf), np.full((len(points), 1), _MOST_REACH)
    for _ in range(_STEPS):
        probes = np.clip(points + axes * reach, box.lo, box.hi)
        gaps = sampler.values(probes.reshape(-1, len(box.lo)))[1][node].reshape(len(axes), -1) - target
        closer = np.abs(gaps[0]) < least
        best, least = np.where(closer[:, None], points, best), np.where(closer, np.abs(gaps[0]), least)
        gradient = np.subtract(*np.split(gaps[1:], 2)).T / (2 * reach)
        step = np.nan_to_num(gradient * (gaps[0] / (gradient**2).sum(axis=1))[:, None]).clip(-0.25, 0.25)
        points = np.clip(points - step * box.width, box.lo, box.hi)
        reach = np.clip(np.abs(step).max(axis=1, keepdims=True) / 100, _LEAST_REACH, _MOST_REACH)
    return best
