"""A graph set over two inputs, as a solid sampled on a fixed grid: the cost does not grow with its regions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pwa_reach.approximation.graph.graph_set import GraphSet
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import LimitError
from pwa_reach.plotting.panels import Panel, Style, note

_GRID = 81  # smooth to the eye, and still quick to sort by depth
_LIGHT = np.array([-0.45, -0.45, 0.77])  # from above, and to one side


def surface_panel(graph: GraphSet, output: int, names: Sequence[str]) -> Panel:
    window = graph.representation.window
    grid = np.stack(np.meshgrid(*np.linspace(window.lo, window.hi, _GRID).T, indexing="ij"), axis=2)
    sections, cases = Interval(np.zeros(_GRID**2), np.zeros(_GRID**2)), np.zeros(_GRID**2)
    for case, (rows, found) in enumerate(graph.representation.sections(grid.reshape(-1, 2).clip(window.lo, window.hi))):
        sections[rows], cases[rows] = found[:, output], case
    floor, roof = (np.dstack([grid, side.reshape(_GRID, _GRID)]) for side in (sections.lo, sections.hi))
    # No face is drawn across a jump.
    labels = np.dstack([grid, cases.reshape(_GRID, _GRID)])
    whole, edged = (np.ptp(_quads(part)[..., 2], axis=1) == 0 for part in (labels, np.stack([_rim(labels)] * 2)))
    sheets = np.concatenate([_quads(floor)[whole], _quads(roof)[whole]])
    walls = _quads(np.stack([_rim(floor), _rim(roof)]))[edged]
    if not len(sheets):
        raise LimitError("this graph jumps too often to be drawn. Approximate on a smaller domain.")
    thinnest, thickest = (f"{width:.3g}" for width in (sections.width.min(), sections.width.max()))

    def draw(ax: Any, style: Style) -> None:
        from matplotlib import colormaps
        from matplotlib.colors import to_rgb
        from mpl_toolkits.mplot3d.art3d import Poly3DCollection

        heights = np.tile(_quads(floor + roof)[whole, :, 2].mean(axis=1), 2)
        levels = (heights - heights.min()) / (np.ptp(heights) or 1.0)
        tints = colormaps["viridis"](0.2 + 0.8 * levels)[:, :3] if style.color is None else to_rgb(style.color)
        sides = np.repeat([0.85, 1.0, 0.85, 1.0], _GRID - 1)[edged, None] * to_rgb("#f2a154")
        colours = np.vstack([tints * _brightness(sheets)[:, None], sides])
        # One collection, because Matplotlib sorts faces by depth only within a collection.
        faces = np.concatenate([sheets, walls])
        had_data = ax.has_data()
        solid = Poly3DCollection(faces, facecolors=colours, edgecolors=colours, linewidths=0.3, label=style.label)
        ax.add_collection3d(solid)
        ax.auto_scale_xyz(*faces.reshape(-1, 3).T, had_data)
        ax.set_box_aspect((4, 4, 2.6), zoom=0.88)  # leaves room for the labels
        ax.locator_params(nbins=4)
        ax.tick_params(pad=1)
        if graph.thickness != "none":
            note(ax, f"thickness {thinnest}" + f" to {thickest}" * (thinnest != thickest))

    return Panel(draw, names)


def _rim(sheet: Array) -> Array:
    return np.concatenate([sheet[:-1, 0], sheet[-1, :-1], sheet[:0:-1, -1], sheet[0, ::-1]])


def _quads(sheet: Array) -> Array:
    return np.stack([sheet[:-1, :-1], sheet[1:, :-1], sheet[1:, 1:], sheet[:-1, 1:]], axis=2).reshape(-1, 4, 3)


def _brightness(faces: Array) -> Array:
    """Shading by the slopes as they appear in the box, whatever the units of the axes."""
    spans = np.ptp(faces, axis=(0, 1))
    scaled = faces / np.where(spans > 0, spans, 1.0) * [1, 1, 0.65]
    normals = np.cross(scaled[:, 2] - scaled[:, 0], scaled[:, 3] - scaled[:, 1])
    return np.asarray(0.78 + 0.22 * (normals @ _LIGHT / (np.linalg.norm(normals, axis=1) + NONZERO)).clip(-1, 1))
