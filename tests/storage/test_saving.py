"""save and load: exact round trips, re-saved and damaged files, limits, atomic writing and CSV."""

import csv
import json
import os
import pickle
import sys
import tracemalloc
from fractions import Fraction
from functools import cache
from inspect import isabstract
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import pwa_reach as pr
from benchmarks.models import CASES, pendulum
from pwa_reach.arithmetic.intervals import Interval
from pwa_reach.expressions.affine import Affine
from pwa_reach.expressions.operations import Expression
from pwa_reach.expressions.primitives import Primitive
from pwa_reach.limits import MAX_FILE_BYTES
from pwa_reach.sets.public import as_set
from pwa_reach.sets.representation import Representation
from pwa_reach.sets.stored import MixedIntegerSet
from pwa_reach.storage.json_format import document, fields
from pwa_reach.storage.json_format.document import checksum

FIXTURES = Path(__file__).parents[1] / "fixtures"
SQUARE = [(-1, 1), (-1, 1)]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX files")


def driven(x, u):
    table = np.interp(x[0], [-1, 0, 2], [0.3, 0.0, 0.1])
    return [x[0] + u / 3 + table * x[1], np.clip(np.sin(x[1]), -0.5, 0.7) + abs(x[0]) ** 1.5 / 7]


def declared(t):
    return np.sin(t)


def wave():
    return pr.approximate("sin(1/x)^2", {"x": (1, 3)}, tol=0.01)


def stated():
    return pr.unary_function(declared, second_derivative_bound=1)


SAMPLES = {
    "approximation": wave,
    "vector": lambda: pr.approximate("[θ*y, abs(θ) + 1, 2]", {"θ": (-1, 1), "y": (0, 2)}, tol=0.2, method="bisection"),
    "infinite slope": lambda: pr.approximate("sqrt(sqrt(x))", (0, 1), breakpoints=12, method="uniform"),
    "affine": lambda: pr.approximate("2*x + 1", (0, 1), tol=0.1),
    "point domain": lambda: pr.approximate("sin(x)*y", {"x": (1, 1), "y": (0, 1)}, tol=0.1),
    "huge": lambda: pr.approximate("exp(x)", (300, 345), breakpoints=8),
    "tiny": lambda: pr.approximate("sqrt(x)", (0, 1e-200), breakpoints=8),
    "stated": lambda: pr.approximate(stated(), (0, 2), tol=0.05),
    "graph": lambda: sample("vector").graph("uniform"),
    "image": lambda: sample("approximation").graph().image([(1.5, 2)]),
    "preimage": lambda: sample("approximation").graph().preimage([(0.3, np.inf)]),
    "empty": lambda: sample("approximation").graph().image([(5, 6)]),
    "box": lambda: as_set([(-0.0, np.inf), (5e-324, 0.1)], "box"),
    "polytope": lambda: pr.Polytope([[1, 1 / 3], [-1, -0.0], [0, -1]], [1, 0, 0]),
    "half-space": lambda: pr.Polytope([[1, 1]], [0.1]),
    "whole space": lambda: pr.Polytope(np.zeros((0, 2)), []),
    "projection": lambda: sample("half-space").intersect(SQUARE).project([1]),
    "one-sided": lambda: pr.approximate("exp(x)", (-1, 1), rtol=0.05, side="above", through=[0]),
    "cases": lambda: pr.approximate("where(sin(x) > 0.5, x, sign(x))", (-1, 1), tol=0.1),
    "graph of cases": lambda: sample("cases").graph(),
    "ball": lambda: pr.Ball([0.1, 0], [[1, 0.3], [0, 1]]),
    "hull": lambda: pr.Polytope.from_vertices([[0, 0], [1, 0.1], [0.3, 1]]),
    "union": lambda: as_set([sample("ball"), sample("hull")], "union"),
    "mixed-integer": lambda: pr.Set(MixedIntegerSet(sample("approximation").graph().representation.form)),
    "planar run": lambda: pr.reach(pendulum, [(-3, 3), (-0.1, 0.1)], 2, cells=8),
    "lifted run": lambda: pr.reach(CASES["unicycle"].f, CASES["unicycle"].x0, 2, inputs=CASES["unicycle"].inputs),
    "driven run": lambda: pr.reach(
        driven, SQUARE, 2, inputs=[[(0, 0.1)], [(0, 0.2)]], known_inputs=[1, 2], disturbance=[(0, 0.01)] * 2, cells=4
    ),
    "no steps": lambda: pr.reach("x + u", (0, 1), 0, known_inputs=[1]),
    "long fraction": lambda: pr.reach("x*(1 + 1e-200)^16/(1 + 1e-300)^16", (0, 1), 1),
}


@cache
def sample(name):
    return SAMPLES[name]()


def bits(value):
    """Everything that an object holds, apart from caches, in a form that compares bit for bit."""
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.kind, value.astype(float).tobytes()
    if isinstance(value, float):
        return value.hex()
    if isinstance(value, tuple | list):
        return [bits(entry) for entry in value]
    if isinstance(value, dict):
        return {key: bits(entry) for key, entry in value.items()}
    if value is None or isinstance(value, str | int | Fraction | Affine):
        return value
    if isinstance(value, Primitive):
        return value.identity
    if isinstance(value, Expression):  # a system makes no use of scalar_output
        return bits([value.names, value.operations, value.outputs])
    if isinstance(value, Interval):
        return bits([value.lo, value.hi])
    if hasattr(value, "toarray"):
        return bits(value.toarray())
    cached = {key for key in vars(value) if hasattr(getattr(type(value), key, None), "attrname")}
    return type(value), bits({key: entry for key, entry in vars(value).items() if key not in cached})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.json"


def reloaded(obj, path):
    pr.save(obj, path)
    return pr.load(path)


def edit(path, change):
    """Change the content and make the checksum fit, so that the checks behind it are reached."""
    document = json.loads(path.read_text())
    change(document["content"])
    path.write_text(json.dumps({**document, "checksum": checksum(document["content"])}))


@pytest.mark.parametrize("name", SAMPLES)
def test_every_bit_survives_json_and_pickle(name, path):
    original = sample(name)
    assert bits(reloaded(original, path)) == bits(original)
    json.loads(path.read_text("ascii"), parse_constant=pytest.fail)
    assert bits(pickle.loads(pickle.dumps(original))) == bits(original)


def estimate(dim):
    estimator = pr.Estimator(np.sin, np.sum, [(0, 0.1)] * dim, measurement_noise=(-0.01, 0.01), cells=8)
    estimator.predict()
    return estimator.update(0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_every_bit_of_an_estimates_cells_survives(dim, path):
    original = estimate(dim)
    for copy in (reloaded(original, path), pickle.loads(pickle.dumps(original))):
        assert bits(copy.representation.cells) == bits(original.representation.cells)


def test_the_samples_cover_every_class_of_set():
    sets = [estimate(2), estimate(3), *(sample(name) for name in SAMPLES if isinstance(sample(name), pr.Set))]
    held = [sample("image").representation.source, *(S.representation for S in sets)]
    classes, covered = [pr.Set, *Representation.__subclasses__()], set(map(type, sets + held))
    for kind in classes:
        classes.extend(kind.__subclasses__())
    assert {kind for kind in classes[1:] if kind.__module__.startswith("pwa_reach") and not isabstract(kind)} <= covered


def test_a_loaded_run_finds_the_same_witness(path):
    run, unsafe = sample("driven run"), [(1.5, np.inf), (-np.inf, np.inf)]
    verdict = reloaded(run, path).check_safety(unsafe)
    assert verdict.status == "violated"
    assert bits(verdict) == bits(run.check_safety(unsafe)) == bits(pickle.loads(pickle.dumps(verdict)))


def test_a_run_of_a_declared_function_keeps_its_assumption_but_not_its_system(path):
    run = pr.reach(stated(), (0.5, 1), 2)
    loaded = reloaded(run, path)
    assert loaded.assumptions == run.assumptions != ()
    assert (run.check_safety((0.7, 2)).status, loaded.check_safety((0.7, 2)).status) == ("violated", "unknown")
    assert loaded.check_safety((3, 4)).status == "safe"


def test_the_run_in_a_reach_error_is_saved_and_pickled(path):
    with pytest.raises(pr.ReachError) as caught:
        pr.reach("log(x) + u", (2, 3), 9, known_inputs=np.zeros(9))
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.step) == (str(caught.value), caught.value.step)
    assert bits(reloaded(copy.run, path)) == bits(caught.value.run)


def test_other_objects_survive_pickle():
    decomposition = pr.decompose(lambda x: stated()(x[0]) * abs(x[1]) ** 3, SQUARE)
    text = repr(decomposition)
    assert repr(pickle.loads(pickle.dumps(decomposition))) == text
    estimator = pr.Estimator(pendulum, "x[0]^2", [(0, 1), (0, 1)], measurement_noise=(-0.1, 0.1), cells=8)
    estimator.predict()
    estimator.update(0.3)
    copy = pickle.loads(pickle.dumps(estimator))
    assert bits(copy.predict()) == bits(estimator.predict())
    for kind in (pr.InputError, pr.TraceError, pr.DomainError, pr.LimitError, pr.InconsistentReadingError):
        error = pickle.loads(pickle.dumps(kind("why")))
        assert (type(error), str(error)) == (kind, "why")


def test_a_deep_tree_of_sets_needs_no_recursion(path):
    pr.save(as_set(SQUARE, "box"), path)

    def chain(content):
        content["sets"] += [{"type": "intersection", "of": [k, 0], "coordinates": [0, 1]} for k in range(3000)]
        content["set"] = 3000

    edit(path, chain)
    pr.save(pr.load(path), path)
    assert np.array_equal(pr.load(path).bounding_box(), [[-1, -1], [1, 1]])


def test_a_run_in_many_dimensions_takes_a_fraction_of_its_memory(path):
    case = CASES["thirty tanks"]
    run = pr.reach(case.f, case.x0, 4, inputs=case.inputs)
    pr.save(run, path)
    assert path.stat().st_size < sum(states.representation.cells.polyhedra.rows.nbytes for states in run) / 2


def test_format_1_approximation_still_loads():
    approximation = pr.load(FIXTURES / "format1_approximation.json")
    x = np.linspace(1, 3, 201)
    lower, upper = approximation.bounds(x)
    assert ((lower <= np.sin(1 / x) ** 2) & (np.sin(1 / x) ** 2 <= upper)).all()
    assert (upper - lower).max() <= 2.001 * approximation.error_bound <= 0.021
    assert (approximation.domain, approximation.method) == ([(1, 3)], "bisection")


def test_format_1_set_still_loads():
    # The x in [1.4, 1.9] where sin(1/x)^2 may be in [0.3, 0.5], built from every type of set.
    S = pr.load(FIXTURES / "format1_set.json")
    assert S.contains([1.3, 1.41, 1.72, 1.85]).tolist() == [False, True, True, False]


def test_format_1_run_still_loads():
    run = pr.load(FIXTURES / "format1_run.json")
    verdict = run.check_safety([(1.5, np.inf), (-np.inf, np.inf)])
    assert (len(run), verdict.status) == (3, "violated")
    steps = zip(verdict.trajectory, verdict.inputs, verdict.disturbances)
    assert np.allclose([driven(x, u[0]) + w for x, u, w in steps], verdict.trajectory[1:], atol=1e-12)
    assert all(states.contains(x) for states, x in zip(run, verdict.trajectory))


@pytest.mark.parametrize("name", [
    "sin", "cos", "tan", "arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh",
    "exp", "expm1", "log", "log1p", "sqrt", "cbrt", "expit", "softplus", "erf",
])  # fmt: skip
def test_format_1_keeps_its_function_names(name, path):
    run = pr.reach(f"{name}(x)", (1.1, 1.2) if name == "arccosh" else (0.1, 0.2), 0)
    assert bits(reloaded(run, path)) == bits(run)
    assert json.loads(path.read_text())["content"]["system"]["function"]["functions"] == [{"type": name}]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_resaved_file_loads_the_same(encoding, path):
    pr.save(sample("vector"), path)
    document = json.loads(path.read_text(), parse_int=float)
    text = json.dumps(document, indent="\t", sort_keys=True, ensure_ascii=False).replace("\n", "\r\n")
    path.write_bytes(text.encode(encoding))
    assert bits(pr.load(path)) == bits(sample("vector"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data[:-30], "truncated"),
        (lambda data: b"", "empty"),
        (lambda data: b"[1, 2]", "not written by"),
        (lambda data: b"\x80\x04" + data, "not valid UTF-8"),
        (lambda data: data.replace(b'"format": 1', b'"format": 9').replace(b"sha256", b"other"), "newer format 9"),
        (lambda data: data.replace(b'"format": 1', b'"format": true'), "format number"),
        (lambda data: data.replace(b"[3.0]", b"[3.0000000000000004]"), "checksum"),
        (lambda data: data.replace(b"[3.0]", b"[NaN]"), "NaN"),
        (lambda data: data.replace(b"[3.0]", b"[1" + b"0" * 9000 + b"]"), "beyond the range"),
        (lambda data: data.replace(b"[3.0]", b"[" * 50 + b"]" * 50), "nests"),
        (lambda data: b"[" * 200_000, "nests"),
        (lambda data: data.replace(b'"format": 1', b'"format": 1, "format": 1'), "twice"),
    ],
)
def test_a_damaged_file_is_refused(damage, message, path):
    pr.save(sample("approximation"), path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(pr.InputError, match=f"saved.json': .*{message}"):
        pr.load(path)


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("approximation", "network nodes 0 breakpoints 1", 1, "increasing"),
        ("approximation", "network nodes 0 band 0", -1e-9, "band must hold numbers from 0"),
        ("approximation", "network nodes 0 values", [0], "values must be a list of"),
        ("approximation", "network nodes 0 values 0", 50, "value_range"),
        ("approximation", "network nodes 0 argument slots 0", 1, "slots"),
        ("approximation", "network nodes 0 argument weights 0", 1e308, "overflows"),
        ("approximation", "network error_bound 0", "nan", "not a number"),
        ("approximation", "network domain lower 0", 4, "reversed"),
        ("graph", "sets 0 window upper 0", 4, "leaves its domain"),
        ("projection", "sets 3 of 0", 3, "of.0. must be a whole number"),
        ("mixed-integer", "sets 0 choices 0 0", 0, "choices"),
        ("planar run", "sets 1 matrices", {"packed": "eJwDAAAAAAE="}, "must hold"),
        ("driven run", "system known_inputs steps", 1, "steps"),
        ("driven run", "system inputs", [], "does not fit"),
        ("driven run", "system function functions 0 type", "eval", "must be one of"),
        ("driven run", "system function outputs 0 offset", "1/0", "fraction"),
    ],
)
def test_an_inconsistent_file_is_refused_despite_its_checksum(name, place, value, message, path):
    def change(content):
        *parents, last = (int(key) if key.isdigit() else key for key in place.split())
        for key in parents:
            content = content[key]
        content[last] = value

    pr.save(sample(name), path)
    edit(path, change)
    with pytest.raises(pr.InputError, match=message):
        pr.load(path)


def test_limits_refuse_in_little_memory(path):
    def refused(message):
        tracemalloc.start()
        with pytest.raises(pr.LimitError, match=message):
            pr.load(path)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 20e6

    with path.open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    refused("MiB")
    path.write_text("[" + "{}," * document.MOST_VALUES + "0]")
    refused("JSON values")
    pr.save(sample("planar run")[1], path)
    edit(path, lambda content: content["sets"][0].update(count=10**7, rows=10**7))
    refused("array entries")
    pr.save(as_set(SQUARE, "box"), path)
    doubling = [{"type": "intersection", "of": [k, k], "coordinates": [0, 1]} for k in range(99)]
    edit(path, lambda content: content["sets"].extend(doubling))
    refused("parts")


@pytest.mark.parametrize(
    ("module", "limit"), [(document, "MAX_FILE_BYTES"), (document, "MOST_VALUES"), (fields, "MOST_ENTRIES")]
)
def test_a_file_that_load_would_refuse_is_not_written(module, limit, path, monkeypatch):
    monkeypatch.setattr(module, limit, 20)
    with pytest.raises(pr.LimitError, match="cannot save"):
        pr.save(sample("planar run"), path)
    assert not list(path.parent.iterdir())


@pytest.mark.parametrize("wide", ["θ", "\\ud83d\\ude00"])
def test_wide_text_counts_as_the_memory_it_takes(wide, path, monkeypatch):
    monkeypatch.setattr(document, "MAX_FILE_BYTES", 1000)
    path.write_text(f'"{wide}{"a" * 500}"', "utf-8")
    with pytest.raises(pr.LimitError):
        pr.load(path)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_old_file_and_nothing_else(step, failure, path, monkeypatch):
    def fail(*arguments):
        raise failure

    path.write_text("old")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(pr.InputError if isinstance(failure, OSError) else KeyboardInterrupt):
        pr.save(sample("box"), path)
    assert [(file, file.read_text()) for file in path.parent.iterdir()] == [(path, "old")]


@posix_only
def test_permissions_and_links_are_kept(path):
    plain, link = path.with_name("plain"), path.with_name("link.JSON")
    plain.touch()
    pr.save(sample("box"), path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(path)
    pr.save(sample("polytope"), link)
    assert (link.is_symlink(), path.stat().st_mode & 0o777, type(pr.load(path))) == (True, 0o640, pr.Polytope)


@posix_only
def test_a_pipe_is_refused_without_waiting(path):
    os.mkfifo(path)
    for call in (lambda: pr.load(path), lambda: pr.save(SQUARE, path)):
        with pytest.raises(pr.InputError, match="not a regular file"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pr.load("missing.json"), "No such file"),
        (lambda: pr.load("folder.json"), "a folder"),
        (lambda: pr.load("graph.mat"), "only .json"),
        (lambda: pr.load(3), "file name"),
        (lambda: pr.load("a\0.json"), "file name"),
        (lambda: pr.save(SQUARE, "folder.json"), "a folder"),
        (lambda: pr.save(SQUARE, "missing/a.json"), "does not exist"),
        (lambda: pr.save(SQUARE, "a" * 300 + ".json"), "cannot save"),
        (lambda: pr.save(SQUARE, "a.pkl"), ".json, .mat, .csv"),
        (lambda: pr.save(SQUARE, "a.json", polytopes=True), ".mat and .csv only"),
        (lambda: pr.save("a.json", SQUARE), "object first"),
        (lambda: pr.save(print, "a.json"), "not an approximation"),
        (lambda: pr.save(sample("planar run"), "a.mat"), "one step"),
    ],
)
def test_bad_arguments_are_named(call, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("folder.json")
    with pytest.raises(pr.InputError, match=message):
        call()
    assert os.listdir() == ["folder.json"]


def test_csv_keeps_every_bit_of_the_breakpoints(tmp_path):
    approximation = sample("vector")
    pr.save(approximation, tmp_path / "a.CSV")
    rows = list(csv.DictReader((tmp_path / "a.CSV").read_text("utf-8").splitlines()))
    assert {row["node"] for row in rows} == set(approximation.nodes)
    for name, node in approximation.nodes.items():
        table = np.array([(float(row["breakpoint"]), float(row["value"])) for row in rows if row["node"] == name])
        assert bits(list(table.T)) == bits([node.breakpoints, node.values])


def test_csv_and_mat_hold_an_approximations_graph(tmp_path):
    approximation = sample("approximation")
    pr.save(approximation, tmp_path / "a.csv", polytopes=True)
    table = np.loadtxt(tmp_path / "a.csv", delimiter=",", skiprows=1)
    listed = enumerate(approximation.graph().polytopes(), 1)
    assert np.array_equal(table, np.vstack([np.column_stack([[k] * len(P.h), P.H, P.h]) for k, P in listed]))
    pr.save(approximation, tmp_path / "a.mat")
    assert loadmat(tmp_path / "a.mat")["c"].shape == (2, 1)
    pr.save(approximation, tmp_path / "a.mat", polytopes=True)
    assert loadmat(tmp_path / "a.mat")["A"].size == len(approximation.graph().polytopes())


def test_only_a_file_that_format_1_cannot_hold_takes_format_2(tmp_path):
    half_plane, path = pr.Polytope([[1, 1]], [1]), tmp_path / "set.json"
    for S, version in ((half_plane, 1), (half_plane.project([0]), 2), (as_set([half_plane] * 2, "S"), 2)):
        pr.save(S, path)
        assert json.loads(path.read_text())["format"] == version
        assert pr.load(path).dim == S.dim
