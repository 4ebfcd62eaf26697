"""Following Python's branches: the function is called once for each path, and the results are joined by `where`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, NoReturn

from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import LimitError, PwaError, TraceError
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.switches.jumps import Stretch, threshold
from pwa_reach.limits import MAX_BRANCHES, MAX_PATHS, MAX_TRACED_WORK
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.numpy_code.swallowed import is_deliberate
from pwa_reach.reading.tape import Outputs, Tape

_FEWER_PATHS = "Use np.where, np.minimum or np.clip on floats, which take no path of their own"


class TooManyPathsError(LimitError):
    """Another way to call the same function may need fewer."""


class _Fork(NamedTuple):
    condition: int
    taken: bool


def record_paths(
    call: Callable[[Tape], Outputs], names: Sequence[str], box: Interval | None, most: int, asks_truth: bool = False
) -> Tape:
    """``call`` runs the function on a tape's inputs. A condition that ``box`` decides takes no path."""
    first = _Explorer(call, Tape(names, asks_truth=asks_truth), box)
    result = first.follow([])
    if not first.path:
        if isinstance(result, Exception):
            raise result
        return first.tape.finished(result)
    return _Explorer(call, Tape(names, shared=True, asks_truth=asks_truth), box).explore(most)


class _Explorer:
    def __init__(self, call: Callable[[Tape], Outputs], tape: Tape, box: Interval | None) -> None:
        self.call, self.tape, self.box = call, tape, box
        self.path: list[_Fork] = []
        self._planned: list[_Fork] = []
        self._known: dict[Affine | int, Stretch] = {}  # on this path
        self._sides: dict[int, tuple[Affine | int, list[Stretch]]] = {}
        self._compiler: Compiler | None = None
        tape.decide = self._decide

    def explore(self, most: int) -> Tape:
        leaves: list[tuple[list[_Fork], Outputs | Exception]] = []
        plan: list[_Fork] | None = []
        while plan is not None:
            if len(leaves) >= most:
                self._refuse(f"has more than the limit of {MAX_PATHS:,} paths through its branches. {_FEWER_PATHS}.")
            result = self.follow(plan)
            leaves.append((self.path, result))
            last = max((depth for depth, fork in enumerate(self.path) if fork.taken), default=None)
            plan = None if last is None else [*self.path[:last], _Fork(self.path[last].condition, False)]
        results = [result for _, result in leaves if not isinstance(result, Exception)]
        if not results:
            assert isinstance(leaves[0][1], Exception)
            raise leaves[0][1]
        if len(sizes := sorted({len(result.steps) for result in results})) > 1:
            raise TraceError(
                f"f returns {sizes[0]} value(s) on one branch and {sizes[-1]} on another. Return as many on each."
            )
        if len({result.truths for result in results}) > 1:
            raise TraceError(
                "f returns a test on one branch and a number on another. Return True or False on each, as in x <= 3."
            )
        if len({result.labels for result in results}) > 1:
            raise TraceError("f names its values differently on its branches. Return the same kind of tuple on each.")
        self.tape.calls = 0
        scalar = all(result.scalar for result in results)
        return self.tape.finished(results[0]._replace(steps=self._joined(leaves, sizes[0]), scalar=scalar))

    def follow(self, plan: list[_Fork]) -> Outputs | Exception:
        """An error is returned if the function chose to raise it, or divided by zero: it has no value on that path."""
        self.path, self._planned, self._known = [], plan, {}
        result: Outputs | Exception
        try:
            result = self.call(self.tape)
        except Exception as error:
            if self.tape.refusal is None and not (is_deliberate(error) or isinstance(error, ZeroDivisionError)):
                raise
            result = error
        if self.tape.refusal is not None:
            if self.path and self.tape.calls > MAX_TRACED_WORK:
                self._refuse(f"takes over {MAX_TRACED_WORK:,} operations, the limit, on all its paths. {_FEWER_PATHS}.")
            raise self.tape.refusal
        if self.path[: len(plan)] != plan:
            raise TraceError("f takes other branches when it is called again. Remove any state or randomness.")
        return result

    def _joined(self, leaves: list[tuple[list[_Fork], Outputs | Exception]], size: int) -> list[int]:
        """The leaves come depth first, each branch that is taken before its other side."""
        waiting: list[list[int]] = []
        for path, result in leaves:
            outputs = [self.tape.constant(math.nan)] * size if isinstance(result, Exception) else list(result.steps)
            for fork in reversed(path):
                if fork.taken:
                    break
                pairs = zip(waiting.pop(), outputs)
                outputs = [a if a == b else self.tape.call("where", [fork.condition, a, b]) for a, b in pairs]
            waiting.append(outputs)
        return waiting[0]

    def _decide(self, condition: int) -> bool:
        function, operands = self.tape.steps[condition]
        if function in ("logical_and", "logical_or"):
            return (all if function == "logical_and" else any)(map(self._decide, operands))
        if function == "logical_not":
            return not self._decide(operands[0])
        if function in ("equal", "not_equal"):
            at_least, above = (self.tape.call(name, operands) for name in ("greater_equal", "greater"))
            return (self._decide(at_least) and not self._decide(above)) == (function == "equal")
        if not operands:
            return condition == self.tape.constant(1.0)
        if condition not in self._sides:
            self._sides[condition] = self._sides_of(condition)
        key, sides = self._sides[condition]
        sides = [side.meet(self._known.get(key, side)) for side in sides]
        if sides[0].is_empty or sides[1].is_empty:
            if operands[0] != operands[1]:  # no rounding parts a value from itself
                self.tape.foregone.add((condition, sides[0].is_empty))
            return sides[0].is_empty
        if len(self.path) >= MAX_BRANCHES:
            self._refuse(
                f"branches more than the limit of {MAX_BRANCHES} times in one call, as in a loop whose end depends on "
                "its inputs. Give the loop a fixed number of turns, or wrap an angle with %."
            )
        taken = len(self.path) >= len(self._planned) or self._planned[len(self.path)].taken
        self.path.append(_Fork(condition, taken))
        self._known[key] = sides[taken]
        return taken

    def _sides_of(self, comparison: int) -> tuple[Affine | int, list[Stretch]]:
        """A quantity, and proved bounds on it where the comparison is false, and where it is true."""
        function = str(self.tape.steps[comparison][0])
        less, or_equal = function.startswith("less"), function.endswith("equal")
        sides = [threshold(0.0, int(or_equal != less)).level(int(taken != less)) for taken in (False, True)]
        try:
            self._compiler = self._compiler or Compiler(self.tape, self.box)
            form, bounds = self._compiler.difference(comparison)
        except PwaError:  # reported in full if the result needs it
            return comparison, sides
        span = Stretch.between(*bounds) if form.terms else Stretch(form.constant, form.constant)
        sides = [side.meet(span) for side in sides]
        return (form.direction()[1], [side.along(form)[1] for side in sides]) if form.terms else (comparison, sides)

    def _refuse(self, problem: str) -> NoReturn:
        self.tape.refusal = TooManyPathsError(f"the function {problem}")
        raise self.tape.refusal
