"""Reading a Python function: it is traced in the layout that its signature calls for, and compared with its trace."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.arguments import warn
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, PwaError, TraceError
from pwa_reach.limits import MAX_PATHS
from pwa_reach.reading.checking.cross_check import CrossCheck
from pwa_reach.reading.checking.mentions import mentioned_numbers, reachable_from
from pwa_reach.reading.checking.user_state import KeepsStateError, UserState, left_as_it_was
from pwa_reach.reading.foreign.models import model_of, stand_in_for
from pwa_reach.reading.foreign.onnx_graphs.onnx_networks import OnnxNetwork
from pwa_reach.reading.foreign.wrapping import ByCoordinate, Model
from pwa_reach.reading.numpy_code.paths import record_paths
from pwa_reach.reading.numpy_code.rebinding import Copies, rebound
from pwa_reach.reading.numpy_code.returned import flattened, recorded_outputs
from pwa_reach.reading.numpy_code.swallowed import watching_errors
from pwa_reach.reading.numpy_code.tracers import Tracer, traced
from pwa_reach.reading.signatures.choosing import Chooser
from pwa_reach.reading.signatures.labels import order_by_labels
from pwa_reach.reading.signatures.layouts import Layout, Signature
from pwa_reach.reading.signatures.misreadings import taken_for_a_vector, warn_of
from pwa_reach.reading.signatures.purposes import Purpose
from pwa_reach.reading.signatures.scope import Aliases, Scope
from pwa_reach.reading.tape import ManyConstantsError, Outputs, Tape
from pwa_reach.reading.transcript import Transcript, attempt, compiled

_FEW_CONSTANTS = 4000  # past these, a trace may be taking the matrices of a network apart
_FEW_PATHS = 32  # past these the rebound copy takes over, in which Python's min and max do not branch


@dataclass(frozen=True)
class Call:
    """One way to call a Python function, on tracers or on floats."""

    f: Callable[..., Any]
    names: Sequence[str]
    layout: Layout
    rebinds: bool = False
    fills: bool = False  # whether np.zeros and its like make arrays that tracers can be stored in
    places: Sequence[int] = ()  # of the outputs, if they follow the order of the arguments or have labels
    domain: Interval | None = None  # decides conditions
    layers: bool = False  # whether the methods of large matrices dispatch
    most_constants: float = np.inf
    asks_truth: bool = False

    def on_tracers(self) -> Tape:
        f = rebound(self.f, Copies(self.fills, stand_in_for, self.layers)) if self.rebinds else self.f

        def call(tape: Tape) -> Outputs:
            tape.most_constants = self.most_constants
            inputs = np.array([Tracer(tape, index) for index in range(len(self.names))], dtype=object)
            outputs = recorded_outputs(self.layout.call(f, traced(inputs)), tape)
            return outputs._replace(steps=self._placed(outputs.steps))

        return record_paths(call, self.names, self.domain, MAX_PATHS if self.rebinds else _FEW_PATHS, self.asks_truth)

    def watched(self) -> Tape:
        with watching_errors() as errors:
            tape = self.on_tracers()
        if errors:
            raise TraceError(
                f"f caught an error that tracing caused ({type(errors[0]).__name__}: {errors[0]}), so its trace is "
                "not its meaning. Rewrite that call with the functions in docs/functions.md."
            ) from errors[0]
        return tape

    def again(self) -> Tape:
        if self.fills and not self.layers:  # as at first, the function itself must fill its caches
            attempt(replace(self, rebinds=False).on_tracers)
        return self.on_tracers()

    def on_floats(self, point: Array) -> list[Any]:
        return self._placed(flattened(self.layout.call(self.f, point))[0])

    def _placed(self, values: Sequence[Any]) -> list[Any]:
        return [values[place] for place in self.places] if len(values) == len(self.places) else list(values)


def read_python(f: Callable[..., Any], scope: Scope, box: Interval, purpose: Purpose) -> Transcript:
    """``box`` has the coordinates of ``scope``, and last the time if there is one."""
    signature = Signature(f, scope)
    with left_as_it_was(f) as state:
        choice = Chooser(signature, purpose, partial(_trial, f, scope, box, purpose, state)).choose()
        layout, doubts = choice.layout, list(choice.doubts)
        if purpose.is_step and not doubts:
            doubts = taken_for_a_vector(f, layout, signature, box.mid, lambda result: flattened(result)[0])
    warn_of(layout, purpose.label, doubts)
    if purpose.is_requirement and choice.tape.tested_a_number:
        warn(
            f"{purpose.label} takes a number for a test, which is true unless it is 0. Compare each number itself, as "
            "in np.all(x < 3), or 'p < 3 and v < 3'."
        )
    return replace(
        choice.result,
        reading=layout.describe(purpose.label),
        parameters=_parameters_read(f, layout, signature, choice.tape),
        takes_table=layout.takes("table") or signature.takes_any_keyword,
        aliases=_aliases(f, layout, len(scope.states)),
        defaults=tuple(signature.defaults(layout)),
    )


def _model_in(f: Any) -> Model | None:
    return model_of(f.function if isinstance(f, ByCoordinate) else f)


def _aliases(f: Any, layout: Layout, count: int) -> Aliases:
    aliases, model = layout.aliases(count), _model_in(f)
    if model is None:
        return aliases
    own = () if isinstance(f, ByCoordinate) else tuple(model.coordinate_names())
    states, inputs = own[:count] if len(own) >= count else aliases.states, own[count:] or aliases.inputs
    return Aliases(states, inputs, model.sample_time, outputs=model.measured_names())


def _parameters_read(f: Any, layout: Layout, signature: Signature, tape: Tape) -> frozenset[str]:
    """Those that it names, and of a table the unknown ones that it uses and the known ones whose keys it has."""
    named = {name for name, source in layout.arguments if source.role == "parameter" and name in signature.arguments}
    if layout.takes("table") or signature.takes_any_keyword:
        model, constants, uses = _model_in(f), signature.scope.constants, tape.uses(tape.outputs)
        words = {word for word in reachable_from(f if model is None else model.users_parts()) if type(word) is str}
        named |= {name for name in words & constants.keys() if constants[name].known}
        named |= {name for name, source in constants.items() if any(uses[index] for index in source.span)}
    return frozenset(named)


def _trial(
    f: Callable[..., Any], scope: Scope, box: Interval, purpose: Purpose, state: UserState, layout: Layout
) -> tuple[Tape, Transcript] | Exception:
    names = scope.timed_names if layout.takes("time") else scope.names
    reader = _Reader(scope, box[: len(names)], purpose, state)
    places = layout.places(len(scope.states)) if purpose.is_step else []
    domain = reader.box if purpose.steers else None
    call = Call(f, names, layout, places=places, domain=domain, asks_truth=purpose.is_requirement)
    result = reader.read(call)
    if isinstance(result, Transcript) and purpose.is_step:
        labels = result.tape.labels or (() if (model := _model_in(f)) is None else model.output_names())
        order = (order_by_labels(labels, scope, purpose) if labels else None) or places
        result = result if order == places else reader.read(replace(call, places=order))
    return result if isinstance(result, Exception) else (result.tape, result)


@dataclass(frozen=True)
class _Reader:
    scope: Scope
    box: Interval
    purpose: Purpose
    state: UserState

    def read(self, first: Call) -> Transcript | Exception:
        self.state.restore()
        try:
            return self._either_way(replace(first, most_constants=_FEW_CONSTANTS))
        except ManyConstantsError:
            pass
        return self._by_layers(first) or self._either_way(first)

    def _either_way(self, first: Call) -> Transcript | Exception:
        """The error of a call that failed is returned, and a refusal is raised."""
        # The function itself runs first, so that whatever it caches is made of floats. Its rebound copy is
        # closer to NumPy, and gets at least as far, so that one's trace or complaint is preferred.
        plain = first, attempt(first.watched)
        second = replace(first, rebinds=True, fills=not isinstance(plain[1], Tape))
        closer = plain if isinstance(first.f, OnnxNetwork) else (second, attempt(second.watched))  # nothing to rebind
        final = closer[1] if isinstance(closer[1], PwaError) else None
        if isinstance(plain[1], Tape) and isinstance(closer[1], Tape):  # only the copy sees NumPy add up constants
            plain[1].folded = max(plain[1].folded, closer[1].folded)
        for call, tape in [plain] if plain[1] == closer[1] else [closer, plain]:
            if isinstance(tape, Tape):
                try:
                    return self._checked(call, tape)
                except (KeepsStateError, InputError):  # the plain trace would hide these
                    raise
                except PwaError as error:
                    final = final or error
        if final is not None:
            raise final
        assert isinstance(closer[1], Exception)
        return closer[1]

    def _by_layers(self, first: Call) -> Transcript | None:
        """For a network whose arrays get past NumPy's dispatch, as in ``W.dot(x)`` and ``W @ np.array([a, b])``."""
        with suppress(Exception):  # whatever it caches is then made of floats
            first.on_floats(self.box.mid.copy())
        call = replace(first, rebinds=True, fills=True, layers=True, most_constants=_FEW_CONSTANTS)
        with suppress(Exception):  # the usual way then reports it
            return self._checked(call, call.watched())
        return None

    def _checked(self, call: Call, tape: Tape) -> Transcript:
        expression, compiler = compiled(tape, self.box, self.purpose)
        check = CrossCheck(call.on_floats, tape, expression, mentioned_numbers(call.f), self.purpose.inverted)
        check.thoroughly(self.box)
        if self.state.restore():  # the trace may be that of a function which tracing had already changed
            try:
                check.afresh(self.box, self.state.restore)
            except TraceError as error:
                raise KeepsStateError(
                    "f changes a variable outside itself, such as a flag, and gives other values afterwards. The "
                    "variable is as it was. Make it a state that f takes and returns."
                ) from error
        record = replace(call, most_constants=np.inf).again
        return Transcript(call.f, self.scope, self.purpose, tape, expression, compiler, tape, record, check)
