"""Later ingests: replacing, appending and removing."""

import random

import pyarrow as pa
import pytest
from ingesting import Db

import reachdb
from reachdb import InputError
from reachdb.ingest import run
from reachdb.ingest.updates import edges as small_edges
from reachdb.store import directory, snapshot
from reachdb.store.changes import fold

EDGE = ("source", "target", "tag", "count")


@pytest.fixture
def db(tmp_path):
    return Db(tmp_path)


@pytest.mark.parametrize("rule", ["share", "wc", "trivalency"])
def test_random_updates_equal_a_fresh_ingest(tmp_path, rule):
    rng, db = random.Random(rule), Db(tmp_path / "updated")

    def draw(count, ids):
        return {(*rng.sample(ids, 2), rng.choice("xyz")): rng.randint(1, 9) for _ in range(count)}

    def table(rows):
        return EDGE, [(*key, count) for key, count in rows.items()]

    rows = draw(40, range(8))
    db.ingest(edges=table(rows), prob=rule)
    for _ in range(2):
        added, removed, before = draw(15, range(-2, 10)), draw(30, range(12)), db.ids()
        db.ingest(edges=table(added), append=True)
        assert db.ids()[: len(before)] == before
        report = db.ingest(edges=table(removed), remove=True)
        rows |= added
        assert report["tables"][0]["dropped"] == {"not stored": len(removed.keys() - rows.keys())}
        node = rng.choice(before)
        db.ingest(nodes={"node": [node]}, remove=True)
        rows = {key: count for key, count in rows.items() if key not in removed and node not in key[:2]}
    fresh = Db(tmp_path / "fresh")
    fresh.ingest(edges=table(rows), prob=rule)
    assert db.probs() == pytest.approx(fresh.probs())
    db.check_arrays()


NODE = ("node", "age", "city")
KINDS = {
    "trivalency": ({"prob": "trivalency", "undirected": True}, EDGE, {}),
    "cosine": ({"prob": "cosine", "reverse": True}, EDGE[:2], {}),
    "share": ({"prob": "share"}, (*EDGE[:2], "count"), {}),
    "last": ({}, (*EDGE[:3], "prob"), {"merge": "last"}),
    "max": ({"prob": "const:0.1"}, (*EDGE[:2], "prob"), {"merge": "max"}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_small_update_reports_and_stores_what_writing_it_whole_would(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(directory, "_SMALL_LAYER", 1)
    monkeypatch.setattr(small_edges, "_SCANNED", 0)
    (first, columns, merge), rng = KINDS[kind], random.Random(kind)
    small, whole = Db(tmp_path / "small"), Db(tmp_path / "whole")

    def edges(count, ids):
        cells = {"tag": "xyz7", "count": range(1, 9), "prob": [0.1, 0.5, 1]}
        return columns, [tuple(rng.choice(cells.get(name, ids)) for name in columns) for _ in range(count)]

    ids, more = ["a", "B", *map(str, range(9))], ["b", "z", "10", "-3"]
    vectors = {"node": ids, "vector": [[rng.random(), rng.random() - 0.3] for _ in ids]}
    ratings = {"node": ids, "item": ["x"] * len(ids), "rating": range(len(ids))}
    new_vector = {"node": ["new"], "vector": [[0.5, 0.2]]}
    first = first | {"edges": edges(60, ids), "nodes": (NODE, [("a", 1, "York")]), "ratings": ratings}
    steps = [
        first | merge | {"embeddings": vectors},
        {"edges": edges(25, ids + more), "append": True} | merge,
        {"nodes": (NODE, [("3", 7, None), ("lone", 9, "Hull")]), "append": True},
        {"edges": edges(9, [*ids[4:], "nobody"]), "nodes": {"node": ["1", "lone", "nobody"]}, "remove": True},
        {"edges": edges(3, [*ids, "lone"]), "nodes": {"node": ["2"], "Age": [3]}, "append": True} | merge,
        {"edges": edges(6, ["a", "5", "new"]), "embeddings": new_vector, "append": True} | merge,
        {"nodes": {"node": ["B", "z"]}, "remove": True},
    ]
    for step in steps:
        report = small.ingest(**step)
        with monkeypatch.context() as patch:
            patch.setattr(run, "apply_small", lambda *given: False)
            expected = whole.ingest(**step)
        for each in (report, expected):  # a small update warns only of the nodes that it touches
            each["warnings"] = {
                text for text in each["warnings"] if step is steps[1] and "vector" not in text
            }
            each["notes"] = [text for text in each["notes"] if "edges" in step]
            del each["lines"]
        assert report == expected
    assert all(map(small.store.snapshot().layers, ("edges", "ratings", "node_vectors")))
    assert small.store.snapshot().has("heads")
    assert small.ids() == whole.ids()
    assert small.probs() == pytest.approx(whole.probs(), rel=1e-12)
    assert small.store.snapshot().table("origins") == whole.store.snapshot().table("origins")
    for table in ("nodes", "ratings", "edges" if kind == "share" else "node_vectors"):
        assert small.rows(f"FROM {table}") == whole.rows(f"FROM {table}")
    small.check_arrays()


def test_a_small_update_reads_only_the_row_groups_that_it_touches(db, monkeypatch):
    """Groups and batches of three rows end within a target, and within an arc."""
    rows = {(u, v, tag): 1 + (u * v) % 4 for v in range(12) for u in range(12, 16) for tag in "xy"}
    db.ingest(edges=(EDGE, [(*key, count) for key, count in rows.items()]), prob="share")
    monkeypatch.setattr(fold, "group_rows", lambda name: 3)
    with db.store.commit() as commit:
        commit.put_table("edges", fold.write_current(commit.base, "edges", commit.scratch))
    read, keyed = [], snapshot.layers.keyed
    monkeypatch.setattr(snapshot.layers, "keyed", lambda *given: read.append(given[:2]) or keyed(*given))
    db.ingest(edges=(EDGE, [(13, 5, "x", 9)]), append=True)
    assert 8 <= sum(len(table) for name, table in read if name == "edges") <= 15
    rows[13, 5, "x"] = 9
    totals = {v: sum(count for key, count in rows.items() if key[1] == v) for v in range(12)}
    assert db.probs() == pytest.approx({key: count / totals[key[1]] for key, count in rows.items()})
    assert db.store.snapshot().pending_rows("edges") == 8
    assert sum(map(len, db.store.snapshot().batches("edges", 3))) == len(rows)


def test_rows_follow_their_nodes_without_a_table_being_written_again(db, monkeypatch):
    """A node's rows lie in two row groups, and later nodes take the numbers of those that have moved."""
    monkeypatch.setattr(directory, "_SMALL_LAYER", 1)
    monkeypatch.setattr(fold, "group_rows", lambda name: 4)
    monkeypatch.setattr(small_edges, "_SCANNED", 0)
    rng, ids = random.Random(0), list(range(24))
    clicks = {(node, item): rng.random() for node in ids for item in "abc" if rng.random() < 0.8}
    vectors = {node: [float(node), 1.0] for node in ids if node % 5}
    db.ingest(
        edges={"source": ids, "target": [*ids[1:], 0]},
        items={"item": list("abc")},
        clicks=(("node", "item", "prob"), [(*key, prob) for key, prob in clicks.items()]),
        embeddings={"node": list(vectors), "vector": list(vectors.values())},
    )
    with db.store.commit() as commit:
        for name in ("clicks", "node_vectors"):
            commit.put_table(name, fold.write_current(commit.base, name, commit.scratch))
    files, public = db.store.snapshot().manifest.files, reachdb.connect(db.store.folder)

    def check():
        assert sorted(db.rows("FROM clicks")) == sorted((*key, prob) for key, prob in clicks.items())
        assert dict(db.rows("SELECT node, vector FROM node_vectors")) == vectors
        assert public.info()["tables"]["clicks"]["rows"] == len(clicks)
        (node, item), prob = max(clicks.items(), key=lambda row: row[0])
        assert public.spread(seeds=[node], targets=[node], item=item).value == pytest.approx(prob, rel=1e-4)

    for new in range(100, 105):
        gone = {rng.choice(ids), ids[-1] if new % 2 else rng.choice(ids)}
        db.ingest(nodes={"node": list(gone)}, remove=True)
        added = {"embeddings": {"node": [new], "vector": [[0.0, new]]}} if new % 2 else {}
        db.ingest(nodes={"node": [new]}, append=True, **added)
        ids = [node for node in ids if node not in gone] + [new]
        clicks = {key: prob for key, prob in clicks.items() if key[0] in ids}
        vectors = {node: own for node, own in vectors.items() if node in ids} | (
            {new: [0, new]} if added else {}
        )
        check()
    now = db.store.snapshot().manifest.files
    assert all(now[name] == files[name] for name in ("clicks", "node_vectors", "edges"))
    assert "heads" in now
    assert public.verify()["ok"]
    public.vacuum()
    assert not any(
        ("changes" in name and "history" not in name) or name == "heads"
        for name in db.store.snapshot().manifest.files
    )
    check()


def test_a_table_or_an_item_goes_with_its_last_node(db):
    clicks = {"node": [1, 2, 3], "item": ["a", "b", "b"], "prob": [0.5] * 3}
    opinions = {"node": [1, 2], "item": ["x", "x"], "opinion": [1, -1]}
    db.ingest(edges={"source": [1, 2, 3, 4], "target": [2, 3, 4, 5]}, clicks=clicks, opinions=opinions)
    db.ingest(nodes={"node": [1]}, remove=True)
    assert db.rows("SELECT item FROM items") == [("b",)]
    db.ingest(items={"item": ["b"]})
    db.ingest(nodes={"node": [2]}, remove=True)
    assert not db.store.snapshot().has("opinions")
    assert db.rows("FROM clicks") == [(3, "b", 0.5)]


def test_many_commits_leave_few_files_and_are_folded_in(db, monkeypatch):
    monkeypatch.setattr(directory, "_SMALL_LAYER", 1)
    monkeypatch.setattr(fold, "_FEWEST_ROWS", 20)
    db.ingest(edges="source,target\n0,1\n")
    pending = []
    for node in range(2, 30):
        db.ingest(edges={"source": [node - 1], "target": [node]}, append=True)
        assert len(list(db.store.folder.glob("data/*"))) <= 4 + 4 * node.bit_length()
        pending.append(db.store.snapshot().pending_rows("edges"))
    assert pending == [*range(1, 21), *range(8)]
    assert db.probs() == {(node - 1, node, None): 1 for node in range(1, 30)}
    db.check_arrays()


def test_an_update_that_changes_nothing_or_fails_stores_nothing(db):
    db.ingest(edges="source,target,prob\n1,2,0.5\n2,3,0.5\n", nodes="node,age\n1,30\n")
    db.ingest(edges="source,target,prob\n3,1,0.5\n", append=True)
    before = db.store.snapshot().manifest
    db.ingest(edges="source,target,prob\n3,1,0.5\n1,2,0.5\n", nodes="node,age\n1,30\n", append=True)
    db.ingest(edges="source,target\n1,3\n8,9\n", remove=True)
    assert db.ingest(edges="source,target,prob\n7,1,0.5\n", append=True, dry_run=True)["edges"] == 4
    with pytest.raises(InputError, match="the arc 9 -> 1 is repeated"):
        db.ingest(edges="source,target,prob\n9,1,0.5\n9,1,0.2\n", append=True)
    after = db.store.snapshot().manifest
    assert (after.files, after.facts) == (before.files, before.facts)


def test_an_untouched_tag_keeps_its_fingerprint(db):
    def prints():
        return dict(zip(db.network.tags.ids.to_pylist(), db.network.tag_fingerprints, strict=True))

    db.ingest(edges="source,target,tag,prob\n5,6,x,0.5\n6,7,y,0.5\n5,6,z,1\n")
    before, graph = prints(), db.network.fingerprint
    db.ingest(edges="source,target,tag,prob\n6,7,y,0.9\nnew,5,a,0.1\n", append=True)
    db.ingest(edges="source,target,tag\n5,6,z\n", remove=True)
    assert prints().keys() == {"a", "x", "y"}
    assert prints()["x"] == before["x"]
    assert prints()["y"] != before["y"]
    assert db.network.fingerprint != graph
    assert db.ids() == ["5", "6", "7", "new"]


def test_a_given_table_replaces_its_own_and_the_rest_stay(db):
    db.ingest(
        edges="source,target\na,b\nb,c\nloop,loop\n",
        nodes="node,age\nc,30\nz,40\n",
        ratings="node,item,rating\na,x,1\nc,x,2\nz,x,3\n",
    )
    db.ingest(nodes="node,city\nb,York\ny,Leeds\nz,Hull\n")
    assert db.ids() == ["a", "b", "c", "loop", "z", "y"]
    assert db.network.attributes == ["node", "city"]
    report = db.ingest(edges="source,target\nc,b\n")
    assert db.ids() == ["y", "b", "c", "z"]
    assert db.rows("FROM nodes") == [("b", "York"), ("c", None), ("y", "Leeds"), ("z", "Hull")]
    assert db.rows("FROM ratings") == [("c", "x", 2.0), ("z", "x", 3.0)]
    assert any("1 stored row" in line for line in report["lines"])
    db.check_arrays()


def test_appending_changes_only_the_given_cells(db):
    db.ingest(
        edges="source,target\n1,2\n", nodes="node,age,city\n1,30,York\n2,40,Hull\n", items="item,cpe\nx,2\n"
    )
    files = db.store.snapshot().manifest.files
    db.ingest(nodes="node,Age,cost\n1,31,5\n", items="item,budget\nx,9\ny,1\n", append=True)
    assert db.rows("SELECT node, age, city, cost FROM nodes") == [(1, 31, "York", 5.0), (2, 40, "Hull", None)]
    assert db.rows("SELECT item, cpe, budget FROM items") == [("x", 2.0, 9.0), ("y", None, 1.0)]
    assert db.store.snapshot().manifest.files["graph"] == files["graph"]


def test_rows_are_appended_and_removed_by_key(db):
    db.ingest(edges="source,target\na,b\n", clicks="node,item,prob\na,x,0.1\nb,x,0.2\na,y,0.3\n")
    db.ingest(clicks="node,item,prob\na,x,0.9\nb,z,0.4\n", append=True)
    db.ingest(clicks="node,item\nb,x\n", remove=True)
    assert db.rows("FROM clicks") == [("a", "x", 0.9), ("a", "y", 0.3), ("b", "z", 0.4)]
    assert db.ingest(items={"item": ["y"]}, remove=True)["items"] == 2
    assert db.ingest(nodes={"node": ["a"]}, remove=True)["edges"] == 0
    assert db.rows("FROM clicks") == [("b", "z", 0.4)]
    assert db.rows("SELECT item FROM items") == [("z",)]
    db.check_arrays()


def test_removing_an_arc_without_a_tag_removes_all_its_tags(db):
    db.ingest(edges="source,target,tag\n1,2,x\n1,2,y\n2,q,y\n", item_tags="item,tag,weight\nad,x,1\n")
    report = db.ingest(edges="source,target\n1,2\n", remove=True)
    assert (report["nodes"], report["edges"], report["tags"]) == (3, 1, 1)
    assert "'x'" in report["warnings"][0]
    db.ingest(nodes={"node": ["q"]}, remove=True)
    assert db.ids() == [1, 2]


def test_nodes_may_come_before_edges(tmp_path):
    one, other = Db(tmp_path / "a"), Db(tmp_path / "b")
    edges, nodes = "source,target\n5,3\n", "node,age\n1,20\n5,30\n"
    assert one.ingest(nodes=nodes)["edges"] == 0
    one.ingest(edges=edges)
    other.ingest(edges=edges, nodes=nodes)
    assert one.ids() == other.ids() == [3, 5, 1]
    assert one.network.fingerprint == other.network.fingerprint


def test_clicks_that_go_with_their_node_earn_no_warning(make):
    edges = [{"source": at, "target": at + 1, "tag": "x", "prob": 0.5} for at in range(9)]
    db = make(
        edges=[*edges, {"source": 900, "target": 1, "tag": "y", "prob": 0.5}],
        clicks=[{"node": 1, "tag": "x", "prob": 0.5}, {"node": 900, "tag": "y", "prob": 0.5}],
    )
    report = db.ingest(nodes=pa.table({"node": [900]}), remove=True)
    assert not [warning for warning in report["warnings"] if "no edge carries" in warning]
    assert db.sql("SELECT tag FROM clicks")["tag"].to_pylist() == ["x"]


def test_a_node_can_be_removed_when_the_heads_are_lost(make, monkeypatch):
    monkeypatch.setattr(small_edges, "_SCANNED", 0)
    db = make(edges=[{"source": at, "target": at + 1, "prob": 1.0} for at in range(99)])
    db.ingest(nodes=pa.table({"node": [90]}), remove=True)
    (heads,) = db.path.glob("data/heads-*")
    heads.unlink()
    db = reachdb.connect(db.path)
    db.ingest(nodes=pa.table({"node": [40]}), remove=True)
    assert [db.spread(seeds=[seed]).value for seed in (0, 41)] == pytest.approx([40, 49], rel=0.03)
    assert db.sql("SELECT count(*) AS n FROM edges")["n"].to_pylist() == [95]
    assert db.verify()["ok"]
