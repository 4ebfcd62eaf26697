"""Following a batch of start pieces through every step of a run. Each result is a proved enclosure."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, inflate
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.start_pieces.basis import Basis, basis_for
from pwa_reach.propagation.start_pieces.form_ranges import form_range
from pwa_reach.propagation.start_pieces.generators import boxed_but, reduced
from pwa_reach.propagation.start_pieces.halving import in_unit_variables
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms, evaluate
from pwa_reach.propagation.state_map import BLOWN_UP, StateMap, monotone_range
from pwa_reach.solvers.polyhedra import Polyhedra

_KEPT_ERRORS, MOST_ERRORS = 8, 14  # error symbols for each state, after a reduction and before the next
_SLIGHT_REST = 1e-9  # of a coordinate's width: so small a rest may grow as an interval for some steps
_MOST_UNNAMED_STEPS = 8  # but no longer than this
_PATIENCE = 3  # steps for which a monotone box may fail to help before it is given up
_HELPS = 1e-12  # of a coordinate's size: a smaller gain is rounding
_OVERGROWN = 1.5  # errors this much wider than a proved box are traded for that box


@dataclass(frozen=True)
class Drives:
    """The parameters, as forms in symbols of their own: one entry for all steps, or one for each."""

    centre: Array  # (steps, parameters)
    generators: Array  # (steps, parameters, symbols)
    rest: Array
    box: Interval
    exact: bool  # whether that is all that is known of them

    @staticmethod
    def of(by_step: Zonotopes, exact: bool = True) -> Drives:
        """Proved to hold one cell for each step. Its rows are left out."""
        unit, rest = in_unit_variables(by_step)
        used = (by_step.factors.box.width > 0).any(axis=0) & by_step.generators.any(axis=(0, 1))
        rest = inflate(rest + np.abs(unit.generators[..., ~used]).sum(-1), used.size + 1)
        return Drives(unit.centre, unit.generators[..., used], rest, by_step.box, exact)

    def entry(self, step: int) -> int:
        return step if len(self.centre) > 1 else 0


@dataclass(frozen=True)
class Course:
    """What all the pieces of a run share. ``watched`` is a function of the state, to bound at ``watched_steps``."""

    state_map: StateMap
    drives: Drives
    steps: int
    watched: Circuit | None = None
    watched_steps: range = range(0)
    relevant: Array | None = None  # the states whose errors matter, if not all


class Settings(NamedTuple):
    kept_drives: int  # symbols for past parameters
    monotone: bool  # whether to try boxes from monotonicity
    with_cells: bool
    deadline: float  # on the clock of time.time; past it, a TimeoutError


class Sheet(NamedTuple):
    """At one step, the cells ``centre + generators @ [-1, 1]``, widened by ``band``. The variables come first."""

    centre: Array
    generators: Array
    band: Array


@dataclass
class Tracks:
    """Arrays of shape (pieces, steps + 1, ...). From the step at which a piece is lost, they are unbounded."""

    boxes: Interval
    watched: Interval
    lost_at: Array  # (pieces,); past the last step if it never is
    doubt: Array  # (pieces,): the slot that may be undefined there, or -1 for a blow-up
    factors: Polyhedra
    sheets: list[Sheet] = field(default_factory=list)
    # The rest is unproved, and steers.
    attained: Interval = field(init=False)  # (steps + 1, dim), by all the pieces together
    bands: Array = field(init=False)  # how far each piece is from affine
    slopes: Array = field(init=False)  # (pieces, watched steps, watched outputs, basis): their signs
    scores: Array = field(init=False)  # (pieces, variables + 1): what each variable, and then the inputs, cost
    monotone_steps: int = 0


def basis_of(pieces: Zonotopes) -> Basis:
    return basis_for(pieces.factors.n_variables - pieces.dim)


@quietly
def follow(
    course: Course, pieces: Zonotopes, limits: Interval, settings: Settings, tick: Callable[[], object] | None = None
) -> Tracks:
    """``limits`` (pieces, steps + 1, dim) is what is already proved of the pieces. ``tick`` is called at each step."""
    # An executor may hand over other memory layouts, and NumPy's sums depend on the layout.
    follower = _Follower(course, pieces[np.arange(len(pieces))], limits, settings)
    for step in range(course.steps + 1):
        if step:
            follower.advance(step)
        if follower.lost.all():
            break
        follower.record(step)
        if tick is not None:
            tick()
        if time.time() > settings.deadline:
            raise TimeoutError
    return follower.tracks


class _Follower:
    """The terms of ``state`` are the variables, their products, ``driven`` symbols for parameters, and errors."""

    def __init__(self, course: Course, pieces: Zonotopes, limits: Interval, settings: Settings) -> None:
        self.course, self.limits, self.settings, self.basis = course, limits, settings, basis_of(pieces)
        count, self.dim, length = len(pieces), pieces.dim, course.steps + 1
        unit, rest = in_unit_variables(pieces, pieces.dim)
        terms = np.zeros((self.dim, count, self.basis.end))
        terms[..., : self.basis.count] = unit.generators.transpose(1, 0, 2)
        self.state, self.driven = Forms(unit.centre.T, terms, rest.T, pieces.box.T), 0
        self.attained = form_range(self.state, self.basis, unit.factors)[1]
        self.lost, self.patience = np.zeros(count, dtype=bool), _PATIENCE * settings.monotone
        watched = (
            count,
            len(course.watched_steps),
            0 if course.watched is None else len(course.watched.outputs.matrix),
        )
        self.tracks = tracks = Tracks(
            _unbounded((count, length, self.dim)),
            _unbounded(watched),
            np.full(count, length),
            np.full(count, -1),
            unit.factors,
        )
        tracks.attained = Interval(np.full((length, self.dim), np.inf), np.full((length, self.dim), -np.inf))
        tracks.bands = np.zeros((count, length, self.dim), dtype=np.float32)
        tracks.slopes = np.zeros((*watched, self.basis.count), dtype=np.int8)
        tracks.scores = np.zeros((count, self.basis.count + 1))

    def advance(self, step: int) -> None:
        state_map, inputs = self.course.state_map, self._with_parameters(step - 1)
        circuit, limits = state_map.circuit, WHOLE_LINE
        evaluation = None if self.patience else evaluate(circuit, inputs, self.basis, self.driven)
        if evaluation is None or (evaluation.doubt[~self.lost] >= 0).any():
            circuit, limits = state_map.on(inputs.range[:, ~self.lost].hull_along(1))
            evaluation = evaluate(circuit, inputs, self.basis, self.driven)
        self.state = state = evaluation.outputs
        self._score(evaluation, self.course.relevant)
        outer, self.attained = form_range(state, self.basis, self.tracks.factors)
        box = outer.meet(state.range)
        if self.patience:
            box = self._by_monotonicity(box, box.T.meet(monotone_range(circuit, inputs.range.T)).meet(limits).T)
        known = self.limits[:, step].T
        usable = ~evaluation.lost & (outer.magnitude <= BLOWN_UP).all(axis=0)
        box = box.T.meet(limits).T.meet(known).where(~evaluation.lost, known)
        newly = ~(box.magnitude <= BLOWN_UP).all(axis=0) & ~self.lost
        self.tracks.lost_at[newly], self.tracks.doubt[newly] = step, evaluation.doubt[newly]
        self.lost |= newly
        # Crossed bounds prove a piece empty, and then any box will do for it.
        state.range = box.hull(Interval(box.hi, box.lo)).where(~self.lost, Interval(0.0))
        self._trade_for_boxes(usable & ~self.lost)
        self._reduce(step)

    def record(self, step: int) -> None:
        tracks, state, basis, live = self.tracks, self.state, self.basis, ~self.lost
        tracks.boxes[:, step] = state.range.where(live, WHOLE_LINE).T
        sizes, start = np.abs(state.terms), basis.end + self.driven
        drives, errors = sizes[..., basis.end : start].sum(-1), sizes[..., start:].sum(-1) + state.rest
        attained = Interval(self.attained.lo - drives + errors, self.attained.hi + drives - errors)
        attained = Interval(np.fmax(attained.lo, state.range.lo), np.fmin(attained.hi, state.range.hi))
        tracks.attained[step] = attained[:, live].hull_along(1)
        tracks.bands[:, step] = (sizes[..., basis.count : basis.end].sum(-1) + errors).T
        if self.settings.with_cells:
            terms = state.terms.transpose(1, 0, 2)
            others, band = boxed_but(terms[..., basis.count :], self.dim + self.driven, state.range.width.T)
            band = np.where(live[:, None], inflate(band + state.rest.T, 1), np.inf)
            tracks.sheets.append(Sheet(state.constant.T, np.concatenate([terms[..., : basis.count], others], 2), band))
        if self.course.watched is not None and step in self.course.watched_steps:
            index, evaluation = (
                self.course.watched_steps.index(step),
                evaluate(self.course.watched, state, basis, self.driven),
            )
            self._score(evaluation)
            span = form_range(evaluation.outputs, basis, tracks.factors)[0].meet(evaluation.outputs.range)
            tracks.watched[:, index] = span.where(live & ~evaluation.lost, WHOLE_LINE).T
            tracks.slopes[:, index] = np.sign(evaluation.outputs.terms[..., : basis.count]).transpose(1, 0, 2)

    def _with_parameters(self, step: int) -> Forms:
        """The state and then the parameters, whose symbols are new."""
        drives, state, start = self.course.drives, self.state, self.basis.end + self.driven
        entry, (size, fresh) = drives.entry(step), drives.generators.shape[1:]
        if not size:
            return state
        terms = np.zeros((self.dim + size, len(self.lost), state.terms.shape[2] + fresh))
        terms[: self.dim, :, :start], terms[: self.dim, :, start + fresh :] = np.split(state.terms, [start], 2)
        terms[self.dim :, :, start : start + fresh] = drives.generators[entry, :, None]
        self.driven += fresh

        def joined(own: Array, theirs: Array) -> Array:
            return np.vstack([own, np.repeat(theirs[entry, :, None], own.shape[1], 1)])

        span = Interval(joined(state.range.lo, drives.box.lo), joined(state.range.hi, drives.box.hi))
        return Forms(joined(state.constant, drives.centre), terms, joined(state.rest, drives.rest), span)

    def _score(self, evaluation: Evaluation, relevant: Array | None = None) -> None:
        sizes, nodes = (
            np.abs(evaluation.outputs.terms[slice(None) if relevant is None else relevant]),
            len(evaluation.shares),
        )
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

    def _reduce(self, step: int) -> None:
        """The rest becomes symbols, as an interval would grow with every turn of the state."""
        state, dim, end = self.state, self.dim, self.basis.end
        fixed, drives, errors = np.split(state.terms.transpose(1, 0, 2), [end, end + self.driven], 2)
        rest = state.rest.T
        if (
            step % _MOST_UNNAMED_STEPS == 0
            or (state.rest > _SLIGHT_REST * state.range.width)[state.range.width > 0].any()
        ):
            errors, rest = np.concatenate([errors, rest[..., None] * np.eye(dim)], 2), np.zeros(rest.shape)
        if self.driven > self.settings.kept_drives + 2 * dim:
            drives, residual = reduced(drives, self.settings.kept_drives - dim)
            self.driven, rest = drives.shape[2], inflate(rest + residual, 1)
        if errors.shape[2] > MOST_ERRORS * dim:
            errors, residual = reduced(errors, _KEPT_ERRORS * dim)
            rest = inflate(rest + residual, 1)
        state.terms, state.rest = np.concatenate([fixed, drives, errors], 2).transpose(1, 0, 2), rest.T


def _unbounded(shape: Sequence[int]) -> Interval:
    return Interval(np.full(shape, -np.inf), np.full(shape, np.inf))
