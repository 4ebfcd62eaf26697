"""Proves the paper's composition bounds: a node errs by its own error plus a slope times its argument's error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.approximation.proof.assembly import ComposedFit
from pwa_reach.arithmetic.intervals import Array, inflate


@dataclass(frozen=True)
class PropagatedErrors:
    nodes: Array  # bounds on the absolute error of each
    outputs: Array


def slope_bounds(composed: ComposedFit) -> PropagatedErrors:
    """Corollary 2, with the fits' largest slopes. Theorem 2 is the case of one piece per node."""
    own = np.array([fit.error for fit in composed.fits]) + composed.value_rounding
    return _propagate(composed, own, composed.slopes, 1.0)


def derivative_bounds(composed: ComposedFit) -> PropagatedErrors:
    """Corollary 4, with the functions' largest derivatives. Corollary 3 is the case of one secant per node."""
    slopes, derivatives = composed.slopes, np.array([fit.curve.derivative_bounds[0] for fit in composed.fits])
    errors = np.array([fit.error for fit in composed.fits])
    exact = np.array([fit.curve.is_exact for fit in composed.fits], dtype=bool)
    # Rounding goes through the fits' slopes, so that it alone never makes the bound infinite.
    fitting = _propagate(composed, errors * ~exact, np.maximum(derivatives, slopes), 0.0)
    noise = _propagate(composed, errors * exact + composed.value_rounding, slopes, 1.0)
    return PropagatedErrors(inflate(fitting.nodes + noise.nodes, 1), inflate(fitting.outputs + noise.outputs, 1))


def _propagate(composed: ComposedFit, own: Array, slopes: Array, slack_share: float) -> PropagatedErrors:
    pwa_map = composed.pwa_map
    errors = np.zeros(pwa_map.n_inputs + len(own))
    totals = []
    for index, row in enumerate([*(node.argument for node in pwa_map.nodes), *pwa_map.outputs]):
        total = float(np.abs(row.weights) @ errors[row.columns]) + slack_share * row.slack
        total = inflate(total, len(row.columns) + 1) if errors[row.columns].any() or total else 0.0
        if index >= len(own):
            totals.append(total)
        elif total or own[index]:
            errors[pwa_map.n_inputs + index] = inflate(own[index] + (slopes[index] * total if total else 0.0), 3)
    return PropagatedErrors(errors[pwa_map.n_inputs :], np.array(totals))
