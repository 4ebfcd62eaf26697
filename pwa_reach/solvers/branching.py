"""Proved bounds over a mixed-integer form, by branch and bound on checked LP duals.

HiGHS only proposes multipliers. No status is trusted, and no answer rests on a MILP solver.
"""

from __future__ import annotations

import heapq
import itertools
import time
from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, rounding, underflow
from pwa_reach.solvers.exact_cells import SECONDS_PER_QUERY, warn_of_time
from pwa_reach.solvers.highs import Guess, Solver
from pwa_reach.solvers.mixed_integer import MixedIntegerForm
from pwa_reach.solvers.simplex import divisor

_LEAST_SECONDS = 0.25  # for each of many queries, so that its first LP can finish
_INTEGRAL = 1e-7  # weight spread over a choice's options by less than this is the solver's noise
_TIE = 1e-7  # bounds this close, relative to the objective's range, differ only by that noise
_MOST_TIED = 64  # only the top of the heap is searched for ties


class BranchAndBound:
    def __init__(self, form: MixedIntegerForm) -> None:
        self._sizes = abs(form.matrix)
        # A bound far out of its row's reach is loosened to one that is just as impossible, and cannot overflow.
        reach = 2 * (self._sizes @ form.box.magnitude) + 1
        tamed = Interval(np.fmin(form.bounds.lo, reach), np.fmax(form.bounds.hi, -reach))
        self.form = form = replace(form, bounds=tamed)
        self._transposed, self._transposed_sizes = form.matrix.T.tocsr(), self._sizes.T.tocsr()
        # HiGHS sees variables in [-1, 1] and rows of unit size.
        self._mid, radius = form.box.mid, form.box.width / 2
        self._radius, self._row_scale = divisor(radius), 1 / divisor(self._sizes @ radius)
        scaled = form.matrix.multiply(self._row_scale[:, None]).multiply(radius[None, :])
        bounds = form.bounds.rearranged(lambda ends: (ends - form.matrix @ self._mid) * self._row_scale)
        self._solver = Solver(scaled, bounds, self._scaled(form.box, slice(None)))
        self._binaries = np.concatenate([np.zeros(0, dtype=int), *form.choices])
        self._lengths = np.array([len(choice) for choice in form.choices], dtype=int)
        self._group = np.repeat(np.arange(len(self._lengths)), self._lengths)
        self._rank = np.arange(len(self._binaries)) - (np.cumsum(self._lengths) - self._lengths)[self._group]
        self.timed_out = False

    def supports(self, directions: Array) -> Array:
        """Upper bounds, -inf if the set is proved empty. One that runs out of time is valid but loose."""
        seconds = max(SECONDS_PER_QUERY / max(len(directions), 1), _LEAST_SECONDS)
        bounds = np.array([self._maximise(direction, self.form.box, seconds) for direction in directions])
        if self.timed_out:
            warn_of_time()
        return np.asarray(np.where((bounds == -np.inf).any(), -np.inf, bounds))

    def contains(self, points: Array) -> Array:
        """False only for the points that are proved outside."""
        visible = self.form.visible
        inside = self.form.box[visible].holds(points)
        seconds = max(SECONDS_PER_QUERY / max(inside.sum(), 1), _LEAST_SECONDS)
        for index in np.flatnonzero(inside):
            box = self.form.box.rearranged(np.copy)
            box[visible] = Interval(points[index])
            inside[index] = self._maximise(np.zeros(len(visible)), box, seconds) >= 0
        if self.timed_out:
            warn_of_time()
        return np.asarray(inside)

    def relaxation_is_empty(self, box: Interval) -> bool:
        """Whether the LP relaxation is proved empty, with the binaries' bounds taken from ``box``."""
        return self._relax(box, _LEAST_SECONDS) is None

    def _relax(self, box: Interval, seconds: float) -> Guess | None:
        """The solver's guess for the LP relaxation, or None if that is proved empty."""
        self._solver.set_box(self._binaries, self._scaled(box, self._binaries))
        guess = self._solver.solve(seconds)
        rays = []
        if guess.infeasible:
            # HiGHS gives no ray where a single row is already at fault.
            middle, spread = self.form.matrix @ box.mid, self._sizes @ box.width / 2
            missed = np.maximum(self.form.bounds.lo - middle - spread, middle - spread - self.form.bounds.hi)
            ray = guess.duals if guess.duals.any() else (missed == missed.max()) * 1.0
            rays = [ray * self._row_scale, -ray * self._row_scale]
        return None if any(self._proved(np.zeros(len(box.lo)), ray, box) < 0 for ray in rays) else guess

    def _scaled(self, box: Interval, columns: Array | slice) -> Interval:
        return box[columns].rearranged(lambda ends: (ends - self._mid[columns]) / self._radius[columns])

    def _maximise(self, direction: Array, box: Interval, seconds: float) -> float:
        """A proved upper bound within ``box``: the largest over the parts that are not proved empty."""
        objective = np.zeros(len(box.lo))
        objective[self.form.visible] = direction
        scale = float(np.abs(objective) @ self._radius) or 1.0
        self._solver.set_objective(objective * self._radius / scale)
        self._solver.set_box(self.form.visible, self._scaled(box, self.form.visible))
        deadline, serial = time.monotonic() + seconds, itertools.count()
        # An entry is a part of the set: the first and last option left to each choice.
        waiting: list[tuple[float, int, Array, Array | None]] = []

        def open_part(options: Array, bound: float) -> None:
            allowed = (self._rank >= options[0, self._group]) & (self._rank <= options[1, self._group])
            part = Interval(box.lo, box.hi.copy())
            part.hi[self._binaries] = allowed
            guess = self._relax(part, max(deadline - time.monotonic(), _LEAST_SECONDS))
            if guess is None:
                return
            bound = min(bound, self._proved(objective, guess.duals * self._row_scale * scale, part))
            weights = None if guess.point is None else (guess.point[self._binaries] + 1) / 2 * allowed
            heapq.heappush(waiting, (-bound, -next(serial), options, weights))

        open_part(np.stack([0 * self._lengths, self._lengths - 1]), self._proved(objective, 0 * self._row_scale, box))
        while waiting:
            best = -waiting[0][0]
            # Among parts that tie, take the newest: diving finds a point, and a point ends the search.
            tied = [entry for entry in waiting[:_MOST_TIED] if -entry[0] >= best - _TIE * scale]
            entry = min(tied, key=lambda entry: entry[1])
            branch = self._branch(entry[2], entry[3])
            if branch is None or time.monotonic() > deadline:
                self.timed_out |= branch is not None
                return best
            waiting.pop(next(i for i, other in enumerate(waiting) if other is entry))
            heapq.heapify(waiting)
            group, last_on_left = branch
            for end, value in ((1, last_on_left), (0, last_on_left + 1)):
                options = entry[2].copy()
                options[end, group] = value
                open_part(options, -entry[0])
        return -np.inf

    def _branch(self, options: Array, weights: Array | None) -> tuple[int, int] | None:
        """The choice to split and where, or None if the part needs no splitting."""
        widths = options[1] - options[0]
        if not widths.any():
            return None
        if weights is None:
            group = int(widths.argmax())
            return group, int(options[:, group].sum() // 2)
        mean = np.bincount(self._group, weights * self._rank)
        scatter = np.bincount(self._group, weights * np.abs(self._rank - mean[self._group])) * (widths > 0)
        if not scatter.max() > _INTEGRAL * self._lengths.max():
            return None
        group = int((scatter / self._lengths).argmax())
        return group, int(np.clip(np.floor(mean[group]), options[0, group], options[1, group] - 1))

    def _proved(self, objective: Array, duals: Array, box: Interval) -> float:
        """``c v = y (A v) + (c - y A) v``, for any ``y``: bound one term by the rows, the other by the box."""
        ends = np.where(duals > 0, self.form.bounds.hi, self.form.bounds.lo)
        usable = np.isfinite(ends) & np.isfinite(duals)
        duals, ends = np.where(usable, duals, 0.0), np.where(usable, ends, 0.0)
        reduced = objective - self._transposed @ duals
        total = duals @ ends + reduced @ np.where(reduced > 0, box.hi, box.lo)
        weights = np.abs(objective) + self._transposed_sizes @ np.abs(duals)
        size = np.abs(duals) @ np.abs(ends) + weights @ box.magnitude
        total += rounding(size, len(duals) + len(objective) + 2) + underflow(box.magnitude)
        return float(total) if np.isfinite(total) else np.inf
