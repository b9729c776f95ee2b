"""Databases as earlier releases stored them. Never write these again: every later release must open them.

`stored/NAME` is a synthetic database with both kinds of index, and `NAME.json` holds its rows.

    v1        every table; its edges come from actions, so any change to them is a full load
    v1-plain  edges as they were given
    v2        the same after small updates: layers, a history, a late arc, and patches that are behind
"""

import json
import math
import re
from collections import defaultdict
from pathlib import Path

import pyarrow as pa
import pytest
from exact import Exact, reached
from storing import answers, contents, copy

import reachdb

STORED = Path(__file__).parent.parent / "stored"
ROUGH = {"epsilon": 0.2}
REQUESTS = [{"query": "seeds", "k": 2}, {"query": "spread", "seeds": ["a"], "tags": ["jazz", "rock"]}]


@pytest.fixture(params=["v1", "v1-plain", "v2"])
def stored(request, tmp_path):
    rows = json.loads((STORED / f"{request.param}.json").read_text())
    return copy(STORED / request.param, tmp_path / "db"), rows


def test_every_table_is_whole(stored):
    db, tables = stored
    assert db.verify()["ok"]
    for name, rows in tables.items():
        found = db.sql(f"FROM {name} ORDER BY ALL").select(list(rows[0]))
        assert found.to_pylist() == rows


@pytest.mark.parametrize("tags", [None, ["jazz"]])
def test_it_answers_truly(stored, tags):
    (db, tables), dead = stored, defaultdict(list)
    for edge in tables["edges"]:
        if tags is None or edge["tag"] in tags:
            dead[edge["source"], edge["target"]].append(1 - edge["prob"])
    arcs = {arc: 1 - math.prod(chances) for arc, chances in dead.items()}
    near = reached(arcs, ["a", "007"])
    truth = Exact({arc: prob for arc, prob in arcs.items() if arc[0] in near}, near).spread(["a", "007"])
    answer = db.spread(seeds=["a", "007"], tags=tags)
    assert answer.low <= truth <= answer.high


def check_indexes(db):
    indexed, sampled = ([{**each, **ROUGH, "no_index": way} for each in REQUESTS] for way in (False, True))
    assert answers(db, indexed) == answers(db, sampled)


def version(db):
    return json.loads((db.path / "manifest.json").read_text())["version"]


def test_its_indexes_answer_as_new_samples_do(stored):
    """A release that samples differently must not take these partitions for its own."""
    check_indexes(stored[0])


def test_its_rr_indexes_are_stale(stored):
    old = [index for index in stored[0].info()["indexes"] if index["purpose"].startswith("RR sets")]
    assert old
    assert all(index["stale"] for index in old)


def test_it_opens_whole_in_a_read_only_folder(stored):
    db, tables = stored
    paths, before = [db.path, *db.path.rglob("*")], contents(db.path)
    for path in paths:
        path.chmod(0o555)
    try:
        test_every_table_is_whole(stored)
        check_indexes(db)
        assert db.info()["nodes"] == len(tables["nodes"])
        with pytest.raises(reachdb.ReachError, match="read-only"):
            db.ingest(nodes=pa.table({"node": ["other"]}), append=True)
        assert contents(db.path) == before
    finally:
        for path in paths:
            path.chmod(0o755)


def test_it_can_be_changed_and_is_then_of_version_2(stored):
    (db, tables), before = stored, version(stored[0])
    check_indexes(db)
    db.index(**ROUGH)
    db.vacuum()
    assert version(db) == before  # an earlier release can still open it
    db.ingest(nodes=pa.table({"node": ["other"], "age": [70]}), append=True)
    assert version(db) == 2
    check_indexes(db)
    db.ingest(nodes=pa.table({"node": ["other"]}), remove=True)
    test_every_table_is_whole(stored)
    db.vacuum()
    test_every_table_is_whole((reachdb.connect(db.path), tables))


@pytest.mark.parametrize("stored", ["v1-plain", "v2"], indirect=True)
def test_partitions_that_are_built_on_it_are_patched(stored):
    db = stored[0]
    db.vacuum()
    db.seeds(k=2, **ROUGH)
    arc = {"source": ["p10"], "target": ["p20"], "tag": ["rock"], "prob": [0.5]}
    db.ingest(edges=pa.table(arc), append=True)
    assert all(index["waiting"] for index in db.info()["indexes"] if index["purpose"].startswith("RR sets"))
    io = db.seeds(k=2, **ROUGH).io
    assert (io["partitions_built"], io["partitions_mended"]) == (0, io["partitions_read"])
    assert any(db.path.glob("index/*/*-patch-part.arrow"))
    check_indexes(db)


def test_the_storage_page_reads_its_current_edges(stored):
    (db, tables), page, names = stored, (STORED.parent.parent / "docs" / "storage.md").read_text("utf-8"), {}
    exec(re.search(r"python\n(.*?)^edges = ", page, re.DOTALL | re.MULTILINE)[1], names)
    found, expected = names["current_edges"](db.path).to_pylist(), tables["edges"]
    found = sorted(tuple(row[name] for name in expected[0]) for row in found)
    assert found == [tuple(row.values()) for row in expected]
