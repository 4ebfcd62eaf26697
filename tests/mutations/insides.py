"""Faults in the proofs that a point, a box or a start lies inside a set."""

MUTATIONS = {
    "a cover's rows count as the inside": (
        "sets/representation.py",
        "return outer_only([row_conditions(H, h) for H, h in self.cells.inequalities()])",
        "return [row_conditions(H, h) for H, h in self.cells.inequalities()]",
        "tests/dynamics/test_proved_verdicts.py::test_derived_sets_are_decided_as_requirements",
    ),
    "a projection's rounded cells count as exact": (
        "sets/derived.py",
        "exact.showing(self.dims)",
        "self.cells",
        "tests/dynamics/test_proved_verdicts.py::test_the_cover_of_a_projection_is_not_its_inside",
    ),
    "a rounded side counts as exact": (
        "sets/stored.py",
        "if not rounded.any() or not len(self.cells):",
        "if True:",
        "tests/dynamics/test_proved_verdicts.py::test_a_rounded_side_is_not_the_edge",
    ),
    "a box's rounding counts as its inside": (
        "sets/stored.py",
        "outer[kept] - inner[kept]",
        "0 * outer[kept]",
        "tests/dynamics/test_proved_verdicts.py::test_a_box_with_an_end_between_floats_keeps_that_end",
    ),
    "a witness may start in a box's rounding": (
        "sets/stored.py",
        "return ends if self.box.holds(point)",
        "return Interval(point) if self.box.holds(point)",
        "tests/dynamics/test_proved_verdicts.py::test_a_box_with_an_end_between_floats_keeps_that_end",
    ),
    "the loosest of parallel rows is kept": (
        "geometry/shadows.py",
        "min(best.get(key, entry), entry)",
        "max(best.get(key, entry), entry)",
        "tests/dynamics/test_proved_verdicts.py::test_derived_sets_are_decided_as_requirements",
    ),
    "a solver's hidden values are trusted": (
        "geometry/cell_members.py",
        "and member_near(np.vstack([rows, -rows]), np.append(ends.hi, -ends.lo), guess):",
        "or not share:",
        "tests/dynamics/test_proved_verdicts.py::test_a_witness_is_proved_to_enter_a_set_with_hidden_variables",
    ),
    "the simplex misses a box's far corners": (
        "geometry/cell_members.py",
        "float(varying.sum())",
        "1.0",
        "tests/sets/test_containment.py::test_all_of_a_box_must_lie_in_a_cell_with_hidden_variables",
    ),
    "a finished run's witness is trusted": (
        "dynamics/safety/finished_runs.py",
        "                return None\n        return failing(",
        "                return None\n            return candidate.verdict\n        return failing(",
        "tests/dynamics/test_proved_verdicts.py::test_a_finished_run_is_not_violated_by_rounding",
    ),
    "a witness in doubt counts as exact": (
        "dynamics/safety/confirming.py",
        "in_doubt and _fails_exactly(course.state_map, start, values, watch)",
        "in_doubt",
        "tests/dynamics/test_proved_verdicts.py::test_a_finished_run_is_not_violated_by_rounding",
    ),
    "a seam keeps the sides of only one part": (
        "sets/membership.py",
        "for owner, side in pair for",
        "for owner, side in pair[:1] for",
        "tests/dynamics/test_proved_verdicts.py::test_a_gap_of_one_float_is_no_seam",
    ),
    "a start near the edge counts as inside": (
        "dynamics/safety/edges.py",
        "return lies_within(inner.representation, outer, time.monotonic() + seconds)",
        "return True",
        "tests/dynamics/test_proved_verdicts.py::test_a_convex_function_is_kept_on_its_edge",
    ),
    "a concave function is checked at vertices": (
        "dynamics/safety/edges.py",
        "if weight < 0 or operation",
        "if operation",
        "tests/dynamics/test_proved_verdicts.py::test_a_convex_function_is_kept_on_its_edge",
    ),
    "a cell's maximum is a little short": (
        "sets/containment.py",
        "top / scale + form.constant <=",
        "top / scale + form.constant - 1e-15 <=",
        "tests/sets/test_containment.py::test_sets_that_touch_lie_within_each_other_and_no_further",
    ),
    "a ball fits a half-space by its longest axis": (
        "sets/containment.py",
        "sum(weight**2 for weight",
        "max(weight**2 for weight",
        "tests/sets/test_containment.py::test_sets_that_touch_lie_within_each_other_and_no_further",
    ),
    "a matrix is semidefinite by its diagonal": (
        "sets/containment.py",
        "np.outer(edge[tied], edge[tied]) / pivot",
        "0",
        "tests/sets/test_containment.py::test_sets_that_touch_lie_within_each_other_and_no_further",
    ),
    "a flow on the edge may rise": (
        "dynamics/safety/edges.py",
        "(rates.hi[::2] <= 0) |",
        "(rates.lo[::2] <= 0) |",
        "tests/dynamics/test_proved_verdicts.py::test_a_flow_that_leaves_the_edge_for_an_instant_is_not_safe",
    ),
}
