"""Following a batch of start pieces through every step of a run. Each result is a proved enclosure."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, inflate
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.errors import PwaError
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.start_pieces.basis import Basis, basis_for
from pwa_reach.propagation.start_pieces.drives import Drives
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.form_ranges import form_range
from pwa_reach.propagation.start_pieces.generators import reduced
from pwa_reach.propagation.start_pieces.halving import in_unit_variables
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms
from pwa_reach.propagation.start_pieces.tracks import BLOW_UP, Sheet, Tracks
from pwa_reach.propagation.state_map import BLOWN_UP, StateMap, blown_up, monotone_range

_KEPT_ERRORS, MOST_ERRORS = 8, 14  # error symbols for each state, after a reduction and before the next
_SLIGHT_REST = 1e-9  # of a coordinate's width: so small a rest may grow as an interval for some steps
_MOST_UNNAMED_STEPS = 8  # but no longer than this
_PATIENCE = 3  # steps for which a monotone box may fail to help before it is given up
_HELPS = 1e-12  # of a coordinate's size: a smaller gain is rounding
_OVERGROWN = 1.5  # errors this much wider than a proved box are traded for that box


class Window(NamedTuple):
    """A span of time, counted in steps, with both its ends."""

    first: Fraction
    last: Fraction

    @property
    def is_on_the_grid(self) -> bool:
        return self.first.denominator == self.last.denominator == 1

    def moments(self, stride: int) -> range:
        """Those that it meets."""
        first, last = (stride * math.ceil(end) - (end.denominator > 1) for end in self)
        return range(first, last + 1)


class Watch(Protocol):
    """A function of the state to bound at some moments, and what its enclosures (..., outputs) prove."""

    @property
    def function(self) -> StateMap: ...

    @property
    def steps(self) -> range: ...

    @property
    def window(self) -> Window | None:
        """If it counts for only a part of its first or last moment."""

    def holds(self, values: Interval) -> Array: ...

    def fails(self, values: Interval) -> Array: ...


class Settings(NamedTuple):
    kept_drives: int  # symbols for past parameters
    monotone: bool  # whether to try boxes from monotonicity
    with_cells: bool
    deadline: float  # on the clock of time.time; past it, a TimeoutError


@dataclass(frozen=True)
class Course:
    """What all the pieces of a run share. It is recorded at *moments*, of which each step has ``stride``."""

    stride: ClassVar[int] = 1

    state_map: StateMap
    drives: Drives
    steps: int
    watches: Sequence[Watch] = ()
    relevant: Array | None = None  # the states whose errors matter, if not all
    clock: int | None = None  # a state that counts the steps, which its enclosure would only do within rounding

    @property
    def moments(self) -> int:
        return self.stride * self.steps + 1

    @cached_property
    def watched_steps(self) -> range:
        first = min((watch.steps[0] for watch in self.watches), default=0)
        return range(first, max((watch.steps.stop for watch in self.watches), default=0))

    @cached_property
    def columns(self) -> list[slice]:
        """Where each watch's outputs stand among those of all."""
        ends = itertools.accumulate((len(watch.function.expression.outputs) for watch in self.watches), initial=0)
        return [slice(*pair) for pair in itertools.pairwise(ends)]

    @property
    def slots(self) -> int:
        """About how many forms a step computes."""
        return self.state_map.circuit.n_slots

    def with_exact_clock(self, limits: Interval) -> Interval:
        """``limits`` is (pieces, moments, dim)."""
        if self.clock is None:
            return limits
        limits, steps = limits.rearranged(np.copy), np.arange(self.moments) / self.stride
        limits[:, :, self.clock] = Interval(np.floor(steps), np.ceil(steps))
        return limits

    def continued(self) -> Course | None:
        """The same with `StateMap.continued`, if there is one."""
        continued = self.state_map.continued
        return None if continued is None else replace(self, state_map=continued)

    def follower(self, pieces: Zonotopes, limits: Interval, settings: Settings) -> Follower:
        return Follower(self, pieces, limits, settings)

    def visits(self, states: Array, parameters: Array) -> Array:
        """Unproved: states (dim, N) on their way through one step, along a new first axis. The last end it."""
        return self.state_map.circuit(np.vstack([states, parameters]))[None]

    def failure(self, doubt: int) -> PwaError:
        return blown_up() if doubt == BLOW_UP else self.state_map.left_domain(doubt)


def basis_of(pieces: Zonotopes) -> Basis:
    return basis_for(pieces.factors.n_variables - pieces.dim)


@quietly
def follow(
    course: Course, pieces: Zonotopes, limits: Interval, settings: Settings, tick: Callable[[], object] | None = None
) -> Tracks:
    """``limits`` (pieces, moments, dim) is what is already proved of the pieces. ``tick`` is called at each step."""
    # An executor may hand over other memory layouts, and NumPy's sums depend on the layout.
    return course.follower(pieces[np.arange(len(pieces))], limits, settings).run(tick)


class Follower:
    """The terms of ``state`` are the variables, their products, ``driven`` symbols for parameters, and errors."""

    def __init__(self, course: Course, pieces: Zonotopes, limits: Interval, settings: Settings) -> None:
        self.course, self.settings, self.basis = course, settings, basis_of(pieces)
        self.limits = course.with_exact_clock(limits)
        count, self.dim, length = len(pieces), pieces.dim, course.moments
        unit, rest = in_unit_variables(pieces, pieces.dim)
        terms = np.zeros((self.dim, count, self.basis.end))
        terms[..., : self.basis.count] = unit.generators.transpose(1, 0, 2)
        self.state, self.driven, self._reductions = Forms(unit.centre.T, terms, rest.T, pieces.box.T), 0, 0
        self.attained = form_range(self.state, self.basis, unit.factors)[1]
        self.lost, self.patience = np.zeros(count, dtype=bool), _PATIENCE * settings.monotone
        watched = (count, len(course.watched_steps), course.columns[-1].stop if course.watches else 0)
        self.tracks = tracks = Tracks(
            unbounded((count, length, self.dim)),
            unbounded(watched),
            np.full(count, length),
            np.full(count, BLOW_UP),
            np.full((count, len(course.watches)), np.inf),
            unit.factors,
        )
        tracks.attained = Interval(np.full((length, self.dim), np.inf), np.full((length, self.dim), -np.inf))
        tracks.bands = np.zeros((count, length, self.dim), dtype=np.float32)
        tracks.slopes = np.zeros((*watched, self.basis.count), dtype=np.int8)
        tracks.scores = np.zeros((count, self.basis.count + 1))

    def run(self, tick: Callable[[], object] | None = None, first: int = 0) -> Tracks:
        """The pieces are the states at the step ``first``."""
        self._record(first)
        if tick is not None:
            tick()
        return self.go_on(first, tick)

    def go_on(self, done: int, tick: Callable[[], object] | None) -> Tracks:
        self._check_clock()
        for step in range(done + 1, self.course.steps + 1):
            if self._finishes_from(step - 1, tick):
                break
            self._advance(step)
            if self.lost.all():
                break
            self._record(step)
            if tick is not None:
                tick()
            self._check_clock()
        return self.tracks

    def _finishes_from(self, step: int, tick: Callable[[], object] | None) -> bool:
        """Whether the rest of the run has been dealt with in some other way."""
        return False

    def keep(self, pieces: Array) -> None:
        """Go on with these alone."""
        self.limits, self.lost, self.tracks = self.limits[pieces], self.lost[pieces], self.tracks.part(pieces)
        self.state, self.attained = self.state[:, pieces], self.attained[:, pieces]

    def _check_clock(self) -> None:
        if time.time() > self.settings.deadline:
            raise TimeoutError

    def _advance(self, step: int) -> None:
        state_map, inputs = self.course.state_map, self._with_parameters(self.course.drives, step - 1)
        circuit, limits = state_map.circuit, WHOLE_LINE
        evaluation = None if self.patience else evaluate(circuit, inputs, self.basis, self.driven)
        if evaluation is None or (evaluation.doubt[~self.lost] >= 0).any():
            whole = inputs.range[:, ~self.lost].hull_along(1)
            for candidate in dict.fromkeys([state_map.settled(whole), state_map]):  # a doubt names a slot of the last
                circuit, limits = candidate.on(whole)
                evaluation = evaluate(circuit, inputs, self.basis, self.driven)
                if (evaluation.doubt[~self.lost] < 0).all():
                    break
        assert evaluation is not None
        self.state = state = evaluation.outputs
        self._score(evaluation, self.course.relevant)
        outer, self.attained = form_range(state, self.basis, self.tracks.factors)
        box = outer.meet(state.range)
        if self.patience:
            box = self._by_monotonicity(box, box.T.meet(monotone_range(circuit, inputs.range.T)).meet(limits).T)
        known = self.limits[:, step].T
        box = box.T.meet(limits).T.meet(known).where(~evaluation.lost, known)
        self._lose(~(box.magnitude <= BLOWN_UP).all(axis=0), step, evaluation.doubt)
        self._settle(box, ~evaluation.lost & (outer.magnitude <= BLOWN_UP).all(axis=0))

    def _lose(self, pieces: Any, moment: int, doubt: Array) -> None:
        newly = pieces & ~self.lost
        self.tracks.lost_at[newly], self.tracks.doubt[newly] = moment, doubt[newly]
        self.lost |= newly

    def _settle(self, box: Interval, usable: Array) -> None:
        """Take ``box`` as the state's range, and keep the symbols few. Forms that are not ``usable`` become it."""
        # Crossed bounds prove a piece empty, and then any box will do for it.
        self.state.range = box.hull(Interval(box.hi, box.lo)).where(~self.lost, Interval(0.0))
        self._trade_for_boxes(usable & ~self.lost)
        self._reduce()

    def _record(self, step: int) -> None:
        tracks, state, basis, live = self.tracks, self.state, self.basis, ~self.lost
        moment = self.course.stride * step
        tracks.boxes[:, moment] = state.range.where(live, WHOLE_LINE).T
        sizes, start = np.abs(state.terms), basis.end + self.driven
        drives, errors = sizes[..., basis.end : start].sum(-1), sizes[..., start:].sum(-1) + state.rest
        attained = Interval(self.attained.lo - drives + errors, self.attained.hi + drives - errors)
        attained = Interval(np.fmax(attained.lo, state.range.lo), np.fmin(attained.hi, state.range.hi))
        tracks.attained[moment] = attained[:, live].hull_along(1)
        tracks.bands[:, moment] = (sizes[..., basis.count : basis.end].sum(-1) + errors).T
        if self.settings.with_cells:
            tracks.sheets.append([Sheet.of(state, basis.count, self.dim + self.driven, live, not basis.count)])
        for index, (watch, columns) in enumerate(zip(self.course.watches, self.course.columns)):
            if moment in watch.steps:
                span, evaluation = self._watched(watch, state, live)
                self._score(evaluation)
                place = np.s_[:, self.course.watched_steps.index(moment), columns]
                tracks.watched[place] = span
                tracks.slopes[place] = np.sign(evaluation.outputs.terms[..., : basis.count]).transpose(1, 0, 2)
                self._note_failures(index, span, step)

    def _watched(self, watch: Watch, forms: Forms, live: Array) -> tuple[Interval, Evaluation]:
        """Proves ranges (pieces, outputs) for the watched function of these forms."""
        evaluation = evaluate(watch.function.circuit, forms, self.basis, self.driven)
        if (evaluation.doubt[live] >= 0).any():
            whole = forms.range[:, live].hull_along(1)
            evaluation = evaluate(watch.function.settled(whole).on(whole)[0], forms, self.basis, self.driven)
        span = form_range(evaluation.outputs, self.basis, self.tracks.factors)[0].meet(evaluation.outputs.range)
        return span.where(live & ~evaluation.lost, WHOLE_LINE).T, evaluation

    def _note_failures(self, index: int, span: Interval, when: float) -> None:
        times = self.tracks.broken_at[:, index]
        times[self.course.watches[index].fails(span) & (times > when)] = when

    def _with_parameters(self, drives: Drives, step: int) -> Forms:
        start = self.basis.end + self.driven
        self.driven += drives.generators.shape[2]
        return drives.after(self.state, step, start)

    def _score(self, evaluation: Evaluation, relevant: Array | None = None) -> None:
        sizes = np.abs(evaluation.outputs.terms[slice(None) if relevant is None else np.flatnonzero(relevant)])
        nodes = len(evaluation.shares)
        harm = (sizes[..., sizes.shape[2] - nodes :] / (sizes.sum(-1, keepdims=True) + NONZERO)).sum(axis=0)
        costs = np.einsum("pk,kpv->pv", np.where(evaluation.lost[:, None], 1.0, harm), evaluation.shares)
        self.tracks.scores += np.nan_to_num(costs) * ~self.lost[:, None]

    def _by_monotonicity(self, box: Interval, monotone: Interval) -> Interval:
        gain = np.maximum(monotone.lo - box.lo, box.hi - monotone.hi)
        self.patience = _PATIENCE if (gain > _HELPS * box.magnitude)[:, ~self.lost].any() else self.patience - 1
        self.tracks.monotone_steps += 1
        return box.meet(monotone)

    def _trade_for_boxes(self, usable: Array) -> None:
        state = self.state
        middle, radius = state.range.mid_radius()
        errors = np.abs(state.terms[..., self.basis.end + self.driven :]).sum(-1) + state.rest
        traded = ~(errors <= _OVERGROWN * radius) | ~usable
        if traded.any():
            state.constant, state.rest = np.where(traded, middle, state.constant), np.where(traded, radius, state.rest)
            state.terms[traded] = 0.0
            self.attained = Interval(middle).where(traded, self.attained)

    def _reduce(self) -> None:
        """The rest becomes symbols, as an interval would grow with every turn of the state."""
        state, dim, end = self.state, len(self.state.constant), self.basis.end
        fixed, drives, errors = np.split(state.terms.transpose(1, 0, 2), [end, end + self.driven], 2)
        rest = state.rest.T
        self._reductions += 1
        if (
            self._reductions % _MOST_UNNAMED_STEPS == 0
            or (state.rest > _SLIGHT_REST * state.range.width)[state.range.width > 0].any()
        ):
            errors, rest = np.concatenate([errors, rest[..., None] * np.eye(dim)], 2), np.zeros(rest.shape)
        if self.driven > self.settings.kept_drives + 2 * dim:
            drives, residual = reduced(drives, max(self.settings.kept_drives - dim, 0))
            self.driven, rest = drives.shape[2], inflate(rest + residual, 1)
        if errors.shape[2] > MOST_ERRORS * dim:
            errors, residual = reduced(errors, _KEPT_ERRORS * dim)
            rest = inflate(rest + residual, 1)
        state.terms, state.rest = np.concatenate([fixed, drives, errors], 2).transpose(1, 0, 2), rest.T


def unbounded(shape: Sequence[int]) -> Interval:
    return Interval(np.full(shape, -np.inf), np.full(shape, np.inf))
