"""The curves that every method starts from, and the proved composition of fits that they all end with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pwa_reach.approximation.proof.assembly import ComposedFit, assemble
from pwa_reach.approximation.proof.coordinates import Coordinates
from pwa_reach.approximation.proof.gauge import Gauge
from pwa_reach.approximation.sampling import Sampler
from pwa_reach.arithmetic.intervals import EPS, Array
from pwa_reach.decomposition.lowering import Composition
from pwa_reach.decomposition.named_nodes import Node, name_nodes
from pwa_reach.errors import InputError, LimitError
from pwa_reach.expressions.circuit import AffineMap
from pwa_reach.limits import MAX_BREAKPOINTS, UnmetError, check_breakpoints
from pwa_reach.unary.bands import Fit, prove
from pwa_reach.unary.curve import Curve, Pieces
from pwa_reach.unary.search.survey import Survey

_CROWD = 500  # with more nodes than this, time counts for more than the last percent of each
_SAME_PLACE = 8 * EPS  # of the size of a node's argument: only rounding tells two such pins apart


@dataclass(frozen=True)
class Demands:
    """The points at which a fit is to be exact, how its errors count, and breakpoints that it must leave over."""

    through: Array = field(default_factory=lambda: np.zeros((0, 0)))
    gauge: Gauge | None = None
    reserved: int = 0


class NodeCurves:
    """A composition's curves. ``free`` lists those to be fitted; the others are PWA already."""

    def __init__(self, composition: Composition, demands: Demands | None = None) -> None:
        demands = demands or Demands()
        self.composition, self.gauge = composition, demands.gauge
        self.curves = [Curve(node) for node in composition.nodes]
        self.free = [index for index, curve in enumerate(self.curves) if not curve.is_exact]
        self.cost = sum(curve.cost for curve in self.curves)
        self.crowded = len(self.curves) > _CROWD
        self.free_curves = [self.curves[index] for index in self.free]
        self.exact = {i: prove(curve, curve.exact_pieces()) for i, curve in enumerate(self.curves) if curve.is_exact}
        self.coordinates = Coordinates(composition, whole_outputs=self.gauge is not None)
        self.sampler = Sampler(self.coordinates, self.curves)
        self.pins = self._pins(demands.through) if len(demands.through) else {}
        # Breakpoints that do not buy a piece: the exact nodes', one end of each other node, and its pins.
        self.overhead = sum(map(count_breakpoints, self.exact.values())) + len(self.free) + demands.reserved
        self.overhead += sum(curve.lo < t < curve.hi for curve, pins in self.pins.items() for t in pins.tolist())
        self.least_breakpoints = self.overhead + len(self.free)
        if self.least_breakpoints > MAX_BREAKPOINTS:
            raise LimitError(
                f"the function's {len(self.curves):,} unary node(s) need more than the limit of {MAX_BREAKPOINTS:,} "
                "breakpoints at any accuracy. Split it into smaller functions, or thin out its tables."
            )

    @cached_property
    def nodes(self) -> list[Node]:
        """The curves' names and formulas."""
        return [node for node in name_nodes(self.composition) if node.kind == "unary"]

    def survey(self, curve: Curve) -> Survey:
        survey = Survey(curve)
        if curve in self.pins:
            survey.pin(Pieces(self.pins[curve], curve(self.pins[curve])))
        return survey

    def _pins(self, points: Array) -> dict[Curve, Array]:
        """Each free curve's arguments at the points. If every node is exact at those, so is the whole."""
        first, pins = self.composition.n_inputs, {}
        values = np.vstack([points.T, np.zeros((len(self.curves), len(points)))])
        for slot, curve in enumerate(self.curves, first):
            t = AffineMap([curve.node.argument.form])(values)[0].clip(curve.lo, curve.hi)
            near = _SAME_PLACE * max(-curve.lo, curve.hi)
            # Rounding must not part equal arguments, nor move one off an end or a cusp at zero.
            for place in [*np.unique(t).tolist(), min(max(0.0, curve.lo), curve.hi), curve.lo, curve.hi]:
                t = np.where(np.abs(t - place) <= near, place, t)
            values[slot] = curve(t)
            if not curve.is_exact:
                pins[curve] = np.unique(t)
        return pins

    def pieces_within(self, breakpoints: int) -> int:
        if breakpoints < self.least_breakpoints:
            raise InputError(
                f"breakpoints={breakpoints} is too few: the function's {len(self.curves)} unary node(s) need "
                f"at least {self.least_breakpoints}. Ask for that many or more."
            )
        return breakpoints - self.overhead

    def assemble(self, fits: list[Fit]) -> ComposedFit:
        """``fits`` are those of the free curves."""
        by_index = self.exact | dict(zip(self.free, fits))
        check_breakpoints(sum(map(count_breakpoints, by_index.values())))
        return assemble(self.composition, [by_index[index] for index in range(len(self.curves))])

    def weights(self, slope: Callable[[Curve], float]) -> Array:
        """The free nodes' weights ``(free, outputs)`` in the paper's bound, given each node's largest slope."""
        slopes = np.array([slope(curve) for curve in self.curves]).reshape(-1, 1)
        return self.sampler.sensitivities(slopes, worst_case=True)[self.free, :, 0]


def count_breakpoints(fit: Fit) -> int:
    """An exact node of one piece is affine, and counts nothing."""
    count = len(fit.pieces.knots)
    return 0 if fit.curve.is_exact and count == 2 else count


def out_of_reach(tolerance: Array, bound: Array) -> LimitError:
    worst = int((bound / tolerance).argmax())
    return UnmetError(
        f"tol={tolerance[worst]:g} cannot be proved: the bound stays at {bound[worst]:.3g}, which rounding or the "
        "function's conditioning sets",
        "or a smaller domain, or rescale the variables",
    )


def check_rounding(tolerance: Array, composed: ComposedFit) -> None:
    """Refuse a tolerance that rounding alone exceeds."""
    if (composed.pwa_map.drift / 2 >= tolerance).any():
        raise out_of_reach(tolerance, composed.pwa_map.drift / 2)
