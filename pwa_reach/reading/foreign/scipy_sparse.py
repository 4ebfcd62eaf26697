"""SciPy's sparse matrices inside ``f``. SciPy does whatever involves no tracer; the rest goes entry by entry."""

from __future__ import annotations

import operator
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.reading.foreign.wrapping import finite_floats, is_a, is_from, lifted
from pwa_reach.reading.numpy_code.tracers import (
    OwnArithmetic,
    TracedArray,
    Tracer,
    as_entry,
    as_numbers,
    as_traced_array,
    fillable,
    find_tracer,
    index_of,
    refuse,
    require_unmasked,
    standing,
    traced,
    unwrapped,
)

_REMEDY = "Write it with dense arrays, as in A.toarray()."

_ARITHMETIC = ("add", "sub", "mul", "matmul", "truediv")
_OPERATORS = (
    *(side + name for name in _ARITHMETIC for side in ("", "r", "i")),
    *("neg", "abs", "pow", "round", "eq", "ne", "lt", "le", "gt", "ge"),
    *("getitem", "setitem", "iter", "len", "bool", "repr", "str"),
)


def makes_matrices(definition: Any) -> bool:
    """Of a function or class of scipy.sparse: whether it is neither a test, such as issparse, nor a warning."""
    return not definition.__name__.startswith("is") and not definition.__name__.endswith("Warning")


def is_sparse(value: Any) -> bool:
    """Of one of SciPy's own classes: a subclass may mean something else."""
    return is_from(type(value), "scipy.sparse") and bool(sys.modules["scipy.sparse"].issparse(value))


class SparseStandIn(OwnArithmetic):
    """A constant sparse matrix: itself, but for arithmetic with tracers. What is derived from it is one too."""

    def __init__(self, matrix: Any) -> None:
        vars(self)["before_rebinding"] = matrix

    @property  # type: ignore[misc]
    def __class__(self) -> type:  # for isinstance and issparse
        return type(self.before_rebinding)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(object.__getattribute__(self, "before_rebinding"), name)
        if name.startswith("_"):
            return attribute
        return partial(_method, name, self) if callable(attribute) else _wrapped(attribute)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(self.before_rebinding, name, _plain(value))

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:  # for copy and deepcopy
        return SparseStandIn, (self.before_rebinding,)


class SparseMaker:
    """One of the functions or classes in scipy.sparse."""

    def __init__(self, original: Any) -> None:
        self.before_rebinding = original

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return _on_numbers(self.before_rebinding, args, kwargs)

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(value, self.before_rebinding)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.before_rebinding, name)


def _method(name: str, stand_in: SparseStandIn, /, *args: Any, **kwargs: Any) -> Any:
    matrix, tracer = stand_in.before_rebinding, _tracer_in(args)
    if name.startswith("__i") and name[3:-2] in _ARITHMETIC and (tracer is not None or not hasattr(matrix, name)):
        return NotImplemented  # Python then takes the plain operator
    if tracer is None or name not in vars(_Entries):
        return _on_numbers(getattr(matrix, name), args, kwargs)
    with standing(tracer.tape):
        return getattr(_Entries.of(matrix, tracer), name)(*args, **kwargs)


def _add_operator(name: str) -> None:
    setattr(SparseStandIn, name, lambda self, *args: _method(name, self, *args))


for _name in _OPERATORS:
    _add_operator(f"__{_name}__")


def _on_numbers(function: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    if (tracer := _tracer_in([args, list(kwargs.values())])) is not None:
        refuse(f"applies {function.__name__} of scipy.sparse to", [tracer], _REMEDY)
    result = _wrapped(function(*_plain(args), **{key: _plain(value) for key, value in kwargs.items()}))
    return fillable(result) if any(isinstance(value, TracedArray) for value in args) else result


def _tracer_in(value: Any) -> Tracer | None:
    if type(value) in (list, tuple):
        return next((tracer for tracer in map(_tracer_in, value) if tracer is not None), None)
    return value.tracer if type(value) is _Entries else find_tracer(value)


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    return value.before_rebinding if type(value) is SparseStandIn else as_numbers(value)


def _wrapped(value: Any) -> Any:
    return SparseStandIn(value) if is_sparse(value) else value


@dataclass(frozen=True, eq=False)
class _Entries(OwnArithmetic):
    """A sparse matrix whose entries may be traced. Those in the same place add up, as they do in SciPy."""

    shape: tuple[int, ...]
    places: tuple[Array, ...]  # one array for each axis
    values: Array  # floats, or tracers
    is_matrix: bool  # an spmatrix, whose * is the matrix product
    tracer: Tracer  # any, for its tape

    __array_ufunc__ = None  # an array on the left leaves the operator to this class

    @staticmethod
    def of(matrix: Any, tracer: Tracer) -> _Entries:
        listing = matrix.tocoo()
        if listing.ndim > 2:
            refuse("multiplies a sparse array of more than two axes by", [tracer], _REMEDY)
        values = finite_floats(listing.data, matrix, "entries")
        places = tuple(axis[values != 0] for axis in listing.coords)
        return _Entries(listing.shape, places, values[values != 0], is_a(matrix, "scipy.sparse", "spmatrix"), tracer)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        refuse(f"uses .{name} of a sparse matrix that depends on", [self.tracer], _REMEDY)

    def as_integer_ratio(self) -> NoReturn:
        """What the tape asks of anything that is used as a number."""
        remedy = "The * of a sparse array goes entry by entry: write A @ x for the product, or call .toarray()."
        refuse("takes for a number a sparse matrix that depends on", [self.tracer], remedy)

    def transpose(self) -> _Entries:
        return replace(self, shape=self.shape[::-1], places=self.places[::-1])

    T = property(transpose)

    def toarray(self) -> Any:
        dense = np.zeros(self.shape, dtype=object)
        np.add.at(dense, self.places, self._exact)
        return traced(dense)

    def todense(self) -> Any:
        return traced(np.asarray(self.toarray()).view(np.matrix)) if self.is_matrix else self.toarray()

    def sum(self, axis: int | None = None) -> Any:
        return self.todense().sum(axis)

    def multiply(self, other: Any) -> _Entries:
        """Entry by entry, with broadcasting."""
        factors = self._dense(other)
        shape = np.broadcast_shapes(self.shape, factors.shape)
        if shape != self.shape:
            self._refuse("broadcasts a sparse matrix to the shape of")
        return replace(self, values=self._exact * np.broadcast_to(factors, shape)[self.places])

    def dot(self, other: Any) -> Any:
        return self.multiply(other) if _is_number(other) else self @ other

    def __matmul__(self, other: Any) -> Any:
        right = self._dense(other)
        if right.ndim not in (1, 2) or len(right) != self.shape[-1]:
            raise ValueError(f"a sparse matrix of shape {self.shape} cannot multiply one of shape {right.shape}")
        columns = [self._times(column) for column in right.reshape(len(right), -1).T]
        result = np.array(columns, dtype=object).T.reshape(self.shape[:-1] + right.shape[1:])
        return unwrapped(traced(result.view(np.matrix) if self.is_matrix and isinstance(other, np.matrix) else result))

    def __rmatmul__(self, other: Any) -> Any:
        return (self.T @ (other if hasattr(other, "T") else as_traced_array(other)).T).T

    def __mul__(self, other: Any) -> Any:
        return self.dot(other) if self.is_matrix else self.multiply(other)

    def __rmul__(self, other: Any) -> Any:
        return self.__rmatmul__(other) if self.is_matrix and not _is_number(other) else self.multiply(other)

    def __truediv__(self, other: Any) -> _Entries:
        return self.multiply(1 / self._lifted(self._dense(other)))

    def __neg__(self) -> _Entries:
        return replace(self, values=-self.values)

    def __add__(self, other: Any) -> Any:
        return self._plus(other, operator.pos)

    def __sub__(self, other: Any) -> Any:
        return self._plus(other, operator.neg)

    __radd__ = __add__

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def _plus(self, other: Any, signed: Callable[[Any], Any]) -> Any:
        if (addend := self._as_entries(other)) is None:
            if not _is_number(other):
                return self.todense() + signed(traced(self._dense(other)))
            if find_tracer(other) is not None or other != 0:  # SciPy adds only the 0 with which sum() starts
                self._refuse("adds a number and a sparse matrix, of which one depends on")
            return self
        if addend.shape != self.shape:
            raise ValueError(f"sparse matrices of the shapes {self.shape} and {addend.shape} cannot be added")
        places = tuple(map(np.concatenate, zip(self.places, addend.places)))
        return replace(self, places=places, values=np.concatenate([self.values, signed(addend.values)]))

    @property
    def _exact(self) -> Array:
        return self._lifted(self.values)

    def _lifted(self, values: Array) -> Array:
        return lifted([self.tracer, *values.flat])[1:].reshape(values.shape)

    def _as_entries(self, other: Any) -> _Entries | None:
        """None unless it is sparse too."""
        other = other.before_rebinding if type(other) is SparseStandIn else other
        if not (type(other) is _Entries or is_sparse(other)):
            return None
        entries = other if type(other) is _Entries else _Entries.of(other, self.tracer)
        if entries.is_matrix != self.is_matrix:  # what * means for the result would turn on their order
            self._refuse("mixes sparse matrices and sparse arrays, of which one depends on")
        return entries

    def _dense(self, other: Any) -> Array:
        if self._as_entries(other) is not None:
            self._refuse("multiplies two sparse matrices, of which one depends on")
        require_unmasked(other, [self.tracer])
        return np.asarray(as_traced_array(other))

    def _times(self, vector: Array) -> list[Any]:
        """Constant weights go on the tape a row at a time, as those of a dense layer do."""
        tape, count = self.tracer.tape, self.shape[0] if len(self.shape) == 2 else 1
        rows = self.places[0] if len(self.shape) == 2 else np.zeros(len(self.values), dtype=int)
        order = np.lexsort((self.places[-1], rows))
        operands = np.array([index_of(as_entry(entry), tape) for entry in vector])[self.places[-1]]
        sums: list[Any] = []
        for row in np.split(order, np.searchsorted(rows[order], np.arange(1, count))):
            if self.values.dtype == object or not len(row):
                sums.append(sum(Tracer(tape, int(operands[k])) * self.values[k] for k in row))
            else:
                sums.append(Tracer(tape, tape.product(self.values[None, row], tuple(operands[row].tolist()))[0]))
        return sums

    def _refuse(self, action: str) -> NoReturn:
        refuse(action, [self.tracer], _REMEDY)


def _is_number(value: Any) -> bool:
    return not isinstance(value, OwnArithmetic | list | tuple) and getattr(value, "ndim", 0) == 0
