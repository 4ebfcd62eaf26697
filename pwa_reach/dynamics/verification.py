"""`verify`: simulate for a witness, and split the start pieces that leave a requirement in doubt."""

from __future__ import annotations

import itertools
import math
import time
from concurrent.futures import Executor
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.assumptions import assumptions_of
from pwa_reach.dynamics.blocks import reads
from pwa_reach.dynamics.enclosing import Effort, Enclosure, cover, enclose, enclosure_of
from pwa_reach.dynamics.extension import Extension
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.reachability import boxes_read, checked_executor, finished_run, run_of
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.safety.asking import read_asked
from pwa_reach.dynamics.safety.confirming import confirmed
from pwa_reach.dynamics.safety.deciding import Doubts, as_watch
from pwa_reach.dynamics.safety.edges import past_the_start
from pwa_reach.dynamics.safety.on_sets import hold_on
from pwa_reach.dynamics.safety.requirements import Requirement, requirement_of
from pwa_reach.dynamics.safety.verdict import Verdict, as_stated
from pwa_reach.dynamics.safety.windows import read_window
from pwa_reach.dynamics.safety.witnesses import WitnessSearch
from pwa_reach.dynamics.stating.inputs import read_states
from pwa_reach.dynamics.stating.system_arguments import Driven, dt_of, read_steps, read_system
from pwa_reach.dynamics.trail import check_along
from pwa_reach.errors import InputError
from pwa_reach.limits import MAX_CELLS, MAX_STEPS
from pwa_reach.propagation.budget import DEFAULT_CELLS, Budget
from pwa_reach.propagation.flows.flow_course import SAMPLED_TIMES, FlowCourse
from pwa_reach.propagation.flows.shortcuts import DecidingCourse
from pwa_reach.propagation.start_pieces.following import Window
from pwa_reach.reading.transcript import readings_of, require_read
from pwa_reach.sets.public import Box, Set

_FIRST_GENERATIONS = 3  # of the search for a witness, before any set is computed; then one for each round
_ROUNDS_ACROSS_JUMPS = 3  # of splitting; some piece always lies across the jump, and holds all between its sides
_MOST_GROWTH = 16  # of cells, in the runs that stand in for splitting; each run keeps all its sets
_AT_REST = 1e-6  # of the states' size: the least extent, so that rounding is no large error in one that never moves
_ADVICE = {
    "undefined": "The requirement may have no value there, as for the root of a negative number. Guard that part.",
    "time": "The time ran out. Raise time_limit=, share the work through executor=, or verify that region alone.",
    "memory": "Too many pieces are in doubt. Verify parts of that region one by one, or leave more margin.",
    "lost": "",
    "margin": "Trajectories come within rounding of the requirement's edge. Leave some margin.",
    "cover": "A part of the polytope around x0 fails, but no start in x0 is found to. Leave more margin.",
    "inputs": "The inputs or disturbances make the sets too loose. Narrow them, take fewer steps, or raise cells=.",
    "jumps": "The sets lose too much at the jumps, where both sides count. Leave more margin, or raise cells=.",
}


@quietly
def verify(
    f: Any,
    x0: Any,
    steps: int,
    *,
    stay: Any = None,
    avoid: Any = None,
    goal: Any = None,
    during: tuple[int, int] | None = None,
    during_time: tuple[float, float] | None = None,
    time_limit: float = 60,
    inputs: Any = None,
    known_inputs: Any = None,
    disturbance: Any = None,
    parameters: Any = None,
    cells: int = DEFAULT_CELLS,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Verdict:
    """Whether every trajectory is in ``stay`` and out of ``avoid`` at the steps ``during``, and ends in ``goal``.

    Each is a set; a test such as ``lambda x: x[0] < 3`` or ``"p <= 3 and v > 0"``, which stands for the states where it
    is true; or a function ``g`` for the states with ``g(x) <= 0``. ``during`` is ``(first, last)``, both included; by
    default every step counts. For a flow, so does the time between them, and ``during_time`` gives the window in time
    instead. The work goes on until there is a proof or a witness, or for ``time_limit`` seconds. The other arguments
    are those of `reach`.
    """
    deadline, steps = time.time() + _seconds(time_limit), read_steps(steps, MAX_STEPS, f)
    (start, state), window = read_states(x0, "x0"), read_window(during, during_time, steps, dt_of(f))
    cells, executor = Budget.of(cells, start.dim).cells, checked_executor(executor)
    given = {name: value for name, value in (("stay", stay), ("avoid", avoid), ("goal", goal)) if value is not None}
    if not given or (list(given) == ["goal"] and not (during is None and during_time is None)):
        raise InputError("give stay= or avoid=, which during= and during_time= apply to, or goal= for the last step.")
    windows = {name: Window(Fraction(steps), Fraction(steps)) if name == "goal" else window for name in given}
    with Meter("verify", progress, deadline) as meter:
        try:
            driven = Driven(inputs, known_inputs, disturbance, parameters)
            stated, transcripts = read_system(f, state, start, steps, driven, tick=meter.tick)
            asked = [read_asked(value, name, stated.scope(state, steps), start) for name, value in given.items()]
            functions = [transcript for entry in asked for transcript in entry.transcripts]
            require_read(stated.parameters, [*transcripts, *functions])
            extension = Extension.of(stated, steps, any(entry.timed for entry in asked))
            requirements = [requirement_of(entry, windows[entry.name], extension) for entry in asked]
            verifier = _Verifier(extension, start, requirements, Effort(cells, executor, meter))
        except TimeoutError:  # in the inputs of a long run
            name = next(iter(given))
            region = Box.of(start.representation.box.rearranged(frozen), start.names)
            step = math.ceil(windows[name].first)
            return Verdict("unknown", step, requirement=name, region=region, advice=_ADVICE["time"])
        verdict = verifier.run()
    boxes = verifier.visited(verdict)
    check_along(transcripts, stated, boxes[: verifier.steps if verdict.status != "violated" else -1])
    for entry in asked:
        entry.check(stated, boxes)
    hidden = verifier.hidden(verdict)
    return replace(
        as_stated(verdict, extension),
        requirements=tuple(replace(entry, hidden=hidden) for entry in requirements),
        assumptions=assumptions_of(start, stated, *(function.expression for function in functions)),
        reading=readings_of([*transcripts, *functions]),
    )


def _seconds(time_limit: Any) -> float:
    seconds = as_floats(np.inf if time_limit is None else time_limit, "time_limit", "a number of seconds")
    if seconds.ndim or not seconds > 0:
        raise InputError(f"time_limit must be a positive number of seconds, such as 60; got {time_limit!r}.")
    return float(seconds)


class _Verifier:
    def __init__(self, extension: Extension, own: Set, requirements: list[Requirement], effort: Effort) -> None:
        system, start = extension.system, extension.widened(own)
        self.extension, self.own_start, self.system, self.start, self.effort = extension, own, system, start, effort
        self.assumptions, self.steps = assumptions_of(start, system), max(entry.steps[-1] for entry in requirements)
        windows = [
            entry.window or Window(Fraction(entry.steps[0]), Fraction(entry.steps[-1])) for entry in requirements
        ]
        # From here on, they count moments.
        counted = [replace(entry, steps=window.moments(system.stride)) for entry, window in zip(requirements, windows)]
        self.requirements, self.to_prove = past_the_start(counted, start, system, effort.meter.deadline)
        watches = [as_watch(entry) for entry in self.to_prove]
        self.course = system.course(self.steps, watches, self._relevant_states(), effort.meter.tick)
        self.search = WitnessSearch(start, system, self.steps, self._depth, effort.meter)
        self.doubts: Doubts | None = None
        self.enclosure: Enclosure | None = None

    def run(self) -> Verdict:
        try:
            verdict, cause = self._by_start_pieces()
            if cause in ("inputs", "jumps"):
                verdict = self._by_cutting()
        except TimeoutError:
            verdict, cause = None, self._lasting_obstacle() or "time"
        if verdict is not None:
            return self._with_run(verdict)
        if cause in ("margin", "time") and self.doubts is not None and self.doubts.lack_values():
            cause = "undefined"
        advice = _ADVICE[cause]
        if cause == "inputs" and self.system.held is not self.system:
            advice += " A witness holds its inputs for each step, so a smaller dt may find one."
        if self.doubts is None:
            first = min(self.requirements, key=lambda entry: entry.steps[0])
            name, moment, region = first.name, first.steps[0], self.start.representation.box
        else:
            name, moment, region = self.doubts.first()
            if (failure := self.doubts.covering.failure()) is not None:
                advice = f"For some starts, {failure} {advice}".strip()
        starts, step = Box.of(region.rearranged(frozen), self.start.names), -(-moment // self.system.stride)
        return self._with_run(Verdict("unknown", step, requirement=name, region=starts, advice=advice))

    def visited(self, verdict: Verdict) -> Interval:
        """Boxes (steps, dim) that the verdict rests on the function in."""
        if verdict.trajectory is not None:
            return Interval(verdict.trajectory)
        if self.enclosure is None:
            return self.start.representation.box[None]
        return boxes_read(self.system, self.start, self.enclosure)

    def hidden(self, verdict: Verdict) -> Array:
        """The constants and the clock for a picture: the witness's, or else those in the middle, at the end."""
        last = self.extension.widened(self.own_start, self.steps, self.steps).representation.box.mid
        return np.array((last if verdict.trajectory is None else verdict.trajectory[-1])[self.own_start.dim :])

    def _by_start_pieces(self) -> tuple[Verdict | None, str]:
        """A verdict, or else what stands in its way."""
        course = self.course
        if not self.requirements:
            return Verdict("safe"), ""
        for _ in range(_FIRST_GENERATIONS):
            if (verdict := self._witness()) is not None:
                return verdict, ""
            if isinstance(course, FlowCourse) and not self.search.has_failed:  # one costs about as much as a proof
                visited = self.search.visited
                course = DecidingCourse.of(course, visited.width + _AT_REST * visited.magnitude.max() + NONZERO)
                break
        if self.search.has_failed:  # some trajectory has no value, so only a witness before that could decide
            self._enclose(self.effort)
        covering = cover(course, self.start, self.effort)
        self.doubts = doubts = Doubts(covering, self.to_prove)
        jumps = self.system.sampling is None and covering.course.state_map.circuit.branches
        for rounds in itertools.count():
            if not doubts.remain():
                break
            self.effort.meter.say(f"{len(covering.leaves)} piece(s) in doubt")
            is_due = doubts.give_a_lead() or rounds.bit_count() <= 1
            if is_due and (verdict := self._witness(doubts.worst_starts(), doubts.suspect())) is not None:
                return verdict, ""
            if course is not self.course and rounds == _FIRST_GENERATIONS - 2 and self.search.has_failed:
                self._enclose(self.effort)  # as above, now that the other first generations have run
            if jumps and rounds >= _ROUNDS_ACROSS_JUMPS:
                return None, "jumps"
            if obstacle := doubts.split():
                return None, "jumps" if jumps and obstacle != "inputs" else obstacle
        return Verdict("safe"), ""

    def _lasting_obstacle(self) -> str:
        """What more time would not remove, if anything."""
        if self.search.touches_the_edge():
            return "margin"
        return "cover" if self.start.representation.covered and self.doubts and self.doubts.is_broken() else ""

    def _by_cutting(self) -> Verdict | None:
        """No split of the start set shrinks what inputs or jumps do, so take ever finer runs of `reach`."""
        assert self.doubts is not None
        cells, steps = self.effort.cells, self.doubts.steps()
        while cells <= min(_MOST_GROWTH * self.effort.cells, MAX_CELLS):
            for _ in range(_FIRST_GENERATIONS):
                if (verdict := self._witness()) is not None:
                    return verdict
            self.effort.meter.say(f"{len(steps)} step(s) in doubt at cells={cells}")
            enclosure = enclose(
                self.system, self.start, self.steps, self.assumptions, replace(self.effort, cells=cells)
            )
            sets = [self.start, *map(Set, enclosure.sets)]
            steps = [step for step in steps if step >= len(sets) or not self._holds_on(sets[step], step)]
            self.enclosure, cells = enclosure, 4 * cells
            if not steps:
                return Verdict("safe")
        return None

    def _holds_on(self, states: Set, step: int) -> bool:
        return hold_on([entry for entry in self.requirements if step in entry.steps], states, self.effort)

    def _witness(self, starts: Array | None = None, suspect: int | None = None) -> Verdict | None:
        self.effort.meter.advance(0)
        for found in self.search.next_generation(starts, suspect):
            for entry in (entry for entry in self.requirements if found.moment in entry.steps):
                if (verdict := confirmed(self.system, found, entry, self.effort.meter)) is not None:
                    return verdict
        return None

    def _depth(self, step: int, when: float, states: Array) -> Array:
        due = [entry for entry in self.requirements if step in entry.steps and _is_near(when, entry.window)]
        excesses = [entry.excess_at(states) for entry in due]
        return np.asarray(-np.max([np.full(len(states), -np.inf), *excesses], axis=0))

    def _enclose(self, effort: Effort) -> None:
        enclosure = enclose(self.system, self.start, self.steps, self.assumptions, effort)
        finished_run(self.extension, self.own_start, enclosure)

    def _with_run(self, verdict: Verdict) -> Verdict:
        if self.enclosure is None and self.doubts is not None and verdict.status != "violated":
            self.enclosure = enclosure_of(self.doubts.covering, self.assumptions)
        cut_short = self.doubts is not None and verdict.status != "safe" and self.doubts.covering.leaves.given_up.any()
        known = None if verdict.status == "violated" or cut_short else self.enclosure
        find_run = partial(_run, self.extension, self.own_start, self.steps, self.effort.cells, known)
        return replace(verdict, find_run=find_run)

    def _relevant_states(self) -> Array:
        """Those that the requirements read, now or through later steps."""
        sources, dim = reads(self.system.f), self.system.dim
        if self.system.sampling is not None and self.system.sampling.controller is not None:
            sensed = set().union(*reads(self.system.sampling.controller))
            sources = [read | sensed if max(read, default=0) >= dim else read for read in sources]
        found = pending = {state for entry in self.requirements for state in entry.coordinates}
        while pending := {slot for state in pending for slot in sources[state] if slot < dim} - found:
            found = found | pending
        return np.isin(np.arange(dim), list(found))


def _is_near(when: float, window: Window | None) -> bool:
    """A window may hold none of the times that the search samples, so the nearest ones count too."""
    return window is None or float(window.first) - SAMPLED_TIMES[0] < when < float(window.last) + SAMPLED_TIMES[0]


@quietly
def _run(extension: Extension, start: Set, steps: int, cells: int, known: Enclosure | None) -> Run:
    system, effort = extension.system, Effort(cells, None, Meter("reach", False))
    enclosure = known or enclose(system, extension.widened(start), steps, assumptions_of(start, system), effort)
    return run_of(extension, start, enclosure)
