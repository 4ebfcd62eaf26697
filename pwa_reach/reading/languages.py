"""From whatever the user calls ``f`` (a function, text or SymPy) to an `Expression`."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from pwa_reach.arguments import as_box, as_count, held_warnings, warn
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError, TraceError
from pwa_reach.expressions.operations import Expression
from pwa_reach.reading.foreign.advice import advising
from pwa_reach.reading.foreign.models import model_of, readable
from pwa_reach.reading.formulas.symbolic import is_symbolic, translate
from pwa_reach.reading.formulas.symbols import Symbols
from pwa_reach.reading.formulas.text import parse
from pwa_reach.reading.python_functions import read_python
from pwa_reach.reading.signatures.labels import order_by_labels
from pwa_reach.reading.signatures.layouts import Signature, describe
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import INPUT, U_BESIDE_NAMES, Scope, Variable
from pwa_reach.reading.tape import Outputs, Tape
from pwa_reach.reading.transcript import Transcript, compiled, labelled, without_unused_time
from pwa_reach.reading.vocabulary import COMPARISONS
from pwa_reach.similar_names import are_out_of_order

_MOST_SPLITS = 64  # of a domain into a state and an input, that are tried

_Result = TypeVar("_Result")


def read_on_domain(f: Any, domain: Any, states: Any = None) -> tuple[Expression, Interval]:
    """A function of all coordinates, or ``f(x, u)`` with the first ``states`` of them as ``x``."""
    box = as_box(domain, "domain")
    size, names = len(box.lo), list(map(str, domain)) if isinstance(domain, Mapping) else None

    def read(state: Variable, control: Variable | None) -> Expression:
        return read_function(f, [state] if control is None else [state, control], box)

    if states is not None:
        return by_split(read, size, names, [as_count(states, "states", 1, size)]).popitem()[1], box
    whole = Variable.of("x", size, domain)
    signature = Signature(f, Scope(whole)) if size >= 3 and callable(f) and not is_symbolic(f) else None
    if signature is None or not signature.takes_only_two:
        return read(whole, None), box
    if signature.by_name():
        with suppress(TraceError):
            return read(whole, None), box
    readings = by_split(read, size, names, range(size - 1, 0, -1)[:_MOST_SPLITS])
    # As many outputs as states make it a step. One output says nothing.
    steps = {count: expression for count, expression in readings.items() if len(expression.outputs) == count > 1}
    if len(readings := steps or readings) > 1 or size > _MOST_SPLITS + 1:
        shown = " or ".join(map(str, sorted(readings)[:8]))
        raise InputError(f"f takes two vectors, and the first could have {shown} coordinates of domain. Give states=.")
    return readings.popitem()[1], box


def read_function(f: Any, variables: list[Variable], box: Interval | None = None) -> Expression:
    """``f`` of one vector or of two, on the domain ``box``. Without one, it is checked on the unit box."""
    size = sum(len(variable.names) for variable in variables)
    region = Interval(np.zeros(size), np.ones(size)) if box is None else box
    scope = Scope(variables[0], variables[1] if len(variables) > 1 else None)
    return transcribe(f, scope, region, Purpose(steers=box is not None)).expression


@quietly
def transcribe(f: Any, scope: Scope, box: Interval, purpose: Purpose) -> Transcript:
    """Read ``f``, and compare a Python function with its trace on ``box``, which has all coordinates but the time."""
    if len(set(scope.names)) < len(scope.names):
        raise InputError(f"two variables have the same name: {reprlib.repr(list(scope.names))}. Rename one.")
    if scope.times is not None:
        box = Interval.join([box, Interval(np.array(scope.times[:1]), np.array(scope.times[1:]))])
    with labelled(purpose.label), advising():
        function = readable(f, "step" if purpose.is_step and not purpose.is_rate else purpose.label, scope)
        if callable(function) and not is_symbolic(function):
            transcript = without_unused_time(replace(read_python(function, scope, box, purpose), f=f))
        else:
            transcript = without_unused_time(_read_formulas(f, scope, box, purpose))
    if transcript.timed and scope.aliases.tick not in (None, 1) and model_of(f) is None:
        warn(
            f"t in {purpose.label} is the step's number, although the system counts {scope.aliases.tick:g} for each "
            "step. Multiply it by that for the system's time."
        )
    return transcript


def by_split(
    read: Callable[[Variable, Variable | None], _Result], size: int, names: list[str] | None, counts: Iterable[int]
) -> dict[int, _Result]:
    """The readings that work with the first so many of ``size`` coordinates as the state, and the rest as the input."""
    readings, doubts, failure = {}, [], None
    for count in counts:
        state, control = (
            Variable.of(letter, len(part), names and dict.fromkeys(names[part.start : part.stop])) if part else None
            for letter, part in (("x", range(count)), ("u", range(count, size)))
        )
        assert state is not None
        try:
            with held_warnings() as held:
                readings[count] = read(state, control)
            doubts.append(held)
        except (InputError, TraceError) as error:
            failure = error if failure is None or error.__cause__ is None else failure
    if not readings:
        assert failure is not None
        raise failure
    if sum(not held for held in doubts) == 1:  # the one reading that agrees with the names
        return {count: result for (count, result), held in zip(readings.items(), doubts) if not held}
    for message in doubts[0] if len(readings) == 1 else []:
        warn(message)
    return readings


def _read_formulas(f: Any, scope: Scope, box: Interval, purpose: Purpose) -> Transcript:
    symbols = Symbols.of(scope, purpose.is_requirement)
    tape = _record_formulas(f, symbols)
    if (misfit := purpose.misfit(len(tape.outputs))) is not None:
        order_by_labels(tape.labels, scope, purpose)  # a second derivative is the better complaint
        raise misfit
    if purpose.is_step and any(tape.steps[step][0] in COMPARISONS for step in tape.outputs):
        warn(
            f"{purpose.label} gives a comparison, which is 0 or 1. Label an output with a single =, as in x_next = 2*x."
        )
    if INPUT in symbols.used - {*scope.names} and scope.control and symbols.used & {*scope.control.labels}:
        raise InputError(f"{purpose.label} {U_BESIDE_NAMES}")
    if purpose.is_step:
        _warn_of_order(f, tape.labels, scope, purpose.label)
    order = order_by_labels(tape.labels, scope, purpose) if any(tape.labels) else None
    record = partial(_record_again, f, scope, purpose, order)
    tape = _in_order(tape, order)
    meanings = [(name, meaning) for name, meaning in scope.in_words().items() if name in symbols.used]
    reading = describe(purpose.label, meanings) + ", its outputs by their labels" * (
        order not in (None, sorted(order or ()))
    )
    parameters = frozenset(entry.name for entry in scope.parameters if symbols.used & {*entry.names})
    return Transcript(f, scope, purpose, tape, *compiled(tape, box, purpose), tape, record, None, reading, parameters)


def _warn_of_order(f: Any, labels: Sequence[str | None], scope: Scope, label: str) -> None:
    if not any(labels) and are_out_of_order(scope.state.shown):
        warn(
            f"the outputs of {label} go to {', '.join(scope.state.shown[:8])}, in that order. Label them, as in x1' =."
        )
    assigned: set[str | None] = set()
    for own, entry in zip(labels, f if isinstance(f, list | tuple) and any(labels) else ()):
        if stale := sorted(name for name in re.findall(r"\w+", str(entry).partition("=")[2]) if name in assigned):
            warn(f"each formula of {label} reads the old {stale[0]}. To say so, label it {stale[0]}_next.")
            return
        assigned.add(own)


def _record_again(f: Any, scope: Scope, purpose: Purpose, order: list[int] | None) -> Tape:
    return _in_order(_record_formulas(f, Symbols.of(scope, purpose.is_requirement)), order)


def _in_order(tape: Tape, order: list[int] | None) -> Tape:
    return tape if order is None else tape.finished(Outputs([tape.outputs[place] for place in order]))


def _record_formulas(f: Any, symbols: Symbols) -> Tape:
    if not isinstance(f, list | tuple):
        outputs = _record_formula(f, symbols)
    elif not f:
        raise InputError("f is an empty list. Give at least one expression.")
    else:
        parts = [_record_formula(entry, symbols) for entry in f]
        labels = tuple(label for part in parts for label in part.labels or [None] * len(part.steps))
        outputs = Outputs([step for part in parts for step in part.steps], labels=labels)
    return symbols.finished(outputs)


def _record_formula(formula: Any, symbols: Symbols) -> Outputs:
    if isinstance(formula, str):
        return parse(formula, symbols)
    if is_symbolic(formula):
        return translate(formula, symbols)
    if isinstance(formula, int | float):
        return Outputs([symbols.tape.constant(formula)], True)
    raise TraceError(f"f must be a function, text such as 'sin(x)', or SymPy; got {reprlib.repr(formula)}.")
