"""Proves the global error bound: branch and bound over the domain, until it is close to an attained error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.approximation.node_curves import NodeCurves
from pwa_reach.approximation.proof.assembly import ComposedFit
from pwa_reach.approximation.proof.box_errors import BoxErrors, BoxEvaluator
from pwa_reach.approximation.proof.gauge import Gauge
from pwa_reach.approximation.proof.value_tables import tabulated_bound
from pwa_reach.approximation.sampling import spread_points
from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.subdivision import bisect_boxes

# Work is counted in nodes on boxes, about half a microsecond each.
_WORK = 3_000_000  # a second or two for each trial fit
_LAYER_COST, _NODE_COST = 1500, 60  # the fixed work of a batch, per layer and per node
_CHUNK_ENTRIES = 40_000  # nodes times boxes at once, to stay in the processor's cache
_GAP, _LATE_GAP = 0.02, 0.15  # how far above an attained error a bound may stay, and how much more as work runs out
_PROBES = 64  # single points per batch: enough to find the tables' floor
_BINS, _FINE_BINS = 96, 320  # the fine tables take ten times as long, and gain about 4%
_FAR_OFF = 30  # times the goal: a bound that subdivision has not moved from there only steers the next fit
_FEW_INPUTS = 3  # subdivision alone resolves the pieces in this many dimensions
_TRIAL = 0.75  # with this share of the work left, it shows whether subdivision will pay
_OUTDONE = 1.15  # the rest of the work seldom gains this factor
_CLOUDS = (1e-2, 2e-3, 4e-4)  # radii, as shares of the domain: each cloud closes in on the last one's worst points


@dataclass(frozen=True)
class ProvedFit:
    node_curves: NodeCurves
    composed: ComposedFit
    pwa_map: PwaMap  # that of `composed`, with the tightened bound
    attained: Array  # per output: the largest error seen at a point
    worst_points: Array  # where the bound is reached, as rows in the nodes' coordinates
    by_tables: bool = False  # whether the value tables gave a bound
    weighted: Array | None = None  # under a gauge, this bound was tightened in place of the map's


def polished(proved: ProvedFit) -> ProvedFit:
    """Prove a lower bound for the fit that is kept, from finer tables than each trial can afford."""
    if proved.weighted is not None:
        proved = tighten(proved.node_curves, proved.composed)
    if not proved.by_tables or (proved.pwa_map.error_bound <= proved.attained * (1 + _GAP + _LATE_GAP)).all():
        return proved
    coordinates = proved.node_curves.coordinates
    evaluator = BoxEvaluator(replace(proved.composed, pwa_map=coordinates.view(proved.composed.pwa_map)))
    bound = np.fmin(tabulated_bound(coordinates, evaluator, _FINE_BINS), proved.pwa_map.error_bound)
    return replace(proved, pwa_map=replace(proved.pwa_map, error_bound=frozen(bound)))


def tighten(
    node_curves: NodeCurves, composed: ComposedFit, goal: Array | float = np.inf, gauge: Gauge | None = None
) -> ProvedFit:
    """Prove ``|f - pwa_map| <= error_bound`` on the whole domain, for as low a bound as limited work allows.

    With a ``gauge``, prove a bound on the weighted error instead.
    """
    pwa_map, sampler = node_curves.coordinates.view(composed.pwa_map), node_curves.sampler
    nowhere = np.zeros((0, pwa_map.n_inputs))
    size = len(pwa_map.nodes) + pwa_map.n_inputs
    lone_curve = pwa_map.n_inputs == 1 and len(composed.fits) == 1 and gauge is None  # its own band is already tight
    if lone_curve or all(fit.curve.is_exact for fit in composed.fits):
        return ProvedFit(node_curves, composed, composed.pwa_map, pwa_map.error_bound, nowhere)
    most_points = max(1_000_000 // (pwa_map.n_inputs + node_curves.cost), 16)

    def errors_at(points: Array) -> Array:
        points = points[:most_points]
        values = sampler.run(points)[1]
        errors = np.nan_to_num(np.abs(values.T - pwa_map.evaluate(points)))
        return np.asarray(errors if gauge is None else errors / gauge.weights(values).T)

    dimension = int((pwa_map.box.width > 0).sum())
    budget = work_left = _WORK / max(dimension - _FEW_INPUTS + 1, 1) ** 2  # each further input makes work gain less
    attained = _largest_error(errors_at, pwa_map.box, min(4000, most_points), pwa_map.error_bound)
    if (pwa_map.error_bound <= attained * (1 + _GAP)).all() or 4 * _NODE_COST * size > budget:
        return ProvedFit(node_curves, composed, composed.pwa_map, attained, nowhere)

    evaluator = BoxEvaluator(replace(composed, pwa_map=pwa_map), gauge)
    tabulated = np.full(len(pwa_map.outputs), np.inf)
    if dimension > _FEW_INPUTS:
        tabulated = tabulated_bound(node_curves.coordinates, evaluator, _BINS)
    overhead = _LAYER_COST * (len(evaluator.layers) + 1) + _NODE_COST * len(pwa_map.nodes)
    per_box = size * (1 + (len(pwa_map.outputs) - 1) / 4)
    smallest_batch = max(int(overhead / per_box), 64)
    chunk = max(_CHUNK_ENTRIES // size, 2 * smallest_batch)
    boxes = pwa_map.box[:, None]
    whole = evaluator(boxes)
    bounds, influence = np.fmin(whole.sizes, pwa_map.error_bound[:, None]), whole.influence
    settled = np.zeros(len(pwa_map.outputs))
    floor = 4 * pwa_map.drift
    while True:
        gap = _GAP + _LATE_GAP * np.sqrt(min(2 - 2 * work_left / budget, 1))  # the last percents cost the most
        target = np.maximum(np.maximum(attained, floor) * (1 + gap), settled)
        outdone = (work_left < _TRIAL * budget) & (bounds.max(axis=1, initial=0.0) > _OUTDONE * tabulated)
        target = np.where((tabulated <= target) | outdone, np.inf, target)
        urgency = (bounds / target[:, None]).max(axis=0)
        done = (urgency <= 1) | ~(influence.max(axis=0) > 0)
        # Half of what is left at most, worst first, so that the last rounds can still lower the maximum.
        affordable = int((work_left - overhead) / per_box / 4)
        stuck = (bounds.max(axis=1) >= pwa_map.error_bound) & (pwa_map.error_bound > _FAR_OFF * goal)
        if done.all() or affordable < 1 or (stuck.any() and work_left < _TRIAL * budget):
            break
        settled = np.maximum(settled, bounds[:, done].max(axis=1, initial=0.0))
        order = np.flatnonzero(~done)[np.argsort(-urgency[~done])]
        batch = min(max(len(order) // 3, smallest_batch), affordable)
        chosen, kept = order[:batch], order[batch:]
        children, parents = _split(boxes[:, chosen], influence[:, chosen], min(smallest_batch, affordable))
        # No splitting gets below what the tables give for a single point, so a few points ride along.
        count, probes = len(parents), Interval(children.mid[:, :: -(-len(parents) // _PROBES)])
        results = _in_chunks(evaluator, Interval.join([children, probes], 1), chunk)
        floor = np.maximum(floor, results.sizes[:, count:].max(axis=1) / (1 + gap / 2))
        child_bounds = np.fmin(results.sizes[:, :count], bounds[:, chosen[parents]])
        attained = np.maximum(attained, errors_at(children.mid.T).max(axis=0))
        work_left -= overhead + per_box * len(parents)
        splittable = (children.mid > children.lo) & (children.mid < children.hi)
        boxes = Interval.join([boxes[:, kept], children], 1)
        bounds = np.hstack([bounds[:, kept], child_bounds])
        influence = np.hstack([influence[:, kept], results.influence[:, :count] * splittable])
    bound = np.minimum(np.maximum(settled, bounds.max(axis=1)), np.fmin(tabulated, pwa_map.error_bound))
    worst = boxes.mid.T[np.argsort(-urgency)[:256]]
    if gauge is not None:
        return ProvedFit(node_curves, composed, composed.pwa_map, attained, worst, weighted=bound)
    tightened = replace(composed.pwa_map, error_bound=frozen(bound))
    return ProvedFit(node_curves, composed, tightened, attained, worst, bool((tabulated == bound).any()))


def _largest_error(errors_at: Callable[[Array], Array], box: Interval, count: int, bound: Array) -> Array:
    """Sample the domain, then ever smaller clouds around the worst points. A high one ends the proof sooner."""
    random = np.random.default_rng(0)
    points = spread_points(box, count)
    errors = errors_at(points)
    attained = errors.max(axis=0)
    for radius in _CLOUDS:
        if (bound <= attained * (1 + _GAP)).all():
            break
        worst = points[np.argsort(-(errors / (attained + NONZERO)).max(axis=1))[: count // 64 + 1]]
        seeds = np.repeat(worst, 16, axis=0)[:count]
        points = np.clip(seeds + radius * box.width * random.normal(size=seeds.shape), box.lo, box.hi)
        errors = errors_at(points)
        attained = np.maximum(attained, errors.max(axis=0))
    return np.asarray(attained)


def _split(boxes: Interval, influence: Array, at_least: int) -> tuple[Interval, Array]:
    parents = np.arange(boxes.lo.shape[1])
    for _ in range(8):
        axes = influence.argmax(axis=0)
        influence = np.tile(influence / (1 + 1.5 * (np.arange(len(influence))[:, None] == axes)), 2)
        boxes, parents = bisect_boxes(boxes, axes), np.tile(parents, 2)
        if len(parents) > at_least:
            break
    return boxes, parents


def _in_chunks(evaluator: BoxEvaluator, boxes: Interval, size: int) -> BoxErrors:
    parts = [evaluator(boxes[:, start : start + size]) for start in range(0, boxes.lo.shape[1], size)]
    return BoxErrors(np.hstack([part.sizes for part in parts]), np.hstack([part.influence for part in parts]))
