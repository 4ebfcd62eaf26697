"""Proving that requirements hold on one set that is already computed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from pwa_reach.dynamics.enclosing import Effort, cover
from pwa_reach.dynamics.safety.deciding import Doubts
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.dynamics.system import no_parameters
from pwa_reach.errors import LimitError
from pwa_reach.expressions.operations import Builder
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.following import Course
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.sets.public import Box, Polytope, Set

_ROUNDS = 8  # of splitting its cells, to decide a requirement that is not linear


def hold_on(requirements: Sequence[Requirement], states: Set, effort: Effort) -> bool:
    due = [replace(entry, steps=range(1), window=None) for entry in requirements]
    due = [entry for entry in due if not _is_proved(Box.of(states.representation.box), [entry], 0, effort)]
    try:
        due = [entry for entry in due if not entry.avoids or not entry.cover or not are_apart(states, entry.cover)]
        return not due or _is_proved(states, due, _ROUNDS, effort)
    except LimitError:  # a product of many blocks has too many cells to list
        return False


def are_apart(states: Set, unsafe: Set) -> bool:
    """Proves that they share no point. One side of a polytope often shows it, with no cells to pair."""
    states = states if states.dim == unsafe.dim else states.project(slice(unsafe.dim))
    few = isinstance(unsafe, Polytope) and len(unsafe.h) <= 2 * unsafe.dim
    if isinstance(unsafe, Polytope) and few and (-states.representation.supports(-unsafe.H) > unsafe.h).any():
        return True
    return states.intersect(unsafe).is_empty()


def _is_proved(states: Set, due: list[Requirement], rounds: int, effort: Effort) -> bool:
    builder = Builder(due[0].function.expression.names)
    course = Course(StateMap(builder.finish(builder.inputs)), Drives.of(no_parameters()), 0, due)
    doubts = Doubts(cover(course, states, replace(effort, executor=None), merging=False), due)
    for _ in range(rounds):
        if not doubts.remain() or doubts.is_broken() or doubts.split():
            break
    return not doubts.remain()
