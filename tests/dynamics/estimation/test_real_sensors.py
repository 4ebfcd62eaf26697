import copy
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.tracking_models import MIRRORED, TRACKING, distances_to, witnesses


def stay(x):
    return x


def widths(states):
    return np.ptp(states.bounding_box(), axis=0)


@pytest.mark.parametrize(("name", "most"), [("robot", 1.1), ("pendulum", 1.1), ("outbreak", 1.25)])
def test_the_estimate_is_close_around_the_witnesses(name, most):
    case, (count, known) = TRACKING[name], min(witnesses(name).items())
    estimator = case.estimator()
    for _, reading in case.story(count):
        estimate = estimator.update(reading)
        estimator.predict(case.u)
    assert estimate.contains(known).all()
    assert (widths(estimate) <= most * np.ptp(known, axis=0)).all()


def test_a_short_history_stays_bounded_and_holds_the_witnesses():
    case, sizes = TRACKING["radar"], []
    estimator = case.estimator(cells=16)
    for _, reading in case.story(30):
        estimate = estimator.update(reading)
        estimator.predict()
        sizes.append(len(estimator._estimate.knowledge.history.variables))
    assert estimate.contains(witnesses("radar")[30]).all()
    assert max(sizes[20:]) <= 1.3 * max(sizes[:20])


def test_both_mirror_images_stay_until_a_turn_decides():
    estimator, state = MIRRORED.estimator(cells=48), np.array(MIRRORED.truth, float)
    for step in range(13):
        estimate = estimator.update(MIRRORED.h(state))
        assert estimate.contains(state)
        if step == 3:
            assert estimate.contains([state * [1, -1, -1], state * [1, 0, 0]]).tolist() == [True, False]
        u = [2, 0 if step < 3 else 1.5]
        estimator.predict(u)
        state = np.array(MIRRORED.f(state, u))
    assert estimate.bounding_box()[0][1] > 0


@pytest.mark.parametrize("dim", [1, 3])
def test_a_model_and_a_noise_for_one_call(dim):
    estimator = pr.Estimator(stay, lambda x: x[0] if dim > 1 else x, [(0, 1)] * dim, measurement_noise=(-0.5, 0.5))
    assert np.allclose(widths(estimator.predict(f=lambda x: 2 * x, noise=[(0, 1)] * dim)), 3)
    assert np.allclose(widths(estimator.predict()), 3)
    assert widths(estimator.update(3, h=lambda x: 2 * np.ravel(x)[0]))[0] == pytest.approx(0.5)
    assert widths(estimator.update(1.5, noise=(-0.1, 0.1)))[0] == pytest.approx(0.2)
    assert widths(estimator.update(1.5))[0] == pytest.approx(0.2)
    with pytest.raises(pr.InputError, match="Pass noise= along with h="):
        estimator.update([1, 1], h=lambda x: [np.ravel(x)[0]] * 2)


@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize("bearing", [np.pi, -3.13, 0.01, 2.0, 9.0])
def test_an_angle_wraps_and_leaves_no_sliver(bearing, wrapped):
    def h(x):
        angle = np.arctan2(x[1], x[0])
        return [np.hypot(x[0], x[1]), np.arctan2(np.sin(angle), np.cos(angle)) if wrapped else angle]

    noise = [(-0.1, 0.1), (-0.02, 0.02)]
    with warnings.catch_warnings(action="error"):
        estimate = pr.Estimator(stay, h, [(-15, 15)] * 2, measurement_noise=noise, angles=[1]).update([10, bearing])
    edges = bearing + np.array([-0.0199, 0, 0.0199])
    assert estimate.contains(10 * np.column_stack([np.cos(edges), np.sin(edges)])).all()
    assert estimate.area() <= 0.082
    assert widths(estimate).max() < 0.5


def test_a_target_is_tracked_across_the_cut():
    def h(x):
        return [np.hypot(x[0], x[1]), np.arctan2(x[1], x[0]) - x[2], x[2]]

    def f(x):
        return [x[0], x[1] - 0.2, x[2] + 1]

    start, state = [(-6, -4), (0, 2), (-0.3, 0.3)], np.array([-5, 0.8, 0.1])
    estimator = pr.Estimator(f, h, start, measurement_noise=[(-0.02, 0.02)] * 3, angles=[1, 2], cells=32)
    for step in range(9):
        reading = np.array(h(state)) + 0.0199 * (-1) ** step
        reading[1:] = (reading[1:] + np.pi) % (2 * np.pi) - np.pi
        assert estimator.update(reading).contains(state)
        estimator.predict()
        state = np.array(f(state))
    assert widths(estimator.set).max() < 0.02


def test_a_compass_keeps_every_turn():
    estimate = pr.Estimator(stay, stay, (-10, 10), measurement_noise=(-0.1, 0.1), angles=0).update(1)
    assert estimate.contains([1 - 2 * np.pi, 1, 1 + 2 * np.pi, 4, -9]).tolist() == [True] * 3 + [False] * 2


def test_an_arctan2_that_is_not_an_angle_keeps_its_value():
    def h(x):
        return [np.arctan2(x[1], x[0])] * 2

    estimator = pr.Estimator(stay, h, [(-6, -4), (-2, -1)], measurement_noise=[(-0.01, 0.01)] * 2, angles=[0])
    assert estimator.update(h([-5, -1.5])).contains([-5, -1.5])


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("most", "window"), [(1, 7), (2, 6)])
def test_wild_readings_never_lose_the_state(dim, most, window):
    estimator = pr.Estimator(
        stay, stay, [(-9, 9)] * dim, measurement_noise=[(-0.1, 0.1)] * dim, outliers=(most, window), cells=4
    )
    for step in range(3 * window):
        wild = step % window < most
        assert estimator.update(np.full(dim, 0.15 if wild else 0.09 * (-1) ** step)).contains(np.zeros((1, dim)))[0]
    assert widths(estimator.set).max() < 0.25


@pytest.mark.parametrize(("dim", "most", "window"), [(1, 1, 9), (1, 3, 8), (2, 2, 9), (3, 1, 9), (3, 2, 9)])
def test_wild_readings_that_look_right_never_lose_the_state(dim, most, window):
    """Each comes as soon as the bound allows or a little later, and agrees with the estimate but not with the state."""
    random, wrong, noise = np.random.default_rng(0), [], [(-0.1, 0.1)] * dim
    estimator = pr.Estimator(
        stay, stay, [(-1, 1)] * dim, process_noise=noise, measurement_noise=noise, outliers=(most, window), cells=8
    )
    for step in range(120 if dim == 1 else 40):
        wild = sum(earlier > step - window for earlier in wrong) < most and random.random() < 0.7
        wrong += [step] * int(wild)
        reading = np.full(dim, random.uniform(0.11, 0.3) if wild else random.uniform(-0.099, 0.099))
        assert estimator.update(reading).contains(np.zeros((1, dim)))[0]
        estimator.predict()


def test_one_wild_reading_in_ten_costs_the_robot_little():
    case = TRACKING["robot"]
    clean, wary = case.estimator(), case.estimator(outliers=(1, 10))
    for step, (state, reading) in enumerate(case.story(30)):
        estimates = clean.update(reading), wary.update(reading + (step % 10 == 5) * np.array([-1, 4]))
        assert estimates[1].contains(state)
        clean.predict(case.u)
        wary.predict(case.u)
    assert (widths(estimates[1]) <= 1.5 * widths(estimates[0])).all()


def test_uneven_time_steps_and_landmarks_that_come_and_go():
    def drive(dt):
        return lambda x: [x[0] + dt * np.cos(x[2]), x[1] + dt * np.sin(x[2]), x[2] + 0.3 * dt]

    landmarks, random = np.array([(0, 6), (7, -2), (-5, -1)]), np.random.default_rng(0)
    estimator, state = pr.Estimator(stay, stay, [(-0.3, 0.3)] * 3, cells=32), np.array([0.1, -0.2, 0.1])
    for step in range(12):
        seen, dt = landmarks[random.permutation(3)[: 1 + step % 3]], random.uniform(0.05, 0.5)
        h, error = distances_to(*seen), random.choice([-0.0499, 0.0499], len(seen))
        assert estimator.update(h(state) + error, h=h, noise=[(-0.05, 0.05)] * len(seen)).contains(state)
        estimator.predict(f=drive(dt), noise=[(-0.02 * dt, 0.02 * dt)] * 3)
        state = drive(dt)(state) + 0.0199 * dt * random.choice([-1, 1], 3)
    assert widths(estimator.set).max() < 0.1


def test_a_reading_at_a_kink_cuts_the_history():
    estimator = pr.Estimator(stay, lambda x: abs(x[0]), [(-1, 1)] * 3, measurement_noise=(-0.1, 0.1))
    estimator.update(0.9, noise=(-0.1, 0.9))
    assert widths(estimator.update(-0.09))[0] == pytest.approx(0.02)


def test_a_saved_list_of_estimates_is_drawn_with_its_track(tmp_path):
    case, estimates, track = TRACKING["radar"], [], []
    estimator = case.estimator(cells=16)
    for state, reading in case.story(3):
        estimates.append(estimator.update(reading))
        track.append(state)
        estimator.predict()
    pr.save(estimates, tmp_path / "estimates.json")
    for run in (estimates, pr.load(tmp_path / "estimates.json")):
        ax = pr.plot(run, trajectories=track)
        assert len(ax.patches) == 3
        assert np.array_equal(ax.lines[-1].get_xydata()[:3], np.array(track)[:, :2])
        plt.close(ax.figure)


@pytest.mark.parametrize("dim", [2, 3])
def test_too_many_wild_readings_raise_and_change_nothing(dim):
    estimator = pr.Estimator(stay, stay, [(-1, 1)] * dim, measurement_noise=[(-0.1, 0.1)] * dim, outliers=(1, 3))
    before = estimator.update([5] * dim)
    for _ in range(3):
        with pytest.raises(pr.InconsistentReadingError, match="allow more outliers"):
            estimator.update([5] * dim)
    assert estimator.set is before
    estimator.update(None)
    assert widths(estimator.update([0] * dim)).max() < 0.21
    assert estimator.update([5] * dim).contains([0] * dim)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"angles": [2]}, "from 0 to 1"),
        ({"angles": [True, False]}, "from 0 to 1"),
        ({"angles": "bearing"}, "names"),
        ({"angles": [1]}, "radians"),
        ({"outliers": 1}, "pair"),
        ({"outliers": (3, 3)}, "every reading"),
        ({"outliers": (0.5, 3)}, "whole number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(pr.InputError, match=message):
        pr.Estimator(stay, lambda x: [x[0], np.degrees(np.arctan2(x[1], x[0]))], [(1, 2)] * 2, **options)


def test_estimates_stay_as_they_were_and_can_be_saved_and_copied(tmp_path):
    case = TRACKING["robot"]
    estimator, estimates, copies = case.estimator(cells=16), [], []
    for _, reading in case.story(7):
        estimates += [estimator.update(reading, h=lambda x: case.h(x)), estimator.predict(case.u)]
        copies += pickle.loads(pickle.dumps(estimates[-2:]))
    pr.save(estimates[-4:], tmp_path / "estimates.json")
    run, directions = pr.load(tmp_path / "estimates.json"), np.vstack([np.eye(3), [1, -1, 0.5]])
    assert '"format": 1' in (tmp_path / "estimates.json").read_text()
    for estimate, early, loaded in zip(estimates[-4:], copies[-4:], run, strict=True):
        assert np.array_equal(estimate.support(directions), early.support(directions))
        assert np.array_equal(estimate.support(directions[3]), loaded.support(directions[3]))
        # The box was proved before the cell was listed, so the cell may lie a little inside it.
        gains = (np.array(loaded.bounding_box()) - estimate.bounding_box()) * [[1], [-1]] / widths(estimate)
        assert ((gains >= 0) & (gains < 0.02)).all()
    assert np.array_equal(
        copy.deepcopy(estimator).predict(case.u).bounding_box(), estimator.predict(case.u).bounding_box()
    )
    with pytest.raises(pr.InputError, match="one dimension"):
        pr.save([estimates[0], estimates[0].project([0])], tmp_path / "mixed.json")


def wrapped(angle):
    return np.arctan2(np.sin(angle), np.cos(angle))


@pytest.mark.parametrize(
    ("h", "start", "state"),
    [
        (lambda x: [wrapped(np.arctan2(x[1], x[0]) - x[2])], [(-2, 2), (-2, 2), (-np.pi, np.pi)], [1, 1, -3]),
        (lambda x: [wrapped(x[0]), np.sqrt(x[1])], [(6.5, 7.5), (-1, 1)], [7.2, 0.25]),
    ],
)
def test_an_angle_that_h_wraps_itself_beside_a_pole_or_a_root(h, start, state):
    estimator = pr.Estimator(lambda x: x, h, start, measurement_noise=[(-0.05, 0.05)] * len(h(state)), angles=[0])
    assert estimator.update(h(state)).contains(state)


def test_angles_and_readings_follow_their_names_to_another_noise():
    small, start = (-0.1, 0.1), [(0, 5), (0, 10)]
    noise = {"range": small, "heading": small}
    estimator = pr.Estimator(lambda x: x, lambda x: x * [2, 1], start, measurement_noise=noise, angles=["heading"])
    assert estimator.update({"heading": 7 - 2 * np.pi}, h=lambda x: x[1], noise={"heading": small}).contains([1, 7])
    assert estimator.update({"range": 2, "heading": 7}, noise={"heading": small, "range": small}).contains([1, 7])
    estimator.measurement_noise = {"heading": small, "range": small}
    assert (estimator.measurement_noise.names, estimator.angles) == (("range", "heading"), (1,))
    with pytest.warns(UserWarning, match="angles= along with h="):
        estimator.update(1, h=lambda x: x[0], noise=[small])


def test_a_union_of_named_noises_is_matched_to_the_states():
    noise = [{"v": (-1, 1), "p": (-0.01, 0.01)}]
    estimator = pr.Estimator(["p", "v"], ["p", "v"], {"p": (0, 5), "v": (0, 5)}, measurement_noise=noise)
    assert estimator.update([2, 2.9]).contains([2, 2])
    with pytest.raises(pr.InputError, match="order of the readings"):
        estimator.update({"p": 2, "v": 2}, h=["v", "p"], noise=estimator.measurement_noise)
