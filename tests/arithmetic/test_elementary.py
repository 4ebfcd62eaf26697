"""Arb's global precision is the user's: no result depends on it, and it is left as it was."""

import threading
import time

import flint
import mpmath
import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.arithmetic.elementary import at_points


def results():
    approx = pr.approximate("sin(x) + x^0.3 * log(x) + erf(x)", (0.5, 3), tol=0.01)
    last = pr.reach(pr.flow("exp(-x)", 0.5), (1, 1.1), 1)[-1]
    return approx.error_bound, approx(np.linspace(0.5, 3, 9)).tolist(), last.support([1])


@pytest.mark.parametrize("bits", [2, 10, 300])
def test_results_do_not_depend_on_the_users_precision(bits, monkeypatch):
    expected = results()
    monkeypatch.setattr(flint.ctx, "prec", bits)
    assert results() == expected
    value = at_points(flint.arb.exp, np.array([1.0]))
    with mpmath.workprec(200):
        assert mpmath.e - 1e-14 < value.lo[0] < mpmath.e < value.hi[0] < mpmath.e + 1e-14
    assert flint.ctx.prec == bits


def test_the_precision_is_put_back_after_an_interruption(monkeypatch):
    def interrupted(ball):
        raise KeyboardInterrupt

    monkeypatch.setattr(flint.ctx, "prec", 10)
    with pytest.raises(KeyboardInterrupt):
        at_points(interrupted, np.ones(1))
    assert flint.ctx.prec == 10


def test_threads_do_not_put_back_each_others_precision(monkeypatch):
    seen, began = [], threading.Event()

    def slow(ball):
        began.set()
        time.sleep(0.02)
        seen.append(flint.ctx.prec)
        return ball

    monkeypatch.setattr(flint.ctx, "prec", 10)
    other = threading.Thread(target=at_points, args=(slow, np.ones(1)))
    other.start()
    began.wait()
    at_points(slow, np.arange(2.0))
    other.join()
    assert (seen, flint.ctx.prec) == ([53] * 3, 10)
