"""What a comparison of traced values gives: a stand-in for a Boolean, or for an array of them.

It stays symbolic through logic, `np.where`, `np.select` and products with floats. Any other use decides it, each way on
a path of its own, and NumPy then works on real Booleans. A `Count` of comparisons does the same for whole numbers.
"""

from __future__ import annotations

import operator
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.reading.numpy_code.tracers import (
    Traced,
    Tracer,
    Undecided,
    as_entry,
    as_traced_array,
    find_tracer,
    index_of,
    standing,
    traced,
    undispatched,
    unwrapped,
)
from pwa_reach.reading.tape import Tape

_AS_LOGIC: dict[Any, str] = {
    **dict.fromkeys((np.logical_and, np.bitwise_and, np.multiply), "logical_and"),
    **dict.fromkeys((np.logical_or, np.bitwise_or), "logical_or"),
    **dict.fromkeys((np.logical_not, np.invert), "logical_not"),
}
_QUANTIFIERS: dict[Any, str] = {np.all: "logical_and", np.any: "logical_or"}
_ARITHMETIC = {"add": np.add, "sub": np.subtract, "mul": np.multiply, "truediv": np.divide}


class Condition(Undecided):
    """``steps`` has each entry's step on the tape. Once decided it is that one array, so that views alias it."""

    def __init__(self, tape: Tape, steps: Any) -> None:
        self.tape, self.steps = tape, np.asarray(steps, dtype=int)
        self.shape, self.ndim, self.size = self.steps.shape, self.steps.ndim, self.steps.size
        self.dtype: np.dtype[Any] = np.dtype(bool)
        self.value: Any = None

    def decided(self) -> Any:
        if self.value is None:
            value = np.empty_like(self.steps, dtype=self.dtype)
            with standing(self.tape):
                value.flat[:] = [self._decide(step) for step in self.steps.ravel().tolist()]
            self.value = value if self.ndim else value[()]
        return self.value

    def _decide(self, step: int) -> int:
        return self.tape.decide(step)

    def _entry(self, index: int) -> Condition:
        return Condition(self.tape, self.steps[index])

    def entries(self) -> list[Any]:
        """Each as a condition of its own, or as a Boolean once they are decided."""
        if self.value is not None:
            return list(np.ravel(self.value))
        return [Condition(self.tape, step) for step in self.steps.flat]

    def steps_on(self, tape: Tape) -> Any:
        return _steps(self, tape)

    def all(self, *args: Any, **kwargs: Any) -> Any:
        return np.all(self, *args, **kwargs)

    def any(self, *args: Any, **kwargs: Any) -> Any:
        return np.any(self, *args, **kwargs)

    def __iter__(self) -> Iterator[Any]:
        """Python's all and any then take a path for each entry, and not one for each combination."""
        if self.tape.asks_truth and _is_open(self) and self.ndim == 1:
            return iter(self.entries())
        entries: Iterator[Any] = iter(self.decided())
        return entries

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if self.value is None and not args and not kwargs and np.dtype(dtype) == float:
            return _tracers(self.tape, self.steps)
        return self.decided().astype(dtype, *args, **kwargs)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(self.decided(), dtype=dtype, copy=copy if self.ndim else None)

    def __getitem__(self, index: Any) -> Any:
        if self.value is None and type(index) is int and self.ndim == 1:
            return self._entry(index)
        return self.decided()[settled(index)]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.decided(), name)

    def __invert__(self) -> Any:
        return np.invert(self)

    def __len__(self) -> int:
        return len(self.steps)

    def __repr__(self) -> str:
        return "a traced condition"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __copy__(self) -> Any:
        return self.decided().copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.decided().copy()


class Count(Condition):
    """How many comparisons fail before the rest hold: a place in a sorted table. Floats leave it symbolic.

    ``tests`` has the comparisons behind each of ``steps``.
    """

    def __init__(self, tape: Tape, steps: Any, tests: dict[int, list[int]]) -> None:
        super().__init__(tape, steps)
        self.dtype, self._tests = np.dtype(np.intp), tests

    def _decide(self, step: int) -> int:
        return bisect_left(self._tests[step], True, key=self.tape.decide)

    def _entry(self, index: int) -> Count:
        return Count(self.tape, self.steps[index], self._tests)

    def __index__(self) -> int:
        return operator.index(self.decided())

    def __round__(self, digits: int | None = None) -> Any:
        return round(self.decided(), digits)

    def __str__(self) -> str:
        return str(self.decided())

    def __format__(self, specification: str) -> str:
        return format(self.decided(), specification)


def _add_method(name: str, function: Callable[..., Any]) -> None:
    setattr(Condition, f"__{name}__", lambda *args: function(*settled(args)))


def _add_operator(name: str, ufunc: np.ufunc | None = None) -> None:
    plain = getattr(operator, f"__{name}__")

    def apply(*pair: Any) -> Any:
        if name == "add" and all(type(v) is Condition and not v.ndim for v in pair):
            pair[0].tape.refusal = TraceError(
                "the function adds two comparisons. That counts them for Python's floats, and means 'or' for NumPy's. "
                "Write 1.0 * (a > b) + 1.0 * (c > d), or use |."
            )
            raise pair[0].tape.refusal
        own = _ARITHMETIC.get(name) if any(isinstance(v, Count) for v in pair) else ufunc
        symbolic = not any(isinstance(v, list | tuple | str | np.matrix) for v in pair)
        return own(*pair) if own is not None and symbolic else plain(*settled(pair))

    setattr(Condition, f"__{name}__", apply)
    setattr(Condition, f"__r{name}__", lambda self, other: apply(other, self))
    _add_method(f"i{name}", getattr(operator, f"__i{name}__"))


for _name, _ufunc in {"and": np.bitwise_and, "or": np.bitwise_or, "mul": np.multiply}.items():
    _add_operator(_name, _ufunc)
for _name in ("add", "sub", "truediv", "floordiv", "mod", "pow", "xor", "matmul", "lshift", "rshift"):
    _add_operator(_name)
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs", "setitem", "contains"):
    _add_method(_name, getattr(operator, _name))
for _function in (bool, int, float, hash, divmod):
    _add_method(_function.__name__, _function)


def settled(value: Any) -> Any:
    """With real Booleans in place of conditions, through lists too."""
    if type(value) in (list, tuple):
        return type(value)(map(settled, value))
    return value.decided() if isinstance(value, Condition) else value


def holds_condition(value: Any) -> bool:
    return any(map(holds_condition, value)) if type(value) in (list, tuple) else isinstance(value, Condition)


def compared(ufunc: np.ufunc, left: Any, right: Any) -> Condition:
    tracer = find_tracer([left, right])
    assert tracer is not None
    tape = tracer.tape

    def one(*values: Any) -> int:
        entries = [as_entry(value) for value in values]
        if find_tracer(entries) is None or any(isinstance(v, float) and not np.isfinite(v) for v in entries):
            return tape.constant(float(ufunc(*(0.0 if isinstance(v, Tracer) else v for v in entries))))
        return tape.call(ufunc.__name__, [index_of(value, tape) for value in entries])

    with standing(tape):
        return Condition(tape, np.frompyfunc(one, 2, 1)(undispatched(left), undispatched(right)))


def counted(tests: Condition) -> Count:
    """How many fail along the last axis, along which those that hold must come last."""
    tape, rows = tests.tape, tests.steps.reshape(-1, tests.shape[-1]).tolist()
    with standing(tape):
        totals = [reduce(lambda *pair: tape.call("add", pair), row) for row in rows]
        steps = [tape.call("subtract", [tape.constant(tests.shape[-1]), total]) for total in totals]
    return Count(tape, np.reshape(steps, tests.shape[:-1]), dict(zip(steps, rows)))


def symbolic_ufunc(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """The result without deciding anything; None where it cannot be had so."""
    if ufunc in _ARITHMETIC.values() and _are_floats([value for value in inputs if not _is_open(value, Count)]):
        return ufunc(*(value.astype(float) if _is_open(value, Count) else value for value in inputs))
    conditions = [value for value in inputs if _is_open(value)]
    if not conditions or ufunc not in _AS_LOGIC:
        return None
    tape, others = conditions[0].tape, [value for value in inputs if not _is_open(value)]
    if all(map(_is_boolean, others)):
        return Condition(tape, _recorded(tape, _AS_LOGIC[ufunc], [_steps(value, tape) for value in inputs]))
    if ufunc is np.multiply and _are_floats(others):
        return np.multiply(*(value.astype(float) if _is_open(value) else value for value in inputs))
    return None


def symbolic_function(function: Any, args: tuple[Any, ...]) -> Any:
    """The same for an array function."""
    if function in _QUANTIFIERS and len(args) == 1:
        return _quantified(_QUANTIFIERS[function], args[0])
    if function is np.where and len(args) == 3 and _is_open(args[0]) and _are_floats(args[1:]):
        return _selected(*args)
    if function is np.select and len(args) in (2, 3) and all(type(part) in (list, tuple) for part in args[:2]):
        conditions, choices, default = args[0], args[1], args[2] if len(args) == 3 else 0
        if len(conditions) == len(choices) > 0 and all(map(_is_open, conditions)) and _are_floats([*choices, default]):
            for condition, choice in zip(conditions[::-1], choices[::-1]):
                default = _selected(condition, choice, default)
            return default
    return None


def stored_under(array: Any, mask: Any, value: Any) -> bool:
    """``array[mask] = value`` for one number, without deciding the mask. Says whether that could be done."""
    possible = _is_open(mask) and mask.shape == array.shape and isinstance(value, Tracer | float | int)
    if possible:
        array[...] = _selected(mask, value, array)
    return bool(possible)


def _quantified(connective: str, given: Any) -> Condition | None:
    """np.all or np.any in a requirement, where a hundred tests must not take 2^100 paths."""
    parts = list(given) if type(given) in (list, tuple) else [given]
    conditions = [part for part in parts if _is_open(part) and part.tape.asks_truth]
    if not conditions or not all(_is_open(part) or _is_boolean(settled(part)) for part in parts):
        return None
    if len({getattr(part, "shape", ()) for part in parts}) > 1 or not conditions[0].size:  # NumPy refuses the first
        return None
    tape = conditions[0].tape
    steps = [int(step) for part in parts for step in np.ravel(_steps(part if _is_open(part) else settled(part), tape))]
    with standing(tape):
        return Condition(tape, reduce(lambda first, second: tape.call(connective, (first, second)), steps))


def _selected(condition: Condition, taken: Any, other: Any) -> Any:
    tape = condition.tape
    steps = _recorded(tape, "where", [condition.steps, _steps(taken, tape), _steps(other, tape)])
    return as_traced_array(_tracers(tape, steps))


def _is_open(value: Any, kind: type[Condition] = Condition) -> bool:
    return type(value) is kind and value.value is None


def _is_boolean(value: Any) -> bool:
    return type(value) in (bool, np.bool_) or (type(value) is np.ndarray and value.dtype == bool)


def _are_floats(values: Any) -> bool:
    """Whether NumPy would make plain floats of these together. Whole numbers have an arithmetic of their own."""
    kinds = []
    for value in values:
        if isinstance(value, Traced) and not isinstance(value, Undecided | np.matrix):
            kinds.append(np.dtype(float))
        elif type(value) in (float, int, np.ndarray) or isinstance(value, np.number):
            kinds.append(np.asarray(value).dtype)
        else:
            return False
    return np.dtype(float) in kinds and all(kind.char in "dlq" for kind in kinds)


def _steps(value: Any, tape: Tape) -> Any:
    if isinstance(value, Condition) and value.tape is tape:
        return value.steps
    if isinstance(value, Condition):
        index_of(Tracer(value.tape, 0), tape)  # refuses what was kept from another call
    return np.frompyfunc(lambda entry: index_of(as_entry(entry), tape), 1, 1)(undispatched(value))


def _recorded(tape: Tape, function: str, operands: list[Any]) -> Any:
    with standing(tape):
        return np.frompyfunc(lambda *steps: tape.call(function, steps), len(operands), 1)(*operands)


def _tracers(tape: Tape, steps: Any) -> Any:
    return unwrapped(traced(np.frompyfunc(lambda step: Tracer(tape, step), 1, 1)(steps)))


Traced.handlers.update(compare=compared, store=stored_under)
