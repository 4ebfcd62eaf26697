"""Break a proof in a copy of the package, and check that a test notices: ``python -m tests.mutations``."""

import shutil
import subprocess
import sys
import tempfile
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
    for title, mutation in MUTATIONS.items():
        caught = noticed(*mutation)
        missed += not caught
        print(f"{'caught' if caught else 'MISSED'}: {title}", flush=True)
    sys.exit(missed)
