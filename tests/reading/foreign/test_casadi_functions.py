"""CasADi's functions mean what CasADi means."""

import casadi as ca
import numpy as np
import pytest

import pwa_reach as pr
from tests.oracles import draw, traced_values

BOTH = pytest.mark.parametrize("symbols", [ca.SX, ca.MX], ids=["SX", "MX"])
UNARY = "sin cos tan asin acos atan sinh cosh tanh asinh atanh exp expm1 log log1p sqrt erf fabs"


def evaluated(function, points):
    ends = np.cumsum([function.numel_in(index) for index in range(function.n_in())])[:-1]
    shapes = [function.size_in(index) for index in range(function.n_in())]
    inputs = ([ca.reshape(ca.DM(part), *shape) for part, shape in zip(np.split(x, ends), shapes)] for x in points)
    return np.array([ca.veccat(*function.call(parts)).full().ravel() for parts in inputs])


def assert_same(function, box, more=()):
    points = np.vstack([draw(np.random.default_rng(0), box, 40), *more])
    assert traced_values(function, box, points) == pytest.approx(evaluated(function, points), rel=1e-11, abs=1e-12)


@BOTH
def test_every_smooth_operation(symbols):
    x, y = symbols.sym("x"), symbols.sym("y")
    values = [getattr(ca, name)(x) for name in UNARY.split()]
    values += [getattr(ca, name)(x, y) for name in ("atan2", "hypot", "fmin", "fmax", "power")]
    values += [ca.acosh(1 + x), 2 * x, x * x, 1 / x, -x, x / y, x - y, x**2.5, x**-3, 2**x, ca.fmin(x, np.inf), 3]
    assert_same(ca.Function("f", [x, y], [ca.vertcat(*values)]), [(0.1, 0.9), (0.2, 0.7)])


@BOTH
def test_every_jump_on_it_and_off_it(symbols):
    x, y = symbols.sym("x"), symbols.sym("y")
    values = [x < y, x <= y, x == y, x != y, x < np.inf, ca.logic_not(x), ca.logic_and(x, y > 0), ca.logic_or(x, y)]
    values += [ca.sign(x), ca.floor(x), ca.ceil(x), ca.fmod(x, 0.75), ca.remainder(x, 1), ca.copysign(x, y + 0.1)]
    values += [ca.if_else(x > y, ca.sin(x), y), ca.if_else(x, 2, y), ca.if_else(x > 0.25, ca.log(x), 0)]
    grid = [(a, b) for a in np.arange(-2, 2.1, 0.25) for b in (-1, 0, 0.5)]
    assert_same(ca.Function("f", [x, y], [ca.vertcat(*values)]), [(-2, 2)] * 2, grid)


def test_a_branch_whose_arms_meet_serves_as_a_rate():
    x = ca.SX.sym("x")
    lower, upper = pr.reach(pr.flow(ca.Function("f", [x], [ca.if_else(x > 0, -x, -2 * x)]), 1), [(1, 2)], 1)[
        1
    ].bounding_box()
    assert 0.36 < lower[0] <= np.exp(-1) < 2 * np.exp(-1) <= upper[0] < 0.74


@BOTH
def test_matrices_go_column_by_column_and_may_be_sparse(symbols):
    matrix, vector, lower = symbols.sym("A", 2, 3), symbols.sym("v", 3), symbols.sym("L", ca.Sparsity.lower(2))
    function = ca.Function("f", [matrix, vector, lower], [matrix @ vector, lower @ matrix, ca.diag(vector), lower.T])
    assert_same(function, [(-1, 1)] * 13)
    plain = pr.as_function(function)

    def f(x):
        product, scaled, _, _ = plain(x[:6].reshape(2, 3), x[6:9], np.array([[1, 0], [x[0], 2]]))
        expected = np.array([[1, 0], [x[0], 2]]) @ x[:6].reshape(2, 3)
        return [product - x[:6].reshape(2, 3) @ x[6:9], scaled - expected]

    assert traced_values(f, [(-1, 1)] * 9, np.linspace(-1, 0.7, 9)) == pytest.approx(np.zeros((1, 8)), abs=1e-14)


def test_nested_and_mapped_functions():
    a, x = ca.SX.sym("a", 2), ca.MX.sym("x", 2)
    inner = ca.Function("inner", [a], [a[0] * a[1], ca.sin(a)], {"never_inline": True})
    step = ca.Function("step", [a], [a + 0.1 * inner(a[::-1])[1]])
    assert_same(ca.Function("f", [x], [step.mapaccum(3)(x), inner(ca.vertcat(x[0], 2))[0]]), [(-1, 1)] * 2)


@BOTH
def test_it_serves_in_every_role(symbols):
    x, u = symbols.sym("x", 2), symbols.sym("u")
    rate = ca.Function("rate", [x, u], [ca.vertcat(x[1], u - ca.sin(x[0]))])
    law, start = ca.Function("law", [x], [-x[1]]), [(0.5, 0.6), (0, 0.1)]

    def same(x, u):
        return [x[1], u - np.sin(x[0])]

    for ours, theirs in [(rate, same), (pr.flow(rate, 0.1, controller=law), pr.flow(same, 0.1, controller="-x[1]"))]:
        boxes = [pr.reach(f, start, 2, inputs=[(0, 0.1)], cells=2).bounding_boxes() for f in (ours, theirs)]
        assert np.array(boxes[0]) == pytest.approx(np.array(boxes[1]), abs=1e-9)
    estimator = pr.Estimator(rate, law, start, measurement_noise=[(-0.01, 0.01)], cells=4)
    estimator.predict(1.0)
    assert estimator.update(np.sin(0.55) - 1).contains([0.05, 1 - np.sin(0.55)])
    assert not estimator.set.contains([0.05, 1 - np.sin(0.59)])


@BOTH
def test_names_are_matched_to_a_mapping(symbols):
    p, v = symbols.sym("p"), symbols.sym("v")
    functions = [ca.Function("f", [p, v], [p + v, 2 * v]), ca.Function("f", [ca.vertcat(p, v)], [p + v, 2 * v])]
    for function in functions:
        lower, _ = pr.reach(function, {"v": (1, 1), "p": (10, 10)}, 1)[1].bounding_box()
        assert lower == pytest.approx([2, 11])


def test_what_cannot_be_read_is_refused_by_name():
    x, s, matrix = ca.MX.sym("x"), ca.SX.sym("s"), ca.MX.sym("A", 2, 2)
    table = ca.interpolant("table", "linear", [[0, 1, 2]], [0, 1, 4])
    integrator = ca.integrator("step", "cvodes", {"x": s, "ode": -s}, 0, 1)
    refused = {
        "Interpolant.*SciPy": ca.Function("f", [x], [table(x)]),
        "Interpolant.*interpolants": table,
        "Cvodes.*flow": ca.Function("f", [x], [integrator(x0=x)["xf"]]),
        "Linsol.*SX": ca.Function("f", [matrix], [ca.inv(matrix)]),
        "LogSumExp.*sum1": ca.Function("f", [matrix], [ca.logsumexp(matrix[:, 0])]),
        "erfinv.*unary_function": ca.Function("f", [s], [ca.erfinv(s)]),
        "free symbol.*k": ca.Function("f", [s], [s * ca.SX.sym("k")], {"allow_free": True}),
        r"SX cannot be read.*casadi\.Function": s + 1,
    }
    for words, model in refused.items():
        with pytest.raises(pr.TraceError, match=words):
            pr.approximate(model, (0, 0.5), tol=0.1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [ca.SX, ca.MX])
@pytest.mark.parametrize("named", [True, False])
def test_its_inputs_go_by_their_names(kind, named):
    t, x, u, k = kind.sym("t"), kind.sym("x", 2), kind.sym("u", 2), kind.sym("k")
    names = [["u", "t", "x", "k"], ["next"]] if named else []
    step = ca.Function("step", [u, t, x, k], [k * x + t * u], *names)
    run = pr.reach(step, [(1, 1), (2, 2)], 2, inputs=[(10, 10), (20, 20)], parameters={"k": (2, 3)})
    assert np.allclose(run[2].bounding_box(), [[14, 28], [19, 38]], rtol=1e-3)


def test_wrong_sizes_and_direct_calls_get_advice():
    x, u = ca.SX.sym("x", 2), ca.SX.sym("u", 3)
    step = ca.Function("step", [x, u], [x * ca.sum1(u)])
    with pytest.raises(pr.InputError, match="was given 3 and 2 value"):
        pr.reach(step, [(0, 1)] * 3, 1, inputs=[(0, 1)] * 2)
    with pytest.raises(pr.TraceError, match="as_function"):
        pr.reach(lambda x: step(x, [1, 2, 3]).full().ravel(), [(0, 1)] * 2, 1)
    with pytest.raises(pr.TraceError, match=r"sin of casadi.*as_function"):
        pr.approximate(lambda t: ca.sin(t), (0, 1), tol=0.1)


def test_a_switch_cuts_the_fraction_off_its_index():
    x = ca.MX.sym("x")
    narrow = ca.Function("f", [x], [ca.conditional(1000 * x - 371, [x + 100], x, True)])
    assert traced_values(narrow, (0, 1), [0.3715, 0.3705, 0.3725]).ravel() == pytest.approx(
        [100.3715, 100.3705, 0.3725]
    )
    assert pr.reach(narrow, (0, 1), 1)[1].contains([100.3715])


def switches():
    x, y, s = ca.MX.sym("x"), ca.MX.sym("y"), ca.SX.sym("s", 2)
    three = ca.conditional(x, [y + 10, ca.sin(y), x * y], -y, True)
    plain, both = ca.Function("plain", [x, y], [three]), ca.vertcat(x, y)
    arms = [ca.Function("arm", [y], [y + k, ca.diag(ca.vertcat(y, k))]) for k in (1, 2)]
    unexpanded = ca.Function("kept", [x, y], [three], {"never_inline": True})
    return {
        "three cases": plain,
        "if_else": ca.Function("f", [both], [ca.if_else(x, y + 10, y, True), ca.MX(2, 1), ca.horzcat(x, 3, y)]),
        "as an index": ca.Function("f", [x, y], [ca.conditional(three, [x, y], 7, True)]),
        "in an arm": ca.Function("f", [x, y], [ca.if_else(y > 0, three, 5, True)]),
        "mapped": ca.Function("f", [x, y], [plain.map(2)(both.T, y), plain.mapaccum(2)(x, y)]),
        "bare": ca.Function.conditional("f", arms, arms[0]),
        "called from SX": ca.Function("f", [s], [unexpanded(s[0], s[1])]),
    }


@pytest.mark.parametrize("name", switches())
def test_switches_wherever_they_stand(name):
    assert_same(switches()[name], [(-2, 4)] * 2, [(a, b) for a in np.arange(-2, 4, 0.5) for b in (-0.5, 1.5)])


def test_a_switch_that_cannot_be_rewritten_is_refused_unless_its_index_is_whole():
    x = ca.MX.sym("x")
    loose, whole = (ca.Function("f", [x], [ca.conditional(k, [x + 1], x, True)]) for k in (x, ca.floor(x)))
    assert_same(whole.map(2, [False], [True]), [(-2, 2)] * 2)
    with pytest.raises(pr.TraceError, match=r"inside MapSum.*floor"):
        pr.as_function(loose.map(2, [False], [True]))
