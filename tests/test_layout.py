"""The rules of docs/architecture.md that the linters cannot state."""

import ast
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "pwa_reach"
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if not path.stem.startswith("__")]
FOLDERS = sorted({path.parent for path in MODULES} - {PACKAGE})


def test_no_two_modules_share_a_name():
    names = Counter(path.stem.removesuffix("s") for path in [*MODULES, *FOLDERS])
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.name)
def test_a_folder_is_small_and_says_where_to_start(folder):
    assert sum(path.parent == folder for path in MODULES) <= 12
    assert "Start with `" in ast.get_docstring(ast.parse((folder / "__init__.py").read_text(encoding="utf-8")))


def test_the_tests_mirror_the_package():
    folders = {path.parent.relative_to(ROOT / "tests") for path in ROOT.glob("tests/**/test_*.py")}
    assert {str(path) for path in folders if not (PACKAGE / path).is_dir()} <= {
        "differential",
        "mutations",
        "random_testing",
        "released",
    }


def test_no_private_name_is_imported_and_no_function_imports_the_package():
    faults = []
    for path in MODULES:
        tree = ast.parse(path.read_text(encoding="utf-8"))
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pwa_reach"):
                private = any(alias.name.startswith("_") and not alias.name.endswith("__") for alias in node.names)
                faults += [f"{path.name}:{node.lineno}"] * (private or node not in tree.body)
    assert faults == []


def test_no_threshold_stands_unnamed_in_a_function():
    faults = {
        f"{path.name}:{node.lineno}"
        for path in MODULES
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float) and node.value
        if not 1e-3 < abs(node.value) < 1e4
    }
    assert sorted(faults) == []
