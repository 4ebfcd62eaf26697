"""What the user's function did, one scalar step at a time. Every reader writes a tape, and nothing is simplified."""

from __future__ import annotations

import copy
import math
import numbers
import reprlib
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError, LimitError, TraceError
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.limits import MAX_TRACED_WORK, MAX_WEIGHTS
from pwa_reach.reading.vocabulary import FUNCTIONS, too_much_work


class Constant(NamedTuple):
    value: float | Fraction
    negative: bool  # tells -0.0 from 0.0


class WeightedSum(NamedTuple):
    """One row of a constant matrix, times the operands."""

    packed: bytes  # so that steps compare and hash

    @property
    def weights(self) -> Array:
        return np.frombuffer(self.packed)


class Solve(NamedTuple):
    """Steps that NumPy would get by elimination, which rounds by the matrix's condition number."""

    results: tuple[int, ...]
    matrix: tuple[int, ...] | float  # its entries, or the condition number of a constant one


# What a step does (a string is a name in FUNCTIONS, and None an input), and the steps that it reads.
Step: TypeAlias = tuple[str | Primitive | Constant | WeightedSum | None, tuple[int, ...]]


class Outputs(NamedTuple):
    steps: Sequence[int]
    scalar: bool = False  # one plain number, not a vector of one
    truths: tuple[bool, ...] = ()  # of a requirement: which are tests, and not numbers
    labels: tuple[str | None, ...] = ()  # what the user calls them, such as "dp/dt"


class ManyConstantsError(LimitError):
    """The function may be a network whose layers are being taken apart. Another way to call it may keep them."""


class Tape:
    """The first steps are the inputs. A value is the index of its step.

    A ``shared`` tape keeps one copy of each step, so that several paths through a function can be written on it.
    One that ``asks_truth`` is a requirement's, whose outputs may be tests.
    """

    decide: Callable[[int], bool]  # while a function is traced: the truth of a condition on the present path

    def __init__(self, names: Sequence[str], shared: bool = False, asks_truth: bool = False) -> None:
        self.names, self.asks_truth = tuple(names), asks_truth
        self.steps: list[Step] = [(None, ())] * len(names)
        self.outputs: tuple[int, ...] = ()
        self.scalar_output = False
        self.truths: tuple[bool, ...] = ()
        self.labels: tuple[str | None, ...] = ()
        self.solves: list[Solve] = []
        self.foregone: set[tuple[int, bool]] = set()  # comparisons that took no path, with the only way for reals
        self.folded = 0.0  # the size of the constant terms that NumPy added up before the tape saw them
        self.indexed_a_number = self.tested_a_number = self.has_long_doubles = False
        self.refusal: Exception | None = None
        self._constants: dict[Constant, int] = {}
        self._known: dict[Step, int] | None = {} if shared else None
        self.calls = self.weights = self._rows = 0
        self.most_constants = math.inf  # besides one for each row of a matrix

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "decide"}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Tape) and (self.steps, self.outputs) == (other.steps, other.outputs)

    def constant(self, value: Any) -> int:
        """A number at its exact value."""
        number = float(value) if isinstance(value, float) else _exact(value)
        key = Constant(number, math.copysign(1.0, number) < 0 if isinstance(number, float) else number < 0)
        if key not in self._constants:
            if len(self._constants) - self._rows >= self.most_constants:
                self.refusal = ManyConstantsError()
                raise self.refusal
            self._constants[key] = len(self.steps)
            self.steps.append((key, ()))
        return self._constants[key]

    def call(self, function: str | Primitive, operands: Sequence[int]) -> int:
        count = FUNCTIONS[function][0] if isinstance(function, str) else 1
        if len(operands) != count and not (count == 0 and len(operands) >= 2):
            raise InputError(f"{function} takes {count or 'two or more'} argument(s); got {len(operands)}.")
        return self._write((function, tuple(operands)))

    def product(self, matrix: Array, operands: tuple[int, ...]) -> list[int]:
        """A matrix of finite floats times the operands."""
        self.weights, self._rows = self.weights + matrix.size, self._rows + len(matrix)
        if self.weights > MAX_WEIGHTS:
            raise LimitError(
                f"the function multiplies by more than the limit of {MAX_WEIGHTS:,} weights. Use a smaller network."
            )
        return [self._write((WeightedSum(row.tobytes()), operands)) for row in np.asarray(matrix, dtype=float)]

    def _write(self, step: Step) -> int:
        self.calls += 1
        if self.calls > MAX_TRACED_WORK:
            raise too_much_work()
        index = len(self.steps)
        if self._known is not None and self._known.setdefault(step, index) != index:
            return self._known[step]
        self.steps.append(step)
        return index

    def finished(self, outputs: Outputs) -> Tape:
        self.outputs, self.scalar_output = tuple(outputs.steps), outputs.scalar
        self.truths, self.labels = outputs.truths, outputs.labels
        return self

    def copied(self) -> Tape:
        """One that can be written on without changing this."""
        other = copy.copy(self)
        vars(other).update(steps=list(self.steps), _constants=dict(self._constants), _known=None)
        return other

    def with_last_input(self, value: float) -> Tape:
        """With a constant in its place."""
        other = self.copied()
        other.names = self.names[:-1]
        other.steps[len(other.names)] = Constant(value, value < 0), ()
        return other

    def uses(self, outputs: Sequence[int]) -> list[int]:
        """How often each step is read on the way to ``outputs``; 0 if it plays no part."""
        counts = [0] * len(self.steps)
        for output in outputs:
            counts[output] += 1
        for index in reversed(range(len(self.steps))):
            if counts[index]:
                for operand in self.steps[index][1]:
                    counts[operand] += 1
        return counts

    @property
    def numbers(self) -> list[float]:
        return [key.value for key in self._constants if isinstance(key.value, float)]


def _exact(value: Any) -> float | Fraction:
    if isinstance(value, numbers.Integral | np.bool_):
        exact = Fraction(int(value))
    elif not hasattr(value, "as_integer_ratio"):
        raise TraceError(
            f"the function uses {reprlib.repr(value)} where a real number belongs. "
            "Use floats throughout, and check that its arguments have the sizes that it expects."
        )
    else:
        try:
            exact = Fraction(*value.as_integer_ratio())
        except (OverflowError, ValueError):  # infinite or NaN, which is refused only if an output needs it
            return float(value)
    if max(exact.numerator.bit_length(), exact.denominator.bit_length()) > 53:
        return exact
    return float(value) if float(value) == exact else exact
