"""Random functions and systems against an independent oracle. Exits with 1 on a violation, hang or crash.

python -m tests.random_testing --expressions 20000 --systems 500 --jobs 2
python -m tests.random_testing --replay expression 1234
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial


def main():
    parser = argparse.ArgumentParser(
        "python -m tests.random_testing", description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--expressions", type=int, default=0, help="how many random functions")
    parser.add_argument("--systems", type=int, default=0, help="how many random systems")
    parser.add_argument("--estimators", type=int, default=0, help="how many random runs with real sensors")
    parser.add_argument("--flows", type=int, default=0, help="how many random differential equations")
    parser.add_argument("--jumps", type=int, default=0, help="how many random functions and steps that jump")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=60.0, help="the seconds after which a case is a hang")
    parser.add_argument("--replay", nargs=2, metavar=("FAMILY", "INDEX"), help="show one case in full")
    options = parser.parse_args()

    os.environ.setdefault("OMP_NUM_THREADS", "1")  # before NumPy loads: the jobs already fill the cores
    from tqdm import tqdm

    from tests.random_testing.running import FAMILIES, FAULTS, report, run_case

    run = partial(run_case, seed=options.seed, time_limit=options.time_limit)
    if options.replay:
        family, index = options.replay
        if family not in FAMILIES or not index.isdecimal():
            parser.error(f"--replay takes one of {', '.join(FAMILIES)}, then a case's number")
        result = run(family, int(index), say=print)
        print(result)
        return result.outcome.kind in FAULTS
    cases = [(family, index) for family in FAMILIES for index in range(getattr(options, f"{family}s"))]
    if not cases:
        parser.error("give --expressions, --systems, --estimators, --flows, --jumps or --replay")
    with ProcessPoolExecutor(options.jobs) as pool:
        results = list(tqdm(pool.map(run, *zip(*cases), chunksize=5), total=len(cases), disable=None, leave=False))
    print(f"Seed {options.seed}. Show a case with --seed {options.seed} --replay {'|'.join(FAMILIES)} N.")
    print(report(results))
    return any(result.outcome.kind in FAULTS for result in results)


if __name__ == "__main__":
    sys.exit(main())
