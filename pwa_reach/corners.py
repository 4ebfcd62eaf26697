"""Arrays that remember being corners of a box, since in the plane two corners look just like two pairs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array

# NumPy's functions that pass a mark on, by how their result follows the coordinates.
_ENTRYWISE = {np.clip, np.round, np.around, np.copy, np.where, np.nan_to_num}
_REDUCING = {np.min, np.max, np.amin, np.amax, np.nanmin, np.nanmax, np.mean, np.median, np.sum}
_EXTENDING = {np.append, np.concatenate, np.hstack}


class Corner(np.ndarray[Any, Any]):
    """An array that, while ``marked``, has one entry per coordinate along its last axis.

    A mark kept wrongly would misread a box as well, so only the operations listed here pass it on.
    """

    marked = False

    def __getitem__(self, key: Any) -> Any:
        result = np.asarray(self)[key]
        if not self.marked or not np.ndim(result) or not result.size:
            return result
        axes = np.broadcast_to(np.arange(self.shape[-1]), self.shape)[key].reshape(-1, result.shape[-1])
        return mark(result) if (axes == axes[0]).all() and len(set(axes[0].tolist())) == axes.shape[1] else result

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        result = getattr(ufunc, method)(*_plain(inputs), **{key: _plain(value) for key, value in options.items()})
        if "out" in options:
            results = result if ufunc.nout > 1 else [result]
            outs = [new if old is None else old for old, new in zip(options["out"], results)]
            return tuple(outs) if ufunc.nout > 1 else outs[0]
        if method == "reduce":
            return _like(result, inputs) if _across_rows(inputs[0], options.get("axis", 0)) else result
        return _like(result, inputs) if method in ("__call__", "accumulate") and ufunc.signature is None else result

    def __array_function__(self, func: Callable[..., Any], types: Any, args: Any, kwargs: Any) -> Any:
        result = func(*_plain(args), **{key: _plain(value) for key, value in kwargs.items()})
        if kwargs.get("out") is not None:
            return kwargs["out"]
        if func in _ENTRYWISE or not args:
            return _like(result, [*args, *kwargs.values()]) if func in _ENTRYWISE else result
        axis = args[1] if len(args) > 1 else kwargs.get("axis")
        if func in _REDUCING and _across_rows(args[0], axis):
            return _like(result, args[:1])
        if func in (np.stack, np.vstack) and axis in (None, 0) and all(map(is_marked, args[0])):
            return _like(result, args[0])
        # Two corners end to end hold pairs, and so may a result of two entries.
        if func in _EXTENDING and result.ndim == 1 and len(result) > 2:
            corners = [part for part in (args[:2] if func is np.append else args[0]) if is_marked(part)]
            return mark(result) if [part.ndim for part in corners] == [1] else result
        return result

    def copy(self, *args: Any, **kwargs: Any) -> Any:
        return _like(np.asarray(self).copy(*args, **kwargs), [self])

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return _like(np.asarray(self).astype(*args, **kwargs), [self])

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return np.round(self, *args, **kwargs)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __reduce__(self) -> Any:
        return mark if self.marked else np.asarray, (np.asarray(self),)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class _Ends(NamedTuple):
    lower: Any
    upper: Any


class Bounds(_Ends):
    """Two corners of a box. Its arrays, and those computed from them, are read as corners wherever they go."""

    __slots__ = ()

    def __new__(cls, lower: Any, upper: Any) -> Bounds:
        return super().__new__(cls, mark(lower), mark(upper))


def mark(values: Any) -> Any:
    """A marked view of a plain array of numbers; anything else as it is."""
    if type(values) not in (np.ndarray, Corner) or not values.ndim or values.dtype.kind not in "fiu":
        return values
    corner = values.view(Corner)
    corner.marked = True
    return corner


def is_marked(value: Any) -> bool:
    return isinstance(value, Corner) and value.marked


def are_corners(value: Any) -> bool:
    """Whether ``value`` is known to be ``(lower, upper)``, and not a list of pairs."""
    if isinstance(value, Bounds) or (is_marked(value) and value.ndim == 2 and len(value) == 2):
        return True
    if not isinstance(value, list | tuple) or len(value) != 2:
        return False
    # More than two entries cannot be a pair, so there one mark is enough.
    return all(map(is_marked, value)) or any(is_marked(end) and end.ndim == 1 and len(end) > 2 for end in value)


def _plain(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_plain, value)) if isinstance(value, list) else tuple(map(_plain, value))
    return np.asarray(value) if isinstance(value, Corner) else value


def _like(result: Array, sources: Sequence[Any]) -> Any:
    """Mark ``result`` if it has the coordinates of a marked source."""
    fits = isinstance(result, np.ndarray) and any(is_marked(s) and s.shape[-1:] == result.shape[-1:] for s in sources)
    return mark(result) if fits else result


def _across_rows(source: Any, axis: Any) -> bool:
    return is_marked(source) and source.ndim == 2 and axis in (0, -2)
