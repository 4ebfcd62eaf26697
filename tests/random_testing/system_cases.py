"""One random system through `reach` or `Estimator`, with exact trajectories checked against the sets."""

import math
from fractions import Fraction

import numpy as np

import pwa_reach as pr
from tests.random_testing.formulas import Ref, UndefinedError
from tests.random_testing.generation import Generator, pick, sample_box
from tests.random_testing.verdicts import DIGITS, ViolationError, box_excess, require, union_excess


class SystemCase:
    """``x+ = x + (a bounded or slowly growing term in x and u) + w``, continuous everywhere."""

    def __init__(self, rng):
        self.rng = rng
        self.n, self.m = (
            pick(rng, range(1, 9), (0.15, 0.3, 0.2, 0.1, 0.08, 0.07, 0.05, 0.05)),
            pick(rng, (0, 1, 2), (0.5, 0.35, 0.15)),
        )
        self.scales = 10 ** rng.uniform(-6, 6, self.n) if rng.random() < 0.3 else np.ones(self.n)
        offsets = rng.normal(size=self.n) * (10 ** rng.uniform(2, 7) if rng.random() < 0.15 else 1)
        self.start = self._box(offsets * self.scales, self.scales)
        self.inputs = self._box(rng.normal(size=self.m), np.ones(self.m)) if self.m else None
        self.disturbance = self._box(np.zeros(self.n), 0.05 * self.scales) if rng.random() < 0.5 else None
        self.steps, self.cells = int(rng.integers(2, 5)), pick(rng, (1, 2, 4, 8, 16))
        self.estimating, self.as_text = rng.random() < 0.45, rng.random() < 0.3
        self.names = [f"x[{i}]" if self.n > 1 else "x" for i in range(self.n)]
        self.region = [(lo - size, hi + size) for (lo, hi), size in zip(self.start, self.scales.tolist())]
        self.f = self._step()

    def run(self, say):
        say(f"f = {self.f.texts()}\nx0 = {self.start}\ninputs = {self.inputs}\ndisturbance = {self.disturbance}")
        say(f"steps = {self.steps}, cells = {self.cells}, {'Estimator' if self.estimating else 'reach'}")
        try:
            return self._estimate(say) if self.estimating else self._reach()
        except pr.InconsistentReadingError as error:
            raise ViolationError(f"a true reading is called inconsistent: {error}") from error

    def truth(self):
        try:
            for _ in range(50):
                if max(map(abs, self._state(self._history(), self.steps))) > 1e75:
                    return "overflowing"
        except UndefinedError:
            return "overflowing"
        return "continuous"

    def _box(self, centres, sizes):
        """Some sides have no width, which makes the set flat."""
        radii = sizes * 10 ** self.rng.uniform(-2.5, 0, len(sizes)) * (self.rng.random(len(sizes)) > 0.2)
        return list(zip((centres - radii).tolist(), (centres + radii).tolist()))

    def _step(self):
        controls = [f"u[{i}]" if self.m > 1 else "u" for i in range(self.m)]
        generator = Generator(self.rng, self.names + controls, self.region + (self.inputs or []), total=True)
        generator.pool = [generator.placed(value, -2, 2) for value in generator.pool]
        outputs = []
        for index, size in enumerate(self.scales.tolist()):
            term = generator.placed(generator.grow(int(self.rng.integers(3))), -2, 2)
            term = generator.step("+", term, pick(self.rng, generator.pool[: self.n + self.m]))
            term = generator.step("*", term, size * self.rng.uniform(-0.3, 0.3))
            forgets = self.rng.random() < 0.1  # a singular step flattens the set
            outputs.append(generator.step("+", self.start[index][0] if forgets else Ref(index), term))
        return generator.finish(outputs)

    def _function(self, formula, m):
        if self.as_text and formula.has_text:
            return formula.texts()
        if m:
            return lambda x, u: formula.numpy([*np.ravel(x), *np.ravel(u)])
        return lambda x: formula.numpy(np.ravel(x))

    def _draw(self, box, size):
        """A corner more often than not, since that is where a set is tight."""
        if box is None:
            return [0.0] * size
        points = sample_box(self.rng, box, 1)
        return (points[-1] if self.rng.random() < 0.3 else pick(self.rng, points[:-1])).tolist()

    def _history(self):
        moves = [(self._draw(self.inputs, 0), self._draw(self.disturbance, self.n)) for _ in range(self.steps)]
        return self._draw(self.start, self.n), moves if self.rng.random() < 0.6 else moves[:1] * self.steps

    def _state(self, history, step, digits=DIGITS):
        state = [Fraction(value) for value in history[0]]
        for u, w in history[1][:step]:
            state = [value + Fraction(noise) for value, noise in zip(self.f.exact([*state, *u], digits), w)]
        return state

    def _check(self, states, histories, step, label):
        claims = {"bounding_box()": box_excess(*states.bounding_box()), "polytopes()": union_excess(states.polytopes())}
        for history in histories:
            state = self._state(history, step)
            for name, excess in claims.items():
                require(excess, state, lambda digits, h=history: self._state(h, step, digits), f"{name} {label} {step}")
            if all(float(value) == value for value in state) and not states.contains([float(v) for v in state]):
                raise ViolationError(f"contains() {label} {step} is False at {[float(v) for v in state]}")
        return len(histories)

    def _reach(self):
        options = {"inputs": self.inputs, "disturbance": self.disturbance, "cells": self.cells}
        run = pr.reach(self._function(self.f, self.m), self.start, self.steps, **options)
        histories = [self._history() for _ in range(16)]
        return sum(self._check(states, histories, step, "at step") for step, states in enumerate(run))

    def _estimate(self, say):
        generator = Generator(self.rng, self.names, self.region, total=True)
        outputs = [generator.grow(int(self.rng.integers(3))) for _ in range(self.rng.integers(1, 3))]
        h, noise = generator.finish(outputs), []
        for lower, upper in map(generator.span, outputs):
            radius = (upper - lower or 1.0) * 10 ** self.rng.uniform(-7, -1) + 1e-13 * max(-lower, upper)
            noise.append((-radius * self.rng.random(), radius))
        say(f"h = {h.texts()}\nmeasurement_noise = {noise}")
        options = {"process_noise": self.disturbance, "measurement_noise": noise, "cells": self.cells}
        estimator = pr.Estimator(self._function(self.f, self.m), self._function(h, 0), self.start, **options)
        history, checks = self._history(), 0
        for step, (u, _) in enumerate(history[1]):
            values = h.exact(self._state(history, step, 5 * DIGITS), 5 * DIGITS)
            reading = [self._reading(value, *ends) for value, ends in zip(values, noise)]
            control = (u if self.rng.random() < 0.6 else self.inputs) if self.m else None
            say(f"update({reading}); predict({control})")
            checks += self._check(estimator.update(reading), [history], step, "after update")
            checks += self._check(estimator.predict(control), [history], step + 1, "after predict")
        return checks

    def _reading(self, value, lower, upper):
        """The last float at one extreme of the noise; now and then, a missing reading."""
        ends = (value + Fraction(lower), value + Fraction(upper))
        side = int(self.rng.integers(2))
        reading = float(ends[side])
        if not ends[0] <= reading <= ends[1]:
            reading = math.nextafter(reading, -math.inf if side else math.inf)
        return reading if ends[0] <= reading <= ends[1] and self.rng.random() < 0.9 else None
