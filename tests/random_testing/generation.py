"""Random domains, and random formulas that are mostly continuous on them."""

import itertools
import math

import numpy as np

from tests.random_testing.formulas import Formula, Ref, apply_numpy

# Where an argument is put before the function is applied.
WINDOWS = {
    **dict.fromkeys(("sin", "cos", "tanh", "arctan", "arcsinh", "cbrt", "expit", "softplus"), (-6, 6)),
    **dict.fromkeys(("exp", "expm1", "exp2", "sinh", "cosh", "erf", "erfc", "abs", "deg2rad"), (-3, 3)),
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), (0.3, 5)),
    **dict.fromkeys(("arcsin", "arccos", "arctanh"), (-0.9, 0.9)),
    "tan": (-1.3, 1.3),
    "log1p": (-0.7, 4),
    "arccosh": (1.2, 5),
}
MODERATE = ("tanh", "arctan", "arcsinh", "cbrt", "expit", "softplus", "erf", "abs", "sin", "cos")  # fine at any size
# The most unary nodes that a step becomes, where that is not one.
_NODES = {"+": 0, "-": 0, "*": 2, "/": 3, "^": 4, "hypot": 3, "arctan2": 7, "interp": 2, "clip": 2}


def pick(rng, options, weights=None):
    return options[rng.choice(len(options), p=weights)]


def random_range(rng):
    kind = pick(rng, ("plain", "scaled", "far", "point", "edge"), (0.35, 0.25, 0.15, 0.05, 0.2))
    width = float(10 ** rng.uniform(-9, 9))
    if kind == "plain":
        lower = round(rng.uniform(-4, 3), int(rng.integers(3)))
        return lower, lower + round(rng.uniform(1, 5), 1)
    if kind == "edge":
        return pick(rng, ((0.0, width), (-width, 0.0), (-1.0, 1.0), (0.0, 1.0), (1.0, 1 + width), (0.0, math.pi)))
    if kind == "point":
        return (pick(rng, (0.0, 1.0, rng.normal(), width)),) * 2
    lower = width * (rng.uniform(-1.5, 0.5) if kind == "scaled" else pick(rng, (-1, 1)) * 10 ** rng.uniform(1, 10))
    return lower, lower + width


def sample_box(rng, box, count):
    """The corners, then random points, some of them on faces or at zero."""
    lower, upper = np.array(box, dtype=float).T
    shares = rng.uniform(-0.05, 1.05, (count, len(box)))
    inside = np.where(rng.random(shares.shape) < 0.03, 0.0, lower + shares * (upper - lower))
    return np.vstack([list(itertools.product(*box)), inside.clip(lower, upper)])


def size_of(lower, upper):
    """The width of a range or, where that is mere rounding, its distance from zero."""
    magnitude = max(-lower, upper)
    size = upper - lower if upper - lower > 1e-11 * magnitude else magnitude
    return size if size > 1e-60 else 1.0


def most_nodes(formula):
    def count(name, *operands):
        return 0 if name == "*" and not all(isinstance(v, Ref) for v in operands) else _NODES.get(name, 1)

    return sum(count(*step) for step in formula.steps)


class Generator:
    """Grows a formula, watching its values at sample points so as to keep arguments in their domains.

    With ``total``, it uses only constructions that are continuous everywhere, as a system's step needs.
    """

    def __init__(self, rng, names, box, total=False):
        self.rng, self.box, self.total = rng, box, total
        self.formula = Formula(list(names))
        self.samples = list(sample_box(rng, box, 400).T)
        self.pool = [Ref(index) for index in range(len(box))]

    def step(self, name, *operands):
        with np.errstate(all="ignore"):
            self.samples.append(
                apply_numpy(name, *(self.samples[v.index] if isinstance(v, Ref) else v for v in operands))
            )
        self.formula.steps.append((name, *operands))
        return Ref(len(self.samples) - 1)

    def grow(self, count):
        moves = (self._unary, self._power, self._binary, self._kink, self._touching, self._planar, self._unguarded)
        weights = (0.4, 0.1, 0.3, 0.1, 0.1, 0, 0) if self.total else (0.33, 0.1, 0.28, 0.1, 0.11, 0.05, 0.03)
        for _ in range(count):
            self.pool.append(pick(self.rng, moves, weights)())
        return self.pool[-1]

    def finish(self, outputs):
        self.formula.outputs = list(outputs)
        return self.formula.without_dead_steps()

    def operand(self):
        return self.pool[-1] if self.rng.random() < 0.5 else pick(self.rng, self.pool)

    def span(self, value):
        samples = np.nan_to_num(self.samples[value.index], posinf=1e100, neginf=-1e100).clip(-1e100, 1e100)
        return float(samples.min()), float(samples.max())

    def placed(self, value, lower, upper):
        """``value`` as it is, if it lies in the window, or else scaled and shifted into a part of the window."""
        least, most = self.span(value)
        if lower <= least and most <= upper and self.rng.random() < 0.8:
            return value
        start, end = np.array([self.rng.uniform(0.05, 0.4), self.rng.uniform(0.6, 0.95)]) * (upper - lower) + lower
        scale = float(f"{(end - start) / size_of(least, most):.3g}")
        if self.rng.random() < 0.5:
            return self.step("+", self.step("*", scale, value), float(start) - scale * least)
        return self.step("+", self.step("*", self.step("-", value, most), -scale), float(start))

    def _guarded(self, value, lower, upper):
        if not self.total:
            return self.placed(value, lower, upper)
        squashed = self.step(pick(self.rng, ("tanh", "sin")), self.placed(value, -2, 2))
        return self.step("+", self.step("*", squashed, (upper - lower) / 2), (upper + lower) / 2)

    def _unary(self):
        name, value = pick(self.rng, list(WINDOWS)), self.operand()
        if name not in MODERATE:
            return self.step(name, self._guarded(value, *WINDOWS[name]))
        least, most = self.span(value)
        as_it_is = self.rng.random() < 0.5 and (name not in ("sin", "cos") or most - least < 30)
        return self.step(name, value if as_it_is else self.placed(value, *WINDOWS[name]))

    def _power(self):
        exponent, value = pick(self.rng, (2, 2, 2, 3, 4, 5, -1, -2, 0.5, 1.5, 0.3, -0.7, 2.5, None)), self.operand()
        if exponent is None:
            return self.step("^", pick(self.rng, (2.0, 0.5, 10.0)), self._guarded(value, -2, 2))
        if exponent in (2, 3, 4, 5):
            return self.step("^", value if self.span(value)[1] < 1e12 else self.placed(value, -2, 2), exponent)
        return self.step("^", self._guarded(value, 0.4, 4), exponent)

    def _binary(self):
        name = pick(self.rng, ("+", "+", "-", "*", "*", "*", "/", "hypot", "logaddexp", "maximum", "minimum"))
        left, right = self.operand(), pick(self.rng, self.pool)
        if name == "/" and self.rng.random() < 0.5:
            right = self.step("+", self.step("*", right, right), self.rng.uniform(0.1, 2))
        elif name == "/":
            right = self._guarded(right, *pick(self.rng, ((0.4, 4), (-4, -0.4))))
        elif self.rng.random() < 0.5:
            left, right = self.placed(left, -3, 3), self.placed(right, -3, 3)
        return self.step(name, left, right)

    def _kink(self):
        name, value = pick(self.rng, ("maximum", "minimum", "clip", "interp")), self.operand()
        least, most = self.span(value)
        knots = np.unique(least + (most - least) * self.rng.uniform(-0.1, 1.1, 4)).tolist()
        if name == "interp" and len(knots) > 1 and most - least > 1e-60:
            return self.step(name, value, tuple(knots), tuple(self.rng.normal(size=len(knots)).tolist()))
        if name == "clip":
            return self.step(name, value, knots[0], knots[-1])
        return self.step("minimum" if name == "minimum" else "maximum", value, pick(self.rng, knots))

    def _touching(self):
        """A function whose argument reaches the edge of its domain, where its slope is infinite."""
        rng, index = self.rng, int(self.rng.integers(len(self.box)))
        x, (lower, upper) = Ref(index), self.box[index]
        kind = rng.integers(4, 7) if self.total else rng.integers(7)
        if kind <= 1:
            gap = self.step("-", x, lower) if kind else self.step("-", upper, x)
        elif kind == 2:
            gap = self.step("*", self.step("-", x, lower), self.step("-", upper, x))
        elif kind == 3:
            unit = self.step("/", x, max(-lower, upper) or 1.0)
            if rng.random() < 0.6:
                return self.step(pick(rng, ("arcsin", "arccos")), unit)
            gap = self.step("-", 1.0, self.step("^", unit, 2))
        else:
            value = self.placed(self.operand(), -2, 2)
            if kind == 4:
                return self.step(pick(rng, ("arcsin", "arccos")), self.step("clip", value, -1.0, 1.0))
            gap = self.step("abs", value) if kind == 5 else self.step("maximum", value, 0.0)
        name = pick(rng, ("sqrt", "sqrt", "cbrt", "^", "arccosh"))
        if name == "^":
            return self.step("^", gap, pick(rng, (0.3, 0.75, 1.5, 2.5)))
        return self.step(name, self.step("+", gap, 1.0) if name == "arccosh" else gap)

    def _planar(self):
        free, signed = self.placed(self.operand(), -3, 3), pick(self.rng, self.pool)
        kind = self.rng.integers(4)
        signed = self.placed(signed, *((-4, -0.4) if kind == 0 else (0.4, 4)))
        if kind == 3:
            return self.step("^", signed, free)
        return self.step("arctan2", *((free, signed) if kind == 2 else (signed, free)))

    def _unguarded(self):
        name = pick(self.rng, (*WINDOWS, "/", "arctan2"))
        return self.step(name, *(self.operand() for _ in range(1 if name in WINDOWS else 2)))
