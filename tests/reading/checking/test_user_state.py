"""Reading a function runs it on values that the system never has. That must leave no mark, and mislead no proof."""

from types import SimpleNamespace

import numpy as np
import pytest

import pwa_reach as pr

TRIPPED = False


def with_a_global():
    def f(x):
        global TRIPPED
        if x > 100:
            TRIPPED = True
        return 0 * x if TRIPPED else x + 30

    return f, lambda: TRIPPED


def with_a_closure():
    tripped = False

    def f(x):
        nonlocal tripped
        result = 0 * x if tripped else x + 30
        if not x <= 100:  # on the last path, after every other has been traced
            tripped = True
        return result

    return f, lambda: tripped


def with_an_attribute():
    class Plant:
        tripped = False

        def step(self, x):
            self.tripped = self.tripped or bool(x > 100)
            return 0 * x if self.tripped else x + 30

    plant = Plant()
    return plant.step, lambda: plant.tripped


def with_a_container(make, trip, read):
    held = make()

    def f(x):
        if x > 100:
            trip(held)
        return 0 * x if read(held) else x + 30

    return f, lambda: bool(read(held))


@pytest.mark.parametrize(
    "make",
    [
        with_a_global,
        with_a_closure,
        with_an_attribute,
        lambda: with_a_container(dict, lambda held: held.update(on=True), len),
        lambda: with_a_container(list, lambda held: held.append(1), len),
        lambda: with_a_container(set, lambda held: held.add(1), len),
        lambda: with_a_container(lambda: np.zeros(1), lambda held: held.fill(1), lambda held: held[0]),
        lambda: with_a_container(SimpleNamespace, lambda held: setattr(held, "on", 1), vars),
    ],
)
def test_a_flag_that_tracing_sets_is_refused_and_put_back(make):
    f, is_set = make()
    with pytest.raises(pr.TraceError, match="state"):
        pr.verify(f, (0, 1), 2, stay=(-1, 50))
    with pytest.raises(pr.TraceError, match="state"):
        pr.decompose(f, (0, 200))
    assert not is_set()


def test_a_log_and_a_flag_that_change_no_value_are_put_back():
    log, seen = [], {"overflow": False}

    def f(x):
        log.append(x)
        if x > 100:
            seen["overflow"] = True
        return x + 30

    assert pr.verify(f, (0, 1), 2, stay=(-1, 50)).status == "violated"
    assert (log, seen) == ([], {"overflow": False})
