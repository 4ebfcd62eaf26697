import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

F, START = "[p + v, v]", {"p": (0, 1), "v": (1, 2)}
RUN = pr.reach(F, START, 3)
ORIGIN = {"p": (0, 0), "v": (0, 0)}


def assert_box(S, lower, upper):
    assert np.allclose(S.bounding_box(), [lower, upper], atol=1e-6)


@pytest.mark.parametrize(
    ("unsafe", "status"),
    [
        ({"v": (0, 3), "p": (5, 9)}, "violated"),
        ({sympy.Symbol("v"): (0, 3), sympy.Symbol("p"): (5, 9)}, "violated"),
        ({"p": (5, 9)}, "violated"),
        ({"v": (5, 9)}, "safe"),
        ({"x[1]": (0, 3), "x[0]": (5, 9)}, "violated"),
        ({"a": (0, 3), "b": (5, 9)}, "safe"),
        ([{"v": (5, 9)}, {"p": (5, 9)}], "violated"),
        ([{"v": (5, 9)}, pr.Box(8, [9, 9])], "safe"),
    ],
)
def test_unsafe_sets(unsafe, status):
    assert RUN.check_safety(unsafe).status == status


def test_foreign_names_warn_at_the_callers_line():
    with pytest.warns(UserWarning, match="'pos' as p") as caught:
        assert RUN.check_safety({"v": (0, 3), "pos": (5, 9)}).status == "violated"
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: RUN.check_safety({"pos": (5, 9)}), "'pos' cannot be matched to p, v"),
        (lambda: RUN.check_safety({**START, "w": (5, 9)}), "'w' cannot be matched"),
        (lambda: RUN.check_safety({"v": (5, 9), "x[1]": (0, 1)}), "twice"),
        (lambda: RUN.check_safety({"v": (5, 9), sympy.Symbol("v"): (0, 1)}), "twice"),
        (lambda: RUN.check_safety({"p": 5, "v": 9}), "each name"),
        (lambda: pr.reach(F, START, 1, disturbance={"p": (0, 9)}), "leaves out v"),
        (lambda: pr.Estimator(F, "p", START, process_noise={"v": (0, 9)}), "leaves out p"),
        (lambda: pr.reach("[a, b]", START, 2, inputs=[{"a": (0, 1), "b": (0, 1)}, {"a": (0, 1)}]), "leaves out b"),
        (lambda: pr.Estimator(F, "p", START).update({"p": 1}), "measurement_noise"),
    ],
)
def test_what_cannot_be_matched(call, words):
    with pytest.raises(pr.InputError, match=words):
        call()


def test_noise_and_targets():
    noise = {"v": (0, 0), "p": (0, 9)}
    assert_box(pr.reach(F, START, 1, disturbance=noise)[1], [1, 1], [12, 2])
    assert_box(
        pr.Estimator(F, "p", START, process_noise=noise).predict().intersect({"v": (0, 1.5)}), [1, 1], [11.5, 1.5]
    )
    back = pr.backward_reach(F, {"v": (1.5, 9)}, 1, START)
    assert_box(back.intersect({"v": (0, 1.75)}), [0, 1.5], [1, 1.75])


AB, BA = {"a": (1, 1), "b": (10, 10)}, {"b": (10, 10), "a": (1, 1)}


@pytest.mark.parametrize(
    "given",
    [
        {"inputs": [AB, BA, BA]},
        {"inputs": lambda k: BA if k else AB},
        {"inputs": [list(AB.values()), AB, BA]},
        {"inputs": {"u[1]": (10, 10), "u[0]": (1, 1)}},
        {"inputs": {"a": (0, 0), "b": (0, 0)}, "known_inputs": {"b": [10] * 3, "a": [1] * 3}},
        {"inputs": {"a": (0, 0), "b": (0, 0)}, "known_inputs": lambda k: {"b": 10, "a": 1}},
        {"inputs": [(0, 0), (0, 0)], "known_inputs": {"u[1]": [10] * 3, "u[0]": [1] * 3}},
        {"known_inputs": [{"a": 1, "b": 10}, {"b": 10, "a": 1}, [1, 10]]},
    ],
)
def test_inputs(given):
    assert_box(pr.reach(lambda x, u: x + u, ORIGIN, 3, **given)[3], [3, 30], [3, 30])


@pytest.mark.parametrize("f", [lambda x, u: x + u, "[p + a, v + b]"])
def test_predict_keeps_the_names_first_used(f):
    estimator = pr.Estimator(f, "p", ORIGIN)
    for u in ({"a": 1, "b": 10}, {"b": 10, "a": (0, 1)}, [1, 10]):
        estimator.predict(u)
    assert_box(estimator.set, [2, 30], [3, 30])


def test_a_target_of_many_unbounded_boxes():
    back = pr.backward_reach(F, [{"v": (1 + k / 40, 1.01 + k / 40)} for k in range(20)], 1, START)
    assert_box(back, [0, 1], [1, 1.485])


def test_named_readings():
    estimator = pr.Estimator(F, "[2*p, 2*v]", START, measurement_noise={"gps": (-0.2, 0.2), "wheel": (-0.4, 0.4)})
    assert_box(estimator.update({"wheel": 3}), [0, 1.3], [1, 1.7])
    assert_box(estimator.update({"wheel": 3, "gps": 1}), [0.4, 1.3], [0.6, 1.7])
    estimator = pr.Estimator(F, "[p, v]", START, measurement_noise={"v": (-0.2, 0.2), "p": (-0.1, 0.1)})
    assert_box(estimator.update([0.5, 1.5]), [0.4, 1.3], [0.6, 1.7])


def test_graphs():
    graph = pr.approximate("a + 10*b", {"a": (0, 1), "b": (0, 1)}, tol=0.1).graph()
    assert graph.names == ("a", "b", None)
    assert_box(graph.image({"b": (0, 0), "a": (0, 1)}), [0], [1])
    assert_box(graph.image({"b": (1, 1)}), [10], [11])
    assert_box(graph.intersect({"y": (0, 5), "b": (0, 1), "a": (0, 0)}), [0, 0, 0], [0, 0.5, 5])
    assert_box(graph.preimage((0, 5)).intersect({"a": (1, 1)}), [1, 0], [1, 0.4])
    assert graph.image({"b": (1, 1)}).names == (None,)


def test_derived_sets_keep_names():
    assert_box(RUN[0].project([1, 0]).intersect({"p": (0, 0.5)}), [1, 0], [2, 0.5])
    assert RUN[1].project([1, 0]).project([0]).names == ("v",)
    assert pr.Box(0, [9, 9]).intersect(RUN[1]).names == RUN[1].polytopes()[0].names == ("p", "v")
    chain = RUN[1]
    for _ in range(60):
        chain = chain.intersect([(0, 9), (0, 9)])
    assert chain.names == ("p", "v")


def test_a_restart_keeps_the_names_but_not_for_f():
    again = pr.reach("[x[0] + x[1], x[1]]", RUN[3], 1, disturbance={"v": (0, 0), "p": (0, 1)})
    assert again.check_safety({"v": (0, 3), "p": (9.5, 11)}).status == "violated"
    swapped = pr.reach(lambda x: x, [(0, 1), (5, 6)], 0)[0].project([1, 0])
    assert pr.reach(lambda x: x, swapped, 0).check_safety({"x[0]": (5, 6)}).status == "violated"


def test_names_counted_from_one_keep_their_order():
    box = {"x[1]": (0, 1), "x[2]": (5, 6)}
    assert_box(pr.reach("[x[1], x[2]]", box, 1)[1], [0, 5], [1, 6])
    assert_box(pr.Box(0, [9, 9]).intersect(box), [0, 5], [1, 6])


def test_names_are_stored(tmp_path):
    graph = pr.approximate("a*b", {"a": (0, 1), "b": (0, 1)}, tol=0.1).graph()
    for S in (RUN[0], RUN[2].project([1, 0]), graph, graph.preimage((0, 0.5))):
        pr.save(S, tmp_path / "set.json")
        assert any(S.names)
        assert pr.load(tmp_path / "set.json").names == pickle.loads(pickle.dumps(S)).names == S.names
    pr.save(pr.reach(lambda x: x, RUN[1], 1), tmp_path / "run.json")
    assert pr.load(tmp_path / "run.json")[1].names == ("p", "v")
    unnamed = pr.load(Path(__file__).parents[1] / "fixtures" / "format1_run.json")
    assert unnamed[-1].names == tuple(unnamed.system.f.names[: unnamed.dim])


def test_plot_matches_a_list_of_boxes():
    from matplotlib.figure import Figure

    ax = pr.plot([{"p": (0, 1), "v": (5, 6)}, {"v": (5, 6), "p": (1, 2)}], Figure().subplots())
    assert ax.dataLim.x1 == pytest.approx(2)
