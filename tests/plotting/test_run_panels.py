import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import pendulum

STEPS = 5


@pytest.fixture(scope="module")
def run():
    return pr.reach(pendulum, [(-3, 3), (-0.1, 0.1)], STEPS)


@pytest.fixture(scope="module")
def simulated():
    states = [np.random.default_rng(0).uniform([-3, -0.1], [3, 0.1], (200, 2)).T]
    for _ in range(STEPS):
        states.append(np.array(pendulum(states[-1])))
    return np.transpose(states, (2, 0, 1))


def drawn_points(line):
    points = line.get_xydata()
    return points[~np.isnan(points).any(axis=1)]


def test_each_step_covers_its_states_in_its_colour(ax, run, simulated):
    pr.plot(run, ax, trajectories=simulated)
    (bar,) = ax.child_axes
    assert (bar.get_ylabel(), bar.get_ylim()) == ("step", (-0.5, STEPS + 0.5))
    assert len(ax.patches) == STEPS + 1
    for step, patch in enumerate(ax.patches):
        assert patch.get_path().contains_points(simulated[:, step]).all()
        assert patch.get_path().contains_points(simulated[:, step - 1]).mean() < 0.5
        assert patch.get_edgecolor() == pytest.approx(bar.collections[-1].to_rgba(step))
    assert drawn_points(ax.lines[-1]) == pytest.approx(simulated.reshape(-1, 2))
    assert ax.lines[-1].get_zorder() > max(patch.get_zorder() for patch in ax.patches)


def test_bounds_against_time(ax, run, simulated):
    pr.plot(run, ax, kind="time", dims=1, trajectories=simulated[0])
    lower, upper = run.bounding_boxes()
    assert ax.lines[0].get_ydata() == pytest.approx(lower[:, 1])
    assert ax.lines[1].get_ydata() == pytest.approx(upper[:, 1])
    assert drawn_points(ax.lines[2]) == pytest.approx(np.column_stack([range(STEPS + 1), simulated[0, :, 1]]))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("step", "x[1]")


def test_all_coordinates_against_time_with_a_gap_for_an_empty_set(ax):
    empty = pr.Polytope([[1, 0], [-1, 0], [0, 1], [0, -1]], [0, -1, 1, 1])
    pr.plot([[(0, 1), (5, 6)], empty, [(2, 3), (7, 8)]], ax, kind="time")
    bounds = np.array([line.get_ydata() for line in ax.lines])
    assert bounds[:, [0, 2]].tolist() == [[0, 2], [1, 3], [5, 7], [6, 8]]
    assert np.isnan(bounds[:, 1]).all()


def test_a_scalar_run_is_drawn_against_time(ax):
    pr.plot(pr.reach(lambda x: x / 2, (4, 8), 2), ax, trajectories=[6, 3, 1.5])
    assert [list(drawn_points(line)[:, 1].round(6)) for line in ax.lines] == [[4, 2, 1], [8, 4, 2], [6, 3, 1.5]]


def test_small_sets_lie_over_large_ones(ax):
    pr.plot([[(-r, r), (-r, r)] for r in (2, 1, 3)], ax, color="red")
    assert np.argsort([patch.get_zorder() for patch in ax.patches]).tolist() == [2, 0, 1]
    assert not ax.child_axes  # one colour needs no colour bar


def test_a_verdict_is_drawn_as_its_witness(ax, run):
    verdict = run.check_safety([(-np.inf, np.inf), (3, np.inf)])
    pr.plot(verdict, ax)
    assert drawn_points(ax.lines[0]) == pytest.approx(verdict.trajectory)
    with pytest.raises(pr.InputError, match="no trajectory"):
        pr.plot(run.check_safety([(50, 60), (50, 60)]), ax)


def test_a_flow_is_drawn_against_time_without_gaps(ax, colours_at):
    run = pr.reach(pr.flow("[x[1], -x[0]]", 1.5), [(0, 0.01), (1, 1.01)], 2)
    pr.plot(run, ax, dims=0)
    times = np.linspace(0.05, 2.95, 40)
    assert ax.get_xlabel() == "time"
    assert (colours_at(ax, np.column_stack([times, np.sin(times)])) < 255).any(axis=1).all()


def test_each_state_gets_a_panel_against_time():
    boxes = [[(0, 1), (50, 60), (-3, -2)], [(1, 2), (55, 70), (-2, 0)]]
    first = pr.plot(boxes, kind="time", trajectories=np.mean(boxes, axis=2))
    panels = first.figure.axes
    assert [ax.get_ylabel() for ax in panels] == ["x[0]", "x[1]", "x[2]"]
    assert [tuple(ax.dataLim.intervaly) for ax in panels] == [(0, 2), (50, 70), (-3, 0)]


@pytest.mark.parametrize(("height", "aspect"), [(1.5, 1.0), (40, "auto")])
def test_axes_are_equal_where_the_spans_are_alike(height, aspect):
    box = [(0, 1), (0, height)]
    assert pr.plot(box).get_aspect() == pr.plot([box, box]).get_aspect() == aspect
