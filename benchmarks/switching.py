"""`reach` on plants that switch, and the picture of a run."""

import numpy as np
from matplotlib import pyplot

import pwa_reach as pr
from benchmarks.map_models import MAPS
from benchmarks.timing import timed


def thermostat(x):
    return 0.9 * x + (3 if x < 20 else 0)


def friction(x):
    """A mass on a spring with Coulomb friction, which sticks."""
    position, free = x[0], x[1] - 0.05 * x[0]
    speed = 0.0 if abs(free) <= 0.015 else free - 0.015 * np.sign(free)
    return np.array([position + 0.05 * speed, speed])


def gearbox(x):
    push = np.select([x[1] < 5, x[1] < 12, x[1] < 20], [3.0, 2.0, 1.2], 0.7)
    return np.array([x[0] + 0.2 * x[1], x[1] + 0.2 * (push - 0.001 * x[1] ** 2)])


def turning(x):
    heading = (x[2] + 0.15 + np.pi) % (2 * np.pi) - np.pi
    return np.array([x[0] + 0.1 * np.cos(x[2]), x[1] + 0.1 * np.sin(x[2]), heading])


PLANTS = {
    "Coulomb friction": (friction, [(1, 1.2), (-0.1, 0.1)], 100),
    "A gearbox": (gearbox, [(0, 1), (0, 2)], 60),
    "A wrapped heading": (turning, [(0, 0.1), (0, 0.1), (2.5, 2.7)], 30),
}


def simulated(f, box, steps, count=200):
    """(steps + 1, count, dim), with the corners among the starts."""
    random, (lower, upper) = np.random.default_rng(0), np.transpose(box)
    states = [lower + (upper - lower) * random.uniform(-0.2, 1.2, (count, len(lower))).clip(0, 1)]
    for _ in range(steps):
        states.append(np.array([f(x) for x in states[-1]]))
    return np.array(states)


def measure():
    return [*plants(), *pictures()]


def plants():
    ((lower,), (upper,)), seconds = timed(lambda: pr.reach(thermostat, (15, 25), 30)[-1].bounding_box())
    close = 17.9 < lower <= 18 and 21 <= upper < 21.1
    yield "A thermostat, 30 steps", "within 0.1 of [18, 21]", f"[{lower:.4f}, {upper:.4f}], {seconds:.2f} s", close
    for name, (f, box, steps) in PLANTS.items():
        (lower, upper), seconds = timed(lambda f=f, box=box, steps=steps: pr.reach(f, box, steps)[-1].bounding_box())
        width = ((upper - lower) / np.ptp(simulated(f, box, steps, 2000)[-1], axis=0)).max()
        yield f"{name}, {steps} steps", "at most 1.1", f"{width:.4f}, {seconds:.2f} s", width <= 1.1


def pictures():
    case = MAPS["lorenz"]
    for kind in ("time", "plane"):
        run = pr.reach(case.step, case.start, case.steps)
        pyplot.figure().canvas.draw()  # loads the backend
        seconds = timed(lambda run=run, kind=kind: pr.plot(run, kind=kind).figure.canvas.draw())[1]
        pyplot.close("all")
        yield f'Drawing the run of `lorenz` with `kind="{kind}"`', "under 1.5 s", f"{seconds:.2f} s", seconds < 1.5
