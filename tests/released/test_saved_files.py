"""Files that release 0.1.0 (80c6efe) saved load whole, and answer as they did there."""

import base64
import json
import re
import zlib

import pytest

import pwa_reach as pr
from tests.released.answers import FOLDER, answers

EXPECTED = json.loads((FOLDER / "answers.json").read_text(encoding="utf-8"))


def content(path):
    return json.loads(path.read_text(encoding="utf-8"))["content"]


def test_every_kind_and_every_type_of_set_is_kept():
    files = [content(FOLDER / "files" / f"{name}.json") for name in EXPECTED]
    assert {file["kind"] for file in files} == {"approximation", "set", "run"}
    types = {entry["type"] for file in files for entry in file.get("sets", [])}
    assert types == {"graph", "preimage", "projection", "intersection", "box", "polytope", "cells", "mixed_integer"}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_file_answers_as_it_did(name):
    found = answers(pr.load(FOLDER / "files" / f"{name}.json"))
    for query, expected in EXPECTED[name].items():
        if query == "table":  # the definitions of its names have been added
            found[query] = "\n".join(line for line in found[query].splitlines() if not re.match(r"\S+ = ", line))
        assert found[query] == (expected if isinstance(expected, str) else pytest.approx(expected, abs=1e-7)), query


@pytest.mark.parametrize("name", EXPECTED)
def test_saving_it_again_loses_nothing(name, tmp_path):
    path = FOLDER / "files" / f"{name}.json"
    pr.save(pr.load(path), tmp_path / "again.json")
    assert_kept(content(path), content(tmp_path / "again.json"))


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
