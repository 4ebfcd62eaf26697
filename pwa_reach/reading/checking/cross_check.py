"""The net under the tracer: the trace must agree with the function on floats, up to the rounding at each point.

It catches what no tracer can see, such as state, randomness and tests of types. It is a check, not a proof.
"""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, Array, Interval
from pwa_reach.errors import PwaError, TraceError
from pwa_reach.expressions.circuit import Circuit, circuit_of
from pwa_reach.expressions.operations import Expression
from pwa_reach.reading.checking import probes
from pwa_reach.reading.checking.replay import replay
from pwa_reach.reading.tape import Tape

_CLOSE = 16 * EPS  # values that agree this well need no estimate of the rounding
_MOST_WORK = 1_500_000  # points times steps of the tape, in one check
_WEIGHTS_PER_STEP = 4  # of a matrix, that count as one step
_MOST_AT_VALUES = 192  # points at mentioned numbers, in one check; the rest wait for the next
_LEAST_POINTS = 8  # however long the tape
_MOST_COMPARED = 1_000_000  # outputs times slots; beyond, only every so many outputs are compared
# NumPy's own errors that say nothing of the value: for floats in an array of objects, and under errstate("raise").
_NO_VERDICT = re.compile(r"^loop of ufunc does not support|^ufunc '\w+' not supported for|^underflow encountered")


class CrossCheck:
    """``on_floats`` maps one point to the outputs. With ``everywhere``, the function may have no value that the
    trace lacks, for callers that drop the points where the trace is undefined."""

    def __init__(
        self,
        on_floats: Callable[[Array], Any],
        tape: Tape,
        expression: Expression,
        numbers: list[float],
        everywhere: bool,
    ) -> None:
        self._on_floats, self._tape, self._everywhere = on_floats, tape, everywhere
        self._stride = (
            1 + len(expression.outputs) * (expression.n_inputs + len(expression.operations)) // _MOST_COMPARED
        )
        self._expression = (
            expression if self._stride == 1 else expression.restricted(expression.outputs[:: self._stride])
        )
        self._values = probes.special_values([*numbers, *tape.numbers])
        self._untried = np.ones((len(self._values), expression.n_inputs), dtype=bool)
        self._most = max(_MOST_WORK // (len(tape.steps) + tape.weights // _WEIGHTS_PER_STEP), _LEAST_POINTS)
        self._turn = 0

    def thoroughly(self, box: Interval) -> None:
        points = np.vstack([probes.spread_over(box), probes.at_combinations(box, self._values)])
        self._check(points[:: 1 + len(points) // self._most], box[None])

    def afresh(self, box: Interval, reset: Callable[[], object]) -> None:
        """A few points, each after ``reset`` has undone what the function changed."""
        for point in probes.spread_over(box)[:_LEAST_POINTS]:
            reset()
            self._compare(point[None])

    def along(self, boxes: Interval) -> None:
        """A few points in each of ``boxes`` (count, inputs), and the special values that these reach first."""
        chunk = max(min(self._most // 3, _MOST_WORK // self._untried.size), 1)
        for start in range(0, len(boxes.lo), chunk):
            part = boxes[start : start + chunk]
            self._check(probes.few_in_each(part, self._turn), part)
            self._turn += len(part.lo)

    @cached_property
    def _circuit(self) -> Circuit:
        return circuit_of(self._expression)

    def _check(self, points: Array, boxes: Interval) -> None:
        special, covered = probes.at_values(boxes, self._values, self._untried, min(self._most, _MOST_AT_VALUES))
        self._compare(np.vstack([points, special]))
        self._untried &= ~covered

    def _compare(self, points: Array) -> None:
        actual, failures = self._actual(points)
        circuit, traced = self._circuit, np.full(actual.shape, np.nan)
        with suppress(PwaError):  # a declared function may object to a point; the enclosure below copes
            traced = circuit(points.T)
        sizes = np.abs(traced)
        if self._tape.weights:  # long sums round by more, also where they cancel
            sizes = sizes + np.sqrt(self._tape.weights) * np.median(
                np.nan_to_num(sizes, posinf=0), axis=1, keepdims=True
            )
        apart = ~(np.abs(actual - traced) <= _CLOSE * sizes).all(axis=0)
        apart[[row for row, failure in failures.items() if _NO_VERDICT.search(str(failure))]] = False
        if not apart.any():
            return
        rows, actual, traced = np.flatnonzero(apart), actual[:, apart], traced[:, apart]
        replayed, slack = (array[:: self._stride] for array in replay(self._tape, points[rows].T))
        wrong = np.isnan(replayed) & np.isfinite(actual) & self._everywhere
        doubtful = ~(np.abs(actual - traced) <= slack) & (slack < np.inf)
        columns = doubtful.any(axis=0)
        if columns.any():
            # The expression rounds too. Where it is undefined, its enclosure is the whole line.
            exact = circuit.enclose(Interval(points[rows[columns]].T))[0]
            allowed, found = exact.widen(slack[:, columns]), actual[:, columns]
            # Where one output may be undefined, the function may well raise.
            judged = (exact.finite & (slack[:, columns] < np.inf)) | ~np.isin(rows[columns], list(failures))
            outside = ~((found >= allowed.lo) & (found <= allowed.hi)) & exact.finite & judged.all(axis=0)
            # One root at the edge of its domain leaves every output without an enclosure. Then the tape decides.
            outside |= ~exact.finite & (np.abs(found - replayed[:, columns]) > slack[:, columns])
            wrong[:, columns] |= doubtful[:, columns] & outside
        for column, output in np.argwhere(wrong.T)[:1]:
            failure = failures.get(rows[column])
            given = repr(float(actual[output, column])) if failure is None else f"{type(failure).__name__}: {failure}"
            point = reprlib.repr(points[rows[column]].tolist())
            raise TraceError(
                f"f gives other values on floats than when it is traced: at {point} "
                f"it gives {given}, and its trace {float(traced[output, column])!r}. "
                "Remove any state, randomness or test of types, and use only the functions in docs/functions.md."
            ) from failure

    def _actual(self, points: Array) -> tuple[Array, dict[int, Exception]]:
        values, failures = np.full((len(points), len(self._tape.outputs)), np.nan), {}
        for row, point in enumerate(points.copy()):  # the function may write to its argument
            try:
                result = self._on_floats(point)
                if len(result) != values.shape[1]:
                    raise ValueError(f"{len(result)} values in place of {values.shape[1]}")
                values[row] = result
            except Exception as error:
                failures[row] = error
        return values.T[:: self._stride], failures
