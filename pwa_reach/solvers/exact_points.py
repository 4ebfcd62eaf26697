"""Proving that a polyhedron has a point next to a given one, also where it is flat and holds no floats at all."""

from __future__ import annotations

from typing import Any

import numpy as np
from flint import fmpq_mat

from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.arithmetic.rationals import fraction, rational
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.solvers.simplex import maximise

_TIGHT = 1e-11  # of a row's terms: with less slack, the point is moved onto that row
_INDEPENDENT = 1e-9  # a unit row with less of its own follows from the others
_MOST_TIGHT = 60  # rows; exact elimination grows with the fourth power
_NEAR = 1e-13  # of a set's size: how far from a point its hidden variables are looked for
_MOST_CELLS = 4  # in which a point is looked for


def member_near(rows: Array, bounds: Array, guess: Array) -> Interval | None:
    """A box, a few roundings from ``guess``, that is proved to hold a point with ``rows @ v <= bounds``."""
    rows, bounds = rows[np.isfinite(bounds)], bounds[np.isfinite(bounds)]
    slack = (bounds - rows @ guess) / (np.abs(rows) @ np.abs(guess) + np.abs(bounds) + NONZERO)
    matrix, ends, point = _exact(rows), _exact(bounds[:, None]), _exact(guess[:, None])
    if not _satisfies(matrix, ends, point):
        tight = _independent(rows, np.argsort(slack)[: (slack < _TIGHT).sum()])
        if not 0 < len(tight) <= _MOST_TIGHT:
            return None
        active = _exact(rows[tight])
        point += active.transpose() * (active * active.transpose()).solve(_exact(bounds[tight, None]) - active * point)
        if not _satisfies(matrix, ends, point):
            return None
    return Interval.join([Interval.of(fraction(entry))[None] for entry in point.entries()])


def member_of_cells(polyhedra: Polyhedra, point: Array, whole: Interval) -> Interval | None:
    """The same for a union of cells within ``whole``, whose first variables are the point."""
    dim, near = len(point), Interval.around(point, _NEAR * whole.magnitude)
    polyhedra = polyhedra[~polyhedra.box[:, :dim].meet(near).empty.any(axis=1)]
    size = polyhedra.n_variables
    optima = maximise(np.zeros((len(polyhedra), 1, size)), polyhedra.with_box(slice(dim), near))
    guesses = np.hstack([np.tile(point, (len(polyhedra), 1)), optima.points[:, 0, dim:]])
    values = (polyhedra.rows @ guesses[..., None])[..., 0]
    misses = np.maximum(values - polyhedra.bounds.hi, polyhedra.bounds.lo - values).max(axis=1, initial=0.0)
    for index in np.argsort(misses)[:_MOST_CELLS]:
        rows = np.vstack([polyhedra.rows[index], np.eye(size)])
        bounds = Interval.join([polyhedra.bounds[index], polyhedra.box[index]])
        if found := member_near(np.vstack([rows, -rows]), np.append(bounds.hi, -bounds.lo), guesses[index]):
            return found[:dim]
    return None


def _exact(values: Array) -> Any:
    return fmpq_mat(*values.shape, [rational(value) for value in values.ravel().tolist()])


def _satisfies(matrix: Any, ends: Any, point: Any) -> bool:
    return all(entry >= 0 for entry in (ends - matrix * point).entries())


def _independent(rows: Array, order: Array) -> list[int]:
    chosen, axes = list[int](), np.zeros((0, rows.shape[1]))
    for index in order:
        row = rows[index] / (np.abs(rows[index]).max() + NONZERO)
        own = row - (axes @ row) @ axes
        if (length := np.linalg.norm(own)) > _INDEPENDENT:
            chosen, axes = [*chosen, int(index)], np.vstack([axes, own / length])
    return chosen
