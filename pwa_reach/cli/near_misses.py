"""Suggesting the command or option that a mistyped word was meant to be."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches

from pwa_reach.errors import InputError

_LIKE_AN_OPTION = re.compile(r"([-\u2013\u2014]-?)([a-z][-\w]*)(=.*)?", re.IGNORECASE | re.DOTALL)  # or a long dash
_LIKENESS = 0.72  # one wrong letter in four
_OTHER_WORDS = {
    "tol": ("abs", "eps", "err", "max-err", "accuracy"),
    "rtol": ("rel",),
    "domain": ("range", "bounds", "interval"),
    "breakpoints": ("pieces", "segments", "knots"),
    "side": ("above", "below"),
    "through": ("thru", "exact"),
    "output": ("save", "file"),
}


def check_spelling(argv: Sequence[str], options: Mapping[str, Sequence[str]]) -> None:
    """``options`` has each command's long options, without their dashes. What resembles none is left to argparse."""
    if not argv or argv[0].startswith("-"):
        return
    command, *words = argv
    if command not in options:
        if meant := _nearest(command.lower(), list(options)):
            raise InputError(f"invalid choice of command: {command[:60]!r}. Did you mean {meant}?")
        return
    for word in words[: words.index("--")] if "--" in words else words:
        match = _LIKE_AN_OPTION.fullmatch(word)
        if match is None or (match[1] == "--" and match[2] in options[command]):
            continue
        dashes, name = match[1], match[2].lower().replace("_", "-")
        if dashes == "-" and _may_be_a_formula(match[2], words):
            continue
        typed = (dashes + match[2])[:60]
        owners = [other for other, names in options.items() if name in names]
        if owners and command not in owners:
            raise InputError(f"{typed} is an option of {' and '.join(owners)}, not of {command}. Leave it out.")
        if meant := _nearest(name, options[command]):
            raise InputError(f"there is no option {typed}. Did you mean --{meant}?")


def _may_be_a_formula(text: str, words: Sequence[str]) -> bool:
    """``-tol`` is one if the domain has such a variable."""
    variables = {"x", "e", "pi", *re.findall(r"(\w+)\s*=", " ".join(word for word in words if word[:1] != "-"))}
    variables.update(name for word in words if word.startswith("--domain=") for name in re.findall(r"\w+", word))
    return len(text) < 3 or text.partition("-")[0] in variables


def _nearest(word: str, names: Sequence[str]) -> str | None:
    meant = [name for name in names if word.startswith((name, *_OTHER_WORDS.get(name, ())))]
    meant += [name for name in names if name.startswith(word)]
    return next(iter(meant or get_close_matches(word, names, 1, _LIKENESS)), None)
