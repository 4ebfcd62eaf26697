import math

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.limits import MAX_NESTING, MAX_TEXT_LENGTH

AT = {"x": (2, 2), "y": (3, 3)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + x*y - 4/x", 5),
        ("x - y - 1", -2),
        ("12/x/y", 2),
        ("-x^2", -4),
        ("x^-y", 0.125),
        ("x^y^2", 512),
        ("x**-1*y", 1.5),
        ("x*-y", -6),
        ("2.*x.^2./y", 8 / 3),
        (".5e1 + 1E-1", 5.1),
        ("ln(e) + np.cos(pi)", 0),
        ("atan2(y, -x)", math.atan2(3, -2)),
        ("max(x, y, 1) + clip(y, 0, 1)", 4),
        ("log10(100) + sec(x)*cos(x)", 3),
        ("y \u2212 x;", 1),
    ],
)
def test_meaning(text, value):
    assert pr.decompose(text, AT).range == pytest.approx((value, value))


@pytest.mark.parametrize("f", ["[x, x*y]", "x; x*y", ["x", "x*y"]])
def test_vectors(f):
    assert pr.decompose(f, AT).range[0].tolist() == [2, 6]


def test_default_names():
    assert pr.decompose("x[0] - x[1]", [(0, 1), (2, 3)]).range == (-3, -1)


def test_decimals_are_floats_and_whole_numbers_are_exact():
    assert pr.decompose("0.1*x", (1, 1)).range == (0.1, 0.1)
    assert pr.decompose("x - 9007199254740993", (2**53, 2**53)).range == (-1, -1)
    assert pr.decompose("sin(pi)", (0, 1)).range[0] > 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends where a value"),
        ("2x", "character 2.*operator is missing"),
        ("sin(x", "never closed"),
        ("x)", "never opened"),
        ("sinn(x)", "Did you mean sin"),
        ("z", "z is not one of the variables"),
        ("sin(x, y)", "sin takes 1"),
        ("(x, y)", "vector"),
        ("x ? 1", r"'\?' has no meaning"),
        ("0 < x > 1", "only in one direction"),
        ("x + 1 = 2", "an equation"),
        ("1e999*x", "range of floats"),
        ("print(x)", "not a known function"),
    ],
)
def test_bad_text_is_located(text, words):
    with pytest.raises(pr.InputError, match=words):
        pr.decompose(text, AT)


@pytest.mark.parametrize(
    "text",
    ["9^9^9^9", "x*9^9^9", "(((9^16)^16)^16)^16", "x^1e300", "(" * (MAX_NESTING + 1) + "x", "x+" * MAX_TEXT_LENGTH],
    ids=lambda text: text[:20],
)
def test_text_over_a_limit_is_refused(text):
    with pytest.raises(pr.LimitError):
        pr.decompose(text, AT)


def random_text(rng, depth):
    atoms = ["x", "y", "x", "0", "1", "2", "9", "0.5", "1e308", "1e-320", "1e150", "pi", "9" * 40]
    shapes = ["{}+{}", "{}-{}", "{}*{}", "({})/({})", "({})^{}", "-{}", "exp({})", "log({})", "sqrt({})", "tan({})"]
    shapes += ["atan2({},{})", "clip({},{},{})", "max({},{})", "asin({})", "cosh({})", "hypot({},{})", "abs({})"]
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(atoms)
    shape = rng.choice(shapes)
    return shape.format(*(random_text(rng, depth - 1) for _ in range(shape.count("{}"))))


def test_fuzzed_text_gives_a_result_or_our_error():
    rng, accepted = np.random.default_rng(0), 0
    for _ in range(600):
        text = str(random_text(rng, 3))
        if rng.random() < 0.4:
            at = rng.integers(len(text))
            text = text[:at] + "()[],;.^*e_ \n\0\u00b2\u0663'"[rng.integers(17)] + text[at + rng.integers(2) :]
        try:
            accepted += bool(repr(pr.decompose(text, {"x": (0.5, 2), "y": (-1, 1)})))
        except pr.PwaError:
            continue
    assert 100 < accepted < 500


@pytest.mark.parametrize("text", ["0,5*x^2", "x + 1,25", "(0,5*x)", "sin(0,5*x)", "[0,5*x; y]", "1,000.5*x"])
def test_a_decimal_comma_is_named(text):
    with pytest.raises(pr.InputError, match=r"comma.*takes a point"):
        pr.decompose(text, AT)


@pytest.mark.parametrize("text", ["[0,5*x, y]", "max(x, 0,5)", "[x -y]"])
def test_text_with_two_readings_warns(text):
    with pytest.warns(UserWarning, match="comma"):
        pr.decompose(text, AT)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", ["max(0,5*x)", "clip(x,0,5)", "[0, 5*x]", "x,y", "[x - y, -x]", "[x-y,x]"])
def test_plain_commas_and_signs_pass(text):
    assert len(pr.decompose(text, AT))
