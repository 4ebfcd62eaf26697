"""A remedy that fits, for a tracer that got into another package past the readers and failed there."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from pwa_reach.errors import TraceError
from pwa_reach.reading.foreign.models import READERS, model_of
from pwa_reach.reading.numpy_code.tracers import find_tracer

_IN_SIGHT = "named by f, or held in an attribute, a default argument or a small list or dictionary"
_REMEDIES = {
    "scipy.sparse.linalg.": "Write it with dense arrays, as in np.linalg.solve(A.toarray(), x).",
    "scipy.sparse.": f"Sparse matrices are read if they are of SciPy's own classes and {_IN_SIGHT}. Otherwise, "
    "use A.toarray().",
    "scipy.special.": "Use the functions in docs/functions.md, and import them outside f.",
}
_PACKAGES = (*(f"{package}." for package, _, _ in READERS), *_REMEDIES)
# The modules from there to a tracer.
_ON_THE_WAY = (
    "pwa_reach.reading.numpy_code.",
    "pwa_reach.reading.tape.",
    "numpy.",
    "scipy.",
    "contextlib.",
    *_PACKAGES,
)


@contextmanager
def advising() -> Iterator[None]:
    try:
        yield
    except TraceError as error:
        for failure in (error, error.__cause__):
            if (frame := _entry_to_package(failure)) is not None:
                raise _advice(frame) from error
        raise


def _entry_to_package(error: BaseException | None) -> FrameType | None:
    """The call from the user's code into such a package, if the error arose there on a tracer.

    Compiled code cuts a traceback short, so the callers are taken from its innermost frame.
    """
    trace, entry = None if error is None else error.__traceback__, None
    while trace is not None and trace.tb_next is not None:
        trace = trace.tb_next
    frame = None if trace is None else trace.tb_frame
    while frame is not None and _module(frame).startswith(_ON_THE_WAY):
        if _module(frame).startswith(_PACKAGES) and find_tracer(list(frame.f_locals.values())) is not None:
            entry = frame
        frame = frame.f_back
    return entry


def _module(frame: FrameType) -> str:
    return f"{frame.f_globals.get('__name__')}."


def _advice(frame: FrameType) -> TraceError:
    model, name = model_of(frame.f_locals.get("self")), frame.f_code.co_name
    for package, remedy in _REMEDIES.items():
        if _module(frame).startswith(package):
            return TraceError(
                f"f calls {name} of {package[:-1]} on a traced value, where that cannot be read. {remedy}"
            )
    if model is None:
        return TraceError(
            f"f calls {name} of {_module(frame).partition('.')[0]} on a traced value, which cannot be read. Use "
            "NumPy's functions, or build one of the models in docs/models.md and call pwa_reach.as_function(model)."
        )
    try:
        model.check()
    except TraceError as refusal:  # then as_function would not help
        return refusal
    return TraceError(
        f"f calls {type(model.source).__name__}.{name} on a traced value, where that cannot be read. "
        "Call pwa_reach.as_function(model) in its place."
    )
