"""Run the benchmarks and print Markdown tables: ``python -m benchmarks [name ...] [--clone PATH]``.

The tables can be pasted into docs/benchmarks.md. Missed targets are listed after them, and set the exit code.
"""

import argparse
import importlib
import os
import platform
import sys
from importlib import metadata

from benchmarks.timing import print_table

NAMES = (
    "approximation",
    "corpus_table",
    "dynamics",
    "many_states",
    "flows",
    "networks",
    "switching",
    "estimation",
    "reading",
    "exchange",
)
PACKAGES = ("numpy", "scipy", "python-flint", "highspy", "cvxpy", "zonoopt", "codac")


def main(names, clone):
    if set(names) - set(NAMES):
        return f"choose from {', '.join(NAMES)}"
    print(f"Python {platform.python_version()} on {platform.machine()}, {os.cpu_count()} cores;", end=" ")
    print(", ".join(f"{package} {metadata.version(package)}" for package in PACKAGES), end="\n\n")
    misses = []
    for name in names or NAMES:
        print(f"## {name}\n")
        rows = importlib.import_module(f"benchmarks.{name}").measure(*[clone] * (name == "networks"))
        print_table(("Work", "Measured"), [(work, measured) for work, _, measured, _ in rows])
        misses += [f"- {work}: {measured} (target: {target})" for work, target, measured, met in rows if not met]
    if misses:
        print("## Missed targets\n", *misses, sep="\n", flush=True)
    return f"{len(misses)} target(s) missed" if misses else 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("names", nargs="*", help=", ".join(NAMES))
    parser.add_argument("--clone", help="of github.com/verivital/ARCH-COMP2025, for the loops in networks")
    sys.exit(main(**vars(parser.parse_args())))
