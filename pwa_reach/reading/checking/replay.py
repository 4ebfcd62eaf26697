"""Running a tape on floats, to estimate how far rounding can move the function at each point. It proves nothing."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, TINY, Array
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.reading.tape import Constant, Solve, Tape, WeightedSum
from pwa_reach.reading.vocabulary import COMPARISONS, LOGIC

_JUMPS = ("sign", "heaviside", "copysign", "floor", "ceil", "trunc", "rint", "floor_divide", "remainder", "fmod")
_ORDER_OF_SUMS = 16  # NumPy and BLAS add in other orders than the tape, and its functions err by a few roundings
_ELIMINATION = 64 * EPS  # times the condition number; np.linalg.det also goes through a logarithm


def replay(tape: Tape, points: Array) -> tuple[Array, Array]:
    """The outputs at ``points`` (inputs, N), and their rounding errors: NaN only where they are clearly undefined."""
    values = np.zeros((len(tape.steps), points.shape[1]))
    errors = np.zeros_like(values)
    values[: len(points)] = points
    uses = tape.uses([*tape.outputs, *(step for step, _ in tape.foregone)])
    solves, layer = defaultdict(list), None
    for solve in tape.solves:
        solves[max(solve.results)].append(solve)
    for index, ((function, operands), used) in enumerate(zip(tape.steps, uses)):
        if isinstance(function, Constant):
            values[index] = value = float(min(max(function.value, -sys.float_info.max), sys.float_info.max))
            errors[index] = EPS * max(abs(value), tape.folded)
        elif isinstance(function, WeightedSum):
            if operands is not layer:  # the rows of a matrix share them
                layer, read = operands, values[list(operands)]
                read_errors = errors[list(operands)] + np.sqrt(len(operands)) * EPS * np.abs(read)
            values[index], errors[index] = function.weights @ read, np.abs(function.weights) @ read_errors + TINY
        elif function is not None and (used or solves):
            values[index], errors[index] = _step(function, [values[i] for i in operands], [errors[i] for i in operands])
        for solve in solves.get(index, ()):
            results = list(solve.results)
            errors[results] += _ELIMINATION * _condition(solve, values) * np.abs(values[results]).max(axis=0)
    outputs = list(tape.outputs)
    errors[:, _may_stray(tape, values, errors)] = np.inf
    return values[outputs], np.nan_to_num(_ORDER_OF_SUMS * errors[outputs] + TINY, nan=np.inf, posinf=np.inf)


def _may_stray(tape: Tape, values: Array, errors: Array) -> Array:
    """Within rounding of a tie, floats may take a path that the reals rule out.

    Not so where they tie exactly and go the same way, unless the order of a sum could part them. Such a tie may hold
    everywhere, and would leave nothing checked.
    """
    found, sums = np.zeros(values.shape[1], dtype=bool), _last_long_sums(tape) if tape.foregone else []
    for step, outcome in tape.foregone:
        left, right = tape.steps[step][1]
        is_sure = (values[left] == values[right]) & (values[step] == outcome) & (sums[left] == sums[right])
        found |= (errors[step] > 0) & ~is_sure
    return found


def _last_long_sums(tape: Tape) -> list[int]:
    """For each step, the last sum of three terms or more that it rests on, or -1."""
    found, solved = list[int](), {step for solve in tape.solves for step in solve.results}
    for index, (function, operands) in enumerate(tape.steps):
        is_long = function == "add" and any(tape.steps[operand][0] == "add" for operand in operands)
        is_own = is_long or isinstance(function, WeightedSum) or index in solved
        found.append(index if is_own else max((found[operand] for operand in operands), default=-1))
    return found


def _may_be_zero(value: Array, error: Array) -> Array:
    """Whether its truth is in doubt."""
    return np.asarray((error > 0) & ~(np.abs(value) > _ORDER_OF_SUMS * error))


def _step(function: str | Primitive, operands: list[Array], errors: list[Array]) -> tuple[Array, Array]:
    if function in ("add", "subtract"):
        (a, b), (a_error, b_error) = operands, errors
        return a + b if function == "add" else a - b, a_error + b_error + EPS * (np.abs(a) + np.abs(b))
    if function == "multiply":
        (a, b), (a_error, b_error) = operands, errors
        return a * b, (np.abs(a) + a_error) * b_error + np.abs(b) * a_error + EPS * np.abs(a * b) + TINY
    if function == "where":
        (condition, taken, other), unsure = operands, _may_be_zero(operands[0], errors[0])
        value = np.where(np.isnan(condition), np.nan, np.where(condition, taken, other))
        return np.where(unsure, 0.0, value), np.where(unsure, np.inf, np.where(condition, errors[1], errors[2]))
    if function in COMPARISONS or function in LOGIC or function in _JUMPS:
        return _jump(function, operands, errors)
    evaluate = _evaluator(function)
    if function in ("power", "float_power") and (operands[1] == operands[1].round()).all():
        errors = [errors[0], 0 * errors[1]]  # off a whole exponent, a negative base has no value
    value = evaluate(*operands)
    error, doubtful = EPS * np.abs(value) + TINY, np.zeros(len(value), dtype=bool)
    for position, shift in enumerate(errors):
        if shift.any():
            moved = evaluate(*operands[:position], operands[position] + [-shift, shift], *operands[position + 1 :])
            error = error + np.abs(moved - value).max(axis=0)
            doubtful |= ~np.isnan(moved).all(axis=0)
    if isinstance(function, Primitive) and function.assumption:  # nothing is stated of it beyond its domain
        error = np.where((operands[0] < function.limits[0]) | (operands[0] > function.limits[1]), np.inf, error)
    if isinstance(function, Primitive) and function.piecewise_affine and function.turns:
        error = error + EPS * np.abs(function.parameters[1]).max()
    return np.where(doubtful & np.isnan(value), 0.0, value), error


def _jump(function: str, operands: list[Array], errors: list[Array]) -> tuple[Array, Array]:
    """Within rounding of a jump, floats may be on either side of it, and nothing can be said."""
    value = np.asarray(getattr(np, function)(*operands), dtype=float)
    errors = [np.where(np.isnan(own), np.inf, own) for own in errors]  # as that of a root at the edge of its domain
    error, size = np.sum(errors, axis=0), np.zeros(len(value))
    if function in LOGIC:
        unsure = np.any(list(map(_may_be_zero, operands, errors)), axis=0)
        return np.where(np.isnan(operands[0]), np.nan, value), np.where(unsure, np.inf, 0.0)
    if function in COMPARISONS:
        distance = np.abs(operands[0] - operands[1])
    elif function in ("sign", "heaviside", "copysign"):
        distance, size = np.abs(operands[function == "copysign"]), error * (function != "sign")
        error = error + TINY * (function == "copysign")
    else:
        t = operands[0] + 0.5 * (function == "rint")
        if len(operands) == 2:
            t, size = t / operands[1], errors[0] + (errors[1] + EPS * np.abs(operands[1])) * (1 + abs(t / operands[1]))
            error = size / np.abs(operands[1])
        distance = np.abs(t - np.rint(t))
    unsure = (distance <= _ORDER_OF_SUMS * error) & (error > 0)
    return np.where(np.isnan(distance), np.nan, value), np.where(unsure, np.inf, size)


def _evaluator(function: str | Primitive) -> Callable[..., Any]:
    if isinstance(function, Primitive):
        return lambda t: np.where(np.isnan(t), np.nan, function.evaluate(np.nan_to_num(t)))
    if hasattr(np, function):
        return getattr(np, function)  # type: ignore[no-any-return]
    import scipy.special

    return getattr(scipy.special, function)  # type: ignore[no-any-return]


def _condition(solve: Solve, values: Array) -> Any:
    if not isinstance(solve.matrix, tuple):
        return solve.matrix
    size = round(len(solve.matrix) ** 0.5)
    return np.linalg.cond(np.nan_to_num(values[list(solve.matrix)].T.reshape(-1, size, size)))
