"""Tightness and speed of `approximate`."""

import math

import numpy as np

import pwa_reach as pr
from benchmarks.corpus import sampled_error
from benchmarks.models import FIELD, TABLE_1, TABLE_1_TOLERANCES, TOWERS, signal, signal_at, signal_of
from benchmarks.peers import scripted_method_1
from benchmarks.timing import peak_megabytes, timed


def measure():
    towers(breakpoints=163, method="uniform")  # loads SciPy and HiGHS, so that no row pays for that
    return [*paper_methods(), *tightness(), *speed(), *scaling()]


def towers(f=signal, **goal):
    return pr.approximate(f, FIELD, **goal)


def paper_methods():
    first, first_time = timed(lambda: towers(breakpoints=163, method="bisection"), 5)
    _, second_time = timed(lambda: towers(breakpoints=163, method="algebraic"), 5)
    count = towers(tol=0.1, method="bisection").n_breakpoints
    bound = first.derivative_bound
    yield (
        "Towers, Method 1, 163 breakpoints: Corollary 4",
        "0.8776 ± 1%",
        f"{bound:.4f}",
        abs(bound / 0.8776 - 1) < 0.01,
    )
    yield "Towers, Method 1, `tol=0.1`", "459 ± 1% breakpoints", count, abs(count / 459 - 1) < 0.01
    yield "Towers, Method 1, 163 breakpoints", "under 1 s", f"{first_time:.2f} s", first_time < 1
    yield "The same by Method 2", "faster", f"{second_time:.2f} s", second_time < first_time
    first_time, second_time = (timed(lambda m=method: table_1(m), 2)[1] for method in ("bisection", "algebraic"))
    measured = f"{second_time:.2f} s against {first_time:.2f} s"
    yield "Table 1's sixteen fits, Method 2 against Method 1", "faster", measured, second_time < first_time


def table_1(method):
    return [
        [pr.approximate(text, domain, tol=tol, method=method).n_breakpoints for tol in TABLE_1_TOLERANCES]
        for text, (domain, *_) in TABLE_1.items()
    ]


def tightness():
    approx = towers(breakpoints=163)
    bound, error = approx.error_bound, sampled_error(lambda *x: signal_at(np.transpose(x)), approx)[0]
    yield "Towers, 163 breakpoints: `error_bound`", "at most 0.02", f"{bound:.5f} (sampled {error:.5f})", bound <= 0.02
    count = towers(tol=0.01).n_breakpoints
    yield "Towers, `tol=0.01`", "at most 240 breakpoints", count, count <= 240
    lower, upper = approx.bounds(np.random.default_rng(0).uniform(-5, 5, (1_000_000, 2)))
    share = (upper - lower).mean() / (2 * bound)
    yield 'Towers: volume of `"local"` over `"uniform"`', "below 1", f"{share:.3f}", share < 1
    for (text, (*_, limits)), counts in zip(TABLE_1.items(), table_1("best")):
        pieces = np.array(counts) - 1
        allowed = np.floor(1.03 * np.array(limits) + 2).astype(int)
        yield (
            f"Pieces for `{text}` at the four tolerances",
            f"at most {allowed.tolist()}",
            pieces.tolist(),
            all(pieces <= allowed),
        )
    for text, most in (("x^2", 5), ("x^3", 20)):
        pieces = pr.approximate(text, (-10, 10), tol=2.000001).n_breakpoints - 1
        yield f"LinA's `{text}`", f"at most {most} pieces", pieces, pieces <= most


def speed():
    _, ours = timed(lambda: pr.approximate(np.sin, (0, 2 * np.pi), tol=3e-5), 5)
    _, script = timed(lambda: scripted_method_1(math.sin, 0, 2 * np.pi, 3e-5), 2)
    measured = f"{script / ours:.0f} times ({ours * 1e3:.0f} ms against {script:.2f} s)"
    yield "Sine at `tol=3e-5`, against Method 1 scripted with SciPy", "20 times faster", measured, script > 20 * ours
    approx, seconds = timed(lambda: towers(breakpoints=163), 3)
    yield "Towers, 163 breakpoints, proof included", "under 0.5 s", f"{seconds:.2f} s", seconds < 0.5
    points = np.random.default_rng(0).uniform(-5, 5, (1_000_000, 2))
    ratio = timed(lambda: approx(points), 3)[1] / timed(lambda: signal_at(points), 3)[1]
    yield "`approx(x)` on a million points, over the true function", "under 10", f"{ratio:.1f}", ratio < 10


def scaling():
    forty = signal_of(np.vstack([TOWERS, np.random.default_rng(0).uniform(-5, 5, (36, 2))]))
    pairs = {
        "40 towers at 1,630 breakpoints against 4 at 163": ((forty, 1630), (signal, 163)),
        "10,000 breakpoints against 1,000": ((signal, 10_000), (signal, 1000)),
    }
    for name, pair in pairs.items():
        large, small = (lambda f=f, count=count: towers(f, breakpoints=count) for f, count in pair)
        time, memory = timed(large, 2)[1] / timed(small, 3)[1], peak_megabytes(large) / peak_megabytes(small)
        yield name, "at most 15 times", f"time {time:.1f}, memory {memory:.1f}", max(time, memory) <= 15

    random = np.random.default_rng(0)
    layers = [(random.normal(size=(20, n)) / np.sqrt(n), random.normal(size=20) / 4) for n in (4, 20)]
    readout = random.normal(size=20) / np.sqrt(20)

    def network(x):
        for weights, bias in layers:
            x = np.tanh(weights @ x + bias)
        return readout @ x

    def fit(method="best"):
        return pr.approximate(network, [(-1, 1)] * 4, breakpoints=1000, method=method)

    (approx, seconds), memory, paper = timed(fit), peak_megabytes(fit), fit("bisection")
    yield (
        "Tanh network 4-20-20-1, 1,000 breakpoints",
        "under 10 s and 1 GB, bound below Method 1's",
        f"{seconds:.1f} s, {memory:.0f} MB, {approx.error_bound:.4f} against {paper.error_bound:.4f}",
        seconds < 10 and memory < 1000 and approx.error_bound < paper.error_bound,
    )
