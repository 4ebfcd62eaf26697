"""Enclosing a whole run: which kind of step each block of a system gets, and the sets that come of it."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.dynamics.blocks import blocks_of
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.system import System
from pwa_reach.errors import DomainError, LimitError, PwaError
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.propagation.forward import advance
from pwa_reach.propagation.local_graph import MOST_SYMBOLS
from pwa_reach.propagation.merging import batch_of, merged, set_of
from pwa_reach.propagation.start_pieces.covering import Covering
from pwa_reach.propagation.start_pieces.following import Course
from pwa_reach.propagation.start_pieces.halving import first_pieces
from pwa_reach.propagation.start_pieces.sharpening import Sharpener
from pwa_reach.propagation.workers import Workers
from pwa_reach.sets.derived import product
from pwa_reach.sets.public import Set
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import CellUnion

# The budgets at which cutting the current set is tried too. They are fixed, so that more cells only ever add a run.
_CUTTING_BUDGETS = (8, 128, 2048)
_ROUGH_GAP = 2.0  # over the budget: a wider gap behind kinks or inputs may be closed by cutting
_GAP_WORTH = 2.0  # cells that keep a jump's sides apart are taken even if their box is this much wider
_SMOOTH_GAP = 32.0  # the same for a smooth system, where cutting seldom wins


@dataclass(frozen=True)
class Effort:
    cells: int
    executor: Executor | None
    meter: Meter


class Enclosure(NamedTuple):
    """Proved to hold the states at moments 1, 2, and so on. If there are too few, ``failure`` says why."""

    sets: list[Representation]
    boxes: Interval  # (sets, dim)
    failure: PwaError | None


def enclose(system: System, start: Set, steps: int, assumptions: tuple[str, ...], effort: Effort) -> Enclosure:
    if not steps:
        return Enclosure([], _no_boxes(system.dim), None)
    if system.sampling is not None:
        covering = cover(system.course(steps), start, effort)
        if system.f.operations or (system.sampling.controller and system.sampling.controller.operations):
            Sharpener(covering).sharpen(effort.cells)
        return enclosure_of(covering, assumptions)
    if _is_large_network(system.state_map.circuit):
        return _by_start_pieces(system, start, steps, assumptions, effort)
    if system.dim <= 2:
        return _by_cutting(system, start, steps, assumptions, effort)
    blocks, results = blocks_of(system, start), []
    for block in blocks:
        method = _by_cutting if block.system.dim <= 2 else _by_start_pieces
        results.append(method(block.system, block.start, steps, assumptions, effort))
        steps = min(steps, len(results[-1].sets) + 1)
    if len(blocks) == 1:
        return results[0]
    shortest = min(results, key=lambda result: len(result.sets))
    count, order = len(shortest.sets), np.argsort(np.concatenate([block.states for block in blocks]))
    boxes = Interval.join([result.boxes[:count] for result in results], 1)[:, order]
    factors = [[(result.sets[k], block.states) for block, result in zip(blocks, results)] for k in range(count)]
    return Enclosure([product(parts, boxes[k]) for k, parts in enumerate(factors)], boxes, shortest.failure)


def cover(course: Course, start: Set, effort: Effort, merging: bool = True) -> Covering:
    """The start set's own cells as the first pieces."""
    pieces = first_pieces(start.representation.cells)
    if merging and len(pieces) > 2 * DEFAULT_CELLS:
        budget = Budget(DEFAULT_CELLS, 3)
        few = merged(pieces, budget, budget.kept)
        pieces = first_pieces(few.cells()) if isinstance(few, Zonotopes) else pieces
    covering = Covering(course, pieces, 2 * effort.cells, effort.executor, effort.meter)
    if covering.leaves.doubt.max(initial=-1) >= 0 and (continued := course.continued()) is not None:
        return Covering(continued, pieces, 2 * effort.cells, effort.executor, effort.meter)
    return covering


def enclosure_of(covering: Covering, assumptions: tuple[str, ...]) -> Enclosure:
    """This uses the covering up."""
    cells = covering.take_cells()
    boxes = Interval.join(
        [_no_boxes(covering.attained.lo.shape[1]), *(part.boxes.hull_along(0)[None] for part in cells)]
    )
    return Enclosure([_union(part, assumptions) for part in cells], boxes, covering.failure())


def _by_cutting(system: System, start: Set, steps: int, assumptions: tuple[str, ...], effort: Effort) -> Enclosure:
    """Cut the current set at each step. Up to the plane its cells merge well, and this is nearly exact."""
    budget = Budget(effort.cells, system.dim)
    workers, batch = Workers(256 if budget.merges_well else 32, effort.executor), batch_of(start, budget)
    sets, boxes, failure = [], [_no_boxes(system.dim)], None
    effort.meter.expect(steps)
    for step in range(steps):
        try:
            batch = advance(system.state_map, batch, system.drive_parts(step), budget, workers)
        except (DomainError, LimitError) as error:
            failure = error
            break
        sets.append(set_of(batch, assumptions, ()).representation)
        boxes.append(batch.box.hull_along(0)[None])
        effort.meter.advance()
    return Enclosure(sets, Interval.join(boxes), failure)


def _by_start_pieces(system: System, start: Set, steps: int, assumptions: tuple[str, ...], effort: Effort) -> Enclosure:
    """Split the start set. That cannot split an input or end a cell at a kink or a jump, so cutting may add."""
    covering = cover(system.course(steps), start, effort)
    operations, drives = covering.course.state_map.expression.operations, covering.course.drives
    rough = bool(drives.generators.size) or any(operation.is_kinked for operation in operations)
    sharpener, others, cuttable = Sharpener(covering), [], not _is_large_network(covering.course.state_map.circuit)
    for cells in (cells for cells in _CUTTING_BUDGETS if cells <= effort.cells):
        gap = sharpener.sharpen(cells) if operations else 0.0
        if (
            not drives.exact
            or _first_crossing(system, covering) < steps
            or (
                cuttable
                and (gap > _ROUGH_GAP / cells if rough else cells == DEFAULT_CELLS and gap > _SMOOTH_GAP / cells)
            )
        ):
            others.append(_by_cutting(system, start, steps, assumptions, Effort(cells, effort.executor, effort.meter)))
    if operations:
        sharpener.sharpen(effort.cells)
    crossing = _first_crossing(system, covering)
    results = [*others[::-1], enclosure_of(covering, assumptions)]
    return _best_of(results, assumptions, crossing) if others else results[0]


def _is_large_network(circuit: Circuit) -> bool:
    """Cutting keeps only the first nodes' bands apart, and the others grow with every layer."""
    return circuit.has_layers and circuit.n_slots - circuit.n_inputs > MOST_SYMBOLS


def _first_crossing(system: System, covering: Covering) -> int:
    """The first step at which the pieces together may meet a jump; the number of steps if there is none."""
    state_map, steps = covering.course.state_map, covering.course.steps
    if not state_map.circuit.branches:
        return steps
    noise = [] if system.disturbance is None else [system.disturbance.representation.box]
    boxes, inputs = covering.leaves.boxes.hull_along(0), system.input_boxes(steps)
    for step in range(steps):
        box = Interval.join([boxes[step], inputs[step], *noise])
        if not box.finite.all() or state_map.settled(box).circuit.branches:
            return step
    return steps


def _best_of(results: Sequence[Enclosure], assumptions: tuple[str, ...], crossing: int) -> Enclosure:
    """At each step, the cells of the enclosure with the narrowest box, cut to the boxes of the others.

    The last is that of the start pieces, which from the step ``crossing`` on fill the gap that a jump leaves.
    """
    longest = max(results, key=lambda result: len(result.sets))
    boxes, sets = longest.boxes.rearranged(np.copy), []
    for result in results:
        boxes[: len(result.sets)] = boxes[: len(result.sets)].meet(result.boxes)
    for step in range(len(longest.sets)):
        valid = [result for result in results if step < len(result.sets)]
        widths: Array = np.array([result.boxes[step].width for result in valid]) / (boxes[step].width + NONZERO)
        if step >= crossing and valid[-1] is results[-1]:
            widths[-1] *= _GAP_WORTH
        cells = valid[int(widths.round(3).sum(axis=1).argmin())].sets[step].cells
        cut = cells.polyhedra.with_box(slice(cells.dim), boxes[step])
        sets.append(_union(Cells(cut[~cut.box.empty.any(axis=1)], cells.dim), assumptions))
    return Enclosure(sets, boxes, longest.failure)


def _union(cells: Cells, assumptions: tuple[str, ...]) -> Representation:
    union = CellUnion(cells, assumptions)
    union.box = cells.boxes.hull_along(0)  # it is tight already, so no LP is needed
    return union


def _no_boxes(dim: int) -> Interval:
    return Interval(np.zeros((0, dim)))
