"""What following a batch of start pieces leaves behind: the result of one worker's job."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.start_pieces.generators import boxed_but, reduced
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.solvers.polyhedra import Polyhedra

BLOW_UP, OVERWORK = -1, -2  # why a piece is lost, in place of a slot that may be undefined
TOO_LOOSE, IN_DOUBT = -3, -4  # why one was given up, as it will be split anyway


class Sheet(NamedTuple):
    """The cells ``centre + generators @ [-1, 1]``, widened by ``band`` and cut to a box. The variables come first."""

    centre: Array
    generators: Array
    band: Array
    lower: Array
    upper: Array

    @staticmethod
    def of(forms: Forms, variables: int, others: int, live: Array, turned: bool = False) -> Sheet:
        """Proved to hold the forms, with so many ``others`` among the generators. Unbounded where not ``live``.

        What is left over is boxed along the axes or, if ``turned``, in a frame of its own, which keeps a flat set flat.
        """
        terms, live = forms.terms.transpose(1, 0, 2), live[:, None]
        if turned and terms.shape[2] > variables + others + len(forms.rest):
            kept, band = reduced(terms[..., variables:], others)
        else:
            kept, band = boxed_but(terms[..., variables:], others + turned * len(forms.rest), forms.range.width.T)
        return Sheet(
            forms.constant.T,
            np.concatenate([terms[..., :variables], kept], 2),
            np.where(live, inflate(band + forms.rest.T, 1), np.inf),
            np.where(live, forms.range.lo.T, -np.inf),
            np.where(live, forms.range.hi.T, np.inf),
        )

    def only(self, chosen: Array) -> Sheet:
        return Sheet(*(part[chosen] for part in self))

    def cells(self, factors: Polyhedra, whole: Interval) -> Zonotopes:
        """With the variables in ``factors``, and cut to the boxes ``whole``. An unbounded one is just that box."""
        box = Interval(self.lower, self.upper).clip(whole.lo, whole.hi)
        count, dim = box.lo.shape
        middle, radius = box.mid_radius()
        lost = ~(self.band < np.inf)
        bands = np.where(lost, radius, self.band)[..., None] * np.eye(dim)
        generators = np.concatenate([np.where(lost[..., None], 0.0, self.generators), bands], 2)
        ones = np.ones((count, generators.shape[2]))
        rows = factors.padded(factors.rows.shape[1], generators.shape[2]).rows
        return Zonotopes(
            np.where(lost, middle, self.centre), generators, Polyhedra(rows, factors.bounds, Interval(-ones, ones)), box
        )

    def among(self, places: Array, count: int) -> Sheet:
        """At these places among so many cells. The others are unbounded."""
        blanks = (0.0, 0.0, np.inf, -np.inf, np.inf)
        whole = Sheet(*(np.full((count, *part.shape[1:]), blank) for part, blank in zip(self, blanks)))
        for part, own in zip(whole, self):
            part[places] = own
        return whole


_BY_PIECE = ("boxes", "watched", "lost_at", "doubt", "broken_at", "bands", "slopes", "scores")


@dataclass
class Tracks:
    """Arrays of shape (pieces, moments, ...). From the moment at which a piece is lost, they are unbounded."""

    boxes: Interval
    watched: Interval
    lost_at: Array  # (pieces,); past the last moment if it never is
    doubt: Array  # (pieces,): the slot that may be undefined there, or another cause
    broken_at: Array  # (pieces, watches): the first time, in steps, at which the whole piece is proved to fail
    factors: Polyhedra
    sheets: list[list[Sheet]] = field(default_factory=list)  # their union holds the states of that moment
    # The rest is unproved, and steers.
    attained: Interval = field(init=False)  # (moments, dim), by all the pieces together
    bands: Array = field(init=False)  # how far each piece is from affine
    slopes: Array = field(init=False)  # (pieces, watched moments, watched outputs, basis): their signs
    scores: Array = field(init=False)  # (pieces, variables + 1): what each variable, and then the inputs, cost
    monotone_steps: int = 0
    legs: int = 0  # the inner steps of a flow

    def part(self, pieces: Array) -> Tracks:
        """For these pieces to go on alone. `take_back` then brings the result in."""
        part = copy(self)
        part.sheets, part.factors = [], self.factors[pieces]
        for name in _BY_PIECE:
            setattr(part, name, getattr(self, name)[pieces])
        return part

    def take_back(self, part: Tracks, pieces: Array) -> None:
        for name in _BY_PIECE:
            getattr(self, name)[pieces] = getattr(part, name)
        self.sheets += [[sheet.among(pieces, len(self.doubt)) for sheet in row] for row in part.sheets]
        self.legs = part.legs
