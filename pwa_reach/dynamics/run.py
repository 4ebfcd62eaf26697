"""The result of `reach`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.corners import mark
from pwa_reach.dynamics.safety.finished_runs import check
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.system import System
from pwa_reach.sets.public import Set


class Run(Sequence[Set]):
    """``run[k]`` holds every state that the system can be in at step ``k``.

    For a flow that is the time ``times[k]``, and ``between[k]`` holds every state from then to ``times[k + 1]``.
    In discrete time, ``times`` counts the steps and ``between`` is None.
    """

    def __init__(
        self, sets: Sequence[Set], system: System | None = None, between: Sequence[Set] | None = None, dt: float = 1.0
    ) -> None:
        self._sets, self.system, self.dt = tuple(sets), system, dt
        self.between = None if between is None else tuple(between)

    @overload
    def __getitem__(self, index: int) -> Set: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Set]: ...
    def __getitem__(self, index: int | slice) -> Set | Sequence[Set]:
        return self._sets[index]

    def __len__(self) -> int:
        return len(self._sets)

    @property
    def dim(self) -> int:
        return self._sets[0].dim

    @property
    def times(self) -> Array:
        return self.dt * np.arange(len(self))

    @property
    def assumptions(self) -> tuple[str, ...]:
        """The user's statements, if any, that the sets rest on."""
        return self._sets[-1].assumptions

    def bounding_boxes(self) -> tuple[Array, Array]:
        """``(lower, upper)``, each of shape ``(steps + 1, dim)``."""
        lower, upper = zip(*(states.bounding_box() for states in self))
        return mark(np.array(lower)), mark(np.array(upper))

    @quietly
    def check_safety(self, unsafe: Any) -> Verdict:
        """Whether any step can be in ``unsafe``: a set, a box with infinite bounds, or a test as in `verify`.

        For a flow, that covers the time between the steps.
        """
        return check(self, self.between, self.system, self.dt, unsafe)

    def __repr__(self) -> str:
        time = "" if self.between is None else f" to time {self.times[-1]:g}"
        last = self[-1].representation.extent()
        reading = f". Read as {self.system.reading}" if self.system and self.system.reading else ""
        return f"<Run of {len(self) - 1} step(s){time} in {self.dim} dimension(s), ending {last}{reading}>"
