"""CasADi's functions: expanded to scalar instructions by CasADi itself, and run on tracers."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pwa_reach.errors import InputError, TraceError
from pwa_reach.limits import MAX_TRACED_WORK
from pwa_reach.reading.foreign.casadi_switches import expands_otherwise, without_switches
from pwa_reach.reading.foreign.wrapping import Model, as_array, is_a, lifted, recorded, unreadable
from pwa_reach.reading.numpy_code.tracers import Tracer, as_traced_array, call_named, find_tracer
from pwa_reach.reading.tape import Tape
from pwa_reach.reading.vocabulary import too_much_work

_SAME_NAME = (
    *("exp", "expm1", "log", "log1p", "sqrt", "erf", "hypot", "fabs", "fmin", "fmax", "fmod", "sign", "copysign"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil"),
)
_NUMPY_NAMES = {
    **{name: name for name in _SAME_NAME},
    **{f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    "add": "add",
    "sub": "subtract",
    "mul": "multiply",
    "div": "divide",
    "neg": "negative",
    "inv": "reciprocal",
    "sq": "square",
    "pow": "power",
    "constpow": "power",
    **{name: f"logical_{name}" for name in ("not", "and", "or")},
}
_FORMULAS: dict[str, Callable[..., Any]] = {
    "lt": lambda a, b: (a < b).astype(float),
    "le": lambda a, b: (a <= b).astype(float),
    "eq": lambda a, b: (a == b).astype(float),
    "ne": lambda a, b: (a != b).astype(float),
    "if_else_zero": lambda condition, value: call_named("where", condition, value, 0.0),
    "twice": lambda a: a * 2.0,
    "remainder": lambda a, b: a - b * np.rint(a / b),
    **dict.fromkeys(("assign", "lift", "printme"), lambda a, *ignored: a),
}
_KNOWN = {*_NUMPY_NAMES, *_FORMULAS, "input", "output", "const", "call"}
_REMEDIES = {
    "Linsol": "Build it from SX, or use casadi.solve(A, b, 'symbolicqr'): both give formulas.",
    "LogSumExp": "Write it as log(sum1(exp(x))).",
    "Interpolant|BSpline": "Put the table in one of SciPy's interpolants, and call both from a NumPy function.",
    "Integrator|Cvodes|Idas|RungeKutta|Collocation": "Pass a Function of its right-hand side to pwa_reach.flow.",
    "erfinv": "Call it from a NumPy function, as scipy.special.erfinv declared with unary_function.",
    "": "Write that part as a formula.",
}
_MOST_KEPT = 32  # listings; reading one takes several calls into CasADi for each instruction


class _Instruction(NamedTuple):
    operation: str
    sources: list[int]
    targets: list[int]
    detail: Any  # a constant's value, or the listing of a function that is called


class _Listing(NamedTuple):
    function: Any  # kept, so that its address is not used again
    instructions: list[_Instruction]


_listings: dict[int, _Listing] = {}  # by address; CasADi's functions never change


@dataclass(frozen=True, eq=False, repr=False)
class CasadiFunction(Model):
    """An output comes as a number, a vector or a matrix, and several as a tuple."""

    flat: bool = False  # all outputs in one vector, each column by column

    package = "casadi"

    def __call__(self, x: Any, /, *more: Any) -> Any:
        """With one argument for each input, or with their entries in other groups, each column by column."""
        function, inputs = self.source, self._grouped([as_array(part) for part in (x, *more)])
        if find_tracer(inputs) is None:
            outputs = [output.full() for output in function.call(inputs)]
        else:
            outputs = recorded(self._outputs, inputs)
        if self.flat and (len(outputs) > 1 or outputs[0].size > 1):
            return np.concatenate([output.ravel("F") for output in outputs])
        values = [out[0, 0] if out.size == 1 else out.ravel() if 1 in out.shape else out for out in outputs]
        return values[0] if len(values) == 1 else tuple(values)

    def check(self) -> None:
        super().check()
        if not is_a(self.source, "casadi", "Function"):
            raise unreadable(
                self.source, "it does not say what its inputs are", "Pass casadi.Function('f', [x], [it])."
            )
        if self.source.is_null() or not (self.source.numel_in() and self.source.numel_out()):
            raise unreadable(self.source, "it has no inputs or no outputs", "Build it from symbols and a formula.")
        _listing(self.source)

    def serving_as(self, role: str) -> Model:
        self.check()
        return replace(self, flat=True)

    def output_names(self) -> Sequence[str]:
        return self.source.name_out() if self.source.numel_out() == self.source.n_out() > 1 else ()

    def argument_sizes(self) -> dict[str, int]:
        """An input without a name of its own goes by that of its symbol."""
        function, sizes = self.source, {}
        for index, name in enumerate(function.name_in()):
            symbols = function.sx_in(index) if function.is_a("SXFunction") else function.mx_in(index)
            own = re.sub(r"_0$", "", str(symbols[0] if function.is_a("SXFunction") and symbols.numel() else symbols))
            sizes[own if name == f"i{index}" and own not in sizes else name] = function.numel_in(index)
        return sizes

    def coordinate_names(self) -> Sequence[str]:
        """An input goes by its name if it is a number and has one, else by those of its symbols."""
        function = self.source
        names: list[str] = []
        for index, name in enumerate(function.name_in()):
            size = function.numel_in(index)
            if size == 1 and name != f"i{index}":
                symbols = [name]
            elif function.is_a("SXFunction"):
                symbols = function.sx_in(index).nonzeros()
            else:
                symbols = function.mx_in(index).primitives()
            names += map(str, symbols) if len(symbols) == size else [f"{name}[{entry}]" for entry in range(size)]
        return names

    def traced_methods(self) -> dict[str, Callable[..., Any]]:
        return {"__call__": self._refuse_direct_call} if is_a(self.source, "casadi", "Function") else {}

    def _refuse_direct_call(self, *args: Any, **kwargs: Any) -> Any:
        raise TraceError(
            f"f calls the CasADi function {self.source.name()}, which gives CasADi's own matrices and not NumPy's. "
            f"Call pwa_reach.as_function({self.source.name()}) in its place."
        )

    def _grouped(self, parts: list[Any]) -> list[Any]:
        """A matrix for each input."""
        shapes = [self.source.size_in(index) for index in range(self.source.n_in())]
        ends = list(itertools.accumulate((rows * columns for rows, columns in shapes), initial=0))
        given = list(itertools.accumulate((part.size for part in parts), initial=0))
        matrices = {(start, shape) for start, shape in zip(ends, shapes)}
        fits = all(np.squeeze(part).ndim < 2 or (start, part.shape) in matrices for start, part in zip(given, parts))
        if not (fits and given[-1] == ends[-1] and (set(given) <= set(ends) or set(ends) <= set(given))):
            raise InputError(
                f"the CasADi function is {self.source}, and was given {' and '.join(str(p.size) for p in parts)} "
                "value(s). In a system it gets the states and then the inputs; fix any parameters in a lambda."
            )
        entries = as_array([entry for part in parts for entry in part.ravel("F")])
        return [entries[start:stop].reshape(shape[::-1]).T for start, stop, shape in zip(ends, ends[1:], shapes)]

    def _outputs(self, inputs: list[Any]) -> list[Any]:
        function, entries = self.source, iter(lifted([entry for part in inputs for entry in part.T.flat]))
        dense = [list(itertools.islice(entries, part.size)) for part in inputs]
        nonzeros = [[part[place] for place in function.sparsity_in(i).find()] for i, part in enumerate(dense)]
        tracer, outputs = find_tracer(dense), []
        assert tracer is not None
        for index, values in enumerate(_run(_listing(function), nonzeros, tracer.tape)):
            output = np.zeros(function.numel_out(index), dtype=object)
            for place, value in zip(function.sparsity_out(index).find(), values):
                output[place] = value
            outputs.append(as_traced_array(output).reshape(function.size_out(index)[::-1]).T)
        return outputs


def _listing(function: Any) -> _Listing:
    address = hash(function)
    listing = _listings.get(address) or _Listing(function, _instructions(function))
    if len(_listings) >= _MOST_KEPT and address not in _listings:
        _listings.clear()
    return _listings.setdefault(address, listing)


def _instructions(function: Any) -> list[_Instruction]:
    import casadi

    if function.has_free():
        raise _refusal(
            function, f"the free symbol(s) {', '.join(function.get_free())}", "Make them inputs, or numbers."
        )
    try:
        expanded = function if function.is_a("SXFunction") else function.expand()
    except RuntimeError as error:
        found = re.search(r"eval_sx'? not defined for (?:class )?(?:N6casadi\d+(\w+)E|(?:casadi::)?(\w+))", str(error))
        raise _refusal(function, found[1] or found[2] if found else function.class_name()) from None
    if expands_otherwise(function):
        expanded = without_switches(function).expand()
    if expanded.n_instructions() > 2 * MAX_TRACED_WORK:
        raise too_much_work()
    names = {code: name[3:].lower() for name, code in vars(casadi).items() if name.startswith("OP_")}
    operations = [names[expanded.instruction_id(index)] for index in range(expanded.n_instructions())]
    for operation in sorted(set(operations) - _KNOWN):
        raise _refusal(function, operation)
    nodes, instructions = expanded.instructions_sx() if "call" in operations else [], []
    for index, operation in enumerate(operations):
        detail = None
        if operation == "const":
            detail = expanded.instruction_constant(index)
        elif operation == "call":
            callee = nodes[index].which_function()
            if hash(callee) == hash(function):  # it has no formula to expand to
                raise _refusal(function, function.class_name())
            detail = _listing(callee)
        sources, targets = expanded.instruction_input(index), expanded.instruction_output(index)
        instructions.append(_Instruction(operation, sources, targets, detail))
    return instructions


def _refusal(function: Any, operation: str, remedy: str = "") -> TraceError:
    remedy = remedy or next(text for pattern, text in _REMEDIES.items() if re.search(pattern, operation))
    return TraceError(f"the CasADi function {function.name()} uses {operation}, which cannot be read. {remedy}")


def _run(listing: _Listing, inputs: list[list[Any]], tape: Tape) -> list[list[Any]]:
    """From the nonzeros of each input to those of each output."""
    function, work = listing.function, {}
    outputs: list[list[Any]] = [[0.0] * function.nnz_out(index) for index in range(function.n_out())]
    for operation, sources, targets, detail in listing.instructions:
        if operation == "input":
            work[targets[0]] = inputs[sources[0]][sources[1]]
        elif operation == "output":
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif operation == "const":
            work[targets[0]] = detail
        elif operation == "call":
            operands, callee = (work[source] for source in sources), detail.function
            parts = [list(itertools.islice(operands, callee.nnz_in(index))) for index in range(callee.n_in())]
            work.update(zip(targets, itertools.chain.from_iterable(_run(detail, parts, tape))))
        else:
            work[targets[0]] = _applied(operation, [work[source] for source in sources], tape)
    return outputs


def _applied(operation: str, operands: list[Any], tape: Tape) -> Any:
    if find_tracer(operands) is None:
        operands[0] = Tracer(tape, tape.constant(operands[0]))
    if operation == "add" and find_tracer(operands[:1]) is not None and find_tracer(operands[1:]) is not None:
        for first, second in (operands, operands[::-1]):
            if (branch := _as_branch(first, second)) is not None:
                return branch
    return _FORMULAS[operation](*operands) if operation in _FORMULAS else call_named(_NUMPY_NAMES[operation], *operands)


def _as_branch(first: Tracer, second: Tracer) -> Any:
    """CasADi writes if_else as a sum of two arms that are zero unless taken. Joined, they may prove continuous."""
    tape = first.tape
    (function, taken), (also, other) = tape.steps[first.index], tape.steps[second.index]
    if function == also == "where" and tape.steps[other[0]] == ("logical_not", taken[:1]):
        are_arms = taken[2] == other[2] == tape.constant(0.0)
        return Tracer(tape, tape.call("where", [*taken[:2], other[1]])) if are_arms else None
    return None
