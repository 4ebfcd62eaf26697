"""The floating-point environment that the proofs assume, set for the length of a call."""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numpy as np

from pwa_reach.errors import PwaError

_P = ParamSpec("_P")
_R = TypeVar("_R")

_TO_NEAREST = 0  # FE_TONEAREST, on every platform
_SPECK = 1e-30  # so far below the spacing at 1 that only directed rounding notices it


def quietly(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Run rounding to nearest, and without NumPy's float warnings: infinite bounds are ordinary values here.

    Interval libraries such as Codac leave the processor rounding upward. Their setting is put back afterwards.
    """
    silent = np.errstate(all="ignore")(function)

    @functools.wraps(function)
    def guarded(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        if rounds_to_nearest():
            return silent(*args, **kwargs)
        library, saved = c_library(), ctypes.create_string_buffer(256)
        library.fegetenv(saved)
        try:
            library.fesetround(_TO_NEAREST)
            if not rounds_to_nearest():
                raise PwaError("another library has changed the processor's rounding mode. Use it in its own process.")
            return silent(*args, **kwargs)
        finally:
            library.fesetenv(saved)

    return guarded


def rounds_to_nearest(one: float = 1.0, speck: float = _SPECK) -> bool:
    return one + speck == one - speck


@functools.cache
def c_library() -> ctypes.CDLL:
    from ctypes.util import find_library

    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else find_library("m"))
