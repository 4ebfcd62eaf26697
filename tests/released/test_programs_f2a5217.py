"""The programs of the manual of f2a5217, shortened. They use only public names, and must pass on that commit too.

The figures are the answers that it gave. A set may become tighter than those, as long as it holds the true states.
"""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import pwa_reach as pr

near = pytest.approx
pytestmark = pytest.mark.filterwarnings("error::UserWarning:tests")  # what the manual shows needs no warning


def assert_encloses(S, states, released):
    """The set holds the states, and passes no side of the released box by over 5% of its width."""
    assert np.all(S.contains(np.array(states, dtype=float).reshape(-1, S.dim)))
    (lower, upper), (below, above) = np.transpose(released), np.array(S.bounding_box())
    assert (np.maximum(lower - below, above - upper) <= 0.05 * (upper - lower)).all(), np.transpose([below, above])


def ends(step, start, steps, inputs=((),)):
    """Where the start's corners go, moved a little inward, under each constant input."""
    found = []
    for corner, u in itertools.product(itertools.product(*start), inputs):
        x = 0.999 * np.array(corner) + 0.001 * np.mean(start, axis=1)
        for _ in range(steps):
            x = np.array(step(x, *u), dtype=float).ravel()
        found.append(x)
    return found


def solved(rate, dt):
    return lambda x, *u: solve_ivp(lambda t, y: rate(y, *u), (0, dt), x, rtol=1e-10, atol=1e-12).y[:, -1]


def acceleration(x):
    angle, rate = x
    return -9.81 * np.sin(angle) - 0.2 * rate * abs(rate)


def swing(x, u):
    return [x[0] + 0.02 * x[1], x[1] + 0.02 * (acceleration(x) + u)]


def pendulum(x, u):
    return [x[1], u - np.sin(x[0]) - 0.3 * x[1]]


DOMAIN, START = [(-2, 2), (-4, 4)], [(0.9, 1.1), (0, 0.1)]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def test_the_readme():
    towers = np.array([(1, 3), (-2, 2), (3, 0), (-1, -4)])

    def signal(x):
        return sum(1 / (1 + np.sum((x - s) ** 2)) for s in towers)

    approx = pr.approximate(signal, [(-5, 5), (-5, 5)], breakpoints=60)
    assert abs(approx([1.0, 1.9]) - signal(np.array([1, 1.9]))) <= approx.error_bound <= 1.05 * 0.0654
    candidates = approx.graph().preimage([(0.40, 0.44)])
    fitting = [x for x in np.random.default_rng(0).uniform(-5, 5, (200, 2)) if 0.40 <= signal(x) <= 0.44]
    assert candidates.contains(fitting).all()
    assert not candidates.contains([[1, 3], [5, 5]]).any()


def test_the_tutorials_graph():
    approx = pr.approximate(acceleration, DOMAIN, tol=0.02)
    lower, upper = approx.bounds([0.5, 1.0])
    assert lower <= acceleration([0.5, 1.0]) <= upper <= lower + 0.04
    assert approx.n_breakpoints <= 1.1 * 40
    graph = approx.graph()
    assert_encloses(graph.image([(0, 0.5), (-1, 1)]), [acceleration([0.5, 1]), 0.2], [(-4.922, 0.2168)])
    balanced = graph.preimage((-0.5, 0.5))
    assert (balanced.area(), balanced.contains([0, 0])) == (near(0.858, rel=0.05), True)
    assert graph.polytopes()[0].H.shape[1] == 3


def test_the_tutorials_reachability():
    run = pr.reach(swing, START, 8, inputs=(-0.2, 0.2), cells=16)
    assert_encloses(run[-1], ends(swing, START, 8, [[-0.2], [0.2]]), [(0.8122, 1.021), (-1.399, -1.073)])
    assert (run.times.tolist(), run.between) == (list(range(9)), None)
    assert run.check_safety([(-np.inf, -1.5), (-np.inf, np.inf)]).status == "safe"
    verdict = run.check_safety(pr.Polytope([[0, 1]], [-1.2]))
    assert (verdict.status, verdict.trajectory[-1, 1] <= -1.2) == ("violated", True)
    assert pr.verify(swing, START, 8, inputs=(-0.2, 0.2), stay=[(-1.5, 1.5), (-4, 4)])
    starts = pr.backward_reach(swing, [(-0.1, 0.1), (-4, 4)], 2, DOMAIN, inputs=(-0.2, 0.2), cells=8)
    assert_encloses(starts, [[0, 0], [0.2, -3.5], [-0.2, 3.5]], [(-0.2621, 0.2621), (-4, 4)])


def test_the_tutorials_estimator():
    noises = {"process_noise": [(0, 0), (-0.005, 0.005)], "measurement_noise": (-0.02, 0.02)}
    estimator, state = pr.Estimator(swing, lambda x: np.sin(x[0]), DOMAIN, **noises), np.array([1.0, 0.0])
    for k in range(8):
        assert estimator.update(np.sin(state[0]) + 0.015 * (-1) ** k).contains(state)
        estimator.predict(0.1)
        state = np.array(swing(state, 0.1))
    with pytest.raises(pr.InconsistentReadingError):
        estimator.update(0.95)
    assert_encloses(estimator.set, state, [(0.8933, 0.921), (-1.466, -1.123)])


def test_the_tutorials_robot():
    def drive(x, dt):
        return [x[0] + dt * np.cos(x[2]), x[1] + dt * np.sin(x[2]), x[2] + 0.5 * dt]

    def distance(x):
        return np.hypot(x[0] - 2, x[1] - 3)

    start = [(-0.3, 0.3), (-0.3, 0.3), (2.5, 3.5)]
    robot = pr.Estimator(drive, lambda x: x[2], start, measurement_noise=(-0.05, 0.05), angles=[0], outliers=(1, 8))
    state, estimates = [0.1, 0.0, 3.0], []
    for k, dt in enumerate([0.3, 0.5, 0.2, 0.4]):
        if k % 2:
            robot.update(distance(state), h=distance, noise=(-0.1, 0.1), angles=[])
        estimates.append(robot.update(0.0 if k == 2 else (state[2] + np.pi) % (2 * np.pi) - np.pi))
        assert estimates[-1].contains(state)
        robot.predict(dt, noise=[(-0.01 * dt, 0.01 * dt)] * 3)
        state = drive(state, dt)
    assert_encloses(robot.set, state, [(-1.686, -1.041), (-0.4893, 0.2295), (3.646, 3.754)])
    pr.save(estimates, "estimates.json")
    assert len(pr.load("estimates.json")) == 4


def test_boxes_balls_and_names():
    box, ball = pr.Box([0, 1], [3, 4]), pr.Ball([1, 0], [2, 1])
    assert (box.lower.tolist(), box.upper.tolist(), box.area()) == ([0, 1], [3, 4], near(9))
    lower, upper = box.bounding_box()
    assert pr.Box(-9, [9, 9]).intersect((lower - 1, upper + 1)).area() == near(25)
    assert (ball.centre.tolist(), ball.matrix.tolist()) == ([1, 0], [[2, 0], [0, 1]])
    assert (ball.support([1, 0]), ball.area()) == near((3, 2 * np.pi), rel=1e-3)
    assert pr.Polytope.from_vertices([[0, 0], [2, 0], [0, 1], [0.1, 0.1]]).area() == near(1)
    run = pr.reach(lambda p, v: [p + v, v], {"p": (0, 1), "v": (2, 3)}, 1, disturbance={"v": (0, 1), "p": (0, 0)})
    assert run[1].names == ("p", "v")
    assert_encloses(run[1].intersect({"v": (3.5, 9)}), [[2.6, 3.5], [4, 4]], [(2.5, 4), (3.5, 4)])
    estimator = pr.Estimator(lambda x: x, lambda x: x, {"p": (0, 9), "v": (0, 9)}, measurement_noise=[(-1, 1)] * 2)
    assert_encloses(estimator.update([None, 5]), [[0, 4], [9, 6]], [(0, 9), (4, 6)])


def test_the_requirements_of_verify():
    def verdict(**requirements):
        return pr.verify(lambda x, u: x + u, (0, 1), 3, inputs=(1, 2), **requirements)

    assert verdict(stay=(0, 8), avoid=lambda x: 7.5 - x, goal=(2.5, 7.5))
    assert verdict(stay=(1.5, 8), during=(2, 3), time_limit=30).run[3].contains(7)
    for requirement, region in [("stay", lambda x: x - 6), ("avoid", [pr.Box(6, 9), pr.Box(-2, -1)]), ("goal", (0, 6))]:
        broken = verdict(**{requirement: region})
        assert (broken.status, broken.requirement, broken.step, broken.time) == ("violated", requirement, 3, 3)
        assert (broken.trajectory[-1, 0] >= 6, broken.times.tolist()) == (True, [0, 1, 2, 3])
        assert np.diff(broken.trajectory, axis=0) == near(broken.inputs)
        assert (broken.region, broken.advice, broken.assumptions) == (None, "", ())


def test_relative_one_sided_and_exact_fits():
    fit, x = pr.approximate(np.exp, (0, 5), tol=0.01, rtol=0.05, side="above", through=0), np.linspace(0, 5, 99)
    assert (np.exp(x) * (1 - 1e-12) <= fit(x)).all()
    assert (fit(x) <= 0.01 + 1.05 * np.exp(x)).all()
    assert fit(0.0) == 1
    assert fit.n_breakpoints <= 1.1 * 9


def test_a_flow():
    plant, gusts = pr.flow(pendulum, 0.25), [(-0.05, 0.05)]
    assert isinstance(plant, pr.Flow)
    run = pr.reach(plant, START, 3, inputs=gusts, cells=4)
    assert (run.times.tolist(), len(run.between)) == ([0, 0.25, 0.5, 0.75], 3)
    assert_encloses(
        run[3], ends(solved(pendulum, 0.75), START, 1, [[-0.05], [0.05]]), [(0.6885, 0.9494), (-0.6021, -0.3979)]
    )
    assert_encloses(
        run.between[2], ends(solved(pendulum, 0.6), START, 1, [[-0.05], [0.05]]), [(0.6885, 1.047), (-0.6025, -0.2524)]
    )
    assert pr.verify(plant, START, 3, inputs=gusts, stay=[(-1, 1.2), (-1, 0.2)])
    assert plant([1.0, 0.0], 0.0) == near(solved(pendulum, 0.25)([1.0, 0.0], 0.0))
    sampled = pr.approximate(pr.flow(pendulum, 0.25, states=2), [(0, 2), (-1, 1), (-1, 1)], tol=0.05)
    assert sampled.graph().contains([1, 0, 0.5, *plant([1, 0], 0.5)])


def test_an_input_that_switches_reaches_more_than_a_held_one():
    def reached(hold):
        spring = pr.flow("[x[1], u - x[0]]", 2 * np.pi, hold=hold)
        return pr.reach(spring, [(0, 0), (0, 0)], 1, inputs=[(-1, 1)], cells=1)[-1].support([1, 0])

    assert 4 <= reached(hold=False) <= 1.05 * 4.034
    assert 0 <= reached(hold=True) < 0.001


def test_a_flow_in_the_other_calls():
    decay = pr.flow(lambda x: -x, 0.5)
    assert_encloses(pr.backward_reach(decay, (1, 2), 2, (0, 9), cells=8), [2.72, 5.43], [(np.e, 2 * np.e)])
    estimator = pr.Estimator(decay, lambda x: x, (0, 9), measurement_noise=(-1, 1))
    estimator.update(2)
    assert_encloses(estimator.predict(f=pr.flow(lambda x: -x, 1)), [0.368, 1.103], [(1 / np.e, 3 / np.e)])
    early = pr.verify(decay, (1, 1), 1, avoid=(0.75, 0.8))
    assert (early.status, early.step, 0.22 < early.time < 0.29) == ("violated", 1, True)


def test_an_onnx_controller():
    import onnx.parser

    text = """<ir_version: 8, opset_import: ["" : 17]>
    controller (float[1, 2] x) => (float[1, 1] u) <float[2, 2] A = {1, 0.5, 0.6, 0}, float[2, 1] B = {-4, -1}> {
        z = MatMul(x, A)
        h = Tanh(z)
        u = MatMul(h, B)
    }"""
    onnx.save(onnx.parser.parse_model(text), "controller.onnx")
    network = pr.as_function("controller.onnx")
    assert network([0.5, 0]) == near([-4 * np.tanh(0.5) - np.tanh(0.25)])
    loop = pr.flow(lambda x, u: [x[1], np.sin(x[0]) + u[0]], 0.1, controller=network)
    assert pr.verify(loop, [(0.5, 0.7), (0, 0.1)], 5, stay=[(-0.2, 0.75), (-1, 0.2)], goal=[(0.3, 0.6), (-1, 0)])


def test_a_numpy_network():
    random = np.random.RandomState(0)  # its stream never changes
    first, bias, last = random.normal(size=(32, 2)), random.normal(size=32), random.normal(size=32) / 8

    def small(x):
        return last @ np.maximum(first @ x + bias, 0)

    approx = pr.approximate(small, [(-0.3, 0.3), (-0.3, 0.3)], tol=1e-9)
    assert abs(approx([0.1, -0.2]) - small(np.array([0.1, -0.2]))) <= approx.error_bound <= 1e-9


def test_numpy_code_text_and_sympy():
    import sympy

    def arm(angles, lengths=(1.0, 0.6)):
        tip = np.zeros(2)
        for length, heading in zip(lengths, np.cumsum(angles)):
            tip += length * np.array([np.cos(heading), np.sin(heading)])
        return tip

    fit = pr.approximate(arm, [(0, 1.5), (-1, 1)], tol=0.01)
    assert fit([1, 0.5]) == near(arm([1, 0.5]), abs=0.01)
    assert fit.n_breakpoints <= 1.1 * 28
    sensor = pr.decompose("[hypot(x, y), atan2(y, x)]", {"x": (1, 5), "y": (-2, 2)})
    assert np.ravel(sensor.range) == near([1, -np.arctan(2), 29**0.5, np.arctan(2)])
    angle, speed = sympy.symbols("angle speed")
    step = sympy.Matrix([angle + speed / 10, speed - sympy.sin(angle)])
    ranges = pr.decompose(step, {angle: (-1, 1), speed: (-2, 2)}).range
    assert np.ravel(ranges) == near([-1.2, -2 - np.sin(1), 1.2, 2 + np.sin(1)])


def test_a_function_that_jumps():
    def thermostat(t):
        return 0.9 * t + (3 if t < 20 else 0)

    with pytest.warns(pr.PwaWarning, match="t: the state"):
        run = pr.reach(thermostat, (15, 25), 4)
    assert_encloses(run[-1], ends(lambda x: thermostat(x[0]), [(15, 25)], 4), [(18, 21)])
    fit = pr.approximate(thermostat, (15, 25), tol=0.01)
    assert (fit([19.99, 20]), fit.error_bound_off_jumps <= fit.error_bound <= 0.01) == (near([20.991, 18]), True)
    assert not fit.graph().contains([20, 19.5])


def test_a_scipy_curve():
    from scipy.interpolate import PchipInterpolator

    table = PchipInterpolator([0, 10, 20, 30], [0, 0.3, 1.1, 2.6])
    drag, start = pr.as_function(table), [(0, 1), (9, 11)]
    run = pr.reach(pr.flow(lambda x, u: [x[1], u - drag(x[1])], 0.5), start, 1, inputs=[(0.9, 1.1)], cells=2)
    truth = ends(solved(lambda x, u: [x[1], u - table(x[1])], 0.5), start, 1, [[0.9], [1.1]])
    assert_encloses(run[1], truth, [(4.579, 6.594), (9.318, 11.37)])


def test_a_casadi_function():
    import casadi as ca

    x, u, start = ca.SX.sym("x", 2), ca.SX.sym("u"), [(0.5, 0.6), (0, 0.1)]
    step = ca.Function("step", [x, u], [x + 0.1 * ca.vertcat(x[1], u - ca.sin(x[0]))])
    run = pr.reach(step, start, 3, inputs=[(-0.1, 0.1)], cells=8)
    assert_encloses(
        run[3], ends(lambda x, u: step(x, u).full(), start, 3, [[-0.1], [0.1]]), [(0.4826, 0.616), (-0.1989, -0.01604)]
    )


def test_a_python_control_system():
    import control as ct

    plant = ct.ss([[0, 1], [-2, -0.5]], [[0], [1]], [[1, 0]], 0)
    run, sampled = pr.reach(pr.flow(plant, 0.1), START, 2, inputs=[(-0.1, 0.1)], cells=2), plant.sample(0.1)
    truth = ends(lambda x, u: sampled.dynamics(0, x, u), START, 2, [[-0.1], [0.1]])
    assert_encloses(run[2], truth, [(0.8634, 1.078), (-0.432, -0.2324)])
    estimator = pr.Estimator(sampled, sampled, run[2], measurement_noise=[(-0.05, 0.05)])
    assert_encloses(estimator.update(0.87), [x for x in truth if x[0] < 0.92], [(0.8634, 0.92), (-0.379, -0.2324)])


def test_a_scikit_learn_pipeline():
    from sklearn.linear_model import Ridge
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import PolynomialFeatures, StandardScaler

    rows = np.random.default_rng(0).uniform(-1, 1, (100, 2))
    model = make_pipeline(StandardScaler(), PolynomialFeatures(2), Ridge()).fit(rows, np.hypot(*rows.T))
    fit = pr.approximate(model, [(-1, 1), (-1, 1)], tol=0.01)
    assert np.abs(fit(rows) - model.predict(rows)).max() <= fit.error_bound <= 0.01


def test_the_optimisers():
    import cvxpy as cp
    import pyomo.environ as pyo
    from scipy.optimize import milp

    graph = pr.approximate(np.sin, (0, 2 * np.pi), tol=0.01).graph()
    best = graph.support([-0.5, 1])
    assert 0 <= best - (np.sin(np.pi / 3) - np.pi / 6) <= 0.02
    x, y = cp.Variable(), cp.Variable()
    assert cp.Problem(cp.Maximize(y - 0.5 * x), pr.to_cvxpy(graph, [x, y])).solve("HIGHS") == near(best, abs=1e-4)
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(), pyo.Var()
    model.curve = pr.to_pyomo(graph, [model.x, model.y])
    model.cost = pyo.Objective(expr=0.5 * model.x - model.y)
    pyo.SolverFactory("appsi_highs").solve(model)
    arrays = pr.to_milp(graph)
    cost = np.zeros(len(arrays["integrality"]))
    cost[:2] = 0.5, -1
    assert [model.cost(), milp(cost, **arrays).fun] == near([-best, -best], abs=1e-4)


def test_other_packages_sets():
    import pypolycontain as pp
    import shapely
    import zonoopt as zo
    from scipy.spatial import ConvexHull

    graph, window = pr.approximate(np.sin, (0, 3), tol=0.05).graph(), zo.interval_2_zono(zo.Box([1.0], [2.0]))
    image = zo.project_onto_dims(zo.intersection_over_dims(pr.to_zonoopt(graph), window, [0]), [1])
    assert graph.preimage(image).contains([1.5, 0.1]).tolist() == [True, False]
    start = pp.zonotope(G=np.array([[0.1, 0.05], [0.0, 0.1]]), x=np.array([[1.0], [0.0]]))
    run = pr.reach(lambda x: [x[0] + 0.1 * x[1], x[1] - np.sin(x[0])], start, 1, cells=2)
    assert run[0].contains([[1.15, 0.1], [1.15, -0.1]]).tolist() == [True, False]
    dart = [(0, 0), (2, 1), (0, 2), (1, 1)]
    areas = [pr.Box(0, [9, 9]).intersect(shape).area() for shape in (shapely.Polygon(dart), ConvexHull(dart))]
    assert areas == near([1, 2])


def test_pictures():
    from matplotlib.figure import Figure

    run = pr.reach(pr.flow(lambda x: [x[1], -x[0]], 0.5), START, 2, cells=1)
    broken = pr.verify(lambda x: x + 1, (0, 1), 2, stay=(0, 2.5))
    product = pr.approximate("a*b", {"a": (-1, 1), "b": (-1, 1)}, tol=0.1)
    for shown, projection in [(run, None), (broken, None), (pr.Ball([0, 0], 1), None), (product, "3d")]:
        ax = Figure().add_subplot(projection=projection)
        assert pr.plot(shown, ax) is ax
        assert ax.has_data()


def test_the_command(command):
    def summary(words):
        return json.loads(command(f"{words} --json"))

    fit = summary("approximate -x.*cos(y) --domain x=-1:1 y=-pi/2:pi --breakpoints 20 -o fit.json -o fit.csv")
    assert (fit["inputs"], np.ravel(fit["domain"])) == (["x", "y"], near([-1, 1, -np.pi / 2, np.pi]))
    assert fit["error_bound_off_jumps"] == fit["error_bound"] <= 1.05 * 0.055
    assert fit["definitions"]
    assert summary("show fit.json -o fit.mat") == {**fit, "files": ["fit.mat"]}
    summary("approximate exp(x) --domain x=0:3 --rtol 0.05 --side above --through 0 -o exp.json")
    assert (pr.load("exp.json")(0.0), 1 <= pr.load("exp.json")(2.0) / np.exp(2) <= 1.05) == (1, True)
    both = summary("approximate [x^2,y^2] --domain x=0:1,y=0:2 --tol 0.1,0.01 --side above,none --through x=1,y=pi/2")
    assert (np.array(both["error_bound"]) <= [0.1, 0.01]).all()
    for typed in ("x=1:3", "x=1..3", "x=[1,3]", "x=(1,3)", "1:3", "x=2/2:sqrt(9)"):
        assert np.ravel(summary(f"decompose x --domain {typed}")["range"]) == near([1, 3])
    pr.save(pr.reach("x + 1", (1, 2), 2), "run.json")
    run, last = summary("show run.json"), summary("show run.json --step -1 -o last.csv")
    assert (run["kind"], run["dim"], run["steps"]) == ("run", 1, 2)
    assert np.ravel(run["bounding_boxes"]) == near([1, 2, 2, 3, 3, 4])
    assert (last["kind"], np.ravel(last["bounding_box"])) == ("set", near([3, 4]))
    assert Path("last.csv").read_text().startswith("polytope,H1,h\n1,")
