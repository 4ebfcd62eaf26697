"""SymPy expressions, walked through their public attributes so that SymPy is never imported."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from pwa_reach.errors import InputError, LimitError, TraceError
from pwa_reach.reading.formulas.symbols import Symbols
from pwa_reach.reading.tape import Outputs
from pwa_reach.reading.vocabulary import COMPARISONS, FUNCTIONS

_RENAMED = {
    "Add": "add",
    "Mul": "multiply",
    "Pow": "power",
    "Abs": "abs",
    "Max": "max",
    "Min": "min",
    "ceiling": "ceil",
    "Mod": "remainder",
    "Heaviside": "heaviside",
    "ITE": "where",
    "And": "logical_and",
    "Or": "logical_or",
    "Not": "logical_not",
    **dict(
        zip(("StrictLessThan", "LessThan", "StrictGreaterThan", "GreaterThan", "Equality", "Unequality"), COMPARISONS)
    ),
}
_COMPOUND = ("Piecewise", "ExprCondPair", "frac")
_REWRITTEN = ("Xor", "Implies", "Equivalent")  # with and, or and not
_CONSTANTS = {"BooleanTrue": 1.0, "BooleanFalse": 0.0, "NaN": math.nan}


def is_symbolic(value: Any) -> bool:
    return any(str(kind.__module__).startswith("sympy.") for kind in type(value).__mro__)


def translate(root: Any, symbols: Symbols) -> Outputs:
    """Of a SymPy expression or matrix, or of an equation that gives a derivative."""
    if symbols.is_system and _name(root) == "equal" and _name(root.lhs) == "Derivative" and not symbols.tape.asks_truth:
        label = _key(root.lhs.expr, symbols) + "'" * (root.lhs.derivative_count - 1)
        return translate(root.rhs, symbols)._replace(labels=(f"{label}'" if label.endswith("'") else f"d{label}/dt",))
    if getattr(root, "is_Lambda", False) or type(root).__name__ == "Lambda":
        raise TraceError("a SymPy Lambda is not supported. Pass its .expr, with a mapping as the domain.")
    if not hasattr(root, "free_symbols") or isinstance(root, type):
        raise TraceError(f"{root} is not a SymPy expression. Apply it to a symbol, as in sin(x).")
    if getattr(root, "is_FiniteSet", False):
        raise TraceError("a SymPy set has no order. Pass a list or a Matrix of the outputs.")
    if _name(root) in COMPARISONS and not symbols.tape.asks_truth:
        raise TraceError(f"{root} is a relation, not a function. Give one side of it, or put it in a Piecewise.")
    scalar = not hasattr(root, "__len__")
    roots = [root] if scalar else list(root)
    if not roots:
        raise InputError("f is empty. Give at least one expression.")
    values: dict[Any, int] = {}
    pending = list(roots)
    while pending:
        node = pending[-1]
        parts = [node.to_nnf(simplify=False)] if _name(node) in _REWRITTEN else getattr(node, "args", ())
        waiting = [part for part in parts if part not in values]
        if waiting and (_name(node) in FUNCTIONS or _name(node) in (*_COMPOUND, *_REWRITTEN)):
            pending.extend(waiting)
        else:
            values[pending.pop()] = _record(node, values, symbols)
    return Outputs([values[node] for node in roots], scalar)


def _name(node: Any) -> str:
    name = type(node).__name__
    # Function("sin") is the user's own symbol, whatever it is called.
    return _RENAMED.get(name, name) if str(type(node).__module__).startswith("sympy.") else ""


def _key(node: Any, symbols: Symbols) -> str:
    """The user's own function of the time, p(t), goes by that name or by p."""
    is_own = any(kind.__name__ == "AppliedUndef" for kind in type(node).__mro__)
    is_of_time = symbols.is_system and is_own and [str(argument) for argument in node.args] in (["t"], ["time"])
    return type(node).__name__ if is_of_time and str(node) not in symbols else str(node)


def _record(node: Any, values: dict[Any, int], symbols: Symbols) -> int:
    name, tape = _name(node), symbols.tape
    if name in ("", "Derivative") and _key(node, symbols) in symbols:
        return symbols.step(_key(node, symbols))
    if getattr(node, "is_Symbol", False):
        if str(node) not in symbols:
            raise InputError(f"{node} is not one of the variables. {symbols.remedy}.")
        return symbols.step(str(node))
    if name in _REWRITTEN:
        return values[node.to_nnf(simplify=False)]
    if name.startswith("Boolean"):
        symbols.truths.add(tape.constant(_CONSTANTS[name]))
    if getattr(node, "is_Rational", False):
        return tape.constant(Fraction(int(node.p), int(node.q)))
    if getattr(node, "is_Float", False):
        sign, mantissa, exponent, _ = node.num._mpf_
        if abs(exponent) > 10_000:
            raise LimitError(f"the constant {node} is beyond the range of floats. Rescale the function.")
        return tape.constant((-1) ** sign * int(mantissa) * Fraction(2) ** exponent)
    if name == "Pi":
        return tape.call("multiply", [tape.call("arctan", [tape.constant(1)]), tape.constant(4)])
    if name == "Exp1":
        return tape.call("exp", [tape.constant(1)])
    if name in _CONSTANTS:
        return tape.constant(_CONSTANTS[name])
    if name == "ExprCondPair":
        return int(values[node.expr])
    if name == "Piecewise":  # where no condition holds, it has no value
        rest = tape.constant(math.nan)
        for pair in reversed(node.args):
            rest = tape.call("where", [values[pair.cond], values[pair.expr], rest])
        return rest
    if name == "frac":
        return tape.call("remainder", [values[node.args[0]], tape.constant(1)])
    if name not in FUNCTIONS:
        raise TraceError(f"{node} is not supported. Rewrite it with the functions in docs/functions.md.")
    return tape.call(name, [values[argument] for argument in node.args])
