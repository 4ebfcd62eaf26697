"""The entry points: put an object's picture on axes, or in a file."""

from __future__ import annotations

import io
import math
import os
import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.errors import InputError
from pwa_reach.files import as_path, check_writable, naming, write_atomically
from pwa_reach.plotting.choice import picture_of
from pwa_reach.plotting.panels import Panel, Style

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


@quietly
def plot(
    obj: Any,
    ax: Any = None,
    *,
    dims: Any = None,
    kind: str | None = None,
    trajectories: Any = None,
    color: Any = None,
    label: str | None = None,
) -> Any:
    """Draw an approximation, a decomposition, a set, a run, a list of sets or a verdict, and return the axes.

    Without ``ax``, a new pyplot figure is made and not shown. A surface needs 3-D axes. Nodes, and the
    surfaces of several outputs, take and return a flat array of axes, one for each.

    ``dims`` picks the coordinates; a set's first two are the default. ``kind="time"`` draws a run's bounds
    against the step, with a panel for each state unless ``ax`` has too few; it returns the first. ``kind="nodes"``
    draws an approximation's nodes. ``trajectories``, of shape
    ``(steps + 1, n)`` or ``(runs, steps + 1, n)``, go on top. ``color`` and ``label`` are Matplotlib's.
    """
    from matplotlib.colors import is_color_like

    if color is not None and not is_color_like(color):
        raise InputError(f'color must be a Matplotlib colour, such as "tab:red"; got {reprlib.repr(color)}.')
    picture = picture_of(obj, dims, kind, trajectories)
    panels = picture if isinstance(picture, list) else [picture]
    in_rows = isinstance(picture, Panel) and bool(picture.rows) and (ax is None or np.size(ax) >= len(picture.rows))
    if in_rows:
        panels = list(panels[0].rows)
    if ax is None:
        from matplotlib import pyplot

        axes = (_new_rows if in_rows else _new_axes)(pyplot.figure, panels)
    else:
        axes = _given_axes(ax, panels)
    for panel, target in zip(panels, axes):
        panel.draw_on(target, Style(color, None if label is None else str(label)))
        if in_rows and ax is None:
            target.label_outer()
    return np.array(axes, dtype=object) if isinstance(picture, list) else axes[0]


@quietly
def save_picture(obj: Any, path: str | os.PathLike[str]) -> None:
    """Write the default picture of ``obj`` to a PNG, PDF, SVG or JPEG file, whole or not at all.

    It needs no display, and leaves pyplot alone.
    """
    from matplotlib.figure import Figure

    target = as_path(path)
    if target.suffix.lower() not in PICTURES:
        raise InputError(f"{str(target)!r} is not the name of a picture. End it with one of {', '.join(PICTURES)}.")
    with naming("write", target):
        check_writable(target, PICTURES)
    picture = picture_of(obj, None, None, None)
    panels = picture if isinstance(picture, list) else [picture]
    axes = _new_axes(Figure, panels)
    for panel, ax in zip(panels, axes):
        panel.draw_on(ax, Style())
    content = io.BytesIO()
    axes[0].figure.savefig(content, format=target.suffix[1:].lower(), dpi=150)
    with naming("write", target):
        write_atomically(target, content.getvalue())


def _new_axes(new_figure: Callable[..., Any], panels: list[Panel]) -> list[Any]:
    columns = len(panels) if len(panels) <= 3 else math.ceil(math.sqrt(len(panels)))
    rows = math.ceil(len(panels) / columns)
    if panels[0].projection:  # automatic layout does not see the labels of 3-D axes
        figure = new_figure(figsize=(5.6 * columns, 5.0 * rows))
        figure.subplots_adjust(left=0, right=1 - 0.04 / columns, bottom=0, top=1 - 0.07 / rows, wspace=0.05, hspace=0)
    else:
        figure = new_figure(figsize=(3.2 * columns, 2.6 * rows) if len(panels) > 1 else None, layout="constrained")
    return [figure.add_subplot(rows, columns, at, projection=panel.projection) for at, panel in enumerate(panels, 1)]


def _new_rows(new_figure: Callable[..., Any], panels: list[Panel]) -> list[Any]:
    figure = new_figure(figsize=(6.4, 0.9 + 1.4 * len(panels)), layout="constrained")
    return list(figure.subplots(len(panels), sharex=True))


def _given_axes(ax: Any, panels: list[Panel]) -> list[Any]:
    from matplotlib.axes import Axes

    axes = list(ax.flat) if isinstance(ax, np.ndarray) else list(ax) if isinstance(ax, list | tuple) else [ax]
    if not all(isinstance(item, Axes) for item in axes):
        raise InputError(f"ax must be Matplotlib axes, as from pyplot.subplots(); got {reprlib.repr(ax)}.")
    if len(axes) < len(panels):
        raise InputError(f"this picture has {len(panels)} panel(s). Pass as many axes as ax, or leave ax out.")
    for item, panel in zip(axes, panels):
        if panel.projection and item.name != "3d":
            raise InputError('a surface needs 3-D axes. Make them with figure.add_subplot(projection="3d").')
        if not panel.projection and item.name == "3d":
            raise InputError('this picture is flat, and ax is 3-D. Make the axes without projection="3d".')
    return axes[: len(panels)]
