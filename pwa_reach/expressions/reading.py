"""From whatever the user calls ``f`` (a function, text or SymPy) to an `Expression`."""

from __future__ import annotations

import inspect
import itertools
import re
import reprlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pwa_reach.errors import InputError, LimitError, PwaError, TraceError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.expression import Expression
from pwa_reach.expressions.operators import Operators, constant
from pwa_reach.expressions.parsing import parse
from pwa_reach.expressions.program import Program
from pwa_reach.expressions.rebinding import rebound
from pwa_reach.expressions.symbolic import is_symbolic, translate
from pwa_reach.expressions.tracing import Tracer, form_of, traced
from pwa_reach.float_state import quietly
from pwa_reach.intervals import Interval

_LARGEST_COMPARED = 1_000_000  # outputs times slots


@dataclass(frozen=True)
class Variable:
    """One vector argument of ``f``, such as the state or the input."""

    names: tuple[str, ...]

    @staticmethod
    def of(label: str, size: int, given: Any = None) -> Variable:
        """Named by the keys of ``given`` if it is a mapping, else ``x`` or ``x[0]``, ``x[1]``, ..."""
        if not isinstance(given, Mapping):
            return Variable((label,) if size == 1 else tuple(f"{label}[{index}]" for index in range(size)))
        return Variable(tuple(map(str, given)))


def read_function(f: Any, variables: Sequence[Variable], box: Interval | None = None, label: str = "f") -> Expression:
    """``label`` is what errors call the function."""
    try:
        return _read(f, variables, box)
    except TraceError as error:
        if label == "f" or not str(error).startswith("f "):
            raise
        raise TraceError(re.sub(r"(?<![\w.])f(?= )", label, str(error))) from error.__cause__


def _read(f: Any, variables: Sequence[Variable], box: Interval | None) -> Expression:
    names = [name for variable in variables for name in variable.names]
    if len(set(names)) < len(names):
        raise InputError(f"two variables have the same name: {reprlib.repr(names)}. Rename one.")
    if callable(f) and not is_symbolic(f):
        return _trace(f, variables, names, box)
    operators = Operators(names, box)
    if not isinstance(f, list | tuple):
        return operators.finish(*_read_formula(f, operators))
    outputs = [output for entry in f for output in _read_formula(entry, operators)[0]]
    if not outputs:
        raise InputError("f is an empty list. Give at least one expression.")
    return operators.finish(outputs)


def _read_formula(formula: Any, operators: Operators) -> tuple[list[Affine], bool]:
    if isinstance(formula, str):
        return parse(formula, operators)
    if is_symbolic(formula):
        return translate(formula, operators)
    if isinstance(formula, int | float):
        return [constant(formula)], True
    raise TraceError(f"f must be a function, text such as 'sin(x)', or SymPy; got {reprlib.repr(formula)}.")


def _trace(f: Callable[..., Any], variables: Sequence[Variable], names: list[str], box: Interval | None) -> Expression:
    failures: list[Exception] = []
    for layout, prepare in itertools.product(_layouts(f, variables), (lambda g: g, rebound)):
        operators = Operators(names, box)
        tracers = iter([Tracer(operators, form) for form in operators.inputs])
        arguments = [
            traced(np.array(list(itertools.islice(tracers, size)), dtype=object)) if size else next(tracers)
            for size in layout
        ]
        try:
            expression = _collect(prepare(f)(*arguments), operators)
        except LimitError:
            raise
        except Exception as error:
            failures.append(error.__cause__ if isinstance(error.__cause__, PwaError) else error)
        else:
            _compare_with_numbers(expression, f, layout, box)
            return expression
    # A rebound attempt gets at least as far as the plain one, so its complaint is the one that matters.
    for failure in failures[1::2] + failures[::2]:
        if isinstance(failure, PwaError):
            raise failure
    sizes = " and ".join(str(len(variable.names)) for variable in variables)
    hint = "A box has one (lower, upper) pair per coordinate, so a point is [(a, a), (b, b)]. "
    if len(variables) == 1 and _accepts(f, 2) and not _accepts(f, 1):
        hint = "It was called with one argument per coordinate; a step that takes (x, u) needs its inputs given. "
    raise TraceError(
        f"f failed on traced arguments of size {sizes} with {type(failures[-1]).__name__}: {failures[-1]}. "
        f"{hint}Check that the sizes are what f expects, and that it uses only the functions in docs/functions.md."
    ) from failures[-1]


@quietly
def _compare_with_numbers(
    expression: Expression, f: Callable[..., Any], layout: Sequence[int], box: Interval | None
) -> None:
    """Catch an ``f`` that is random, keeps state, or treats a tracer unlike a float. A check, not a proof."""
    if len(expression.outputs) * (expression.n_inputs + len(expression.operations)) > _LARGEST_COMPARED:
        return
    shares = np.arange(1, expression.n_inputs + 1) * 0.618034 % 1
    point = shares if box is None else box.lo + shares * box.width
    numbers = iter(point)
    try:
        result = f(*(np.fromiter(numbers, float, size) if size else next(numbers) for size in layout))
        values, program = np.array(_flattened(result)[0], dtype=float), Program(expression)
        if not np.isfinite(values).all() or np.allclose(values, program(point[:, None])[:, 0], 1e-6, 0):
            return
        # Over a small box, the enclosure also covers most of what rounding does to f.
        allowed = program.enclose(Interval.around(point, 1e-6 * np.abs(point))[:, None])[0][:, 0]
    except Exception:  # f need not be defined at this point
        return
    allowed = allowed.widen(1e-3 * allowed.magnitude + 1e-4)
    if values.shape != allowed.lo.shape or ((values < allowed.lo) | (values > allowed.hi)).any():
        raise TraceError(
            f"f gives other values on floats than when it is traced, at {reprlib.repr(point.tolist())}. "
            "Remove any state, randomness, test of types or cancellation that loses every digit."
        )


def _layouts(f: Callable[..., Any], variables: Sequence[Variable]) -> Iterator[Sequence[int]]:
    """The ways to pass the variables: a length per argument, 0 for a plain number."""
    sizes = [len(variable.names) for variable in variables]
    vectors = list(itertools.product(*[(0, 1) if size == 1 else (size,) for size in sizes]))
    scalars = [] if max(sizes) == 1 else [(0,) * sum(sizes)]
    candidates = [layout for layout in [*vectors, *scalars] if _accepts(f, len(layout))]
    if not candidates:
        wanted = "x" if len(sizes) == 1 else "x, u"
        raise TraceError(
            f"f must take ({wanted}), or one argument for each of the {sum(sizes)} coordinate(s). "
            "Check its arguments against the domain, or the inputs."
        )
    return iter(candidates[::-1] if _is_variadic(f) else candidates)


def _accepts(f: Callable[..., Any], count: int) -> bool:
    if isinstance(f, np.ufunc):
        return f.nin == count
    try:
        inspect.signature(f).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # no signature: try it
        pass
    return True


def _is_variadic(f: Callable[..., Any]) -> bool:
    """Whether ``f`` is written ``f(*x)``, and so means one argument per coordinate."""
    try:
        return [p.kind for p in inspect.signature(f).parameters.values()] == [inspect.Parameter.VAR_POSITIONAL]
    except ValueError:
        return False


def _collect(result: Any, operators: Operators) -> Expression:
    values, scalar = _flattened(result)
    return operators.finish([form_of(value, operators) for value in values], scalar)


def _flattened(result: Any) -> tuple[list[Any], bool]:
    if result is None:
        raise TraceError("f returned None. Return a number or a sequence of numbers.")
    if isinstance(result, list | tuple | Iterator):
        values = [value for entry in result for value in np.asarray(entry, dtype=object).flat]
        scalar = False
    else:
        array = np.asarray(result, dtype=object)
        values, scalar = list(array.flat), array.ndim == 0
    if not values:
        raise TraceError("f returned nothing. Return a number or a sequence of numbers.")
    return values, scalar
