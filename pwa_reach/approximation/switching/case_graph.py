"""The graph set of a function that jumps: the union of its cases' graphs, each cut at its borders."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pwa_reach.approximation.graph.graph_set import FunctionGraph, Graph
from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.cells import Cells, too_many_regions
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.sets.derived import Intersection, Projection
from pwa_reach.sets.representation import QUICKLY_LISTED, Representation
from pwa_reach.sets.stored import AxisBox
from pwa_reach.solvers.mixed_integer import MixedIntegerForm, union_of_forms
from pwa_reach.solvers.polyhedra import Polyhedra

_FEW_SHEETS = 8  # whose box is quickly found


class Sheet(NamedTuple):
    """One case. The last outputs of its map are borders, and it is taken only where they lie in ``borders``."""

    pwa_map: PwaMap
    borders: Interval

    @property
    def size(self) -> int:
        return len(self.pwa_map.outputs) - len(self.borders.lo)

    def allowed(self, thickness: str) -> Interval:
        """Without a band, each case's own fit of a border must not open a gap between the cases."""
        return self.borders.widen(self.pwa_map.error_bound[self.size :]) if thickness == "none" else self.borders

    def sections(self, inputs: Array, thickness: str) -> tuple[Array, Interval]:
        """The rows that may take this case, and its section over each."""
        rows = np.flatnonzero(self.pwa_map.box.holds(inputs))
        found = self.pwa_map.enclose(inputs[rows], thickness)
        near = ~found[:, self.size :].meet(self.allowed(thickness)).empty.any(axis=1)
        return rows[near], found[near, : self.size]


class CaseGraph(FunctionGraph):
    """Every point takes some case. That case's band holds its value and its borders, so the cut keeps it."""

    def __init__(self, sheets: Sequence[Sheet], thickness: str, assumptions: tuple[str, ...], window: Interval) -> None:
        self.sheets, self.thickness, self.assumptions, self.window = tuple(sheets), thickness, assumptions, window
        self.n_inputs = len(window.lo)
        self.dim = self.n_inputs + sheets[0].size

    @cached_property
    def graphs(self) -> list[tuple[Sheet, Graph]]:
        """The sheets over the window, each with its whole graph there, borders included."""
        windows = ((sheet, sheet.pwa_map.box.meet(self.window)) for sheet in self.sheets)
        return [(sheet, Graph(sheet.pwa_map, self.thickness, (), own)) for sheet, own in windows if not own.empty.any()]

    @cached_property
    def _cut_graphs(self) -> list[Representation]:
        parts: list[Representation] = []
        for sheet, graph in self.graphs:
            if graph.dim == self.dim:
                parts.append(graph)
                continue
            allowed = sheet.allowed(self.thickness).meet(graph.loose_box[self.dim :])
            if not allowed.empty.any():
                cut = Intersection(graph, AxisBox(allowed), np.arange(self.dim, graph.dim))
                parts.append(Projection(cut, np.arange(self.dim)))
        return parts

    @cached_property
    def cell_estimate(self) -> float:
        return sum(graph.cell_estimate for _, graph in self.graphs)

    @property
    def worth_listing(self) -> bool:
        return self.cell_estimate <= QUICKLY_LISTED and all(graph.worth_listing for _, graph in self.graphs)

    @property
    def is_small(self) -> bool:
        return len(self.graphs) <= _FEW_SHEETS and all(graph.is_small for _, graph in self.graphs)

    @property
    def loose_box(self) -> Interval:
        return Interval.join([graph.loose_box[None, : self.dim] for _, graph in self.graphs]).hull_along(0)

    def list_cells(self) -> Cells:
        if self.cell_estimate > MAX_REGIONS:
            raise too_many_regions()
        return Cells(Polyhedra.join([part.cells.polyhedra for part in self._cut_graphs]), self.dim)

    def build_form(self) -> MixedIntegerForm:
        return union_of_forms([part.form for part in self._cut_graphs], self.dim)

    def within(self, window: Interval) -> CaseGraph:
        return CaseGraph(self.sheets, self.thickness, self.assumptions, window)

    def sections(self, inputs: Array) -> Iterator[tuple[Array, Interval]]:
        inside = np.flatnonzero(self.window.holds(inputs))
        for sheet, _ in self.graphs:
            rows, found = sheet.sections(inputs[inside], self.thickness)
            yield inside[rows], found

    def tilted_supports(self, directions: Array) -> Array:
        return np.asarray(np.max([part.supports(directions) for part in self._cut_graphs], axis=0, initial=-np.inf))
