"""What a function's own lines call the entries of a vector. It only serves warnings, and may miss some."""

from __future__ import annotations

import dis
import types
from typing import Any

_WHOLE = -1  # on the stack: the vector itself, and not one of its entries


def entries_named(f: Any, argument: str) -> dict[str, int]:
    """The index for each variable in lines such as ``p, v = y``, ``p = y[0]`` and ``p, v = y[0], y[1]``."""
    code, found, stack, index = getattr(f, "__code__", None), dict[str, int](), list[int](), None
    for step in dis.get_instructions(code) if isinstance(code, types.CodeType) else ():
        name, value, has_vector = step.opname, step.argval, stack[-1:] == [_WHOLE]
        if name.startswith(("LOAD_FAST", "LOAD_DEREF")) and value == argument:
            stack.append(_WHOLE)
        elif name in ("LOAD_CONST", "LOAD_SMALL_INT") and has_vector and type(value) is int and value >= 0:
            index = value
            continue
        elif index is not None and (name == "BINARY_SUBSCR" or step.argrepr == "[]"):
            stack[-1] = index
        elif name == "UNPACK_SEQUENCE" and has_vector:
            stack[-1:] = reversed(range(value))
        elif name == "SWAP" and value <= len(stack):
            stack[-1], stack[-value] = stack[-value], stack[-1]
        elif name in ("STORE_FAST", "STORE_DEREF", "STORE_FAST_STORE_FAST"):
            for variable in value if isinstance(value, tuple) else [value]:
                if stack and (entry := stack.pop()) != _WHOLE:
                    found.setdefault(variable, entry)
        else:
            stack.clear()
        index = None
    return found
