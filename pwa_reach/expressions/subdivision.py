"""Proves tight ranges by subdividing the input box, for expressions in which a variable occurs twice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.exact_ranges import ExactRanges, narrowed, outward
from pwa_reach.expressions.operations import Expression

_STAGE_COST = 150  # the fixed cost of a stage, counted in operations on one box
_MOST_ROUNDS = 120  # enough to halve two sides down to neighbouring floats
_EXACT_BOXES = 4  # per round: rational arithmetic is slow
_SLACK = 0.01  # of the range: a tighter one saves hardly any breakpoints
_NOISE = 1e-12  # of the values' size: subdivision cannot get below rounding
_FLAT = 1e-250  # a derivative this small is a zero that was rounded outward


@dataclass(frozen=True)
class RangeSearch:
    bounds: Interval  # proved
    attained: Interval  # values that the expression takes, up to rounding
    work: float


def bisect_boxes(boxes: Interval, axes: Array) -> Interval:
    """Halve each box ``(n, N)`` along its own axis; the lower halves come first."""
    chosen = np.arange(len(boxes.lo))[:, None] == axes
    middle = boxes.mid
    lower = Interval(boxes.lo, np.where(chosen, middle, boxes.hi))
    upper = Interval(np.where(chosen, middle, boxes.lo), boxes.hi)
    return Interval.join([lower, upper], 1)


def bisect_widest(boxes: Interval, whole: Interval) -> Interval:
    """Each along the axis on which it spans most of ``whole``."""
    return bisect_boxes(boxes, (boxes.width / (whole.width[:, None] + NONZERO)).argmax(axis=0))


def monotone_faces(boxes: Interval, gradient: Interval) -> Interval:
    """The faces of ``boxes`` that hold the minimum, then those that hold the maximum, joined on axis 1."""
    rising, falling = gradient.lo >= 0, (gradient.hi <= 0) & (gradient.lo < 0)
    low, high = Interval(boxes.lo), Interval(boxes.hi)
    least, most = low.where(rising, high.where(falling, boxes)), high.where(rising, low.where(falling, boxes))
    return Interval.join([least, most], 1)


def search_range(
    expression: Expression,
    domains: Interval,
    box: Interval,
    budget: float,
    acceptable: Callable[[Interval], Array] | None = None,
) -> RangeSearch:
    """Bound the single output to within 1% of its range, and until ``acceptable`` holds on every part."""
    circuit = Circuit(expression, domains)
    per_box = circuit.n_slots * (1 + expression.n_inputs / 4)
    boxes, work = box[:, None], 0.0
    attained, settled, pending = Interval(np.inf, -np.inf), Interval(np.inf, -np.inf), WHOLE_LINE
    for _ in range(_MOST_ROUNDS):
        count = boxes.lo.shape[1]
        cost = count * per_box + _STAGE_COST * (len(circuit.stages) + 2)
        if work + cost > budget:
            break
        work += cost
        value, gradient = (result[0] for result in circuit.enclose_gradient(boxes))
        faces = monotone_faces(boxes, gradient.T)
        centres = circuit.enclose(Interval(faces.mid))[0][0]
        mean_value = centres + ((faces - faces.mid) * Interval.join([gradient.T] * 2, 1)).sum(0)
        value = value.meet(Interval(mean_value.lo[:count], mean_value.hi[count:]))
        attained = attained.hull(Interval(centres.hi.min(), centres.lo.max()))
        margin = _SLACK * max(float(attained.width), 0.0) + _NOISE * float(attained.magnitude)
        unsettled = np.zeros(count, dtype=bool)
        if acceptable is not None:
            if attained.lo <= attained.hi and not acceptable(attained):
                break
            for index in np.flatnonzero(~acceptable(value))[:_EXACT_BOXES]:
                ends = [_exact_range(expression, domains, faces[:, index + shift]) for shift in (0, count)]
                value[index] = value[index].meet(Interval(ends[0][0], ends[1][1]))
                work += 60 * circuit.n_slots
            unsettled = ~acceptable(value)
            # Stay as clear of a pole at zero as the function itself does.
            margin = min(margin, 10 * _SLACK * float(abs(attained).lo) or margin)
        unsettled |= (value.lo < attained.lo - margin) | (value.hi > attained.hi + margin)
        settled = settled.hull(value[~unsettled].hull_along(0))
        pending = value[unsettled].hull_along(0)
        if not unsettled.any():
            break
        boxes = _refined(boxes[:, unsettled], gradient[unsettled].T.magnitude, box)
    return RangeSearch(settled.hull(pending), attained, work)


def _refined(boxes: Interval, steepness: Array, whole: Interval) -> Interval:
    for _ in range(1 if boxes.lo.shape[1] > 32 else 3):  # small batches cost no less than larger ones
        smear = np.where(boxes.width > 0, steepness * boxes.width, 0.0)
        relative = boxes.width / np.maximum(whole.width[:, None], NONZERO) * (steepness > _FLAT)
        axes = np.where(np.isfinite(smear).all(axis=0), smear.argmax(axis=0), relative.argmax(axis=0))
        boxes, steepness = bisect_boxes(boxes, axes), np.tile(steepness, 2)
    return boxes


def _exact_range(expression: Expression, domains: Interval, box: Interval) -> tuple[float, float]:
    ranges = ExactRanges(expression, box)
    ranges.propagate(lambda slot, span: narrowed(span, float(domains.lo[slot]), float(domains.hi[slot])))
    return outward(ranges.of(expression.outputs[0]))
