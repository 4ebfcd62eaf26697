"""Finding large terms that nearly cancel, to explain a refusal. Samples in floats; it proves nothing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pwa_reach.arithmetic.intervals import EPS, Array, Interval
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.expressions.operations import Expression

_SAMPLES = 64  # large terms are large on much of the domain, so a few points find them
_LEAST_RATIO = 1e3  # terms this much larger than their sum need thirty times its breakpoints
_MOST_NAMED = 4  # keeps the message short


@dataclass(frozen=True)
class Cancellation:
    terms: str
    size: float  # of the largest term
    left: float  # the size of the sum, rounding aside

    def __str__(self) -> str:
        return f"{self.terms} reach {self.size:.2g} on the domain and nearly cancel"


def find_cancellation(expression: Expression, box: Interval, forms: list[Affine]) -> Cancellation | None:
    """The largest terms that cancel, in ``forms`` or in anything that they are computed from."""
    shares = np.random.default_rng(0).uniform(-0.2, 1.2, (len(box.lo), _SAMPLES)).clip(0.0, 1.0)
    values = Circuit(expression).slots(box.lo[:, None] + shares * box.width[:, None])
    inner = [form for slot in expression.ancestors(forms) for form in expression.operation(slot).arguments]
    found = [_in_sum(expression, form, values) for form in {*forms, *inner}]
    return max(filter(None, found), key=lambda entry: (entry.size, entry.terms), default=None)


def _in_sum(expression: Expression, form: Affine, values: Array) -> Cancellation | None:
    if max(form.terms, default=0) < expression.n_inputs:
        return None
    parts = [*(Affine({slot: weight}) for slot, weight in sorted(form.terms.items())), Affine({}, form.constant)]
    terms = np.array([float(weight) * values[slot] for slot, weight in sorted(form.terms.items())])
    terms = np.vstack([terms, np.full(values.shape[1], float(form.constant))])
    terms = terms[:, np.isfinite(terms).all(axis=0)]
    sizes = np.abs(terms).max(axis=1, initial=0.0)
    # Arguments are rounded too, which an exponential multiplies by some hundreds at most.
    left = (np.abs(terms.sum(axis=0)) - 1000 * EPS * np.abs(terms).sum(axis=0)).max(initial=0.0)
    if not sizes.max() > _LEAST_RATIO * left:
        return None
    large = np.flatnonzero(sizes >= sizes.max() / _LEAST_RATIO)
    named = sorted(large[np.argsort(-sizes[large])][:_MOST_NAMED])
    texts = [expression.describe(parts[index]).removeprefix("-") for index in named]
    texts += [f"{len(large) - len(named)} more"] * (len(large) > len(named))
    return Cancellation(f"the terms {', '.join(texts[:-1])} and {texts[-1]}", float(sizes.max()), float(left))
