"""Proving that what a simulation found is a real violation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.safety.witnesses import Candidate
from pwa_reach.dynamics.system import System
from pwa_reach.errors import PwaError
from pwa_reach.expressions.operations import Builder
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.flows.simulating import precise_solution
from pwa_reach.propagation.start_pieces.covering import Covering, Progress
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.following import Watch, Window
from pwa_reach.propagation.start_pieces.halving import first_pieces
from pwa_reach.propagation.state_map import BLOWN_UP, StateMap, blown_up
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra

_MOST_EXACT_WORK = 20_000  # slots times steps, in fractions


@dataclass(frozen=True)
class Entering:
    """A watch on the state itself, which fails where all of an enclosure is proved to lie in ``region``."""

    region: Set
    dim: int  # of the state, whose first coordinates are the region's
    steps: range
    window: Window | None = None

    @cached_property
    def function(self) -> StateMap:
        builder = Builder([f"x[{index}]" for index in range(self.dim)])
        return StateMap(builder.finish(builder.inputs[: self.region.dim]))

    def holds(self, values: Interval) -> Array:
        held = self.region.representation
        return _for_each(values, lambda box: held.listable and not held.cells.meets(box[None])[0])

    def fails(self, values: Interval) -> Array:
        return _for_each(values, self.region.representation.encloses)


def confirmed(system: System, candidate: Candidate, requirement: Requirement, progress: Progress) -> Verdict | None:
    """Proves that a trajectory within rounding of the candidate's is possible, and breaks the requirement."""
    steps = range(candidate.moment, candidate.moment + 1)
    watch: Watch = replace(requirement, steps=steps)
    if requirement.avoids and requirement.region is not None and np.isneginf(requirement.bounds.lo).any():
        watch = Entering(requirement.region, system.dim, steps, requirement.window)  # its inequalities only cover it
    witness = failing(system, candidate, watch, progress)
    return None if witness is None else replace(witness, requirement=requirement.name)


def failing(system: System, candidate: Candidate, watch: Watch, progress: Progress) -> Verdict | None:
    """The same for any watch on the candidate's moment."""
    witness = candidate.verdict
    assert witness.step is not None
    nearby = (source.representation.member_near(point) for source, point in candidate.choices)
    members = [member for member in nearby if member is not None]
    if len(members) < len(candidate.choices):
        return None
    start, *drives = members
    course, values = system.held.course(witness.step, [watch]), Interval(np.zeros((witness.step, 0)))
    if drives:
        values = Interval.join(drives).rearranged(lambda ends: ends.reshape(course.steps, -1))
        if system.known is not None:
            known = np.pad(system.known[: course.steps], ((0, 0), (0, values.lo.shape[1] - system.n_inputs)))
            with_zero = Interval(values.lo + known, values.hi + known)  # such a sum is exact
            values = (values + known).where((values.magnitude > 0) & (known != 0), with_zero)
        course = replace(course, drives=Drives.of(Zonotopes.of_boxes(values)))
    point = first_pieces(Cells(Polyhedra.of_boxes(start[None]), system.dim))
    leaves = Covering(course, point, 0, None, progress).leaves
    when = float(leaves.broken_at[0, 0])
    if when == np.inf:
        in_doubt = not isinstance(course, FlowCourse) and not watch.holds(leaves.watched[0]).all()
        return witness if in_doubt and _fails_exactly(course.state_map, start, values, watch) else None
    if isinstance(course, FlowCourse):
        witness = _retraced(course, witness, leaves.boxes[0, :: course.stride].mid, when, candidate.moment)
    return replace(witness, times=frozen(system.dt * np.minimum(np.arange(course.steps + 1), when)))


def _fails_exactly(step: StateMap, state: Interval, drives: Interval, watch: Watch) -> bool:
    """In fractions, which decide a trajectory that ends just on an edge."""
    if step.circuit.has_layers or step.circuit.n_slots * len(drives.lo) > _MOST_EXACT_WORK:
        return False
    try:
        for index in range(len(drives.lo)):
            state = _exact_image(step, Interval.join([state, drives[index]]))
        return bool(watch.fails(_exact_image(watch.function, state)[None])[0])
    except PwaError:
        return False


def _exact_image(function: StateMap, box: Interval) -> Interval:
    if not (box.magnitude <= BLOWN_UP).all():
        raise blown_up()
    return Ranges(function.expression, box, subdivide=False).outputs


def _for_each(boxes: Interval, test: Callable[[Interval], bool]) -> Array:
    """For boxes (..., dim). It is False for one that is not finite."""
    found = np.array(boxes.finite.all(axis=-1))
    for index in map(tuple, np.argwhere(found)):
        found[index] = test(boxes[index])
    return found


def _retraced(course: FlowCourse, witness: Verdict, states: Array, when: float, moment: int) -> Verdict:
    """With the enclosure's states in place of the search's rough ones. The last is at the time ``when``."""
    assert witness.trajectory is not None
    states[0] = witness.trajectory[0]
    if moment % course.stride:  # then it comes before the step's disturbance
        inputs = np.zeros(0) if witness.inputs is None else witness.inputs[-1]
        states[-1] = precise_solution(course.flow, states[-2, :, None], inputs[:, None], when - course.steps + 1)[:, 0]
    return replace(witness, trajectory=frozen(states))
