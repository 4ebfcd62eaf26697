import gc
import tracemalloc

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.propagation.flows import simulating
from pwa_reach.propagation.flows.simulating import solutions

RATES, TIMES = np.geomspace(1, 1e4, 10), np.array([0.25, 0.5, 1])
STARTS = np.random.default_rng(0).uniform(0.5, 1, (10, 30))


def field_of(rate, dim, **driven):
    return pr.reach(pr.flow(rate, 1.0), [(0, 0)] * dim, 0, **driven).system.course(0).flow


def test_batches_are_right_and_leave_no_memory_behind(monkeypatch):
    monkeypatch.setattr(simulating, "_MOST_JACOBIAN_ENTRIES", 1200)
    field = field_of(lambda x: -RATES * x - x**2, 10)
    decay = np.exp(-TIMES[:, None, None] * RATES[:, None])
    exact = STARTS * decay / (1 + STARTS * (1 - decay) / RATES[:, None])
    assert solutions(field, STARTS, STARTS[:0], TIMES, 1e-6, 2000) == pytest.approx(exact, abs=1e-5)
    many = np.tile(STARTS, 20)
    workspace = 3 * 8 * 10 * many.size  # for all of them at once
    monkeypatch.setattr(simulating, "_MOST_JACOBIAN_ENTRIES", 6000)
    tracemalloc.start()
    try:
        solutions(field, many, many[:0], TIMES[:1] / 1e5, 1e-3, 2000)
        gc.collect()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert kept < workspace / 50
    assert peak < workspace / 2


def test_a_large_batch_of_an_affine_flow_needs_no_steps(monkeypatch):
    monkeypatch.setattr(simulating, "_MOST_JACOBIAN_ENTRIES", 1200)
    field, inputs = field_of(lambda x, u: 2 + u[0] - RATES * x, 10, inputs=[(0, 1)]), STARTS[:1]
    rest = (2 + inputs) / RATES[:, None]
    exact = rest + (STARTS - rest) * np.exp(-TIMES[:, None, None] * RATES[:, None])
    assert solutions(field, STARTS, inputs, TIMES, 1e-6, 1) == pytest.approx(exact, rel=1e-9)


def test_times_that_are_not_reached_have_no_value():
    field, start = field_of(lambda x: [x[1], -x[0] * x[2] ** 8, 9 + 0 * x[2]], 3), np.array([[1.0], [0], [0]])
    found = solutions(field, start, start[:0], np.array([0.01, 0.9, 1]), 1e-9, 200)
    assert found[0, :, 0] == pytest.approx([1, 0, 0.09], abs=1e-6)
    assert np.isnan(found[1:]).all()
    assert solutions(field, start, start[:0], np.zeros(1), 1e-9, 200).tolist() == [start.tolist()]
