from collections import namedtuple

import casadi as ca
import numpy as np
import pytest

import pwa_reach as pr

pytestmark = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

START = {"v": (2, 2), "p": (1, 1)}


def end_of(f, start=START):
    return pytest.approx(list(pr.reach(f, start, 2)[-1].bounding_box()[1]), abs=1e-3)


@pytest.mark.parametrize(
    "label", ["{}'", "d{}/dt", "d{}dt", "d{}_dt", "d{}", "{}_dot", "{}dot", "{}'(t)", "der({})", "D{}"]
)
def test_rates_go_by_their_labels(label):
    p, v = label.format("p"), label.format("v")
    for rate in ([f"{p} = v", f"{v} = -p"], f"{p} = v; {v} = -p", f"[{p} = v, {v} = -p]", f"{v} = -p\n{p} = v"):
        assert end_of(pr.flow(rate, 0.5)) == [0.239, 2.223]


@pytest.mark.parametrize("label", ["{}+", "{}_next", "next_{}", "{}_new", "{}[k+1]", "{}(k + 1)"])
def test_next_values_go_by_their_labels(label):
    assert end_of(f"{label.format('p')} = p + v; {label.format('v')} = v") == [2, 5]


def test_numbered_states_and_named_tuples_have_labels_too():
    assert end_of("x[1][k+1] = x[1][k] + x[0][k]; x[0][k+1] = x[0][k]", [(2, 2), (1, 1)]) == [2, 5]
    assert end_of("x_next[1] = x[1] + x[0]; x_next[0] = x[0]", [(2, 2), (1, 1)]) == [2, 5]
    state = namedtuple("state", "p v")
    assert end_of(lambda x: state(x[1] + x[0], x[0])) == [2, 5]
    assert end_of(lambda p, v: namedtuple("state", "v p")(v, p + v)) == [2, 5]


@pytest.mark.parametrize(
    ("f", "words"),
    [
        ("p+ = v; p+ = -p", "Label one output with the name of each state"),
        ("p+ = v; -p", "Label one output with the name of each state"),
        ("v' = p; p'' = -p", "second derivative"),
        ("p = p + v; v = p", "defines p and then uses it"),
    ],
)
def test_labels_that_do_not_fit_are_refused(f, words):
    with pytest.raises(pr.InputError, match=words):
        end_of(f)


@pytest.mark.parametrize(
    ("f", "words"),
    [
        ("dv/dt = -p; dp/dt = v", "looks like a rate"),
        (pr.flow("v_next = -p; p_next = v", 0.5), "looks like a next value"),
        ("v' = -p; p' = v", "looks like a rate"),
        ("rate_of_p = v; rate_of_v = -p", "read in that order"),
        ("v == p; p", "gives a comparison"),
        ("-2*e; p", "e is read as 2.718"),
        ("P' = v; V' = -p", "read in that order"),
        ("f2 = v; f1 = -p", "read in that order"),
    ],
)
def test_labels_in_doubt_are_pointed_out(f, words):
    with pytest.warns(pr.PwaWarning, match=words):
        end_of(f)


def test_readings_go_by_their_labels():
    noise = {"b": (-0.2, 0.2), "a": (-0.1, 0.1)}
    estimator = pr.Estimator("p; v", "a = p; b = v", {"p": (0, 9), "v": (0, 9)}, measurement_noise=noise)
    assert np.allclose(estimator.update({"b": 5, "a": 1}).bounding_box(), [[0.9, 4.8], [1.1, 5.2]])


def test_the_outputs_of_casadi_go_by_their_names():
    p, v = ca.SX.sym("p"), ca.SX.sym("v")
    assert end_of(ca.Function("step", [p, v], [v, p + v], ["p", "v"], ["v_next", "p_next"])) == [2, 5]


def test_a_controller_must_keep_the_order_of_the_inputs():
    with pytest.raises(pr.InputError, match="order of the inputs"):
        end_of(pr.flow("u[0]; u[1]", 0.5, controller="u[1] = v; u[0] = p"))
    with pytest.raises(pr.InputError, match="order of the inputs"):
        end_of(pr.flow(lambda v, p, a, b: [a, b], 0.5, controller="b = v; a = p"))
