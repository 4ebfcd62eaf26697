"""From the arguments that every call on a system shares to a `System`."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arguments import as_count
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.dynamics.progress import Tick, unhurried
from pwa_reach.dynamics.sampled_flow import Flow
from pwa_reach.dynamics.stating.inputs import is_by_name, labelled, read_known, read_schedule, read_set
from pwa_reach.dynamics.stating.mixups import warn_of_added, warn_of_schedule, warn_of_seconds
from pwa_reach.dynamics.system import System, scope_of, unknowns_of
from pwa_reach.errors import InputError
from pwa_reach.expressions.operations import Expression
from pwa_reach.reading.languages import transcribe
from pwa_reach.reading.signatures.labels import warn_of_input_order
from pwa_reach.reading.signatures.parameters import read_parameters
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope, Variable
from pwa_reach.reading.transcript import Transcript, readings_of
from pwa_reach.sets.public import Box, Set


def read_step(f: Any, scope: Scope, box: Interval, inverted: bool = False) -> Transcript:
    """``box`` holds the states, constants and inputs that the first step meets."""
    return transcribe(f, scope, box, Purpose(is_step=True, inverted=inverted, size=len(scope.states)))


def read_steps(steps: Any, most: int, f: Any) -> int:
    count = as_count(steps, "steps", 0, most)
    warn_of_seconds([steps], f"steps={count}", dt_of(f), "For a span of time, give round(span / dt)")
    return count


def dt_of(f: Any) -> float | None:
    return f.dt if isinstance(f, Flow) else None


class Driven(NamedTuple):
    """The arguments that every call on a system shares, as the user gave them."""

    inputs: Any = None
    known_inputs: Any = None
    disturbance: Any = None
    parameters: Any = None


def read_system(
    f: Any, state: Variable, start: Set, steps: int, given: Driven, inverted: bool = False, tick: Tick = unhurried
) -> tuple[System, list[Transcript]]:
    dt, parameters = dt_of(f), read_parameters(given.parameters)
    warn_of_schedule(given.inputs, "inputs", state, dt)
    warn_of_schedule(given.known_inputs, "known_inputs", state, dt)
    sets, known, control = _read_inputs(given, steps, tick)
    first_inputs = [
        source.representation.box if known is None or not steps else source.representation.box + known[0]
        for source in sets[:1]
    ]
    box, sampling = Interval.join([start.representation.box, unknowns_of(parameters), *first_inputs]), None
    scope = scope_of(state, control, parameters, (0, steps if dt else max(steps - 1, 0)), dt)
    if isinstance(f, Flow):
        reading = f.read(scope, box)
        transcripts, sampling, step = reading.transcripts, reading.sampling, reading.expression
    else:
        transcripts = [read_step(f, scope, box, inverted)]
        step = transcripts[0].expression
    timed = any(transcript.timed for transcript in transcripts)
    if len(sets) == 1 and known is None and sets[0].dim == steps > 2:
        _refuse_misread_sequence(step, step.n_inputs - timed, steps)
    noise = None if given.disturbance is None else read_set(given.disturbance, "disturbance", start.names)
    _warn_of_mixups(given, control, transcripts)
    words, aliases = readings_of(transcripts), transcripts[0].aliases
    return System(step, sets, known, noise, sampling, parameters, timed, None, words, aliases), transcripts


def _read_inputs(given: Driven, steps: int, tick: Tick) -> tuple[tuple[Set, ...], Array | None, Variable | None]:
    """The sets of the input, the known values that are added to it, and its names."""
    sets, control = ((), None) if given.inputs is None else read_schedule(given.inputs, steps, tick)
    if given.known_inputs is None:
        return sets, None, control
    known, columns = read_known(given.known_inputs, steps, sets[0].names if sets else None, tick)
    if control is None:
        control = Variable.of("u", len(columns), dict.fromkeys(columns) if any(columns) else None)
    elif not any(control.labels):
        control = labelled(control, columns)
    return sets or (Box.of(Interval(np.zeros(len(columns)))),), known, control


def _warn_of_mixups(given: Driven, control: Variable | None, transcripts: list[Transcript]) -> None:
    step, *controllers = transcripts
    if given.disturbance is not None:
        warn_of_added(step, "disturbance")
    if given.inputs is not None and (given.known_inputs is not None or controllers):
        warn_of_added(step, "inputs")
    if control is not None and given.known_inputs is not None:
        if not is_by_name(given.known_inputs):
            warn_of_input_order(control, step.aliases.inputs, "the columns of known_inputs")
        for controller in controllers:
            warn_of_added(controller, "known_inputs")


def _refuse_misread_sequence(expression: Expression, end: int, steps: int) -> None:
    """A table of known two-vectors, one per step, looks just like a box. The inputs stand before ``end``."""
    further = range(end - steps + 2, end)
    if not any(slot in further for form in expression.forms for slot in form.terms):
        raise InputError(
            f"inputs is read as a box of {steps} coordinates, but f uses two at most. "
            "Pass one known input per step as known_inputs=."
        )
