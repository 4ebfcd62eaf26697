"""Many small LPs at once: a dual simplex method over whole arrays, and a proof of each answer.

The search only proposes multipliers. Every variable is bounded, so any multipliers give a valid bound
(Neumaier and Shcherbina): a wrong proposal costs tightness, never soundness.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, rounding, underflow
from pwa_reach.arithmetic.tolerances import UNSCALABLE
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

_FEASIBLE = 1e-12  # a scaled row broken by less than this is only rounding
_PIVOT = 1e-10  # a smaller pivot would wreck the basis inverse
_TILT = 1e-12  # added to scaled costs, it breaks the ties on which the simplex method would stall
_CHUNK_ENTRIES = 1_500_000  # bounds the memory of one batch


@dataclass(frozen=True)
class Optima:
    bounds: Array  # (cells, objectives): proved upper bounds; -inf for a cell that is proved empty
    points: Array  # (cells, objectives, variables): approximate maximisers


def maximise(objectives: Array, polyhedra: Polyhedra) -> Optima:
    """Prove upper bounds on ``objectives`` (cells or 1, k, p) over each cell. The boxes must be finite."""
    count, height, width = polyhedra.rows.shape
    objectives = np.broadcast_to(objectives, (count, objectives.shape[1], width))
    chunk = max(_CHUNK_ENTRIES // (max(objectives.shape[1], 1) * (height + 1) * (width + height)), 1)
    if count > chunk:
        parts = [maximise(objectives[i : i + chunk], polyhedra[i : i + chunk]) for i in range(0, count, chunk)]
        return Optima(np.concatenate([part.bounds for part in parts]), np.concatenate([part.points for part in parts]))
    bounds = polyhedra.bounds.meet(dot_range(polyhedra.rows, polyhedra.box))
    empty = np.asarray(bounds.empty.any(axis=1) | polyhedra.box.empty.any(axis=1))
    polyhedra = Polyhedra(polyhedra.rows, bounds.where(~empty[:, None], Interval(0.0)), polyhedra.box)
    multipliers, rays, points = search(objectives, polyhedra)
    if rays.any():
        empty |= (proved_bounds(np.zeros(objectives.shape), rays, polyhedra) < 0).any(axis=1)
    best = proved_bounds(objectives, multipliers, polyhedra)
    best = np.fmin(best, dot_range(objectives, polyhedra.box).hi)
    return Optima(np.where(empty[:, None], -np.inf, best), points)


def extents(directions: Array, polyhedra: Polyhedra) -> Interval:
    """Enclose the range of each direction over each cell; ``lo > hi`` where the cell is proved empty."""
    count = directions.shape[1]
    bounds = maximise(np.concatenate([directions, -directions], 1), polyhedra).bounds
    return Interval(-bounds[:, count:], bounds[:, :count])


def proved_empty(polyhedra: Polyhedra) -> Array:
    return np.asarray(maximise(np.zeros((1, 1, polyhedra.n_variables)), polyhedra).bounds[:, 0] < 0)


def proved_bounds(objectives: Array, multipliers: Array, polyhedra: Polyhedra) -> Array:
    """``c v = y (A v) + (c - y A) v``: bound the first term by the rows and the second by the box."""
    reduced = objectives - multipliers @ polyhedra.rows
    by_rows = multipliers * np.where(multipliers > 0, polyhedra.bounds.hi[:, None], polyhedra.bounds.lo[:, None])
    by_box = reduced * np.where(reduced > 0, polyhedra.box.hi[:, None], polyhedra.box.lo[:, None])
    sizes = (np.abs(objectives) + np.abs(multipliers) @ np.abs(polyhedra.rows)) @ polyhedra.box.magnitude[..., None]
    error = rounding(sizes[..., 0] + np.abs(by_rows).sum(-1), sum(polyhedra.rows.shape[1:]) + 2)
    error += underflow(polyhedra.box.magnitude)[:, None]
    total = by_rows.sum(-1) + by_box.sum(-1) + error
    return np.where(np.isfinite(total), total, np.inf)


def search(objectives: Array, polyhedra: Polyhedra) -> tuple[Array, Array, Array]:
    """Unproved: multipliers, rays for the cells that look empty, and maximisers."""
    count, each, width = objectives.shape
    height = polyhedra.rows.shape[1]
    mid, radius = polyhedra.box.mid, np.maximum(polyhedra.box.width / 2, 0.0)
    rows, costs = polyhedra.rows * radius[:, None], objectives * radius[:, None]
    row_scale, cost_scale = (divisor(np.abs(array).sum(-1, keepdims=True)) for array in (rows, costs))
    matrix = np.concatenate([rows / row_scale, np.broadcast_to(-np.eye(height), (count, height, height))], 2)
    target = (polyhedra.bounds.mid - (polyhedra.rows @ mid[..., None])[..., 0]) / row_scale[..., 0]
    limits = np.concatenate([np.ones((count, width)), polyhedra.bounds.width / 2 / row_scale[..., 0]], 1)
    tilted = costs / cost_scale + _TILT * np.cos(1.0 + np.arange(width))
    cell = np.repeat(np.arange(count), each)
    duals, rays, points = _dual_simplex(tilted.reshape(-1, width), matrix, target, limits, cell)
    duals, rays = (array.reshape(count, each, height) / row_scale.transpose(0, 2, 1) for array in (duals, rays))
    points = mid[:, None] + radius[:, None] * points[:, :width].reshape(count, each, width).clip(-1, 1)
    return np.nan_to_num(duals * cost_scale), np.nan_to_num(rays), points


def divisor(scale: Array) -> Array:
    return np.where(scale > UNSCALABLE, scale, 1.0)


def _dual_simplex(
    costs: Array, matrices: Array, targets: Array, boxes: Array, cell: Array
) -> tuple[Array, Array, Array]:
    """Maximise ``costs x`` with ``matrix x = target`` and ``|x| <= box``, flipping bounds in long steps."""
    count, height = len(costs), matrices.shape[1]
    duals, rays = np.zeros((count, height)), np.zeros((count, height))
    reduced = np.pad(costs, ((0, 0), (0, height)))
    side = np.sign(reduced)  # which bound a variable is at; 0 in the basis
    points = side * boxes[cell]
    if not height:
        return duals, rays, points
    live = np.arange(count)
    basis = np.tile(np.arange(height) + costs.shape[1], (count, 1))
    inverse = np.tile(-np.eye(height), (count, 1, 1))
    matrix, target, limit = matrices[cell], targets[cell], boxes[cell]
    for _ in range(20 + 6 * height):
        index = np.arange(len(live))[:, None]
        x = side * limit
        basic = (inverse @ (target[..., None] - matrix @ x[..., None]))[..., 0]
        x[index, basis] = basic
        points[live] = x
        excess = np.abs(basic) - limit[index, basis]
        leaving = np.where(excess > _FEASIBLE, excess / np.abs(inverse).sum(-1), -1.0).argmax(1)[:, None]
        violation, sign = excess[index, leaving], np.sign(basic[index, leaving])
        direction = sign * inverse[index, leaving][:, 0]
        change = (direction[:, None] @ matrix)[:, 0]
        blocks = change * side < -_PIVOT
        order = np.where(blocks, np.abs(reduced / change), np.inf).argsort(1)
        relief = np.cumsum(np.where(blocks, 2 * np.abs(change) * limit, 0.0)[index, order], 1)
        passed = relief < violation - _FEASIBLE / 2
        unsolved = violation[:, 0] > _FEASIBLE
        rays[live] = -direction * (unsolved & passed[:, -1])[:, None]
        going = unsolved & ~passed[:, -1]
        if not going.any():
            break
        if not going.all():
            state = (live, basis, inverse, matrix, target, limit, side, reduced)
            live, basis, inverse, matrix, target, limit, side, reduced = (array[going] for array in state)
            step_state = (leaving, sign, direction, change, order, passed)
            leaving, sign, direction, change, order, passed = (array[going] for array in step_state)
            index = index[: len(live)]
        entering = order[index, passed.sum(1, keepdims=True)]
        step = np.abs(reduced[index, entering] / change[index, entering])
        duals[live] -= step * direction
        reduced = reduced + step * change
        side[index, order] *= np.where(passed, -1.0, 1.0)
        side[index, basis[index, leaving]], side[index, entering] = sign, 0.0
        basis[index, leaving] = entering
        column = inverse @ matrix[index[:, 0], :, entering[:, 0]][..., None]
        pivot_row = inverse[index, leaving] / column[index, leaving]
        inverse = inverse - column * pivot_row
        inverse[index, leaving] = pivot_row
    return duals, rays, np.nan_to_num(points)
