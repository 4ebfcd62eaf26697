"""Independent checks that several test files share."""

from fractions import Fraction

import numpy as np
from scipy.optimize import linprog

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable


def in_polytopes(polytopes, points):
    """Membership in the union, in exact arithmetic wherever floats could be in doubt."""
    points = np.asarray(points, dtype=object)
    rounded, found = points.astype(float), np.zeros(len(points), dtype=bool)
    for polytope in polytopes:
        excess = rounded @ polytope.H.T - polytope.h
        doubt = 1e-12 * (np.abs(rounded) @ np.abs(polytope.H).T) + 1e-300
        found |= (excess < -doubt).all(axis=1)
        for index in np.flatnonzero(~found & (excess <= doubt).all(axis=1)):
            rows = zip(polytope.H.tolist(), polytope.h.tolist())
            found[index] = all(
                sum(Fraction(a) * Fraction(z) for a, z in zip(row, points[index])) <= h for row, h in rows
            )
    return found


def support_by_scipy(polytopes, direction):
    results = [linprog(-np.asarray(direction, float), p.H, p.h, bounds=(None, None)) for p in polytopes]
    return max((-result.fun for result in results if result.status == 0), default=-np.inf)


def draw(random, box, count):
    """Points of a box, half of them at its corners."""
    lower, upper = np.array(box, dtype=float).reshape(-1, 2).T
    inside = np.clip(lower + random.random((count, len(lower))) * (upper - lower), lower, upper)
    return np.where(np.arange(count)[:, None] % 2, inside, np.where(random.random(inside.shape) < 0.5, lower, upper))


def traced_values(f, box, points):
    """Rows: what the exact expression that is read from ``f`` gives, in floats. The model itself plays no part."""
    lower, upper = np.array(box, dtype=float).reshape(-1, 2).T
    expression = read_function(f, [Variable.of("x", len(lower))], Interval(lower, upper))
    with np.errstate(all="ignore"):
        return Circuit(expression)(np.array(points, dtype=float).reshape(-1, len(lower)).T).T
