"""Wording the refusal of a fit for what was asked: its likeliest cause, and a remedy that is open to the caller."""

from __future__ import annotations

from pwa_reach.errors import LimitError
from pwa_reach.expressions.cancellation import find_cancellation
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.limits import MAX_MAGNITUDE, UnmetError

_DEMANDING = 1e7  # a term this many tolerances large takes thousands of breakpoints
_HOPELESS = 1e11  # a sum this many tolerances large would be refused even if nothing cancelled


class _ExplainedError(LimitError):
    """Needs no further explanation."""


def reaches_zero(text: str, where: str) -> LimitError:
    return _ExplainedError(
        f"{text} reaches zero{where}, and there rtol alone allows no error at all. "
        "Add a small tol=, such as tol=1e-6, or shrink the domain to leave the zero out."
    )


def too_steep(point: str) -> LimitError:
    return _ExplainedError(
        f"side and through cannot both be proved at {point}, where a part of the function has no finite slope. "
        "Leave out side, or that point."
    )


def explained(error: LimitError, ranges: Ranges, tolerance: float | None, relative: bool = False) -> LimitError:
    """``tolerance`` is the least one asked for; None if the goal was a number of breakpoints."""
    if isinstance(error, _ExplainedError):
        return error
    if relative and isinstance(error, UnmetError):
        cause = error.cause.replace("tol=", "tol + rtol*|f| = ")
        return LimitError(f"{cause}. Use a larger rtol=, a larger tol= for where f is small, {error.otherwise}.")
    found = find_cancellation(ranges.expression, ranges.box, list(ranges.expression.outputs))
    cause = error.cause if isinstance(error, UnmetError) else str(error).partition(". ")[0]
    if found is not None:
        costly = tolerance is None or found.left / _HOPELESS < tolerance < found.size / _DEMANDING
        if (costly and isinstance(error, UnmetError)) or found.size > MAX_MAGNITUDE:
            return LimitError(
                f"{found}, so that {cause}. Rewrite the function so that they cancel on paper, "
                "or shrink the domain to where they are smaller."
            )
    if not isinstance(error, UnmetError):
        return error
    if tolerance is None:
        return LimitError(f"{cause}. Use fewer breakpoints, {error.otherwise}.")
    return LimitError(f"{error} With breakpoints= instead, you get the least error for a given size.")
