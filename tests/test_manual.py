"""Every example, and every block of code in the manual, runs."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import pwa_reach as pr
from pwa_reach import limits

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def run_python(folder, *arguments):
    settings = {**os.environ, "PYTHONPATH": str(ROOT)}
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=settings, capture_output=True, text=True, timeout=300
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("example", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example(example, tmp_path):
    printed = run_python(tmp_path, str(example))
    assert printed.strip()
    assert all((tmp_path / name).stat().st_size for name in re.findall(r"output/\w+\.\w+", printed))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda path: path.name)
def test_python_blocks(page, tmp_path):
    script = tmp_path / "page.py"
    script.write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    run_python(tmp_path, str(script))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_commands_and_links(page, tmp_path):
    for line in "".join(blocks(page, "(?:sh|bash|shell)")).replace("\\\n", "").splitlines():
        if line.startswith("pwa-reach "):
            run_python(tmp_path, "-m", "pwa_reach", *shlex.split(line, comments=True)[1:])
    for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


def test_the_manual_names_every_public_name_and_limit():
    interface, guarantees = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("interface.md", "guarantees.md")
    )
    assert [name for name in pr.__all__ if f"`{name}" not in interface] == []
    counts = [value for name, value in vars(limits).items() if name.startswith("MAX_") and isinstance(value, int)]
    assert [
        count for count in counts if f"{count:,}" not in guarantees and f"{count >> 20} MiB" not in guarantees
    ] == []


def test_the_import_is_light_and_no_global_state_changes(tmp_path):
    code = """
import sys, flint, numpy as np
def state():
    return np.geterr(), np.get_printoptions(), np.random.get_state()[1].tolist(), flint.ctx.prec
flint.ctx.prec = 71
before = state()
import pwa_reach as pr
assert not {"cvxpy", "matplotlib", "pypolycontain", "zonoopt", "sympy", "scipy"} & set(sys.modules)
assert not {"casadi", "control", "onnx", "polytope", "pyomo", "shapely", "sklearn"} & set(sys.modules)
import matplotlib.pyplot as plt
style = dict(plt.rcParams)
approx = pr.approximate("erf(x) * sin(y)", {"x": (0, 1), "y": (0, 1)}, tol=0.01)
pr.plot(approx.graph().preimage((0.1, 0.2)))
pr.reach(lambda x: np.sin(x[::-1]), [(0, 1)] * 2, 2, cells=8)
assert state() == before and {**plt.rcParams, "backend": 0} == {**style, "backend": 0}
"""
    assert run_python(tmp_path, "-c", code) == ""
