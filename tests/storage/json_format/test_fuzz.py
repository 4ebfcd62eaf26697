"""The loader on seeded random damage: a PwaError, or an object that works. FUZZ_ROUNDS asks for a longer run."""

import copy
import json
import os
import random
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import pwa_reach as pr
from pwa_reach.storage.json_format.document import checksum

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "150"))
FILES = sorted((Path(__file__).parents[2] / "fixtures").glob("format*.json"))
ODD_VALUES = [
    None, True, "", "x", "inf", "-inf", "-0", "nan", "1/0", "1" + "0" * 400, "1/" + "9" * 400, "\ud800", [], {}, [[]],
    {"packed": "AAAA"}, 0, 1, 2, 3, -1, 0.5, 1e9, 2**63, 1e150, -1e150, 1e300, 1.7e308, -1.7e308, 5e-324,
]  # fmt: skip


def places(value):
    for key in range(len(value)) if isinstance(value, list) else value if isinstance(value, dict) else ():
        yield value, key
        yield from places(value[key])


def mutate(content, rng):
    everywhere = list(places(content))
    (parent, key), (donor, other) = rng.choices(everywhere, k=2)
    action = rng.randrange(6)
    if action == 0:
        del parent[key]
    elif action == 1:
        parent[key] = copy.deepcopy(donor[other])
    elif action == 2 and isinstance(parent, list):
        parent.append(copy.deepcopy(parent[key]))
    elif action == 3 and isinstance(parent[key], int | float):
        parent[key] = rng.choice([parent[key] + 1, parent[key] - 1, -parent[key], parent[key] / 2])
    else:
        parent[key] = copy.deepcopy(rng.choice(ODD_VALUES))


def uses(obj):
    yield lambda: (repr(obj), obj.assumptions)
    if isinstance(obj, pr.Approximation):
        points = np.linspace(*np.transpose(obj.domain), 1200)
        yield lambda: (obj(points), obj.bounds(points))
        yield from uses(obj.graph())
    elif isinstance(obj, pr.Run):
        yield obj.bounding_boxes
        yield lambda: obj.check_safety([(1.0, np.inf)] + [(-np.inf, np.inf)] * (obj.dim - 1))
        yield obj[-1].area
    else:
        yield lambda: obj.contains(np.full((1, obj.dim), 1.5))
        yield obj.bounding_box
        yield obj.polytopes


@pytest.mark.parametrize("source", FILES, ids=lambda path: path.stem)
def test_damaged_bytes_are_refused_or_change_nothing(source, tmp_path):
    rng, data, path = random.Random(1), source.read_bytes(), tmp_path / "damaged.json"
    for _ in range(ROUNDS):
        start = rng.randrange(len(data))
        stop = rng.choice([start, start + 1, start + 9, len(data)])
        path.write_bytes(data[:start] + rng.choice([b"", rng.randbytes(1), b"%d" % rng.randrange(10)]) + data[stop:])
        try:
            pr.load(path)
        except pr.InputError:
            continue
        assert json.loads(path.read_bytes()) == json.loads(data)


@pytest.mark.parametrize("source", FILES, ids=lambda path: path.stem)
def test_damaged_content_with_a_fitting_checksum_never_crashes(source, tmp_path):
    path, loaded = tmp_path / "damaged.json", 0
    for seed in range(ROUNDS):
        rng, document = random.Random(seed), json.loads(source.read_text())
        for _ in range(rng.choice([1, 1, 2])):
            mutate(document["content"], rng)
        path.write_text(json.dumps({**document, "checksum": checksum(document["content"])}))
        try:
            obj = pr.load(path)
        except (pr.InputError, pr.LimitError):
            continue
        loaded += 1
        for use in uses(obj):
            with suppress(pr.PwaError):
                use()
    assert 0 < loaded < ROUNDS / 2
