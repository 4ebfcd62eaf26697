"""`reach` and `verify` above the plane, beside the first release. Each run has a process of its own."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy.optimize import minimize

import pwa_reach as pr
from benchmarks.map_models import MAPS, simulated
from benchmarks.release import in_new_process, in_release
from benchmarks.timing import timed

REPEATS = 2

# The most width over simulation, and the least speed over the release.
TARGETS = {
    "lorenz": (1.02, 2),
    "coupled_van_der_pol": (1.03, 2),
    "outbreak": (1.05, 1 / 3),
    "heavy_pole": (1.02, 1),
    "laub_loomis": (1.05, 1),
    "weather": (1.10, 4),
    "ring_10": (1.01, 1),
    "ring_100": (1.02, 1),
}


def measure():
    return [*map(against_release, TARGETS), long_horizon(), *close_bounds(), *workers()]


def run_case(name):
    """Width over simulation (None if it fails), seconds, and the process's peak memory in MB."""
    case, start = MAPS[name], time.process_time()
    try:
        lower, upper = pr.reach(*case)[-1].bounding_box()
    except pr.ReachError:
        return None, time.process_time() - start, 0
    seconds, memory, states = (
        time.process_time() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3,
        simulated(case),
    )
    assert ((lower <= states) & (states <= upper)).all()
    return float(((upper - lower) / np.ptp(states, axis=0)).max()), seconds, memory


def against_release(name):
    """The versions take turns, and each counts with its least time."""
    turns = [[run("many_states", "run_case", name) for run in (in_new_process, in_release)]]
    while len(turns) < REPEATS and turns[0][1][1] < 20:
        turns.append([run("many_states", "run_case", name) for run in (in_new_process, in_release)])
    (width, seconds, memory), (old_width, old_seconds, _) = (min(runs, key=lambda run: run[1]) for runs in zip(*turns))
    most_width, least_speed = TARGETS[name]
    old = "blows up after" if old_width is None else f"{old_width:.3f} in"
    return (
        f"`{name}`",
        f"width at most {most_width}, {least_speed:.2g} times the speed, under 1 GB",
        f"width {width:.4f} in {seconds:.1f} s and {memory:.0f} MB; first release {old} {old_seconds:.1f} s",
        width <= most_width and old_seconds >= least_speed * seconds and memory < 1000,
    )


def long_horizon():
    """This system settles at an equilibrium."""
    step, start, steps = MAPS["laub_loomis"]
    short, long = (timed(lambda count=count: pr.reach(step, start, count))[1] for count in (steps, 10 * steps))
    measured = f"{long / short:.1f} times as long ({long:.1f} s against {short:.1f} s)"
    return f"`laub_loomis` over {10 * steps:,} steps against {steps}", "at most 12 times", measured, long < 12 * short


def lorenz_maximum():
    """The greatest last value of the third state, by local search from each corner."""
    step, start, steps = MAPS["lorenz"]

    def depth(x):
        for _ in range(steps):
            x = step(x)
        return -x[2]

    corners = np.stack(np.meshgrid(*start), -1).reshape(-1, 3)
    return -min(minimize(depth, corner, bounds=start).fun for corner in corners)


def close_bounds():
    top, free = lorenz_maximum(), (-np.inf, np.inf)
    for margin, side, status in ((1e-3, "above", "safe"), (-1e-3, "below", "violated")):
        verdict, seconds = timed(lambda end=top + margin: pr.verify(*MAPS["lorenz"], goal=[free, free, (-np.inf, end)]))
        work = f"`verify` on `lorenz`: a bound 0.001 {side} the true maximum"
        yield work, status, f"{verdict.status} in {seconds:.1f} s", verdict.status == status


def warm_up(_):
    """Long enough for each worker to get one call, and so to load the package."""
    time.sleep(1)


def workers():
    from distributed import Client, LocalCluster

    def work(executor):
        if executor is not None:
            list(executor.map(warm_up, [1, 2]))
        run, seconds = timed(lambda: pr.reach(*MAPS["coupled_van_der_pol"], cells=512, executor=executor), REPEATS)
        return np.array(run.bounding_boxes()), seconds

    expected, alone = work(None)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        results = {"a process pool": work(pool)}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        results["a local Dask cluster"] = work(client.get_executor())
    for name, (boxes, seconds) in results.items():
        same = np.array_equal(boxes, expected)
        measured = f"{alone / seconds:.2f} times as fast ({seconds:.1f} s against {alone:.1f} s)"
        measured += ", the same boxes" if same else ", other boxes"
        yield (
            f"`coupled_van_der_pol`, `cells=512`, two workers of {name}",
            "1.6 times",
            measured,
            same and alone >= 1.6 * seconds,
        )
