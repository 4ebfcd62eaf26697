"""A set as a block of the user's own Pyomo model, proved to admit all of it."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Mapping
from numbers import Real
from typing import Any

from pwa_reach.arguments import as_finite, warn
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.bridges.outgoing import as_outgoing, listed, solver_form, warn_if_misplaced
from pwa_reach.bridges.solver_rows import solver_rows
from pwa_reach.errors import InputError, MissingExtraError
from pwa_reach.sets.names import Names


@quietly
def to_pyomo(S: Any, variables: Any) -> Any:
    """A block that says ``variables`` are in ``S``, once it is assigned to a model. An approximation is its graph set.

    ``variables`` is a variable, an indexed one, or a list of such, of expressions and of numbers, to be joined.
    A mapping goes by the set's names, and so does a variable whose indices are those names.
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

    point = _point(variables, source.names)
    matrix, bounds, box, n_binaries = solver_rows(solver_form(source))
    block, ranges, limits = pyomo.Block(concrete=True), _pairs(box), _pairs(bounds)
    # Scaled variables are tied straight to the user's: HiGHS's presolve goes wrong on a large copy between them.
    shared = source.dim if len(ranges) > source.dim else 0
    block.continuous = pyomo.Var(range(shared, len(ranges) - n_binaries), bounds=lambda _, index: ranges[index])
    block.binary = pyomo.Var(range(n_binaries), domain=pyomo.Binary)
    columns = [*point[:shared], *block.continuous.values(), *block.binary.values()]
    terms, starts = list(zip(matrix.data.tolist(), matrix.indices.tolist())), matrix.indptr.tolist()

    def row(_: Any, index: int) -> Any:
        own, (lower, upper) = terms[starts[index] : starts[index + 1]], limits[index]
        body = LinearExpression([MonomialTermExpression((w, columns[c])) for w, c in own if c >= shared])
        body += sum(w * columns[c] for w, c in own if c < shared)
        return (body, upper) if lower == upper else (lower, body, upper)

    block.rows = pyomo.Constraint(range(len(limits)), rule=row)
    block.point = pyomo.Constraint(range(shared, source.dim), rule=lambda _, index: columns[index] == point[index])
    return block


def _pairs(ends: Interval) -> list[tuple[float | None, ...]]:
    return [
        tuple(end if math.isfinite(end) else None for end in pair) for pair in zip(ends.lo.tolist(), ends.hi.tolist())
    ]


def _point(variables: Any, names: Names) -> list[Any]:
    """One entry for each coordinate, in the set's order."""
    from pyomo.core.base.indexed_component import IndexedComponent
    from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

    point = _entries(listed(variables, names, "variables"))
    if len(point) != len(names):
        raise InputError(
            f"variables has {len(point)} entries, and the set has {len(names)} coordinate(s). Give one for each; "
            "a graph set takes its inputs and then its outputs, as in [model.x, model.y]."
        )
    if isinstance(variables, Mapping):
        return point
    if isinstance(variables, IndexedComponent | IndexedComponent_slice):  # the user has written no order in this call
        indices = [_index(entry) for entry in point]
        for column in zip(*indices):
            if set(column) == set(names):
                return [point[column.index(name)] for name in names]
            if all(isinstance(key, int) for key in column) and list(column) != sorted(column):
                warn(
                    f"variables is read in the order of its indices, {reprlib.repr(column)}. List its entries instead."
                )
    warn_if_misplaced([_labels(entry) for entry in point], names, "variables")
    return point


def _index(entry: Any) -> tuple[Any, ...]:
    index = entry.index() if hasattr(entry, "parent_component") else None
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _labels(entry: Any) -> list[str]:
    """The words in the names of its variables: ``z`` and ``v`` for ``2 * model.z[3, "v"]``."""
    from pyomo.core.expr import identify_variables

    return [
        word
        for variable in identify_variables(entry)
        for word in (variable.parent_component().local_name, *_index(variable))
        if isinstance(word, str)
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
