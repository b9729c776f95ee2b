"""Ids that look alike stay apart, with a warning."""

import pytest
from ingesting import Db


@pytest.mark.parametrize(
    "twin", ["Zoe\u0308 O'Neil", "ZOË O'NEIL", "Zoë O\u2019Neil", "Zoë\xa0O'Neil.", "\u202a\uff3aoë O'Neil"]
)
def test_nodes(twin, tmp_path):
    report = Db(tmp_path).ingest(edges=f"source,target\nZoë O'Neil,bo\nbo,{twin}\n")
    assert report["nodes"] == 3
    assert "look alike" in " ".join(report["warnings"])


def test_tags_and_items(tmp_path):
    db = Db(tmp_path)
    report = db.ingest(edges="source,target,tag\n1,2,rock\n2,3,Rock\n", items="item\ncafé\n")
    assert [warning[:26] for warning in report["warnings"]] == ["The tags 'Rock' and 'rock'"]
    (warning,) = db.ingest(ratings="node,item,rating\n1,cafe\u0301,4\n")["warnings"]
    assert "accents are stored differently" in warning


def test_a_tag_in_actions_that_no_edge_gets(tmp_path):
    actions = "node,item,tag,time\n1,a,rock,1\n2,a,rock,2\n1,b,ROCK,1\n2,b,rock,2\n"
    report = Db(tmp_path).ingest(edges="source,target\n1,2\n", actions=actions)
    assert "'ROCK' and 'rock' look alike" in " ".join(report["warnings"])


def test_other_letters_make_other_ids(tmp_path):
    assert not Db(tmp_path).ingest(edges="source,target\nZoë,Zoe\n007,7\n")["warnings"]
