"""The answer to a question of safety."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pwa_reach.arithmetic.intervals import Array, frozen
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.sets.public import Box, Set


@dataclass(frozen=True, eq=False)
class Verdict:
    """``"safe"`` is proved, and is the only status that is true in an ``if``.

    For ``"violated"``, ``trajectory`` holds the states up to ``step``, where it breaks ``requirement``. ``inputs``,
    ``disturbances`` and the ``parameters`` by name hold what drove it. For ``"unknown"``, ``step`` is the first in
    doubt; `verify` also gives the ``requirement``, a ``region`` around the starts that are in doubt, and ``advice``.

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
    parameters: dict[str, Any] | None = None
    reading: str = ""  # how the user's functions were read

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

    def __eq__(self, other: object) -> bool:
        """``verdict != "violated"`` must not be true of every verdict."""
        return self.status == other if isinstance(other, str) else self is other

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        step = "" if self.step is None else f" at step {self.step}"
        step += f", time {self.time:.6g}" if self.time not in (None, self.step) else ""
        requirement = f" ({self.requirement})" if self.requirement else ""
        region = "" if self.region is None else f", for starts in {self.region!r}"
        values = [f"{name}={np.round(value, 6)}" for name, value in (self.parameters or {}).items()]
        summary = f"{self.status}{step}{requirement}{region}{', with ' * bool(values)}{', '.join(values[:8])}"
        sentences = [summary, self.advice.removesuffix("."), self.reading and f"Read as {self.reading}"]
        return f"<Verdict: {'. '.join(filter(None, sentences))}>"


def as_stated(verdict: Verdict, extension: Extension) -> Verdict:
    """From a verdict on an extension to one on the user's own system."""
    stated, region, trajectory = extension.stated, verdict.region, verdict.trajectory
    if region is not None and region.dim > stated.dim:
        region = Box.of(region.representation.box[: stated.dim], region.names[: stated.dim])
    if trajectory is None:
        return replace(verdict, region=region)
    values, first = {}, stated.dim
    for entry in stated.parameters:
        values[entry.name] = entry.value(
            entry.bounds.lo if entry.is_known else trajectory[0, first:][: len(entry.names)]
        )
        first += 0 if entry.is_known else len(entry.names)
    inputs, noise = verdict.inputs, verdict.disturbances
    return replace(
        verdict,
        trajectory=frozen(trajectory[:, : stated.dim]),
        inputs=None if inputs is None or not stated.inputs else frozen(inputs[:, : stated.n_inputs]),
        disturbances=None if noise is None else frozen(noise[:, : stated.dim]),
        parameters=values or None,
    )
