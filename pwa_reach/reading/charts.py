"""A function whose outputs count modulo 2 pi, with the cut of each arctan2 turned out of the way."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from fractions import Fraction

import numpy as np

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError
from pwa_reach.expressions.affine import ONE, Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.primitives import ELEMENTARY, Primitive
from pwa_reach.reading.compiling import ARCTAN2, Compiler
from pwa_reach.reading.tape import Tape

_OVER_HALF_A_TURN = 3.15  # with room for the rounding of a few quarter turns
_SIN, _COS = ELEMENTARY["sin"], ELEMENTARY["cos"]


class Charts:
    """A chart gives each arctan2 a number of quarter turns, and puts its cut opposite that direction.

    That changes its value by whole turns only. So it is done where whole turns change no output, or only one of
    ``angles`` and by whole turns: where the value is used only in those, and in sines and cosines, in whole multiples.
    """

    def __init__(self, tape: Tape, angles: Sequence[int]) -> None:
        uses = tape.uses(tape.outputs)
        self._tape, self._size = tape, len(tape.outputs)
        self._steps = [index for index, step in enumerate(tape.steps) if uses[index] and step[0] in ARCTAN2]
        opened = _Opening(tape, self._steps).opened()
        self._free = [self._is_free(opened, slot, angles) for slot in range(len(tape.names), opened.n_inputs)]
        self._opened = Circuit(opened)
        self._angles, self._opened_angles = tuple(angles), dict[tuple[int, ...], dict[int, Circuit]]()

    def facing(self, box: Interval, opposite: bool) -> tuple[int, ...]:
        """The chart whose cuts lie farthest from the middle of ``box``, or else nearest."""
        if not any(self._free):
            return (0,) * len(self._steps)
        point = np.append(box.mid, np.zeros(len(self._steps)))
        y, x = np.nan_to_num(self._opened(point[:, None])[self._size :, 0]).reshape(-1, 2).T
        quarters = (np.round(np.arctan2(y, x) / (np.pi / 2)).astype(int) + 2 * opposite + 1) % 4 - 1
        return tuple((quarters * self._free).tolist())

    def expression(self, chart: tuple[int, ...]) -> Expression:
        return self._turning(chart).run(self._tape.outputs)

    def ranges(self, box: Interval, chart: tuple[int, ...]) -> Interval:
        """Proves ranges for the angles among the outputs of `expression` on ``box``, even where that meets a cut."""
        if chart not in self._opened_angles:
            turning = self._turning(chart)
            turning.run(self._tape.outputs)
            opening = _Opening(self._tape, self._steps, turning.unwrapped)
            opened = opening.opened()
            # One circuit for each, as a root or a pole in another output would leave them all unbounded.
            own = {index: Circuit(opened.restricted([opened.outputs[index]])) for index in self._angles}
            self._opened_angles = {chart: own if opening.unwrapped == turning.unwrapped else {}}
        inputs = Interval.join([box, Interval.around(np.array(chart) * (np.pi / 2), _OVER_HALF_A_TURN)])[:, None]
        ranges = Interval(np.full(self._size, -np.inf), np.full(self._size, np.inf))
        for index, circuit in self._opened_angles[chart].items():
            ranges[index] = circuit.enclose(inputs)[0][0, 0]
        return ranges

    def _turning(self, chart: tuple[int, ...]) -> _Turning:
        return _Turning(self._tape, {step: turn for step, turn, free in zip(self._steps, chart, self._free) if free})

    def _is_free(self, opened: Expression, slot: int, angles: Sequence[int]) -> bool:
        for index, form in enumerate(opened.outputs):
            if index in angles and Fraction(form.terms.get(slot, 0)).denominator != 1:
                raise InputError(
                    f"reading {index} is in angles, which count modulo 2 pi, but it is not a whole multiple of its "
                    "arctan2. Give it in radians, or leave it out of angles."
                )
        in_outputs = all(slot not in form.terms or index in angles for index, form in enumerate(opened.outputs))
        return in_outputs and all(
            operation.primitive in (_SIN, _COS) and operation.arguments[0].terms[slot].denominator == 1
            for operation in opened.operations
            if slot in operation.slots
        )


class _Turning(Compiler):
    def __init__(self, tape: Tape, quarters: Mapping[int, int], spare: int = 0) -> None:
        super().__init__(tape, spare=spare)
        self._quarters, self.unwrapped = quarters, set[int]()

    def _arctan2(self, index: int, y: Affine, x: Affine) -> Affine:
        if index not in self._quarters:
            return super()._arctan2(index, y, x)
        angle = self._unwrap(index, y, x)
        return self._vocabulary.turned_arctan2(y, x, self._quarters[index]) if angle is None else angle

    def _unwrap(self, index: int, y: Affine, x: Affine) -> Affine | None:
        """``a``, if this is ``arctan2(sin(a), cos(a))``: the usual way to wrap an angle."""
        angle = self._argument_of(_SIN, y)
        if angle is None or angle != self._argument_of(_COS, x):
            return None
        self.unwrapped.add(index)
        return angle

    def _argument_of(self, primitive: Primitive, form: Affine) -> Affine | None:
        if form.bare_slot is None or form.bare_slot < len(self._vocabulary.names):
            return None
        operation = self._vocabulary.operation(form.bare_slot)
        return operation.arguments[0] if operation.primitive is primitive else None


class _Opening(_Turning):
    """Each arctan2 becomes a further input, and its two arguments further outputs. ``wraps`` are unwrapped."""

    def __init__(self, tape: Tape, steps: list[int], wraps: Collection[int] = ()) -> None:
        super().__init__(tape, {}, len(steps))
        self._steps, self._wraps, self._arguments = steps, wraps, list[Affine]()

    def opened(self) -> Expression:
        self.run(self._tape.outputs)
        return self._vocabulary.finish([*self._outputs, *self._arguments])

    def _arctan2(self, index: int, y: Affine, x: Affine) -> Affine:
        self._arguments += [y, x]
        if index in self._wraps and (angle := self._unwrap(index, y, x)) is not None:
            return angle
        return Affine({len(self._tape.names) + self._steps.index(index): ONE})
