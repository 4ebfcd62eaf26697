"""The sets that go through every bridge, and a MILP oracle for hybrid zonotopes."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pwa_reach as pr
from benchmarks.models import unicycle, van_der_pol


@cache
def _approximation():
    return pr.approximate(lambda x: np.sin(2 * x[0]) + x[1] ** 2, [(-1, 2), (-1, 1)], breakpoints=10)


def _estimate():
    estimator = pr.Estimator(lambda x: x, lambda x: x[0] ** 2, [(-2, 2)], measurement_noise=(-0.5, 0.5))
    return estimator.update(1.5)


_SETS = {
    "local graph": lambda: _approximation().graph(),
    "uniform graph": lambda: _approximation().graph("uniform"),
    "bare graph": lambda: _approximation().graph("none"),
    "preimage": lambda: _approximation().graph().preimage([(0.5, 0.9)]),
    "image": lambda: _approximation().graph().image([(0.1, 0.7), (-0.5, 0.2)]),
    "planar reach": lambda: pr.reach(van_der_pol, [(1, 1.5), (2, 2.5)], 3, cells=4)[-1],
    "lifted reach": lambda: pr.reach(unicycle, [(-0.1, 0.1)] * 3, 2, inputs=[(1, 2), (-1, 1)], cells=2)[-1],
    "estimate": _estimate,
    "cases": lambda: pr.approximate("where(x^2 > 0.5, sin(3*x), x - 2)", (-1, 2), tol=0.2).graph(),
    "triangle": lambda: pr.Polytope([[-1, 0], [0, -1], [0.3, 0.7]], [0.1, 0.2, 1]),
    "swapped triangle": lambda: pr.Polytope([[-1, 0], [0, -1], [0.3, 0.7]], [0.1, 0.2, 1]).project([1, 0]),
}


class Sample:
    """A set, with directions, and points that are clearly inside and clearly outside."""

    def __init__(self, source):
        random = np.random.default_rng(0)
        lower, upper = source.bounding_box()
        width = upper - lower
        self.set = source
        self.directions = random.normal(size=(3, source.dim))
        self.supports = source.support(self.directions)
        points = random.uniform(lower - 0.05 * width, upper + 0.05 * width, (300, source.dim))
        inside = source.contains(points)
        clear = (x for x in points[~inside] if source.intersect(np.c_[x - 1e-3 * width, x + 1e-3 * width]).is_empty())
        self.outside = [next(clear) for _ in range(4)]
        self.inside = points[inside][:4]
        if getattr(source, "thickness", None) == "none":
            inputs = random.uniform(lower[:2], upper[:2], (4, 2))
            self.inside = np.c_[inputs, _approximation()(inputs)]
        assert len(self.inside) == 4

    def check(self, support, contains):
        assert [support(d) for d in self.directions] == pytest.approx(self.supports, abs=1e-5)
        assert all(contains(x) for x in self.inside)
        assert not any(contains(x) for x in self.outside)


@pytest.fixture(scope="session", params=_SETS)
def sample(request):
    return Sample(_SETS[request.param]())


class ZonotopeOracle:
    """Queries on a hybrid zonotope's matrices by SciPy's MILP solver."""

    def __init__(self, Gc, Gb, c, Ac, Ab, b, zero_one=False):
        # SciPy's variables are in [0, 1].
        G, A = sparse.hstack([Gc, Gb]).toarray(), sparse.hstack([Ac, Ab]).toarray()
        self.G, self.c = (G, np.ravel(c)) if zero_one else (2 * G, np.ravel(c) - G.sum(axis=1))
        self.A, self.b = (A, np.ravel(b)) if zero_one else (2 * A, np.ravel(b) + A.sum(axis=1))
        self.integral = np.arange(G.shape[1]) >= Gc.shape[1]

    @classmethod
    def of(cls, Z):
        return cls(Z.get_Gc(), Z.get_Gb(), Z.get_c(), Z.get_Ac(), Z.get_Ab(), Z.get_b(), Z.is_0_1_form())

    def _solve(self, cost, A, b):
        rows = [LinearConstraint(A, b, b)] if len(b) else []
        return milp(cost, constraints=rows, integrality=self.integral, bounds=Bounds(0, 1), options={"mip_rel_gap": 0})

    def support(self, d):
        result = self._solve(-(d @ self.G), self.A, self.b)
        return -np.inf if result.status == 2 else d @ self.c - result.fun

    def contains(self, x):
        return self._solve(0 * self.G[0], np.vstack([self.A, self.G]), np.append(self.b, x - self.c)).success


@pytest.fixture
def oracle():
    return ZonotopeOracle


@pytest.fixture
def check_as_argument():
    """A foreign set in the plane must act like our own ``same`` set wherever a set is taken."""

    def agree(first, second, tolerance=1e-6):
        directions = np.random.default_rng(1).normal(size=(6, first.dim))
        assert first.support(directions) == pytest.approx(second.support(directions), abs=tolerance)

    def check(foreign, same):
        everything = pr.Polytope(np.vstack([np.eye(2), -np.eye(2)]), [9] * 4)
        agree(everything.intersect(foreign), same)
        points = np.random.default_rng(2).uniform(-1.5, 1.5, (60, 2))
        assert (everything.intersect(foreign).contains(points) == same.contains(points)).all()
        graph = pr.approximate(lambda x: [np.sin(x[0]), x[0] + x[1]], [(-2, 2)] * 2, breakpoints=5).graph()
        agree(graph.image(foreign), graph.image(same))
        agree(graph.preimage(foreign), graph.preimage(same))

        def step(x, u):
            return [x[0] + 0.5 * x[1] + u[0], x[1] - u[1]]

        runs = [pr.reach(step, given, 1, inputs=given, disturbance=given) for given in (foreign, same)]
        agree(runs[0][-1], runs[1][-1])
        estimates = []
        for given in (foreign, same):
            estimator = pr.Estimator(lambda x: x, lambda x: x, given, process_noise=given, measurement_noise=given)
            estimator.predict()
            estimates.append(estimator.update([0.9, 0.4]))
        agree(*estimates)

    return check
