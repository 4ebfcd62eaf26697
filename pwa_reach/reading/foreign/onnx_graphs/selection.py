"""Which of an ONNX graph's outputs are read, and the nodes that they need."""

from __future__ import annotations

import difflib
import reprlib
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np

from pwa_reach.errors import InputError

_MOST_LISTED = 12  # names in a message


def as_output_names(given: Any) -> tuple[str, ...]:
    """A number is refused: it could stand for one of the file's outputs, or for an entry of the joined vector."""
    names = given.tolist() if isinstance(given, np.ndarray) else given
    names = [names] if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            f"outputs must be a name or a list of names, as in model.graph.output; got {reprlib.repr(given)}. "
            "To take entries by number, index the result, as in lambda x: network(x)[:2]."
        )
    if len(set(names)) < len(names):
        raise InputError(f"outputs has a name twice: {reprlib.repr(names)}. Give each once.")
    return tuple(map(str, names))


def chosen_outputs(graph: Any, names: tuple[str, ...] | None) -> tuple[str, ...]:
    offered = dict.fromkeys(entry.name for entry in graph.output)
    for name in names or ():
        if name in offered:
            continue
        if any(name in node.output for node in graph.node):
            remedy = "That is an inner value: make it an output with onnx.utils.extract_model."
        else:
            close = difflib.get_close_matches(name, [*map(str, offered)], 1)
            remedy = f"Did you mean {close[0]!r}?" if close else "Choose among those."
        raise InputError(f"the network has no output {name!r}, only {listed(offered)}. {remedy}")
    return names or tuple(entry.name for entry in graph.output)


def listed(names: Collection[str]) -> str:
    return ", ".join([*map(repr, list(names)[:_MOST_LISTED]), *["..."] * (len(names) > _MOST_LISTED)])


def values_read(node: Any) -> tuple[str, ...]:
    """With beta=0, Gemm leaves its third input unread, whatever that holds."""
    unweighted = node.op_type == "Gemm" and any(
        entry.name == "beta" and entry.type in (entry.FLOAT, entry.INT) and entry.f == entry.i == 0
        for entry in node.attribute
    )
    return tuple(node.input[:2] if unweighted else node.input)


def needed(graph: Any, outputs: Iterable[str]) -> tuple[list[Any], set[str]]:
    """The nodes that the outputs rest on, and the names of all the values that they do."""
    wanted, found = set(outputs), []
    for node in reversed(graph.node):
        if not wanted.isdisjoint(filter(None, node.output)):
            wanted.update(values_read(node))
            found.append(node)
    return found[::-1], wanted


def outputs_without(graph: Any, nodes: Iterable[Any]) -> list[str]:
    """The outputs that depend on the inputs, and on none of these nodes."""
    inputs = {entry.name for entry in graph.input} - {tensor.name for tensor in graph.initializer}
    usable = _downstream(graph, inputs) - _downstream(graph, [name for node in nodes for name in node.output])
    return [entry.name for entry in graph.output if entry.name in usable]


def _downstream(graph: Any, names: Iterable[str]) -> set[str]:
    reached = set(filter(None, names))
    for node in graph.node:
        if not reached.isdisjoint(values_read(node)):
            reached.update(filter(None, node.output))
    return reached
