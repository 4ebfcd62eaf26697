"""Polynomial forms through a network, whose nodes are too many to carry a symbol each.

A node is a polynomial of low degree, plus multiples of the inputs' *tails* (all their other terms), plus a *drift*.
Its drift is its own error plus slopes times its arguments' drifts. Going back through the slopes, as for a gradient,
gives any drift as a sum of the errors, so that they cancel just as symbols would.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pwa_reach.arithmetic.intervals import TINY, Array, Interval, inflate, rounding, underflow
from pwa_reach.arithmetic.tolerances import NONZERO
from pwa_reach.expressions.circuit import STAGE_SIZE, AffineMap, Circuit, Stage
from pwa_reach.limits import MAX_MAGNITUDE
from pwa_reach.propagation.start_pieces.basis import Basis, basis_for
from pwa_reach.propagation.start_pieces.generators import reduced
from pwa_reach.propagation.start_pieces.polynomial_forms import Arithmetic, Evaluation, Forms, Operand, shares_of

_MOST_TERMS, _LEAST_DEGREE = 40, 3  # of a node's polynomial; the degree comes first
_CHUNK_ENTRIES = 200_000  # nodes of a stage, times pieces, times terms: so many stay in the processor's cache
_KEPT_ERRORS = 2  # symbols for each output beyond the first, besides one that each gets


def through_layers(circuit: Circuit, inputs: Forms, basis: Basis, driven: int) -> Evaluation:
    """As `evaluate`."""
    degree = max(min(basis.degree, _LEAST_DEGREE), int(basis.degrees[: _MOST_TERMS + 1].max(initial=0)) - 1)
    low = basis if basis.end <= _MOST_TERMS else basis_for(basis.count, degree)
    widest = max(len(stage.slots) for stage in circuit.stages)
    size = max(_CHUNK_ENTRIES // (widest * max(low.end + circuit.n_inputs, _MOST_TERMS)), 1)
    drives = slice(basis.end - low.end, basis.end - low.end + driven)
    parts = [
        _Network(circuit, inputs[:, start : start + size], low, drives).run()
        for start in range(0, inputs.rest.shape[1], size)
    ]
    return Evaluation(
        Forms.beside([part.outputs for part in parts]),
        np.concatenate([part.doubt for part in parts]),
        np.concatenate([part.lost for part in parts]),
        np.concatenate([part.shares for part in parts], 1),
    )


class _Sum(NamedTuple):
    """An affine form of nodes. Within ``rest``, it is ``constant``, ``terms`` and the same sum of their drifts."""

    constant: Array
    terms: Array  # the polynomial's, and then one for each input's tail
    rest: Array
    range: Interval
    drifts: Array  # the sum of the sizes of the drifts in it
    carried: Array  # and that of its multiples of the tails


class _Network:
    """Arrays have the shape (slots, pieces, ...). ``sizes`` bounds the sum of the sizes of all parts of a node.

    Going back through a node rounds. That costs at most its weight times its entry in ``slips``.
    """

    def __init__(self, circuit: Circuit, inputs: Forms, basis: Basis, drives: slice) -> None:
        self.circuit, self.inputs, self.end, self.drives = circuit, inputs, basis.end, drives
        n, count = inputs.rest.shape
        self.arithmetic = Arithmetic(circuit, basis, count)
        self.tails = inputs.named().terms[..., self.end :].transpose(1, 0, 2)
        self.tail_sizes = inflate(np.abs(self.tails).sum(-1), self.tails.shape[2])  # (pieces, inputs)
        self.constant, self.sizes, self.drifts, lower, upper = np.zeros((5, circuit.n_slots, count))
        self.errors, self.slips = np.zeros((2, circuit.n_slots, count))
        self.terms, self.range = np.empty((circuit.n_slots, count, self.end + n)), Interval(lower, upper)
        self.constant[:n], self.range[:n] = inputs.constant, inputs.range
        self.terms[:n, :, : self.end], self.terms[:n, :, self.end :] = inputs.terms[..., : self.end], np.eye(n)[:, None]
        self.sizes[:n] = np.abs(inputs.constant) + np.abs(inputs.terms).sum(-1) + inputs.rest
        self.slopes: list[list[Array]] = []  # by stage and argument
        self.shares = np.zeros((circuit.n_slots, count, basis.count + 1))
        self.operations = STAGE_SIZE + 2 * len(circuit.stages) + 4  # that round a weight on its way back
        self.underflow = underflow(self.tail_sizes)  # of the tails' multiples, and of weights on their way back

    def run(self) -> Evaluation:
        for stage in self.circuit.stages:
            self._apply(stage)
        form, inputs, (n, _, given) = self.circuit.outputs, self.inputs, self.inputs.terms.shape
        total = self._sum(form)
        tails = (total.terms[..., self.end :].transpose(1, 0, 2) @ self.tails).transpose(1, 0, 2)
        rest = total.rest + np.abs(tails[..., given - self.end :]).sum(-1) + rounding(total.carried, n)
        reads_nodes = np.count_nonzero(form.matrix[:, form.columns >= n], axis=1) > 0
        symbols, residual, shares = self._symbols(form, reads_nodes, np.abs(total.terms).sum(-1))
        terms = np.concatenate([total.terms[..., : self.end], tails[..., : given - self.end], symbols], 2)
        outputs = Forms(total.constant, terms, inflate(rest + residual, n + 4), total.range)
        for row in np.flatnonzero(form.copies & ~reads_nodes):  # a copy of an input is exact
            (source,) = form.columns[form.matrix[row] != 0]
            terms[row, :, :given], outputs.rest[row] = inputs.terms[source], inputs.rest[source]
        doubt = self.arithmetic.doubt
        lost = self.arithmetic.lost | (doubt >= 0) | ~(np.abs(terms).sum(-1) + outputs.rest < np.inf).all(axis=0)
        outputs.constant[:, lost] = terms[:, lost] = outputs.rest[:, lost] = 0.0
        return Evaluation(outputs, doubt, lost, shares)

    def _apply(self, stage: Stage) -> None:
        """All but the polynomial of each argument enters the arithmetic as one symbol, whose term gives the slope."""
        arithmetic, end, slots = self.arithmetic, self.end, stage.slots
        sums = [self._sum(form) for form in stage.arguments]
        operands, spans, drifts = zip(*(self._operand(stage, sums, place) for place in range(len(sums))))
        (constant, terms, error, size), self.range[slots], flat = arithmetic.applied(
            stage, operands, spans, in_layer=True
        )
        multiples, drift = np.zeros((*flat.shape, self.circuit.n_inputs)), np.zeros(flat.shape)
        self.slopes.append([])
        for place, (total, operand) in enumerate(zip(sums, operands)):
            loose = np.where(flat, 1.0, operand.terms[..., end + place])
            self.slopes[-1].append(slope := terms[..., end + place] / loose)
            carried, passed = np.where(flat, 0.0, np.abs(slope) * [total.carried, total.drifts])
            multiples += np.where(flat[..., None], 0.0, slope[..., None] * total.terms[..., end:])
            error = error + rounding(size + carried, 4) + TINY * loose
            self.slips[slots] += rounding(passed, self.operations)
            drift, size = drift + np.where(flat, 0.0, np.abs(slope) * drifts[place]), size + carried
        self.errors[slots] = error = inflate(error + self.underflow, 10)
        self.constant[slots], self.drifts[slots] = constant, inflate(drift + error, 4)
        self.terms[slots, :, :end], self.terms[slots, :, end:] = terms[..., :end], multiples
        self.sizes[slots] = size + self.drifts[slots]
        arithmetic.lost |= ~(self.sizes[slots] <= MAX_MAGNITUDE).all(axis=0)

    def _sum(self, form: AffineMap) -> _Sum:
        columns = form.columns
        terms = form.matrix @ self.terms[columns].reshape(len(columns), self.terms[0].size)
        terms = terms.reshape(len(terms), *self.terms.shape[1:])
        drifts = inflate(form.magnitudes @ self.drifts[columns], len(columns))
        self.underflow = self.underflow + TINY * (drifts.sum(axis=0) + self.drifts[columns].sum(axis=0))
        rest = form.error @ self.sizes[columns] + form.offset_error[:, None] + rounding(drifts, self.operations)
        return _Sum(
            form(self.constant),
            terms,
            inflate(rest + self.underflow, 2 * len(columns) + self.inputs.terms.shape[2]),
            form.enclose(self.range),
            drifts,
            np.einsum("kpi,pi->kp", np.abs(terms[..., self.end :]), self.tail_sizes),
        )

    def _operand(self, stage: Stage, sums: list[_Sum], place: int) -> tuple[Operand, Interval, Array]:
        """Also its range, and a bound on its drift."""
        total, end = sums[place], self.end
        drift = np.zeros(total.rest.shape)
        for slots, weights in self._weights(stage.arguments[place]):
            drift += _weighted(weights, self.errors[slots] + self.slips[slots])
        drift = inflate(drift + rounding(total.drifts, self.operations) + self.underflow, self.circuit.n_slots)
        tails = np.abs(total.terms[..., end:].transpose(1, 0, 2) @ self.tails)
        loose = (tails @ np.ones(tails.shape[2])).T + rounding(total.carried, self.circuit.n_inputs) + drift
        terms = np.zeros((*drift.shape, end + len(sums)))
        terms[..., :end], terms[..., end + place] = total.terms[..., :end], inflate(loose, tails.shape[2] + 2)
        operand = self.arithmetic.sized(total.constant, terms, total.rest)
        linear = terms[..., : self.arithmetic.basis.count]
        self.shares[stage.slots] += shares_of(linear, tails[..., self.drives].transpose(1, 0, 2))
        return operand, self.arithmetic.span(operand, total.range), drift

    def _weights(self, form: AffineMap) -> Iterator[tuple[Array, Array]]:
        """For each stage, its slots and the weights of their errors in the form's drift.

        Those have the shape (pieces, rows, nodes), without the first axis if it is all alike.
        """
        waiting = dict(self.circuit.by_stage(form))
        while waiting:
            index = max(waiting)
            stage, weights = self.circuit.stages[index], waiting.pop(index)
            yield stage.slots, weights
            for argument, slope in zip(stage.arguments, self.slopes[index]):
                if blocks := self.circuit.by_stage(argument):
                    sloped = weights * slope.T[:, None]
                    for source, block in blocks.items():
                        passed = (sloped.reshape(-1, len(block)) @ block).reshape(*sloped.shape[:2], -1)
                        waiting[source] = waiting[source] + passed if source in waiting else passed

    def _symbols(self, form: AffineMap, rows: Array, scale: Array) -> tuple[Array, Array, Array]:
        """The outputs' drifts as terms in a few new symbols, what those leave out, and their shares."""
        found = list(self._weights(form))
        slots = np.concatenate([own for own, _ in found])
        parts = [weights[..., rows, :] * self.errors[own].T[:, None] for own, weights in found]
        residual = inflate(sum(_weighted(weights, self.slips[own]) for own, weights in found), len(slots))
        kept = _KEPT_ERRORS * max(int(rows.sum()) - 1, 0)
        spare = np.zeros((len(self.underflow), rows.sum(), kept + 1))
        generators = np.concatenate([*parts, spare], 2)
        sizes = np.abs(generators)
        usable = (sizes <= MAX_MAGNITUDE).all(axis=(1, 2), keepdims=True)
        self.arithmetic.lost |= ~usable[:, 0, 0]
        few, left = reduced(np.where(usable, generators, 0.0), kept)
        symbols = np.zeros((*scale.shape, few.shape[2]))
        symbols[rows] = few.transpose(1, 0, 2)
        residual[rows] += (left + rounding(sizes.sum(-1), 1)).T
        harm = (sizes[..., : len(slots)] / (scale[rows].T[..., None] + NONZERO)).sum(axis=1)
        shares = np.einsum("pk,kpv->pv", harm / (harm.sum(-1, keepdims=True) + NONZERO), self.shares[slots])
        return symbols, residual, np.broadcast_to(shares, (few.shape[2], *shares.shape))


def _weighted(weights: Array, sizes: Array) -> Array:
    """The sizes of `_Network._weights` times ``sizes`` (nodes, pieces), as (rows, pieces)."""
    return np.asarray(
        np.abs(weights) @ sizes if weights.ndim == 2 else (np.abs(weights) @ sizes.T[..., None])[..., 0].T
    )
