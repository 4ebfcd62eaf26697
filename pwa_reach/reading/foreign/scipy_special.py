"""SciPy's logsumexp, softmax and log_softmax on traced values. Its ufuncs are in the vocabulary.

No exponential is taken of an entry itself, so nothing overflows or vanishes however far out the entries lie.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pwa_reach.reading.foreign.wrapping import lifted
from pwa_reach.reading.numpy_code.tracers import (
    Tracer,
    as_traced_array,
    as_tracers,
    call_named,
    find_tracer,
    require_unmasked,
    unwrapped,
)


def logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False) -> Any:
    tracer = find_tracer([a, b])
    assert tracer is not None
    exponents, weights = np.broadcast_arrays(*(np.atleast_1d(_entries(part)) for part in (a, 1.0 if b is None else b)))
    axes = _axes(exponents, axis)
    shape = [1 if k in axes else n for k, n in enumerate(exponents.shape) if keepdims or k not in axes]
    pairs = [_weighted(*row, tracer, return_sign) for row in zip(_rows(exponents, axes), _rows(weights, axes))]
    values, signs = (unwrapped(as_traced_array([pair[k] for pair in pairs]).reshape(shape)) for k in (0, 1))
    return (values, signs) if return_sign else values


def softmax(x: Any, axis: Any = None) -> Any:
    return _by_rows(_shares, 0.0, x, axis)


def log_softmax(x: Any, axis: Any = None) -> Any:
    def logarithms(row: Sequence[Tracer]) -> list[Any]:
        total = _total(row)
        return [call_named("subtract", entry, total) for entry in row]

    return _by_rows(logarithms, -math.inf, x, axis)


SPECIAL_VERSIONS: dict[str, Callable[..., Any]] = {
    "logsumexp": logsumexp,
    "softmax": softmax,
    "log_softmax": log_softmax,
}


def _entries(values: Any) -> Any:
    require_unmasked(values, [values])
    return np.asarray(as_traced_array(values))


def _axes(array: Any, axis: Any) -> list[int]:
    """NumPy checks them."""
    every = np.arange(array.ndim)
    if axis is None:
        return list(range(array.ndim))
    np.empty([1] * array.ndim, dtype=bool).any(axis)
    return sorted(every[np.array(axis, dtype=int, ndmin=1)].tolist())


def _rows(array: Any, axes: list[int]) -> Any:
    """One row for each group of entries that is summed."""
    moved = np.moveaxis(array, axes, range(-len(axes), 0))
    return moved.reshape(-1, math.prod(array.shape[axis] for axis in axes))


def _counts(entry: Any) -> bool:
    return isinstance(entry, Tracer) or entry != -math.inf


def _by_rows(function: Callable[[Sequence[Tracer]], list[Any]], masked: float, x: Any, axis: Any) -> Any:
    """``masked`` is the result for an entry that is minus infinity."""
    entries = _entries(x)
    exact, result = lifted(entries).ravel(), np.full(entries.size, masked, dtype=object)
    for row in _rows(np.arange(entries.size).reshape(entries.shape), _axes(entries, axis)):
        places = [place for place in row if _counts(entries.flat[place])] or row
        result[places] = function(exact[places].tolist())
    return unwrapped(as_traced_array(result.reshape(entries.shape)))


def _total(row: Sequence[Tracer]) -> Any:
    """The logarithm of the sum of the exponentials. By halves, so that the formula stays shallow."""
    half = len(row) // 2
    return call_named("logaddexp", _total(row[:half]), _total(row[half:])) if half else row[0]


def _shares(row: Sequence[Any], outside: Any = -math.inf) -> list[Any]:
    """Each is the sigmoid of the entry's lead over all the others, among them those with the total ``outside``."""
    if len(row) == 1:
        return [call_named("expit", row[0] - outside) if _counts(outside) else 0 * row[0] + 1]
    left, right = row[: len(row) // 2], row[len(row) // 2 :]
    return [
        share
        for part, other in ((left, right), (right, left))
        for share in _shares(part, call_named("logaddexp", _total(other), outside))
    ]


def _weighted(exponents: Any, weights: Any, tracer: Tracer, signed: bool) -> tuple[Any, Any]:
    """One value of logsumexp, and its sign."""
    kept = [_counts(a) and (isinstance(b, Tracer) or b != 0) for a, b in zip(exponents, weights)]
    if not any(kept):
        return -math.inf, 0.0
    row, given = as_tracers(exponents[kept], tracer.tape).tolist(), weights[kept]
    factors = as_tracers(given, tracer.tape).tolist()
    if find_tracer(given) is None and (given > 0).all():
        return _total([a if b == 1 else a + call_named("log", exact) for a, b, exact in zip(row, given, factors)]), 1.0
    mean = sum(factor * share for factor, share in zip(factors, _shares(row)))
    return _total(row) + call_named("log", abs(mean) if signed else mean), call_named("sign", mean)
