"""The approximations of functions that jump, in JSON. Each case is an approximation of its own."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.approximation.switching.switching_fit import FittedCase, SwitchingFit
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.limits import MAX_CASES
from pwa_reach.storage.json_format.approximation_entries import read_approximation, write_approximation
from pwa_reach.storage.json_format.fields import Field, write_interval, write_numbers


def write_cases(result: SwitchingFit) -> dict[str, Any]:
    return {
        "scalar": result.scalar_output,
        "jump_bound": write_numbers(result.jump),
        "cases": [
            {
                "where": case.where,
                "input_floats": write_interval(case.inputs),
                "borders": write_interval(case.borders),
                "border_floats": write_interval(case.strictly),
                "fit": write_approximation(case.fit),
            }
            for case in result.cases
        ],
    }


def read_cases(field: Field) -> SwitchingFit:
    size, scalar = len(field["jump_bound"].items(1)), field["scalar"].flag()
    field["scalar"].require(not scalar or size == 1, "is true for several outputs")
    cases = [_read_case(entry, size) for entry in field["cases"].items(1, MAX_CASES)]
    field["cases"].require(len({case.fit.input_names for case in cases}) == 1, "must have the same inputs")
    return SwitchingFit.of(cases, field["jump_bound"].array((size,), 0, np.inf), scalar)


def read_borders(field: Field, pwa_map: PwaMap, size: int, ordered: bool = True) -> Interval:
    """One interval for each output of the map after the function's own ``size``."""
    field.require(len(pwa_map.outputs) >= size, "belongs to a network with too few outputs")
    return field.interval((len(pwa_map.outputs) - size,), np.inf, ordered=ordered)


def _read_case(field: Field, size: int) -> FittedCase:
    fit = read_approximation(field["fit"])
    return FittedCase(
        field["where"].text(),
        fit,
        field["input_floats"].interval((len(fit.input_names),), np.inf, ordered=False),
        read_borders(field["borders"], fit.pwa_map, size),
        read_borders(field["border_floats"], fit.pwa_map, size, ordered=False),
    )
