"""Noticing that the user's code caught an error that a tracer caused in a library, where no refusal of ours is seen."""

from __future__ import annotations

import dis
import re
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

from pwa_reach.reading.numpy_code.tracers import find_tracer

_LIBRARIES = (*{sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")}, "<frozen")
# Compiled code leaves no frame to look into, only its message.
_ABOUT_OBJECTS = re.compile(r"dtype\('O'\)|[Oo]bject (array|dtype|type)|ufunc|not '?Tracer")


@contextmanager
def watching_errors() -> Iterator[list[BaseException]]:
    """Yields a list that fills with such errors as they reach the user's code, whether or not it catches them."""
    errors: list[BaseException] = []

    def on_event(frame: FrameType, event: str, details: Any) -> Any:
        if event == "exception" and isinstance(details[1], Exception):
            _, error, trace = details
            callee = trace and trace.tb_next and trace.tb_next.tb_frame
            if _ABOUT_OBJECTS.search(str(error)) if not callee else _is_library(callee) and _holds_tracer(callee):
                errors.append(error)
        return on_event

    def on_call(frame: FrameType, event: str, details: Any) -> Any:
        if _is_ours(frame) or _is_library(frame):
            return None
        frame.f_trace_lines = False
        return on_event

    previous = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield errors
    finally:
        sys.settrace(previous)


def is_deliberate(error: Exception) -> bool:
    """Whether the user's code raised this with a statement of its own: ``raise`` or ``assert``."""
    trace = error.__traceback__
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    if trace is None or _is_ours(trace.tb_frame) or _is_library(trace.tb_frame):
        return False
    return dis.opname[trace.tb_frame.f_code.co_code[trace.tb_lasti]] == "RAISE_VARARGS"


def _is_ours(frame: FrameType) -> bool:
    return str(frame.f_globals.get("__name__")).startswith("pwa_reach.")


def _is_library(frame: FrameType) -> bool:
    path = frame.f_code.co_filename
    return (path.startswith(_LIBRARIES) or "site-packages" in path) and not _is_ours(frame)


def _holds_tracer(frame: FrameType) -> bool:
    values = [list(value.values()) if type(value) is dict else value for value in frame.f_locals.values()]
    return find_tracer(values) is not None
