"""What the user calls a function's outputs, as in ``dp/dt = v``, and the order that this puts them in."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from pwa_reach.arguments import warn
from pwa_reach.errors import InputError
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Scope, Variable
from pwa_reach.similar_names import are_out_of_order, closer_name

_RATE, _NEXT, _EITHER, _SECOND = "a rate", "a next value", "either", "a second derivative"
# The first that leaves the name of a state is taken.
_SPELLINGS = [
    (re.compile(pattern), kind)
    for kind, patterns in [
        (_EITHER, [r"(.+)", r"(.+)\([kt]\)"]),
        (_SECOND, [r"(.+?)''+", r"(.+?)_?ddot", r"d\^?2(.+)/dt\^?2", r"dd(.+)"]),
        (_RATE, [r"d_?(.+?)[/_]?dt", r"(.+?)_?dot", r"dot_?(.+)", r"[dD]_?(.+)", r"(.+)'(?:\(t\))?"]),
        (_RATE, [r"(.+?)_?prime", r"(?:der|diff|dot|d|D)\((.+?)(?:,t)?\)"]),
        (
            _NEXT,
            [r"(.+?)_?(?:next|new|plus|kp1|k1)", r"(?:next|new)_?(.+)", r"(.+?)_?\+", r"(.+?)_?[(\[][kint]\+1[)\]]"],
        ),
    ]
    for pattern in patterns
]
_INDEXED = re.compile(r"(\w+)(\[\d+\])(.*)")


class _Label(NamedTuple):
    text: str
    state: int | None
    kind: str


def order_by_labels(labels: Sequence[str | None], scope: Scope, purpose: Purpose) -> list[int] | None:
    """For each state, the output that is labelled as its next value or its rate. None if labels do not say."""
    states = {name: index for name, index in scope.symbols().items() if isinstance(index, int)}
    states = {name: index for name, index in states.items() if index < len(scope.states)}
    read = {place: _read(label, states) for place, label in enumerate(labels) if label}
    matched = {place: label.state for place, label in read.items() if label.state is not None}
    is_in_order = all(place == state for place, state in matched.items())
    shown = ", ".join(label or "?" for label in labels[:8])
    if not purpose.is_step:
        if len(matched) == len(labels) > 1 and not is_in_order:
            raise InputError(f"the outputs come as {shown}. Put them in the order of the variables.")
        return None
    _check_kinds([label for label in read.values() if label.state is not None], purpose)
    if len(labels) != len(scope.states):
        return None  # which is refused for its size
    if sorted(matched.values()) == list(range(len(labels))):
        return sorted(matched, key=lambda place: matched[place])
    if not is_in_order:
        raise InputError(
            f"the outputs of {purpose.label} come as {shown}, and the states as {', '.join(scope.state.shown[:8])}. "
            "Label one output with the name of each state."
        )
    if _seem_out_of_order({place: label.text for place, label in read.items() if label.state is None}, scope):
        warn(
            f"the outputs of {purpose.label} come as {shown}, and are read in that order as those of the states "
            f"{', '.join(scope.state.shown[:8])}. Label each with the very name of its state."
        )
    return None


def require_order_of_inputs(labels: Sequence[str | None], control: Variable, arguments: Sequence[str]) -> None:
    """For the outputs of a controller. ``arguments`` are the rate's for the inputs."""
    places = {name: index for names in (arguments, control.names, control.shown) for index, name in enumerate(names)}
    if not any(labels):
        warn_of_input_order(control, arguments, "the values of controller")
    shown = ", ".join(label or "?" for label in labels[:8])
    if any(label and places.get(label, place) != place for place, label in enumerate(labels)):
        raise InputError(f"the outputs of controller come as {shown}. Put them in the order of the inputs.")
    if are_out_of_order([label for label in labels if label]):
        warn(f"the outputs of controller come as {shown}, and go to the inputs in that order. Reorder them.")


def warn_of_input_order(control: Variable, arguments: Sequence[str], what: str) -> None:
    """For values without names, which may follow the function's arguments or the keys of the inputs."""
    if set(arguments) == set(control.labels) and tuple(arguments) != control.labels:
        warn(
            f"{what} go to {', '.join(control.shown[:8])}, as the inputs are ordered, and not as the function's "
            "arguments are. Give both the same order."
        )


def _read(text: str, states: dict[str, int]) -> _Label:
    compact = re.sub(r"\s", "", text)
    indexed = _INDEXED.fullmatch(compact)  # as in x_next[1] and dx[1]/dt
    for stem, index in [(compact, ""), *([(indexed[1] + indexed[3], indexed[2])] if indexed else [])]:
        for pattern, kind in _SPELLINGS:
            if (found := pattern.fullmatch(stem)) and found[1] + index in states:
                return _Label(text, states[found[1] + index], kind)
    return _Label(text, None, _EITHER)


def _check_kinds(labels: list[_Label], purpose: Purpose) -> None:
    for label in labels:
        if label.kind == _SECOND:
            raise InputError(
                f"{label.text} is a second derivative. Add its first derivative as a state, as in \"p' = v; v' = -p\"."
            )
    wrong = [label for label in labels if label.kind == (_NEXT if purpose.is_rate else _RATE)]
    if wrong and purpose.is_rate:
        warn(f"{wrong[0].text} looks like {_NEXT}, but is read as {_RATE}. For a map, leave out flow(...).")
    elif wrong:
        warn(
            f"{wrong[0].text} looks like {_RATE}, but is read as {_NEXT}. For a differential equation, use flow(f, dt)."
        )


def _seem_out_of_order(unmatched: dict[int, str], scope: Scope) -> bool:
    names = scope.state.shown
    for place, text in unmatched.items():
        stems = [found[1] for pattern, _ in _SPELLINGS if (found := pattern.fullmatch(re.sub(r"\s", "", text)))]
        stems += re.findall(r"[^\W_]+", text)
        near = {closer_name(stem, None, names) for stem in stems} - {None}
        if near and names[place] not in near:
            return True
    return are_out_of_order(list(unmatched.values()))
