"""Discrete-time systems of three states or more, and how wide simulation shows them to be.

Each step also works on states as columns of an array.
"""

from typing import NamedTuple

import numpy as np


class Map(NamedTuple):
    step: object
    start: list
    steps: int


def by_euler(rate, dt):
    return lambda x: x + dt * np.array(rate(*x))


def by_runge_kutta(rate, dt):
    def step(x):
        slopes = [np.array(rate(*x))]
        for share in (dt / 2, dt / 2, dt):
            slopes.append(np.array(rate(*(x + share * slopes[-1]))))
        return x + dt / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

    return step


def box_around(centres, radius):
    return [(centre - radius, centre + radius) for centre in centres]


def convection(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def two_oscillators(x, x_speed, y, y_speed):
    return x_speed, (1 - x**2) * x_speed + (y - x) - x, y_speed, (1 - y**2) * y_speed + (x - y) - y


def epidemic(state):
    healthy, ill, contact, recovery = state
    infections = contact * healthy * ill
    return [healthy - infections, ill + infections - recovery * ill, contact, recovery]


def pole_and_idler(angle, speed, idle):
    return speed, np.sin(angle) * (22.3 - speed**2 * np.cos(angle)) / (0.05 + np.sin(angle) ** 2), 0 * idle


def enzymes(*x):
    made = (1.4 * x[2], 2.5 * x[4], 0.6 * x[6], 2, 0.7 * x[0], 0.3 * x[0], 1.8 * x[5])
    used = (0.9 * x[0], 1.5 * x[1], 0.8 * x[1] * x[2], 1.3 * x[2] * x[3], x[3] * x[4], 3.1 * x[5], 1.5 * x[1] * x[6])
    return [gain - loss for gain, loss in zip(made, used)]


def latitude_circle(*x):
    return [(x[(i + 1) % len(x)] - x[i - 2]) * x[i - 1] - x[i] + 8 for i in range(len(x))]


def pendulum_ring(count):
    def rate(*x):
        angles, speeds = x[:count], x[count:]
        springs = [np.sin(angles[(i + 1) % count] - angles[i]) for i in range(count)]
        torques = (0.5 * (springs[i] - springs[i - 1]) - np.sin(angles[i]) - 0.1 * speeds[i] for i in range(count))
        return [*speeds, *torques]

    start = box_around(np.linspace(0.45, 0.85, count).tolist(), 0.05) + [(-0.02, 0.02)] * count
    return Map(by_euler(rate, 0.05), start, 60)


MAPS = {
    "lorenz": Map(by_euler(convection, 0.01), box_around([15, 15, 36], 0.1), 200),
    "coupled_van_der_pol": Map(by_euler(two_oscillators, 0.02), [(1.25, 1.55), (2.35, 2.45)] * 2, 350),
    "outbreak": Map(epidemic, [(0.9999, 0.9999), (1e-4, 1e-4), (0.9, 1.1), (0.4, 0.6)], 60),
    "heavy_pole": Map(by_runge_kutta(pole_and_idler, 0.01), box_around([0.5, 0, 0], 0.01), 100),
    "laub_loomis": Map(by_euler(enzymes, 0.05), box_around([1.2, 1.05, 1.5, 2.4, 1, 0.1, 0.45], 0.1), 400),
    "weather": Map(
        by_runge_kutta(latitude_circle, 0.01), box_around([6.8, 4.9, 4.1, 5.6, 6.5, 4.7, 3.1, 4.1, 6.2], 0.01), 100
    ),
    "ring_10": pendulum_ring(5),
    "ring_100": pendulum_ring(50),
}


def simulated(case, count=8000):
    """Last states as rows: from corners, faces and inside, and from the corners that the slopes point to."""
    lower, upper = np.array(case.start, dtype=float).T
    random, size = np.random.default_rng(0), len(lower)

    def last(shares):
        states = np.clip(lower + shares * (upper - lower), lower, upper).T
        for _ in range(case.steps):
            states = np.array(case.step(states))
        return states.T

    shares = random.random((count, size))
    shares = np.where(random.random((count, size)) < np.linspace(0, 1.5, count)[:, None], shares.round(), shares)
    slopes = last(0.5 + 1e-4 * np.eye(size)) - last(0.5 - 1e-4 * np.eye(size))
    return last(np.vstack([shares, slopes.T > 0, slopes.T < 0]))
