"""Forward and backward reachable sets."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from functools import reduce
from typing import Any, cast

import numpy as np

from pwa_reach.arguments import as_count
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.arithmetic.tolerances import HUGE
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.enclosing import Effort, Enclosure, enclose
from pwa_reach.dynamics.inputs import read_states
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.system import System, no_parameters, read_system
from pwa_reach.dynamics.trail import check_along, sampled_boxes
from pwa_reach.errors import InputError, ReachError
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_BACKWARD_STEPS, MAX_STEPS
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.propagation.flows.end_graph import EndFitter
from pwa_reach.propagation.flows.flow_course import FlowCourse
from pwa_reach.propagation.inversion import invert
from pwa_reach.propagation.merging import batch_of, parts_of, set_of
from pwa_reach.propagation.refinement import Fitter
from pwa_reach.propagation.state_map import StateMap
from pwa_reach.reading.vocabulary import Vocabulary
from pwa_reach.sets.public import Set, as_set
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
    cells: int = DEFAULT_CELLS,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Run:
    """The ``steps + 1`` sets that hold every trajectory of ``x+ = f(x, u) + w`` from ``x0``.

    ``f`` is a `flow`, or ``f(x)``, or ``f(x, u)`` with ``u`` anywhere in ``inputs``, anew each step. ``inputs`` may
    also be a list with a set per step, or a function of the step. ``known_inputs`` has a row per step, and is
    added to ``inputs`` if both are given. ``w`` lies in ``disturbance``.

    More ``cells`` give tighter sets for more time. An ``executor`` shares out the work without changing the
    result. A progress bar appears on long runs at a terminal, unless ``progress`` says otherwise.

    Raises `ReachError`, which holds the steps done, if the set blows up or leaves the domain of ``f``.
    """
    steps, (start, state) = as_count(steps, "steps", 0, MAX_STEPS), read_states(x0, "x0")
    cells, executor = Budget.of(cells, start.dim).cells, checked_executor(executor)
    system, transcripts = read_system(f, state, start, steps, inputs, known_inputs, disturbance, inverted=False)
    with Meter("reach", progress) as meter:
        enclosure = enclose(system, start, steps, assumptions_of(start, system), Effort(cells, executor, meter))
    check_along(transcripts, system, boxes_read(system, start, enclosure)[:steps])
    return finished_run(system, start, enclosure)


def boxes_read(system: System, start: Set, enclosure: Enclosure) -> Interval:
    """For each step, and maybe one more, a box around the states at which it applies ``f`` or the rate."""
    if system.sampling is not None:
        return enclosure.boxes[::2]
    return Interval.join([start.representation.box[None], enclosure.boxes])


def run_of(system: System, start: Set, enclosure: Enclosure) -> Run:
    sets = [start, *(Set(states, start.names) for states in enclosure.sets)]
    if system.sampling is None:
        return Run(sets, system)
    return Run(sets[::2], system, sets[1:-1:2], system.dt)


def finished_run(system: System, start: Set, enclosure: Enclosure) -> Run:
    """Raises `ReachError` if the enclosure ends early."""
    run = run_of(system, start, enclosure)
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
    cells: int = DEFAULT_CELLS,
) -> Set:
    """A set that holds every state of ``domain`` that can be in ``target`` after exactly ``steps`` steps.

    The trajectory may leave ``domain`` on the way. The other arguments are those of `reach`.
    """
    steps, (region, variable) = as_count(steps, "steps", 0, MAX_BACKWARD_STEPS), read_states(domain, "domain")
    goal, budget = as_set(target, "target", region.names), Budget.of(cells, region.dim)
    system, transcripts = read_system(f, variable, region, steps, inputs, known_inputs, disturbance, inverted=True)
    check_along(transcripts, system, sampled_boxes(system, region.representation.box, steps))
    function, parameters = _whole_run(system, steps)
    parts = _target_parts(goal, uncertain=bool(parameters.box.width.any()))
    most = budget.for_inverting * (2 if system.sampling is None else 1)
    batch = invert(function, batch_of(region, budget), parameters, parts, budget, most)[0]
    return set_of(batch, assumptions_of(region, goal, system), region.names)


def _whole_run(system: System, steps: int) -> tuple[StateMap | Fitter, Zonotopes]:
    """The last state as a function of the first and of some parameters, and a cover of those."""
    if system.sampling is not None:
        fitter = EndFitter(replace(cast(FlowCourse, system.course(steps)), hasty=True))
        return fitter, fitter.parameters
    step, dim = system.state_map.expression, system.dim
    builder = Vocabulary([*step.names[:dim], *step.names[dim:] * steps])
    state, parameters = builder.inputs[:dim], iter(builder.inputs[dim:])
    for _ in range(steps):
        state = builder.inline(step, [*state, *(next(parameters) for _ in step.names[dim:])])
    every_step = reduce(Zonotopes.times, [system.parameters(k, 1) for k in range(steps)], no_parameters())
    return StateMap(builder.finish(state)), every_step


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
