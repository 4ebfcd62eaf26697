"""Sets to and from pypolycontain, whose vectors are columns. Either way, no point is lost."""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np

from pwa_reach.arguments import as_finite
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.bridges.affine_images import affine_image
from pwa_reach.bridges.outgoing import as_outgoing
from pwa_reach.errors import InputError
from pwa_reach.geometry.cells import Cells
from pwa_reach.sets.public import Polytope, Set
from pwa_reach.sets.stored import CellUnion

_ROUNDING_ONLY = 1e12  # a variable this many times farther out than any side is bounded by rounding alone


@quietly
def to_pypolycontain(S: Any, *, lifted: bool = False) -> list[Any]:
    """A list of ``H_polytope`` whose union is ``S``: the same ones as ``S.polytopes()``.

    With ``lifted=True`` it is a list of ``AH_polytope``, one for each convex cell of ``S``. These keep the
    cell's hidden variables, so they are exact even where its facets are too many to list.
    """
    source = as_outgoing(S)
    if not isinstance(lifted, bool | np.bool_):
        raise InputError(f"lifted must be True or False; got {lifted!r}.")
    shown = source
    if lifted:
        polyhedra = source.representation.cells.polyhedra
        shown = Set(CellUnion(Cells(polyhedra, polyhedra.n_variables)))
    polytopes, package = shown.polytopes(), import_pypolycontain()
    theirs = [package.H_polytope(part.H.copy(), part.h[:, None].copy()) for part in polytopes]
    if lifted:
        return [package.AH_polytope(np.zeros((source.dim, 1)), np.eye(source.dim, part.n), part) for part in theirs]
    return theirs


def import_pypolycontain() -> Any:
    """Import it without its warnings about solvers that are not needed here, and leave Matplotlib as it is."""
    if "pypolycontain" not in sys.modules:
        with warnings.catch_warnings(action="ignore"):
            import matplotlib

            with matplotlib.rc_context():
                import pypolycontain
    import pypolycontain

    return pypolycontain


@quietly
def read_pypolycontain(value: Any) -> Set:
    """Read an ``H_polytope``, ``hyperbox``, ``unitbox``, ``zonotope``, ``V_polytope`` or ``AH_polytope``."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if "H_polytope" in kinds:
        return _polytope(value)
    if "unitbox" in kinds:
        return _polytope(value.H_polytope)
    if "zonotope" in kinds:
        generators = _matrix(value.G, "the zonotope's G")
        ones = np.ones(generators.shape[1])
        return affine_image(as_finite(value.x, "the zonotope's x").ravel(), generators, Interval(-ones, ones))
    if "V_polytope" in kinds:
        return _hull(_matrix([np.ravel(vertex) for vertex in value.list_of_vertices], "the V_polytope's vertices"))
    if "AH_polytope" in kinds:
        return _image(as_finite(value.t, "the AH_polytope's t").ravel(), _matrix(value.T, "its T"), _polytope(value.P))
    raise InputError(
        f"a pypolycontain {type(value).__name__} is not a set that can be read. "
        "Give an H_polytope, AH_polytope, V_polytope, zonotope or hyperbox."
    )


def _matrix(value: Any, name: str) -> Array:
    matrix = as_finite(value, name)
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix; got the shape {matrix.shape}.")
    return matrix


def _polytope(value: Any) -> Polytope:
    return Polytope(value.H, np.asarray(value.h).ravel())


def _hull(vertices: Array) -> Set:
    ones = np.ones(len(vertices))
    weights, total = Interval(0 * ones, ones), Interval(np.ones(1))
    cells = affine_image(np.zeros(vertices.shape[1]), vertices.T, weights, ones[None], total).representation.cells
    # Without its row the weights' box says little about the point; the vertices' own box is exact.
    polyhedra = cells.polyhedra.with_box(slice(cells.dim), Interval(vertices).hull_along(0))
    return Set(CellUnion(Cells(polyhedra, cells.dim)))


def _image(shift: Array, matrix: Array, polytope: Polytope) -> Set:
    if matrix.shape[1] == polytope.dim:
        used = matrix.any(axis=0) | polytope.H.any(axis=0)  # a variable that occurs nowhere needs no bounds
        if used.any():
            matrix, polytope = matrix[:, used], Polytope(polytope.H[:, used], polytope.h)
    sizes = np.abs(polytope.H).max(axis=1)
    farthest = _ROUNDING_ONLY * np.abs(polytope.h[sizes > 0] / sizes[sizes > 0]).max(initial=1.0)
    if not polytope.representation.bounded or (polytope.representation.cells.boxes.magnitude > farthest).any():
        raise InputError(
            "the polytope P of this AH_polytope is not proved bounded, or is empty. Add rows to P that bound each "
            "of its variables. pypolycontain's intersection leaves some free: use our intersect on its two sets."
        )
    polyhedra = polytope.representation.cells.polyhedra
    if not len(polyhedra):
        return Set(CellUnion.empty(len(shift)))
    return affine_image(shift, matrix, polyhedra.box[0], polyhedra.rows[0], polyhedra.bounds[0])
