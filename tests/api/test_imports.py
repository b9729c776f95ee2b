"""The shape of the tree: imports run one way, nothing is a heap, and the public surface is deliberate."""

import ast
import graphlib
import re
from collections import Counter

import pytest
from conftest import ROOT

import reachdb
from reachdb.query.catalog import QUERIES

MAY_IMPORT = {
    # Of query, ingest and learn, the command line imports only declarations.
    "cli": {"api", "serve", "query", "ingest", "learn", "present", "base"},
    "serve": {"api", "query", "present", "store", "base"},
    "api": {"query", "ingest", "learn", "present", "store", "base"},
    "query": {"index", "present", "store", "base"},
    "index": {"store", "base"},
    "learn": {"index", "store", "base"},
    "ingest": {"learn", "present", "store", "sql", "base"},
    "present": {"store", "base"},
    "store": {"sql", "base"},
    "sql": set(),
    "base": set(),
}
MOST_FILES = 18


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(["reachdb", *(part for part in parts if part not in ("api", "__init__"))])


PATHS = {module_name(path): path for folder in MAY_IMPORT for path in sorted((ROOT / folder).rglob("*.py"))}
TREES = {name: ast.parse(path.read_text(encoding="utf-8")) for name, path in PATHS.items()}
FOLDERS = {name: path.relative_to(ROOT).parts[0] for name, path in PATHS.items()}


def imports(module):
    """Our own modules that one imports anywhere: at the top, in a function or only for its types."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
            found |= {name if name in PATHS else node.module for name in names}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return found & PATHS.keys()


def within(*packages):
    modules = [name for name in PATHS if f"{name}.".startswith(tuple(f"{each}." for each in packages))]
    assert modules
    return modules


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    modules = [name for name in PATHS if FOLDERS[name] == folder]
    assert modules
    for module in modules:
        assert {FOLDERS[name] for name in imports(module)} <= MAY_IMPORT[folder] | {folder}, module


def test_there_is_no_import_circle():
    graphlib.TopologicalSorter({module: imports(module) for module in PATHS}).prepare()


@pytest.mark.parametrize("package", ["reachdb.present", "reachdb.query.solver", "reachdb.query.engine"])
def test_shared_code_imports_no_problem(package):
    particular = {"reachdb.query.catalog", *within("reachdb.query.problems")}
    for module in within(package):
        assert not imports(module) & particular, module


def test_the_solver_and_the_presentation_name_no_problem():
    # `seeds` is also the field's word for what is chosen, so the solver may use it as the name of a field.
    for package, names in ("reachdb.present", {*QUERIES}), ("reachdb.query.solver", {*QUERIES} - {"seeds"}):
        for module in within(package):
            texts = {node.value for node in ast.walk(TREES[module]) if isinstance(node, ast.Constant)}
            assert not texts & names, module


def test_each_query_has_one_home():
    homes = {path.parent.name for path in (ROOT / "query" / "problems").glob("*/*.py")}
    assert homes == set(QUERIES)
    for name, query in QUERIES.items():
        assert f"reachdb.query.problems.{name}.declaration" in imports("reachdb.query.catalog")
        assert callable(query.code().solve)
        assert name == "evaluate" or callable(query.code().replay)


def test_no_folder_is_a_heap():
    paths = [*PATHS.values(), *(ROOT / "sql").glob("*.sql")]
    paths += [path for folder in ("tests", "benchmarks") for path in (ROOT / folder).rglob("*.py")]
    counts = Counter(path.parent for path in paths)
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


@pytest.mark.parametrize(
    "folder", sorted({path.parent for path in PATHS.values()}), ids=lambda path: path.name
)
def test_a_package_says_what_it_holds_and_where_to_start(folder):
    about = ast.get_docstring(TREES[module_name(folder / "__init__.py")])
    start = re.search(r"Start\s+(?:with|at)\s+`([\w/]+)", about)
    assert start and any((folder / f"{start[1]}{suffix}").exists() for suffix in ("", ".py"))
    assert len(about[: start.start()].split()) >= 4 and not about.startswith("Private")


def test_no_pattern_repeats_a_group_possessively():
    """Python before 3.11.5, as in Debian 12, matches those wrongly. An atomic group does the same job."""
    for module, tree in TREES.items():
        texts = [node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)]
        assert not [text for text in texts if re.search(r"\)[*+?]\+", str(text))], module


def test_the_public_names():
    errors = {"ReachError", "InputError", "LimitError", "DamageError", "FormatError", "ReachWarning"}
    assert set(reachdb.__all__) == {"connect", "Database", "Answer", "Matroid", *errors}
