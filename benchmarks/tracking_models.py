"""Systems to estimate above the plane, shared by the benchmarks and the tests.

`tracking_witnesses.json` holds states after half and after all of a case's readings. Each ends a trajectory that fits
every reading and noise bound, and was pushed along one axis by a local search. The exact estimate holds them all.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pwa_reach as pr
from benchmarks.models import unicycle


def within(radii, centre=0.0):
    return [(float(c - r), float(c + r)) for c, r in np.broadcast(centre, radii)]


@dataclass(frozen=True)
class Tracking:
    f: Callable
    h: Callable
    start: list
    truth: list
    process_noise: list  # half widths
    measurement_noise: list
    readings: int
    u: list | None = None

    def estimator(self, **options):
        noises = {"process_noise": within(self.process_noise), "measurement_noise": within(self.measurement_noise)}
        return pr.Estimator(self.f, self.h, self.start, **noises, **options)

    def story(self, readings=None):
        """Yield each true state with its reading. The noises are chirps that fill 95% of their bounds."""
        state, w, v = np.array(self.truth, float), np.array(self.process_noise), np.array(self.measurement_noise)
        for k in range(readings or self.readings):
            phases = (3.1 + 0.7 * np.arange(len(v))) * k * (1 + k / 7) + 1
            yield state, np.array(self.h(state)) + 0.95 * v * np.sin(phases)
            state = np.array(self.f(state) if self.u is None else self.f(state, self.u))
            state = state + 0.95 * w * np.sin((1.7 + 0.6 * np.arange(len(w))) * k * (1 + k / 5))


def witnesses(name):
    """By the number of readings taken."""
    table = json.loads(Path(__file__).with_name("tracking_witnesses.json").read_text(encoding="utf-8"))
    return {int(count): np.array(states) for count, states in table[name].items()}


def distances_to(*beacons):
    def distances(x):
        return [np.sqrt(sum((x[axis] - place) ** 2 for axis, place in enumerate(beacon))) for beacon in beacons]

    return distances


def range_and_bearing(x):
    return [np.sqrt(x[0] ** 2 + x[1] ** 2), np.arctan2(x[1], x[0])]


def constant_velocity(x):
    position, velocity = x[: len(x) // 2], x[len(x) // 2 :]
    return [*(position + 0.5 * velocity), *velocity]


def unknown_pendulum(x):
    angle, speed, stiffness, friction = x
    speed = speed - 0.05 * (stiffness * np.sin(angle) + friction * speed)
    return [angle + 0.05 * speed, speed, stiffness, friction]


def epidemic(x):
    susceptible, infected, contact, recovery = x
    infections = contact * susceptible * infected
    return [susceptible - infections, infected + infections - recovery * infected, contact, recovery]


# fmt: off
TRACKING = {
    "robot": Tracking(unicycle, distances_to((0, 6), (7, -2)), within(1, [1, 0, 0]), [1.2, 0.1, 0.3],
                      [0.005] * 3, [0.1] * 2, 60, [1, 0.5]),
    "radar": Tracking(constant_velocity, range_and_bearing, within([5, 5, 3, 3], [100, 50, 0, 0]), [101, 49, -1, 1],
                      [0.01, 0.01, 0.05, 0.05], [1, 0.01], 60),
    "drone": Tracking(constant_velocity, distances_to((10, 0, 0), (0, 10, 1), (-10, 0, 3), (0, -10, 8)),
                      within([1] * 3 + [0.5] * 3), [0.2, 0.1, 0.3, 0.1, 0.05, 0.02],
                      [0.005] * 3 + [0.02] * 3, [0.1] * 4, 40),
    "pendulum": Tracking(unknown_pendulum, lambda x: [np.sin(x[0])], [(0.8, 1.2), (-0.2, 0.2), (8, 12), (0, 0.5)],
                         [1, 0, 9.81, 0.2], [5e-4, 5e-3, 0, 0], [0.02], 80),
    "outbreak": Tracking(epidemic, lambda x: [x[1]], [(0.9, 1), (0, 0.03), (0.1, 0.6), (0.02, 0.2)],
                         [0.97, 0.01, 0.34, 0.08], [1e-4, 1e-4, 0, 0], [0.005], 50),
}
# The beacons lie on the first axis. While the robot goes straight, its mirror image in that axis fits as well.
MIRRORED = Tracking(unicycle, distances_to((-3, 0), (3, 0)), within([5, 5, np.pi]), [0.5, 2, 0.4],
                    [0.005] * 3, [0.05] * 2, 40, [1, 0])
# fmt: on
