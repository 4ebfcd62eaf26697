"""The cells that a step works on: a convex set of states, paired with one of inputs and disturbances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.arithmetic.range_tables import spread
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.solvers.polyhedra import Polyhedra

CellBatch: TypeAlias = Polygons | Zonotopes

_SLIVER = 1e-4  # a kink this near a side is one that an earlier cut ended at


def join_batches(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else type(parts[0]).join(parts)


@dataclass(frozen=True)
class CellPairs:
    states: CellBatch
    parameters: Zonotopes
    labels: Array  # which part of a target each pair is tested against

    @staticmethod
    def pair(states: CellBatch, parameters: Zonotopes, labels: int = 1) -> CellPairs:
        state, parameter, label = np.indices((len(states), len(parameters), labels)).reshape(3, -1)
        return CellPairs(states[state], parameters[parameter], label)

    @staticmethod
    def join(parts: Sequence[CellPairs]) -> CellPairs:
        states, parameters = (
            join_batches([part.states for part in parts]),
            join_batches([part.parameters for part in parts]),
        )
        return CellPairs(states, parameters, np.concatenate([part.labels for part in parts]))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> CellPairs:
        return CellPairs(self.states[index], self.parameters[index], self.labels[index])

    @property
    def n_states(self) -> int:
        return 2 if isinstance(self.states, Polygons) else self.states.dim

    @property
    def box(self) -> Interval:
        return Interval.join([self.states.box, self.parameters.box], 1) if self.parameters.dim else self.states.box

    def extents(self, directions: Array) -> Interval:
        total = self.states.extents(directions[..., : self.n_states])
        others = directions[..., self.n_states :]
        return total + self.parameters.extents(others) if others.any() else total

    def constrain(self, rows: Array, bounds: Interval) -> tuple[CellPairs, Array]:
        states, kept = self.states.constrain(rows, bounds)
        return CellPairs(states, self.parameters[kept], self.labels[kept]), kept

    def limited(self, slot: int, bounds: Interval) -> CellPairs:
        """Cut to ``bounds`` in one coordinate, which the boxes then keep to without any rounding."""
        is_state = slot < self.n_states
        batch, axis = (self.states, slot) if is_state else (self.parameters, slot - self.n_states)
        along = np.eye(batch.box.lo.shape[1])[axis]
        limits = bounds.where(along > 0, WHOLE_LINE)
        batch, kept = batch.constrain(
            np.tile(along, (len(self), 1, 1)), bounds.rearranged(lambda end: np.full((len(self), 1), end))
        )
        if isinstance(batch, Polygons):
            batch = replace(batch, limits=batch.limits.meet(limits))
        else:
            batch = replace(batch, box=batch.box.meet(limits))
        pairs = replace(self[kept], **{"states" if is_state else "parameters": batch})  # type: ignore[arg-type]
        return pairs[~pairs.box.empty.any(axis=1)]

    def sliced(self, normals: Array, parts: Array, kinks: Array, by_parameter: Array) -> CellPairs:
        """Cut each pair into equal ``parts`` across its normal, or in two at its kink."""
        n, pieces = self.n_states, []
        if not by_parameter.all():
            chosen = np.flatnonzero(~by_parameter)
            states, parent = _slices(self.states[chosen], normals[chosen, :n], parts[chosen], kinks[chosen])
            pieces.append(CellPairs(states, self.parameters[chosen[parent]], self.labels[chosen[parent]]))
        if by_parameter.any():
            chosen = np.flatnonzero(by_parameter)
            others, parent = _slices(self.parameters[chosen], normals[chosen, n:], parts[chosen], kinks[chosen])
            pieces.append(CellPairs(self.states[chosen[parent]], others, self.labels[chosen[parent]]))
        return CellPairs.join(pieces)

    def gridded(self, parts: Array) -> CellPairs:
        """Cut each pair's state into equal ``parts`` (pairs, 2) along the axes."""
        states, box, source = self.states, self.states.box, np.arange(len(self))
        for axis in np.flatnonzero(parts.max(axis=0) > 1):
            parent, rank = spread(parts[source, axis])
            source = source[parent]
            count, start, width = parts[source, axis], box.lo[source, axis], box.width[source, axis]
            cuts, following = (start + width * (k / count) for k in (rank, rank + 1))
            bounds = slabs_between(cuts, following, rank == 0, rank == count - 1)
            states, kept = states[parent].constrain(np.tile(np.eye(2)[axis], (len(rank), 1, 1)), bounds[:, None])
            source = source[kept]
        return CellPairs(states, self.parameters[source], self.labels[source])


def slabs_between(cuts: Array, following: Array, first: Array, last: Array) -> Interval:
    """Neighbours share each cut and the outer slabs have no outer side, so nothing can fall between them."""
    return Interval(np.where(first, -np.inf, cuts), np.where(last, np.inf, following))


def _slices(batch: CellBatch, normals: Array, parts: Array, kinks: Array) -> tuple[Any, Array]:
    span = batch.extents(normals[:, None])[:, 0]
    span = span.where(span.lo <= span.hi, Interval(0.0))
    at_kink = (kinks > span.lo + _SLIVER * span.width) & (kinks < span.hi - _SLIVER * span.width)
    parts = np.where(at_kink, 2, parts)
    parent, rank = spread(parts)
    first, last = rank == 0, rank == parts[parent] - 1

    def equal_slabs(whole: Interval) -> Interval:
        cuts = [
            np.where(at_kink[parent], kinks[parent], whole.lo + whole.width * (k / parts[parent]))
            for k in (rank, rank + 1)
        ]
        return slabs_between(cuts[0], cuts[1], first, last)

    bounds, children = equal_slabs(span[parent]), batch[parent]
    if isinstance(children, Zonotopes):
        # Where one factor makes most of the span, cutting that factor's range needs no constraint at all.
        # The choice is made once per parent: siblings that chose differently would not cover it.
        assert isinstance(batch, Zonotopes)
        shares = np.abs((normals[:, None] @ batch.generators)[:, 0]) * batch.factors.box.width
        main, index = shares.argmax(axis=1)[parent], np.arange(len(parent))
        total = shares.sum(axis=1)
        direct = (~at_kink & (shares.max(axis=1) > 0.3 * total) & (span.width > 0.7 * total))[parent]
        ranges = children.factors.box.rearranged(np.copy)
        ranges[index, main] = (
            equal_slabs(ranges[index, main])
            .clip(ranges.lo[index, main], ranges.hi[index, main])
            .where(direct, ranges[index, main])
        )
        children = replace(children, factors=Polyhedra(children.factors.rows, children.factors.bounds, ranges))
        if not direct.all():
            bounds = bounds.meet(span[parent]).where(~direct & (span.width[parent] > 0), Interval(-np.inf, np.inf))
            children = children.with_rows((normals[parent] * ~direct[:, None])[:, None], bounds[:, None])
        children, alive = children.tightened()
        return children, parent[alive]
    polygons, kept = children.constrain(normals[parent, None], bounds[:, None])
    return polygons, parent[kept]
