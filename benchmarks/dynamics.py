"""Tightness and speed of `reach` and `Estimator`, at their default settings."""

import time
import tracemalloc

import numpy as np
from scipy.ndimage import maximum_filter

import pwa_reach as pr
from benchmarks.models import CASES, FIELD, NOISE, pendulum, signal_at, walk, walk_estimator
from benchmarks.peers import codac_area, codac_paving, stacked_bounding_box
from benchmarks.timing import peak_megabytes, timed

# The most width over the reference box, and seconds.
TARGETS = {
    "pendulum, 12 steps": (1.02, 2),
    "pendulum, 50 steps": (1.05, None),
    "unicycle": (1.05, 5),
    "Van der Pol": (1.10, 20),
    "six tanks": (1.05, 20),
    "thirty tanks": (1.15, 120),
}
READING, READING_AREA = 0.419048, 4.734


def measure():
    walk_estimator().update(READING).area()  # loads what is imported on use
    return [*reachability(), *against_stacking(), one_reading(), *short_walk(), long_walk()]


def reachability():
    for name, (most_width, most_seconds) in TARGETS.items():
        case = CASES[name]
        width, seconds = timed(lambda case=case: case.width_ratio(case.run()[-1]))
        target = f"width at most {most_width}" + (f", under {most_seconds} s" if most_seconds else "")
        yield (
            name[0].upper() + name[1:],
            target,
            f"{width:.4f}, {seconds:.2f} s",
            width <= most_width and seconds < (most_seconds or np.inf),
        )
    memory = peak_megabytes(CASES["thirty tanks"].run)
    yield "Thirty tanks: memory", "under 2 GB", f"{memory:.0f} MB", memory < 2000


def against_stacking():
    """The fixed graph is refined until its box is as tight as ours; the coarser ones are listed too."""
    x0 = CASES["pendulum, 12 steps"].x0
    (lower, upper), ours = timed(lambda: pr.reach(pendulum, x0, 4)[-1].bounding_box(), 5)
    for tol in (3e-3, 1e-3, 3e-4, 1e-4):
        graph = pr.to_zonoopt(pr.approximate(pendulum, [(-4, 4), (-8, 8)], tol=tol).graph("uniform"))
        (their_lower, their_upper), theirs = timed(lambda graph=graph: stacked_bounding_box(graph, x0, 4))
        widths = (upper - lower) / (their_upper - their_lower)
        matched = widths.min() > 1 - 2e-4
        yield (
            f"Pendulum's box at step 4, against a stacked hybrid zonotope of {graph.get_nGb()} binaries a step",
            "30 times faster, no wider" if matched else "no wider (this peer is looser)",
            f"{theirs / ours:.0f} times ({ours:.3f} s against {theirs:.1f} s), width {widths.max():.5f}",
            (theirs > 30 * ours or not matched) and widths.max() <= 1,
        )
        if matched:
            return


def one_reading():
    estimate, ours = timed(lambda: walk_estimator().update(READING), 3)
    paving, theirs = timed(lambda: codac_paving(READING, NOISE, 0.01))
    area, their_area = estimate.area() / READING_AREA, codac_area(paving) / READING_AREA
    measured = f"{area:.4f} in {ours:.2f} s; Codac {their_area:.4f} in {theirs:.2f} s"
    return (
        "One tower reading: area over exact",
        "at most 1.02, faster than Codac",
        measured,
        area <= 1.02 and ours < theirs,
    )


def exact_walk_areas(steps, spacing=0.002):
    """The exact estimate's area after each update, on a grid that moves with the input."""
    origin, mask = np.array(FIELD)[:, 0].astype(float), np.ones((round(10 / spacing) + 1,) * 2, dtype=bool)
    reach = round(NOISE / spacing)
    for _, reading, move in walk(steps):
        cells = np.argwhere(mask)
        cells = cells[np.abs(signal_at(origin + spacing * cells) - reading) <= NOISE]
        yield len(cells) * spacing**2
        corner = cells.min(axis=0) - reach
        mask = np.zeros(cells.max(axis=0) - corner + reach + 1, dtype=bool)
        mask[tuple((cells - corner).T)] = True
        origin, mask = origin + spacing * corner + move, maximum_filter(mask, 2 * reach + 1)


def walked(steps):
    """Yield the true position, its estimate, and the step's time."""
    estimator = walk_estimator()
    for position, reading, move in walk(steps):
        start = time.perf_counter()
        estimate = estimator.update(reading)
        estimator.predict(move)
        yield position, estimate, time.perf_counter() - start


def short_walk():
    held, areas, times = np.array([(s.contains(x), s.area(), seconds) for x, s, seconds in walked(100)]).T
    ratios = areas / list(exact_walk_areas(100))
    yield "The walk: true state held", "at all 100 steps", int(held.sum()), held.all()
    measured = f"{ratios.mean():.3f}, {ratios.max():.3f}"
    yield (
        "The walk: area over exact, mean and worst",
        "at most 1.10, 1.25",
        measured,
        ratios.mean() <= 1.1 and ratios.max() <= 1.25,
    )
    measured = f"{times.mean() * 1e3:.0f} ms (slowest {times.max() * 1e3:.0f} ms)"
    yield "The walk: mean time a step", "under 100 ms", measured, times.mean() < 0.1


def long_walk():
    held, times = np.array([(s.contains(x), seconds) for x, s, seconds in walked(1000)]).T
    tracemalloc.start()
    memory = np.array([tracemalloc.get_traced_memory()[0] / 1e6 for _ in walked(1000)])
    tracemalloc.stop()
    early, late = slice(50, 300), slice(750, 1000)
    return (
        "The walk to 1,000 steps: steps 50-300 against 750-1,000",
        "no growth",
        f"{times[early].mean() * 1e3:.0f} and {times[late].mean() * 1e3:.0f} ms a step; "
        f"{memory[early].max():.1f} and {memory[late].max():.1f} MB",
        held.all()
        and times[late].mean() < 1.3 * times[early].mean()
        and memory[late].max() < memory[early].max() + 0.5,
    )
