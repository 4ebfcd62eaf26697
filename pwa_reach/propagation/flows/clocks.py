"""A step or a rate whose constants and time are states. The clock counts steps, so it is a whole number at each."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction

from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.operations import Builder, Expression
from pwa_reach.propagation.flows.vector_field import Sampling

CLOCK = "the clock"


def autonomous(
    f: Expression, sampling: Sampling | None, size: int, timed: bool, has_clock: bool
) -> tuple[Expression, Sampling | None]:
    """``f`` reads ``size`` states and constants, then the input, and last the time if it is ``timed``."""
    builder = Builder([*f.names[:size], *[CLOCK] * has_clock, *f.names[size : f.n_inputs - bool(timed and sampling)]])
    own, clock, rest = (
        builder.inputs[:size],
        builder.inputs[size : size + has_clock],
        builder.inputs[size + has_clock :],
    )
    if sampling is None:
        outputs = [*builder.inline(f, [*own, *rest]), *own[len(f.outputs) :], *(step.shifted(ONE) for step in clock)]
        return builder.finish(outputs), None
    dt = Fraction(sampling.dt)
    rates = builder.inline(f, [*own, *rest, *(step.scaled(dt) for step in clock[:timed])])
    outputs = [*rates, *[Affine()] * (size - len(rates)), *[Affine(constant=1 / dt)] * has_clock]
    controller = sampling.controller and of_clock(sampling.controller, size, has_clock, sampling.dt)
    return builder.finish(outputs), replace(sampling, controller=controller)


def of_clock(function: Expression, size: int, has_clock: bool, dt: float) -> Expression:
    """A function of ``size`` states and maybe the time, as one of those and the clock."""
    if not has_clock:
        return function
    builder = Builder([*function.names[:size], CLOCK])
    arguments = [*builder.inputs[:size], builder.inputs[size].scaled(Fraction(dt))]
    return builder.finish(builder.inline(function, arguments[: function.n_inputs]))
