"""SciPy's linear RegularGridInterpolator, as sums of products of hinges.

Along one axis, a table is the line through its middle cell plus a hinge at each inner grid point, weighted by the
change of slope there. Each weight is a table over the other axes. The weights of a smooth table are small.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.splines import within
from pwa_reach.reading.foreign.wrapping import (
    Model,
    allow_rounding,
    as_array,
    beyond_table,
    finite_floats,
    joined,
    lifted,
    recorded,
    unreadable,
)
from pwa_reach.reading.numpy_code.tracers import Tracer, as_traced_array, call_named, find_tracer, unwrapped

_MOST_ENTRIES = 20_000  # each takes several scalar operations, in exact fractions


class ScipyGrid(Model):
    package = "scipy"
    evaluators = ("__call__", "_prepare_xi", "_find_indices", "_evaluate_linear", "_find_out_of_bounds")

    def __call__(self, x: Any, /, *more: Any) -> Any:
        """At one point, whose coordinates may come in several arguments; or at each row of ``x``."""
        points, size = joined([x, *more]) if more or np.ndim(as_array(x)) == 0 else as_array(x), len(self.source.grid)
        if points.shape[-1] != size:
            raise InputError(f"the grid has {size} axes, and was given {points.shape[-1]} coordinates. Give as many.")
        values = self.source(points) if find_tracer(points) is None else recorded(self._traced, points)
        return values[0] if points.ndim == 1 else values

    def check(self, method: str | None = None) -> None:
        super().check()
        model = self.source
        if (method := method or model.method) != "linear":
            raise unreadable(model, f"it uses method={method!r}", "Use method='linear', on a finer grid if need be.")
        if min(map(len, model.grid)) < 2:
            raise unreadable(model, "one of its axes has a single point", "Leave that axis out.")
        if np.size(model.values) > _MOST_ENTRIES:
            raise LimitError(f"the grid has more than the limit of {_MOST_ENTRIES:,} values. Use a coarser one.")
        finite_floats(model.values, model, "values")

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        return {"__call__": self._traced}

    def _traced(self, xi: Any, method: str | None = None) -> Any:
        self.check(method)
        grid = tuple(tuple(finite_floats(axis, self.source, "points").tolist()) for axis in self.source.grid)
        xi = xi[0] if isinstance(xi, tuple) and len(xi) == 1 else xi
        if isinstance(xi, tuple):
            points = lifted(np.stack(np.broadcast_arrays(*map(as_traced_array, xi)), axis=-1))
        else:
            points = lifted(xi)
            points = points.reshape(-1, len(grid)) if points.ndim == 1 else points
        if points.shape[-1:] != (len(grid),):
            raise ValueError(f"the grid has {len(grid)} axes, and was given points of shape {points.shape}")
        values = np.asarray(self.source.values, dtype=float)
        shape, tables = values.shape[len(grid) :], values.reshape(math.prod(map(len, grid)), -1).T
        found = [self._at(point, grid, tables) for point in points.reshape(-1, len(grid))]
        return unwrapped(as_traced_array(found).reshape(points.shape[:-1] + shape))

    def _at(self, point: Array, grid: tuple[tuple[float, ...], ...], tables: Array) -> list[Any]:
        fill = math.nan if self.source.bounds_error else self.source.fill_value
        fills = None if fill is None else np.broadcast_to(fill, self.source.values.shape[len(grid) :]).astype(float)
        if fills is not None and not np.isfinite(fills).all():
            if np.isfinite(fills).any():
                raise unreadable(self.source, "only some of its fill values are finite", "Make them all alike.")
            point, fills = np.array([call_named(within(a[0], a[-1]), t) for t, a in zip(point, grid)]), None
        hinges = [_hinges(t, axis) for t, axis in zip(point, grid)]
        values = [_summed(_weights(grid, table.tobytes()), hinges) for table in tables]
        growth = math.prod(map(beyond_table, point, grid))
        for value, table in zip(values, tables):
            allow_rounding(value, growth * np.abs(table).max())
        if fills is None:
            return values
        inside = reduce(np.logical_and, ((t >= axis[0]) & (t <= axis[-1]) for t, axis in zip(point, grid)))
        return [call_named("where", inside.astype(float), value, outside) for value, outside in zip(values, fills.flat)]


def _middle(axis: tuple[float, ...]) -> int:
    return len(axis) // 2 - 1


def _hinges(t: Any, axis: tuple[float, ...]) -> list[Any]:
    """The line, and the hinges that open away from the middle cell."""
    middle = _middle(axis)
    sides = (knot - t if index <= middle else t - knot for index, knot in enumerate(axis[1:-1], 1))
    return [t - axis[middle], *(call_named("maximum", side, 0.0) for side in sides)]


@lru_cache(maxsize=32)
def _weights(grid: tuple[tuple[float, ...], ...], table: bytes) -> Array:
    """Along each axis: of the constant, of the line, and of each hinge."""
    weights = np.array(list(map(Fraction, np.frombuffer(table).tolist()))).reshape(tuple(map(len, grid)))
    for axis in grid:
        rows, middle = np.moveaxis(weights, 0, -1), _middle(axis)
        slopes = np.diff(rows) / np.diff(list(map(Fraction, axis)))
        weights = np.concatenate([rows[..., middle, None], slopes[..., middle, None], np.diff(slopes)], axis=-1)
    return weights


def _summed(weights: Any, hinges: list[list[Any]]) -> Any:
    if not hinges:
        return weights
    total, *factors = (_summed(row, hinges[1:]) for row in weights)
    for hinge, factor in zip(hinges[0], factors):
        if isinstance(factor, Tracer) or factor:
            total = hinge * factor + total
    return total
