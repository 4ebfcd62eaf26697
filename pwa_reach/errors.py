"""The errors and the warning that the package raises for what it was given."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any


class PwaWarning(UserWarning):
    """An argument could be read in two ways, or an answer is weaker than was asked. The message says how."""


class PwaError(Exception):
    """The base of every error that the package raises for what it was given."""


class InputError(PwaError, ValueError):
    """An argument, a text expression or a file has a value that cannot be used."""


class TraceError(PwaError, TypeError):
    """The function does something that cannot be followed symbolically."""


class DomainError(PwaError, ValueError):
    """A function is not proved finite and continuous where it is needed."""


class LimitError(PwaError, ValueError):
    """The request passes a stated limit on size, or what floating point can resolve."""


class MissingExtraError(PwaError, ImportError):
    """An optional package is not installed."""


class InconsistentReadingError(PwaError, ValueError):
    """A reading fits no state of the estimate. The estimate is unchanged."""


class ReachError(PwaError, ValueError):
    """A run could not go on. ``run`` holds the sets of the steps before ``step``; for a flow, up to ``time``."""

    def __init__(self, step: int, cause: str, run: Sequence[Any], time: float | None = None) -> None:
        super().__init__(step, cause, run, time)
        self.step = step
        self.cause = cause
        self.run = run
        self.time = time

    def __str__(self) -> str:
        when = "" if self.time is None else f", from time {self.time:g} on,"
        return (
            f"step {self.step}{when} cannot be computed: {self.cause} "
            f"The sets of steps 0 to {self.step - 1} are in this error's .run."
        )
