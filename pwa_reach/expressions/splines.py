"""Piecewise polynomials as primitives, and the primitive that keeps an argument within a table.

Pieces with float coefficients do not quite meet. So a spline is enclosed as a *mended* one, whose pieces meet exactly,
plus a *defect* of proved size. The enclosures hold for the mended spline plus any constant within that size. So does
whatever is proved from them, and at each point the true spline equals one of these functions. Along a flow the defect
is no constant, so there it is an input that may vary at every instant.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_poly

from pwa_reach.arithmetic.intervals import TINY, WHOLE_LINE, Array, Interval, float_above, rounding, up
from pwa_reach.arithmetic.range_tables import RangeTable
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.errors import DomainError, LimitError
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.limits import MAX_MAGNITUDE

Coefficients: TypeAlias = tuple[tuple[Fraction, ...], ...]

HIGHEST_DEGREE = 20  # beyond, a sum of powers loses too many digits
ROUNDING_GAP = fmpq(1, 2**40)  # of a spline's size: pieces that come closer than this are meant to meet

_MENDED_ORDERS = 3  # the value and two derivatives, which is all that a fit asks to be continuous
_MOST_TURNS = 2.0**40  # periods from the table, up to which a float division finds the right one or its neighbour


def shifted(polynomial: Any, origin: Any) -> Any:
    """The same function, in powers of the distance from ``origin``."""
    return polynomial(fmpq_poly([origin, 1]))


def size_within(polynomial: Any, radius: Any) -> Any:
    """Bounds the polynomial's size within ``radius`` of zero."""
    return fmpq_poly([abs(coefficient) for coefficient in polynomial.coeffs()])(abs(radius))


class Spline:
    """Piece ``i`` holds between knots ``i - 1`` and ``i``, and the outer two hold beyond all knots.

    Its coefficients are those of rising powers of the distance from its left knot; for piece 0, from its right one.
    With a ``period``, the inner pieces repeat, and the last of them ends one period after the first knot.
    """

    def __init__(self, knots: tuple[float, ...], coefficients: Coefficients, period: float | None) -> None:
        self.knots, self.coefficients, self.period = self._key = knots, coefficients, period
        self._hash = hash(self._key)
        pieces, breaks, defect = _mended(knots, coefficients, period)
        self._matrix = _as_floats(pieces)
        self.defect = float_above(fraction(defect))
        self._knots, self._breaks = np.array(knots), np.array(breaks)
        self._origins = np.array([knots[0], *knots])
        # Between the turns of the value and of the slope, Bernstein's bounds on a cubic are exact.
        self._borders = np.union1d(self._knots, self._turns())
        self._cells = Interval(np.append(-np.inf, self._borders), np.append(self._borders, np.inf))
        self._piece_of = np.searchsorted(self._knots, self._cells.lo, "right")
        self._expansions: dict[int, tuple[Array, Array]] = {}
        self._tables: dict[int, RangeTable] = {}

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, Spline) and self._key == other._key)

    def __reduce__(self) -> tuple[Any, ...]:
        return spline_of, self._key

    @cached_property
    def primitive(self) -> Primitive:
        """The spline as it was given."""
        return _Derived(
            "spline",
            partial(self._evaluate, 0),
            lambda t: self._enclose(0, t).widen(self.defect),
            partial(self._derivatives, 0),
            parameters=(self,),
        )

    def mended(self, order: int) -> Primitive:
        """A derivative of the mended spline, for Taylor series: unbounded at a knot where a lower one jumps."""
        return _Derived(
            "mended_spline",
            partial(self._evaluate, order),
            partial(self._enclose, order),
            partial(self._derivatives, order),
            parameters=(self, order),
        )

    def mending(self) -> Primitive:
        """The given spline less the mended one, of which only the size is known."""
        return _Derived(
            "mending",
            np.zeros_like,
            lambda t: Interval(np.full(t.lo.shape, -self.defect), np.full(t.lo.shape, self.defect)),
            lambda t, value: iter([Interval(np.zeros(t.lo.shape))] * 3),
            parameters=(self,),
        )

    def _derivatives(self, order: int, t: Interval, value: Interval) -> Iterator[Interval]:
        return (self._enclose(order + more, t) for more in (1, 2, 3))

    def _evaluate(self, order: int, t: Array) -> Array:
        if self.period is not None:
            t = self.knots[0] + (t - self.knots[0]) % self.period
        piece = np.searchsorted(self._knots, t, "right")
        distance, value = t - self._origins[piece], np.zeros(np.shape(t))
        for column in self._expansion(order)[0][:, 0].T[::-1]:
            value = value * distance + column[piece]
        return value

    def _enclose(self, order: int, t: Interval) -> Interval:
        flat = t.rearranged(np.ravel)
        found = self._on_table(order, flat) if self.period is None else self._on_periods(order, flat, self.period)
        return found.rearranged(lambda ends: ends.reshape(t.lo.shape))

    def _on_periods(self, order: int, t: Interval, period: float) -> Interval:
        """An interval shorter than the period meets at most the four periods around the one found for its start."""
        table = Interval(self.knots[0], up(self.knots[0] + period))
        turn = np.floor((t.lo - self.knots[0]) / period)
        short = (t.width < period) & (np.abs(turn) < _MOST_TURNS)
        windows = (t - Interval(turn + np.arange(-1.0, 3.0)[:, None]) * period).meet(table).where(short, table)
        met, found = ~windows.empty, Interval(np.full(windows.lo.shape, np.inf), np.full(windows.lo.shape, -np.inf))
        found[met] = self._on_table(order, windows[met])
        return found.hull_along(0)

    def _on_table(self, order: int, t: Interval) -> Interval:
        """An interval that only touches a knot counts as crossing it, so that no two proofs take different sides."""
        cells = np.stack([np.searchsorted(self._borders, t.lo, "left"), np.searchsorted(self._borders, t.hi, "right")])
        found = self._on_cells(order, cells, t.meet(self._cells[cells])).hull_along(0)
        between = cells[1] - cells[0] > 1
        if between.any():
            if order not in self._tables:
                self._tables[order] = RangeTable(self._on_cells(order, np.arange(len(self._piece_of)), self._cells))
            found[between] = found[between].hull(self._tables[order].hull(cells[0, between] + 1, cells[1, between] - 1))
        rough = self._knots[self._breaks < order]
        return found.where(np.searchsorted(rough, t.lo, "left") == np.searchsorted(rough, t.hi, "right"), WHOLE_LINE)

    def _on_cells(self, order: int, cells: Array, t: Interval) -> Interval:
        """A polynomial lies between the least and the largest of its Bernstein coefficients on the interval."""
        piece, (expansions, bernstein) = self._piece_of[cells], self._expansion(order)
        distance, count = t - self._origins[piece], len(bernstein)
        starts, widths = _powers(distance.lo, count)[..., None], _powers(up(distance.hi - distance.lo), count)
        own = expansions[piece]
        controls = ((own @ starts)[..., 0] * widths) @ bernstein
        # Each term has passed through under 4 * count + 4 roundings. TINY stands for a factor that underflowed.
        sizes = (((np.abs(own) + TINY) @ (np.abs(starts) + TINY))[..., 0] + TINY) * (widths + TINY)
        return Interval(controls.min(axis=-1), controls.max(axis=-1)).widen(rounding(sizes.sum(axis=-1), 2 * count + 4))

    def _expansion(self, order: int) -> tuple[Array, Array]:
        """For each piece, the Taylor coefficients of that derivative as polynomials in the place of expansion; and
        the matrix from powers to Bernstein's basis."""
        if order not in self._expansions:
            count = max(self._matrix.shape[1] - order, 1)
            padded = np.pad(self._matrix, ((0, 0), (0, order + count)))
            powers = range(count)
            factors = [[float(math.perm(order + j + i, order) * math.comb(j + i, j)) for i in powers] for j in powers]
            bernstein = [[math.comb(i, j) / math.comb(count - 1, j) for i in powers] for j in powers]
            self._expansions[order] = padded[:, order + np.add.outer(powers, powers)] * factors, np.array(bernstein)
        return self._expansions[order]

    def _turns(self) -> Array:
        """About where the given pieces' first two derivatives vanish. Any points would be sound."""
        found, ends = [], [-np.inf, *self.knots, np.inf]
        for piece, row in enumerate(self.coefficients):
            for order in (1, 2):
                falling = np.array([float(c) * math.perm(k, order) for k, c in enumerate(row)][order:][::-1])
                falling[np.abs(falling) * MAX_MAGNITUDE < np.abs(falling).max(initial=0.0)] = 0.0
                places = self._origins[piece] + np.roots(falling).real
                found += [place for place in places.tolist() if ends[piece] < place < ends[piece + 1]]
        return np.array(found)


class _Derived(Primitive):
    """Equal by its parameters, so that two traces of one table are equal whatever a cache has dropped."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Primitive) and self.identity == other.identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.name == "spline":
            return getattr, (self.parameters[0], "primitive")
        return {"mended_spline": Spline.mended, "mending": Spline.mending, "within": within}[self.name], self.parameters


@lru_cache(maxsize=64)
def spline_of(knots: tuple[float, ...], coefficients: Coefficients, period: float | None) -> Spline:
    """A worker gets the same spline with every job, and prepares it once."""
    with np.errstate(all="ignore"):
        return Spline(knots, coefficients, period)


def within(lower: float, upper: float) -> Primitive:
    """The identity, defined only from ``lower`` to ``upper``."""
    needs = f"within [{lower:g}, {upper:g}], the range of the table"

    def exact(t: Fraction) -> Fraction:
        if not lower <= t <= upper:
            raise DomainError(f"a table is read at {float(t):g}, which must be {needs}. Let the table extrapolate.")
        return t

    return _Derived(
        "within",
        lambda t: np.where((t >= lower) & (t <= upper), t, np.nan),
        lambda t: t.clip(lower, upper),
        lambda t, value: (Interval(np.full(t.lo.shape, slope)) for slope in (1.0, 0.0, 0.0)),
        limits=(lower, upper),
        needs=needs,
        parameters=(lower, upper),
        exact=exact,
        piecewise_affine=True,
        template="in_table({})",
    )


def spline_in(primitive: Primitive | None) -> Spline | None:
    """The spline that this primitive is, if any. A declared function may have any name."""
    return primitive.parameters[0] if isinstance(primitive, _Derived) and primitive.name == "spline" else None


def _mended(
    knots: tuple[float, ...], coefficients: Coefficients, period: float | None
) -> tuple[list[Any], list[float], Any]:
    """The mended pieces, the lowest derivative that still jumps at each knot, and a bound on what was changed."""
    pieces = [fmpq_poly(list(map(rational, row))) for row in coefficients]
    ends = list(map(rational, knots))
    if period is not None:
        ends[-1] = ends[0] + rational(period)
    lengths, last = [fmpq(0), *(right - left for left, right in pairwise(ends))], len(knots) - 1
    allowed = ROUNDING_GAP * max(map(size_within, pieces[1:], lengths[1:]))

    def gap_at(knot: int, among: list[Any]) -> Any:
        left = last if knot == 0 and period is not None else knot
        return shifted(among[left], lengths[left]) - among[knot + 1]

    mended, changes = list(pieces), [fmpq(0)] * len(pieces)
    joints = range(last + (period is None))
    for knot in joints:  # the outer pieces are unbounded, so an inner one gives way
        if knot < last:
            piece, (patch, size) = knot + 1, _patch(gap_at(knot, pieces), lengths[knot + 1], allowed)
        else:
            piece, (patch, size) = last, _patch(-gap_at(knot, pieces), -lengths[last], allowed)
            patch = shifted(patch, -lengths[last])
        mended[piece], changes[piece] = mended[piece] + patch, changes[piece] + size
    gaps = (gap_at(knot, mended).coeffs() for knot in joints)
    breaks = [next((order for order, term in enumerate(gap) if term != 0), math.inf) for gap in gaps]
    if period is not None:  # rounding may carry an argument just past either end
        mended[0], mended[-1] = mended[1], shifted(mended[last], rational(knots[-1]) - ends[-2])
        breaks.append(math.inf)
    return mended, breaks, max(changes)


def _patch(gap: Any, length: Any, allowed: Any) -> tuple[Any, Any]:
    """A polynomial that starts like ``gap`` and has faded out at ``length``, and a bound on its size in between.

    It matches the value, and as many derivatives as only rounding has parted.
    """
    orders = 1
    while orders < _MENDED_ORDERS and abs(gap[orders] * length**orders) <= allowed:
        orders += 1
    inverse_of_fading = fmpq_poly([math.comb(_MENDED_ORDERS - 1 + k, k) / length**k for k in range(orders)])
    factor = fmpq_poly((gap * inverse_of_fading).coeffs()[:orders])
    return factor * fmpq_poly([1, -1 / length]) ** _MENDED_ORDERS, size_within(factor, length)


def _as_floats(pieces: list[Any]) -> Array:
    matrix = np.zeros((len(pieces), max(1, *(piece.length() for piece in pieces))))
    largest = rational(MAX_MAGNITUDE)
    for row, piece in zip(matrix, pieces):
        if any(abs(coefficient) > largest for coefficient in piece.coeffs()):
            raise LimitError(f"a spline has a coefficient over the limit of {MAX_MAGNITUDE:g}. Rescale its table.")
        row[: piece.length()] = [int(coefficient.p) / int(coefficient.q) for coefficient in piece.coeffs()]
    return matrix


def _powers(base: Array, count: int) -> Array:
    factors = np.repeat(base[..., None], count, axis=-1)
    factors[..., 0] = 1.0
    return np.cumprod(factors, axis=-1)
