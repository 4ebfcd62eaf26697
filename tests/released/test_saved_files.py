"""Files that the releases saved load whole, and answer as they did there."""

import base64
import json
import re
import zlib

import numpy as np
import pytest

import pwa_reach as pr
from tests.released.answers import top_of
from tests.released.recording import FOLDER, RELEASES, systems

EXPECTED = {
    (release, name): answers
    for release in RELEASES
    for name, answers in json.loads((FOLDER / release / "answers.json").read_text(encoding="utf-8")).items()
}
SYSTEMS = systems()
each_file = pytest.mark.parametrize(("release", "name"), EXPECTED)


def saved(release, name):
    return FOLDER / release / "files" / f"{name}.json"


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))["content"]


@pytest.mark.parametrize(
    ("release", "types"),
    [
        ("80c6efe", "graph preimage projection intersection box polytope cells mixed_integer"),
        ("f2a5217", "ball hull case_graph union threshold floor rint undefined spline within"),
    ],
)
def test_every_kind_and_every_new_type_is_kept(release, types):
    text = "".join(path.read_text(encoding="utf-8") for path in (FOLDER / release / "files").iterdir())
    assert set(re.findall(r'"kind": ?"(\w+)"', text)) == {"approximation", "set", "run"}
    assert set(re.findall(r'"type": ?"(\w+)"', text)) >= set(types.split())


@each_file
def test_a_file_answers_as_it_did(release, name):
    _, ask = RELEASES[release]
    found = ask(pr.load(saved(release, name)))
    for query, expected in EXPECTED[release, name].items():
        if query == "table" and release == "80c6efe":  # the definitions of its names have been added
            found[query] = "\n".join(line for line in found[query].splitlines() if not re.match(r"\S+ = ", line))
        assert found[query] == (expected if isinstance(expected, str) else pytest.approx(expected, abs=1e-7)), query


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_loaded_system_moves_as_the_one_that_was_saved(name):
    (f, given), run = SYSTEMS[name], pr.load(saved("f2a5217", name))
    witness = run.check_safety(top_of(run))
    assert len(witness.trajectory) > 1
    for step, (before, after) in enumerate(zip(witness.trajectory, witness.trajectory[1:])):
        move = f
        if isinstance(f, pr.Flow):  # the last step may end early
            move = pr.flow(f.rate, witness.times[step + 1] - witness.times[step], controller=f.controller)
        u = [witness.inputs[step]] if "inputs" in given else []
        early = isinstance(f, pr.Flow) and witness.times[step + 1] < run.times[step + 1]
        w = witness.disturbances[step] if "disturbance" in given and not early else 0
        assert np.ravel(move(before if run.dim > 1 else before[0], *u)) + w == pytest.approx(after, abs=1e-7)


@each_file
def test_saving_it_again_loses_nothing(release, name, tmp_path):
    pr.save(pr.load(saved(release, name)), tmp_path / "again.json")
    assert_kept(content(saved(release, name)), content(tmp_path / "again.json"))


def assert_kept(old, new):
    """Keys may have been added since. Packed arrays are compared unpacked, as builds of zlib differ."""
    if isinstance(old, dict) and "packed" in old:
        assert zlib.decompress(base64.b64decode(old["packed"])) == zlib.decompress(base64.b64decode(new["packed"]))
    elif isinstance(old, dict):
        for key, value in old.items():
            assert_kept(value, new[key])
    elif isinstance(old, list):
        for ours, theirs in zip(old, new, strict=True):
            assert_kept(ours, theirs)
    else:
        assert old == new
