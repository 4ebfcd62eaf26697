"""The same jobs, done as people do them without this package."""

import numpy as np
import scipy.sparse as sparse
from scipy.optimize import Bounds, LinearConstraint, milp, minimize_scalar

from benchmarks.models import FIELD, TOWERS


def scripted_method_1(f, lower, upper, tolerance, breakpoint_tolerance=1e-6):
    """Algorithm 1, with a local optimiser as evalErr. It proves nothing."""

    def error(a, b):
        start, slope = f(a), (f(b) - f(a)) / (b - a)
        return -minimize_scalar(lambda x: -abs(start + slope * (x - a) - f(x)), bounds=(a, b), method="bounded").fun

    knots = [lower]
    while error(knots[-1], upper) > tolerance:
        left, right = knots[-1], upper
        while right - left > breakpoint_tolerance:
            middle = (left + right) / 2
            left, right = (middle, right) if error(knots[-1], middle) <= tolerance else (left, middle)
        knots.append(left)
    return [*knots, upper]


def stacked_bounding_box(graph, x0, steps):
    """Stack one fixed hybrid zonotope step on step in ZonoOpt, and ask HiGHS for each side."""
    import zonoopt

    lower, upper = np.array(x0, dtype=float).T
    size = len(lower)
    states = zonoopt.interval_2_zono(zonoopt.Box(lower, upper))
    for _ in range(steps):
        pairs = zonoopt.intersection_over_dims(graph, states, list(range(size)))
        states = zonoopt.project_onto_dims(pairs, list(range(size, 2 * size)))
    if not states.is_0_1_form():
        states.convert_form()
    generators = sparse.hstack([states.get_Gc(), states.get_Gb()]).toarray()
    rows = LinearConstraint(sparse.hstack([states.get_Ac(), states.get_Ab()]), states.get_b(), states.get_b())
    binary = np.arange(generators.shape[1]) >= states.get_nGc()

    def least(costs):
        return milp(costs, constraints=rows, integrality=binary, bounds=Bounds(0, 1)).mip_dual_bound

    centre = states.get_c()
    return centre + [least(row) for row in generators], centre - [least(-row) for row in generators]


def codac_paving(reading, noise, eps):
    import codac

    x = codac.VectorVar(2)
    terms = [1 / (1 + codac.sqr(x[0] - float(a)) + codac.sqr(x[1] - float(b))) for a, b in TOWERS]
    signal = codac.AnalyticFunction([x], sum(terms[1:], terms[0]))
    separator = codac.SepInverse(signal, codac.Interval(reading - noise, reading + noise))
    return codac.pave(codac.IntervalVector([list(side) for side in FIELD]), separator, eps)


def codac_area(paving):
    import codac

    return sum(box.volume() for box in paving.boxes(codac.PavingInOut.outer))
