"""Stand-ins for numbers and arrays that record what NumPy code does with them."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from pwa_reach.errors import TraceError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operators import FUNCTIONS, Operators, constant
from pwa_reach.expressions.primitives import Primitive

_BRANCH_REMEDY = "Write the branch with np.minimum, np.maximum, np.clip, abs or np.interp."
_JUMP_REMEDY = "That jumps; only continuous functions are supported."
_COMPARISONS = {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
_JUMPS = {"sign", "copysign", "heaviside", "floor", "ceil", "rint", "trunc", "remainder", "fmod", "floor_divide"}
_JOINS = {np.stack, np.hstack, np.vstack, np.dstack, np.column_stack}

# NumPy's functions that need a traced version. `array_functions` fills it.
ARRAY_FUNCTIONS: dict[Any, Callable[..., Any]] = {}


class _Traced:
    """NumPy's dispatch protocols, shared by traced numbers and traced arrays."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        out = options.pop("out", None)
        if method != "at" and find_tracer(inputs) is None and "where" not in options:
            result = fillable(getattr(ufunc, method)(*_floats(inputs), **options))
        else:
            require_real(options.pop("dtype", None), inputs)
            result = traced(_record(ufunc, method, inputs, options))
        if out is None:
            return result
        if out[0].dtype != object and find_tracer(result) is not None:
            refuse("stores in an array of floats", inputs, "Write a = a + b in place of a += b.")
        out[0][...] = result
        return out[0]

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        if find_tracer([args, list(kwargs.values())]) is None and function.__module__ == "numpy.linalg":
            return fillable(function(*_floats(args), **kwargs))
        if function in ARRAY_FUNCTIONS:
            return traced(ARRAY_FUNCTIONS[function](*args, **kwargs))
        require_real(kwargs.get("dtype"), args)
        kwargs = {key: undispatched(value) for key, value in kwargs.items() if key != "dtype"}
        if function in _JOINS:  # these dispatch on each entry of their first argument
            return traced(function([undispatched(entry) for entry in args[0]], *args[1:], **kwargs))
        return traced(function(*map(undispatched, args), **kwargs))


def _record(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any]) -> Any:
    name, operands = ufunc.__name__, [undispatched(value) for value in inputs]
    if name in ("matmul", "matvec", "vecmat", "vecdot") or name.endswith("(vectorized)"):
        return getattr(ufunc, method)(*operands, **options)
    if name in ("real", "imag"):  # ufuncs from NumPy 2.5 on, where np.var uses them
        return operands[0] if name == "real" else operands[0] * 0
    if name in _COMPARISONS:
        refuse("compares", inputs, _BRANCH_REMEDY)
    if name in _JUMPS:
        refuse(f"applies {name} to", inputs, f"{_JUMP_REMEDY} Use abs, np.clip or np.tanh.")
    if name not in FUNCTIONS:
        refuse(
            f"applies {name} to",
            inputs,
            "Rewrite it with the functions in docs/functions.md or, if it is continuous, "
            "declare it with pwa_reach.unary_function.",
        )
    if options.pop("where", True) is not True:
        refuse(f"applies {name} with where= to", inputs, "Select the entries by indexing instead.")
    # With identity=None, NumPy reduces over several axes at once and starts from the first entry.
    elementwise = np.frompyfunc(lambda *values: call_named(name, *values), ufunc.nin, 1, identity=None)
    return getattr(elementwise, method)(*operands, **options)


class Tracer(_Traced):
    """A real number that depends on the inputs."""

    shape, ndim, size = (), 0, 1

    def __init__(self, operators: Operators, form: Affine) -> None:
        self.operators = operators
        self.form = form

    def __repr__(self) -> str:
        expression = self.operators.finish([self.form])
        return expression.describe(expression.outputs[0])

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __getattr__(self, name: str) -> Any:
        # On a plain array of objects, np.sin(a) calls each element's .sin().
        if name in FUNCTIONS and name not in ("min", "max"):
            return lambda *others: call_named(name, self, *others)
        if name in ("item", "copy", "sum", "mean", "squeeze", "min", "max"):
            return lambda *args, **kwargs: self
        if name in ("real", "T"):
            return self
        if name in ("astype", "reshape", "ravel", "flatten"):
            return lambda *args, **kwargs: traced(getattr(as_traced_array(self), name)(*args, **kwargs))
        if name in _JUMPS:
            return self._jump
        raise AttributeError(f"a traced number has no attribute {name!r}")

    def __deepcopy__(self, memo: Any) -> Tracer:
        return self

    def __neg__(self) -> Any:
        return call_named("negative", self)

    def __pos__(self) -> Tracer:
        return self

    def __abs__(self) -> Any:
        return call_named("abs", self)

    def _compare(self, other: Any = None) -> NoReturn:
        refuse("branches on", [self], _BRANCH_REMEDY)

    def _convert(self, *other: Any) -> NoReturn:
        refuse(
            "needs a plain float for",
            [self],
            "Use NumPy's functions (np.sin, not math.sin), and build results with np.array([...]).",
        )

    def _jump(self, *other: Any) -> NoReturn:
        refuse("rounds or takes a remainder of", [self], _JUMP_REMEDY)

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _compare
    __float__ = __int__ = __complex__ = _convert
    __mod__ = __rmod__ = __floordiv__ = __rfloordiv__ = __round__ = __floor__ = __ceil__ = _jump
    __hash__ = object.__hash__


def _add_operator(method: str, name: str) -> None:
    def operate(left: Any, right: Any) -> Any:
        if isinstance(left, np.ndarray | list | tuple) or isinstance(right, np.ndarray | list | tuple):
            return getattr(np, name)(left, right)
        return call_named(name, left, right)

    setattr(Tracer, f"__{method}__", operate)
    setattr(Tracer, f"__r{method}__", lambda self, other: operate(other, self))


for _pair in {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}.items():
    _add_operator(*_pair)
numbers.Real.register(Tracer)  # for np.isscalar


class TracedArray(_Traced, np.ndarray[Any, Any]):
    """An array of objects whose ufuncs are recorded, so that np.maximum and SciPy's functions work on it."""

    def astype(self, dtype: Any, *args: Any, **kwargs: Any) -> Any:
        if dtype in (float, np.float64) and not kwargs.get("copy", True):
            return self
        if find_tracer(self) is None and np.dtype(dtype).kind != "O":
            return fillable(_floats(self).astype(dtype))
        require_real(dtype, [self])
        return self.copy()

    def clip(self, min: Any = None, max: Any = None, out: Any = None, **kwargs: Any) -> Any:
        return traced(ARRAY_FUNCTIONS[np.clip](self, min, max, out))


def traced(value: Any) -> Any:
    """Mark arrays of objects as traced, also inside the lists that NumPy returns."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        return value.view(TracedArray) if value.ndim else value.item()
    return type(value)(map(traced, value)) if type(value) in (list, tuple) else value


def fillable(value: Any) -> Any:
    """An array of floats as one that traced values can be stored in."""
    return traced(value.astype(object)) if type(value) is np.ndarray and value.dtype == float and value.ndim else value


def _floats(value: Any) -> Any:
    """The reverse of `fillable`, for arrays that hold only constants."""
    if isinstance(value, TracedArray):
        return value.view(np.ndarray).astype(float)
    return type(value)(map(_floats, value)) if type(value) in (list, tuple) else value


def require_real(dtype: Any, values: Any) -> None:
    if dtype is not None and np.dtype(dtype).kind not in "fO":
        refuse(f"makes {np.dtype(dtype)} values of", values, f"{_JUMP_REMEDY} Use dtype=float.")


def find_tracer(value: Any) -> Tracer | None:
    if isinstance(value, Tracer):
        return value
    if isinstance(value, np.ndarray):
        value = value.ravel().tolist() if value.dtype == object else None
    if isinstance(value, list | tuple):
        for found in map(find_tracer, value):
            if found is not None:
                return found
    return None


def form_of(value: Any, operators: Operators) -> Affine:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Tracer):
        return constant(value)
    if value.operators is not operators:
        raise TraceError("the function uses a value that it kept from an earlier call. Make it stateless.")
    return value.form


def apply_primitive(primitive: Primitive, values: Any) -> Any:
    """Apply a primitive to each element of something that holds a tracer."""
    tracer = find_tracer(values)
    assert tracer is not None
    operators = tracer.operators

    def apply(value: Any) -> Tracer:
        return Tracer(operators, operators.unary(primitive, form_of(value, operators)))

    return traced(np.frompyfunc(apply, 1, 1)(undispatched(values)))


def undispatched(value: Any) -> Any:
    """The same data in containers that NumPy does not dispatch on."""
    if isinstance(value, Tracer):
        holder = np.empty((), dtype=object)
        holder[()] = value
        return holder
    if isinstance(value, TracedArray):
        return value.view(np.ndarray)
    if type(value) in (list, tuple):
        flat = not any(isinstance(item, list | tuple | np.ndarray) for item in value)
        return (
            np.array(value, dtype=object)
            if flat and find_tracer(value) is not None
            else type(value)(map(undispatched, value))
        )
    return value


def call_named(name: str, *values: Any) -> Any:
    tracer = find_tracer(values)
    if tracer is None:
        import scipy.special

        return (getattr(np, name, None) or getattr(scipy.special, name))(*values)
    if name in ("maximum", "minimum", "fmax", "fmin"):
        neutral = -np.inf if "max" in name else np.inf
        if any(isinstance(value, float) and value == neutral for value in values):
            return tracer
    operators = tracer.operators
    return Tracer(operators, operators.call(name, [form_of(value, operators) for value in values]))


def refuse(action: str, values: Any, remedy: str) -> NoReturn:
    raise TraceError(f"the function {action} {find_tracer(list(values))!r}, which cannot be traced. {remedy}")


def as_traced_array(value: Any) -> Any:
    return np.asarray(undispatched(value), dtype=object).view(TracedArray)
