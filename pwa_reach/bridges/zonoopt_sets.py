"""Sets to and from ZonoOpt. Either way, the new set is proved to hold the old."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.arguments import as_finite
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.bridges.affine_images import affine_image
from pwa_reach.bridges.hybrid_zonotopes import hybrid_zonotope
from pwa_reach.bridges.outgoing import as_outgoing
from pwa_reach.errors import InputError, MissingExtraError
from pwa_reach.sets.public import Set, as_set
from pwa_reach.sets.stored import CellUnion


@quietly
def to_zonoopt(S: Any) -> Any:
    """A sparse ``zonoopt.HybZono`` that holds the bounded set ``S``, and is larger only by rounding.

    Its factors lie in [-1, 1]. For a graph set, or an approximation, it has at most one binary per piece.
    """
    source = as_outgoing(S, bounded=True)
    try:
        import zonoopt
    except ImportError as error:
        raise MissingExtraError(
            f"to_zonoopt needs the zonoopt package ({error}). Install that extra: pip install zonoopt"
        ) from None
    from scipy.sparse import csc_matrix

    parts = hybrid_zonotope(source.representation.form)
    Gc, Gb, Ac, Ab = map(csc_matrix, (parts.Gc, parts.Gb, parts.Ac, parts.Ab))
    return zonoopt.HybZono(Gc, Gb, parts.c, Ac, Ab, parts.b)


@quietly
def read_zonoopt(value: Any) -> Set:
    """Read a ``HybZono`` or one of its special cases, in either factor convention, or a ``Box``."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if kinds & {"Box", "Interval"}:
        ends = np.column_stack([value.lower(), value.upper()])
        return Set(CellUnion.empty(len(ends))) if value.is_empty() else as_set(ends, "the zonoopt box")
    if "HybZono" not in kinds:
        raise InputError(f"a zonoopt {type(value).__name__} is not a set. Give a Zono, ConZono, HybZono, Point or Box.")
    if value.is_empty_set():
        return Set(CellUnion.empty(value.get_n()))
    centre = as_finite(value.get_c(), "the zonoopt set's c").ravel()
    offsets = as_finite(value.get_b(), "the zonoopt set's b").ravel()
    ones = np.ones(value.get_nG())
    box = Interval(0 * ones if value.is_0_1_form() else -ones, ones)
    return affine_image(centre, value.get_G(), box, value.get_A(), Interval(offsets), value.get_nGb())
