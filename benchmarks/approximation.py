"""Tightness and speed of `approximate`."""

import math
from contextlib import suppress

import numpy as np

import pwa_reach as pr
from benchmarks.corpus import sampled_error
from benchmarks.models import FIELD, TABLE_1, TABLE_1_TOLERANCES, TOWERS, signal, signal_at, signal_of
from benchmarks.peers import scripted_method_1
from benchmarks.timing import peak_megabytes, timed


def measure():
    towers(breakpoints=163, method="uniform")  # loads SciPy and HiGHS, so that no row pays for that
    return [*paper_methods(), *tightness(), *speed(), *scaling(), *many_inputs(), *long_sums(), *refusals()]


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
    count = pr.approximate(np.exp, (1, 10), rtol=0.01).n_breakpoints
    yield "`exp` on [1, 10] at `rtol=0.01`", "at most 27 breakpoints", count, count <= 27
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


def chain(*x):
    return np.sin(x[0] * x[1]) + math.prod(map(np.cos, x[2:]), start=x[0])


def climbed_error(f, approx, rounds=1000):
    """The largest error of a scalar function that the worst of many samples climb to, a few coordinates at a time."""
    random = np.random.default_rng(0)
    lower, upper = np.array(approx.domain).T

    def errors(points):
        return np.abs(f(*points.T) - approx(points))

    points = np.clip(lower + (upper - lower) * random.uniform(-0.05, 1.05, (100_000, len(lower))), lower, upper)
    points = points[np.argsort(-errors(points))[:1000]]
    found = errors(points)
    for _ in range(rounds):
        steps = random.normal(size=points.shape) * 10 ** random.uniform(-3, -0.5, (len(points), 1))
        trials = np.clip(points + (upper - lower) * steps * (random.random(points.shape) < 0.4), lower, upper)
        tried = errors(trials)
        points, found = np.where((tried > found)[:, None], trials, points), np.maximum(tried, found)
    return found.max()


def many_inputs():
    for size in (2, 3):
        apart, slow = timed(
            lambda n=size: pr.approximate(lambda x: np.linalg.norm(x[:n] - x[n:]), [(0, 1)] * 2 * n, tol=1e-3)
        )
        plain, fast = timed(lambda n=size: pr.approximate(lambda x: np.linalg.norm(x), [(-1, 1)] * n, tol=1e-3))
        yield (
            f"Distance between two points in {size}-D against that from the origin, `tol=1e-3`",
            "at most 1.1 times the breakpoints, twice the time",
            f"{apart.n_breakpoints} against {plain.n_breakpoints}, time {slow / fast:.1f}",
            apart.n_breakpoints <= 1.1 * plain.n_breakpoints and slow <= 2 * fast,
        )
    for size in (4, 6):
        approx = pr.approximate(chain, [(-1, 1)] * size, tol=0.02)
        ratio = approx.error_bound / climbed_error(chain, approx)
        work = f"`sin(x0 x1) + x0 cos(x2) ...` of {size} inputs: bound over the largest error found"
        yield work, "at most 1.3", f"{ratio:.2f}", ratio <= 1.3


def long_sums():
    sums = {
        "as many inputs": lambda n: (lambda x: np.sin(x).sum(), [(0, 3)] * n),
        "one input, as text": lambda n: ("+".join(f"sin({1 + k / n}*x)" for k in range(n)), (0, 3)),
        "two inputs": lambda n: (lambda x, y: sum(np.sin((1 + k / n) * x + y) for k in range(n)), [(0, 1)] * 2),
    }
    for name, make in sums.items():
        large, small = (timed(lambda n=n, make=make: pr.approximate(*make(n), tol=0.01 * n))[1] for n in (5000, 1250))
        measured = f"{large / small:.1f} ({large:.1f} s)"
        yield f"A sum of 5,000 sines of {name}, against 1,250", "at most 5 times", measured, large <= 5 * small


def refusals():
    square = {"x": (-1, 1), "y": (-1, 1)}
    requests = [
        ("sin(x*y)*exp(y)", square, 1e-10),
        ("hypot(x, y)", square, 1e-8),
        ("cbrt(x*y)", square, 1e-4),
        ("sqrt(abs(x - y^2))", square, 1e-6),
        ("(x^2 + y^2)^0.1", square, 1e-3),
        ("cbrt(sin(x))", (-1, 4), 1e-7),
        ("abs(x)^0.01", (-1, 1), 1e-4),
        ("sin(1/x)", (1e-6, 1), 1e-3),
        ("cosh(x)^2 - sinh(x)^2", (0, 20), 0.01),
    ]

    def refused(text, domain, tol, method):
        with suppress(pr.PwaError):
            return not pr.approximate(text, domain, tol=tol, method=method)
        return True

    methods = ("best", "bisection", "algebraic", "uniform")
    outcomes, times = zip(*(timed(lambda r=r, m=m: refused(*r, m)) for r in requests for m in methods), strict=True)
    ratio = max(times) / timed(lambda: towers(breakpoints=163), 3)[1]
    yield (
        f"The slowest of {len(times)} refusals of a tolerance, over the towers at 163 breakpoints",
        "at most 15 times",
        f"{ratio:.1f} ({max(times):.2f} s)",
        all(outcomes) and ratio <= 15,
    )
