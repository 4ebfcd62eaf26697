"""The three kinds of JSON file: an approximation, a set and a run. docs/file-format.md defines them."""

from __future__ import annotations

import io
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from pwa_reach.approximation.result import Approximation, ContinuousFit
from pwa_reach.approximation.switching.switching_fit import SwitchingFit
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval, frozen
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.system import System, unknowns_of
from pwa_reach.errors import LimitError
from pwa_reach.limits import MAX_INPUTS, MAX_MAGNITUDE
from pwa_reach.propagation.flows.vector_field import Sampling
from pwa_reach.reading.signatures.scope import Aliases, Parameter
from pwa_reach.sets.public import Set
from pwa_reach.storage.json_format.approximation_entries import least_format, read_approximation, write_approximation
from pwa_reach.storage.json_format.case_entries import read_cases, write_cases
from pwa_reach.storage.json_format.document import read_document, write_document
from pwa_reach.storage.json_format.expression_entries import expression_format, read_expression, write_expression
from pwa_reach.storage.json_format.fields import MOST_ENTRIES, Field, write_bulk
from pwa_reach.storage.json_format.set_entries import SetReader, SetWriter

Storable: TypeAlias = Approximation | Set | Run


def json_bytes(obj: Storable) -> bytes:
    sets = SetWriter()
    if isinstance(obj, SwitchingFit):
        content = {"kind": "approximation", **write_cases(obj)}
    elif isinstance(obj, ContinuousFit):
        content = {"kind": "approximation", **write_approximation(obj)}
    elif isinstance(obj, Set):
        content = {"kind": "set", "set": sets.add(obj), **sets.tables}
    else:
        assert isinstance(obj, Run)
        steps = [sets.add(states) for states in obj]
        content = {"kind": "run", "steps": steps, "system": _write_system(obj.system, sets)}
        if obj.between is not None:
            content["flow"] = {"dt": obj.dt, "between": [sets.add(states) for states in obj.between]}
            sets.least_format = max(sets.least_format, 2)  # an earlier release would take the rate for a step
        content |= sets.tables
    data = write_document(content, max(sets.least_format, least_format(content)))
    read_json(io.BytesIO(data))  # never hand out a file that would be refused later
    return data


@quietly
def read_json(stream: BinaryIO) -> Storable:
    content = Field(read_document(stream), "content")
    kind = content["kind"].choice(("approximation", "set", "run"))
    if kind == "approximation":
        return read_cases(content) if "cases" in content.value else read_approximation(content)
    try:
        sets = SetReader(content)
        return sets[content["set"]] if kind == "set" else _read_run(content, sets)
    except RecursionError:
        raise LimitError("a set in it is derived through too many steps. Intersect fewer sets in a row.") from None


def _write_system(system: System | None, sets: SetWriter) -> dict[str, Any] | None:
    if system is None or assumptions_of(system.f, system.sampling and system.sampling.controller):
        return None  # a declared function is code, which a file never holds
    known, sampling = system.known, system.sampling
    content: dict[str, Any] = {
        "function": write_expression(system.f),
        "inputs": [sets.add(inputs) for inputs in system.inputs],
        "known_inputs": None if known is None else {"steps": len(known), "values": write_bulk(known)},
        "disturbance": None if system.disturbance is None else sets.add(system.disturbance),
    }
    if sampling is not None:
        content["hold"] = sampling.hold
        content["controller"] = None if sampling.controller is None else write_expression(sampling.controller)
    if system.parameters:
        content["parameters"] = list(map(_write_parameter, system.parameters))
    content |= ({"timed": True} if system.timed else {}) | ({"reading": system.reading} if system.reading else {})
    if system.aliases != Aliases():
        content["aliases"] = _write_aliases(system.aliases)
    is_plain = not system.timed and not len(system.unknowns.lo)  # else an earlier release would miscount its inputs
    sets.least_format = max(sets.least_format, expression_format(content["function"]), 1 if is_plain else 3)
    return content


def _write_parameter(entry: Parameter) -> dict[str, Any]:
    lower, upper = entry.bounds.lo.tolist(), entry.bounds.hi.tolist()
    return {"name": entry.name, "vector": entry.is_vector, "lower": lower, "upper": upper}


def _read_parameter(field: Field) -> Parameter:
    is_vector = field["vector"].flag()
    lower, upper = (
        np.array(
            [end.number(-MAX_MAGNITUDE, MAX_MAGNITUDE) for end in field[key].items(1, MAX_INPUTS if is_vector else 1)]
        )
        for key in ("lower", "upper")
    )
    field.require(len(lower) == len(upper) and (lower <= upper).all(), "must have each lower end at most its upper")
    return Parameter(field["name"].text(), Interval(frozen(lower), frozen(upper)), is_vector)


def _write_aliases(aliases: Aliases) -> dict[str, Any]:
    return {
        "states": [name or "" for name in aliases.states],
        "inputs": list(aliases.inputs),
        "tick": aliases.tick,
        "vector": aliases.vector or "",
        "outputs": list(aliases.outputs),
        "reordered": aliases.reordered,
    }


def _read_aliases(system: Field, dim: int) -> Aliases:
    if "aliases" not in system.value:
        return Aliases()
    field = system["aliases"]
    states = tuple(name or None for name in field["states"].texts())
    field["states"].require(len(states) in (0, dim), "must name every state, or none")
    tick = None if field["tick"].value is None else field["tick"].number(0)
    return Aliases(
        states,
        field["inputs"].texts(),
        tick,
        field["vector"].text() or None,
        field["outputs"].texts(),
        field["reordered"].flag(),
    )


def _read_run(content: Field, sets: SetReader) -> Run:
    steps, between, dt = [sets[entry] for entry in content["steps"].items(1)], None, None
    if "flow" in content.value:
        dt = float(content["flow"]["dt"].number(0, MAX_MAGNITUDE))
        content["flow"]["dt"].require(dt > 0, "must be positive")
        between = [sets[entry] for entry in content["flow"]["between"].items(len(steps) - 1, len(steps) - 1)]
    alike = all(states.dim == steps[0].dim and states.representation.bounded for states in [*steps, *(between or [])])
    content["steps"].require(alike, "must name bounded sets of one dimension")
    field = content["system"]
    if field.value is None:
        return Run(steps, None, between, dt or 1.0)
    system = _read_system(field, sets, steps[0], len(steps) - 1, dt)
    names = tuple(system.f.names[: system.dim])
    return Run([states if any(states.names) else states.named(names) for states in steps], system, between, system.dt)


def _read_system(field: Field, sets: SetReader, start: Set, steps: int, dt: float | None) -> System:
    f, inputs = read_expression(field["function"]), tuple(sets[entry] for entry in field["inputs"].items())
    size, sampling = inputs[0].dim if inputs else 0, None
    parameters = tuple(map(_read_parameter, field["parameters"].items())) if "parameters" in field.value else ()
    timed = "timed" in field.value and field["timed"].flag()
    reading = field["reading"].text() if "reading" in field.value else ""
    sensed = start.dim + len(unknowns_of(parameters).lo) + timed
    if dt is not None:
        controller = None if field["controller"].value is None else read_expression(field["controller"])
        if controller is not None:
            fits = controller.n_inputs == sensed and size in (0, len(controller.outputs))
            field["controller"].require(fits, "does not fit the sets")
            size = len(controller.outputs)
        sampling = Sampling(dt, field["hold"].flag(), controller)
    field["function"].require((f.n_inputs, len(f.outputs)) == (sensed + size, start.dim), "does not fit the sets")
    fitting = (len(inputs) <= 1 or len(inputs) >= steps) and all(entry.dim == size for entry in inputs)
    field["inputs"].require(fitting, "must name one set, or one for each step, all of one dimension")
    known = noise = None
    if (table := field["known_inputs"]).value is not None:
        table.require(inputs, "needs a set of inputs")
        known = table["values"].array((table["steps"].whole(steps, MOST_ENTRIES), size))
    if field["disturbance"].value is not None:
        noise = sets[field["disturbance"]]
        field["disturbance"].require(noise.dim == start.dim, "must have the state's dimension")
    sources = [start, *inputs, *([] if noise is None else [noise])]
    usable = all(S.representation.bounded and len(S.representation.cells) for S in sources)
    field.require(usable, "draws on an empty or unbounded set")
    return System(f, inputs, known, noise, sampling, parameters, timed, None, reading, _read_aliases(field, start.dim))
