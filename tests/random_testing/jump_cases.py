"""One random function with jumps through `approximate`, `reach` or `backward_reach`, probed at its ties."""

from fractions import Fraction
from functools import partial

import numpy as np

import pwa_reach as pr
from tests.random_testing.formulas import UndefinedError
from tests.random_testing.generation import pick
from tests.random_testing.jump_generation import JumpGenerator
from tests.random_testing.verdicts import DIGITS, ViolationError, box_excess, require, union_excess

_MOST_LISTED = 60  # breakpoints of a fit whose polytopes are checked
_LONGEST_TEXT = 5000  # text repeats every shared value
_EXACT = 1e-12  # of a value's size: how near a fit must come at a point that it goes through


class JumpCase:
    def __init__(self, rng):
        self.rng, self.call = rng, pick(rng, ("approximate", "reach", "backward_reach"), (0.45, 0.45, 0.1))
        size = pick(rng, (1, 2, 3), (0.5, 0.42, 0.08))
        generator = JumpGenerator(rng, size)
        generator.grow(int(rng.integers(2, 7)))
        count = int(rng.integers(1, 3)) if self.call == "approximate" else size
        self.formula = generator.finish([generator.output() for _ in range(count)])
        self.box, self.steps = generator.box, 1 if self.call == "approximate" or rng.random() < 0.7 else 2
        self.style = pick(rng, ("text", "numpy", "python"), (0.45, 0.35, 0.2))
        if self.style == "text" and sum(map(len, self.formula.texts())) > _LONGEST_TEXT:
            self.style = "numpy"
        self.points = [point.tolist() for point in generator.probes(self.formula) if self._has_value(point)]

    def run(self, say):
        say(f"f = {self.formula.texts()} ({self.style})\ndomain = {self._named(self.box)}")
        say(f"{self.call}, {self.steps} step(s)")
        return getattr(self, f"_{self.call}")(say) if self.points else 0

    def truth(self):
        return "jumping"

    def _exact(self, point, digits=DIGITS):
        for _ in range(self.steps):
            point = self.formula.exact(point, digits)
        return point

    def _has_value(self, point):
        """A moderate one, which does not turn on the oracle's precision."""
        try:
            with np.errstate(all="ignore"):
                pairs = zip(self._exact(point.tolist()), self._exact(point.tolist(), 5 * DIGITS))
        except UndefinedError:
            return False
        return all(abs(fine) < 1e6 and abs(coarse - fine) < 1e-40 for coarse, fine in pairs)

    def _named(self, box):
        return dict(zip(self.formula.names, box))

    def _function(self):
        if self.style == "text":
            return self.formula.texts()
        reading = getattr(self.formula, self.style)
        return lambda state: reading(np.ravel(state))

    def _require(self, excess, point, claim):
        require(excess, self._exact(point), partial(self._exact, point), f"{claim} at {point}")

    def _approximate(self, say):
        rng, points = self.rng, self.points
        sizes = np.ptp([[float(value) for value in self._exact(point)] for point in points], axis=0)
        options = {"tol": (0.1 * sizes + 0.1).tolist()}
        if rng.random() < 0.15:
            options["side"] = pick(rng, ("above", "below"))
        if rng.random() < 0.15:
            options["through"] = [pick(rng, points)]
        say(f"options = {options}")
        approx = pr.approximate(self._function(), self._named(self.box), **options)
        say(approx)
        if not np.all(approx.error_bound_off_jumps <= np.array(options["tol"])):
            raise ViolationError(f"error_bound_off_jumps {approx.error_bound_off_jumps} is over tol")
        listed = approx.n_breakpoints <= _MOST_LISTED / len(self.box)
        in_graph = union_excess(approx.graph().polytopes()) if listed else None
        radii, side = np.atleast_1d(approx.error_bound), {"above": 1, "below": -1}.get(options.get("side"), 0)
        rows = (np.reshape(part, (len(points), -1)) for part in (*approx.bounds(points), approx(points)))
        for point, lower, upper, fitted in zip(points, *rows):
            self._require(box_excess(lower, upper), point, "bounds()")
            self._require(partial(_fit_excess, fitted, radii, side), point, "error_bound or side")
            if point in options.get("through", ()):
                self._require(partial(_fit_excess, fitted, _EXACT * (1 + np.abs(fitted)), 0), point, "through")
            if listed:
                self._require(lambda y, x=point: in_graph([*map(Fraction, x), *y]), point, "polytopes()")
        return len(points)

    def _reach(self, say):
        """From the whole box, and from single points and small boxes, whose sets have no room to hide a fault."""
        starts = [(self.box, self.points)]
        for point in [*self.points[:2], *self.points[-2:]]:
            radius = pick(self.rng, (0.0, 0.0, 2.0**-6))
            starts.append(([(x - radius, x + radius) if radius else (x, x) for x in point], [point]))
        for start, points in starts[::-1]:
            say(f"x0 = {start}")
            states = pr.reach(self._function(), self._named(start), self.steps, cells=4)[-1]
            in_box, in_union = box_excess(*states.bounding_box()), union_excess(states.polytopes())
            for point in points:
                self._require(in_box, point, f"bounding_box() from {start}")
                self._require(in_union, point, f"polytopes() from {start}")
        return sum(len(points) for _, points in starts)

    def _backward_reach(self, say):
        points = [self.points[0], self.points[-1]]
        for point in points:
            target = self._named([(float(value) - 1e-6, float(value) + 1e-6) for value in self._exact(point)])
            say(f"target = {target}")
            if not pr.backward_reach(self._function(), target, self.steps, self._named(self.box), cells=4).contains(
                point
            ):
                raise ViolationError(f"the states that reach {target} leave out {point}")
        return len(points)


def _fit_excess(fitted, radii, side, values):
    errors = [Fraction(own) - value for own, value in zip(fitted, values, strict=True)]
    return max(max(abs(error) - Fraction(radius), -side * error) for error, radius in zip(errors, radii))
