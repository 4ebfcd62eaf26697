"""Warnings where a keyword does something else than its user seems to expect."""

from __future__ import annotations

import inspect
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.reading.signatures.scope import Variable
from pwa_reach.reading.transcript import Transcript

_COUNTERS = ("_", "i", "j", "k", "n", "idx", "index", "number", "step")
_NOISES, _AS_INPUT = ("w", "d", "dist", "disturbance", "noise"), "Name it among the inputs, as in {'w': (-1, 1)}"
# For each keyword: the names of arguments that seem to take it, what it is added to instead, and the remedy.
_ADDED = {
    "disturbance": (_NOISES, "the state after each step", _AS_INPUT),
    "process_noise": (_NOISES, "the state after each step", _AS_INPUT),
    "inputs": (_NOISES, "u", _AS_INPUT),
    "known_inputs": (("r", "ref", "reference", "setpoint"), "the controller's value", "Let the controller take t"),
    "measurement_noise": (("v", "e", "n", *_NOISES), "the reading", "Give a bound on its effect there"),
}


def warn_of_seconds(numbers: Iterable[Any], what: str, dt: float | None, remedy: str) -> None:
    """People write a count as 3, and a time as 3.0. ``dt`` is that of a flow."""
    if dt not in (None, 1.0) and any(isinstance(number, float | np.floating) and number for number in numbers):
        warn(f"{what} is read as steps of dt={dt:g}, not as time. Write steps as whole numbers. {remedy}.")


def warn_of_added(function: Transcript, keyword: str) -> None:
    """For an argument whose name suggests that it gets what ``keyword`` gives. That is only ever added to something."""
    words, target, remedy = _ADDED[keyword]
    unfilled = (*function.defaults, *(function.aliases.states if keyword == "known_inputs" else ()))
    names = [name for name in unfilled if name and name.casefold() in words and name not in function.scope.labels]
    if names:
        warn(f"{keyword} is added to {target}, and {names[0]} in {function.purpose.label} does not get it. {remedy}.")


def warn_of_schedule(given: Any, name: str, state: Variable, dt: float | None) -> None:
    """A function gets the number of the step, whatever its argument is called."""
    arguments: list[str] = []
    with suppress(TypeError, ValueError):
        arguments = [""] if isinstance(given, np.ufunc) else list(inspect.signature(given).parameters)
    if not callable(given) or not arguments:
        return
    if arguments[0] in ("x", "state", *state.labels):
        warn(f"{name} gets the number of the step, not the state. Put a feedback in f, or in flow(..., controller=).")
    elif dt not in (None, 1.0) and arguments[0].casefold() not in _COUNTERS:
        warn(
            f"{name} gets the number of the step, not the time, and is held for that step. To say so, "
            f"write lambda k: u(k * {dt:g}). For a signal that varies within a step, let the rate take t."
        )
