"""Sets on a line or in the plane. The cells are united first, so that no seam or overlap shows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.geometry.cells import Cells
from pwa_reach.plotting.panels import Panel, Style, balance, note
from pwa_reach.plotting.zonotope_shapes import are_zonotopes, zonotope_shapes
from pwa_reach.sets.public import Set

# As a share of the set's size. Growing each cell by this closes hairline gaps and gives flat cells an outline.
_GROWTH = 1e-7
_FLAT, _TRACE = 1e-13, 1e-100  # what outward rounding leaves of no width: relative, and around zero


@dataclass(frozen=True)
class Region:
    rings: Sequence[Array]  # outer boundaries run anticlockwise, and holes clockwise
    dots: Array  # parts too small to have an outline
    corners: Array  # of the box to keep in view

    @staticmethod
    def of(cells: Cells, steps: int = 1) -> Region:
        """``steps`` is the number of such sets in the picture."""
        import shapely

        quick = are_zonotopes(cells, steps)
        zonotopes, others = (Cells(cells.polyhedra[chosen], 2) for chosen in (quick, ~quick))
        polygons = others.polygons() if len(others) else None
        boxes = Interval.join([zonotopes.boxes, *([] if polygons is None else [polygons.box])])
        if not len(boxes.lo):
            return Region([], np.zeros((0, 2)), np.zeros((0, 2)))
        whole = boxes.hull_along(0)
        flat = whole.width <= _FLAT * whole.magnitude + _TRACE
        corners = np.where(flat, np.where(np.abs(whole.mid) < _TRACE, 0.0, whole.mid), [whole.lo, whole.hi])
        shapes = [zonotope_shapes(zonotopes, whole, _GROWTH)] if len(zonotopes) else []
        if polygons is not None and len(polygons):
            unit = np.where(flat, 0.0, (polygons.vertices - whole.lo) / whole.width)
            grown = unit[:, :, None] + _GROWTH * np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
            shapes.append(shapely.convex_hull(shapely.linestrings(grown.reshape(len(unit), -1, 2))))
        union = shapely.union_all(np.concatenate(shapes))
        rings, dots = [], []
        for part in shapely.get_parts(union):
            for index, ring in enumerate(shapely.get_rings(part)):
                points = shapely.get_coordinates(ring)[:: 1 if shapely.is_ccw(ring) == (index == 0) else -1]
                rings.append(corners[0] + points * (corners[1] - corners[0]))
                if index == 0 and np.ptp(points, axis=0).max() < 10 * _GROWTH:
                    dots.append(rings[-1][0])
        return Region(rings, np.reshape(dots, (-1, 2)), corners)

    @property
    def extent(self) -> float:
        return float(np.ptp(self.corners, axis=0).prod()) if self.rings else 0.0

    def draw(self, ax: Any, colour: Any, label: str | None = None, layer: float = 1.0) -> None:
        from matplotlib.colors import to_rgba
        from matplotlib.patches import PathPatch
        from matplotlib.path import Path

        path = Path.make_compound_path(*(Path(ring, closed=True) for ring in self.rings))
        # Not add_patch, which would zoom in on the rounding across a flat set.
        look = {"facecolor": to_rgba(colour, 0.45), "edgecolor": colour, "linewidth": 1, "joinstyle": "round"}
        ax.add_artist(PathPatch(path, label=label, zorder=layer, **look))
        if len(self.dots):
            ax.plot(*self.dots.T, "o", color=colour, markersize=4)
        ax.update_datalim(self.corners)
        ax.autoscale(None)


def region_panel(planar: Set, names: Sequence[str]) -> Panel:
    region = Region.of(planar.representation.cells)

    def draw(ax: Any, style: Style) -> None:
        region.draw(ax, style.colour_on(ax), style.label)
        balance(ax)
        if not region.rings:
            note(ax, "empty set")

    return Panel(draw, names)


def intervals_panel(linear: Set, name: str) -> Panel:
    cells = linear.representation.cells
    polyhedra = cells.explicit() if len(cells) else cells.polyhedra
    # A strip over the set, so that rows, overlaps and emptiness are handled as they are in the plane.
    strip = polyhedra.columns(slice(1)).padded(polyhedra.rows.shape[1], 2)
    region = Region.of(Cells(strip, 2))
    ends = np.array([(ring[:, 0].min(), ring[:, 0].max(), np.nan) for ring in region.rings]).ravel()

    def draw(ax: Any, style: Style) -> None:
        line = {"linewidth": 5, "solid_capstyle": "butt", "marker": "|", "markersize": 14, "markeredgewidth": 1.5}
        if not ax.has_data():
            ax.set_yticks([])
        ax.plot(ends, np.zeros(len(ends)), color=style.colour_on(ax), label=style.label, **line)
        if not len(ends):
            note(ax, "empty set")

    return Panel(draw, (name, ""))
