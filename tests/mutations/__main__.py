"""Break a proof in a copy of the package, and check that a test notices: ``python -m tests.mutations [table ...]``.

Each other module here, but for their test, is a table, ``MUTATIONS``, from a name to
(file, text, its replacement, the tests to notice).
"""

import compileall
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from py_compile import PycInvalidationMode

import pytest

from tests.mutations.test_tables import ROOT, TABLES


def compiled_copy(copy):
    """Compiled once here, and not anew for each mutation."""
    for name in ("pwa_reach", "tests", "benchmarks"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", copy)
    compileall.compile_dir(copy, quiet=1, invalidation_mode=PycInvalidationMode.CHECKED_HASH)
    return copy


def noticed(original, file, text, replacement, tests):
    with tempfile.TemporaryDirectory() as folder:
        copy = shutil.copytree(original, Path(folder), dirs_exist_ok=True)
        source = copy / "pwa_reach" / file
        code = source.read_text(encoding="utf-8")
        if code.count(text) != 1:
            raise SystemExit(f"{file} no longer holds {text!r} just once. Update the mutation.")
        source.write_text(code.replace(text, replacement), encoding="utf-8")
        command = [sys.executable, "-m", "pytest", "-qx", "--assert=plain", "--tb=line", *tests.split()]
        settings = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "OPENBLAS_NUM_THREADS": "1"}
        result = subprocess.run(command, cwd=copy, env=settings, capture_output=True, text=True)
    return result.returncode == pytest.ExitCode.TESTS_FAILED and "NameError" not in result.stdout


if __name__ == "__main__":
    tables = [path for path in TABLES if path.stem in (sys.argv[1:] or [path.stem])]
    mutations = {name: entry for path in tables for name, entry in runpy.run_path(path)["MUTATIONS"].items()}
    missed = 0
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        trial = partial(noticed, compiled_copy(Path(folder)))
        for title, caught in zip(mutations, pool.map(trial, *zip(*mutations.values()))):
            missed += not caught
            print(f"{'caught' if caught else 'MISSED'}: {title}", flush=True)
    sys.exit(missed)
