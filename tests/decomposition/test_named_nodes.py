import math

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.expressions import operations
from pwa_reach.reading import tape


def test_nodes_have_their_interval_domains():
    nodes = pr.decompose("sin(1/x)^2", {"x": (1, 3)})
    assert [node.formula for node in nodes] == ["x", "1/w1", "sin(w2)", "w3^2"]
    assert nodes["w3"].domain == pytest.approx((1 / 3, 1))
    assert nodes["w2"].derivative_bounds == pytest.approx((1, 2, 6))
    assert nodes.range == pytest.approx((math.sin(1 / 3) ** 2, math.sin(1) ** 2))
    with pytest.raises(pr.InputError, match="w1, w2"):
        nodes["w9"]


def test_repeated_subexpressions_are_one_node_and_affine_parts_are_free():
    assert len(pr.decompose(lambda x: np.sin(2 * x + 1) + 3 * np.sin(1 + x + x), (0, 1)).unary_nodes) == 1
    assert pr.decompose(lambda x: (x / 3) * 3 - x, (0, 1)).range == (0, 0)


def test_names_are_escaped_in_html():
    g = pr.unary_function(np.sin, lipschitz=1, name="<i>g")
    html = pr.decompose(g, {"<b>&": (0, 1)})._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html
    assert "<i>" not in html


def repeated(step, count):
    def f(x):
        for _ in range(count):
            x = step(x)
        return x

    return f


@pytest.mark.parametrize(
    ("f", "reference"),
    [
        (repeated(np.sin, 2000), None),
        (repeated(lambda x: 0.999 * x + 0.001 * np.sin(x), 2000), None),
        ("sin(" * 2000 + "x" + ")" * 2000, repeated(np.sin, 2000)),
    ],
    ids=["traced", "leaky", "text"],
)
def test_a_chain_2000_deep(f, reference):
    assert pr.decompose(f, (0.5, 1)).range == pytest.approx([(reference or f)(end) for end in (0.5, 1)])


def long_sum(x):
    return sum(np.exp(x / k) for k in range(1, 5001))


@pytest.mark.parametrize("f", [long_sum, "+".join(f"exp(x/{k})" for k in range(1, 5001))], ids=["traced", "text"])
def test_a_sum_of_5000_terms(f):
    assert pr.decompose(f, (0, 1)).range == pytest.approx((5000, long_sum(1.0)))


@pytest.mark.parametrize("step", [np.sin, lambda x: x + 1])
def test_an_endless_function_is_stopped(step, monkeypatch):
    monkeypatch.setattr(operations, "MAX_OPERATIONS", 500)
    monkeypatch.setattr(tape, "MAX_TRACED_WORK", 5000)
    with pytest.raises(pr.LimitError, match="Split it"):
        pr.decompose(repeated(step, 10**12), (0, 1))
