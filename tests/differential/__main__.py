"""Run random NumPy programs on floats and traced: ``python -m tests.differential [count [first seed]]``."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.differential.comparison import FINDINGS, compare
from tests.differential.programs import generate

COLUMNS = ("the tracer alone", "the package", "the package, with NumPy imported inside f")


def main(count=50_000, first=0):
    seeds, tallies, found = range(first, first + count), [Counter() for _ in COLUMNS], 0
    with ProcessPoolExecutor(2) as pool:
        for seed, results in zip(seeds, pool.map(compare, seeds, chunksize=50)):
            for tally, result in zip(tallies, results):
                tally[result] += 1
            if set(results) & set(FINDINGS):
                found += 1
                print(f"seed {seed}: {results}\n{generate(seed)[0]}", flush=True)
    for column, tally in zip(COLUMNS, tallies):
        print(f"{column}: {dict(tally.most_common())}")
    return f"{found} finding(s)" if found else 0


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
