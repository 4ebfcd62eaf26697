"""What the oracle says: whether a value is outside a claim, and whether a refused function deserved it."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from tests.random_testing.formulas import Ref, UndefinedError, apply_numpy
from tests.random_testing.generation import sample_box

DIGITS = 60
_LARGEST = 1e150  # the package's stated limit on magnitudes


class ViolationError(Exception):
    """A true value lies outside a bound or a set."""


@dataclass(frozen=True)
class Outcome:
    """``kind`` is "sound", "refused", "violation", "hang" or "crash". ``truth`` is the oracle on a refusal."""

    kind: str
    detail: str = ""
    reason: str = ""
    truth: str = ""
    checks: int = 0


def require(excess, value, recompute, claim):
    """Raise unless ``excess(value) <= 0``.

    The oracle's own rounding shrinks as its digits grow, and a real excess does not: that tells them apart.
    """
    if excess(value) > 0:
        coarse, fine = (excess(recompute(digits)) for digits in (5 * DIGITS, 10 * DIGITS))
        if fine > 0 and fine > coarse / 2:
            raise ViolationError(f"{claim} misses {[float(v) for v in value]} by {float(min(fine, 10**300)):.3g}")


def box_excess(lower, upper):
    def excess(values):
        if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
            return Fraction(1)
        return max(max(Fraction(lo) - v, v - Fraction(hi)) for lo, v, hi in zip(lower, values, upper, strict=True))

    return excess


def union_excess(polytopes):
    """By how much a point misses the nearest of the polytopes, in exact arithmetic."""
    if not polytopes:
        return lambda point: Fraction(1)
    rows, sides = np.vstack([p.H for p in polytopes]), np.concatenate([p.h for p in polytopes])
    starts = np.cumsum([0] + [len(p.h) for p in polytopes])

    def excess(point):
        # Floats only choose which polytopes and rows to test exactly.
        rounded = np.array([float(value) for value in point])
        residual = rows @ rounded - sides
        doubt = 1e-14 * (np.abs(rows) @ np.abs(rounded) + np.abs(sides)) + 1e-300 * (1 + np.abs(rows).sum(axis=1))
        worst = np.maximum.reduceat(residual / doubt, starts[:-1])
        misses = []
        for index in np.argsort(worst)[: max(int((worst <= 1).sum()), 1)]:
            close = [row for row in range(starts[index], starts[index + 1]) if not residual[row] < -doubt[row]]
            exact = (
                sum(Fraction(a) * z for a, z in zip(rows[row].tolist(), point)) - Fraction(sides[row]) for row in close
            )
            misses.append(max(exact, default=0))
            if misses[-1] <= 0:
                break
        return min(misses)

    return excess


def diagnose(formula, box, rng, needs_smooth=False):
    """Whether samples show the formula "undefined", "overflowing" or "not smooth"; otherwise "continuous"."""
    smooth = True
    points = sample_box(rng, box, 20_000)
    with np.errstate(all="ignore"):
        values = formula.values(points.T, apply_numpy)
    for (name, *operands), result in zip(formula.steps, values[len(box) :]):
        arguments = [values[v.index] if isinstance(v, Ref) else v for v in operands]
        if _meets_pole(name, arguments, result):
            return "undefined"
        if np.isnan(result).any() and any(_undefined_at(formula, point) for point in points[np.isnan(result)][:20]):
            return "undefined"
        if (np.abs(result) > (_LARGEST**0.5 if name == "hypot" else _LARGEST)).any():
            return "overflowing"
        smooth = smooth and not _nears_cusp(name, arguments, result)
    return "not smooth" if needs_smooth and not smooth else "continuous"


def _nears_cusp(name, arguments, result):
    if name in ("sqrt", "cbrt") or (name == "^" and np.ndim(arguments[1]) == 0 and arguments[1] % 1):
        gap = np.abs(arguments[0])
    elif name in ("arcsin", "arccos", "arccosh"):
        gap = np.abs(np.abs(arguments[0]) - 1)
    else:
        gap = result if name == "hypot" else np.ones(1)
    return gap.min() <= 0.01 * gap.max()


def _meets_pole(name, arguments, result):
    """A box is connected, so an argument that is seen on both sides of a pole meets it."""
    if name == "arctan2":
        y, x = arguments
        return (
            np.ptp(result) > 1.5 * np.pi or ((y == 0) & (x == 0)).any() or (y.min() < 0 and ((y == 0) & (x < 0)).any())
        )
    if name == "tan":
        return np.ptp(np.floor(arguments[0] / np.pi + 0.5)) > 0
    if name in ("log", "log2", "log10", "log1p"):
        return arguments[0].min() <= (-1 if name == "log1p" else 0)
    if name == "arctanh":
        return np.abs(arguments[0]).max() >= 1
    if name == "^":
        return np.min(arguments[1]) < 0 and _has_zero(arguments[0])
    return name == "/" and _has_zero(arguments[1])


def _has_zero(values):
    return np.min(values) <= 0 <= np.max(values)


def _undefined_at(formula, point):
    try:
        formula.exact(point)
    except UndefinedError:
        return True
    return False
