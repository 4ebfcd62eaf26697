"""Random NumPy programs. Each statement is tried on floats as it is written, so every program runs."""

import random
import re
import warnings

import numpy as np
import scipy.special

# {v} is any variable, {a} an array, {m} a matrix, {s} a number; {w} is the statement's first variable again.
FILLERS = {
    "c": ["2", "3", "-1", "0.5", "-1.5", "0.0", "100_000", "np.float32(0.1)", "np.int8(100)", "True", "0.1"],
    "i": ["0", "-1", "1", "0", "2"],
    "index": [
        *("0", "-1", "1", ":", "::-1", "1:", ":1", ":2", "::2", "...", "..., 0", "None", "[0]", "[0, 0]", "[1, 0]"),
        *(":, 0", "0, :", "0, 0", ":, ::-1", "[0, 1], [1, 0]", "np.array([True, False])", "0:0", "()"),
        "np.array([True, False, True])",
    ],
    "op": ["+", "-", "*"],
    "axis": ["None", "0", "-1", "1", "(0,)", "(0, 1)", "()"],
    "order": ["'C'", "'F'", "'K'", "'A'"],
    "copy": ["True", "False", "None"],
    "flag": ["True", "False"],
    "shape": ["2", "3", "(2, 2)", "(3, 3)", "(2, 3)", "()", "(1,)", "(3, 1)"],
    "view": ["-1", "(-1, 1)", "(1, -1)", "(2, -1)", "()"],
    "dtype": ["float", "np.float64", "None", "'d'", "float", "object"],
    "odd": ["int", "np.float32", "np.float16", "bool", "complex", "np.int8", "np.longdouble"],
    "unary": ["sin", "cos", "tanh", "abs", "square", "negative", "arctan", "positive", "fabs", "conjugate", "radians"],
    "binary": ["add", "subtract", "multiply", "maximum", "minimum", "hypot", "logaddexp", "fmax", "fmin"],
    "fold": ["sum", "prod", "max", "min", "mean", "var", "std"],
    "than": ["<", "<=", ">", ">=", ">", "<", "==", "!="],
    "level": ["0", "1", "0.3", "-0.75", "0.0", "2"],
    "logic": ["&", "|", "^", "*", "+"],
    "whole": ["floor", "ceil", "rint", "trunc", "sign", "round", "fix"],
    "divide": ["mod", "fmod", "floor_divide", "remainder"],
    "table": ["B", "WHOLE", "SINGLE", "SQUARE", "[1, 2, 3]", "(2, 0.5)", "[[1, 0], [2, 3]]"],
}
VALUES = """
{v} {op} {v}; {v} {op} {c}; {c} {op} {v}; {v} {op} {table}; {table} {op} {v}; {v} / (2 + {v} ** 2); -{v}; abs({v})
{v} ** 2; ({v} ** 2 + 1) ** -1; ({v} ** 2 + 1) ** {c}; 2 ** np.tanh({v}); np.reciprocal(3 + np.square({v}))
np.reciprocal(np.array([2 + {s} ** 2, 100_000], dtype={dtype})); np.reciprocal(np.array([{s}, 4])[1]); {a}[{i}] ** 5
np.{unary}({v}); np.{binary}({v}, {v}); np.{binary}({v}, {c}); np.{binary}([{s}, {c}], {c}); special.expit({v})
np.{unary}({v}, order={order}); np.{binary}({v}, {v}, dtype={dtype}); np.{unary}({v}, out=np.empty_like({w}))
{a}[{index}]; {a}[{index}]; {a}[{index}]; {a}.T; {v}; {a}.view(); {v}.reshape({view}); {v}.ravel({order}); {v}.real
{v}.flatten({order}); {v}.copy(); {a}.copy({order}); np.copy({v}); {v}.squeeze(); np.squeeze({v}); np.ravel({v})
np.reshape({v}, {view}, order={order}); np.atleast_1d({v}); np.atleast_2d({v}); np.flip({a}); np.transpose({v})
np.array({v}, copy={copy}); np.asarray({v}, copy={copy}); np.asarray({v}, dtype={dtype}); np.asanyarray({v})
np.asarray({v}, order={order}); np.array({v}, ndmin=2, copy={copy}); np.array({v}, {dtype}, order={order})
np.ascontiguousarray({v}); np.asfortranarray({v}); {v}.astype(float, copy={flag}); {a}.astype('d', {order}, copy={flag})
np.array([{s}, {c}]); np.array([{c}, {s}, {c}], dtype={dtype}); np.array([[{s}, 1], [2, {s}]]); np.array([{v}, {w}])
np.array({table}, dtype=float); np.asarray({table}) * 1.0; np.array({s}); np.array([{c}, {c}])
np.zeros({shape}); np.ones({shape}, order={order}); np.full({shape}, {c}); np.full({shape}, {s}, dtype={dtype})
np.eye(2); {s}[None]; {s}[...]
np.zeros_like({v}); np.ones_like({v}, order={order}); np.full_like({v}, {c}); np.full_like({v}, {s}); np.identity(3)
np.{fold}({v}); np.{fold}({a}, axis={axis}); {a}.{fold}({axis}, keepdims={flag}); {v}.{fold}(); np.{fold}([{s}, {c}])
{v}.max(initial={c}); {v}.min(initial={c}); {v}.sum(initial={c}); np.prod({v}, initial={c}); np.max({a}, initial={s})
np.sum({a}, {axis}, dtype={dtype}); np.var({a}, ddof=1); np.ptp({a}, {axis}); np.ptp({m}, 0, np.zeros(len({w}.T)))
np.{binary}.reduce({a}); np.{binary}.reduce({a}[:1]); np.{binary}.reduce({a}, {axis}, initial={c}); np.cumsum({v})
np.{binary}.accumulate({a}); np.{binary}.outer({v}, {v}); np.{binary}.reduceat({a}, [0, 1]); {v}.cumprod(); sum({a})
np.diff({a}); np.diff({a}, prepend={c}); np.average({a}, weights={table}); np.trapezoid({a}, dx={c}); np.trace({m})
np.stack([{v}, {w}], axis={i}); np.hstack([{v}, {c}]); np.vstack([{v}, {v}]); np.concatenate([{a}, {table}])
np.concatenate([[{s}], [4]]); np.append({v}, {c}); np.r_[{v}, {c}]; np.c_[{a}, {w}]; np.block([{s}, {c}]); np.diag({a})
np.column_stack([{a}, {w}]); np.pad({a}, 1); np.triu({m}); np.roll({a}, {i}); np.tile({v}, 2); np.repeat({v}, 2)
np.insert({a}, 0, {c}); np.delete({a}, 0); np.take({a}, [0, -1]); np.where([True, False], {v}, {c}); np.diagflat({v})
np.broadcast_to({v}, {shape}); np.split({a}, [1])[{i}]; np.swapaxes({m}, 0, 1); np.expand_dims({v}, 0); {m}.diagonal()
{a} @ {a}; {table} @ {a}; {a}.dot({v}); np.dot({v}, {table}); np.inner({v}, {v}); np.outer({v}, {v}); np.kron({v}, {a})
np.vdot({a}, {w}); np.cross({a}, {table}); np.einsum('i,i', {a}, {a}); np.einsum('ii->i', {m}); np.convolve({a}, {a})
np.tensordot({a}, {a}, 1); np.polyval({table}, {v}); np.polyval([{s}, 2], [1, 2]); np.linalg.matrix_power({m}, 2)
np.linalg.norm({v}); np.linalg.norm({a}, 1, {axis}); np.linalg.norm({a}, np.inf, keepdims={flag}); np.linalg.det({m})
np.linalg.solve(SQUARE, {a}); np.linalg.inv(np.tanh({m}) + 4 * np.eye(len({w}))); np.nan_to_num({v})
np.clip({v}, -0.5, {c}); {v}.clip({c}); {v}.clip(max={v}); np.clip({v}, {v}, {v}); np.clip({v}, None, {table})
np.interp({v}, [-1, 0, 2], [3, 1, 2]); {a}.tolist()[0]; {a}.item(0); list({a})[{i}]; {a}.flat[{i}]; np.imag({v})
np.arctan2({v}, 1 + {v} ** 2); np.arctan2({v} ** 2, -1.0); np.sqrt({v} ** 2); np.real({v}); np.take({a}, 0)
"""
UPDATES = """
{v} {op}= {v}; {v} {op}= {c}; {v} {op}= {table}; {a}[{index}] = {v}; {a}[{index}] = {c}; {a}[{index}] {op}= {v}
{a}[{index}] = {s}; {a}[{i}] = {s}; {a}[{index}] {op}= {c}; {a}[:] = {w}[::-1]; {a} /= 4; {a} **= 2; {a}.fill({s})
{a}.fill({c}); {a}.flat[{i}] = {c}; {a}.flat[{i}] = {s}; {a}[0], {w}[-1] = {w}[-1], {w}[0]; {a}[...] = {table}
np.{unary}({a}, out={w}); np.{binary}({v}, {v}, out={a}); np.{binary}({a}, {c}, {w}); {a}.clip(-1, 1, out={w})
np.{binary}.at({a}, [0, 0], {s}); np.copyto({a}, {v}); np.put({a}, [0], {c}); {a}.put(0, {s})
np.fill_diagonal({m}, {v})
np.cumsum({a}, 0, out={w}); np.sum({m}, 0, out={a}); np.putmask({a}, np.ones({w}.shape, bool), {c}); {m} @= {w}
np.copyto({a}, {v}, where=np.array([True, False])); np.dot({m}, {a}, out={a}); np.matmul({m}, {a}, out={a})
"""
BRANCHES = """
np.where({v} {than} {level}, {v}, {c}); np.where({v} {than} {v}, {v}, {v}); np.where({s} {than} {level}, 1, 2) / 4
{v} if {s} {than} {level} else -{w}; {s} if {s} {than} {s} or {s} > 1 else 0.5; ({v} {than} {level}) * {v}
(({s} {than} {level}) {logic} ({s} {than} {s})) * 1.5; np.where(({v} > 0) {logic} ~({w} {than} 1), {w}, 3.0)
np.select([{v} < -1, {w} {than} {level}], [{w}, 2 * {w}], {c}); np.select([{s} > 0], [1.5]); ({v} > 0).astype(float)
np.piecewise({a}, [{w} < 0, {w} {than} 1], [np.sin, 2.0, lambda t: t * t]); np.sum({a} {than} {level}) * 0.5
np.{whole}({v}); np.{whole}(0.5 * {v}); np.{divide}({v}, 1.5); np.{divide}({v}, -2); {v} % 2; {v} // 1.5; round({s}, 1)
np.heaviside({v}, {c}); np.copysign({v}, 0.25 + {v}); min({s}, {s}, 1.0); max({s}, 0.5); divmod({s}, 2)[{i}]
np.where({v} > 0, np.sqrt({w}), 0.0); np.where(abs({v}) > 0.5, 1 / {w}, {w}); np.log({s}) if {w} > 0.5 else 0.0
{a}[{w} {than} {level}].sum(); np.any({a} {than} {level}) * 2.0; ({a} > 0).all() * {s}; 1.0 - ({v} {than} {level})
np.interp({v}, [-1, 1], [3, 1], left=0.5, right={c}); np.logical_and({v} > 0, {w}) * 1.0; np.where({v}, 1.0, {w})
"""
MASKED_UPDATES = (
    "{a}[{w} {than} {level}] = {c}; {a}[{w} > 0] {op}= {c}; {a}[{w} < {s}] = {s}; np.putmask({a}, {w} > 0, 2)"
)
# The tracer may well refuse these, so they are rare.
RISKY = """
{v}.astype({odd}); np.array([{s}, {c}], dtype={odd}); np.sum({v}, dtype={odd}); np.zeros_like({v}, dtype={odd})
np.add({v}, {c}, dtype={odd}); np.full_like(WHOLE, {s}); np.full(2, {s}, {odd}); np.trace({m}, dtype={odd})
np.add({a}, 1, out={w}.copy(), where=np.array([True, False])); np.sum({a}, where=[True, False], initial=1.0)
{a}.clip(0, 1, out={w}.copy(), where=np.array([True, False])); {v}.sum(where=False); np.mean({a}, where=[True, False])
np.matrix({a}) * np.matrix({w}).T; np.matrix(SQUARE) @ {a}; (np.matrix(SQUARE) @ {m}) * {m}; np.asmatrix({m}) ** 2
np.multiply(np.matrix(SQUARE), {v}) * {m}; np.sin(np.matrix({m})) * {w}; np.matrix({m}).sum(0); np.matrix({m})[0]
({v} * MASKED).sum(); (MASKED * {v}).sum(); np.sum(MASKED + {v}); np.ma.array({a}, mask=[0, 1]).mean()
np.dot({a}, MASKED); np.ma.dot({a}, MASKED); np.ma.filled(MASKED * {v}, 2.0); np.maximum({v}, MASKED).filled(7.0)
np.sort({a}); np.median({a}); np.round({v}, 1); {v}.round(); np.sinc({v}); np.gradient({a}); np.nansum({v}); {v} // 1
np.linspace({s}, {s}, 3); np.any({v}) * 1.0; np.unique({v}); np.cov({a}); np.isreal({v}) * 1.0; np.angle({v})
np.vectorize(lambda t: t * t)({v}); np.apply_along_axis(np.sum, 0, {a}); {a}.argmax() * 1.0
np.count_nonzero({v}) * 1.0
np.arctan2(-({v} ** 2), -1.0); np.arctan2(0.0 * {s}, -1.0); np.arctan2(0.0, -1 - {v} ** 2)
np.clip({v}, 0, 1, dtype=int)
"""
SCOPE = {
    "np": np,
    "special": scipy.special,
    "B": np.array([0.5, -2.0, 3.0]),
    "WHOLE": np.array([2, -3]),
    "SINGLE": np.array([0.1, 0.7], dtype=np.float32),
    "SQUARE": np.array([[2.0, 1.0], [-1.0, 3.0]]),
    "MASKED": np.ma.array([1.0, 5.0], mask=[False, True]),
}
LARGEST = 1e6


def _templates(text):
    return [template.strip() for template in re.split(r"[;\n]", text) if template.strip()]


KINDS = [(_templates(VALUES), True), (_templates(UPDATES), False), (_templates(RISKY), True)]
KINDS += [(_templates(BRANCHES), True), (_templates(MASKED_UPDATES), False)]


def scope():
    return {name: value.copy() if isinstance(value, np.ndarray) else value for name, value in SCOPE.items()}


def generate(seed):
    """The source of ``f(x)``, and the length of ``x``."""
    chance = random.Random(seed)
    size, lines, length = chance.choice([2, 2, 3]), [], chance.randint(2, 9)
    variables = _run(lines, size)
    for _ in range(20 * length):
        templates, assigns = chance.choices(KINDS, (30, 15, 2, 8, 1))[0]
        line = f"v{len(lines)} = " * assigns + _filled(chance.choice(templates), variables, chance)
        crashes = "np.stack" in line and any(isinstance(value, np.matrix) for value in variables.values())  # NumPy 2.4
        after = None if "?" in line or crashes else _run([*lines, line], size)
        if after is not None:
            lines, variables = [*lines, line], after
        if len(lines) == length:
            break
    body = "".join(f"    {line}\n" for line in lines)
    return f"def f(x):\n{body}    return [{', '.join(variables)}]\n", size


def _filled(template, variables, chance):
    kinds = {"v": (0, 1, 2, 3), "a": (1, 2, 3), "m": (2,), "s": (0,)}
    first = []

    def fill(match):
        if match[1] in FILLERS:
            return chance.choice(FILLERS[match[1]])
        if match[1] == "w":
            return first[0]
        names = [name for name, value in variables.items() if np.ndim(value) in kinds[match[1]]]
        names += ["x[0]", "x[-1]"] if match[1] == "s" else []
        first.append(chance.choice(names + names[-1:]) if names else "?")
        return first[-1]

    return re.sub(r"\{(\w+)\}", fill, template)


def _run(lines, size):
    """The variables afterwards, or None unless the lines run, give tame numbers, and leave the tables alone."""
    names = scope()
    names["x"] = np.array([0.7, -1.3, 1.9][:size])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", PendingDeprecationWarning)
        try:
            exec("\n".join(lines), names)
            variables = {name: value for name, value in names.items() if re.fullmatch(r"x|v\d+", name)}
            tame = all(map(_is_tame, variables.values()))
        except Exception:
            return None
    untouched = all(np.array_equal(names[name], value) for name, value in SCOPE.items() if name.isupper())
    return variables if tame and untouched else None


def _is_tame(value):
    if not isinstance(value, np.ndarray | np.number | float) or np.ma.isMaskedArray(value) or np.iscomplexobj(value):
        return False
    return np.size(value) <= 12 and np.ndim(value) <= 3 and (np.abs(np.asarray(value, dtype=float)) < LARGEST).all()
