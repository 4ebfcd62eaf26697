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
}
