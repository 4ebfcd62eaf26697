"""The Taylor coefficients do not depend on what was asked before, or at the same time."""

import numpy as np

from pwa_reach.propagation.flows import series
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable

RATE = read_function(lambda x: [np.sin(x[1]) * x[0], np.cos(x[0] * x[1]) - x[1]], [Variable.of("x", 2)])
POINT = np.array([[0.3], [0.7]])


def test_the_order_of_requests_changes_no_bit():
    gradual = series.Series(RATE)
    for order in (3, 6, 2):
        gradual.coefficients(order)
    assert np.array_equal(gradual.coefficients(5)(POINT), series.Series(RATE).coefficients(5)(POINT))


def test_another_thread_gets_an_expander_of_its_own(monkeypatch):
    """It is played by a call from the middle of the first."""
    shared, expand, working = series.Series(RATE), series._Expander.up_to, []
    shared.coefficients(2)

    def interrupted(expander, order):
        working.append(expander)
        if order == 4:
            shared.coefficients(3)
        return expand(expander, order)

    monkeypatch.setattr(series._Expander, "up_to", interrupted)
    shared.coefficients(4)
    assert len(working) == len(set(working)) == 2
