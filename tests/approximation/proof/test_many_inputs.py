"""Functions of more inputs than subdivision resolves."""

from fractions import Fraction

import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.approximation import chain, climbed_error
from pwa_reach.approximation.best import tube_fits
from pwa_reach.approximation.node_curves import Demands, NodeCurves
from pwa_reach.approximation.proof.box_errors import BoxEvaluator
from pwa_reach.approximation.proof.value_tables import tabulated_bound
from pwa_reach.decomposition.fusion import fused_composition
from pwa_reach.decomposition.named_nodes import analyse
from pwa_reach.unary.bands import prove
from tests.oracles import draw

MIXING = np.random.default_rng(0).normal(size=(2, 10)) / 8


@pytest.mark.parametrize(
    ("f", "size", "tol", "most"),
    [
        (lambda a, b, c, d: np.hypot(a - b, c - d), 4, 1e-3, 200),
        (lambda *x: np.sqrt(sum((a - b) ** 2 for a, b in zip(x[:3], x[3:], strict=True))), 6, 1e-2, 100),
        (lambda a, b, c: np.hypot(a - b, 3 * b - 3 * c) + 5 * a, 3, 1e-2, 100),
        (lambda *x: np.hypot(*(MIXING @ np.array(x))), 10, 1e-2, 60),
        (lambda a, b, c, d: np.sqrt((a - b) ** 2 + (b - c + d) ** 2 + np.abs(a - c + d)), 4, 5e-2, 100),
    ],
)
def test_a_cusp_behind_a_few_forms_is_cheap_and_held(f, size, tol, most):
    approx = pr.approximate(f, [(0, 1)] * size, tol=tol)
    assert approx.n_breakpoints <= most
    assert climbed_error(f, approx, 200) <= approx.error_bound <= tol


def test_the_view_holds_each_argument():
    box = [(1e6, 1e6 + 1), (0, 1), (0, 1)]
    with np.errstate(all="ignore"):
        node_curves = NodeCurves(
            fused_composition(
                analyse("sin(x/3 - y) + cos(z + y) + sin(x/7 + 4*y/7 + z)", dict(zip("xyz", box, strict=True)))
            )
        )
        fits = [prove(c, c.secants(np.array([c.lo, c.hi]))) for c in node_curves.curves]
        pwa_map = node_curves.assemble(fits).pwa_map
        view = node_curves.coordinates.view(pwa_map)

    def exact(row, values):
        return sum(Fraction(w) * values[c] for w, c in zip(row.weights, row.columns, strict=True)) + Fraction(
            row.offset
        )

    assert view.n_inputs == 2
    for point in draw(np.random.default_rng(0), box, 40).tolist():
        x = [*map(Fraction, point)]
        z = [sum(weight * x[slot] for slot, weight in form.terms.items()) for form in node_curves.coordinates.forms]
        assert all(lo <= value <= hi for lo, value, hi in zip(view.box.lo, z, view.box.hi, strict=True))
        for new, old in zip(view.nodes, pwa_map.nodes, strict=True):
            assert abs(exact(new.argument, z) - exact(old.argument, x)) <= new.argument.slack < 1e-8


@pytest.mark.parametrize("size", [4, 6])
def test_a_chain_of_products_is_bounded_closely(size):
    approx = pr.approximate(chain, [(-1, 1)] * size, tol=0.02)
    error = climbed_error(chain, approx, 400)
    assert error <= approx.error_bound <= min(0.02, 1.3 * error)


@pytest.mark.parametrize(
    ("f", "size", "slack"),
    [
        (lambda a, b: np.exp(a) * np.sin(3 * b), 2, 1.1),
        (lambda a, b: np.tanh(np.exp(a) - 3 * b**2), 2, 1.1),
        (lambda a, b, c: -3 * np.exp(a * b) * (c + 2), 3, 1.2),
        (lambda a, b, c: np.sqrt(np.abs(a * b - c)) + a * np.cos(a + c), 3, 3),
        # Where an input is read twice, the tables only promise to hold.
        (lambda a, b: (a * b + np.sin(a)) / (3 + b + a**2), 2, 5),
    ],
)
@pytest.mark.parametrize("bins", [3, 200])
def test_the_tables_alone_bound_the_error(f, size, slack, bins):
    with np.errstate(all="ignore"):
        proved = tube_fits.with_breakpoints(analyse(f, [(-1, 1)] * size), 40, Demands())
        (bound,) = tabulated_bound(proved.node_curves.coordinates, BoxEvaluator(proved.composed), bins)
    points = np.random.default_rng(0).uniform(-1.05, 1.05, (300_000, size)).clip(-1, 1)
    error = np.abs(f(*points.T) - proved.pwa_map.evaluate(points)[:, 0]).max()
    assert error <= bound <= error * (slack if bins > 100 else 30)


def test_a_long_sum_shares_its_fits():
    box = [(0, 3)] * 510 + [(1, 2)] * 10
    approx = pr.approximate(lambda x: np.sin(x).sum(), box, tol=1)
    points = np.linspace(*np.transpose(box), 500)
    truth, (lower, upper) = np.sin(points).sum(axis=1), approx.bounds(points)
    assert 0.9 * approx.error_bound <= np.abs(approx(points) - truth).max() * 1.2
    assert approx.error_bound <= 1
    assert ((lower <= truth) & (truth <= upper)).all()
