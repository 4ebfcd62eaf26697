import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    figure = Figure(figsize=(5, 5), dpi=100)
    FigureCanvasAgg(figure)
    return figure.add_subplot()


@pytest.fixture
def colours_at():
    """Render axes, and read the RGB pixels at points given in data coordinates."""

    def read(ax, points):
        ax.figure.canvas.draw()
        image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3].astype(int)
        column, row = ax.transData.transform(points).astype(int).T
        return image[row, column]

    return read
