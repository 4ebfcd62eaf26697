"""The approximation of a function that jumps: a continuous fit for each case, and the choice among them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.approximation.result import Approximation, ContinuousFit, FittedNodes, per_output
from pwa_reach.approximation.switching.case_graph import CaseGraph, Sheet
from pwa_reach.arithmetic.intervals import Array, Interval, frozen, up
from pwa_reach.assumptions import assumptions_of
from pwa_reach.printing import Table, format_bound

_FAR = 1e300  # a margin beyond any that a border gives


@dataclass(frozen=True, eq=False)
class FittedCase:
    """The last outputs of ``fit`` are borders. The case is taken where those are in ``borders``, closed.

    ``inputs`` and ``strictly`` have the floats that meet the conditions on the inputs and on the borders.
    """

    where: str
    fit: ContinuousFit
    inputs: Interval
    borders: Interval
    strictly: Interval

    @cached_property
    def sheet(self) -> Sheet:
        return Sheet(self.fit.pwa_map, self.borders)

    def sections(self, points: Array) -> tuple[Array, Interval]:
        """The rows that may take this case, and the band over each."""
        within = np.flatnonzero(self.inputs.holds(points))
        rows, found = self.sheet.sections(points[within], "local")
        return within[rows], found

    def pinned_among(self, points: Array, rows: Array) -> Array:
        return rows[:0] if self.fit.pinned is None else rows[self.fit.pinned.holds(points[rows])]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SwitchingFit(Approximation):
    """``jump`` bounds the gap between two cases at a point that may take either."""

    cases: tuple[FittedCase, ...]
    jump: Array

    @staticmethod
    def of(cases: Sequence[FittedCase], jump: Array, scalar: bool) -> SwitchingFit:
        fits, size = [case.fit for case in cases], len(jump)
        nodes = [
            replace(node, name=_named(number, node.name), sensitivity=_own(node.sensitivity, size, scalar))
            for number, fit in enumerate(fits, 1)
            for node in fit.nodes.values()
        ]
        by_derivative = [fit.derivative_bound for fit in fits]
        known = all(bound is not None for bound in by_derivative)
        return SwitchingFit(
            cases=tuple(cases),
            jump=frozen(jump),
            scalar_output=scalar,
            method=fits[0].method,
            input_names=fits[0].input_names,
            nodes=FittedNodes(tuple(nodes)),
            slope_bound=per_output(_with_jump([fit.slope_bound for fit in fits], jump), scalar),
            derivative_bound=per_output(_with_jump(by_derivative, jump), scalar) if known else None,
            assumptions=assumptions_of(*fits),
        )

    @cached_property
    def box(self) -> Interval:
        return Interval.join([case.fit.box[None] for case in self.cases]).hull_along(0)

    @cached_property
    def errors(self) -> tuple[Array, Array]:
        bounds = [case.fit.pwa_map.error_bound for case in self.cases]
        return _with_jump(bounds, self.jump), _with_jump(bounds, np.zeros(len(self.jump)))

    def values(self, points: Array) -> Array:
        """Of the cases that a point may take, the one whose fitted borders leave it most room.

        A one-sided output takes the outermost of them instead, as the true case is one of them.
        """
        size, sides = len(self.jump), self._sides
        chosen, room = np.full((len(points), size), np.nan), np.full(len(points), -np.inf)
        outermost = np.full(chosen.shape, -np.inf)
        for case, rows in zip(self.cases, self._takers(points)):
            values = case.fit.values(points[rows])
            margins = np.minimum(values[:, size:] - case.strictly.lo, case.strictly.hi - values[:, size:])
            margin = margins.min(axis=1, initial=_FAR)
            better = margin >= room[rows]
            chosen[rows[better]], room[rows[better]] = values[better, :size], margin[better]
            outermost[rows] = np.maximum(outermost[rows], sides * values[:, :size])
        return np.where(sides != 0, sides * outermost + 0.0, chosen)

    def enclosures(self, points: Array) -> Interval:
        shape = (len(points), len(self.jump))
        hull = Interval(np.full(shape, np.inf), np.full(shape, -np.inf))
        for rows, found in (case.sections(points) for case in self.cases):
            hull[rows] = hull[rows].hull(found)
        return hull

    def graph_of(self, thickness: str) -> CaseGraph:
        return CaseGraph([case.sheet for case in self.cases], thickness, self.assumptions, self.box)

    def definitions(self) -> dict[str, str]:
        """Within a case, names stand for that case's own."""
        defined = {}
        for number, case in enumerate(self.cases, 1):
            defined[f"case{number}"] = case.where
            defined |= {_named(number, name): formula for name, formula in case.fit.definitions().items()}
        return defined

    def table(self) -> Table:
        size = len(self.jump)
        rows = [
            (str(number), case.where, str(case.fit.n_breakpoints), _listed(case.fit.errors[0][:size]))
            for number, case in enumerate(self.cases, 1)
        ]
        title = (
            f"Approximation ({self.method}): {len(rows)} case(s), {self.n_breakpoints} breakpoints, "
            f"error bound {_listed(self.errors[0])}"
        )
        return Table(title, ("case", "where", "breakpoints", "error bound"), rows, [*self._notes(), *self.assumptions])

    def _takers(self, points: Array) -> list[Array]:
        """For each case, the rows that may take it. A point of ``through`` is pinned in each case that it may take."""
        takers = [case.sections(points)[0] for case in self.cases]
        pinned = [case.pinned_among(points, rows) for case, rows in zip(self.cases, takers)]
        free = np.ones(len(points), dtype=bool)
        free[np.concatenate(pinned)] = False
        return [np.concatenate([rows[free[rows]], own]) for rows, own in zip(takers, pinned)]

    @property
    def _sides(self) -> Array:
        sides = self.cases[0].fit.pwa_map.sides
        return np.zeros(len(self.jump), dtype=int) if sides is None else sides[: len(self.jump)]

    def _notes(self) -> Iterator[str]:
        if self.jump.any():
            yield (
                "Next to a jump the fit may take the other side, so the bound includes the jump. "
                f"Elsewhere, and for the graph set, it is {_listed(self.errors[1])}."
            )


def _named(case: int, name: str) -> str:
    return f"case{case}.{name}"


def _own(values: float | Array | None, size: int, scalar: bool) -> float | Array | None:
    """Without the entries of the borders."""
    return None if values is None else per_output(np.atleast_1d(values)[:size], scalar)


def _with_jump(bounds: Sequence[Any], jump: Array) -> Array:
    """The chosen case's fit is within its bound of that case, which is within the jump of the true one."""
    largest = np.max([np.atleast_1d(bound)[: len(jump)] for bound in bounds], axis=0)
    return frozen(np.where(jump > 0, up(largest + jump), largest))


def _listed(bounds: Array) -> str:
    return ", ".join(map(format_bound, bounds))
