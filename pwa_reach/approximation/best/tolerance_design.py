"""A search for how much error each node may make at each place, so that the outputs' worst error is least.

At sample points the outputs err by at most the sum of sensitivity times local tolerance. Minimising the
pieces under these constraints is convex; its prices are found by multiplicative updates.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.approximation.node_curves import NodeCurves
from pwa_reach.approximation.sampling import spread_points
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import HUGE, SLIGHT, UNSCALABLE, VANISHING
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.survey import Survey
from pwa_reach.unary.search.tube import Tube

_MOST_LOCAL_INPUTS = 4  # beyond, samples are too sparse, and the proof too coarse, for local sensitivity
_BINS = 48  # stretches of a node's domain, each with its own tolerance
_ENTRIES = 600_000  # samples times operations times outputs: bounds the time of one design
_CLIMBS, _CLOUD = 4, 256  # rounds, and points in each, of the climb to peaks of sensitivity
_LEAST_PRICE = 1e-9  # of the highest: a price of zero could never rise again
_LEAST_LOAD, _LEAST_MASS = 1e-6, 1e-4  # of the largest and of the mean: no bin's tolerance goes to infinity or zero
_LEAST_GAUGED_LOAD = 1e-14  # a relative tolerance can span all the digits of a float
_LEAST_PIECES = 1e-9  # per cell, so that their running sum rises strictly and can be inverted
_EXACT_STEP, _FIRST_STEP = 1e-6, 1e-3  # of the domain: slopes are local on an exact node, over a fine piece elsewhere
_LEAST_STEP = 1e-12  # of the domain: a shorter difference quotient is mostly rounding
_WIDEST = 1e280  # with UNSCALABLE, keeps a radius finite when it is scaled


class TubeDesign:
    """Tubes for the free nodes that keep each output's error near its entry in ``scales``.

    ``tubes`` holds the latest design, scaled by the caller to the size of the fit. The next `solve` takes
    its slopes and bins from that.
    """

    def __init__(self, node_curves: NodeCurves, surveys: Sequence[Survey], scales: Array) -> None:
        self.node_curves, self.surveys, self.scales = node_curves, surveys, scales
        self.box = box = node_curves.coordinates.box
        self.local = (box.width > 0).sum() <= _MOST_LOCAL_INPUTS and len(surveys) * len(scales) <= _ENTRIES / 500
        count = min(1500 * len(box.lo), _ENTRIES // (node_curves.cost * len(scales) + len(box.lo)), 6000)
        self.uneven = len(surveys) > 1 or node_curves.gauge is not None  # whether samples can miss a narrow place
        self._climbs = _CLIMBS if self.local and self.uneven and node_curves.cost <= 200 else 0
        self.points = spread_points(box, max(count, 64))
        self.tubes: list[Tube] = []
        self._random = np.random.default_rng(0)

    def pieces_needed(self) -> float:
        """A first estimate, for comparing compositions."""
        tubes = self.solve(12) if self.surveys else []
        return sum(tube.pieces_needed(survey) for survey, tube in zip(self.surveys, tubes))

    def solve(self, rounds: int = 30) -> list[Tube]:
        loads, arguments = self._loads_with_peaks()
        previous: Sequence[Tube | None] = self.tubes or (None,) * len(self.surveys)
        edges = [_bin_edges(*pair, _BINS if self.local else 1) for pair in zip(self.surveys, previous)]
        starts = np.cumsum([0, *(len(ends) - 1 for ends in edges)])
        bins = np.array([np.searchsorted(ends[1:-1], t) for ends, t in zip(edges, arguments)]) + starts[:-1, None]
        masses = np.concatenate([_bin_masses(survey, ends) for survey, ends in zip(self.surveys, edges)])
        peaks = np.zeros(starts[-1])
        np.maximum.at(peaks, bins.ravel(), loads.max(axis=1).ravel())
        visited = peaks > 0
        prices = np.ones(loads.shape[1:])
        fewest, best = np.inf, np.ones(starts[-1])
        for _ in range(rounds):
            demand = np.bincount(bins.ravel(), np.einsum("jon,on->jn", loads, prices).ravel(), starts[-1])
            radii = (masses / np.maximum(demand, VANISHING)) ** (2 / 3)
            level = float(radii @ demand / prices.sum())
            radii = np.minimum(radii, level / np.maximum(peaks, VANISHING))  # no bin may use more than all of it
            errors = np.einsum("jon,jn->on", loads, radii[bins])
            worst = max(float(errors.max()), VANISHING)
            pieces = (masses / np.sqrt(radii))[visited].sum() * np.sqrt(worst)
            if pieces < fewest:
                fewest, best = pieces, radii / worst
            prices = prices * np.minimum(errors / max(level, VANISHING), 3.0) ** 1.5
            prices = np.maximum(prices / max(prices.max(), VANISHING), _LEAST_PRICE)
        logs = np.log(np.clip(np.nan_to_num(best, nan=1.0), UNSCALABLE, _WIDEST))
        # Bins that no sample visits take after their neighbours.
        return [
            Tube(0.5 * (ends[:-1] + ends[1:])[seen], part[seen])
            for ends, part, seen in zip(edges, np.split(logs, starts[1:-1]), np.split(visited, starts[1:-1]))
        ]

    def _loads_with_peaks(self) -> tuple[Array, Array]:
        """Even samples miss narrow peaks of sensitivity, such as a cone's tip, so climb towards them."""
        points = self.points
        loads, arguments = self._loads(points)
        for _ in range(self._climbs if self.tubes else 0):
            summits = loads.max(axis=1).argmax(axis=1)[self._random.integers(len(loads), size=_CLOUD)]
            steps = self._random.normal(size=(_CLOUD, len(self.box.lo)))
            steps *= 10 ** self._random.uniform(-4, -1, (_CLOUD, 1))
            cloud = np.clip(points[summits] + steps * self.box.width, self.box.lo, self.box.hi)
            more_loads, more_arguments = self._loads(cloud)
            points = np.vstack([points, cloud])
            loads, arguments = np.concatenate([loads, more_loads], 2), np.hstack([arguments, more_arguments])
        least = _LEAST_LOAD if self.node_curves.gauge is None else _LEAST_GAUGED_LOAD
        return np.maximum(loads, least * loads.max(axis=2, keepdims=True) + SLIGHT), arguments

    def _loads(self, points: Array) -> tuple[Array, Array]:
        """Sensitivities over scales ``(free, outputs, N)``, and the free nodes' arguments ``(free, N)``."""
        node_curves = self.node_curves
        arguments, values = node_curves.sampler.run(points)
        fitted = dict(zip(node_curves.free, zip(self.surveys, self.tubes)))
        slopes = np.array([_slopes(curve, arguments[i], fitted.get(i)) for i, curve in enumerate(node_curves.curves)])
        if not self.local:
            slopes, arguments = np.abs(slopes).max(axis=1, keepdims=True), arguments[:, :1]
        loads = node_curves.sampler.sensitivities(slopes, not self.local)[node_curves.free] / self.scales[:, None]
        if self.local and node_curves.gauge is not None:
            loads = loads / node_curves.gauge.weights(values)
        return np.minimum(np.nan_to_num(loads), HUGE), arguments[node_curves.free]


def _slopes(curve: Curve, t: Array, fitted: tuple[Survey, Tube] | None) -> Array:
    """Slopes as a fit will have them: over about a piece, which keeps them finite at a cusp."""
    width = curve.hi - curve.lo
    step = np.full(len(t), width * (_EXACT_STEP if curve.is_exact else _FIRST_STEP))
    if fitted is not None:
        survey, tube = fitted
        load = np.append(0.0, np.cumsum(tube.pieces_per_cell(survey) + _LEAST_PIECES))
        here = np.interp(t, survey.t, load)
        step = (np.interp(here + 0.5, load, survey.t) - np.interp(here - 0.5, load, survey.t)) / 2
        step = np.clip(step, _LEAST_STEP * width, 0.02 * width)
    left, right = np.maximum(t - step, curve.lo), np.minimum(t + step, curve.hi)
    return np.asarray(np.nan_to_num((curve(right) - curve(left)) / (right - left)))


def _bin_edges(survey: Survey, tube: Tube | None, count: int) -> Array:
    """Bins that are equal in a blend of length and of the pieces that they need."""
    if count == 1:
        return survey.t[[0, -1]]
    need = survey.mass if tube is None else tube.pieces_per_cell(survey)
    share = need / max(need.sum(), VANISHING) + 0.3 * np.diff(survey.t) / np.ptp(survey.t)
    position = np.append(0.0, np.cumsum(share))
    inner = np.interp(np.linspace(0.0, position[-1], count + 1)[1:-1], position, survey.t)
    return np.union1d(survey.t[[0, -1]], inner[np.isfinite(inner)])


def _bin_masses(survey: Survey, edges: Array) -> Array:
    masses = survey.mass_between(edges)
    return np.asarray(np.maximum(masses, _LEAST_MASS * masses.mean() + np.sqrt(survey.noise.min())))
