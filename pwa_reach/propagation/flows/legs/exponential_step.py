"""An inner step that solves a linear part exactly. It is of second order, but needs no derivative and no short step.

While the state has moved by ``d`` within a trial box, the rate is ``F + A d + e``. Here ``F`` is a form that stays put,
and ``e`` a bounded sum of symbols that may vary. So ``d(t) = W(t) F`` plus the integral of ``exp(A (t - s)) e(s)``,
with ``W`` the integral of ``exp(A s)``. If that lies strictly inside the trial box, the state never gets out of it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.propagation.flows.legs.launch import Launch, Leg, Refusal, is_brief
from pwa_reach.propagation.flows.legs.matrix_exponential import Exponentials, Matrices, exponentials
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.polynomial_forms import Evaluation, Forms
from pwa_reach.propagation.state_map import BLOWN_UP

_MOST_TRIALS = 5  # of a box, each from the last one's image
_INFLATION = 0.1  # of the motion, on each side
_PADDING = 1e-12  # of a state's scale, so that slopes are not lost in rounding
_STIFFEST = 2.0**40  # a step times a slope: beyond, doubling loses most digits
_COARSER = 30  # than Taylor's tolerance for a point; at second order each digit costs twice the steps
_OWN_ERROR = 1.5  # times the error on the start alone, which no shorter step lessens
_FLEETING, _SOON = 0.003, 8  # what an error counts that dies out within so many steps


@dataclass(frozen=True)
class _Linearised:
    """The parts of the rate, with the pieces first: ``F`` as a constant and terms, ``A``, and ``e``."""

    steady: Array
    slopes: Array
    varying: Array  # with a column for each symbol of the evaluation, zero for the steady ones
    rest: Array

    @property
    def errors(self) -> Array:
        return np.asarray(inflate(np.abs(self.varying).sum(-1) + self.rest, self.varying.shape[2] + 1))[..., None]


class ExponentialStepper:
    def __init__(self) -> None:
        self._speeds: Interval | None = None  # the last motion over its length

    def attempt(self, launch: Launch, level: int) -> Leg | Refusal:
        dim, live, length = launch.field.dim, launch.live, 2.0**-level
        start = launch.forms.named(slice(dim + launch.field.held))  # or the rest would not contract
        motion = Interval(np.zeros(launch.scale.shape)) if self._speeds is None else self._speeds * length
        for _ in range(_MOST_TRIALS):
            trial = motion.widen(_INFLATION * motion.width + _PADDING * launch.scale + UNSCALABLE)
            evaluation, rate, usable = _linearised(launch, start, trial, length)
            series = exponentials(rate.slopes, length)
            motion = _motion(rate, series)
            usable &= (motion.magnitude <= BLOWN_UP).all(axis=0)
            inside = usable & ((motion.lo > trial.lo) & (motion.hi < trial.hi)).all(axis=0)
            if (inside | ~live).all() or not usable[live].all():
                break
            motion = motion.where(usable, Interval(0.0))
        if (live & ~inside).any():
            return Refusal(live & ~(inside if usable[live].all() else usable))
        motion = motion.where(live, Interval(0.0))
        if (strain := _strain(launch, start, rate, series, length)) > 1:
            return Refusal(np.zeros(len(live), dtype=bool))
        self._speeds = motion * 2.0**level
        end, bulge = _end(start[:dim], rate, series, length)
        box = start.range[:dim] + motion
        bulge = bulge.meet(motion - motion)
        return Leg(replace(end, range=box), box, bulge, replace(evaluation, outputs=end), strain)


def _linearised(launch: Launch, start: Forms, trial: Interval, length: float) -> tuple[Evaluation, _Linearised, Array]:
    """Also says for which pieces that is proved. For the others it is zero."""
    dim, width = launch.field.dim, start.terms.shape[2]
    middle, radius = trial.mid_radius()
    moved = start[:dim].plus(Interval(middle))
    terms = np.concatenate([moved.terms, radius[..., None] * np.eye(dim)[:, None]], 2)
    inputs = Forms.join([Forms(moved.constant, terms, moved.rest, start.range[:dim] + trial), start[dim:]])
    evaluation = evaluate(launch.field.rate.circuit, inputs, launch.basis, launch.driven)
    outputs = evaluation.outputs
    terms = outputs.terms.transpose(1, 0, 2)
    slopes = terms[..., width : width + dim] / radius.T[:, None]
    usable = ~evaluation.lost & (np.abs(slopes).max(axis=(1, 2)) * length < _STIFFEST) & launch.live
    sizes = np.abs(outputs.constant.T) + (np.abs(slopes) @ (np.abs(middle) + radius).T[..., None])[..., 0]
    constant = outputs.constant.T - (slopes @ middle.T[..., None])[..., 0]
    steady = np.arange(terms.shape[2]) < width
    steady[launch.varying] = False
    varying = ~steady
    varying[width : width + dim] = False
    parts = (np.concatenate([constant[..., None], terms * steady], 2), slopes, terms * varying)
    rest = np.where(usable[:, None], inflate(outputs.rest.T + rounding(sizes, dim + 2), 1), 0.0)
    steady, slopes, varying = (np.where(usable[:, None, None], part, 0.0) for part in parts)
    return evaluation, _Linearised(steady, slopes, varying, rest), usable


def _range(forms: Matrices) -> Matrices:
    """Of forms with their constant first, as one column."""
    radius = np.abs(forms.mid[..., 1:]).sum(-1, keepdims=True) + forms.radius.sum(-1, keepdims=True)
    return Matrices(forms.mid[..., :1], inflate(radius, 2 * forms.mid.shape[-1]))


def _motion(rate: _Linearised, series: Exponentials) -> Interval:
    """Proves a box around ``d`` at all times. It rests on ``W(t + s) = W(t) + exp(A t) W(s)``."""
    steady = Matrices.exact(rate.steady)
    reached = _range(series.integrals.times(steady))
    first = inflate(series.sizes[0] @ _range(steady).size, rate.steady.shape[1])
    # At first W(s) F leaves its chord by at most the integral of |exp(A s) - I| |F|, and exp(A s) - I = A W(s).
    # That integral's length is less than twice the diagonal of the first size.
    box = Interval.around(reached.mid[0], reached.radius[0]).hull(Interval(0.0))
    box = box.widen(inflate(2 * series.sizes[0] @ (np.abs(rate.slopes) @ first), 2 * rate.steady.shape[1]))
    for index in range(len(series.sizes) - 1):
        later = Matrices(series.values.mid[index], series.values.radius[index]).times(Matrices(*box.mid_radius()))
        box = box.hull(Interval.around(*later.plus(Matrices(reached.mid[index], reached.radius[index]))))
    return box.widen(inflate(series.sizes[-1] @ rate.errors, rate.steady.shape[1]))[..., 0].T


def _end(start: Forms, rate: _Linearised, series: Exponentials, length: float) -> tuple[Forms, Interval]:
    """With ``M`` for ``exp(A s)`` halfway, ``e`` adds ``length M`` times its mean, and the spread times its size.

    Also proves the bulge.
    """
    dim, gain = len(start.constant), series.values.mid[-2] * length
    change = Matrices(series.integrals.mid[-1], series.integrals.radius[-1]).times(Matrices.exact(rate.steady))
    pushes = np.concatenate([np.zeros((*rate.rest.shape, 1)), rate.varying], 2)
    own = np.concatenate([start.constant[..., None], start.padded(rate.varying.shape[2]).terms], 2).transpose(1, 0, 2)
    total = change.plus(Matrices.exact(gain).times(Matrices.exact(pushes))).plus(Matrices.exact(own))
    spread = series.spread @ rate.errors
    rest = total.radius.sum(-1) + (spread + np.abs(gain) @ rate.rest[..., None])[..., 0] + start.rest.T
    end = Forms(
        total.mid[..., 0].T,
        total.mid[..., 1:].transpose(1, 0, 2),
        inflate(rest, own.shape[2] + 2 * dim + 3).T,
        start.range,
    )
    bulge = series.spread @ _range(Matrices.exact(rate.steady)).size + 2 * spread + np.abs(gain) @ rate.errors / 2
    return end, Interval.around(0.0, inflate(bulge, 3 * dim + 3)[..., 0].T)


def _strain(launch: Launch, start: Forms, rate: _Linearised, series: Exponentials, length: float) -> float:
    """The error that a shorter step would lessen, over the tolerance."""
    still = evaluate(launch.field.rate.circuit, start, launch.basis, launch.driven).outputs
    own = np.abs(still.terms[..., start.terms.shape[2] :]).sum(-1) + still.rest
    inputs = np.abs(rate.varying[..., launch.varying]).sum(-1, keepdims=True)
    gain = series.values.mid[-2] * length
    excess = np.maximum(rate.errors - inputs - _OWN_ERROR * own.T[..., None], 0.0)
    lasting = np.abs(np.linalg.matrix_power(series.values.mid[-1], _SOON) @ gain)
    error = (np.fmin(lasting, np.abs(gain) + series.spread) + _FLEETING * (np.abs(gain) + series.spread)) @ excess
    if inputs.any() and not is_brief(launch, np.abs(rate.slopes) * length, length):
        effect = np.abs(series.integrals.mid[-1])
        error = error + np.maximum((np.abs(gain) + series.spread - (1 + launch.waste) * effect) @ inputs, 0.0)
    tolerance = np.maximum(launch.tolerance, _COARSER * launch.floor)
    return float(np.nan_to_num(error[..., 0].T / tolerance, nan=np.inf)[:, launch.live].max())
