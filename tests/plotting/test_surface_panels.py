import numpy as np
import pytest
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import art3d

import pwa_reach as pr
from benchmarks.models import FIELD, signal, signal_at


@pytest.fixture
def solids(monkeypatch):
    """The faces of each solid drawn; Matplotlib has no public way to read them back."""
    found = []

    class Recorded(art3d.Poly3DCollection):
        def __init__(self, faces, **options):
            found.append(faces)
            super().__init__(faces, **options)

    monkeypatch.setattr(art3d, "Poly3DCollection", Recorded)
    return found


def sections(faces):
    corners = faces.reshape(-1, 3)
    points, owner = np.unique(corners[:, :2], axis=0, return_inverse=True)
    lower, upper = np.full(len(points), np.inf), np.full(len(points), -np.inf)
    np.minimum.at(lower, owner.ravel(), corners[:, 2])
    np.maximum.at(upper, owner.ravel(), corners[:, 2])
    return points, lower, upper


@pytest.mark.parametrize("breakpoints", [60, 10_000])
def test_the_solid_holds_the_function_at_a_fixed_cost(solids, breakpoints):
    approx = pr.approximate(signal, FIELD, breakpoints=breakpoints)
    ax = pr.plot(approx, Figure().add_subplot(projection="3d"))
    points, lower, upper = sections(solids[0])
    assert ((lower <= signal_at(points)) & (signal_at(points) <= upper)).all()
    assert (upper - lower).max() <= 2.001 * approx.error_bound
    assert len(solids[0]) < 15_000
    assert ax.get_xlim()[0] <= -5
    assert ax.get_zlim()[1] >= upper.max()
    assert ax.texts[0].get_text().endswith(f"{(upper - lower).max():.3g}")


def test_each_output_has_its_own_axes(solids):
    approx = pr.approximate(lambda x: [x[0] * x[1], np.sin(x[0])], [(0, 1), (2, 4)], tol=0.05)
    axes = pr.plot(approx, Figure().subplots(2, subplot_kw={"projection": "3d"}))
    assert [ax.get_zlabel() for ax in axes] == ["y[0]", "y[1]"]
    for faces, function in zip(solids, [lambda a, b: a * b, lambda a, b: np.sin(a)], strict=True):
        points, lower, upper = sections(faces)
        assert ((lower <= function(*points.T)) & (function(*points.T) <= upper)).all()


def test_flat_axes_are_refused_and_left_alone(ax):
    with pytest.raises(pr.InputError, match='projection="3d"'):
        pr.plot(pr.approximate("x*y", {"x": (0, 1), "y": (0, 1)}, tol=0.1), ax)
    assert not ax.has_data()
