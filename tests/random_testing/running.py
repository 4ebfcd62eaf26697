"""Running one case under a time limit, and summing up many."""

import re
import signal
import statistics
import time
import traceback
import warnings
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

import pwa_reach as pr
from tests.random_testing.estimator_cases import EstimatorCase
from tests.random_testing.expression_cases import ExpressionCase
from tests.random_testing.flow_cases import FlowCase
from tests.random_testing.jump_cases import JumpCase
from tests.random_testing.system_cases import SystemCase
from tests.random_testing.verdicts import Outcome, ViolationError

FAMILIES = {  # a family's place here is part of its seeds
    "expression": ExpressionCase,
    "system": SystemCase,
    "estimator": EstimatorCase,
    "flow": FlowCase,
    "jump": JumpCase,
}
FAULTS = {"violation": "violations", "hang": "hangs", "crash": "errors other than PwaError"}
_REASONS = re.compile(
    "undefined on part|not proved defined|may overflow|may pass the limit|meet its cut|divides by a constant"
    "|beyond the range of floats|third derivative|cannot be proved|limit of [0-9,]+ \\w+"
)


class _TimeUp(BaseException):
    """Not an Exception, so that the package cannot swallow it."""


@dataclass(frozen=True)
class Result:
    family: str
    index: int
    outcome: Outcome
    seconds: float


@contextmanager
def _time_limit(seconds):
    if not hasattr(signal, "setitimer"):  # Windows
        yield
        return

    def stop(number, frame):
        raise _TimeUp

    previous = signal.signal(signal.SIGALRM, stop)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


def run_case(family, index, seed=0, time_limit=60.0, say=lambda text: None):
    start = time.process_time()
    case = FAMILIES[family](np.random.default_rng([seed, list(FAMILIES).index(family), index]))
    try:
        with _time_limit(time_limit), warnings.catch_warnings():
            warnings.filterwarnings("error", category=RuntimeWarning, module="pwa_reach")
            outcome = Outcome("sound", checks=case.run(say))
    except ViolationError as error:
        outcome = Outcome("violation", str(error))
    except pr.PwaError as error:
        say(traceback.format_exc())
        outcome = Outcome("refused", str(error), _reason(error), case.truth())
    except (Exception, _TimeUp) as error:
        say(traceback.format_exc())
        frames = traceback.extract_tb(error.__traceback__)
        frame = next((frame for frame in frames[::-1] if "pwa_reach" in frame.filename), frames[-1])
        outcome = Outcome(
            "hang" if isinstance(error, _TimeUp) else "crash", f"{error!r} in {frame.name}:{frame.lineno}"
        )
    return Result(family, index, outcome, time.process_time() - start)


def _reason(error):
    known = _REASONS.search(str(error))
    words = known[0] if known else re.sub(r"[-+.\d][-+.,\de]*", "#", str(error).partition(". ")[0])[-70:]
    return f"{type(error).__name__}: {words}"


def report(results):
    lines = []
    for family in FAMILIES:
        own = [result for result in results if result.family == family]
        if own:
            lines += _family_report(family, own)
    return "\n".join(lines)


def _family_report(family, results):
    kinds, refusals = defaultdict(list), defaultdict(list)
    for result in results:
        kinds[result.outcome.kind].append(result)
    for result in kinds["refused"]:
        refusals[result.outcome.truth, result.outcome.reason].append(result.index)
    seconds = [result.seconds for result in results]
    slowest = sorted(results, key=lambda result: -result.seconds)[:5]
    lines = [
        f"{len(results)} {family}s: {len(kinds['sound'])} sound at {sum(r.outcome.checks for r in results)} points",
        f"  CPU time: mean {statistics.mean(seconds):.3f} s, median {statistics.median(seconds):.3f} s; "
        "slowest " + ", ".join(f"#{result.index} {result.seconds:.1f} s" for result in slowest),
    ]
    for kind, title in FAULTS.items():
        lines.append(f"  {title}: {len(kinds[kind])}")
        lines += [f"    #{result.index} {result.outcome.detail[:200]}" for result in kinds[kind][:20]]
    continuous = sum(result.outcome.truth == "continuous" for result in kinds["refused"])
    lines.append(f"  refused: {len(kinds['refused'])}, of which the oracle finds {continuous} continuous")
    for (truth, reason), indices in sorted(refusals.items()):
        lines.append(f"    {len(indices):5} {truth:11} {reason} ({' '.join(f'#{index}' for index in indices[:6])})")
    return lines
