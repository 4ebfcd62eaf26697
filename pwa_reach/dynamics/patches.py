"""The cells that a step works on: a convex set of states, paired with one of inputs and disturbances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from pwa_reach.intervals import Array, Interval
from pwa_reach.sets.polygons import Polygons
from pwa_reach.sets.slabs import Slabs, spread
from pwa_reach.sets.zonotopes import Zonotopes

Shapes: TypeAlias = Polygons | Zonotopes


def join_shapes(parts: Sequence[Any]) -> Any:
    return parts[0] if len(parts) == 1 else type(parts[0]).join(parts)


@dataclass(frozen=True)
class Patches:
    states: Shapes
    parameters: Zonotopes
    labels: Array  # which part of a target each patch is tested against

    @staticmethod
    def pair(states: Shapes, parameters: Zonotopes, labels: int = 1) -> Patches:
        state, parameter, label = np.indices((len(states), len(parameters), labels)).reshape(3, -1)
        return Patches(states[state], parameters[parameter], label)

    @staticmethod
    def join(parts: Sequence[Patches]) -> Patches:
        states, parameters = (
            join_shapes([part.states for part in parts]),
            join_shapes([part.parameters for part in parts]),
        )
        return Patches(states, parameters, np.concatenate([part.labels for part in parts]))

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, index: Any) -> Patches:
        return Patches(self.states[index], self.parameters[index], self.labels[index])

    @property
    def n_states(self) -> int:
        return int(self.states.box.lo.shape[1])

    @property
    def box(self) -> Interval:
        return Interval.join([self.states.box, self.parameters.box], 1)

    def extents(self, directions: Array) -> Interval:
        total = self.states.extents(directions[..., : self.n_states])
        others = directions[..., self.n_states :]
        return total + self.parameters.extents(others) if others.any() else total

    def constrain(self, rows: Array, bounds: Interval) -> tuple[Patches, Array]:
        states, kept = self.states.constrain(rows, bounds)
        return Patches(states, self.parameters[kept], self.labels[kept]), kept

    def sliced(self, normals: Array, parts: Array, kinks: Array, by_parameter: Array) -> Patches:
        """Cut each patch into equal ``parts`` across its normal, or in two at its kink."""
        n, pieces = self.n_states, []
        if not by_parameter.all():
            chosen = np.flatnonzero(~by_parameter)
            states, parent = _slices(self.states[chosen], normals[chosen, :n], parts[chosen], kinks[chosen])
            pieces.append(Patches(states, self.parameters[chosen[parent]], self.labels[chosen[parent]]))
        if by_parameter.any():
            chosen = np.flatnonzero(by_parameter)
            others, parent = _slices(self.parameters[chosen], normals[chosen, n:], parts[chosen], kinks[chosen])
            pieces.append(Patches(self.states[chosen[parent]], others, self.labels[chosen[parent]]))
        return Patches.join(pieces)


def slabs_between(cuts: Array, following: Array, first: Array, last: Array) -> Interval:
    """Neighbours share each cut and the outer slabs have no outer side, so nothing can fall between them."""
    return Interval(np.where(first, -np.inf, cuts), np.where(last, np.inf, following))


def _slices(shapes: Shapes, normals: Array, parts: Array, kinks: Array) -> tuple[Any, Array]:
    span = shapes.extents(normals[:, None])[:, 0]
    span = span.where(span.lo <= span.hi, Interval(0.0))
    at_kink = (kinks > span.lo + 1e-4 * span.width) & (kinks < span.hi - 1e-4 * span.width)
    parts = np.where(at_kink, 2, parts)
    parent, rank = spread(parts)
    first, last = rank == 0, rank == parts[parent] - 1

    def equal_slabs(whole: Interval) -> Interval:
        cuts = [
            np.where(at_kink[parent], kinks[parent], whole.lo + whole.width * (k / parts[parent]))
            for k in (rank, rank + 1)
        ]
        return slabs_between(cuts[0], cuts[1], first, last)

    bounds, children = equal_slabs(span[parent]), shapes[parent]
    if isinstance(children, Zonotopes):
        # Where one factor makes most of the span, cutting that factor's range needs no constraint at all.
        # The choice is made once per parent: siblings that chose differently would not cover it.
        assert isinstance(shapes, Zonotopes)
        shares = np.abs((normals[:, None] @ shapes.generators)[:, 0]) * shapes.factors.box.width
        main, index = shares.argmax(axis=1)[parent], np.arange(len(parent))
        total = shares.sum(axis=1)
        direct = (~at_kink & (shares.max(axis=1) > 0.3 * total) & (span.width > 0.7 * total))[parent]
        ranges = children.factors.box.rearranged(np.copy)
        ranges[index, main] = (
            equal_slabs(ranges[index, main])
            .clip(ranges.lo[index, main], ranges.hi[index, main])
            .where(direct, ranges[index, main])
        )
        children = replace(children, factors=Slabs(children.factors.rows, children.factors.bounds, ranges))
        if not direct.all():
            bounds = bounds.meet(span[parent]).where(~direct & (span.width[parent] > 0), Interval(-np.inf, np.inf))
            children = children.with_rows((normals[parent] * ~direct[:, None])[:, None], bounds[:, None])
        children, alive = children.tightened()
        return children, parent[alive]
    polygons, kept = children.constrain(normals[parent, None], bounds[:, None])
    return polygons, parent[kept]
