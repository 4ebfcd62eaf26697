"""Products of factors that keep their signs, as ``exp(log a + log b)``.

A difference of two squares errs as much where the product is small as where it is large. This form errs in
proportion to the product, which suits a relative tolerance.
"""

from __future__ import annotations

from fractions import Fraction

from pwa_reach.errors import PwaError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Builder
from pwa_reach.expressions.primitives import ELEMENTARY
from pwa_reach.expressions.ranges import Ranges

_EXP, _LOG = ELEMENTARY["exp"], ELEMENTARY["log"]


def through_logarithms(ranges: Ranges) -> Ranges | None:
    """The same function, or None if it has no such product."""
    expression, builder, found = ranges.expression, Builder(ranges.expression.names), False
    values = dict(enumerate(builder.inputs))

    def split(form: Affine) -> tuple[Fraction, Affine]:
        """``(c, u)`` with ``form = c exp(u)``."""
        value = form.substituted(values.__getitem__)
        if len(value.terms) == 1 and not value.constant:
            ((slot, scale),) = value.terms.items()
            if slot >= expression.n_inputs and builder.operation(slot).primitive is _EXP:
                return scale, builder.operation(slot).arguments[0]
        sign = Fraction(1 if ranges.tight(form)[0] > 0 else -1)
        return sign, builder.unary(_LOG, value.scaled(sign))

    try:
        for slot, operation in expression.numbered():
            if operation.primitive is None and all(_varies_with_one_sign(ranges, form) for form in operation.arguments):
                (left_scale, left), (right_scale, right) = map(split, operation.arguments)
                values[slot], found = builder.unary(_EXP, left + right).scaled(left_scale * right_scale), True
            else:
                values[slot] = builder.copy(operation, values)
        outputs = [form.substituted(values.__getitem__) for form in expression.outputs]
        return Ranges(builder.finish(outputs, expression.scalar_output), ranges.box) if found else None
    except PwaError:  # ranges in the new form can be too loose to prove it defined
        return None


def _varies_with_one_sign(ranges: Ranges, form: Affine) -> bool:
    lower, upper = ranges.tight(form)
    return any(ranges.supports[slot] for slot in form.terms) and (lower > 0 or upper < 0)
