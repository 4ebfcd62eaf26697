"""The result of `approximate`: a PWA function with its proved bounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.approximation.graph.definitions import definitions
from pwa_reach.approximation.graph.graph_set import THICKNESSES, FunctionGraph, Graph, GraphSet
from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.arguments import as_choice, as_points
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.errors import DomainError, InputError
from pwa_reach.printing import Table, format_bound, format_range

_MOST_DEFINITIONS = 60  # as many as a printed table has rows
_MOST_POINTS = 4  # of those that a fit goes through, in print


@dataclass(frozen=True, eq=False)
class FittedNode:
    """One unary node of an approximation: the polyline through ``(breakpoints, values)``.

    ``error`` is its own proved error (the paper's tau). ``slope_bound`` and ``derivative_bound`` are its
    composed error by Corollaries 2 and 4. ``sensitivity`` is the derivative of each output's Corollary 4
    bound with respect to ``error``. The default method has no Corollary 4, so those two are None for it.
    """

    name: str
    formula: str
    breakpoints: Array
    values: Array
    n_breakpoints: int
    error: float
    slope_bound: float
    derivative_bound: float | None
    sensitivity: float | Array | None


class FittedNodes(Mapping[str, FittedNode]):
    """The nodes by name, in the order of evaluation."""

    def __init__(self, nodes: tuple[FittedNode, ...]) -> None:
        self._by_name = {node.name: node for node in nodes}

    def __getitem__(self, name: str) -> FittedNode:
        if name not in self._by_name:
            raise _UnknownNodeError(f"there is no unary node {name!r}. Choose one of {', '.join(list(self)[:20])}.")
        return self._by_name[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_name)

    def __len__(self) -> int:
        return len(self._by_name)

    def __repr__(self) -> str:
        return f"<nodes {', '.join(self)}>"


class _UnknownNodeError(InputError, KeyError):
    __str__ = InputError.__str__


@dataclass(frozen=True, eq=False)
class PinnedValues:
    """The function's own values ``(N, outputs)`` at the points ``(N, inputs)`` that a fit goes through."""

    points: Array
    values: Array

    def holds(self, points: Array) -> Array:
        found = np.isin(points[:, 0], self.points[:, 0])
        found[found] = (points[found, None] == self.points).all(axis=2).any(axis=1)
        return found

    def put_into(self, values: Array, points: Array) -> None:
        """The pieces give the same values but for their rounding, which would move an equilibrium."""
        candidates = np.flatnonzero(np.isin(points[:, 0], self.points[:, 0]))
        for point, value in zip(self.points, self.values):
            values[candidates[(points[candidates] == point).all(axis=1)]] = value


@dataclass(frozen=True, eq=False)
class RelativeBound:
    """The error is proved to be within ``tol + rtol * |f|``. Each has one entry per output."""

    tol: Array
    rtol: Array


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Approximation(ABC):
    """A PWA function with a proved error. It is continuous if ``f`` is. Immutable, so threads may share it.

    Bounds are floats for a scalar function, and arrays with one entry per output otherwise.
    """

    scalar_output: bool
    method: str
    input_names: tuple[str, ...]
    nodes: FittedNodes
    slope_bound: float | Array
    derivative_bound: float | Array | None
    assumptions: tuple[str, ...]

    @property
    def error_bound(self) -> Any:
        """The tightest proved bound on ``|f(x) - approx(x)|`` over the domain."""
        return per_output(self.errors[0], self.scalar_output)

    @property
    def error_bound_off_jumps(self) -> Any:
        """The same, but for the thin strips along jumps in which ``approx(x)`` may take the other side."""
        return per_output(self.errors[1], self.scalar_output)

    @property
    def n_breakpoints(self) -> int:
        """Breakpoints, ends included, summed over the nonlinear unary nodes."""
        return sum(node.n_breakpoints for node in self.nodes.values())

    @property
    def domain(self) -> list[tuple[float, float]]:
        return list(zip(self.box.lo.tolist(), self.box.hi.tolist()))

    @quietly
    def __call__(self, x: Any) -> Any:
        """The value at one point, or at many as rows ``(N, n)``; ``(N,)`` will do for a scalar domain."""
        points, single = self._points(x)
        return self._shaped(self.values(points), single)

    @quietly
    def bounds(self, x: Any) -> tuple[Any, Any]:
        """``(lower, upper)`` around ``f(x)``: the band of the region that ``x`` lies in."""
        points, single = self._points(x)
        section = self.enclosures(points)
        return self._shaped(section.lo, single), self._shaped(section.hi, single)

    def graph(self, thickness: str = "local") -> GraphSet:
        """The graph set over ``(x, y)``. At a jump it holds both sides, and nothing between them.

        ``"local"`` gives each region its own band, ``"uniform"`` thickens by one bound between jumps, and
        ``"none"`` is the bare PWA graph, which need not hold ``f``.
        """
        graph = self.graph_of(as_choice(thickness, "thickness", THICKNESSES))
        return GraphSet(graph, (*self.input_names, *[None] * (graph.dim - graph.n_inputs)))

    # What the package may ask of either kind. Points are rows within the domain.

    @property
    @abstractmethod
    def box(self) -> Interval: ...

    @property
    @abstractmethod
    def errors(self) -> tuple[Array, Array]:
        """Each output's bound everywhere, and off the jumps."""

    @abstractmethod
    def values(self, points: Array) -> Array: ...

    @abstractmethod
    def enclosures(self, points: Array) -> Interval: ...

    @abstractmethod
    def graph_of(self, thickness: str) -> FunctionGraph: ...

    @abstractmethod
    def definitions(self) -> dict[str, str]:
        """What each name in the nodes' formulas stands for."""

    @abstractmethod
    def table(self) -> Table: ...

    def _points(self, x: Any) -> tuple[Array, bool]:
        box = self.box
        points, single = as_points(x, len(box.lo), "x")
        for name, column, lower, upper in zip(self.input_names, points.T, box.lo, box.hi):
            if len(column) and not lower <= column.min() <= column.max() <= upper:
                value = column[(column < lower) | (column > upper)][0]
                raise DomainError(
                    f"{name} = {float(value)!r} is outside the domain [{float(lower)!r}, {float(upper)!r}], "
                    "where nothing is proved. Clip the point, or approximate on a larger domain."
                )
        return points, single

    def _shaped(self, values: Array, single: bool) -> Any:
        if self.scalar_output:
            return float(values[0, 0]) if single else values[:, 0]
        return values[0] if single else values

    def __repr__(self) -> str:
        return self.table().text()

    def _repr_html_(self) -> str:
        return self.table().html()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ContinuousFit(Approximation):
    """The approximation of a function without jumps: one PWA map."""

    pwa_map: PwaMap
    pinned: PinnedValues | None = None
    relative_bound: RelativeBound | None = None

    @property
    def box(self) -> Interval:
        return self.pwa_map.box

    @property
    def errors(self) -> tuple[Array, Array]:
        return self.pwa_map.error_bound, self.pwa_map.error_bound

    def values(self, points: Array) -> Array:
        values = self.pwa_map.evaluate(points)
        if self.pinned is not None:
            self.pinned.put_into(values, points)
        return values

    def enclosures(self, points: Array) -> Interval:
        return self.pwa_map.enclose(points, "local")

    def graph_of(self, thickness: str) -> Graph:
        return Graph(self.pwa_map, thickness, self.assumptions, self.box)

    def definitions(self) -> dict[str, str]:
        return definitions(self.pwa_map, self.input_names, list(self.nodes), self.scalar_output, whole=True)

    def table(self) -> Table:
        rows = [
            (n.name, n.formula, format_range(*n.breakpoints[[0, -1]]), str(n.n_breakpoints), format_bound(n.error))
            for n in self.nodes.values()
        ]
        bound = ", ".join(map(format_bound, self.pwa_map.error_bound))
        title = f"Approximation ({self.method}): {self.n_breakpoints} breakpoints, error bound {bound}"
        notes = [*self._short_definitions(), *self._promises(), *self.assumptions]
        return Table(title, ("node", "formula", "domain", "breakpoints", "own error"), rows, notes)

    def _short_definitions(self) -> list[str]:
        defined = definitions(self.pwa_map, self.input_names, list(self.nodes), self.scalar_output)
        lines = [f"{name} = {formula}" for name, formula in defined.items()]
        if max(len(lines), len(self.nodes)) <= _MOST_DEFINITIONS:
            return lines
        half = _MOST_DEFINITIONS // 2
        shown = lines if len(lines) <= _MOST_DEFINITIONS else [*lines[:half], "...", *lines[-half:]]
        return [*shown, "Some names are left out here. A .csv file defines them all."]

    def _promises(self) -> Iterator[str]:
        if self.relative_bound is not None:
            pairs = zip(self.relative_bound.tol.tolist(), self.relative_bound.rtol.tolist())
            bounds = (f"{format_bound(tol)} + " * bool(tol) + f"{format_bound(rtol)}*|f|" for tol, rtol in pairs)
            yield f"The error is also within {', '.join(bounds)}."
        if self.pwa_map.sides is not None:
            words = (("below", "on either side of", "above")[side + 1] for side in self.pwa_map.sides.tolist())
            yield f"It lies {', '.join(f'{word} f' for word in words)}."
        if self.pinned is not None:
            points = [f"({', '.join(map(repr, point))})" for point in self.pinned.points[:_MOST_POINTS].tolist()]
            yield f"It is exact at {', '.join(points)}{' and more' * (len(self.pinned.points) > _MOST_POINTS)}."


def per_output(values: Array, scalar: bool) -> float | Array:
    return float(values[0]) if scalar else frozen(values)
