"""Databases as earlier releases stored them. Never write these again: every later release must open them.

`stored/NAME` is a database with every table and both kinds of index, and `NAME.json` holds its rows.
"""

import json
import math
from collections import defaultdict
from pathlib import Path

import pyarrow as pa
import pytest
from exact import Exact
from storing import answers, copy

STORED = Path(__file__).parent.parent / "stored"
ROUGH = {"epsilon": 0.2}


@pytest.fixture(params=["v1"])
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
    truth = Exact(arcs, [row["node"] for row in tables["nodes"]]).spread(["a", "007"])
    answer = db.spread(seeds=["a", "007"], tags=tags)
    assert answer.low <= truth <= answer.high


def test_its_indexes_answer_as_new_samples_do(stored):
    """A release that samples differently must not take these partitions for its own."""
    requests = [{"query": "seeds", "k": 2}, {"query": "spread", "seeds": ["a"], "tags": ["jazz", "rock"]}]
    indexed, sampled = ([{**each, **ROUGH, "no_index": way} for each in requests] for way in (False, True))
    assert answers(stored[0], indexed) == answers(stored[0], sampled)


def test_its_rr_indexes_are_stale(stored):
    old = [index for index in stored[0].info()["indexes"] if index["purpose"].startswith("RR sets")]
    assert old
    assert all(index["stale"] for index in old)


def test_it_can_be_changed(stored):
    db, tables = stored
    db.ingest(nodes=pa.table({"node": ["new"], "age": [70]}), append=True)
    db.vacuum()
    assert db.info()["nodes"] == len(tables["nodes"]) + 1
    assert db.sql("FROM edges ORDER BY ALL").to_pylist() == tables["edges"]
    assert db.verify()["ok"]
