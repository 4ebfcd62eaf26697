"""Forward and backward reachable sets."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.arithmetic.tolerances import HUGE
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.enclosing import Effort, Enclosure, enclose
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.safety.asking import Asked, read_asked
from pwa_reach.dynamics.safety.requirements import linear_cover, orthants_of
from pwa_reach.dynamics.stating.inputs import read_states
from pwa_reach.dynamics.stating.system_arguments import Driven, read_steps, read_system
from pwa_reach.dynamics.system import System, no_parameters
from pwa_reach.dynamics.trail import check_along, sampled_boxes
from pwa_reach.errors import InputError, ReachError
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_BACKWARD_STEPS, MAX_STEPS
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.propagation.flows.end_graph import EndFitter
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.inversion import invert
from pwa_reach.propagation.merging import batch_of, parts_of, set_of
from pwa_reach.propagation.refinement import Fitter
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.transcript import require_read
from pwa_reach.reading.truth import Inequalities
from pwa_reach.reading.vocabulary import Vocabulary
from pwa_reach.sets.public import Set
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import extents

_MOST_TARGET_PARTS = 16  # each multiplies the cells


@quietly
def reach(
    f: Any,
    x0: Any,
    steps: int,
    *,
    inputs: Any = None,
    known_inputs: Any = None,
    disturbance: Any = None,
    parameters: Any = None,
    cells: int = DEFAULT_CELLS,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Run:
    """The ``steps + 1`` sets that hold every trajectory of ``x+ = f(x, u) + w`` from ``x0``.

    ``f`` is a `flow`, or ``f(x)``, or ``f(x, u)`` with ``u`` anywhere in ``inputs``, anew each step. ``inputs`` may
    also be a list with a set per step, or a function of the step. ``known_inputs`` has a row per step, and is
    added to ``inputs`` if both are given. ``w`` lies in ``disturbance``. ``f`` may also take the time ``t``, and
    constants by their names in ``parameters``, such as ``{"k": (1, 2)}``: each has one unknown value for the whole run.

    More ``cells`` give tighter sets for more time. An ``executor`` shares out the work without changing the
    result. A progress bar appears on long runs at a terminal, unless ``progress`` says otherwise.

    Raises `ReachError`, which holds the steps done, if the set blows up or leaves the domain of ``f``.
    """
    steps, (start, state) = read_steps(steps, MAX_STEPS, f), read_states(x0, "x0")
    cells, executor = Budget.of(cells, start.dim).cells, checked_executor(executor)
    stated, transcripts = read_system(f, state, start, steps, Driven(inputs, known_inputs, disturbance, parameters))
    require_read(stated.parameters, transcripts)
    extension = Extension.of(stated, steps)
    system, whole = extension.system, extension.widened(start)
    with Meter("reach", progress) as meter:
        enclosure = enclose(system, whole, steps, assumptions_of(start, system), Effort(cells, executor, meter))
    check_along(transcripts, stated, boxes_read(system, whole, enclosure)[:steps])
    return finished_run(extension, start, enclosure)


def boxes_read(system: System, start: Set, enclosure: Enclosure) -> Interval:
    """For each step, and maybe one more, a box around the states at which it applies ``f`` or the rate."""
    if system.sampling is not None:
        return enclosure.boxes[::2]
    return Interval.join([start.representation.box[None], enclosure.boxes])


def run_of(extension: Extension, start: Set, enclosure: Enclosure) -> Run:
    system = extension.stated
    sets = [start, *(extension.narrowed(Set(states)).named(start.names) for states in enclosure.sets)]
    if system.sampling is None:
        return Run(sets, system)
    return Run(sets[::2], system, sets[1:-1:2], system.dt)


def finished_run(extension: Extension, start: Set, enclosure: Enclosure) -> Run:
    """Raises `ReachError` if the enclosure ends early."""
    run, system = run_of(extension, start, enclosure), extension.stated
    if enclosure.failure is not None:
        reached = None if system.sampling is None else float(run.times[-1])
        raise ReachError(len(run), str(enclosure.failure), run, reached) from enclosure.failure
    return run


def checked_executor(executor: Any) -> Executor | None:
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise InputError("executor must be a concurrent.futures executor, such as ProcessPoolExecutor().")
    return cast("Executor | None", executor)


@quietly
def backward_reach(
    f: Any,
    target: Any,
    steps: int,
    domain: Any,
    *,
    inputs: Any = None,
    known_inputs: Any = None,
    disturbance: Any = None,
    parameters: Any = None,
    cells: int = DEFAULT_CELLS,
) -> Set:
    """A set that holds every state of ``domain`` that can be in ``target`` after exactly ``steps`` steps.

    ``target`` is a set, or a test as in `verify`. The trajectory may leave ``domain`` on the way. The other arguments
    are those of `reach`.
    """
    steps, (region, state) = read_steps(steps, MAX_BACKWARD_STEPS, f), read_states(domain, "domain")
    Budget.of(cells, region.dim)
    given = Driven(inputs, known_inputs, disturbance, parameters)
    stated, transcripts = read_system(f, state, region, steps, given, inverted=True)
    asked = read_asked(target, "target", stated.scope(state, steps), region, inverted=True)
    require_read(stated.parameters, [*transcripts, *asked.transcripts])
    extension = Extension.of(stated, steps, asked.timed)
    system, whole = extension.system, extension.widened(region)
    boxes = sampled_boxes(system, whole.representation.box, steps)
    check_along(transcripts, stated, boxes[:steps])
    asked.check(stated, boxes)
    output, goal = _target_of(asked, extension)
    function, drives = _whole_run(system, steps, output)
    parts, budget = _target_parts(goal, uncertain=bool(drives.box.width.any())), Budget.of(cells, whole.dim)
    most = budget.for_inverting * (2 if system.sampling is None else 1)
    batch = invert(function, batch_of(whole, budget), drives, parts, budget, most)[0]
    assumptions = assumptions_of(region, goal, system, *(transcript.expression for transcript in asked.transcripts))
    return extension.narrowed(set_of(batch, assumptions, ())).named(region.names)


def _target_of(asked: Asked, extension: Extension) -> tuple[Expression | None, Set]:
    """A function of the last state, or None for that state itself; and a set that holds its values in the target."""
    system, states = extension.system, asked.states
    if isinstance(states, Inequalities):
        states = replace(states, values=extension.of_states(states.values))
        if (cover := linear_cover(states)) is None:
            return states.values, orthants_of(states)
        states = cover
    builder = Builder(system.f.names[: system.dim])
    return None if states.dim == system.dim else builder.finish(builder.inputs[: states.dim]), states


def _whole_run(system: System, steps: int, output: Expression | None) -> tuple[StateMap | Fitter, Zonotopes]:
    """``output`` of the last state, as a function of the first and of some parameters; and a cover of those."""
    if system.sampling is not None:
        course = replace(cast(FlowCourse, system.course(steps)), hasty=True)
        fitter = EndFitter(course, None if output is None else StateMap(output))
        return fitter, fitter.parameters
    step, dim = system.state_map.expression, system.dim
    builder = Vocabulary([*step.names[:dim], *step.names[dim:] * steps])
    state, parameters = builder.inputs[:dim], iter(builder.inputs[dim:])
    for _ in range(steps):
        state = builder.inline(step, [*state, *(next(parameters) for _ in step.names[dim:])])
    every_step = reduce(Zonotopes.times, [system.drive_parts(k, 1) for k in range(steps)], no_parameters())
    return StateMap(builder.finish(state if output is None else builder.inline(output, state))), every_step


def _target_parts(target: Set, uncertain: bool) -> Polyhedra:
    few = (
        len(target.representation.cells) <= _MOST_TARGET_PARTS or not target.representation.bounded
    )  # only bounded parts can be merged
    parts = (target.representation.cells if few else parts_of(target, _MOST_TARGET_PARTS).cells()).explicit()
    if not uncertain or not parts.box.finite.all() or target.dim == 1:
        return parts
    # Each inequality may pick its own input; slanted ones make them agree more closely.
    first, second = np.triu_indices(min(target.dim, 6), 1)
    angles = np.pi * np.array([1, 2, 3, 5, 6, 7] if target.dim == 2 else [2, 6])[:, None, None] / 8
    axes = np.eye(target.dim)
    slanted = (np.cos(angles) * axes[first] + np.sin(angles) * axes[second]).reshape(-1, target.dim)
    whole = parts.box.hull_along(0).width
    rows = np.broadcast_to(slanted / np.where(whole > 1 / HUGE, whole, 1.0), (len(parts), *slanted.shape))
    return parts.with_rows(rows, extents(rows, parts))
