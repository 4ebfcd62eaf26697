"""A system's function in JSON, as data: exact fractions, and functions named from a fixed table."""

from __future__ import annotations

import math
from typing import Any

from pwa_reach.errors import LimitError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Expression, Operation
from pwa_reach.expressions.primitives import ELEMENTARY, Primitive, polyline, power
from pwa_reach.expressions.splines import HIGHEST_DEGREE, spline_in, spline_of, within
from pwa_reach.expressions.switches.jumps import NAMED, threshold
from pwa_reach.limits import MAX_MAGNITUDE, MAX_OPERATIONS
from pwa_reach.storage.json_format.document import MOST_VALUES
from pwa_reach.storage.json_format.fields import Field, write_fraction, write_number, write_numbers

_LARGEST_WHOLE = 2**53  # up to here, floats hold every whole number
_FIRST_TYPES = ("product", "power", "polyline", *ELEMENTARY)  # those of format 1
_LATER_TYPES = ("threshold", "spline", "within", *NAMED)


def write_expression(expression: Expression) -> dict[str, Any]:
    if 2 * sum(len(form.terms) for form in expression.forms) > MOST_VALUES:  # a slot and a weight each
        raise LimitError(
            f"its function's weights are over the limit of {MOST_VALUES:,} JSON values. Save the run's sets one by one."
        )
    # An interpolation table is stored once, however often it is applied.
    primitives = [operation.primitive for operation in expression.operations]
    identities = [None if primitive is None else primitive.identity for primitive in primitives]
    functions = dict(zip(identities, primitives))
    index = {identity: position for position, identity in enumerate(functions)}
    return {
        "input_names": list(expression.names),
        "functions": [_write_function(primitive) for primitive in functions.values()],
        "operations": [
            {"function": index[identity], "arguments": [_write_sum(form) for form in operation.arguments]}
            for identity, operation in zip(identities, expression.operations)
        ],
        "outputs": [_write_sum(form) for form in expression.outputs],
    }


def expression_format(entry: dict[str, Any]) -> int:
    """The first format that has every function of a written expression."""
    return 1 if all(function["type"] in _FIRST_TYPES for function in entry["functions"]) else 2


def read_expression(field: Field) -> Expression:
    names = field["input_names"].texts()
    functions = [_read_function(entry) for entry in field["functions"].items(0, MAX_OPERATIONS)]
    operations = []
    for slot, entry in enumerate(field["operations"].items(0, MAX_OPERATIONS), len(names)):
        primitive = functions[entry["function"].whole(0, len(functions) - 1)]
        count = 2 if primitive is None else 1
        arguments = tuple(_read_sum(argument, slot) for argument in entry["arguments"].items(count, count))
        operations.append(Operation(primitive, arguments))
    outputs = tuple(_read_sum(entry, len(names) + len(operations)) for entry in field["outputs"].items(1))
    return Expression(names, tuple(operations), outputs)


def _write_function(primitive: Primitive | None) -> dict[str, Any]:
    if primitive is None:
        return {"type": "product"}
    if primitive.name == "power":
        return {"type": "power", "exponent": write_fraction(primitive.parameters[0])}
    if primitive.name == "threshold":
        return {"type": "threshold", "place": primitive.parameters[0], "value_there": primitive.parameters[1]}
    if (spline := spline_in(primitive)) is not None:
        return {
            "type": "spline",
            "breakpoints": write_numbers(spline.knots),
            "pieces": [list(map(write_fraction, row)) for row in spline.coefficients],
            "period": spline.period,
        }
    if primitive.name == "within":
        return {
            "type": "within",
            "lower": write_number(primitive.limits[0]),
            "upper": write_number(primitive.limits[1]),
        }
    if not primitive.piecewise_affine:
        return {"type": primitive.name}
    kinks, values, left, right = primitive.parameters
    return {
        "type": "polyline",
        "label": primitive.name,
        "breakpoints": write_numbers(kinks),
        "values": write_numbers(values),
        "outer_slopes": [left, right],
    }


def _read_function(field: Field) -> Primitive | None:
    kind = field["type"].choice([*_FIRST_TYPES, *_LATER_TYPES])
    if kind == "threshold":
        there = field["value_there"]
        return threshold(field["place"].number(), None if there.value is None else there.whole(0, 1))
    if kind in NAMED:
        return NAMED[kind]
    if kind == "spline":
        return _read_spline(field)
    if kind == "within":
        lower, upper = (field[side].number(-math.inf, math.inf) for side in ("lower", "upper"))
        field.require(lower < upper, "has a reversed range")
        return within(lower, upper)
    if kind == "power":
        exponent = field["exponent"].fraction()
        field["exponent"].require(0 < abs(exponent) <= _LARGEST_WHOLE, "is zero or too large")
        return power(exponent)
    if kind == "polyline":
        label, kinks = field["label"].text(), field["breakpoints"].increasing(1)
        field["label"].require(label not in ("power", *_LATER_TYPES, *ELEMENTARY), "names another function")
        left, right = (entry.whole(-_LARGEST_WHOLE, _LARGEST_WHOLE) for entry in field["outer_slopes"].items(2, 2))
        return polyline(label, tuple(kinks.tolist()), tuple(field["values"].array(kinks.shape).tolist()), left, right)
    return None if kind == "product" else ELEMENTARY[kind]


def _read_spline(field: Field) -> Primitive:
    knots, period = field["breakpoints"].increasing(2, MAX_MAGNITUDE).tolist(), None
    rows = (row.items(1, HIGHEST_DEGREE + 1) for row in field["pieces"].items(len(knots) + 1, len(knots) + 1))
    coefficients = tuple(tuple(entry.fraction() for entry in row) for row in rows)
    if field["period"].value is not None:
        period = field["period"].number()
        field["period"].require(period == knots[-1] - knots[0] > knots[-2] - knots[0], "must span the breakpoints")
    return spline_of(tuple(knots), coefficients, period).primitive


def _write_sum(form: Affine) -> dict[str, Any]:
    weights = [write_fraction(weight) for weight in form.terms.values()]
    return {"slots": list(form.terms), "weights": weights, "offset": write_fraction(form.constant)}


def _read_sum(field: Field, stop: int) -> Affine:
    slots = field["slots"].indices(stop).tolist()
    weights = [entry.fraction() for entry in field["weights"].items(len(slots), len(slots))]
    field["weights"].require(all(weights), "holds a zero")
    return Affine(dict(zip(slots, weights)), field["offset"].fraction())
