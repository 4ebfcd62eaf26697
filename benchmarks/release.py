"""Running a benchmark's function on the first release, so that both versions are timed in one run."""

import atexit
import functools
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

RELEASE = "80c6efe"
ROOT = Path(__file__).resolve().parents[1]
_CALL = """
import importlib, json, sys
module, function, arguments = json.loads(sys.argv[1])
print(json.dumps(getattr(importlib.import_module("benchmarks." + module), function)(*arguments)))
"""


@functools.cache
def _tree():
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.run(["git", "archive", RELEASE, "pwa_reach"], cwd=ROOT, capture_output=True, check=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tree:
        tree.extractall(folder, filter="data")
    return folder


def in_release(module, function, *arguments):
    """``benchmarks.module.function(*arguments)`` in a new process. Arguments and result pass as JSON."""
    return _in_tree(_tree(), module, function, arguments)


def in_new_process(module, function, *arguments):
    """The same with today's package."""
    return _in_tree(ROOT, module, function, arguments)


def _in_tree(folder, module, function, arguments):
    settings = {**os.environ, "PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _CALL, json.dumps([module, function, arguments])]
    return json.loads(subprocess.run(command, cwd=folder, env=settings, stdout=subprocess.PIPE, check=True).stdout)
