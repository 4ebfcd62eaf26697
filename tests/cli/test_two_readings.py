"""An argument that can be read in two ways is certain, or gets a warning, or is refused."""

import json
import shlex

import onnx
import pytest

import pwa_reach as pr
from pwa_reach.cli import command
from pwa_reach.cli.text_domains import read_domain, read_point

strictly = pytest.mark.filterwarnings("error::pwa_reach.PwaWarning")

PAIR = 'approximate "[x, 2*x]" --domain x=0:1'
CURVE = "approximate x^2 --domain x=0:1"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: (command.main(shlex.split(line)), *capsys.readouterr())


@pytest.mark.parametrize(
    "text", ["x=-1...1", "x=0...5", "x=[0...5]", "-1.0...1", "x=-1 +-0.1", "x=0:y=3", "x=y=0:1", "y'=0:1", "x=0:1,5"]
)
def test_an_unclear_range_is_refused(text):
    with pytest.raises(pr.InputError):
        read_domain(text)


@pytest.mark.parametrize("text", ["1..2", "1...2", "1:2", "x=1,5,y=2", "x=1,y=z=2", "0,5,1"])
def test_an_unclear_point_is_refused(text):
    with pytest.raises(pr.InputError):
        read_point(text, ["x", "y"])


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("x=-1..1", (-1, 1)),
        ("x=-1..0.5", (-1, 0.5)),
        ("x=0.. .5", (0, 0.5)),
        ("x=[-2 -1]", (-2, -1)),
        ("x=-2 -1", (-2, -1)),
        ("x=1,5", (1, 5)),
        ("x=-5,-1", (-5, -1)),
        ("x=0 : 5 - 1", (0, 4)),
        ("x=0:(5 -1)", (0, 4)),
        ("x=0:2 * -1 + 4", (0, 2)),
        ("e=0:1 x=0:1e1", (0, 10)),
        ("abs=0:1 x=0:abs(2)", (0, 2)),
    ],
)
@strictly
def test_a_certain_range_gets_no_warning(text, ends):
    assert read_domain(text)["x"] == pytest.approx(ends)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x=0,5-1", "from 0 to 4"),
        ("x=[0-1,5]", "from -1 to 5"),
        ("x=0:5 -1", "from 0 to 4"),
        ("x=-1,5 -1", "from -1 to 4"),
        ("x=0:e e=0:1", "the constant"),
    ],
)
def test_a_doubtful_range_is_warned_of(text, words):
    with pytest.warns(pr.PwaWarning, match=words):
        read_domain(text)


@strictly
def test_a_doubtful_point_is_warned_of():
    assert read_point("1 -2", ["x", "y"]) == [1, -2]
    with pytest.warns(pr.PwaWarning, match=r"\(-1, 3\)"):
        assert read_point("1 -2, 3", ["x", "y"]) == [-1, 3]


@pytest.mark.parametrize(
    ("doubtful", "plain", "words"),
    [
        (f"{PAIR} --tol 1,5", f'{PAIR} --tol "[1, 5]"', "each of two outputs"),
        (f"{PAIR} --tol 0.1 --tol 0.2", f"{PAIR} --tol 0.2 --tol 0.2", "only the last"),
        (f"{PAIR} --tol 1 --side above --side below", f"{PAIR} --tol 1 --side below", "only the last"),
        (f"{CURVE} --tol 1 --method uniform --method best", f"{CURVE} --tol 1 --method best", "only the last"),
        (f"{CURVE} --breakpoints 10.000", f"{CURVE} --breakpoints 10.0", "read as 10"),
        (f"{CURVE} --node-tol w2=0.5,w2=0.1", f"{CURVE} --node-tol w2=0.1", "twice"),
        ("decompose -h --domain h=0:1", "decompose -h --domain width=0:1", "--help"),
    ],
)
def test_a_doubtful_option_keeps_its_reading_and_says_so(doubtful, plain, words, run):
    code, out, err = run(doubtful)
    assert run(plain) == (0, out, "")
    assert (code, err.count("\n")) == (0, 1)
    assert err.startswith("pwa-reach: warning: ")
    assert words in err


@pytest.mark.parametrize(
    "options", ["--tol 1,5", "--rtol 0,01", "--breakpoints 1,000", "--node-tol w2=1,5", "--tol 1 --side above,below"]
)
def test_a_list_that_fits_nothing_is_refused(options, run):
    assert run(f"{CURVE} {options}")[0] == 2


def test_a_step_that_may_be_a_time_is_warned_of(run):
    pr.save(pr.reach(pr.flow("1 + 0 * x", 0.5), (0, 0), 4), "run.json")
    _, out, err = run("show run.json --step 2.0 --json")
    assert "at time 1." in err
    assert json.loads(out)["bounding_box"][0] == pytest.approx([1, 1])
    assert run("show run.json --step 2 --json") == (0, out, "")


@strictly
def test_a_warning_that_is_made_an_error_is_a_refusal(run):
    assert run(f"{PAIR} --tol 1,5")[:2] == (2, "")


def test_a_networks_inputs_in_another_order_are_warned_of(run):
    text = '<ir_version: 8, opset_import: ["": 17]> g (float[1, 1] p, float[1, 2] v) => (float[1, 2] y) {y = Sub(p, v)}'
    onnx.save(onnx.parser.parse_model(text), "net.onnx")
    for names, doubtful in (("p v[0] v[1]", False), ("a b c", False), ("v[0] v[1] p", True), ("p v[1] v[0]", True)):
        code, _, err = run("decompose net.onnx --domain " + " ".join(f"{name}=0:1" for name in names.split()))
        assert (code, "by its position" in err) == (0, doubtful)
