"""The answer to a question of safety."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.sets.public import Box, Set


@dataclass(frozen=True, eq=False)
class Verdict:
    """``"safe"`` is proved, and is the only status that is true in an ``if``.

    For ``"violated"``, ``trajectory`` holds the states up to ``step``, where it breaks ``requirement``, and
    ``inputs`` and ``disturbances`` hold what drove it. For ``"unknown"``, ``step`` is the first in doubt; `verify`
    also gives the ``requirement``, a ``region`` around the starts that are in doubt, and ``advice``.

    A flow may break a requirement on its way to ``step``. The trajectory then ends there: ``times`` has the time of
    each of its rows.
    """

    status: Literal["safe", "violated", "unknown"]
    step: int | None = None
    trajectory: Array | None = None
    inputs: Array | None = None
    disturbances: Array | None = None
    requirement: str | None = None
    region: Box | None = None
    advice: str = ""
    assumptions: tuple[str, ...] = ()
    requirements: tuple[Requirement, ...] = ()
    times: Array | None = None
    find_run: Callable[[], Sequence[Set]] | None = field(default=None, repr=False)

    @cached_property
    def run(self) -> Sequence[Set] | None:
        """From `verify`: sets that hold every trajectory, for as many steps as could be enclosed."""
        return None if self.find_run is None else self.find_run()

    @property
    def time(self) -> float | None:
        """When the witness breaks the requirement. In discrete time, that is ``step``."""
        return None if self.times is None else float(self.times[-1])

    def __bool__(self) -> bool:
        return self.status == "safe"

    def __repr__(self) -> str:
        step = "" if self.step is None else f" at step {self.step}"
        step += f", time {self.time:.6g}" if self.time not in (None, self.step) else ""
        requirement = f" ({self.requirement})" if self.requirement else ""
        region = "" if self.region is None else f", for starts in {self.region!r}"
        return f"<Verdict: {self.status}{step}{requirement}{region}{'. ' * bool(self.advice)}{self.advice}>"
