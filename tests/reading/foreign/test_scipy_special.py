"""The functions of scipy.special against SciPy and mpmath, at their edges and far out."""

from functools import partial
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
import scipy
from scipy import special
from scipy.special import entr, kl_div, log_ndtr, log_softmax, logsumexp, ndtr, rel_entr, softmax, xlog1py, xlogy

import pwa_reach as pr
from tests.oracles import draw, traced_values


def assert_same(f, box):
    points = draw(np.random.default_rng(0), box, 8)
    expected = [np.concatenate([np.ravel(part) for part in f(point)]) for point in points]
    assert traced_values(f, box, points) == pytest.approx(np.array(expected), rel=1e-10, abs=1e-11)


def test_the_ufuncs_by_every_name():
    def f(x):
        pairs = [xlogy(*x), xlog1py(x, -x / 4), rel_entr(x, [1, 3]), special.kl_div(*x), xlogy([0, 2], x), xlogy(x, 3)]
        return [*pairs, entr(x), scipy.special.ndtr(-x), log_ndtr(-x), kl_div([0, 0.5], x), special.log_expit(x)]

    assert_same(f, [(0.1, 2), (0.5, 3)])


def x_log(x, y):
    return x * mpmath.log(y) if x else 0


ON_THE_EDGE = {
    "entr": (lambda t: entr(t) + entr(1 - t), (0, 1), lambda t: -x_log(t, t) - x_log(1 - t, 1 - t)),
    "xlogy": (lambda t: xlogy(t, t / 2), (0, 1), lambda t: x_log(t, t / 2)),
    "xlog1py": (lambda t: xlog1py(1 - t, -t), (0, 1), lambda t: x_log(1 - t, 1 - t)),
    "rel_entr": (lambda t: rel_entr(t, 2 - t), (0, 1), lambda t: x_log(t, t / (2 - t))),
    "kl_div": (lambda t: kl_div(t, 0.5) + kl_div(0, t), (0, 1), lambda t: x_log(t, 2 * t) + 0.5),
    "ndtr": (ndtr, (-40, 40), mpmath.ncdf),
    "log_ndtr": (log_ndtr, (-6, 40), lambda t: mpmath.log(mpmath.ncdf(t))),
    "as text": ("entr(x) + ndtr(x)", (0, 1), lambda t: mpmath.ncdf(t) - x_log(t, t)),
    "logsumexp": (lambda t: logsumexp([t, -t]), (-900, 900), lambda t: mpmath.log(2 * mpmath.cosh(t))),
    "softmax": (lambda t: softmax([t - 800, -801, -1e30])[0], (-2, 2), lambda t: 1 / (1 + mpmath.exp(-1 - t))),
    "masked": (lambda t: logsumexp([t - 1e30, t]), (-2, 2), lambda t: t),
}


@pytest.mark.parametrize("name", ON_THE_EDGE)
def test_bounds_hold_up_to_the_edge(name):
    f, domain, truth = ON_THE_EDGE[name]
    approx = pr.approximate(f, domain, tol=0.02)
    with mpmath.workdps(40):
        errors = [abs(truth(mpmath.mpf(t)) - float(approx(t))) for t in np.linspace(*domain, 41)]
    assert max(errors) <= approx.error_bound <= 0.02


@pytest.mark.parametrize(
    "f", [entr, lambda t: rel_entr(t, t - 1), lambda t: kl_div(0, t), lambda t: xlogy(t, t + 0.25)]
)
def test_where_scipy_gives_no_number_nor_do_we(f):
    with pytest.raises(pr.DomainError):
        pr.approximate(f, (-0.5, 0.5), tol=0.1)


@pytest.mark.parametrize("f", [xlogy, xlog1py, rel_entr, kl_div], ids=lambda f: f.__name__)
def test_a_backward_set_does_not_lose_the_zeros_beside_an_undefined_logarithm(f):
    """Each is 0 at (0, 0), and the first two also at (0, -3)."""
    with pytest.raises(pr.TraceError, match=f"uses {f.__name__} on a value that may be undefined"):
        pr.backward_reach(lambda x: [f(x[0], x[1]), x[1]], [(-1, 1), (-4, 4)], 1, domain=[(0, 1), (-4, 4)])


def test_a_limit_serves_backwards():
    before = pr.backward_reach(lambda x: entr(x) + xlogy(x, 2 * x), (-0.1, 0.1), 1, domain=(0, 1))
    assert before.contains([0.0])
    assert not before.contains([0.5])


WEIGHTS = np.array([0.5, 0, 3])
KEYWORDS = {
    "axes": lambda m: [logsumexp(m), logsumexp(m, 0), logsumexp(m, axis=(-1, 0)), m - logsumexp(m, 1, keepdims=True)],
    "weights": lambda m: [logsumexp(m, 1, WEIGHTS), logsumexp(a=m, b=0.5), logsumexp(m[0, 0], b=WEIGHTS)],
    "traced weights": lambda m: [logsumexp(m[0], b=m[1] ** 2), logsumexp([1, 2, 3], b=abs(m[0]))],
    "signs": lambda m: [*logsumexp(m, 1, [1, -99, 1], return_sign=True), *logsumexp(m, return_sign=True)],
    "a difference": lambda m: [logsumexp([m[0, 0] + 2, m[0, 1]], b=[1, -1])],
    "softmax": lambda m: [softmax(m), special.softmax(m, 0), scipy.special.softmax(x=m, axis=-1), softmax(m[0, :1])],
    "log_softmax": lambda m: [log_softmax(m), log_softmax(m, axis=0), log_softmax(list(m[0])), logsumexp(m[0, 0])],
    "minus infinity": lambda m: [logsumexp([-np.inf, *m[0]]), softmax([m[0, 0], -np.inf, m[1, 1]])],
    "constants": lambda m: [softmax(np.ones(3)) * m, logsumexp([[1, 2], [m[0, 0], 3]], axis=1)],
}


@pytest.mark.parametrize("centre", [0, -800, 800])
@pytest.mark.parametrize("name", KEYWORDS)
def test_sums_of_exponentials(name, centre):
    function = KEYWORDS[name]
    assert_same(lambda x: function(x.reshape(2, 3)), [(centre + 0.5, centre + 1.5)] * 6)


def test_they_serve_as_f_and_where_they_are_held():
    held = SimpleNamespace(pool=partial(logsumexp, b=2.0), share=softmax)
    assert_same(softmax, [(-1, 1)] * 3)
    assert_same(lambda x, last=log_softmax: [held.share(x), last(x)], [(-1, 1)] * 3)
    assert_same(lambda x: [held.pool(x)], [(-1, 1)] * 3)


def test_an_import_inside_f_gets_advice():
    def f(x):
        from scipy.special import logsumexp

        return logsumexp(x)

    with pytest.raises(pr.TraceError, match="import them outside f"):
        pr.decompose(f, [(0, 1)] * 2)
