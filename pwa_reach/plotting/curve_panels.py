"""Functions of one variable: a graph set's curve and band, and single nodes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.approximation.graph.graph_set import Graph, GraphSet
from pwa_reach.approximation.result import FittedNode
from pwa_reach.approximation.switching.case_graph import CaseGraph, Sheet
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.range_tables import spread
from pwa_reach.decomposition.named_nodes import Node
from pwa_reach.errors import LimitError
from pwa_reach.limits import MAX_REGIONS
from pwa_reach.plotting.panels import Panel, Style

_MOST_MARKERS = 150  # more would hide the curve
_NODE_SAMPLES = 2001  # more than a panel has pixels across
_MOST_ENTRIES = 250 * MAX_REGIONS  # bounds the memory of every slot's value at every corner
_SAME_SLOPE, _LEVEL = 1e-9, 1e-12  # of a slope, and of the whole curve's: a smaller bend is only rounding


class _Stroke(NamedTuple):
    """A continuous stretch. The band keeps its offsets along a piece, so it lists each inner corner twice."""

    corners: Array
    values: Array
    band_corners: Array
    lower: Array
    upper: Array


def curve_panel(graph: GraphSet, outputs: Sequence[int], names: Sequence[str]) -> Panel:
    """``names`` has the input's name, then one for each of ``outputs``."""
    held = graph.representation
    assert isinstance(held, Graph | CaseGraph)
    sheets = held.graphs if isinstance(held, CaseGraph) else [(Sheet(held.pwa_map, Interval(np.zeros(0))), held)]
    strokes = [stroke for sheet, own in sheets for stroke in _strokes(sheet, own)]

    def draw(ax: Any, style: Style) -> None:
        explained = len(outputs) == 1 and style.label is None
        for output, name in zip(outputs, names[1:]):
            colour = style.colour_on(ax)
            label = "approximation" if explained else style.label if len(outputs) == 1 else style.label_of(name)
            band_label = "proved band" if explained else None
            for corners, values, x, lower, upper in strokes:
                own = _bends(corners, values[:, output]) if values.shape[1] > 1 else slice(None)
                _polyline(ax, corners[own], values[own, output], colour, label)
                if graph.thickness != "none":
                    _band(ax, x, lower[:, output], upper[:, output], colour, band_label)
                label = band_label = None

    return Panel(draw, (names[0], names[1] if len(outputs) == 1 else "y"))


def _strokes(sheet: Sheet, graph: Graph) -> Iterator[_Stroke]:
    """One for each stretch on which the sheet's fitted borders are met."""
    pwa_map, corners = sheet.pwa_map, _corners(graph)
    borders, crossings = pwa_map.evaluate(corners[:, None])[:, sheet.size :], [np.zeros(0)]
    for ends in (sheet.borders.lo, sheet.borders.hi):
        shares = (ends - borders[:-1]) / np.diff(borders, axis=0)
        piece, border = np.nonzero((shares > 0) & (shares < 1))
        crossings.append(corners[piece] + shares[piece, border] * np.diff(corners)[piece])
    corners = np.sort(np.concatenate([corners, *crossings]))
    middles = (corners[:-1, None] + corners[1:, None]) / 2
    sections, centres = pwa_map.enclose(middles, graph.thickness), pwa_map.evaluate(middles)
    values, taken = pwa_map.evaluate(corners[:, None]), sheet.borders.holds(centres[:, sheet.size :])
    for start, stop in np.flatnonzero(np.diff(taken, prepend=False, append=False)).reshape(-1, 2):
        own = corners[start : stop + 1], values[start : stop + 1]
        x, y = (np.repeat(ends, 2, axis=0)[1:-1] for ends in own)
        offsets = (np.repeat((side - centres)[start:stop], 2, axis=0) for side in (sections.lo, sections.hi))
        yield _Stroke(*own, x, *(y + offset for offset in offsets))


def node_panel(node: Node | FittedNode) -> Panel:
    if isinstance(node, FittedNode):
        x, y = node.breakpoints, node.values
    else:
        x = np.linspace(*node.domain, _NODE_SAMPLES).clip(*node.domain)
        y = node(x)

    def draw(ax: Any, style: Style) -> None:
        colour = style.colour_on(ax)
        _polyline(ax, x, y, colour, style.label)
        if isinstance(node, FittedNode):
            _band(ax, x, y - node.error, y + node.error, colour, None)

    return Panel(draw, ("argument", node.name), f"{node.name} = {node.formula}")


def _corners(graph: Graph) -> Array:
    """The ends of the domain, and each input at which some node moves to another piece."""
    pwa_map = graph.pwa_map
    slots = np.zeros((1 + len(pwa_map.nodes), 2))
    slots[0] = graph.window.lo[0], graph.window.hi[0]
    for slot, node in enumerate(pwa_map.nodes, 1):
        # Between the corners so far, the earlier slots and so this argument are affine in the input.
        t = node.argument(slots)
        knots = node.knots[1:-1]
        first = np.searchsorted(knots, np.minimum(t[:-1], t[1:]), "right")
        counts = np.maximum(np.searchsorted(knots, np.maximum(t[:-1], t[1:]), "left") - first, 0)
        total = len(t) + counts.sum()
        if total > MAX_REGIONS or total * len(slots) > _MOST_ENTRIES:
            raise LimitError('this curve has too many pieces to draw. Use fewer breakpoints, or kind="nodes".')
        piece, rank = spread(counts)
        share = (knots[first[piece] + rank] - t[piece]) / (t[piece + 1] - t[piece])
        order = np.lexsort((share, piece))
        piece, share = piece[order], share[order]
        if len(piece):
            slots = np.insert(slots, piece + 1, slots[:, piece] + share * (slots[:, piece + 1] - slots[:, piece]), 1)
        t = node.argument(slots)
        slots[slot] = node.at(t, node.piece(t))
    return np.asarray(slots[0].clip(slots[0, 0], slots[0, -1]))


def _bends(x: Array, y: Array) -> Array:
    """Which corners are one output's own: at the others, it runs straight on."""
    slopes = np.diff(y) / np.diff(x)
    straight = np.abs(np.diff(slopes)) <= _SAME_SLOPE * np.abs(slopes[1:]) + _LEVEL * np.ptp(y) / np.ptp(x)
    return np.concatenate([[True], ~straight, [True]])


def _polyline(ax: Any, x: Array, y: Array, colour: Any, label: str | None) -> None:
    ax.plot(x, y, color=colour, linewidth=1.3, marker="o" if len(x) <= _MOST_MARKERS else "", markersize=4, label=label)


def _band(ax: Any, x: Array, lower: Array, upper: Array, colour: Any, label: str | None) -> None:
    ax.fill_between(x, lower, upper, color=colour, alpha=0.25, linewidth=0, label=label)
