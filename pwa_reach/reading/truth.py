"""A requirement's tape as inequalities that are joined by "and" and "or".

Each is then bounded as the smooth function that it is, and not as a jump from false to true.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from pwa_reach.arguments import warn
from pwa_reach.errors import InputError, TraceError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.switches.logic import FALSE, TRUE, Gates, Logic
from pwa_reach.reading.compiling import Compiler, may_be_nan
from pwa_reach.reading.foreign.models import model_of
from pwa_reach.reading.tape import Constant, Tape
from pwa_reach.reading.transcript import Transcript
from pwa_reach.reading.vocabulary import COMPARISONS, LOGIC


@dataclass(frozen=True)
class Inequalities:
    """Each output of ``values`` is below 0 where it is ``strict``, and else at most 0."""

    values: Expression
    strict: tuple[bool, ...]
    logic: Logic


class _Row(NamedTuple):
    source: int  # the step that it comes from
    smaller: int
    larger: int
    strict: bool


def inequalities_of(transcript: Transcript) -> Inequalities:
    """For the states where all its tests are true, and all its numbers at most 0."""
    tape, label = transcript.tape.copied(), transcript.purpose.label
    numbers = {step for step, truth in zip(tape.outputs, tape.truths) if not truth and tape.steps[step][1]}
    if indicators := numbers & _indicators(tape):
        if model_of(transcript.f) is None:
            warn(
                f"{label} gives a number that is 0 or 1. A number stands for where it is at most 0, so this is where "
                "it is 0. For where it is 1, give the test itself, as in x < 3."
            )
        else:  # CasADi has no other way to say true and false
            tape.truths = tuple(step in indicators for step in tape.outputs)
    if any(tape.truths) and any(
        not truth and not tape.steps[step][1] for step, truth in zip(tape.outputs, tape.truths)
    ):
        raise InputError(f"{label} lists a bare number beside a test. Compare each, as in 'p >= 0 and v >= 0'.")
    if not any(tape.uses(tape.outputs)[: len(tape.names)]):
        warn(f"{label} is the same for all states: nothing in {transcript.reading} depends on them. Check its formula.")
    if any(tape.truths):
        return _Reader(tape, label).read()
    return Inequalities(transcript.expression, (False,) * len(tape.outputs), Logic.of_parts([len(tape.outputs)]))


def _indicators(tape: Tape) -> set[int]:
    """The steps that are only 0 or 1, such as ``1.0 * (x < 3)``, which is at most 0 just where its test fails."""
    found: set[int] = set()
    for index, (function, operands) in enumerate(tape.steps):
        is_bit = isinstance(function, Constant) and function.value in (0, 1)
        parts = operands[1:] if function == "where" else operands
        if (
            is_bit
            or function in (*COMPARISONS, *LOGIC, "heaviside")
            or (function in ("where", "multiply") and found >= {*parts})
        ):
            found.add(index)
    return found


class _Reader:
    def __init__(self, tape: Tape, label: str) -> None:
        self._tape, self._label, self._gates = tape, label, Gates()
        self._rows: list[_Row] = []
        self._sides: dict[int, tuple[int, int]] = {}  # the nodes for where each step is false, and where it is true
        self._zero, self._one = tape.constant(0.0), tape.constant(1.0)

    def read(self) -> Inequalities:
        tape = self._tape
        guards = self._guards([step for step, truth in zip(tape.outputs, tape.truths) if truth])
        for step in sorted(guards):
            self._sides[step] = self._sides_of(step)
        nodes = [
            self._sides[step][True] if truth else self._row(-1, step, self._zero, False)
            for step, truth in zip(tape.outputs, tape.truths)
        ]
        if (root := self._gates.join(True, nodes)) in (TRUE, FALSE):
            constant = Affine(constant=Fraction(-1 if root == TRUE else 1))
            return Inequalities(Expression(tape.names, (), (constant,)), (False,), Logic.of_parts([1]))
        logic, used = self._gates.finish(root)
        rows = [self._rows[index] for index in used]
        return Inequalities(self._values(rows, guards, logic), tuple(row.strict for row in rows), logic)

    def _parts(self, step: int) -> tuple[int, ...]:
        """The tests that it is made of."""
        function, operands = self._tape.steps[step]
        return operands if function in (*LOGIC, "where", "multiply") else ()

    def _guards(self, roots: list[int]) -> dict[int, int]:
        """Every test that takes part, with a step that is true where Python would get as far as that test."""
        tape, guards = self._tape, dict.fromkeys(roots, self._one)
        for step in reversed(range(max(roots) + 1)):
            if step not in guards:
                continue
            function, parts, guard = tape.steps[step][0], self._parts(step), guards[step]
            for place, part in enumerate(parts):
                own = guard
                if place:
                    is_else = function == "logical_or" or (function == "where" and place == 2)
                    side = tape.call("logical_not", parts[:1]) if is_else else parts[0]
                    own = side if guard == self._one else tape.call("logical_and", [guard, side])
                pair = [guards.setdefault(part, own), own]
                if pair[0] != own:
                    guards[part] = self._one if self._one in pair else tape.call("logical_or", pair)
        return guards

    def _sides_of(self, step: int) -> tuple[int, int]:
        (function, operands), gates = self._tape.steps[step], self._gates
        parts = [self._sides[part] for part in self._parts(step)]
        if isinstance(function, Constant) and isinstance(function.value, float) and math.isnan(function.value):
            raise TraceError(
                f"{self._label} raises an error for some states, as an assert does, and is neither true nor false "
                "there. Return the test instead, as in return x < 3."
            )
        if isinstance(function, Constant):
            return (FALSE, TRUE) if function.value else (TRUE, FALSE)
        if function == "logical_not":
            return parts[0][True], parts[0][False]
        if function == "where":
            (negation, condition), taken, other = parts
            false, true = (gates.choice(condition, negation, taken[side], other[side]) for side in (False, True))
            return false, true
        if parts:
            is_and = function != "logical_or"
            return gates.join(not is_and, [part[False] for part in parts]), gates.join(is_and, [p[True] for p in parts])
        if function not in COMPARISONS:  # a number as the condition of where
            return self._compared(step, "not_equal", step, self._zero)
        return self._compared(step, str(function), *operands)

    def _compared(self, step: int, function: str, left: int, right: int) -> tuple[int, int]:
        if function in ("equal", "not_equal"):
            pairs = ((left, right), (right, left))
            apart = self._gates.join(False, [self._row(step, *pair, True) for pair in pairs])
            same = self._gates.join(True, [self._row(step, *pair, False) for pair in pairs])
            return (apart, same) if function == "equal" else (same, apart)
        smaller, larger = (left, right) if function.startswith("less") else (right, left)
        strict = not function.endswith("equal")
        return self._row(step, larger, smaller, not strict), self._row(step, smaller, larger, strict)

    def _row(self, source: int, smaller: int, larger: int, strict: bool) -> int:
        self._rows.append(_Row(source, smaller, larger, strict))
        return len(self._rows) - 1

    def _values(self, rows: list[_Row], guards: dict[int, int], logic: Logic) -> Expression:
        """In ``x > 0 and sqrt(x) < 1``, the second needs no value where the first has decided.

        Any value is right there. The one that agrees with the first lets it decide alone across x = 0.
        """
        tape = self._tape
        tape.calls = 0
        steps = [tape.call("subtract", [row.smaller, row.larger]) for row in rows]
        values = Compiler(tape).run(steps)
        if not may_be_nan(values):
            return values
        for place, (row, form) in enumerate(zip(rows, values.outputs)):
            if guards.get(row.source, self._one) != self._one and may_be_nan(values.restricted([form])):
                is_in_and = next((layer.is_and for layer in logic.layers if place in layer.members), True)
                spare = tape.constant(1.0 if is_in_and else -1.0)
                steps[place] = tape.call("where", [guards[row.source], steps[place], spare])
        return Compiler(tape).run(steps)
