"""A user's function as it was read."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError, LimitError, TraceError
from pwa_reach.expressions.operations import Expression
from pwa_reach.reading.checking.cross_check import CrossCheck
from pwa_reach.reading.checking.user_state import left_as_it_was
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.numpy_code.paths import TooManyPathsError
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Aliases, Parameter, Scope
from pwa_reach.reading.tape import Tape
from pwa_reach.similar_names import closer_name


@dataclass(frozen=True)
class Transcript:
    """With the means to notice that it does not, or no longer, hold.

    The inputs of ``tape`` and ``expression`` are the coordinates of ``scope``: the time too, if it is `timed`.
    """

    f: Any
    scope: Scope
    purpose: Purpose
    tape: Tape
    expression: Expression
    compiler: Compiler
    recorded: Tape  # which has an input for a time that is taken, even if it is not used
    record: Callable[[], Tape]
    cross_check: CrossCheck | None = None
    reading: str = ""  # in words
    parameters: frozenset[str] = frozenset()  # those that it reads
    takes_table: bool = False  # of all parameters, so that it is unknown which of the known ones it reads
    aliases: Aliases = field(default_factory=Aliases)
    defaults: tuple[str, ...] = ()  # the arguments that keep a number as their default

    @property
    def timed(self) -> bool:
        return len(self.tape.names) > len(self.scope.names)

    def at(self, time: float) -> Transcript:
        """With the time fixed."""
        if not self.timed:
            return self
        tape = self.tape.with_last_input(time)
        with labelled(self.purpose.label):
            expression, compiler = compiled(tape, None, self.purpose)
        return replace(self, tape=tape, expression=expression, compiler=compiler)

    def check(self, boxes: Interval, times: Interval | None = None) -> None:
        """Compare with the function on floats in ``boxes`` (count, coordinates) at ``times`` (count,)."""
        if self.cross_check is None:
            return
        if len(self.recorded.names) > len(self.scope.names):
            assert times is not None
            boxes = Interval.join([boxes, times[:, None]], 1)
        with labelled(self.purpose.label), left_as_it_was(self.f):
            self.cross_check.along(boxes)

    def is_current(self, f: Any, box: Interval, times: tuple[float, float]) -> bool:
        """Whether ``f`` still does exactly what was read, on floats in ``box`` too."""
        if f is not self.f:
            return False
        with left_as_it_was(f):
            if attempt(self.record) != self.recorded:  # if it fails, reading it anew names the cause
                return False
        self.check(box[None], Interval(np.array(times[:1]), np.array(times[1:])))
        return True


def readings_of(transcripts: Sequence[Transcript]) -> str:
    return ", ".join(transcript.reading for transcript in transcripts)


def warn_of_other_names(step: Transcript, other: Transcript) -> None:
    """For a sensor or a controller, which is read before the system's own function."""
    ours, theirs = step.aliases.states, other.aliases.states
    if any(name and closer_name(name, own, ours) for name, own in zip(theirs, ours)):
        warn(f"{other.reading} names the states in another order than {step.reading}. Name them in the start.")
    if step.aliases.reordered and other.aliases.vector:
        warn(f"{other.reading} gets the states in the order of the start, unlike {step.reading}. Give both one order.")
    if {*theirs, other.aliases.vector} & {*step.aliases.outputs}:
        warn(f"{other.reading} gets the state, and not the system's output. Compute that from the state, as in C @ x.")
    inputs = {*step.aliases.inputs, *(step.scope.control.labels if step.scope.control else ())}
    for name in (name for name in other.defaults if name in inputs):
        warn(f"{name} keeps its default in {other.purpose.label}, as only {step.purpose.label} gets the input.")


def require_read(
    parameters: Sequence[Parameter], transcripts: Sequence[Transcript], may_be_later: bool = False
) -> None:
    """A parameter that nothing reads is most likely misspelt, and a default has taken its place."""
    read = set[str]().union(*(transcript.parameters for transcript in transcripts))
    if unread := [entry.name for entry in parameters if entry.name not in read]:
        problem = (
            f"parameters has {unread[0]!r}, which nothing reads in {readings_of(transcripts)}. Give the function an "
            "argument of that name, or leave the parameter out."
        )
        if not may_be_later and not any(transcript.takes_table for transcript in transcripts):
            raise InputError(problem)
        warn(problem)


def without_unused_time(transcript: Transcript) -> Transcript:
    tape = transcript.tape
    return transcript.at(0.0) if transcript.timed and not tape.uses(tape.outputs)[len(tape.names) - 1] else transcript


def compiled(tape: Tape, domain: Interval | None, purpose: Purpose) -> tuple[Expression, Compiler]:
    compiler = Compiler(tape, domain if purpose.steers else None)
    expression = compiler.run(tape.outputs)
    if purpose.inverted and (name := compiler.hidden_gap()):
        raise TraceError(
            f"f uses {name} on a value that may be undefined, and {name} would turn that into a number. "
            "Guard the argument instead, as in np.sqrt(np.maximum(t, 0))."
        )
    if purpose.is_rate and expression.first_jump is not None:
        raise TraceError(
            f"f jumps at {expression.texts[expression.first_jump]}, and a flow needs a continuous rate. Put the jump "
            "in the controller, which is sampled. Or smooth it, as with np.clip(v / 0.01, -1, 1) for a sign: but what "
            "is then proved holds for another system, the smoothed one."
        )
    return expression, compiler


def attempt(record: Callable[[], Tape]) -> Tape | Exception:
    try:
        return record()
    except TooManyPathsError as error:
        return error
    except LimitError:
        raise
    except Exception as error:
        return error


@contextmanager
def labelled(label: str) -> Iterator[None]:
    """Errors that speak of ``f`` call it ``label``."""
    try:
        yield
    except TraceError as error:
        if label == "f" or not str(error).startswith("f "):
            raise
        raise TraceError(re.sub(r"(?<![\w.])f(?= )", label, str(error))) from error.__cause__
