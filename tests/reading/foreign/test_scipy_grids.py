"""A linear RegularGridInterpolator means what SciPy means."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import pwa_reach as pr
from tests.oracles import draw, traced_values

AXES = ([0, 0.5, 1.25, 2], [3, 2, 0.7, 0.1, 0], [0, 2])


def table(dim, shape=(), dtype=float, **options):
    values = np.random.default_rng(dim).normal(size=(*map(len, AXES[:dim]), *shape)).astype(dtype)
    return RegularGridInterpolator(AXES[:dim], values, **options)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("options", "box"),
    [
        ({}, (0, 2)),
        ({"shape": (2,), "dtype": np.float32}, (0, 2)),
        ({"bounds_error": False, "fill_value": None}, (-2, 5)),
        ({"bounds_error": False, "fill_value": 0.3}, (-0.5, 2.5)),
    ],
    ids=["bounded", "pairs in float32", "extrapolating", "filled"],
)
def test_it_is_read_as_scipy_evaluates_it(dim, options, box):
    model, random = table(dim, **options), np.random.default_rng(0)
    points = np.vstack([draw(random, [box] * dim, 80), random.choice([0, 0.5, 2], (20, dim))])
    expected = model(points).reshape(len(points), -1)
    assert traced_values(model, [box] * dim, points) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("options", [{}, {"bounds_error": False}], ids=["error", "nan"])
def test_it_is_undefined_beyond_its_grid(options):
    with pytest.raises(pr.DomainError, match="range of the table"):
        pr.approximate(table(2, **options), [(0, 2.001), (0, 1)], tol=0.1)


def test_each_way_of_calling_it_inside_f():
    model, box = table(2), [(0, 2), (0, 2)]
    function = pr.as_function(model)

    def f(x):
        shapes = [model(x), model((x[0], 1.0)), model([x, x[::-1]]), model((x[:, None], x)), function(*x), function(x)]
        assert [np.shape(part) for part in shapes] == [(1,), (), (2,), (2, 2), (), ()]
        return np.concatenate([np.ravel(part) for part in shapes])

    points = draw(np.random.default_rng(0), box, 20)
    assert traced_values(f, box, points) == pytest.approx(np.array([f(point) for point in points]), abs=1e-12)


@pytest.mark.parametrize("box", [[(0, 2)] * 2, [(0.3, 1), (1, 2), (0, 1)]], ids=len)
def test_bounds_hold_the_values(box):
    model = table(len(box))
    approx, points = pr.approximate(model, box, tol=0.1), draw(np.random.default_rng(0), box, 400)
    lower, upper = approx.bounds(points)
    assert ((lower <= model(points)) & (model(points) <= upper)).all()
    assert approx.error_bound <= 0.1


def test_refusals():
    with pytest.raises(pr.TraceError, match=r"method='nearest'.*Use method='linear'"):
        pr.as_function(table(2, method="nearest"))
    model = table(2)
    with pytest.raises(pr.TraceError, match="method='cubic'"):
        pr.approximate(lambda x: model(x, method="cubic"), [(0, 1)] * 2, tol=0.1)
    with pytest.raises(pr.InputError, match="2 axes, and was given 3"):
        pr.approximate(model, [(0, 1)] * 3, tol=0.1)
    with pytest.raises(pr.LimitError, match="coarser"):
        pr.as_function(RegularGridInterpolator([np.arange(200)] * 2, np.zeros((200, 200))))
