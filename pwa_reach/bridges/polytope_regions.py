"""The sets of the `polytope` package. Their rows are read as that package stores them, without its tolerance."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.arguments import as_floats
from pwa_reach.errors import InputError
from pwa_reach.sets.derived import Union
from pwa_reach.sets.public import Polytope, Set


def read_polytope_package(value: Any) -> Set:
    """A ``Polytope``, which is ``A x <= b``, or a ``Region``, which is the union of some."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if not kinds & {"Polytope", "Region"} or isinstance(getattr(value, "list_poly", None), str):
        raise InputError(
            f"this {type(value).__name__} of the polytope package is not a set. Give a Polytope or Region."
        )
    # To that package, a polytope without rows is empty, not the whole space.
    parts = [_polytope(part) for part in (value.list_poly if "Region" in kinds else [value]) if np.size(part.A)]
    if not parts:
        raise InputError(
            f"this {type(value).__name__} of the polytope package is empty, and has no dimension. "
            "Leave it out, or give an empty set as Polytope([[0, 0]], [-1]), with a zero for each coordinate."
        )
    if len({part.dim for part in parts}) > 1:
        raise InputError("the polytopes of this Region differ in dimension. Give them all the same coordinates.")
    return parts[0] if len(parts) == 1 else Set(Union([part.representation for part in parts]))


def _polytope(value: Any) -> Polytope:
    A, b = as_floats(value.A, "the polytope's A"), as_floats(value.b, "the polytope's b").ravel()
    binding = b != np.inf  # as from a box with an open side
    return Polytope(A[binding], b[binding]) if len(A) == len(b) else Polytope(A, b)
