"""Reading what the user asks of the states: a set, or tests and functions that stand for one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.system import System, unknowns_of
from pwa_reach.errors import InputError
from pwa_reach.expressions.operations import Builder
from pwa_reach.expressions.switches.logic import Gates
from pwa_reach.reading.formulas.symbolic import is_symbolic
from pwa_reach.reading.languages import transcribe
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope
from pwa_reach.reading.transcript import Transcript
from pwa_reach.reading.truth import Inequalities, inequalities_of
from pwa_reach.sets.derived import Union
from pwa_reach.sets.public import Set, as_set, ends_between_floats, is_one_set
from pwa_reach.sets.stored import CellUnion

HAZARDS = ("avoid", "unsafe")


@dataclass(frozen=True)
class Asked:
    """``states`` is a set, or inequalities on the states, the unknown constants and maybe the time."""

    name: str
    states: Set | Inequalities
    transcripts: tuple[Transcript, ...] = ()  # to be checked along the run

    @property
    def timed(self) -> bool:
        return any(transcript.timed for transcript in self.transcripts)

    def check(self, system: System, boxes: Interval) -> None:
        """``boxes`` (steps, dim) hold the states of the system's extension."""
        for transcript in self.transcripts:
            transcript.check(boxes[:, : len(transcript.scope.names)], system.times(len(boxes.lo)))


def read_asked(value: Any, name: str, scope: Scope, start: Set, inverted: bool = False) -> Asked:
    """``scope`` has no input."""
    if not _is_function(value):
        _refuse_unclear(value, name)
        keys, aliases = list(map(str, value)) if isinstance(value, Mapping) else [], scope.aliases.states
        if any(key in aliases and key != own for key, own in zip(keys, aliases)):
            warn(f"{name} is read in its order, unlike the system's function. Name the states in the start.")
        return Asked(name, _region(value, name, start))
    entries = list(value) if isinstance(value, list | tuple) else [value]
    if any(is_one_set(entry) or isinstance(entry, list | tuple) for entry in entries):
        raise InputError(f"{name} mixes sets and functions. Write it all as one test, joined with 'and' and 'or'.")
    box = Interval.join([start.representation.box, unknowns_of(scope.parameters)])
    purpose = Purpose(name, inverted=inverted, is_requirement=True)
    has_code = any(map(_is_code, entries))
    transcripts = tuple(transcribe(entry, scope, box, purpose) for entry in (entries if has_code else [value]))
    tapes = [transcript.tape for transcript in transcripts]
    states = _all_of([inequalities_of(transcript) for transcript in transcripts])
    if name in HAZARDS and (len(entries) > 1 or (len(tapes[0].outputs) > 1 and (not has_code or any(tapes[0].truths)))):
        warn(
            f"{name} has several conditions, and is read as the states where all of them hold at once. Say which you "
            "mean in one test: 'p >= 2 or v >= 5' for two hazards, and 'p >= 2 and v >= 5' for one. In NumPy, those "
            "are np.any and np.all."
        )
    return Asked(name, states, transcripts)


def _is_function(value: Any) -> bool:
    """Or a formula, or a list that has some."""
    entries = value if isinstance(value, list | tuple) and value else [value]
    return any(isinstance(entry, str) or _is_formula(entry) or _is_code(entry) for entry in entries)


def _is_formula(value: Any) -> bool:
    is_truth = type(value).__name__ in ("BooleanTrue", "BooleanFalse")  # what SymPy makes of x**2 >= 0
    return is_symbolic(value) and (is_truth or bool(getattr(value, "free_symbols", True)))


def _is_code(value: Any) -> bool:
    return callable(value) and not is_symbolic(value)


def _all_of(parts: list[Inequalities]) -> Inequalities:
    if len(parts) == 1:
        return parts[0]
    builder, gates = Builder(max((part.values.names for part in parts), key=len)), Gates()
    forms, strict, roots = [], list[bool](), []
    for part in parts:
        roots.append(gates.copy(part.logic, len(strict)))
        forms += builder.inline(part.values, builder.inputs[: part.values.n_inputs])
        strict += part.strict
    logic, rows = gates.finish(gates.join(True, roots))
    return Inequalities(builder.finish([forms[row] for row in rows]), tuple(strict[row] for row in rows), logic)


def _refuse_unclear(value: Any, name: str) -> None:
    leaves = _leaves(value)
    if any(map(callable, leaves)):
        raise InputError(f"{name} has functions where the ends of a box belong. Give one test, such as 'p <= 3'.")
    if leaves and all(isinstance(leaf, bool | np.bool_) for leaf in leaves):
        raise InputError(
            f"{name} is a comparison that Python has already made. Give it as a function, such as lambda x: x <= 3."
        )
    for end in ends_between_floats(value):  # a box is rounded outward to floats, which would move its edge
        if isinstance(end, Real | Decimal) and name in ("stay", "avoid", "goal"):  # a symbol such as pi is enclosed
            raise InputError(f"{name} has the end {end!s}, which no float equals. Round it the way that you mean.")


def _leaves(value: Any) -> list[Any]:
    if isinstance(value, np.ndarray):
        value = list(value.flat) if value.dtype in (object, bool) else [0.0]
    if isinstance(value, list | tuple | Mapping):
        return [leaf for part in (value.values() if isinstance(value, Mapping) else value) for leaf in _leaves(part)]
    return [value]


def _region(value: Any, name: str, start: Set) -> Set:
    """The sets of a list stay apart, as each knows its own inequalities best."""
    if name in HAZARDS and isinstance(value, list | tuple) and not value:
        return Set(CellUnion.empty(start.dim), start.names)
    whole = as_set(value, name, start.names)
    if name in ("unsafe", "target") or not isinstance(value, list | tuple) or not all(map(is_one_set, value)):
        return whole
    return Set(Union([as_set(part, name, start.names).representation for part in value]), whole.names)
