"""What the readers of all packages share."""

from __future__ import annotations

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.tracers import (
    Tracer,
    as_numbers,
    as_traced_array,
    as_tracers,
    call_named,
    find_tracer,
    index_of,
    standing,
)
from pwa_reach.reading.tape import Solve

Rebind: TypeAlias = Callable[[Any], Any]  # gives the user's own code the NumPy that traces


@dataclass(frozen=True, eq=False, repr=False)
class Model(ABC):
    """A model as a function. On numbers its own package evaluates it; on tracers it is read anew at every call."""

    source: Any

    package: ClassVar[str]
    evaluators: ClassVar[tuple[str, ...]] = ("__call__",)  # the methods that a subclass must leave alone

    def __repr__(self) -> str:
        return f"<{type(self.source).__name__} as a function>"

    def check(self) -> None:
        """Refuse what cannot be read, as far as that shows before a call."""
        self.require_packages_own()

    def require_packages_own(self) -> None:
        for name in self.evaluators:
            if is_overridden(self.source, self.package, name):
                raise unreadable(
                    self.source,
                    f"it overrides {name}, so it may not mean what its package means",
                    "Use as_function on an object of the package's own class, and write the difference in NumPy.",
                )

    def serving_as(self, role: str) -> Model:
        """For when the model itself is given as a "step", a "rate", "h", a "controller", or any other "f"."""
        return self

    def coordinate_names(self) -> Sequence[str]:
        """What its package calls each number that it takes, if anything."""
        return ()

    @property
    def sample_time(self) -> float | None:
        """The time between its steps, if it states one."""
        return None

    def measured_names(self) -> tuple[str, ...]:
        """What its users call the outputs of a system, if those are not just its state."""
        return ()

    def users_parts(self) -> list[Any]:
        """The user's own functions and tables in it."""
        return []

    def output_names(self) -> Sequence[str]:
        """The same for the numbers that it gives."""
        return ()

    def argument_sizes(self) -> dict[str, int]:
        """The same for the vectors that it takes, with their sizes."""
        return {}

    def rebound(self, rebind: Rebind) -> Model:
        return self

    @abstractmethod
    def __call__(self, x: Any, /) -> Any: ...

    @abstractmethod
    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        """Versions of the source's methods for arguments that hold tracers, by name."""


class _Coordinate(inspect.Parameter):
    """A parameter whose name need not be one in Python, such as "speed (m/s)"."""

    def __init__(self, name: str) -> None:
        super().__init__("coordinate", inspect.Parameter.POSITIONAL_ONLY)
        self._label = name

    @property
    def name(self) -> str:
        return self._label


@dataclass(frozen=True)
class ByCoordinate:
    """A function of one vector, with a parameter for each coordinate or part of it, to be matched by name."""

    function: Model
    names: tuple[str, ...]

    @property
    def __signature__(self) -> inspect.Signature:
        own = inspect.signature(self.function).parameters.values()
        keywords = [entry for entry in own if entry.kind == entry.KEYWORD_ONLY and entry.name not in self.names]
        return inspect.Signature([*map(_Coordinate, self.names), *keywords])

    def __call__(self, *coordinates: Any, **keywords: Any) -> Any:
        return self.function(joined(coordinates), **keywords)


def is_from(kind: type, package: str) -> bool:
    return f"{kind.__module__}.".startswith(f"{package}.")


def is_a(value: Any, package: str, *names: str) -> bool:
    """`isinstance` by name, which imports nothing."""
    return any(base.__name__ in names and is_from(base, package) for base in type(value).__mro__)


def is_overridden(source: Any, package: str, name: str) -> bool:
    owner = next((base for base in type(source).__mro__ if name in vars(base)), None)
    return name in getattr(source, "__dict__", ()) or not (owner is None or is_from(owner, package))


def unreadable(source: Any, reason: str, remedy: str) -> TraceError:
    return TraceError(f"{type(source).__name__} cannot be read: {reason}. {remedy}")


def finite_floats(values: Any, source: Any, what: str) -> Array:
    """The numbers of a model at their exact values, whatever their precision."""
    array = np.asarray(values.toarray() if hasattr(values, "toarray") else values)
    if array.dtype.kind not in "biuf" or not np.isfinite(array).all() or (array.astype(float) != array).any():
        raise unreadable(source, f"its {what} are not all finite real floats", "Fill or leave out the others.")
    return array.astype(float)


def as_array(value: Any) -> Any:
    """An array of floats, or a traced one."""
    return np.asarray(as_numbers(value), dtype=float) if find_tracer(value) is None else as_traced_array(value)


def joined(parts: Sequence[Any]) -> Any:
    return as_array([entry for part in parts for entry in as_array(part).flat])


def recorded(version: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
    """Call the traced version of a method. If it refuses, that stands even if ``f`` catches it."""
    tracer = find_tracer([args, list(kwargs.values())])
    assert tracer is not None
    with standing(tracer.tape):
        return version(*args, **kwargs)


def lifted(values: Any) -> Array:
    """A plain array with tracers for the constants too, so that arithmetic on them is exact."""
    array = np.asarray(as_traced_array(values))
    return np.asarray(exactly_beside([array], array)[0])


def exactly_beside(context: Sequence[Any], *arrays: Array) -> list[Any]:
    """If ``context`` holds a tracer, the arrays with tracers for their constants. Otherwise, as they are."""
    tracer = find_tracer(context)
    return [array if tracer is None else as_traced_array(as_tracers(array, tracer.tape)) for array in arrays]


def beyond_table(t: Any, knots: Sequence[float]) -> Any:
    """One plus twice the distance from the table, in lengths of the nearest cell: it scales the rounding there."""
    sides = [(t - knots[0]) * (2 / (knots[0] - knots[1])), (t - knots[-1]) * (2 / (knots[-1] - knots[-2])), 0.0]
    return reduce(partial(call_named, "maximum"), sides) + 1.0


def allow_rounding(value: Any, size: Any) -> None:
    """Tell the check on floats that the package gets ``value`` from terms of this size, by steps of its own."""
    if isinstance(value, Tracer):
        value.tape.solves.append(Solve((value.index, index_of(size, value.tape)), 1.0))
