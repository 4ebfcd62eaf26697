import cvxpy as cp
import numpy as np
import pytest

import pwa_reach as pr
from benchmarks.models import FIELD, signal
from pwa_reach.bridges.cvxpy_constraints import ENCODINGS


def maximum(objective, constraints):
    problem = cp.Problem(cp.Maximize(objective), constraints)
    problem.solve(solver="HIGHS", mip_rel_gap=0)
    return problem.value


def feasible(constraints):
    return maximum(0, constraints) == 0


def binaries(constraints):
    return sum(v.size for v in cp.Problem(cp.Minimize(0), constraints).variables() if v.attributes["boolean"])


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_points_and_supports_agree(sample, encoding):
    z = cp.Variable(sample.set.dim)
    constraints = pr.to_cvxpy(sample.set, z, encoding=encoding)
    sample.check(lambda d: maximum(d @ z, constraints), lambda x: feasible([*constraints, z == x]))


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize(
    ("f", "domain"),
    [
        (lambda x: 1e-12 * np.sin(x), (0, 6)),
        (lambda x: 1e12 * np.sin(x), (0, 6)),
        (lambda x: 1e6 + np.sin(x), (0, 6)),
        (np.sin, (1e7, 1e7 + 6)),
        (lambda x: np.sin(1e8 * x), (0, 6e-8)),
        (lambda x: np.sin(1e-10 * x), (0, 6e10)),
        (np.exp, (-20, 20)),
        (np.sqrt, (0, 4)),
    ],
)
@pytest.mark.filterwarnings("ignore:.* of this set has a size of")
def test_badly_scaled_graphs_keep_their_sections(f, domain, encoding):
    approx = pr.approximate(f, domain, breakpoints=12)
    (_, low), (_, high) = approx.graph().bounding_box()
    for x in domain[0] + np.array([0.137, 0.803]) * (domain[1] - domain[0]):
        height = cp.Variable()
        constraints = pr.to_cvxpy(approx, [x, low + (high - low) * height], encoding=encoding)
        section = [-maximum(-height, constraints), maximum(height, constraints)]
        assert section == pytest.approx((np.array(approx.bounds(x)) - low) / (high - low), abs=1e-5)


def test_the_towers_take_few_constraints_and_binaries():
    approx = pr.approximate(signal, FIELD, breakpoints=163)
    pieces = np.array([node.n_breakpoints - 1 for node in approx.nodes.values()])
    for encoding, counts in (("incremental", pieces - 1), ("logarithmic", np.ceil(np.log2(pieces)))):
        constraints = pr.to_cvxpy(approx, cp.Variable(3), encoding=encoding)
        assert len(constraints) <= 4
        assert binaries(constraints) == counts.sum() <= 163


def test_z_may_be_any_affine_expression():
    graph, x = pr.approximate(np.sin, (0, 3), breakpoints=6).graph(), cp.Variable(2)
    doubled = [2 * x, cp.reshape(2 * x, (2, 1), order="F"), cp.reshape(2 * x, (1, 2), order="F")]
    for z in [*doubled, [2 * x[0], 2 * x[1:]], np.array([2 * x[0], 2 * x[1]], dtype=object)]:
        assert maximum(x[1] - x[0], pr.to_cvxpy(graph, z)) == pytest.approx(graph.support([-0.5, 0.5]), abs=1e-6)
    scalar = cp.Variable()
    assert maximum(scalar, pr.to_cvxpy((1, 4), scalar + 1)) == pytest.approx(3)


def test_a_parameter_in_z_can_change_between_solves():
    approx, x, y = pr.approximate(np.sin, (0, 3), breakpoints=6), cp.Parameter(), cp.Variable()
    problem = cp.Problem(cp.Maximize(y), pr.to_cvxpy(approx, [x, y]))
    for x.value in (0.4, 2.1):
        assert problem.solve(solver="HIGHS") == pytest.approx(approx.bounds(x.value)[1], abs=1e-5)


def test_empty_flat_and_unbounded_sets():
    z, graph = cp.Variable(2), pr.approximate(np.sin, (0, 3), breakpoints=6).graph()
    line, half = pr.Polytope([[1, 1], [-1, -1]], [1, -1]), pr.Polytope([[1, 2]], [3])
    for empty in (
        pr.Polytope([[1, 0], [-1, 0]], [0, -1]),
        pr.Polytope([[1, 1], [-1, -1]], [0, -1]),
        pr.Polytope([[0, 0]], [-1]),
        graph.intersect([(0, 3), (5, 6)]),
        graph.intersect([(1.4, 1.6), (0, 0.2)]),
    ):
        assert not feasible(pr.to_cvxpy(empty, z))
    assert maximum(z[1], [*pr.to_cvxpy(line, z), z[0] == 7]) == pytest.approx(-6)
    assert maximum(z[1], [*pr.to_cvxpy(half, z), z[0] == -1e4]) == pytest.approx(5001.5)
    assert maximum(z[1], [*pr.to_cvxpy(half.intersect(line), z)]) == pytest.approx(2)
    assert maximum(z[0], pr.to_cvxpy(graph.intersect(half), z)) == pytest.approx(graph.intersect(half).support([1, 0]))
    assert maximum(z[0], [*pr.to_cvxpy(half.intersect(pr.Polytope([[1, 1e-12]], [1])), z), z[1] == 0]) == pytest.approx(
        1
    )
    assert pr.to_cvxpy([(-np.inf, np.inf)] * 2, z) == []


def test_a_convex_set_leaves_the_problem_convex():
    z = cp.Variable(2)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(z - 2)), pr.to_cvxpy(pr.Polytope([[1, 1]], [2]), z))
    assert problem.solve() == pytest.approx(2, abs=1e-4)
    assert problem.variables() == [z]


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (cp.Variable(3), "3 entries"),
        ([], "0 entries"),
        (cp.Variable((2, 2)), "vector"),
        (cp.square(cp.Variable(4)), "affine"),
        (cp.Variable(4, complex=True), "real"),
        ("z", "cvxpy expression"),
        ([cp.Variable(3), np.nan], "finite"),
    ],
)
def test_a_bad_z_is_refused(z, message):
    with pytest.raises(pr.InputError, match=message):
        pr.to_cvxpy([(0, 1)] * 4, z)


def test_other_bad_arguments_are_refused():
    with pytest.raises(pr.InputError, match="logarithmic"):
        pr.to_cvxpy((0, 1), cp.Variable(), encoding="sos2")
    with pytest.raises(pr.InputError, match=r"run\[-1\]"):
        pr.to_cvxpy(pr.reach(np.sin, (0, 1), 1), cp.Variable())
    with pytest.raises(pr.InputError, match="must be a set"):
        pr.to_cvxpy(cp.Variable(), (0, 1))
