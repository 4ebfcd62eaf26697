"""The labels in a text, as in ``p' = v; v' = -p``, taken off its formulas."""

from __future__ import annotations

import itertools
import re

from pwa_reach.errors import InputError
from pwa_reach.reading.formulas.symbols import Symbols
from pwa_reach.reading.vocabulary import FUNCTIONS
from pwa_reach.similar_names import folded

# What an output is called, as in "y = ", "f(x, u) = ", "x[k+1] = ", "x[1]' = " or "dx/dt = ".
_LABEL = re.compile(
    r"""(?P<before>^\[?|[;,\n])\s*
    (?P<label>(?P<head>[^\W\d][\w']*)(?P<tail>(?:\[[0-9]+\]'*)?(?:\+|/dt|\([\w\s,+]*\)|\[[\w\s+]*\])?))
    \s*:?=(?![=<>])""",
    re.VERBOSE,
)


def unlabelled(text: str, symbols: Symbols) -> tuple[str, dict[int, str]]:
    """The formulas alone, and the label of each that has one, by its place among them."""
    found = [label for label in _LABEL.finditer(text) if not _depth(text[: label.start("label")])]
    for label, following in itertools.pairwise(found):
        later = _LABEL.sub(r"\1", text[following.start() :])
        if re.search(rf"(?<![\w.]){re.escape(label['head'])}\b", later) and not label["tail"]:
            raise InputError(
                f"cannot read {text[:60]!r}: it defines {label['head']} and then uses it. Write each output in terms "
                "of the variables alone, without its name."
            )
    formulas, labels, done = "", {}, 0
    for label in found:
        if symbols.tape.asks_truth:
            _refuse_equation(text, label, symbols)
        formulas = (formulas + text[done : label.start()]).rstrip()
        formulas = formulas.removesuffix(";") + ";" if formulas else "[" * (label["before"] == "[")
        labels[_count_separators(formulas)], done = label["label"], label.end()
    return formulas + text[done:], labels


def _refuse_equation(text: str, label: re.Match[str], symbols: Symbols) -> None:
    """A requirement may be called g, but ``p = 7`` would be read as the number 7."""
    head, formula = label["head"], re.split("[;\n]", text[label.end() :])[0]
    is_variable = folded(head.rstrip("'")) in {folded(name.partition("[")[0]) for name in symbols.names}
    if is_variable or head in FUNCTIONS or not any(name in formula for name in symbols.names):
        left, right = label["label"], formula.strip()[:40]
        raise InputError(f"cannot read {text[:60]!r}: it is an equation. Compare with {left} >= {right}, <= or ==.")


def _depth(text: str) -> int:
    return text.count("(") - text.count(")")


def _count_separators(text: str) -> int:
    count = depth = 0
    for symbol in re.findall(r"[(),;]", text):
        depth += (symbol == "(") - (symbol == ")")
        count += symbol in ",;" and not depth
    return count
