"""What it costs to check a trace against its function, and to trace again at each call of an estimator."""

import time
from contextlib import ExitStack, contextmanager
from functools import partial
from unittest import mock

import numpy as np

import pwa_reach as pr
from benchmarks.corpus import CORPUS
from benchmarks.models import CASES, FIELD, signal, walk, walk_estimator
from pwa_reach.dynamics import reachability
from pwa_reach.reading import transcript
from pwa_reach.reading.checking.cross_check import CrossCheck

CHECKING = [
    (transcript, "mentioned_numbers"),
    *((CrossCheck, name) for name in ("__init__", "thoroughly", "along")),
    (reachability, "check_along"),
]
RETRACING = [(transcript.Transcript, "is_current")]


@contextmanager
def clocked(places):
    """Yields a list that holds the time spent in ``places``, nested calls counted once."""
    spent, depth = [0.0], [0]

    def timed(original):
        def call(*args, **kwargs):
            start, depth[0] = time.perf_counter(), depth[0] + 1
            try:
                return original(*args, **kwargs)
            finally:
                depth[0] -= 1
                spent[0] += 0.0 if depth[0] else time.perf_counter() - start

        return call

    with ExitStack() as stack:
        for owner, name in places:
            stack.enter_context(mock.patch.object(owner, name, timed(getattr(owner, name))))
        yield spent


def share(work, places, repeats=3):
    work()
    shares = []
    for _ in range(repeats):
        with clocked(places) as spent:
            start = time.perf_counter()
            work()
            shares.append(spent[0] / (time.perf_counter() - start))
    return float(np.median(shares))


def the_walk():
    estimator = walk_estimator()
    for _, value, move in walk(100):
        estimator.update(value)
        estimator.predict(move)


def the_corpus():
    for entry in CORPUS.values():
        pr.approximate(entry.f, entry.domain, tol=entry.tol)


def measure():
    works = {
        "the towers": partial(pr.approximate, signal, FIELD, breakpoints=163),
        "the sine at `tol=3e-5`": partial(pr.approximate, np.sin, (0, 2 * np.pi), tol=3e-5),
        "the corpus": the_corpus,
        **{name: case.run for name, case in CASES.items()},
        "the walk": the_walk,
    }
    shares = [(f"Checking the trace: {name}", 0.05, share(work, CHECKING)) for name, work in works.items()]
    shares.append(("Tracing and checking `f` and `h` anew at each step of the walk", 0.1, share(the_walk, RETRACING)))
    return [(name, f"under {most:.0%}", f"{value:.1%}", value < most) for name, most, value in shares]
