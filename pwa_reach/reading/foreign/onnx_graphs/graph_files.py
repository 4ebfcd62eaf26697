"""From an ONNX file or model to a checked list of nodes. Nothing of ONNX's is left in the result."""

from __future__ import annotations

import inspect
import math
import os
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.errors import InputError, LimitError, MissingExtraError, TraceError
from pwa_reach.files import as_path, file_status, naming
from pwa_reach.limits import MAX_INPUTS, MAX_NETWORK_BYTES, MAX_NETWORK_NODES
from pwa_reach.reading.foreign.onnx_graphs.operators import NEWEST_SETS, OPERATORS
from pwa_reach.reading.foreign.onnx_graphs.selection import chosen_outputs, listed, needed, outputs_without, values_read
from pwa_reach.reading.foreign.onnx_graphs.tensors import FLOATS, MOST_AXES, Tensors, damaged

_HINTS = {"consumed_inputs"}  # attributes that do not bear on values
_SAMPLING = {"RandomNormal", "RandomNormalLike", "RandomUniform", "RandomUniformLike", "Multinomial", "Bernoulli"}


class Node(NamedTuple):
    operator: str
    inputs: tuple[str, ...]  # an empty name stands for one that is left out
    outputs: tuple[str, ...]
    attributes: dict[str, Any]


@dataclass(frozen=True)
class Graph:
    inputs: dict[str, tuple[int, ...]]  # the shapes for one point
    outputs: tuple[str, ...]
    constants: dict[str, Array]
    nodes: tuple[Node, ...]

    @property
    def size(self) -> int:
        return sum(map(math.prod, self.inputs.values()))


def graph_in_file(given: Any, chosen: tuple[str, ...] | None) -> Graph:
    path = as_path(given)
    with naming("read", path):
        _check_length(file_status(path).st_size)
        return graph_in_bytes(path.read_bytes(), chosen, Path(os.path.realpath(path.parent)))


def graph_in_bytes(data: bytes, chosen: tuple[str, ...] | None, folder: Path | None = None) -> Graph:
    """With ``chosen`` outputs, the inputs that they do not need are left out."""
    try:
        import onnx
        from google.protobuf.message import DecodeError
    except ImportError as error:
        raise MissingExtraError('reading ONNX needs the onnx package. Run: pip install "pwa-reach[onnx]"') from error
    _check_length(len(data))
    try:
        model = onnx.ModelProto.FromString(data)
    except (DecodeError, UnicodeDecodeError):
        raise damaged("it does not parse as ONNX") from None
    if not model.opset_import or not model.graph.output or not all(entry.name for entry in model.graph.output):
        raise damaged("it names no operator set, or no output")
    graph, tensors = model.graph, Tensors(folder)
    if max(len(graph.node), len(graph.initializer), len(graph.input), len(graph.output)) > MAX_NETWORK_NODES:
        raise LimitError(f"it has more than the limit of {MAX_NETWORK_NODES:,} nodes. Use a smaller network.")
    outputs = chosen_outputs(graph, chosen)
    protos, wanted = needed(graph, outputs)
    if any(tensor.values.name in wanted for tensor in graph.sparse_initializer):
        raise TraceError("the network has sparse tensors, which are not supported. Export it with dense ones.")
    _check_operators(model, protos)
    versions = _versions(model, {_domain(proto.domain) for proto in protos})
    constants = {tensor.name: tensors.read(tensor) for tensor in graph.initializer if tensor.name in wanted}
    inputs = _inputs(graph, wanted if chosen else None)
    if chosen and not inputs:
        raise InputError(f"no input bears on the output(s) {listed(chosen)}. Choose others.")
    result = Graph(inputs, outputs, constants, tuple(_node(proto, versions, tensors) for proto in protos))
    if not 0 < result.size <= MAX_INPUTS:
        raise LimitError(f"it must have from 1 to {MAX_INPUTS:,} input values. Use another network.")
    _check_order(result)
    return result


def _check_length(length: int) -> None:
    if length > MAX_NETWORK_BYTES:
        raise LimitError(f"it is over the limit of {MAX_NETWORK_BYTES // 2**20} MiB. Use a smaller network.")


def _domain(name: str) -> str:
    return "" if name == "ai.onnx" else name


def _operator(domain: str, name: str) -> str:
    return f"{domain}.{name}" if _domain(domain) else str(name)


def _check_operators(model: Any, protos: list[Any]) -> None:
    known = OPERATORS.keys() - {_operator(function.domain, function.name) for function in model.functions}
    if not (unknown := sorted({_operator(node.domain, node.op_type) for node in protos} - known)):
        return
    others = (node for node in model.graph.node if _operator(node.domain, node.op_type) not in known)
    if usable := outputs_without(model.graph, others):
        remedy = f"Pick outputs that do without them, as from as_function(model, outputs=[{listed(usable)}])"
    elif _SAMPLING.intersection(unknown):
        remedy = "Export the mean as an output beside the sample, and pick it with as_function(model, outputs=[name])"
    else:
        remedy = "Export the dense part alone, and write the rest in NumPy"
    raise TraceError(
        f"the network uses the ONNX operator(s) {', '.join(unknown)}, which are not supported. "
        f"{remedy}; docs/networks.md lists the operators."
    )


def _versions(model: Any, domains: set[str]) -> dict[str, int]:
    """The operator set of each domain. Exporters do name the same one twice, which leaves no doubt."""
    named = defaultdict(set)
    for entry in model.opset_import:
        named[_domain(entry.domain)].add(entry.version)
    for domain in sorted(domains):
        versions, label = sorted(named[domain]), domain or "ai.onnx"
        if len(versions) > 1:
            raise InputError(
                f"the network imports {label} twice, as the operator sets {versions[0]} and {versions[-1]}, and an "
                "operator's meaning turns on its set. Keep one of them in model.opset_import."
            )
        if not versions or versions[0] < 1:
            raise damaged(f"it names no operator set for {label}")
        if versions[0] > NEWEST_SETS[domain]:
            raise TraceError(
                f"the network uses operator set {versions[0]} of {label}, where an operator may have a new meaning. "
                f"Export it with opset {NEWEST_SETS[domain]} or lower."
            )
    return {domain: min(named[domain]) for domain in domains}


def _inputs(graph: Any, wanted: set[str] | None) -> dict[str, tuple[int, ...]]:
    """Old files list their weights as inputs too."""
    weights = {tensor.name for tensor in [*graph.initializer, *(entry.values for entry in graph.sparse_initializer)]}
    entries = [entry for entry in graph.input if entry.name not in weights]
    batches = {axes[0].dim_param for entry in entries if len(axes := entry.type.tensor_type.shape.dim) > 1} - {""}
    return {entry.name: _shape(entry, batches) for entry in entries if wanted is None or entry.name in wanted}


def _shape(entry: Any, batches: set[str]) -> tuple[int, ...]:
    """A first length that is left open is that of a batch. An only length must have the name of one to count so."""
    tensor = entry.type.tensor_type
    if tensor.elem_type not in FLOATS:
        raise TraceError(f"the network's input {entry.name!r} is not a tensor of floats. Export it with float inputs.")
    if len(tensor.shape.dim) > MOST_AXES:
        raise damaged(f"its input {entry.name!r} has {len(tensor.shape.dim)} axes")
    lengths = [max(length.dim_value, 0) for length in tensor.shape.dim]
    is_open_vector = lengths == [0] and tensor.shape.dim[0].dim_param not in batches
    if not tensor.HasField("shape") or 0 in lengths[1:] or is_open_vector:
        raise TraceError(
            f"the network leaves the size of its input {entry.name!r} open. Export it with fixed sizes; only a "
            "first axis for the batch may vary, under the same name in every input."
        )
    return tuple(length or 1 for length in lengths)


def _node(proto: Any, versions: dict[str, int], tensors: Tensors) -> Node:
    name, version = _operator(proto.domain, proto.op_type), versions[_domain(proto.domain)]
    attributes = {entry.name: _attribute(entry, name, tensors) for entry in proto.attribute if entry.name not in _HINTS}
    parameters = inspect.signature(OPERATORS[name]).parameters
    context = {key: value for key, value in {"opset": version, "parts": len(proto.output)}.items() if key in parameters}
    keywords = {
        key for key, entry in parameters.items() if entry.kind in (entry.KEYWORD_ONLY, entry.POSITIONAL_OR_KEYWORD)
    }
    if unknown := sorted(map(str, attributes.keys() - (keywords - context.keys()))):
        raise TraceError(
            f"the network gives {name} the attribute {unknown[0]}, which is not supported. Export it without."
        )
    return Node(name, values_read(proto), tuple(proto.output), attributes | context)


def _attribute(entry: Any, operator: str, tensors: Tensors) -> Any:
    if entry.type == entry.TENSOR:
        return tensors.read(entry.t)
    if entry.type == entry.STRING:
        return entry.s.decode(errors="replace")
    if entry.type in (entry.FLOAT, entry.FLOATS):
        floats = np.array(entry.f if entry.type == entry.FLOAT else entry.floats, dtype=float)
        if np.isnan(floats).any():
            raise InputError(f"the attribute {entry.name} of its {operator} holds a NaN. Export it again.")
        return floats
    if entry.type in (entry.INT, entry.INTS):
        return entry.i if entry.type == entry.INT else list(entry.ints)
    raise TraceError(f"the network gives {operator} an attribute {entry.name} of a kind that is not supported.")


def _check_order(graph: Graph) -> None:
    known = {"", *graph.inputs, *graph.constants}
    for reads, writes in [*((node.inputs, node.outputs) for node in graph.nodes), (graph.outputs, ())]:
        if missing := [name for name in reads if name not in known]:
            raise damaged(f"it reads {missing[0]!r} before anything gives it a value")
        if twice := [name for name in writes if name and name in known]:
            raise InputError(f"it gives {twice[0]!r} a value twice. Export it again.")
        known.update(writes)
