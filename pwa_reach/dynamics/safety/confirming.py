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
from pwa_reach.sets.public import Box, Polytope, Set
from pwa_reach.solvers.exact_points import member_near
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import maximise

_NEAR = 1e-13  # of a set's size: how far from a point its hidden variables are looked for
_MOST_CELLS = 4  # in which a point is looked for


def confirmed(system: System, candidate: Candidate, requirement: Requirement, progress: Progress) -> Verdict | None:
    """Proves that a trajectory within rounding of the candidate's is possible, and breaks the requirement."""
    witness, moment = candidate.verdict, candidate.moment
    assert witness.step is not None
    members = [member for source, point in candidate.choices if (member := _member(source, point)) is not None]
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
    return all(_member(source, point) is not None for source, point in candidate.choices)


def _retraced(course: FlowCourse, witness: Verdict, states: Array, when: float, moment: int) -> Verdict:
    """With the enclosure's states in place of the search's rough ones. The last is at the time ``when``."""
    assert witness.trajectory is not None
    states[0] = witness.trajectory[0]
    if moment % course.stride:  # then it comes before the step's disturbance
        inputs = np.zeros(0) if witness.inputs is None else witness.inputs[-1]
        states[-1] = precise_solution(course.flow, states[-2, :, None], inputs[:, None], when - course.steps + 1)[:, 0]
    return replace(witness, trajectory=frozen(states))


def _member(source: Set, point: Array) -> Interval | None:
    """A box next to ``point`` that is proved to hold a point of the set."""
    if isinstance(source, Box):
        return Interval(point) if source.bounds.holds(point) else None
    if isinstance(source, Polytope):
        return member_near(source.H, source.h, point)
    cells, near = source.representation.cells, Interval.around(point, _NEAR * source.representation.box.magnitude)
    polyhedra = cells.polyhedra[~cells.boxes.meet(near).empty.any(axis=1)]
    size = polyhedra.n_variables
    optima = maximise(np.zeros((len(polyhedra), 1, size)), polyhedra.with_box(slice(source.dim), near))
    guesses = np.hstack([np.tile(point, (len(polyhedra), 1)), optima.points[:, 0, source.dim :]])
    values = (polyhedra.rows @ guesses[..., None])[..., 0]
    misses = np.maximum(values - polyhedra.bounds.hi, polyhedra.bounds.lo - values).max(axis=1, initial=0.0)
    for index in np.argsort(misses)[:_MOST_CELLS]:
        rows = np.vstack([polyhedra.rows[index], np.eye(size)])
        bounds = Interval.join([polyhedra.bounds[index], polyhedra.box[index]])
        if found := member_near(np.vstack([rows, -rows]), np.append(bounds.hi, -bounds.lo), guesses[index]):
            return found[: source.dim]
    return None
