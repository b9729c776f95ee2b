"""Answers in the terminal, in notebooks and in files."""

import csv
import json
import os
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command_line import run, steady

import reachdb
from reachdb.present.text import figure

pytest_plugins = ["demo_fixtures"]

FORMULAS = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "=cmd|' /C calc'!A0"]
PLAIN = ["-5", "-0.5", "007", "@alice", "a=b", "O'Neil", 'say "hi", twice', "\u00e9\u4e2d"]
MARKUP = ["[bold]x[/bold]", "[/]", ":smile:", "<script>alert(1)</script>", "$\\frac$", "\x1b[31mred"]


@pytest.fixture
def odd(tmp_path, monkeypatch):
    """A database `db` in which each odd id is the only influence on a node of its own."""
    monkeypatch.chdir(tmp_path)
    ids = [*FORMULAS, *PLAIN, *MARKUP]
    with reachdb.connect("db") as db:
        db.ingest(edges=pa.table({"source": ids, "target": [f"fan{n}" for n in range(len(ids))]}))
        return db.seeds(k=len(ids))


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_the_terminal_shows_choices_value_interval_and_guarantee(demo):
    answer = run("seeds demo.reachdb -k 3 --delta 0.05 --json").json()
    header, _, *rows = run("seeds demo.reachdb -k 3 --delta 0.05").out.splitlines()
    assert header.split() == ["node", "gain"]
    assert [int(row.split()[0]) for row in rows[:3]] == answer["seeds"]
    value, low, high = (figure(answer[name]) for name in ("value", "low", "high"))
    assert rows[4] == f"Targets reached: {value} (between {low} and {high}, with 95% confidence)."
    assert f"at least {int(100 * answer['ratio'])}% of the best" in rows[5]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("campaign demo.reachdb -k 2 -r 1 --where \"city = 'Leeds'\"", ["jazz", "seeds for these tags"]),
        ("seeds demo.reachdb -k 2 --compare", ["method", "default", "greedy", "degree"]),
        ("seeds demo.reachdb -k 2 --explain", ["size", "Nothing was run."]),
        ("seeds demo.reachdb -k 60", ["... and 10 more."]),
        ("allocate demo.reachdb", ["budget", "tickets", "Total regret"]),
        ("opinion demo.reachdb -k 2 --item vinyl", ["ositive: ", "negative: "]),
        ("evaluate demo.reachdb --answer answer.json --by city --per-node", ["Leeds", "chance", "more."]),
        ("info demo.reachdb", ["600 nodes", "ratings", "kept"]),
    ],
)
def test_the_terminal_shows_each_querys_own_fields(line, words, demo):
    out = run(line).out
    assert [word for word in words if word not in out] == []


@pytest.mark.parametrize(
    ("value", "text"),
    [(1234567.8, "1,234,568"), (812.44, "812.4"), (-3, "-3.00"), (-0.0, "0.000"), (2e-5, "2e-05")],
)
def test_figures(value, text):
    assert figure(value) == text


def test_ids_stay_text_in_the_terminal(odd):
    out = run(f"seeds db -k {len(odd.seeds)}").out
    assert "\x1b" not in out
    assert [name for name in odd.seeds if name.replace("\x1b", r"\x1b") not in out] == []
    assert r"\x1b" in run(["spread", "db", "--seeds", "\x1b[31mre"]).err


def test_ids_stay_text_in_a_notebook(odd):
    page = odd._repr_html_()
    assert "<td>&lt;script&gt;alert(1)&lt;/script&gt;</td>" in page and "<script" not in page
    assert page.count("<tr>") == 1 + len(odd.seeds) and "Targets reached" in page


def test_only_formulas_change_in_a_spreadsheet(odd):
    odd.save("seeds.csv")
    assert {row["node"] for row in read_csv("seeds.csv")} == {
        *PLAIN,
        *MARKUP,
        *("'" + text for text in FORMULAS),
    }
    odd.save("seeds.parquet")
    assert pq.read_table("seeds.parquet")["node"].to_pylist() == odd.seeds


def test_each_format_holds_the_choices_and_their_gains(demo):
    for suffix in ("csv", "parquet", "JSON"):
        printed = run(f"seeds demo.reachdb -k 3 --json --output out.{suffix}").json()
    saved = json.loads(Path("out.JSON").read_text())
    rows = saved.pop("choices")
    assert steady(saved) == steady(printed)
    assert [row["node"] for row in rows] == printed["seeds"]
    assert sum(row["gain"] for row in rows) == pytest.approx(printed["value"])
    assert pq.read_table("out.parquet").to_pylist() == rows
    assert [{"node": int(row["node"]), "gain": float(row["gain"])} for row in read_csv("out.csv")] == rows


def test_sql_results(demo):
    statement = "SELECT -5 AS \"=a\", 1.5 AS b, 'nan'::DOUBLE AS c, DATE '2020-01-02' AS d, sum(12345) AS e"
    printed = run(["sql", "demo.reachdb", statement, "--json", "--output", "out.csv"]).json()
    assert printed == [{"=a": -5, "b": 1.5, "c": None, "d": "2020-01-02", "e": 12345}]
    assert read_csv("out.csv") == [{"'=a": "-5", "b": "1.5", "c": "nan", "d": "2020-01-02", "e": "12345"}]
    assert run(["sql", "demo.reachdb", statement]).out.split()[-5:] == [
        "-5",
        "1.5",
        "nan",
        "2020-01-02",
        "12345",
    ]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--output out.txt", ".csv"),
        ("--output nowhere/out.csv", "no folder"),
        ("--output folder.csv", "not a plain file"),
        ("--output db/manifest.json", "inside the database"),
        ("--plot out.csv", ".png"),
        ("--plot out.png --explain", "not both"),
    ],
)
def test_a_bad_destination_is_refused_before_the_query_runs(options, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("folder.csv").mkdir()
    status, _, err = run(f"seeds db -k 1 {options}")
    assert status == 2 and cause in err


def test_a_failed_save_leaves_the_old_file(odd, monkeypatch):
    def fill_the_disk(table, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr("reachdb.present.file._write_csv", fill_the_disk)
    with pytest.raises(reachdb.ReachError, match="No space"):
        odd.save("out.csv")
    assert Path("out.csv").read_text() == "old"
    assert {path.name for path in Path().iterdir()} == {"db", "out.csv"}


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_a_private_mode(odd):
    Path("real.csv").touch(0o600)
    Path("link.csv").symlink_to("real.csv")
    odd.save("link.csv")
    assert Path("link.csv").is_symlink() and len(read_csv("real.csv")) == len(odd.seeds)
    assert Path("real.csv").stat().st_mode & 0o777 == 0o600


def test_a_summary_does_not_repeat_the_seeds_that_were_given(demo_db):
    for answer in (demo_db.spread(seeds=[1, 2]), demo_db.tags(r=1, seeds=[1, 2])):
        assert answer.seeds == [1, 2] and "Seeds:" not in answer._repr_html_()
