"""The points at which a trace is compared with its function."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, Array, Interval

_MOST_NUMBERS = 96  # the nearest ones; each costs up to eight calls for a coordinate
_EACH_KIND = 8  # points inside, on faces and near the ends; twice as many corners
_NUDGE = 16 * EPS  # beside a number, and past a comparison that rounds
_BESIDE_ZERO = 1e-30  # far below any tolerance, and its powers are still floats
_PATTERNS = 64  # random points, drawn once and used in turn


def special_values(numbers: Sequence[float]) -> Array:
    """The numbers with either sign, then the middles between neighbours, then values just beside each."""
    signed = (sign * number + 0.0 for number in (0.0, *numbers) if abs(number) < np.inf for sign in (1, -1))
    exact = np.array(list(dict.fromkeys(signed))[: 2 * _MOST_NUMBERS])
    ordered, step = np.sort(exact), np.where(exact == 0, _BESIDE_ZERO, _NUDGE * exact)
    return np.concatenate([exact, 0.5 * ordered[:-1] + 0.5 * ordered[1:], exact + step, exact - step])


def spread_over(box: Interval) -> Array:
    """Rows: corners, points inside, points on faces, and points ever closer to the ends."""
    return _placed(_shares(len(box.lo)), box)


def few_in_each(boxes: Interval, turn: int) -> Array:
    """Rows: two opposite corners and a point inside each of ``boxes`` (count, n). They differ from turn to turn."""
    count, size = boxes.lo.shape
    inside = _pattern(size)[(turn + np.arange(count)) % _PATTERNS]
    corners = inside.round()
    return _placed(np.stack([corners, 1 - corners, inside]), boxes).reshape(-1, size)


def at_values(boxes: Interval, values: Array, wanted: Array, most: int) -> tuple[Array, Array]:
    """Rows that put coordinate ``i`` at ``values[k]``, in the first box that allows it, where ``wanted[k, i]``.

    Also says which pairs the rows cover.
    """
    size = boxes.lo.shape[1]
    within = (values[:, None, None] >= boxes.lo) & (values[:, None, None] <= boxes.hi) & wanted[:, None]
    value, coordinate = np.nonzero(within.any(axis=1))
    if not len(value):  # the usual case for an estimator, which asks at every call
        return np.zeros((0, size)), np.zeros_like(wanted)
    box = within[value, :, coordinate].argmax(axis=1)
    # Only some coordinates at a time, since one at a special value, such as 0, can hide what another does.
    groups = min(size, 3)
    keys, row = np.unique((value * len(boxes.lo) + box) * groups + coordinate % groups, return_inverse=True)
    value, coordinate, row = value[row < most], coordinate[row < most], row[row < most]
    keys = keys[:most]
    points = _placed(_pattern(size)[keys % _PATTERNS], boxes[keys // groups % len(boxes.lo)])
    points[row, coordinate] = values[value]
    covered = np.zeros_like(wanted)
    covered[value, coordinate] = True
    return points, covered


def at_combinations(box: Interval, values: Array) -> Array:
    """Rows with every coordinate at one of the mentioned numbers at once."""
    exact = values[: (len(values) + 1) // 4]
    within = (exact[:, None] >= box.lo) & (exact[:, None] <= box.hi)
    counts = within.sum(axis=0)
    if np.count_nonzero(counts) < 2:
        return np.zeros((0, len(counts)))
    shares = _pattern(len(counts))[: 2 * _EACH_KIND]
    if np.maximum(counts[:64], 1).prod(dtype=float) <= 4 * _EACH_KIND and len(counts) <= 64:
        ranks = np.array(list(itertools.product(*(range(max(count, 1)) for count in counts))))
    else:
        ranks = (shares * counts).astype(int)
    chosen = exact[np.take_along_axis(np.argsort(~within, axis=0, kind="stable"), ranks, 0)]
    return np.where(counts > 0, chosen, _placed(shares[np.arange(len(ranks)) % len(shares)], box))


def _placed(shares: Array, box: Interval) -> Array:
    return np.where(shares == 1, box.hi, np.minimum(box.lo + shares * box.width, box.hi))


@lru_cache(maxsize=8)
def _pattern(size: int) -> Array:
    return np.random.default_rng(0).random((_PATTERNS, size))


@lru_cache(maxsize=8)
def _shares(size: int) -> Array:
    inside, faces, choice, signs = _pattern(size)[: 4 * _EACH_KIND].reshape(4, _EACH_KIND, size)
    small = 10.0 ** -np.arange(1, _EACH_KIND + 1)[:, None] * inside
    near_ends = np.where(signs < 0.5, small, 1 - small)
    if size == 1:
        return np.vstack([[0.0], [1.0], [0.5], inside, faces, near_ends])
    if 2**size <= 2 * _EACH_KIND:
        corners = np.array(list(itertools.product((0.0, 1.0), repeat=size)))
    else:
        half = np.vstack([np.zeros(size), signs[1:].round()])
        corners = np.vstack([half, 1 - half])
    on_faces = np.where(choice < 0.5, signs.round(), faces)
    return np.vstack([corners, np.full(size, 0.5), inside, on_faces, near_ends])
