import numpy as np
import pytest

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.geometry.polygons import Polygons
from pwa_reach.propagation.local_graph import fit_locally
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.signatures.scope import Variable


@pytest.mark.parametrize(
    ("f", "tight"),
    [
        (lambda x: x[0] ** 2, True),
        (lambda x: x[0] * x[1], True),
        (lambda x: abs(x[0] - x[1]), True),
        (lambda x: np.exp(x[0] + x[1]), True),
        (lambda x: np.sin(x[0] * x[1]) / (2 + np.cos(x[0])), False),
    ],
)
@quietly
def test_each_cell_is_held_by_its_piece_and_band(f, tight):
    random = np.random.default_rng(0)
    centres = random.uniform(-1, 1, (20, 2))
    cells = Polygons.of_boxes(Interval(centres - 0.3, centres + 0.3))
    graph = fit_locally(Circuit(read_function(f, [Variable.of("x", 2)])), cells.box, cells.extents, np.ones(2))
    grid = np.stack(np.meshgrid(*[np.linspace(-0.3, 0.3, 61)] * 2), -1).reshape(-1, 2)
    points = centres[:, None] + grid
    rest = f(points.transpose(2, 0, 1)) - (points * graph.linear).sum(-1)
    band = graph.offset.widen(np.abs(graph.bands).sum(-1))
    assert ((rest >= band.lo) & (rest <= band.hi)).all()
    assert not tight or (band.width[:, 0] <= 1.05 * np.ptp(rest, axis=1) + 0.021).all()  # the grid can miss a kink
