"""The first pieces of a start set, and halves that are proved to cover a piece."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate
from pwa_reach.arithmetic.tolerances import NONZERO, UNSCALABLE
from pwa_reach.geometry.cells import Cells
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.solvers.polyhedra import Polyhedra

_WORTH_TURNING = 0.5  # a frame with less than this share of the box's volume takes its place
_NEGLIGIBLE = 1e-9  # of a coordinate's or a row's whole range: such a variable is rounding
_AFTER_HALVING = 0.45  # of a variable's score: a little less than half, so that ties go to another
_THINNEST = 2.0**-40  # of a variable's range: a thinner piece is all rounding
_OWN_SHARE = 0.25  # of the error: where the start set causes less, and the inputs the rest, splitting is futile


def first_pieces(cells: Cells) -> Zonotopes:
    """The cells over variables in [-1, 1], the most telling first. The last ``dim`` of them stand for rounding."""
    pieces = _as_zonotopes(cells)
    if pieces is None:
        pieces = _in_best_frame(Zonotopes.of_cells(cells).tightened()[0], cells.lifted)
    pieces, rest = in_unit_variables(pieces.tightened()[0])
    rows, sizes = pieces.factors.rows, np.abs(pieces.generators)
    moves = (sizes / (sizes.sum(-1, keepdims=True) + NONZERO)).max(axis=(0, 1), initial=0.0)
    cuts = (np.abs(rows) / (np.abs(rows).sum(-1, keepdims=True) + NONZERO)).max(axis=(0, 1), initial=0.0)
    used = (np.maximum(moves, cuts) > _NEGLIGIBLE) & (sizes.max(axis=(0, 1), initial=0.0) + cuts > UNSCALABLE)
    order = np.flatnonzero(used)[np.argsort(-moves[used], kind="stable")]
    rest = inflate(rest + sizes[..., ~used].sum(-1), len(used) + 1)
    bounds = pieces.factors.bounds.widen(inflate(np.abs(rows[..., ~used]).sum(-1), len(used)))
    generators = np.concatenate([pieces.generators[..., order], rest[..., None] * np.eye(cells.dim)], 2)
    ones = np.ones((len(pieces), generators.shape[2]))
    rows = np.pad(rows[..., order], ((0, 0), (0, 0), (0, cells.dim)))
    return Zonotopes(pieces.centre, generators, Polyhedra(rows, bounds, Interval(-ones, ones)), pieces.box)


def in_unit_variables(pieces: Zonotopes, rounding_only: int = 0) -> tuple[Zonotopes, Array]:
    """Proves that the pieces lie within the second result of the first, whose variables span [-1, 1].

    The last ``rounding_only`` variables, which no row may read, join that allowance.
    """
    count = pieces.factors.n_variables - rounding_only
    identity = np.broadcast_to(np.eye(pieces.dim), (len(pieces), pieces.dim, pieces.dim))
    unit = pieces.mapped(identity, Interval(0.0), pieces.generators[..., :0], pieces.box)
    rest = inflate(np.abs(unit.generators[..., count:]).sum(-1), 2 * pieces.dim)
    return Zonotopes(unit.centre, unit.generators[..., :count], unit.factors.columns(slice(count)), unit.box), rest


def splittable(pieces: Zonotopes) -> Array:
    """For each piece and variable."""
    count = pieces.factors.n_variables - pieces.dim
    return np.asarray((pieces.factors.box.width[:, :count] > _THINNEST) & pieces.generators[..., :count].any(axis=1))


def is_driven(scores: Array) -> Array:
    return np.asarray(scores[:, :-1].sum(axis=1) < _OWN_SHARE * scores.sum(axis=1))


def halved(pieces: Zonotopes, scores: Array, times: Array) -> tuple[Zonotopes, Array]:
    """Halve each piece ``times`` over, each time in its variable of highest score. Also gives each half's parent.

    Halves share their midpoint, and one is dropped only if it is proved empty.
    """
    parents, box = np.arange(len(pieces)), pieces.factors.box
    for turn in range(int(times.max())):
        again = times[parents] > turn
        chosen = (np.arange(box.lo.shape[1]) == scores.argmax(axis=1)[:, None]) & again[:, None]
        scores = scores * np.where(chosen[:, : scores.shape[1]], _AFTER_HALVING, 1.0)
        lower, upper = (
            Interval(box.lo, np.where(chosen, box.mid, box.hi)),
            Interval(np.where(chosen, box.mid, box.lo), box.hi),
        )
        box = Interval.join([lower, upper[again]])
        parents, scores = np.append(parents, parents[again]), np.vstack([scores, scores[again]])
    halves = pieces[parents]
    halves, alive = replace(halves, factors=replace(halves.factors, box=box)).tightened()
    return halves, parents[alive]


def _as_zonotopes(cells: Cells) -> Zonotopes | None:
    """The reverse of `Zonotopes.cells`, for cells that came from there."""
    dim, (rows, bounds, box) = cells.dim, vars(cells.polyhedra).values()
    if not cells.lifted or rows.shape[1] < dim or rows[:, dim:, :dim].any():
        return None
    if not ((rows[:, :dim, :dim] == np.eye(dim)).all() and (bounds.lo == bounds.hi)[:, :dim].all()):
        return None
    factors = Polyhedra(rows[:, dim:, dim:], bounds[:, dim:], box[:, dim:])
    return Zonotopes(bounds.lo[:, :dim], -rows[:, :dim, dim:], factors, box[:, :dim])


def _in_best_frame(cells: Zonotopes, lifted: bool) -> Zonotopes:
    """The same cells. A thin slanted one is put in a parallelotope, as its box would hold far more than it."""
    own, dim = cells.factors, cells.dim
    if not own.rows.shape[1] or not len(cells):
        return cells
    framed = cells.hulls(np.arange(len(cells)), 0)
    sides = framed.factors.box.width[:, :dim] + _NEGLIGIBLE
    if not np.median(sides.prod(axis=1)) < _WORTH_TURNING:  # the frame is measured in widths of the box
        return cells
    axes = np.broadcast_to(np.eye(dim), (len(cells), dim, dim))
    if not lifted:
        return framed.with_rows(np.concatenate([own.rows, axes], 1), Interval.join([own.bounds, cells.box], 1))
    # The cell's own variables ride along, tied to the point by equalities.
    both = framed.times(cells)
    both = both.with_rows(np.concatenate([axes, -axes], 2), Interval(np.zeros((len(cells), dim))))
    return Zonotopes(both.centre[:, :dim], both.generators[:, :dim], both.factors, cells.box)
