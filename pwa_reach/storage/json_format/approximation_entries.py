"""Approximations, and the PWA maps behind them and their graph sets, in JSON."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.approximation.goal import MOST_THROUGH
from pwa_reach.approximation.graph.pwa_map import PwaMap, PwaNode, Row
from pwa_reach.approximation.result import (
    ContinuousFit,
    FittedNode,
    FittedNodes,
    PinnedValues,
    RelativeBound,
    per_output,
)
from pwa_reach.arithmetic.intervals import Array, frozen
from pwa_reach.limits import MAX_INPUTS, MAX_MAGNITUDE
from pwa_reach.storage.json_format.fields import Field, write_interval, write_number, write_numbers

_LARGEST_VALUE = 16 * MAX_MAGNITUDE  # room for the bands around the largest admitted value
_LARGEST_SUM = 1e305  # just short of overflow, with room for outward rounding


def write_approximation(approximation: ContinuousFit) -> dict[str, Any]:
    def optional(values: Any) -> Any:
        return None if values is None else write_numbers(values)

    pinned, relative = approximation.pinned, approximation.relative_bound
    return {
        "method": approximation.method,
        "input_names": list(approximation.input_names),
        "scalar": approximation.scalar_output,
        "assumptions": list(approximation.assumptions),
        "slope_bound": write_numbers(approximation.slope_bound),
        "derivative_bound": optional(approximation.derivative_bound),
        "node_reports": [
            {
                "name": node.name,
                "formula": node.formula,
                "counted_breakpoints": int(node.n_breakpoints),
                "own_error": write_number(node.error),
                "slope_bound": write_number(node.slope_bound),
                "derivative_bound": None if node.derivative_bound is None else write_number(node.derivative_bound),
                "sensitivity": optional(node.sensitivity),
            }
            for node in approximation.nodes.values()
        ],
        "network": write_pwa_map(approximation.pwa_map),
        **({} if pinned is None else {"through": _write_pinned(pinned)}),
        **({} if relative is None else {"tol": write_numbers(relative.tol), "rtol": write_numbers(relative.rtol)}),
    }


def read_approximation(field: Field) -> ContinuousFit:
    pwa_map, scalar, names = read_pwa_map(field["network"]), field["scalar"].flag(), field["input_names"].texts()
    field["scalar"].require(not scalar or len(pwa_map.outputs) == 1, "is true for several outputs")
    field["input_names"].require(len(names) == pwa_map.n_inputs, "must name each input")

    def bounds(entry: Field) -> float | Array:
        return per_output(entry.array((len(pwa_map.outputs),), 0, np.inf), scalar)

    def report(entry: Field, node: PwaNode) -> FittedNode:
        count, derivative = entry["counted_breakpoints"].whole(0, len(node.knots)), entry["derivative_bound"]
        entry.require(count == len(node.knots) or (count, len(node.knots)) == (0, 2), "miscounts its breakpoints")
        return FittedNode(
            name=entry["name"].text(),
            formula=entry["formula"].text(),
            breakpoints=node.knots,
            values=node.values,
            n_breakpoints=count,
            error=entry["own_error"].number(0),
            slope_bound=entry["slope_bound"].number(0, np.inf),
            derivative_bound=None if derivative.value is None else derivative.number(0, np.inf),
            sensitivity=None if entry["sensitivity"].value is None else bounds(entry["sensitivity"]),
        )

    reports = field["node_reports"].items(len(pwa_map.nodes), len(pwa_map.nodes))
    nodes = FittedNodes(tuple(map(report, reports, pwa_map.nodes)))
    field["node_reports"].require(len(nodes) == len(reports), "repeats a name")
    return ContinuousFit(
        pwa_map=pwa_map,
        scalar_output=scalar,
        method=field["method"].text(),
        input_names=names,
        nodes=nodes,
        slope_bound=bounds(field["slope_bound"]),
        derivative_bound=None if field["derivative_bound"].value is None else bounds(field["derivative_bound"]),
        assumptions=field["assumptions"].texts(),
        pinned=_read_pinned(field["through"], pwa_map) if "through" in field.value else None,
        relative_bound=_read_relative(field, pwa_map) if "rtol" in field.value else None,
    )


def least_format(entries: dict[str, Any]) -> int:
    """Of a file with these entries: an earlier release would drop what ``rtol``, ``side`` and ``through`` prove."""
    if "cases" in entries:
        return 2
    networks = entries["networks"] if "networks" in entries else [entries["network"]]
    nodes = [node for network in networks for node in network["nodes"]]
    later = {"through", "rtol", "sides", "from_nearer"}
    return 1 if all(later.isdisjoint(entry) for entry in (entries, *networks, *nodes)) else 2


def _read_relative(field: Field, pwa_map: PwaMap) -> RelativeBound:
    shape = (len(pwa_map.outputs),)
    return RelativeBound(field["tol"].array(shape, 0, np.inf), field["rtol"].array(shape, 0, 1))


def _write_pinned(pinned: PinnedValues) -> list[dict[str, Any]]:
    return [{"point": write_numbers(x), "value": write_numbers(y)} for x, y in zip(pinned.points, pinned.values)]


def _read_pinned(field: Field, pwa_map: PwaMap) -> PinnedValues:
    entries = field.items(1, MOST_THROUGH)
    points = frozen([entry["point"].array((pwa_map.n_inputs,)) for entry in entries])
    values = frozen([entry["value"].array((len(pwa_map.outputs),)) for entry in entries])
    field.require(pwa_map.box.holds(points).all(), "has a point outside the domain")
    return PinnedValues(points, values)


def write_pwa_map(pwa_map: PwaMap) -> dict[str, Any]:
    return {
        "inputs": pwa_map.n_inputs,
        "domain": write_interval(pwa_map.box),
        "nodes": [
            {
                "argument": _write_row(node.argument),
                "breakpoints": write_numbers(node.knots),
                "values": write_numbers(node.values),
                "argument_range": write_numbers(node.reach),
                "value_range": write_numbers(node.range),
                "band": write_numbers(node.band),
                "gains": write_numbers(node.gains),
                "error_cap": write_numbers(node.cap),
                **({"from_nearer": True} if node.from_nearer else {}),
            }
            for node in pwa_map.nodes
        ],
        "outputs": [_write_row(row) for row in pwa_map.outputs],
        "output_range": write_interval(pwa_map.range),
        "error_bound": write_numbers(pwa_map.error_bound),
        "rounding_bound": write_numbers(pwa_map.drift),
        **({} if pwa_map.sides is None else {"sides": write_numbers(pwa_map.sides)}),
    }


def read_pwa_map(field: Field) -> PwaMap:
    first, entries = field["inputs"].whole(1, MAX_INPUTS), field["nodes"].items()
    box = field["domain"].interval((first,), _LARGEST_VALUE)
    sizes = np.append(box.magnitude, np.zeros(len(entries)))
    nodes = []
    for slot, entry in enumerate(entries, first):
        nodes.append(_read_node(entry, sizes[:slot]))
        sizes[slot] = max(map(abs, nodes[-1].range)) + max(nodes[-1].cap)
    outputs = tuple(_read_row(entry, sizes) for entry in field["outputs"].items(1))
    shape, sides = (len(outputs),), None
    if "sides" in field.value:
        sides = field["sides"].array(shape)
        field["sides"].require(np.isin(sides, (-1, 0, 1)).all(), "must hold only -1, 0 and 1")
    return PwaMap(
        box=box,
        nodes=tuple(nodes),
        outputs=outputs,
        range=field["output_range"].interval(shape, _LARGEST_SUM),
        error_bound=field["error_bound"].array(shape, 0, _LARGEST_SUM),
        drift=field["rounding_bound"].array(shape, 0, _LARGEST_SUM),
        sides=None if sides is None else frozen(sides, int),
    )


def _read_node(field: Field, sizes: Array) -> PwaNode:
    knots = field["breakpoints"].increasing(2, _LARGEST_VALUE)
    pieces = (2, len(knots) - 1)
    above, below = field["error_cap"].array((2,), 0, _LARGEST_VALUE).tolist()
    node = PwaNode(
        argument=_read_row(field["argument"], sizes),
        knots=knots,
        values=field["values"].array(knots.shape),
        reach=_read_range(field["argument_range"]),
        range=_read_range(field["value_range"]),
        band=field["band"].array(pieces, 0),
        gains=field["gains"].array(pieces, 0),
        cap=(above, below),
        from_nearer="from_nearer" in field.value and field["from_nearer"].flag(),
    )
    field.require(node.range[0] <= node.values.min() <= node.values.max() <= node.range[1], "leaves its value_range")
    field.require(np.isfinite(node.slopes).all(), "has a slope beyond the range of floats")
    return node


def _read_range(field: Field) -> tuple[float, float]:
    lower, upper = field.array((2,), -_LARGEST_VALUE, _LARGEST_VALUE).tolist()
    field.require(lower <= upper, "is reversed")
    return lower, upper


def _write_row(row: Row) -> dict[str, Any]:
    return {
        "slots": write_numbers(row.columns),
        "weights": write_numbers(row.weights),
        "offset": write_number(row.offset),
        "rounding": write_number(row.slack),
    }


def _read_row(field: Field, sizes: Array) -> Row:
    """``sizes`` bounds the values of the slots that the row may read."""
    slots = field["slots"].indices(len(sizes))
    row = Row(slots, field["weights"].array(slots.shape), field["offset"].number(), field["rounding"].number(0))
    field.require(np.abs(row.weights) @ sizes[slots] + abs(row.offset) + row.slack <= _LARGEST_SUM, "overflows")
    return row
