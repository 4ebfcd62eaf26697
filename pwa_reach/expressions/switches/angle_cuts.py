"""Carrying arctan2 across its cut. A system is read without a domain, in a formula that has a pole there."""

from __future__ import annotations

from fractions import Fraction

from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.operations import Expression, Operation
from pwa_reach.expressions.primitives import ABS, ELEMENTARY, RECIPROCAL
from pwa_reach.expressions.switches.branching_builder import BranchingBuilder


def across_cuts(expression: Expression) -> Expression:
    """With a jump in place of the pole of each ``arctan(y / (hypot(x, y) + x))``, which is half of arctan2.

    On the cut it has both values, as the sign of a zero decides. Without such a term, ``expression`` itself.
    """
    builder, found = BranchingBuilder(expression.names), False
    values: dict[int, Affine] = dict(enumerate(builder.inputs))
    for slot, operation in expression.numbered():
        arguments = [form.substituted(values.__getitem__) for form in operation.arguments]
        point = _point_of(builder, arguments[0]) if operation.primitive is ELEMENTARY["arctan"] else None
        if point is None:
            values[slot] = builder.redo(expression, slot, arguments)
        else:
            values[slot], found = builder.arctan2_across_cut(*point, None).scaled(Fraction(1, 2)), True
    outputs = [form.substituted(values.__getitem__) for form in expression.outputs]
    return builder.finish(outputs, expression.scalar_output) if found else expression


def is_origin_of_angle(expression: Expression, slot: int) -> bool:
    """Whether this slot looks like the pole ``1 / (hypot(x, y) + |y|)``. It only chooses an error's words."""
    operation = expression.operation(slot)
    if operation.primitive is not RECIPROCAL or min(operation.slots, default=0) < expression.n_inputs:
        return False
    return [expression.operation(term).primitive for term in sorted(operation.slots)] in (
        [ABS, ELEMENTARY["sqrt"]],
        [ELEMENTARY["sqrt"], ABS],
    )


def _point_of(builder: BranchingBuilder, tangent: Affine) -> tuple[Affine, Affine] | None:
    """``(y, x)``. The builder keeps one copy of each operation, so equal forms prove the match."""

    def operation(form: Affine) -> Operation | None:
        slot = form.bare_slot
        return None if slot is None or slot < len(builder.names) else builder.operation(slot)

    if len(tangent.terms) != 1 or tangent.constant:
        return None
    factor, unit = tangent.normalised()
    product = operation(unit)
    pairs = [(Affine(constant=ONE), unit)]
    if product is not None and product.primitive is None:
        pairs = [(product.arguments[0], product.arguments[1]), (product.arguments[1], product.arguments[0])]
    for top, bottom in pairs:
        if (pole := operation(bottom)) is not None and pole.primitive is RECIPROCAL and pole.arguments[0].terms:
            length = Affine.slot(max(pole.arguments[0].terms))
            y, x = top.scaled(factor), pole.arguments[0] - length
            y = Affine() if top == builder.own_slot(Affine()) else y
            if builder.hypot(x, y) == length:
                return y, x
    return None
