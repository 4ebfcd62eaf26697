"""Tightness and speed of `reach` and of one reading, at their default settings."""

import numpy as np

import pwa_reach as pr
from benchmarks.models import CASES, NOISE, pendulum, walk_estimator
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
    return [*reachability(), *against_stacking(), one_reading()]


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
