"""Pictures show the answer's own numbers."""

import sys
from pathlib import Path

import pyarrow as pa
import pytest
from command_line import run

import reachdb
from reachdb.query.catalog import QUERIES

pytest_plugins = ["demo_fixtures"]


@pytest.mark.parametrize("name", sorted(QUERIES.keys() - {"spread", "evaluate"}))
def test_each_picture_is_drawn(name, demo):
    outcome = run(f"{name} demo.reachdb {QUERIES[name].example} --plot picture.png")
    assert (outcome.status, outcome.err) == (0, "")
    assert Path("picture.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("request_", [{"query": "seeds", "k": 4}, {"query": "campaign", "k": 4, "r": 2}])
def test_reach_grows_to_the_value(request_, demo_db):
    answer = demo_db.run(request_)
    seeds, reach = answer.plot().axes[0].lines[0].get_data()
    assert list(seeds) == [0, 1, 2, 3, 4] and list(reach) == sorted(reach)
    assert (reach[0], reach[-1]) == (0, pytest.approx(answer.value))


def test_tag_shares(demo_db):
    answer = demo_db.tags(r=2, seeds=[1, 2, 3])
    (axes,) = answer.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == answer.tags
    assert [bar.get_width() for bar in axes.patches] == [row["gain"] for row in answer.contributions]


def test_revenue_against_budget(demo_db):
    answer = demo_db.allocate()
    drawn = {bars.get_label(): list(bars.datavalues) for bars in answer.plot().axes[0].containers}
    assert drawn == {name: [ad[name] for ad in answer.ads] for name in ("budget", "revenue")}


def test_diversity_before_and_after(demo_db):
    answer = demo_db.diversify(k=10)
    assert [bar.get_height() for bar in answer.plot().axes[0].patches] == [answer.before, answer.after]


def test_opinion_by_sign(demo_db):
    answer = demo_db.opinion(k=3, item="vinyl")
    heights = [bar.get_height() for bar in answer.plot().axes[0].patches]
    assert heights == [answer.positive, answer.neutral, answer.negative]


def test_names_are_not_read_as_mathtext(tmp_path):
    name = r"$\nosuch{$"
    with reachdb.connect(tmp_path / "db") as db:
        db.ingest(edges=pa.table({"source": [1], "target": [2], "tag": [name], "prob": [0.5]}))
        picture = db.tags(r=1, seeds=[1]).plot(tmp_path / "picture.svg")
    assert name in (tmp_path / "picture.svg").read_text()
    assert picture._repr_png_().startswith(b"\x89PNG")  # drawn again, outside our style


def test_answers_without_a_picture(demo_db):
    for answer in (demo_db.spread(seeds=[1]), demo_db.seeds(k=1, explain=True)):
        with pytest.raises(reachdb.InputError, match="no picture"):
            answer.plot()


def test_a_missing_extra_is_named_before_the_query_runs(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = run(["seeds", tmp_path / "db", "-k", "1", "--plot", tmp_path / "picture.png"])
    assert status == 1 and "pip install matplotlib" in err
