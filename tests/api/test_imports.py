"""Imports run one way between the folders, and the public surface is deliberate."""

import ast

import pytest
from conftest import ROOT

import reachdb

MAY_IMPORT = {
    "cli": {"api", "query", "ingest", "learn", "base"},  # of the lower folders, only their declarations
    "api": {"query", "ingest", "learn", "store", "base"},
    "query": {"index", "store", "base"},
    "index": {"store", "base"},
    "learn": {"index", "store", "base"},
    "ingest": {"store", "sql", "base"},
    "store": {"sql", "base"},
    "sql": set(),
    "base": set(),
}


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        for parts in (name.split(".") for name in names):
            if parts[0] == "reachdb":
                yield parts[1] if parts[1:] and parts[1] in MAY_IMPORT else "api"


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    for path in paths:
        assert set(imported_folders(path)) <= MAY_IMPORT[folder] | {folder}, path


def test_the_public_names():
    errors = {"ReachError", "InputError", "LimitError", "DamageError", "FormatError", "ReachWarning"}
    assert set(reachdb.__all__) == {"connect", "Database", "Answer", "Matroid", *errors}
