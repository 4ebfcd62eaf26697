"""A set as constraints of the user's own cvxpy problem, proved to admit all of it."""

from __future__ import annotations

import reprlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pwa_reach.arguments import as_choice, as_finite
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.bridges.outgoing import as_outgoing, listed, solver_form, warn_if_misplaced
from pwa_reach.bridges.rescaling import link_weights, normalised, option_steps, plain_rows
from pwa_reach.errors import InputError
from pwa_reach.sets.names import Names
from pwa_reach.solvers.mixed_integer import empty_form

ENCODINGS = ("incremental", "logarithmic")


@quietly
def to_cvxpy(S: Any, z: Any, *, encoding: str = "incremental") -> list[Any]:
    """A few vectorised constraints that say ``z`` is in ``S``. An approximation stands for its graph set.

    ``z`` is an affine expression with ``S.dim`` entries, a list of expressions and numbers to be joined, or a mapping
    from the set's names to such.
    A choice among n pieces or cells takes n - 1 binaries with ``encoding="incremental"``, and ceil(log2 n)
    with ``"logarithmic"``. The constraints hold all of ``S``; a solver's answer is as good as its tolerances.
    """
    import cvxpy
    from scipy.sparse import eye_array

    source, encoding = as_outgoing(S), as_choice(encoding, "encoding", ENCODINGS)
    point, form = _as_vector(z, source.names), solver_form(source)
    if form.box.empty.any():
        form = empty_form(source.dim)
    if plain := plain_rows(form):
        axes = eye_array(source.dim, format="csr")
        return _within(axes, point, form.box[form.visible]) + _within(plain[0], point, plain[1])

    centre, exponent, box, matrix, bounds = normalised(form)
    variables = cvxpy.Variable(len(centre), bounds=[box.lo, box.hi])
    outer, inner = link_weights(exponent[form.visible])
    offset = cvxpy.multiply(outer, point - centre[form.visible])
    constraints = [offset == cvxpy.multiply(inner, variables[form.visible])]
    constraints += _within(matrix, variables, bounds)
    if form.choices:
        encode = _incremental if encoding == "incremental" else _logarithmic
        options = np.concatenate(form.choices)
        constraints.append(encode(variables[options] + centre[options], [len(choice) for choice in form.choices]))
    return constraints


def _as_vector(given: Any, names: Names) -> Any:
    import cvxpy

    z, dim, parts, labels = listed(given, names, "z"), len(names), [], list[list[str]]()
    for part in z if isinstance(z, list | tuple) or getattr(z, "dtype", None) == np.dtype(object) else [z]:
        if not isinstance(part, cvxpy.Expression):
            part = cvxpy.Constant(as_finite(part, "an entry of z that is not a cvxpy expression"))
        if not part.is_affine() or part.is_complex():
            raise InputError(f"z must be real and affine; got {reprlib.repr(str(part))}. Use a new variable for it.")
        if sum(length > 1 for length in part.shape) > 1:
            raise InputError(f"z must be a vector; got the shape {part.shape}. Call to_cvxpy for each point.")
        parts.append(cvxpy.reshape(part, (part.size,), order="F"))
        labels += [[variable.name() for variable in part.variables()]] * part.size
    size = sum(part.size for part in parts)
    if size != dim:
        raise InputError(
            f"z has {size} entries, and the set has {dim} coordinate(s). Give one for each; "
            "a graph set takes its inputs and then its outputs, as in [x, y]."
        )
    if not isinstance(given, Mapping):
        warn_if_misplaced(labels, names, "z")
    return cvxpy.hstack(parts)


def _within(matrix: Any, values: Any, bounds: Interval) -> list[Any]:
    from scipy.sparse import vstack

    fixed = bounds.lo == bounds.hi
    equal, below, above = map(np.flatnonzero, (fixed, ~fixed & (bounds.hi < np.inf), ~fixed & (bounds.lo > -np.inf)))
    constraints = [matrix[equal] @ values == bounds.hi[equal]] if len(equal) else []
    if len(below) or len(above):
        rows = vstack([matrix[below], -matrix[above]])
        constraints.append(rows @ values <= np.append(bounds.hi[below], -bounds.lo[above]))
    return constraints


def _incremental(options: Any, lengths: list[int]) -> Any:
    import cvxpy

    first, steps = option_steps(lengths)
    return options == first + steps @ cvxpy.Variable(steps.shape[1], boolean=True)


def _logarithmic(options: Any, lengths: list[int]) -> Any:
    """The binaries spell the option's Gray code. A mix of distinct codes is never integral, so one is taken."""
    import cvxpy
    from scipy.sparse import block_diag, csr_array

    def bits(count: int) -> Any:
        codes = np.arange(count) ^ (np.arange(count) >> 1)
        return csr_array(((codes >> np.arange((count - 1).bit_length())[:, None]) & 1).astype(float))

    codes = block_diag([bits(n) for n in lengths], format="csr")
    return codes @ options == cvxpy.Variable(codes.shape[0], boolean=True)
