"""A table of a curve, fine where it bends. It steers the fit and proves nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, Array, Interval
from pwa_reach.arithmetic.tolerances import VANISHING
from pwa_reach.limits import MAX_BREAKPOINTS, MAX_MAGNITUDE, check_breakpoints
from pwa_reach.unary.chords import subdivide
from pwa_reach.unary.curve import Curve, Pieces
from pwa_reach.unary.partition import Partition

Profile = Callable[[Array], Array]  # the error allowed at each place

_START = 61  # a prime, so that the first grid rarely aligns with a period or a symmetry
_EVEN_CELLS = 48  # of equal error, in the first table: enough to estimate a count
_MOST_ROUNDS = 60  # enough to halve a cell down to neighbouring floats
_FLOAT_WORK = 40_000_000  # points times operations
_PROVED_WORK = 300_000  # cells times operations; an enclosure costs about a hundred floats
_NARROW = 1e-13  # only a cusp draws cells this narrow, relative to the size of the argument
_BEYOND_DOUBT = 8  # no line has a band this much thinner than the chord's


class Survey:
    """``bends`` is about the curve's greatest height above its chord on each cell between the points ``t``.

    ``pins`` are points that every fit must have among its breakpoints.
    """

    def __init__(self, curve: Curve) -> None:
        self.curve = curve
        self.pins = Pieces(np.zeros(0), np.zeros(0))
        self._partition: Partition | None = None
        self._tabulate(curve.even_knots(_START))
        self._refine(lambda: np.full(len(self.bends), (self.mass.sum() / _EVEN_CELLS) ** 2), 2048)

    @property
    def middles(self) -> Array:
        return np.asarray(0.5 * (self.t[:-1] + self.t[1:]))

    @property
    def mass(self) -> Array:
        """Per cell: the secants that it needs, times the root of their tolerance."""
        return np.asarray(np.sqrt(np.abs(self.bends)))

    @property
    def inner_pins(self) -> int:
        """Each costs a breakpoint."""
        return sum(self.curve.lo < t < self.curve.hi for t in self.pins.knots.tolist())

    def pin(self, pins: Pieces) -> None:
        self.pins = pins
        self.add(pins.knots)

    def add(self, points: Array) -> None:
        if len(points):
            self._tabulate(np.union1d(self.t, points))

    def clear_around(self, places: Array, distance: float) -> None:
        """Drop the points this near to ``places``, except for pins and the ends."""
        kept = np.isin(self.t, [self.t[0], *self.pins.knots, self.t[-1]])
        before, after = (np.searchsorted(places, self.t + step) for step in (-distance, distance))
        if len(places):
            self._tabulate(self.t[kept | (before == after)])

    def mass_between(self, edges: Array) -> Array:
        return np.asarray(np.diff(np.interp(edges, self.t, np.append(0.0, np.cumsum(self.mass)))))

    def secants_needed(self, tolerance: float) -> float:
        """An estimate, or an error if the tolerance is out of reach."""
        self.resolve(lambda t: np.full(len(t), tolerance), 1.0, None)
        self.check_resolved(lambda t: np.full(len(t), tolerance))
        return float(self.mass.sum() / np.sqrt(tolerance))

    def check_resolved(self, profile: Profile) -> None:
        """Refuse, after `resolve`, an error below rounding, or below what a cusp does between two floats."""
        if (profile(self.middles) < self.noise).any():
            raise self.curve.unresolvable()
        if np.diff(self.t).min() >= _NARROW * np.abs(self.t).max():
            return
        narrowest = float(profile(self.middles).min()) / (10 * MAX_MAGNITUDE)  # or the slope would pass the limit
        # The steepest cusp is usually at 0, but one elsewhere has fewer floats around it.
        for weights in (1.0, np.spacing(np.abs(self.middles))):
            cell = self.sharpest_cell(narrowest, weights)
            stray = Partition(self.curve, np.array([cell.lo, cell.hi])).chord_errors()
            if stray[0] > _BEYOND_DOUBT * profile(cell.mid[None])[0]:
                raise self.curve.unresolvable()

    def sharpest_cell(self, width: float = 0.0, weights: Array | float = 1.0) -> Interval:
        """Close in on the cell whose weighted slope is largest, down to ``width`` or to neighbouring floats."""
        t, slopes = self.t, np.diff(self.values) / np.diff(self.t) * weights
        while True:
            steepest = int(np.abs(slopes).argmax())
            lower, upper = t[max(steepest - 1, 0)], t[min(steepest + 2, len(t) - 1)]
            finer = np.unique(np.linspace(lower, upper, 256).clip(lower, upper))
            if t[steepest + 1] - t[steepest] <= max(width, VANISHING) or len(finer) <= 4:
                return Interval(t[steepest], t[steepest + 1])
            t, slopes = finer, np.diff(self.curve(finer)) / np.diff(finer)

    def resolve(self, profile: Profile, fineness: float, most: int | None) -> None:
        """Refine until chords err by ``profile / fineness``, or to ``most`` points.

        Without ``most``, a curve that needs more than the limit on breakpoints is refused.
        """

        def allowed() -> Array:
            tube = profile(self.middles)
            if most is None:
                check_breakpoints((self.mass / np.sqrt(2 * tube)).sum())
            return tube / fineness

        self._refine(allowed, most or int(4 * MAX_BREAKPOINTS * np.sqrt(fineness)))

    def find_spikes(self, profile: Profile | None, most: int) -> bool:
        """Add points wherever interval bounds leave room for a feature that sampling missed."""
        if self.curve.primitive is not None and not self.curve.primitive.assumption:
            return False  # no primitive hides one
        most = min(most, max(_PROVED_WORK // self.curve.cost, 64))
        if self._partition is None:
            step = max(len(self.t) // min(most // 2, 256), 1)
            self._partition = Partition(self.curve, np.unique(np.append(self.t[::step], self.t[-1])))
        partition = self._partition
        for _ in range(_MOST_ROUNDS):
            errors = partition.chord_errors()
            even = (self.mass.sum() / 32) ** 2
            allowed = np.maximum(even if profile is None else profile(partition.cells.mid), 16 * partition.noise)
            if not partition.refine(_parts(errors / allowed, most - len(partition), 8)):
                break
        before = self.mass.sum()
        self._tabulate(np.union1d(self.t, partition.edges))
        return bool(self.mass.sum() > 1.02 * before)

    def _tabulate(self, t: Array) -> None:
        self.t, self.values = t, self.curve(t)
        if not np.isfinite(self.values).all():
            raise self.curve.too_large()
        # Probe at the quarter points, as the middle misses an inflection; a parabola is 4/3 as far out there.
        probes = t[:-1] + np.diff(t) * [[0.25], [0.75]]
        chords = self.values[:-1] + np.diff(self.values) * ((probes - t[:-1]) / np.diff(t))
        left, right = np.nan_to_num(self.curve(probes) - chords, posinf=0.0, neginf=0.0) * (4 / 3)
        bends = np.where(np.abs(left) > np.abs(right), left, right)
        sizes = np.abs(self.values)
        self.noise = 8 * EPS * np.maximum(sizes[:-1], sizes[1:]) + VANISHING
        if self._partition is not None:
            cell = np.searchsorted(self._partition.edges, t[:-1], "right") - 1
            self.noise = np.maximum(self.noise, np.nan_to_num(self._partition.noise[cell], posinf=0.0))
        self.bends = np.where(np.abs(bends) > self.noise / 4, bends, 0.0)

    def _refine(self, allowed: Callable[[], Array], most: int) -> None:
        most = min(most, max(_FLOAT_WORK // self.curve.cost, 256))
        for _ in range(_MOST_ROUNDS):
            parts = _parts(np.abs(self.bends) / np.maximum(allowed(), self.noise), most - len(self.t), 16)
            t = subdivide(self.t, parts) if parts.max() > 1 else self.t
            if len(t) == len(self.t):
                break
            self._tabulate(t)


def _parts(excess: Array, room: int, most: int) -> Array:
    """Into how many parts to cut cells whose error is ``excess`` times too large; the worst come first."""
    parts = np.ceil(np.fmin(np.sqrt(np.where(excess > 1, 1.2 * excess, 1.0)), most)).astype(int)
    if parts.sum() - len(parts) > room:
        parts = np.minimum(parts, 2)
        parts[np.argsort(-excess)[max(room, 0) :]] = 1
    return parts
