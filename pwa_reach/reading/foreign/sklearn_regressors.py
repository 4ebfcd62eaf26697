"""scikit-learn's linear models and MLPRegressor, with the scalers and pipelines around them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any, TypeAlias

import numpy as np

from pwa_reach.errors import InputError
from pwa_reach.reading.foreign.wrapping import (
    Model,
    as_array,
    finite_floats,
    is_a,
    joined,
    lifted,
    recorded,
    unreadable,
)
from pwa_reach.reading.numpy_code.tracers import as_traced_array, find_tracer

_Stage: TypeAlias = Callable[[Any], Any]  # from rows of features to rows of results

_REGRESSORS = "Use a linear model or MLPRegressor; a network can be fitted to this model's predictions."
_TRANSFORMERS = (
    "Use StandardScaler, MinMaxScaler, MaxAbsScaler, RobustScaler or PolynomialFeatures; "
    "or write this step in NumPy, and call as_function of the rest."
)


class SklearnRegressor(Model):
    package = "sklearn"
    evaluators = (
        *("predict", "transform", "inverse_transform", "_predict", "_iter"),
        *("_decision_function", "_linear_predictor", "_forward_pass_fast"),
    )

    def __call__(self, x: Any, /, *more: Any) -> Any:
        """At one point, whose features may come in several arguments; or at each row of ``x``."""
        points = joined([x, *more]) if more or np.ndim(as_array(x)) == 0 else as_array(x)
        rows = points[None] if points.ndim == 1 else points
        size = getattr(self.source, "n_features_in_", rows.shape[-1])
        if rows.shape[1:] != (size,):
            raise InputError(
                f"{type(self.source).__name__} takes {size} feature(s), and was given shape {points.shape}. "
                "Give one number for each; in a system, the states and then the inputs."
            )
        if find_tracer(rows) is None:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "X does not have valid feature names")
                values = self.source.predict(rows)
        else:
            values = recorded(partial(self._traced, _predictor), rows)
        return values[0] if points.ndim == 1 else values

    def check(self) -> None:
        _predictor(self.source)

    def coordinate_names(self) -> Sequence[str]:
        return list(getattr(self.source, "feature_names_in_", ()))

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        stages = {"predict": _predictor, "transform": _transformer, "inverse_transform": _inverse}
        return {name: partial(self._traced, stage) for name, stage in stages.items()}

    def _traced(self, stage: Callable[[Any], _Stage], X: Any, **options: Any) -> Any:
        if any(options.values()):
            raise unreadable(self.source, f"it is called with {', '.join(options)}=", "Leave that keyword out.")
        function, rows = stage(self.source), as_traced_array(lifted(X))
        if rows.ndim != 2 or rows.shape[1] != getattr(self.source, "n_features_in_", rows.shape[1]):
            raise ValueError(f"{type(self.source).__name__} takes rows of its features; got shape {rows.shape}")
        return function(rows)


def _learned(model: Any, name: str) -> Any:
    if not hasattr(model, name):
        raise unreadable(model, "it is not fitted", "Call its fit first.")
    return getattr(model, name)


def _fitted(model: Any, *names: str) -> list[Any]:
    return [finite_floats(_learned(model, name), model, name) for name in names]


def _chained(stages: list[_Stage]) -> _Stage:
    return lambda rows: reduce(lambda values, stage: stage(values), stages, rows)


def _is_skipped(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


def _predictor(model: Any) -> _Stage:
    SklearnRegressor(model).require_packages_own()
    if is_a(model, "sklearn", "Pipeline"):
        *firsts, last = (step for _, step in model.steps)
        return _chained([*map(_transformer, firsts), _predictor(last)])
    if is_a(model, "sklearn", "ClassifierMixin"):
        raise unreadable(model, "it is a classifier, and predicts labels", "Use a regressor, or write out its scores.")
    if is_a(model, "sklearn", "MLPRegressor"):
        return _network(model)
    if is_a(model, "sklearn", "LinearModel", "BaseSGDRegressor", "_GeneralizedLinearRegressor"):
        return _linear(model)
    if is_a(model, "sklearn", "RANSACRegressor"):
        return _predictor(_learned(model, "estimator_"))
    if is_a(model, "sklearn", "TransformedTargetRegressor"):
        return _with_target(model, _predictor(_learned(model, "regressor_")))
    raise unreadable(model, "it is not among the regressors that have a proved enclosure", _REGRESSORS)


def _with_target(model: Any, regressor: _Stage) -> _Stage:
    inverse, flat = _inverse(model.transformer_), vars(model)["_training_dim"] == 1

    def predict(rows: Any) -> Any:
        values = inverse(regressor(rows).reshape(len(rows), -1))
        return values[:, 0] if flat and values.shape[1] == 1 else values

    return predict


def _linear(model: Any) -> _Stage:
    weights, offset = _fitted(model, "coef_", "intercept_")
    link = "IdentityLink"
    if is_a(model, "sklearn", "_GeneralizedLinearRegressor"):
        link = type(vars(model)["_base_loss"].link).__name__  # what predict uses, whatever was set since the fit
    if link not in ("IdentityLink", "LogLink"):
        raise unreadable(model, f"it uses {link}", "Use the identity or the log link.")
    if is_a(model, "sklearn", "BaseSGDRegressor"):
        weights = weights.ravel()
    return _chained(
        [partial(_dense, weights.T, offset), _activation(model, "exp" if link == "LogLink" else "identity")]
    )


def _network(model: Any) -> _Stage:
    names = [*[model.activation] * (len(_learned(model, "coefs_")) - 1), model.out_activation_]
    stages: list[_Stage] = []
    for *layer, name in zip(model.coefs_, model.intercepts_, names):
        stages += [
            partial(_dense, *(finite_floats(part, model, "weights") for part in layer)),
            _activation(model, name),
        ]
    return _chained([*stages, lambda values: values[:, 0] if values.shape[1] == 1 else values])


def _dense(weights: Any, offset: Any, rows: Any) -> Any:
    return rows @ weights + offset


def _activation(model: Any, name: str) -> _Stage:
    import scipy.special

    functions: dict[str, _Stage] = {
        "identity": lambda values: values,
        "relu": lambda values: np.maximum(values, 0.0),
        "tanh": np.tanh,
        "logistic": scipy.special.expit,
        "exp": np.exp,
    }
    if name not in functions:
        raise unreadable(model, f"it uses the activation {name}", f"Use one of {', '.join(functions)}.")
    return functions[name]


def _transformer(model: Any) -> _Stage:
    if _is_skipped(model):
        return _chained([])
    SklearnRegressor(model).require_packages_own()
    if is_a(model, "sklearn", "Pipeline"):
        return _chained([_transformer(step) for _, step in model.steps])
    if is_a(model, "sklearn", "PolynomialFeatures"):
        return partial(_monomials, *_fitted(model, "powers_"))
    centre, divisor, factor, offset = _scaling(model)
    stages: list[_Stage] = [lambda rows: (rows - centre) / divisor * factor + offset]
    if getattr(model, "clip", False):
        lower, upper = finite_floats(getattr(model, "feature_range", (-1, 1)), model, "feature_range")
        stages.append(lambda rows: np.clip(rows, lower, upper))
    return _chained(stages)


def _inverse(model: Any) -> _Stage:
    if _is_skipped(model):
        return _chained([])
    SklearnRegressor(model).require_packages_own()
    if is_a(model, "sklearn", "Pipeline"):
        return _chained([_inverse(step) for _, step in model.steps[::-1]])
    centre, divisor, factor, offset = _scaling(model)
    return lambda rows: (rows - offset) / factor * divisor + centre


def _scaling(model: Any) -> tuple[Any, Any, Any, Any]:
    """A scaler subtracts the first, divides by the second, multiplies by the third and adds the last."""

    def option(name: str, used: bool, otherwise: float) -> Any:
        return _fitted(model, name)[0] if used else otherwise

    if is_a(model, "sklearn", "StandardScaler"):
        return option("mean_", model.with_mean, 0.0), option("scale_", model.with_std, 1.0), 1.0, 0.0
    if is_a(model, "sklearn", "RobustScaler"):
        return option("center_", model.with_centering, 0.0), option("scale_", model.with_scaling, 1.0), 1.0, 0.0
    if is_a(model, "sklearn", "MaxAbsScaler"):
        return 0.0, _fitted(model, "scale_")[0], 1.0, 0.0
    if is_a(model, "sklearn", "MinMaxScaler"):
        factor, offset = _fitted(model, "scale_", "min_")
        return 0.0, 1.0, factor, offset
    raise unreadable(model, "it is not among the transformers that have a proved enclosure", _TRANSFORMERS)


def _monomials(powers: Any, rows: Any) -> Any:
    def monomial(row: Any, exponents: Any) -> Any:
        return reduce(np.multiply, [t**exponent for t, exponent in zip(row, exponents) if exponent], np.float64(1.0))

    return as_traced_array([[monomial(row, exponents) for exponents in powers] for row in rows])
