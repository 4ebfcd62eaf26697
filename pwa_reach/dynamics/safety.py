"""Checking a run against an unsafe set: a proof from the sets, or a witness from simulation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.arithmetic.tolerances import HUGE, NONZERO
from pwa_reach.dynamics.system import System
from pwa_reach.sets.public import Box, Set
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import maximise

_POOL = 512  # points drawn from each set
_GENERATIONS = 30  # later ones seldom find more
_INWARD = 1e-9  # of the way to the middle: more than the rounding of a vertex
_SIMULATED_STEPS = 200_000  # per generation


@dataclass(frozen=True, eq=False)
class Verdict:
    """``"safe"`` is proved, and is the only status that is true in an ``if``.

    For ``"violated"``, ``trajectory`` holds simulated states up to ``step``, where it is unsafe, and
    ``inputs`` and ``disturbances`` hold what drove it. For ``"unknown"``, ``step`` is the first in doubt.
    """

    status: Literal["safe", "violated", "unknown"]
    step: int | None = None
    trajectory: Array | None = None
    inputs: Array | None = None
    disturbances: Array | None = None

    def __bool__(self) -> bool:
        return self.status == "safe"

    def __repr__(self) -> str:
        return f"<Verdict: {self.status}{'' if self.step is None else f' at step {self.step}'}>"


def check(sets: Sequence[Set], system: System | None, unsafe: Set) -> Verdict:
    in_doubt = [step for step, states in enumerate(sets) if not states.intersect(unsafe).is_empty()]
    if not in_doubt:
        return Verdict("safe")
    witness = None if system is None else _WitnessSearch(sets[0], system, unsafe, in_doubt).run()
    return Verdict("unknown", in_doubt[0]) if witness is None else witness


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
        if isinstance(source, Box):
            points = np.where(directions[:, 0] > 0, source.bounds.hi, source.bounds.lo)
        else:  # step inside, off the rounded boundary
            sums = np.zeros((len(polyhedra), source.dim))
            np.add.at(sums, cell, points)
            points = points + _INWARD * (sums[cell] / np.bincount(cell)[cell, None] - points)
        self.points, self.cell, self.box, self.random = points, cell, source.representation.box, random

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


class _WitnessSearch:
    """An evolutionary search for the start, inputs and disturbances that come closest to the unsafe set."""

    def __init__(self, start: Set, system: System, unsafe: Set, in_doubt: list[int]) -> None:
        self.system, self.unsafe, self.in_doubt, self.steps = system, unsafe, set(in_doubt), in_doubt[-1]
        self.random = np.random.default_rng(0)
        self.size = int(np.clip(_SIMULATED_STEPS // (self.steps + 1), 64, 1000))
        self.target = (
            unsafe.representation.cells.explicit()[:64]
            if unsafe.representation.listable
            else Polyhedra.of_boxes(unsafe.representation.box[None])
        )
        # One source of choices for the start, then one for each step's input and disturbance.
        sources = [
            start,
            *(source for step in range(self.steps) for source in (system.input_at(step), system.disturbance) if source),
        ]
        self.sources = sources
        pools = {id(source): _Pool(source, self.random) for source in {id(s): s for s in sources}.values()}
        self.pools = [pools[id(source)] for source in sources]

    def run(self) -> Verdict | None:
        size, random = self.size, self.random
        held = {id(pool): pool.draw((size,)) for pool in self.pools}  # constant extremes are often the worst
        choices = [held[id(pool)] for pool in self.pools]
        for _ in range(_GENERATIONS):
            states, drives = self._simulate([points for points, _ in choices])
            depths = np.array(
                [self._depth(x) if step in self.in_doubt else np.full(size, np.inf) for step, x in enumerate(states)]
            )
            for step, run in np.argwhere(depths <= 0)[:16]:
                if self.unsafe.contains(states[step, run][None])[0] and all(
                    source.contains(points[run][None])[0] for source, (points, _) in zip(self.sources, choices)
                ):
                    return self._verdict(int(step), states[:, run], drives[:, run])
            parents = np.argsort(depths.min(axis=0))[np.arange(size) % (size // 16)]
            # Each child changes one stretch of its parent's choices, by one share. The parents survive.
            ends = np.sort(random.integers(-len(choices) // 4, len(choices) + 1, (2, size)), axis=0)
            share = np.minimum(10 ** random.uniform(-3, 1, size), 1.0) * (np.arange(size) >= size // 16)
            choices = [
                pool.vary(points[parents], cells[parents], share * ((ends[0] <= index) & (index <= ends[1])))
                for index, (pool, (points, cells)) in enumerate(zip(self.pools, choices))
            ]
        return None

    def _simulate(self, choices: list[Array]) -> tuple[Array, Array]:
        system, remaining = self.system, iter(choices[1:])
        states, drives = [choices[0]], []
        for step in range(self.steps):
            parts = [np.zeros((self.size, 0))]
            if system.inputs:
                parts.append(next(remaining) + (0.0 if system.known is None else system.known[step]))
            if system.disturbance:
                parts.append(next(remaining))
            drives.append(np.hstack(parts))
            states.append(system.state_map.circuit(np.hstack([states[-1], drives[-1]]).T).T)
        width = system.state_map.circuit.n_inputs - system.dim
        return np.array(states), np.array(drives).reshape(self.steps, self.size, width)

    def _depth(self, points: Array) -> Array:
        """How far each point is outside the unsafe set, by its worst inequality; at most 0 inside."""
        target = self.target
        values = np.einsum("cmd,nd->ncm", target.rows, points)
        norms = np.maximum(np.linalg.norm(target.rows, axis=2), NONZERO)
        by_rows = (_outside(values, target.bounds) / norms).max(axis=2, initial=-np.inf)
        depth = np.maximum(by_rows, _outside(points[:, None], target.box).max(axis=2)).min(axis=1, initial=np.inf)
        return np.where(np.isfinite(points).all(axis=1), depth, np.inf)

    def _verdict(self, step: int, states: Array, drives: Array) -> Verdict:
        split = self.system.f.n_inputs - self.system.dim
        inputs = frozen(drives[:step, :split]) if self.system.inputs else None
        disturbances = frozen(drives[:step, split:]) if self.system.disturbance else None
        return Verdict("violated", step, frozen(states[: step + 1]), inputs, disturbances)


def _outside(values: Array, bounds: Interval) -> Array:
    return np.asarray(np.maximum(bounds.lo - values, values - bounds.hi))
