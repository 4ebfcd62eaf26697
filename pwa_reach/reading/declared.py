"""Unary functions that cannot be traced, enclosed on the strength of what the user states about them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arguments import as_box, as_finite, as_positive_number
from pwa_reach.arithmetic.intervals import EPS, WHOLE_LINE, Array, Interval, inflate
from pwa_reach.errors import InputError
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.reading.numpy_code.tracers import apply_primitive, find_tracer

_VALUE_ROUNDING = 16 * EPS  # as docs/functions.md promises to allow
_RESOLVED = 1e-6  # on a relatively narrower interval, the rounded midpoint would fake a sag


@dataclass(frozen=True, eq=False)
class UnaryFunction:
    """A declared function: call it on numbers, or inside a function that is being traced."""

    function: Callable[[Any], Any]
    name: str
    slope: float
    curvature: float
    value_error: float
    domain: tuple[float, float]

    def __call__(self, t: Any) -> Any:
        return self.function(t) if find_tracer(t) is None else apply_primitive(self.primitive, t)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "primitive"}

    @cached_property
    def primitive(self) -> Primitive:
        bounds = [(self.slope, "Lipschitz constant"), (self.curvature, "second derivative bound")]
        claims = " and ".join(f"{words} {bound:g}" for bound, words in bounds if bound < np.inf)
        return _StatedPrimitive(
            self.name,
            self._evaluate,
            self._image,
            self._derivatives,
            limits=self.domain,
            needs=f"within [{self.domain[0]:g}, {self.domain[1]:g}]",
            parameters=(self,),
            assumption=f"Rests on the statement that {self.name} has {claims}, "
            f"and is evaluated to within {self.value_error:g} plus rounding.",
        )

    def _evaluate(self, t: Array) -> Array:
        points = np.clip(t, *self.domain).ravel()
        try:
            values = np.asarray(self.function(points.copy()), dtype=float).reshape(points.shape)
        except (TypeError, ValueError):  # it takes one number at a time
            values = np.array([self._evaluate_one(point) for point in points.tolist()])
        if not np.isfinite(values).all():
            where = points[~np.isfinite(values)][0]
            raise InputError(f"{self.name}({where:g}) is not finite. Give unary_function the domain where it is.")
        return values.reshape(np.shape(t))

    def _evaluate_one(self, point: float) -> float:
        try:
            return float(self.function(point))
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"{self.name}({point:g}) failed: {error}. Give unary_function its domain.") from error

    def _at(self, t: Array) -> Interval:
        values = self._evaluate(np.where(np.isfinite(t), t, 0.0))
        error = inflate(self.value_error + _VALUE_ROUNDING * np.abs(values), 2)
        return Interval.around(values, error).where(np.isfinite(t), WHOLE_LINE)

    def _image(self, t: Interval) -> Interval:
        left, right, width = self._at(t.lo), self._at(t.hi), Interval(t.hi) - t.lo
        cone = (0.5 * (left + right)).widen((0.5 * width * self.slope).hi)
        bulge = left.hull(right).widen((0.125 * width.square() * self.curvature).hi)
        self._check(t, left, right, bulge)
        return left.where(t.lo == t.hi, cone.meet(bulge))

    def _check(self, t: Interval, left: Interval, right: Interval, bulge: Interval) -> None:
        rise = abs(right - left).lo > ((Interval(t.hi) - t.lo) * self.slope).hi
        middle = self._at(t.mid)
        width = t.width
        sag = abs(middle - 0.5 * (left + right)).lo > 0.13 * width**2 * self.curvature
        wrong = (rise | (sag & (width > _RESOLVED * t.magnitude)) | (middle.lo > bulge.hi)) & (width > 0)
        if wrong.any():
            raise InputError(
                f"the values of {self.name} between {t.lo[wrong][0]:.9g} and {t.hi[wrong][0]:.9g} contradict "
                "the bound stated for it. State a larger bound, or a value_error."
            )

    def _derivatives(self, t: Interval, value: Interval) -> Iterator[Interval]:
        # Somewhere the slope is the secant's, and it changes no faster than the curvature allows.
        width = Interval(t.hi) - t.lo
        secant = ((self._at(t.hi) - self._at(t.lo)) / width).widen((width * self.curvature).hi)
        yield secant.where(t.lo < t.hi, WHOLE_LINE).clip(-self.slope, self.slope)
        for bound in (self.curvature, np.inf):
            yield Interval(np.full(t.lo.shape, -bound), np.full(t.lo.shape, bound))


class _StatedPrimitive(Primitive):
    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.parameters[0], "primitive")


def unary_function(
    function: Callable[[Any], Any],
    *,
    lipschitz: float | None = None,
    derivative_bound: float | None = None,
    second_derivative_bound: float | None = None,
    domain: tuple[float, float] = (-np.inf, np.inf),
    value_error: float = 0.0,
    name: str | None = None,
) -> UnaryFunction:
    """Declare a function of one variable that cannot be traced, so that it can be used inside ``f``.

    State a bound on its slope (``lipschitz``, or its synonym ``derivative_bound``), on ``|f''|``, or both.
    A second derivative bound gives tighter fits with far less work. ``function`` must be accurate to
    ``value_error`` plus 16 roundings. Results list the statement under ``assumptions``; it is not proved.
    """
    if not callable(function):
        raise InputError("unary_function needs a function of one number, such as scipy.special.j0.")
    stated = {
        "lipschitz": lipschitz,
        "derivative_bound": derivative_bound,
        "second_derivative_bound": second_derivative_bound,
    }
    if all(bound is None for bound in stated.values()):
        raise InputError("unary_function needs a statement to rest on. Give lipschitz= or second_derivative_bound=.")
    first, synonym, second = (
        np.inf if bound is None else as_positive_number(bound, key) for key, bound in stated.items()
    )
    box, error = as_box(domain, "domain", bounded=False), as_finite(value_error, "value_error")
    if box.lo.size != 1 or error.ndim or error < 0:
        raise InputError("unary_function takes one (lower, upper) pair as domain, and a value_error of at least 0.")
    function = getattr(function, "before_rebinding", function)  # if it is declared inside a function being traced
    label = name or str(getattr(function, "__name__", "g")).strip("<>")
    return UnaryFunction(function, label, min(first, synonym), second, float(error), (box.lo.item(), box.hi.item()))
