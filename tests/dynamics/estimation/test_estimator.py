import contextlib
import warnings

import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import WALK_AREAS, signal, unicycle, walk, walk_estimator
from pwa_reach.dynamics.estimation import estimator as estimator_module
from tests.oracles import draw


def test_one_reading():
    assert 4.73 <= walk_estimator().update(0.419048).area() <= 1.02 * 4.734


def test_gathered_cells_hold_the_image_of_every_corner():
    matrix, noise = np.array([[0.6, 0.9], [0.8, -0.5]]), [(-0.01, 0.01)] * 2
    estimator = pr.Estimator(lambda x: matrix @ x, signal, [(-5, 5)] * 2, process_noise=noise, cells=32)
    cells = estimator.update(0.42, noise=(-0.02, 0.02)).representation.cells.polygons()
    middles = cells.vertices.mean(axis=1, keepdims=True)
    corners = (middles + (1 - 1e-6) * (cells.vertices - middles)).reshape(-1, 2)
    image = estimator.predict()
    assert len(image.representation.cells) < len(cells)
    for shift in ([1, 1], [1, -1], [-1, 1], [-1, -1]):
        assert image.contains(corners @ matrix.T + 0.009999 * np.array(shift)).all()


def test_the_walk_is_held_tightly():
    estimator = walk_estimator()
    for step, (position, reading, move) in enumerate(walk(50)):
        estimate = estimator.update(reading)
        assert estimate is estimator.set
        assert estimate.contains(position)
        if step in WALK_AREAS:
            assert 0.98 <= estimate.area() / WALK_AREAS[step] <= 1.25
        assert len(estimator.predict(move).representation.cells) <= 256


@pytest.mark.parametrize(
    ("f", "h", "state", "outputs"),
    [
        (lambda x, u: [0.9 * x[0] + np.sin(x[0]) * u[1]], lambda x: [x[0] ** 2], [0.5], 1),
        (
            lambda x, u: [x[0] + 0.1 * x[1], x[1] - u[1] * np.sin(x[0])],
            lambda x: [np.cos(x[0]), abs(x[1])],
            [0.5, 0],
            2,
        ),
        (unicycle, lambda x: [np.hypot(x[0] - 4, x[1]), np.arctan2(x[1], x[0] + 4)], [0, 0, 0.2], 2),
    ],
)
def test_noise_at_its_extremes_never_loses_the_state(f, h, state, outputs):
    random, size = np.random.default_rng(0), len(state)
    process, sensor = [(-0.01, 0.01)] * size, [(-0.05, 0.05)] * outputs
    estimator = pr.Estimator(f, h, [(-1, 1)] * size, process_noise=process, measurement_noise=sensor, cells=24)
    for step in range(25):
        reading = np.array(h(state)) + draw(random, sensor, 1)[0] * (1 - 1e-12)
        reading[-1] = np.nan if step % 5 == 3 else reading[-1]
        assert estimator.update(reading).contains([state])[0]
        state = np.array(f(state, [1, 0.3])) + draw(random, process, 1)[0] * (1 - 1e-12)
        assert estimator.predict([1, 0.3]).contains([state])[0]
    assert np.ptp(np.abs(estimator.set.bounding_box()), axis=0).max() < 1


def test_missing_components_and_polytope_noise():
    triangle = pr.Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 1])
    estimator = pr.Estimator(lambda x: x, lambda x: x, [(-5, 5)] * 2, measurement_noise=triangle)
    start = estimator.set
    assert estimator.update(None) is estimator.update([np.nan, None]) is start
    assert np.allclose(estimator.update([None, 2]).bounding_box(), [[-5, 1], [5, 2]])
    assert estimator.update([0, 2]).area() == pytest.approx(0.5)
    assert estimator.set.contains([[-0.1, 1.9], [-0.9, 1.1]]).tolist() == [True, False]


def test_without_noise_two_ranges_give_two_points():
    def ranges(x):
        return [np.hypot(x[0] - 1, x[1]), np.hypot(x[0] + 1, x[1])]

    estimate = pr.Estimator(lambda x: x, ranges, [(-3, 3)] * 2).update([1.25, 1.25])
    assert estimate.contains([[0, 0.75], [0, -0.75], [0, 0]]).tolist() == [True, True, False]
    assert estimate.area() < 1e-9


def test_a_bearing_on_its_cut_does_not_disable_the_range():
    def sensor(x):
        return [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0])]

    estimator = pr.Estimator(lambda x: x, sensor, [(-15, 15)] * 2, measurement_noise=[(-0.1, 0.1), (-0.02, 0.02)])
    with pytest.raises(pr.InconsistentReadingError):
        estimator.update([1000, 3])
    estimate = estimator.update([10, 3])
    assert estimate.contains([10 * np.cos(3), 10 * np.sin(3)])
    assert 0.08 <= estimate.area() <= 0.12


def test_a_faulty_reading_leaves_the_estimate_as_it_was():
    estimator = walk_estimator(cells=16)
    before = estimator.update(0.42)
    with pytest.raises(pr.InconsistentReadingError, match="fits no state"):
        estimator.update(1.0)
    for bad in ([0.4, 0.4], np.inf, "high"):
        with pytest.raises(pr.InputError):
            estimator.update(bad)
    with pytest.raises(pr.PwaError):
        estimator.predict([1, 2, 3])
    assert estimator.set is before
    assert estimator.predict([0, 0]).contains([1, 0])


def test_an_interrupt_leaves_the_estimator_usable(monkeypatch):
    estimator = walk_estimator(cells=16)
    before = estimator.set

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(estimator_module, "Set", interrupt)
        with pytest.raises(KeyboardInterrupt):
            estimator.update(0.42)
    assert estimator.set is before
    assert estimator.update(signal(np.array([1, 3.3]))).contains([1, 3.3])


def test_a_declared_function_rules_nothing_out_beyond_its_domain():
    sine = pr.unary_function(np.sin, second_derivative_bound=1, domain=(0, 3))
    estimate = pr.Estimator(lambda x: x, sine, (-4, 3), measurement_noise=(-0.01, 0.01), cells=16).update(np.sin(-3.9))
    assert estimate.contains([-3.9, 1.5]).tolist() == [True, False]
    assert estimate.assumptions


def test_constants_are_read_at_each_call():
    config = {"dt": 1.0, "beacon": 0.0}
    estimator = pr.Estimator(
        lambda x: x + config["dt"], lambda x: x - config["beacon"], (0, 0.1), measurement_noise=(-0.01, 0.01)
    )
    estimator.predict()
    config["dt"] = 5.0
    assert np.ravel(estimator.predict().bounding_box()) == pytest.approx([6, 6.1])
    config["beacon"] = 4.0
    assert np.ravel(estimator.update(2.05).bounding_box()) == pytest.approx([6.04, 6.06])


def test_the_functions_and_noises_can_be_replaced():
    estimator = pr.Estimator(["x + 1"], lambda x: x, (0, 1))
    estimator.predict()
    estimator.f[0], estimator.process_noise = "2*x", (0, 1)
    assert np.ravel(estimator.predict().bounding_box()) == pytest.approx([2, 5])
    estimator.h, estimator.measurement_noise = lambda x: 10 * x, (-1, 1)
    assert np.ravel(estimator.update(30).bounding_box()) == pytest.approx([2.9, 3.1])
    before, estimator.h = estimator.set, lambda x: [x, x]
    with pytest.raises(pr.InputError, match="h now returns 2"):
        estimator.update([3, 3])
    assert estimator.set is before


@pytest.mark.parametrize(
    ("h", "noise", "wrapping", "clear"),
    [
        (lambda x: np.arctan2(x[1], x[0]), 0.03, -3.1316, 3.0),
        (lambda x: np.degrees(np.arctan2(x[1], x[0])), 2, 179, 175),
        (lambda x: np.arctan2(x[1], x[0]) - 0.5, 0.03, 2.8, 2.5),
        (lambda x: np.arctan2(x[1], x[0]) - 0.1 * x[0], 0.03, -2.8, 0.0),
        (lambda x: np.arctan2(x[1], x[0]) - np.arctan2(x[1] - 5, x[0] + 5), 0.03, -1.535, None),
    ],
)
def test_a_bearing_that_may_wrap_warns(h, noise, wrapping, clear):
    def update(reading):
        with contextlib.suppress(pr.InconsistentReadingError):
            pr.Estimator(lambda x: x, h, [(-6, -4), (-1, 1)], measurement_noise=(-noise, noise), cells=8).update(
                reading
            )

    with pytest.warns(UserWarning, match=r"arctan2.*wraps"):
        update(wrapping)
    with warnings.catch_warnings(action="error"):
        update(clear)


def test_another_h_may_not_move_the_named_readings():
    estimator = pr.Estimator("[p, v]", "p", {"p": (0, 9), "v": (0, 9)}, measurement_noise={"p": (-1, 1)})
    estimator.h = "v"
    with pytest.raises(pr.InputError, match="no longer returns"):
        estimator.update({"p": 8})


def test_what_the_model_caches_stays_floats():
    cache = {}

    def step(x):
        if cache["dt"] not in cache:
            cache[cache["dt"]] = np.array([[1.0, cache["dt"]], [0.0, 1.0]])
        y = np.zeros(2)
        y[:] = cache[cache["dt"]] @ x
        return y

    estimator = pr.Estimator(step, lambda x: x[0], [(0, 1)] * 2, cells=4)
    for cache["dt"] in (0.1, 0.2):
        estimator.predict()
    assert cache[0.2].dtype == float
