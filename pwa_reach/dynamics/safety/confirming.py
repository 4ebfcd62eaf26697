"""Proving that what a simulation found is a real violation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.dynamics.safety.requirements import Requirement
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.dynamics.safety.witnesses import Candidate
from pwa_reach.dynamics.system import System
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.flows.simulating import precise_solution
from pwa_reach.propagation.start_pieces.covering import Covering, Progress
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.halving import first_pieces
from pwa_reach.solvers.polyhedra import Polyhedra


def confirmed(system: System, candidate: Candidate, requirement: Requirement, progress: Progress) -> Verdict | None:
    """Proves that a trajectory within rounding of the candidate's is possible, and breaks the requirement."""
    witness, moment = candidate.verdict, candidate.moment
    assert witness.step is not None
    nearby = (source.representation.member_near(point) for source, point in candidate.choices)
    members = [member for member in nearby if member is not None]
    if len(members) < len(candidate.choices):
        return None
    start, *drives = members
    watch = replace(requirement, steps=range(moment, moment + 1))
    course = system.held.course(witness.step, [watch])
    if drives:
        values = Interval.join(drives).rearranged(lambda ends: ends.reshape(course.steps, -1))
        if system.known is not None:
            known = system.known[: course.steps]
            values = values + np.pad(known, ((0, 0), (0, values.lo.shape[1] - known.shape[1])))
        course = replace(course, drives=Drives.of(Zonotopes.of_boxes(values)))
    point = first_pieces(Cells(Polyhedra.of_boxes(start[None]), system.dim))
    leaves = Covering(course, point, 0, None, progress).leaves
    when = float(leaves.broken_at[0, 0])
    if when == np.inf:
        return None
    if isinstance(course, FlowCourse):
        witness = _retraced(course, witness, leaves.boxes[0, :: course.stride].mid, when, moment)
    assert witness.trajectory is not None
    region = requirement.region if requirement.name == "avoid" else None
    if region is not None and not region.contains(witness.trajectory[-1:])[0]:  # its parts may only cover it
        return None
    return replace(
        witness, requirement=requirement.name, times=frozen(system.dt * np.minimum(np.arange(course.steps + 1), when))
    )


def is_possible(candidate: Candidate) -> bool:
    """Proves that each of its choices lies within rounding of a point of its set."""
    return all(source.representation.member_near(point) is not None for source, point in candidate.choices)


def _retraced(course: FlowCourse, witness: Verdict, states: Array, when: float, moment: int) -> Verdict:
    """With the enclosure's states in place of the search's rough ones. The last is at the time ``when``."""
    assert witness.trajectory is not None
    states[0] = witness.trajectory[0]
    if moment % course.stride:  # then it comes before the step's disturbance
        inputs = np.zeros(0) if witness.inputs is None else witness.inputs[-1]
        states[-1] = precise_solution(course.flow, states[-2, :, None], inputs[:, None], when - course.steps + 1)[:, 0]
    return replace(witness, trajectory=frozen(states))
