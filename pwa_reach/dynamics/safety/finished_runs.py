"""Checking a finished run against an unsafe set: a proof from its sets, or a proved witness."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.enclosing import Effort
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.safety.asking import Asked, read_asked
from pwa_reach.dynamics.safety.confirming import Entering, confirmed, failing
from pwa_reach.dynamics.safety.on_sets import are_apart, hold_on
from pwa_reach.dynamics.safety.requirements import requirement_of
from pwa_reach.dynamics.safety.verdict import Verdict, as_stated
from pwa_reach.dynamics.safety.witnesses import Candidate, WitnessSearch
from pwa_reach.dynamics.system import System
from pwa_reach.errors import LimitError
from pwa_reach.expressions.operations import Builder
from pwa_reach.propagation.budget import DEFAULT_CELLS
from pwa_reach.propagation.flows.vector_field import Sampling
from pwa_reach.propagation.start_pieces.covering import Unhurried
from pwa_reach.propagation.start_pieces.following import Window
from pwa_reach.reading.signatures.scope import Variable
from pwa_reach.reading.transcript import readings_of
from pwa_reach.sets.names import is_default
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra

_GENERATIONS = 30  # later ones seldom find more
_MOST_PARTS = 64  # of the unsafe set, for the search to aim at


def check(sets: Sequence[Set], between: Sequence[Set] | None, system: System | None, dt: float, unsafe: Any) -> Verdict:
    moments = sets if between is None else [*itertools.chain(*zip(sets, between)), sets[-1]]
    stated, steps = system or _at_rest(sets[0].dim, None if between is None else dt), len(sets) - 1
    asked = read_asked(unsafe, "unsafe", stated.scope(_state_of(stated, sets[0]), steps), sets[0])
    extension, stride = Extension.of(stated, steps, asked.timed), stated.stride
    hazard = (_UnsafeSet if isinstance(asked.states, Set) else _UnsafeTest)(asked, extension, moments)
    in_doubt = [moment for moment in range(len(moments)) if not hazard.is_avoided(moment)]
    if not in_doubt:
        own = asked.states if isinstance(asked.states, Set) else asked.states.values
        verdict = Verdict("safe", assumptions=assumptions_of(*sets, own))
    else:
        witness = None if system is None else _witness(extension, sets[0], in_doubt, hazard.depth, hazard.proved)
        verdict = Verdict("unknown", -(-in_doubt[0] // stride)) if witness is None else as_stated(witness, extension)
    return replace(verdict, reading=", ".join(filter(None, [stated.reading, readings_of(asked.transcripts)])))


def _at_rest(dim: int, dt: float | None) -> System:
    """In place of the system of a run that has none, for its sizes and its clock."""
    builder = Builder(Variable.of("x", dim).names)
    return System(builder.finish(builder.inputs), sampling=None if dt is None else Sampling(dt))


def _state_of(system: System, start: Set) -> Variable:
    names = system.f.names[: system.dim]
    return Variable(names, tuple(None if is_default(name) or start.names == ("x",) else name for name in start.names))


def _witness(
    extension: Extension,
    start: Set,
    in_doubt: list[int],
    depth: Callable[[Array], Array],
    proved: Callable[[Candidate], Verdict | None],
) -> Verdict | None:
    system, stride, open_moments = extension.system, extension.system.stride, set(in_doubt)

    def depth_at(moment: int, time: float, states: Array) -> Array:
        return depth(states) if moment in open_moments else np.full(len(states), np.inf)

    search = WitnessSearch(extension.widened(start), system, -(-in_doubt[-1] // stride), depth_at, Unhurried())
    # A flow may pass through the set between the times that the search samples.
    suspects: Sequence[int | None] = [moment for moment in in_doubt if moment % stride] or [None]
    for turn in range(_GENERATIONS // stride**2):
        for found in search.next_generation(None, suspects[turn % len(suspects)]):
            if (verdict := proved(found)) is not None:
                return verdict
    return None


class _UnsafeTest:
    def __init__(self, asked: Asked, extension: Extension, moments: Sequence[Set]) -> None:
        self._extension, self._moments = extension, moments
        self._requirement = requirement_of(asked, Window(Fraction(0), Fraction(0)), extension)
        stride = extension.system.stride
        boxes = [extension.widened(states).representation.box[None] for states in moments[stride - 1 :: stride]]
        asked.check(extension.stated, Interval.join(boxes or [extension.widened(moments[0]).representation.box[None]]))

    def is_avoided(self, moment: int) -> bool:
        stride, effort = self._extension.system.stride, Effort(DEFAULT_CELLS, None, Meter("check", False))
        states = self._extension.widened(self._moments[moment], moment // stride, -(-moment // stride))
        return hold_on([self._requirement], states, effort)

    def depth(self, states: Array) -> Array:
        return -self._requirement.excess_at(states)

    def proved(self, candidate: Candidate) -> Verdict | None:
        return confirmed(self._extension.system, candidate, self._requirement, Unhurried())


class _UnsafeSet:
    def __init__(self, asked: Asked, extension: Extension, moments: Sequence[Set]) -> None:
        assert isinstance(asked.states, Set)
        self._asked, self._unsafe, self._extension, self._moments = asked, asked.states, extension, moments

    def is_avoided(self, moment: int) -> bool:
        return are_apart(self._moments[moment], self._unsafe)

    @cached_property
    def _target(self) -> Polyhedra:
        held = self._unsafe.representation
        return held.cells.explicit()[:_MOST_PARTS] if held.listable else Polyhedra.of_boxes(held.box[None])

    def depth(self, states: Array) -> Array:
        return _depth(states[:, : self._unsafe.dim], self._target)

    def proved(self, candidate: Candidate) -> Verdict | None:
        """A map needs no inequalities of the set. A flow steers its inner steps by them, where they are few enough."""
        system, unsafe, moment = self._extension.system, self._unsafe, candidate.moment
        if system.sampling is not None:
            with suppress(LimitError):
                asked = replace(self._asked, name="avoid")
                requirement = requirement_of(asked, Window(Fraction(0), Fraction(0)), self._extension)
                return confirmed(system, candidate, requirement, Unhurried())
        else:
            assert candidate.verdict.trajectory is not None
            if not unsafe.contains(candidate.verdict.trajectory[-1:, : unsafe.dim])[0]:
                return None
        return failing(system, candidate, Entering(unsafe, system.dim, range(moment, moment + 1)), Unhurried())


def _depth(points: Array, target: Polyhedra) -> Array:
    """How far each point is outside the target, by its worst inequality; at most 0 inside."""
    values = np.einsum("cmd,nd->ncm", target.rows, points)
    norms = np.maximum(np.linalg.norm(target.rows, axis=2), NONZERO)
    by_rows = (_outside(values, target.bounds) / norms).max(axis=2, initial=-np.inf)
    depth = np.maximum(by_rows, _outside(points[:, None], target.box).max(axis=2)).min(axis=1, initial=np.inf)
    return np.where(np.isfinite(points).all(axis=1), depth, np.inf)


def _outside(values: Array, bounds: Interval) -> Array:
    return np.asarray(np.maximum(bounds.lo - values, values - bounds.hi))
