"""Breakpoint tables and H-polytopes as CSV. Floats are written in the shortest form that reads back exactly."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Sequence
from typing import Any

from pwa_reach.approximation.graph.pwa_map import Row
from pwa_reach.approximation.result import Approximation
from pwa_reach.sets.public import Set


def csv_bytes(obj: Approximation | Set) -> bytes:
    text = io.StringIO()
    rows = _breakpoint_rows(obj) if isinstance(obj, Approximation) else _polytope_rows(obj)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode("utf-8", "backslashreplace")


def _breakpoint_rows(approximation: Approximation) -> Iterator[Sequence[Any]]:
    pwa_map, names = approximation.pwa_map, [*approximation.input_names, *approximation.nodes]
    yield "node", "breakpoint", "value", "definition"
    for node, fitted in zip(pwa_map.nodes, approximation.nodes.values()):
        # Starting with the name keeps a spreadsheet from taking the text for a formula.
        definition = f"{fitted.name} = {fitted.formula}; breakpoints are values of {_sum(node.argument, names)}"
        for point, value in zip(node.knots.tolist(), node.values.tolist()):
            yield fitted.name, point, value, definition
            definition = ""


def _sum(row: Row, names: Sequence[str]) -> str:
    pairs = zip(row.columns.tolist(), row.weights.tolist())
    terms = [names[slot] if weight == 1 else f"{weight!r}*{names[slot]}" for slot, weight in pairs]
    return " + ".join([*terms, repr(row.offset)] if row.offset or not terms else terms).replace("+ -", "- ")


def _polytope_rows(S: Set) -> Iterator[Sequence[Any]]:
    yield "polytope", *(f"H{column + 1}" for column in range(S.dim)), "h"
    for number, polytope in enumerate(S.polytopes(), 1):
        # Without a row, the whole space would look like the empty union.
        for row, offset in zip(polytope.H.tolist() or [[0.0] * S.dim], polytope.h.tolist() or [0.0]):
            yield number, *row, offset
