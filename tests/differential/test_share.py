"""A quick share of ``python -m tests.differential``."""

from collections import Counter

import numpy as np
import pytest

from pwa_reach.reading.numpy_code import tracers
from tests.differential.comparison import AGREES, CAUGHT, FINDINGS, MISREAD, compare, outcomes
from tests.differential.programs import generate


@pytest.mark.parametrize("first", range(0, 600, 150))
def test_random_programs_are_traced_faithfully_or_refused(first):
    tally = Counter()
    for seed in range(first, first + 150):
        results = compare(seed)
        assert not set(results) & set(FINDINGS), f"{results} for\n{generate(seed)[0]}"
        tally[results[1]] += 1
    assert tally[AGREES] > 110


def test_a_misreading_would_be_found(monkeypatch):
    monkeypatch.setitem(tracers._NEUTRAL, "maximum", 1.0)
    source = "def f(x):\n    return [np.maximum(x, 1.0)]\n"
    assert outcomes(source, 2, np.random.default_rng(0)) == (MISREAD, CAUGHT, CAUGHT)


@pytest.mark.parametrize("seed", [11727, 13292, 15684, 16712, 27028, 47883])
def test_rare_programs_of_the_full_run(seed):
    assert not set(compare(seed)) & set(FINDINGS)
