"""Sets in JSON: a flat table in which a derived set names earlier entries, so that nothing recurses."""

from __future__ import annotations

from typing import Any

import numpy as np

from pwa_reach.approximation.graph.graph_set import THICKNESSES, FunctionGraph, Graph, GraphSet, Preimage
from pwa_reach.approximation.graph.pwa_map import PwaMap
from pwa_reach.approximation.switching.case_graph import CaseGraph, Sheet
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.geometry.cells import Cells
from pwa_reach.limits import MAX_CASES, MAX_NESTING
from pwa_reach.sets.derived import Intersection, Projection, Union
from pwa_reach.sets.ellipsoids import MOST_AXES, Ellipsoid
from pwa_reach.sets.hulls import Hull
from pwa_reach.sets.names import Names
from pwa_reach.sets.public import Ball, Box, Polytope, Set
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import AxisBox, CellUnion, Inequalities, MixedIntegerSet
from pwa_reach.solvers.mixed_integer import MixedIntegerForm
from pwa_reach.solvers.polyhedra import Polyhedra
from pwa_reach.storage.json_format.approximation_entries import read_pwa_map, write_pwa_map
from pwa_reach.storage.json_format.case_entries import read_borders
from pwa_reach.storage.json_format.document import too_large
from pwa_reach.storage.json_format.fields import MOST_ENTRIES, Field, write_bulk, write_interval, write_numbers

_DERIVED = ("preimage", "projection", "intersection", "union")
_TYPES = ("box", "polytope", "ball", "hull", "cells", "mixed_integer", "graph", "case_graph", *_DERIVED)
_MOST_COORDINATES = 100_000  # so that a small file cannot ask for huge arrays


class SetWriter:
    """Collects sets, with one entry for each set and each PWA map however often it is used."""

    def __init__(self) -> None:
        self.tables: dict[str, list[dict[str, Any]]] = {"networks": [], "sets": []}
        self.least_format = 1  # so that earlier releases read all that they can
        self._index: dict[tuple[int, Names], int] = {}

    def add(self, root: Set) -> int:
        pending = [(root.representation, root.names if any(root.names) else ())]
        while pending:
            current, names = pending[-1]
            missing = [(part, ()) for part in _operands(current) if (id(part), ()) not in self._index]
            pending.extend(missing)
            if not missing and (id(pending.pop()[0]), names) not in self._index:
                self._append("sets", current, self._entry(current) | ({"names": list(names)} if names else {}), names)
        return self._index[id(current), names]

    def _append(self, table: str, owner: object, entry: dict[str, Any], names: Names = ()) -> None:
        self._index[id(owner), names] = len(self.tables[table])
        self.tables[table].append(entry)

    def _network(self, pwa_map: PwaMap) -> int:
        if (id(pwa_map), ()) not in self._index:
            self._append("networks", pwa_map, write_pwa_map(pwa_map))
        return self._index[id(pwa_map), ()]

    def _entry(self, S: Representation) -> dict[str, Any]:
        operands = [self._index[id(part), ()] for part in _operands(S)]
        if isinstance(S, CellUnion | Projection) and not (S.source if isinstance(S, Projection) else S).bounded:
            self.least_format = 2
        if isinstance(S, Ellipsoid | Hull | Union | CaseGraph):
            self.least_format = 2
        if isinstance(S, Preimage | Union):
            return {"type": "preimage" if isinstance(S, Preimage) else "union", "of": operands}
        if isinstance(S, Projection | Intersection):
            kind = "projection" if isinstance(S, Projection) else "intersection"
            return {"type": kind, "of": operands, "coordinates": write_numbers(S.dims)}
        if isinstance(S, Graph):
            return {"type": "graph", "network": self._network(S.pwa_map), **_write_graph(S)}
        if isinstance(S, CaseGraph):
            cases = [{"network": self._network(own), "borders": write_interval(ends)} for own, ends in S.sheets]
            return {"type": "case_graph", "outputs": S.dim - S.n_inputs, "cases": cases, **_write_graph(S)}
        if isinstance(S, AxisBox):
            return {"type": "box", "dim": S.dim, **write_interval(S.box)}
        if isinstance(S, Ellipsoid):
            arrays = {"centre": write_bulk(S.centre), "matrix": write_bulk(S.matrix)}
            return {"type": "ball", "dim": S.dim, "columns": S.matrix.shape[1], **arrays}
        if isinstance(S, Hull):
            return {"type": "hull", "dim": S.dim, "rows": len(S.points), "points": write_bulk(S.points)}
        if isinstance(S, Inequalities):
            return {"type": "polytope", "dim": S.dim, "rows": len(S.h), "H": write_bulk(S.H), "h": write_bulk(S.h)}
        return _write_form(S.form) if isinstance(S, MixedIntegerSet) else _write_cells(S)


class SetReader:
    """The sets of a file's tables, by index."""

    def __init__(self, content: Field) -> None:
        self._pwa_maps = [read_pwa_map(entry) for entry in content["networks"].items()]
        self._sets: list[Set] = []
        self._parts: list[int] = []
        for entry in content["sets"].items(1):
            kind = entry["type"].choice(_TYPES)
            if kind in _DERIVED:
                result, parts = self._derived(entry, kind)
            else:
                result, parts = _read_stored(entry, kind, self._pwa_maps), 1
            # Entries that use an earlier one twice could describe a tree too large to ever visit.
            if parts > MAX_NESTING:
                raise too_large(f"{MAX_NESTING:,} parts for a derived set")
            names = _read_names(entry["names"], result.dim) if "names" in entry.value else result.names
            self._sets.append(result.named(names))
            self._parts.append(parts)

    def __getitem__(self, field: Field) -> Set:
        return self._sets[self._position(field)]

    def _position(self, field: Field) -> int:
        return field.whole(0, len(self._sets) - 1)

    def _derived(self, field: Field, kind: str) -> tuple[Set, int]:
        count = 1 if kind == "projection" else 2
        listed = field["of"].items(1) if kind == "union" else field["of"].items(count, count)
        operands = [self._position(entry) for entry in listed]
        source, other = self._sets[operands[0]].representation, self._sets[operands[-1]].representation
        parts = 1 + sum(self._parts[index] for index in operands)
        if kind == "union":
            members = [self._sets[index].representation for index in operands]
            field.require(all(member.dim == source.dim for member in members), "needs sets of one dimension")
            if parts > MAX_NESTING:  # before nested unions are unpacked
                raise too_large(f"{MAX_NESTING:,} parts for a derived set")
            return Set(Union(members)), parts
        if kind == "preimage":
            if not isinstance(source, FunctionGraph) or source.dim != source.n_inputs + other.dim:
                raise field.error("needs a graph, and a set of its outputs")
            return Set(Preimage(source, other)), parts
        chosen = field["coordinates"].indices(source.dim, None if kind == "projection" else other.dim)
        field.require(len(chosen), "has no coordinates")
        if kind == "intersection" and len(chosen) < source.dim:
            field.require(source.bounded, "needs a bounded set")
        return Set(Projection(source, chosen) if kind == "projection" else Intersection(source, other, chosen)), parts


def _operands(S: Representation) -> tuple[Representation, ...]:
    if isinstance(S, Preimage):
        return S.graph, S.target
    if isinstance(S, Intersection):
        return S.source, S.other
    if isinstance(S, Union):
        return S.parts
    return (S.source,) if isinstance(S, Projection) else ()


def _read_names(field: Field, dim: int) -> Names:
    names = tuple(None if entry.value is None else entry.text() for entry in field.items(dim, dim))
    field.require(len(set(names) - {None}) == dim - names.count(None), "repeats a name")
    return names


def _write_graph(S: FunctionGraph) -> dict[str, Any]:
    return {"thickness": S.thickness, "window": write_interval(S.window), "assumptions": list(S.assumptions)}


def _read_graph(field: Field, kind: str, pwa_maps: list[PwaMap]) -> FunctionGraph:
    entries = [field] if kind == "graph" else field["cases"].items(1, MAX_CASES)
    maps = [pwa_maps[entry["network"].whole(0, len(pwa_maps) - 1)] for entry in entries]
    field.require(len({own.n_inputs for own in maps}) == 1, "needs networks with the same inputs")
    window, boxes = field["window"].interval((maps[0].n_inputs,)), Interval.join([own.box[None] for own in maps])
    domain, met = boxes.hull_along(0), not boxes.meet(window).empty.any(axis=1).all()
    field.require(met and ((window.lo >= domain.lo) & (window.hi <= domain.hi)).all(), "leaves its domain")
    shared = field["thickness"].choice(THICKNESSES), field["assumptions"].texts(), window
    if kind == "graph":
        return Graph(maps[0], *shared)
    size = field["outputs"].whole(1, _MOST_COORDINATES)
    return CaseGraph([Sheet(own, read_borders(e["borders"], own, size)) for e, own in zip(entries, maps)], *shared)


def _read_stored(field: Field, kind: str, pwa_maps: list[PwaMap]) -> Set:
    if kind in ("graph", "case_graph"):
        return GraphSet(_read_graph(field, kind, pwa_maps))
    dim = field["dim"].whole(1, _MOST_COORDINATES)
    if kind == "box":
        return Box.of(field.interval((dim,), np.inf))
    if kind == "ball":
        return Ball(field["centre"].array((dim,)), field["matrix"].array((dim, field["columns"].whole(1, MOST_AXES))))
    rows = field["rows"].whole(0, MOST_ENTRIES)
    if kind == "hull":
        return Polytope.from_vertices(field["points"].array((rows, dim)))
    if kind == "polytope":
        return Polytope(field["H"].array((rows, dim)), field["h"].array((rows,)))
    variables = field["variables"].whole(dim, MOST_ENTRIES)
    return Set((_read_cells if kind == "cells" else _read_form)(field, dim, rows, variables))


def _write_cells(S: Representation) -> dict[str, Any]:
    polyhedra = S.cells.polyhedra
    return {
        "type": "cells",
        "dim": S.dim,
        **dict(zip(("count", "rows", "variables"), polyhedra.rows.shape)),
        "matrices": write_bulk(polyhedra.rows),
        "row_bounds": write_interval(polyhedra.bounds),
        "variable_bounds": write_interval(polyhedra.box),
        "assumptions": list(S.assumptions),
    }


def _read_cells(field: Field, dim: int, rows: int, variables: int) -> Representation:
    count = field["count"].whole(0, MOST_ENTRIES)
    # A step may leave a cell with reversed bounds, which makes it empty.
    polyhedra = Polyhedra(
        field["matrices"].array((count, rows, variables)),
        field["row_bounds"].interval((count, rows), np.inf, ordered=False),
        field["variable_bounds"].interval((count, variables), np.inf, ordered=False),
    )
    outward = (polyhedra.box.lo < np.inf) & (polyhedra.box.hi > -np.inf)
    field["variable_bounds"].require(outward.all() and polyhedra.box[:, dim:].finite.all(), "has a misplaced infinity")
    return CellUnion(Cells(polyhedra, dim), field["assumptions"].texts())


def _write_form(form: MixedIntegerForm) -> dict[str, Any]:
    entries = form.matrix.tocoo()
    return {
        "type": "mixed_integer",
        "dim": len(form.visible),
        **dict(zip(("rows", "variables"), map(int, entries.shape))),
        "matrix": {
            "count": len(entries.data),
            "row": write_bulk(entries.row),
            "column": write_bulk(entries.col),
            "value": write_bulk(entries.data),
        },
        "row_bounds": write_interval(form.bounds),
        "variable_bounds": write_interval(form.box),
        "coordinates": write_numbers(form.visible),
        "choices": [write_numbers(choice) for choice in form.choices],
    }


def _read_form(field: Field, dim: int, rows: int, variables: int) -> Representation:
    from scipy.sparse import csr_array

    bounds, box = field["row_bounds"].interval((rows,), np.inf), field["variable_bounds"].interval((variables,))
    entries = field["matrix"]
    count = entries["count"].whole(0, MOST_ENTRIES)
    row = entries["row"].indices(rows, count, distinct=False)
    column = entries["column"].indices(variables, count, distinct=False)
    matrix = csr_array((entries["value"].array((count,)), (row, column)), shape=(rows, variables))
    entries.require(matrix.nnz == count, "gives an entry twice")
    choices = tuple(entry.indices(variables) for entry in field["choices"].items())
    binaries = np.concatenate([np.zeros(0, dtype=int), *choices])
    disjoint = all(len(choice) for choice in choices) and len(np.unique(binaries)) == len(binaries)
    zero_or_one = np.isin([box.lo[binaries], box.hi[binaries]], (0, 1)).all()
    field["choices"].require(disjoint and zero_or_one, "must be disjoint groups of variables with bounds 0 or 1")
    return MixedIntegerSet(MixedIntegerForm(matrix, bounds, box, field["coordinates"].indices(variables, dim), choices))
