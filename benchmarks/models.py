"""The reference models, shared by the benchmarks and the tests.

Each reference box is the hull of 400,000 simulated runs at the last step; the true box is barely larger.
"""

from dataclasses import dataclass

import numpy as np

import pwa_reach as pr

TOWERS = np.array([(1, 3), (-2, 2), (3, 0), (-1, -4)])
FIELD = [(-5, 5), (-5, 5)]


def signal_of(towers):
    return lambda x: sum(1 / (1 + np.sum((x - s) ** 2)) for s in towers)


signal = signal_of(TOWERS)


def signal_at(points, towers=TOWERS):
    """The signal at each row of ``points``."""
    x, y = np.asarray(points).T
    return sum(1 / (1 + (x - a) ** 2 + (y - b) ** 2) for a, b in towers)


# The paper's Table 1: the domain, breakpoints by Method 1 and by Method 2, and the asymptotic fewest pieces.
TABLE_1_TOLERANCES = (0.3, 0.03, 0.003, 0.0003)
TABLE_1 = {
    "sin(x)": ((0, 2 * np.pi), (4, 12, 32, 100), (7, 15, 37, 106), (2.2, 6.9, 21.9, 69.2)),
    "x^2": ((-5, 5), (11, 30, 93, 290), (11, 30, 93, 290), (6.5, 20.4, 64.5, 204.1)),
    "x^3": ((-5, 5), (24, 76, 237, 746), (28, 79, 241, 752), (16.7, 52.7, 166.7, 527.0)),
    "1/x": ((1, 10), (3, 5, 14, 41), (14, 28, 61, 133), (0.9, 2.8, 8.8, 27.9)),
}


def pendulum(x):
    torque = np.clip(-17.60165036 * x[0] - 5.61099876 * x[1], -20, 20)
    return [x[0] + 0.1 * x[1], x[1] + 0.1 * (10 * np.sin(x[0]) + torque)]


def unicycle(x, u):
    return [x[0] + 0.1 * u[0] * np.cos(x[2]), x[1] + 0.1 * u[0] * np.sin(x[2]), x[2] + 0.1 * u[1]]


def van_der_pol(x):
    return [x[0] + 0.05 * x[1], x[1] + 0.05 * ((1 - x[0] ** 2) * x[1] - x[0])]


def tanks(x, u):
    flows = [u, *(0.07 * np.sqrt(level) for level in x)]
    return [level + flows[i] - flows[i + 1] for i, level in enumerate(x)]


@dataclass(frozen=True)
class Case:
    f: object
    x0: list
    steps: int
    lower: list
    upper: list
    inputs: list | None = None

    def run(self, **options):
        return pr.reach(self.f, self.x0, self.steps, inputs=self.inputs, **options)

    def width_ratio(self, last_set):
        lower, upper = last_set.bounding_box()
        return float(((upper - lower) / (np.array(self.upper) - self.lower)).max())


def tank_chain(count, steps=100):
    """The chain is monotone, so its two extreme runs give the exact box."""
    lower, upper = [3.8] * count, [4.2] * count
    for _ in range(steps):
        lower, upper = tanks(lower, 0.09), tanks(upper, 0.11)
    return Case(tanks, [(3.8, 4.2)] * count, steps, lower, upper, [(0.09, 0.11)])


_SWING = [(-np.pi, np.pi), (-0.1, 0.1)]
CASES = {
    "pendulum, 12 steps": Case(pendulum, _SWING, 12, [-0.09536, -0.25220], [0.09536, 0.25220]),
    "pendulum, 50 steps": Case(pendulum, _SWING, 50, [-1.317e-5, -3.008e-5], [1.317e-5, 3.008e-5]),
    "unicycle": Case(
        unicycle, [(-0.01, 0.01)] * 3, 20, [1.97568, -0.42853, -0.21], [4.00960, 0.42853, 0.21], [(1, 2), (-0.1, 0.1)]
    ),
    "Van der Pol": Case(van_der_pol, [(1.25, 1.55), (2.35, 2.45)], 140, [1.45697, 1.94211], [1.67617, 2.36899]),
    "six tanks": tank_chain(6),
    "thirty tanks": tank_chain(30),
}

NOISE = 0.02
# The exact estimate's area after the update at each of these steps, on a grid of 0.002.
WALK_AREAS = {0: 4.457, 1: 1.170, 2: 0.290, 4: 0.0791, 9: 0.0733, 24: 0.0269, 49: 0.0352, 99: 0.364}


def walk_estimator(**options):
    noise = (-NOISE, NOISE)
    return pr.Estimator(
        lambda x, u: x + u, signal, FIELD, process_noise=[noise] * 2, measurement_noise=noise, **options
    )


def walk(steps):
    """Yield the true position, the reading there, and the input that follows."""
    position = np.array([1.0, 0.0])
    for k in range(steps):
        move = 0.25 * np.array([-np.sin(0.1 * k), np.cos(0.1 * k)])
        yield position, signal(position) + 0.018 * np.sin(3.1 * k + 1), move
        position = position + move + 0.018 * np.array([np.sin(1.7 * k), np.cos(2.3 * k)])
