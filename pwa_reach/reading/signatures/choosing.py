"""Which reading of a signature is taken: the first that works, with names before positions."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Generic, TypeVar

from pwa_reach.errors import LimitError, PwaError, TraceError
from pwa_reach.reading.numpy_code.paths import TooManyPathsError
from pwa_reach.reading.signatures.layouts import Layout, Signature
from pwa_reach.reading.signatures.misreadings import doubts_about, is_vector_name, may_be_vector
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import INPUT, Variable
from pwa_reach.reading.tape import Tape

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Choice(Generic[_Result]):
    layout: Layout
    tape: Tape
    result: _Result
    doubts: tuple[str, ...] = ()  # why the user may have meant another reading

    def doubting(self, doubts: Iterable[str]) -> Choice[_Result]:
        return replace(self, doubts=(*self.doubts, *doubts))


class _Rank(IntEnum):
    """If no reading works, the complaint that comes first is the one to report."""

    REFUSED = 0
    USES_NOTHING = 1
    MISFIT = 2
    FAILED = 3
    AGAINST_NAMES = 4


class Chooser(Generic[_Result]):
    """``trial`` reads the function in one layout. It returns the error of a call that failed, and raises a refusal."""

    def __init__(
        self, signature: Signature, purpose: Purpose, trial: Callable[[Layout], tuple[Tape, _Result] | Exception]
    ) -> None:
        self._signature, self._scope, self._purpose, self._trial = signature, signature.scope, purpose, trial
        self._outcomes: dict[Layout, tuple[Tape, _Result] | Exception] = {}
        self._complaints: list[tuple[_Rank, Exception]] = []

    def choose(self) -> Choice[_Result]:
        signature = self._signature
        agreeing = [layout for layout in signature.by_position() if not signature.against_names(layout)]
        unused = self._with_state(signature.leaving_unused(self._purpose.label))
        # A step that runs without its u is no function of two states.
        idle = [layout for layout in unused if self._purpose.is_step and _withholds_input(layout)]
        agreeing = [layout for layout in agreeing if not (self._takes_a_default(layout) or signature.takes_any_keyword)]
        found = self._first(idle) or self._first(agreeing) or self._by_name() or self._against() or self._first(unused)
        if found is None:
            raise self._complaint()
        if not found.doubts and not self._is_as_vector(found.layout):
            found = found.doubting(doubts_about(found.layout, signature) or self._leftovers(found.layout))
        return found.doubting(self._by_aliases(found))

    def _by_name(self) -> Choice[_Result] | None:
        named = self._first(sorted(self._with_state(self._signature.by_name()), key=self._takes_a_default))
        vector = self._first(self._with_state(self._signature.as_vector()))
        if vector is None:
            return named and named.doubting(self._as_coordinates(named))
        names = self._signature.against_names(vector.layout)
        is_usual = all(map(is_vector_name, names))
        as_vector = vector.doubting(doubts_about(vector.layout, self._signature))
        if named is None:
            return vector if all(map(may_be_vector, names)) else as_vector
        meaning = dict(vector.layout.arguments)[names[0]].meaning
        as_named = named.doubting([f"it would also run with {names[0]} as {meaning}"])
        is_test, is_plain = any(named.tape.truths), self._scope.time is None
        if len(named.tape.outputs) == len(vector.tape.outputs):  # as np.sum(x) does, it may take either
            return as_named if is_test and not is_usual else as_vector
        if names[0] == self._scope.aliases.vector:
            return as_named
        if is_test or not (is_usual or is_plain):
            return named
        return as_vector if is_usual and not self._purpose.is_requirement else as_named

    def _takes_a_default(self, layout: Layout) -> bool:
        """``lambda p, limit=3`` names the state that it is about. Only a step needs all of them."""
        signature = self._signature
        names_a_state = any(sources[0].role == "state" for sources in signature.named.values())
        constants = [name for name in signature.overrides(layout, "state") if not signature.is_open(name)]
        return names_a_state and bool(constants) and not self._purpose.is_step

    def _leftovers(self, layout: Layout) -> list[str]:
        """``lambda p, radius`` may have lost its parameter. A step's size would show that."""
        scope, named = self._scope, self._signature.named
        own = {name: source for name, source in layout.arguments if source in scope.states}
        if self._purpose.is_step or scope.time is None or not own.keys() & named.keys():
            return []
        left = [(name, source) for name, source in own.items() if name not in named and scope.labels[source.span[0]]]
        return [f"only some names match, and {name} gets {source.meaning}" for name, source in left]

    def _against(self) -> Choice[_Result] | None:
        layouts = self._signature.by_position()
        if self._purpose.is_rate:  # no one calls the whole state t in rate(t, y)
            layouts = [layout for layout in layouts if not self._gives_time_the_state(layout)]
        return self._first(layouts, _Rank.AGAINST_NAMES)

    def _gives_time_the_state(self, layout: Layout) -> bool:
        times = [name for name, sources in self._signature.named.items() if sources[0].role == "time"]
        taken = [source for name in times if (source := layout.source_of(name)) and source.role == "state"]
        return len(layout.arguments) > 1 and any(len(source.span) == len(self._scope.states) for source in taken)

    def _as_coordinates(self, found: Choice[_Result]) -> list[str]:
        """``lambda s, t: s + t - 3`` may be about two states, and no count of its values says otherwise."""
        if self._purpose.size is not None or any(found.tape.truths) or not found.layout.takes("time"):
            return []
        vectors = [name for name, source in found.layout.arguments if source.role == "state" and len(source.span) > 1]
        if (
            not vectors
            or may_be_vector(vectors[0])
            or not vectors[0]
            or self._first(self._signature.by_position()) is None
        ):
            return []
        return ["it would also run with one state for each argument"]

    def _by_aliases(self, found: Choice[_Result]) -> list[str]:
        """The states have no names, but the step's arguments have, and this function uses one of those."""
        state, aliases = self._scope.state, self._scope.aliases.states
        if not set(aliases) & set(self._signature.arguments) - set(self._signature.named):
            return []
        other = self._signature.within(replace(self._scope, state=Variable(state.names, aliases)))
        missed = [name for name in other.against_names(found.layout) if name in aliases]
        if not missed or self._first(other.by_name()) is None:
            return []
        return [f"the system's function calls its state number {aliases.index(missed[0])} {missed[0]}"]

    def _is_as_vector(self, layout: Layout) -> bool:
        return layout in self._signature.as_vector()

    def _with_state(self, layouts: list[Layout]) -> list[Layout]:
        """Only a controller may be a function of the time alone."""
        return [layout for layout in layouts if layout.takes("state") or self._purpose.is_controller]

    def _first(self, layouts: Iterable[Layout], rank: _Rank | None = None) -> Choice[_Result] | None:
        """A refusal ends the search: there, a function that catches errors could fail alike on floats, and pass."""
        doubted, failure = None, None
        for layout in layouts:
            outcome = self._outcome(layout)
            if isinstance(outcome, PwaError):
                own = _Rank.USES_NOTHING if layout.takes("nothing") else _Rank.REFUSED
                self._complaints.append((rank or own, outcome))
                return None
            if isinstance(outcome, Exception):
                failure = outcome
            elif (misfit := self._purpose.misfit(len(outcome[0].outputs))) is not None:
                self._complaints.append((rank or _Rank.MISFIT, misfit))
            elif outcome[0].indexed_a_number:  # and caught the error: it may have wanted a vector
                doubted = doubted or Choice(layout, *outcome)
            else:
                return Choice(layout, *outcome)
        if failure is not None:
            self._complaints.append((rank or _Rank.FAILED, failure))
        return doubted

    def _outcome(self, layout: Layout) -> tuple[Tape, _Result] | Exception:
        if layout not in self._outcomes:
            try:
                self._outcomes[layout] = self._trial(layout)
            except PwaError as refusal:
                if isinstance(refusal, LimitError) and not isinstance(refusal, TooManyPathsError):
                    raise
                self._outcomes[layout] = refusal
        return self._outcomes[layout]

    def _complaint(self) -> PwaError:
        if not self._complaints:
            return TraceError(self._no_layout())
        failure = min(self._complaints, key=lambda complaint: complaint[0])[1]
        if isinstance(failure, PwaError):
            return failure
        layout = next(layout for layout, outcome in self._outcomes.items() if outcome is failure)
        sizes = " and ".join(str(len(part)) for part in (self._scope.states, self._scope.inputs) if part)
        hint = "A box has one (lower, upper) pair per coordinate, so a point is [(a, a), (b, b)]. "
        if isinstance(failure, TypeError) and re.search(r"for [&|]:|bitwise_", str(failure)):
            hint = "& and | bind more tightly than <, so write (a < 3) & (b < 0). "
        elif self._scope.parameters and not (layout.takes("parameter") or layout.takes("table")):
            hint = "For the parameters as one dictionary, call that argument params. "
        elif layout.takes("time") and re.search("integers|indices", str(failure)):
            hint = "The time is traced too, so it cannot index a table: pass that as known_inputs=. "
        elif not self._scope.inputs and self._signature.takes_only_two:
            hint = "It was called with one argument per coordinate; a step that takes (x, u) needs its inputs given. "
        error = TraceError(
            f"f failed on traced arguments of size {sizes} with {type(failure).__name__}: {failure}. It was read as "
            f"{layout.describe(self._purpose.label)}. {hint}Check that the sizes are what f expects, and that it uses "
            "only the functions in docs/functions.md."
        )
        error.__cause__ = failure
        return error

    def _no_layout(self) -> str:
        scope, unnamed = self._scope, self._signature.unnamed
        count = len(scope.states) + len(scope.inputs)
        vectors = "x, u" if scope.inputs else "x"
        problem = f"f must take ({vectors}), or one argument for each of the {count} coordinate(s)"
        if scope.time is None:
            return f"{problem}. Check its arguments against the domain, or the inputs."
        constants = [name for name in unnamed[1:] if not may_be_vector(name)]
        example = f", as in parameters={{{constants[-1]!r}: (1, 2)}}" if constants else ""
        return (
            f"{problem}. It may also take the time or the step's number if that is called t, and a constant that "
            f"parameters= names{example}. Check its arguments against the start and the inputs."
        )


def _withholds_input(layout: Layout) -> bool:
    source = layout.source_of(INPUT)
    return source is not None and source.role == "nothing"
