import platform

import pytest

import pwa_reach as pr
from benchmarks.models import walk_estimator
from pwa_reach.arithmetic.float_state import c_library, rounds_to_nearest

UPWARD = {"x86_64": 0x800, "aarch64": 0x400000, "arm64": 0x400000, "AMD64": 0x200}.get(platform.machine())


@pytest.mark.skipif(UPWARD is None, reason="the rounding modes' numbers are not known for this processor")
def test_another_rounding_mode_changes_no_result_and_is_kept():
    def results():
        approx = pr.approximate("sin(x) / 3", (0, 2), tol=0.01)
        return approx.error_bound, approx(0.7), walk_estimator(cells=8).update(0.42).area()

    expected = results()
    c_library().fesetround(UPWARD)
    try:
        found, still_upward = results(), not rounds_to_nearest()
    finally:
        c_library().fesetround(0)
    assert found == expected
    assert still_upward
