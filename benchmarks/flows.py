"""Differential equations at default settings. Each case has a process of its own, and its cost is in simulations."""

import resource
import time

import numpy as np

import pwa_reach as pr
from benchmarks.flow_models import FLOWS
from benchmarks.release import in_new_process

FREE = (-np.inf, np.inf)
MOST_WIDTHS = {"laub_loomis_0.01": 1.03, "laub_loomis_0.05": 1.05, "laub_loomis_0.1": 1.10, "van_der_pol": 1.02}
MOST_SIMULATIONS = dict.fromkeys(MOST_WIDTHS, 2000) | {
    "van_der_pol": 1000,
    "coupled_van_der_pol": 5000,
    "quadrotor_0.4": 1500,
    "quadrotor_0.8": 500,
}


def measure():
    return [row(name, *in_new_process("flows", "run_case", name)) for name in FLOWS]


def row(name, shown, met, seconds, simulation, memory):
    if name.startswith("robertson"):
        cost, target, quick = f"{seconds:.1f} s", "a width of 1e-5, under a minute", seconds < 60
    else:
        most = MOST_SIMULATIONS[name]
        cost, quick = f"{seconds:.1f} s, or {seconds / simulation:,.0f} simulations", seconds <= most * simulation
        target = f"width {MOST_WIDTHS[name]}" if name in MOST_WIDTHS else "the verdict"
        target += f", in {most:,} simulations"
    return f"`{name}`", f"{target} and 1 GB", f"{shown}; {cost}; {memory:.0f} MB", met and quick and memory < 1000


def run_case(name):
    case, start = FLOWS[name], time.process_time()
    works = {"laub": widths, "van": widths, "coupled": both_speeds, "quadrotor": heights, "robertson": total}
    judge = works[name.partition("_")[0]](name)
    seconds, memory = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    starts = np.random.default_rng(0).uniform(*np.transpose(case.start), (40, len(case.start)))
    start = time.process_time()
    for point in [] if name.startswith("robertson") else starts:  # an explicit solver is no yardstick for those
        case.simulate(point)
    simulation = (time.process_time() - start) / len(starts)
    shown, met = judge()
    return shown, bool(met), seconds, simulation, memory


# Each of these does the timed work, and returns a function that judges it.


def widths(name):
    run = pr.reach(*FLOWS[name].arguments)
    lower, upper = run[-1].bounding_box()
    speed = max(states.bounding_box()[1][1] for states in run.between)

    def judge():
        states = FLOWS[name].final_states()
        width = ((upper - lower) / np.ptp(states, axis=0)).max()
        met = ((lower <= states) & (states <= upper)).all() and width <= MOST_WIDTHS[name]
        if name != "van_der_pol":
            return f"width {width:.4f}", met
        return f"width {width:.4f}, and the speed stays below {np.ceil(1e3 * speed) / 1e3}", met and speed < 2.75

    return judge


def both_speeds(name):
    verdict = pr.verify(*FLOWS[name].arguments, stay=[FREE, (-np.inf, 2.75)] * 2 + [FREE])
    return lambda: (f"both speeds stay below 2.75: {verdict.status}", verdict.status == "safe")


def heights(name):
    def within(lower, upper):
        return [FREE] * 2 + [(lower, upper)] + [FREE] * 9

    arguments = FLOWS[name].arguments
    verdict = pr.verify(*arguments, stay=within(-np.inf, 1.4))
    if name == "quadrotor_0.8":
        shown = f"the height stays below 1.4: {verdict.status} at time {verdict.time or np.nan:.3g}"
        return lambda: (shown, verdict.status == "violated" and verdict.trajectory[-1, 2] > 1.4)
    rest = pr.verify(*arguments, stay=within(0.9, np.inf), during=(10, 50), goal=within(0.98, 1.02))
    return lambda: (f"the three requirements, in two calls: {verdict.status}, {rest.status}", verdict and rest)


def total(name):
    above, below = pr.reach(*FLOWS[name].arguments)[-1].support([[1, 1, 1], [-1, -1, -1]])
    return lambda: (f"the sum has a width of {above + below:.1e}", -below <= 1 <= above <= 1e-5 - below)
