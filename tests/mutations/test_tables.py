"""Each mutation still applies. ``python -m tests.mutations`` shows that the tests notice it."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TABLES = sorted(set(Path(__file__).parent.glob("[a-z]*.py")) - {Path(__file__)})


@pytest.mark.parametrize("table", TABLES, ids=lambda path: path.stem)
def test_each_mutation_names_code_and_tests_that_exist(table):
    for title, (file, text, _, tests) in runpy.run_path(table)["MUTATIONS"].items():
        assert (ROOT / "pwa_reach" / file).read_text(encoding="utf-8").count(text) == 1, title
        for path, _, name in (word.partition("::") for word in tests.split() if word.startswith("tests/")):
            assert not name or f"def {name.partition('[')[0]}(" in (ROOT / path).read_text(encoding="utf-8"), title
            assert (ROOT / path).exists(), title
