"""A quick seeded share of the random run, and proof that its checks can fail."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import pwa_reach as pr
from tests.random_testing.formulas import Formula, Ref
from tests.random_testing.running import FAULTS, report, run_case
from tests.random_testing.verdicts import diagnose, union_excess


@pytest.mark.parametrize(
    ("family", "count"), [("expression", 110), ("system", 16), ("estimator", 6), ("flow", 8), ("jump", 8)]
)
def test_random_cases_are_sound_and_seldom_refused(family, count):
    results = [run_case(family, index) for index in range(count)]
    outcomes = [result.outcome for result in results]
    assert not any(outcome.kind in FAULTS for outcome in outcomes), report(results)
    assert sum(outcome.truth == "continuous" for outcome in outcomes) <= 1 + count // 25, report(results)


def test_bounds_that_are_too_narrow_are_caught(monkeypatch):
    bounds = pr.Approximation.bounds

    def narrowed(self, x):
        lower, upper = bounds(self, x)
        return lower + 0.01 * (upper - lower), upper - 0.01 * (upper - lower)

    monkeypatch.setattr(pr.Approximation, "bounds", narrowed)
    assert any(run_case("expression", index).outcome.kind == "violation" for index in range(30))


def test_a_forgotten_disturbance_is_caught(monkeypatch):
    reach = pr.reach
    monkeypatch.setattr(pr, "reach", lambda *args, disturbance, **options: reach(*args, **options))
    assert any(run_case("system", index).outcome.kind == "violation" for index in range(30))


def test_a_polytope_that_misses_by_less_than_a_rounding_is_caught():
    third = [Fraction(1, 3)]
    assert union_excess([SimpleNamespace(H=np.eye(1), h=np.array([1 / 3]))])(third) > 0
    assert union_excess([SimpleNamespace(H=np.eye(1), h=np.array([math.nextafter(1 / 3, 1)]))])(third) <= 0


@pytest.mark.parametrize(
    ("name", "ends", "truth"),
    [
        ("tan", (1, 2), "undefined"),
        ("sqrt", (-1, 1), "undefined"),
        ("sqrt", (0, 1), "continuous"),
        ("exp", (0, 500), "overflowing"),
    ],
)
def test_the_oracle_judges_refusals(name, ends, truth):
    assert diagnose(Formula(["x"], [(name, Ref(0))], [Ref(1)]), [ends], np.random.default_rng(0)) == truth
