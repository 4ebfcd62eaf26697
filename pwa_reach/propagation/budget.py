"""How the one keyword, ``cells``, sets the size and accuracy of a step."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pwa_reach.arguments import as_count
from pwa_reach.limits import MAX_CELLS

DEFAULT_CELLS = 128  # keeps sets in the plane within about 0.2% of the truth


@dataclass(frozen=True)
class Budget:
    cells: int
    dim: int

    @staticmethod
    def of(cells: Any, dim: int) -> Budget:
        return Budget(as_count(cells, "cells", 1, MAX_CELLS), dim)

    def for_estimation(self, hypotheses: int = 1) -> Budget:
        """Readings keep lifted cells full of constraints, which makes each one several times dearer."""
        return self if self.merges_well else Budget(max(self.cells // (1 + hypotheses), 1), self.dim)

    @property
    def history_variables(self) -> int:
        """Past this many, the oldest steps of an estimate's history are folded into a summary."""
        return 4 * self.cells

    @property
    def history_programs(self) -> int:
        """The LPs that one call may spend on the ranges of earlier steps."""
        return self.cells // 4

    @property
    def history_tolerance(self) -> float:
        """The share of the estimate's width that bands may cost before LPs are spent on them."""
        return 2.5 / self.cells

    @property
    def merges_well(self) -> bool:
        """Up to the plane, the hull of neighbouring cells is exact and cheap."""
        return self.dim <= 2

    @property
    def kept(self) -> int:
        """Cells carried from step to step. Lifted cells cost more with each dimension, so there are fewer."""
        return 2 * self.cells if self.merges_well else max(4 * self.cells // max(self.dim, 4), 1)

    @property
    def for_mapping(self) -> int:
        return 2 * self.kept if self.merges_well else self.kept

    @property
    def for_inverting(self) -> int:
        return (8 if self.merges_well else 2) * self.kept

    @property
    def tolerance(self) -> float:
        """The band that is thin enough, for a step, as a share of the set's width."""
        return (1 if self.merges_well else 16) / self.cells**2

    @property
    def inversion_tolerance(self) -> float:
        """The same for a reading or a target, whose band does not add up over the steps."""
        return 64 / self.cells**2

    @property
    def rows(self) -> int:
        return min(3 * self.dim, 12)

    def generators(self, count: int) -> int:
        return max(12 * self.dim, min(600, 40 * self.cells // max(count, 1)))

    def sides(self, count: int) -> int:
        return max(16, min(128, 16 * self.cells // max(count, 1)))
