"""The tape that formulas are written on, with what each name in them stands for."""

from __future__ import annotations

from collections.abc import Mapping

from pwa_reach.errors import InputError
from pwa_reach.reading.signatures.scope import Scope
from pwa_reach.reading.tape import Outputs, Tape
from pwa_reach.reading.vocabulary import COMPARISONS, LOGIC


class Symbols:
    """``meanings`` has the index of an input of the tape, or a float for a constant."""

    def __init__(self, tape: Tape, meanings: Mapping[str, int | float], is_system: bool = False) -> None:
        self.tape, self._meanings, self.is_system = tape, meanings, is_system
        self.used: set[str] = set()
        self.truths: set[int] = set()  # constants that the formula wrote as true or false

    @staticmethod
    def of(scope: Scope, asks_truth: bool) -> Symbols:
        names = scope.names if scope.time is None else scope.timed_names
        return Symbols(Tape(names, asks_truth=asks_truth), scope.symbols(), scope.time is not None)

    def __contains__(self, name: object) -> bool:
        return name in self._meanings

    @property
    def names(self) -> list[str]:
        return list(self._meanings)

    @property
    def remedy(self) -> str:
        """For a name that is not known."""
        if self.is_system:
            return "Name the states and the inputs, as in {'p': (0, 1)}, or give a constant in parameters="
        return "Give it a range in the domain"

    def step(self, name: str) -> int:
        self.used.add(name)
        meaning = self._meanings[name]
        return meaning if isinstance(meaning, int) else self.tape.constant(meaning)

    def vector(self, name: str) -> list[str]:
        """The names of its entries, if ``name`` stands for several in a requirement."""
        entries = (f"{name}[{index}]" for index in range(len(self._meanings)))
        return [entry for entry in entries if entry in self] if self.tape.asks_truth else []

    def finished(self, outputs: Outputs) -> Tape:
        if not self.tape.asks_truth:
            return self.tape.finished(outputs)
        tests = self._tests()
        return self.tape.finished(outputs._replace(truths=tuple(step in tests for step in outputs.steps)))

    def _tests(self) -> set[int]:
        """The steps that are true or false. A product of them is their conjunction, as in MATLAB."""
        tests = set(self.truths)
        for index, (function, operands) in enumerate(self.tape.steps):
            parts = operands[1:] if function == "where" else operands
            joins_tests = function in (*LOGIC, "multiply", "where") and all(part in tests for part in parts)
            if function in LOGIC and not joins_tests:
                raise InputError(
                    "the requirement joins numbers with and, or or not, where tests belong. Compare each number "
                    "itself, as in 'p < 3 and v < 3' or 'not (p < 3)'."
                )
            if function in COMPARISONS or joins_tests:
                tests.add(index)
        return tests
