"""A set as a block of the user's own Pyomo model, proved to admit all of it."""

from __future__ import annotations

import math
import reprlib
from numbers import Real
from typing import Any

from pwa_reach.arguments import as_finite
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.bridges.outgoing import as_outgoing
from pwa_reach.bridges.solver_rows import solver_rows
from pwa_reach.errors import InputError, MissingExtraError


@quietly
def to_pyomo(S: Any, variables: Any) -> Any:
    """A block that says ``variables`` are in ``S``, once it is assigned to a model. An approximation is its graph set.

    ``variables`` is a variable, an indexed one, or a list of such, of expressions and of numbers, to be joined.
    The block's constraints hold all of ``S``; a solver's answer is as good as its tolerances.
    """
    source = as_outgoing(S)
    try:
        import pyomo.environ as pyomo
        from pyomo.core.expr import LinearExpression, MonomialTermExpression
    except ImportError as error:
        raise MissingExtraError(
            f"to_pyomo needs the pyomo package ({error}). Install that extra: pip install pyomo"
        ) from None

    point = _entries(variables)
    if len(point) != source.dim:
        raise InputError(
            f"variables has {len(point)} entries, and the set has {source.dim} coordinate(s). Give one for each; "
            "a graph set takes its inputs and then its outputs, as in [model.x, model.y]."
        )
    matrix, bounds, box, n_binaries = solver_rows(source.representation.form)
    block, ranges, limits = pyomo.Block(concrete=True), _pairs(box), _pairs(bounds)
    block.continuous = pyomo.Var(range(len(ranges) - n_binaries), bounds=lambda _, index: ranges[index])
    block.binary = pyomo.Var(range(n_binaries), domain=pyomo.Binary)
    columns = [*block.continuous.values(), *block.binary.values()]
    terms = [MonomialTermExpression((w, columns[c])) for w, c in zip(matrix.data.tolist(), matrix.indices.tolist())]
    starts = matrix.indptr.tolist()

    def row(_: Any, index: int) -> Any:
        body, (lower, upper) = LinearExpression(terms[starts[index] : starts[index + 1]]), limits[index]
        return (body, upper) if lower == upper else (lower, body, upper)

    block.rows = pyomo.Constraint(range(len(limits)), rule=row)
    block.point = pyomo.Constraint(range(source.dim), rule=lambda _, index: columns[index] == point[index])
    return block


def _pairs(ends: Interval) -> list[tuple[float | None, ...]]:
    return [
        tuple(end if math.isfinite(end) else None for end in pair) for pair in zip(ends.lo.tolist(), ends.hi.tolist())
    ]


def _entries(given: Any) -> list[Any]:
    from pyomo.core.base.component import Component
    from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
    from pyomo.core.expr.numvalue import NumericValue

    if isinstance(given, IndexedComponent_slice):
        given = list(given)
    if isinstance(given, Component) and not given.is_constructed():
        raise InputError(
            f"{given.name} is not constructed yet. Add it to a ConcreteModel first, or use a block's rule."
        )
    if isinstance(given, Component) and given.is_indexed():
        if given.dim() != 1 or not given.index_set().isordered() or not given.index_set().isfinite():
            raise InputError(f"{given.name} has no single order. List the entries that make up one point.")
        given = [given[index] for index in given.index_set()]
    if isinstance(given, NumericValue):
        return [given]
    if isinstance(given, list | tuple) or getattr(given, "ndim", 0) == 1:
        return [entry for part in given for entry in _entries(part)]
    if not isinstance(given, Real):
        raise InputError(
            f"variables must be Pyomo variables, expressions or numbers, alone or in a list; got {reprlib.repr(given)}."
        )
    return [float(as_finite(given, "a number among the variables"))]
