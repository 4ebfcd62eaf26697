"""What each argument of a function gets, and the warning where that is a guess."""

import functools
import warnings
from collections import namedtuple

import control as ct
import numpy as np
import pytest

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

R, POINT = np.array([1, 0.5]), [(1, 1), (2, 2)]
PV, XY = {"p": (0, 1), "v": (0, 1)}, {"x": (1, 1), "y": (2, 2)}

BA = {"b": (0, 0), "a": (0, 0)}


def move(p, v):
    return [p + 1, v]


def unpacking(y):
    p, v = y
    return [p + v, v]


def indexing(y):
    v, p = y[1], y[0]
    return [p + v, v]


def end_of(f, start=POINT, steps=2, **options):
    lower, upper = pr.reach(f, start, steps, **options)[-1].bounding_box()
    assert np.allclose(lower, upper, atol=1e-5)
    return pytest.approx(list(upper), abs=1e-3)


class Plant:
    def __call__(self, t, y):
        return -R * y

    def rate(self, y, time):
        return -R * y


@pytest.mark.parametrize(
    ("rate", "options"),
    [
        (lambda t, y: -R * y, {}),
        (lambda y, t: -R * y, {}),
        (lambda time, state: -R * state, {}),
        (lambda y, *, t: -R * y, {}),
        (lambda y, t=None: -R * y, {}),
        (lambda t, a, b: [-a, -0.5 * b], {}),
        (lambda x, u: -R * x, {}),
        (lambda t, x, u, params: -R * x, {}),
        (Plant(), {}),
        (Plant().rate, {}),
        (functools.partial(lambda t, y, rates: -rates * y, rates=R), {}),
        (lambda x, u, t: -R * x + u, {"inputs": [(0, 0)]}),
        (lambda u, t, x: -R * x + u, {"inputs": [(0, 0)]}),
        (lambda t, x, w: -R * x + w, {"known_inputs": [0, 0]}),
        (lambda t, y, k: -k * R * y, {"parameters": {"k": 1}}),
        (lambda rates, y: -rates * y, {"parameters": {"rates": [(1, 1), (0.5, 0.5)]}}),
        (lambda t, y, params={"k": 5, "c": 1}: -params["k"] * params["c"] * R * y, {"parameters": {"k": 1}}),
        (lambda y, **given: -given.get("k", 5) * R * y, {"parameters": {"k": 1}}),
        (functools.wraps(Plant.rate)(lambda t, y: -R * y), {}),
        (lambda t, y, **given: -given["k"] * R * y, {"parameters": {"k": 1}}),
    ],
)
def test_the_time_is_not_taken_for_a_state(rate, options):
    assert end_of(pr.flow(rate, 0.5), **options) == [0.368, 1.213]


def test_the_input_goes_by_its_name():
    assert end_of(lambda u, x: 0.5 * x + u, (1, 1), inputs=[(0.5, 0.5)]) == [1]
    assert end_of(lambda x, g=2.0, u=0.0: g * x + u, (1, 1), 1, inputs=[(1, 1)]) == [3]
    assert end_of(lambda b, x, a: x + a - b, (1, 1), 1, inputs={"a": (5, 5), "b": (1, 1)}) == [5]
    earlier = pr.reach(lambda x: x, (1, 1), 0)[0]  # which we have named x
    assert end_of(lambda x, u: 2 * x + u, (5, 5), 1, inputs=earlier) == [11]


def test_a_state_may_be_called_t():
    assert end_of(lambda s, t: [t, -s], {"t": (2, 2), "s": (1, 1)}, 1) == [-1, 2]
    assert end_of("t + 1", {"t": (5, 5)}) == [7]
    with pytest.warns(pr.PwaWarning, match="t names"):
        verdict = pr.verify(lambda s, t: [t, -s], POINT, 0, stay=lambda s, t: t - 1.5)
    assert verdict.status == "violated"


@pytest.mark.parametrize(
    ("f", "start", "options", "words", "expected"),
    [
        (lambda s, t: [t, -s], POINT, {}, r"t: the state x\[1\]", [2, -1]),
        (lambda y, t: t - y, (1, 1), {"inputs": [(3, 3)]}, "t: the input", [2]),
        (lambda x, u: R * x + u, POINT, {}, "u names the input, of which none is given", [3, 2.5]),
        (lambda t: t + 1, (1, 1), {}, "t: the state", [2]),
        (lambda x, t=0.5: x + t, (1, 1), {}, "t names the step's number", [1.5]),
        (lambda x, T: x + T, (1, 1), {"inputs": [(3, 3)]}, "T looks like the time", [4]),
        (lambda ctrl, x: 2 * ctrl + x, (1, 1), {"inputs": [(3, 3)]}, "ctrl looks like the input", [5]),
        (lambda s, y: -R * y, POINT, {}, "would also run with y as the whole state", [-2, -1]),
        (lambda u, r, n: [u + n, r], POINT, {"inputs": [(3, 3)]}, "u comes first", [5, 1]),
        (lambda x, gain=2: gain * x, (1, 1), {"inputs": [(3, 3)]}, "gain has a default", [3]),
        (lambda k, x: [k, x], POINT, {}, "k may be meant for the time", [1, 2]),
        (lambda x, k=2, force=0: k * x, (1, 1), {"inputs": [(3, 3)]}, "force could take the input", [3]),
        (lambda u, f: 2 * u + f, (1, 1), {"inputs": [(3, 3)]}, "u comes first", [7]),
        (lambda p, gain=5: [p, gain], {"p": (1, 1), "v": (2, 2)}, {}, "gain has a default", [1, 2]),
        (lambda x2, x1: [x2, 2 * x1], POINT, {}, "numbered in another order", [1, 4]),
        (lambda V, P: [V, 2 * P], {"p": (1, 1), "v": (2, 2)}, {}, "V looks like v", [1, 4]),
        (lambda p: [p[1], p[0]], {"p": (1, 1), "v": (2, 2)}, {}, "p names the state p", [2, 1]),
    ],
)
def test_a_reading_against_the_names_stays_and_says_so(f, start, options, words, expected):
    with pytest.warns(pr.PwaWarning, match=words) as caught:
        assert end_of(f, start, 1, **options) == expected
    assert [(entry.filename, "To say it plainly" in str(entry.message)) for entry in caught] == [(__file__, True)]


def test_one_state_by_its_name():
    assert pr.verify(unpacking, PV, 1, stay="p < 9")
    assert pr.verify(indexing, PV, 1, stay="p < 9")
    assert pr.verify(move, PV, 3, avoid=lambda p: 2 - p).status == "violated"
    assert pr.verify(move, PV, 3, stay=lambda v: v <= 1.5).status == "safe"
    estimator = pr.Estimator(move, lambda v: v, PV, measurement_noise=(-0.1, 0.1))
    assert np.allclose(estimator.update(0.5).bounding_box(), [[0, 0.4], [1, 0.6]])
    loop = pr.flow(lambda p, v, u: [u, 0], 1, controller=lambda v: v)
    assert end_of(loop, {"p": (1, 1), "v": (2, 2)}, 1) == [3, 2]


def test_a_constant_keeps_its_default_beside_a_named_state():
    assert pr.verify(move, {"p": (1, 1), "v": (-2, -2)}, 3, stay=lambda p, least=1.5: p >= least) == "violated"
    estimator = pr.Estimator(move, lambda p, gain=2: gain * p, PV, measurement_noise=(-0.1, 0.1))
    assert np.allclose(estimator.update(1).bounding_box(), [[0.45, 0], [0.55, 1]])


@pytest.mark.parametrize(
    ("f", "start", "options", "words"),
    [
        (move, PV, {"stay": lambda _, y: np.all(y < 3)}, "_ may be meant for the time"),
        (lambda x, push: x + push, (0, 1), {"inputs": (0, 2), "stay": lambda push: push < 9}, "push names the input"),
        (lambda x, w=0: x + 10 * w, (0, 1), {"disturbance": (0, 1), "stay": "x < 9"}, "w in f does not get it"),
        (move, PV, {"stay": lambda p, radius: p < radius + 9}, "radius gets the state v"),
        (lambda x, u: x + u, (0, 1), {"inputs": (0, 2), "stay": lambda x, u=0: x + u < 9}, "u keeps its default"),
        (
            lambda x, a=0: x + a,
            (0, 1),
            {"inputs": {"a": (0, 1)}, "known_inputs": {"b": [3]}, "stay": "x < 9"},
            "as one",
        ),
        (move, PV, {"stay": pr.Box([-9, -9], [9, 9]).named(["v", "p"])}, "by position"),
        (move, POINT, {"stay": {"v": (0, 9), "p": (0, 9)}}, "read in its order"),
        (lambda x: x / 2, {"x2": (0, 1), "x1": (0, 1)}, {"stay": "x1 < 9"}, "in the order x2, x1"),
        (pr.flow(lambda p, v, u: [0, u], 1, controller=lambda v, p: p), POINT, {"stay": "x[0] < 9"}, "another order"),
        (
            pr.flow("u", 1, controller=lambda x, g=0: g - x),
            (0, 1),
            {"known_inputs": {"g": [1]}, "stay": "x < 9"},
            "g keeps",
        ),
        (ct.ss(1, 1, 1, 0, 0.1), (0, 1), {"inputs": (0, 1), "stay": "t > 1 or x < 5"}, "step's number"),
        (lambda x, c: x - c, POINT, {"parameters": {"c": [1, 2]}, "stay": "x < 9"}, "range of one number"),
        (move, PV, {"avoid": ([-1, -1], [1, 1])}, "lower and the upper corner"),
        (lambda x, params: params.get("k", 1) * x, (0, 1), {"parameters": {"K": 2}, "stay": "x < 9"}, "nothing reads"),
        (lambda x, a, b: x + a, (0, 1), {"inputs": BA, "known_inputs": [[1, 0]], "stay": "x < 9"}, "go to b, a"),
        (pr.flow(lambda x, a, b: a, 1, controller="1; 0"), (0, 1), {"inputs": BA, "stay": "x < 9"}, "go to b, a"),
        (unpacking, {"v": (0, 1), "p": (0, 1)}, {"stay": "p < 9"}, r"its p is y\[0\], which is the state v"),
        (indexing, {"v": (0, 1), "p": (0, 1)}, {"stay": "p < 9"}, r"its p is y\[0\], which is the state v"),
        (move, {"v": (0, 1), "p": (0, 1)}, {"stay": lambda x: x[1] < 9}, "come as v, p"),
        (
            pr.flow(lambda p, v, u: [v, u], 1, controller=lambda x: x[1]),
            {"v": (0, 1), "p": (0, 1)},
            {"stay": "p < 9"},
            "one order",
        ),
        (move, POINT, {"stay": lambda vel, pos: pos < 9}, "vel looks like what the system's function calls v"),
        (move, PV, {"stay": lambda x, step=0: x[0] < 9 + step}, "step keeps its default"),
        (lambda y: y / 2, [3, 4], {"stay": "x < 9"}, "range of one state"),
        (
            lambda x: x,
            {"position": (0, 1), "velocity": (0, 1)},
            {"stay": lambda vel: vel < 3},
            "vel looks like velocity",
        ),
        (ct.ss(1, 1, 10, 0, True), (0, 1), {"inputs": (0, 1), "stay": lambda y: y < 9}, "y names an output"),
        (pr.flow(ct.ss(0, 1, 10, 0), 1, controller=lambda y: -y), (0, 1), {"stay": "x < 9"}, "not the system's output"),
        (
            pr.flow(lambda x, u, w=0: u + w, 1, controller="-x"),
            (0, 1),
            {"inputs": (0, 1), "stay": "x < 9"},
            "added to u",
        ),
        (
            pr.flow("u", 1, controller=lambda x, r=0: r - x),
            (0, 1),
            {"known_inputs": [1], "stay": "x < 9"},
            "r in contr",
        ),
        (["v = v + 1", "p = p + v"], PV, {"stay": "p < 9"}, "reads the old v"),
        (["x2", "-x1"], {"x2": (0, 1), "x1": (0, 1)}, {"stay": "x1 < 9"}, "go to x2, x1"),
        (lambda y: y / 2, np.array([1.0, 2.0]), {"stay": "x < 9"}, "range of one state"),
    ],
)
def test_other_habits_are_pointed_out(f, start, options, words):
    with pytest.warns(pr.PwaWarning, match=words):
        pr.verify(f, start, 1, **options)


def test_a_named_tuple_keeps_its_names():
    given, step = namedtuple("given", "b a"), lambda x, a, b: x + a - b
    assert end_of(step, (0, 0), 1, inputs=given((1, 1), (5, 5))) == [4]
    assert end_of(step, (0, 0), 1, known_inputs=[given(1, 5)]) == [4]
    assert end_of("x", namedtuple("span", "lower upper")(3, 3), 1) == [3]
    estimator = pr.Estimator(step, lambda x: [x, 2 * x], (-9, 9), measurement_noise={"a": (-1, 1), "b": (-1, 1)})
    estimator.update(given(b=4, a=2))
    assert np.allclose(estimator.predict(given(1, 5)).bounding_box(), [[5.5], [6.5]])


def test_a_default_that_seems_meant_for_more_is_pointed_out():
    with pytest.warns(pr.PwaWarning, match="noise in h does not get it"):
        pr.Estimator("x", lambda x, noise=0: x * (1 + noise), (0, 9), measurement_noise=(-0.1, 0.1))
    with pytest.warns(pr.PwaWarning, match="y keeps its default"):
        pr.decompose(lambda x, y=2: x * y, [(0, 1), (0, 3)])


def test_a_state_may_be_called_u():
    assert end_of(lambda u, r, n: [u + n, r], {"u": (1, 1), "r": (2, 2)}, 1, inputs=(3, 3)) == [4, 2]


def test_two_names_never_share_one_input():
    for f in (lambda x, u, w: x + u - w, "x + u - w", pr.flow(lambda x, u, w: u - w, 1, controller=lambda x: 1.0)):
        with pytest.raises(pr.PwaError, match="beside an input that has another name"):
            pr.reach(f, (0, 0), 1, inputs={"w": (1, 1)})
    with pytest.warns(pr.PwaWarning, match="u looks like the input"):
        assert end_of(lambda x, w, u=0: x + u - w, (0, 0), 1, inputs={"w": (1, 1)}) == [-1]


def test_a_saved_run_remembers_what_its_step_calls_the_states(tmp_path):
    pr.save(pr.reach(move, POINT, 1), tmp_path / "run.json")
    with pytest.warns(pr.PwaWarning, match="calls its state"):
        pr.load(tmp_path / "run.json").check_safety(lambda v, p: p > 9)


def test_a_vector_may_share_the_name_of_its_first_state():
    assert end_of(lambda x: [x[1], x[0]], XY, 1) == [2, 1]
    assert end_of(lambda t, x: x[::-1] + t, XY, 1) == [2, 1]
    assert pr.verify(lambda x, y: [x, y], XY, 1, stay=lambda x: x < 1.5).status == "safe"
    assert end_of(lambda t, y: [y[1], y[0]], XY, 1) == [2, 1]
    with pytest.warns(pr.PwaWarning, match="would also run with x as the whole state"):
        assert pr.verify(lambda x: x, XY, 1, stay=lambda x: x < 1.5).status == "safe"
    with pytest.warns(pr.PwaWarning, match="x names the state x"):
        assert pr.verify(lambda x: x, XY, 1, stay=lambda x: np.all(x < 1.5)).status == "violated"


def test_a_name_that_only_the_step_gives_is_pointed_out():
    with pytest.warns(pr.PwaWarning, match="calls its state number 1 v"):
        pr.verify(move, [(0, 1), (0, 1)], 3, stay=lambda v: v <= 1.5)
    assert pr.verify(lambda x, y: [x, y], POINT, 1, stay=lambda x: x[1] < 3)


def test_a_controller_may_read_only_the_time():
    loop = pr.flow(lambda x, u: u, 0.5, controller=lambda t: t)
    assert end_of(loop, (0, 0), 3) == [0.5 * (0 + 0.5 + 1)]


def test_a_step_of_two_vectors_is_approximated():
    def step(x, u):
        return [x[1], np.sin(x[0]) + u]

    assert pr.approximate(step, [(0, 1)] * 3, tol=1e-3)([0.5, 0.2, 0.1]) == pytest.approx(
        step([0.5, 0.2], 0.1), abs=1e-3
    )
    with pytest.raises(pr.InputError, match=r"1 or 2 or 3 coordinates.*states="):
        pr.decompose(lambda x, u: np.sum(x) - np.sum(u), [(0, 1)] * 4)
    assert pr.decompose(lambda x, u: np.sum(x) - np.sum(u), [(0, 1)] * 4, states=3).range == (-1, 3)


def test_a_result_says_how_its_functions_were_read():
    run = pr.reach(pr.flow(lambda t, y, k: -k * y, 0.5), (1, 2), 1, parameters={"k": (1, 2)})
    assert "rate(t: the time, y: the state, k: a parameter)" in repr(run)
    assert "f(p: the state, v: the state), stay(v: the state)" in repr(pr.verify(move, PV, 1, stay="v < 2"))
    assert "k: a parameter), unsafe(x: the state)" in repr(run.check_safety("x > 3"))


@pytest.mark.parametrize("hazard", [{"V": (0, 1), "P": (2, 9)}, {1: (0, 1), 0: (2, 9)}, {"vel": (0, 1), "pos": (2, 9)}])
def test_keys_that_nearly_match_are_pointed_out(hazard):
    with pytest.warns(pr.PwaWarning, match="read in order"):
        assert pr.verify(move, PV, 3, avoid=hazard).status == "safe"
    assert pr.verify(move, PV, 3, avoid=dict(reversed(hazard.items()))).status == "violated"


def test_readings_that_nearly_match_are_pointed_out():
    estimator = pr.Estimator(move, lambda x: x, PV, measurement_noise={"a": (-0.1, 0.1), "b": (-0.1, 0.1)})
    with pytest.warns(pr.PwaWarning, match="'B' as a, 'A' as b"):
        estimator.update({"B": 0.2, "A": 0.7})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"during": (1.0, 3.0)}, "during_time="),
        ({"steps": 4.0}, r"round\(span / dt\)"),
        ({"known_inputs": lambda t: t}, r"u\(k \* 0.25\)"),
        ({"known_inputs": lambda tau: tau}, "not the time"),
        ({"known_inputs": np.sin}, "not the time"),
        ({"inputs": lambda time: [(0, time)]}, "not the time"),
        ({"known_inputs": lambda x: -x}, "not the state"),
    ],
)
def test_seconds_for_steps_are_pointed_out(options, words):
    usual = {"steps": 4, "during": (1, 3), "known_inputs": lambda k: k}
    with pytest.warns(pr.PwaWarning, match=words):
        pr.verify(pr.flow("u - x", 0.25), (0, 1), stay="x < 9", **(usual | options))


def test_a_guess_can_be_made_an_error():
    with warnings.catch_warnings():
        warnings.simplefilter("error", pr.PwaWarning)
        with pytest.raises(pr.PwaWarning):
            pr.reach(lambda s, t: [t, -s], POINT, 1)
