"""Our solves and the user's share HiGHS, which keeps a scheduler for each thread."""

import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.solvers.highs import Solver

WEIGHTS = np.random.RandomState(0).randint(20, 99, (3, 12)).astype(float)
PICKS = (np.arange(2**12)[:, None] >> np.arange(12)) & 1
BEST = (PICKS[(PICKS @ WEIGHTS[1:].T <= 300).all(axis=1)] @ WEIGHTS[0]).max()  # of a knapsack, by enumeration


def ours(integral=True):
    box = Interval(np.zeros(12), np.ones(12))
    solver = Solver(WEIGHTS[1:], Interval([0, 0], [300, 300]), box, np.arange(12) if integral else None)
    solver.set_objective(WEIGHTS[0])
    return round(solver.solve(9.0).point @ WEIGHTS[0])


def users(threads, callback=None):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", threads)
    picks = highs.addBinaries(12)
    highs.addConstrs((picks * row).sum() <= 300 for row in WEIGHTS[1:])
    if callback:
        highs.cbMipImprovingSolution += callback
    highs.maximize((picks * WEIGHTS[0]).sum())
    return round(highs.getObjectiveValue())


def in_a_forked_child(solve):
    context = multiprocessing.get_context("fork")
    answer = context.Value("d")
    child = context.Process(target=lambda: setattr(answer, "value", solve()))
    child.start()
    child.join(30)
    child.kill()
    return answer.value


def afresh(program):
    """On a new thread, where no other test has left a scheduler."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(program).result()


@pytest.fixture(autouse=True, params=["new highspy", "old highspy"])
def _each_highspy(request, monkeypatch):
    if request.param == "old highspy":
        monkeypatch.delattr(highspy._core._Highs, "getThreadSchedulerNumThreads", raising=False)


@pytest.mark.parametrize("threads", [1, 3])
def test_either_may_come_first(threads):
    assert afresh(lambda: [ours(), users(threads), ours(), users(threads)]) == [BEST] * 4
    first, relaxed, again = afresh(lambda: [users(threads), ours(integral=False), users(threads)])
    assert first == again == BEST < relaxed


def test_we_may_be_called_from_the_users_callback():
    found = []
    assert afresh(lambda: users(1, lambda _: found.append(ours()))) == BEST
    assert set(found) == {BEST}


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_milp_in_a_forked_child():
    assert afresh(lambda: [ours(), in_a_forked_child(lambda: users(0))]) == [BEST] * 2
    assert afresh(lambda: [users(3), in_a_forked_child(ours)]) == [BEST] * 2
