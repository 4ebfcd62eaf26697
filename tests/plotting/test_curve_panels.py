import numpy as np
import pytest

import pwa_reach as pr


def band_holds(band, x, y):
    return band.get_paths()[0].contains_points(np.column_stack([x, y]))


def wavy(x):
    return np.sin(3 * np.cos(x)) ** 2 + np.abs(x - 1)


@pytest.mark.parametrize("method", ["best", "bisection"])
@pytest.mark.parametrize("thickness", ["local", "uniform"])
def test_the_band_is_the_graph_set(ax, method, thickness):
    approx = pr.approximate(wavy, (-2, 4), tol=0.1, method=method)
    graph = approx.graph(thickness)
    assert pr.plot(graph, ax) is ax
    random = np.random.default_rng(0)
    x = random.uniform(-2, 4, 4000)
    assert band_holds(ax.collections[0], x, wavy(x)).all()
    y = wavy(x) + random.uniform(-0.2, 0.2, len(x))
    inside = graph.contains(np.column_stack([x, y]))
    assert 0.05 < inside.mean() < 0.95
    assert (band_holds(ax.collections[0], x, y) == inside).all()
    assert np.interp(x, *ax.lines[0].get_data()) == pytest.approx(approx(x), abs=1e-9)


def test_the_markers_are_the_breakpoints(ax):
    pr.plot(pr.approximate("sin(t)", {"t": (0, 2 * np.pi)}, node_tol=0.3, method="bisection"), ax)
    assert ax.lines[0].get_xdata() == pytest.approx([0, 1.79896, 4.82569, 2 * np.pi], abs=1e-4)
    assert ax.lines[0].get_marker() == "o"
    assert ax.get_xlabel() == "t"


def test_a_bare_graph_has_no_band(ax):
    pr.plot(pr.approximate(np.exp, (0, 1), tol=0.1).graph("none"), ax)
    assert len(ax.lines) == 1
    assert not ax.collections


def test_each_output_has_its_own_band_and_corners(ax):
    approx = pr.approximate(lambda x: [np.sin(x), np.abs(x - 2), np.exp(-x)], (0, 6), tol=0.05)
    pr.plot(approx, ax)
    x = np.random.default_rng(1).uniform(0, 6, 500)
    assert band_holds(ax.collections[0], x, np.sin(x)).all()
    assert band_holds(ax.collections[2], x, np.exp(-x)).all()
    for line, values in zip(ax.lines, approx(x).T, strict=True):
        assert np.interp(x, *line.get_data()) == pytest.approx(values, abs=1e-8)
    assert ax.lines[1].get_xdata() == pytest.approx([0, 2, 6])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["y[0]", "y[1]", "y[2]"]


def test_dims_picks_an_output(ax):
    pr.plot(pr.approximate(lambda x: [np.sin(x), np.exp(x)], (0, 1), tol=0.01), ax, dims=(0, 2))
    (line,) = ax.lines
    assert line.get_ydata() == pytest.approx(np.exp(line.get_xdata()), abs=0.011)
    assert ax.get_ylabel() == "y[1]"


def test_a_curve_of_too_many_pieces_is_refused(ax):
    def folded(x):
        for _ in range(24):
            x = 2 * np.abs(x) - 1
        return x

    with pytest.raises(pr.LimitError, match="too many pieces"):
        pr.plot(pr.approximate(folded, (-1, 1), node_tol=0.1, method="uniform"), ax)


def test_a_decomposition_has_a_panel_per_unary_node(ax):
    given = ax.figure.subplots(2, 2)
    axes = pr.plot(pr.decompose("sin(1/x + 1)^2", {"x": (1, 3)}), given)
    assert axes.tolist() == given.ravel()[:3].tolist()
    for panel, function in zip(axes, [np.reciprocal, np.sin, np.square], strict=True):
        x, y = panel.lines[0].get_data()
        assert y == pytest.approx(function(x))
    assert axes[1].lines[0].get_xdata()[[0, -1]] == pytest.approx([4 / 3, 2])
    assert axes[0].get_title() == "w2 = 1/w1"


def test_a_fitted_node_has_a_band_around_its_function(ax):
    approx = pr.approximate("exp(sin(x))", {"x": (0, 3)}, node_tol=0.05, method="bisection")
    assert pr.plot(approx.nodes["w2"], ax) is ax
    x = np.random.default_rng(2).uniform(0, 3, 500)
    assert band_holds(ax.collections[0], x, np.sin(x)).all()
    assert not band_holds(ax.collections[0], x, np.sin(x) + 0.11).any()


def test_many_inputs_are_drawn_as_nodes(ax):
    approx = pr.approximate(lambda x: np.tanh(x[0] + x[1]) + np.exp(x[2]), [(-1, 1)] * 3, tol=0.1)
    axes = pr.plot(approx, ax.figure.subplots(2))
    for panel, node in zip(axes, approx.nodes.values(), strict=True):
        assert panel.lines[0].get_xdata() == pytest.approx(node.breakpoints)
