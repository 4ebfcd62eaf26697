"""The convex cells of a mixed-integer form: one for each combination of choices not proved infeasible."""

from __future__ import annotations

import time

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.geometry.cells import Cells, too_many_regions
from pwa_reach.solvers.branching import BranchAndBound
from pwa_reach.solvers.mixed_integer import MixedIntegerForm
from pwa_reach.solvers.polyhedra import Polyhedra

_SECONDS = 4.0  # past this, branch and bound answers sooner than a list would
_MOST_ENTRIES = 30_000_000  # bounds the memory of the cells, which are dense


def enumerate_cells(form: MixedIntegerForm) -> Cells:
    """They keep all the variables, so nothing rounds."""
    height, width = form.matrix.shape
    deadline = time.monotonic() + _SECONDS
    search = BranchAndBound(form) if form.choices else None
    leaves: list[Interval] = []
    pending = [form.box]
    while pending:
        if time.monotonic() > deadline or (len(leaves) + 1) * height * width > _MOST_ENTRIES:
            raise too_many_regions()
        box = pending.pop()
        if search is not None and search.relaxation_is_empty(box):
            continue
        still_open = [choice[box.hi[choice] > 0] for choice in form.choices]
        options = next((choice for choice in still_open if len(choice) > 1), None)
        if options is None:
            leaves.append(box[None])
            continue
        for half in np.array_split(options, 2):
            pending.append(Interval(box.lo, box.hi.copy()))
            pending[-1].hi[half] = 0.0
    boxes = Interval.join([form.box[None][:0], *leaves])
    rows = np.broadcast_to(form.matrix.toarray(), (len(leaves), height, width))
    bounds = form.bounds.rearranged(lambda ends: np.broadcast_to(ends, (len(leaves), height)))
    return Cells(Polyhedra(rows, bounds, boxes), width).showing(form.visible)
