"""A search for one option per node: the integer program behind the paper's problems P1 and P2. Nothing is proved."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.solvers.highs import Solver
from pwa_reach.solvers.mixed_integer import FormBuilder

_SECONDS = 10.0  # then the best choice so far is taken
_HOPELESS = 1e6  # scaled errors are capped here: such an option never wins, and would spoil the solver's scaling
_TIE_BREAK = 1e-6  # a weight on all the errors, so that spare breakpoints go to the outputs that are not the worst


def choose(counts: Sequence[Array], errors: Sequence[Array], budget: int | None) -> list[int] | None:
    """Pick an option for each node, given its ``counts`` (options,) and ``errors`` (options, outputs).

    With a ``budget`` on the summed counts, minimise the largest summed error (P2). Without, minimise the
    count with every summed error at most 1 (P1). Returns None if no choice is found.
    """
    builder = FormBuilder()
    options = [builder.add_choice(len(count)) for count in counts]
    chosen, count, error = np.concatenate(options), np.concatenate(counts), np.concatenate(errors)
    scale = 1.0 if budget is None else float(np.sum([option.min(axis=0) for option in errors], axis=0).max()) or 1.0
    error = np.minimum(error / scale, _HOPELESS)
    worst = builder.add_variables([0.0], 1.0 if budget is None else np.inf)
    for column in error.T:
        builder.add_row([(chosen, column), (worst, -1.0)], -np.inf, 0.0)
    objective = np.zeros(len(chosen) + 1)
    if budget is None:
        objective[chosen] = -count
    else:
        builder.add_row([(chosen, count)], -np.inf, budget)
        objective[worst], objective[chosen] = -1.0, -_TIE_BREAK * error.sum(axis=1)
    form = builder.finish(worst)
    solver = Solver(form.matrix, form.bounds, form.box, chosen)
    solver.set_objective(objective)
    point = solver.solve(_SECONDS).point
    if point is None:
        return None
    picks = [int(point[option].argmax()) for option in options]
    within = budget is None or sum(count[pick] for count, pick in zip(counts, picks)) <= budget
    return picks if within else None
