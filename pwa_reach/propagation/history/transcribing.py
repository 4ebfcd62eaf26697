"""Writing a start set, a prediction or a reading into a history. Nothing is relaxed here."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import WHOLE_LINE, Array, Interval
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Expression
from pwa_reach.propagation.history.record import (
    ENTRY,
    NODE,
    NODE_ROWS,
    NONE,
    PRODUCT,
    READING,
    READING_ROWS,
    ROW,
    VARIABLE,
    Call,
    History,
    Suspect,
    table,
)
from pwa_reach.solvers.polyhedra import Polyhedra

_MOST_KEPT_LAYOUTS = 32  # functions; a model that changes at every step must not grow the memory


def started(cell: Polyhedra, dim: int) -> History:
    """The history whose state is the first ``dim`` variables of one cell."""
    writer = Writer(History())
    return writer.finish(writer.cell(cell)[:dim])


def predicted(history: History, f: Expression, inputs: Polyhedra | None, noise: Polyhedra | None) -> History:
    """With the next state ``f(x, u) + w``. ``inputs`` and ``noise`` are one cell each, its coordinates first."""
    writer, dim = Writer(history), len(history.state)
    controls = writer.cell(inputs)[: f.n_inputs - dim] if inputs is not None else history.state[:0]
    slots, layout = writer.function(f, np.concatenate([history.state, controls]))
    matrix, columns, offsets = layout.outputs.matrix, slots[layout.outputs.columns], layout.outputs.offsets
    moving = layout.bare != np.arange(dim)
    if noise is not None:
        moving |= noise.box[0, :dim].magnitude > 0
        if noise.rows.shape[1]:
            matrix, columns = np.hstack([matrix, np.eye(dim)]), np.append(columns, writer.cell(noise)[:dim])
        else:
            offsets = offsets + noise.box[0, :dim]
    state = history.state.copy()  # a constant stays one variable, so what is learnt of it holds at every step
    state[moving] = writer.sums(matrix[moving], columns, offsets[moving])
    return writer.finish(state)


def updated(
    history: History, h: Expression, target: Polyhedra, periodic: Array, outliers: tuple[int, int], number: int
) -> History:
    """With the reading that ``h(x)`` lies in the one cell ``target``; its ``periodic`` outputs, modulo 2 pi.

    ``outliers`` says how many may be wrong of how many readings in a row, and this one has that ``number``.
    """
    writer, (most_wrong, window) = Writer(history), outliers
    slots, layout = writer.function(h, history.state)
    values, mixed = slots[layout.bare], layout.bare < 0
    values[mixed] = writer.sums(
        layout.outputs.matrix[mixed], slots[layout.outputs.columns], layout.outputs.offsets[mixed]
    )
    slanted = target.rows[0].any(axis=1) & ~target.rows[0][:, periodic].any(axis=1)
    values = np.append(values, writer.sums(target.rows[0, slanted], values, Interval(np.zeros(slanted.sum()))))
    bounds = Interval.join([target.box[0], target.bounds[0, slanted]])
    wrong, suspects = NONE, tuple(suspect for suspect in history.suspects if suspect.number > number - window)
    if most_wrong:
        wrong = int(writer.variables(Interval(np.zeros(1), np.ones(1)), free=True, binary=True)[0])
        suspects = (*suspects, Suspect(number, wrong))
        open_ones = np.array([suspect.variable for suspect in suspects if suspect.variable != NONE])
        left = most_wrong - (len(suspects) - len(open_ones))
        writer.rows(np.ones((1, len(open_ones))), open_ones, Interval([-np.inf], [left]))
    writer.readings(values, bounds, np.pad(periodic, (0, slanted.sum())), wrong)
    return replace(writer.finish(history.state), suspects=suspects)


class _Forms:
    """Affine forms in floats. The coefficients are rounded once, which `SparseProgram` allows for."""

    def __init__(self, forms: Sequence[Affine]) -> None:
        self.columns = np.array(sorted({slot for form in forms for slot in form.terms}), dtype=int)
        self.matrix = np.zeros((len(forms), len(self.columns)))
        for row, form in enumerate(forms):
            self.matrix[row, np.searchsorted(self.columns, list(form.terms))] = list(map(float, form.terms.values()))
        ends = [Interval.of(form.constant) for form in forms]
        self.offsets = Interval([end.lo for end in ends], [end.hi for end in ends])


class _Layout:
    """An expression's nodes, by slot. An argument that is not a multiple of one slot gets a slot after the others."""

    def __init__(self, expression: Expression) -> None:
        operations, n_slots = expression.operations, expression.n_inputs + len(expression.operations)
        sums: dict[Affine, int] = {}
        self.primitives = list(dict.fromkeys(op.primitive for op in operations if op.primitive is not None))
        self.nodes = table(NODE, len(operations), fitted=np.inf, lo=-np.inf, hi=np.inf, scale=1.0)
        for node, (slot, operation) in zip(self.nodes, expression.numbered()):
            node["value"] = slot
            node["kind"] = PRODUCT if operation.primitive is None else self.primitives.index(operation.primitive)
            for side, form in enumerate((operation.arguments[0], operation.arguments[-1])):
                if len(form.terms) == 1:
                    ((node["operands"][side], node["scale"][side]),) = form.terms.items()
                    shift = Interval.of(form.constant)
                    node["shift_lo"][side], node["shift_hi"][side] = shift.lo, shift.hi
                else:
                    node["operands"][side] = sums.setdefault(form, n_slots + len(sums))
        self.sums, self.outputs = _Forms(list(sums)), _Forms(expression.outputs)
        self.bare = np.array([-1 if form.bare_slot is None else form.bare_slot for form in expression.outputs])


_layout_of = lru_cache(maxsize=_MOST_KEPT_LAYOUTS)(_Layout)


class Writer:
    """Collects the items of one call. New variables that depend on others start unbounded."""

    def __init__(self, history: History) -> None:
        self._history, self._next_key, self._primitives = history, history.next_key, list(history.primitives)
        self._items = {name: [getattr(history, name)] for name in ("variables", "rows", "entries", "nodes", "readings")}

    def finish(self, state: Array) -> History:
        history = self._history
        tables: dict[str, Any] = {name: np.concatenate(new, dtype=new[0].dtype) for name, new in self._items.items()}
        return replace(
            history,
            **tables,
            primitives=tuple(self._primitives),
            state=state,
            calls=(*history.calls, Call(history.next_key, history.state)) if len(history.state) else (),
            next_key=self._next_key,
            clock=history.clock + 1,
        )

    def variables(self, ranges: Interval, free: bool = False, binary: bool = False) -> Array:
        keys = self._keys(len(ranges.lo))
        columns = {"key": keys, "lo": ranges.lo, "hi": ranges.hi, "free": free, "binary": binary}
        self._items["variables"].append(table(VARIABLE, len(keys), **columns))
        return keys

    def rows(self, matrix: Array, columns: Array, bounds: Interval, defines: Array | None = None) -> None:
        """``matrix @ columns`` in ``bounds``, each row less the variable that it ``defines``."""
        keys, (row, column) = self._keys(len(matrix)), np.nonzero(matrix)
        owners = NONE if defines is None else defines
        self._items["rows"].append(table(ROW, len(keys), key=keys, lo=bounds.lo, hi=bounds.hi, defines=owners))
        entries = self._items["entries"]
        entries.append(table(ENTRY, len(row), row=keys[row], variable=columns[column], value=matrix[row, column]))
        if defines is not None:
            entries.append(table(ENTRY, len(keys), row=keys, variable=defines, value=-1.0))

    def sums(self, matrix: Array, columns: Array, offsets: Interval) -> Array:
        """New variables, equal to ``matrix @ columns`` plus some number in ``offsets``."""
        keys = self._unbounded(len(matrix))
        self.rows(matrix, columns, -offsets, keys)
        return keys

    def cell(self, cell: Polyhedra) -> Array:
        keys = self.variables(cell.box[0], free=True)
        self.rows(cell.rows[0], keys, cell.bounds[0])
        return keys

    def function(self, expression: Expression, inputs: Array) -> tuple[Array, _Layout]:
        """A variable for each slot."""
        layout = _layout_of(expression)
        slots = np.append(inputs, self._unbounded(len(layout.nodes)))
        slots = np.append(slots, self.sums(layout.sums.matrix, slots[layout.sums.columns], layout.sums.offsets))
        kinds = []
        for primitive in layout.primitives:
            identities = [known.identity for known in self._primitives]
            if primitive.identity not in identities:
                self._primitives.append(primitive)
            kinds.append([*identities, primitive.identity].index(primitive.identity))
        nodes = layout.nodes.copy()
        nodes["key"], nodes["kind"] = self._keys(len(nodes), NODE_ROWS), np.array([*kinds, PRODUCT])[nodes["kind"]]
        nodes["value"], nodes["operands"] = slots[nodes["value"]], slots[nodes["operands"]]
        self._items["nodes"].append(nodes)
        return slots, layout

    def readings(self, variables: Array, bounds: Interval, periodic: Array, wrong: int) -> None:
        keys = self._keys(len(variables), READING_ROWS)
        columns = {"variable": variables, "lo": bounds.lo, "hi": bounds.hi, "periodic": periodic, "wrong": wrong}
        self._items["readings"].append(table(READING, len(keys), key=keys, **columns))

    def _unbounded(self, count: int) -> Array:
        return self.variables(WHOLE_LINE.rearranged(lambda end: np.full(count, end)))

    def _keys(self, count: int, each: int = 1) -> Array:
        self._next_key += count * each
        return np.arange(self._next_key - count * each, self._next_key, each, dtype=np.int64)
