"""The cases of an expression that a box can reach, each with a box around the inputs that take it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.decomposition.named_nodes import proved_defined
from pwa_reach.errors import DomainError, LimitError
from pwa_reach.expressions.affine import ZERO, Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Expression, Operation
from pwa_reach.expressions.primitives import RELU, Primitive
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.expressions.subdivision import bisect_widest
from pwa_reach.expressions.switches.cases import Case, with_known
from pwa_reach.expressions.switches.guards import held_to
from pwa_reach.expressions.switches.jumps import Jump, Stretch, closures
from pwa_reach.limits import MAX_CASES

_HALVINGS, _MOST_BOXES = 24, 256  # in the search for where a case's borders can be met


@dataclass(frozen=True)
class Territory:
    """A case is taken where each input lies in its one of ``sides``, and each border in its one of ``borders``.

    The outputs of ``ranges`` are the function's, then the borders. Its box holds all such inputs.
    """

    where: str
    ranges: Ranges
    sides: tuple[Stretch, ...]
    borders: tuple[Stretch, ...]


def territories(expression: Expression, box: Interval) -> list[Territory]:
    """Proves that at each point of ``box`` the expression has the value of some case that is taken there."""
    leaves = list(_leaves(expression, box))
    return [_territory(case, own) for case, own in leaves]


def _leaves(expression: Expression, box: Interval) -> Iterator[tuple[Case, Interval]]:
    spans = _spans(Case(expression), box)
    pending, room = [(Case(_simplified(expression, spans)), box)], MAX_CASES - 1
    while pending:
        case, box = pending.pop()
        if case.is_leaf:
            yield case, box
            continue
        ranges = _defined(case, [case.switch_form], box)
        branches = case.branches(*ranges.tight(ranges.expression.outputs[0]), MAX_CASES)
        children = [found for _, child in reversed(branches or []) if (found := _placed(child, box))]
        room -= len(children) - 1
        if branches is None or room < 0:
            raise LimitError(
                f"the function has more than the limit of {MAX_CASES} cases between its jumps. "
                "Shrink the domain, or approximate its switching terms one at a time."
            )
        pending += children


def _placed(case: Case, whole: Interval) -> tuple[Case, Interval] | None:
    """The case as it is on its own box. None if it is proved not to be taken."""
    box = _shrunk(case, whole)
    simpler = None if box is None else case.rewritten(_simplified(case.with_conditions, _spans(case, box)))
    return None if box is None or simpler is None else (simpler, box)


def _spans(case: Case, box: Interval) -> list[Stretch]:
    ends = zip(box.lo.tolist(), box.hi.tolist())
    return [side.meet(Stretch.between(*pair)) for side, pair in zip(_conditions(case)[0], ends)]


def _territory(case: Case, box: Interval) -> Territory:
    case.check_defined()
    sides, borders = _conditions(case)
    ranges = _defined(case, [*case.with_conditions.outputs[: case.size], *borders], box)
    return Territory(case.describe() or "always", ranges, sides, tuple(borders.values()))


def _conditions(case: Case) -> tuple[tuple[Stretch, ...], dict[Affine, Stretch]]:
    """Those on one input, which need no fit, and the others."""
    sides, borders = [Stretch()] * case.with_conditions.n_inputs, dict[Affine, Stretch]()
    for form, stretch in zip(case.conditions, case.stretches):
        if form.bare_slot is not None and form.bare_slot < len(sides):
            sides[form.bare_slot] = stretch.meet(sides[form.bare_slot])
        else:
            borders[form] = stretch.meet(borders.get(form, stretch))
    return tuple(sides), borders


def _shrunk(case: Case, whole: Interval) -> Interval | None:
    """A box around the points of ``whole`` that take the case. None if it is proved that none does."""
    spans, borders = _spans(case, whole), _conditions(case)[1]
    if any(span.is_empty for span in spans):
        return None
    whole = closures(spans)
    if not borders:
        return whole
    circuit, boxes = Circuit(case.with_conditions.restricted(list(borders))), whole[:, None]
    allowed = closures(borders.values())[:, None]
    for _ in range(_HALVINGS):
        boxes = boxes[:, ~circuit.enclose(boxes)[0].meet(allowed).empty.any(axis=0)]
        if not 0 < boxes.lo.shape[1] <= _MOST_BOXES:
            break
        boxes = bisect_widest(boxes, whole)
    return boxes.hull_along(1) if np.size(boxes.lo) else None


def _defined(case: Case, forms: Sequence[Affine], box: Interval) -> Ranges:
    """The box may reach past the case's borders to a pole, as that of 1/t for ``abs(t) > 1``. Then they clamp."""
    try:
        return proved_defined(case.with_conditions.restricted(forms), box)
    except DomainError as error:
        if not case.stretches:
            raise
        if borders := _conditions(case)[1]:
            with suppress(DomainError):
                return proved_defined(held_to(case.with_conditions, forms, borders), box)
        raise DomainError(
            f"in the case {case.describe()}, taken with its edges, {error} "
            "If the branch only avoids a single point, make it avoid a small interval around that point."
        ) from None


def _simplified(expression: Expression, spans: Sequence[Stretch]) -> Expression:
    """Without the jumps, clamps and limits of tables that the inputs' ``spans`` decide."""

    def known(_: int, operation: Operation, arguments: Sequence[Affine]) -> Affine | None:
        if operation.primitive is None or not 0 <= max(arguments[0].terms, default=-1) < len(spans):
            return None
        return _decided(operation.primitive, arguments[0], _span_of(arguments[0], spans))

    return with_known(expression, known)


def _span_of(form: Affine, spans: Sequence[Stretch]) -> Stretch:
    """An end is attained only if that of every term is."""
    lo, hi, lo_open, hi_open = zip(*(spans[slot].mapped(weight, ZERO) for slot, weight in form.terms.items()))
    return Stretch(sum(lo, form.constant), sum(hi, form.constant), any(lo_open), any(hi_open))


def _decided(primitive: Primitive, argument: Affine, span: Stretch) -> Affine | None:
    if isinstance(primitive, Jump):
        levels = primitive.levels(span, 1)
        return Affine(constant=levels[0][0]) if levels else None
    if primitive is RELU:
        return argument if span.lo >= 0 else Affine() if span.hi <= 0 else None
    inside = primitive.limits[0] <= span.lo and span.hi <= primitive.limits[1]
    return argument if inside and primitive.name == "within" and not primitive.assumption else None
