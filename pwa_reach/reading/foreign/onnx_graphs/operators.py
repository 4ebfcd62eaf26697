"""The table of ONNX's operators, as functions of arrays: inputs by position, and attributes by keyword.

In a trace, the first input holds nothing but tracers, unless it is the weights of one of the `PRODUCTS`. Each step of
an operator must read that input, or use `exactly_beside`: between two constants, floats would round.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.limits import MAX_WEIGHTS
from pwa_reach.reading.foreign.onnx_graphs.activations import ACTIVATIONS, leaky
from pwa_reach.reading.foreign.onnx_graphs.reshaping import RESHAPING, flatten, require_inference, wholes
from pwa_reach.reading.foreign.onnx_graphs.tensors import check_size
from pwa_reach.reading.foreign.scipy_special import SPECIAL_VERSIONS
from pwa_reach.reading.foreign.wrapping import exactly_beside
from pwa_reach.reading.numpy_code.tracers import call_named

# By domain. Before one is raised, each operator's schemas up to it must be read for changes of meaning.
NEWEST_SETS = {"": 29, "ai.onnx.ml": 5}

_ZERO, _ONE = np.float64(0), np.float64(1)
_EPSILON = float(np.float32(1e-5))  # ONNX's default, in a normalisation


def _pairwise(function: Callable[[Any, Any], Any], a: Any, b: Any) -> Any:
    if a.size * b.size > MAX_WEIGHTS:
        check_size(np.broadcast_shapes(a.shape, b.shape))
    return function(a, b)


def _binary(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def operator(a: Any, b: Any, /, *, broadcast: int = 0, axis: int | None = None) -> Any:
        """Before operator set 7, ``axis`` says where the shape of ``b`` starts."""
        if broadcast and axis is not None:
            b = b.reshape(*b.shape, *[1] * (a.ndim - b.ndim - axis % a.ndim))
        return _pairwise(function, a, b)

    return operator


def _variadic(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    def operator(*tensors: Any) -> Any:
        return reduce(lambda a, b: _pairwise(function, a, b), tensors)

    return operator


def _divide(a: Any, b: Any) -> Any:
    if a.dtype.kind in "iu":  # of shapes; ONNX rounds towards zero
        with np.errstate(divide="raise", invalid="raise"):
            return (a - np.fmod(a, b)) // b
    return a / b


def _comparison(name: str) -> Callable[..., Any]:
    """Traced, a truth is the number 0 or 1."""

    def compare(a: Any, b: Any) -> Any:
        if a.dtype != object and b.dtype != object:
            return getattr(np, name)(a, b)
        return np.frompyfunc(partial(call_named, name), 2, 1)(np.asarray(a), np.asarray(b))

    return _binary(compare)


def _where(condition: Any, taken: Any, other: Any, /) -> Any:
    check_size(np.broadcast_shapes(condition.shape, taken.shape, other.shape))
    arrays = map(np.asarray, [condition, *exactly_beside([taken, other], taken, other)])
    return (np.frompyfunc(partial(call_named, "where"), 3, 1) if condition.dtype == object else np.where)(*arrays)


def _matmul(a: Any, b: Any, /) -> Any:
    if a.size * b.size > MAX_WEIGHTS:  # each multiplication counts
        check_size([*np.broadcast_shapes(a.shape[:-2], b.shape[:-2]), *a.shape[-2:], *b.shape[-1:][: b.ndim - 1]])
    if b.ndim == 2 < a.ndim:  # as one matrix of rows, which is traced as a layer
        return (a.reshape(-1, a.shape[-1]) @ b).reshape(*a.shape[:-1], -1)
    return a @ b


def _gemm(
    a: Any, b: Any, c: Any = None, /, *, alpha: Any = 1.0, beta: Any = 1.0, transA: int = 0, transB: int = 0,
    broadcast: int = 0, opset: int,
) -> Any:  # fmt: skip
    """From operator set 29 on, ``a`` keeps its leading axes. Before, exporters that give it any mean it flattened."""
    if opset < 29 and a.ndim != 2:
        if transA:
            raise ValueError("before operator set 29, transA needs two axes")
        a = a.reshape(1, -1) if a.ndim < 2 else flatten(a)
    if b.ndim != 2:
        raise ValueError(f"its weights have the shape {b.shape}")
    product = _matmul(a.swapaxes(-1, -2) if transA and a.ndim > 1 else a, b.T if transB else b)
    product = product if alpha == 1 else product * alpha
    if c is None:
        return product
    if math.prod(np.broadcast_shapes(product.shape, c.shape)) != product.size:
        raise ValueError("its bias does not fit the product")
    return product + (c if beta == 1 else exactly_beside([product], c)[0] * beta)


def _conv(
    x: Any, w: Any, bias: Any = None, /, *, auto_pad: str = "NOTSET", dilations: Any = (), group: int = 1,
    kernel_shape: Any = (), pads: Any = (), strides: Any = (),
) -> Any:  # fmt: skip
    """A kernel that covers the whole input, or one place at a time, is a dense layer."""
    kernel, places = w.shape[2:], x.shape[2:]
    whole = kernel == places and all(step == 1 for step, length in zip(dilations, kernel) if length > 1)
    single = math.prod(kernel) == 1 and set(strides) <= {1} and x.ndim == w.ndim
    padded = any(pads) or (auto_pad not in ("NOTSET", "VALID") and not single)
    if group != 1 or padded or not (whole or single) or x.shape[1] != w.shape[1]:
        raise TraceError(
            "the network uses Conv as a true convolution, which is not supported: its kernel must cover the whole "
            "input or one place, without padding or groups. Export it with dense layers."
        )
    rows = x.reshape(len(x), -1, 1 if whole else math.prod(places)).transpose(0, 2, 1)
    result = _matmul(rows, w.reshape(len(w), -1).T)
    result = result if bias is None else result + bias.reshape(len(w))
    return result.transpose(0, 2, 1).reshape(len(x), len(w), *([1] * len(places) if whole else places))


def _prelu(x: Any, slope: Any, /, *, opset: int) -> Any:
    by_channel = opset < 7 and slope.ndim == 1
    return _pairwise(lambda a, b: leaky(a, alpha=b), x, _per_channel(slope, x) if by_channel else slope)


def _per_channel(values: Any, x: Any) -> Any:
    return values.reshape(-1, *[1] * (x.ndim - 2))


def _batch_normalization(
    x: Any, scale: Any, bias: Any, mean: Any, variance: Any, /, *, epsilon: Any = _EPSILON, momentum: Any = 0,
    spatial: int = 1, is_test: int = 0, training_mode: int = 0, opset: int, parts: int,
) -> Any:  # fmt: skip
    require_inference("BatchNormalization", training_mode or parts > 1, is_test, opset)
    shape, x = x.shape, x.reshape(-1, 1) if x.ndim == 1 else x  # a vector is a batch with one channel
    others = exactly_beside([x], scale, bias, mean, variance)
    scale, bias, mean, variance = (_per_channel(part, x) if spatial else part for part in others)
    if {part.size for part in others} != {x.shape[1] if spatial else x[0].size}:
        raise ValueError("it needs one value of each kind for each channel")
    return (_pairwise(np.subtract, x, mean) * (scale / np.sqrt(variance + epsilon)) + bias).reshape(shape)


def _layer_normalization(
    x: Any, scale: Any, bias: Any = None, /, *, axis: int = -1, epsilon: Any = _EPSILON, stash_type: int = 1
) -> Any:
    rows = flatten(x, axis=axis)
    centred = rows - rows.sum(1, keepdims=True) / rows.shape[1]
    spread = np.sqrt((centred * centred).sum(1, keepdims=True) / rows.shape[1] + epsilon)
    result = _pairwise(np.multiply, (centred / spread).reshape(x.shape), scale)
    return result if bias is None else _pairwise(np.add, result, bias)


def _special(name: str, x: Any, **options: Any) -> Any:
    import scipy.special

    return (SPECIAL_VERSIONS[name] if x.dtype == object else getattr(scipy.special, name))(x, **options)


def _normalised(name: str) -> Callable[..., Any]:
    def operator(x: Any, /, *, axis: int | None = None, opset: int) -> Any:
        """Before operator set 13, it runs over all the axes from ``axis`` on."""
        axis = axis if axis is not None else 1 if opset < 13 else -1
        if not -x.ndim <= axis < x.ndim:
            raise ValueError(f"there is no axis {axis}")
        return _special(name, x, axis=tuple(range(axis % x.ndim, x.ndim)) if opset < 13 else axis)

    return operator


def _reduction(function: Callable[..., Any]) -> Callable[..., Any]:
    def operator(x: Any, /, axes: Any = None, *, keepdims: int = 1, noop_with_empty_axes: int = 0) -> Any:
        along = tuple([] if axes is None else wholes(axes)) or (() if noop_with_empty_axes else tuple(range(x.ndim)))
        return function(x, axis=along, keepdims=bool(keepdims)) if along else x

    return operator


def _sum(x: Any, axis: tuple[int, ...], keepdims: bool) -> Any:
    return x.sum(axis, keepdims=keepdims)


def _mean(x: Any, axis: tuple[int, ...], keepdims: bool) -> Any:
    return _sum(x, axis, keepdims) / math.prod(x.shape[each] for each in axis)


def _clip(x: Any, /, min: Any = None, max: Any = None) -> Any:
    lower, upper = (otherwise if end is None else end.reshape(()) for end, otherwise in ((min, -np.inf), (max, np.inf)))
    return np.clip(x, lower, upper)


def _linear_regressor(
    x: Any, /, *, coefficients: Any, intercepts: Any = None, post_transform: str = "NONE", targets: int = 1
) -> Any:
    if post_transform != "NONE":
        raise TraceError(f"the network uses LinearRegressor with {post_transform}, which is not supported.")
    product = _matmul(x.reshape(-1, x.shape[-1]), coefficients.reshape(targets, -1).T)
    return product if intercepts is None else product + intercepts.reshape(targets)


def _scaler(x: Any, /, *, offset: Any = _ZERO, scale: Any = _ONE) -> Any:
    if not {offset.size, scale.size} <= {1, x.shape[-1]} or x.ndim > 2:
        raise ValueError("it needs one offset and one scale, or one of each for each feature")
    return (x - offset) * scale


PRODUCTS = {"MatMul", "Gemm", "Conv"}
_COMPARISONS = {
    "Greater": "greater",
    "GreaterOrEqual": "greater_equal",
    "Less": "less",
    "LessOrEqual": "less_equal",
    "Equal": "equal",
}
ON_INTEGERS = {*RESHAPING, *_COMPARISONS, "Where", "Add", "Sub", "Mul", "Div", "Neg", "Abs", "Min", "Max"}
OPERATORS: dict[str, Callable[..., Any]] = {
    **ACTIVATIONS,
    **RESHAPING,
    **{operator: _comparison(name) for operator, name in _COMPARISONS.items()},
    "Where": _where,
    "Add": _binary(np.add),
    "Sub": _binary(np.subtract),
    "Mul": _binary(np.multiply),
    "Div": _binary(_divide),
    "Pow": _binary(np.power),
    "Sum": _variadic(np.add),
    "Mean": lambda *tensors: _variadic(np.add)(*tensors) / len(tensors),
    "Min": _variadic(np.minimum),
    "Max": _variadic(np.maximum),
    "Clip": _clip,
    "PRelu": _prelu,
    "MatMul": _matmul,
    "Gemm": _gemm,
    "Conv": _conv,
    "BatchNormalization": _batch_normalization,
    "LayerNormalization": _layer_normalization,
    "Softmax": _normalised("softmax"),
    "LogSoftmax": _normalised("log_softmax"),
    "ReduceSum": _reduction(_sum),
    "ReduceMean": _reduction(_mean),
    "ReduceLogSumExp": _reduction(partial(_special, "logsumexp")),
    "ai.onnx.ml.Scaler": _scaler,
    "ai.onnx.ml.LinearRegressor": _linear_regressor,
}
