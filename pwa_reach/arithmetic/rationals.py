"""Exact conversions to and from FLINT's rationals."""

from __future__ import annotations

from fractions import Fraction
from typing import Any

from flint import fmpq


def rational(value: float | Fraction) -> Any:
    return fmpq(*value.as_integer_ratio())


def fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))
