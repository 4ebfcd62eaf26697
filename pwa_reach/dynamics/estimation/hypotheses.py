"""Many small cells around the state, kept apart by which of the latest readings they take to be wrong."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

from pwa_reach.arguments import as_count
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError
from pwa_reach.limits import MAX_STEPS, MAX_WRONG_READINGS
from pwa_reach.propagation.cell_pairs import CellBatch, join_batches

Blamed: TypeAlias = tuple[int, ...]  # the numbers of readings, in order


class Outliers(NamedTuple):
    most: int
    window: int

    @staticmethod
    def read(given: Any) -> Outliers:
        if given is None:
            return Outliers(0, 1)
        try:
            most, window = [] if isinstance(given, str | Mapping | set) else given
        except (TypeError, ValueError):
            raise InputError(
                "outliers must be a pair (q, window): of any window readings in a row, q may be wrong."
            ) from None
        most = as_count(most, "q in outliers", 0, MAX_WRONG_READINGS)
        window = as_count(window, "window in outliers", 1, MAX_STEPS)
        if most >= window:
            raise InputError(
                f"outliers=({most}, {window}) lets every reading be wrong. Give (q, window) with q below window."
            )
        return Outliers(most, window)


@dataclass(frozen=True)
class Hypotheses:
    """The state lies in a batch that blames no more readings than were wrong, and none later than they were."""

    batches: Mapping[Blamed, CellBatch]

    @cached_property
    def cells(self) -> CellBatch:
        cells: CellBatch = join_batches(list(self.batches.values()))
        return cells

    @cached_property
    def box(self) -> Interval:
        return self.cells.box.hull_along(0)

    def mapped(self, function: Callable[[CellBatch], CellBatch]) -> Hypotheses:
        return Hypotheses({blamed: function(batch) for blamed, batch in self.batches.items()})

    def updated(
        self, fitting: Callable[[CellBatch], CellBatch], number: int, outliers: Outliers, wrong: Interval
    ) -> Hypotheses | None:
        """After the reading with this ``number``. ``wrong`` is [0, 0] if it is proved right, and [1, 1] if wrong.

        None if no hypothesis is left.
        """
        expired = number - outliers.window
        groups: dict[Blamed, list[CellBatch]] = defaultdict(list)
        for blamed, batch in self.batches.items():
            blamed = tuple(reading for reading in blamed if reading > expired)
            if not wrong.lo and len(fitted := fitting(batch)):
                groups[blamed].append(fitted)
            if wrong.hi and len(blamed) < outliers.most and len(batch):
                groups[(*blamed, number)].append(batch)

        def padded(blamed: Blamed) -> Blamed:
            return (expired,) * (outliers.most - len(blamed)) + blamed

        def distance(pair: tuple[Blamed, Blamed]) -> int:
            return sum(abs(a - b) for a, b in zip(*map(padded, pair)))

        while len(groups) > 2 * (outliers.most + 1):
            # Blaming an earlier reading frees its place sooner, so the earlier of each two covers both.
            pair = min(itertools.combinations(groups, 2), key=distance)
            parts = groups.pop(pair[0]) + groups.pop(pair[1])
            groups[tuple(reading for reading in map(min, *map(padded, pair)) if reading > expired)] += parts
        return Hypotheses({blamed: join_batches(parts) for blamed, parts in groups.items()}) if groups else None
