"""Integrating a batch of solutions in floats, to search with. Nothing here proves."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import LEAST_WIDTH
from pwa_reach.propagation.flows.vector_field import VectorField
from pwa_reach.propagation.state_map import BLOWN_UP

_SMALL_STATE = 1e-4  # of the largest: a smaller one gets the accuracy of this size
_PRECISE, _MOST_PRECISE_STEPS = 1e-12, 200_000


def precise_solution(field: VectorField, states: Array, inputs: Array, time: float) -> Array:
    return np.asarray(solutions(field, states, inputs, np.array([time]), _PRECISE, _MOST_PRECISE_STEPS)[0])


def solutions(
    field: VectorField, states: Array, inputs: Array, times: Array, tolerance: float, most_steps: int
) -> Array:
    """The ``states`` (dim, N) at rising ``times`` within one step, under constant ``inputs``; NaN where they fail.

    The batch is one banded system for LSODA, which notices stiffness by itself.
    """
    from scipy.integrate import LSODA

    dim, held = field.dim, field.inputs - field.varying
    start = np.vstack([field.sampler.circuit(np.vstack([states, inputs[:held]])), inputs[held:]])
    found, alive = np.full((len(times), *states.shape), np.nan), (np.abs(start) <= BLOWN_UP).all(axis=0)
    if not alive.any():
        return found
    values, circuit = start[:, alive], field.rate.circuit

    def rates(_: float, flat: Array) -> Array:
        values[:dim] = flat.reshape(-1, dim).T
        result = circuit(values).T.ravel()
        return np.where(np.abs(result) <= BLOWN_UP, result, 0.0)  # one that has failed stands still

    first = start[:dim, alive].T.ravel()
    sizes = (np.abs(first) + np.abs(rates(0.0, first))).reshape(-1, dim)
    least = tolerance * np.maximum(sizes.max(axis=0), _SMALL_STATE * sizes.max()) * _SMALL_STATE + LEAST_WIDTH
    bands: dict[str, Any] = {"lband": dim - 1, "uband": dim - 1} if len(sizes) > 1 else {}
    solver = LSODA(rates, 0.0, first, times[-1], rtol=tolerance, atol=np.tile(least, len(sizes)), **bands)
    done = 0
    with warnings.catch_warnings(action="ignore"):
        for _ in range(most_steps):
            if solver.status != "running" or solver.step() is not None:
                break
            if (reached := int(np.searchsorted(times, solver.t, "right"))) > done:
                dense = solver.dense_output()(times[done:reached]).T
                found[done:reached, :, alive] = dense.reshape(reached - done, -1, dim).transpose(0, 2, 1)
                done = reached
    for row in found:
        row[:, ~(np.abs(circuit(np.vstack([row, start[dim:]]))) <= BLOWN_UP).all(axis=0)] = np.nan
    return found
