"""Faults in the proofs behind ``rtol``, ``side`` and ``through``."""

MUTATIONS = {
    "a curve's allowance is not checked": (
        "unary/allowance.py",
        "errors.magnitude <= allowed,",
        "errors.magnitude <= 2 * allowed,",
        "tests/approximation/demands/test_meeting.py::test_a_search_that_breaks_the_allowance_is_not_believed",
    ),
    "a curve's side is not checked": (
        "unary/allowance.py",
        "(wrong_way <= 0) |",
        "(wrong_way <= allowed) |",
        "tests/approximation/demands/test_meeting.py::test_a_search_that_breaks_the_allowance_is_not_believed",
    ),
    "a composed error is weighted too lightly": (
        "approximation/proof/gauge.py",
        "down(allowed / self.least[:, None])",
        "2 * down(allowed / self.least[:, None])",
        "tests/approximation/demands/test_meeting.py::test_the_error_keeps_its_size_and_its_side",
    ),
    "a margin covers only part of the error": (
        "approximation/demands/margins.py",
        "constant, most, noise = error, error, 0.0",
        "constant, most, noise = 0.8 * error, error, 0.0",
        "tests/approximation/demands/test_meeting.py::test_a_side_and_a_point_hold_together_for_every_goal",
    ),
    "the cone around a pinned point is too flat": (
        "approximation/demands/cones.py",
        "moves[:first, 1] = pwa_map.box.width",
        "moves[:first, 1] = pwa_map.box.width / 100",
        "tests/approximation/demands/test_meeting.py::test_a_side_and_a_point_hold_together_for_every_goal",
    ),
}
