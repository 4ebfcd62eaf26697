"""Break a proof in a copy of the package, and check that a test notices: ``python -m tests.mutations [table ...]``.

Each other module here is a table, ``MUTATIONS``, from a name to (file, text, its replacement, the tests to notice).
"""

import runpy
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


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
    tables = [
        path for path in sorted(Path(__file__).parent.glob("[a-z]*.py")) if path.stem in (sys.argv[1:] or [path.stem])
    ]
    mutations = {name: entry for path in tables for name, entry in runpy.run_path(path)["MUTATIONS"].items()}
    missed = 0
    with ThreadPoolExecutor(2) as pool:
        for title, caught in zip(mutations, pool.map(noticed, *zip(*mutations.values()))):
            missed += not caught
            print(f"{'caught' if caught else 'MISSED'}: {title}", flush=True)
    sys.exit(missed)
