"""The awkward files of tests/inputs, and real networks as they were published, ingested end to end."""

import csv
import gzip
from pathlib import Path

import pytest
from ingesting import Db
from pyarrow import parquet

from reachdb.base.errors import InputError

INPUTS = Path(__file__).parents[2] / "inputs"
EXPECTED = list(csv.DictReader((INPUTS / "expected.tsv").read_text("utf-8").splitlines(), delimiter="\t"))
ARCS = {
    "hash-in-ids.txt": {("ann#1", "bo"): 1, ("bo", "cy#2"): 1, ("cy#2", "ann#1"): 1},
    "spaces-in-ids.tsv": {("New York", "San Jose"): 1, ("San Jose", "York"): 1},
    "sparse-ids.txt": {("912000111", "45000222"): 1, ("45000222", "18446744073709551999"): 1},
    "aligned.txt": {(1, 2): 0.5, (10, 2): 0.25, (2, 300): 1},
    "utf16-big-endian.csv": {("Zoë", "José"): 1, ("José", "Åsa"): 1},
    "excel-europe.csv": {("Zoë", "José"): 0.25, ("José", "Åsa"): 0.5},
    "percent.csv": {("a", "b"): 0.5, ("b", "c"): 0.1},
    "float-ids.txt": {(1, 2): 1, (2, 12): 1},
    "time-first.txt": {(71, 85): 1, (12, 93): 0.5, (71, 12): 1, (85, 93): 0.5},
    "date-column-as-end.csv": {(41, 52): 1, (41, 63): 0.5, (52, 63): 0.5},
    "neo4j-id-space.csv": {(1, 2): 1, (2, 3): 1, (3, 4): 1},
    "elapsed-as-weight.txt": {(1, 2): 1, (3, 4): 1, (3, 5): 0.5, (2, 5): 0.5, (1, 3): 1, (4, 1): 1},
    "links-by-position.json": {(10, 2): 1, (2, 35): 1, (35, 47): 1},
    "dynamic-weights.gexf": {("a", "b"): 0.9, ("c", "b"): 0.1},
    "nested.graphml": {("a", "g::x"): 0.5, ("g::y", "g::x"): 0.5, ("g::x", "g::y"): 1},
    "two-sections.tgf": {("Ada", "Bex"): 1, ("Bex", "Cyd"): 1},
    "all-ones.txt": {(1, 2): 0.5, (3, 2): 0.5, (2, 4): 1},
}
IDS = {"leading-zeros.csv.gz": {"007", "7"}, "looks-typed.csv": {"T", "F", "0x10", "NA", "null"}}
REFUSALS = {
    "bad-probability.csv": ["bad-probability.csv", "line 3", "'prob'", "1.7"],
    "conflicting-rows.csv": ["'a'", "'b'", "0.5", "0.9", "--merge"],
    "edge-per-column.txt": ["each column seems to be an edge", "--shape columns"],
    "adjacency-list.txt": ["seems to be an adjacency list", "--shape adjacency"],
}


@pytest.mark.parametrize("expected", EXPECTED, ids=lambda row: row["file"])
def test_awkward_files(expected, tmp_path):
    db, name = Db(tmp_path), expected["file"]
    if expected["nodes"] == "refused":
        with pytest.raises(InputError) as refused:
            db.ingest(edges=INPUTS / name)
        assert [words for words in REFUSALS[name] if words not in str(refused.value)] == []
        return
    report = db.ingest(edges=INPUTS / name)
    assert (report["nodes"], report["edges"]) == (int(expected["nodes"]), int(expected["arcs"]))
    assert IDS.get(name, set()) <= set(db.ids())
    if name in ARCS:
        assert {arc[:2]: prob for arc, prob in db.probs().items()} == pytest.approx(ARCS[name])


@pytest.mark.parametrize(
    ("name", "seed", "reach"),
    [
        ("excel-europe.csv", "Zoë", 1.375),
        ("percent.csv", "a", 1.55),
        ("all-ones.txt", 1, 2),
        ("dynamic-weights.gexf", "a", 1.9),
    ],
)
def test_awkward_files_give_their_reach(name, seed, reach, make):
    answer = make(edges=INPUTS / name).spread(seeds=[seed], epsilon=0.02)
    assert answer.value == pytest.approx(reach, rel=0.02)


@pytest.mark.parametrize(
    ("name", "shape", "arcs"),
    [("adjacency-list.txt", "adjacency", 10), ("edge-per-column.txt", "columns", 7)],
)
def test_the_option_that_a_refusal_names_reads_the_file(name, shape, arcs, tmp_path):
    report = Db(tmp_path).ingest(edges=INPUTS / name, shape=shape)
    assert (report["nodes"], report["edges"]) == (5, arcs)


def test_the_villages_ids_are_found_among_their_columns(data, tmp_path):
    folder = data / "villages"
    report = Db(tmp_path).ingest(edges=folder / "microfi_edges.txt", nodes=folder / "microfi_households.csv")
    assert report["tables"][1]["columns"]["node"] == "hh"


@pytest.mark.parametrize(
    ("name", "options", "nodes", "arcs"),
    [
        ("formats/out.moreno_lesmis", {}, 77, 508),
        ("formats/out.sociopatterns-infectious", {}, 410, 5_530),
        ("formats/soc-dolphins.mtx", {}, 62, 318),
        ("formats/dolphins.net", {}, 62, 318),
        ("formats/Dining-table_partners.net", {}, 26, 52),
        ("formats/LesMiserables.gexf", {}, 77, 254),
        ("formats/quakers-network.graphml", {}, 96, 324),
        ("formats/quaker-edges.csv", {}, 96, 162),
        ("formats/asoiaf-book1-edges.csv", {}, 187, 1_368),
        ("formats/hep.txt", {}, 15_233, 32_213),
        ("formats/hep.txt", {"undirected": True}, 15_233, 62_752),
        ("formats/polblogs.gml", {}, 1_490, 19_022),
        ("snap/Wiki-Vote.txt", {}, 7_115, 103_689),
        ("snap/soc-Epinions1.txt.gz", {}, 75_879, 508_837),
        ("snap/facebook_combined.txt.gz", {"undirected": True}, 4_039, 2 * 88_234),
        ("congress/congress.edgelist", {}, 475, 13_289),
        ("lastfm/user_friends.dat", {}, 1_892, 25_434),
    ],
)
def test_published_networks_have_their_known_sizes(name, options, nodes, arcs, data, tmp_path):
    report = Db(tmp_path).ingest(edges=data / name, **options)
    assert (report["nodes"], report["edges"]) == (nodes, arcs)


@pytest.mark.parametrize(
    ("folder", "files"),
    [
        ("formats", {"edges": "asoiaf-book1-edges.csv", "nodes": "asoiaf-book1-nodes.csv"}),
        ("lastfm", {"edges": "edge_tags.csv.gz"}),
        ("lastfm", {"edges": "user_friends.dat", "actions": "actions.csv.gz"}),
        ("twitter", {"edges": "edges.parquet"}),
        ("twitter", {"edges": "edge_tags.csv.gz"}),
        ("flixster", {"edges": "edges.txt", "items": "items.csv", "clicks": "clicks.csv.gz"}),
        ("dblp-bsch", {"edges": "edges.csv", "nodes": "nodes.csv", "items": "items.csv"}),
        ("brexit", {"edges": "edges.csv.gz", "nodes": "nodes.csv", "items": "items.csv"}),
        ("filmtrust", {"edges": "trust.txt", "ratings": "ratings.txt"}),
        ("ciao", {"edges": "edges.csv.gz", "ratings": "ratings.csv.gz"}),
    ],
)
def test_published_tables_are_read_to_the_last_row(folder, files, data, tmp_path):
    paths = {table: data / folder / name for table, name in files.items()}
    report = Db(tmp_path).ingest(**paths)
    assert {t["table"]: t["rows"] for t in report["tables"]} == {
        t: rows_in(path) for t, path in paths.items()
    }


def rows_in(path):
    if path.suffix == ".parquet":
        return parquet.read_metadata(path).num_rows
    content = gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()
    return len(content.splitlines()) - (path.suffix != ".txt")
