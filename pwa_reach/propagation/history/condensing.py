"""A history as one small cell: for the set that users get, and for what leaves the window."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from pwa_reach.arithmetic.intervals import Array, Interval, inflate, rounding
from pwa_reach.arithmetic.tolerances import NONZERO, SLIGHT, UNSCALABLE
from pwa_reach.geometry.zonotopes import Zonotopes
from pwa_reach.propagation.history.envelopes import Relaxation, relaxed
from pwa_reach.propagation.history.outlining import outlined
from pwa_reach.propagation.history.record import NONE, Hints, History, Suspect
from pwa_reach.propagation.history.transcribing import Writer
from pwa_reach.solvers.polyhedra import Polyhedra, dot_range

# These steer the choice of an enclosure. Its proof rests on none of them.
_DERIVED = 1e-14  # the weight of a range that follows from the rows
_EXACT = 1e-24  # the variance of an equation
_NEGLIGIBLE = 1e-9  # a share of a width that is not worth a generator or a row
_ROWS_PER_STATE = 6  # up to this many constraints are kept as they are
_CELL_ENTRIES = 6000  # of a cell that users get; its queries are dense LPs
_SUMMARY_ENTRIES = 300  # of a summary whose cuts do the work; every later LP carries them
_PLAIN_SUMMARY_ENTRIES = 1800  # of one without cuts, where each boxed generator is a loss for good


def cell_of(history: History, most_rows: int, planes: int) -> Zonotopes:
    """One cell that is proved to hold the state: the history itself while that is small, and else an outline."""
    relaxation, dim = relaxed(history), len(history.state)
    constraints = _constraints(relaxation)
    few = len(constraints) <= _ROWS_PER_STATE * dim
    cell, exact = _condensed(history, relaxation, constraints if few else constraints[:0], _CELL_ENTRIES)
    if few and (exact or not len(constraints)) and not _has_derived_limits(history, relaxation):
        return cell
    rows, bounds = outlined(history, cell.generators[0], most_rows, planes)
    factors = Polyhedra(rows[None], bounds[None], cell.box)
    return Zonotopes(np.zeros((1, dim)), np.eye(dim)[None], factors, cell.box)


def folded(history: History, calls: int) -> History:
    """With its first ``calls`` replaced by a zonotope and a few cuts around the state that they led to."""
    cut, state = history.calls[calls]
    variables, rows, entries = history.variables, history.rows.copy(), history.entries
    nodes, readings, early = history.nodes, history.readings, entries["row"] < cut
    past = History(
        variables[variables["key"] < cut],
        rows[rows["key"] < cut],
        entries[early],
        nodes[nodes["key"] < cut],
        readings[readings["key"] < cut],
        state=state,
        hints=history.hints,
    )
    summary = _summary(past)

    # Later rows read no other early variables than the binaries in a count of wrong readings.
    stays = (variables["key"] >= cut) | np.isin(variables["key"], state)
    entries = entries[~early]
    gone = ~stays[history.index(entries["variable"])]
    counted = history.ranges.lo[history.index(entries["variable"][gone])]
    np.subtract.at(rows["hi"], np.searchsorted(rows["key"], entries["row"][gone]), counted)
    suspects = tuple(
        suspect if suspect.variable >= cut else Suspect(suspect.number, NONE)
        for suspect in history.suspects
        if suspect.variable >= cut or history.verdict(suspect).lo
    )
    nodes = nodes[nodes["key"] >= cut]
    kinds = np.unique(nodes["kind"][nodes["kind"] >= 0])
    nodes["kind"] = np.where(nodes["kind"] >= 0, np.searchsorted(kinds, nodes["kind"]), nodes["kind"])
    recent = history.hints.keys >= cut
    return replace(
        history,
        variables=np.concatenate([summary.variables, variables[stays]]),
        rows=np.concatenate([summary.rows, rows[rows["key"] >= cut]]),
        entries=np.concatenate([summary.entries, entries[~gone]]),
        nodes=nodes,
        readings=readings[readings["key"] >= cut],
        primitives=tuple(history.primitives[kind] for kind in kinds),
        calls=history.calls[calls:],
        suspects=suspects,
        hints=history.hints.only(recent) if recent.any() else Hints(),
    )


def _summary(past: History) -> History:
    """New variables and rows that tie the state's variables together, much as all of ``past`` does."""
    relaxation, state = relaxed(past), past.state
    constraints = _constraints(relaxation)
    plain = not len(constraints) and not _has_derived_limits(past, relaxation)
    cell = _condensed(past, relaxation, constraints[:0], _PLAIN_SUMMARY_ENTRIES if plain else _SUMMARY_ENTRIES)[0]
    cuts = [] if plain else [_dual_cuts(past, relaxation), outlined(past, cell.generators[0], len(state))]
    # Keys below zero come before all others, and none of them outlives the next fold.
    writer = Writer(History(next_key=-(len(state) + cell.factors.n_variables + sum(len(rows) for rows, _ in cuts))))
    writer.rows(cell.generators[0], writer.cell(cell.factors), Interval(-cell.centre[0]), state)
    for rows, bounds in cuts:
        writer.rows(rows, state, bounds)
    return writer.finish(state)


def _dual_cuts(past: History, relaxation: Relaxation) -> tuple[Array, Interval]:
    """For each of the latest LPs, one proved inequality on the state that says all that the past said in it."""
    program, state = relaxation.program, past.index(past.state)
    multipliers, radius = past.hints.duals_of(relaxation.keys, program.row_scale), program.radius[state]
    normals = np.where(radius > UNSCALABLE, (multipliers @ program.matrix)[:, state] / radius, 0.0)
    sizes = np.abs(normals * radius).sum(axis=1, keepdims=True)
    telling = (sizes[:, 0] > _NEGLIGIBLE) & (sizes[:, 0] < np.inf)
    normals, multipliers = (normals / sizes)[telling], (multipliers / sizes)[telling]
    objectives = np.zeros((len(normals), program.shape[1]))
    objectives[:, state] = normals * radius
    upper = Interval.around(program.upper_bounds(objectives, multipliers), rounding(2.0, len(state)))
    upper = upper + dot_range(normals, Interval(program.centre[state]))
    return normals, Interval(np.full(len(normals), -np.inf), upper.hi)


def _constraints(relaxation: Relaxation) -> Array:
    return np.flatnonzero((relaxation.defines == NONE) & (relaxation.program.reach > SLIGHT))


def _has_derived_limits(history: History, relaxation: Relaxation) -> bool:
    """Whether some bound has rested on the range of a variable that a row defines."""
    return bool(history.variables["free"][history.index(relaxation.defines[relaxation.defines != NONE])].any())


def _condensed(history: History, relaxation: Relaxation, kept: Array, most_entries: int) -> tuple[Zonotopes, bool]:
    """A zonotope that is proved to hold the state, with the constraints ``kept``; and whether every generator fits."""
    program, state = relaxation.program, history.index(history.state)
    middle, radius = program.bounds.clip(-program.reach, program.reach).mid_radius()
    (objectives, multipliers), dim = _eliminating(history, relaxation, radius, kept), len(state)
    # For any multipliers y: c s = y (A s) + (c - y A) s, where A s = middle + radius * (a new factor).
    lifted = np.hstack([objectives - multipliers @ program.matrix, multipliers * radius])
    error = rounding(1 + 4 * np.abs(multipliers).sum(axis=1), np.count_nonzero(multipliers, axis=1) + 2)
    centre = Interval.around(multipliers @ middle, error)

    shares = np.abs(lifted) / (np.abs(lifted).sum(axis=1, keepdims=True) + NONZERO)
    # Girard's order: boxing a generator loses least where it is short or lies along an axis.
    loss = shares.sum(axis=0) - np.where(shares[dim:].sum(axis=0) > _NEGLIGIBLE, 0.0, shares.max(axis=0))
    order = np.argsort(-loss, kind="stable")
    needed = int((np.cumsum(loss[order][::-1]) > _NEGLIGIBLE).sum())
    count = min(needed, max(most_entries // len(lifted), 2 * dim))
    centre = centre.widen(inflate(np.abs(lifted[:, order[count:]]).sum(axis=1), len(order)))
    lifted, ones = lifted[:, order[:count]], np.ones((1, count + dim))

    generators = lifted[:dim] * program.radius[state, None]
    mid, slack = program.unscaled(centre[:dim], state).widen(rounding(np.abs(generators).sum(axis=1), 1)).mid_radius()
    rows = np.pad(lifted[dim:], ((0, 0), (0, dim)))
    factors = Polyhedra(rows[None], -centre[None, dim:], Interval(-ones, ones))
    cell = Zonotopes(mid[None], np.hstack([generators, np.diag(slack)])[None], factors, history.box[None])
    return cell, count == needed


def _eliminating(history: History, relaxation: Relaxation, radius: Array, kept: Array) -> tuple[Array, Array]:
    """Objectives and multipliers: first for each state, then for each constraint ``kept``, whose objective is 0.

    They are those of a Kalman smoother, which leaves the generators shortest.
    """
    from scipy.sparse import block_array, diags_array
    from scipy.sparse.linalg import splu

    program, dim = relaxation.program, len(history.state)
    height, width = program.shape
    wanted = np.zeros((dim + len(kept), width + height))
    wanted[np.arange(len(wanted)), np.append(history.index(history.state), width + kept)] = 1.0
    multipliers = np.zeros((len(wanted), height))
    if height:
        weights = diags_array(np.where(history.variables["free"], 1.0, _DERIVED))
        variances = diags_array(np.where(program.reach > SLIGHT, radius**2 + _EXACT, 1.0))
        system = block_array([[weights, program.matrix.T], [program.matrix, -variances]], format="csc")
        with suppress(RuntimeError):  # singular; without multipliers the cell is the state's box
            multipliers = splu(system).solve(wanted.T)[width:].T
        multipliers[dim:] /= np.abs(multipliers[dim:]).max(axis=1, keepdims=True, initial=NONZERO)
    return wanted[:, :width], np.where(np.abs(multipliers) < 1 / _EXACT, multipliers, 0.0)
