"""Polynomial forms through a circuit.

What a node cannot express becomes a symbol of its own, so errors that share a cause can cancel later.
"""

from __future__ import annotations

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate
from pwa_reach.expressions.circuit import AffineMap, Circuit
from pwa_reach.propagation.start_pieces.basis import Basis
from pwa_reach.propagation.start_pieces.layered_forms import through_layers
from pwa_reach.propagation.start_pieces.polynomial_forms import (
    Arithmetic,
    Evaluation,
    Forms,
    Operand,
    Outcome,
    shares_of,
)

MOST_NODE_SYMBOLS = 200  # later nodes add their errors to a plain interval


def evaluate(circuit: Circuit, inputs: Forms, basis: Basis, driven: int, named: int = MOST_NODE_SYMBOLS) -> Evaluation:
    """Proves forms for the outputs. The ``driven`` symbols after the products stand for the system's inputs.

    The errors of the first ``named`` nodes get symbols. In a network, all get one, and those are then reduced.
    """
    if circuit.has_layers:
        return through_layers(circuit, inputs, basis, driven)
    return _Evaluator(circuit, inputs, basis, driven, min(named, MOST_NODE_SYMBOLS)).run()


class _Evaluator:
    def __init__(self, circuit: Circuit, inputs: Forms, basis: Basis, driven: int, named: int) -> None:
        self.circuit, self.basis = circuit, basis
        self.driven = slice(basis.end, basis.end + driven)
        self.n, self.count, self.given = inputs.terms.shape
        self.nodes = min(circuit.n_slots - self.n, named)
        self.width = self.given + self.nodes
        constant, rest, lower, upper, self.sizes = np.zeros((5, circuit.n_slots, self.count))
        self.forms = Forms(constant, np.zeros((circuit.n_slots, self.count, self.width)), rest, Interval(lower, upper))
        constant[: self.n], rest[: self.n], self.forms.range[: self.n] = inputs.constant, inputs.rest, inputs.range
        self.forms.terms[: self.n, :, : self.given] = inputs.terms
        self.sizes[: self.n] = np.abs(inputs.constant) + np.abs(inputs.terms).sum(-1)
        self.shares = np.zeros((self.nodes, self.count, basis.count + 1))
        self.arithmetic = Arithmetic(circuit, basis, self.count)

    def run(self) -> Evaluation:
        arithmetic = self.arithmetic
        for stage in self.circuit.stages:
            operands, spans = zip(*(self._argument(form) for form in stage.arguments))
            self._store(stage.slots, *arithmetic.applied(stage, operands, spans)[:2], operands)
        outputs = self._affine(self.circuit.outputs)
        return Evaluation(outputs, arithmetic.doubt, arithmetic.lost | (arithmetic.doubt >= 0), self.shares)

    def _affine(self, form: AffineMap) -> Forms:
        forms, columns = self.forms, form.columns
        if form.copies.all():
            return Forms(form(forms.constant), form(forms.terms), form(forms.rest), form.enclose(forms.range))
        rest = form.magnitudes @ forms.rest[columns] + form.error @ self.sizes[columns] + form.offset_error[:, None]
        terms = form.matrix @ forms.terms[columns].reshape(len(columns), self.count * self.width)
        return Forms(
            form(forms.constant),
            terms.reshape(len(terms), self.count, self.width),
            inflate(rest, 2 * len(columns) + self.width),
            form.enclose(forms.range),
        )

    def _argument(self, form: AffineMap) -> tuple[Operand, Interval]:
        forms = self._affine(form)
        operand = self.arithmetic.sized(forms.constant, forms.terms, forms.rest)
        return operand, self.arithmetic.span(operand, forms.range)

    def _store(self, slots: Array, outcome: Outcome, span: Interval, operands: tuple[Operand, ...]) -> None:
        constant, terms, error, size = outcome
        symbols = slots - self.n
        named = symbols < self.nodes
        if named.any():
            terms[np.flatnonzero(named), :, self.given + symbols[named]] = error[named]
            self.shares[symbols[named]] = sum(
                shares_of(operand.terms[named, :, : self.basis.count], operand.terms[named, :, self.driven])
                for operand in operands
            )
        forms = self.forms
        forms.constant[slots], forms.terms[slots], forms.range[slots] = constant, terms, span
        forms.rest[slots], self.sizes[slots] = error * ~named[:, None], size + error
