"""An ONNX network as a function of one vector."""

from __future__ import annotations

import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.errors import InputError, PwaError
from pwa_reach.reading.foreign.onnx_graphs.graph_files import Graph, Node, graph_in_bytes, graph_in_file
from pwa_reach.reading.foreign.onnx_graphs.operators import ON_INTEGERS, OPERATORS, PRODUCTS
from pwa_reach.reading.foreign.onnx_graphs.reshaping import RESHAPING
from pwa_reach.reading.foreign.wrapping import Model, as_array, exactly_beside, joined, recorded
from pwa_reach.reading.numpy_code.tracers import find_tracer


def names_onnx_file(value: Any) -> bool:
    """No formula ends in .onnx."""
    return isinstance(value, os.PathLike) or (isinstance(value, str) and value.lower().endswith(".onnx"))


@dataclass(frozen=True, eq=False, repr=False)
class OnnxNetwork(Model):
    """``source`` is a path, whose file is read once, or a model, which is read again if it changes."""

    _read: dict[bytes, Graph] = field(default_factory=dict)

    package = "onnx"
    evaluators = ()

    def __repr__(self) -> str:
        graph = self._graph()
        return f"<ONNX network of {_size(graph)} input(s) and {len(graph.nodes)} node(s)>"

    def __call__(self, x: Any, /, *more: Any) -> Any:
        """At one point, whose values may come in several arguments; or at each row of ``x``. Outputs are joined."""
        graph, points = self._graph(), joined([x, *more]) if more else as_array(x)
        size = _size(graph)
        is_batch = points.ndim == 2 and points.shape[1] == size and len(points) > 0
        if not is_batch and points.size != size:
            raise InputError(
                f"the network takes {size} value(s), and was given shape {points.shape}. "
                "Give one number for each; in a system, the states and then the inputs."
            )
        outputs = partial(_outputs, graph) if find_tracer(points) is None else partial(recorded, _outputs, graph)
        results = [outputs(row) for row in exactly_beside([points], points)[0].reshape(-1, size)]
        return as_array(results if is_batch else results[0])

    def check(self) -> None:
        graph = self._graph()
        with np.errstate(all="ignore"):
            _outputs(graph, np.ones(_size(graph)))

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        return {}

    def _graph(self) -> Graph:
        is_file = isinstance(self.source, str | os.PathLike)
        data = b"" if is_file else self.source.SerializeToString()
        if data not in self._read:
            graph = graph_in_file(self.source) if is_file else graph_in_bytes(data)
            self._read.clear()
            self._read[data] = graph
        return self._read[data]


def _size(graph: Graph) -> int:
    return sum(map(math.prod, graph.inputs.values()))


def _outputs(graph: Graph, point: Any) -> Any:
    values, ends = dict(graph.constants), itertools.accumulate(map(math.prod, graph.inputs.values()))
    for (name, shape), end in zip(graph.inputs.items(), ends):
        values[name] = point[end - math.prod(shape) : end].reshape(shape)
    for node in graph.nodes:
        values.update(zip(node.outputs, _results(node, _looked_up(values, node.inputs), point)))
    return np.concatenate([np.asarray(value).ravel() for value in _looked_up(values, graph.outputs)])


def _looked_up(values: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    if lacking := [name for name in names if name and name not in values]:
        raise InputError(f"the network uses {lacking[0]!r}, a further output that is not supported. Export it without.")
    return [values[name] if name else None for name in names]


def _results(node: Node, arguments: list[Any], point: Any) -> list[Any]:
    try:
        if node.operator not in RESHAPING and arguments[0].dtype == float:
            is_weights = node.operator in PRODUCTS and arguments[1].dtype == object
            arguments[:1] = arguments[:1] if is_weights else exactly_beside([point], arguments[0])
        elif node.operator not in ON_INTEGERS and arguments[0].dtype.kind == "i":
            raise TypeError("it is read for floats only")
        results = OPERATORS[node.operator](*arguments, **node.attributes)
    except PwaError:
        raise
    except (AttributeError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        shapes = ", ".join(str(value.shape) for value in arguments if value is not None)
        raise InputError(
            f"the network's {node.operator} that gives {node.outputs[0]!r} fails on the shapes {shapes}: {error}. "
            "Check the model with onnx.checker, and export it again."
        ) from error
    return [_as_tensor(result) for result in (results if isinstance(results, tuple) else [results])]


def _as_tensor(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "fi":
        return np.asarray(value)
    return as_array(value)
