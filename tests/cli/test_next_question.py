"""One answer leads to the next: its files serve as lists, and help and pictures keep to what matters."""

import json

import pyarrow as pa
import pytest
from command_line import run

import reachdb

pytest_plugins = ["demo_fixtures"]

NAMES = ["Smith, J", "=A1", "node", 'say "hi"']


@pytest.mark.parametrize("suffix", ["csv", "json", "parquet"])
def test_an_answers_file_is_a_list_of_its_nodes_or_tags(suffix, make, tmp_path):
    db = make(
        edges=[{"source": name, "target": f"{name}!", "tag": "-x", "prob": 1.0} for name in NAMES],
        prob="column",
    )
    answer, path = db.campaign(k=4, r=1, epsilon=0.2), tmp_path / f"answer.{suffix}"
    answer.save(path)
    outcome = run(["spread", db.path, "--seeds", f"@{path}", "--tags", f"@{path}", "--json"])
    assert json.loads(outcome.out)["request"] == {"seeds": answer.seeds, "tags": ["-x"]}
    assert sorted(answer.seeds) == sorted(NAMES)
    status, _, err = run(["revenue", db.path, "--items", f"@{path}"])
    assert status == 2 and "cannot be read as a list of items" in err


def test_an_answer_is_a_list_in_python(demo_db):
    answer = demo_db.rounds(k=2, rounds=2, epsilon=0.2)
    nodes = list(dict.fromkeys(row["node"] for row in answer.assignments))
    for given in (answer, answer.to_dict(), answer.to_arrow(), answer.assignments, pa.array(nodes)):
        assert demo_db.spread(seeds=given, epsilon=0.2).seeds == nodes
    with pytest.raises(reachdb.InputError, match="an answer that names tags"):
        demo_db.spread(seeds=[1], tags=answer)


def test_help_starts_with_the_question():
    text = run("seeds --help").out
    places = [
        text.index(word) for word in ("The question:", " -k ", "--where", "--by", "--epsilon", "--threads")
    ]
    assert places == sorted(places)
    assert "--item" in run("opinion --help").out.split("Who counts")[0]


def test_a_picture_names_the_seeds_and_shows_the_audience_the_baseline_and_the_groups(demo_db):
    answer = demo_db.seeds(k=3, by="region", compare=True, epsilon=0.2)
    curve, groups = answer.plot().axes
    assert [label.get_text() for label in curve.get_xticklabels()] == list(map(str, answer.seeds))
    assert f"of {demo_db.info()['nodes']} (" in curve.get_title("left")
    levels = {line.get_label().split(":")[0]: line.get_ydata()[0] for line in curve.lines}
    assert all(levels[row["method"]] == row["value"] for row in answer.comparison[1:])
    assert [bar.get_width() for bar in groups.patches] == sorted(
        100 * row["share"] for row in answer.reach_by
    )


def test_spread_has_a_picture_only_of_its_groups(demo):
    assert run("spread demo.reachdb --seeds 1,2 --by region --plot groups.svg").status == 0
    assert "--plot needs --by" in run("spread demo.reachdb --seeds 1,2 --plot groups.svg").err
