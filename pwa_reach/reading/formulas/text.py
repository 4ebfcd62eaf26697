"""Text expressions, read by operator precedence with explicit stacks. Nothing is evaluated as Python."""

from __future__ import annotations

import difflib
import itertools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NoReturn

from pwa_reach.arguments import warn
from pwa_reach.errors import InputError, LimitError
from pwa_reach.limits import MAX_NESTING, MAX_TEXT_LENGTH
from pwa_reach.reading.formulas.labelling import unlabelled
from pwa_reach.reading.formulas.symbols import Symbols
from pwa_reach.reading.tape import Outputs
from pwa_reach.reading.vocabulary import COMPARISONS, FUNCTIONS

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<word>(?:and|or|not)\b)
    | (?:(?:np|numpy|math)\.)?(?P<name>[^\W\d]\w*(?:\[[0-9]+\])?)(?P<call>\s*\()?
    | (?P<symbol>\*\*|//|\.?[*/^]|[<>=!~]=|&&|\|\||[-+(),;<>%&|~!\[\]])
    | (?P<other>\S))""",
    re.VERBOSE,
)
_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")
_DECIMAL_REMEDY = "A decimal takes a point, as in 0.5; put a space after any other comma"
_LOOSE_SIGN = re.compile(r"\s[-+]\S")  # in MATLAB, [a -b] has two entries
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u00d7": "*", "\u00b7": "*", "\u22c5": "*", "\u00f7": "/"}
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!="}
)
_SUPERSCRIPTS = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207a\u207b"
_RAISED, _LOWERED = re.compile(f"[{_SUPERSCRIPTS}]+"), str.maketrans(_SUPERSCRIPTS, "0123456789+-")
_AT_PRESENT = re.compile(r"(?<![\w.])(\w+(?:\[[0-9]+\])?)(?:\[[kt]\]|\([kt]\))")  # as in x[k+1] = x[k] / 2
_DOUBTS_IN_TESTS = [
    (re.compile(r"[<>]=?\s*[^\W\d]\w*\s*,\s*[^\W\d]\w*\s*[<>]"), "the comma parts two tests. Join whole ones with and"),
    (re.compile(r"\+-|\+/-"), "+- is read as a minus. For a band, write abs(p - 1) <= 0.1"),
]
_CONSTANTS = {"pi": math.pi, "\u03c0": math.pi, "e": math.e}
# Precedences: not x < 1 is not (x < 1), and -x^2 is -(x^2). A chain is the 'and' in 0 < x < 1.
_NEGATION, _CHAIN, _COMPARISON, _SIGN = 3, 4, 5, 8
# Of the entries of a vector, in a requirement.
_REDUCTIONS = {"all": "logical_and", "any": "logical_or", "sum": "add", "norm": "add", "max": "max", "min": "min"}
_VECTOR = "["
_BINARY = {
    **dict.fromkeys(("|", "||", "or"), ("logical_or", 1)),
    **dict.fromkeys(("&", "&&", "and"), ("logical_and", 2)),
    **{symbol: (name, _COMPARISON) for symbol, name in zip(("<", "<=", ">", ">=", "==", "!="), COMPARISONS)},
    "~=": ("not_equal", _COMPARISON),
    "+": ("add", 6),
    "-": ("subtract", 6),
    "*": ("multiply", 7),
    "/": ("divide", 7),
    "//": ("floor_divide", 7),
    "%": ("remainder", 7),
    "^": ("power", 9),
}
_UNARY = {
    "+": ("positive", _SIGN),
    "-": ("negative", _SIGN),
    "not": ("logical_not", _NEGATION),
    **dict.fromkeys(("~", "!"), ("logical_not", _SIGN)),
}


@dataclass
class _Pending:
    """An operator that waits for its operands; precedence 0 marks an open bracket."""

    function: str
    precedence: int
    operands: int
    position: int
    comma: int | None = None  # where one of its commas may be a decimal one


def parse(text: str, symbols: Symbols) -> Outputs:
    """``[a, b]`` and ``a; b`` are vectors."""
    if len(text) > MAX_TEXT_LENGTH:
        raise LimitError(
            f"the expression is longer than the limit of {MAX_TEXT_LENGTH:,} characters. "
            "Split it, or write it as a NumPy function."
        )
    text = _RAISED.sub(lambda raised: f"^({raised[0].translate(_LOWERED)})", text.translate(_TYPOGRAPHY))
    text, labels = unlabelled(text.strip(), symbols)
    if symbols.is_system:
        text = _AT_PRESENT.sub(lambda found: found[1] if found[1] in symbols else found[0], text)
    text = text.strip().removesuffix(";").strip()
    bracketed = text.startswith("[") and text.endswith("]") and not _closes_early(text)
    steps = _Parser(text[1:-1].strip() if bracketed else text, symbols, bracketed).run()
    is_whole = list(labels) == [0] and len(steps) > 1 and bracketed  # as in dx = [v, -p]
    named = () if is_whole or not labels else tuple(labels.get(place) for place in range(len(steps)))
    return Outputs(steps, len(steps) == 1 and not bracketed, labels=named)


def _closes_early(text: str) -> bool:
    """Whether the first bracket closes before the end, as in [p, v] <= [1, 2]."""
    depths = itertools.accumulate(1 if bracket == "[" else -1 for bracket in re.findall(r"[\[\]]", text[:-1]))
    return 0 in depths


class _Parser:
    """A value is a list of steps. It has several only in a requirement, where operators work entry by entry."""

    def __init__(self, text: str, symbols: Symbols, bracketed: bool) -> None:
        self.text, self.bracketed = text, bracketed
        self.variables, self.tape = symbols, symbols.tape
        self.values: list[list[int]] = []
        self.pending: list[_Pending] = []
        self.after_number = False

    def run(self) -> list[int]:
        for pattern, problem in _DOUBTS_IN_TESTS if self.tape.asks_truth else ():
            if found := pattern.search(self.text):
                self._doubt(found.start(), problem)
        wants_operand = True
        for token in self._tokens():
            wants_operand = self._operand(token) if wants_operand else self._operator(token)
            if len(self.pending) > MAX_NESTING:
                raise LimitError(f"the expression nests deeper than the limit of {MAX_NESTING:,}. Split it.")
        if wants_operand:
            self._fail(len(self.text), "it ends where a value belongs. Complete it")
        self._reduce(1)
        if self.pending:
            self._fail(self.pending[-1].position, "this bracket is never closed. Add a ')'")
        return [step for value in self.values for step in value]

    def _tokens(self) -> Iterator[re.Match[str]]:
        for token in _TOKEN.finditer(self.text):
            if token["other"] == "=" and re.match("=[<>]", self.text[token.end() - 1 :]):
                self._fail(token.end() - 1, "the = comes second in a comparison. Write <= or >=")
            if token["other"] == "=":
                self._fail(token.end() - 1, "this is an equation. Give its right side alone, or compare with ==")
            if token["other"] or (token["symbol"] in ("[", "]") and not self.tape.asks_truth):
                self._fail(token.end() - 1, f"{token[0][-1]!r} has no meaning here. Use + - * / ^ and functions")
            yield token
            self.after_number = bool(token["number"])

    def _operand(self, token: re.Match[str]) -> bool:
        position, name, symbol = _start(token), token["name"], token["symbol"] or token["word"]
        if token["number"]:
            self.values.append([self.tape.constant(self._number(token["number"], position))])
        elif token["call"]:
            if name not in FUNCTIONS and not (name in _REDUCTIONS and self.tape.asks_truth):
                self._fail(position, f"{name[:40]} is not a known function. {self._hint(name)}For a product, write '*'")
            self.pending.append(_Pending(name, 0, 1, position))
        elif name in self.variables or token["word"] in self.variables:
            name, symbol = name or symbol, None
            self.values.append([self.variables.step(name)])
        elif name in _CONSTANTS:
            if name == "e" and self.variables.is_system and not re.match(r"\s*(\.?\^|\*\*)", self.text[token.end() :]):
                self._doubt(position, "e is read as 2.718... Write exp(1), or name a state, as in {'e': (0, 1)}")
            self.values.append([self.tape.constant(_CONSTANTS[name])])
        elif name and (entries := self.variables.vector(name)):
            self.values.append([self.variables.step(entry) for entry in entries])
        elif name:
            remedy = f"Write {name}(...)" if name in FUNCTIONS else self.variables.remedy
            known = ", ".join(self.variables.names[:8]) or "none"
            self._fail(position, f"{name[:40]} is not one of the variables ({known}). {remedy}")
        elif symbol in ("(", _VECTOR):
            self.pending.append(_Pending(symbol.strip("("), 0, 1, position))
        elif symbol in _UNARY:
            self.pending.append(_Pending(*_UNARY[symbol], 1, position))
        else:
            self._fail(
                position, f"a value belongs before {symbol!r}. Add one" + ", or write abs(x) for |x|" * (symbol == "|")
            )
        return bool(symbol or token["call"])

    def _hint(self, name: str) -> str:
        if f"{name}[0]" in self.variables:
            return f"The entries of {name} are {name}[0], {name}[1] and so on, counted from 0. "
        if name.lower() in ("and", "or", "not"):
            return "Join tests as in p > 0 and v > 0. "
        close = difflib.get_close_matches(name[:40].lower(), FUNCTIONS, 1)
        return f"Did you mean {close[0]}? " if close and name not in self.variables else ""

    def _number(self, digits: str, position: int) -> float:
        """Whole numbers are exact, as in Python; the others are the nearest float."""
        if math.isinf(float(digits)):
            self._fail(position, "this number is beyond the range of floats. Rescale the function")
        return int(digits.lstrip("0") or 0) if digits.isdecimal() else float(digits)

    def _operator(self, token: re.Match[str]) -> bool:
        position = _start(token)
        symbol = (token["symbol"] or token["word"] or "").replace("**", "^").lstrip(".")
        if symbol in _BINARY:
            function, precedence = _BINARY[symbol]
            self._reduce(max(precedence, _COMPARISON + 1) + (symbol == "^"))  # powers group from the right
            if precedence == _COMPARISON and self.pending and self.pending[-1].precedence == _COMPARISON:
                self._chain(function, position)
            self._reduce(precedence + (symbol == "^"))
            if self.bracketed and not self.pending and _LOOSE_SIGN.match(self.text, position - 1):
                self._doubt(position, f"this {symbol!r} is read as an operator. Between outputs, write a comma")
            self.pending.append(_Pending(function, precedence, 2, position))
            return True
        if symbol in ("", "(", _VECTOR, *_UNARY):
            is_word = str(token["name"]).lower() in ("and", "or", "in", "xor")
            remedy = (
                "Join tests with and, or and not, as in 0 <= p <= 3 and v > 0"
                if is_word
                else "For a product, write '*'"
            )
            self._fail(position, f"an operator is missing. {remedy}")
        self._reduce(1)
        if symbol in (")", "]"):
            if not self.pending or (self.pending[-1].function == _VECTOR) != (symbol == "]"):
                self._fail(position, "this bracket was never opened. Remove it")
            self._apply(self.pending.pop())
            return False
        self._separator(symbol, position)
        return True

    def _chain(self, function: str, position: int) -> None:
        """``a < x < b`` is ``a < x and x < b``."""
        if {name.partition("_")[0] for name in (function, self.pending[-1].function)} not in ({"less"}, {"greater"}):
            self._fail(position, "comparisons chain only in one direction, as in a < x <= b. Join others with &")
        middle = self.values[-1]
        self._reduce(_CHAIN)
        self.pending.append(_Pending("logical_and", _CHAIN, 2, position))
        self.values.append(middle)

    def _separator(self, symbol: str, position: int) -> None:
        inside = self.pending[-1] if self.pending else None
        if self.after_number and _DECIMAL_COMMA.match(self.text, position - 1):
            if inside is not None and inside.function:
                inside.comma = position
            elif inside is None and self.bracketed and ";" not in self.text:
                self._doubt(position, f"this comma is read as the end of an output. {_DECIMAL_REMEDY}")
            else:
                self._fail(position, f"this comma may be a decimal one. {_DECIMAL_REMEDY}")
        if inside is not None:
            if not inside.function:
                self._fail(position, f"{symbol!r} is outside a function call. Write a vector as [a, b]")
            inside.operands += 1

    def _reduce(self, precedence: int) -> None:
        while self.pending and self.pending[-1].precedence >= precedence:
            self._apply(self.pending.pop())

    def _apply(self, pending: _Pending) -> None:
        function, count = pending.function, FUNCTIONS.get(pending.function, (0,))[0]
        if pending.comma is not None and (pending.operands > (count or 2) or function == _VECTOR):
            complain = self._fail if count else self._doubt
            complain(pending.comma, f"this comma is read as the end of an argument. {_DECIMAL_REMEDY}")
        if function:
            self.values[-pending.operands :] = [self._applied(pending, self.values[-pending.operands :])]

    def _applied(self, pending: _Pending, operands: list[list[int]]) -> list[int]:
        function, entries = pending.function, [step for operand in operands for step in operand]
        if function == _VECTOR:
            return entries
        if function in _REDUCTIONS and self.tape.asks_truth and (len(operands) == 1 or function in ("all", "any")):
            if function == "norm":
                squares = [self.tape.call("square", [entry]) for entry in entries]
                return [self.tape.call("sqrt", self._applied(replace(pending, function="sum"), [squares]))]
            return [reduce(lambda *pair: self.tape.call(_REDUCTIONS[function], pair), entries)]
        if function not in FUNCTIONS:
            self._fail(pending.position, f"{function} takes one vector. Write {function}([a, b])")
        if len(sizes := sorted({len(operand) for operand in operands} - {1})) > 1:
            self._fail(pending.position, f"this joins vectors of {sizes[0]} and {sizes[1]} entries. Give as many")
        columns = zip(*(operand * sizes[0] if sizes and len(operand) == 1 else operand for operand in operands))
        return [self.tape.call(function, column) for column in columns]

    def _fail(self, position: int, problem: str) -> NoReturn:
        raise InputError(f"cannot read {self._place(position)}: {problem}.")

    def _doubt(self, position: int, problem: str) -> None:
        warn(f"in {self._place(position)}, {problem}.")

    def _place(self, position: int) -> str:
        return f"{self.text[max(position - 30, 0) : position + 30]!r} at character {position + 1}"


def _start(token: re.Match[str]) -> int:
    return token.end() - len(token[0].lstrip())
