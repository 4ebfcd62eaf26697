"""The graph set of an approximation, and the images and preimages that it gives."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.composition.graph_form import graph_form
from pwa_reach.composition.network import Network
from pwa_reach.composition.regions import estimate_regions, list_regions
from pwa_reach.float_state import quietly
from pwa_reach.intervals import Array, Interval
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.sets.base import QUICKLY_LISTED, Intersection, Projection, Set, as_set
from pwa_reach.sets.cells import Cells, too_many_regions
from pwa_reach.sets.forms import MixedIntegerForm
from pwa_reach.sets.polytopes import CellUnion
from pwa_reach.sets.slabs import Slabs, dot_range

THICKNESSES = ("local", "uniform", "none")


class GraphSet(Set):
    """A set over ``(x, y)``, inputs first, that holds ``(x, f(x))`` for every ``x`` in the domain.

    With thickness ``"none"`` it is the approximation's own graph, and need not hold ``f``.
    """

    def __init__(
        self, network: Network, thickness: str, assumptions: tuple[str, ...] = (), window: Interval | None = None
    ) -> None:
        self._network, self._thickness, self._assumptions = network, thickness, assumptions
        self._window = network.box if window is None else window  # the part of the domain that is used

    @property
    def n_inputs(self) -> int:
        return self._network.n_inputs

    @property
    def n_outputs(self) -> int:
        return len(self._network.outputs)

    @property
    def dim(self) -> int:
        return self.n_inputs + self.n_outputs

    @property
    def thickness(self) -> str:
        return self._thickness

    @property
    def assumptions(self) -> tuple[str, ...]:
        return self._assumptions

    @quietly
    def image(self, X: Any) -> Set:
        """The outputs over the points of ``X`` that lie in the domain; the rest of ``X`` is ignored."""
        inputs = as_set(X, "X", self.names[: self.n_inputs])
        window = self._window.meet(inputs._box if inputs._bounded else inputs._cells.boxes.hull_along(0))
        if (window.lo > window.hi).any():
            return CellUnion(Cells(Slabs.of_boxes(Interval(np.zeros((0, self.n_outputs)))), self.n_outputs))
        graph = GraphSet(self._network, self._thickness, self._assumptions, window)
        return Projection(Intersection(graph, inputs, np.arange(self.n_inputs)), np.arange(self.n_inputs, self.dim))

    def preimage(self, Y: Any) -> Set:
        """The inputs whose output may lie in ``Y``."""
        return Preimage(self, as_set(Y, "Y", self.n_outputs, letter="y"))

    @cached_property
    @quietly
    def _cell_estimate(self) -> float:
        return estimate_regions(self._network, self._window)

    @property
    def _worth_listing(self) -> bool:
        # A region's LPs grow in number and in size with the nodes.
        return self._cell_estimate * (1 + (len(self._network.nodes) / 10) ** 2) <= QUICKLY_LISTED

    def _list_cells(self) -> Cells:
        if self._cell_estimate > MAX_REGIONS:
            raise too_many_regions()
        return list_regions(self._network, self._window, self._thickness)

    def _build_form(self) -> MixedIntegerForm:
        return graph_form(self._network, self._window, self._thickness)

    def _sections(self, inputs: Array) -> tuple[Array, Interval]:
        """Which inputs lie in the domain, and the set's section over each of those."""
        inside = self._window.holds(inputs)
        return inside, self._network.enclose(inputs[inside], self._thickness)

    def _contains(self, points: Array) -> Array:
        inside, sections = self._sections(points[:, : self.n_inputs])
        inside[inside] = sections.holds(points[inside, self.n_inputs :])
        return inside

    def _supports(self, directions: Array) -> Array:
        across = directions[:, : self.n_inputs]
        bounds: Array = dot_range(across[None], self._window[None]).hi[0]
        sides = np.where(across > 0, self._window.hi, self._window.lo)
        on_axis = (np.count_nonzero(across, axis=1) <= 1) & np.isin(np.abs(across).sum(axis=1), (0, 1))
        bounds[on_axis] = (across * sides).sum(axis=1)[on_axis]
        tilted = directions[:, self.n_inputs :].any(axis=1)
        if tilted.any():
            bounds[tilted] = super()._supports(directions[tilted])
        return bounds

    def __repr__(self) -> str:
        return f"<GraphSet over {self.n_inputs} input(s) and {self.n_outputs} output(s), thickness {self.thickness!r}>"


class Preimage(Projection):
    def __init__(self, graph: GraphSet, target: Set) -> None:
        super().__init__(Intersection(graph, target, np.arange(graph.n_inputs, graph.dim)), np.arange(graph.n_inputs))
        self.graph, self.target = graph, target

    def _contains(self, points: Array) -> Array:
        if not self.target._listable:
            return super()._contains(points)
        inside, sections = self.graph._sections(points)
        inside[inside] = self.target._cells.meets(sections)
        return inside
