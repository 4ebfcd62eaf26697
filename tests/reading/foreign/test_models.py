"""What holds for the models of every package: where f may keep them, changes to them, files and pickles."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import control as ct
import numpy as np
import pytest
from scipy import interpolate as si
from sklearn.linear_model import LinearRegression

import pwa_reach as pr
from tests.oracles import traced_values

X = np.linspace(0, 3, 7)
CURVE = si.CubicSpline(X, np.sin(X))


@dataclass(frozen=True)
class Parameters:
    drag: object


class Plant:
    def __init__(self):
        self.tables = {"drag": CURVE}

    def step(self, t):
        return self.tables["drag"](t)


def holders():
    listed, named, fields = [{"drag": CURVE}], SimpleNamespace(drag=CURVE), Parameters(CURVE)
    return {
        "global": lambda t: CURVE(t),
        "containers": lambda t: listed[0]["drag"](t),
        "namespace": lambda t: named.drag(t),
        "dataclass": lambda t: fields.drag(t),
        "attribute": Plant().step,
        "default": lambda t, curve=CURVE: curve(t),
        "partial": partial(lambda curve, t: curve(t), CURVE),
        "partial of it": partial(CURVE, nu=0),
    }


@pytest.mark.parametrize("name", holders())
def test_a_model_is_found_where_f_keeps_it(name):
    assert traced_values(holders()[name], (0, 3), X / 2)[:, 0] == pytest.approx(CURVE(X / 2), abs=1e-14)


def test_a_call_that_is_out_of_reach_gets_advice_that_fits():
    hidden, tck = np.array([CURVE], dtype=object), si.splrep(X, X)
    with pytest.raises(pr.TraceError, match=r"CubicSpline.*as_function") as caught:
        pr.approximate(lambda t: hidden[0](t), (0, 1), tol=0.1)
    assert "math.sin" not in str(caught.value)
    assert pr.approximate(lambda t: pr.as_function(hidden[0])(t), (0, 1), tol=0.1).error_bound <= 0.1
    surface = si.RectBivariateSpline(X, X, np.outer(X, X))
    for f in (lambda t: surface(t, t), lambda t: surface.ev(t, t)):
        with pytest.raises(pr.TraceError, match=r"RectBivariateSpline cannot be read.*RegularGridInterpolator"):
            pr.approximate(f, (0, 1), tol=0.1)
    with pytest.raises(pr.TraceError, match=r"splev of scipy.*docs/models\.md"):
        pr.approximate(lambda t: si.splev(t, tck), (0, 1), tol=0.1)


def test_a_function_is_returned_as_it_is_and_other_things_are_refused():
    assert pr.as_function(np.sin) is np.sin
    with pytest.raises(pr.TraceError, match="not a model"):
        pr.as_function([1, 2])


def changing_models():
    """Each is the identity, and then twice that."""
    line, grid = si.make_interp_spline([0, 9], [0, 9], 1), si.RegularGridInterpolator([[0, 9]], [0, 9])
    fitted = LinearRegression().fit([[0], [1]], [0, 1])
    system = ct.nlsys(lambda t, x, u, params: params["gain"] * x, states=1, inputs=0, dt=1, params={"gain": 1})
    return {
        "spline": (line, lambda: np.multiply(line.c, 2, out=line.c)),
        "grid": (grid, lambda: np.multiply(grid.values, 2, out=grid.values)),
        "regressor": (pr.as_function(fitted), lambda: fitted.fit([[0], [1]], [0, 2])),
        "predict": (lambda x: fitted.predict([[x]]), lambda: fitted.fit([[0], [1]], [0, 2])),
        "system": (system, lambda: system.params.update(gain=2)),
    }


@pytest.mark.parametrize("name", changing_models())
def test_an_estimator_follows_a_model_that_changes(name):
    model, change = changing_models()[name]
    estimator = pr.Estimator(model, "x", [(1, 2)], cells=2)
    assert np.ravel(estimator.predict().bounding_box()) == pytest.approx([1, 2])
    change()
    assert np.ravel(estimator.predict().bounding_box()) == pytest.approx([2, 4])


PERIODIC = si.CubicSpline(X, np.cos(2 * np.pi * X / 3).round(3), bc_type="periodic")
BOUNDED = si.Akima1DInterpolator(X, np.sin(X))


def step(x):
    return [0.5 * x[0] + 0.3 * BOUNDED(x[0]) + 0.4, x[1] + 0.1 * PERIODIC(x[0] + x[1])]


@pytest.mark.parametrize("f", [step, pr.flow(step, 0.1)], ids=["step", "flow"])
def test_a_saved_run_keeps_its_splines(f, tmp_path):
    run = pr.reach(f, [(1, 1.1), (2, 2.1)], 2, cells=2)
    pr.save(run, tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 2
    loaded = pr.load(tmp_path / "run.json")
    assert loaded.system.f.operations == run.system.f.operations
    assert loaded.check_safety(loaded[2]).status == "violated"


def test_a_file_without_splines_keeps_the_first_format(tmp_path):
    pr.save(pr.reach(si.interp1d(X, np.sin(X), fill_value="extrapolate"), [(1, 2)], 1), tmp_path / "run.json")
    assert json.loads((tmp_path / "run.json").read_text())["format"] == 1


class Pickling(Executor):
    def submit(self, function, /, *args, **kwargs):
        function, args, kwargs = pickle.loads(pickle.dumps((function, args, kwargs)))
        self.used, future = True, Future()
        future.set_result(pickle.loads(pickle.dumps(function(*args, **kwargs))))
        return future


def test_jobs_and_functions_pickle():
    executor, plant = Pickling(), pr.flow(step, 0.1)
    runs = [pr.reach(plant, [(1, 1.5), (2, 2.5)], 2, cells=4, executor=chosen) for chosen in (None, executor)]
    assert executor.used
    assert np.array_equal(runs[0].bounding_boxes(), pickle.loads(pickle.dumps(runs[1])).bounding_boxes())
    assert pickle.loads(pickle.dumps(pr.as_function(CURVE)))(1.3) == CURVE(1.3)


def test_none_of_the_packages_is_imported():
    code = "import sys, pwa_reach; pwa_reach.decompose(lambda x: x * x, (0, 1)); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "pwa_reach" in loaded
    assert not {"casadi", "control", "sklearn", "scipy.interpolate"} & set(loaded)
