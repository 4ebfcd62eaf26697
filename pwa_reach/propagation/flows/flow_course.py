"""Following start pieces along a flow. Each step has two moments: the time up to its end, and that instant."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.tolerances import LEAST_WIDTH
from pwa_reach.errors import LimitError, PwaError
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.limits import MAX_INNER_STEPS
from pwa_reach.propagation.flows.legs.inner_steps import DEEPEST, Pacer
from pwa_reach.propagation.flows.legs.launch import Launch, Leg
from pwa_reach.propagation.flows.passage import Passage
from pwa_reach.propagation.flows.simulating import solutions
from pwa_reach.propagation.flows.sweeps import sweep
from pwa_reach.propagation.flows.vector_field import VectorField
from pwa_reach.propagation.start_pieces.basis import basis_for
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.following import Course, Follower, Settings, Window
from pwa_reach.propagation.start_pieces.form_ranges import form_range
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms
from pwa_reach.propagation.start_pieces.tracks import BLOW_UP, OVERWORK, Sheet
from pwa_reach.propagation.state_map import BLOWN_UP

_TICKS = 2**DEEPEST  # in one step

# None of these bears on soundness.
_SHARE = 3e-5  # of a piece's width: the error of one inner step
_FLOOR = 1e-10  # the same for a point, as a share of each state's scale
_SMALL_STATE = 1e-6  # of the largest: a state that is smaller so far counts as this large
_AT_REST = 1e-100  # a system with smaller states and rates shows no scale at all
_PATIENCE, _PATIENCE_PER_STEP = 2000, 32  # inner steps, after which the tolerance gives way
_FIRST_INNER_STEPS = 1000  # of one step, before its pace is held to the limit
_BRIEF = 1 / 32  # of the whole run
_FINEST_WATCH = 30  # the level down to which a step is halved for a requirement's sake
_SHAPE_OF_PIECE = 0.1  # a sweep that is this much wider than its ends, or less, is in doubt for its width
_PAST_THE_WINDOW = 1e-4  # the same for one that reaches out of a window, where it need not hold at all
_SERIES_SLOTS = 12  # about how many slots a node has in a Taylor polynomial
SAMPLED_TIMES = np.arange(1, 5) / 4
_SAMPLING_ERROR, _MOST_SAMPLING_STEPS = 1e-6, 2000


@dataclass(frozen=True)
class FlowCourse(Course):
    """``state_map`` is the rate. The drives are the inputs, and then a disturbance that is added after each step."""

    stride: ClassVar[int] = 2

    flow: VectorField = field(kw_only=True)
    slight: Array | float = 0.0  # for each state, an error in one inner step that is of no concern
    hasty: bool = False  # for a caller that can do without some pieces

    @property
    def slots(self) -> int:
        circuit = self.state_map.circuit
        return circuit.n_inputs + _SERIES_SLOTS * (circuit.n_slots - circuit.n_inputs)

    def continued(self) -> None:
        return None

    def follower(self, pieces: Zonotopes, limits: Interval, settings: Settings) -> FlowFollower:
        return FlowFollower(self, pieces, limits, settings)

    def visits(self, states: Array, parameters: Array) -> Array:
        inputs, noise = np.split(parameters, [self.flow.inputs])
        found = solutions(self.flow, states, inputs, SAMPLED_TIMES, _SAMPLING_ERROR, _MOST_SAMPLING_STEPS)
        return np.concatenate([found, [found[-1] + noise]]) if len(noise) else found

    def failure(self, doubt: int) -> PwaError:
        if doubt == OVERWORK:
            return LimitError(
                f"one step would take more than the limit of {MAX_INNER_STEPS:,} inner steps. Use a smaller dt."
            )
        if doubt == BLOW_UP:
            return LimitError(
                "the set blows up or outruns every inner step, so a solution may escape to infinity. "
                "If none does, raise cells=, or use a smaller dt or start set."
            )
        rate = self.state_map.circuit.n_slots
        return self.state_map.left_domain(doubt) if doubt < rate else self.flow.sampler.left_domain(doubt - rate)


class FlowFollower(Follower):
    """Within a step, the held values stand below the state, so that they keep their symbols in common with it.

    A piece that gets no further within a step is ``stuck`` until its end.
    """

    course: FlowCourse

    def __init__(self, course: FlowCourse, pieces: Zonotopes, limits: Interval, settings: Settings) -> None:
        super().__init__(course, pieces, limits, settings)
        flow, drives = course.flow, course.drives
        held = flow.inputs - flow.varying
        self._held, self._varying = drives.part(slice(held)), drives.part(slice(held, flow.inputs))
        self._noise = drives.part(slice(flow.inputs, None))
        self._pacer, self._scale = Pacer(), self.state.range.magnitude
        self._stuck, self._doubt = self.lost.copy(), self.tracks.doubt.copy()
        self._in_doubt = np.zeros(len(pieces), dtype=bool)  # for some requirement, so far

    def keep(self, pieces: Array) -> None:
        super().keep(pieces)
        self._scale, self._doubt, self._in_doubt = self._scale[:, pieces], self._doubt[pieces], self._in_doubt[pieces]

    def _advance(self, step: int) -> None:
        self._stuck, moment = self.lost.copy(), 2 * step - 1
        passage = Passage(self.course, moment, self.basis.count, len(self.lost))
        known = self.limits[:, moment].T
        self._sample(step)
        position, first_leg = 0, self.tracks.legs
        while position < _TICKS and not self._stuck.all():
            self._check_clock()
            position += self._take_leg(step, position, passage, known)
            if self.tracks.legs - first_leg > _FIRST_INNER_STEPS + MAX_INNER_STEPS * position / _TICKS:
                self._stop(~self._stuck, np.full(len(self.lost), OVERWORK))
        self.state, self.attained = self.state[: self.dim], self.attained[: self.dim]
        if self._noise.centre.shape[1]:
            self._disturb(step, passage)
        passage.write(self.tracks, known, self._stuck, self.settings.with_cells)
        box = self.state.range.meet(self.limits[:, 2 * step].T).where(~self._stuck, self.limits[:, 2 * step].T)
        bounded = (self.tracks.boxes[:, moment].magnitude <= BLOWN_UP).all(axis=1) & box.finite.all(axis=0)
        self._lose(~bounded, moment, self._doubt)
        self._settle(box, ~self._stuck)

    def _stop(self, pieces: Any, doubt: Array) -> None:
        self._doubt = np.where(pieces & ~self._stuck, doubt, self._doubt)
        self._stuck = self._stuck | pieces

    def _sample(self, step: int) -> None:
        flow = self.course.flow
        if not flow.held:
            return
        inputs, live = self._with_parameters(self._held, step - 1), ~self._stuck
        evaluation = evaluate(flow.sampler.circuit, inputs, self.basis, self.driven)
        if (evaluation.doubt[live] >= 0).any():
            circuit = flow.sampler.on(inputs.range[:, live].hull_along(1))[0]
            evaluation = evaluate(circuit, inputs, self.basis, self.driven)
        self._score(replace(evaluation, outputs=evaluation.outputs[self.dim :]))
        slots = self.course.state_map.circuit.n_slots
        self._stop(evaluation.lost, np.where(evaluation.doubt < 0, BLOW_UP, evaluation.doubt + slots))
        self._go_on_from(self._ranged(evaluation.outputs))

    def _disturb(self, step: int, passage: Passage) -> None:
        state, noise = (both := self._with_parameters(self._noise, step - 1))[: self.dim], both[self.dim :]
        moved = replace(state, terms=state.terms + noise.terms).plus(Interval.around(noise.constant, noise.rest))
        self._go_on_from(self._ranged(replace(moved, range=state.range + noise.range)))  # they share no symbol
        passage.add(self.state, {}, self._sheet(self.state))
        for index, watch in passage.watching(step - Fraction(1, _TICKS), Fraction(step)):
            if watch.window is None or step <= watch.window.last:
                passage.watch(index, *self._watched(watch, self.state, ~self._stuck))

    def _take_leg(self, step: int, position: int, passage: Passage, known: Interval) -> int:
        """Returns its length in ticks, which is 0 if some pieces had to be given up first."""
        launch, least = self._launch(step), DEEPEST - ((position or _TICKS) & -(position or _TICKS)).bit_length() + 1
        while True:
            found = self._pacer.leg(launch, least)
            if not isinstance(found, tuple):
                self._stop(found, self._doubt_near(launch))
                return 0
            leg, level = found
            end = self._ranged(replace(leg.end, range=leg.end.range.meet(leg.box).meet(known)))
            between = sweep(launch.forms[: self.dim], end, leg.bulge, leg.box)
            driven, self.driven = self.driven, launch.driven
            times = Window(*(step - 1 + Fraction(tick, _TICKS) for tick in (position, position + (_TICKS >> level))))
            spans = {index: self._watched(watch, between, launch.live) for index, watch in passage.watching(*times)}
            if level >= _FINEST_WATCH or not self._needs_halving(launch, end, spans, times):
                break
            self.driven, least = driven, level + 1
        self._note(leg)
        passage.add(between, spans, self._sheet(between))
        held = launch.forms[self.dim : self.dim + self.course.flow.held]
        self.attained = Interval.join([self.attained, held.range])
        self._go_on_from(Forms.join([end, held]))
        return int(_TICKS >> level)

    def _launch(self, step: int) -> Launch:
        flow, start = self.course.flow, self.basis.end + self.driven
        forms, fresh = self._varying.after(self.state, step - 1, start), self._varying.generators.shape[2]
        rates, states = flow.rate.circuit.enclose(forms.range)[0], forms.range[: self.dim]
        self._scale = np.maximum(self._scale, states.magnitude)
        largest = self._scale.max(axis=0) + np.nan_to_num(rates.magnitude, posinf=0.0)
        scale = np.where(self._scale > LEAST_WIDTH, self._scale, np.where(largest > _AT_REST, largest, 1.0))
        patience = 1 + (self.tracks.legs / (_PATIENCE + _PATIENCE_PER_STEP * step)) ** 3
        floor = patience * _FLOOR * np.maximum(scale, _SMALL_STATE * scale.max(axis=0) + LEAST_WIDTH)
        return Launch(
            flow,
            forms,
            self.basis,
            self.driven + fresh,
            slice(start, start + fresh),
            ~self._stuck,
            rates,
            scale,
            np.maximum(patience * _SHARE * states.width, floor + np.reshape(self.course.slight, (-1, 1))),
            floor,
            _BRIEF * self.course.steps,
            self.course.hasty,
        )

    def _ranged(self, forms: Forms) -> Forms:
        outer, self.attained = form_range(forms, self.basis, self.tracks.factors)
        box = Interval(np.fmax(outer.lo, forms.range.lo), np.fmin(outer.hi, forms.range.hi))
        return replace(forms, range=box.hull(Interval(box.hi, box.lo)))

    def _go_on_from(self, forms: Forms) -> None:
        self._stop(~(forms.range.magnitude <= BLOWN_UP).all(axis=0), np.full(len(self.lost), BLOW_UP))
        self.state = forms
        self._settle(forms.range.where(~self._stuck, Interval(0.0)), ~self._stuck)

    def _note(self, leg: Leg) -> None:
        self.tracks.legs += 1
        self._score(replace(leg.evaluation, lost=leg.evaluation.lost & ~self._stuck), self.course.relevant)

    def _sheet(self, forms: Forms) -> Sheet | None:
        others = self.dim + self.driven + 1
        return Sheet.of(forms, self.basis.count, others, ~self._stuck) if self.settings.with_cells else None

    def _needs_halving(
        self, launch: Launch, end: Forms, spans: dict[int, tuple[Interval, Evaluation]], times: Window
    ) -> bool:
        """Whether the time alone leaves a requirement in doubt. Also notes the pieces that break one in this leg."""
        doubts = []
        for index, (span, _) in spans.items():
            watch = self.course.watches[index]
            doubts.append(launch.live & ~watch.holds(span))
            if doubts[-1].any():
                at_end = self._watched(watch, end, launch.live)[0]
                first, last = watch.window or times
                if times.last <= last:
                    self._note_failures(index, at_end, float(times.last))
                else:  # what fails all along the leg fails at the window's end
                    self._note_failures(index, span, float(last))
                may_help = ~watch.fails(span) if times.last > last else watch.holds(at_end)
                widening = np.nan_to_num(span.width / (at_end.width + LEAST_WIDTH), nan=np.inf).max(axis=1)
                enough = _SHAPE_OF_PIECE if first <= times.first and times.last <= last else _PAST_THE_WINDOW
                wanted = doubts[-1] & ~self._in_doubt & may_help & (widening > 1 + enough)
                if wanted.any() and self._is_worth_halving(wanted, widening):
                    return True
        self._in_doubt |= np.any(doubts, axis=0)
        return False

    def _is_worth_halving(self, wanted: Array, widening: Array) -> bool:
        """For the pieces ``wanted``, whose watched values are so many times wider over the leg than at its end."""
        return True

    def _doubt_near(self, launch: Launch) -> Array:
        """A slot of the rate that may be undefined a little ahead, if there is one."""
        states, rates = launch.forms.range[: self.dim], launch.rates.where(launch.rates.finite, Interval(0.0))
        times = (states.width + _SMALL_STATE * launch.scale) / (rates.magnitude + LEAST_WIDTH)
        ahead = states + rates.hull(Interval(0.0)) * np.minimum(times, 1.0)
        boxes = Forms.of_boxes(Interval.join([ahead, launch.forms.range[self.dim :]]), 0)
        return evaluate(self.course.state_map.circuit, boxes, basis_for(0), 0).doubt
