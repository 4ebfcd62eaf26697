"""`to_milp` and `to_pyomo`, solved by HiGHS, against the sets' own proved supports."""

import numpy as np
import pyomo.environ as pyomo
import pytest
from scipy.optimize import milp

import pwa_reach as pr

SETS = {
    "box": lambda: pr.Box([0, -1], [1, 2]),
    "ball": lambda: pr.Ball([1, 2], 1).polytopes()[0],
    "union": lambda: pr.Box([-9, -9], [9, 9]).intersect([pr.Box([0, 0], [1, 1]), pr.Box([3, -2], [4, -1])]),
    "graph": lambda: pr.approximate(lambda x: np.sin(x[0]) * x[1], [(0, 6), (1, 2)], tol=0.2).graph(),
    "far graph": lambda: pr.approximate(lambda x: 1e4 + np.sin(x), (100, 106), tol=0.05).graph(),
    "jump": lambda: pr.approximate(lambda x: np.sin(x) + 2 * (x < 2), (0, 6), tol=0.05).graph(),
    "reached": lambda: pr.reach(lambda x: [x[1], np.sin(x[0])], [(0, 2), (0, 1)], 2, cells=4)[-1],
}


def by_milp(S, direction):
    problem = pr.to_milp(S)
    cost = -np.pad(direction, (0, len(problem["integrality"]) - S.dim))
    result = milp(cost, **problem, options={"mip_rel_gap": 0})
    return -result.fun if result.success else None


def by_pyomo(S, direction):
    model = pyomo.ConcreteModel()
    model.z = pyomo.Var(range(S.dim))
    model.inside = pr.to_pyomo(S, model.z)
    model.cost = pyomo.Objective(expr=sum(d * model.z[k] for k, d in enumerate(direction)), sense=pyomo.maximize)
    solver = pyomo.SolverFactory("appsi_highs")
    solver.config.mip_gap = 0
    result = solver.solve(model, load_solutions=False)
    return result.problem.lower_bound if pyomo.check_optimal_termination(result) else None


@pytest.mark.parametrize("solve", [by_milp, by_pyomo])
@pytest.mark.parametrize("name", SETS)
def test_the_optimum_is_the_support(name, solve):
    S = SETS[name]()
    for direction in np.random.default_rng(0).normal(size=(3, S.dim)):
        assert solve(S, direction) == pytest.approx(S.support(direction), abs=1e-4)


@pytest.mark.parametrize("solve", [by_milp, by_pyomo])
def test_the_gap_of_a_jump_is_infeasible(solve):
    assert solve(SETS["jump"]().intersect([(1.9, 2.1), (1.5, 2.5)]), [1.0, 0.0]) is None


def test_variables_may_be_joined_with_numbers_and_expressions():
    model = pyomo.ConcreteModel()
    model.y = pyomo.Var()
    model.curve = pr.to_pyomo(pr.approximate(np.exp, (0, 2), tol=0.01), [1.0, 2 * model.y])
    model.cost = pyomo.Objective(expr=model.y)
    pyomo.SolverFactory("appsi_highs").solve(model)
    assert np.e - 0.02 <= 2 * model.y.value <= np.e
    with pytest.raises(pr.PwaError, match="has 1 entries"):
        pr.to_pyomo(pr.Box([0, 0], [1, 1]), model.y)
