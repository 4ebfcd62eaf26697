"""`np.digitize` and `np.searchsorted` on a constant table are comparisons, and mean what NumPy means."""

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable

BINS, GAINS = [-0.5, 0, 0.5], np.array([3.0, -1.0, 0.5, 2.0])
QUARTERS = np.arange(-4, 5) / 4


@pytest.mark.parametrize("size", [1, 2])
def test_digitize_is_as_small_and_as_tight_as_its_comparisons(size):
    approx, plain = (
        pr.approximate(f, [(-1, 1)] * size, tol=0.1)
        for f in (lambda x: np.digitize(x, BINS), lambda x: sum(1.0 * (x >= edge) for edge in BINS))
    )
    assert (len(approx.cases), approx.n_breakpoints) == (len(plain.cases), plain.n_breakpoints) == (4**size, 0)
    assert np.max(approx.error_bound) <= np.max(plain.error_bound) < 1e-14
    points = np.c_[QUARTERS, QUARTERS[::-1]][:, :size]
    assert (np.reshape(approx(points), points.shape) == np.digitize(points, BINS)).all()


def test_arithmetic_with_floats_takes_no_paths():
    assert len(pr.reach(lambda x: 0.25 * np.digitize(x, BINS), [(0.1, 0.2)] * 8, 1)) == 2


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.digitize(x, BINS),
        lambda x: np.digitize(x, BINS, right=True),
        lambda x: np.digitize(x, BINS[::-1]),
        lambda x: np.digitize(x, BINS[::-1], right=True),
        lambda x: np.digitize(x, [0, 0, 0.5]),
        lambda x: np.digitize(x, [0, 0], right=True),
        lambda x: np.digitize(x, [-np.inf, 0, np.inf]),
        lambda x: np.searchsorted(BINS, x),
        lambda x: np.searchsorted(BINS, x, side="right"),
        lambda x: np.searchsorted([0.5, -0.5, 0], x, sorter=[1, 2, 0]),
        lambda x: np.searchsorted(np.array([x, x + 1]), 0.5),
        lambda x: GAINS[np.digitize(x, BINS)] * x,
        lambda x: [1.0, 5.0, 2.0, 7.0][np.digitize(x, BINS) - 1],
        lambda x: GAINS[np.digitize(np.array([x, -x]), BINS)] @ [1, 10],
        lambda x: np.digitize(np.array([x, 0.25]), BINS).sum(),
        lambda x: np.digitize(x, BINS) + np.digitize(-x, BINS),
        lambda x: np.digitize(x, BINS) * x - 1.5 / (1.0 + np.digitize(x, BINS)),
        lambda x: np.digitize(x, BINS) // 2 + (np.digitize(x, BINS) & 1) + ~np.digitize(x, BINS),
        lambda x: np.where(np.digitize(x, BINS), x, 4.0) + (x > 0) * np.digitize(x, BINS),
        lambda x: x if np.digitize(x, BINS) == 2 else 3.0,
    ],
)
def test_a_place_in_a_table_keeps_its_values_on_and_between_the_edges(f):
    values = Circuit(read_function(f, [Variable.of("x", 1)]))(QUARTERS[None])[0]
    np.testing.assert_allclose(values, [float(f(x)) for x in QUARTERS], atol=1e-12)


def test_bins_out_of_order_are_refused():
    with pytest.raises(pr.PwaError, match="monotonically"):
        pr.decompose(lambda x: np.digitize(x, [0, 1, 0.5]), (-1, 1))
