"""`save` and `load`, which choose the format by the file's ending."""

from __future__ import annotations

import os
import reprlib
from typing import Any

from pwa_reach.approximation.result import Approximation
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.bridges.outgoing import as_outgoing
from pwa_reach.dynamics.run import Run
from pwa_reach.errors import InputError
from pwa_reach.files import as_path, check_writable, file_status, naming, write_atomically
from pwa_reach.sets.public import Set, as_set, foreign_reader
from pwa_reach.storage.csv_tables import csv_bytes
from pwa_reach.storage.json_format.contents import Storable, json_bytes, read_json
from pwa_reach.storage.json_format.document import check_size
from pwa_reach.storage.matlab import matlab_bytes

ENDINGS = (".json", ".mat", ".csv")


@quietly
def save(obj: Any, path: str | os.PathLike[str], *, polytopes: bool = False) -> None:
    """Write ``obj`` in the format that the ending of ``path`` names. If that fails, an old file stays intact.

    - ``.json``: an approximation, a set or a run, with every bit kept, for `load`. A list of sets, such as
      estimates, is saved as a run.
    - ``.mat``: a set, or an approximation's graph, as a hybrid zonotope; H-polytopes with ``polytopes=True``.
    - ``.csv``: a set's H-polytopes, or an approximation's breakpoint tables; its graph's H-polytopes with
      ``polytopes=True``.
    """
    if isinstance(obj, str | os.PathLike):
        raise InputError("save takes the object first and the path second, as in save(graph, 'graph.json').")
    target = as_path(path)
    with naming("save", target):
        check_writable(target, ENDINGS)
        write_atomically(target, _encoded(_as_storable(obj), target.suffix.lower(), polytopes))


@quietly
def load(path: str | os.PathLike[str]) -> Any:
    """The approximation, set or run that `save` wrote to a ``.json`` file. No code in the file is run."""
    source = as_path(path)
    with naming("load", source):
        if source.suffix.lower() != ".json":
            raise InputError("only .json files can be loaded; .mat and .csv are for other tools. Save it as .json.")
        check_size(file_status(source).st_size)
        with source.open("rb") as stream:
            return read_json(stream)


def _as_storable(obj: Any) -> Storable:
    if isinstance(obj, Approximation | Set | Run):
        return obj
    if isinstance(obj, list | tuple) and any(map(foreign_reader, obj)):
        obj = [as_set(entry, "obj") for entry in obj]
    if isinstance(obj, list | tuple) and obj and all(isinstance(entry, Set) for entry in obj):
        if len({entry.dim for entry in obj}) > 1 or not all(entry.representation.bounded for entry in obj):
            raise InputError("a list of sets is saved as a run, so they must be bounded and of one dimension.")
        return Run(obj)
    box = isinstance(obj, list | tuple) and obj and not any(isinstance(entry, Set) for entry in obj)
    if box or foreign_reader(obj) is not None:
        return as_set(obj, "obj")
    raise InputError(
        f"{reprlib.repr(obj)} is not an approximation, a set or a run. Save one of those, such as an estimator's .set."
    )


def _encoded(obj: Storable, ending: str, polytopes: bool) -> bytes:
    if ending == ".json":
        if polytopes:
            raise InputError("polytopes=True applies to .mat and .csv only. Choose one of those, or leave it out.")
        return json_bytes(obj)
    if isinstance(obj, Run):
        raise InputError(f"a {ending} file holds one set. Save one step, such as run[-1], or the whole run as .json.")
    if ending == ".csv":
        return csv_bytes(as_outgoing(obj) if polytopes else obj)
    return matlab_bytes(as_outgoing(obj), polytopes)
