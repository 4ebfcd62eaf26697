"""Floats, arrays and fractions in JSON with every bit kept, and a reader that checks each value it hands out."""

from __future__ import annotations

import base64
import math
import re
import zlib
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.errors import InputError
from pwa_reach.storage.json_format.document import REMEDY, too_large

MOST_ENTRIES = 50_000_000  # over all the arrays of a file, unpacked

_LARGEST = float(np.finfo(float).max)
_LONGEST_PLAIN = 32  # shorter arrays stay readable, and would gain little by packing
_SPECIAL = {"inf": math.inf, "-inf": -math.inf, "-0": -0.0}  # JSON has no infinity, and many tools drop the sign of 0
_FRACTION = re.compile(r"(-?[0-9]{1,10000})(?:/([1-9][0-9]{0,9999}))?")
_SURROGATE = re.compile("[\ud800-\udfff]")


def write_number(value: float) -> float | str:
    if value == 0:
        return "-0" if math.copysign(1, value) < 0 else 0
    return float(value) if math.isfinite(value) else str(float(value))


def write_numbers(values: Any) -> list[Any]:
    array = np.ravel(values)
    return list(array.tolist() if array.dtype.kind in "iu" else map(write_number, array.tolist()))


def write_bulk(values: Array) -> Any:
    """Long arrays are compressed, after which their zeros and repeats take almost no room."""
    if values.size <= _LONGEST_PLAIN:
        return write_numbers(values)
    return {"packed": base64.b64encode(zlib.compress(np.asarray(values, "<f8").tobytes(), 3)).decode("ascii")}


def write_interval(interval: Interval) -> dict[str, Any]:
    return {"lower": write_bulk(interval.lo), "upper": write_bulk(interval.hi)}


def write_fraction(value: Fraction) -> str:
    # Decimal has no limit on the digits that it converts, as int has.
    return f"{Decimal(value.numerator)}/{Decimal(value.denominator)}".removesuffix("/1")


@dataclass
class _Allowance:
    entries: int


class Field:
    """A value of the file, with the path that an error names."""

    def __init__(self, value: Any, path: str, allowance: _Allowance | None = None) -> None:
        self.value, self._path = value, path
        self._allowance = allowance or _Allowance(MOST_ENTRIES)

    def error(self, problem: str) -> InputError:
        return InputError(f"it is inconsistent: {self._path} {problem}. {REMEDY}")

    def require(self, condition: Any, problem: str) -> None:
        if not condition:
            raise self.error(problem)

    def __getitem__(self, key: str) -> Field:
        self.require(isinstance(self.value, dict) and key in self.value, f"must be an object with the key {key!r}")
        return Field(self.value[key], f"{self._path}.{key}", self._allowance)

    def items(self, least: int = 0, most: float = math.inf) -> list[Field]:
        self.require(isinstance(self.value, list), "must be a list")
        self.require(least <= len(self.value) <= most, f"has the wrong number of entries ({len(self.value)})")
        return [Field(item, f"{self._path}[{index}]", self._allowance) for index, item in enumerate(self.value)]

    def flag(self) -> bool:
        self.require(isinstance(self.value, bool), "must be true or false")
        return bool(self.value)

    def text(self) -> str:
        self.require(isinstance(self.value, str) and not _SURROGATE.search(self.value), "must be text")
        return str(self.value)

    def texts(self) -> tuple[str, ...]:
        return tuple(item.text() for item in self.items())

    def choice(self, choices: Collection[str]) -> str:
        if self.text() not in choices:
            raise self.error(f"must be one of {', '.join(choices)}")
        return self.text()

    def whole(self, least: int, most: int) -> int:
        fits = isinstance(self.value, float) and self.value.is_integer() and least <= self.value <= most
        self.require(fits, f"must be a whole number from {least} to {most}")
        return int(self.value)

    def number(self, least: float = -_LARGEST, most: float = _LARGEST) -> float:
        value = self._float(self.value)
        if not least <= value <= most:
            raise self.error(f"must be a number from {least:g} to {most:g}")
        return value

    def fraction(self) -> Fraction:
        match = _FRACTION.fullmatch(self.text())
        if match is None:
            raise self.error('must be a fraction such as "-1/3"')
        return Fraction(int(Decimal(match[1])), int(Decimal(match[2] or 1)))

    def array(self, shape: tuple[int, ...] | None = None, least: float = -_LARGEST, most: float = _LARGEST) -> Array:
        """A read-only array; without a shape, a plain list of any length."""
        if shape is None:
            self.require(isinstance(self.value, list), "must be a list")
            shape = (len(self.value),)
        size = math.prod(shape)
        # An empty array still costs what one of its slices would, once it is used.
        self._allowance.entries -= size
        if self._allowance.entries < 0 or math.prod(extent or 1 for extent in shape) > MOST_ENTRIES:
            raise too_large(f"{MOST_ENTRIES:,} array entries")
        if isinstance(self.value, dict):
            values = self["packed"].unpacked(size)
        else:
            self.require(isinstance(self.value, list) and len(self.value) == size, f"must be a list of {size} numbers")
            values = frozen([self._float(entry) for entry in self.value])
        if size and not least <= values.min() <= values.max() <= most:
            raise self.error(f"must hold numbers from {least:g} to {most:g}")
        return values.reshape(shape)

    def increasing(self, fewest: int, largest: float = _LARGEST) -> Array:
        values = self.array(None, -largest, largest)
        self.require(len(values) >= fewest and (values[1:] > values[:-1]).all(), f"needs {fewest}+ increasing numbers")
        return values

    def indices(self, stop: int, count: int | None = None, *, distinct: bool = True) -> Array:
        values = self.array(None if count is None else (count,), 0, stop - 1)
        self.require((values == np.floor(values)).all(), "must hold whole numbers")
        self.require(not distinct or len(values) < 2 or len(np.unique(values)) == len(values), "repeats an index")
        return frozen(values, int)

    def interval(self, shape: tuple[int, ...], largest: float = _LARGEST, *, ordered: bool = True) -> Interval:
        lower, upper = (self[side].array(shape, -largest, largest) for side in ("lower", "upper"))
        if ordered:
            self.require(((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all(), "has a reversed range")
        return Interval(lower, upper)

    def _float(self, value: Any) -> float:
        if isinstance(value, float):
            return value
        if isinstance(value, str) and value in _SPECIAL:
            return _SPECIAL[value]
        raise self.error("holds something that is not a number")

    def unpacked(self, size: int) -> Array:
        inflater = zlib.decompressobj()
        try:
            data = inflater.decompress(base64.b64decode(self.value, validate=True), 8 * size + 1)
        except (TypeError, ValueError, zlib.error):
            raise self.error("must be compressed data in base64") from None
        self.require(len(data) == 8 * size and inflater.eof and not inflater.unused_data, f"must hold {size} numbers")
        return np.frombuffer(data, "<f8").astype(float, copy=False)
