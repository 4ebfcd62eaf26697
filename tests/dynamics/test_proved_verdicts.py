"""Verdicts on and next to the edges of sets, where a cover or a rounded float would give the wrong one."""

import itertools
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.dynamics.progress import Meter
from pwa_reach.dynamics.safety import finished_runs
from pwa_reach.sets.derived import Union

FREE = (-np.inf, np.inf)
THIRD_ABOVE = np.nextafter(1 / 3, 1)


def still(x):
    return 1.0 * x


def at(*point):
    return [(value, value) for value in point]


def diamond(dim=2, size=1):
    return pr.Polytope(list(itertools.product((1, -1), repeat=dim)), [size] * 2**dim)


def lifted_diamond(dim):
    axes, total = np.eye(dim), np.append(np.zeros(dim), np.ones(dim))
    rows = np.vstack([np.hstack([axes, -axes]), np.hstack([-axes, -axes]), total])
    return pr.Polytope(rows, [0] * 2 * dim + [1]).project(range(dim))


@pytest.fixture
def brief(monkeypatch):
    """The time runs out as soon as the first pieces leave a doubt, and `check_safety` searches less."""
    monkeypatch.setattr(finished_runs, "_GENERATIONS", 2)
    monkeypatch.setattr(Meter, "say", lambda self, words: setattr(self, "deadline", 0.0))


def test_the_cover_of_a_projection_is_not_its_inside(brief):
    wedge = pr.Polytope([[0, 1, -0.7], [-0.3, 0, 1], [-1, 0, 0]], [0, 0, 1e15]).project([0, 1])
    for region in (wedge, [wedge, pr.Box([5, 5], [6, 6])], wedge.intersect([(-1, 1), FREE])):
        assert pr.verify(still, at(0, 0.006), 1, stay=region).status == "violated"
        assert pr.verify(still, at(0, -0.006), 1, stay=region).status == "safe"
        assert pr.verify(still, at(0, 0.006), 1, avoid=region).status == "safe"
        assert pr.reach(still, at(0, 0.006), 1).check_safety(region).status != "violated"


def test_a_rounded_side_is_not_the_edge(brief):
    third, wide = pr.Polytope([[3]], [1]), pr.Box(-1, 1)
    for region in (third.intersect(wide), wide.intersect([third, pr.Box(5, 6)])):
        assert pr.verify(still, at(THIRD_ABOVE), 1, stay=region).status != "safe"
        assert pr.verify(still, at(1 / 3), 1, stay=region).status == "safe"
        assert pr.verify(still, region, 1, avoid=[(THIRD_ABOVE, 1)]).status != "violated"
        assert region.representation.member_near(np.array([THIRD_ABOVE])).lo < THIRD_ABOVE


@pytest.mark.parametrize("third", [Fraction(1, 3), Decimal(1) / 3], ids=type)
def test_a_box_with_an_end_between_floats_keeps_that_end(third, brief):
    assert 1 / 3 < third < THIRD_ABOVE
    box, shadow = pr.Box(0, third), pr.Box(0, [1, third]).project([1])
    for region in (box, shadow, box.intersect((-1, 1)), pr.Box(-1, 1).intersect([box, pr.Box(5, 6)])):
        assert pr.verify(still, at(THIRD_ABOVE), 0, stay=region).status != "safe"
        assert pr.verify(still, at(0.3), 0, stay=region).status == "safe"
        assert not region.representation.encloses(Interval(np.array([THIRD_ABOVE])))
    assert pr.verify(still, (0, third), 0, avoid=(THIRD_ABOVE, 1)).status != "violated"
    assert pr.verify(still, (third, third), 0, avoid=(0.3, 1)).status == "violated"


def test_a_symbolic_end_is_enclosed(brief):
    assert pr.verify(still, at(3.14), 0, stay=[(0, sympy.pi)]).status == "safe"
    assert pr.verify(still, at(np.nextafter(np.pi, 4)), 0, stay=[(0, sympy.pi)]).status != "safe"


def test_derived_sets_are_decided_as_requirements():
    image = pr.approximate("2 * x", (0, 1), tol=0.1).graph().image((0, 1))
    tetrahedron = pr.Polytope.from_vertices(np.vstack([np.eye(3), np.zeros(3)]))
    for region, inside, outside in [
        (image, [1.0], [2.1]),
        (lifted_diamond(3), [0.3, -0.3, 0.39], [0.3, -0.3, 0.41]),
        (diamond(3).project([2, 0]), [0.5, 0.49], [0.5, 0.51]),
        (tetrahedron.intersect([(0, 0.5)] * 3).project([0, 1]), [0.4, 0.4], [0.4, 0.6]),
    ]:
        assert pr.verify(still, at(*inside), 1, stay=region).status == "safe"
        assert pr.verify(still, at(*outside), 1, stay=region).status == "violated"
    with pytest.raises(pr.InputError, match="too many hidden variables"):
        pr.verify(still, at(*[0] * 7), 1, stay=lifted_diamond(7))


def test_a_witness_is_proved_to_enter_a_set_with_hidden_variables(brief):
    region = lifted_diamond(7)
    for offset, entered in ((1e-13, False), (-1e-13, True)):
        start = at(0.25 + offset, *[0.125] * 6)
        assert (pr.verify(still, start, 0, avoid=region).status == "violated") == entered
        assert (pr.reach(still, start, 0).check_safety(region).status == "violated") == entered


def test_a_flow_is_proved_to_pass_through_such_a_set():
    thin = pr.Polytope(*(lambda p: (p.H * [100, 1, 1, 1, 1, 1, 1, 1, 1], p.h))(diamond(9))).project([0, 1])
    assert pr.verify(pr.flow("[1, 0]", 1), at(-0.37, 0), 1, avoid=thin).status == "violated"


def test_a_finished_run_is_not_violated_by_rounding(brief):
    assert Fraction(0.1) + Fraction(0.2) < 0.1 + 0.2
    assert pr.reach("x + 0.2", at(0.1), 1).check_safety((0.1 + 0.2, 1)).status != "violated"
    # In floats the gap of 1e-17 is lost, so that x[1] ends at 0; in truth it ends at 1.
    run = pr.reach("[x[0] + 1e-17, 1e17 * (x[0] - 1), x[2] + 1]", at(1, 0, 0), 2)
    assert run.check_safety([FREE, (-0.1, 0.1), (1.5, 3)]).status != "violated"


def test_a_trajectory_that_ends_just_on_an_edge_is_a_witness():
    assert pr.reach("x + 1", (0, 1), 9).check_safety((10, 11)).status == "violated"
    assert pr.verify("x + u", (0, 1), 9, known_inputs=[1] * 9, avoid=(10, 11)).status == "violated"
    assert pr.verify(lambda x: x + 1, at(0, 0), 9, avoid=pr.Polytope([[-1, -1]], [-18])).step == 9


SHAPES = {
    "disc": lambda: pr.Ball([0, 0], 1),
    "slanted ball": lambda: pr.Ball([0, 0, 0], matrix=[[1, 0.3, 0], [0, 0.7, 0.1], [0.2, 0, 1]]),
    "diamond": diamond,
    "hull": lambda: pr.Polytope.from_vertices(np.random.default_rng(0).normal(size=(20, 3))),
    "projection": lambda: lifted_diamond(2),
    "intersection": lambda: pr.Ball([0, 0], 1).intersect(diamond(2, 1.2)),
    "union": lambda: [pr.Ball([0, 0], 1), diamond(2, 1.2)],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_a_set_that_shrinks_stays_in_itself(shape):
    assert pr.verify(lambda x: x / 2, SHAPES[shape](), 1, stay=SHAPES[shape]()).status == "safe"
    assert pr.verify(lambda x: x / 2, SHAPES[shape](), 0, goal=SHAPES[shape]()).status == "safe"
    assert pr.verify(lambda x: x * 1.01, SHAPES[shape](), 1, stay=SHAPES[shape]()).step == 1


def test_a_convex_function_is_kept_on_its_edge():
    for start, g in ((pr.Ball([0, 0], 1), "x[0]**2 + x[1]**2 - 1"), (diamond(), "abs(x[0]) + abs(x[1]) - 1")):
        assert pr.verify(lambda x: x / 2, start, 1, stay=g).status == "safe"
    # The ends and the middle of the start keep these, but not all that is between them.
    for g in ("0.01 - (x - 0.5)**2", "0.1 - abs(x - 0.5)"):
        assert pr.verify(still, (-1, 1), 0, stay=g).status == "violated"


@pytest.mark.parametrize("region", [pr.Ball([0, 0], 1), diamond(), pr.Box([-1, -1], [1, 1])], ids=repr)
def test_a_flow_may_start_on_the_edge(region):
    inward = pr.flow(lambda x, u: u - x, 0.5)
    assert pr.verify(inward, region, 2, inputs=[(-0.1, 0.1)] * 2, stay=region).status == "safe"


def test_a_flow_that_leaves_the_edge_for_an_instant_is_not_safe(brief):
    # From the top right corner, x rises by 5e-9 before it falls.
    start = [(-1, 1), (-1e-4, 1e-4)]
    assert pr.verify(pr.flow("[x[1] - (x[0] - 1), -1]", 1), start, 1, stay=[(-9, 1), FREE]).status != "safe"
    driven = pr.flow("u - x", 1)
    assert pr.verify(driven, (-1, 1), 2, known_inputs=[0, 2], stay=(-1, 1)).status == "violated"


@pytest.mark.parametrize(
    "empty",
    [[], pr.Polytope([[1, 1], [-1, -1]], [0, -1e-12]), pr.Ball([0, 0], 1).intersect([(2, 3)] * 2), "0 * x[0] + 1e-200"],
)
def test_an_empty_set_is_avoided(empty, brief):
    assert pr.verify(still, [(-1, 1)] * 2, 1, avoid=empty).status == "safe"


def test_a_constant_requirement_is_decided():
    assert pr.verify(still, (-1, 1), 1, stay=lambda x: 0.0 * x).status == "safe"
    assert pr.verify(still, (-1, 1), 1, avoid=lambda x: 0.0 * x).status == "violated"
    assert pr.verify(still, (-1, 1), 1, stay=lambda x: 0.0 * x + 1e-200).status == "violated"


def test_waiting_is_not_advised_where_it_cannot_help(brief):
    verdict = pr.verify(still, diamond(), 1, stay=diamond())
    assert (verdict.status, verdict.step) == ("unknown", 1)
    assert "margin" in verdict.advice
    assert "time" not in verdict.advice


def test_a_flow_crosses_the_sides_and_corners_that_boxes_share():
    squares = [pr.Box([i, j], [i + 1, j + 1]) for i in (0, 1) for j in (0, 1)]
    start, right, slanted = [(0.4, 0.6)] * 2, pr.flow("[1, 0]", 1), pr.flow("[1, 1]", 1)
    assert pr.verify(right, start, 1, stay=squares[::2]).status == "safe"
    assert pr.verify(slanted, start, 1, stay=squares).status == "safe"
    assert pr.verify(slanted, start, 1, stay=pr.Box([0, 0], [3, 3]).intersect(squares)).status == "safe"
    assert pr.verify(slanted, start, 1, stay=[squares[0], squares[1], squares[3]]).status == "violated"
    assert pr.verify(right, start, 1, stay=[squares[0], pr.Box([1.001, 0], [2, 1])]).status == "violated"
    assert pr.verify(right, start, 1, stay=[squares[0], pr.Box([1, 0.5], [2, 1])]).status == "violated"


def test_a_gap_of_one_float_is_no_seam():
    left, across = pr.Box([0, 0], [1, 1]), Interval(np.array([0.9, 0.4]), np.array([1.1, 0.6]))
    for (x, y), expected in (((1, 0), True), ((np.nextafter(1, 2), 0), False), ((1, 0.5), False)):
        assert Union([left.representation, pr.Box([x, y], [2, 1]).representation]).encloses(across) == expected
    assert not Union([pr.Box([0, 0.5], 1).representation, pr.Box([1, 0], [2, 1]).representation]).encloses(across)
