"""Sets to SciPy's `milp`, and from its `ConvexHull`."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.bridges.outgoing import as_outgoing, solver_form
from pwa_reach.bridges.solver_rows import solver_rows
from pwa_reach.errors import InputError
from pwa_reach.sets.public import Polytope, Set


@quietly
def to_milp(S: Any) -> dict[str, Any]:
    """``constraints``, ``bounds`` and ``integrality`` for ``scipy.optimize.milp``, which admit all of ``S``.

    The first ``S.dim`` variables are the point, and there are ``len(integrality)`` in all. ``constraints`` is one
    sparse ``LinearConstraint``. An approximation stands for its graph set.
    """
    from scipy.optimize import Bounds, LinearConstraint
    from scipy.sparse import csr_array

    matrix, bounds, box, n_binaries = solver_rows(solver_form(as_outgoing(S)))
    # Some releases of milp take only 32-bit indices.
    matrix = csr_array((matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)), matrix.shape)
    return {
        "constraints": LinearConstraint(matrix, bounds.lo, bounds.hi),
        "bounds": Bounds(box.lo.copy(), box.hi.copy()),
        "integrality": (np.arange(len(box.lo)) >= len(box.lo) - n_binaries).astype(int),
    }


def read_scipy(value: Any) -> Set:
    """The hull of all its points, as Qhull may leave out one that lies just beyond a facet."""
    if "ConvexHull" not in {kind.__name__ for kind in type(value).__mro__}:
        raise InputError(
            f"a SciPy {type(value).__name__} is not a set that can be read. Give a ConvexHull, "
            "Polytope(H, h), Polytope.from_vertices(points) or Box(lower, upper)."
        )
    return Polytope.from_vertices(value.points)
