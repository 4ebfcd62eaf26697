"""Which picture an object gets."""

from __future__ import annotations

import reprlib
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from pwa_reach.approximation.graph.graph_set import GraphSet
from pwa_reach.approximation.result import Approximation, FittedNode, FittedNodes
from pwa_reach.arguments import as_choice
from pwa_reach.arithmetic.intervals import Array
from pwa_reach.decomposition.named_nodes import Decomposition, Node
from pwa_reach.dynamics.estimation.estimator import Estimator
from pwa_reach.dynamics.run import Run
from pwa_reach.dynamics.safety.verdict import Verdict
from pwa_reach.errors import InputError, LimitError
from pwa_reach.plotting.curve_panels import curve_panel, node_panel
from pwa_reach.plotting.panels import Panel
from pwa_reach.plotting.region_panels import intervals_panel, region_panel
from pwa_reach.plotting.run_panels import read_trajectories, steps_panel, time_panel, with_trajectories, witness_panel
from pwa_reach.plotting.surface_panels import surface_panel
from pwa_reach.plotting.verdict_panels import telling_dims, verdict_panel
from pwa_reach.sets.names import Names
from pwa_reach.sets.public import Set, as_dims, as_set, foreign_reader

_MOST_PANELS = 48  # more cannot be read in one figure


def picture_of(obj: Any, dims: Any, kind: Any, trajectories: Any) -> Panel | list[Panel]:
    """One panel, or a list where the caller gets an array of axes."""
    if kind is not None:
        as_choice(kind, "kind", ("plane", "time", "nodes"))
    if isinstance(obj, Approximation) and (kind == "nodes" or (len(obj.input_names) > 2 and dims is None)):
        obj = obj.nodes
    nodes = _nodes_in(obj)
    if nodes is not None or isinstance(obj, Node | FittedNode):
        what = "a node" if nodes is None else "nodes"
        _refuse(what, dims=dims, trajectories=trajectories, kind=None if kind == "nodes" else kind)
        return node_panel(obj) if nodes is None else _node_panels(nodes)
    if kind == "nodes":
        raise InputError('kind="nodes" needs an approximation or a decomposition. Leave kind out.')
    if isinstance(obj, Approximation | GraphSet):
        _refuse("a graph", kind=kind, trajectories=trajectories)
        return _graph_picture(obj, dims)
    if isinstance(obj, Verdict):
        _refuse("a verdict", trajectories=trajectories)
        return _verdict_panel(obj, dims, kind)
    if isinstance(obj, Run) or (isinstance(obj, list | tuple) and not _is_box(obj)):
        return _run_panel(obj, dims, kind, trajectories)
    if kind == "time":
        raise InputError('kind="time" needs a run or a list of sets. Leave kind out to draw one set.')
    states = _read_set(obj, "the object to plot")
    chosen = _plane_dims(dims, states.dim)
    panel = _set_panel(states, chosen, _numbered("x", states.dim))
    if trajectories is None:
        return panel
    if len(chosen) != 2:
        raise InputError("trajectories need a set in the plane. Pass a list of sets to draw them against time.")
    return with_trajectories(panel, read_trajectories(trajectories, states.dim)[..., chosen], None)


def _refuse(what: str, **keywords: Any) -> None:
    for name, value in keywords.items():
        if value is not None:
            raise InputError(f"{name}={reprlib.repr(value)} does not apply to a picture of {what}. Leave it out.")


def _nodes_in(obj: Any) -> Sequence[Node | FittedNode] | None:
    if isinstance(obj, FittedNodes):
        return list(obj.values())
    listed = isinstance(obj, list | tuple) and obj and all(isinstance(item, Node | FittedNode) for item in obj)
    if listed or isinstance(obj, Decomposition):
        return [node for node in obj if isinstance(node, FittedNode) or node.kind == "unary"]
    return None


def _node_panels(nodes: Sequence[Node | FittedNode]) -> list[Panel]:
    if not nodes:
        raise InputError("there is no unary node to draw: affine parts are exact. Print the object to see its table.")
    if len(nodes) > _MOST_PANELS:
        raise LimitError(
            f"{len(nodes):,} nodes are over the limit of {_MOST_PANELS} panels. Plot a list of some of the nodes."
        )
    return [node_panel(node) for node in nodes]


def _graph_picture(obj: Approximation | GraphSet, dims: Any) -> Panel | list[Panel]:
    graph = obj.graph() if isinstance(obj, Approximation) else obj
    n = graph.n_inputs
    inputs = obj.input_names if isinstance(obj, Approximation) else _numbered("x", n)
    names = [*inputs, *_numbered("y", graph.n_outputs)]
    chosen = np.arange(graph.dim) if dims is None else as_dims(dims, graph.dim)
    outputs = (chosen[n:] - n).tolist()
    if n > 2 or not outputs or chosen[:n].tolist() != list(range(n)):
        if len(chosen) > 2:
            raise InputError(
                f"{len(chosen)} coordinates of a graph over {n} input(s) cannot be drawn. "
                f"Choose two, such as dims=(0, {n}) for the first input and the first output."
            )
        return _set_panel(graph, chosen, names)
    if n == 1:
        return curve_panel(graph, outputs, [names[index] for index in chosen])
    if len(outputs) > _MOST_PANELS:
        raise LimitError(f"{len(outputs):,} outputs are over the limit of {_MOST_PANELS} panels. Use dims=(0, 1, 2).")
    panels = [surface_panel(graph, output, [*inputs, names[n + output]]) for output in outputs]
    return panels[0] if len(panels) == 1 else panels


def _set_panel(states: Set, dims: Array, names: Sequence[str]) -> Panel:
    if len(dims) == 1:
        return intervals_panel(_shadow(states, dims), names[dims[0]])
    return region_panel(_shadow(states, dims), [names[index] for index in dims])


def _run_panel(run: Sequence[Any], dims: Any, kind: str | None, trajectories: Any) -> Panel:
    if not run:
        raise InputError("the list to plot is empty. Give at least one set.")
    sets: list[Set] = []
    like = None
    for step, states in enumerate(run):
        sets.append(_read_set(states, f"the set of step {step}", like))
        like = like if like and any(like) else sets[-1].names
    dim = sets[0].dim
    against_time, chosen, names = _view(dim, dims, kind)
    paths = None if trajectories is None else read_trajectories(trajectories, dim)[..., chosen]
    dt = None
    if isinstance(run, Run) and run.between:
        sets, dt = list(run.between), run.dt
    if against_time:
        panel = time_panel(sets, chosen, names, dt)
    else:
        panel = steps_panel([_shadow(states, chosen) for states in sets], names, dt)
    if paths is None:
        return panel
    return with_trajectories(panel, paths, (dt or 1.0) * np.arange(paths.shape[1]) if against_time else None)


def _verdict_panel(verdict: Verdict, dims: Any, kind: str | None) -> Panel:
    if verdict.run is None:
        if verdict.trajectory is None:
            raise InputError(f"a verdict of {verdict.status!r} has no trajectory to draw. Plot the run itself.")
        against_time, chosen, names = _view(verdict.trajectory.shape[1], dims, kind)
        return witness_panel(verdict, chosen, against_time, names)
    dim = verdict.run[0].dim
    if dims is None:
        dims = telling_dims(verdict)
        if kind == "plane" and len(dims) == 1 and dim > 1:
            dims = [int(dims[0] == 0), *dims]
    against_time, chosen, _ = _view(dim, dims, kind)
    return verdict_panel(_run_panel(verdict.run, dims, kind, None), verdict, chosen, against_time)


def _view(dim: int, dims: Any, kind: str | None) -> tuple[bool, Array, list[str]]:
    """Whether a run is drawn against time, which coordinates are drawn, and their names."""
    chosen = as_dims(slice(None) if dims is None else dims, dim) if kind == "time" else _plane_dims(dims, dim)
    if kind == "plane" and len(chosen) == 1:
        raise InputError('kind="plane" needs two coordinates. Use kind="time" for one.')
    names = _numbered("x", dim)
    return kind == "time" or len(chosen) == 1, chosen, [names[index] for index in chosen]


def _plane_dims(dims: Any, dim: int) -> Array:
    chosen = np.arange(min(dim, 2)) if dims is None else as_dims(dims, dim)
    if len(chosen) > 2:
        raise InputError(f"dims must name one or two coordinates here, such as (0, 1); got {reprlib.repr(dims)}.")
    return chosen


def _shadow(states: Set, dims: Array) -> Set:
    return states if dims.tolist() == list(range(states.dim)) else states.project(dims)


def _read_set(obj: Any, name: str, like: Names | None = None) -> Set:
    if isinstance(obj, Estimator):
        obj = obj.set
    if foreign_reader(obj) is None and not isinstance(obj, Set | list | tuple | dict | np.ndarray):
        raise InputError(
            f"{name} cannot be drawn: {reprlib.repr(obj)}. Pass an approximation, a decomposition, a set, a box, "
            "a run or a list of sets. For a function, plot approximate(f, domain, tol=...)."
        )
    return as_set(obj, name, like, bounded=True)


def _is_box(items: Sequence[Any]) -> bool:
    """A box starts with a number or a pair of numbers; a list of sets never does."""
    first = items[0] if items else None
    if isinstance(first, np.ndarray):
        return first.ndim <= 1
    return isinstance(first[0] if isinstance(first, list | tuple) and first else first, Real)


def _numbered(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}[{index}]" for index in range(count)]
