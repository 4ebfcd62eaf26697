"""An inner step by the Taylor polynomial in time, with Lagrange's remainder on a box that holds the solutions.

Varying inputs, and the offsets of the lines that stand for kinks, are replaced by their means over the step.
`_deviation` bounds what that changes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval, inflate
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.propagation.flows.legs.launch import Launch, Leg, Refusal, is_brief
from pwa_reach.propagation.flows.vector_field import confined
from pwa_reach.propagation.secant_band import secant_band
from pwa_reach.propagation.start_pieces.evaluation import evaluate
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.propagation.state_map import BLOWN_UP

_SWEPT = 1.5  # a kink's argument this much wider over the step than at its start needs a shorter step
_MOST_PASSES = 30  # in search of a bound on the deviation; each passes it on to one more state
_SPARE = 1.1  # on each trial of that bound
_NEAR = 1e-4  # of a state's scale: so close to a root's edge, Taylor's steps are too short


class TaylorStepper:
    def __init__(self) -> None:
        self._order = 4  # the last one that served

    def attempt(self, launch: Launch, level: int) -> Leg | Refusal:
        field, live, length = launch.field, launch.live, 2.0**-level
        dim, series, inputs = field.dim, field.series, launch.forms
        box, found = confined(field.rate.circuit, inputs.range, length, launch.scale, launch.rates)
        if (live & ~found).any():
            return Refusal(live & ~found)
        own_box, swept = box[:dim], np.zeros((0, len(live)), dtype=bool)
        if series.kinks:
            inputs, swept = _with_lines(launch, box)
            box, found = confined(series.rate, inputs.range, length, launch.scale, launch.rates)
            if (live & ~found).any():  # a line may leave a domain that its kink guards
                return _refusal(launch, np.inf)
        deviation = swing = error = np.zeros(launch.scale.shape)
        if field.varying or series.kinks:
            deviation, swing, error = _deviation(launch, box, length, swept)
        if (strain := _strain(launch, error)) > 1:
            return _refusal(launch, strain)
        remainder, bend, strain_of_series = self._remainder(launch, box, length)
        if not (strain := max(strain, strain_of_series)) <= 1 or not np.isfinite(deviation[:, live]).all():
            return _refusal(launch, strain if strain > 1 else np.inf)
        polynomial = series.polynomial(self._order, level)
        evaluation = evaluate(polynomial, inputs, launch.basis, launch.driven, series.nodes)
        if (live & evaluation.lost).any():
            return Refusal(live & evaluation.lost)
        # A curve leaves its chord by minus half its second derivative times t (length - t).
        bulge = (bend * Interval(-(length**2) / 4, 0.0)).widen(inflate(swing + 2 * deviation, 2))
        return Leg(evaluation.outputs.plus(remainder.widen(deviation)), own_box, bulge, evaluation, strain)

    def _remainder(self, launch: Launch, box: Interval, length: float) -> tuple[Interval, Interval, float]:
        """Chooses the least order that will do. Proves its remainder, and half the second derivative, on ``box``."""
        series, order, result = launch.field.series, self._order, (WHOLE_LINE, WHOLE_LINE, np.inf)
        while order > 1 and series.coefficients(order + 1) is None:
            order -= 1
        while (circuit := series.coefficients(order + 1)) is not None:
            ranges = circuit.enclose(box)[0].rearranged(lambda ends: ends.reshape(-1, *launch.scale.shape))
            terms = ranges[1:] * length ** np.arange(2.0, order + 2)[:, None, None]
            strains = np.array([_strain(launch, width / 2) for width in terms.width])
            least = int((strains <= 1).argmax()) if strains.min() <= 1 else order - 1
            result = terms[least], ranges[1], float(strains[least])
            if result[2] <= 1:
                self._order = least + 1
            if not 1 < result[2] < np.inf:
                break
            order += 1
        return result


def _strain(launch: Launch, error: Array) -> float:
    return float(np.nan_to_num(error / launch.tolerance, nan=np.inf, posinf=np.inf)[:, launch.live].max())


def _refusal(launch: Launch, strain: float) -> Refusal:
    return Refusal(np.zeros(len(launch.live), dtype=bool), strain == np.inf)


def is_rough(launch: Launch) -> bool:
    """Whether a derivative is unknown, or infinite within a small share of the states' scale from the start."""
    series, start, dim = launch.field.series, launch.forms.range, launch.field.dim
    if (circuit := series.coefficients(2)) is None:
        return True
    near = Interval.join([start[:dim].widen(_NEAR * launch.scale), start[dim:]])
    if series.kinks:
        near = Interval.join([near, _with_lines(launch, near)[0].range[len(near.lo) :]])
    return not circuit.enclose(near[:, launch.live], 1)[1].finite.all()


def _with_lines(launch: Launch, box: Interval) -> tuple[Forms, Array]:
    """Proves a slope and a range of offsets for each kink on ``box``. Also says which the step itself sweeps over."""
    series, forms = launch.field.series, launch.forms
    assert series.kink_arguments is not None
    at_start, arguments = (series.kink_arguments.enclose(boxes)[0] for boxes in (forms.range, box))
    known = arguments.magnitude <= BLOWN_UP
    arguments = arguments.where(known, Interval(0.0))
    slopes, offsets = np.zeros(known.shape), Interval(*np.zeros((2, *known.shape)))
    identities = [primitive.identity for primitive in series.kinks]
    for identity, primitive in dict(zip(identities, series.kinks)).items():
        own = np.array([entry == identity for entry in identities])
        slopes[own], residual, _, _ = secant_band(primitive, arguments[own])
        offsets[own] = residual - Interval(arguments[own].mid) * slopes[own]
    width = forms.terms.shape[2]
    lines = [Forms.of_boxes(offsets.where(known, WHOLE_LINE), width).named(), Forms.of_boxes(Interval(slopes), width)]
    return Forms.join([forms, lines[0], replace(lines[1], rest=0 * slopes)]), arguments.width > _SWEPT * at_start.width


def _deviation(launch: Launch, box: Interval, length: float, swept: Array) -> tuple[Array, Array, Array]:
    """Proves how far a solution ends from the one under the mean of its parameters ``q``, and how much more it may
    stray before. The third result is the error that a shorter step would lessen.

    With ``w`` the integral of ``q`` less its mean, and ``G`` the middle of the rate's slope in ``q``, the difference
    is ``G w + z``, where ``z' = J (z + G w) + (slope - G) w'``. For a radius ``r`` of ``q``, ``w`` ends at 0 and stays
    within ``r length / 2``; ``|w|`` and ``|w'|`` have integrals of at most ``r length^2 / 4`` and ``r length``.
    """
    field, dim = launch.field, launch.field.dim
    moving = slice(dim + field.held, dim + field.held + field.varying + len(field.series.kinks))
    gradient = field.series.rate.enclose_gradient(box)[1].rearranged(lambda ends: ends.transpose(1, 0, 2))
    (gains, spread), growth = gradient[..., moving].mid_radius(), gradient[..., :dim].magnitude * length
    radii, count = box[moving].mid_radius()[1].T[:, None] * length, moving.stop
    pushes = np.abs(gains) * radii
    sources = growth @ pushes / 4 + spread * radii
    source = inflate(sources.sum(-1, keepdims=True), 2 * count + 4)
    bound = source
    for _ in range(_MOST_PASSES):  # if source + growth @ z < z, the difference never gets as far as z
        trial = _SPARE * bound + UNSCALABLE
        bound = inflate(source + growth @ trial, dim + 2)
        if (proved := (bound < trial).all(axis=1, keepdims=True))[launch.live].all():
            break
    error = (pushes[..., field.varying :] * swept.T[:, None]).sum(-1)
    if field.varying and not is_brief(launch, growth, length):
        error = error + sources[..., : field.varying].sum(-1)
    return np.where(proved, bound, np.inf)[..., 0].T, inflate(pushes.sum(-1), count + 2).T / 2, error.T
