"""ONNX's functions of one entry, on floats and on traced arrays. A default is ONNX's, which is a 32-bit float."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np


def _single(value: float) -> float:
    return float(np.float32(value))


_LEAK, _HARD_SLOPE = _single(0.01), _single(0.2)
_SELU, _OLD_SELU = (1.6732632423543772, 1.0507009873554805), (1.6732, 1.0507)  # from operator set 6 on, and before


def _plain(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x, /: function(x)


def _special(name: str, x: Any) -> Any:
    import scipy.special

    return getattr(scipy.special, name)(x)


def _relu(x: Any, /) -> Any:
    return np.maximum(x, 0.0)


def leaky(x: Any, /, *, alpha: Any = _LEAK) -> Any:
    """With one kink, so that it costs one binary."""
    rising = _relu(x)
    return rising + (x - rising) * alpha


def _elu(x: Any, /, *, alpha: Any = 1.0) -> Any:
    return _relu(x) + np.expm1(-_relu(-x)) * alpha


def _selu(x: Any, /, *, alpha: Any = None, gamma: Any = None, opset: int) -> Any:
    usual_alpha, usual_gamma = map(_single, _OLD_SELU if opset < 6 else _SELU)
    return _elu(x, alpha=usual_alpha if alpha is None else alpha) * (usual_gamma if gamma is None else gamma)


def _celu(x: Any, /, *, alpha: Any = 1.0) -> Any:
    return _relu(x) + np.expm1(-_relu(-x) / alpha) * alpha


def _hard_sigmoid(x: Any, /, *, alpha: Any = _HARD_SLOPE, beta: Any = 0.5) -> Any:
    return np.clip(x * alpha + beta, 0.0, 1.0)


def _swish(x: Any, /, *, alpha: Any = 1.0) -> Any:
    return x * _special("expit", x * alpha)


def _gelu(x: Any, /, *, approximate: str = "none") -> Any:
    one = 0 * x + 1  # traced if x is, so that the roots are exact
    if approximate == "none":
        return x * (1 + _special("erf", x / np.sqrt(2 * one))) / 2
    if approximate != "tanh":
        raise ValueError(f"approximate is {approximate!r}")
    return x * (1 + np.tanh((x + x**3 * 44715 / 1_000_000) / np.sqrt(2 * np.arctan(one)))) / 2


ACTIVATIONS: dict[str, Callable[..., Any]] = {
    **{name: _plain(getattr(np, name.lower())) for name in ("Abs", "Exp", "Log", "Sqrt", "Reciprocal", "Sign")},
    **{name: _plain(getattr(np, name.lower())) for name in ("Sin", "Cos", "Tan", "Sinh", "Cosh", "Tanh")},
    **{f"A{name}": _plain(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "Neg": _plain(np.negative),
    "Erf": lambda x, /: _special("erf", x),
    "Relu": _relu,
    "LeakyRelu": leaky,
    "Elu": _elu,
    "Selu": _selu,
    "Celu": _celu,
    "Gelu": _gelu,
    "Sigmoid": lambda x, /: _special("expit", x),
    "HardSigmoid": _hard_sigmoid,
    "HardSwish": lambda x, /: x * np.clip(x / 6 + 0.5, 0.0, 1.0),
    "Softplus": lambda x, /: np.logaddexp(0.0, x),
    "Softsign": lambda x, /: x / (1 + np.abs(x)),
    "Mish": lambda x, /: x * np.tanh(np.logaddexp(0.0, x)),
    "Swish": _swish,
}
