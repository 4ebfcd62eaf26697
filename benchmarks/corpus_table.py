"""Every method on every function of the corpus."""

import numpy as np

import pwa_reach as pr
from benchmarks.corpus import CORPUS, sampled_error
from benchmarks.timing import print_table, timed

METHODS = ("best", "bisection", "algebraic", "uniform")


def measure():
    rows, ratios, shares, meets = [], [], [], []
    for name, entry in CORPUS.items():
        cells, counts = [], {}
        for method in METHODS:
            try:
                approx, seconds = timed(lambda e=entry, m=method: pr.approximate(e.f, e.domain, tol=e.tol, method=m))
            except pr.PwaError as error:
                if method == "best":
                    raise
                cells.append("too many" if isinstance(error, pr.LimitError) else "not smooth")
                continue
            bound, error = np.atleast_1d(approx.error_bound), sampled_error(entry.f, approx)
            cells.append(f"{approx.n_breakpoints}; {bound.max():.3g}; {error.max():.3g}; {seconds:.2f} s")
            counts[method] = approx.n_breakpoints
            meets.append((error <= bound).all() and (bound <= entry.tol).all())
            if method == "best":
                ratios.append((bound / error).max())
        shares.append(counts["best"] / counts.get("bisection", np.inf))
        rows.append((name, f"{entry.tol:g}", *cells))
    print("Each entry: breakpoints; proved bound; sampled error; time.\n")
    print_table(("Function", "tol", *METHODS), rows)
    return [
        (
            "Sampled error within the bound, and the bound within `tol`",
            "every fit",
            f"{sum(meets)} of {len(meets)}",
            all(meets),
        ),
        (
            "Bound over sampled error, `best`",
            "at most 1.25",
            f"worst {max(ratios):.3f}, median {np.median(ratios):.3f}",
            max(ratios) <= 1.25,
        ),
        (
            "Breakpoints of `best` over Method 1's",
            "at most 1",
            f"worst {max(shares):.2f}, median {np.median(shares):.2f}",
            max(shares) <= 1,
        ),
    ]
