"""What the names in a map's formulas stand for. The nodes' own names and the map's rows are enough to tell."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

from pwa_reach.approximation.graph.pwa_map import PwaMap, Row
from pwa_reach.expressions.affine import Affine

_MOST_TERMS = 8  # of a sum in a printed table


def argument_names(pwa_map: PwaMap, node_names: Sequence[str]) -> dict[str, Row]:
    """The sums that have names. Nodes are numbered as in `decompose`, so each gap is the next node's argument."""
    sums, before = {}, f"w{pwa_map.n_inputs}"
    for name, node in zip(node_names, pwa_map.nodes):
        if name[1:].isascii() and name[1:].isdigit() and len(name) < 16 and f"w{int(name[1:]) - 2}" == before:
            sums[f"w{int(name[1:]) - 1}"] = node.argument
        before = name
    return sums


def definitions(
    pwa_map: PwaMap, input_names: Sequence[str], node_names: Sequence[str], scalar: bool, whole: bool = False
) -> dict[str, str]:
    """The inputs, the named sums and the outputs. Unless ``whole``, numbers and long sums are shortened."""
    inputs = {f"w{number}": name for number, name in enumerate(input_names, 1)}
    names = [*inputs, *node_names]
    outputs = {"output" if scalar else f"output[{index}]": row for index, row in enumerate(pwa_map.outputs)}
    write = exact_sum if whole else _short_sum
    return inputs | {name: write(row, names) for name, row in (argument_names(pwa_map, node_names) | outputs).items()}


def exact_sum(row: Row, names: Sequence[str]) -> str:
    """Each float reads back exactly."""
    pairs = zip(row.columns.tolist(), row.weights.tolist())
    terms = [names[slot] if weight == 1 else f"{weight!r}*{names[slot]}" for slot, weight in pairs]
    return " + ".join([*terms, repr(row.offset)] if row.offset or not terms else terms).replace("+ -", "- ")


def _short_sum(row: Row, names: Sequence[str]) -> str:
    terms = {slot: Fraction(weight) for slot, weight in zip(row.columns.tolist(), row.weights.tolist())}
    return Affine(terms, Fraction(row.offset)).describe(names.__getitem__, _MOST_TERMS)
