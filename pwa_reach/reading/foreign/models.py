"""`as_function`: choosing the reader for a model, whether it is given outright or called inside ``f``."""

from __future__ import annotations

import reprlib
import sys
import types
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

from pwa_reach.errors import InputError, TraceError
from pwa_reach.reading.foreign.casadi_functions import CasadiFunction
from pwa_reach.reading.foreign.control_systems import ControlSystem
from pwa_reach.reading.foreign.onnx_graphs.onnx_networks import OnnxNetwork, names_onnx_file
from pwa_reach.reading.foreign.onnx_graphs.selection import as_output_names
from pwa_reach.reading.foreign.scipy_curves import ScipyCurve
from pwa_reach.reading.foreign.scipy_grids import ScipyGrid
from pwa_reach.reading.foreign.scipy_sparse import SparseMaker, SparseStandIn, is_sparse, makes_matrices
from pwa_reach.reading.foreign.scipy_special import SPECIAL_VERSIONS
from pwa_reach.reading.foreign.sklearn_regressors import SklearnRegressor
from pwa_reach.reading.foreign.wrapping import ByCoordinate, Model, Rebind, is_from, is_overridden, recorded
from pwa_reach.reading.numpy_code.tracers import as_numbers, find_tracer
from pwa_reach.reading.signatures.scope import INPUT, Scope

# A package, one of its classes or else None for all, and the reader. The first that fits is taken.
READERS: list[tuple[str, str | None, type[Model]]] = [
    ("scipy.interpolate", "RegularGridInterpolator", ScipyGrid),
    ("scipy.interpolate", None, ScipyCurve),
    ("casadi", None, CasadiFunction),
    ("control", "InputOutputSystem", ControlSystem),
    ("sklearn", "BaseEstimator", SklearnRegressor),
    ("onnx", "ModelProto", OnnxNetwork),
]
_SCIPY_MODULES = ("scipy", "scipy.sparse", "scipy.special")


def as_function(model: Any, *, outputs: str | Sequence[str] | None = None) -> Callable[..., Any]:
    """A plain function, for numbers and for use inside ``f``, from another package's model.

    It takes an ONNX file or model, SciPy's interpolants, CasADi's functions, python-control's systems and
    scikit-learn's regressors; see docs/models.md. It follows a model that is changed or fitted again, but reads a file
    once. A function is returned as it is.

    ``outputs`` names the outputs of an ONNX network to give, in that order. The function then takes only the inputs
    that those need.
    """
    found = OnnxNetwork(model) if names_onnx_file(model) else model_of(model)
    if outputs is not None:
        if not isinstance(found, OnnxNetwork):
            raise InputError(
                f"outputs is for ONNX networks, and {reprlib.repr(model)} is none. Name a file that ends in .onnx, or "
                "leave outputs out and index the result, as in lambda x: function(x)[0]."
            )
        found = OnnxNetwork(found.source, as_output_names(outputs))
    if found is not None:
        found.check()
        return found
    if not callable(model):
        raise TraceError(
            f"{reprlib.repr(model)} is not a model that can be read. Write it as a NumPy function, or name a file "
            "that ends in .onnx."
        )
    return model  # type: ignore[no-any-return]


def readable(f: Any, role: str = "f", scope: Scope | None = None) -> Any:
    """Another package's model as the function that its role calls for; anything else as it is.

    The names in ``scope`` are matched to the model's own.
    """
    model = OnnxNetwork(f) if names_onnx_file(f) else model_of(f)
    if model is None or (model.source is f and is_overridden(f, model.package, "__call__")):
        return f  # a subclass with a __call__ of its own is the user's function
    model = model.serving_as(role)
    model.check()
    return model if scope is None else _with_names(model, scope)


def _with_names(model: Model, scope: Scope) -> Any:
    names, sizes = tuple(model.coordinate_names()), model.argument_sizes()
    are_distinct = len(set(names)) == len(names) > 1
    if are_distinct and set(names) & set(scope.labels):
        return ByCoordinate(model, names)
    named = {name: sources[0] for name in sizes if (sources := scope.meanings(name))}
    left = len(scope.states) + len(scope.inputs) * (INPUT not in named)
    fit = all(sizes[name] == source.size for name, source in named.items())
    if named and fit and sum(size for name, size in sizes.items() if name not in named) == left:
        return ByCoordinate(model, tuple(sizes))
    return ByCoordinate(model, names) if are_distinct and set(names) & {*named} - {INPUT} else model


def stand_in_for(value: Any, rebind: Rebind) -> Any:
    """What takes the place of a model that ``f`` names, while ``f`` is traced. None for anything else."""
    kind: Any = type(value)
    if kind is ByCoordinate:
        return replace(value, function=value.function.rebound(rebind))
    if issubclass(kind, Model):
        return value.rebound(rebind)
    if kind is types.ModuleType:
        return _Module(value, rebind) if value.__name__ in _SCIPY_MODULES else None
    if kind is types.FunctionType and _is_in(value, "scipy.special") and value.__name__ in SPECIAL_VERSIONS:
        return partial(_on_either, SPECIAL_VERSIONS[value.__name__], value)
    if kind is partial and _is_in(value.func, "scipy.special"):
        return partial(rebind(value.func), *value.args, **value.keywords)
    if (kind is types.FunctionType or issubclass(kind, type)) and _is_in(value, "scipy.sparse"):
        return SparseMaker(value) if makes_matrices(value) else None
    if is_sparse(value):
        return SparseStandIn(value)
    reader = _reader_of(kind)
    if reader is None or not reader(value).traced_methods():
        return None
    return _StandIn(reader(value).rebound(rebind), rebind)


def model_of(value: Any) -> Model | None:
    """The reader around a model, or around the owner of its ``predict``. None for anything else."""
    if isinstance(value, Model):
        return value
    if isinstance(value, types.MethodType) and value.__name__ == "predict":
        model = model_of(value.__self__)
        return None if model is None or is_overridden(model.source, model.package, "predict") else model
    value = value.before_rebinding if type(value) is _StandIn else value
    kind: type = type(value)
    reader = _reader_of(kind)
    return None if reader is None else reader(value)


@lru_cache(maxsize=1024)
def _reader_of(kind: type) -> type[Model] | None:
    for package, name, reader in READERS:
        if any(is_from(base, package) and name in (None, base.__name__) for base in kind.__mro__):
            return reader
    return None


def _is_in(definition: Any, module: str) -> bool:
    return getattr(sys.modules.get(module), "__dict__", {}).get(getattr(definition, "__name__", None)) is definition


class _Module:
    """One of SciPy's, inside ``f``."""

    def __init__(self, module: types.ModuleType, rebind: Rebind) -> None:
        self.before_rebinding, self._rebind = module, rebind

    def __getattr__(self, name: str) -> Any:
        return self._rebind(getattr(self.before_rebinding, name))


class _StandIn:
    """A model inside ``f``: itself, but for the methods that are called on tracers."""

    def __init__(self, model: Model, rebind: Rebind) -> None:
        object.__setattr__(self, "parts", (model, rebind))

    def __getattribute__(self, name: str) -> Any:
        model, rebind = object.__getattribute__(self, "parts")
        if name == "before_rebinding":
            return model.source
        attribute, version = getattr(model.source, name), model.traced_methods().get(name)
        if version is not None and not is_overridden(model.source, model.package, name):
            return partial(_on_either, version, attribute)
        if isinstance(attribute, types.MethodType):  # such as derivative, which gives another model
            return lambda *args, **kwargs: rebind(attribute(*args, **kwargs))
        return rebind(attribute)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.before_rebinding, name, value)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return _StandIn.__getattribute__(self, "__call__")(*args, **kwargs)

    def __getitem__(self, key: Any) -> Any:
        return _StandIn.__getattribute__(self, "__getitem__")(key)


def _on_either(version: Callable[..., Any], original: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    if find_tracer([args, list(kwargs.values())]) is not None:
        return recorded(version, *args, **kwargs)
    return original(*as_numbers(args), **{key: as_numbers(value) for key, value in kwargs.items()})
