"""Differential equations from the nonlinear category of ARCH-COMP, shared by the benchmarks and the tests."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import pwa_reach as pr


class Problem(NamedTuple):
    rate: Callable
    start: list
    horizon: float
    dt: float = 0.1

    @property
    def arguments(self):
        """Those of `reach` and `verify`."""
        return pr.flow(self.rate, self.dt), self.start, round(self.horizon / self.dt)

    def simulate(self, start, **options):
        """One simulation, which is also the unit of cost."""
        return solve_ivp(lambda _, x: self.rate(x), (0, self.horizon), start, rtol=1e-8, atol=1e-10, **options)

    def final_states(self, count=2000):
        """Rows of where the corners of the start set end, and points on its faces and inside."""
        (lower, upper), random = np.array(self.start, float).T, np.random.default_rng(0)
        corners = list(itertools.product(*(sorted({a, b}) for a, b in self.start)))
        starts = np.vstack(
            [corners, lower + random.uniform(-0.7, 1.7, (count, len(lower))).clip(0, 1) * (upper - lower)]
        )

        def rates(_, flat):
            return np.ravel(self.rate(flat.reshape(len(lower), -1)))

        ends = solve_ivp(rates, (0, self.horizon), starts.T.ravel(), "DOP853", [self.horizon], rtol=1e-11, atol=1e-13).y
        return ends.reshape(len(lower), -1).T


def enzymes(x):
    """Laub and Loomis's network."""
    return [
        1.4 * x[2] - 0.9 * x[0],
        2.5 * x[4] - 1.5 * x[1],
        0.6 * x[6] - 0.8 * x[1] * x[2],
        2 - 1.3 * x[2] * x[3],
        0.7 * x[0] - x[3] * x[4],
        0.3 * x[0] - 3.1 * x[5],
        1.8 * x[5] - 1.5 * x[1] * x[6],
    ]


def oscillator(x, pull=0.0):
    position, speed = x
    return [speed, (1 - position**2) * speed - position + pull]


def oscillators(x):
    """Two of Van der Pol's, joined by a spring of unknown stiffness."""
    pull = x[4] * (x[2] - x[0])
    return [*oscillator(x[:2], pull), *oscillator(x[2:4], -pull), 0 * x[4]]


def turned(angle, a, b):
    return np.cos(angle) * a - np.sin(angle) * b, np.sin(angle) * a + np.cos(angle) * b


def in_earth_frame(velocity, roll, pitch, yaw):
    sideways, downward = turned(roll, *velocity[1:])
    downward, forward = turned(pitch, downward, velocity[0])
    return *turned(yaw, forward, sideways), downward


def attitude_rates(roll, pitch, p, q, r):
    pitching, yawing = turned(roll, q, r)
    return p + np.tan(pitch) * yawing, pitching, yawing / np.cos(pitch)


def quadrotor_rates(x, control):
    """Position, velocity in the body's frame, angles and their rates. The control is extra thrust and two torques."""
    (u, v, w), (roll, pitch, yaw), (p, q, r) = x[3:6], x[6:9], x[9:]
    gravity, mass, inertia, upright = 9.81, 1.4, 0.054, 0.104
    north, east, down = in_earth_frame((u, v, w), roll, pitch, yaw)
    return [
        *(north, east, -down),
        r * v - q * w - gravity * np.sin(pitch),
        p * w - r * u + gravity * np.cos(pitch) * np.sin(roll),
        q * u - p * v + gravity * np.cos(pitch) * np.cos(roll) - gravity - control[0] / mass,
        *attitude_rates(roll, pitch, p, q, r),
        ((inertia - upright) * q * r + control[1]) / inertia,
        ((upright - inertia) * p * r + control[2]) / inertia,
        0 * r,
    ]


def quadrotor(x):
    """Under a PD controller for a height of 1."""
    return quadrotor_rates(x, [3 * x[5] - 10 * (x[2] - 1), -x[6] - x[9], -x[7] - x[10]])


def robertson(beta, gamma):
    def reactions(x):
        first, second, third = 0.4 * x[0], beta * x[1] * x[2], gamma * x[1] ** 2
        return [second - first, first - second - third, third]

    return Problem(reactions, [(1, 1), (0, 0), (0, 0)], 40, 1.0)


LEVELS, SWING = [1.2, 1.05, 1.5, 2.4, 1, 0.1, 0.45], [(1.25, 1.55), (2.35, 2.45)]
FLOWS = {
    **{f"laub_loomis_{w}": Problem(enzymes, [(c - w, c + w) for c in LEVELS], 20) for w in (0.01, 0.05, 0.1)},
    "van_der_pol": Problem(oscillator, SWING, 7),
    "coupled_van_der_pol": Problem(oscillators, [*SWING, *SWING, (1, 3)], 7),
    **{f"quadrotor_{w}": Problem(quadrotor, [(-w, w)] * 6 + [(0, 0)] * 6, 5) for w in (0.4, 0.8)},
    "robertson_1": robertson(1e2, 1e3),
    "robertson_2": robertson(1e3, 1e5),
    "robertson_3": robertson(1e3, 1e7),
}
