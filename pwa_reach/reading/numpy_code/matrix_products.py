"""A large constant matrix times traced values, written on the tape by rows and not weight by weight."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.reading.numpy_code.tracers import (
    TracedArray,
    Tracer,
    as_entry,
    as_numbers,
    as_traced_array,
    find_tracer,
    index_of,
    standing,
    traced,
    undispatched,
)

_LEAST_WEIGHTS = 64  # fewer are as quick one by one


class DispatchingMatrix(np.ndarray[Any, Any]):
    """A view of a constant matrix. NumPy's own method ``dot`` would work on the tracers one by one."""

    def dot(self, b: Any, out: Any = None) -> Any:
        other = b if find_tracer(b) is None else as_traced_array(b)
        return np.dot(np.asarray(self), other) if out is None else np.dot(np.asarray(self), other, out)


def as_dispatching(value: Any) -> Any:
    is_layer = type(value) is np.ndarray and value.ndim == 2 and value.size >= _LEAST_WEIGHTS
    return value.view(DispatchingMatrix) if is_layer and value.dtype.kind == "f" else value


def matrix_product(left: Any, right: Any) -> Any:
    """``left @ right`` for vectors and matrices, if one side is such a matrix. Otherwise None."""
    sides = [np.asanyarray(undispatched(side)) for side in (left, right)]
    if any(type(side) not in (np.ndarray, DispatchingMatrix) or side.ndim not in (1, 2) for side in sides):
        return None
    if sides[0].shape[-1] != sides[1].shape[0]:
        return None
    for constant, varying, turn in ((0, 1, np.asarray), (1, 0, np.transpose)):
        if (weights := _as_weights(np.asarray(sides[constant]))) is not None and find_tracer(
            sides[varying]
        ) is not None:
            result = turn(_times(turn(weights), turn(sides[varying])))
            return traced(np.ascontiguousarray(result)) if result.ndim else result[()]
    return None


def _as_weights(array: Array) -> Array | None:
    """As finite floats, if those are its exact values."""
    if array.size < _LEAST_WEIGHTS:
        return None
    if array.dtype == object and set(map(type, array.flat)) == {np.float64}:
        array = as_numbers(array.view(TracedArray))
    if array.dtype.char not in "efd" and not (array.dtype.kind in "biu" and (array.astype(np.int32) == array).all()):
        return None
    return array.astype(float) if np.isfinite(array).all() else None


def _times(weights: Array, values: Array) -> Array:
    tracer, matrix = find_tracer(values), np.atleast_2d(weights)
    assert tracer is not None
    tape, columns = tracer.tape, values.reshape(len(values), -1).T
    result = np.empty((len(matrix), len(columns)), dtype=object)
    with standing(tape):
        for place, column in enumerate(columns):
            operands = tuple(index_of(as_entry(entry), tape) for entry in column)
            result[:, place] = [Tracer(tape, index) for index in tape.product(matrix, operands)]
    return result.reshape(weights.shape[:-1] + values.shape[1:])
