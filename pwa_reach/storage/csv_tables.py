"""Breakpoint tables and H-polytopes as CSV. Floats are written in the shortest form that reads back exactly."""

from __future__ import annotations

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pwa_reach.approximation.graph.definitions import exact_sum
from pwa_reach.approximation.result import Approximation, ContinuousFit
from pwa_reach.approximation.switching.switching_fit import SwitchingFit
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.sets.public import Set

_HEADER = ("node", "breakpoint", "value", "definition")
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\[[0-9]+\])*")


def csv_bytes(obj: Approximation | Set) -> bytes:
    text = io.StringIO()
    rows: Iterable[Sequence[Any]]
    if isinstance(obj, Set):
        rows = _polytope_rows(obj)
    elif isinstance(obj, SwitchingFit):
        rows = [("case", *_HEADER), *_case_rows(obj)]
    else:
        assert isinstance(obj, ContinuousFit)
        rows = [_HEADER, *_breakpoint_rows(obj, len(obj.pwa_map.outputs), obj.scalar_output)]
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode("utf-8", "backslashreplace")


def _case_rows(approximation: SwitchingFit) -> Iterator[Sequence[Any]]:
    size = len(approximation.jump)
    for number, case in enumerate(approximation.cases, 1):
        rows, inputs = _breakpoint_rows(case.fit, size, approximation.scalar_output), _input_names(case.fit)
        borders = [exact_sum(row, [*inputs, *case.fit.nodes]) for row in case.fit.pwa_map.outputs[size:]]
        conditions = [*_within(inputs, case.inputs.meet(case.fit.box)), *_within(borders, case.strictly)]
        rows[-1][-1] += f"; taken where {' and '.join(conditions)}"
        yield from ((number, *row) for row in rows)


def _within(formulas: Sequence[str], ends: Interval) -> Iterator[str]:
    for formula, lower, upper in zip(formulas, ends.lo.tolist(), ends.hi.tolist()):
        yield f"{lower!r} <= " * math.isfinite(lower) + formula + f" <= {upper!r}" * math.isfinite(upper)


def _breakpoint_rows(approximation: ContinuousFit, size: int, scalar: bool) -> list[list[Any]]:
    """Outputs go into the last row's free cell, so that every row below the header is still a breakpoint."""
    pwa_map, inputs = approximation.pwa_map, _input_names(approximation)
    names = [*inputs, *approximation.nodes]
    rows: list[list[Any]] = []
    for node, fitted in zip(pwa_map.nodes, approximation.nodes.values()):
        # Starting with the name keeps a spreadsheet from taking the text for a formula.
        unknown = [name for name in re.findall(r"\bw[0-9]+\b", fitted.formula) if name not in approximation.nodes]
        stand_in = f" at the breakpoint {unknown[0]}" if unknown and unknown[0] not in inputs else ""
        argument = exact_sum(node.argument, names)
        definition = f"{fitted.name} = {fitted.formula}{stand_in}; breakpoints are values of {argument}"
        for point, value in zip(node.knots.tolist(), node.values.tolist()):
            rows.append([fitted.name, point, value, definition])
            definition = ""

    def equation(arguments: Iterable[str], outputs: Iterable[str]) -> str:
        listed = ", ".join(outputs)
        return f"approx({', '.join(arguments)}) = {listed if scalar else f'[{listed}]'}"

    equations = [equation(inputs, (exact_sum(row, names) for row in pwa_map.outputs[:size]))]
    if (pinned := approximation.pinned) is not None:
        equations += [
            equation(map(repr, x), map(repr, y[:size])) for x, y in zip(pinned.points.tolist(), pinned.values.tolist())
        ]
    rows = rows or [["", "", "", ""]]
    rows[-1][-1] = "; ".join(equations)
    return rows


def _input_names(approximation: Approximation) -> Sequence[str]:
    """The user's own, unless one could be taken for a node or for a formula."""
    names = approximation.input_names
    if all(_PLAIN_NAME.fullmatch(name) and name not in approximation.nodes for name in names):
        return names
    return [f"x[{index}]" for index in range(len(names))]


def _polytope_rows(S: Set) -> Iterator[Sequence[Any]]:
    yield "polytope", *(f"H{column + 1}" for column in range(S.dim)), "h"
    for number, polytope in enumerate(S.polytopes(), 1):
        # Without a row, the whole space would look like the empty union.
        for row, offset in zip(polytope.H.tolist() or [[0.0] * S.dim], polytope.h.tolist() or [0.0]):
            yield number, *row, offset
