"""An ONNX network as a function of one vector."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from pwa_reach.errors import InputError
from pwa_reach.reading.foreign.onnx_graphs.graph_files import Graph, graph_in_bytes, graph_in_file
from pwa_reach.reading.foreign.onnx_graphs.running import outputs_at, vet
from pwa_reach.reading.foreign.onnx_graphs.selection import listed
from pwa_reach.reading.foreign.wrapping import Model, as_array, exactly_beside, joined, recorded
from pwa_reach.reading.numpy_code.tracers import find_tracer


def names_onnx_file(value: Any) -> bool:
    """No formula ends in .onnx."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value.lower().endswith(".onnx"))


@dataclass(frozen=True, eq=False, repr=False)
class OnnxNetwork(Model):
    """``source`` is a path, whose file is read once, or a model, which is read again if it changes."""

    outputs: tuple[str, ...] | None = None  # or all of them
    _read: dict[bytes, Graph] = field(default_factory=dict)

    package = "onnx"
    evaluators = ()

    def __repr__(self) -> str:
        graph = self._graph()
        return f"<ONNX network of {graph.size} input(s) and {len(graph.nodes)} node(s)>"

    def __call__(self, x: Any, /, *more: Any) -> Any:
        """At one point, whose values may come in several arguments; or at each row of ``x``. Outputs are joined."""
        graph, points = self._graph(), joined([x, *more]) if more else as_array(x)
        size = graph.size
        is_batch = points.ndim == 2 and points.shape[1] == size and len(points) > 0
        if not is_batch and points.size != size:
            raise InputError(
                f"the network takes {size} value(s), and was given shape {points.shape}. Give one number for each "
                f"entry of {listed(graph.inputs)}; in a system, the states and then the inputs."
            )
        outputs = partial(outputs_at, graph) if find_tracer(points) is None else partial(recorded, outputs_at, graph)
        results = [outputs(row) for row in exactly_beside([points], points)[0].reshape(-1, size)]
        return as_array(results if is_batch else results[0])

    def check(self) -> None:
        self._graph()

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        return {}

    def _graph(self) -> Graph:
        is_file = isinstance(self.source, str | os.PathLike)
        data = b"" if is_file else self.source.SerializeToString()
        if (graph := self._read.get(data)) is None:
            vet(graph := graph_in_file(self.source, self.outputs) if is_file else graph_in_bytes(data, self.outputs))
            self._read.clear()
            self._read[data] = graph
        return graph
