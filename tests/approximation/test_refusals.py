"""What is said, and how soon, when a fit is out of reach."""

import pytest

import pwa_reach as pr
from pwa_reach import limits
from pwa_reach.approximation import node_curves

METHODS = ["best", "bisection", "algebraic", "uniform"]
SQUARE = {"x": (-1, 1), "y": (-1, 1)}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("text", "domain", "terms"),
    [
        ("cosh(x)^2 - sinh(x)^2", (0, 20), r"cosh\(x\)\^2 and sinh\(x\)\^2 reach 5.9e\+16"),
        ("cosh(x)^2 - sinh(x)^2", (0, 200), r"cosh\(x\)\^2 and sinh\(x\)\^2"),
        ("exp(x + y) - exp(x)*exp(y)", {"x": (0, 20), "y": (0, 20)}, r"exp\(x \+ y\) and exp\(x\)\*exp\(y\)"),
        ("sin((x + 1e9)^2 - 1e18 - 2e9*x)", (0, 1), r"\(x \+ 1e\+09\)\^2 and 1e\+18"),
    ],
)
def test_terms_that_cancel_are_named(text, domain, terms, method):
    with pytest.raises(pr.PwaError, match=f"{terms}.* nearly cancel.* Rewrite"):
        pr.approximate(text, domain, tol=0.01, method=method)


def test_terms_that_cancel_are_named_where_they_hide_the_domain():
    with pytest.raises(pr.DomainError, match=r"cosh\(x\) and sinh\(x\).* nearly cancel"):
        pr.decompose("log(cosh(x) - sinh(x))", (0, 40))


@pytest.mark.parametrize(
    ("text", "domain", "tol"), [("exp(x) - x^2", (0, 40), 1e-3), ("cosh(x)^2 - sinh(x)^2 + sin(x)", (0, 5), 1e-14)]
)
def test_cancellation_is_not_blamed_for_a_tolerance(text, domain, tol):
    with pytest.raises(pr.LimitError, match=r"^(?!.*cancel).*larger tolerance"):
        pr.approximate(text, domain, tol=tol)


@pytest.mark.parametrize(("limit", "remedy"), [("node_curves", "Split it"), ("limits", "fewer breakpoints")])
def test_a_refused_size_recommends_neither_a_size_nor_a_tolerance(limit, remedy, monkeypatch):
    monkeypatch.setattr(
        {"node_curves": node_curves, "limits": limits}[limit], "MAX_BREAKPOINTS", 3 if limit == "node_curves" else 9
    )
    with pytest.raises(pr.LimitError, match=f"^(?!.*(breakpoints=|tolerance)).*{remedy}"):
        pr.approximate("x*y", SQUARE, breakpoints=20)


@pytest.mark.parametrize("method", ["best", "bisection", "uniform"])
@pytest.mark.parametrize(
    ("text", "domain", "tol"),
    [
        ("cbrt(x*y)", SQUARE, 1e-4),
        ("sqrt(abs(x - y^2))", SQUARE, 1e-6),
        ("(x^2 + y^2)^0.1", SQUARE, 1e-3),
        ("cbrt(sin(x))", (-1, 4), 1e-7),
        ("abs(x)^0.01", (-1, 1), 1e-4),
    ],
)
def test_a_hopeless_cusp_is_refused_without_a_trial_fit(text, domain, tol, method, monkeypatch):
    monkeypatch.setattr(node_curves.NodeCurves, "assemble", lambda *_: pytest.fail("a fit was tried"))
    with pytest.raises(pr.LimitError, match="larger tolerance"):
        pr.approximate(text, domain, tol=tol, method=method)


@pytest.mark.parametrize(
    ("text", "domain", "tol", "method"),
    [
        ("hypot(x, y)", SQUARE, 2e-5, "best"),
        ("hypot(x, y)", SQUARE, 5e-3, "bisection"),
        ("x^0.1", (0, 1), 1e-3, "best"),
    ],
)
def test_a_cusp_within_reach_is_fitted(text, domain, tol, method):
    assert pr.approximate(text, domain, tol=tol, method=method).error_bound <= tol
