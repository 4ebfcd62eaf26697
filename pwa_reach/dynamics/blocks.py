"""Splitting a system into blocks that share no state, input or constraint. Its sets are the products of theirs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.dynamics.system import System
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.sets.derived import Intersection
from pwa_reach.sets.public import Box, Set
from pwa_reach.sets.stored import AxisBox

_MOST_BLOCKS = 6  # each is a run of its own, so more are bundled


class Block(NamedTuple):
    states: Array
    system: System
    start: Set


def reads(f: Expression) -> list[set[int]]:
    """The inputs that each output depends on."""
    sources = [{slot} for slot in range(f.n_inputs)]
    for operation in f.operations:
        sources.append(set().union(*(sources[slot] for slot in operation.slots)))
    return [set().union(*(sources[slot] for slot in output.terms)) for output in f.outputs]


def blocks_of(system: System, start: Set) -> list[Block]:
    f, dim = system.f, system.dim
    ties = [{state, *read} for state, read in enumerate(reads(f))]
    if system.inputs and not any(source.representation.box.width.any() for source in system.inputs):
        ties = [{slot for slot in tie if slot < dim} for tie in ties]  # a known input couples nothing
    for source, first in ((start, 0), (system.disturbance, 0), *((inputs, dim) for inputs in system.inputs)):
        ties += [] if source is None else [{first + axis for axis in axes} for axes in _tied_axes(source)]
    groups = [states for group in _components(ties) if (states := sorted(group & set(range(dim))))]
    # One run serves all the affine blocks, as no piece of theirs is ever split.
    affine = [group for group in groups if not f.ancestors([f.outputs[state] for state in group])]
    curved = [group for group in groups if group not in affine]
    bundles = [*(curved[first::_MOST_BLOCKS] for first in range(_MOST_BLOCKS)), affine]
    groups = [sorted(state for group in bundle for state in group) for bundle in bundles if bundle]
    if len(groups) == 1:
        return [Block(np.arange(dim), system, start)]
    return [_block(system, start, group) for group in groups]


def _tied_axes(source: Set) -> list[list[int]]:
    held = source.representation
    if isinstance(held, Intersection) and held.factors is not None:
        return [axes.tolist() for _, axes in held.factors]
    return [] if isinstance(held, AxisBox) else [list(range(source.dim))]


def _components(ties: list[set[int]]) -> list[set[int]]:
    groups: dict[int, set[int]] = {}
    for tie in ties:
        merged = set(tie).union(*{id(groups[slot]): groups[slot] for slot in tie if slot in groups}.values())
        groups.update(dict.fromkeys(merged, merged))
    return sorted({id(group): group for group in groups.values()}.values(), key=min)


def _block(system: System, start: Set, states: list[int]) -> Block:
    f, dim = system.f, system.dim
    own = f.restricted([f.outputs[state] for state in states])
    inputs = sorted({slot - dim for read in reads(own) for slot in read if slot >= dim})
    slots = [*states, *(dim + index for index in inputs)]
    builder = Builder([f.names[slot] for slot in slots])
    given = dict(zip(slots, builder.inputs))
    step = builder.finish(builder.inline(own, [given.get(slot, Affine()) for slot in range(f.n_inputs)]))
    part = System(
        step,
        tuple(_shadow(source, inputs) for source in system.inputs) if inputs else (),
        system.known[:, inputs] if inputs and system.known is not None else None,
        None if system.disturbance is None else _shadow(system.disturbance, states),
    )
    return Block(np.array(states), part, _shadow(start, states))


def _shadow(source: Set, axes: list[int]) -> Set:
    if isinstance(source.representation, AxisBox):
        return Box.of(source.representation.box[axes])
    return source if axes == list(range(source.dim)) else source.project(axes)
