"""Bracket the global maximum of the towers' signal with one MILP in cvxpy."""

import cvxpy as cp
import numpy as np

import pwa_reach as pr

towers = np.array([(1, 3), (-2, 2), (3, 0), (-1, -4)])


def signal(x):
    return sum(1 / (1 + np.sum((x - s) ** 2)) for s in towers)


graph = pr.approximate(signal, [(-5, 5), (-5, 5)], breakpoints=163).graph()

x, y = cp.Variable(2), cp.Variable()
problem = cp.Problem(cp.Maximize(y), pr.to_cvxpy(graph, [x, y], encoding="logarithmic"))
problem.solve(solver="HIGHS", mip_rel_gap=0)

# The graph set holds the function, so its top is an upper bound. Any value of the function is a lower bound.
print(f"the signal is {signal(x.value):.5f} at ({x.value[0]:.3f}, {x.value[1]:.3f})")
print(f"HiGHS finds no point of the graph set above {problem.value:.5f}")
print(f"graph.support proves that bound without trusting a solver: {graph.support([0, 0, 1]):.5f}")
