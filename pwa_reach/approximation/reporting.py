"""From a proved fit to the `Approximation` that users see, with the paper's bounds beside the tightest one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pwa_reach.approximation.error_bound import ProvedFit
from pwa_reach.approximation.node_curves import count_breakpoints
from pwa_reach.approximation.paper.corollaries import derivative_bounds, slope_bounds
from pwa_reach.approximation.result import ContinuousFit, FittedNode, FittedNodes, per_output
from pwa_reach.arithmetic.intervals import frozen


def reported(proved: ProvedFit, method: str) -> ContinuousFit:
    node_curves, composed, pwa_map = proved.node_curves, proved.composed, proved.pwa_map
    expression = node_curves.composition.ranges.expression
    scalar = expression.scalar_output
    by_slope = slope_bounds(composed)
    bound = np.minimum(pwa_map.error_bound, by_slope.outputs)
    nodes = [
        FittedNode(node.name, node.formula, pwa.knots, pwa.values, count_breakpoints(fit), fit.error, error, None, None)
        for node, fit, pwa, error in zip(node_curves.nodes, composed.fits, pwa_map.nodes, by_slope.nodes.tolist())
    ]
    derivative_bound = None
    if method != "best":
        by_derivative = derivative_bounds(composed)
        slopes = np.array([curve.derivative_bounds[0] for curve in node_curves.curves]).reshape(-1, 1)
        weights = node_curves.sampler.sensitivities(slopes, worst_case=True)[..., 0]
        nodes = [
            replace(node, derivative_bound=error, sensitivity=per_output(weight, scalar))
            for node, error, weight in zip(nodes, by_derivative.nodes.tolist(), weights)
        ]
        derivative_bound = per_output(by_derivative.outputs, scalar)
        bound = np.minimum(bound, by_derivative.outputs)
    return ContinuousFit(
        pwa_map=replace(pwa_map, error_bound=frozen(bound)),
        scalar_output=scalar,
        method=method,
        input_names=expression.names,
        nodes=FittedNodes(tuple(nodes)),
        slope_bound=per_output(by_slope.outputs, scalar),
        derivative_bound=derivative_bound,
        assumptions=expression.assumptions,
    )
