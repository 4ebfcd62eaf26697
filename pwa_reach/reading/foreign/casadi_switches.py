"""CasADi's short-circuiting ``conditional`` and ``if_else``, rewritten so that they expand to what they evaluate to.

On numbers, such a switch cuts the fraction off its index. Expanded, it takes its default unless the index is whole.
"""

from __future__ import annotations

from typing import Any

from pwa_reach.errors import TraceError

_WHOLE = ("LT", "LE", "EQ", "NE", "NOT", "AND", "OR", "FLOOR", "CEIL", "SIGN")  # operations with whole results
_MAPS = ("Map", "OmpMap", "ThreadMap")


def expands_otherwise(function: Any, first_is_whole: bool = False) -> bool:
    """Whether it holds a switch whose index may have a fraction. ``first_is_whole`` is about its first input."""
    kind = function.class_name()
    if kind == "Switch":
        return not first_is_whole or any(map(expands_otherwise, _cases(function)))
    if kind == "MXFunction":
        return any(_call_expands_otherwise(function.instruction_MX(k)) for k in range(function.n_instructions()))
    inner = () if kind == "SXFunction" else function.get_function()  # the calls of SX are read one by one
    return any(expands_otherwise(function.get_function(name)) for name in inner)


def without_switches(function: Any) -> Any:
    """The same function on numbers, with comparisons in place of those switches."""
    import casadi

    if not expands_otherwise(function):
        return function
    kind, inputs = function.class_name(), function.mx_in()
    if kind in _MAPS:
        return without_switches(function.info()["f"]).map(function.info()["n"])
    if kind == "Switch":
        outputs = _selected(function, inputs[0], inputs[1:])
    elif kind == "MXFunction" and hasattr(casadi.MX, "eval_mx"):
        outputs = _rebuilt(function)
    else:
        raise TraceError(
            f"the CasADi function {function.name()} has a short-circuiting conditional or if_else inside {kind}, whose "
            "index may not be whole. Give it a comparison or a floor as its index, or turn short_circuit off."
        )
    outputs = [casadi.project(output, function.sparsity_out(k)) for k, output in enumerate(outputs)]
    return casadi.Function("rewritten", inputs, outputs)


def _call_expands_otherwise(node: Any) -> bool:
    import casadi

    if not node.is_call():
        return False
    is_whole = node.n_dep() > 0 and any(node.dep(0).is_op(getattr(casadi, f"OP_{name}")) for name in _WHOLE)
    return expands_otherwise(node.which_function(), is_whole)


def _cases(switch: Any) -> list[Any]:
    """The default comes last."""
    return [*switch.info()["f"], switch.info()["f_def"]]


def _selected(switch: Any, index: Any, arguments: list[Any]) -> list[Any]:
    import casadi

    *cases, outputs = (without_switches(case).call(arguments) for case in _cases(switch))
    for number, results in enumerate(cases):
        taken = casadi.logic_and(index >= number if number else index > -1, index < number + 1)
        outputs = [casadi.if_else(taken, result, other) for result, other in zip(results, outputs)]
    return list(outputs)


def _rebuilt(function: Any) -> list[Any]:
    """The outputs of an MX function, node by node."""
    import casadi

    work: dict[int, Any] = {}
    nonzeros: list[list[Any]] = [[] for _ in range(function.n_out())]
    for k in range(function.n_instructions()):
        node, operation = function.instruction_MX(k), function.instruction_id(k)
        if operation == casadi.OP_INPUT:
            work[function.instruction_output(k)[0]] = node
            continue
        sources = enumerate(function.instruction_input(k))
        operands = [work[source] if source >= 0 else casadi.MX(*node.dep(place).shape) for place, source in sources]
        if operation == casadi.OP_OUTPUT:  # an output comes in parts, in order
            nonzeros[function.instruction_output(k)[0]].append(casadi.vec(operands[0].nz[:]))
        elif _call_expands_otherwise(node):
            work.update(zip(function.instruction_output(k), without_switches(node.which_function()).call(operands)))
        else:
            work.update(zip(function.instruction_output(k), node.eval_mx(operands)))
    patterns = map(function.sparsity_out, range(function.n_out()))
    return [casadi.MX(pattern, casadi.vertcat(casadi.MX(0, 1), *parts)) for pattern, parts in zip(patterns, nonzeros)]
