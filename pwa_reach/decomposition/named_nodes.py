"""The decomposition as users see it: named affine and unary nodes with their proved intervals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pwa_reach.arguments import Bounds, as_floats
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval, frozen
from pwa_reach.decomposition.lowering import Composition, InexactAffine, Lowering, UnaryNode
from pwa_reach.errors import DomainError, InputError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.exact_ranges import float_image
from pwa_reach.expressions.logarithms import absorb_logarithms
from pwa_reach.expressions.operations import Expression, describe
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.printing import Table, format_range
from pwa_reach.reading.languages import read_on_domain

_DERIVATIVE_CELLS = 256  # over the whole domain at once, interval derivatives are loose
_UNBOUNDED = 1e300  # a bound this large comes from a pole that outward rounding has just missed


@dataclass(frozen=True)
class Node:
    """One variable of a decomposition (the paper's w_i).

    ``kind`` is ``"input"``, ``"affine"`` or ``"unary"``. ``range`` holds the node's values. ``domain`` holds
    the argument of a unary node, and equals ``range`` for the others.
    """

    name: str
    kind: str
    formula: str
    domain: tuple[float, float]
    range: tuple[float, float]
    _unary: UnaryNode | None = field(default=None, repr=False, compare=False)

    @property
    def unary(self) -> UnaryNode:
        if self._unary is None:
            raise InputError(f"{self.name} is an {self.kind} node, which is exact. Choose a unary node.")
        return self._unary

    @property
    def derivative_bounds(self) -> tuple[float, ...]:
        """Bounds on a unary node's ``|f'|``, ``|f''|`` and ``|f'''|`` over its domain; inf where unbounded."""
        return derivative_bounds(self.unary)

    @quietly
    def __call__(self, t: Any) -> Array:
        """A unary node's function at ``t``, in plain floats."""
        points = as_floats(t, "t")
        return Circuit(self.unary.function)(points.reshape(1, -1)).reshape(points.shape)


class Decomposition(Sequence[Node]):
    """The nodes of a function, by position or by name: ``decomposition["w2"]``."""

    def __init__(self, composition: Composition) -> None:
        self._composition = composition

    @cached_property
    @quietly
    def nodes(self) -> tuple[Node, ...]:
        return name_nodes(self._composition)

    @property
    def unary_nodes(self) -> tuple[Node, ...]:
        return tuple(node for node in self.nodes if node.kind == "unary")

    @property
    def range(self) -> Bounds:
        """``(lower, upper)`` around the function's values: floats, or arrays with one entry per output."""
        ranges = self._composition.ranges
        lower, upper = zip(*map(ranges.plain, ranges.expression.outputs))
        return Bounds(lower[0], upper[0]) if ranges.expression.scalar_output else Bounds(frozen(lower), frozen(upper))

    def __len__(self) -> int:
        return len(self.nodes)

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return self.nodes[key]
        for node in self.nodes:
            if node.name == key:
                return node
        known = ", ".join(node.name for node in self.nodes[:20])
        raise InputError(f"there is no node {key!r} here. Choose one of {known or 'none'}.")

    def _table(self) -> Table:
        rows = [
            (n.name, n.kind, n.formula, format_range(*n.domain) * (n.kind == "unary"), format_range(*n.range))
            for n in self
        ]
        title = f"Decomposition: {len(self.unary_nodes)} unary node(s)"
        notes = self._composition.ranges.expression.assumptions
        return Table(title, ("node", "kind", "formula", "domain", "range"), rows, notes)

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()


@quietly
def decompose(f: Any, domain: Any, *, states: int | None = None) -> Decomposition:
    """Split ``f`` into affine and unary nodes, each with its interval domain.

    ``f`` is a NumPy function, text or a SymPy expression. ``domain`` is a ``(lower, upper)`` pair, a list
    of pairs, or a mapping from variable names to pairs. For ``f(x, u)``, the first ``states`` coordinates are ``x``.
    """
    return Decomposition(Lowering(analyse(f, domain, states)).composition())


def analyse(f: Any, domain: Any, states: int | None = None) -> Ranges:
    """Read ``f`` and prove it defined on ``domain``."""
    return proved_defined(*read_on_domain(f, domain, states))


def proved_defined(expression: Expression, box: Interval) -> Ranges:
    try:
        return Ranges(expression, box)
    except DomainError:  # only then, so that elsewhere each logarithm stays a node, as in the paper
        continued = absorb_logarithms(expression)
        if continued is expression:
            raise
    return Ranges(continued, box)


@quietly
def derivative_bounds(unary: UnaryNode) -> tuple[float, ...]:
    """Prove bounds on the size of a primitive's first three derivatives over the node's domain."""
    assert unary.primitive is not None
    whole = unary.primitive.jet(Interval(*unary.domain), 3)[1:]
    edges = np.linspace(*unary.domain, _DERIVATIVE_CELLS + 1).clip(*unary.domain)
    parts = unary.primitive.jet(Interval(edges[:-1], edges[1:]), 3)[1:]
    bounds = [float(min(a.magnitude, b.magnitude.max())) for a, b in zip(whole, parts)]
    if unary.primitive.piecewise_affine:  # a kink on the edge of two cells is inside neither
        bounds[1:] = [float(bound.magnitude) for bound in whole[1:]]
    return tuple(np.inf if bound > _UNBOUNDED else bound for bound in bounds)


def name_nodes(composition: Composition) -> tuple[Node, ...]:
    """Number the nodes w1, w2, ...: the inputs, each unary node after its affine argument, then the outputs."""
    expression, box = composition.ranges.expression, composition.ranges.box
    nodes: list[Node] = []
    affine_names: dict[Affine, str] = {}

    def add(kind: str, formula: str, domain: tuple[float, float], unary: UnaryNode | None = None) -> str:
        span = domain
        if unary is not None and unary.primitive is not None:
            span = float_image(unary.primitive, *domain)
        elif unary is not None:
            image = Circuit(unary.function, unary.inner_domains).enclose(Interval([[domain[0]]], [[domain[1]]]))[0]
            span = (image.lo.item(), image.hi.item())
        nodes.append(Node(f"w{len(nodes) + 1}", kind, formula, domain, span, unary))
        return nodes[-1].name

    def name_of(value: InexactAffine, span: tuple[float, float]) -> str:
        if value.form.bare_slot is not None:
            return slot_names[value.form.bare_slot]
        if value.form not in affine_names:
            affine_names[value.form] = add("affine", value.form.describe(slot_names.__getitem__), span)
        return affine_names[value.form]

    slot_names = [
        add("input", name, (lo, hi)) for name, lo, hi in zip(expression.names, box.lo.tolist(), box.hi.tolist())
    ]
    for unary in composition.nodes:
        argument = name_of(unary.argument, unary.domain)
        formula = unary.text if unary.primitive is None else describe(unary.function.operations[0], [argument])
        slot_names.append(add("unary", formula, unary.domain, unary))
    for output, form in zip(composition.outputs, expression.outputs):
        name_of(output, composition.ranges.plain(form))
    return tuple(nodes)
