"""Cells that hold a solution between two instants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Interval, inflate, rounding
from pwa_reach.propagation.start_pieces.polynomial_forms import Forms
from pwa_reach.propagation.start_pieces.tracks import Sheet


def sweep(start: Forms, end: Forms, bulge: Interval, box: Interval) -> Forms:
    """Proved to hold every point within ``bulge`` of a chord from ``start`` to ``end``, and in ``box``.

    The last symbol is the time. The ends share their other symbols, and those of ``end`` go on from those of ``start``.
    """
    start = start.padded(end.terms.shape[2])
    half = (end.constant - start.constant) / 2
    sizes = np.abs(start.constant) + np.abs(end.constant) + (np.abs(start.terms) + np.abs(end.terms)).sum(-1)
    rest = np.maximum(start.rest, end.rest) + np.abs(end.terms - start.terms).sum(-1) / 2 + rounding(sizes, 2)
    terms = np.concatenate([(start.terms + end.terms) / 2, half[..., None]], 2)
    chords = Forms(
        (start.constant + end.constant) / 2, terms, inflate(rest, terms.shape[2] + 2), start.range.hull(end.range)
    )
    forms = chords.plus(bulge)
    forms.range = forms.range.clip(box.lo, box.hi)
    return forms


def joined(sheets: Sequence[Sheet], variables: int) -> Sheet:
    """One sheet that is proved to hold these, which follow each other in time. It keeps only the variables' terms."""
    if len(sheets) == 1:
        return sheets[0]
    centres, shared = np.array([sheet.centre for sheet in sheets]), sheets[len(sheets) // 2].generators[..., :variables]
    centre, way = (centres[0] + centres[-1]) / 2, (centres[-1] - centres[0]) / 2
    band = np.zeros(centre.shape)
    for sheet, place in zip(sheets, np.linspace(-1, 1, len(sheets))):
        own, others = np.split(sheet.generators, [variables], 2)
        off = np.abs(sheet.centre - centre - place * way) + rounding(
            np.abs(sheet.centre) + np.abs(centre) + np.abs(way), 3
        )
        total = off + np.abs(own - shared).sum(-1) + np.abs(others).sum(-1) + sheet.band
        band = np.maximum(band, np.nan_to_num(inflate(total, sheet.generators.shape[2] + 5), nan=np.inf, posinf=np.inf))
    lower, upper = np.min([sheet.lower for sheet in sheets], 0), np.max([sheet.upper for sheet in sheets], 0)
    return Sheet(centre, np.concatenate([shared, way[..., None]], 2), band, lower, upper)
