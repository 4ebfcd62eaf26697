"""The pwa-reach command, in process where that will do."""

import json
import math
import os
import subprocess
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy.io import loadmat

import pwa_reach as pr
from pwa_reach.cli import command

WAVE = ["approximate", "sin(1/x)^2", "--domain", "x=1:3"]
FIT = [*WAVE, "--tol", "0.01"]


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (command.main(words), *capsys.readouterr())


@pytest.fixture
def report(run):
    def parsed(*words):
        code, out, err = run(*words, "--json")
        assert (code, err) == (0, "")
        return json.loads(out, parse_constant=pytest.fail)

    return parsed


def test_one_call_writes_every_format(run, report, tmp_path):
    code, out, err = run(*FIT, "-o", "g.mat", "-og.json", "--output=g.CSV", "--plot", "g.png")
    expected = pr.approximate("sin(1/x)^2", {"x": (1, 3)}, tol=0.01)
    assert (code, err) == (0, "")
    assert out.startswith(repr(expected))
    assert {"Gc", "Gb", "c", "Ac", "Ab", "b"} <= set(loadmat("g.mat"))
    assert (tmp_path / "g.png").read_bytes().startswith(b"\x89PNG")
    assert len((tmp_path / "g.CSV").read_text().splitlines()) == 1 + expected.n_breakpoints
    assert report("show", "g.json")["error_bound"] == expected.error_bound


def test_thickness_and_polytopes_reach_the_files(report):
    report(*FIT, "-o", "g.csv", "-o", "g.json", "--polytopes", "--thickness", "uniform")
    polytopes = pr.load("g.json").graph("uniform").polytopes()
    assert np.array_equal(np.loadtxt("g.csv", delimiter=",", skiprows=1)[:, -1], np.hstack([P.h for P in polytopes]))


def test_each_goal(report):
    assert 5 < report(*WAVE, "--breakpoints", "9")["n_breakpoints"] <= 9
    nodes = report(*WAVE, "--node-tol", "w2=0.1, w3 = 1e-3,w4=0.1", "--method", "bisection")["nodes"]
    assert nodes[1]["error"] <= 1e-3 < nodes[0]["error"] <= 0.1
    bounds = report("approximate", "[x^2, sin(y)]", "--domain", "x=0:1,y=0:3", "--tol", "0.1,0.001")["error_bound"]
    assert bounds[1] <= 0.001 < bounds[0] <= 0.1


@pytest.mark.parametrize(
    ("words", "domain"),
    [
        (["x=-pi:pi"], [[-math.pi, math.pi]]),
        (["x = -pi/2 : 2*pi"], [[-math.pi / 2, 2 * math.pi]]),
        (["x=[-1,", "1]"], [[-1, 1]]),
        (["x=[-2 -1]"], [[-2, -1]]),
        (["x=(-1, max(1, 2))"], [[-1, 2]]),
        (["x=(1+2):(3+4)"], [[3, 7]]),
        (["x=-1e-3..0.1"], [[-1e-3, 0.1]]),
        (["-1:1"], [[-1, 1]]),
        (["-1", "1"], [[-1, 1]]),
        (["y=0:1,x=[2,3]"], [[0, 1], [2, 3]]),
        (["x=0:1;", "y=-2:-1", "--domain", "z=4:4"], [[0, 1], [-2, -1], [4, 4]]),
    ],
)
def test_domains_as_people_type_them(words, domain, report):
    assert report("approximate", "x", "--tol", "1", "--domain", *words)["domain"] == domain


def test_bounds_round_outward(report):
    ((lower, upper),) = report("approximate", "x", "--tol", "1", "--domain", "x=1/10:sqrt(3)")["domain"]
    assert Fraction(1, 10) - Fraction(1, 10**16) < Fraction(lower) <= Fraction(1, 10)
    assert 3 <= Fraction(upper) ** 2 < 3 + 1e-14
    assert report("decompose", "sqrt(x - 0.1)", "--domain", "x=0.1:1")["range"][0] == 0


@pytest.mark.parametrize(
    ("words", "span"),
    [
        (["-x.^2", "--domain", "x=1:2"], [-4, -1]),
        (["-x", "--domain=x=1:2"], [-2, -1]),
        (["-h*o", "--domain", "h=1:2", "o=3:3"], [-6, -3]),
        (["--domain", "x=1:2", "-ln(x).*2"], [-2 * math.log(2), 0]),
        (["atan2(y, x)", "--domain", "x=1:1 y=0:1"], [0, math.pi / 4]),
    ],
)
def test_expressions_as_people_type_them(words, span, report):
    assert report("decompose", *words)["range"] == pytest.approx(span, abs=1e-9)


def test_json_is_valid_for_infinite_bounds(report):
    summary = report("approximate", "sqrt(sqrt(x))", "--domain", "x=0:1", "--breakpoints", "9", "--method", "uniform")
    assert summary["derivative_bound"] == "inf"


def test_show_describes_sets_and_runs(run, report):
    for obj, key, value, words in [
        ([(0, np.inf)], "bounding_box", [[0, "inf"]], "inf"),
        (pr.Polytope([[1, 1]], [0]), "bounding_box", [["-inf", "inf"]] * 2, "1 inequalities"),
        (pr.Polytope([[1], [-1]], [0, -1]), "bounding_box", None, "empty"),
        (pr.reach("x/2", (0, 8), 3), "steps", 3, "[0, 8]"),
    ]:
        pr.save(obj, "a.json")
        assert report("show", "a.json")[key] == value
        assert words in run("show", "a.json")[1]
    assert report("show", "a.json", "--plot", "a.svg")["files"] == ["a.svg"]
    assert os.path.getsize("a.svg")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "required"),
        (["aproximate"], "invalid choice"),
        (WAVE, "--tol"),
        ([*FIT, "--breakpoints", "9"], "not allowed"),
        ([*FIT, "--colour"], "unrecognized"),
        ([*WAVE, "--tol", "-1"], "positive"),
        ([*WAVE, "--tol", "small"], "'small' is not a number"),
        ([*WAVE, "--tol", "0,01"], "takes a point"),
        ([*WAVE, "--breakpoints", "1"], "--breakpoints 1 is too few"),
        ([*FIT, "--polytopes"], "needs a .mat"),
        ([*FIT, "--thickness", "none", "-o", "a.json"], "--thickness applies"),
        (["decompose", "--domain", "x=0:1"], "missing"),
        (["decompose", "x", "+", "1", "--domain", "x=0:1"], "quotes"),
        (["decompose", "sin(x\n", "--domain", "x=0:1"], "never closed"),
        (["decompose", "ln(x)", "--domain", "x=-1:1"], "positive"),
        (["decompose", "x", "--domain", "x=3:1"], "reversed"),
        (["decompose", "x", "--domain", "x=1-3"], "two ends"),
        (["decompose", "x", "--domain", "x=0:0.1:1"], "two ends"),
        (["decompose", "x", "--domain", "x=0,5:2"], "takes a point"),
        (["approximate", "0,5*x^2", "--domain", "x=0:1", "--tol", "0.1"], "comma"),
        (["decompose", "x", "--domain", "x=0:inf"], "finite constants"),
        (["decompose", "x", "--domain", "x=0:9^9^9^9"], "finite constants"),
        (["decompose", "x", "--domain", "x=0:1", "x=1:2"], "twice"),
        (["show", "missing.json"], "No such file"),
    ],
)
def test_bad_input_gets_one_line_and_code_2(words, message, run):
    code, out, err = run(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("pwa-reach: error: ")
    assert message in err


@pytest.mark.parametrize("output", [["-o", "a.txt"], ["-o", "missing/a.mat"], ["--plot", "a.mat"]])
def test_outputs_are_checked_before_the_work(output, run, monkeypatch):
    monkeypatch.setattr(command, "approximate", lambda *arguments, **options: pytest.fail("the work began"))
    assert run(*FIT, *output)[0] == 2


@pytest.mark.parametrize(("failure", "code"), [(KeyboardInterrupt(), 130), (MemoryError("two\nlines"), 1)])
def test_other_failures_have_their_codes(failure, code, run, monkeypatch):
    def fail(*arguments, **options):
        raise failure

    monkeypatch.setattr(command, "approximate", fail)
    result = run(*FIT)
    assert (result[0], result[2].count("\n")) == (code, 1)


def test_a_warning_is_one_line(run, monkeypatch):
    monkeypatch.setattr(command, "summary_text", lambda result: warnings.warn("loose", stacklevel=1) or "")
    assert run(*FIT) == (0, "\n", "pwa-reach: warning: loose\n")


def test_help_and_version(run):
    assert run("--version") == (0, f"pwa-reach {pr.__version__}\n", "")
    for words in ([], ["approximate"], ["decompose"], ["show"]):
        code, out, _ = run(*words, "-h")
        assert code == 0
        assert "examples:" in out


def test_as_a_process_with_an_ascii_terminal_and_a_closed_pipe():
    command = [sys.executable, "-m", "pwa_reach", "decompose", "θ^2", "--domain", "θ=0:1"]
    done = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"w1^2" in done.stdout
    if sys.platform != "win32":
        reader, writer = os.pipe()
        os.close(reader)
        done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, timeout=60)
        os.close(writer)
        assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(("typed", "plain"), [("y = sin(x)", "sin(x)"), ("x\u00b2 \u2212 1", "x^2 - 1")])
def test_text_is_read_as_people_type_it(report, typed, plain):
    first, second = (report("approximate", text, "--domain", "x=0:2", "--tol", "0.1") for text in (typed, plain))
    assert first == second


@pytest.mark.parametrize(("typed", "meant"), [("--tolerance", "--tol"), ("-tol", "--tol"), ("--reltol", "--rtol")])
def test_a_near_miss_suggests_the_option(run, typed, meant):
    code, _, err = run(*WAVE, typed, "0.1")
    assert code == 2
    assert f"Did you mean {meant}?" in err


def test_show_converts_a_file(report):
    report(*FIT, "-o", "fit.json", "-o", "direct.mat")
    report("show", "fit.json", "-o", "fit.mat")
    assert np.array_equal(loadmat("fit.mat")["b"], loadmat("direct.mat")["b"])
    pr.save(pr.reach("x + 1", (0, 1), 3), "run.json")
    assert report("show", "run.json", "--step", "-1", "-o", "last.csv")["bounding_box"][0] == pytest.approx([3, 4])


def test_rtol_side_and_through_reach_the_fit(report):
    report("approximate", "exp(x)", "--domain", "x=-1:5", "--rtol=0.01", "--side=above", "--through=0", "-o", "e.json")
    approx, x = pr.load("e.json"), np.linspace(-1, 5, 500)
    assert approx(0) == 1
    assert ((np.exp(x) <= approx(x)) & (approx(x) <= 1.01 * np.exp(x))).all()


def test_a_function_that_jumps_is_written_and_drawn(report):
    found = report("approximate", "where(x^2 < 2, x, 5)", "--domain=x=0:3", "--tol=0.1", "-o", "g.mat", "--plot=g.png")
    assert found["error_bound_off_jumps"] < 0.1 < 3.5 < found["error_bound"]
