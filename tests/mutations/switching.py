"""Faults in the proofs behind jumps."""

MUTATIONS = {
    "a comparison loses its tie": (
        "expressions/switches/jumps.py",
        "Stretch(exact, lo_open=there == 0)",
        "Stretch(exact, lo_open=True)",
        "tests/dynamics/test_switching.py::test_a_start_on_the_jump_takes_only_the_side_that_it_is_on",
    ),
    "cells that cross a border are dropped": (
        "propagation/case_split.py",
        "pairs[possible & ~crossing], pairs[crossing]",
        "pairs[possible & ~crossing], pairs[:0]",
        "tests/dynamics/test_switching.py::test_a_step_has_both_sides_of_a_jump_and_nothing_between",
    ),
    "a rounding's band is half as wide": (
        "expressions/switches/jumps.py",
        "lead=(-float(level(0).hi), -float(level(0).lo))",
        "lead=(-float(level(0).hi) / 2, -float(level(0).lo) / 2)",
        "tests/dynamics/test_switching.py::test_stairs_too_fine_for_cases_are_held_by_a_band",
    ),
    "the error bound forgets the jump": (
        "approximation/switching/switching_fit.py",
        "up(largest + jump)",
        "up(largest)",
        "tests/approximation/switching/test_case_fits.py::test_a_jump_inside_a_composition_is_in_the_bound_but_not_in_the_set",
    ),
    "a jump is measured only on the border itself": (
        "approximation/switching/jump_bound.py",
        ".widen(doubts)",
        "",
        "tests/approximation/switching/test_case_fits.py::test_the_bound_covers_the_whole_strip_in_which_the_side_is_in_doubt",
    ),
    "a case is cut at its fitted border": (
        "approximation/switching/case_graph.py",
        "~found[:, self.size :].meet(",
        "~Interval(found.mid)[:, self.size :].meet(",
        "tests/approximation/switching/test_case_fits.py::test_a_jump_inside_a_composition_is_in_the_bound_but_not_in_the_set",
    ),
    "a case's box comes from its cells' centres": (
        "approximation/switching/territories.py",
        "return boxes.hull_along(1)",
        "return Interval(boxes.mid).hull_along(1)",
        "tests/approximation/switching/test_case_fits.py::test_every_bound_and_set_holds_the_function",
    ),
    "a form that is not taken keeps its choices": (
        "solvers/mixed_integer.py",
        "self.add_variables(np.zeros(1), 1.0)",
        "self.add_variables(np.zeros(1), 0.0)",
        "tests/approximation/switching/test_case_fits.py::test_the_mixed_integer_form_is_the_same_set",
    ),
    "a shared value is clamped for one of its arms": (
        "expressions/switches/guards.py",
        "either(guards[source], guard) if",
        "both(guards[source], guard) if",
        "tests/expressions/switches/test_guards.py::test_an_arm_reads_no_value_that_another_has_clamped "
        "tests/expressions/switches/test_guards.py::test_a_value_that_two_arms_share_is_clamped_for_neither_alone",
    ),
    "a case is clamped inside its borders": (
        "approximation/switching/territories.py",
        "held_to(case.with_conditions, forms, borders)",
        "held_to(case.with_conditions, forms, {d: s.mapped(2, 0) for d, s in borders.items()})",
        "tests/expressions/switches/test_guards.py::test_a_divisor_may_be_kept_from_zero_by_its_size",
    ),
    "a step's case is clamped inside its conditions": (
        "expressions/switches/cases.py",
        "self.size], dict(zip(self.conditions, self.stretches)))",
        "self.size], {d: s.mapped(2, 0) for d, s in zip(self.conditions, self.stretches)})",
        "tests/expressions/switches/test_guards.py::test_a_cell_may_reach_past_its_case_to_a_pole",
    ),
    "zeros of equal forms share a sign": (
        "expressions/operations.py",
        "object() if operation.is_two_valued else ",
        "",
        "tests/expressions/switches/test_signed_zeros.py::test_each_zero_has_its_own_sign",
    ),
    "copysigns of equal forms share a sign": (
        "reading/compiling.py",
        "source = self._original(index)",
        "source = form",
        "tests/expressions/switches/test_signed_zeros.py::test_each_zero_has_its_own_sign",
    ),
    "a step's angles of equal forms are merged": (
        "reading/compiling.py",
        "y = vocabulary.own_slot(y)",
        "pass",
        "tests/expressions/switches/test_signed_zeros.py::test_each_zero_has_its_own_sign",
    ),
    "a zero hides the cut of an arctan2": (
        "expressions/operations.py",
        "any(is_zero) and slot in source.half_angle_tangents",
        "False",
        "tests/expressions/switches/test_signed_zeros.py::test_a_case_in_which_y_is_zero_keeps_the_cut",
    ),
    "a point of through may take a case that it misses": (
        "approximation/switching/switching_fit.py",
        "free[np.concatenate(pinned)] = False",
        "pass",
        "tests/approximation/switching/test_case_fits.py::test_a_point_of_through_beside_a_jump_takes_its_true_side",
    ),
    "a small jump at a point of through passes for rounding": (
        "approximation/switching/case_fits.py",
        "> values.hi.min(axis=0))",
        "> values.hi.min(axis=0) * (1 + 1e-9))",
        "tests/approximation/switching/test_case_fits.py::test_what_cannot_be_fitted_is_refused",
    ),
    "a tie in a table goes to the wrong side": (
        "reading/numpy_code/array_functions.py",
        "np.less if ties_go_right else np.less_equal",
        "np.less",
        "tests/reading/numpy_code/test_table_places.py::test_a_place_in_a_table_keeps_its_values_on_and_between_the_edges",
    ),
}
