import numpy as np
import pytest

import pwa_reach as pr

CLOCK = pr.flow("1", 0.5)  # its state is the time


@pytest.mark.parametrize(
    "window", [(0.7, 1.3), (0.6, 0.62), (0.5, 1.3), (0.7, 1.5), (1.3, 1.3), (0, 0.1), (1.25, 1.75)]
)
def test_a_window_counts_just_its_own_time(window):
    first, last = window
    assert pr.verify(CLOCK, (0, 0), 4, stay=(first - 1e-3, last + 1e-3), during_time=window)
    for stay in ((first + 1e-3, 9), (-9, last - 1e-3)):
        verdict = pr.verify(CLOCK, (0, 0), 4, stay=stay, during_time=window)
        assert verdict.status == "violated"
        assert first <= verdict.time <= last
        assert verdict.trajectory[-1, 0] == pytest.approx(verdict.time)
        assert not stay[0] <= verdict.time <= stay[1]


def test_a_window_on_a_set_with_inputs():
    options = {"inputs": (0.9, 1.1), "during_time": (0.7, 1.3)}
    assert pr.verify(pr.flow("u", 0.5), (0, 0.1), 4, stay="0.62 < x < 1.54", **options)
    assert pr.verify(pr.flow("u", 0.5), (0, 0.1), 4, stay="x < 1.52", **options).status == "violated"
    assert pr.verify(pr.flow("u", 0.5), (0, 0.1), 4, stay="x > 0.64", **options).status == "violated"


def test_a_disturbance_after_the_window_does_not_count():
    assert pr.verify(CLOCK, (0, 0), 2, disturbance=(5, 5), stay="x < 1", during_time=(0.1, 0.4))
    assert pr.verify(CLOCK, (0, 0), 2, disturbance=(5, 5), stay="x < 1", during_time=(0.1, 0.5)).status == "violated"


def test_ends_within_rounding_are_steps():
    tenths = pr.flow("1", 0.1)
    assert pr.verify(tenths, (0, 0), 3, stay="x > 0.09", during_time=(0.1, 0.1 + 0.2))
    assert pr.verify(tenths, (0, 0), 3, stay="x < 0.29", during_time=(0.1, np.inf)).status == "violated"


@pytest.mark.parametrize(
    ("f", "options", "words"),
    [
        ("x", {"during_time": (0, 1)}, r"during=\(first, last\)"),
        (CLOCK, {"during_time": (0, 1), "during": (0, 1)}, "not both"),
        (CLOCK, {"during_time": (0, 2.2)}, "at least 5 steps"),
        (CLOCK, {"during_time": (1, 0.5)}, "in order"),
        (CLOCK, {"during_time": (np.nan, 1)}, "in order"),
        (CLOCK, {"during_time": 1}, "a pair"),
        (CLOCK, {"during": (0.5, 1.5)}, "during_time="),
    ],
)
def test_a_bad_window_is_refused(f, options, words):
    with pytest.raises(pr.InputError, match=words):
        pr.verify(f, (0, 0), 4, stay="x < 9", **options)
