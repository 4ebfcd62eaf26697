"""Sets as MATLAB files: a hybrid zonotope for zonoLAB, or H-polytopes for CORA and MPT."""

from __future__ import annotations

import io
from typing import Any

import numpy as np

from pwa_reach.arithmetic.intervals import Array
from pwa_reach.bridges.hybrid_zonotopes import hybrid_zonotope
from pwa_reach.bridges.outgoing import as_outgoing
from pwa_reach.sets.public import Set


def matlab_bytes(S: Set, polytopes: bool) -> bytes:
    """The content of a ``.mat`` file (version 5). Vectors are columns.

    It holds ``Gc, Gb, c, Ac, Ab, b`` in zonoLAB's convention: factors in [-1, 1], binaries in {-1, 1}. With
    ``polytopes`` it holds the cell arrays ``A`` and ``b``, for the union of the sets ``A{i} * z <= b{i}``.
    """
    from scipy.io import savemat

    source = as_outgoing(S, bounded=not polytopes)
    variables: dict[str, Any]
    if polytopes:
        parts = source.polytopes()
        matrices, offsets = [part.H for part in parts], [part.h[:, None] for part in parts]
        variables = {"A": _cell_array(matrices), "b": _cell_array(offsets)}
    else:
        zonotope = hybrid_zonotope(source.representation.form)
        variables = {**vars(zonotope), "c": zonotope.c[:, None], "b": zonotope.b[:, None]}
    content: Any = io.BytesIO()  # the stubs of savemat know only paths
    savemat(content, variables, do_compression=True)
    return bytes(content.getvalue())


def _cell_array(matrices: list[Array]) -> Array:
    cells = np.empty((1, len(matrices)), dtype=object)
    for index, matrix in enumerate(matrices):  # one by one: NumPy would stack matrices of equal shape
        cells[0, index] = matrix
    return cells
