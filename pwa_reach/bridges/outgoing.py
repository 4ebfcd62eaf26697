"""What may be handed to a bridge as the set ``S``, and as the point of an optimiser that is to lie in it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pwa_reach.approximation.result import Approximation
from pwa_reach.arguments import warn
from pwa_reach.dynamics.run import Run
from pwa_reach.errors import InputError
from pwa_reach.sets.names import Names, by_name, match
from pwa_reach.sets.public import Set, as_set
from pwa_reach.solvers.mixed_integer import MixedIntegerForm

# HiGHS stops within 1e-6 of the optimum, and takes a cost times a size of 1e20 as infinite.
_SOLVER_SIZES = (1e-4, 1e19)
_NOISE, _LEAST_NOISE = 1e-18, 1e-200  # of the largest coordinate, and outright: the size of a zero, once it is rounded


def as_outgoing(value: Any, *, bounded: bool = False) -> Set:
    """Any set or box; an approximation stands for its graph set."""
    if isinstance(value, Run):
        raise InputError("S must be one set, and a run has one for each step. Pick a step, as in run[-1].")
    return value.graph() if isinstance(value, Approximation) else as_set(value, "S", bounded=bounded)


def solver_form(source: Set) -> MixedIntegerForm:
    """With a warning of any coordinate whose size will mislead a solver, however our rows are scaled."""
    form = source.representation.form
    box = form.box[form.visible]
    sizes = np.where(box.finite, box.magnitude, 0.0)
    noise = max(_NOISE * sizes.max(), _LEAST_NOISE)
    for index, size in enumerate([] if form.box.empty.any() else sizes.tolist()):
        if noise < size < _SOLVER_SIZES[0] or size > _SOLVER_SIZES[1]:
            warn(
                f"{source.names[index] or f'coordinate {index}'} of this set has a size of {size:.0e}. A solver's "
                f"tolerances are absolute, so its optimum may be far off. Divide that coordinate by {size:.0e} in your "
                "objective and constraints, or make the set in other units."
            )
            break
    return form


def listed(point: Any, names: Names, what: str) -> Any:
    """A mapping's entries in the order of the names; anything else as it is."""
    if not isinstance(point, Mapping):
        return point
    entries = by_name(point, what)
    return [entries[str(key)] for key in match(entries, names, what, complete=True)]


def warn_if_misplaced(labels: Sequence[Sequence[str]], names: Names, what: str) -> None:
    """``labels`` has what the user calls each entry of a point that is read by position."""
    called = [{label.casefold() for label in own} for own in labels]
    for place, name in enumerate(names):
        fitting = [index for index, own in enumerate(called) if name is not None and name.casefold() in own]
        if fitting and place not in fitting:
            warn(
                f"{what} is read by position: entry {place} is the set's {name}, although entry {fitting[0]} has that "
                f"name. Reorder it, or give a mapping from the set's names, as in {{{name!r}: ...}}."
            )
            return
