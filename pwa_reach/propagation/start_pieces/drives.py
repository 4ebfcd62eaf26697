"""The inputs and disturbances of a run, as forms in symbols that are new at each use."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.start_pieces.halving import in_unit_variables
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms


@dataclass(frozen=True)
class Drives:
    """One entry for all steps, or one for each."""

    centre: Array  # (steps, parameters)
    generators: Array  # (steps, parameters, symbols)
    rest: Array
    box: Interval
    exact: bool  # whether that is all that is known of them

    @staticmethod
    def of(by_step: Zonotopes, exact: bool = True) -> Drives:
        """Proved to hold one cell for each step. Its rows are left out."""
        unit, rest = in_unit_variables(by_step)
        used = (by_step.factors.box.width > 0).any(axis=0) & by_step.generators.any(axis=(0, 1))
        rest = inflate(rest + np.abs(unit.generators[..., ~used]).sum(-1), used.size + 1)
        return Drives(unit.centre, unit.generators[..., used], rest, by_step.box, exact)

    def entry(self, step: int) -> int:
        return step if len(self.centre) > 1 else 0

    def part(self, parameters: slice) -> Drives:
        generators = self.generators[:, parameters]
        generators = generators[..., generators.any(axis=(0, 1))]
        centre, rest = self.centre[:, parameters], self.rest[:, parameters]
        return Drives(centre, generators, rest, self.box[:, parameters], self.exact)

    def after(self, state: Forms, step: int, start: int) -> Forms:
        """The state and then the parameters of this step, whose symbols are put in from ``start`` on."""
        entry, (size, fresh), (dim, count, width) = self.entry(step), self.generators.shape[1:], state.terms.shape
        if not size:
            return state
        terms = np.zeros((dim + size, count, width + fresh))
        terms[:dim, :, :start], terms[:dim, :, start + fresh :] = np.split(state.terms, [start], 2)
        terms[dim:, :, start : start + fresh] = self.generators[entry, :, None]

        def joined(own: Array, theirs: Array) -> Array:
            return np.vstack([own, np.repeat(theirs[entry, :, None], count, 1)])

        span = Interval(joined(state.range.lo, self.box.lo), joined(state.range.hi, self.box.hi))
        return Forms(joined(state.constant, self.centre), terms, joined(state.rest, self.rest), span)
