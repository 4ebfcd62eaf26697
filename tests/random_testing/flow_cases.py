"""One random differential equation, with solutions from mpmath's Taylor integrator checked against the sets."""

from fractions import Fraction
from functools import partial
from itertools import pairwise

import mpmath
import numpy as np

import pwa_reach as pr
from tests.random_testing.formulas import ELEMENTARY, apply_numpy
from tests.random_testing.generation import pick
from tests.random_testing.verdicts import ViolationError, box_excess, union_excess

_DIGITS, _DEGREE = 22, 20
_KINK_PROBES = 48  # times in each stretch at which the side of the kink is looked at

# Smooth on the whole line, and of slow growth. ``call`` applies a named function.
SHAPES = {
    **{name: lambda call, t, name=name: call(name, t) for name in ("sin", "cos", "tanh", "arctan", "arcsinh", "erf")},
    **{name: lambda call, t, name=name: call(name, t) for name in ("expit", "softplus")},
    **{
        name: lambda call, t, name=name: call(name, 1.5 + t * t) for name in ("log", "log1p", "sqrt", "cbrt", "arccosh")
    },
    **{
        name: lambda call, t, name=name: call(name, 0.7 * call("sin", t))
        for name in ("tan", "arcsin", "arccos", "arctanh", "exp", "expm1", "sinh", "cosh")
    },
    "line": lambda call, t: t,
    "cube": lambda call, t: call("sin", t) ** 3,
    "ratio": lambda call, t: t / (1 + t * t),
    "power": lambda call, t: (1 + t * t) ** -0.75,
}


def by_mpmath(name, t):
    return ELEMENTARY[name](t)


def exactly(value):
    sign, mantissa, exponent, _ = mpmath.mpf(value)._mpf_
    return (-1) ** sign * int(mantissa) * Fraction(2) ** int(exponent)


def dot(weights, values):
    return sum(weight * value for weight, value in zip(weights, [*values, 1]))


class FlowCase:
    """``x' = -decay x + sums of shapes times a state + a kink``, with inputs, a controller and a disturbance."""

    def __init__(self, rng):
        self.rng = rng
        self.n, self.m = pick(rng, (1, 2, 3, 4), (0.2, 0.4, 0.25, 0.15)), pick(rng, (0, 1, 2), (0.45, 0.4, 0.15))
        self.dt, self.steps, self.cells = 10 ** rng.uniform(-1.7, -0.2), int(rng.integers(1, 4)), pick(rng, (1, 4, 16))
        self.decay = rng.uniform(-0.3, 1.5, self.n).tolist()
        if rng.random() < 0.2:
            self.decay[0], self.steps = rng.uniform(15, 40) / self.dt, 1
        self.terms = [[self._term() for _ in range(rng.integers(3))] for _ in range(self.n)]
        self.start = self._box(rng.normal(size=self.n), 0.3 * (rng.random() < 0.7))
        self.kink = (self._weights(self.n), rng.normal(size=self.n).tolist()) if rng.random() < 0.3 else None
        if self.kink:  # near the start, so that it is met
            self.kink[0][-1] -= dot(self.kink[0], np.mean(self.start, axis=1).tolist()) + 0.3 * self.dt * rng.normal()
        self.gains = [self._weights(self.n) for _ in range(self.m)] if self.m and rng.random() < 0.4 else None
        driven = self.m and (self.gains is None or rng.random() < 0.5)
        self.inputs, self.hold = self._box(rng.normal(size=self.m), 0.5) if driven else None, bool(rng.random() < 0.4)
        self.disturbance = self._box(np.zeros(self.n), 0.02) if rng.random() < 0.2 else None
        self.use = pick(rng, (self._reach, self._estimate, self._backward, self._approximate), (0.64, 0.12, 0.12, 0.12))

    def run(self, say):
        say("\n".join(f"{name} = {value}" for name, value in vars(self).items() if name != "rng"))
        rate = partial(self._rate, apply_numpy, abs)
        plant = pr.flow(
            (lambda x, u: rate(np.ravel(x), np.ravel(u))) if self.m else lambda x: rate(np.ravel(x), []),
            self.dt,
            controller=self.gains and (lambda x: self._control(apply_numpy, np.ravel(x))),
            hold=self.hold,
            states=self.n,
        )
        with mpmath.workdps(_DIGITS):
            return self.use(plant)

    def truth(self):
        return "continuous"

    def _weights(self, size):
        return self.rng.uniform(-1.2, 1.2, size + 1).tolist()

    def _term(self):
        factor = int(self.rng.integers(self.n + self.m)) if self.rng.random() < 0.4 else None
        return self.rng.uniform(-1, 1), pick(self.rng, list(SHAPES)), self._weights(self.n + self.m), factor

    def _box(self, centres, size):
        radii = size * 10 ** self.rng.uniform(-2.5, 0, len(centres)) * (self.rng.random(len(centres)) > 0.2)
        return list(zip((centres - radii).tolist(), (centres + radii).tolist()))

    def _rate(self, call, bend, x, u):
        z, rates = [*x, *u], []
        for state, terms in enumerate(self.terms):
            total = -self.decay[state] * x[state] + (
                self.kink[1][state] * bend(dot(self.kink[0], x)) if self.kink else 0
            )
            for gain, shape, weights, factor in terms:
                total = total + gain * SHAPES[shape](call, dot(weights, z)) * (1 if factor is None else z[factor])
            rates.append(total + (u[state] if state < self.m else 0))
        return rates

    def _control(self, call, x):
        return [call("tanh", dot(weights, x)) for weights in self.gains]

    def _corner(self, box, size):
        inside = self.rng.random() < 0.2
        values = [self.rng.uniform(*ends) if inside else pick(self.rng, ends) for ends in box] if box else [0] * size
        return [mpmath.mpf(float(value)) for value in values]

    def _solved(self, x, u, length):
        """The state after that long. The integrator is restarted where the solution crosses the kink."""
        side = 1 if not self.kink or dot(self.kink[0], x) >= 0 else -1
        while True:
            rate = partial(self._rate, by_mpmath, lambda t, side=side: side * t)
            solution = mpmath.odefun(lambda _, y, rate=rate: rate(y, u), 0, x, degree=_DEGREE)

            def distance(time, solution=solution, side=side):
                return side * dot(self.kink[0], solution(time))

            times = mpmath.linspace(0, length, _KINK_PROBES) if self.kink else []
            ends = next((pair for pair in pairwise(times) if distance(pair[1]) < 0), None)
            if ends is None:
                return solution(length)
            for _ in range(50):  # the rate is continuous, so the error is the square of what is left
                middle = sum(ends) / 2
                ends = (ends[0], middle) if distance(middle) < 0 else (middle, ends[1])
            x, length, side = solution(ends[1]), length - ends[1], -side

    def _step(self, x, inputs=None):
        """The states at some times within a step, and at its end. An input that may vary switches at those times."""
        control = self._control(by_mpmath, x) if self.gains else [0] * self.m
        shares, states = [0, *sorted(self.rng.random(2).tolist()), 1], []
        u = inputs or self._corner(self.inputs, self.m)
        for first, last in pairwise(shares):
            x = self._solved(x, [a + b for a, b in zip(control, u)], self.dt * (mpmath.mpf(last) - first))
            u = u if self.hold or inputs else self._corner(self.inputs, self.m)
            states.append(x)
        return states

    def _trajectory(self):
        """The start, then for each step the states on the way and, last, after the disturbance."""
        rows = [[self._corner(self.start, self.n)]]
        for _ in range(self.steps):
            states = self._step(rows[-1][-1])
            rows.append([*states, [a + b for a, b in zip(states[-1], self._corner(self.disturbance, self.n))]])
        return rows

    def _check(self, states, points, label):
        claims = {"bounding_box()": box_excess(*states.bounding_box())}
        claims |= {"polytopes()": union_excess(states.polytopes())} if states.dim <= 3 else {}
        for point in ([*map(exactly, point)] for point in points):
            for name, excess in claims.items():
                if excess(point) > 0:
                    raise ViolationError(f"{name} {label} misses {[*map(float, point)]} by {float(excess(point)):.3g}")
        return len(points)

    def _reach(self, plant):
        run = pr.reach(
            plant, self.start, self.steps, inputs=self.inputs, disturbance=self.disturbance, cells=self.cells
        )
        trajectories, checks = [self._trajectory() for _ in range(2)], 0
        for step, states in enumerate(run):
            checks += self._check(states, [rows[step][-1] for rows in trajectories], f"at step {step}")
        for step, states in enumerate(run.between):
            points = [point for rows in trajectories for point in (rows[step][-1], *rows[step + 1])]
            checks += self._check(states, points, f"after step {step}")
        return checks

    def _estimate(self, plant):
        options = {"process_noise": self.disturbance, "measurement_noise": [(-0.01, 0.01)], "cells": self.cells}
        estimator, checks = pr.Estimator(plant, lambda x: np.sum(x), self.start, **options), 0
        for step, row in enumerate(self._trajectory()[1:], 1):
            checks += self._check(estimator.predict(self.inputs), row[-1:], f"predicted for step {step}")
            estimator.update(float(sum(row[-1])) + pick(self.rng, (-0.00999, 0.00999)))
        return checks

    def _backward(self, plant):
        rows = self._trajectory()
        target = [(float(value) - 1e-12, float(value) + 0.05) for value in rows[-1][-1]]
        options = {"inputs": self.inputs, "disturbance": self.disturbance, "cells": self.cells}
        return self._check(pr.backward_reach(plant, target, self.steps, self.start, **options), rows[0], "backward")

    def _approximate(self, plant):
        approximation = pr.approximate(plant, self.start + (self.inputs or []), tol=10 ** self.rng.uniform(-3, -2))
        for _ in range(4):
            x, u = self._corner(self.start, self.n), self._corner(self.inputs, 0)
            point, truth = np.array([*x, *u], float), [*map(exactly, self._step(x, u)[-1])]
            value, bound = np.ravel(approximation(point)), np.ravel(approximation.error_bound)
            far = any(abs(exact - Fraction(near)) > most for exact, near, most in zip(truth, value, bound))
            if far or box_excess(*map(np.ravel, approximation.bounds(point)))(truth) > 0:
                raise ViolationError(f"the approximation misses {[*map(float, truth)]} at {point.tolist()}")
        return 4
