"""The command among odd names, and what it says when it cannot go on."""

import os
import re
import shutil
import subprocess
import sys

import click
import pyarrow as pa
import pytest
from command_line import run
from conftest import ROOT
from pyarrow import csv, feather, parquet

import reachdb
from reachdb.cli import terminal
from reachdb.present.table import grid

EDGES = pa.table({"source": [1, 2], "target": [2, 3]})
LATIN = os.fsdecode(b"caf\xe9")
only_linux = pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")


@only_linux
@pytest.mark.parametrize("write", [csv.write_csv, parquet.write_table, feather.write_feather])
@pytest.mark.parametrize("name", [f"{LATIN}/edges", "*/edg*"])
def test_a_file_whose_path_is_not_utf_8_is_read(tmp_path, write, name):
    (tmp_path / LATIN).mkdir()
    with (tmp_path / LATIN / "edges").open("wb") as file:
        write(EDGES, file)
    assert run(["ingest", tmp_path / "db", "--edges", tmp_path / name]).status == 0
    assert reachdb.connect(tmp_path / "db").sql("SELECT source, target FROM edges ORDER BY 1") == EDGES


@only_linux
def test_a_database_whose_path_is_not_utf_8_is_refused(make, tmp_path):
    shutil.copytree(make(edges=EDGES).path, tmp_path / LATIN)
    csv.write_csv(EDGES, tmp_path / "edges.csv")
    for line in (
        ["info", tmp_path / LATIN],
        ["ingest", tmp_path / LATIN / "new", "--edges", tmp_path / "edges.csv"],
    ):
        outcome = run(line)
        assert outcome.status == 2 and "must be UTF-8" in outcome.err
    assert not (tmp_path / LATIN / "new").exists()


def test_a_file_that_ends_early_is_not_taken_for_ctrl_c(monkeypatch):
    def info(self):
        raise EOFError("Ran out of input")

    monkeypatch.setattr(reachdb.Database, "info", info)
    outcome = run("info anywhere")
    assert outcome.status == 1 and "Ran out of input" in outcome.err


@pytest.mark.parametrize(("imports", "frozen"), [("sys", "True"), ("sys, duckdb", "False")])
def test_the_last_collection_is_skipped_unless_duckdb_would_report_leaks(imports, frozen):
    script = (
        f"import atexit, gc, {imports}; atexit.register(lambda: print(gc.get_freeze_count() > 1000)); "
        "from reachdb.cli.main import main; sys.exit(main())"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", script, "--version"], text=True).split()[-1] == frozen
    )


def test_nothing_says_to_install_this_package_by_name():
    """It is on no index, where the name might be a stranger's."""
    paths = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("[!.t]*/**/*.py")]
    assert len(paths) > 200
    assert [path for path in paths if re.search(r"install\W+reachdb", path.read_text("utf-8"))] == []


def test_a_warm_query_imports_only_what_it_uses(make):
    db = make(edges=EDGES)
    db.seeds(k=1)
    script = "import sys; from reachdb.cli.main import main; main(); print(*sys.modules)"
    out = subprocess.check_output([sys.executable, "-c", script, "seeds", db.path, "-k", "1"], text=True)
    unused = {"duckdb", "filelock", "matplotlib", "pandas", "pyarrow.compute", "rich", "scipy", "yaml"}
    unused |= {"numba.np.linalg", "reachdb.ingest.run", "reachdb.query.problems.campaign.solve"}
    unused |= {"pyarrow._s3fs", "reachdb.query.followups.why", "reachdb.query.problems.seeds.fair"}
    assert "numba" in out.split() and unused & set(out.split()) == set()


ROWS = [{"node": "Zoë 東京", "gain": 1234.5, "tag": "[bold]"}, {"node": "a" * 20, "gain": None, "tag": ""}]


def test_a_table_is_laid_out_as_rich_would(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "200")
    terminal.show(["Before.", grid(ROWS), "After."])
    assert capsys.readouterr().out.splitlines() == [
        "Before.",
        "",
        *terminal._folded(grid(ROWS)),
        "",
        "After.",
    ]


def test_a_narrow_terminal_folds_everything_and_loses_nothing(monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    terminal.show(["Many words. " * 9, grid(ROWS)])
    out = click.unstyle(capsys.readouterr().out)
    assert max(map(len, out.splitlines())) <= 30 and out.count("words.") == 9 and out.count("a") >= 30
