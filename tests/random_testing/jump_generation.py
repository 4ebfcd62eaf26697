"""Random formulas with jumps, which use each value again and again: in arms, in conditions and in outputs.

Domains and constants lie on a coarse binary grid, so that floats meet ties exactly.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tests.random_testing.formulas import Ref
from tests.random_testing.generation import pick, sample_box
from tests.random_testing.jump_formulas import COMPARISONS, ROUNDINGS, JumpFormula, apply_floats, from_tie

_RANGES = ((-2.0, 2.0), (-1.0, 1.0), (0.0, 2.0), (-1.0, 3.0), (-3.0, 0.0), (0.5, 4.0), (-2.0, 5.0))
_FACTORS = (-1.0, 2.0, -2.0, 0.5, -0.5, 3.0, 0.1, 0.0)
_NUMBERS = (0.0, 0.0, 1.0, -1.0, 0.5, 2.0, -0.25, 0.1)
_MARGINS = (0.25, 0.5, 1.0, 0.1, 2.0)  # by which a guard keeps its value from a pole
_MOST_STAIRS = 4


class Need(NamedTuple):
    """``value`` must be "positive", "unsigned" (not negative), "nonzero" or "small" (at most 1 in size)."""

    value: Ref
    kind: str


class JumpGenerator:
    """A value may be undefined in places. It then carries its needs, and a `where` that tests them closes it."""

    def __init__(self, rng, size):
        self.rng, self.box = rng, [pick(rng, _RANGES) for _ in range(size)]
        self.formula = JumpFormula(list("xyz"[:size]))
        self.grid = self._grid()
        self.samples = list(self.grid.T)
        self.pool, self.conditions = [Ref(index) for index in range(size)], []
        self.needs, self._known = [()] * size, {}
        # Each formula favours a few moves, which makes them meet each other far more often than an even mix would.
        self._moves = (self._copy, self._sum, self._smooth, self._kink, self._stair, self._signed, self._partial)
        self._moves += (self._branch, self._closing)
        self._weights = rng.dirichlet(np.full(len(self._moves), 0.5))

    def grow(self, count):
        for _ in range(count):
            self.pool.append(pick(self.rng, self._moves, self._weights)())

    def output(self):
        """The sum of a few values, so that most of the pool plays a part."""
        total = self._closed(self.pool[-1] if self.rng.random() < 0.5 else self._operand())
        for _ in range(self.rng.integers(3)):
            total = self._step(pick(self.rng, "+-"), total, self._closed(self._operand()))
        return total

    def finish(self, outputs):
        self.formula.outputs = list(outputs)
        live = self.formula.without_dead_steps()
        return JumpFormula(live.names, live.steps, live.outputs)

    def probes(self, formula):
        """Two ties of each step that has any, the floats beside some of them, corners, and other points."""
        rng, ties = self.rng, []
        with np.errstate(all="ignore"):
            values = formula.values(self.grid.T, apply_floats)
            for name, *operands in formula.steps:
                gaps = from_tie(name, *(values[v.index] if isinstance(v, Ref) else v for v in operands))
                ties += [] if gaps is None else list(rng.permutation(self.grid[gaps == 0])[:2])
        ties = list(rng.permutation(ties)[:12])
        beside = [np.nextafter(tie, rng.choice([-np.inf, np.inf], len(tie))) for tie in ties[:4]]
        others = np.vstack([*beside, sample_box(rng, self.box, 8)])
        others = np.where(np.abs(others) < 1e-300, others * 1e290, others)  # products of these would underflow
        return [*ties, *rng.permutation(self.grid)[:4], *(others.clip(*np.array(self.box).T) + 0.0)]

    def _grid(self):
        spacing = 0.25 if len(self.box) < 3 else 0.5
        axes = [[*np.arange(lo, hi + spacing, spacing), *[-0.0] * (lo < 0 <= hi)] for lo, hi in self.box]
        return np.array(list(itertools.product(*axes)))

    def _step(self, name, *operands, needs=None):
        """Now and then a step is written anew, as people do, in place of being kept in a variable."""
        if (name, operands) in self._known and needs is None and self.rng.random() < 0.7:
            return self._known[name, operands]
        with np.errstate(all="ignore"):
            arguments = (self.samples[v.index] if isinstance(v, Ref) else v for v in operands)
            self.samples.append(apply_floats(name, *arguments))
        self.formula.steps.append((name, *operands))
        self.needs.append(self._needs_of(*operands) if needs is None else needs)
        self._known[name, operands] = Ref(len(self.samples) - 1)
        return self._known[name, operands]

    def _needs_of(self, *values):
        return tuple(dict.fromkeys(need for v in values if isinstance(v, Ref) for need in self.needs[v.index]))

    def _operand(self):
        return pick(self.rng, self.pool[-3:] if self.rng.random() < 0.5 else self.pool)

    def _either(self):
        return pick(self.rng, _NUMBERS) if self.rng.random() < 0.3 else self._operand()

    def _seen(self, value):
        samples = self.samples[value.index]
        return samples[np.isfinite(samples)] if np.isfinite(samples).any() else np.zeros(1)

    def _twin(self, value):
        """The same up to a factor, and perhaps with another sign at zero."""
        name, *operands = self.formula.steps[value.index - len(self.box)] if value.index >= len(self.box) else [""]
        if name == "-" and self.rng.random() < 0.5:
            return self._step("-", *operands[::-1])
        ways = (("negative", value), ("*", pick(self.rng, _FACTORS), value), ("-", 0.0, value), ("+", value, 0.0))
        return self._step(*pick(self.rng, ways, (0.4, 0.35, 0.15, 0.1)))

    def _shared(self):
        value = self._operand()
        return self._twin(value) if self.rng.random() < 0.3 else value

    def _copy(self):
        return self._twin(self._operand())

    def _sum(self):
        return self._step(pick(self.rng, "--+*"), self._operand(), self._either())

    def _smooth(self):
        name, value = pick(self.rng, ("sin", "tanh", "^", "arctan")), self._shared()
        if name == "^":
            return self._step("^", value, 2)
        return self._step(name if np.ptp(self._seen(value)) < 12 else "tanh", value)

    def _kink(self):
        name, value = pick(self.rng, ("abs", "abs", "maximum", "minimum")), self._shared()
        return self._step(name, value) if name == "abs" else self._step(name, value, self._either())

    def _stair(self):
        name, value = pick(self.rng, (*ROUNDINGS, "remainder", "sign", "sign", "heaviside")), self._shared()
        if name == "heaviside":
            return self._step(name, value, pick(self.rng, (0.0, 0.5, 1.0)))
        if name == "sign" or np.ptp(self._seen(value)) > _MOST_STAIRS:
            return self._step("sign", value)
        return self._step(name, value, *[pick(self.rng, (1.0, 2.0, -1.5))] * (name == "remainder"))

    def _signed(self):
        """The functions that tell -0.0 from 0.0."""
        if self.rng.random() < 0.4:
            return self._step("copysign", self._either(), self._shared())
        if self.rng.random() < 0.6:
            return self._step("arctan2", self._shared(), pick(self.rng, (-1.0, -1.0, -0.5, 1.0)))
        y, x = self._shared(), self._operand()
        return self._step("arctan2", y, x, needs=(*self._needs_of(y, x), Need(x, "nonzero")))

    def _partial(self):
        kinds = {"log": "positive", "sqrt": "unsigned", "/": "nonzero", "arcsin": "small"}
        name, value = pick(self.rng, list(kinds), (0.25, 0.2, 0.45, 0.1)), self._shared()
        operands = (pick(self.rng, (1.0, self._operand())), value) if name == "/" else (value,)
        return self._step(name, *operands, needs=(*self._needs_of(*operands), Need(value, kinds[name])))

    def _condition(self):
        rng = self.rng
        if self.conditions and rng.random() < 0.35:
            name, old = pick(rng, ("same", "not", "and", "or")), pick(rng, self.conditions)
            if name == "same":
                return old
            self.conditions.append(self._step(name, old, *([] if name == "not" else [self._condition()])))
        else:
            value = self._step("abs", self._shared()) if rng.random() < 0.2 else self._shared()
            bound = float(pick(rng, self._seen(value))) if rng.random() < 0.5 else self._either()
            self.conditions.append(self._step(pick(rng, list(COMPARISONS), (0.22,) * 4 + (0.06,) * 2), value, bound))
        return self.conditions[-1]

    def _branch(self):
        if self.rng.random() < 0.25:
            return self._step("*", self._step("number", self._condition()), self._shared())
        return self._step("where", self._condition(), self._shared(), self._either())

    def _closing(self):
        return self._closed(self._operand())

    def _closed(self, value):
        """``value`` where it is defined, under a test that is drawn anew each time, and something else elsewhere."""
        rng, needs = self.rng, self.needs[value.index]
        if not needs:
            return value
        tests = [self._test(need) for need in needs]
        self.conditions += tests
        tests += [c for c in [self._condition()] if rng.random() < 0.2 and set(self.needs[c.index]) <= set(needs)]
        test = tests[0]
        for further in tests[1:]:
            test = self._step("and", test, further)
        other = pick(rng, [*_NUMBERS, *(v for v in self.pool if not self.needs[v.index])])
        if rng.random() < 0.25:
            return self._step("where", self._step("not", test), other, value, needs=())
        return self._step("where", test, value, other, needs=())

    def _test(self, need):
        rng, (value, kind), margin = self.rng, need, pick(self.rng, _MARGINS)
        above, below = pick(rng, (">", ">=")), pick(rng, ("<", "<="))
        if kind == "small" or (kind == "nonzero" and rng.random() < 0.6):
            size = self._step("abs", value)
            self.pool.append(size)
            return self._step(below, size, min(margin, 1.0)) if kind == "small" else self._step(above, size, margin)
        if kind == "nonzero" and rng.random() < 0.5:
            return self._step(below, value, -margin)
        margin = 0.0 if kind == "unsigned" and rng.random() < 0.6 else margin
        if rng.random() < 0.2:
            return self._step(below, self._step("*", -2.0, value), -2 * margin)
        return self._step(above, value, margin)
