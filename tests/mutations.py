"""Break a proof in a copy of the package, and check that a test notices: ``python -m tests.mutations``."""

import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Name: (file, text, its replacement, the tests that must notice).
MUTATIONS = {
    "interval arithmetic rounds to nearest": (
        "arithmetic/intervals.py",
        "return np.nextafter(x, np.inf)",
        "return x",
        "tests/arithmetic/test_intervals.py",
    ),
    "sums get no allowance for rounding": (
        "arithmetic/intervals.py",
        "return size * ((operations + 2) * EPS) + TINY",
        "return size * 0.0",
        "tests/solvers/test_proved_answers.py",
    ),
    "a piece's band is 1% too thin": (
        "unary/bands.py",
        "return Fit(curve, pieces, edges, residuals,",
        "return Fit(curve, pieces, edges, residuals * 0.99,",
        "tests/unary/test_bands.py",
    ),
    "the local band is 1% too thin": (
        "approximation/graph/pwa_map.py",
        "np.minimum(inflate(total, 4),",
        "np.minimum(total * 0.99,",
        "tests/approximation/graph/test_graph_set.py",
    ),
    "a product's envelope is 1% too thin": (
        "propagation/history/envelopes.py",
        "cross - Interval(a0) * b0,",
        "cross * 0.99 - Interval(a0) * b0,",
        "tests/propagation/test_history.py -k envelope",
    ),
    "a product's diagonal cuts 1% too deep": (
        "propagation/history/envelopes.py",
        "/ (4 * slant)",
        "/ (4.04 * slant)",
        "tests/propagation/test_history.py -k diagonal",
    ),
    "an envelope forgets what lies past a root's edge": (
        "propagation/history/envelopes.py",
        "(clipping - inside.mid) * slopes",
        "Interval(-inside.mid) * slopes",
        "tests/propagation/test_history.py -k envelope",
    ),
    "a sparse LP's multipliers are taken as optimal": (
        "solvers/sparse_programs.py",
        "by_rows + by_box +",
        "by_rows +",
        "tests/propagation/test_history.py -k dual_bound",
    ),
    "a sparse LP's bound gets no allowance for rounding": (
        "solvers/sparse_programs.py",
        " + rounding(size, sum(self.shape) + 2)",
        "",
        "tests/propagation/test_history.py -k dual_bound",
    ),
    "a sparse LP is centred without rounding": (
        "solvers/sparse_programs.py",
        "count)).widen(error)",
        "count))",
        "tests/propagation/test_history.py -k exact_solution",
    ),
    "a history is empty on the solver's word": (
        "propagation/history/extremes.py",
        " and self.program.refutes(guess.duals)",
        "",
        "tests/propagation/test_history.py -k lying",
    ),
    "a summary drops its short generators": (
        "propagation/history/condensing.py",
        "np.abs(lifted[:, order[count:]])",
        "np.abs(lifted[:, :0])",
        "tests/propagation/test_history.py -k a_fold",
    ),
    "a summary's cuts go 1% too deep": (
        "propagation/history/condensing.py",
        "-np.inf), upper.hi)",
        "-np.inf), 0.99 * upper.hi)",
        "tests/propagation/test_history.py -k a_fold",
    ),
    "a folded reading in doubt counts as wrong": (
        "propagation/history/condensing.py",
        "counted = history.ranges.lo[",
        "counted = history.ranges.hi[",
        "tests/dynamics/estimation/test_real_sensors.py -k look_right",
    ),
    "a history counts wrong readings over too long a window": (
        "propagation/history/transcribing.py",
        "suspect.number > number - window",
        "suspect.number >= number - window",
        "tests/dynamics/estimation/test_real_sensors.py -k wild_readings",
    ),
    "cells count wrong readings over too long a window": (
        "dynamics/estimation/hypotheses.py",
        "number - outliers.window",
        "number - outliers.window - 1",
        "tests/dynamics/estimation/test_real_sensors.py -k wild_readings",
    ),
    "merged hypotheses blame the later reading": (
        "dynamics/estimation/hypotheses.py",
        "map(min, ",
        "map(max, ",
        "tests/dynamics/estimation/test_real_sensors.py -k look_right",
    ),
    "an angle keeps only its first turn": (
        "propagation/turns.py",
        "np.floor(turns.hi)",
        "np.fmin(np.ceil(turns.lo), np.floor(turns.hi))",
        "tests/propagation/test_history.py -k whole_turn",
    ),
    "the cut of an arctan2 that is no angle is turned": (
        "reading/charts.py",
        "return in_outputs and all(",
        "return all(",
        "tests/dynamics/estimation/test_real_sensors.py -k not_an_angle",
    ),
    "closed-form bands get no allowance for rounding": (
        "propagation/secant_band.py",
        "error = rounding(value.hi + np.abs(turn) + 2 * np.abs(slope) * sizes, 4)",
        "error = 0.0",
        "tests/propagation/test_history.py -k closed_form",
    ),
    "a root's closed-form band turns too low": (
        "propagation/secant_band.py",
        "0.25 / slope, True",
        "0.2499 / slope, True",
        "tests/propagation/test_history.py -k closed_form",
    ),
    "a group of polygons is bounded by its first": (
        "geometry/polygons.py",
        "np.maximum.reduceat(ranges.hi, self.starts)",
        "ranges.hi[self.starts]",
        "tests/dynamics/estimation/test_estimator.py -k gathered",
    ),
    "a step's band is 1% too thin": (
        "propagation/local_graph.py",
        "= band[named]",
        "= band[named] * 0.99",
        "tests/propagation/test_local_graph.py",
    ),
    "arctan2 may touch its cut with either zero": (
        "reading/vocabulary.py",
        "x_high < 0 and zero_is_positive():",
        "x_high < 0:",
        "tests/reading/numpy_code/test_meaning.py -k negative",
    ),
    "a zero factor removes the pole of arctan2": (
        "reading/vocabulary.py",
        "if Affine() in factors and any(",
        "if False and any(",
        "tests/reading/numpy_code/test_meaning.py -k zero",
    ),
    "exact multipliers may be negative": (
        "solvers/tableau.py",
        "(weights >= 0).all() and ",
        "",
        "tests/sets/test_unbounded.py",
    ),
    "exact multipliers need not add up": (
        "solvers/tableau.py",
        " and (total[:-1] == objective).all()",
        "",
        "tests/sets/test_unbounded.py",
    ),
    "the rows that HiGHS proposes are trusted": (
        "solvers/certificates.py",
        "if min(weights) >= 0 and not weights[-1] else",
        "if not weights[-1] else",
        "tests/sets/test_unbounded.py",
    ),
    "an exact bound rounds to nearest": (
        "solvers/exact_cells.py",
        "return float_above(total)",
        "return float(total)",
        "tests/sets/test_unbounded.py",
    ),
    "a shadow's normal rounds inward": (
        "geometry/shadows.py",
        "(float_below(entry), lower) if",
        "(float_above(entry), lower) if",
        "tests/sets/test_unbounded.py",
    ),
    "x*log(x) has no minimum between its ends": (
        "expressions/primitives.py",
        "np.where(t.meet(lowest_at).empty, ends.lo, lowest.lo)",
        "ends.lo",
        "tests/expressions/test_logarithms.py",
    ),
    "x*log|x| loses its sign": (
        "expressions/logarithms.py",
        "above - below if order % 2 else above + below",
        "above + below",
        "tests/expressions/test_logarithms.py",
    ),
    "the box of the coordinates is 1% too small": (
        "approximation/proof/coordinates.py",
        "self.box, self.forms = box, basis.forms",
        "self.box, self.forms = box.widen(-0.01 * box.width), basis.forms",
        "tests/approximation/proof/test_many_inputs.py",
    ),
    "the value tables are 10% too thin": (
        "approximation/proof/value_tables.py",
        "first.meet(second)[possible]",
        "first.meet(second)[possible] * 0.9",
        "tests/approximation/proof/test_many_inputs.py",
    ),
    "boxes with points in them count as vacant": (
        "approximation/proof/box_errors.py",
        "true.meet(domain).empty).any(axis=0)",
        "(true.hi > domain.mid)).any(axis=0)",
        "tests/approximation/proof/test_many_inputs.py",
    ),
    'HiGHS is trusted when it says "infeasible"': (
        "solvers/branching.py",
        "return None if any(",
        "return None if guess.infeasible or any(",
        "tests/solvers/test_proved_answers.py",
    ),
    "the simplex method's rays are trusted": (
        "solvers/simplex.py",
        "(proved_bounds(np.zeros(objectives.shape), rays, polyhedra) < 0).any(axis=1)",
        "rays.any(axis=(1, 2))",
        "tests/solvers/test_proved_answers.py",
    ),
    "a sum of forms does not round": (
        "propagation/start_pieces/polynomial_forms.py",
        " + form.error @ self.sizes[columns] + form.offset_error[:, None]",
        "",
        "tests/propagation/test_start_pieces.py -k sum",
    ),
    "a product of forms does not round": (
        "propagation/start_pieces/polynomial_forms.py",
        "error + rounding(size, len(basis.left) + 8)",
        "error",
        "tests/propagation/test_start_pieces.py -k product",
    ),
    "terms of too high a degree count half": (
        "propagation/start_pieces/polynomial_forms.py",
        "> basis.degree) * 1.0",
        "> basis.degree) * 0.5",
        "tests/propagation/test_start_pieces.py -k product",
    ),
    "a product forgets the rest of a factor": (
        "propagation/start_pieces/polynomial_forms.py",
        " + np.abs(b.constant) * a.rest",
        "",
        "tests/propagation/test_start_pieces.py -k product",
    ),
    "the square of an error is not shifted": (
        "propagation/start_pieces/polynomial_forms.py",
        "constant += a.sizes[..., -1] ** 2 / 2",
        "pass",
        "tests/propagation/test_start_pieces.py -k square",
    ),
    "Taylor's remainder is left out": (
        "propagation/start_pieces/polynomial_forms.py",
        "(errors[2] * radius + errors[1])",
        "(errors[1])",
        "tests/propagation/test_start_pieces.py -k reciprocal",
    ),
    "a function forgets the errors of its powers": (
        "propagation/start_pieces/polynomial_forms.py",
        "error + np.abs(coefficient) * power.rest",
        "error",
        "tests/propagation/test_start_pieces.py -k exp",
    ),
    "a node past the last symbol loses its error": (
        "propagation/start_pieces/polynomial_forms.py",
        "error * ~named[:, None], size",
        "0.0, size",
        "tests/propagation/test_start_pieces.py -k chain",
    ),
    "a form is taken to peak at its corner": (
        "propagation/start_pieces/form_ranges.py",
        "gains.sum(-1) + ((sizes",
        "0 * gains.sum(-1) + ((sizes",
        "tests/propagation/test_start_pieces.py -k ranges",
    ),
    "higher terms are always free": (
        "propagation/start_pieces/form_ranges.py",
        "(sizes - higher) * ~free",
        "(sizes - higher) * 0",
        "tests/propagation/test_start_pieces.py -k ranges",
    ),
    "the range of a cut piece leaves out its products": (
        "propagation/start_pieces/form_ranges.py",
        "cut + bent + rounding",
        "cut + rounding",
        "tests/propagation/test_start_pieces.py -k ranges",
    ),
    "turning generators does not round": (
        "propagation/start_pieces/generators.py",
        "inflate(residual, total + 2)",
        "0 * residual",
        "tests/propagation/test_start_pieces.py -k fewer",
    ),
    "merged generators are 1% too short": (
        "propagation/start_pieces/generators.py",
        "inflate(np.abs(weights).sum(-1), total)",
        "0.99 * np.abs(weights).sum(-1)",
        "tests/propagation/test_start_pieces.py -k fewer",
    ),
    "boxed generators are 1% too short": (
        "propagation/start_pieces/generators.py",
        "inflate(sizes.sum(-1), total)",
        "0.99 * sizes.sum(-1)",
        "tests/propagation/test_start_pieces.py -k fewer",
    ),
    "a stored cell has no band": (
        "propagation/start_pieces/tracks.py",
        "inflate(band + forms.rest.T, 1)",
        "0 * band",
        "tests/dynamics/test_many_states.py -k exact",
    ),
    "a simulated witness is trusted": (
        "dynamics/safety/confirming.py",
        "float(leaves.broken_at[0, 0])",
        "float(course.steps)",
        "tests/dynamics/test_verify.py -k rounding",
    ),
    "a piece counts as safe where it is not proved to fail": (
        "dynamics/safety/deciding.py",
        "~entry.holds(self._values(entry))",
        "entry.fails(self._values(entry))",
        "tests/dynamics/test_verify.py -k thin",
    ),
    "a flow's Taylor remainder is dropped": (
        "propagation/flows/legs/taylor_step.py",
        "plus(remainder.widen(deviation))",
        "plus(Interval.around(0.0, deviation))",
        "tests/dynamics/test_flow.py -k closed_forms",
    ),
    "a varying input counts as its mean": (
        "propagation/flows/legs/taylor_step.py",
        "plus(remainder.widen(deviation))",
        "plus(remainder)",
        "tests/propagation/flows/test_legs.py -k switches",
    ),
    "the slope in a varying input counts as constant": (
        "propagation/flows/legs/taylor_step.py",
        "growth @ pushes / 4 + spread * radii",
        "growth @ pushes / 4",
        "tests/propagation/flows/test_legs.py -k enters",
    ),
    "a deviation does not grow": (
        "propagation/flows/legs/taylor_step.py",
        "source + growth @ trial",
        "source",
        "tests/propagation/flows/test_legs.py -k chain",
    ),
    "a varying input does not swing within a leg": (
        "propagation/flows/legs/taylor_step.py",
        "swing + 2 * deviation",
        "2 * deviation",
        "tests/propagation/flows/test_legs.py -k switches",
    ),
    "a curve keeps to its chord": (
        "propagation/flows/legs/taylor_step.py",
        "-(length**2) / 4",
        "-(length**2) / 8",
        "tests/propagation/flows/test_legs.py -k on_the_way",
    ),
    "a kink's line has no band": (
        "propagation/flows/legs/taylor_step.py",
        "residual - Interval(arguments",
        "residual.mid - Interval(arguments",
        "tests/propagation/flows/test_legs.py -k on_the_way",
    ),
    "a trial box is trusted": (
        "propagation/flows/vector_field.py",
        "(image.lo > trial.lo) & (image.hi < trial.hi) & ",
        "",
        "tests/propagation/flows/test_legs.py -k confines",
    ),
    "the exponential step's trial box is trusted": (
        "propagation/flows/legs/exponential_step.py",
        "usable & ((motion.lo > trial.lo) & (motion.hi < trial.hi)).all(axis=0)",
        "usable",
        "tests/propagation/flows/test_legs.py -k on_the_way",
    ),
    "the exponential step's remainder is dropped": (
        "propagation/flows/legs/exponential_step.py",
        "(spread + np.abs(gain) @ rate.rest[..., None])",
        "(np.abs(gain) @ rate.rest[..., None])",
        "tests/propagation/flows/test_legs.py -k switches",
    ),
    "the exponential step leaves out its varying errors": (
        "propagation/flows/legs/exponential_step.py",
        ".plus(Matrices.exact(gain).times(Matrices.exact(pushes)))",
        "",
        "tests/propagation/flows/test_legs.py -k on_the_way",
    ),
    "the matrix exponential's series is cut short": (
        "propagation/flows/legs/matrix_exponential.py",
        "_TERMS = 12",
        "_TERMS = 6",
        "tests/propagation/flows/test_legs.py -k matrix",
    ),
    "the matrix exponential stands still between its doublings": (
        "propagation/flows/legs/matrix_exponential.py",
        ", -1.0).size + moves",
        ", -1.0).size",
        "tests/propagation/flows/test_legs.py -k matrix",
    ),
    "a box's leg keeps to its chord": (
        "propagation/flows/legs/faces.py",
        "(motion - motion) * 0.25",
        "(motion - motion) * 0.0",
        "tests/propagation/flows/test_legs.py -k on_the_way",
    ),
    "an angle that h wraps keeps the range of a bearing": (
        "reading/charts.py",
        "(angle := self._unwrap(index, y, x)) is not None:",
        "(angle := self._unwrap(index, y, x)) is None:",
        "tests/dynamics/estimation/test_real_sensors.py -k wraps_itself",
    ),
    "a face's slab has no thickness": (
        "propagation/flows/legs/faces.py",
        "(faces + motion[:, None])",
        "(faces + 0 * motion[:, None])",
        "tests/propagation/flows/test_legs.py -k faces",
    ),
    "a sweep's symbols do not turn with the time": (
        "propagation/flows/sweeps.py",
        "np.abs(end.terms - start.terms).sum(-1) / 2",
        "0",
        "tests/propagation/flows/test_legs.py -k sweep",
    ),
    "joined sheets forget how their generators differ": (
        "propagation/flows/sweeps.py",
        "np.abs(own - shared).sum(-1) + ",
        "",
        "tests/propagation/flows/test_legs.py -k joined",
    ),
    "only the last leg of a step is watched": (
        "propagation/flows/passage.py",
        "before.hull(span).where(doubt, before).where(doubted, span)",
        "span",
        "tests/dynamics/test_flow.py -k cover_the_time",
    ),
    "a backward set's band is dropped": (
        "propagation/flows/end_graph.py",
        "inflate(band[..., None] * shares",
        "inflate(0 * band[..., None] * shares",
        "tests/dynamics/test_flow.py -k backward",
    ),
    "an estimator trusts its Runge-Kutta formula": (
        "dynamics/estimation/flow_motion.py",
        "_widened(noise, gap))",
        "_widened(noise, 0 * gap))",
        "tests/dynamics/test_flow.py -k estimator_covers",
    ),
    "a graph set trusts its Runge-Kutta formula": (
        "approximation/stand_ins.py",
        "up(row.slack + extra)",
        "up(row.slack)",
        "tests/dynamics/test_flow.py -k graph_set_covers",
    ),
    "a witness may start just outside a flat set": (
        "solvers/exact_points.py",
        "    if not _satisfies(matrix, ends, point):\n        tight",
        "    if False:\n        tight",
        "tests/dynamics/test_verify.py -k flat",
    ),
}


def noticed(file, text, replacement, tests):
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in ("pwa_reach", "tests", "benchmarks"):
            shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", copy)
        source = copy / "pwa_reach" / file
        code = source.read_text(encoding="utf-8")
        if code.count(text) != 1:
            raise SystemExit(f"{file} no longer holds {text!r} just once. Update the mutation.")
        source.write_text(code.replace(text, replacement), encoding="utf-8")
        result = subprocess.run(
            [sys.executable, "-m", "pytest", "-qx", *tests.split()], cwd=copy, capture_output=True, text=True
        )
    return result.returncode == pytest.ExitCode.TESTS_FAILED and "NameError" not in result.stdout


if __name__ == "__main__":
    missed = 0
    with ThreadPoolExecutor(2) as pool:
        for title, caught in zip(MUTATIONS, pool.map(noticed, *zip(*MUTATIONS.values()))):
            missed += not caught
            print(f"{'caught' if caught else 'MISSED'}: {title}", flush=True)
    sys.exit(missed)
