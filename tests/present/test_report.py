"""Reports, as a browser shows them and as a spreadsheet reads them."""

import json
import pickle
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import get_args

import openpyxl
import pyarrow as pa
import pytest
from browsing import INJECTED, ODD_COLUMN, ODD_IDS, ODD_TAGS, ODD_VALUES, fits, rows_of
from command_line import run, steady
from python_calamine import CalamineWorkbook

import reachdb
from reachdb._answer import report_of
from reachdb.present.charts import Bars, Calibration, Chart, Gauges, Stems
from reachdb.present.report.figures import DRAW, drawn
from reachdb.present.text import figure
from reachdb.query.catalog import QUERIES

pytest_plugins = ["demo_fixtures", "browser_fixtures"]

# 0 reaches 1 with chance 0.4, and through it 2 with chance 0.5. Node 3 has more links, all of them weak.
CHAIN = [(0, 1, 0.4), (1, 2, 0.5), (3, 4, 0.05), (3, 5, 0.05), (3, 6, 0.05)]


@pytest.fixture
def chain(make):
    nodes = [
        {"node": node, "name": f"n{node}" * 9, "born": 1990 + node, "side": "ab"[node > 1]}
        for node in range(20)
    ]
    return make(
        edges=[dict(zip(("source", "target", "prob"), edge, strict=True)) for edge in CHAIN], nodes=nodes
    )


def sheets(path):
    book = CalamineWorkbook.from_path(path)
    return {
        name: book.get_sheet_by_name(name, load_merged_cells=False).to_python() for name in book.sheet_names
    }


def open_report(page, answer, path):
    answer.save(path)
    page.goto(Path(path).absolute().as_uri())


@pytest.mark.parametrize("name", QUERIES)
def test_the_report_of_each_query(name, demo, page):
    rough = "--runs 500" if name == "evaluate" else "--epsilon 0.1"
    answer = run(f"{name} demo.reachdb {QUERIES[name].example} {rough} --json --output report.html").json()
    page.goto((demo / "report.html").as_uri())
    assert page.locator("h1").inner_text().endswith("?")
    assert page.locator(".value").inner_text() == figure(answer["value"])
    verdict = page.locator(".verdict").inner_text()
    assert (
        f"between {figure(answer['low'])} and {figure(answer['high'])}" in verdict
        and "leaves out" not in verdict
    )
    assert ("is proven to" in verdict) == (answer["ratio"] is not None)
    named = [row["node"] for row in answer.get("assignments", [])] + answer.get("blocked_nodes", [])
    if named := named or (name != "tags" and answer.get("seeds")):
        assert [int(row["node"]) for row in rows_of(page, "The people")] == named
    titles = page.locator("h2").all_inner_texts()
    assert ("Reach by city" in titles) == (name != "campaign")  # whose audience is one city
    assert ("Against the baselines" in titles) == bool(QUERIES[name].yardstick)
    assert {"In the network", "If the probabilities are wrong"} <= {*titles}
    assert ("Who starts the spread" in titles) == (name in ("tags", "block", "evaluate"))
    assert QUERIES[name].meaning in verdict
    assert bool(page.locator(".plane, .bars, h2:text('The tags')").count()) >= bool(QUERIES[name].picture)
    assert "nan" not in page.locator(".sections").first.inner_html().lower() and fits(page, 360)


def test_every_kind_of_chart_is_drawn():
    assert set(DRAW) == set(get_args(Chart)) - {Calibration}  # which is ingest's, and no answer's


def test_awkward_names_stay_text_in_charts(page):
    names, ones = ODD_IDS[:4], [1.0] * 4
    charts = [
        Bars(ODD_TAGS[0], ODD_TAGS[0], names, ones, names),
        Gauges("", names, ODD_TAGS[0], ones, "", ones),
        Stems("", ODD_COLUMN, ODD_COLUMN, (0, 3), names, range(4), ones),
    ]
    page.set_content("".join(map(drawn, charts)))
    assert page.locator(".bars span[title], text.name").all_text_contents() == names * 3
    assert page.locator(INJECTED).count() == 0


def test_the_figures_are_those_of_the_network(chain, page, tmp_path):
    open_report(page, chain.seeds(k=1, where="born < 2000"), tmp_path / "report.html")
    assert page.locator("h1").inner_text() == "Which person would reach the most of the audience?"
    assert "10 of 20 people, where born < 2000" in page.locator("header").inner_text()
    (person,) = rows_of(page, "The people")
    assert person == {"node": "0", "name": "n0" * 9, "born": "1990", "side": "a", "gain": person["gain"]}

    def numbers(title, column):
        return [float(row[column].removesuffix("%")) for row in rows_of(page, title)]

    exact = [1 + 0.4 * scale + 0.2 * scale**2 for scale in (0.5, 0.75, 1, 1.25, 1.5)]
    assert numbers("If the probabilities are wrong", "value") == pytest.approx(exact, rel=0.03)
    assert numbers("Against the baselines", "value") == pytest.approx([1.6, 1.15], rel=0.04)
    assert numbers("Reach by side", "share") == pytest.approx([70, 2.5], rel=0.15)
    assert sorted(page.locator(".network circle").all_text_contents()) == ["0", "1", "2"]
    assert page.locator(".network line").count() == 2 and page.locator(
        ".network text"
    ).all_text_contents() == ["0"]
    assert "were given with the links" in page.locator("footer").inner_text()
    assert page.pdf().count(b"/Type /Page\n") in (1, 2)


def column(answer, title, name):
    (table,) = [table for table in report_of(answer).tables if table.title == title]
    return table.rows[name].to_pylist()


def test_a_goal_is_drawn_and_its_baseline_may_spend_as_much(chain, make, page, tmp_path):
    open_report(page, chain.seeds(reach=1.4, why=True), tmp_path / "report.html")
    assert page.locator("h1").inner_text() == "How few people would reach 1.4 of the audience?"
    assert page.locator(".headline p").all_inner_texts()[:2] == ["1", "Person"]
    assert page.locator("text.level").all_text_contents() == ["goal: 1.40"]
    values = [float(row["value"]) for row in rows_of(page, "Against the baselines")]
    assert values == pytest.approx([1.6, 1.15], rel=0.04)
    (why,) = rows_of(page, "Why these people")
    assert why["node"] == "0" and float(why["loss"]) == pytest.approx(1.6, rel=0.1) and fits(page, 360)

    edges = [{"source": 0, "target": target, "prob": 1.0} for target in (1, 2, 3)]
    db = make(edges=edges, nodes=[{"node": node, "cost": 1 if node else 9} for node in range(4)])
    answer = db.seeds(reach="45%", cheapest=True)
    assert report_of(answer).question == "Who would reach 45% of the audience, at the least cost?"
    assert report_of(answer).verdict.aim == ("Total cost", "2.00")
    assert column(answer, "Against the baselines", "value") == pytest.approx([2, 2], rel=0.04)


def test_a_fair_answer_shows_its_groups_and_what_it_gives_up(chain):
    answer = chain.seeds(k=2, fair="side")
    report = report_of(answer)
    assert report.question == "Which 2 people would do the most for the least reached side?"
    assert [table.title for table in report.tables] == ["Reach by side", "If the probabilities are wrong"]
    assert min(report.tables[0].rows["share"].to_pylist()) == pytest.approx(answer.worst_share)
    assert any("Fairness costs" in note for note in report.verdict.notes)


def test_blocking_under_independent_cascade_and_its_evaluation(chain):
    answer = chain.block(sources=[0], max_nodes=1, model="ic")
    exact = [0.4 * scale + 0.2 * scale**2 for scale in (0.5, 0.75, 1, 1.25, 1.5)]
    for each in (answer, chain.evaluate(answer=answer)):
        report = report_of(each)
        assert report.tables[-1].rows["value"].to_pylist() == pytest.approx(exact, rel=0.08)
        assert [person[:2] for person in report.neighbourhood.people[:2]] == [(0, "start"), (1, "chosen")]
        assert report.given.rows.to_pylist() == [{"node": 0, "name": "n0" * 9, "side": "a", "born": 1990}]
        assert "independent cascade" in " ".join(report.provenance)
    hidden = chain.block(sources=[0], max_nodes=1, model="ic", show=["born"])
    assert "n0n0" not in hidden._repr_html_() + chain.evaluate(answer=hidden)._repr_html_()


def test_the_workbook_holds_the_same_tables(chain, page, tmp_path):
    answer = chain.seeds(k=2, compare=True, by="side", show=["born"])
    open_report(page, answer, tmp_path / "report.html")
    answer.save(tmp_path / "report.XLSX")
    book = sheets(shutil.copy(tmp_path / "report.XLSX", tmp_path / "lower.xlsx"))
    front = dict(book.pop("Answer"))
    assert front["Question"] == page.locator("h1").inner_text()
    assert [front[name] for name in ("Targets reached", "Low", "High")] == pytest.approx(
        [answer.value, answer.low, answer.high]
    )
    titles = page.locator("section:has(table) h2").all_inner_texts()
    assert list(book) == titles and len(titles) == 4
    for title, (head, *rows) in book.items():
        shown = rows_of(page, title)
        assert [name.replace("_", " ") for name in head] == list(shown[0]) and len(rows) == len(shown)
    assert book["The people"][1:] == [
        pytest.approx(list(row.values())) for row in answer.to_arrow().to_pylist()
    ]
    assert [row[1] for row in book["Against the baselines"][1:]] == pytest.approx(
        [row["value"] for row in answer.comparison]
    )


def test_awkward_names_stay_text_in_a_browser(odd_db, page, tmp_path):
    answer = odd_db.campaign(k=len(ODD_IDS), r=2, require_tags=ODD_TAGS, epsilon=0.1)
    open_report(page, answer, tmp_path / "report.html")
    for show in (lambda: None, lambda: page.set_content(answer._repr_html_())):
        show()
        people = rows_of(page, "The people")
        assert {row["node"]: row[ODD_COLUMN] for row in people} == {
            id: ODD_VALUES[at % 2] for at, id in enumerate(ODD_IDS)
        }
        assert {row["tag"] for row in rows_of(page, "The tags")} == {*ODD_TAGS}
        assert {*page.locator(".network circle.start").all_text_contents()} == {*ODD_IDS}
        assert page.locator(INJECTED).count() == 0 and fits(page, 360)


def test_awkward_names_stay_text_in_a_workbook(odd_db, make, tmp_path):
    path = tmp_path / "report.xlsx"
    odd_db.campaign(k=len(ODD_IDS), r=2, epsilon=0.1).save(path)
    book = sheets(path)
    assert book["The people"][0] == ["node", ODD_COLUMN, "gain"]
    assert {row[0]: row[1] for row in book["The people"][1:]} == {
        id: ODD_VALUES[at % 2] for at, id in enumerate(ODD_IDS)
    }
    assert {row[0] for row in book["The tags"][1:]} == {*ODD_TAGS}
    assert {cell.data_type for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row} == {
        "s",
        "n",
    }
    with zipfile.ZipFile(path) as parts:
        assert not any(b"<f>" in parts.read(name) for name in parts.namelist())
    for ids in ([2**62 + 1, 7], ["a\x1bb", "007"]):
        make(edges=pa.table({"source": ids[:1], "target": ids[1:]})).seeds(k=1).save(path)
        assert sheets(path)["The people"][1][0] == str(ids[0])


@pytest.mark.parametrize(
    "request_",
    [
        {"query": "spread", "seeds": ODD_IDS[::-1][2:], "tags": ODD_TAGS[1:], "scale": 0.5},
        {"query": "seeds", "k": 2, "quota": {ODD_COLUMN: 1}, "where": "node <> 'O''Neil'", "compare": True},
        {"query": "seeds", "k": 1, "exclude": [], "where": "true\nor false"},
        {"query": "evaluate", "answer": {"query": "seeds", "seeds": ODD_IDS}, "runs": 100},
    ],
    ids=["lists", "pairs", "lines", "answer"],
)
def test_the_request_can_be_repeated_as_the_report_spells_it(request_, odd_db, monkeypatch):
    monkeypatch.chdir(odd_db.path.parent)
    answer = odd_db.run(request_)
    spellings = dict(report_of(answer).spellings)
    line, _, lines = spellings.pop("Command line").partition(" <<'END'\n")
    words = shlex.split(line)[1:]
    outcome = run(words, lines.removesuffix("END")) if lines else run([*words, "--json"])
    assert steady(outcome.json()) == steady(answer.to_dict())
    assert bool(lines) != bool(spellings)
    for code in spellings.values():
        assert steady(eval(code).to_dict()) == steady(answer.to_dict())


def test_a_report_never_mixes_an_old_answer_with_new_data(chain, tmp_path):
    answer, path = chain.seeds(k=1), tmp_path / "report.html"
    chain.close()
    pickle.loads(pickle.dumps(answer)).save(path)
    assert "<td>n0n0" in path.read_text("utf-8")
    reachdb.connect(chain.path).ingest(edges=pa.table({"source": [0], "target": [9]}), prob="wc")
    for cause in ("has changed", "no database"):
        answer.save(path)
        text = path.read_text("utf-8")
        assert cause in text and "were given with the links" in text and figure(answer.value) in text
        assert "n0n0" not in text and "In the network" not in text
        shutil.rmtree(chain.path, ignore_errors=True)
    assert figure(answer.value) in reachdb.Answer(answer.to_dict())._repr_html_()


def test_a_report_keeps_to_no_index_and_to_a_matroid(chain):
    class Any:
        def independent(self, chosen):
            return 3 not in chosen

    assert "Against the baselines" in [
        table.title for table in report_of(chain.seeds(k=1, no_index=True)).tables
    ]
    assert chain.info()["index_bytes"] == 0
    report = report_of(chain.seeds(k=1, matroid=Any()))
    assert "matroid=" in report.repeating and "Against the baselines" not in [
        table.title for table in report.tables
    ]


def test_what_cannot_be_added_is_named(make):
    db = make(edges=[{"source": source, "target": 2, "prob": 0.5} for source in (0, 1)], prob="column")
    report = report_of(db.spread(seeds=[0], model="lt"))
    assert report.tables[-1].rows["value"].to_pylist() == pytest.approx([1.25, 1.375, 1.5], rel=0.03)
    assert any("leaves out higher probabilities" in line for line in report.provenance)


def test_a_plan_and_an_empty_choice_have_reports(chain, tmp_path):
    for answer, words in (
        (chain.seeds(k=1, explain=True), "Nothing was run"),
        (chain.block(sources=[2], max_nodes=1), "Nothing was chosen"),
    ):
        answer.save(tmp_path / "report.xlsx")
        assert words in answer._repr_html_() and words in json.dumps(sheets(tmp_path / "report.xlsx"))


def test_a_workbook_without_its_library_is_refused_before_the_query_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("reachdb.present.file.find_spec", lambda name: None)
    assert run(["seeds", "missing", "-k", 1, "--output", tmp_path / "a.xlsx"]).err.endswith(
        "pip install openpyxl\n"
    )
    assert ".parquet" in run(["sql", "missing", "FROM nodes", "--output", tmp_path / "a.html"]).err


def test_a_plain_command_imports_neither_the_report_nor_the_server():
    script = "import sys, reachdb.cli.main, reachdb._run; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    unwanted = (
        "reachdb.present.report",
        "reachdb.query.background",
        "reachdb.serve",
        "starlette",
        "openpyxl",
    )
    assert "reachdb.present.summary" in modules and not [
        name for name in modules if name.startswith(unwanted)
    ]
