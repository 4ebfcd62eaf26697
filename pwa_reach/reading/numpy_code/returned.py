"""What a Python function gives back, as a flat list."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.conditions import Condition
from pwa_reach.reading.numpy_code.tracers import index_of, require_unmasked
from pwa_reach.reading.tape import Outputs, Tape


def flattened(result: Any, keeps_tests: bool = False) -> tuple[list[Any], bool]:
    """The numbers in it, and whether it is one plain number. With ``keeps_tests``, conditions stay undecided."""
    if isinstance(result, float):
        return [result], True
    if result is None:
        raise TraceError("f returned None. Return a number or a sequence of numbers, or True or False for a test.")
    if isinstance(result, Mapping):
        raise TraceError("f returned a dictionary. Return a list in the order of the states, or a named tuple.")
    values, scalar = [], False
    for entry in result if isinstance(result, list | tuple | Iterator) else [result]:
        if isinstance(entry, float):
            values.append(entry)
        elif keeps_tests and isinstance(entry, Condition) and entry.dtype == bool:
            values.extend(entry.entries())
            scalar = entry is result and entry.ndim == 0
        else:
            require_unmasked(entry, [entry])
            array = np.asarray(entry, dtype=object)
            values.extend(array.flat)
            scalar = entry is result and array.ndim == 0
    if not values:
        raise TraceError("f returned nothing. Return a number or a sequence of numbers.")
    return values, scalar


def recorded_outputs(result: Any, tape: Tape) -> Outputs:
    values, scalar = flattened(result, tape.asks_truth)
    steps = [int(value.steps_on(tape)) if isinstance(value, Condition) else index_of(value, tape) for value in values]
    truths = [tape.asks_truth and isinstance(value, Condition | bool | np.bool_) for value in values]
    fields = getattr(result, "_fields", ()) if isinstance(result, tuple) else ()
    return Outputs(steps, scalar, tuple(truths), tuple(fields) if len(fields) == len(steps) else ())
