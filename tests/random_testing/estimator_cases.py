"""One random run of `Estimator` with real sensors: angles that wrap, wild readings, and a history that folds."""

from fractions import Fraction

import mpmath
import numpy as np

import pwa_reach as pr
from tests.random_testing.generation import Generator, pick
from tests.random_testing.system_cases import SystemCase
from tests.random_testing.verdicts import DIGITS, box_excess, require


class EstimatorCase(SystemCase):
    """A system's run, but longer, with a bearing or a compass beside each random sensor."""

    def __init__(self, rng):
        super().__init__(rng)
        while self.n < 3 and rng.random() < 0.8:
            super().__init__(rng)
        self.steps, self.estimating = int(rng.integers(6, 14)), True
        self.outliers = pick(rng, (None, (1, 3), (2, 5)), (0.5, 0.35, 0.15))

    def _estimate(self, say):
        sensors = [self._random_sensor(say), self._angle_sensor(say)]
        f, (h, _, noise) = self._function(self.f, self.m), sensors[0]
        options = {"process_noise": self.disturbance, "measurement_noise": noise, "outliers": self.outliers}
        estimator = pr.Estimator(f, h, self.start, cells=self.cells, **options)
        history, wrong, checks = self._history(), [], 0
        most, window = self.outliers or (0, 1)
        for step, (u, _) in enumerate(history[1]):
            which = int(self.rng.integers(2))
            h, exact, noise = sensors[which]
            values = exact(self._state(history, step, 5 * DIGITS))
            reading = [self._reading(value, *ends) for value, ends in zip(values, noise)]
            if sum(earlier > step - window for earlier in wrong) < most and self.rng.random() < 0.5:
                wrong.append(step)
                scale = 10 ** self.rng.uniform(0, 4) * pick(self.rng, (-1, 1))
                reading = [float(value) + scale * (hi - lo) for value, (lo, hi) in zip(values, noise)]
            control = (u if self.rng.random() < 0.6 else self.inputs) if self.m else None
            say(f"outliers={self.outliers}, wrong {wrong}; sensor {which}: update({reading}); predict({control})")
            estimate = estimator.update(reading, h=h, noise=noise, angles=[0] * which)
            checks += self._check_box_or_all(estimate, history, step, "after update")
            checks += self._check_box_or_all(estimator.predict(control), history, step + 1, "after predict")
        return checks

    def _check_box_or_all(self, states, history, step, label):
        """Listing the polytopes takes far longer than a step."""
        if self.rng.random() < 0.15:
            return self._check(states, [history], step, label)
        excess, state = box_excess(*states.bounding_box()), self._state(history, step)
        require(excess, state, lambda digits: self._state(history, step, digits), f"bounding_box() {label} {step}")
        return 1

    def _random_sensor(self, say):
        generator = Generator(self.rng, self.names, self.region, total=True)
        outputs = [generator.grow(int(self.rng.integers(3))) for _ in range(self.rng.integers(1, 3))]
        h, noise = generator.finish(outputs), []
        for lower, upper in map(generator.span, outputs):
            radius = (upper - lower or 1.0) * 10 ** self.rng.uniform(-5, -1) + 1e-13 * max(-lower, upper)
            noise.append((-radius * self.rng.random(), radius))
        say(f"h = {h.texts()}\nmeasurement_noise = {noise}")
        return self._function(h, 0), lambda state: h.exact(state, 5 * DIGITS), noise

    def _angle_sensor(self, say):
        """The bearing of a landmark in or near the start, or a coordinate itself; read some whole turns off."""
        first, last = 0, self.n - 1
        landmark = [self.rng.uniform(*self.region[axis]) for axis in (first, last)]
        bearing, scales = self.n > 1 and self.rng.random() < 0.7, self.scales.tolist()
        say(f"landmark = {landmark}, bearing = {bearing}")

        def angle(x, arctan2):
            dx, dy = ((x[axis] - place) / scales[axis] for axis, place in zip((first, last), landmark))
            return arctan2(dy, dx) if bearing else 3 * dx

        def exact(state):
            with mpmath.workdps(5 * DIGITS):
                value = angle([mpmath.mpf(v.numerator) / v.denominator for v in state], mpmath.atan2)
                return [Fraction(mpmath.nstr(value + 2 * mpmath.pi * int(self.rng.integers(-2, 3)), 4 * DIGITS))]

        radius = 10 ** self.rng.uniform(-4, -0.5)
        return lambda x: angle(np.ravel(x), np.arctan2), exact, [(-radius, radius)]
