"""Set up a private environment in .venv and run a task in it. Needs only Python 3.11 or later.

python run.py               the towers example
python run.py test          the tests, the examples and the manual's code; further words go to pytest
python run.py lint          ruff, mypy and the direction of imports
python run.py benchmarks    every measured figure in docs/benchmarks.md
python run.py random        random expressions, systems, estimators, flows and jumps against mpmath
python run.py differential  50,000 random NumPy programs, on floats and traced
python run.py mutations     break the proofs on purpose, and see that tests fail
python run.py package       run the README's example from a wheel, and from a git install
"""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent

# Task: (the extra that it needs, its commands).
TASKS = {
    "towers": ("", [["examples/towers.py"]]),
    "test": ("test", [["-m", "pytest", "-q", "-n", "auto", "--maxprocesses", "4"]]),
    "lint": (
        "lint",
        [
            ["-m", "ruff", "check"],
            ["-m", "ruff", "format", "--check"],
            ["-m", "mypy"],
            ["-c", "from importlinter.cli import lint_imports; raise SystemExit(lint_imports())"],
        ],
    ),
    "benchmarks": ("benchmark", [["-m", "benchmarks"]]),
    "random": (
        "test",
        [
            [
                "-m",
                "tests.random_testing",
                "--expressions=20000",
                "--systems=500",
                "--estimators=300",
                "--flows=200",
                "--jumps=5000",
                "--jobs=2",
            ]
        ],
    ),
    "differential": ("test", [["-m", "tests.differential"]]),
    "mutations": ("test", [["-m", "tests.mutations"]]),
}


def call(*command, cwd=ROOT):
    subprocess.run([str(word) for word in command], cwd=cwd, check=True)


def environment(folder):
    """The interpreter of the environment in ``folder``, which is made if it is missing."""
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists() or not any(python.parent.glob("pip*")):
        venv.create(folder, with_pip=True, symlinks=os.name != "nt")
    return python


def install(python, *requirement):
    call(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirement)


def prepared(extra):
    python = environment(ROOT / ".venv")
    state = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()[:16]
    stamp = ROOT / ".venv" / f"installed-{extra}-{state}"
    if not stamp.exists():
        print("Installing into .venv; this takes a minute, once.", flush=True)
        install(python, "--editable", f".[{extra}]" if extra else ".")
        stamp.touch()
    return python


def check_package():
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    with tempfile.TemporaryDirectory() as temporary:
        outside = Path(temporary)
        call(prepared("lint"), "-m", "build", "--quiet", "--wheel", "--outdir", outside)
        for name, source in (("wheel", next(outside.glob("*.whl"))), ("git", f"git+{ROOT.as_uri()}")):
            python = environment(outside / name)
            install(python, "--no-compile", source)
            call(python, "-c", example, cwd=outside)
            call(
                python.with_name("pwa-reach"),
                "approximate",
                "sin(x)",
                "--domain",
                "x=0:pi",
                "--tol",
                "0.1",
                cwd=outside,
            )
            print(f"The README's example ran from the {name} install.", flush=True)


def main(task="towers", *arguments):
    if sys.version_info < (3, 11):  # noqa: UP036 - this file is the first thing that an older Python meets
        return "pwa_reach needs Python 3.11 or later."
    if task not in (*TASKS, "package"):
        print(__doc__)
        return 0 if task in ("-h", "--help") else 2
    try:
        if task == "package":
            return check_package()
        extra, commands = TASKS[task]
        python = prepared(extra)
        for command in commands:
            call(python, *command, *arguments)
    except subprocess.CalledProcessError as failure:
        return failure.returncode
    return 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
