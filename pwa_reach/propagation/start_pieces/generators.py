"""Keeping the number of linear symbols bounded, by enclosing the least telling ones in a few."""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, inflate, rounding
from pwa_reach.arithmetic.tolerances import UNSCALABLE


def reduced(generators: Array, keep: int) -> tuple[Array, Array]:
    """Proves that the zonotopes ``generators`` (pieces, n, k) lie within the second result (pieces, n) of the first.

    That has ``keep`` of the generators, and n more along the axes or the principal axes, whichever loses less. A box
    alone would grow at every step of a rotation.
    """
    dim, total = generators.shape[1:]
    scale = np.abs(generators).sum(-1, keepdims=True)
    scaled = generators / np.maximum(scale, UNSCALABLE)
    lengths = np.sqrt((scaled * scaled).sum(axis=1))
    # Weighted by length, not by its square, so that a few long generators do not choose all the axes.
    weighted = scaled / np.sqrt(np.maximum(lengths, UNSCALABLE))[:, None]
    axes = np.linalg.eigh(weighted @ weighted.transpose(0, 2, 1))[1]
    turned = axes.transpose(0, 2, 1) @ scaled
    losses = np.stack([np.abs(turned).sum(axis=1), np.abs(scaled).sum(axis=1)]) - lengths
    orders = np.argpartition(losses, total - keep - 1)
    straight = np.take_along_axis(losses, orders[..., : total - keep], 2).sum(-1).argmin(axis=0)[:, None, None] == 1
    order = np.where(straight, orders[1][:, None], orders[0][:, None])
    generators = np.take_along_axis(generators, order, 2)
    dropped = generators[..., : total - keep]
    frame = scale * np.where(straight, np.eye(dim), axes)
    weights = np.take_along_axis(np.where(straight, scaled, turned), order[..., : total - keep], 2)
    # dropped = frame @ weights + a residual, whatever the frame; the residual is only rounding.
    radii = inflate(np.abs(weights).sum(-1), total)
    merged = frame * radii[:, None]
    residual = np.abs(dropped - frame @ weights).sum(-1) + rounding(np.abs(merged).sum(-1), dim + 2)
    return np.concatenate([generators[..., total - keep :], merged], 2), inflate(residual, total + 2)


def boxed_but(generators: Array, keep: int, scale: Array) -> tuple[Array, Array]:
    """The same with a box for all but ``keep`` generators. ``scale`` (pieces, n) says what counts as long."""
    total = generators.shape[2]
    if total <= keep:
        return generators, np.zeros(scale.shape)
    sizes = np.abs(generators)
    scaled = sizes / np.maximum(scale, UNSCALABLE)[..., None]
    kept = np.argpartition(scaled.sum(axis=1) - scaled.max(axis=1), total - keep - 1)[:, None, total - keep :]
    np.put_along_axis(sizes, kept, 0.0, 2)
    return np.take_along_axis(generators, kept, 2), inflate(sizes.sum(-1), total)
