"""Run the benchmarks and print Markdown tables: ``python -m benchmarks [name ...]``."""

import importlib
import os
import platform
import sys
from importlib import metadata

from benchmarks.timing import print_table

NAMES = ("approximation", "corpus_table", "dynamics", "reading", "exchange")
PACKAGES = ("numpy", "scipy", "python-flint", "highspy", "cvxpy", "zonoopt", "codac")


def main(names):
    if set(names) - set(NAMES):
        return f"choose from {', '.join(NAMES)}"
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores;", end=" ")
    print(", ".join(f"{package} {metadata.version(package)}" for package in PACKAGES), end="\n\n")
    missed = 0
    for name in names or NAMES:
        print(f"## {name}\n")
        rows = importlib.import_module(f"benchmarks.{name}").measure()
        print_table(("Work", "Target", "Measured", "Met"), [(*row[:3], "yes" if row[3] else "NO") for row in rows])
        missed += sum(not row[3] for row in rows)
    return f"{missed} target(s) missed" if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
