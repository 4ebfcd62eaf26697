"""What the command reports about a result: as data for ``--json``, and as text."""

from __future__ import annotations

import json
import math
from typing import Any

import numpy as np

from pwa_reach.approximation.result import Approximation
from pwa_reach.decomposition.named_nodes import Decomposition
from pwa_reach.dynamics.run import Run
from pwa_reach.printing import Table, format_range
from pwa_reach.sets.public import Set

Result = Approximation | Decomposition | Set | Run


def summary_json(result: Result, **extra: Any) -> str:
    return json.dumps(_strict({**_summary(result), **extra}), allow_nan=False)


def summary_text(result: Result) -> str:
    if isinstance(result, Approximation | Decomposition):
        return repr(result)
    title = repr(result).strip("<>")
    if isinstance(result, Run):
        boxes = [" x ".join(format_range(*side) for side in _sides(states) or []) or "empty" for states in result]
        steps = [(str(step), box) for step, box in enumerate(boxes)]
        return Table(title, ("step", "bounding box"), steps, result.assumptions).text()
    sides = _sides(result)
    rows = [(str(index), repr(lower), repr(upper)) for index, (lower, upper) in enumerate(sides or [])]
    notes = [] if sides else ["The set is empty."]
    return Table(title, ("coordinate", "lower", "upper"), rows, [*notes, *result.assumptions]).text()


def _summary(result: Result) -> dict[str, Any]:
    if isinstance(result, Approximation):
        return {
            "kind": "approximation",
            "method": result.method,
            "inputs": result.input_names,
            "domain": result.domain,
            "n_breakpoints": result.n_breakpoints,
            "error_bound": result.error_bound,
            "error_bound_off_jumps": result.error_bound_off_jumps,
            "slope_bound": result.slope_bound,
            "derivative_bound": result.derivative_bound,
            "nodes": [
                {"name": node.name, "formula": node.formula, "n_breakpoints": node.n_breakpoints, "error": node.error}
                for node in result.nodes.values()
            ],
            "definitions": result.definitions(),
            "assumptions": result.assumptions,
        }
    if isinstance(result, Decomposition):
        fields = ("name", "kind", "formula", "domain", "range")
        nodes = [{field: getattr(node, field) for field in fields} for node in result]
        return {"kind": "decomposition", "range": np.transpose(result.range), "nodes": nodes}
    common = {"dim": result.dim, "assumptions": result.assumptions}
    if isinstance(result, Run):
        return {"kind": "run", **common, "steps": len(result) - 1, "bounding_boxes": list(map(_sides, result))}
    return {"kind": "set", **common, "bounding_box": _sides(result)}


def _sides(S: Set) -> list[tuple[float, float]] | None:
    """A ``(lower, upper)`` pair per coordinate; None if the set is proved empty."""
    lower, upper = S.bounding_box()
    return None if (lower > upper).any() else list(zip(lower.tolist(), upper.tolist()))


def _strict(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _strict(value.tolist())
    if isinstance(value, list | tuple):
        return list(map(_strict, value))
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
