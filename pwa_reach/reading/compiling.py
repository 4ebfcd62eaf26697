"""From a tape to the exact expression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import DomainError, InputError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.primitives import ABS, Primitive
from pwa_reach.reading.tape import Constant, Step, Tape, WeightedSum
from pwa_reach.reading.vocabulary import COMPARISONS, Vocabulary, constant

ARCTAN2 = ("arctan2", "atan2")
_SUMS = ("add", "subtract")
_SKIP_NAN = ("fmax", "fmin", "nan_to_num", "copysign", *COMPARISONS)
_NEVER_NEGATIVE_ZERO = {"abs", "absolute", "fabs", "square", "hypot", "exp", "cosh", "log", "arccos", "acos"}
_KEEP_THE_SIGN_OF_ZERO = {
    *("positive", "sqrt", "cbrt", "expm1", "log1p", "deg2rad", "radians", "rad2deg", "degrees", "power"),
    *("sin", "tan", "sinh", "tanh", "arcsin", "arctan", "asin", "atan", "max", "maximum", "min", "minimum", "clip"),
}
_DEEPEST_SIGN = 8  # steps to look back for the sign of a zero; beyond, it counts as unknown


class Bearing(NamedTuple):
    output: int
    half_turn: float  # pi, in the output's units
    spread: float  # how far all its angles together can lie from zero
    whole: Expression
    rest: Expression  # what is added to the angle, such as minus a heading


class Compiler:
    """``box``, if given, is the domain: it fixes the inputs of zero width, and steers between equal formulas.

    The expression gets ``spare`` further inputs, for a subclass to use.
    """

    def __init__(self, tape: Tape, box: Interval | None = None, spare: int = 0) -> None:
        self._tape, self._box = tape, box
        self._vocabulary = Vocabulary([*tape.names, *(f"#{index}" for index in range(spare))], box)
        self._forms: dict[int, Affine] = dict(enumerate(self._vocabulary.inputs[: len(tape.names)]))
        if box is not None:
            self._forms.update({int(i): constant(box.lo[i]) for i in np.flatnonzero(box.lo == box.hi)})
        self._outputs: list[Affine] = []
        self._angles: list[Affine] = []
        self._layers: dict[tuple[int, ...], Callable[[Array], Affine]] = {}
        self._nan_guards: list[tuple[str, Affine]] = []
        self._originals: list[int] = []
        self._first_written: dict[Step, int] = {}
        self._signs: dict[int, Affine] = {}  # by original step
        self._arctan2s: dict[tuple[Affine, Affine], dict[int, Affine]] = {}

    def run(self, outputs: Sequence[int]) -> Expression:
        steps, uses = self._tape.steps, self._tape.uses(outputs)
        # A partial sum that only feeds another sum is never built, so a long sum costs its length.
        partial = {
            operand
            for (function, operands), used in zip(steps, uses)
            if used and function in _SUMS
            for operand in operands
            if uses[operand] == 1 and steps[operand][0] in _SUMS
        }
        in_arms = self._only_in_arms(outputs)
        for index in range(len(self._tape.names), len(steps)):
            if uses[index] and index not in partial:
                try:
                    self._forms[index] = self._form(index, partial)
                except (DomainError, InputError):
                    if index not in in_arms or steps[index][0] in ARCTAN2:
                        raise
                    self._forms[index] = self._vocabulary.undefined()
        self._outputs = [self._forms[index] for index in outputs]
        return self._vocabulary.finish(self._outputs, self._tape.scalar_output)

    def difference(self, comparison: int) -> tuple[Affine, tuple[float, float]]:
        """The left side of a comparison less the right, and proved bounds on that. The tape may still be growing."""
        self._vocabulary.subdivides = False
        sides = self._tape.steps[comparison][1]
        pending = list(sides)
        while pending:
            waiting = [operand for operand in self._tape.steps[pending[-1]][1] if operand not in self._forms]
            if waiting:
                pending += waiting
            elif (index := pending.pop()) not in self._forms:
                self._forms[index] = self._form(index, set())
        form = self._forms[sides[0]] - self._forms[sides[1]]
        return form, self._vocabulary.range(form)

    def bearings(self) -> list[Bearing]:
        """The outputs that hold a multiple of arctan2."""
        weights = {slot: weight for angle in self._angles for slot, weight in angle.terms.items()}
        found = []
        for output, form in enumerate(self._outputs):
            multiples = [abs(weight / weights[slot]) for slot, weight in form.terms.items() if slot in weights]
            if multiples:
                rest = Affine({slot: w for slot, w in form.terms.items() if slot not in weights}, form.constant)
                parts = (self._vocabulary.finish([part]) for part in (form, rest))
                found.append(Bearing(output, np.pi * float(max(multiples)), np.pi * float(sum(multiples)), *parts))
        return found

    def hidden_gap(self) -> str | None:
        """The name of a function that gives a number where its argument may be undefined, if there is one."""
        guards = [*self._nan_guards, *self._vocabulary.skipped]
        return next((name for name, form in guards if may_be_nan(self._vocabulary.finish([form]))), None)

    def _only_in_arms(self, outputs: Sequence[int]) -> set[int]:
        """The steps that matter only where some branch is taken."""
        steps, always = self._tape.steps, set(outputs)
        if not any(function == "where" for function, _ in steps):
            return set()
        for index in reversed(range(len(steps))):
            if index in always:
                always.update(steps[index][1][: 1 if steps[index][0] == "where" else None])
        return set(range(len(steps))) - always

    def _form(self, index: int, partial: set[int]) -> Affine:
        vocabulary, (function, operands) = self._vocabulary, self._tape.steps[index]
        if isinstance(function, Constant):
            form = constant(function.value)
            return vocabulary.compact(form) if isinstance(function.value, Fraction) else form
        if function in _SUMS:
            signs, forms = zip(*self._terms(index, partial))
            return vocabulary.total(list(zip(signs, vocabulary.apart(forms))))
        if isinstance(function, WeightedSum):
            return self._layer(index)(function.weights)
        arguments = vocabulary.apart([self._forms[operand] for operand in operands], function in COMPARISONS)
        if isinstance(function, Primitive):
            return vocabulary.unary(function, arguments[0])
        assert function is not None
        if function in _SKIP_NAN:
            self._nan_guards += [(function, argument) for argument in arguments]
        if function in ARCTAN2:
            self._angles.append(self._arctan2(index, *arguments))
            return self._angles[-1]
        if function == "copysign":
            return vocabulary.product(vocabulary.unary(ABS, arguments[0]), self._sign(operands[1], arguments[1]))
        return vocabulary.call(function, arguments)

    def _layer(self, index: int) -> Callable[[Array], Affine]:
        """The rows of one matrix follow each other, with the same operands."""
        steps, operands = self._tape.steps, self._tape.steps[index][1]
        if operands not in self._layers:
            stop = next((i for i in range(index, len(steps)) if steps[i][1] != operands), len(steps))
            self._layers[operands] = self._vocabulary.layer([self._forms[i] for i in operands], stop - index)
        return self._layers[operands]

    def _arctan2(self, index: int, y: Affine, x: Affine) -> Affine:
        """Two angles of the same point are one value only if their zeros are sure to have the same signs."""
        vocabulary, step = self._vocabulary, self._tape.steps[index][1][0]
        known, source = self._arctan2s.setdefault((y, x), {}), self._original(index if y == Affine() else step)
        if source not in known:
            if self._box is None:  # the cut becomes a jump only later, when equal formulas would have been merged
                for _ in known:
                    y = vocabulary.own_slot(y)
            known[source] = vocabulary.arctan2(y, x, lambda: self._zero_is_positive(step))
        return known[source]

    def _sign(self, index: int, form: Affine) -> Affine:
        """1 or -1, and at zero either: one choice for all that read this step, and another for each other step."""
        source = self._original(index)
        if source not in self._signs:
            self._signs[source] = self._vocabulary.with_sign_of(constant(1), form)
        return self._signs[source]

    def _original(self, index: int) -> int:
        """The first step that does the same to the same values, and so gives a zero the same sign."""
        originals = self._originals
        for function, operands in self._tape.steps[len(originals) : index + 1]:
            step = (function, tuple(originals[operand] for operand in operands))
            originals.append(self._first_written.setdefault(step, len(originals)) if operands else len(originals))
        return originals[index]

    def _terms(self, root: int, partial: set[int]) -> list[tuple[Fraction, Affine]]:
        terms, pending = [], [(ONE, root)]
        while pending:
            sign, index = pending.pop()
            function, operands = self._tape.steps[index]
            if index != root and index not in partial:
                terms.append((sign, self._forms[index]))
            elif function == "subtract":
                pending += [(-sign, operands[1]), (sign, operands[0])]
            else:
                pending += [(sign, operand) for operand in reversed(operands)]
        return terms

    def _zero_is_positive(self, index: int, depth: int = _DEEPEST_SIGN) -> bool:
        """Whether IEEE arithmetic is sure to give +0.0 where this step is zero, and never -0.0."""
        function, operands = self._tape.steps[index]
        if isinstance(function, Constant):
            return bool(function.value) or not function.negative
        if function is None:
            return self._box is not None and not (np.signbit(self._box.lo[index]) or np.signbit(self._box.hi[index]))
        if not isinstance(function, str) or not depth:
            return False
        if function in _NEVER_NEGATIVE_ZERO or (function == "multiply" and operands == (operands[0],) * 2):
            return True
        clean = [self._zero_is_positive(operand, depth - 1) for operand in operands]
        ranges = [self._vocabulary.range(self._forms[i]) if i in self._forms else (-np.inf, np.inf) for i in operands]
        nonzero = [lower > 0 or upper < 0 for lower, upper in ranges]
        if function == "add":  # only -0.0 + -0.0 gives -0.0
            return any(clean) or any(nonzero)
        if function == "subtract":  # and only -0.0 - 0.0
            return clean[0] or any(nonzero)
        if function in ("multiply", "divide"):
            return all(lower > 0 or (lower == 0 and sure) for (lower, _), sure in zip(ranges, clean))
        if function == "power" and ranges[1][0] == ranges[1][1] and ranges[1][0] % 2 == 0:
            return True
        return function in _KEEP_THE_SIGN_OF_ZERO and all(clean)


def may_be_nan(expression: Expression) -> bool:
    """Whether some root, logarithm or the like is not proved to stay within its limits, whatever the inputs."""
    limited = [
        Affine.slot(slot)
        for slot, operation in expression.numbered()
        if operation.primitive is not None and np.isfinite(operation.primitive.limits).any()
    ]
    if not limited:
        return False
    everything = np.full((expression.n_inputs, 1), np.inf)
    values = Circuit(expression.restricted(limited)).enclose(Interval(-everything, everything))[0]
    return bool(((values.lo == -np.inf) & (values.hi == np.inf)).all())  # as it is wherever there is a doubt
