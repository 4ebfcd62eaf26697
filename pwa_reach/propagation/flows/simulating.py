"""Integrating a batch of solutions in floats, to search with. Nothing here proves."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.tolerances import LEAST_WIDTH
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.propagation.flows.vector_field import VectorField
from pwa_reach.propagation.state_map import BLOWN_UP

_SMALL_STATE = 1e-4  # of the largest: a smaller one gets the accuracy of this size
_PRECISE, _MOST_PRECISE_STEPS = 1e-12, 200_000
_MOST_JACOBIAN_ENTRIES = 2_000_000  # in one batch; LSODA keeps three floats for each


def precise_solution(field: VectorField, states: Array, inputs: Array, time: float) -> Array:
    return np.asarray(solutions(field, states, inputs, np.array([time]), _PRECISE, _MOST_PRECISE_STEPS)[0])


def solutions(
    field: VectorField, states: Array, inputs: Array, times: Array, tolerance: float, most_steps: int
) -> Array:
    """The ``states`` (dim, N) at rising ``times`` within one step, under constant ``inputs``; NaN where they fail.

    ``most_steps`` counts from one time to the next.
    """
    dim, held, rate = field.dim, field.inputs - field.varying, field.rate.circuit
    start = np.vstack([field.sampler.circuit(np.vstack([states, inputs[:held]])), inputs[held:]])
    found = np.full((len(times), *states.shape), np.nan)
    alive, at_once = np.flatnonzero((np.abs(start) <= BLOWN_UP).all(axis=0)), max(_MOST_JACOBIAN_ENTRIES // dim**2, 1)
    if len(alive) > at_once and not rate.stages:
        found[..., alive] = _exponentiated(rate.outputs, start[:, alive], times)
    else:
        for first in range(0, len(alive), at_once):
            batch = alive[first : first + at_once]
            found[..., batch] = _integrated(rate, start[:, batch], times, tolerance, most_steps)
    for row in found:
        row[:, ~(np.abs(rate(np.vstack([row, start[dim:]]))) <= BLOWN_UP).all(axis=0)] = np.nan
    return found


def _exponentiated(rate: AffineMap, start: Array, times: Array) -> Array:
    """An affine rate has one Jacobian, which LSODA would factor again for each solution."""
    from scipy.linalg import expm

    dim, gaps = len(rate.matrix), np.diff(times, prepend=0.0).tolist()
    generator = np.zeros((len(start) + 1, len(start) + 1))  # the inputs and a last state of 1 stand still
    generator[:dim, rate.columns], generator[:dim, -1] = rate.matrix, rate.offset
    steps = {gap: expm(gap * generator)[:dim] for gap in set(gaps)}
    values, found = np.vstack([start, np.ones(start.shape[1])]), np.empty((len(times), dim, start.shape[1]))
    for row, gap in zip(found, gaps):
        row[:] = values[:dim] = steps[gap] @ values
    return found


def _integrated(rate: Circuit, start: Array, times: Array, tolerance: float, most_steps: int) -> Array:
    """The batch is one banded system for LSODA, which notices stiffness by itself.

    Of SciPy's three ways to call it, only ``odeint`` frees the workspace in release 1.17.
    """
    from scipy.integrate import odeint

    dim, count, values = len(rate.outputs.matrix), start.shape[1], start.copy()

    def rates(flat: Array, _: float) -> Array:
        values[:dim] = flat.reshape(count, dim).T
        result = rate(values).T.ravel()
        return np.where(np.abs(result) <= BLOWN_UP, result, 0.0)  # one that has failed stands still

    first = start[:dim].T.ravel()
    sizes = (np.abs(first) + np.abs(rates(first, 0.0))).reshape(count, dim)
    least = tolerance * np.maximum(sizes.max(axis=0), _SMALL_STATE * sizes.max()) * _SMALL_STATE + LEAST_WIDTH
    settings: dict[str, Any] = {"rtol": tolerance, "atol": np.tile(least, count), "mxstep": most_steps}
    settings |= {"ml": dim - 1, "mu": dim - 1} if count > 1 else {}
    with warnings.catch_warnings(action="ignore"):
        rows, report = odeint(rates, first, np.append(0.0, times), tcrit=times[-1:], full_output=True, **settings)
    # From the first time that was missed, the rows and the report are uninitialised memory.
    reached = np.logical_and.accumulate((times == 0) | (report["tcur"] >= times * (1 - _PRECISE)))
    return np.where(reached[:, None], rows[1:], np.nan).reshape(len(times), count, dim).transpose(0, 2, 1)
