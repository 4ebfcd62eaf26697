"""Plants under neural control, from the AINNCS category of ARCH-COMP 2025. The networks are in its repository."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp

import pwa_reach as pr
from benchmarks.flow_models import attitude_rates, in_earth_frame, quadrotor_rates

FREE, ZERO = [(-np.inf, np.inf)], [(0, 0)]


class Loop(NamedTuple):
    """``wiring(network, x)`` is the control. It is held for each period."""

    plant: Callable
    network: str
    period: float
    steps: int
    start: list
    requirements: dict
    wiring: Callable = lambda network, x: network(x)

    def controller(self, clone):
        network = pr.as_function(Path(clone, "benchmarks", self.network))
        return lambda x: self.wiring(network, x)

    def verify(self, clone, **options):
        plant = pr.flow(self.plant, self.period, controller=self.controller(clone))
        return pr.verify(plant, self.start, self.steps, **self.requirements, **options)

    def simulate(self, controller, start):
        """The states at the sampling instants. One such simulation is the unit of cost."""
        states = [np.asarray(start, float)]
        for _ in range(self.steps):
            held = controller(states[-1])
            found = solve_ivp(
                lambda _, x, u=held: self.plant(x, u), (0, self.period), states[-1], rtol=1e-8, atol=1e-10
            )
            states.append(found.y[:, -1])
        return np.array(states)


def car(state, command):
    _, speed, acceleration = state
    return [speed, acceleration, 2 * (command - acceleration) - 1e-4 * speed**2]


def two_cars(x, u):
    """The one in front brakes."""
    return [*car(x[:3], -2), *car(x[3:], u[0])]


def cruise_control(network, x):
    """The set speed, the time gap and what the radar sees. The file takes 1 from each; the benchmark does not."""
    return network(np.array([30, 1.4, x[4], x[0] - x[3], x[1] - x[4]]) + 1)


def cart_with_rotor(x, u):
    position, speed, angle, spin = x
    return [speed, 0.1 * np.sin(angle) - position, spin, u[0]]


def unicycle(x, u):
    heading, speed = x[2:]
    return [speed * np.cos(heading), speed * np.sin(heading), *u[::-1]]


def rover(x, u):
    speed, heading = x[2:]
    return [speed * np.cos(heading), speed * np.sin(heading), *u]


def pendulum(x, u):
    angle, spin = x
    return [spin, 8 * u[0] + 2 * np.sin(angle)]


def two_links(x, u):
    lower, upper, lower_spin, upper_spin = x
    sine, cosine = np.sin(lower - upper), np.cos(lower - upper)
    on_lower = 4 * u[0] + 2 * np.sin(lower) - sine * upper_spin**2 / 2
    on_upper = 8 * u[1] + 2 * np.sin(upper) + sine * lower_spin**2
    upper_rate = (on_upper - cosine * on_lower) / (1 - cosine**2 / 2)
    return [lower_spin, upper_spin, on_lower - cosine * upper_rate / 2, upper_rate]


def airplane(x, control):
    """Mass, inertia and gravity are 1. The control is three forces and three torques."""
    velocity, (roll, pitch, yaw), (r, p, q) = x[3:6], x[6:9], x[9:]
    gravity = np.array([-np.sin(pitch), np.cos(pitch) * np.sin(roll), np.cos(pitch) * np.cos(roll)])
    return [
        *in_earth_frame(velocity, roll, pitch, yaw),
        *(gravity + control[:3] - np.cross([p, q, r], velocity)),
        *attitude_rates(roll, pitch, p, q, r),
        *control[[5, 3, 4]],
    ]


def spacecraft(x, thrust):
    """Clohessy and Wiltshire's equations, for 12 kg."""
    radial, _, outward, along = x
    orbit = 0.001027
    return [
        outward,
        along,
        3 * orbit**2 * radial + 2 * orbit * along + thrust[0] / 12,
        thrust[1] / 12 - 2 * orbit * outward,
    ]


def cart_pole(x, u):
    _, speed, angle, spin = x
    push = 2 * u[0]
    torque = 0.08 * 0.41 * (9.8 * np.sin(angle) - push * np.cos(angle)) - 0.0021 * spin
    return [speed, push, spin, torque / 0.0105]


# fmt: off
LOOPS = {
    "cruise": Loop(
        two_cars, "ACC/controller_5_20.onnx", 0.1, 50, [(90, 110), (32, 32.2), (0, 0), (10, 11), (30, 30.2), (0, 0)],
        {"stay": lambda x: 10 + 1.4 * x[4] - (x[0] - x[3])}, cruise_control),
    "tora": Loop(
        cart_with_rotor, "Benchmark9-Tora/controllerTora.onnx", 1.0, 20,
        [(0.6, 0.7), (-0.7, -0.6), (-0.4, -0.3), (0.5, 0.6)],
        {"stay": [(-2, 2)] * 4}, lambda network, x: network(x) - 10),
    "unicycle": Loop(
        unicycle, "Benchmark10-Unicycle/controllerB.onnx", 0.2, 50,
        [(9.5, 9.55), (-4.5, -4.45), (2.1, 2.11), (1.5, 1.51)],
        {"goal": [(-0.6, 0.6), (-0.2, 0.2), (-0.06, 0.06), (-0.3, 0.3)], "inputs": [(-1e-4, 1e-4), (0, 0)]},
        lambda network, x: network(x) - 20),
    "pendulum": Loop(
        pendulum, "Single_Pendulum/controller_single_pendulum.onnx", 0.05, 20, [(1, 1.175), (0, 0.2)],
        {"stay": [(0, 1), *FREE], "during": (10, 20)}),
    "double_pendulum": Loop(
        two_links, "Double_Pendulum/controller_double_pendulum_less_robust.onnx", 0.05, 20, [(1, 1.3)] * 4,
        {"stay": [(-1.7, 2)] * 4}),
    "airplane": Loop(
        airplane, "Airplane/controller_airplane.onnx", 0.1, 20, ZERO * 3 + [(0, 1)] * 6 + ZERO * 3,
        {"stay": FREE + [(-1, 1)] + FREE * 4 + [(-1, 1)] * 3 + FREE * 3}),
    "quadrotor": Loop(
        quadrotor_rates, "QUAD/quad_controller_3_64_torch.onnx", 0.1, 50, [(-0.4, 0.4)] * 6 + ZERO * 6,
        {"goal": FREE * 2 + [(0.94, 1.06)] + FREE * 9}),
    "rover": Loop(
        rover, "NAV/networks/nn-nav-point.onnx", 0.2, 30, [(2.9, 3.1)] * 2 + ZERO * 2,
        {"avoid": [(1, 2)] * 2 + FREE * 2, "goal": [(-0.5, 0.5)] * 2 + FREE * 2}),
    "docking": Loop(
        spacecraft, "Docking/model.onnx", 1.0, 40, [(70, 106)] * 2 + [(-0.28, 0.28)] * 2,
        {"stay": lambda x: np.hypot(*x[2:]) - 0.2 - 0.002054 * np.hypot(*x[:2])}),
    "cart_pole": Loop(
        cart_pole, "CartPole/model.onnx", 0.02, 500, [(-0.1, 0.1), (-0.05, 0.05)] * 2,
        {"stay": [(-0.001, 0.001), *FREE, (-0.001, 0.001), (-0.001, 0.001)], "during": (400, 500)}),
}
# fmt: on
