import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import pwa_reach as pr
from pwa_reach.plotting import save_picture

BOX = [(0, 1), (0, 1)]
CURVE = pr.approximate(np.sin, (0, 3), tol=0.1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    ("obj", "options", "message"),
    [
        (np.sin, {}, "approximate"),
        ("sin(x)", {}, "approximate"),
        (None, {}, "Pass an approximation"),
        ([], {}, "at least one set"),
        ([(1, 0), (0, 1)], {}, "reversed"),
        ([BOX, [(0, 1)]], {}, "step 1 has 1 coordinate"),
        ([BOX, "text"], {}, "step 1"),
        (pr.Polytope([[1, 1]], [0]), {}, "Intersect it with a box"),
        (BOX, {"dims": (0, 2)}, "from 0 to 1"),
        ([(0, 1)] * 3, {"dims": (0, 1, 2)}, "one or two"),
        (BOX, {"kind": "time"}, "needs a run"),
        (BOX, {"kind": "nodes"}, "needs an approximation"),
        (BOX, {"kind": "bars"}, "one of"),
        (BOX, {"color": "blurple"}, "Matplotlib colour"),
        (BOX, {"ax": "left"}, "Matplotlib axes"),
        (BOX, {"ax": Figure().add_subplot(projection="3d")}, "is 3-D"),
        ([BOX, BOX], {"trajectories": np.zeros((2, 5))}, "coordinates last"),
        ([BOX, BOX], {"kind": "plane", "dims": 0}, "two coordinates"),
        (CURVE, {"trajectories": np.zeros((2, 2))}, "does not apply"),
        (pr.approximate(np.sum, [(0, 1)] * 3, tol=1).graph(), {}, r"dims=\(0, 3\)"),
        (pr.decompose("2*x", (0, 1)), {}, "no unary node"),
        (pr.decompose("2*x", (0, 1))["w1"], {}, "Choose a unary node"),
        (pr.decompose("sin(cos(x))", (0, 1)), {"ax": Figure().add_subplot()}, "2 panel"),
        (pr.decompose(lambda x: np.sum(np.sin(x)), [(0, 1)] * 49), {}, "some of the nodes"),
    ],
)
def test_a_refusal_names_a_remedy_and_leaves_no_figure(obj, options, message):
    with pytest.raises(pr.PwaError, match=message):
        pr.plot(obj, **options)
    assert not pyplot.get_fignums()


def test_new_figures_suit_the_object_and_change_no_setting(monkeypatch):
    pyplot.get_backend()  # Matplotlib settles its automatic choice on first use
    monkeypatch.setattr(pyplot, "show", pytest.fail)
    before = dict(matplotlib.rcParams)
    assert pr.plot(CURVE).name == "rectilinear"
    assert pr.plot(pr.approximate(np.prod, BOX, tol=0.1)).name == "3d"
    assert pr.plot(pr.decompose("sin(x)", (0, 1))).shape == (1,)
    assert pr.plot(pr.decompose(lambda x: np.sum(np.sin(x)), [(0, 1)] * 5)).shape == (5,)
    assert len(pyplot.get_fignums()) == 4
    assert dict(matplotlib.rcParams) == before


def test_names_are_not_read_as_tex(ax):
    name = r"$\nosuch{$"
    approx = pr.approximate(lambda x: np.sin(x), {name: (0, 3)}, tol=0.1)
    pr.plot(approx, ax)
    node_ax = pr.plot(approx, [ax.figure.add_subplot()], kind="nodes")[0]
    node_ax.figure.canvas.draw()
    assert ax.get_xlabel() == name


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml")])
def test_save_picture_writes_the_format_of_the_ending(tmp_path, ending, start):
    path = tmp_path / f"curve.{ending}"
    save_picture(CURVE, path)
    assert path.read_bytes().startswith(start)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.txt", r"\.png"), ("missing/a.png", "does not exist"), ("folder.png", "folder"), ("a\0.png", "file name")],
)
def test_save_picture_refuses_a_bad_path(tmp_path, name, message):
    (tmp_path / "folder.png").mkdir()
    with pytest.raises(pr.InputError, match=message):
        save_picture(BOX, tmp_path / name)
    assert [path.name for path in tmp_path.rglob("*")] == ["folder.png"]


def test_a_failed_write_keeps_the_old_picture(tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "a.png"
    path.write_bytes(b"old")
    monkeypatch.setattr("os.replace", full_disk)
    with pytest.raises(pr.InputError, match="No space left"):
        save_picture(BOX, path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_save_picture_never_loads_pyplot(tmp_path):
    script = (
        "import sys; from pwa_reach.plotting import save_picture; assert 'matplotlib' not in sys.modules; "
        "save_picture([[(0, 1), (0, 1)]] * 2, 'a.png'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
    assert (tmp_path / "a.png").exists()
