"""Stand-ins for a float and for an array of floats, which write what is done with them on a tape.

Arithmetic on one number is handled here. Whatever NumPy dispatches goes to the handlers that `dispatch` installs.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any, ClassVar, NoReturn

import numpy as np

from pwa_reach.errors import PwaError, TraceError
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.tape import Tape
from pwa_reach.reading.vocabulary import COMPARISONS, FUNCTIONS

WHOLE_REMEDY = "Keep it a float: np.trunc rounds it, and np.select or np.interp looks up a table."
REWRITE_REMEDY = "Rewrite it with the functions in docs/functions.md"

# What a NumPy float does by way of an array without dimensions.
_ARRAY_METHODS = {
    *("astype", "clip", "conj", "copy", "cumprod", "cumsum", "flatten", "item", "max", "mean", "min", "prod"),
    *("ravel", "repeat", "reshape", "round", "squeeze", "std", "sum", "take", "tolist", "transpose", "var"),
}
_NEUTRAL = {"maximum": -np.inf, "fmax": -np.inf, "minimum": np.inf, "fmin": np.inf, "logaddexp": -np.inf}


class Traced:
    """NumPy's dispatch protocols, shared by traced numbers and traced arrays."""

    handlers: ClassVar[dict[str, Callable[..., Any]]] = {}

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return Traced.handlers["ufunc"](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return Traced.handlers["function"](function, args, kwargs)


class Undecided(Traced):
    """Booleans that depend on the inputs; see `conditions`."""

    def decided(self) -> Any:
        raise NotImplementedError


class OwnArithmetic:
    """An operand, such as a sparse matrix, to which a traced number leaves the operator."""


class Tracer(Traced):
    """A float that depends on the inputs."""

    shape, ndim, size, dtype, imag = (), 0, 1, np.dtype(object), np.float64(0.0)

    def __init__(self, tape: Tape, index: int) -> None:
        self.tape = tape
        self.index = index

    def __repr__(self) -> str:
        try:
            expression = Compiler(self.tape).run([self.index])
        except PwaError:
            return "a traced value"
        return expression.describe(expression.outputs[0])

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __getattr__(self, name: str) -> Any:
        if name in _ARRAY_METHODS:
            return lambda *args, **kwargs: unwrapped(getattr(as_traced_array(self), name)(*args, **kwargs))
        if name in ("real", "T"):
            return self
        if name == "flat":
            return as_traced_array(self).flat
        # On a plain array of objects, np.sin(a) calls each element's .sin().
        if name in FUNCTIONS and isinstance(vars(np).get(name), np.ufunc):
            return lambda *others: call_named(name, self, *others)
        if not name.startswith("_") and hasattr(np.float64, name):
            refuse(f"uses .{name} of", [self], f"{REWRITE_REMEDY}.")
        raise AttributeError(f"a traced number has no attribute {name!r}")

    def __getitem__(self, index: Any) -> Any:
        try:
            return as_traced_array(self)[index]
        except IndexError:
            self.tape.indexed_a_number = True
            raise

    __iter__ = None

    def __copy__(self) -> Tracer:
        return self

    def __deepcopy__(self, memo: Any) -> Tracer:
        return self

    def __neg__(self) -> Any:
        return call_named("negative", self)

    def __pos__(self) -> Tracer:
        return self

    def __abs__(self) -> Any:
        return call_named("abs", self)

    def __hash__(self) -> NoReturn:
        refuse("looks up, in a set or a dictionary,", [self], "Compare it with == or <, in an if or in np.where.")

    def __bool__(self) -> bool:
        self.tape.tested_a_number = True
        return bool(np.not_equal(self, 0.0))

    def __round__(self, digits: int | None = None) -> Any:
        return np.round(self, digits or 0)

    def __floor__(self) -> Any:
        return call_named("floor", self)

    def __ceil__(self) -> Any:
        return call_named("ceil", self)

    def __trunc__(self) -> Any:
        return call_named("trunc", self)

    def __divmod__(self, other: Any) -> Any:
        return np.divmod(self, other)

    def __rdivmod__(self, other: Any) -> Any:
        return np.divmod(other, self)

    def __int__(self) -> NoReturn:
        refuse("needs a whole number for", [self], WHOLE_REMEDY)

    def _convert(self, *other: Any) -> NoReturn:
        refuse(
            "needs a plain float for",
            [self],
            "Use NumPy's functions (np.sin, not math.sin), and build results with np.array([...]).",
        )

    __float__ = __complex__ = _convert


_DISPATCHED = (np.ndarray, list, tuple, Undecided)


def _add_comparison(method: str, ufunc: np.ufunc) -> None:
    def compare(self: Tracer, other: Any) -> Any:
        if isinstance(other, Undecided | np.ndarray | list | tuple):
            return ufunc(self, other)
        is_number = isinstance(other, numbers.Real | np.bool_)
        return Traced.handlers["compare"](ufunc, self, other) if is_number else NotImplemented

    setattr(Tracer, f"__{method}__", compare)


def _add_operator(method: str, name: str) -> None:
    def operate(left: Any, right: Any) -> Any:
        if isinstance(left, _DISPATCHED) or isinstance(right, _DISPATCHED):
            return getattr(np, name)(left, right)
        return NotImplemented if isinstance(right, OwnArithmetic) else call_named(name, left, right)

    setattr(Tracer, f"__{method}__", operate)
    setattr(Tracer, f"__r{method}__", lambda self, other: operate(other, self))


for _pair in {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}.items():
    _add_operator(*_pair)
_add_operator("mod", "remainder")
_add_operator("floordiv", "floor_divide")
for _method, _comparison in zip(("lt", "le", "gt", "ge", "eq", "ne"), COMPARISONS):
    _add_comparison(_method, getattr(np, _comparison))
numbers.Real.register(Tracer)  # for np.isscalar


class TracedArray(Traced, np.ndarray[Any, Any]):
    """An array of floats, held as objects so that tracers fit in. Being a real array, it aliases as one."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index.decided() if isinstance(index, Undecided) else index)
        return found if isinstance(found, np.ndarray) else as_entry(found)

    def __setitem__(self, index: Any, value: Any) -> None:
        if isinstance(index, Undecided):
            if Traced.handlers["store"](self, index, value):
                return
            index = index.decided()
        entries = undispatched(as_traced_array(value)) if not isinstance(value, Tracer) else None
        if entries is not None and entries.ndim and not isinstance(np.ndarray.__getitem__(self, index), np.ndarray):
            np.zeros(1)[0] = np.zeros(entries.shape)  # raises, unless this NumPy takes one entry for a number
            entries = entries.reshape(())
        super().__setitem__(index, value if entries is None else entries if entries.ndim else entries[()])

    def fill(self, value: Any) -> None:
        self[...] = value

    def astype(self, dtype: Any, order: Any = "K", casting: Any = "unsafe", subok: Any = True, copy: Any = True) -> Any:
        if find_tracer(self) is None and not is_full_precision(dtype):
            return as_numbers(self).astype(dtype, order, casting, subok)
        if not copy:
            require_known_type(self)
        require_full_precision(dtype, [self])
        source = self if subok else self.view(TracedArray)
        return np.ndarray.astype(source, object, order, copy=copy or np.dtype(dtype) != float)

    def tobytes(self, order: Any = "C") -> bytes:
        if find_tracer(self) is not None:
            refuse("reads the bytes of", [self], f"{REWRITE_REMEDY}.")
        return bytes(as_numbers(self).tobytes(order))

    def clip(self, min: Any = None, max: Any = None, out: Any = None, **kwargs: Any) -> Any:
        return np.clip(self, min, max, out, **kwargs)


class TracedMatrix(TracedArray, np.matrix[Any, Any]):
    """The same for `np.matrix`, whose ``*`` is a matrix product."""


def _add_method(name: str) -> None:
    """These methods would work on the objects, past NumPy's dispatch."""
    setattr(TracedArray, name, lambda self, *args, **kwargs: getattr(np, name)(self, *args, **kwargs))


for _name in ("dot", "round"):
    _add_method(_name)


def as_entry(value: Any) -> Any:
    """What an array of floats makes of ``value``. A fraction stays exact."""
    if type(value) in (Tracer, np.float64, Fraction):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return as_entry(value[()])
    if isinstance(value, Undecided):
        return as_entry(value.decided())
    return np.float64(value) if isinstance(value, numbers.Real | np.bool_) else value


def traced(value: Any) -> Any:
    """Mark arrays of objects as traced, with floats for entries, also inside the lists that NumPy returns."""
    if type(value) in (list, tuple):
        return type(value)(map(traced, value))
    if not isinstance(value, np.ndarray) or value.dtype != object:
        return value
    require_unmasked(value, [value])
    if not set(map(type, value.flat)) <= {Tracer, np.float64, Fraction}:
        value = value if value.flags.writeable else value.copy("K")
        np.frompyfunc(as_entry, 1, 1)(np.asarray(value), out=np.asarray(value))
    kind = TracedMatrix if isinstance(value, np.matrix) else TracedArray
    return value if type(value) is kind else value.view(kind)


def as_traced_array(value: Any) -> Any:
    return traced(np.asanyarray(undispatched(value), dtype=object))


def unwrapped(value: Any) -> Any:
    """The number in an array without dimensions; anything else as it is."""
    return value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value


def fillable(value: Any) -> Any:
    """A new array of floats, as one that traced values can be stored in."""
    if type(value) in (list, tuple):
        return type(value)(map(fillable, value))
    return traced(value.astype(object)) if type(value) in (np.ndarray, np.matrix) and value.dtype == float else value


def as_numbers(value: Any, number: Callable[[Any], Any] = as_entry) -> Any:
    """The reverse of `fillable`, through lists too. ``number`` says what to put in place of a tracer."""
    if type(value) in (list, tuple):
        return type(value)(as_numbers(entry, number) for entry in value)
    if isinstance(value, Tracer):
        return number(value)
    if not isinstance(value, np.ndarray) or (not isinstance(value, TracedArray) and find_tracer(value) is None):
        return value
    result = np.empty_like(undispatched(value), dtype=float)
    result.flat[:] = [number(entry) if type(entry) is Tracer else entry for entry in value.flat]
    return result


def undispatched(value: Any) -> Any:
    """The same data in containers that NumPy does not dispatch on."""
    if isinstance(value, Tracer):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    if isinstance(value, Undecided):
        return value.decided()
    if isinstance(value, TracedArray):  # .flat stores what it is given, so the entries are made floats again
        return traced(value).view(np.matrix if isinstance(value, np.matrix) else np.ndarray)
    if type(value) not in (list, tuple):
        return value
    if any(isinstance(item, _DISPATCHED) for item in value):
        return type(value)(map(undispatched, value))
    return value if find_tracer(value) is None else np.array(list(map(as_entry, value)), dtype=object)


def find_tracer(value: Any) -> Tracer | None:
    if isinstance(value, Tracer):
        return value
    if isinstance(value, np.ndarray):
        value = np.asarray(value).flat if value.dtype == object else ()
    elif not isinstance(value, list | tuple):
        return None
    for entry in value:
        found = None if isinstance(entry, float) else find_tracer(entry)
        if found is not None:
            return found
    return None


def index_of(value: Any, tape: Tape) -> int:
    value = value if type(value) is Tracer else unwrapped(value)
    if not isinstance(value, Tracer):
        return tape.constant(value.decided() if isinstance(value, Undecided) else value)
    if value.tape is not tape:
        value.tape.refusal = TraceError(
            "the function uses a value that it kept from an earlier call. Make it stateless."
        )
        raise value.tape.refusal
    return value.index


def as_tracers(values: Any, tape: Tape) -> Any:
    """A plain array with tracers for the constants too, so that arithmetic on them is exact."""
    lift = np.frompyfunc(lambda value: Tracer(tape, index_of(value, tape)), 1, 1)
    return np.asarray(lift(np.asarray(undispatched(values), dtype=object)))


def call_named(function: str | Primitive, *values: Any) -> Any:
    """Record one operation on numbers, of which at least one is a tracer."""
    tracer = values[0] if type(values[0]) is Tracer else find_tracer(values)
    assert tracer is not None
    if function in _NEUTRAL and any(isinstance(v, float | np.floating) and v == _NEUTRAL[function] for v in values):
        return tracer
    tape = tracer.tape
    try:
        return Tracer(tape, tape.call(function, [index_of(value, tape) for value in values]))
    except PwaError as error:
        tape.refusal = tape.refusal or error
        raise


def apply_primitive(primitive: Primitive, values: Any) -> Any:
    """Apply a primitive to each element of something that holds a tracer."""
    tracer = find_tracer(values)
    assert tracer is not None
    tape = tracer.tape
    with standing(tape):
        apply = np.frompyfunc(lambda value: Tracer(tape, tape.call(primitive, [index_of(value, tape)])), 1, 1)
        return traced(apply(undispatched(values)))


@contextmanager
def standing(tape: Tape) -> Iterator[None]:
    """Keep any refusal on the tape, so that it stands even if the function catches it."""
    try:
        yield
    except PwaError as error:
        tape.refusal = tape.refusal or error
        raise


def refuse(action: str, values: Any, remedy: str) -> NoReturn:
    tracer = find_tracer(list(values))
    if tracer is None:
        raise TraceError(f"the function {action} an array, which cannot be traced. {remedy}")
    tape = tracer.tape
    tape.refusal = tape.refusal or TraceError(f"the function {action} {tracer!r}, which cannot be traced. {remedy}")
    raise tape.refusal


def is_full_precision(dtype: Any) -> bool:
    return dtype is None or np.dtype(dtype) in (np.dtype(float), np.dtype(np.longdouble), np.dtype(object))


def require_known_type(array: Any) -> None:
    """Whether NumPy copies in a conversion turns on the array's type, which a traced array does not keep."""
    if (tracer := find_tracer(array)) is not None and tracer.tape.has_long_doubles:
        refuse("mixes long doubles and floats, in a conversion of", [tracer], "Use floats throughout, or np.array.")


def require_full_precision(dtype: Any, values: Any) -> None:
    if dtype is not None and np.dtype(dtype).char == "g" and (tracer := find_tracer(values)) is not None:
        tracer.tape.has_long_doubles = True
    if not is_full_precision(dtype):
        refuse(f"makes {np.dtype(dtype)} values of", values, f"Use dtype=float. {WHOLE_REMEDY}")


def require_unmasked(value: Any, context: Any) -> None:
    if type(value) in (list, tuple):
        for entry in value:
            require_unmasked(entry, context)
    elif isinstance(value, np.ndarray) and hasattr(value, "mask") and value.mask.any():
        refuse("puts a mask on", context, "Select the entries by indexing instead.")
