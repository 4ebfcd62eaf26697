"""One random program on floats and traced."""

import itertools
import re
import warnings

import numpy as np

import pwa_reach as pr
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.circuit import Circuit
from pwa_reach.reading.compiling import Compiler
from pwa_reach.reading.languages import read_function
from pwa_reach.reading.python_functions import Call
from pwa_reach.reading.signatures.layouts import Layout
from pwa_reach.reading.signatures.scope import Source, Variable
from tests.differential.programs import generate, scope

AGREES, REFUSED, CAUGHT = "agrees", "refused by the tracer", "refused by the cross-check"
RAISES = "refused, as the program raises on floats where its trace has a value"
# A tracer cannot tell the program's own dtype=object from its stand-in for floats, or Python's bool from NumPy's.
LEFT = "left to the cross-check"
FINDINGS = MISREAD, ESCAPED, FALSE_ALARM = "misread by the tracer", "wrong result", "false alarm"


def compare(seed):
    """How the tracer fares alone, and the package as a whole; the latter also where NumPy cannot be rebound."""
    source, size = generate(seed)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return outcomes(source, size, np.random.default_rng(seed))


def outcomes(source, size, random):
    box, variable = Interval(np.full(size, -2.0), np.full(size, 2.0)), Variable.of("x", size)
    points = np.vstack([random.uniform(-2, 2, (4, size)), random.choice([-2.0, 0.0, 1.0, 2.0], (3, size))])
    f = _function(source)
    shifts = 1e-13 * np.array(list(itertools.product((-1, 0, 1), repeat=size)))
    expected = [_on_floats(f, point) for point in points]

    def agrees(expression, digits=1e-7):
        """Points where the program or its trace has no value do not count: such a domain is refused later."""
        circuit = Circuit(expression)
        values = circuit(points.T).T
        # On a jump, rounding or the sign of a zero may put floats on either side. `test_branches` checks exact ties.
        sides = circuit.enclose(Interval.around(points.T, 1e-13))[0].T if circuit.branches else Interval(values)
        # A pole in an arm that is not taken leaves no enclosure. There, the values close by show the sides.
        nearby = np.array([circuit((points + shift).T).T for shift in shifts])
        enclosed = sides.finite
        sides = sides.where(enclosed, Interval(np.fmin.reduce(nearby), np.fmax.reduce(nearby)))
        values[~np.isfinite(nearby).all(axis=0) & ~enclosed] = np.nan  # its own pole, which a factor of zero hides

        def matches(theirs, both):
            return np.isclose(theirs.clip(both.lo, both.hi), theirs, 10 * digits, digits * (1 + np.abs(theirs).max()))

        def agrees_at(point, ours, theirs, both):
            """Floats that jump by their own rounding, as in ceil(var([x, x, x])), need only match nearby."""
            if ours.shape != theirs.shape:
                return False
            found = matches(theirs, both)
            for shift in [] if found.all() else np.linspace(-1e-13, 1e-13, 16):
                if (other := _on_floats(f, point + shift)) is not None and other.shape == theirs.shape:
                    found |= matches(other, both)
            return found.all()

        return all(
            agrees_at(point, ours, theirs, both)
            for point, ours, theirs, both in zip(points, values, expected, _rows(sides))
            if theirs is not None and np.isfinite(theirs).all() and np.isfinite(ours).all()
        )

    def whole(function):
        try:
            return AGREES if agrees(read_function(function, [variable], box)) else ESCAPED
        except pr.PwaError as error:
            if error.__cause__ is not None and "other values on floats" in str(error):
                return RAISES
            return CAUGHT if "other values on floats" in str(error) else REFUSED

    try:
        layout = Layout((("x", Source("state", "the state", slice(0, size))),), 1)
        tape = Call(f, variable.names, layout, rebinds=True, fills=True).on_tracers()
        expression = Compiler(tape, box).run(tape.outputs)
        alone = AGREES if agrees(expression) else LEFT if _is_ambiguous(source) else MISREAD
    except Exception:
        alone = REFUSED
    checked = whole(f)
    # A Python float meets a float32 in single precision, and the cross-check is right to refuse that.
    if checked == CAUGHT and alone == AGREES and all(theirs is not None for theirs in expected):
        checked = FALSE_ALARM if agrees(expression, 1e-13) else CAUGHT
    return alone, checked, whole(_function(source.replace(":\n", ":\n    import numpy as np\n", 1)))


def _rows(intervals):
    return map(Interval, intervals.lo, intervals.hi)


def _is_ambiguous(source):
    return "object" in source or ("~" in source and bool(re.search(r"tolist|item|(?<![.\w])(max|min)\(", source)))


def _function(source):
    names = {**scope(), "__name__": "program"}
    exec(source, names)
    return names["f"]


def _on_floats(f, point):
    try:
        return np.concatenate([np.asarray(value, dtype=float).ravel() for value in f(point.copy())])
    except Exception:
        return None
