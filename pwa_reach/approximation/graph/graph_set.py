"""The graph set of an approximation, and the proved outer images and preimages that it gives."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.approximation.graph.graph_form import graph_form
from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.approximation.graph.regions import estimate_regions, list_regions
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.cells import Cells, too_many_regions
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.sets.derived import Intersection, Projection
from pwa_reach.sets.public import Set, as_set
from pwa_reach.sets.representation import QUICKLY_LISTED, Representation
from pwa_reach.sets.stored import CellUnion
from pwa_reach.solvers.mixed_integer import MixedIntegerForm
from pwa_reach.solvers.polyhedra import axis_supports, dot_range

THICKNESSES = ("local", "uniform", "none")

_FEW_SLOTS = 40  # coordinates and nodes; with more, even counting the regions is too slow for printing


class GraphSet(Set):
    """A set over ``(x, y)``, inputs first, that holds ``(x, f(x))`` for every ``x`` in the domain.

    With thickness ``"none"`` it is the approximation's own graph, and need not hold ``f``.
    """

    representation: FunctionGraph

    @property
    def n_inputs(self) -> int:
        return self.representation.n_inputs

    @property
    def n_outputs(self) -> int:
        return self.dim - self.n_inputs

    @property
    def thickness(self) -> str:
        return self.representation.thickness

    @quietly
    def image(self, X: Any) -> Set:
        """The outputs over the points of ``X`` that lie in the domain; the rest of ``X`` is ignored."""
        whole, inputs = self.representation, as_set(X, "X", self.names[: self.n_inputs]).representation
        window = whole.window.meet(inputs.box if inputs.bounded else inputs.cells.boxes.hull_along(0))
        if window.empty.any():
            return Set(CellUnion.empty(self.n_outputs))
        over_inputs = Intersection(whole.within(window), inputs, np.arange(self.n_inputs))
        return Set(Projection(over_inputs, np.arange(self.n_inputs, self.dim)), self.names[self.n_inputs :])

    def preimage(self, Y: Any) -> Set:
        """The inputs whose output may lie in ``Y``."""
        target = as_set(Y, "Y", self.n_outputs, letter="y")
        return Set(Preimage(self.representation, target.representation), self.names[: self.n_inputs])

    def __repr__(self) -> str:
        sizes = f"{self.n_inputs} input(s) and {self.n_outputs} output(s)"
        return f"<GraphSet over {sizes}, thickness {self.thickness!r}, {self.representation.extent()}>"


class FunctionGraph(Representation):
    """A thickened graph that has points over all of ``window``, and nowhere else."""

    bounded = True
    n_inputs: int
    thickness: str
    window: Interval

    @abstractmethod
    def within(self, window: Interval) -> FunctionGraph:
        """The same over a part of its window."""

    @abstractmethod
    def sections(self, inputs: Array) -> Iterator[tuple[Array, Interval]]:
        """For each continuous sheet: the rows of ``inputs`` that it may lie over, and its section over each."""

    def contains(self, points: Array) -> Array:
        inside = np.zeros(len(points), dtype=bool)
        for rows, sections in self.sections(points[:, : self.n_inputs]):
            inside[rows] |= sections.holds(points[rows, self.n_inputs :])
        return inside

    def supports(self, directions: Array) -> Array:
        across = directions[:, : self.n_inputs]
        bounds: Array = dot_range(across[None], self.window[None]).hi[0]
        on_axis, exact = axis_supports(across, self.window)
        bounds[on_axis] = exact[on_axis]
        tilted = directions[:, self.n_inputs :].any(axis=1)
        if tilted.any():
            bounds[tilted] = self.tilted_supports(directions[tilted])
        return bounds

    def tilted_supports(self, directions: Array) -> Array:
        return super().supports(directions)


class Graph(FunctionGraph):
    """That of ``pwa_map``, over a part of its domain."""

    def __init__(self, pwa_map: PwaMap, thickness: str, assumptions: tuple[str, ...], window: Interval) -> None:
        self.pwa_map, self.thickness, self.assumptions, self.window = pwa_map, thickness, assumptions, window
        self.n_inputs, self.dim = pwa_map.n_inputs, pwa_map.n_inputs + len(pwa_map.outputs)

    @cached_property
    @quietly
    def cell_estimate(self) -> float:
        return estimate_regions(self.pwa_map, self.window)

    @property
    def worth_listing(self) -> bool:
        return self._listing_cost <= QUICKLY_LISTED

    @property
    def is_small(self) -> bool:
        return self.dim + len(self.pwa_map.nodes) <= _FEW_SLOTS and self._listing_cost <= QUICKLY_LISTED / 4

    @property
    def _listing_cost(self) -> float:
        """A region's LPs grow in number and in size with the nodes."""
        return self.cell_estimate * (1 + (len(self.pwa_map.nodes) / 10) ** 2)

    @property
    def loose_box(self) -> Interval:
        return Interval.join([self.window, self.pwa_map.range.widen(self.pwa_map.widest(self.thickness))])

    def list_cells(self) -> Cells:
        if self.cell_estimate > MAX_REGIONS:
            raise too_many_regions()
        return list_regions(self.pwa_map, self.window, self.thickness)

    def build_form(self) -> MixedIntegerForm:
        return graph_form(self.pwa_map, self.window, self.thickness)

    def within(self, window: Interval) -> Graph:
        return Graph(self.pwa_map, self.thickness, self.assumptions, window)

    def sections(self, inputs: Array) -> Iterator[tuple[Array, Interval]]:
        rows = np.flatnonzero(self.window.holds(inputs))
        yield rows, self.pwa_map.enclose(inputs[rows], self.thickness)


class Preimage(Projection):
    def __init__(self, graph: FunctionGraph, target: Representation) -> None:
        super().__init__(Intersection(graph, target, np.arange(graph.n_inputs, graph.dim)), np.arange(graph.n_inputs))
        self.graph, self.target = graph, target

    def contains(self, points: Array) -> Array:
        if not self.target.listable:
            return super().contains(points)
        inside = np.zeros(len(points), dtype=bool)
        for rows, sections in self.graph.sections(points):
            inside[rows] |= self.target.cells.meets(sections)
        return inside
