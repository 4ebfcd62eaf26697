"""A quick share of ``python -m tests.differential``."""

from collections import Counter

import numpy as np
import pytest

from pwa_reach.reading.numpy_code import tracers
from tests.differential.comparison import AGREES, CAUGHT, FINDINGS, MISREAD, compare, outcomes
from tests.differential.programs import generate


def test_random_programs_are_traced_faithfully_or_refused():
    tally = Counter()
    for seed in range(300, 500):
        results = compare(seed)
        assert not set(results) & set(FINDINGS), f"{results} for\n{generate(seed)[0]}"
        tally[results[1]] += 1
    assert tally[AGREES] > 150


def test_a_misreading_would_be_found(monkeypatch):
    monkeypatch.setitem(tracers._NEUTRAL, "maximum", 1.0)
    source = "def f(x):\n    return [np.maximum(x, 1.0)]\n"
    assert outcomes(source, 2, np.random.default_rng(0)) == (MISREAD, CAUGHT, CAUGHT)


@pytest.mark.parametrize(
    "body",
    [
        "x.flat[1] = np.int8(100); v = np.vdot(x, x); v *= 3",
        "v = 2 ** np.tanh(x); v.flat[-1] = np.int8(100); v = np.tensordot(v, v, 1)",
        "v = np.clip(list(x)[-1], None, SINGLE); v.flat[0] = np.int8(100); v = v @ v",
        "x.flat[0] = np.int8(100); v = np.inner(x, x)",
        "v = np.reciprocal(np.array([x[0], 4])[1]); x[-1] = 3; x[x > 2] = 0.5; v = (x > 0).all() * v",
        "v = np.array([[x[1], 1], [2, x[0]]]); np.fill_diagonal(v, v.sum()); v = np.fmin(np.logical_and(v > 0, v), v)",
        "v = np.std(np.full((3, 3), x[-1])).flatten(); v[v > 0] = True",
        "x.fill(x[-1]); x[:1] += True; v = np.piecewise(x, [x < 0, x != 1], [np.sin, 2.0, lambda t: t * t])",
        "x -= x; np.fmax.at(x, [0, 0], x[-1]); np.hypot(x, x[...], out=x); v = np.reciprocal(np.array([x[0], 4])[1])",
        "w = x.astype(np.longdouble); v = w.astype('d', 'F', copy=False); np.put(v, [0], 100_000); x = w",
    ],
)
def test_rare_programs_of_the_full_run(body):
    assert not set(outcomes(f"def f(x):\n    {body}\n    return [x, v]\n", 2, np.random.default_rng(0))) & set(FINDINGS)
