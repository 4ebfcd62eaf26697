"""`as_function`: choosing the reader for a model."""

from __future__ import annotations

import reprlib
from typing import Any

from pwa_reach.errors import TraceError


def as_function(model: Any) -> Any:
    """A plain function, for numbers and for use inside ``f``."""
    function = readable(model)
    if not callable(function):
        raise TraceError(f"{reprlib.repr(model)} is not a model that can be read. Write it as a NumPy function.")
    return function


def readable(f: Any) -> Any:
    """Another package's model as a function; anything else as it is."""
    return f
