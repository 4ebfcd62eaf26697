"""The decompositions that the default method chooses among.

Fusing is nearly always best. But where an inner function folds, as in ``exp(-|x|)``, a node of its own lets
the outer one be fitted once for all the folds.
"""

from __future__ import annotations

from contextlib import suppress

from pwa_reach.approximation.best.tolerance_design import TubeDesign
from pwa_reach.approximation.node_curves import NodeCurves
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.decomposition.fusion import fused_composition
from pwa_reach.decomposition.lowering import Composition
from pwa_reach.errors import LimitError
from pwa_reach.expressions.operations import Operation
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.unary.search.survey import Survey

_MOST_OPERATIONS_TO_COMPARE = 60


def candidate_designs(ranges: Ranges, scales: Array) -> list[TubeDesign]:
    designs, refusals = [], []
    for composition in _compositions(ranges):
        try:
            problem = NodeCurves(composition)
            designs.append(TubeDesign(problem, _surveys(problem), scales))
        except LimitError as refusal:
            refusals.append(refusal)
    if not designs:
        raise refusals[0]
    return designs


def _surveys(problem: NodeCurves) -> list[Survey]:
    """In a crowd, nodes that are one primitive on one domain share a survey."""
    keys = [
        (curve.primitive.identity, curve.unit.domain) if problem.crowded and curve.primitive else curve
        for curve in problem.free_curves
    ]
    surveys = {key: Survey(curve) for key, curve in dict(zip(keys, problem.free_curves)).items()}
    for survey in surveys.values():
        survey.find_spikes(None, 2048)
    return [surveys[key] for key in keys]


def _compositions(ranges: Ranges) -> list[Composition]:
    compositions = [fused_composition(ranges)]
    fused = [op for unit in compositions[0].units if unit.primitive is None for op in unit.function.operations]
    if len(ranges.expression.operations) <= _MOST_OPERATIONS_TO_COMPARE:
        for apart in (_is_kinked, _folds, lambda operation: True):
            if any(map(apart, fused)):
                with suppress(LimitError):
                    compositions.append(fused_composition(ranges, apart))
    return compositions


def _is_kinked(operation: Operation) -> bool:
    return operation.primitive is not None and operation.primitive.piecewise_affine


def _folds(operation: Operation) -> bool:
    return operation.whole_exponent == 2 or (
        operation.primitive is not None and operation.primitive.name in ("sin", "cos")
    )
