"""Text expressions, read by operator precedence with explicit stacks. Nothing is evaluated as Python."""

from __future__ import annotations

import difflib
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NoReturn

from pwa_reach.arguments import warn
from pwa_reach.errors import InputError, LimitError
from pwa_reach.limits import MAX_NESTING, MAX_TEXT_LENGTH
from pwa_reach.reading.tape import Tape
from pwa_reach.reading.vocabulary import COMPARISONS, FUNCTIONS

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9]+(?:\.(?![*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
    | (?P<word>(?:and|or|not)\b)
    | (?:(?:np|numpy|math)\.)?(?P<name>[^\W\d]\w*(?:\[[0-9]+\])?)(?P<call>\s*\()?
    | (?P<symbol>\*\*|//|\.?[*/^]|[<>=!~]=|&&|\|\||[-+(),;<>%&|~!])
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
# What an output is called, as in "y = ", "f(x, u) = ", "x[k+1] = " or "dx/dt = ".
_LABEL = re.compile(r"(^|[;\n])\s*([^\W\d][\w']*)(\+|/dt|\([\w\s,+]*\)|\[[\w\s+]*\])?\s*:?=(?!=)")
_CONSTANTS = {"pi": math.pi, "\u03c0": math.pi, "e": math.e}
_NEGATION, _COMPARISON, _SIGN = 3, 4, 7  # precedences: not x < 1 is not (x < 1), and -x^2 is -(x^2)
_BINARY = {
    **dict.fromkeys(("|", "||", "or"), ("logical_or", 1)),
    **dict.fromkeys(("&", "&&", "and"), ("logical_and", 2)),
    **{symbol: (name, _COMPARISON) for symbol, name in zip(("<", "<=", ">", ">=", "==", "!="), COMPARISONS)},
    "~=": ("not_equal", _COMPARISON),
    "+": ("add", 5),
    "-": ("subtract", 5),
    "*": ("multiply", 6),
    "/": ("divide", 6),
    "//": ("floor_divide", 6),
    "%": ("remainder", 6),
    "^": ("power", 8),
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


def parse(text: str, tape: Tape) -> tuple[list[int], bool]:
    """The outputs of ``text``, and whether it is a scalar. ``[a, b]`` and ``a; b`` are vectors."""
    if len(text) > MAX_TEXT_LENGTH:
        raise LimitError(
            f"the expression is longer than the limit of {MAX_TEXT_LENGTH:,} characters. "
            "Split it, or write it as a NumPy function."
        )
    text = _RAISED.sub(lambda raised: f"^({raised[0].translate(_LOWERED)})", text.translate(_TYPOGRAPHY))
    text = _unlabelled(text.strip(), tape).strip().removesuffix(";").strip()
    bracketed = text.startswith("[") and text.endswith("]")
    outputs = _Parser(text[1:-1].strip() if bracketed else text, tape, bracketed).run()
    return outputs, len(outputs) == 1 and not bracketed


def _unlabelled(text: str, tape: Tape) -> str:
    """Without the names of its outputs, unless they would change the meaning: by their order, or as definitions."""
    labels = list(_LABEL.finditer(text))
    for label in labels:
        later = text[text.find(";", label.end()) :] if label is not labels[-1] else ""
        if re.search(rf"(?<![\w.]){re.escape(label[2])}\b", _LABEL.sub(r"\1", later)) and not label[3]:
            raise InputError(
                f"cannot read {text[:60]!r}: it defines {label[2]} and then uses it. Write each output in terms of "
                "the variables alone, without its name."
            )
    named = [re.sub(r"^d(?=.)|'+$", "", label[2]) if label[2] not in tape.names else label[2] for label in labels]
    if len(labels) > 1 and set(named) <= set(tape.names) and named != list(tape.names[: len(named)]):
        raise InputError(f"the outputs come as {', '.join(named[:8])}. Put them in the order of the variables.")
    return _LABEL.sub(lambda label: ";" * bool(label[1]), text).replace(";;", ";") if labels else text


class _Parser:
    def __init__(self, text: str, tape: Tape, bracketed: bool) -> None:
        self.text = text
        self.tape = tape
        self.bracketed = bracketed
        self.variables = {name: index for index, name in enumerate(tape.names)}
        self.values: list[int] = []
        self.pending: list[_Pending] = []
        self.after_number = False

    def run(self) -> list[int]:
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
        return self.values

    def _tokens(self) -> Iterator[re.Match[str]]:
        for token in _TOKEN.finditer(self.text):
            if token["other"] == "=":
                self._fail(token.end() - 1, "this is an equation. Give its right side alone, or compare with ==")
            if token["other"]:
                self._fail(token.end() - 1, f"{token['other']!r} has no meaning here. Use + - * / ^ and functions")
            yield token
            self.after_number = bool(token["number"])

    def _operand(self, token: re.Match[str]) -> bool:
        position, name, symbol = _start(token), token["name"], token["symbol"] or token["word"]
        if token["number"]:
            self.values.append(self.tape.constant(self._number(token["number"], position)))
        elif token["call"]:
            if name not in FUNCTIONS:
                close = difflib.get_close_matches(name[:40].lower(), FUNCTIONS, 1)
                hint = f"Did you mean {close[0]}? " if close and name not in self.variables else ""
                self._fail(position, f"{name[:40]} is not a known function. {hint}For a product, write '*'")
            self.pending.append(_Pending(name, 0, 1, position))
        elif name in self.variables or token["word"] in self.variables:
            name, symbol = name or symbol, None
            self.values.append(self.variables[name])
        elif name in _CONSTANTS:
            self.values.append(self.tape.constant(_CONSTANTS[name]))
        elif name:
            remedy = f"Write {name}(...)" if name in FUNCTIONS else "Give it a range in the domain"
            known = ", ".join(list(self.variables)[:8]) or "none"
            self._fail(position, f"{name[:40]} is not one of the variables ({known}). {remedy}")
        elif symbol == "(":
            self.pending.append(_Pending("", 0, 1, position))
        elif symbol in _UNARY:
            self.pending.append(_Pending(*_UNARY[symbol], 1, position))
        else:
            self._fail(position, f"a value belongs before {symbol!r}. Add one")
        return bool(symbol or token["call"])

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
                self._fail(position, "comparisons do not chain. Write (a < x) & (x < b)")
            self._reduce(precedence + (symbol == "^"))
            if self.bracketed and not self.pending and _LOOSE_SIGN.match(self.text, position - 1):
                self._doubt(position, f"this {symbol!r} is read as an operator. Between outputs, write a comma")
            self.pending.append(_Pending(function, precedence, 2, position))
            return True
        if symbol in ("", "(", *_UNARY):
            self._fail(position, "an operator is missing. For a product, write '*'")
        self._reduce(1)
        if symbol == ")":
            if not self.pending:
                self._fail(position, "this bracket was never opened. Remove it")
            self._apply(self.pending.pop())
            return False
        self._separator(symbol, position)
        return True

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
        if pending.comma is not None and pending.operands > (FUNCTIONS[pending.function][0] or 2):
            complain = self._fail if FUNCTIONS[pending.function][0] else self._doubt
            complain(pending.comma, f"this comma is read as the end of an argument. {_DECIMAL_REMEDY}")
        if pending.function:
            operands = self.values[-pending.operands :]
            self.values[-pending.operands :] = [self.tape.call(pending.function, operands)]

    def _fail(self, position: int, problem: str) -> NoReturn:
        raise InputError(f"cannot read {self._place(position)}: {problem}.")

    def _doubt(self, position: int, problem: str) -> None:
        warn(f"in {self._place(position)}, {problem}.")

    def _place(self, position: int) -> str:
        return f"{self.text[max(position - 30, 0) : position + 30]!r} at character {position + 1}"


def _start(token: re.Match[str]) -> int:
    return token.end() - len(token[0].lstrip())
