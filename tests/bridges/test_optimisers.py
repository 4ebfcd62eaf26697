"""`to_milp`, `to_pyomo` and `to_cvxpy`, solved by HiGHS, against the sets' own proved supports."""

import cvxpy
import numpy as np
import pyomo.environ as pyomo
import pytest
from scipy.optimize import milp

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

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


def by_cvxpy(S, direction):
    z = cvxpy.Variable(S.dim)
    return cvxpy.Problem(cvxpy.Maximize(np.array(direction) @ z), pr.to_cvxpy(S, z)).solve("HIGHS", mip_rel_gap=0)


def wave(size):
    return pr.approximate(lambda x: size * np.sin(x), (0, 6), tol=0.02 * size).graph()


each_optimiser = pytest.mark.parametrize("solve", [by_milp, by_pyomo, by_cvxpy])


@each_optimiser
@pytest.mark.parametrize("size", [1e9, 1e12, 1e18])
def test_a_large_coordinate(size, solve):
    graph = wave(size)
    assert size <= solve(graph, [0, 1]) == pytest.approx(graph.support([0, 1]), rel=1e-5)


@each_optimiser
@pytest.mark.parametrize("size", [1e-9, 1e-15, 1e21])
def test_a_coordinate_beyond_a_solver_is_warned_of_and_the_remedy_works(size, solve):
    graph = wave(size)
    with pytest.warns(pr.PwaWarning, match="coordinate 1 of this set has a size of 1e.* Divide"):
        assert 1 <= solve(graph, [0, 1 / size]) <= 1.04


@each_optimiser
@pytest.mark.parametrize(
    ("H", "h", "direction"),
    [
        (1e-12 * np.array([[0, -1], [1, 1], [-1, 1]]), [0, 2e-12, 0], [1, 1.5]),
        (1e16 * np.array([[0, -1], [1, 1], [-1, 1]]), [0, 2e16, 0], [1, 1.5]),
        ([[0, -1], [1, 1e-12], [-1, 1e-12]], [0, 2, 0], [1, 1.5e-12]),
        ([[-1, 0], [1, 1e-12], [-1, 1e-12]], [0, 2, 0], [1, 1.5e-12]),
    ],
    ids=["small rows", "large rows", "long", "long and unbounded"],
)
def test_no_entry_of_a_polytope_is_dropped(H, h, direction, solve):
    assert solve(pr.Polytope(H, h), direction) == pytest.approx(2.5)  # at its apex


PV = {"p": (0, 1), "v": (5, 6)}


@pytest.fixture
def model():
    model = pyomo.ConcreteModel()
    model.z, model.track, model.capitals = pyomo.Var(["v", "p"]), pyomo.Var([0, 1], ["v", "p"]), pyomo.Var(["V", "P"])
    model.p, model.v, model.backwards = pyomo.Var([0, 1]), pyomo.Var([0, 1]), pyomo.Var([1, 0])
    return model


@pytest.mark.parametrize(
    "spelling",
    [
        lambda m: (m.z, m.z["p"], m.z["v"]),
        lambda m: (m.track[1, :], m.track[1, "p"], m.track[1, "v"]),
        lambda m: ({"v": m.p[0], "p": m.v[0]}, m.v[0], m.p[0]),
        lambda m: ([m.p[1], m.v[1]], m.p[1], m.v[1]),
        lambda m: (m.p, m.p[0], m.p[1]),
    ],
)
def test_pyomo_variables_go_by_name(model, spelling):
    variables, p, v = spelling(model)
    model.inside, model.cost = pr.to_pyomo(PV, variables), pyomo.Objective(expr=p + v)
    pyomo.SolverFactory("appsi_highs").solve(model)
    assert (p.value, v.value) == (0, 5)


@pytest.mark.parametrize(
    "variables",
    [lambda m: m.capitals, lambda m: [m.v[0], m.p[0]], lambda m: [2 * m.z["v"], 5.0], lambda m: m.backwards],
)
def test_pyomo_variables_that_seem_out_of_order_are_warned_of(model, variables):
    with pytest.warns(pr.PwaWarning, match="variables is read"):
        pr.to_pyomo(PV, variables(model))


def test_cvxpy_variables_go_by_name_or_are_warned_of():
    p, v = cvxpy.Variable(name="p"), cvxpy.Variable(name="v")
    for z in ({"v": v, "p": p}, [p, v]):
        assert cvxpy.Problem(cvxpy.Maximize(v - p), pr.to_cvxpy(PV, z)).solve("HIGHS") == pytest.approx(6)
    with pytest.warns(pr.PwaWarning, match="entry 0 is the set's p, although entry 1"):
        pr.to_cvxpy(PV, [v, p])
    with pytest.raises(pr.InputError, match="leaves out v"):
        pr.to_cvxpy(PV, {"p": p})
