"""The compositions that the default method searches among.

Fusing is nearly always best. But where an inner function folds, as in ``exp(-|x|)``, a node of its own lets
the outer one be fitted once for all the folds.
"""

from __future__ import annotations

from contextlib import suppress

from pwa_reach.approximation.best.tolerance_design import TubeDesign
from pwa_reach.approximation.node_curves import Demands, NodeCurves
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.decomposition.fusion import fused_composition
from pwa_reach.decomposition.lowering import Composition
from pwa_reach.decomposition.signed_products import through_logarithms
from pwa_reach.errors import LimitError
from pwa_reach.expressions.operations import Operation
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.unary.search.survey import Survey

_MOST_OPERATIONS_TO_COMPARE = 60  # beyond, designing each candidate takes too long


def candidate_designs(ranges: Ranges, scales: Array, demands: Demands) -> list[TubeDesign]:
    designs, refusals = [], []
    compositions = _compositions(ranges)
    if demands.gauge is not None and (rewritten := through_logarithms(ranges)) is not None:
        with suppress(LimitError):
            compositions.append(fused_composition(rewritten))
    for composition in compositions:
        try:
            node_curves = NodeCurves(composition, demands)
            designs.append(TubeDesign(node_curves, _surveys(node_curves), scales))
        except LimitError as refusal:
            refusals.append(refusal)
    if not designs:
        raise refusals[0]
    return designs


def _surveys(node_curves: NodeCurves) -> list[Survey]:
    """In a crowd, nodes that are one primitive on one domain, with the same pins, share a survey."""
    keys = [
        (curve.primitive.identity, curve.node.domain, *node_curves.pins.get(curve, ()))
        if node_curves.crowded and curve.primitive
        else curve
        for curve in node_curves.free_curves
    ]
    surveys = {key: node_curves.survey(curve) for key, curve in dict(zip(keys, node_curves.free_curves)).items()}
    for survey in surveys.values():
        survey.find_spikes(None, 2048)
    return [surveys[key] for key in keys]


def _compositions(ranges: Ranges) -> list[Composition]:
    compositions = [fused_composition(ranges)]
    fused = [op for node in compositions[0].nodes if node.primitive is None for op in node.function.operations]
    if len(ranges.expression.operations) <= _MOST_OPERATIONS_TO_COMPARE:
        for apart in (lambda operation: operation.is_kinked, _folds, lambda operation: True):
            if any(map(apart, fused)):
                with suppress(LimitError):
                    compositions.append(fused_composition(ranges, apart))
    return compositions


def _folds(operation: Operation) -> bool:
    primitive = operation.primitive
    return operation.whole_exponent == 2 or (primitive is not None and primitive.name in ("sin", "cos"))
