"""Python's `min` and `max` on traced numbers, as one kink in place of a path for each comparison."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from pwa_reach.reading.numpy_code.tracers import Tracer


def _on_tracers(builtin: Callable[..., Any], ufunc: np.ufunc) -> Callable[..., Any]:
    def extremum(*args: Any, **kwargs: Any) -> Any:
        if kwargs or not args:
            return builtin(*args, **kwargs)
        values = list(args[0] if len(args) == 1 else args)
        numbers = all(isinstance(value, Tracer | float | int) for value in values)
        return reduce(ufunc, values) if numbers and Tracer in map(type, values) else builtin(values)

    return extremum


BUILTINS = {"max": _on_tracers(max, np.fmax), "min": _on_tracers(min, np.fmin)}
