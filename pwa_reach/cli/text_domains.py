"""Domains and points as people type them: ``x=-pi:pi, y=[0, 1/3]``. Computed ends are rounded outward."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.errors import InputError, PwaError
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.ranges import Ranges
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.formulas.symbols import Symbols
from pwa_reach.reading.formulas.text import parse
from pwa_reach.reading.tape import Tape

_NAME = re.compile(r"(?<![^\s,;])([^\W\d]\w*(?:\[[0-9]+\])?)\s*=")
_LOOSE_SIGN = re.compile(r"[\w.)]\s+[-+][^\s]")  # the shell's words "1" and "-2" may be two values
_DASHED_DECIMALS = re.compile(r"-?\d+(,\d+)?\s*-\s*-?\d+(,\d+)?")  # 0,5-1 may run from 0.5 to 1


def read_domain(text: str) -> dict[str, tuple[float, float]]:
    """The ranges by name, in the order given. A lone range without a name is that of ``x``."""
    before, *pairs = _NAME.split(text)
    if pairs and before.strip():
        raise InputError(f"cannot read {before.strip()[:60]!r} in the domain. Write each range as x=1:3.")
    domain: dict[str, tuple[float, float]] = {}
    for name, given in zip(pairs[::2], pairs[1::2]) if pairs else [("x", before)]:
        if name in domain:
            raise InputError(f"the domain gives {name} twice. Keep one range for it.")
        given = given.strip().rstrip(",;").strip()
        ends = _ends(given)
        # -1...1 may end at .1, and 1 +-0.1 may be a centre and a radius.
        if len(ends) != 2 or "..." in given or ends[1].strip().startswith("+-"):
            raise InputError(
                f"cannot read {given[:60]!r} as the range of {name}. Give two ends, as {name}=1:3 or {name}=[-pi,pi]."
            )
        try:
            domain[name] = _enclosed(ends[0])[0], _enclosed(ends[1])[1]
        except PwaError as error:
            cause = "" if "not one of the variables" in str(error) else f" ({str(error).rstrip('.')})"
            raise InputError(
                f"the ends of {name}={given[:60]} must be finite constants{cause}. Write them like -1.5 or 2*pi."
            ) from None
        reading = f"{name}={given[:60]} is read as the range from {domain[name][0]:g} to {domain[name][1]:g}"
        if _DASHED_DECIMALS.fullmatch(given.strip("[]() ")) and "," in given:
            warn(f"{reading}. A decimal takes a point, and a range a colon, as in {name}=0.5:1.")
        _warn_of_doubts(ends, pairs[::2], reading)
    return domain


def read_point(text: str, names: Sequence[str]) -> list[float]:
    """``0.5``, ``1,pi/2`` or ``x=1,y=pi/2``. A lone 0 is the origin."""
    before, *pairs = _NAME.split(text)
    if pairs:
        given = {name: value.strip().rstrip(",;") for name, value in zip(pairs[::2], pairs[1::2])}
        complete = not before.strip() and sorted(pairs[::2]) == sorted(names)
        parts = [given[name] for name in names] if complete else []
    else:
        parts = ["0"] * len(names) if text.strip() == "0" else [] if re.search(r":|\.\.", text) else _ends(text)
    if len(parts) != len(names):
        example = ",".join(f"{name}=0.5" for name in names[:20])
        raise InputError(
            f"cannot read {text[:60]!r} as one point. Give a value for each variable, as --through {example}, "
            "and repeat the option for another point."
        )
    try:
        point = [_nearest_float(part) for part in parts]
    except PwaError:
        raise InputError(f"the point {text[:60]!r} must hold finite constants. Write them like -1.5 or 2*pi.") from None
    _warn_of_doubts(parts, names, f"{text[:60]!r} is read as the point ({', '.join(f'{x:g}' for x in point[:20])})")
    return point


def _warn_of_doubts(constants: Sequence[str], names: Sequence[str], reading: str) -> None:
    for text in constants:
        if _LOOSE_SIGN.search(text) and len(_split_outside_brackets(text.strip(), r"\s+(?=[-+]\S)")) > 1:
            warn(f"{reading}, with {text.strip()[:60]!r} as one value. If that is meant, leave out the space.")
        for word in (word for word in re.findall(r"(?<![\w.])[^\W\d]\w*\b(?!\s*\()", text) if word in names):
            warn(f"{reading}, with {word} as the constant and not the variable. Give the variable another name.")


def _ends(text: str) -> list[str]:
    # The second attempt is for (1, 3); the first keeps (1+2):(3+4) whole.
    for inner in (text, text[1:-1]) if text[:1] + text[-1:] in ("[]", "()") else (text,):
        for separator in (r":|\.\.", r"[,;]", r"\s+"):
            ends = _split_outside_brackets(inner.strip(), separator)
            if len(ends) > 1:
                return ends
    return [text]


def _split_outside_brackets(text: str, separator: str) -> list[str]:
    parts, start, depth = [], 0, 0
    for match in re.finditer(rf"([(\[])|([)\]])|{separator}", text):
        depth += bool(match[1]) - bool(match[2])
        if depth == 0 and not match[2]:
            parts.append(text[start : match.start()])
            start = match.end()
    return [*parts, text[start:]]


@quietly
def _enclosed(text: str) -> tuple[float, float]:
    expression = _constant(text)
    return Ranges(expression, Interval([])).plain(expression.outputs[0])


@quietly
def _nearest_float(text: str) -> float:
    middle, form = float(Interval(*_enclosed(text)).mid), _constant(text).outputs[0]
    return middle if form.terms else float(form.constant)


def _constant(text: str) -> Expression:
    """Constants mean what they do in the expression, so ``sqrt(x - 0.1)`` is defined on ``x=0.1:1``."""
    if re.search(r"(?<![<>=!~])=(?!=)", text):  # the expression's reader would drop "y=" as a label
        raise InputError("a name is out of place")
    tape = Tape([])
    outputs = parse(text, Symbols(tape, {}))
    if not outputs.scalar:
        raise InputError("a decimal takes a point, not a comma")
    return Compiler(tape).run(outputs.steps)
