"""ONNX's operators that only move entries. An input of a later operator set may be an attribute in earlier ones."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.reading.foreign.onnx_graphs.tensors import FLOATS, WHOLES, check_size
from pwa_reach.reading.foreign.wrapping import exactly_beside
from pwa_reach.reading.numpy_code.tracers import call_named

_ENDLESS = 2**31 - 1  # the least end of a slice that stands for none


def wholes(values: Any) -> list[int]:
    array = np.asarray(values)
    if array.size and array.dtype.kind not in "iu":
        raise ValueError("a shape, an axis or an index is not a constant integer")
    return [int(entry) for entry in array.flat]


def _constant(
    *,
    value: Any = None,
    value_float: Any = None,
    value_floats: Any = None,
    value_int: Any = None,
    value_ints: Any = None,
) -> Any:
    (given,) = (entry for entry in (value, value_float, value_floats, value_int, value_ints) if entry is not None)
    return np.asarray(given)


def _cast(x: Any, /, *, to: int, saturate: int = 1, round_mode: str = "up") -> Any:
    return _cast_like(x, np.zeros(0, float if to in FLOATS else WHOLES.get(to, str)))


def _cast_like(x: Any, like: Any, /, *, saturate: int = 1, round_mode: str = "up") -> Any:
    """Over the reals, all kinds of float are the same."""
    if like.dtype.kind in "fO":
        return x if x.dtype == object else x.astype(float)
    if like.dtype == bool and x.dtype != object:
        return x != 0
    if like.dtype == bool:  # "t and t" is 1 where t is not 0, and costs nothing for a truth
        return np.frompyfunc(lambda t: call_named("logical_and", t, t), 1, 1)(np.asarray(x))
    if like.dtype.kind not in "iu" or x.dtype == object or (x.astype(like.dtype) != x).any():
        raise TraceError("the network uses Cast to round or to quantise, which is not supported. Export it in floats.")
    return x.astype(like.dtype)


def _dropout(x: Any, ratio: Any = None, training_mode: Any = 0, *, seed: int = 0, is_test: int = 0, opset: int) -> Any:
    require_inference("Dropout", training_mode is not None and np.any(training_mode), is_test, opset)
    return x


def require_inference(operator: str, training: Any, is_test: int, opset: int) -> None:
    if training or (opset < 7 and not is_test):
        raise TraceError(f"the network uses {operator} in training mode. Call its eval(), and export it again.")


def _reshape(x: Any, /, shape: Any, *, allowzero: int = 0) -> Any:
    return x.reshape([x.shape[axis] if not (n or allowzero) else n for axis, n in enumerate(wholes(shape))])


def flatten(x: Any, /, *, axis: int = 1) -> Any:
    if abs(axis) > x.ndim:
        raise ValueError(f"there is no axis {axis}")
    return x.reshape(math.prod(x.shape[:axis]), math.prod(x.shape[axis:]))


def _squeeze(x: Any, /, axes: Any = None) -> Any:
    if axes is not None and not wholes(axes):
        raise ValueError("runtimes disagree on an empty list of axes")
    return x.squeeze(None if axes is None else tuple(wholes(axes)))


def _expand(x: Any, shape: Any, /) -> Any:
    check_size(whole := np.broadcast_shapes(x.shape, tuple(wholes(shape))))
    return np.broadcast_to(np.asarray(x), whole).copy()


def _concat(*tensors: Any, axis: int = 1) -> Any:
    check_size([sum(tensor.size for tensor in tensors)])
    return np.concatenate([np.asarray(tensor) for tensor in exactly_beside(tensors, *tensors)], axis)


def _slice(x: Any, /, starts: Any, ends: Any, axes: Any = None, steps: Any = None) -> Any:
    index, count = [slice(None)] * x.ndim, len(wholes(starts))
    axes, steps = range(count) if axes is None else wholes(axes), [1] * count if steps is None else wholes(steps)
    for axis, start, end, step in zip(axes, wholes(starts), wholes(ends), steps, strict=True):
        if step < 0 and end >= _ENDLESS:
            raise ValueError("runtimes disagree on a backward slice to the far end")
        index[axis] = slice(max(start, -x.shape[axis]), end, step)  # ONNX moves an early start to the first entry
    return x[tuple(index)]


def _split(x: Any, /, split: Any = None, *, axis: int = 0, num_outputs: int = 0, parts: int) -> tuple[Any, ...]:
    size = -(-x.shape[axis] // parts)
    if split is not None and (sum(wholes(split)) != x.shape[axis] or min(wholes(split)) < 0):
        raise ValueError("the parts do not add up to the whole")
    ends = size * np.arange(1, parts) if split is None else np.cumsum(wholes(split))[:-1]
    return tuple(np.split(np.asarray(x), ends, axis))


def _gather(x: Any, indices: Any, /, *, axis: int = 0) -> Any:
    check_size([x.size // max(x.shape[axis], 1), indices.size])
    return np.asarray(x).take(np.reshape(wholes(indices), indices.shape).astype(int), axis)


RESHAPING: dict[str, Callable[..., Any]] = {
    "Identity": lambda x, /: x,
    "Dropout": _dropout,
    "Cast": _cast,
    "CastLike": _cast_like,
    "Constant": _constant,
    "ConstantOfShape": lambda shape, /, *, value=0.0: _expand(np.reshape(value, ()), shape),
    "Shape": lambda x, /, *, start=0, end=None: np.array(x.shape[start:end], dtype=np.int64),
    "Reshape": _reshape,
    "Flatten": flatten,
    "Squeeze": _squeeze,
    "Unsqueeze": lambda x, /, axes: np.expand_dims(np.asarray(x), tuple(wholes(axes))),
    "Transpose": lambda x, /, *, perm=None: x.transpose(perm),
    "Expand": _expand,
    "Concat": _concat,
    "Slice": _slice,
    "Split": _split,
    "Gather": _gather,
}
