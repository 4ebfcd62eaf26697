"""SciPy's interpolants of one variable, as tables of exact polynomials."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from flint import fmpq, fmpq_poly

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.arithmetic.rationals import rational
from pwa_reach.errors import LimitError
from pwa_reach.expressions.splines import HIGHEST_DEGREE
from pwa_reach.reading.foreign.polynomial_tables import PolynomialTable
from pwa_reach.reading.foreign.wrapping import Model, as_array, finite_floats, is_a, lifted, recorded, unreadable
from pwa_reach.reading.numpy_code.tracers import as_traced_array, find_tracer, unwrapped

_MOST_NUMBERS = 200_000  # pieces times their coefficients; each is worked on in exact fractions
_MODES = {"extrapolate": 0, "zeros": 1, "raise": 2, "const": 3}  # of UnivariateSpline
_OTHER_KINDS = (
    "Use a PPoly such as CubicSpline, a BPoly, a BSpline, a UnivariateSpline, interp1d or a linear "
    "RegularGridInterpolator. Any other function of one variable can be declared with unary_function."
)


class _Outside(NamedTuple):
    """What holds beyond ``lower`` and ``upper``: "periodic", "end" for the value there, or NaN or a number each."""

    lower: float
    upper: float
    rule: str | tuple[float | None, float | None]


@dataclass(frozen=True)
class _Reading:
    """One table for each entry of a value, which has ``shape``. The argument's axes go in at ``axis``."""

    tables: list[PolynomialTable]
    shape: tuple[int, ...]
    axis: int


class ScipyCurve(Model):
    package = "scipy"
    evaluators = ("__call__", "_evaluate", "_prepare_x", "_finish_y", "_check_bounds", "_call_linear", "_call_spline")

    def __call__(self, x: Any, /) -> Any:
        return unwrapped(self.source(as_array(x))) if find_tracer(x) is None else recorded(self._traced, x)

    def check(self) -> None:
        self._read()

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        return {"__call__": self._traced}

    def _traced(self, x: Any, *args: Any, **kwargs: Any) -> Any:
        if find_tracer([args, list(kwargs.values())]) is not None:
            self.check()
            raise unreadable(self.source, "only its first argument may depend on the inputs", "Pass constants.")
        reading, points = self._read(*args, **kwargs), lifted(x)
        values = as_traced_array([[table(t) for table in reading.tables] for t in points.flat])
        values, own = values.reshape(points.shape + reading.shape), range(points.ndim)
        return unwrapped(np.moveaxis(values, own, [axis + reading.axis for axis in own]))

    def _read(self, *args: Any, **kwargs: Any) -> _Reading:
        self.require_packages_own()
        for name, reader in _READERS.items():
            if is_a(self.source, "scipy", name):
                return reader(self.source, *args, **kwargs)
        raise unreadable(self.source, "it is not among the interpolants that have a proved enclosure", _OTHER_KINDS)


def _read_pieces(model: Any, nu: int = 0, extrapolate: Any = None) -> _Reading:
    knots, coefficients = finite_floats(model.x, model, "breakpoints"), finite_floats(model.c, model, "coefficients")
    _require_sizes(model, len(coefficients) - 1, coefficients[0].size, nu)
    bernstein, lengths = is_a(model, "scipy", "BPoly"), np.diff(knots)
    if not lengths.any() or (lengths.min() < 0 < lengths.max()) or (bernstein and not lengths[[0, -1]].all()):
        raise unreadable(model, "its breakpoints are out of order, or repeat at an end", "Make them increase.")
    outside = _outside(knots[0], knots[-1], model.extrapolate if extrapolate is None else extrapolate)
    columns = coefficients.reshape(*coefficients.shape[:2], -1).T
    build = _from_bernstein if bernstein else _from_powers
    tables = [_table(build, knots.tobytes(), column.tobytes(), len(coefficients), outside, nu) for column in columns]
    return _Reading(tables, coefficients.shape[2:], model.axis)


def _read_b_spline(model: Any, nu: int = 0, extrapolate: Any = None) -> _Reading:
    outside = _outside(
        model.t[model.k], model.t[-model.k - 1], model.extrapolate if extrapolate is None else extrapolate
    )
    return _Reading(_b_tables(model, model.t, model.c, model.k, lambda _: outside, nu), model.c.shape[1:], model.axis)


def _read_fitpack(model: Any, nu: int = 0, ext: Any = None) -> _Reading:
    knots, coefficients, degree = vars(model)["_eval_args"]
    mode = model.ext if ext is None else _MODES.get(ext, ext)
    if mode not in _MODES.values() or (nu and mode == _MODES["const"]):
        raise unreadable(model, f"ext={mode!r} with nu={nu} has no documented meaning", "Use its derivative().")
    rules: list[Any] = [None, (0.0, 0.0), (None, None), "end"]
    outside = rules[mode] and _Outside(float(knots[degree]), float(knots[-degree - 1]), rules[mode])
    return _Reading(_b_tables(model, knots, coefficients, degree, lambda _: outside, nu), (), 0)


def _read_interp1d(model: Any) -> _Reading:
    state = vars(model)  # the kind and the fill values in use are not public
    x, y = finite_floats(model.x, model, "x"), np.moveaxis(finite_floats(model.y, model, "y"), model.axis, 0)
    if len(x) < 2 or (np.diff(x) <= 0).any():
        raise unreadable(model, "its x do not increase strictly", "Give it two or more distinct points.")
    _require_sizes(model, 1, y.size, 0)
    kind, columns = state["_kind"], y.reshape(len(x), -1).T

    def outside(column: int) -> _Outside | None:
        if state["_extrapolate"]:
            return None
        below, above = (_fill(model, state[f"_fill_value_{side}"], column) for side in ("below", "above"))
        return _Outside(float(x[0]), float(x[-1]), (below, above))

    if kind == "spline":
        spline = state["_spline"]
        return _Reading(_b_tables(model, spline.t, spline.c, spline.k, outside, 0), y.shape[1:], model.axis)
    build: Callable[..., PolynomialTable] = _from_points
    knots, option = x, 0
    if kind != "linear":
        build, option = _from_levels, kind in ("previous", "nearest-up")
        if kind.startswith("nearest"):
            knots = model.x_bds.astype(float)
        else:  # it compares with the neighbours of x, in the precision of x
            shifted = state["_x_shift"].astype(float)
            knots = np.nextafter(shifted[1:], np.inf) if option else np.nextafter(shifted[:-1], -np.inf)
    elif any(array.dtype.kind == "f" and array.dtype.itemsize < 8 for array in (model.x, model.y)):
        slopes = np.diff(state["_y"], axis=0) / np.diff(model.x)[:, None]  # rounded as SciPy rounds them
        build, columns = _from_slopes, np.stack([finite_floats(slopes, model, "slopes").T, columns[:, :-1]], axis=-1)
    tables = [_table(build, knots.tobytes(), c.tobytes(), option, outside(i), 0) for i, c in enumerate(columns)]
    return _Reading(tables, y.shape[1:], model.axis)


_READERS: dict[str, Callable[..., _Reading]] = {
    "PPoly": _read_pieces,
    "BPoly": _read_pieces,
    "BSpline": _read_b_spline,
    "UnivariateSpline": _read_fitpack,
    "interp1d": _read_interp1d,
}


def _fill(model: Any, values: Array, column: int) -> float | None:
    """It is stored in the array of results, which for a staircase has the precision of the table."""
    if model.bounds_error:
        return None
    precision = float if vars(model)["_kind"] in ("linear", "spline") else model.y.dtype
    value = float(np.ravel(values).astype(precision)[column % np.size(values)])
    return value if math.isfinite(value) else None


def _require_sizes(model: Any, degree: int, pieces: int, nu: int) -> None:
    if pieces * (degree + 1) > _MOST_NUMBERS:
        raise LimitError(
            f"the interpolant has more than the limit of {_MOST_NUMBERS:,} coefficients. Use fewer points."
        )
    if degree > HIGHEST_DEGREE:
        raise unreadable(model, f"its degree is over the limit of {HIGHEST_DEGREE}", "Use more pieces of a lower one.")
    if operator.index(nu) < 0:
        raise unreadable(model, f"nu={nu} is negative", "Use its antiderivative().")


def _outside(first: float, last: float, extrapolate: Any) -> _Outside | None:
    if extrapolate == "periodic":
        return _Outside(float(first), float(last), "periodic")
    return None if extrapolate else _Outside(float(min(first, last)), float(max(first, last)), (None, None))


def _b_tables(
    model: Any, t: Any, c: Any, degree: int, outside: Callable[[int], _Outside | None], nu: int
) -> list[PolynomialTable]:
    _require_sizes(model, degree, np.size(c), nu)
    knots = finite_floats(t, model, "knots")
    count = len(knots) - degree - 1
    if (np.diff(knots) < 0).any() or (degree and not np.diff(knots)[[degree, count - 1]].all()):
        raise unreadable(model, "an end of its base interval is a knot too often", "Leave the spare knots out.")
    columns = finite_floats(c[:count], model, "coefficients").reshape(count, -1).T
    return [_table(_from_basis, knots.tobytes(), c.tobytes(), degree, outside(i), nu) for i, c in enumerate(columns)]


@lru_cache(maxsize=256)
def _table(
    build: Callable[..., PolynomialTable], knots: bytes, values: bytes, option: int, outside: _Outside | None, nu: int
) -> PolynomialTable:
    """Kept by its numbers, so that a changed model is read anew and an unchanged one costs nothing."""
    exact = list(map(rational, np.frombuffer(values).tolist()))
    table = replace(build(np.frombuffer(knots).tolist(), exact, option), order=nu)
    if outside is None:
        return table
    lower, upper, rule = outside
    if rule == "periodic":
        return replace(table, period=(lower, upper - lower))
    if isinstance(rule, str):
        ends = table.polynomials[0](rational(lower)), table.polynomials[-1](rational(upper))
        return table.filled(lower, upper, *ends)
    return table.filled(lower, upper, *(None if value is None else rational(value) for value in rule))


def _of_intervals(knots: list[float], polynomials: list[Any]) -> PolynomialTable:
    """One polynomial for each interval, closed below. The first and the last go on outward, even from no length."""
    kept = [index for index in range(len(polynomials)) if knots[index] < knots[index + 1]]
    distinct = (*(knots[index] for index in kept), knots[-1])
    return PolynomialTable(
        distinct, (True,) * len(distinct), (polynomials[0], *(polynomials[index] for index in kept), polynomials[-1])
    )


def _in_either_order(knots: list[float], polynomials: list[Any]) -> PolynomialTable:
    if knots[0] < knots[-1]:
        return _of_intervals(knots, polynomials)
    return _of_intervals([-knot for knot in knots], [p(fmpq_poly([0, -1])) for p in polynomials]).mirrored()


def _from_powers(knots: list[float], values: list[Any], count: int) -> PolynomialTable:
    rows = (values[start : start + count] for start in range(0, len(values), count))
    return _in_either_order(
        knots, [fmpq_poly(row[::-1])(fmpq_poly([-rational(knot), 1])) for row, knot in zip(rows, knots)]
    )


def _from_bernstein(knots: list[float], values: list[Any], count: int) -> PolynomialTable:
    share, polynomials = fmpq_poly([0, 1]), []
    basis = [math.comb(count - 1, k) * share**k * (1 - share) ** (count - 1 - k) for k in range(count)]
    for index, (left, right) in enumerate(zip(map(rational, knots), map(rational, knots[1:]))):
        polynomial = sum(map(operator.mul, basis, values[index * count : (index + 1) * count]), fmpq_poly())
        polynomials.append(polynomial(fmpq_poly([-left, 1]) / (right - left)) if left != right else polynomial)
    return _in_either_order(knots, polynomials)


def _from_basis(knots: list[float], values: list[Any], degree: int) -> PolynomialTable:
    """De Boor's recurrence, with the argument left open."""
    ends, polynomials = list(map(rational, knots)), []
    for interval in range(degree, len(values)):
        points = [fmpq_poly([value]) for value in values[interval - degree : interval + 1]]
        for level in range(degree if knots[interval] < knots[interval + 1] else 0, 0, -1):
            spans = ((ends[interval - level + 1 + k], ends[interval + 1 + k]) for k in range(level))
            points = [
                low + (high - low) * fmpq_poly([-left, 1]) / (right - left)
                for low, high, (left, right) in zip(points, points[1:], spans)
            ]
        polynomials.append(points[0])
    return _of_intervals(knots[degree : len(values) + 1], polynomials)


def _from_points(knots: list[float], values: list[Any], option: int) -> PolynomialTable:
    return _from_basis([knots[0], *knots, knots[-1]], values, 1)


def _from_slopes(knots: list[float], values: list[Any], option: int) -> PolynomialTable:
    """Lines whose slopes are so coarsely rounded that their gaps would pass for steps."""
    return replace(_from_powers(knots, values, 2), upward=(False,) * len(knots), gap=fmpq(1, 2**20))


def _from_levels(knots: list[float], values: list[Any], upward: int) -> PolynomialTable:
    return PolynomialTable(tuple(knots), (bool(upward),) * len(knots), tuple(fmpq_poly([value]) for value in values))
