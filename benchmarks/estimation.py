"""Tightness and speed of `Estimator` at its default settings, beside the first release."""

import pickle
import time
import tracemalloc

import numpy as np
from scipy.ndimage import maximum_filter

from benchmarks.models import FIELD, NOISE, signal_at, walk, walk_estimator
from benchmarks.release import in_new_process, in_release
from benchmarks.tracking_models import MIRRORED, TRACKING, witnesses

# The most width over the witnesses, and the least speed over the release.
TARGETS = {"robot": (1.1, 2), "radar": (1.1, 2), "drone": (1.1, 2), "pendulum": (1.1, 1), "outbreak": (1.25, 1)}


def measure():
    return [
        *map(against_the_release, TARGETS),
        the_walk(),
        long_walk(),
        *long_run(),
        wild_readings(),
        mirror_images(),
        *by_cells(),
    ]


def steps(case, estimator, readings=None, spoil=lambda step, reading: reading):
    """Yield the true state, its estimate and the step's time. A step is an update, a box and a prediction."""
    for step, (state, reading) in enumerate(case.story(readings)):
        start = time.process_time()
        estimate = estimator.update(spoil(step, reading))
        estimate.bounding_box()
        estimator.predict(case.u)
        yield state, estimate, time.process_time() - start


def width(estimate):
    lower, upper = estimate.bounding_box()
    return upper - lower


def tracked(name, cells=128):
    """The worst width over the witnesses, whether all states are held, and the mean and the longest time."""
    case, known = TRACKING[name], witnesses(name)
    list(steps(case, case.estimator(cells=4), 8))[-1][1].polytopes()  # loads what is imported on use
    ratios, held, times = [], True, []
    for count, (state, estimate, seconds) in enumerate(steps(case, case.estimator(cells=cells)), 1):
        held &= bool(estimate.contains(np.vstack([state, *known.get(count, [])])).all())
        ratios += [(width(estimate) / np.ptp(known[count], axis=0)).max()] if count in known else []
        times.append(seconds)
    return float(max(ratios)), held, float(np.mean(times)), max(times)


def against_the_release(name):
    (ratio, held, mean, slowest), old = (run("estimation", "tracked", name) for run in (in_new_process, in_release))
    most_width, least_speed = TARGETS[name]
    return (
        f"`{name}`: width over the witnesses, and time a step",
        f"at most {most_width}, {least_speed} times as fast",
        f"{ratio:.3f} (release {old[0]:.2f}); {mean * 1e3:.0f} ms, slowest {slowest * 1e3:.0f} ms; "
        f"{old[2] / mean:.1f} times as fast",
        held and ratio <= most_width and old[2] >= least_speed * mean,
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


def walking(count):
    """Yield the true position, its estimate, and the step's time."""
    estimator = walk_estimator()
    for position, reading, move in walk(count):
        start = time.process_time()
        estimate = estimator.update(reading)
        estimate.bounding_box()
        estimator.predict(move)
        yield position, estimate, time.process_time() - start


def walked():
    """The area and the time of each step, and whether it held the position."""
    list(walking(100))  # loads what is imported on use
    return [(estimate.area(), seconds, bool(estimate.contains(x))) for x, estimate, seconds in list(walking(100))]


def the_walk(repeats=5):
    """The two versions take turns, and each step counts with its least time, so that other load hits both alike."""
    runs = np.array([[run("estimation", "walked") for run in (in_new_process, in_release)] for _ in range(repeats)])
    (areas, times, held), (old_areas, old_times, _) = runs.min(axis=0).transpose(0, 2, 1)
    exact = np.array(list(exact_walk_areas(100)))
    ratios, old_area, speed = areas / exact, np.mean(old_areas / exact), old_times.sum() / times.sum()
    return (
        "The walk: mean area over exact, and time a step",
        "no looser, at worst 1.25, 2.5 times as fast",
        f"{ratios.mean():.4f} (release {old_area:.4f}), at worst {ratios.max():.3f}; {times.mean() * 1e3:.0f} ms, "
        f"slowest {times.max() * 1e3:.0f} ms; {speed:.1f} times as fast",
        held.all() and ratios.mean() <= old_area and ratios.max() <= 1.25 and speed >= 2.5,
    )


def long_walk():
    held, times = np.array([(s.contains(x), seconds) for x, s, seconds in walking(1000)]).T
    tracemalloc.start()
    memory = np.array([tracemalloc.get_traced_memory()[0] / 1e6 for _ in walking(1000)])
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


def long_run(readings=2000):
    """The robot drives in circles, so early and late steps are alike."""
    case, records = TRACKING["robot"], []
    estimator = case.estimator()
    for step, (state, estimate, seconds) in enumerate(steps(case, estimator, readings)):
        lower, upper = estimate.bounding_box()
        size = len(pickle.dumps(estimator._estimate)) if step % 20 == 0 else 0
        records.append((((lower <= state) & (state <= upper)).all(), seconds, np.prod(upper - lower) ** (1 / 3), size))
    held, times, widths, sizes = np.array(records).T
    early, late = slice(100, 100 + readings // 4), slice(-(readings // 4), None)
    work = f"`robot` to {readings:,} steps, early against late"
    measured = (
        f"{times[early].mean() * 1e3:.0f} and {times[late].mean() * 1e3:.0f} ms, slowest {times.max() * 1e3:.0f} ms"
    )
    yield f"{work}: time a step", "no growth", measured, times[late].mean() < 1.3 * times[early].mean()
    measured = f"{sizes[early].max() / 1e3:.0f} and {sizes[late].max() / 1e3:.0f} kB"
    yield f"{work}: the estimate's size", "no growth", measured, sizes[late].max() < 1.2 * sizes[early].max()
    measured = f"{widths[early].mean():.4f} and {widths[late].mean():.4f}"
    yield f"{work}: mean width", "no creep", measured, held.all() and widths[late].mean() < 1.1 * widths[early].mean()


def wild_readings():
    case = TRACKING["robot"]
    clean = [width(estimate) for _, estimate, _ in steps(case, case.estimator())]
    wild = list(steps(case, case.estimator(outliers=(1, 10)), spoil=lambda k, y: y + (k % 10 == 5) * np.array([3, -2])))
    held = all(estimate.contains(state) for state, estimate, _ in wild)
    ratio = max((width(wild[count - 1][1]) / clean[count - 1]).max() for count in witnesses("robot"))
    measured = f"{ratio:.2f}; {np.mean([seconds for *_, seconds in wild]) * 1e3:.0f} ms a step"
    return (
        "`robot` with one wild reading in ten: width over the clean run",
        "at most 1.5",
        measured,
        held and ratio <= 1.5,
    )


def mirror_images(straight=12):
    estimator, state, both, held = MIRRORED.estimator(), np.array(MIRRORED.truth, float), [], True
    for step in range(30):
        estimate = estimator.update(np.array(MIRRORED.h(state)) + 0.04 * np.sin([3.1 * step, 1.7 * step]))
        true, mirrored = estimate.contains([state, state * [1, -1, -1]])
        both, held = [*both, estimate.bounding_box()[0][1] < 0], held and true and (mirrored or step > straight)
        u = [1, 0 if step < straight else 0.8]
        estimator.predict(u)
        state = np.array(MIRRORED.f(state, u))
    return (
        f"Unknown heading, two beacons, a turn from step {straight}: both mirror images are kept",
        "until the turn decides",
        f"for {sum(both)} readings",
        held and not both[-1],
    )


def by_cells():
    for name in ("robot", "drone"):
        ratios, held, means, _ = zip(*(tracked(name, cells) for cells in (16, 64, 128, 256)))
        measured = "; ".join(f"{ratio:.2f} in {mean * 1e3:.0f} ms" for ratio, mean in zip(ratios, means))
        yield f"`{name}` at `cells` of 16, 64, 128 and 256: width, and time a step", "all held", measured, all(held)
