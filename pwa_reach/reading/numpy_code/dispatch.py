"""NumPy's ufuncs and array functions on traced values: each means what it does on floats, or is refused.

An array function also runs on stand-in floats, so that NumPy itself says what shape and type the result has.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pwa_reach.errors import PwaError
from pwa_reach.reading.numpy_code.array_functions import TRACED_VERSIONS
from pwa_reach.reading.numpy_code.conditions import (
    compared,
    holds_condition,
    settled,
    symbolic_function,
    symbolic_ufunc,
)
from pwa_reach.reading.numpy_code.matrix_products import matrix_product
from pwa_reach.reading.numpy_code.tracers import (
    REWRITE_REMEDY,
    Traced,
    TracedArray,
    Tracer,
    as_entry,
    as_numbers,
    as_traced_array,
    call_named,
    fillable,
    find_tracer,
    refuse,
    require_full_precision,
    require_unmasked,
    standing,
    traced,
    undispatched,
    unwrapped,
)
from pwa_reach.reading.tape import Tape
from pwa_reach.reading.vocabulary import COMPARISONS, FUNCTIONS, LOGIC

_PRODUCTS = {"matmul", "matvec", "vecmat", "vecdot"}
_UFUNC_OPTIONS = {"axis", "axes", "keepdims", "initial", "order", "casting", "subok"}
_ARITHMETIC = {np.add, np.subtract, np.multiply, np.divide, np.power, np.square}
_JOINS = {np.stack, np.hstack, np.vstack, np.dstack, np.column_stack}  # they dispatch on each entry of a list
_BLANKS = {np.zeros_like, np.ones_like, np.empty_like}


def call_ufunc(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    if (
        method == "__call__"
        and not options
        and ufunc in _ARITHMETIC
        and (result := _quickly(ufunc, inputs)) is not None
    ):
        return result
    context = [inputs, list(options.values())]
    if holds_condition(context):
        return _with_conditions(ufunc, method, inputs, options)
    tracer = find_tracer(context)
    if tracer is None:
        return _on_constants(getattr(ufunc, method), inputs, options)
    require_unmasked(context, context)
    if ufunc.__name__ in (*COMPARISONS, *LOGIC, "logical_xor", "divmod") and _is_numpys(ufunc):
        return _several_steps(ufunc, method, inputs, options)
    out = options.pop("out", None)
    with standing(tracer.tape):
        result = traced(_record(ufunc, method, inputs, options, tracer))
    if out is None:
        return result
    if out[0].dtype != object:
        refuse("stores in an array of floats", context, "Write a = a + b in place of a += b.")
    traced(out[0])[...] = result
    return out[0]


def _with_conditions(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """They are decided only where the call cannot be recorded as it is."""
    in_place = list(options) == ["out"] and options["out"][0] is inputs[0] and type(inputs[0]) is TracedArray
    if method == "__call__" and (in_place or not options) and (result := symbolic_ufunc(ufunc, inputs)) is not None:
        if not in_place:
            return result
        if np.shape(result) == inputs[0].shape:
            inputs[0][...] = result
            return inputs[0]
    options = {key: settled(value) for key, value in options.items()}
    return getattr(ufunc, method)(*settled(inputs), **options)


def _several_steps(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """The ufuncs whose result is not one array of floats."""
    if ufunc.__name__.startswith("logical") and method != "at" and find_tracer(list(options.values())) is None:
        truths = [value if find_tracer(value) is None else compared(np.not_equal, value, 0.0) for value in inputs]
        return getattr(ufunc, method)(*truths, **options)
    if method != "__call__" or options or any(isinstance(value, np.matrix) for value in inputs):
        context = [inputs, list(options.values())]
        refuse(f"applies {ufunc.__name__} in a rare form to", context, "Call it on plain arrays, without keywords.")
    return (np.floor_divide(*inputs), np.remainder(*inputs)) if ufunc is np.divmod else compared(ufunc, *inputs)


def _quickly(ufunc: np.ufunc, inputs: tuple[Any, ...]) -> Any:
    """The commonest call, which an estimator repeats at every step: a vector of tracers with a like one or a number.

    None for any other. It writes the same tape as `_record`.
    """
    first, columns = inputs[0], [_tracers_of(inputs[0])]
    if not columns[0]:
        return None
    for other in inputs[1:]:
        if type(other) in (float, np.float64) or (type(other) is int and other.bit_length() < 53):
            columns.append([np.float64(other)] * len(first))
        elif type(other) is np.ndarray and other.shape == first.shape and other.dtype.char in "dlq":
            columns.append(other.astype(float).tolist())
        else:
            return None
    result = np.empty(len(first), dtype=object)
    for index, entries in enumerate(zip(*columns)):
        result[index] = call_named(ufunc.__name__, *entries)
    return result.view(TracedArray)


def _tracers_of(value: Any) -> list[Any]:
    """The entries, if this is a plain vector of nothing but tracers."""
    entries = value.tolist() if type(value) is TracedArray and value.ndim == 1 and value.strides[0] > 0 else []
    return entries if set(map(type, entries)) == {Tracer} else []


def _record(ufunc: np.ufunc, method: str, inputs: tuple[Any, ...], options: dict[str, Any], tracer: Tracer) -> Any:
    name, operands = ufunc.__name__, [undispatched(value) for value in inputs]
    context = [inputs, tracer]
    require_full_precision(options.pop("dtype", None), context)
    if options.pop("where", True) is not True:
        refuse(f"applies {name} with where= to", context, "Select the entries by indexing instead.")
    for option in sorted(options.keys() - _UFUNC_OPTIONS):
        refuse(f"applies {name} with {option}= to", context, "Leave that keyword out.")
    if method == "at" and np.asarray(operands[0]).dtype != object:
        refuse("stores in an array of floats", context, "Make the array inside the function, with np.zeros.")
    if ufunc is np.matmul and method == "__call__" and not options and (found := matrix_product(*inputs)) is not None:
        return found
    if name in _PRODUCTS or method != "__call__":
        _note_folding(tracer.tape, inputs)
    if name.endswith("(vectorized)") or (name in _PRODUCTS and _is_numpys(ufunc)):
        return _as_entries(getattr(ufunc, method)(*operands, **options))
    if name in ("real", "imag"):  # ufuncs from NumPy 2.5 on, where np.var uses them
        return operands[0] if name == "real" else operands[0] * 0
    if name not in FUNCTIONS or not _is_numpys(ufunc):
        remedy = f"{REWRITE_REMEDY} or, if it is continuous, declare it with pwa_reach.unary_function."
        refuse(f"applies {name} to", context, remedy)
    if "initial" in options:
        options["initial"] = as_entry(options["initial"])
    elif method == "reduce" and ufunc.identity is not None and (name == "hypot" or not np.size(operands[0])):
        options["initial"] = np.float64(ufunc.identity)  # NumPy starts there, and hypot(0, t) is not t

    def elementwise(*values: Any) -> Any:
        entries = [value if type(value) is Tracer else as_entry(value) for value in values]
        return ufunc(*map(float, entries)) if find_tracer(entries) is None else call_named(name, *entries)

    # With identity=None, NumPy reduces over several axes at once and starts from the first entry.
    return _as_entries(getattr(np.frompyfunc(elementwise, ufunc.nin, 1, identity=None), method)(*operands, **options))


def _is_numpys(ufunc: np.ufunc) -> bool:
    """A compiled ufunc of the user's may have any name."""
    homes = (sys.modules.get(name) for name in ("numpy._core.umath", "numpy", "scipy.special"))
    return any(getattr(home, ufunc.__name__, None) is ufunc for home in homes)


def _as_entries(result: Any) -> Any:
    return result if isinstance(result, np.ndarray) else as_entry(result)


def call_function(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function is np.sum and not kwargs and len(args) == 1 and (entries := _tracers_of(args[0])):
        return reduce(partial(call_named, "add"), entries)
    if function is np.where and len(args) == 3 and find_tracer(args[0]) is not None:
        args = (compared(np.not_equal, args[0], 0.0), *args[1:])
    context = [args, list(kwargs.values())]
    if holds_condition(context):
        by_position = (*args, kwargs["default"]) if list(kwargs) == ["default"] else () if kwargs else args
        if (result := symbolic_function(function, by_position)) is not None:
            return result
        args, kwargs = settled(args), {key: settled(value) for key, value in kwargs.items()}
        context = [args, list(kwargs.values())]
    tracer = find_tracer(context)
    if function in _BLANKS or (function is np.full_like and find_tracer([args[1:], kwargs.get("fill_value")]) is None):
        return blank(function, *as_numbers(args, _stand_in), **{k: as_numbers(v, _stand_in) for k, v in kwargs.items()})
    if tracer is None:
        return _on_constants(function, args, kwargs)
    require_unmasked(context, context)
    require_full_precision(kwargs.get("dtype"), context)
    if function is np.dot and len(args) == 2 and not kwargs and (found := matrix_product(*args)) is not None:
        return found
    model, length = _model(function, args, kwargs), len(tracer.tape.steps)
    try:
        with standing(tracer.tape):
            result = _on_objects(function, args, {key: value for key, value in kwargs.items() if key != "dtype"})
    except Exception as error:
        if isinstance(error, PwaError) or type(error) is type(model):
            raise  # where floats fail alike, the function may rely on that
        remedy = f"It failed with {type(error).__name__}: {error}. {REWRITE_REMEDY}, and without rare keywords."
        refuse(f"applies {function.__name__} to", context, remedy)
    if len(tracer.tape.steps) > length:
        _note_folding(tracer.tape, args)
    return traced(result) if model is None or isinstance(model, Exception) else _like(result, model, function.__name__)


def blank(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """A new array."""
    return traced(fillable(without_garbage(function, function(*args, **kwargs))))


def without_garbage(function: Callable[..., Any], array: Any) -> Any:
    """What np.empty leaves unset is NaN, which no result may depend on."""
    if function in (np.empty, np.empty_like) and array.dtype.kind in "fO":
        array[...] = np.nan
    return array


def _stand_in(tracer: Tracer) -> np.float64:
    return np.float64(1 + tracer.index**2 * 0.618034 % 1)


def _model(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """What the call gives on floats, or raises. It works on copies, as it may write to its arguments."""
    if any(callable(value) and not isinstance(value, type) for value in (*args, *kwargs.values())):
        return None  # the user's code must see tracers only

    def floats(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(floats, value))
        numbers = as_numbers(value, _stand_in)
        return value.copy("K") if numbers is value and isinstance(value, np.ndarray) else numbers

    try:
        return function(*floats(args), **{key: floats(value) for key, value in kwargs.items()})
    except Exception as error:
        return error


def _on_objects(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if function in TRACED_VERSIONS:
        return TRACED_VERSIONS[function](*args, **kwargs)
    plain = [undispatched(value) for value in args]
    if function in _JOINS and args:
        plain[0] = [undispatched(entry) for entry in args[0]]
    result = function(*plain, **{key: undispatched(value) for key, value in kwargs.items()})
    if result is None:  # it wrote to its first argument
        traced(plain[:1])
    return result


def _like(result: Any, model: Any, name: str) -> Any:
    """``result`` in the form that NumPy gives it on floats."""
    if isinstance(model, list | tuple) and type(result) in (list, tuple) and len(result) == len(model):
        return type(result)(_like(*pair, name) for pair in zip(result, model))
    numeric = isinstance(model, np.ndarray | np.generic | float)
    if numeric and np.asarray(model).dtype.kind in "fO" and np.shape(undispatched(result)) == np.shape(model):
        require_full_precision(np.asarray(model).dtype, [result])
        array = as_traced_array(result)
        if not isinstance(model, np.ndarray):
            return unwrapped(array)
        return traced(undispatched(array).view(np.matrix if isinstance(model, np.matrix) else np.ndarray))
    if find_tracer(result) is not None:
        refuse(f"applies {name} and gets", [result], f"{REWRITE_REMEDY}.")
    return result


def _on_constants(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    """No tracer is involved, so NumPy works on real floats. What it writes or aliases is carried back."""
    given: list[tuple[Any, Any]] = []  # each array, and what NumPy sees of it

    def floats(value: Any) -> Any:
        if type(value) in (list, tuple):
            return type(value)(map(floats, value))
        if isinstance(value, np.ndarray):
            given.append((value, as_numbers(value)))
            return given[-1][1]
        return value

    plain_args, plain_kwargs = floats(args), {key: floats(value) for key, value in kwargs.items()}
    copies = [(original, copy, copy.tobytes()) for original, copy in given if copy is not original]
    result = function(*plain_args, **plain_kwargs)
    for original, copy, before in copies:
        if copy.tobytes() != before:
            original[...] = copy
    parts = [part for part in (result if isinstance(result, list | tuple) else [result]) if hasattr(part, "base")]
    for original, copy in given:
        if result is copy:
            return original
        if any(np.may_share_memory(part, copy) for part in parts):
            return result if copy is original else traced(_on_objects(function, args, kwargs))
    return fillable(result)


def _note_folding(tape: Tape, args: tuple[Any, ...]) -> None:
    """In a sum over a partly constant array, constant terms meet before a tracer does, and round unseen."""
    sizes, mixed = [], False
    for value in args:
        if isinstance(value, np.ndarray | list):
            try:
                size = float(np.abs(as_numbers(value, lambda tracer: 0.0)).max(initial=0.0))
            except (TypeError, ValueError):
                continue
            sizes.append(size)
            mixed |= size > 0 and find_tracer(value) is not None
    if mixed:
        tape.folded = max(tape.folded, *sizes, float(np.prod(sizes)))


Traced.handlers.update(ufunc=call_ufunc, function=call_function)
