import numpy as np

import pwa_reach as pr

START, WHITE = [(0, 1), (0, 1), (0, 1)], [255, 255, 255]


def drift(x):
    return [x[0] + 1, x[1], x[2] + 0.5]


def test_the_sets_the_requirement_and_the_witness_are_drawn(ax, colours_at):
    verdict = pr.verify(drift, START, 4, avoid=lambda x: (x[0] - 4) ** 2 + (x[2] - 1) ** 2 - 1)
    pr.plot(verdict, ax)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x[0]", "x[2]")
    assert ax.get_title().startswith("violated at step")
    lines = {line.get_label(): line for line in ax.lines}
    np.testing.assert_array_equal(lines["witness"].get_xydata()[:-1], verdict.trajectory[:, [0, 2]])
    reachable, forbidden, neither = colours_at(ax, [(4.5, 2.8), (4.2, 0.5), (2.2, 0.2)]).tolist()
    assert neither == WHITE != reachable
    assert forbidden[0] > forbidden[2] + 10


def test_a_bound_on_one_state_is_drawn_against_time_at_its_steps(ax, colours_at):
    pr.plot(pr.verify(drift, START, 8, stay=lambda x: 1 - x[2], during=(4, 8)), ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("step", "x[2]", "safe")
    before, during = colours_at(ax, [(3, 0.3), (6, 0.3)]).tolist()
    assert before == WHITE != during
