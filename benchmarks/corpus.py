"""Functions from control engineering. Each takes one argument per coordinate, and works on arrays too."""

from dataclasses import dataclass

import numpy as np
from scipy.special import erf, expit

PI = np.pi


@dataclass(frozen=True)
class Entry:
    f: object
    domain: list
    tol: object


def magic_formula(slip):
    return np.sin(1.9 * np.arctan(10 * slip - 0.97 * (10 * slip - np.arctan(10 * slip))))


def two_link_arm(shoulder, elbow):
    return [np.cos(shoulder) + 0.7 * np.cos(shoulder + elbow), np.sin(shoulder) + 0.7 * np.sin(shoulder + elbow)]


def cart_pole(angle, rate, force):
    push = (force + 0.05 * rate**2 * np.sin(angle)) / 1.1
    return (9.81 * np.sin(angle) - np.cos(angle) * push) / (0.5 * (4 / 3 - 0.1 * np.cos(angle) ** 2 / 1.1))


def power_coefficient(ratio, pitch):
    inverse = 1 / (ratio + 0.08 * pitch) - 0.035 / (pitch**3 + 1)
    return 0.5176 * (116 * inverse - 0.4 * pitch - 5) * np.exp(-21 * inverse) + 0.0068 * ratio


def engine_power(speed):
    return speed * np.interp(speed, [80, 150, 250, 400, 550, 650], [90, 160, 210, 220, 190, 140])


CORPUS = {
    "tyre, magic formula": Entry(magic_formula, [(-1, 1)], 2e-3),
    "tyre force with load": Entry(lambda s, load: load * magic_formula(s), [(-0.3, 0.3), (2000, 6000)], 30),
    "tyre, Burckhardt": Entry(lambda s: 1.28 * (1 - np.exp(-23.99 * s)) - 0.52 * s, [(0, 1)], 1e-3),
    "slip angle": Entry(lambda vx, vy, r: np.arctan((vy + 1.2 * r) / vx), [(5, 30), (-2, 2), (-0.5, 0.5)], 2e-3),
    "bicycle yaw rate": Entry(lambda v, steer: v * np.tan(steer) / 2.7, [(0, 30), (-0.5, 0.5)], 0.02),
    "unicycle velocity": Entry(lambda v, a: [v * np.cos(a), v * np.sin(a)], [(0, 2), (-PI, PI)], 0.01),
    "quadratic drag": Entry(lambda v: 0.4 * v * abs(v), [(-30, 50)], 0.5),
    "Stribeck friction": Entry(
        lambda v: (1 + 0.5 * np.exp(-((v / 0.01) ** 2))) * np.tanh(500 * v) + 0.4 * v, [(-1, 1)], 5e-3
    ),
    "engine power from a map": Entry(engine_power, [(80, 650)], 100),
    "range, through the beacon": Entry(lambda x, y: np.hypot(x - 1, y - 2), [(-5, 5), (-5, 5)], 0.05),
    "range in space": Entry(lambda x, y, z: np.sqrt(x**2 + y**2 + z**2), [(100, 900), (-400, 400), (20, 300)], 0.5),
    "bearing": Entry(lambda x, y: np.arctan2(y, x), [(1, 10), (-5, 5)], 5e-3),
    "time difference of arrival": Entry(lambda x, y: np.hypot(x + 6, y) - np.hypot(x - 6, y), [(-5, 5), (1, 8)], 0.02),
    "received power in dB": Entry(lambda x, y: -10 * np.log10(x**2 + y**2 + 0.25), [(-20, 20), (-20, 20)], 0.1),
    "pinhole camera": Entry(lambda x, z: 800 * x / z, [(-2, 2), (1, 20)], 2),
    "Arrhenius rate": Entry(lambda T: 7.2e10 * np.exp(-8750 / T), [(300, 450)], 0.1),
    "reactor rate": Entry(lambda c, T: 7.2e10 * c * np.exp(-8750 / T), [(0, 1), (300, 400)], 0.05),
    "Haldane growth": Entry(lambda s: 0.74 * s / (9.28 + s + s**2 / 256), [(0, 500)], 1e-3),
    "Hill repression": Entry(lambda x: 1 / (1 + (x / 2e-6) ** 4), [(0, 1e-5)], 1e-3),
    "tank outflow": Entry(lambda h: 0.07 * np.sqrt(h), [(0, 5)], 1e-4),
    "valve flow": Entry(lambda a, drop: a * np.sqrt(drop), [(0, 1), (0, 4e5)], 5),
    "diode current": Entry(lambda v: 1e-12 * np.expm1(v / 0.02585), [(-1, 0.7)], 1e-4),
    "magnetic levitation": Entry(lambda i, gap: 9.81 - 2e-3 * i**2 / gap**2, [(0, 2), (0.005, 0.03)], 0.5),
    "two-link arm": Entry(two_link_arm, [(-PI, PI), (0, 2.6)], 5e-3),
    "elbow angle": Entry(lambda x, y: np.arccos((x**2 + y**2 - 1.49) / 1.4), [(0.5, 1.2), (0.2, 1.1)], 5e-3),
    "cart-pole": Entry(cart_pole, [(-0.6, 0.6), (-3, 3), (-10, 10)], 0.05),
    "wind turbine": Entry(power_coefficient, [(3, 12), (0, 10)], 0.01),
    "resonance peak": Entry(lambda w: 1 / np.sqrt((1 - w**2) ** 2 + (0.004 * w) ** 2), [(0, 3)], 0.5),
    "narrow spike": Entry(lambda x: np.sin(x) + np.exp(-(((x - 1.2345) / 1e-4) ** 2)), [(0, 10)], 0.01),
    "inverse-square gravity": Entry(
        lambda x, y: -3.986e14 * x / (x**2 + y**2) ** 1.5, [(6.6e6, 8e6), (-2e6, 2e6)], 0.01
    ),
    "GELU": Entry(lambda x: 0.5 * x * (1 + erf(x / np.sqrt(2))), [(-6, 6)], 1e-3),
    "swish": Entry(lambda x: x * expit(x), [(-8, 8)], 1e-3),
    "saturated feedback": Entry(
        lambda a, r: np.sin(a) + np.clip(-2 * a - r, -1, 1) * np.cos(a), [(-1, 1), (-2, 2)], 5e-3
    ),
    "cube-root sliding mode": Entry(lambda e: -np.cbrt(e) - 0.5 * e, [(-1, 1)], 0.01),
}


def sampled_error(f, approx, count=400_000):
    """The largest error seen on random points, the faces, and finer and finer clouds around the worst."""
    random = np.random.default_rng(0)
    lower, upper = np.array(approx.domain).T

    def errors(points):
        return np.abs(np.array(f(*points.T)).T - approx(points)).reshape(len(points), -1)

    points = np.clip(lower + (upper - lower) * random.uniform(-0.02, 1.02, (count, len(lower))), lower, upper)
    worst = 0.0
    for radius in (1e-2, 1e-3, 1e-4, 1e-5, 0):
        found = errors(points)
        worst = np.maximum(worst, found.max(axis=0))
        seeds = np.repeat(points[np.argsort(-found, axis=0)[:200].ravel()], 100, axis=0)
        points = np.clip(seeds + radius * (upper - lower) * random.normal(size=seeds.shape), lower, upper)
    return worst
