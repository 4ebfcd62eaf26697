"""Running a graph's nodes at one point, on floats or on tracers."""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from pwa_reach.errors import InputError, LimitError, PwaError, TraceError
from pwa_reach.limits import MAX_TRACED_WORK, MAX_WEIGHTS
from pwa_reach.reading.foreign.onnx_graphs.graph_files import Graph, Node
from pwa_reach.reading.foreign.onnx_graphs.operators import ON_INTEGERS, OPERATORS, PRODUCTS
from pwa_reach.reading.foreign.onnx_graphs.reshaping import RESHAPING
from pwa_reach.reading.foreign.wrapping import as_array, exactly_beside
from pwa_reach.reading.numpy_code.tracers import Tracer

_MOST_READ = 8 * MAX_WEIGHTS  # entries, by all nodes together: weights may be cast, turned and cut on their way
_INPUTS_READ = {"Shape": 0, "CastLike": 1}  # for their values; of the others, only the shape or the type counts


def outputs_at(graph: Graph, point: Any) -> Any:
    """Joined. A traced ``point`` holds nothing but tracers."""
    values = _given(graph, point)
    for node in graph.nodes:
        values.update(zip(node.outputs, _results(node, _looked_up(values, node.inputs), point)))
    return np.concatenate([np.asarray(value).ravel() for value in _looked_up(values, graph.outputs)])


def vet(graph: Graph) -> None:
    """Run it on floats, and refuse what tracers would misread or take too long on.

    Tracers have no types, so no integer may be traced. Then shapes are fixed, and one point stands for all.
    """
    point = np.ones(graph.size)
    values, traced, read, computed = _given(graph, point), set(graph.inputs), 0, 0
    for node in graph.nodes:
        arguments = _looked_up(values, node.inputs)
        read += sum(value.size for value in arguments if value is not None)
        _check_work(read, _MOST_READ)
        with np.errstate(all="ignore"):
            results = _results(node, arguments, point)
        values.update(zip(node.outputs, results))
        is_like_traced = node.operator == "CastLike" and node.inputs[1] in traced
        if is_like_traced and results[0].dtype not in (float, arguments[0].dtype):
            raise TraceError("the network uses CastLike to make Booleans, which is not supported. Use Cast.")
        if traced.isdisjoint(node.inputs[: _INPUTS_READ.get(node.operator)]) and not _is_arithmetic(node, arguments):
            continue
        if any(result.dtype.kind in "iu" for result in results):
            raise TraceError(
                f"the network uses {node.operator} to make integers of floats, which is not supported. "
                "Export it in floats alone."
            )
        traced.update(filter(None, node.outputs))
        computed += sum(result.size for result in results)
        _check_work(computed, MAX_TRACED_WORK)
    _check_work(sum(value.size for value in _looked_up(values, graph.outputs)), MAX_TRACED_WORK)


def _is_arithmetic(node: Node, arguments: list[Any]) -> bool:
    """On floats. That is traced even if they are constants, so that it does not round."""
    return node.operator not in RESHAPING and arguments[0].dtype == float


def _check_work(count: int, most: int) -> None:
    if count > most:
        raise LimitError(f"the network handles more than the limit of {most:,} values at one point. Use a smaller one.")


def _given(graph: Graph, point: Any) -> dict[str, Any]:
    values, ends = dict(graph.constants), itertools.accumulate(map(math.prod, graph.inputs.values()))
    for (name, shape), end in zip(graph.inputs.items(), ends):
        values[name] = point[end - math.prod(shape) : end].reshape(shape)
    return values


def _looked_up(values: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
    if lacking := [name for name in names if name and name not in values]:
        raise InputError(f"the network uses {lacking[0]!r}, a further output that is not supported. Export it without.")
    return [values[name] if name else None for name in names]


def _results(node: Node, arguments: list[Any], point: Any) -> list[Any]:
    try:
        if _is_arithmetic(node, arguments):
            is_weights = node.operator in PRODUCTS and arguments[1].dtype == object
            arguments[:1] = arguments[:1] if is_weights else exactly_beside([point], arguments[0])
        elif node.operator not in ON_INTEGERS and arguments[0].dtype != object:
            raise TypeError("it is read for floats only")
        results = OPERATORS[node.operator](*arguments, **node.attributes)
        return [_as_tensor(result) for result in (results if isinstance(results, tuple) else [results])]
    except PwaError:
        raise
    except (AttributeError, ArithmeticError, LookupError, TypeError, ValueError) as error:
        shapes = ", ".join(str(value.shape) for value in arguments if value is not None)
        raise InputError(
            f"the network's {node.operator} that gives {node.outputs[0]!r} fails on the shapes {shapes}: {error}. "
            "Check the model with onnx.checker, and export it again."
        ) from error


def _as_tensor(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic | Tracer) or value.dtype.kind not in "fiubO":
        raise TypeError("it gives no numbers")
    return as_array(value) if value.dtype == object else np.asarray(value)
