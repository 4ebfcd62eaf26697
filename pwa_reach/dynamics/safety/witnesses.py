"""Searching by simulation for a trajectory that breaks a requirement. Nothing here proves."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.arithmetic.tolerances import HUGE, NONZERO
from pwa_reach.dynamics.progress import ticking
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.system import System
from pwa_reach.propagation.flows.flow_course import SAMPLED_TIMES
from pwa_reach.propagation.start_pieces.covering import Progress
from pwa_reach.propagation.state_map import BLOWN_UP
from pwa_reach.sets.ellipsoids import Ellipsoid
from pwa_reach.sets.public import Box, Set
from pwa_reach.solvers.simplex import maximise

_POOL = 512  # points drawn from each set
_INWARD = 1e-9  # of the way to the middle: more than the rounding of a vertex
_TOUCHING = 10 * _INWARD  # of the states' size
_HALVINGS = 30  # of the way from a point of a cover to one of its set
_SIMULATED_STEPS = 200_000  # per generation
_FLOW_STEP = 30  # steps of a map that cost as much as one of a flow
_MOST_PROBED = 2_000_000  # choices times steps, for a gradient by differences
_NUDGE = 1e-6  # of a choice's range, for that gradient
_MOST_OFFERED = 4  # trajectories of one generation


class Candidate(NamedTuple):
    """A trajectory up to ``moment``, with each point that was chosen for it: the start, then inputs and noises."""

    moment: int
    verdict: Verdict
    choices: list[tuple[Set, Array]]


class _Pool:
    """Points of a set, mostly extreme ones. Two that share a ``cell`` may be blended."""

    def __init__(self, source: Set, random: np.random.Generator) -> None:
        polyhedra = source.representation.cells.polyhedra
        cell = np.sort(random.integers(len(polyhedra), size=_POOL))
        directions = random.normal(size=(_POOL, 1, polyhedra.n_variables)) / (
            polyhedra.box.width[cell, None] + 1 / HUGE
        )
        directions[..., source.dim :] = 0.0
        optima = maximise(directions / np.abs(directions).max(axis=2, keepdims=True), polyhedra[cell])
        points = optima.points[:, 0, : source.dim]
        self.source, self.cell, self.box, self.random = source, cell, source.representation.box, random
        if (extremes := self.extremes(directions[:, 0, : source.dim])) is not None:
            self.points = extremes
            return
        sums = np.zeros((len(polyhedra), source.dim))
        np.add.at(sums, cell, points)
        middles = sums[cell] / np.bincount(cell)[cell, None]
        self.points = self._towards(points + _INWARD * (middles - points), middles)  # off the rounded boundary

    def extremes(self, directions: Array) -> Array | None:
        """The furthest point along each row, if there is a formula for it."""
        held = self.source.representation
        if isinstance(self.source, Box):
            return np.where(directions > 0, self.box.hi, self.box.lo)
        return held.furthest(directions, 1 - _INWARD) if isinstance(held, Ellipsoid) else None

    def pulled_in(self, points: Array) -> Array:
        """Points of the set's cells, moved into the set itself."""
        if not self.source.representation.covered:
            return points
        distances = np.square((points[:, None] - self.points) / (self.box.width + NONZERO)).sum(axis=2)
        alike = self.cell == self.cell[distances.argmin(axis=1), None]
        return self._towards(points, alike @ self.points / alike.sum(axis=1, keepdims=True))

    def _towards(self, points: Array, middles: Array) -> Array:
        """Each point that only the set's cover holds goes towards its middle, until it is just inside."""
        held = self.source.representation
        if not held.covered or not (outside := ~held.contains(points)).any():
            return points
        spokes, share = (points - middles)[outside], np.zeros((outside.sum(), 1))
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            share[held.contains(middles[outside] + (share + step) * spokes)] += step
        points = points.copy()
        points[outside] = middles[outside] + (1 - _INWARD) * share * spokes
        return points

    def draw(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        index = self.random.integers(_POOL, size=shape)
        return self.points[index], self.cell[index]

    def vary(self, points: Array, cells: Array, share: Array) -> tuple[Array, Array]:
        """Move each point the given share of the way to another of its cell; a whole share may change cell."""
        first, stop = np.searchsorted(self.cell, cells, "left"), np.searchsorted(self.cell, cells, "right")
        index = np.where(share >= 1, self.random.integers(_POOL, size=cells.shape), self.random.integers(first, stop))
        moved = np.where(
            share[..., None] >= 1, self.points[index], points + share[..., None] * (self.points[index] - points)
        )
        return moved.clip(self.box.lo, self.box.hi), self.cell[index]


class WitnessSearch:
    """An evolutionary search for the start, inputs and disturbances that make ``depth`` least.

    That takes the moment, the time in steps, and the states. A trajectory is a candidate where it is at most 0.
    """

    def __init__(
        self, start: Set, system: System, steps: int, depth: Callable[[int, float, Array], Array], progress: Progress
    ) -> None:
        self.system, self.steps, self.depth, self.progress = system, steps, depth, progress
        self.course, self.random = system.course(0), np.random.default_rng(0)
        work = (steps + 1) * (1 if system.sampling is None else _FLOW_STEP)
        self.size = int(np.clip(_SIMULATED_STEPS // work, 64, 1000))
        # One source of choices for the start, then one for each step's input and disturbance.
        drives = (source for step in range(steps) for source in (system.input_at(step), system.disturbance) if source)
        self.sources = [start, *drives]
        distinct = ticking({id(source): source for source in self.sources}.values(), partial(progress.advance, 0))
        pools = {id(source): _Pool(source, self.random) for source in distinct}
        self.pools = [pools[id(source)] for source in self.sources]
        held = {id(pool): pool.draw((self.size,)) for pool in self.pools}  # constant extremes are often the worst
        self.choices = [held[id(pool)] for pool in self.pools]
        self.has_failed = False  # whether some trajectory had no finite value
        self.visited = Interval(np.inf, -np.inf)  # a box around the finite states so far
        self._depths: Array | None = None  # of the last generation

    def next_generation(self, starts: Array | None = None, suspect: int | None = None) -> Iterator[Candidate]:
        """The candidates of one more generation, deepest first. ``starts`` are tried under the best inputs so far.

        The first of those, or else the best, is a candidate at the moment ``suspect`` too, whatever the samples show.
        """
        if self._depths is not None:
            self._breed(self._depths)
        choices, size, stride = self.choices, self.size, self.course.stride
        if starts is not None:
            starts, slots = self.pools[0].pulled_in(starts), np.arange(size - len(starts), size)
            for index, (points, cells) in enumerate(choices):
                points[slots], cells[slots] = points[0] if index else starts, cells[0]
        states, moments, drives = self._simulate([points for points, _ in choices])
        self.has_failed |= not (np.abs(states) <= BLOWN_UP).all()
        self.visited = self.visited.hull(Interval(states[(np.abs(states) <= BLOWN_UP).all(axis=2)]).hull_along(0))
        self._depths = depths = np.array(list(map(self.depth, moments.tolist(), _times_of(moments, stride), states)))
        least, ranks, at_steps = depths.min(axis=0), np.argsort(depths.min(axis=0)), moments % stride == 0
        for run in ranks[: min((least <= 0).sum(), _MOST_OFFERED)]:
            broken = depths[:, run] <= 0
            firsts = (np.flatnonzero(found & at_steps)[:1] for found in (broken, depths[:, run] < 0))
            rows = [*np.concatenate(list(firsts)), depths[:, run].argmin(), broken.argmax()]
            for moment in dict.fromkeys(moments[rows].tolist()):
                yield self._candidate(moment, run, states[at_steps, run], drives[:, run])
        if suspect is not None:
            run = ranks[0] if starts is None else slots[0]
            yield self._candidate(suspect, run, states[at_steps, run], drives[:, run])

    def touches_the_edge(self) -> bool:
        """Whether the deepest trajectory so far has a depth of 0, as nearly as the search can tell."""
        size = np.max(self.visited.magnitude, initial=0.0, where=self.visited.finite)
        return self._depths is not None and bool(abs(self._depths.min()) <= _TOUCHING * size)

    def _breed(self, depths: Array) -> None:
        """Each child changes one stretch of its parent's choices, by one share. The parents survive."""
        choices, size, random, ranks = self.choices, self.size, self.random, np.argsort(depths.min(axis=0))
        parents, survivors = ranks[np.arange(size) % (size // 16)], size // 16
        ends = np.sort(random.integers(-len(choices) // 4, len(choices) + 1, (2, size)), axis=0)
        share = np.minimum(10 ** random.uniform(-3, 1, size), 1.0) * (np.arange(size) >= survivors)
        self.choices = [
            pool.vary(points[parents], cells[parents], share * ((ends[0] <= index) & (index <= ends[1])))
            for index, (pool, (points, cells)) in enumerate(zip(self.pools, choices))
        ]
        self._descend(int(depths[:, ranks[0]].argmin()), slice(survivors, survivors + 8))

    def _descend(self, row: int, children: slice) -> None:
        """Move some children from the best trajectory towards the extremes that its gradient points to.

        Chance alone would take long to find an input that switches between its extremes at just the right steps.
        """
        best = [points[0] for points, _ in self.choices]
        widths, ends = (
            np.concatenate([pool.box.width for pool in self.pools]),
            np.cumsum([len(point) for point in best]),
        )
        if len(widths) * max(self.steps, len(widths)) > _MOST_PROBED:
            return
        probes = np.concatenate(best) + _NUDGE * np.vstack([0 * widths, np.diag(widths)])
        states, moments, _ = self._simulate(np.split(probes, ends[:-1], 1))
        depths = self.depth(int(moments[row]), _times_of(moments, self.course.stride)[row], states[row])
        slopes = np.nan_to_num((depths[1:] - depths[0]) / (widths + NONZERO), posinf=0.0, neginf=0.0)
        shares = 0.5 ** np.arange(children.stop - children.start)[:, None]
        for pool, point, slope, (points, cells) in zip(self.pools, best, np.split(slopes, ends[:-1]), self.choices):
            own, extremes = pool.points[pool.cell == cells[0]], pool.extremes(-slope[None])
            corner = own[(own @ slope).argmin()] if extremes is None else extremes[0]
            moved = np.where(shares == 1, corner, point + shares * (corner - point)) if slope.any() else point
            points[children], cells[children] = np.clip(moved, pool.box.lo, pool.box.hi), cells[0]

    def _simulate(self, choices: list[Array]) -> tuple[Array, Array, Array]:
        """The states in a row for each sampled time, the moment of each row, and the parameters of each step."""
        system, remaining, size, stride = self.system, iter(choices[1:]), len(choices[0]), self.course.stride
        states, moments, drives = [choices[0]], [0], []
        for step in range(self.steps):
            self.progress.advance(0)
            parts = [np.zeros((size, 0))]
            if system.inputs:
                parts.append(next(remaining) + (0.0 if system.known is None else system.known[step]))
            if system.disturbance:
                parts.append(next(remaining))
            drives.append(np.hstack(parts))
            visits = self.course.visits(states[-1].T, drives[-1].T).transpose(0, 2, 1)
            states += list(visits)
            moments += [stride * (step + 1) - 1] * (len(visits) - 1) + [stride * (step + 1)]
        width = self.course.drives.centre.shape[1]
        return np.array(states), np.array(moments), np.array(drives).reshape(self.steps, size, width)

    def _candidate(self, moment: int, run: int, states: Array, drives: Array) -> Candidate:
        system, step = self.system, -(-moment // self.course.stride)
        inputs = frozen(drives[:step, : system.n_inputs]) if system.inputs else None
        disturbances = frozen(drives[:step, system.n_inputs :]) if system.disturbance else None
        count = 1 + step * (bool(system.inputs) + bool(system.disturbance))
        chosen = [(source, points[run]) for source, (points, _) in zip(self.sources[:count], self.choices)]
        times = frozen(system.dt * np.arange(step + 1))
        witness = Verdict("violated", step, frozen(states[: step + 1]), inputs, disturbances, times=times)
        return Candidate(moment, witness, chosen)


def _times_of(moments: Array, stride: int) -> list[float]:
    """Of the rows of a simulation, in steps."""
    places = (np.arange(len(moments)) - np.searchsorted(moments, moments)).clip(0, len(SAMPLED_TIMES) - 1)
    return list(moments // stride + np.where(moments % stride, SAMPLED_TIMES[places], 0.0))
