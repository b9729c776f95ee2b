"""A change leaves behind only the partitions that depend on it, and none is used as it was."""

import pyarrow as pa
import pytest
from command_line import steady
from pyarrow import compute
from storing import NODES, ROUGH, SEEDS, TAGGED, TAGS, answers, contents, copy, edges

import reachdb

pytest_plugins = ["store_fixtures"]
REQUESTS = [
    SEEDS,
    TAGGED,
    {**SEEDS, "item": "lp"},
    {**SEEDS, "item": "gig"},
    {**SEEDS, "tags": ["rock"], "where": "age < 40"},
    {"query": "block", "sources": [1, 2], "max_nodes": 1, "max_edges": 2, "tags": ["rock"], **ROUGH},
    {**TAGGED, "where": "age < 40", "method": "default"},
]
WORLDS = {f"worlds of tag {tag}" for tag in TAGS}


def of_tag(tag, prob=None):
    rows = edges().filter(compute.field("tag") == tag)
    return rows if prob is None else rows.set_column(3, "prob", pa.array([prob] * len(rows)))


def row(**columns):
    return pa.Table.from_pylist([columns])


def stale(db):
    """Short names of the stale and the waiting indexes: "jazz" for its worlds, "item lp", "all edges"."""
    purposes = [index["purpose"] for index in db.info()["indexes"] if index["stale"] or index["waiting"]]
    return {purpose.removeprefix("worlds of tag ").split(": ")[-1].split(",")[0] for purpose in purposes}


RR = {"all edges", "item lp", "item gig"}
CHANGES = {
    "the same edges": ({"edges": edges()}, set()),
    "one tag's probabilities": (
        {"edges": of_tag("jazz", 0.3), "append": True},
        {"jazz", "all edges", "item gig"},
    ),
    "an arc added": (
        {"edges": row(source=299, target=0, tag="folk", prob=0.1), "append": True},
        {"folk", "all edges", "item lp"},
    ),
    "an arc removed": ({"edges": of_tag("rock")[:1], "remove": True}, {"rock", "all edges"}),
    "a tag that renumbers the others": (
        {"edges": row(source=299, target=0, tag="blues", prob=0.1), "append": True},
        {"all edges"},
    ),
    "a node added": ({"nodes": row(node=NODES, age=30, leaning=0.0), "append": True}, RR),
    "a node removed": ({"nodes": row(node=0), "remove": True}, RR | set(TAGS)),
    "an age": ({"nodes": row(node=5, age=90), "append": True}, set()),
    "a leaning": ({"nodes": row(node=5, leaning=1.0), "append": True}, {"item lp", "item gig"}),
    "an item's mix": ({"item_tags": row(item="lp", tag="rock", weight=1), "append": True}, {"item lp"}),
    "a budget": ({"items": row(item="lp", budget=20), "append": True}, set()),
    "the rule": ({"prob": "const:0.05"}, RR | set(TAGS)),
}


@pytest.fixture(scope="module")
def warm(original, tmp_path_factory):
    db = copy(original, tmp_path_factory.mktemp("warm") / "db")
    db.index(tags="all", **ROUGH)
    answers(db, REQUESTS)
    return db.path


@pytest.mark.parametrize("change", CHANGES)
def test_only_what_depends_on_a_change_goes_stale(warm, tmp_path, change):
    options, expected = CHANGES[change]
    db = copy(warm, tmp_path / "db")
    answers(db, REQUESTS)
    db.ingest(**options)
    assert stale(db) == expected
    unindexed = answers(reachdb.connect(db.path), [{**request, "no_index": True} for request in REQUESTS])
    first = [db.run(request) for request in REQUESTS]
    ios = [answer.io for answer in first]
    small = options.get("append") or options.get("remove")
    assert any(io["partitions_mended"] for io in ios) == bool(small and expected and "mix" not in change)
    assert [steady(answer.to_dict()) for answer in first] == unindexed
    indexes = db.info()["indexes"]
    assert db.vacuum()["bytes_freed"] == sum(index["bytes"] for index in indexes if index["stale"])
    assert not any(index["stale"] for index in db.info()["indexes"])
    again = [db.run(request) for request in REQUESTS]
    assert not any(answer.io["partitions_mended"] or answer.io["partitions_built"] for answer in again)
    assert [steady(answer.to_dict()) for answer in again] == unindexed


def test_other_tags_keep_their_worlds_and_values_agree_with_a_fresh_database(db, tmp_path):
    built = db.index(tags="all")["partitions_built"]
    old, before = db.spread(seeds=[1, 2, 3], tags=["folk", "jazz"]), contents(db.path / "index")
    db.ingest(edges=of_tag("jazz", 0.3), append=True)
    assert db.index(tags=["folk", "rock"])["partitions_mended"] == 0
    assert before == contents(db.path / "index")
    report = db.index(tags="all")
    assert (report["partitions_built"], report["partitions_mended"]) == (0, built // 3)

    fresh = reachdb.connect(tmp_path / "fresh")
    fresh.ingest(edges=pa.concat_tables([of_tag("rock"), of_tag("jazz", 0.3), of_tag("folk")]))
    for tags in (["folk", "jazz"], ["folk", "rock"], None):
        updated = db.spread(seeds=[1, 2, 3], tags=tags)
        other = fresh.spread(seeds=[1, 2, 3], tags=tags, random_seed=1)
        assert max(updated.low, other.low) <= min(updated.high, other.high)
    assert db.spread(seeds=[1, 2, 3], tags=["folk", "jazz"]).low > old.high


def test_undoing_a_change_revives_its_partitions(db):
    expected = answers(db)
    db.ingest(edges=edges(1))
    assert stale(db)
    db.ingest(edges=edges())
    assert not stale(db)
    assert db.run(SEEDS).io["partitions_built"] == 0
    assert answers(db) == expected


AWKWARD = ["../x", "..", "/etc", "CON", "a'b", 'a"b', "[red]", "Rock", "rock", "a b", "%s{0}", "é", "x" * 300]


def test_awkward_names_are_just_text(make, tmp_path):
    """Node n reaches as many nodes as its place in the list, under tag n and no other."""
    db = make(
        edges=[
            {"source": name, "target": f"fan {at} {fan}", "tag": name, "prob": 1.0}
            for at, name in enumerate(AWKWARD)
            for fan in range(at + 1)
        ],
        item_tags=[{"item": name, "tag": name, "weight": 1} for name in AWKWARD],
    )
    db.index(tags="all", items="all", epsilon=0.5)
    for at, name in enumerate(AWKWARD):
        assert db.spread(seeds=[name], tags=[name], epsilon=0.5).value == pytest.approx(at + 2)
        assert db.spread(seeds=[name], tags=[AWKWARD[at - 1]], epsilon=0.5).value == pytest.approx(1)
        assert db.seeds(k=1, item=name, epsilon=0.5).seeds == [name]
    assert {f"worlds of tag {name}" for name in AWKWARD} <= {
        index["purpose"] for index in db.info()["indexes"]
    }
    assert sorted(db.sql("SELECT tag FROM tags")["tag"].to_pylist()) == sorted(AWKWARD)
    assert list(tmp_path.iterdir()) == [db.path]
    assert set("".join(contents(db.path))) <= set("abcdefghijklmnopqrstuvwxyz0123456789-_./")
    assert db.vacuum()["partitions_removed"] == 0


@pytest.mark.parametrize("name", ["a'b [1]*?", "x=1/é {0}"])
def test_an_awkward_directory_name(tmp_path, name):
    db = reachdb.connect(tmp_path / name)
    db.ingest(edges=edges())
    db.ingest(edges=row(source=0, target=NODES, tag="folk", prob=0.1), append=True)
    db.index(**ROUGH)
    assert db.info()["nodes"] == NODES + 1
    assert db.verify()["partitions"] > 0
