"""Which way edges run: in files that mix directions, and in later changes."""

from pathlib import Path

import networkx as nx
import pytest
from command_line import run
from ingesting import Db
from storing import copy

import reachdb
from reachdb.ingest import run as ingesting

TESTS = Path(__file__).parent.parent
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n*Arcs\n2 3 0.9\n*Edges\n1 2 0.5\n'
MIXED = "Source,Target,Type,Count\na,b,Undirected,2\nb,c,Directed,3\n"


@pytest.fixture
def db(tmp_path):
    return Db(tmp_path)


def reach(db, node):
    return reachdb.connect(db.store.folder).spread(seeds=[node], epsilon=0.02, no_index=True).value


def arcs(db):
    return " ".join(f"{source}{target}" for source, target in db.rows("SELECT source, target FROM edges"))


@pytest.mark.parametrize(
    ("name", "truth"),
    [
        ("mixed-weighted.csv", {"k1": 1.95, "k2": 2.4, "k3": 1}),
        ("mixed-directions.csv", {"k2": 3, "k3": 1}),
        ("mixed-directions.gexf", {"b": 3, "c": 1}),
        ("mixed-directions.gml", {1: 2, 2: 2, 3: 1.5}),
        ("mixed-arrows.txt", {"k2": 2, "k3": 1.5}),
        ("mixed.net", {"a": 1.95, "b": 2.4, "c": 1}),
    ],
)
def test_mixed_directions_reach_whom_they_should(db, name, truth):
    (db.folder / "mixed.net").write_text(PAJEK)
    assert db.ingest(edges=(db.folder if name == "mixed.net" else TESTS / "inputs") / name)["edges"] == 3
    assert {node: reach(db, node) for node in truth} == pytest.approx(truth, rel=0.02)


def test_files_of_one_table_keep_their_own_directions(db):
    texts = ["a,b,Undirected\n", "b,c,Directed\n", "c,d,Undirected\nd,e,Directed\n"]
    for at, text in enumerate(texts):
        (db.folder / f"{at}.csv").write_text("Source,Target,Type\n" + text)
    db.ingest(edges=[db.folder / f"{at}.csv" for at in range(3)])
    assert arcs(db) == "ab ba bc cd dc de"
    db.check_arrays()


def test_an_undirected_row_counts_once_each_way(db):
    db.ingest(edges=MIXED, undirected=True)
    assert db.rows("SELECT source, count FROM edges") == [("a", 2), ("b", 2), ("b", 3), ("c", 3)]


@pytest.mark.parametrize("edges", [MIXED, "source,target\n1,2\n2,3\n"])
def test_more_arcs_than_were_counted_store_nothing(db, monkeypatch, edges):
    def short(*arguments, counting=ingesting.edge_rows):
        rows = counting(*arguments)
        return rows._replace(most=rows.most - 1)

    monkeypatch.setattr(ingesting, "edge_rows", short)
    with pytest.raises(reachdb.ReachError, match="more arcs than"):
        db.ingest(edges=edges)
    assert not db.store.folder.exists()


@pytest.mark.parametrize(
    ("flag", "appended", "left"), [("reverse", "ba cb", "cb"), ("undirected", "ab ba bc cb", "bc cb")]
)
def test_changes_follow_the_stored_direction(db, flag, appended, left):
    db.ingest(edges="source,target\na,b\n", prob="const:1", **{flag: True})
    report = db.ingest(edges="source,target\nb,c\n", append=True)
    assert (arcs(db), reach(db, "c")) == (appended, 3)
    assert "as in the stored edges; --forward" in " ".join(report["lines"])
    assert f"Direction: {flag}." in run(["info", db.store.folder]).out
    db.ingest(edges="source,target\na,b\n", remove=True)
    assert arcs(db) == left


def test_an_override_holds_for_one_change_and_new_edges_start_afresh(db):
    db.ingest(edges="source,target\na,b\n", reverse=True)
    report = db.ingest(edges="source,target\nb,c\n", append=True, forward=True)
    assert "these rows only" in " ".join(report["lines"])
    db.ingest(edges="source,target\nc,d\n", append=True)
    assert arcs(db) == "ba bc dc"
    db.ingest(edges="source,target\na,b\n")
    db.ingest(edges="source,target\nb,c\n", append=True)
    assert arcs(db) == "ab bc"


@pytest.mark.parametrize(("told", "truth"), [(False, "ab ba bc cb cd"), (True, "ab ba bc cb cd dc")])
def test_a_file_s_own_word_outranks_an_earlier_file_s_but_not_the_user_s(db, told, truth):
    db.ingest(edges=nx.Graph(["ab"]), undirected=told)
    db.ingest(edges="source,target\nb,c\n", append=True)
    db.ingest(edges=nx.DiGraph(["cd"]), append=True)
    assert arcs(db) == truth


def test_a_database_with_no_recorded_direction_takes_rows_as_written(db):
    older = copy(TESTS / "stored" / "v1-lost-arc", db.store.folder)
    db.ingest(edges="source,target,prob\nk3,k4,1\n", append=True, reverse=True)
    db.ingest(edges="source,target,prob\nk4,k5,1\n", append=True)
    assert (arcs(db), older.info()["direction"]) == ("k1k2 k2k1 k2k3 k4k3 k4k5", None)
