"""How much error each node may make at each place, so that the outputs' worst error is least.

At sample points the outputs err by at most the sum of sensitivity times local tolerance. Minimising the
pieces under these constraints is convex; its prices are found by multiplicative updates.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.composition.problem import Problem
from pwa_reach.composition.sampling import spread_points
from pwa_reach.intervals import Array
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.survey import Survey
from pwa_reach.unary.tube import Tube

_MOST_LOCAL_INPUTS = 4  # beyond, samples are too sparse, and the proof too coarse, for local sensitivity
_BINS = 40
_ENTRIES = 600_000


class TubeDesign:
    """Tubes for the free nodes that keep each output's error near its entry in ``scales``."""

    def __init__(self, problem: Problem, surveys: Sequence[Survey], scales: Array) -> None:
        self.problem, self.surveys, self.scales = problem, surveys, scales
        box = problem.plan.ranges.box
        self.local = (box.width > 0).sum() <= _MOST_LOCAL_INPUTS and len(surveys) * len(scales) <= _ENTRIES / 500
        count = min(1500 * len(box.lo), _ENTRIES // (len(problem.curves) * len(scales)), 6000)
        self.points = spread_points(box, max(count, 64))
        self.tubes: list[Tube] = []

    def add_points(self, points: Array) -> None:
        self.points = np.vstack([self.points, points])

    def solve(self, counts: Array | None = None) -> list[Tube]:
        """With ``counts``, each node's pieces are fixed and only their spread is designed."""
        loads, arguments = self._loads()
        edges = [_bin_edges(survey, _BINS if self.local else 1) for survey in self.surveys]
        starts = np.cumsum([0, *(len(ends) - 1 for ends in edges)])
        node_of = np.repeat(np.arange(len(edges)), np.diff(starts))
        bins = np.array([np.searchsorted(ends[1:-1], t) for ends, t in zip(edges, arguments)]) + starts[:-1, None]
        masses = np.concatenate([_mass_between(survey, ends) for survey, ends in zip(self.surveys, edges)])
        # What each bin alone could bear at its most sensitive sample.
        peaks = np.zeros(starts[-1])
        np.maximum.at(peaks, bins.ravel(), loads.max(axis=1).ravel())
        visited = peaks > 0
        prices = np.ones(loads.shape[1:])
        best = (np.inf, np.ones(starts[-1]))
        for _ in range(30 if counts is None else 20):
            demand = np.bincount(bins.ravel(), np.einsum("jon,on->jn", loads, prices).ravel(), starts[-1])
            radii = np.where(visited, (masses / np.maximum(demand, 1e-290)) ** (2 / 3), np.inf)
            radii = _filled(radii, starts)
            for _ in range(2):
                if counts is not None:
                    radii *= (np.bincount(node_of, masses / np.sqrt(2 * radii)) / counts)[node_of] ** 2
                errors = np.einsum("jon,jn->on", loads, radii[bins])
                level = float((errors * prices).sum() / prices.sum())
                radii = np.minimum(radii, level / np.maximum(peaks, 1e-290))
            errors = np.einsum("jon,jn->on", loads, radii[bins])
            worst = max(float(errors.max()), 1e-290)
            pieces = (masses / np.sqrt(2 * radii)).sum() * np.sqrt(worst)
            if pieces < best[0]:
                best = (pieces, radii / worst)
            prices = prices * np.minimum(errors / max(level, 1e-290), 3.0) ** 1.5
            prices = np.maximum(prices / max(prices.max(), 1e-290), 1e-9)
        logs = np.log(np.clip(_filled(np.where(visited, best[1], np.inf), starts), 1e-280, 1e280))
        self.tubes = [
            Tube(0.5 * (ends[:-1] + ends[1:]), part) for ends, part in zip(edges, np.split(logs, starts[1:-1]))
        ]
        return self.tubes

    def _loads(self) -> tuple[Array, Array]:
        """Sensitivities over scales ``(free, outputs, N)``, and the free nodes' arguments ``(free, N)``."""
        problem = self.problem
        arguments = problem.sampler.run(self.points)[0]
        tubes = dict(zip(problem.free, zip(self.surveys, self.tubes)))
        slopes = np.array(
            [_slopes(curve, t, tubes.get(i)) for i, (curve, t) in enumerate(zip(problem.curves, arguments))]
        )
        if not self.local:
            slopes, arguments = np.abs(slopes).max(axis=1, keepdims=True), arguments[:, :1]
        loads = problem.sampler.sensitivities(slopes, not self.local)[problem.free] / self.scales[:, None]
        loads = np.minimum(np.nan_to_num(loads), 1e100)
        return np.maximum(
            loads, 1e-6 * loads.max(axis=(1, 2), keepdims=True) * (loads > 0).any(axis=2, keepdims=True) + 1e-100
        ), arguments[problem.free]


def _slopes(curve: Curve, t: Array, fitted: tuple[Survey, Tube] | None) -> Array:
    """Slopes as a fit will have them: over about a piece, which keeps them finite at a cusp."""
    step = np.full(len(t), (curve.hi - curve.lo) * (1e-6 if curve.is_exact else 1e-3))
    if fitted is not None:
        survey, tube = fitted
        load = np.append(0.0, np.cumsum(survey.mass / np.sqrt(2 * tube(survey.middles)) + 1e-9))
        here = np.interp(t, survey.t, load)
        step = (np.interp(here + 0.25, load, survey.t) - np.interp(here - 0.25, load, survey.t)) / 2
        step = np.clip(step, 1e-12 * (curve.hi - curve.lo), 0.02 * (curve.hi - curve.lo))
    left, right = np.maximum(t - step, curve.lo), np.minimum(t + step, curve.hi)
    return np.nan_to_num((curve(right) - curve(left)) / (right - left))


def _bin_edges(survey: Survey, count: int) -> Array:
    """Bins that are equal in a blend of length and curvature."""
    share = survey.mass / max(survey.mass.sum(), 1e-300) + 0.3 * np.diff(survey.t) / np.ptp(survey.t)
    position = np.append(0.0, np.cumsum(share))
    return np.unique(np.interp(np.linspace(0.0, position[-1], count + 1), position, survey.t))


def _mass_between(survey: Survey, edges: Array) -> Array:
    masses = np.diff(np.interp(edges, survey.t, np.append(0.0, np.cumsum(survey.mass))))
    return np.asarray(np.maximum(masses, 1e-3 * masses.mean() + np.sqrt(survey.noise.max())))


def _filled(radii: Array, starts: Array) -> Array:
    """Give the bins that no sample visits their neighbours' radii."""
    if np.isfinite(radii).all():
        return radii
    filled = radii.copy()
    for part in np.split(filled, starts[1:-1]):
        known = np.flatnonzero(np.isfinite(part))
        part[:] = np.exp(np.interp(np.arange(len(part)), known, np.log(part[known]))) if len(known) else 1.0
    return filled
