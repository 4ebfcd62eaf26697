"""Choosing the method and the length of each inner step. It only searches: every leg that it takes is proved."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.propagation.flows.legs.exponential_step import ExponentialStepper
from pwa_reach.propagation.flows.legs.faces import bounded_by_faces, box_leg
from pwa_reach.propagation.flows.legs.launch import Launch, Leg, Refusal
from pwa_reach.propagation.flows.legs.taylor_step import TaylorStepper, is_rough
from pwa_reach.propagation.flows.vector_field import confined

DEEPEST = 48  # a step of level k has the length 2 ** -k

_STIFF_LEVEL = 4  # from so many halvings of Taylor's step on, the exponential one is tried
_DEAR_LEVEL, _MOST_WASTE = 8, 0.2  # from there on, with varying inputs, it may err and waste ever more
_STIFF_GAIN = 2  # levels that it must gain
_STIFF_LEAP = 5  # further levels from which it is first tried: it is at its worst where a step matches a fast mode
_LONGEST_WAIT = 16  # steps before a longer one is tried again
_LONGEST_STIFF_WAIT = 4  # the same for the exponential step
_ROUGH_STEPS = 8  # exponential ones, from one look for an infinite derivative to the next
_ROUGHER = 100  # the tolerance at one, over the usual one: errors shrink slowly there
_ROUGH_LEVEL = 6  # and the last level that is taken there for the error's sake
_HASTY_LEVEL = 7  # from there on, a hasty run gives pieces up
_EASY = 0.2  # an exponential step with more strain would fail at twice the length
_TOO_WIDE = 5  # levels that a piece may need beyond its own centre; then splitting it is cheaper


class _Backoff:
    """Lets a trial that keeps failing come up ever less often."""

    def __init__(self, longest: int) -> None:
        self._longest, self._wait, self._left = longest, 0, 0

    def is_due(self) -> bool:
        self._left -= 1
        return self._left < 0

    def report(self, success: bool) -> None:
        self._left = self._wait = 0 if success else min(2 * self._wait + 1, self._longest)


class Pacer:
    """Taylor's step is the rule. The exponential one serves while the rate is *rough*, or the system *stiff*."""

    def __init__(self) -> None:
        self._taylor, self._exponential = TaylorStepper(), ExponentialStepper()
        self._taylor_level = self._exponential_level = self._exponential_legs = 0
        self._stiff, self._rough, self._strain = False, False, 0.0
        self._longer, self._stiffer = _Backoff(_LONGEST_WAIT), _Backoff(_LONGEST_STIFF_WAIT)

    def leg(self, launch: Launch, least: int) -> tuple[Leg, int] | Array:
        """A leg and its level, which is at least ``least``; or else the pieces that stand in the way of any."""
        if (self._stiff or self._rough) and self._exponential_legs % _ROUGH_STEPS == 0:
            self._rough = is_rough(launch)
        if self._rough:
            return self._exponentially(launch, least, DEEPEST)
        worthwhile = self._taylor_level - _STIFF_GAIN
        if self._stiff or (
            self._taylor_level >= _STIFF_LEVEL and least <= max(worthwhile - _STIFF_LEAP, 0) and self._stiffer.is_due()
        ):
            self._exponential_level = self._exponential_level if self._stiff else least
            found = self._exponentially(launch, least, max(worthwhile, least))
            self._stiff = isinstance(found, tuple)
            self._stiffer.report(self._stiff)
            if self._stiff:
                return found
        untried = self._taylor_level < _STIFF_LEVEL
        found = self._by_taylor(launch, least)
        return self.leg(launch, least) if untried and self._taylor_level - _STIFF_LEAP > least else found

    def _by_taylor(self, launch: Launch, least: int) -> tuple[Leg, int] | Array:
        longer = least < self._taylor_level and self._longer.is_due()
        first = max(least, self._taylor_level - longer)
        for level in range(first, DEEPEST + 1):
            result = self._taylor.attempt(launch, level)
            if longer and level == first:
                self._longer.report(isinstance(result, Leg))
            if isinstance(result, Leg):
                self._taylor_level = level if level > first or longer else self._taylor_level
                return result, level
            if (result.endless or (level >= _TOO_WIDE and result.unproved.any())) and is_rough(launch):
                self._rough, self._exponential_level = True, least
                return self._exponentially(launch, least, DEEPEST)
            if (hopeless := _hopeless(launch, result, level)).any():
                return hopeless
        return _slowest(launch, DEEPEST)

    def _exponentially(self, launch: Launch, least: int, most: int) -> tuple[Leg, int] | Array:
        dearness = 2.0 ** max(self._taylor_level - _DEAR_LEVEL, 0) if launch.field.varying else 1.0
        lenience, waste = _ROUGHER if self._rough else 1, min(dearness * launch.waste, _MOST_WASTE)
        tolerance = max(lenience, dearness) * launch.tolerance
        launch = replace(launch, waste=waste, tolerance=tolerance, floor=lenience * launch.floor)
        longer = least < self._exponential_level and self._strain < _EASY and self._longer.is_due()
        first = max(least, self._exponential_level - longer)
        for level in range(first, most + 1):
            if self._rough and level >= _ROUGH_LEVEL and launch.field.series.coefficients(2) is not None:
                launch = replace(launch, tolerance=launch.tolerance + np.inf)
            result = self._exponential.attempt(launch, level)
            if self._rough and level >= _TOO_WIDE and isinstance(result, Refusal) and result.unproved.any():
                result = box_leg(launch, 2.0**-level)
            if longer and level == first:
                self._longer.report(isinstance(result, Leg))
            if isinstance(result, Leg):
                self._exponential_level = level if level > first or longer else self._exponential_level
                self._strain, self._exponential_legs = result.strain, self._exponential_legs + 1
                return bounded_by_faces(launch, result, 2.0**-level) if self._rough else result, level
            if self._rough and (hopeless := _hopeless(launch, result, level)).any():
                return hopeless
        return _slowest(launch, most) if self._rough else launch.live


def _slowest(launch: Launch, level: int) -> Array:
    """The pieces that could not take far longer steps, or else all."""
    rate, length = launch.field.rate.circuit, 2.0 ** (_TOO_WIDE - level)
    slow = launch.live & ~confined(rate, launch.forms.range, length, launch.scale, launch.rates)[1]
    return np.asarray(slow if slow.any() else launch.live)


def _hopeless(launch: Launch, refusal: Refusal, level: int) -> Array:
    """The pieces on which the rate is unbounded already, or whose centres would get far longer steps."""
    if launch.hasty and level >= _HASTY_LEVEL and ((slow := _slowest(launch, level)) != launch.live).any():
        return slow
    hopeless = refusal.unproved & ~launch.rates.finite.all(axis=0)
    if level < _TOO_WIDE or hopeless.any() or not refusal.unproved.any():
        return np.asarray(hopeless)
    centres, rate = Interval(launch.forms.range.mid), launch.field.rate.circuit
    easy = confined(rate, centres, 2.0 ** (_TOO_WIDE - level), launch.scale, rate.enclose(centres)[0])[1]
    return np.asarray(refusal.unproved & easy)
