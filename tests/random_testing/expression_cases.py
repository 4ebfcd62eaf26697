"""One random function through `approximate`, with every claim checked against the oracle."""

from fractions import Fraction
from functools import partial

import numpy as np

import pwa_reach as pr
from tests.random_testing.formulas import UndefinedError
from tests.random_testing.generation import Generator, most_nodes, pick, random_range, sample_box, size_of
from tests.random_testing.verdicts import ViolationError, box_excess, diagnose, require, union_excess

_MOST_REGIONS = 3000  # beyond this, polytopes are listed in one case out of twenty


class ExpressionCase:
    def __init__(self, rng):
        self.rng = rng
        self.box = [random_range(rng) for _ in range(pick(rng, (1, 2, 3), (0.55, 0.33, 0.12)))]
        generator = Generator(rng, "xyz"[: len(self.box)], self.box)
        outputs = [generator.grow(int(rng.integers(1, 5)))]
        self.scalar = rng.random() < 0.8
        if not self.scalar:
            outputs += [generator.grow(int(rng.integers(2))), generator.operand()][: rng.integers(3)]
        self.formula = generator.finish(outputs)
        self.sizes = [size_of(*generator.span(output)) for output in outputs]
        self.as_text = self.formula.has_text and rng.random() < 0.4
        self.method = pick(rng, ("best", "bisection", "algebraic", "uniform"), (0.7, 0.1, 0.1, 0.1))
        self.goal = pick(rng, ("breakpoints", "tol", "node_tol"), (0.7, 0.18, 0.12))
        self.thickness = pick(rng, ("local", "uniform"), (0.85, 0.15))

    def run(self, say):
        f, domain = self._function(), dict(zip(self.formula.names, self.box))
        say(f"f = {self.formula.texts()} ({'text' if self.as_text else 'traced'})\ndomain = {domain}")
        options = {"method": self.method, self.goal: self._goal(f, domain)}
        say(f"options = {options}, thickness = {self.thickness!r}")
        approx = pr.approximate(f, domain, **options)
        say(approx)
        if self.goal == "tol" and not np.all(approx.error_bound <= np.array(options["tol"])):
            raise ViolationError(f"error_bound {approx.error_bound} is over tol")
        if self.goal == "breakpoints" and approx.n_breakpoints > options["breakpoints"]:
            raise ViolationError(f"{approx.n_breakpoints} breakpoints are over the total")
        graph = approx.graph(self.thickness)
        listed = self._regions(approx) <= _MOST_REGIONS or self.rng.random() < 0.05
        polytopes = graph.polytopes() if listed else None
        say(f"{len(polytopes) if listed else 'unlisted'} polytopes")
        return self._check(approx, graph, polytopes, self._points(approx, polytopes))

    def truth(self):
        return diagnose(self.formula, self.box, self.rng, needs_smooth=self.method == "algebraic")

    def _function(self):
        if self.as_text:
            return self.formula.texts()[0] if self.scalar else self.formula.texts()
        return lambda *x: self.formula.numpy(x)[0] if self.scalar else self.formula.numpy(x)

    def _goal(self, f, domain):
        share = float(10 ** self.rng.uniform(-1.7, -0.3))
        if self.goal == "tol":
            return [share * size for size in self.sizes]
        if self.goal == "node_tol":
            return {node.name: share * size_of(*node.range) for node in pr.decompose(f, domain).unary_nodes}
        return 3 * most_nodes(self.formula) + int(self.rng.integers(12))

    def _regions(self, approx):
        pieces = sum(len(node.breakpoints) - 1 for node in approx.nodes.values())
        return (pieces / len(self.box)) ** len(self.box)

    def _points(self, approx, polytopes):
        """Corners, random points, and the places where pieces meet with the floats on either side of them."""
        rng, n = self.rng, len(self.box)
        lower, upper = np.array(self.box).T
        points = sample_box(rng, self.box, 10)
        knots = np.concatenate([[0.0], *(node.breakpoints for node in approx.nodes.values())])
        seams = [
            (axis, np.eye(n)[axis], t)
            for axis in range(n)
            for t in knots[(knots >= lower[axis]) & (knots <= upper[axis])]
        ]
        seams = [seams[index] for index in rng.permutation(len(seams))[:4]]
        for index in rng.permutation(len(polytopes or []))[:5]:
            rows, sides = polytopes[index].H, polytopes[index].h
            walls = np.flatnonzero(~rows[:, n:].any(axis=1) & rows[:, :n].any(axis=1))
            for wall in rng.permutation(walls)[:1]:
                seams.append((np.abs(rows[wall, :n] * (upper - lower)).argmax(), rows[wall, :n], sides[wall]))
        near = []
        for axis, row, side in seams:
            point = pick(rng, points).copy()
            point[axis] = 0.0
            with np.errstate(all="ignore"):
                crossing = np.nan_to_num((side - row @ point) / row[axis])
                for value in (np.nextafter(crossing, -np.inf), crossing, np.nextafter(crossing, np.inf)):
                    near.append(np.where(np.arange(n) == axis, value, point))
        inward = np.nextafter(points[: 2**n], (lower + upper) / 2)[:2]
        return np.unique(np.vstack([points, inward, *near]).clip(lower, upper), axis=0)

    def _check(self, approx, graph, polytopes, points):
        lower, upper, middle = (np.reshape(v, (len(points), -1)) for v in (*approx.bounds(points), approx(points)))
        radii = [Fraction(radius) for radius in np.atleast_1d(approx.error_bound)]
        in_union = None if polytopes is None else union_excess(polytopes)
        nearest = []
        for point, lo, hi, centre in zip(points.tolist(), lower, upper, middle):
            exact = partial(self.formula.exact, point)
            try:
                values = exact()
            except UndefinedError as error:
                # An undefined term may cancel, as in log(x) - log(x). Then its value makes no difference.
                exact = partial(exact, stand_in=Fraction(3, 7))
                values = exact()
                if values != self.formula.exact(point, stand_in=Fraction(-9, 11)):
                    raise ViolationError(f"accepted, but undefined at {point}") from error
            require(box_excess(lo, hi), values, exact, f"bounds({point})")
            require(partial(_error_excess, centre, radii), values, exact, f"error_bound at {point}")
            if in_union is not None:
                inputs = [Fraction(x) for x in point]
                require(lambda y, inputs=inputs: in_union(inputs + y), values, exact, f"polytopes() at {point}")
            nearest.append([float(value) for value in values])
        # A section has float ends, so it holds the float nearest to a value that it holds.
        for index in np.flatnonzero(~graph.contains(np.hstack([points, nearest]))):
            point = points[index].tolist()
            if not graph.contains(point + [float(value) for value in self.formula.exact(point, 600)]):
                raise ViolationError(f"contains() is False at {point + nearest[index]}")
        return len(points)


def _error_excess(centre, radii, values):
    return max(abs(value - Fraction(c)) - radius for value, c, radius in zip(values, centre, radii, strict=True))
