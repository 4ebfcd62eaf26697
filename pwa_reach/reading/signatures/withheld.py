"""A stand-in for an argument that a function takes, but must not use."""

from __future__ import annotations

from typing import Any, NoReturn

from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.tracers import find_tracer, standing


class Withheld:
    """Any use raises ``error``. ``context`` holds the call's tracers, so that the refusal stands if it is caught."""

    def __init__(self, error: TraceError, context: Any) -> None:
        self._error, self._tracer = error, find_tracer(context)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        if self._tracer is None:
            raise self._error
        with standing(self._tracer.tape):
            raise self._error

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        self._refuse()

    __array_ufunc__ = __array_function__ = __float__ = __int__ = __index__ = __bool__ = __hash__ = _refuse
    __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __neg__ = __pos__ = __abs__ = __round__ = _refuse
    __add__ = __sub__ = __mul__ = __truediv__ = __floordiv__ = __mod__ = __divmod__ = __pow__ = __matmul__ = _refuse
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rfloordiv__ = __rmod__ = __rdivmod__ = __rpow__ = _refuse
    __rmatmul__ = __getitem__ = _refuse
