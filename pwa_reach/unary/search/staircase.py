"""The staircase of breakpoints against tolerance, and its inverse: a search for the least tolerance for a count."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from pwa_reach.arguments import as_choice, as_positive
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.decomposition.named_nodes import Node
from pwa_reach.errors import InputError
from pwa_reach.limits import MAX_BREAKPOINTS, check_breakpoints
from pwa_reach.unary.curve import Curve
from pwa_reach.unary.search.algebraic import Algebraic
from pwa_reach.unary.search.bisection import Bisection
from pwa_reach.unary.search.marching import LEAST_USE, Method, Placement
from pwa_reach.unary.search.survey import Survey
from pwa_reach.unary.search.uniform import Uniform

PAPER_METHODS: dict[str, Method] = {"bisection": Bisection(), "algebraic": Algebraic(), "uniform": Uniform()}

_MOST_PASSES = 16  # after that, any tolerance that works will do
_CLOSE = 4e-4  # relative distance to a step's edge that counts as being on it


@quietly
def staircase(node: Node, tolerances: Any, *, method: str = "bisection") -> Array:
    """How many breakpoints one of the paper's methods places on a unary node, at each tolerance.

    ``node`` comes from a decomposition: ``decompose(f, domain)["w2"]``.
    """
    if not isinstance(node, Node):
        raise InputError('staircase needs a node of a decomposition, such as decompose(f, domain)["w2"].')
    chosen = PAPER_METHODS[as_choice(method, "method", tuple(PAPER_METHODS))]
    levels, curve = as_positive(tolerances, "tolerances"), Curve(node.unary)
    if curve.is_exact:
        return np.full(levels.shape, len(curve.exact_pieces().knots))
    placements = place_within_limit(chosen, [curve] * levels.size, levels.ravel())
    return np.array([len(placement.knots) for placement in placements]).reshape(levels.shape)


def place(method: Method, curves: Sequence[Curve], tolerances: Array, most: Array) -> list[Placement]:
    """`Method.place` for curves of any mix of primitives."""
    groups: dict[object, list[int]] = defaultdict(list)
    for lane, curve in enumerate(curves):
        groups[curve.primitive and curve.primitive.identity].append(lane)
    placed: dict[int, Placement] = {}
    for lanes in groups.values():
        placed.update(zip(lanes, method.place([curves[lane] for lane in lanes], tolerances[lanes], most[lanes])))
    return [placed[lane] for lane in range(len(curves))]


def place_within_limit(method: Method, curves: Sequence[Curve], tolerances: Array) -> list[Placement]:
    """Refuse early, from a quick survey, what would pass the limit on breakpoints."""
    finest: dict[Curve, float] = {}
    for curve, tolerance in zip(curves, tolerances.tolist()):
        finest[curve] = min(finest.get(curve, np.inf), tolerance)
    expected = 0.0
    for curve, tolerance in finest.items():
        expected += Survey(curve).secants_needed(tolerance)
        check_breakpoints(expected)
        if isinstance(method, Algebraic):
            check_breakpoints(method.fewest_pieces(curve, tolerance))
    placements = place(method, curves, tolerances, np.full(len(curves), MAX_BREAKPOINTS))
    check_breakpoints(max((placement.pieces for placement in placements), default=0))
    return placements


def least_tolerances(method: Method, curves: Sequence[Curve], pieces: Array, guesses: Array) -> list[Placement]:
    """For each lane, the method's run at the least tolerance that needs no more than ``pieces``."""
    if isinstance(method, Uniform):
        return [method.with_pieces(curve, count) for curve, count in zip(curves, pieces.tolist())]
    best: dict[int, Placement] = {}
    fails, works = np.zeros(len(curves)), np.full(len(curves), np.inf)
    trial, lanes = guesses.copy(), np.arange(len(curves))
    last_trial, last_used = np.full((2, len(curves)), np.nan)
    for attempt in range(20 * _MOST_PASSES):
        placements = place(method, [curves[lane] for lane in lanes.tolist()], trial[lanes], 2 * pieces[lanes] + 4)
        used = np.array([placement.pieces for placement in placements]) / pieces[lanes]
        fits = (used <= 1) & (np.array([len(placement.knots) - 1 for placement in placements]) <= pieces[lanes])
        for lane, placement, fit in zip(lanes.tolist(), placements, fits):
            if fit:
                best[lane], works[lane] = placement, trial[lane]
            else:
                fails[lane] = trial[lane]
        # Error falls as a power of the count, at first taken as 2. Where that misleads, halve the bracket.
        order = np.log(trial[lanes] / last_trial[lanes]) / np.log(last_used[lanes] / used)
        order = np.where((order > 1) & (order < 5), order, 2.0)
        last_trial[lanes], last_used[lanes] = trial[lanes], used
        haste = 4.0 if attempt >= _MOST_PASSES else 1.0
        aim = trial[lanes] * np.maximum(used, LEAST_USE) ** order * (1 + _CLOSE / 2) * haste
        bracketed = (fails[lanes] > 0) & (works[lanes] < np.inf)
        astray = bracketed & ~((aim > fails[lanes]) & (aim < works[lanes]) & (attempt < 5 or attempt % 2 == 0))
        trial[lanes] = np.where(astray, np.sqrt(fails[lanes]) * np.sqrt(works[lanes]), aim)
        on_edge = fits & ((used >= 1 - _CLOSE / 2) | (used == 0))
        done = on_edge | (works[lanes] <= fails[lanes] * (1 + _CLOSE))
        lanes = lanes[~(done | ((attempt >= _MOST_PASSES) & (works[lanes] < np.inf)))]
        if not len(lanes):
            return [best[lane] for lane in range(len(curves))]
    raise curves[lanes[0]].too_large()
