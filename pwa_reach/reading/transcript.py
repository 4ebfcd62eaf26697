"""From whatever the user calls ``f`` (a function, text or SymPy) to an `Expression`."""

from __future__ import annotations

import re
import reprlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pwa_reach.arithmetic.float_state import quietly
from pwa_reach.arithmetic.intervals import Array, Interval
from pwa_reach.errors import InputError, LimitError, PwaError, TraceError
from pwa_reach.expressions.operations import Expression
from pwa_reach.limits import MAX_PATHS
from pwa_reach.reading.checking.cross_check import CrossCheck
from pwa_reach.reading.checking.mentions import mentioned_numbers
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.foreign.advice import advising
from pwa_reach.reading.foreign.models import readable, stand_in_for
from pwa_reach.reading.foreign.onnx_graphs.onnx_networks import OnnxNetwork
from pwa_reach.reading.numpy_code.calling import Layout, flattened, layouts, takes_only_two
from pwa_reach.reading.numpy_code.calling import Variable as Variable
from pwa_reach.reading.numpy_code.paths import TooManyPathsError, record_paths
from pwa_reach.reading.numpy_code.rebinding import Copies, rebound
from pwa_reach.reading.numpy_code.swallowed import watching_errors
from pwa_reach.reading.numpy_code.tracers import Tracer, index_of, traced
from pwa_reach.reading.symbolic import is_symbolic, translate
from pwa_reach.reading.tape import ManyConstantsError, Tape
from pwa_reach.reading.text import parse

_FEW_CONSTANTS = 4000  # past these, a trace may be taking the matrices of a network apart
_FEW_PATHS = 32  # past these the rebound copy takes over, in which Python's min and max do not branch


@dataclass(frozen=True)
class Purpose:
    """What the function is read for."""

    label: str = "f"  # what errors call it
    steers: bool = False  # the box is the whole domain, so that it may choose between formulas
    is_step: bool = False  # the outputs are the next values of the first variable
    inverted: bool = False  # points at which the expression is undefined will be dropped
    is_rate: bool = False  # it must not jump


@dataclass(frozen=True)
class Transcript:
    """A function as it was when it was read, with the means to notice that this does not, or no longer, hold."""

    f: Any
    purpose: Purpose
    tape: Tape
    expression: Expression
    compiler: Compiler
    record: Callable[[], Tape]
    cross_check: CrossCheck | None = None

    def check(self, boxes: Interval) -> None:
        """Compare with the function on floats in ``boxes`` (count, inputs), where a set has moved to."""
        if self.cross_check is not None:
            with _labelled(self.purpose.label):
                self.cross_check.along(boxes)

    def is_current(self, f: Any, box: Interval) -> bool:
        """Whether ``f`` still does exactly what was read, on floats in ``box`` too."""
        if f is not self.f or _attempt(self.record) != self.tape:  # if it fails, reading it anew names the cause
            return False
        self.check(box[None])
        return True


def read_function(f: Any, variables: Sequence[Variable], box: Interval | None = None) -> Expression:
    """``f`` on the domain ``box``. Without one, it is checked on the unit box."""
    size = sum(len(variable.names) for variable in variables)
    region = Interval(np.zeros(size), np.ones(size)) if box is None else box
    return transcribe(f, variables, region, Purpose(steers=box is not None)).expression


@quietly
def transcribe(f: Any, variables: Sequence[Variable], box: Interval, purpose: Purpose) -> Transcript:
    """Read ``f``, and compare a Python function with its trace on ``box``."""
    names = [name for variable in variables for name in variable.names]
    if len(set(names)) < len(names):
        raise InputError(f"two variables have the same name: {reprlib.repr(names)}. Rename one.")
    with _labelled(purpose.label), advising():
        role = "step" if purpose.is_step and purpose.label == "f" else purpose.label
        function = readable(f, role, [label for variable in variables for label in variable.labels])
        if callable(function) and not is_symbolic(function):
            return replace(_traced(function, variables, names, box, purpose), f=f)
        record = partial(_record_formulas, f, names)
        tape = record()
        return Transcript(f, purpose, tape, *_compiled(tape, box, purpose), record)


@contextmanager
def _labelled(label: str) -> Iterator[None]:
    try:
        yield
    except TraceError as error:
        if label == "f" or not str(error).startswith("f "):
            raise
        raise TraceError(re.sub(r"(?<![\w.])f(?= )", label, str(error))) from error.__cause__


def _compiled(tape: Tape, box: Interval, purpose: Purpose) -> tuple[Expression, Compiler]:
    compiler = Compiler(tape, box if purpose.steers else None)
    expression = compiler.run(tape.outputs)
    if purpose.inverted and (name := compiler.hidden_gap()):
        raise TraceError(
            f"f uses {name} on a value that may be undefined, and {name} would turn that into a number. "
            "Guard the argument instead, as in np.sqrt(np.maximum(t, 0))."
        )
    if purpose.is_rate and expression.first_jump is not None:
        raise TraceError(
            f"f jumps at {expression.texts[expression.first_jump]}, and a flow needs a continuous rate. Smooth the "
            "jump, as with np.clip(v / 0.01, -1, 1) for a sign, or put it in the controller, which is sampled."
        )
    return expression, compiler


def _record_formulas(f: Any, names: Sequence[str]) -> Tape:
    tape = Tape(names)
    if not isinstance(f, list | tuple):
        return tape.finished(*_record_formula(f, tape))
    outputs = [output for entry in f for output in _record_formula(entry, tape)[0]]
    if not outputs:
        raise InputError("f is an empty list. Give at least one expression.")
    return tape.finished(outputs)


def _record_formula(formula: Any, tape: Tape) -> tuple[list[int], bool]:
    if isinstance(formula, str):
        return parse(formula, tape)
    if is_symbolic(formula):
        return translate(formula, tape)
    if isinstance(formula, int | float):
        return [tape.constant(formula)], True
    raise TraceError(f"f must be a function, text such as 'sin(x)', or SymPy; got {reprlib.repr(formula)}.")


@dataclass(frozen=True)
class Call:
    """One way to call a Python function, on tracers or on floats."""

    f: Callable[..., Any]
    names: Sequence[str]
    layout: Layout
    rebinds: bool = False
    fills: bool = False  # whether np.zeros and its like make arrays that tracers can be stored in
    places: Sequence[int] = ()  # of the outputs, if they follow the order of the arguments
    domain: Interval | None = None  # decides conditions
    layers: bool = False  # whether the methods of large matrices dispatch
    most_constants: float = np.inf

    def on_tracers(self) -> Tape:
        f = rebound(self.f, Copies(self.fills, stand_in_for, self.layers)) if self.rebinds else self.f

        def call(tape: Tape) -> tuple[list[int], bool]:
            tape.most_constants = self.most_constants
            inputs = np.array([Tracer(tape, index) for index in range(len(self.names))], dtype=object)
            values, scalar = self._outputs(f(*self.layout.arguments(traced(inputs))))
            return [index_of(value, tape) for value in values], scalar

        return record_paths(call, self.names, self.domain, MAX_PATHS if self.rebinds else _FEW_PATHS)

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
            _attempt(replace(self, rebinds=False).on_tracers)
        return self.on_tracers()

    def on_floats(self, point: Array) -> list[Any]:
        return self._outputs(self.f(*self.layout.arguments(point)))[0]

    def _outputs(self, result: Any) -> tuple[list[Any], bool]:
        values, scalar = flattened(result)
        return [values[place] for place in self.places] if len(values) == len(self.places) else values, scalar


def _traced(
    f: Callable[..., Any], variables: Sequence[Variable], names: list[str], box: Interval, purpose: Purpose
) -> Transcript:
    failure, doubted = None, None
    for layout in layouts(f, variables):
        places = layout.places(len(variables[0].names)) if purpose.is_step else ()
        result = _in_layout(Call(f, names, layout, places=places, domain=box if purpose.steers else None), box, purpose)
        if isinstance(result, Exception):
            failure = result
        elif result.tape.indexed_a_number:  # and caught the error: it may have wanted a vector
            doubted = doubted or result
        else:
            return result
    if doubted is not None:
        return doubted
    sizes = " and ".join(str(len(variable.names)) for variable in variables)
    hint = "A box has one (lower, upper) pair per coordinate, so a point is [(a, a), (b, b)]. "
    if len(variables) == 1 and takes_only_two(f):
        hint = "It was called with one argument per coordinate; a step that takes (x, u) needs its inputs given. "
    raise TraceError(
        f"f failed on traced arguments of size {sizes} with {type(failure).__name__}: {failure}. "
        f"{hint}Check that the sizes are what f expects, and that it uses only the functions in docs/functions.md."
    ) from failure


def _in_layout(first: Call, box: Interval, purpose: Purpose) -> Transcript | Exception:
    try:
        return _either_way(replace(first, most_constants=_FEW_CONSTANTS), box, purpose)
    except ManyConstantsError:
        pass
    return _by_layers(first, box, purpose) or _either_way(first, box, purpose)


def _either_way(first: Call, box: Interval, purpose: Purpose) -> Transcript | Exception:
    """An error that is returned allows other layouts. One that is raised ends the search: there, a function
    that catches errors could fail alike on tracers and on floats, and pass."""
    # The function itself runs first, so that whatever it caches is made of floats. Its rebound copy is
    # closer to NumPy, and gets at least as far, so that one's trace or complaint is preferred.
    plain = first, _attempt(first.watched)
    second = replace(first, rebinds=True, fills=not isinstance(plain[1], Tape))
    closer = plain if isinstance(first.f, OnnxNetwork) else (second, _attempt(second.watched))  # nothing to rebind
    final = closer[1] if isinstance(closer[1], PwaError) else None
    if isinstance(plain[1], Tape) and isinstance(closer[1], Tape):  # only the copy sees NumPy add up constants
        plain[1].folded = max(plain[1].folded, closer[1].folded)
    for call, tape in [plain] if plain[1] == closer[1] else [closer, plain]:
        if isinstance(tape, Tape):
            try:
                return _checked(call, tape, box, purpose)
            except PwaError as error:
                final = final or error
    if final is not None:
        raise final
    assert isinstance(closer[1], Exception)
    return closer[1]


def _by_layers(first: Call, box: Interval, purpose: Purpose) -> Transcript | None:
    """For a network whose arrays get past NumPy's dispatch, as in ``W.dot(x)`` and ``W @ np.array([a, b])``."""
    with suppress(Exception):  # whatever it caches is then made of floats
        first.on_floats(box.mid.copy())
    call = replace(first, rebinds=True, fills=True, layers=True, most_constants=_FEW_CONSTANTS)
    with suppress(Exception):  # the usual way then reports it
        return _checked(call, call.watched(), box, purpose)
    return None


def _checked(call: Call, tape: Tape, box: Interval, purpose: Purpose) -> Transcript:
    expression, compiler = _compiled(tape, box, purpose)
    check = CrossCheck(call.on_floats, tape, expression, mentioned_numbers(call.f), purpose.inverted)
    check.thoroughly(box)
    return Transcript(call.f, purpose, tape, expression, compiler, replace(call, most_constants=np.inf).again, check)


def _attempt(record: Callable[[], Tape]) -> Tape | Exception:
    try:
        return record()
    except TooManyPathsError as error:
        return error
    except LimitError:
        raise
    except Exception as error:
        return error
