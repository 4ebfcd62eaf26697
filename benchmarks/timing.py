"""Measuring and reporting, for all the benchmarks. A row is (work, target, measured, met)."""

import time
import tracemalloc


def timed(work, repeats=1):
    """The result, and the least wall time of the repeats."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def peak_megabytes(work):
    """The most memory that ``work`` holds at once, NumPy's arrays included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def print_table(header, rows):
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)
